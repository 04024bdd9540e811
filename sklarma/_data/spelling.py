"""Dates that are written as text, or as integers such as 202403."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklarma._utils.records import stored_as

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE_TEXT = re.compile(
    r"\s*(\d{4}([-/. ]\d\d?(\b|T)|[-/. ]?[QMW]\d|年)|(19|20)\d\d(\d\d){0,2}$"
    r"|\d\d?[-/.]\d\d?[-/.]\d|\d\d?[-/.](19|20)\d\d$|Q[1-4]\W*\d\d"
    rf"|{_MONTH}\W*\d|\d+\W*{_MONTH}|(\d\d?\W+)?[^\W\d]{{3,9}}\W+(19|20)\d\d$)",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"\d{4}[- ]?Q[1-4]$")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")
_OFFSET = r"(?:Z|[+-]\d\d:?\d\d)$"
_NUMERIC = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d")
_NAMED = ("%b/%Y", "%b/%y", "%Y/%b", "%d/%b/%Y", "%d/%b/%y", "%b/%d/%Y", "%b %d, %Y")
_DIGITS = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}
# Integers are dates only in these years, and two digits are a year only up to the last.
_YEARS, _LAST_SHORT_YEAR = (1500, 2999), 2040


@stored_as("Spelling")
class Spelling(NamedTuple):
    """How labels write their dates.

    ``format`` is that of strftime, or empty if there is none. ``kind`` is ``"text"``
    or ``"integers"`` if it gives the labels back exactly, ``"rows"`` if labels are not
    to be read as dates at all, and otherwise ``"dates"``.
    """

    format: str = ""
    kind: str = "dates"

    def write(self, dates: pd.Index) -> pd.Index:
        """Return ``dates`` as the labels were written."""
        if self.kind in ("dates", "rows") or dates.dtype.kind != "M":
            return dates
        text = dates.strftime(self.format)
        return text.astype(np.int64) if self.kind == "integers" else text


#: Before a model has seen any labels.
UNKNOWN = Spelling()


class UnreadableDates(ValueError):
    """Text that looks like dates, but has no single reading."""


def read_dates(labels: pd.Index, known: Spelling) -> tuple[pd.Index, Spelling] | None:
    """Return the dates that text or integers stand for; None if they are no dates."""
    seen = labels.dropna() if labels.nlevels == 1 else labels[:0]
    if known.kind == "rows" or not len(seen):
        return None
    if labels.dtype.kind in "iuf":
        return None if labels.hasnans else _from_integers(labels)
    if not (isinstance(seen[0], str) and _DATE_TEXT.match(seen[0])):
        return None
    text = labels.astype(object).map(lambda v: str(v).strip(), na_action="ignore")
    first = seen[0].strip()
    if _QUARTER.match(first):
        with suppress(ValueError):
            return pd.PeriodIndex(text.str.replace(" ", ""), freq="Q"), UNKNOWN
    if known.format and not _misses(dates := _parsed(text, known.format), text).any():
        return dates, known
    readings = {form: _parsed(text, form) for form in _formats(first)}
    form = _only_reading(readings, text)
    exact = form != "ISO8601" and (readings[form].strftime(form) == labels).all()
    return readings[form], Spelling(form, "text" if exact else "dates")


def _from_integers(labels: pd.Index) -> tuple[pd.Index, Spelling] | None:
    low, high = labels.min(), labels.max()
    for digits in (6, 8):
        unit = 10 ** (digits - 4)
        if _YEARS[0] * unit <= low and high < (_YEARS[1] + 1) * unit:
            whole = labels.astype(np.int64)
            dates = _parsed(whole.astype(str), _DIGITS[digits])
            if not dates.hasnans and labels.is_unique and (whole == labels).all():
                return dates, Spelling(_DIGITS[digits], "integers")
    return None


def _formats(first: str) -> list[str]:
    """List the formats that the first label fits."""
    if first.isdigit():
        return [_DIGITS[len(first)]]
    clock = ""
    if colons := first.count(":"):
        half_day = first[-2:].upper() in ("AM", "PM")
        clock = f" {'%I' if half_day else '%H'}:%M{':%S' * (colons > 1)}"
        clock += " %p" * half_day
    forms = {"%YM%m"}
    for mark in "/-. ":
        # Nobody puts the month first between dots.
        own = [f for f in _NUMERIC if not (mark == "." and f.startswith("%m"))]
        own += ["%Y/%m", "%m/%Y", *_NAMED, *(f.replace("%b", "%B") for f in _NAMED)]
        forms |= {form.replace("/", mark) + clock for form in own if mark in first}
    fitting = []
    for form in sorted(forms):
        with suppress(ValueError):
            datetime.strptime(first, form)
            fitting.append(form)
    return fitting or ["ISO8601"] * bool(_ISO_TIME.match(first))


def _parsed(text: pd.Index, form: str) -> pd.DatetimeIndex:
    """Read text in one format, with NaT where it does not fit."""
    zoned = False
    if form == "ISO8601":
        wall = text.str.replace(_OFFSET, "", regex=True)
        dates = pd.to_datetime(wall, format=form, errors="coerce")
        # Local midnights stand for days, whatever their offsets from UTC.
        zoned = not (wall.equals(text) or dates.equals(dates.normalize()))
        if not zoned:
            return dates
    return pd.to_datetime(text, format=form, errors="coerce", utc=zoned)


def _misses(dates: pd.Index, text: pd.Index) -> np.ndarray:
    return dates.isna() & ~text.isna()


def _only_reading(readings: dict[str, pd.Index], text: pd.Index) -> str:
    """Return the one format that fits all labels, or say why there is none."""
    remedy = "Convert them with pandas.to_datetime"
    whole = {f: v for f, v in readings.items() if not _misses(v, text).any()}
    if not whole:
        misses = [_misses(dates, text) for dates in readings.values()]
        row = int(min(misses, key=np.sum).argmax() if misses else text.isna().argmin())
        raise UnreadableDates(
            f"dates as text, and {text[row]!r} in row {row} cannot be read as one. "
            f"{remedy} and a format, or drop that row."
        )
    ordered = {f: v for f, v in whole.items() if _is_ordered(v.dropna())}
    whole = ordered or whole
    (form, dates), *others = whole.items()
    for other, rival in others:
        if not rival.equals(dates):
            row = int(np.argmax((rival != dates) & ~text.isna()))
            raise UnreadableDates(
                f"ambiguous dates as text: {text[row]!r} may be {dates[row]:%d %B %Y} "
                f"or {rival[row]:%d %B %Y}. {remedy} and dayfirst, or with "
                f"format={form!r} or {other!r}."
            )
    if "%y" in form and not (ordered and dates.max().year <= _LAST_SHORT_YEAR):
        raise UnreadableDates(
            f"ambiguous dates as text: {text[0]!r} does not show its century. "
            f"{remedy}, with all four digits of the year."
        )
    return form


def _is_ordered(dates: pd.Index) -> bool:
    return bool(dates.is_monotonic_increasing or dates.is_monotonic_decreasing)
