"""The effects of the date that are worth trying, in families of like ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklarma._statespace.calendar import (
    EASTER,
    MONTH_STARTS,
    N_LABELS,
    Days,
    Effect,
    weekdays,
)
from sklarma._utils.types import Array

#: The days of each holiday, counted from 1970, by its name.
Holidays = dict[str, tuple[int, ...]]

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun")
_MONTHS += ("Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # type: ignore[assignment]
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CHRISTMAS, _BLACK_FRIDAY = 359, 327
_WIDTHS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14)


class Family(NamedTuple):
    """Effects of one kind, the prior odds of any of them, and how often one must recur.

    ``members`` has a row for each effect, and a column for each label and weekday; or
    for each day, if they are listed.
    """

    effects: tuple[Effect, ...]
    odds: float
    repeats: int
    members: sparse.csr_array

    def totals(self, days: Days, values: Array) -> Array:
        """Add up ``values``, one for each day, over the days of each effect."""
        if (kind := self.effects[0].kind) != "listed":
            cells = 7 * days.labels(kind) + weekdays(days.days)
            values = np.bincount(cells, values, 7 * N_LABELS)
        return self.members @ values


def _members(cells: list[Array], size: int) -> sparse.csr_array:
    ends = np.cumsum([0, *map(len, cells)])
    parts = np.ones(ends[-1]), np.concatenate(cells), ends
    return sparse.csr_array(parts, shape=(len(cells), size))


def _family(odds: float, repeats: int, found: Iterable[Effect]) -> Family:
    effects = tuple(found)
    cells = [
        np.array(
            [
                7 * (label % N_LABELS) + weekday
                for label in range(effect.first, effect.first + effect.width)
                for weekday in effect.weekdays
            ]
        )
        for effect in effects
    ]
    return Family(effects, odds, repeats, _members(cells, 7 * N_LABELS))


def _date(label: int) -> str:
    label %= N_LABELS
    month = int(np.searchsorted(MONTH_STARTS, label, "right")) - 1
    return f"{_MONTHS[month]} {label - MONTH_STARTS[month] + 1}"


def _dates(first: int, width: int = 1) -> Effect:
    name = _date(first) + f" to {_date(first + width - 1)}" * (width > 1)
    return Effect(name, "date", first % N_LABELS, width)


def _easter(first: int, width: int = 1) -> Effect:
    name = f"Easter {first:+}" + f" to {first + width - 1:+}" * (width > 1)
    return Effect(name, "Easter", EASTER + first, width)


def _of_month(kind: str, label: int) -> Effect:
    unit = "working day" if kind.startswith("working") else "day"
    name = f"last {unit}" + f" {-label}" * bool(label)
    return Effect(name if kind.endswith("end") else f"{unit} {label + 1}", kind, label)


def _moving_dates() -> Iterator[Effect]:
    """Yield such days as the first Monday of May."""
    firsts = [
        first
        for start, stop in pairwise(MONTH_STARTS)
        for first in (start, start + 7, start + 14, start + 21, stop - 7)
    ]
    for first, day in [(f, d) for f in firsts for d in range(7)] + [(_BLACK_FRIDAY, 4)]:
        yield Effect(
            f"{_WEEKDAYS[day]} from {_date(first)}", "date", int(first), 7, (day,)
        )


@lru_cache(maxsize=1)
def _for_months() -> list[Family]:
    counts = {"days": range(7), "working days": range(5)}
    counts |= {f"days that are {name}": [k] for k, name in enumerate(_WEEKDAYS)}  # type: ignore[misc]
    effects = [Effect(k, "day", 0, 31, tuple(v)) for k, v in counts.items()]
    return [
        _family(0.2, 2, effects[:2]),
        _family(0.1, 2, effects[2:]),
        _family(0.1, 2, [_easter(0), _easter(-2, 4), _easter(-8, 8), _easter(-15, 15)]),
    ]


@lru_cache(maxsize=1)
def _for_weeks() -> list[Family]:
    # A week may be stamped with its first day or its last, which is six days apart.
    feasts = (_CHRISTMAS + k for k in (0, -1, 7, 6, -6, -7))
    return [
        _family(0.1, 3, [_of_month("end", k) for k in range(7)]),
        _family(0.1, 3, [_of_month("day", k) for k in range(28)]),
        _family(0.1, 2, map(_dates, feasts)),
        _family(0.1, 2, map(_dates, range(N_LABELS))),
        _family(0.1, 2, map(_easter, (*range(-14, 15), -48, -47, -46, 39, 49, 50))),
    ]


@lru_cache(maxsize=1)
def _for_days() -> list[Family]:
    year = range(N_LABELS)
    nth = [("day", first, f"from day {first + 1}") for first in (0, 7, 14, 21)]
    return [
        *_for_weeks(),
        _family(0.05, 3, [_of_month("working end", k) for k in range(3)]),
        _family(0.05, 3, [_of_month("working day", k) for k in range(5)]),
        _family(0.03, 3, [Effect(f"first {k} days", "day", 0, k) for k in _WIDTHS]),
        _family(0.03, 3, [Effect(f"last {k} days", "end", 0, k) for k in _WIDTHS]),
        *(
            _family(
                0.01,
                3,
                (
                    Effect(f"{name} {where}", kind, first, 7, (day,))
                    for day, name in enumerate(_WEEKDAYS)
                ),
            )
            for kind, first, where in [*nth, ("end", 0, "of the last 7 days")]
        ),
        _family(0.03, 2, [_easter(-2, 4), _easter(-7, 7), _easter(0, 7)]),
        _family(0.05, 2, _moving_dates()),
        *(_family(0.02, 2, (_dates(k, width) for k in year)) for width in _WIDTHS),
        *(
            _family(
                0.01,
                2,
                (
                    Effect(f"week of {_date(k + 6)} from {day[:3]}", day, k, 7)
                    for k in year
                ),
            )
            for day in ("Monday", "Sunday")
        ),
    ]


def _listed(odds: float, repeats: int, sets: Holidays, days: Days) -> Iterator[Family]:
    effects = tuple(Effect(k, "listed", days=v) for k, v in sets.items())
    cells = [np.flatnonzero(np.isin(days.days, effect.days)) for effect in effects]
    if effects:
        yield Family(effects, odds, repeats, _members(cells, len(days.days)))


def _shifted(holidays: Holidays, shifts: tuple[int, ...]) -> Holidays:
    return {
        f"{name} {k:+}": tuple(sorted({day + k for day in days} - set(days)))
        for name, days in holidays.items()
        for k in shifts
    }


def families(days: Days, holidays: Holidays) -> list[Family]:
    """Return the families that suit the length of a row and of the whole series."""
    length = int(np.median(days.end - days.begin))
    found = _for_days if length == 1 else _for_weeks if length < 28 else _for_months
    cycles = {"date": 365, "Monday": 365, "Sunday": 365, "Easter": 350}
    kept = [
        family
        for family in found() * (length < 100)
        if len(days.days)
        > (family.repeats - 1) * cycles.get(family.effects[0].kind, 28)
    ]
    if not holidays:
        return kept
    every = {"holiday": tuple(sorted({d for own in holidays.values() for d in own}))}
    named, near = holidays if len(holidays) > 1 else {}, 1 if length == 1 else 6
    return [
        *_listed(1.0, 1, every, days),
        *_listed(1.0, 2, _shifted(every, (-near - 1, -near, near, near + 1)), days),
        *_listed(1.0, 1, named, days),
        *_listed(0.5, 2, _shifted(named, (-near, near)), days),
        *kept,
    ]
