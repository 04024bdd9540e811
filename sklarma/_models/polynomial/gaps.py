"""Missing values, and how much they widen the predictions that follow them."""

import numpy as np

from sklarma._utils.types import Array

# An error of this variance, in units of the noise's, has died out.
_FORGOTTEN = 1e-8


def carried(y: Array) -> Array:
    """Fill each gap with the value before it, or with the first value."""
    missing = np.isnan(y)
    rows = np.where(missing, missing.argmin(), np.arange(len(y)))
    return y[np.maximum.accumulate(rows)]


def gap_variances(
    missing: Array, ar: Array, ma: Array, cov: Array
) -> tuple[Array, Array]:
    """Return each row's prediction variance in a linear model with unit noise.

    A missing value is replaced by its prediction, and a shock by the residual over
    its variance. ``cov`` is the covariance of the errors this leaves in past values
    and past shocks; the second result is that covariance after the last row.
    """
    variances = np.ones(len(missing))
    gaps = np.flatnonzero(missing)
    p, size = len(ar), len(cov)
    # Maps the errors, and the new shock in a last column, to the next errors.
    residual = np.concatenate([ar, ma, [1.0]])
    move = np.eye(size, size + 1, k=-1)
    joint = np.eye(size + 1)
    t = 0
    while t < len(missing) and size:
        if not missing[t] and np.trace(cov) < _FORGOTTEN:
            cov = np.zeros_like(cov)
            following = np.searchsorted(gaps, t)
            if following == len(gaps):
                break
            t = int(gaps[following])
        joint[:size, :size] = cov
        variances[t] = residual @ joint @ residual
        if p:
            move[0] = residual if missing[t] else 0
        if len(ma):
            move[p] = 0 if missing[t] else -residual / variances[t]
            move[p, -1] += 1
        cov = move @ joint @ move.T
        t += 1
    return variances, cov


def shrink_roots(ar: Array, limit: float | Array = 1.0) -> Array:
    """Damp each row of AR coefficients just enough that no root is above ``limit``."""
    draws, p = ar.shape
    if p == 0:
        return ar
    companion = np.zeros((draws, p, p)) + np.eye(p, k=-1)
    companion[:, 0] = ar
    radius = np.abs(np.linalg.eigvals(companion)).max(axis=1, keepdims=True)
    return ar * np.maximum(radius / limit, 1) ** -np.arange(1.0, p + 1)
