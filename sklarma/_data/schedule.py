"""Opening hours: times that repeat each week, with nothing between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

_DAY = 86_400
_WEEK = 7 * _DAY
_MONDAY = np.datetime64("1970-01-05", "s")
# Open times have a row this often, at least.
_MIN_FILLED = 0.8
# Rows that are missing at random would close this share as many times, at most.
_MAX_CHANCE = 0.02
# A time counts as closed once it has passed without a row this often.
_DAYS_CLOSED, _WEEKS_CLOSED = 3, 2


@stored_as("Schedule")
@dataclass(frozen=True)
class Schedule:
    """The open times, in ``seconds`` after the start of Monday on the wall clock."""

    seconds: tuple[int, ...]

    @property
    def periods(self) -> tuple[float, ...]:
        """The rows of a day, if all open days have as many, and those of a week."""
        days = set(np.bincount(np.array(self.seconds) // _DAY).tolist()) - {0}
        periods = {len(self.seconds), *(days if len(days) == 1 else ())}
        return tuple(float(period) for period in sorted(periods) if period >= 2)

    def count(self, times: Array) -> tuple[Array, Array]:
        """Return the number of the open time at or after each, and if it is closed."""
        whole = times.astype("datetime64[s]")
        weeks, seconds = np.divmod((whole - _MONDAY).astype(np.int64), _WEEK)
        places = np.searchsorted(self.seconds, seconds)
        closed = (np.append(self.seconds, -1)[places] != seconds) | (whole != times)
        return weeks * len(self.seconds) + places, closed

    def times(self, numbers: Array) -> Array:
        """Invert `count`."""
        weeks, places = np.divmod(numbers, len(self.seconds))
        return _MONDAY + (weeks * _WEEK + np.array(self.seconds)[places]).astype(
            "m8[s]"
        )


def find_schedule(times: Array) -> Schedule | None:
    """Return the opening hours of sorted wall times, unless the gaps are chance."""
    whole = times.astype("datetime64[s]")
    seconds = (whole - _MONDAY).astype(np.int64)
    gaps = np.diff(seconds)
    if (whole != times).any() or gaps.min() <= 0:
        return None
    step, span = int(np.gcd.reduce(gaps)), seconds[-1] - seconds[0]
    if step >= _DAY or _DAY % step or span == step * len(gaps):
        return None
    hours, days = np.unique(seconds % _DAY), np.arange(7)
    if span < (_DAYS_CLOSED - 1) * _DAY:
        return None
    # A weekday that has passed without a row, in data that are otherwise whole.
    passed = np.arange(seconds[0] // _DAY, seconds[-1] // _DAY + 1) % 7
    closed = np.setdiff1d(passed, seconds // _DAY % 7)
    # Each is a part of the one before: all times, the same hours each day, and so on.
    nested = [np.arange(hours[0] % step, _WEEK, step), (days[:, None] * _DAY + hours)]
    if span >= _WEEK and (len(hours) * step < _DAY or span >= _WEEKS_CLOSED * _WEEK):
        nested.append(np.delete(nested[1], closed, axis=0))
    if span >= _WEEKS_CLOSED * _WEEK - 3 * _DAY:
        nested.append(np.unique(seconds % _WEEK))
    chosen = nested[0]
    for narrower in nested[1:]:
        if _beyond_chance(seconds, chosen.ravel(), narrower.ravel()):
            chosen = narrower
    if chosen is nested[0] or _filled(seconds, chosen.ravel()) < _MIN_FILLED:
        return None
    return Schedule(tuple(chosen.ravel().tolist()))


def _passes(seconds: Array, slots: Array) -> Array:
    """Count how often each time of the week lies within the data."""
    return (seconds[-1] - slots) // _WEEK - (seconds[0] - slots - 1) // _WEEK


def _filled(seconds: Array, slots: Array) -> float:
    return len(seconds) / int(_passes(seconds, slots).sum())


def _beyond_chance(seconds: Array, wider: Array, narrower: Array) -> bool:
    """Tell whether more times are closed than missing rows would leave empty."""
    closed = np.setdiff1d(wider, narrower)
    empty = int(_passes(seconds, closed).sum())
    missing = 1 - len(seconds) / (_passes(seconds, narrower).sum() + 1)
    # Rows go missing in runs, so each run of closed times counts as one row.
    runs = np.count_nonzero(np.diff(np.isin(wider, closed).astype(int), prepend=0) > 0)
    if not empty:
        return False
    repeats = empty / len(closed)
    # The log chance of the empty rows, against the log number of such choices.
    choices = runs * np.log(len(wider) * np.e / runs)
    length = min(len(closed) / runs, 2)
    return bool(
        runs * length * repeats * np.log(missing) + choices < np.log(_MAX_CHANCE)
    )
