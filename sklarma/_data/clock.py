"""What the wall clock and the calendar show at each position of a grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklarma._utils.types import Array

from .frequency import fixed_length, instants, wall_times
from .time_index import TimeIndex

_DAY = pd.Timedelta(days=1)
# A stamp this late in its month closes the months that it stands for.
_LATE = 25


def changes_clock(times: TimeIndex) -> bool:
    """Tell whether steps within the day skip or repeat local times, then or soon."""
    length = fixed_length(times.step)
    if times.zone is None or times.wall or length is None or length >= _DAY:
        return False
    days = (times.n * length).days + 366
    months = pd.date_range(times.first, periods=days // 30 + 1, freq="30D", tz="UTC")
    return bool(np.ptp(_offsets(months.tz_convert(times.zone))))


def _offsets(dates: Any) -> Array:
    return dates.tz_localize(None).to_numpy() - instants(dates)


def local_steps(times: TimeIndex, start: int, count: int) -> Array:
    """Return how far the wall clock has run at each position, in steps."""
    length = fixed_length(times.step)
    assert length is not None
    ahead = _offsets(times.index(start, count)) - _offsets(times.index(0, 1))
    return np.arange(start, start + count) + ahead / length.to_timedelta64()


def covered_days(times: TimeIndex, start: int, count: int) -> tuple[Array, Array]:
    """Return the first day that each position stands for, and the day after its last.

    Days count from 1970. As in pandas, a week is stamped with its last day.
    """
    index = times.index(start, count)
    if isinstance(index, pd.PeriodIndex):
        after = index.asi8 + times.step
        ends = pd.PeriodIndex.from_ordinals(after, freq=index.freq).asfreq("D", "S")
        first = index.asfreq("D", "S").asi8
        return first, np.maximum(ends.asi8, first + 1)
    days = wall_times(index).to_numpy().astype("datetime64[D]")
    first, later = wall_times(times.index(0, 2))
    apart = (later - first).days
    if apart >= 28 and fixed_length(times.step) is None:
        months, length = days.astype("datetime64[M]"), round(apart / 30.4)
        months -= np.timedelta64((length - 1) * (first.day >= _LATE), "M")
        edges = months, months + np.timedelta64(length, "M")
        begin, end = (edge.astype("datetime64[D]").astype(np.int64) for edge in edges)
        return begin, end
    numbers = days.astype(np.int64)
    if isinstance(times.step, pd.offsets.Week):
        return numbers + 1 - apart, numbers + 1
    return numbers, numbers + (max(apart, 1) if fixed_length(times.step) else 1)


def time_of_day(times: TimeIndex, start: int, count: int) -> Array:
    """Return the share of the local day that has passed at each position."""
    index = times.index(start, count)
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    wall = wall_times(stamps).to_numpy()
    return (wall - wall.astype("datetime64[D]")) / np.timedelta64(1, "D")
