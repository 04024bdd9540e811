"""Arithmetic on the naive dates that start at ``first`` and come every ``step``."""

from typing import Any

import numpy as np
import pandas as pd

from sklarma._utils.types import Array

from .frequency import fixed_length, month_grid, on_month_edge, working_days
from .schedule import Schedule


def grid_dates(first: Any, step: Any, start: int, count: int) -> pd.DatetimeIndex:
    """Return the dates of ``count`` positions from ``start``."""
    try:
        return _date_range(first, step, start, count)
    except (OverflowError, ValueError):
        if first.unit != "ns":
            raise
    # Nanoseconds end in 2262.
    return _date_range(first.as_unit("us"), step, start, count)


def _date_range(first: Any, step: Any, start: int, count: int) -> pd.DatetimeIndex:
    if isinstance(step, Schedule):
        numbers = step.count(np.array([first.to_datetime64()]))[0] + start
        times = step.times(numbers + np.arange(count))
        return pd.DatetimeIndex(times).as_unit(first.unit)
    if type(step) is pd.DateOffset:
        # Each from the first date, or the 30th would stay the 28th after February.
        dates = [first + step * k for k in range(start, start + count)]
        return pd.DatetimeIndex(dates, dtype=f"datetime64[{first.unit}]")
    begin = first + step * start if start else first
    return pd.date_range(begin, periods=count, freq=step, unit=first.unit)


def grid_positions(
    first: Any, step: Any, dates: pd.DatetimeIndex, near: int
) -> tuple[Array, Array]:
    """Return the position of each date, and whether it is off the grid.

    Steps without a formula are counted out, if possible from the position ``near``, so
    that updates do not slow with age.
    """
    times, origin = dates.to_numpy(), first.to_datetime64()
    if (length := fixed_length(step)) is not None:
        positions, rest = np.divmod(times - origin, _coarsest(length))
        return positions, rest.astype(np.int64) != 0
    if isinstance(step, Schedule):
        numbers, closed = step.count(np.append(times, origin))
        return numbers[:-1] - numbers[-1], closed[:-1]
    days, day = times.astype("datetime64[D]"), origin.astype("datetime64[D]")
    on_time = times - days == origin - day
    if (calendar := working_days(step)) is not None:
        on_grid = on_time & np.is_busday(days, busdaycal=calendar)
        return np.busday_count(day, days, busdaycal=calendar), ~on_grid
    if (months := month_grid(step)) is not None:
        passed = days.astype("datetime64[M]") - day.astype("datetime64[M]")
        positions, rest = np.divmod(passed.astype(np.int64), months[0])
        return positions, ~(on_time & (rest == 0) & on_month_edge(days, months[1]))
    return _counted_positions(first, step, dates, near)


def _counted_positions(
    first: Any, step: Any, dates: pd.DatetimeIndex, start: int
) -> tuple[Array, Array]:
    if dates.min() < grid_dates(first, step, start, 1)[0]:
        start = 0
    grid = grid_dates(first, step, start, len(dates) + 1)
    while grid[-1] < dates.max():
        grid = grid_dates(first, step, start, 2 * len(grid))
    # In the grid's unit, since its far end may not fit a finer one.
    found = grid.to_numpy().searchsorted(dates.to_numpy().astype(grid.dtype))
    before = np.asarray(dates < first)
    off_grid = (grid[found] != dates) & ~before
    return np.where(before, -1, found + start), off_grid


def _coarsest(length: pd.Timedelta) -> np.timedelta64:
    """Return a length in seconds if it can be: nanoseconds span only 292 years."""
    exact = length.to_timedelta64()
    seconds = exact.astype("timedelta64[s]")
    return seconds if seconds == exact else exact
