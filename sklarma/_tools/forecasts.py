"""Forecasts with their uncertainty, through scikit-learn's meta-estimators."""

from typing import Any

import numpy as np
from scipy import special

from sklarma._base.forecaster import Forecaster
from sklarma._base.rows import is_time
from sklarma._data.inputs import read_regressors
from sklarma._forecast.derived import Selection, Transformed
from sklarma._forecast.forecast import Forecast
from sklarma._utils.checks import is_int
from sklarma._utils.types import Array

from .wrapped import final_estimator, normal_law, transforms_target, unwrap


def get_forecast(estimator: Any, X: Any) -> Forecast:
    """Return the forecast with its uncertainty, through pipelines and searches.

    Parameters
    ----------
    estimator : fitted estimator
        A forecaster, alone or inside any nest of ``Pipeline``, searches and
        ``TransformedTargetRegressor``.
    X : array-like of shape (n_samples, n_features), int or date
        The rows to predict, as for ``predict``. Their dates reach the forecaster even
        if a transformer drops them. Without regressors, a number of steps or the last
        date will do.

    Returns
    -------
    Forecast
        In the units of ``y``. Through a transformed target the mean is a true mean,
        which scikit-learn's ``predict`` is not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklarma import ARMMAX, get_forecast
    >>> X, noise = np.random.default_rng(0).normal(size=(2, 103, 1))
    >>> y = (2 * X + noise)[:100, 0]
    >>> pipeline = make_pipeline(StandardScaler(), ARMMAX()).fit(X[:100], y)
    >>> get_forecast(pipeline, X[100:]).conf_int().shape
    (3, 2)
    """
    if X is None:
        raise ValueError("X is None: pass the rows to predict, or a number of steps.")
    counted = is_int(X) or is_time(X)
    model, rows = unwrap(estimator, None if counted else X)
    if transforms_target(model):
        inner = get_forecast(model.regressor_, X if counted else rows)
        count, m = len(inner.row_labels), len(inner._labels.names)
        law = Selection((inner._distribution,), np.arange(count), m)
        undone = Transformed(law, model.transformer_)
        return Forecast(undone, inner._labels, inner.row_labels)
    if not isinstance(model, Forecaster):
        raise ValueError(
            "estimator must be a fitted sklarma estimator, or a Pipeline, a search or "
            f"a TransformedTargetRegressor around one, got {type(model).__name__}."
        )
    if counted:
        return model.get_forecast(X)
    state = model._state
    table = read_regressors(rows, state.times.known)
    law, positions = model._law_at(table)
    first, times = int(positions.min()), state.times.settled(table.index)
    index = times.shown(first, int(positions.max()) + 1 - first)
    return Forecast(law, state.labels, index[positions - first])


def intervals(estimator: Any, X: Any, alpha: float) -> Array | None:
    """Return the lower bounds, medians and upper bounds, ``(3, rows, series)``.

    Returns None if the estimator has no law.
    """
    levels = np.array([alpha / 2, 0.5, 1 - alpha / 2])
    if isinstance(final_estimator(estimator), Forecaster):
        return get_forecast(estimator, X)._distribution.quantiles(levels)
    estimator, X = unwrap(estimator, X)
    if transforms_target(estimator):
        if (inner := intervals(estimator.regressor_, X, alpha)) is None:
            return None
        undo = estimator.transformer_.inverse_transform
        return np.sort([np.reshape(undo(side), side.shape) for side in inner], axis=0)
    if (law := normal_law(estimator, X)) is None:
        return None
    return law[0] + special.ndtri(levels)[:, None, None] * law[1]


def predicted(estimator: Any, X: Any) -> Array:
    """Return ``predict``, with the dates carried past any transformer."""
    estimator, X = unwrap(estimator, X)
    return np.asarray(estimator.predict(X))
