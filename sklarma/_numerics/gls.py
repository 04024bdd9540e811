"""A quick regression with autocorrelated errors, for use before the order is known."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sklarma._utils.types import Array

from .interpolation import interpolate_gaps

# A few lags whiten well enough; each needs rows, and a seasonal one whole seasons.
_MAX_LAGS, _ROWS_PER_LAG, _LEAST_SEASONS = 8, 20, 6
# The line has the larger ridge, so it gives way if a regressor is itself a trend.
_RIDGE, _LINE_RIDGE = 1e-12, 1e-8
# Keeps the t statistics of an exact fit finite.
_LEAST_VARIANCE = 1e-20


class Regression(NamedTuple):
    """Coefficients, their covariance, and the variance of the whitened errors."""

    beta: Array
    cov: Array
    sigma2: float


def prewhitened_regression(y: Array, X: Array, period: int = 1) -> Regression:
    """Regress ``y``, with gaps, on ``X`` and a line, under autoregressive errors.

    This is the iteration of Cochrane and Orcutt. Both arguments should be of unit
    size. The line's coefficients are not returned.
    """
    n, k = X.shape
    times, seen = np.arange(n), ~np.isnan(y)
    design = np.column_stack([X, np.ones(n), times / n - 0.5])
    spare = np.count_nonzero(seen) - k
    lags = list(range(1, min(_MAX_LAGS, max(spare // _ROWS_PER_LAG, 1)) + 1))
    if period > 1 and spare > _LEAST_SEASONS * period:
        lags = sorted({*lags, period, period + 1})
    beta = _least_squares(design[seen], y[seen], k)[0]
    rows = seen[lags[-1] :]
    for _ in range(2):
        fitted = design @ beta
        errors = interpolate_gaps(y - fitted)
        past = np.column_stack([errors[lags[-1] - lag : n - lag] for lag in lags])
        ar = np.linalg.lstsq(past[rows], errors[lags[-1] :][rows])[0]
        white_x, white_y = (
            _whiten(values, lags, ar)[rows] for values in (design, fitted + errors)
        )
        beta, inverse = _least_squares(white_x, white_y, k)
    residuals = white_y - white_x @ beta
    sigma2 = residuals @ residuals / max(len(residuals) - k - 2 - len(lags), 1)
    sigma2 = max(float(sigma2), _LEAST_VARIANCE)
    return Regression(beta[:k], sigma2 * inverse[:k, :k], sigma2)


def _whiten(values: Array, lags: list[int], ar: Array) -> Array:
    white = values[lags[-1] :].copy()
    for lag, coefficient in zip(lags, ar, strict=True):
        white -= coefficient * values[lags[-1] - lag : len(values) - lag]
    return white


def _least_squares(X: Array, y: Array, k: int) -> tuple[Array, Array]:
    gram = X.T @ X
    ridge = np.r_[np.full(k, _RIDGE), _LINE_RIDGE, _LINE_RIDGE]
    ridge = ridge * max(np.trace(gram), 1) / len(gram)
    inverse = linalg.cho_solve(linalg.cho_factor(gram + np.diag(ridge)), np.eye(k + 2))
    return inverse @ (X.T @ y), inverse
