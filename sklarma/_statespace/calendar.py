"""Effects of the date, as regressors that count the days of a set in each row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pandas.tseries.offsets import Easter

from sklarma._data.clock import covered_days, time_of_day
from sklarma._data.time_index import TimeIndex
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

#: The number of each month's first day in a leap year, counted from 0.
MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
#: Labels of the kind "Easter" are this plus the days since Easter Sunday.
EASTER = 120
N_LABELS = 366


def weekdays(days: Array) -> Array:
    """Return 0 for Monday, of days counted from 1970."""
    return (days + 3) % 7


def labels(kind: str, days: Array) -> Array:
    """Return where each day lies in its month or year, from 0 to 365.

    The kinds count days from the start of the month ("day") or back from its "end";
    "working day" and "working end" count only Monday to Friday. "date" counts them in a
    leap year, and "Monday" and "Sunday" give the date of the latest such day.
    """
    if kind in ("Monday", "Sunday"):
        return labels("date", days - weekdays(days + (kind == "Sunday")))
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]") for m in (months, months + _MONTH))
    if kind.startswith("working"):
        ends = (first, dates) if kind == "working day" else (dates + _DAY, after)
        return np.where(weekdays(days) < 5, np.busday_count(*ends), N_LABELS - 1)
    if kind == "end":
        return (after - dates).astype(np.int64) - 1
    if kind == "Easter":
        years, places = np.unique(dates.astype("datetime64[Y]"), return_inverse=True)
        sundays = np.array([_easter(year) for year in years])
        return np.clip(days - sundays[places] + EASTER, 0, N_LABELS - 1)
    day = (dates - first).astype(np.int64)
    return day if kind == "day" else MONTH_STARTS[months.astype(np.int64) % 12] + day


_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def _easter(year: np.datetime64) -> int:
    sunday = year.astype("datetime64[s]").item() + Easter()
    return int(np.datetime64(sunday, "D").astype(np.int64))


@stored_as("calendar.Effect")
class Effect(NamedTuple):
    """The days whose label of this ``kind`` is one of ``width`` from ``first``.

    Only ``weekdays`` count. The kind "listed" has its ``days`` instead. A ``daytime``
    effect swells from nothing at midnight to its full size at noon.
    """

    name: str
    kind: str
    first: int = 0
    width: int = 1
    weekdays: tuple[int, ...] = (0, 1, 2, 3, 4, 5, 6)
    days: tuple[int, ...] = ()
    daytime: bool = False


class Days:
    """The days that some rows cover, with the labels that have been asked for."""

    def __init__(self, times: TimeIndex, start: int, count: int) -> None:
        begin, end = covered_days(times, start, count)
        self.days = np.arange(begin.min(), end.max())
        self.begin, self.end = begin - begin.min(), end - begin.min()
        self.daylight = np.sin(np.pi * time_of_day(times, start, count)) ** 2
        self._labels: dict[str, Array] = {}

    def labels(self, kind: str) -> Array:
        """Return the label of each day."""
        if kind not in self._labels:
            self._labels[kind] = labels(kind, self.days)
        return self._labels[kind]

    def column(self, effect: Effect) -> Array:
        """Count the days of ``effect`` in each row."""
        if effect.kind == "listed":
            on = np.isin(self.days, effect.days)
        else:
            on = (self.labels(effect.kind) - effect.first) % N_LABELS < effect.width
            if len(effect.weekdays) < 7:
                on &= np.isin(weekdays(self.days), effect.weekdays)
        totals = np.append(0.0, on.cumsum())
        counts = totals[self.end] - totals[self.begin]
        return counts * self.daylight if effect.daytime else counts

    def by_day(self, values: Array) -> Array:
        """Add up, for each day, the ``values`` of the rows that cover it."""
        size = len(self.days) + 1
        edges = np.bincount(self.begin, values, size) - np.bincount(
            self.end, values, size
        )
        return edges.cumsum()[:-1]


@stored_as("calendar.Calendar")
@dataclass(frozen=True)
class Calendar:
    """Some ``effects``, on a grid of dates."""

    times: TimeIndex
    effects: tuple[Effect, ...]

    def terms(self, start: int, count: int) -> Array:
        """Return a column for each effect, for ``count`` rows from ``start``."""
        days = Days(self.times, start, count)
        return np.column_stack([days.column(effect) for effect in self.effects])
