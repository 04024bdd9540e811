"""One-step predictions and densities, through scikit-learn's meta-estimators."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.multioutput import MultiOutputRegressor, RegressorChain

from sklarma._base.effects import lag_coefficients
from sklarma._base.forecaster import Forecaster
from sklarma._data.table import read_table
from sklarma._numerics.densities import log_density
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .wrapped import as_frame, normal_law, transforms_target, unwrap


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


def one_step_mean(estimator: Any, X: Any, y: Any) -> Array:
    """Predict each point of ``y`` from those before it."""
    estimator, X = unwrap(estimator, X)
    if hasattr(estimator, "predict_one_step"):
        return estimator.predict_one_step(X, y)
    if transforms_target(estimator):
        transformer = estimator.transformer_
        inner = _apply(transformer.transform, _values(y))
        mean = one_step_mean(estimator.regressor_, X, inner)
        return _apply(transformer.inverse_transform, mean)
    if voters := _voters(estimator):
        members, shares = voters
        return shares @ np.array([one_step_mean(m, X, _values(y)) for m in members])
    if isinstance(estimator, RegressorChain):
        return _chain_mean(estimator, X, read_table(y, "y").values)
    if isinstance(estimator, MultiOutputRegressor):
        pairs = zip(estimator.estimators_, read_table(y, "y").values.T, strict=True)
        return np.column_stack([one_step_mean(m, X, own) for m, own in pairs])
    parts = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    if any(isinstance(part, Forecaster) for part in parts):
        warn(
            f"{type(estimator).__name__} cannot pass new observations on to the "
            "forecaster within, so one forecast of all rows is scored."
        )
    # An ordinary regressor makes no use of earlier points.
    return np.asarray(estimator.predict(X))


def one_step_density(estimator: Any, X: Any, y: Any) -> Array | None:
    """Return each row's log density given earlier rows; None if there is no law."""
    estimator, X = unwrap(estimator, X)
    if hasattr(estimator, "predict_one_step"):
        return estimator.score_samples(X, y)
    values = _values(y)
    if transforms_target(estimator):
        transform = estimator.transformer_.transform
        inner = one_step_density(estimator.regressor_, X, _apply(transform, values))
        return None if inner is None else inner + _log_jacobian(transform, values)
    if voters := _voters(estimator):
        members, shares = voters
        parts = [one_step_density(member, X, values) for member in members]
        if any(part is None for part in parts):
            return None
        return special.logsumexp(np.array(parts), axis=0, b=shares[:, None])
    if isinstance(estimator, MultiOutputRegressor | RegressorChain):
        return _by_series(estimator, X, values.reshape(len(values), -1))
    if (law := normal_law(estimator, X)) is None:
        return None
    mean, std = law
    terms = log_density((values.reshape(mean.shape) - mean) / std) - np.log(std)
    return np.where(np.isnan(terms).all(axis=1), np.nan, np.nansum(terms, axis=1))


def _appended(X: Any, columns: Array) -> Array:
    """Return the input of a link of a chain, which has neither names nor dates."""
    return np.hstack([as_frame(X).to_numpy(float), columns])


def _chain_mean(chain: Any, X: Any, y: Array) -> Array:
    """Give each link the earlier series' true past, and their predicted present."""
    truth, means = y[:, chain.order_], np.empty(y.shape)
    for k, link in enumerate(chain.estimators_):
        guessed = means[:, :k]
        if not (isinstance(link, Forecaster) and k):
            means[:, k] = one_step_mean(link, _appended(X, guessed), truth[:, k])
            continue
        known = _appended(X, np.where(np.isnan(truth[:, :k]), guessed, truth[:, :k]))
        mean = link.predict_one_step(known, truth[:, k])
        change = (_appended(X, guessed) - known)[:, link._state.layout.kept]
        effect = change @ lag_coefficients(link._state)[0].T
        means[:, k] = link._link.shift(mean[:, None], effect)[:, 0]
    return means[:, np.argsort(chain.order_)]


def _by_series(estimator: Any, X: Any, y: Array) -> Array | None:
    """Add up the log densities of the members, each of which models one series."""
    chained = isinstance(estimator, RegressorChain)
    y = y[:, estimator.order_] if chained else y
    parts = [
        one_step_density(member, _appended(X, y[:, :k]) if chained else X, y[:, k])
        for k, member in enumerate(estimator.estimators_)
    ]
    if any(part is None for part in parts):
        return None
    return pd.DataFrame(parts).sum(min_count=1).to_numpy()
