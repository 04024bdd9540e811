"""Which harmonics of the long seasons to try, and which clock they follow."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sklarma._data.clock import changes_clock, local_steps
from sklarma._data.frequency import fixed_length
from sklarma._data.time_index import TimeIndex
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._utils.types import Array

Harmonics = tuple[tuple[float, int], ...]

# The first harmonics to try, for each cycle of the shortest season that a season holds.
_FIRST = 12
_MAX_HARMONICS, _ROWS_PER_HARMONIC = 200, 5
# Habits follow the wall clock, unless elapsed time explains this much more.
_ELAPSED_LEAD = 1.05


def first_counts(periods: tuple[float, ...]) -> dict[float, int]:
    """Return the highest harmonic to try at first, by period."""
    return {p: _FIRST * int(1 if p % periods[0] else p / periods[0]) for p in periods}


def candidates(counts: Mapping[float, int], lag: int, rows: int) -> Harmonics:
    """List harmonics up to ``counts``, but for those that a shorter season covers."""
    room = min(rows // _ROWS_PER_HARMONIC, _MAX_HARMONICS)
    found: list[tuple[float, int]] = []
    taken = np.arange(lag // 2 + 1) / lag
    for i, (period, count) in enumerate(counts.items()):
        own = np.arange(1, min(count, int(period / 2)) + 1)
        # Closer than this, two seasons of data cannot tell them apart.
        own = own[(abs(own[:, None] / period - taken) > 0.25 / period).all(axis=1)]
        left, later = room - len(found), len(counts) - i - 1
        own = own[: max(left - later * _FIRST, left // (later + 1))]
        found += [(period, j) for j in own.tolist()]
        taken = np.r_[taken, own / period]
    return tuple(found)


def by_wall_clock(times: TimeIndex | None, period: float) -> bool:
    """Tell whether a season is whole days, on a clock that is set forth and back."""
    if times is None or not changes_clock(times):
        return False
    length = fixed_length(times.step)
    return length is not None and not period * length % pd.Timedelta(days=1)


def find_clock(
    times: TimeIndex | None, period: float, start: int, z: Array
) -> TimeIndex | None:
    """Return ``times`` if the season of ``z``, from row ``start``, keeps local time."""
    if times is None or not by_wall_clock(times, period):
        return None
    changes = np.diff(interpolate_gaps(z))

    def explained(readings: Array) -> float:
        slots = (readings % period).astype(int)
        counts = np.maximum(np.bincount(slots), 1)
        return float((np.bincount(slots, changes) ** 2 / counts).sum())

    local = explained(local_steps(times, start, len(changes)))
    return None if explained(np.arange(len(changes))) > _ELAPSED_LEAD * local else times
