"""Keep wild rows from passing for structure.

Under normal noise, hitting one outlier is worth any number of terms, or a threshold.
A wild shock is weighted down. A wild value that the series does not
follow also spoils the lags of the next rows, so it is set aside as if it were missing.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from sklarma._utils.types import Array

from .polynomials import lagged
from .scaling import Scaling

# No row counts for more than a miss of this many standard deviations.
MAX_MISS = 4.0
# Huber's iteration for the scale converges linearly, and is done long before this.
_HUBER_STEPS = 30
# The autoregression that screens the series, and the rows it needs for a coefficient.
_SCREEN_LAGS, _ROWS_PER_COEFFICIENT = 6, 5
# A large outlier hides those near it, and spoils the fit that should find the others.
_ROUNDS = 4
# Residuals below this share of the series' deviation are rounding.
_ROUNDING = 1e-10


def robust_variance(squares: Array) -> float:
    """Return Huber's variance, kept from collapsing where most values are the same."""
    variance = squares.mean()
    floor = variance / 100
    for _ in range(_HUBER_STEPS):
        variance = max(np.minimum(squares, MAX_MISS**2 * variance).mean(), floor)
    return float(variance)


def excess(squares: Array) -> Array:
    """Return what divides each squared residual to bring it within `MAX_MISS`."""
    seen = squares[squares > 0]
    if not len(seen):
        return np.ones(len(squares))
    return np.maximum(squares / (MAX_MISS**2 * robust_variance(seen)), 1)


def additive_outliers(y: Array, X: Array) -> Array:
    """Mark the wild values that an autoregression with regressors does not follow.

    The tests are those of Chang, Tiao and Chen, "Estimation of time series parameters
    in the presence of outliers" (1988). The first value is never marked.
    """
    n, missing = len(y), np.isnan(y)
    p = min(_SCREEN_LAGS, int((~missing).sum()) // (4 * _ROWS_PER_COEFFICIENT))
    z = np.nan_to_num(Scaling.of(y).apply(y))
    design = np.column_stack(
        [lagged(z, np.arange(n), p), np.ones(n), Scaling.of(X).apply(X)]
    )

    def clear_of(marked: Array) -> Array:
        return (np.convolve(marked, np.ones(p + 1))[:n] == 0) & (np.arange(n) >= p)

    usable = clear_of(missing)
    additive = wild = np.zeros(n, dtype=bool)
    for _ in range(_ROUNDS):
        rows = clear_of(missing | wild)
        if rows.sum() < _ROWS_PER_COEFFICIENT * design.shape[1]:
            break
        coef = np.linalg.lstsq(design[rows], z[rows])[0]
        resid = z - design @ coef
        sigma = np.sqrt(robust_variance(resid[rows] ** 2))
        if sigma < _ROUNDING:
            # The wild values were all that the series has.
            return np.zeros(n, dtype=bool)
        before = wild
        additive, wild = _peaks(resid / sigma, np.append(1, -coef[:p]), usable)
        if (wild == before).all():
            break
    additive = additive & ~missing
    additive[missing.argmin()] = False
    rest = y[~missing & ~additive]
    return additive & (rest.min() < rest.max())


def _peaks(resid: Array, pi: Array, usable: Array) -> tuple[Array, Array]:
    """Return the additive outliers, and those together with the wild shocks.

    A unit added to one value adds ``pi`` to the residuals from there on.
    """
    n, p = len(resid), len(pi) - 1
    # One deviation beyond the largest of n normal values.
    threshold = max(MAX_MISS, np.sqrt(2 * np.log(n)) + 1)
    additive, wild = np.zeros((2, n), dtype=bool)
    for _ in range(_ROUNDS):
        resid = resid * usable
        information = np.convolve(usable, pi[::-1] ** 2)[p:]
        size = np.convolve(resid, pi[::-1])[p:] / np.maximum(information, _ROUNDING)
        as_value, as_shock = size**2 * information, resid**2
        gain = np.maximum(as_value, as_shock)
        peak = (gain > threshold**2) & (gain == maximum_filter1d(gain, 2 * p + 1))
        if not peak.any():
            break
        # At the last row the two cannot be told apart, and no lag is spoilt.
        value = peak & (as_value > as_shock * (1 + _ROUNDING))
        resid = resid - np.convolve(size * value, pi)[:n]
        usable = usable & (value | ~peak)
        additive, wild = additive | value, wild | peak
    return additive, wild
