"""Which seasons the data supports, and whether lags or Fourier terms model each."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from sklarma._data.clock import local_steps
from sklarma._data.grid import Data
from sklarma._data.time_index import TimeIndex
from sklarma._numerics.gls import prewhitened_regression
from sklarma._numerics.scaling import Scaling
from sklarma._utils.checks import is_real, warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .calendar import Calendar
from .drift import Drift, Parts

# The filter's cost grows with the longest lag, and soon with its square.
MAX_LAG_PERIOD = 24
MAX_PERIODS = 8
# Harmonics are chosen on at most this many of the latest rows.
_PILOT_ROWS = 100_000
# Multiplications that the pilot regression may take, and rows for each sine and cosine.
_PILOT_WORK, _ROWS_PER_HARMONIC = 5e8, 6
# One idle harmonic costs at most this, so that it cannot hide strong ones after it.
_MAX_LOSS = 3.0
# So many observations show the first harmonics of any season, however many are missing.
_ENOUGH_ROWS = 50


@stored_as("sarima.Seasons")
@dataclass(frozen=True)
class Seasons:
    """The period of the seasonal lags (1 for none), and ``(period, j)`` harmonics.

    The harmonics, and the ``drift`` of their shapes, keep time by the wall ``clock`` of
    those dates, or else by the rows.
    """

    period: int = 1
    harmonics: tuple[tuple[float, int], ...] = ()
    drift: Parts = ()
    clock: TimeIndex | None = None
    calendar: Calendar | None = None

    @property
    def names(self) -> list[str]:
        """The label of each column of `terms`, as in statsmodels' ``Fourier``."""
        dates = [e.name for e in self.calendar.effects] if self.calendar else []
        return [f"{name}({j},{period:g})" for name, period, j in self.columns] + dates

    @property
    def columns(self) -> list[tuple[str, float, int]]:
        """The function, the period and the harmonic of each Fourier term."""
        # At half the period, the sine is zero at every step.
        return [
            (name, period, j)
            for period, j in self.harmonics
            for name in ("sin", "cos")[2 * j == period :]
        ]

    def readings(self, start: int, count: int) -> Array:
        """Return the time of ``count`` rows from position ``start``, in steps."""
        if self.clock is None:
            return np.arange(start, start + count, dtype=float)
        return local_steps(self.clock, start, count)

    def terms(self, start: int, count: int) -> Array:
        """Return the Fourier terms and the effects of the date, for those rows."""
        blocks = [np.empty((count, 0))]
        readings = self.readings(start, count) if self.harmonics else None
        for period, own in groupby(self.columns, key=itemgetter(1)):
            # A season seldom has as many phases as the series has rows.
            phases, rows = np.unique(readings % period, return_inverse=True)  # type: ignore[operator]
            cosine, j = np.array([(name == "cos", j) for name, _, j in own]).T
            angles = np.outer(phases, 2 * np.pi * j / period) + np.pi / 2 * cosine
            blocks.append(np.sin(angles)[rows])
        if self.calendar:
            blocks.append(self.calendar.terms(start, count))
        return np.hstack(blocks)

    def drift_along(self, start: int, count: int) -> Drift | None:
        """Return the drift on those rows, if there is one."""
        if not self.drift:
            return None
        past = min(start, int(self.drift[0][0]))
        return Drift.of(self.drift, self.readings(start - past, count + past), past)


def check_period(period: Any) -> tuple[float, ...] | None:
    """Return the periods above 1 that were asked for, or None for ``"auto"``."""
    if isinstance(period, str) and period == "auto":
        return None
    several = isinstance(period, tuple | list | np.ndarray)
    periods = list(period) if several else [period]
    valid = all(is_real(p) and (p == 1 or 2 <= p < np.inf) for p in periods)
    if not (valid and 0 < len(periods) <= MAX_PERIODS):
        raise ValueError(
            "period must be 'auto', 1, a number of at least 2, or a tuple of at most "
            f"{MAX_PERIODS} such numbers, got {period!r}."
        )
    return tuple(sorted({float(p) for p in periods if p > 1}))


def usable_periods(period: Any, data: Data) -> list[float]:
    """Return the periods that are seen twice, shortest first."""
    asked = check_period(period)
    periods = data.periods if asked is None else asked
    seen = np.flatnonzero(~np.isnan(data.y))
    span = seen[-1] - seen[0] + 1
    usable = [
        p
        for p in periods
        if span >= 2 * int(p) and len(seen) >= min(1.5 * p, _ENOUGH_ROWS)
    ]
    if asked and len(usable) < len(asked):
        lost = ", ".join(f"{p:g}" for p in asked if p not in usable)
        warn(
            f"period={lost} is left out: {len(seen)} observations are fewer than two "
            "seasons."
        )
    return usable


def has_lags(period: float) -> bool:
    """Tell whether seasonal lags can model a season."""
    return period <= MAX_LAG_PERIOD and period == int(period)


def find_seasons(period: Any, data: Data, lag: int | None = None) -> Seasons:
    """Keep the seasons seen twice: lags for a short one, Fourier terms for others.

    A given ``lag`` is the period of the lags, beside all of these.
    """
    usable = usable_periods(period, data)
    lag = lag or (int(usable.pop(0)) if usable and has_lags(usable[0]) else 1)
    return Seasons(lag, _choose_harmonics(usable, lag, data) if usable else ())


def _choose_harmonics(
    periods: list[float], lag: int, data: Data
) -> tuple[tuple[float, int], ...]:
    """Keep each period's harmonics for as long as they pay for themselves."""
    seen = np.flatnonzero(~np.isnan(data.y))
    stop = seen[-1] + 1
    start = max(seen[0], stop - max(_PILOT_ROWS, 2 * int(periods[-1])))
    y, X = data.y[start:stop], data.X[start:stop]
    n = np.count_nonzero(~np.isnan(y))
    affordable = max(int(np.sqrt(_PILOT_WORK / len(y))), 4 * len(periods))
    full = Seasons(
        lag,
        _candidates(
            periods, lag, min((n - X.shape[1]) // _ROWS_PER_HARMONIC, affordable)
        ),
    )
    if not full.harmonics:
        return ()
    # Regressors last, so that a harmonic that they already span is not kept.
    design = np.hstack([full.terms(start, len(y)), Scaling.of(X).apply(X)])
    beta, cov, _ = prewhitened_regression(Scaling.of(y).apply(y), design, lag)
    gain: dict[tuple[float, int], float] = dict.fromkeys(full.harmonics, -np.log(n))
    for i, (_, period, j) in enumerate(full.columns):
        gain[period, j] += beta[i] ** 2 / cov[i, i]
    kept: list[tuple[float, int]] = []
    for period in periods:
        own = [harmonic for harmonic in full.harmonics if harmonic[0] == period]
        totals = np.cumsum([0, *(max(gain[harmonic], -_MAX_LOSS) for harmonic in own)])
        kept += [h for h in own[: np.argmax(totals)] if gain[h] > 0]
    return tuple(kept)


def _candidates(
    periods: list[float], lag: int, room: int
) -> tuple[tuple[float, int], ...]:
    """Share ``room`` among the periods, skipping what a shorter season covers."""
    found: list[tuple[float, int]] = []
    frequencies = [j / lag for j in range(1, lag // 2 + 1)]
    for i, period in enumerate(periods):
        share = len(found) + (room - len(found)) // (len(periods) - i)
        for j in range(1, int(period / 2) + 1):
            if len(found) >= share:
                break
            # Closer than this, two seasons of data cannot tell them apart.
            if all(
                abs(j / period - frequency) > 0.25 / period for frequency in frequencies
            ):
                found.append((period, j))
                frequencies.append(j / period)
    return tuple(found)
