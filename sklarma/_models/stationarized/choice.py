"""Choose the scale, the differences and the seasons.

Tests choose d. A short autoregression then stands in for the estimator: the power and
the season under which it is likeliest win, on the same rows and in the units of ``y``.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklarma._data.grid import Data
from sklarma._numerics.gls import prewhitened_regression
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.scaling import Scaling
from sklarma._numerics.unit_roots import (
    FLAT,
    KPSS_AT_1_PERCENT,
    KPSS_AT_5_PERCENT,
    dickey_fuller,
    kpss,
)
from sklarma._statespace.seasons import Seasons, find_seasons
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .differences import Differences
from .transform import Transform

MAX_D = 2
_POWERS = (1.0, 0.5, 0.0)
_SMOOTHINGS = (0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
# The log-likelihood that each step away from the plain series must gain.
_PENALTY = 1.0
# What an autoregression gains on 5% of random walks by not differencing them.
_SPARED = 4.0
_PILOT_LAGS, _ROWS_PER_LAG, _PILOT_ROWS = 3, 10, 10_000
# A needless second difference does more harm than a first.
_KPSS = (KPSS_AT_5_PERCENT, KPSS_AT_1_PERCENT)
# Dickey-Fuller statistics at 1%, with a line: of the level, and of the line.
_RETURNS, _TRENDS = -3.96, 3.5
# Fewer rows than this cannot show a unit root.
_TEST_ROWS = 10


class Settings(NamedTuple):
    """The estimator's arguments, with None for ``"auto"``."""

    d: int | None
    seasonal_d: int | None
    period: Any
    power: float | None


def choose(settings: Settings, data: Data) -> tuple[Transform, Differences]:
    """Return the two steps from the data to a stationary series."""
    y, k = data.y.reshape(len(data.y), -1), data.X.shape[1]
    power, positive = settings.power, np.nanmin(y) > 0
    if power not in (None, 1) and not positive:
        raise ValueError(
            f"box_cox={power:g} needs positive values, but y has {np.nanmin(y):g}. "
            "Shift y, or pass box_cox=None."
        )
    if power is None:
        power = _likeliest_power(settings, data, y) if positive else 1.0
    transform = Transform.of_power(y, power)
    z = transform.forward(y, 0)
    own = [find_seasons(settings.period, replace(data, y=column)) for column in z.T]
    period = max(seasons.period for seasons in own)
    if period > 1 and not _covers(z, settings.d, period):
        # Fixed terms bridge a phase that is never seen.
        more = tuple((float(period), j) for j in range(1, period // 2 + 1))
        own, period = [Seasons(1, more + seasons.harmonics) for seasons in own], 1
    fourier, coef, errors = _regress(z, data.X, own, period)
    if settings.seasonal_d and period == 1:
        warn(
            "D=1 is lowered to 0: it needs a whole period of at most 24 steps, seen "
            "twice and at each of its phases."
        )
    errors = errors[-_PILOT_ROWS:] if _covers(errors[-_PILOT_ROWS:], 0, 1) else errors
    d = _count_differences(errors, settings, period, k)
    chosen = _likeliest_filter(errors, d, period, settings)
    differences = Differences.start(y.shape[1], k, *chosen)
    return transform._replace(fourier=fourier, coef=coef), differences


def _filtered(z: Array, d: int, period: int = 1, smoothing: float = 0.0) -> Array:
    return Differences.start(z.shape[1], 0, d, period, smoothing).apply(z)[0]


def _covers(z: Array, d: int | None, period: int) -> bool:
    """Tell whether the differences show every phase, and leave rows to fit."""
    w, _, after = Differences.start(z.shape[1], 0, 1 if d is None else d, period).apply(
        z
    )
    enough = np.count_nonzero(~np.isnan(w), axis=0).min() >= 3
    return bool(enough and after.visits.all())


def _regress(
    z: Array, X: Array, own: list[Seasons], period: int
) -> tuple[Seasons, Array, Array]:
    """Return all Fourier terms, their coefficients, and what they and ``X`` leave."""
    fourier = Seasons(1, tuple(dict.fromkeys(h for s in own for h in s.harmonics)))
    terms, X = fourier.terms(0, len(z)), Scaling.of(X).apply(X)
    coef, scaling = np.zeros((terms.shape[1], z.shape[1])), Scaling.of(z)
    errors = scaling.apply(z)
    for j, seasons in enumerate(own):
        used = np.isin(fourier.names, seasons.names)
        design = np.hstack([terms[:, used], X])
        if design.shape[1]:
            beta = prewhitened_regression(errors[:, j], design, period).beta
            errors[:, j] -= design @ beta
            coef[used, j] = beta[: used.sum()] * scaling.scale[j]
    return fourier, coef, errors


def _count_differences(errors: Array, settings: Settings, period: int, k: int) -> int:
    """Difference while half of the series need it, and rows are left."""
    seen = np.count_nonzero(~np.isnan(errors), axis=0)

    def bears(d: int, least: Array | int) -> bool:
        left = np.count_nonzero(~np.isnan(_filtered(errors, d)), axis=0)
        return bool((left >= least).all()) and _covers(errors, d, period)

    if settings.d is not None:
        d = settings.d
        while d and not bears(d, 3):
            d -= 1
        if d < settings.d:
            warn(f"d={settings.d} is lowered to {d}: too few rows follow each other.")
        return d
    d = 0
    while d < MAX_D and bears(d + 1, np.maximum(seen // 2, 3 + k)):
        v = _filtered(errors, d, period if settings.seasonal_d else 1, 1.0)
        if np.mean([_wanders(column, period, _KPSS[d]) for column in v.T]) < 0.5:
            break
        d += 1
    return d


def _wanders(values: Array, period: int, critical: float) -> bool:
    """Tell whether a series leaves its level, once its mean season is taken out.

    KPSS alone rejects every long persistent series, so Dickey and Fuller may overrule
    it, if they find a return to a level and not to a line.
    """
    seen = np.flatnonzero(~np.isnan(values))
    if len(seen) < _TEST_ROWS:
        return False
    if period > 1:
        # About a line, or a trend would leak into the season.
        rest = values[seen] - np.polyval(np.polyfit(seen, values[seen], 1), seen)
        counts = np.maximum(np.bincount(seen % period, minlength=period), 1)
        season = np.bincount(seen % period, rest, period) / counts
        values = values - np.resize(season, len(values))
    lags = int(4 * (len(seen) / 100) ** 0.25)
    if np.ptp(values[seen]) < FLAT or kpss(values[seen], lags) < critical:
        return False
    test = dickey_fuller(interpolate_gaps(values[seen[0] : seen[-1] + 1]), lags)
    return test.level > _RETURNS or abs(test.trend) > _TRENDS


def _likeliest_filter(
    errors: Array, d: int, period: int, settings: Settings
) -> tuple[int, int, float]:
    """Return d, the period, 1 if the season does not pay, and its smoothing."""
    if period == 1 or settings.seasonal_d:
        return d, period, float(period > 1)
    drifting = _SMOOTHINGS if settings.seasonal_d is None else ()
    options = [(d, period, 0.0), (d, 1, 0.0), *((d, period, s) for s in drifting)]
    rows = ~np.isnan(_filtered(errors, *options[0]))

    def score(option: tuple[int, int, float]) -> float:
        cost = _PENALTY * (option[2] > 0) + _SPARED * (d - option[0]) * errors.shape[1]
        return _pilot_llf(_filtered(errors, *option), rows) - cost

    best = max(options, key=score)
    if d and settings.d is None and best[1] > 1:
        # A season that drifts follows the level too, and may spare a difference.
        best = max([best, *((d - 1, period, s) for s in drifting)], key=score)
    return best


def _likeliest_power(settings: Settings, data: Data, y: Array) -> float:
    """Compare the powers, each after the differences that the logarithm needs."""
    transform, differences = choose(settings._replace(power=0.0), data)
    scores = []
    for power in _POWERS:
        scale = Transform.of_power(y, power)
        z = scale.forward(y, 0)
        errors = _regress(z, data.X, [transform.fourier] * y.shape[1], 1)[2]
        period = max(len(differences.season), 1)
        w = _filtered(errors, len(differences.recent), period, differences.smoothing)
        rows = ~np.isnan(w)
        jacobian = scale.log_slope(y) - np.log(Scaling.of(z).scale)
        scores.append(
            _pilot_llf(w, rows) + jacobian[rows].sum() - _PENALTY * (power < 1)
        )
    return _POWERS[int(np.argmax(scores))]


def _pilot_llf(w: Array, rows: Array) -> float:
    """Return the log-likelihood of an autoregression for each series, on ``rows``."""
    total = 0.0
    for column, kept in zip(w.T, rows.T, strict=True):
        if not (n := int(np.count_nonzero(kept))):
            continue
        lags = min(_PILOT_LAGS, n // _ROWS_PER_LAG)
        # A lag that is missing stands at the mean.
        padded = np.r_[np.zeros(lags), np.nan_to_num(column - column[kept].mean())]
        table = np.lib.stride_tricks.sliding_window_view(padded, lags + 1)[kept]
        X = np.column_stack([np.ones(n), table[:, :-1]])
        errors = table[:, -1] - X @ np.linalg.lstsq(X, table[:, -1])[0]
        total -= n / 2 * np.log(errors @ errors / n + FLAT**2)
    return total
