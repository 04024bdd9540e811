"""Find the step between dates, and the seasons that it suggests."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .records import Array

_DAY = pd.Timedelta(days=1)
_YEAR = 365.25
_MONTHS_IN = {"Month": 1, "Quarter": 3, "Year": 12}


def common_step(ticks: Array) -> int | None:
    """Return the step of increasing integers, if most neighbours are one apart."""
    gaps = np.diff(ticks)
    step = int(gaps.min())
    if step <= 0 or (gaps % step).any() or np.mean(gaps == step) < 0.5:
        return None
    mostly_empty = (ticks[-1] - ticks[0]) // step > max(20 * len(ticks), 1000)
    return None if mostly_empty else step


def fixed_length(freq: Any) -> pd.Timedelta | None:
    """Return the length of a step that is the same all through the calendar."""
    if isinstance(freq, offsets.Day | offsets.Week):
        return _DAY * freq.n * (7 if isinstance(freq, offsets.Week) else 1)
    return pd.Timedelta(freq) if isinstance(freq, offsets.Tick) else None


def infer_frequency(index: pd.DatetimeIndex) -> tuple[Any, bool]:
    """Return the step of sorted dates, and whether it runs on the wall clock.

    The step is None if there is none. Steps of a day or more follow the wall clock
    through a clock change; shorter ones follow elapsed time if the dates do.
    """
    freq = index.freq
    if freq is None and len(index) > 2 and (name := index.inferred_freq):
        freq = to_offset(name)
    if freq is not None:
        length = fixed_length(freq)
        # pandas calls 24 elapsed hours a day too, and those move the wall clock.
        if length is None or (length >= _DAY and _same_time_of_day(index)):
            return freq, True
        return freq, False
    if len(index) < 2:
        return None, False
    wall = index.tz_localize(None)
    if _same_time_of_day(wall):
        return _monthly(wall) or _daily(wall), True
    for dates, on_wall in ((index, False), (wall, True)):
        if step := common_step(dates.asi8):
            return to_offset(pd.Timedelta(step, unit=index.unit)), on_wall
    return None, False


def _same_time_of_day(index: pd.DatetimeIndex) -> bool:
    wall = index.tz_localize(None).to_numpy()
    time = wall - wall.astype("datetime64[D]")
    return bool((time == time[0]).all())


def _monthly(wall: pd.DatetimeIndex) -> Any:
    months = common_step(wall.to_numpy().astype("datetime64[M]").astype(np.int64))
    if months is None:
        return None
    month = wall[0].month
    for edge in ("Begin", "End"):
        for business in ("", "B"):
            if months % 12 == 0:
                freq = getattr(offsets, f"{business}Year{edge}")(
                    months // 12, month=month
                )
            elif months % 3 == 0:
                freq = getattr(offsets, f"{business}Quarter{edge}")(
                    months // 3, startingMonth=month
                )
            else:
                freq = getattr(offsets, f"{business}Month{edge}")(months)
            if all(map(freq.is_on_offset, wall)):
                return freq
    same_day = wall.day == np.minimum(wall[0].day, wall.days_in_month)
    return pd.DateOffset(months=months) if same_day.all() else None


def _daily(wall: pd.DatetimeIndex) -> Any:
    days = wall.to_numpy().astype("datetime64[D]")
    if np.is_busday(days).all():
        working = np.busday_count(days[0], days)
        spans_weekend = working[-1] < (days[-1] - days[0]).astype(int)
        if spans_weekend and common_step(working) == 1:
            return offsets.BusinessDay()
    step = common_step(days.astype(np.int64))
    if step is None:
        return None
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=wall[0].weekday())
    return offsets.Day(step)


def natural_periods(freq: Any) -> tuple[float, ...]:
    """Return the lengths, in steps, of the day, week and year where they matter."""
    name = type(freq).__name__
    periods: tuple[float, ...] = ()
    if (length := fixed_length(freq)) is not None:
        daily = _DAY / length
        if daily > 1:
            periods = (daily, 7 * daily)
        else:
            periods = (7, _YEAR) if daily == 1 else (_YEAR * daily,)
    elif name.endswith("BusinessDay") and freq.n == 1:
        week = int(freq.calendar.weekmask.sum()) if freq.calendar else 5
        periods = (week, _YEAR * week / 7)
    elif name.startswith("SemiMonth"):
        periods = (24 / freq.n,)
    elif type(freq) is pd.DateOffset:
        months = freq.n * (freq.kwds.get("months", 0) + 12 * freq.kwds.get("years", 0))
        periods = (12 / months,) if months else ()
    else:
        periods = tuple(12 / (k * freq.n) for u, k in _MONTHS_IN.items() if u in name)
    return tuple(float(period) for period in periods if period >= 2)
