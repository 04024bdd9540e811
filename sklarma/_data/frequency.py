"""Find the step between dates, and the seasons that it suggests."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from sklarma._utils.types import Array

from .schedule import Schedule, find_schedule

_DAY = pd.Timedelta(days=1)
_YEAR = 365.25
_MONTHS_IN = {"Month": 1, "Quarter": 3, "Year": 12}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Fewer dates than this may lie near a grid by chance.
_MIN_LOOSE = 6
# A date may lie this many days off its month's; a week allows a third of itself.
_SLACK = 10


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


def working_days(freq: Any) -> np.busdaycalendar | None:
    """Return the calendar of a step of one business day."""
    if isinstance(freq, offsets.BusinessDay) and freq.n == 1 and not freq.offset:
        return freq.calendar or np.busdaycalendar()
    return None


def month_grid(freq: Any) -> tuple[int, bool] | None:
    """Return the months in a step between firsts or lasts of months, and if lasts."""
    for unit, months in _MONTHS_IN.items():
        for edge in ("Begin", "End"):
            if type(freq) is getattr(offsets, unit + edge):
                return months * freq.n, edge == "End"
    return None


def on_month_edge(times: Array, last: bool) -> Array:
    """Tell which times fall on the first, or the ``last``, day of a month."""
    days = times.astype("datetime64[D]") + np.timedelta64(int(last), "D")
    return days == days.astype("datetime64[M]")


def instants(index: pd.DatetimeIndex) -> Array:
    """Return the times as NumPy's, in UTC if they have a zone."""
    return (index if index.tz is None else index.tz_convert(None)).to_numpy()


def wall_times(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return naive local times, in which each day's first instant is midnight."""
    if index.tz is None:
        return index
    wall = index.tz_localize(None)
    # Some countries change their clocks at midnight: that day starts at one.
    before = (index - pd.Timedelta(seconds=1)).tz_localize(None)
    skipped = (wall.hour == 1) & (before.hour == 23)
    return wall.where(~skipped, wall.normalize()) if skipped.any() else wall


def infer_frequency(index: pd.DatetimeIndex) -> tuple[Any, bool]:
    """Return the step of sorted dates, and whether it runs on the wall clock.

    The step is None if there is none. Steps of a day or more follow the wall clock
    through a clock change; shorter ones follow elapsed time if the dates do.
    """
    freq = index.freq
    if len(index) > 1 and (freq is None or type(freq) is pd.DateOffset):
        return _from_dates(index)
    if freq is None:
        return None, False
    freq = freq * -1 if freq.n < 0 else freq
    length = fixed_length(freq)
    if length is None:
        return freq, True
    # pandas calls 24 elapsed hours a day too, and those move the wall clock.
    return freq, length >= _DAY and _same_time_of_day(wall_times(index))


def _from_dates(index: pd.DatetimeIndex) -> tuple[Any, bool]:
    wall = wall_times(index)
    if _same_time_of_day(wall):
        # Months first: three of 31 days are not a step of 31 days.
        return _monthly(wall) or _daily(wall) or _within_months(wall), True
    hours, schedule = _business_hours(wall), find_schedule(wall.to_numpy())
    if hours and schedule and natural_periods(hours)[-1] != len(schedule.seconds):
        hours = None  # some days are shorter
    if freq := hours or schedule:
        return freq, True
    for dates, on_wall in ((index, False), (wall, True)):
        if step := common_step(dates.asi8):
            return to_offset(pd.Timedelta(step, unit=index.unit)), on_wall
    return None, False


def _same_time_of_day(wall: pd.DatetimeIndex) -> bool:
    times = wall.to_numpy()
    times = times - times.astype("datetime64[D]")
    return bool((times == times[0]).all())


def _monthly(wall: pd.DatetimeIndex) -> Any:
    months = common_step(wall.to_numpy().astype("datetime64[M]").astype(np.int64))
    if months is None:
        return None
    month = wall[0].month
    for business in ("", "B"):
        for edge in ("Begin", "End"):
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
            if business:
                fits = all(freq.is_on_offset(wall[k]) for k in range(len(wall)))
            else:
                fits = bool(on_month_edge(wall.to_numpy(), edge == "End").all())
            if fits:
                return freq
    day = int(wall.day.max())
    if not (wall.day == np.minimum(day, wall.days_in_month)).all():
        return None
    return pd.DateOffset(months=months, day=day)


def loose_frequency(wall: pd.DatetimeIndex) -> tuple[pd.Timestamp, Any] | None:
    """Return the first date and the step of weeks or months that dates lie near."""
    times = wall.to_numpy()
    if len(times) < _MIN_LOOSE:
        return None
    gap = np.median(np.diff(times) / np.timedelta64(1, "D"))
    days, months = wall.normalize(), round(12 * gap / _YEAR)
    if abs(gap - 7) < 7 / 3:
        steps = [offsets.Week(weekday=int(np.bincount(days.day_of_week).argmax()))]
    elif months in (1, 2, 3, 4, 6, 12):
        kinds = ("MonthEnd", "MonthBegin", "BMonthEnd", "BMonthBegin")
        steps = [getattr(offsets, kind)(months) for kind in kinds]
        steps.append(pd.DateOffset(months=months, day=int(np.median(days.day))))
    else:
        return None
    found = []
    for step in steps:
        unit = step.base if type(step) is not pd.DateOffset else None
        near = [
            days[0] + pd.DateOffset(months=k, day=step.day)
            if unit is None
            else unit.rollforward(days[0] + pd.Timedelta(days=k * gap / max(months, 1)))
            for k in (-1, 0, 1)
        ]
        first = min(near, key=lambda date: abs(date - days[0])).normalize()
        positions, off_grid = loose_positions(times, first.to_datetime64(), step)
        if not (off_grid.any() or positions[0]) and common_step(positions) == 1:
            hits = (
                days.day == step.day if unit is None else map(unit.is_on_offset, days)
            )
            found.append((sum(hits), first.as_unit(wall.unit), step))
    return max(found, key=lambda own: own[0])[1:] if found else None


def loose_positions(times: Array, first: Any, step: Any) -> tuple[Array, Array]:
    """Return the nearest position of each time, and whether it is too far from it."""
    weekly = fixed_length(step)
    length = weekly / _DAY if weekly else _months_in(step) * _YEAR / 12
    days = (times.astype("datetime64[D]") - first.astype("datetime64[D]")).astype(float)
    positions = np.rint(days / length)
    off_grid = np.abs(days - positions * length) > min(_SLACK, length / 3)
    return positions.astype(np.int64), off_grid


def _months_in(freq: Any) -> int:
    """Return the months in a step, or 0 if it is not made of them."""
    if type(freq) is pd.DateOffset:
        return freq.n * (freq.kwds.get("months", 0) + 12 * freq.kwds.get("years", 0))
    name = type(freq).__name__
    return sum(k * freq.n for unit, k in _MONTHS_IN.items() if unit in name)


def _within_months(wall: pd.DatetimeIndex) -> Any:
    """Find steps such as each first Friday, or the 1st and the 15th."""
    months = wall.to_numpy().astype("datetime64[M]").astype(np.int64)
    week, weekday = min((wall[0].day - 1) // 7, 3), wall[0].weekday()
    if common_step(months) == 1:
        steps = [
            offsets.WeekOfMonth(week=week, weekday=weekday),
            offsets.LastWeekOfMonth(weekday=weekday),
        ]
    elif common_step(2 * months + (wall.day.to_numpy() > wall.day.min())) == 1:
        kinds = (offsets.SemiMonthBegin, offsets.SemiMonthEnd)
        steps = [kind(day_of_month=day) for kind in kinds for day in (15, 16)]
    else:
        return None
    return next((step for step in steps if all(map(step.is_on_offset, wall))), None)


def _business_hours(wall: pd.DatetimeIndex) -> Any:
    """Find hours that stop each night and each weekend."""
    times = wall.to_numpy()
    days, hours = times.astype("datetime64[D]"), times.astype("datetime64[h]")
    if (times != hours).any() or not np.is_busday(days).all():
        return None
    hour = (hours - days).astype(int)
    opens, closes = hour.min(), hour.max() + 1
    ticks = np.busday_count(days[0], days) * (closes - opens) + hour
    if closes > 23 or (days[-1] - days[0]).astype(int) < 7 or common_step(ticks) != 1:
        return None
    return offsets.BusinessHour(start=f"{opens:02}:00", end=f"{closes:02}:00")


def _daily(wall: pd.DatetimeIndex) -> Any:
    days = wall.to_numpy().astype("datetime64[D]")
    span = int((days[-1] - days[0]).astype(int))
    if np.is_busday(days).all():
        working = np.busday_count(days[0], days)
        every = common_step(working) if working[-1] < span else None
        # Whole weeks, and equal gaps that happen to miss the weekends, are days.
        if every == 1 or (every and every % 5 and np.ptp(np.diff(days))):
            return offsets.BusinessDay(every)
    used = np.bincount(wall.day_of_week, minlength=7) > 0
    # Other working weeks, once a closed day cannot be a few days skipped by chance.
    if 1 < used.sum() < 7 and len(days) >= 4 * used.sum():
        working = np.busday_count(days[0], days, used.astype(int))
        if common_step(working) == 1:
            names = [name for name, on in zip(_WEEKDAYS, used, strict=True) if on]
            return offsets.CustomBusinessDay(weekmask=" ".join(names))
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
    elif (calendar := working_days(freq)) is not None:
        week = int(calendar.weekmask.sum())
        periods = (week, _YEAR * week / 7)
    elif isinstance(freq, Schedule):
        periods = freq.periods
    elif name == "BusinessHour" and freq.n == 1:
        shifts = zip(freq.start, freq.end, strict=True)
        hours = sum(
            (b.hour - a.hour) % 24 + (b.minute - a.minute) / 60 for a, b in shifts
        )
        periods = (hours, 5 * hours)
    elif name.startswith("SemiMonth"):
        periods = (24 / freq.n,)
    elif months := _months_in(freq):
        periods = (12 / months,)
    return tuple(float(period) for period in periods if period >= 2)
