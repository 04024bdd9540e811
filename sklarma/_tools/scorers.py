"""Scorers that judge each test point by its prediction from the points before it."""

from typing import Any

import numpy as np

from sklarma._base.forecaster import observed_r2
from sklarma._data.inputs import timeline
from sklarma._utils.types import Array

from .one_step import one_step_density, one_step_mean
from .wrapped import final_estimator


def one_step_log_score(estimator: Any, X: Any, y: Any) -> float:
    """Return the mean log density of each point of ``y``, given those before it.

    Pass the function itself as ``scoring``. It rewards accuracy and honest
    uncertainty together; higher is better.

    Parameters
    ----------
    estimator : fitted estimator
        A forecaster, alone or inside a ``Pipeline``, a search, a
        ``TransformedTargetRegressor`` (the density is still that of ``y``) or a
        ``VotingRegressor`` (the weighted mixture of its members). Another regressor
        must have ``predict(X, return_std=True)``, and its errors are taken as normal.
    X : array-like of shape (n_samples, n_features) or None
        The regressors, or `timeline` of ``y``, for which None stands.
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        What follows the training data. Missing values are not scored.

    Returns
    -------
    float
        In the units of ``y``; NaN if nothing was observed.

    Examples
    --------
    >>> from sklearn.model_selection import TimeSeriesSplit, cross_val_score
    >>> from sklarma import CriterionARIMA, one_step_log_score, timeline
    >>> from sklarma.datasets import make_arima
    >>> y = make_arima(200, ar=[0.7], random_state=0)
    >>> model, cv = CriterionARIMA(max_p=1, max_q=1), TimeSeriesSplit(3)
    >>> cross_val_score(model, timeline(y), y, cv=cv, scoring=one_step_log_score).shape
    (3,)
    """
    density = one_step_density(estimator, timeline(y) if X is None else X, y)
    if density is None:
        raise TypeError(
            f"{type(final_estimator(estimator)).__name__} gives no predictive "
            "distribution, so it has no log score. Use one_step_r2."
        )
    return observed_mean(density)


def one_step_r2(estimator: Any, X: Any, y: Any) -> float:
    """Return the R² of predicting each point of ``y`` from those before it.

    Pass the function itself as ``scoring``. The default ``score`` instead judges one
    forecast of the whole test span.

    Parameters
    ----------
    estimator : fitted estimator
        A forecaster, alone or inside a ``Pipeline``, a search, a
        ``TransformedTargetRegressor``, a ``VotingRegressor``, a
        ``MultiOutputRegressor`` or a ``RegressorChain``. Another regressor is scored
        by its ``predict``.
    X : array-like of shape (n_samples, n_features) or None
        The regressors, or `timeline` of ``y``, for which None stands.
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        What follows the training data. Missing values are not scored.

    Returns
    -------
    float
        Averaged over the series, if there are several.
    """
    return observed_r2(y, one_step_mean(estimator, timeline(y) if X is None else X, y))


def observed_mean(values: Array) -> float:
    """Return the mean of what is not NaN, or NaN."""
    seen = values[~np.isnan(values)]
    return float(seen.mean()) if len(seen) else np.nan
