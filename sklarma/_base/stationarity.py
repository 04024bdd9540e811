"""Warn when a model of stationary series is given a plain trend or season."""

import numpy as np
from scipy import special, stats

from sklarma._data.grid import Data
from sklarma._numerics.scaling import Scaling
from sklarma._numerics.unit_roots import FLAT, dickey_fuller
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .exact.patterns import find_pattern

# Plain means large and beyond doubt: this share of the variance, and this p-value.
_SHARE, _LEVEL = 0.5, 1e-4
# A t statistic of a drift, or of a line, that about 1% of random walks reach. A
# lower one does where the line explains nearly everything.
_TREND_T, _STEEP_T, _STEEP = 4.0, 3.0, 0.9
_LEAST_ROWS = 20
# Only the latest rows are looked at, so that a long fit pays nothing.
_MAX_ROWS = 20_000
# A long season shows in its first harmonics.
_MAX_HARMONICS = 6


def warn_unless_stationary(data: Data, owner: str) -> None:
    """Name the first series with a trend or season that the regressors leave over."""
    X = data.X[-_MAX_ROWS:]
    columns = data.y.reshape(len(data.y), -1)[-_MAX_ROWS:].T
    for name, y in zip(data.y_names, columns, strict=True):
        seen = np.flatnonzero(~np.isnan(y))
        if len(seen) < _LEAST_ROWS + X.shape[1]:
            continue
        errors = regression_errors(y, X)[seen[0] : seen[-1] + 1]
        found = _feature(errors, data.periods)
        # An exact pattern is continued as it is.
        if found and not find_pattern(y, X):
            warn(
                f"{name} has {found}, which {owner} does not model, so its forecasts "
                f"may be poor. Use Stationarized({owner}(...))."
            )
            return


def regression_errors(y: Array, X: Array) -> Array:
    """Return the standardised series less its least-squares regression on ``X``."""
    seen = ~np.isnan(y)
    y = Scaling.of(y).apply(y)
    if not X.shape[1]:
        return y
    X = Scaling.of(X[seen]).apply(X)
    return y - X @ np.linalg.lstsq(X[seen], y[seen])[0]


def _feature(errors: Array, periods: tuple[float, ...]) -> str:
    """Describe what is plain in a series, if anything."""
    times = np.flatnonzero(~np.isnan(errors))
    line, values = times - times.mean(), errors[times] - errors[times].mean()
    if np.ptp(values) < FLAT:
        return ""
    if _trends(line, values):
        return "a trend"
    rest = values - line * (line @ values) / (line @ line)
    for period in periods:
        if len(errors) >= 2 * period and _repeats(times, rest, period):
            return f"a season of {period:.5g} steps"
    return ""


def _trends(line: Array, values: Array) -> bool:
    """Tell a drift, or noise about a line, from a series that merely wanders."""
    # In ranks, any steady growth is a line.
    ranks = stats.rankdata(values)
    if (share := np.corrcoef(line, ranks)[0, 1] ** 2) < _SHARE:
        return False
    limit = _STEEP_T if share > _STEEP else _TREND_T
    changes = np.diff(ranks)
    drifts = abs(changes.sum()) > limit * changes.std() * np.sqrt(len(changes))
    return drifts or abs(dickey_fuller(values, 0).trend) > limit


def _repeats(times: Array, values: Array, period: float) -> bool:
    """Tell whether harmonics explain much, and pass an F test under AR(1) errors."""
    count = min(int(period / 2), _MAX_HARMONICS, len(times) // 6)
    angles = 2 * np.pi / period * times[:, None] * np.arange(1, count + 1)
    X = np.hstack([np.sin(angles), np.cos(angles)])
    rest = _residuals(X, values)
    if rest @ rest > (1 - _SHARE) * (values @ values):
        return False
    past = np.column_stack([np.ones(len(X) - 1), values[:-1]])
    without, within = (
        np.sum(_residuals(design, values[1:]) ** 2)
        for design in (past, np.hstack([past, X[1:]]))
    )
    spare = len(X) - 3 - 2 * count
    return special.betainc(spare / 2, count, min(within / (without + FLAT), 1)) < _LEVEL


def _residuals(X: Array, y: Array) -> Array:
    return y - X @ np.linalg.lstsq(X, y, rcond=1e-8)[0]
