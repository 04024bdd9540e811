"""Which seasons the data supports, and whether lags or Fourier terms model each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklarma._data.grid import Data
from sklarma._numerics.gls import prewhitened_regression
from sklarma._numerics.scaling import Scaling
from sklarma._utils.checks import is_real, warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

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
# Lags up to this period are cheap even with gaps.
_WEEK = 7


@stored_as("sarima.Seasons")
@dataclass(frozen=True)
class Seasons:
    """The period of the seasonal lags (1 for none), and ``(period, j)`` harmonics."""

    period: int = 1
    harmonics: tuple[tuple[float, int], ...] = ()

    @property
    def names(self) -> list[str]:
        """The label of each column of `terms`, as in statsmodels' ``Fourier``."""
        return [f"{name}({j},{period:g})" for name, period, j in self._columns]

    @property
    def _columns(self) -> list[tuple[str, float, int]]:
        # At half the period, the sine is zero at every step.
        return [
            (name, period, j)
            for period, j in self.harmonics
            for name in ("sin", "cos")[2 * j == period :]
        ]

    def terms(self, start: int, count: int) -> Array:
        """Return the Fourier terms of ``count`` rows from position ``start``."""
        if not self.harmonics:
            return np.empty((count, 0))
        columns = self._columns
        frequencies = np.array([2 * np.pi * j / period for _, period, j in columns])
        phases = np.array([np.pi / 2 * (name == "cos") for name, _, _ in columns])
        return np.sin(np.arange(start, start + count)[:, None] * frequencies + phases)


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


def find_seasons(period: Any, data: Data, gap_budget: float = np.inf) -> Seasons:
    """Keep the seasons seen twice: lags for a short one, Fourier terms for others.

    Gaps make lags slow. Where rows times period times gaps, counted up to a period,
    exceed ``gap_budget``, a period above 7 gets Fourier terms as well.
    """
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
    lag = 1
    if usable and usable[0] <= MAX_LAG_PERIOD and usable[0] == int(usable[0]):
        work = span * usable[0] * min(span - len(seen), usable[0])
        if work <= gap_budget or usable[0] <= _WEEK:
            lag = int(usable.pop(0))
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
    for i, (_, period, j) in enumerate(full._columns):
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
