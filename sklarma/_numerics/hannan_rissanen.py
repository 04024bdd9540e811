"""ARMA coefficients from two regressions, as a start for an exact method.

The residuals ``e`` of a long autoregression stand in for the shocks, which makes
``y[t] = X[t] b + sum ar[i] y[t - i] + sum ma[j] e[t - j] + error`` linear (Hannan and
Rissanen 1982, "Recursive estimation of mixed autoregressive-moving average order").
Time runs along the first axis, and ``y`` may have a column for each of several series.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sklarma._utils.types import Array

# A ridge of this share of each column's square outweighs rounding, and no more.
_RIDGE = 1e-14
# Keeps a column of zeros solvable.
_TINY = 1e-300


def lag_matrix(values: Array, lags: Sequence[int]) -> Array:
    """Return the columns of ``values`` at each positive lag, zero before the start."""
    past = np.zeros((len(values), len(lags), *values.shape[1:]))
    for i, lag in enumerate(lags):
        past[lag:, i] = values[:-lag]
    return past.reshape(len(values), -1)


def least_squares(design: Array, target: Array) -> Array:
    """Solve the normal equations, whatever the sizes of the columns."""
    gram = design.T @ design
    ridge = np.diag(_RIDGE * gram.diagonal() + _TINY)
    return np.linalg.solve(gram + ridge, design.T @ target)


def hannan_rissanen(
    y: Array,
    X: Array,
    ar_lags: Sequence[int],
    ma_lags: Sequence[int] = (),
    shocks: Array | None = None,
    *,
    rows: Array | slice = slice(None),
    solve: Callable[[Array, Array], Array] = least_squares,
) -> tuple[Array, Array]:
    """Regress ``rows`` of ``y`` on ``X``, its own lags and the lags of ``shocks``.

    Returns the coefficients in that order, and the residuals, zero in other rows.
    The first stage has no ``shocks``, and its residuals are those of the second.
    """
    blocks = [X, lag_matrix(y, ar_lags)]
    if shocks is not None:
        blocks.append(lag_matrix(shocks, ma_lags))
    design = np.hstack([block[rows] for block in blocks])
    coef = solve(design, y[rows])
    residuals = np.zeros(y.shape)
    residuals[rows] = y[rows] - design @ coef
    return coef, residuals
