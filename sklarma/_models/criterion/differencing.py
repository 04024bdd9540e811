"""Choose the numbers of differences by the tests that R's ``auto.arima`` uses."""

import numpy as np

from sklarma._base.stationarity import regression_errors
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.unit_roots import FLAT, KPSS_AT_5_PERCENT, kpss
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

MAX_D = 2

# The seasonal strength above which ``auto.arima`` takes a seasonal difference.
_STRONG_SEASON = 0.64


def choose_differences(
    y: Array, X: Array, period: int, d: int | None, seasonal_d: int | None
) -> tuple[int, int]:
    """Return ``(d, D)``: by test where None, and no more than the data can bear."""
    seen = np.flatnonzero(~np.isnan(y))
    errors = regression_errors(y, X)[seen[0] : seen[-1] + 1]
    # Rows beyond those that the regression and the variance need.
    spare = len(seen) - X.shape[1] - 2
    every_phase = len(np.unique(seen % period)) == period
    possible = period > 1 and every_phase and spare > period
    if seasonal_d is None:
        long_enough = possible and len(errors) > 2 * period
        seasonal_d = int(
            long_enough and seasonal_strength(errors, period) > _STRONG_SEASON
        )
    elif seasonal_d and not possible:
        warn(
            "D=1 is lowered to 0: it needs a whole period of at most 24 steps, seen "
            "twice and at each of its phases."
        )
        seasonal_d = 0
    spare -= seasonal_d * period
    if d is None:
        if seasonal_d:
            errors = interpolate_gaps(errors[period:] - errors[:-period])
        d = 0
        while d < min(MAX_D, spare - 1) and has_unit_root(errors):
            errors, d = np.diff(interpolate_gaps(errors)), d + 1
    elif d > spare:
        warn(f"d={d} is lowered to {spare}: there are only {len(seen)} observations.")
        d = spare
    return d, seasonal_d


def has_unit_root(values: Array) -> bool:
    """Tell whether the KPSS test rejects a stationary level at 5%."""
    values = values[~np.isnan(values)]
    if len(values) < 4 or np.ptp(values) < FLAT:
        return False
    return kpss(values, int(3 * np.sqrt(len(values)) / 13)) > KPSS_AT_5_PERCENT


def seasonal_strength(values: Array, period: int) -> float:
    """Return the share of the detrended variance that STL gives to the season."""
    from statsmodels.tsa.seasonal import STL

    parts = STL(interpolate_gaps(values), period, seasonal=11, seasonal_deg=0).fit()
    seen = ~np.isnan(values)
    detrended = np.var((parts.resid + parts.seasonal)[seen])
    if detrended < FLAT**2:
        return 0.0
    return float(1 - np.var(parts.resid[seen]) / detrended)
