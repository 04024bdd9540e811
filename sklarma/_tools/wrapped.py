"""Reach the forecaster inside scikit-learn's meta-estimators.

They pass on ``predict`` but not the methods that need ``y`` or return intervals.
"""

from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import interpolate_rows
from sklarma._data.inputs import read_regressors, read_table
from sklarma._numerics.densities import log_density
from sklarma._utils.types import Array


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Step into searches and pipelines, and return the ``X`` that arrives there."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "steps"):
            if X is not None and len(estimator) > 1:
                X = estimator[:-1].transform(X)
            estimator = estimator[-1]
        else:
            return estimator, X


def _transforms_target(estimator: Any) -> bool:
    return hasattr(estimator, "regressor_") and hasattr(estimator, "transformer_")


def _voters(estimator: Any) -> tuple[list[Any], Array] | None:
    """Return the members of a ``VotingRegressor`` and their shares."""
    from sklearn.ensemble import VotingRegressor

    if not isinstance(estimator, VotingRegressor):
        return None
    active = [member != "drop" for _, member in estimator.estimators]
    weights = np.ones(len(active)) if estimator.weights is None else estimator.weights
    weights = np.asarray(weights, dtype=float)[active]
    return estimator.estimators_, weights / weights.sum()


def _apply(function: Any, values: Array) -> Array:
    """Call a transformer's method, which may refuse NaN, on each observed value."""
    table = values.reshape(len(values), -1)
    missing = np.isnan(table)
    stand_ins = table[missing.argmin(axis=0), np.arange(table.shape[1])]
    result = np.asarray(function(np.where(missing, stand_ins, table)), dtype=float)
    return np.where(missing, np.nan, result.reshape(table.shape)).reshape(values.shape)


def _values(y: Any) -> Array:
    table = read_table(y, "y")
    return table.values[:, 0] if table.values.shape[1] == 1 else table.values


def _log_jacobian(transform: Any, y: Array) -> Array:
    """Return the log slope of a column-wise transform, summed over each row."""
    # A step relative to the value stays inside the domain of a logarithm.
    size = np.nanmax(np.abs(y), axis=0)
    step = 1e-6 * np.where(y != 0, np.abs(y), np.where(size > 0, 1e-3 * size, 1.0))
    low = np.where(y != 0, y - step, y)
    slopes = (_apply(transform, y + step) - _apply(transform, low)) / (y + step - low)
    with np.errstate(divide="ignore"):
        return np.nansum(np.log(np.abs(slopes)).reshape(len(y), -1), axis=1)


def _normal_law(estimator: Any, X: Any) -> tuple[Array, Array] | None:
    """Return the means and deviations of a regressor that has ``return_std``."""
    if "return_std" not in signature(estimator.predict).parameters:
        return None
    mean, std = estimator.predict(X, return_std=True)
    if not np.all(std > 0):  # how DummyRegressor says that it has none
        return None
    return np.reshape(mean, (len(mean), -1)), np.reshape(std, (len(mean), -1))


def one_step_mean(estimator: Any, X: Any, y: Any) -> Array:
    """Predict each point of ``y`` from those before it."""
    estimator, X = unwrap(estimator, X)
    if hasattr(estimator, "predict_one_step"):
        return estimator.predict_one_step(X, y)
    if _transforms_target(estimator):
        transformer = estimator.transformer_
        inner = _apply(transformer.transform, _values(y))
        mean = one_step_mean(estimator.regressor_, X, inner)
        return _apply(transformer.inverse_transform, mean)
    if voters := _voters(estimator):
        members, shares = voters
        return shares @ np.array([one_step_mean(m, X, _values(y)) for m in members])
    # An ordinary regressor makes no use of earlier points.
    return np.asarray(estimator.predict(X))


def one_step_density(estimator: Any, X: Any, y: Any) -> Array | None:
    """Return each row's log density given earlier rows; None if there is no law."""
    estimator, X = unwrap(estimator, X)
    if hasattr(estimator, "predict_one_step"):
        return estimator.score_samples(X, y)
    values = _values(y)
    if _transforms_target(estimator):
        transform = estimator.transformer_.transform
        inner = one_step_density(estimator.regressor_, X, _apply(transform, values))
        return None if inner is None else inner + _log_jacobian(transform, values)
    if voters := _voters(estimator):
        members, shares = voters
        parts = [one_step_density(member, X, values) for member in members]
        if any(part is None for part in parts):
            return None
        return special.logsumexp(np.array(parts), axis=0, b=shares[:, None])
    if (law := _normal_law(estimator, X)) is None:
        return None
    mean, std = law
    terms = log_density((values.reshape(mean.shape) - mean) / std) - np.log(std)
    return np.where(np.isnan(terms).all(axis=1), np.nan, np.nansum(terms, axis=1))


def intervals(estimator: Any, X: Any, alpha: float) -> Array | None:
    """Return the lower bounds, medians and upper bounds, ``(3, rows, series)``.

    Returns None if the estimator has no law.
    """
    estimator, X = unwrap(estimator, X)
    levels = np.array([alpha / 2, 0.5, 1 - alpha / 2])
    if isinstance(estimator, Forecaster):
        return _quantiles(estimator, X, levels)
    if _transforms_target(estimator):
        if (inner := intervals(estimator.regressor_, X, alpha)) is None:
            return None
        undo = estimator.transformer_.inverse_transform
        return np.sort([_apply(undo, side) for side in inner], axis=0)
    if (law := _normal_law(estimator, X)) is None:
        return None
    return law[0] + special.ndtri(levels)[:, None, None] * law[1]


def _quantiles(model: Forecaster, X: Any, levels: Array) -> Array:
    """Return quantiles for rows in time order after the data, across any gap."""
    state, table = model._state, read_regressors(X)
    values = state.layout.regressors(table, model._name)
    steps = state.times.locate(table.index, len(values), "X") - state.times.n
    count, last = int(steps[-1]) + 1, state.history.spans[-1].X[-1]
    law = model._predictor.forecast(interpolate_rows(values, steps, count, last))
    return law.quantiles(levels).reshape(len(levels), count, -1)[:, steps]


def final_estimator(estimator: Any) -> Any:
    """Return the one estimator at the heart of a fitted meta-estimator."""
    estimator = unwrap(estimator)[0]
    if _transforms_target(estimator):
        return final_estimator(estimator.regressor_)
    return estimator


def as_frame(table: Any) -> pd.DataFrame:
    """Return a frame of any library, or a 2-D array, as a pandas frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "columns"):
        return pd.DataFrame({name: table[name].to_numpy() for name in table.columns})
    return pd.DataFrame(table)
