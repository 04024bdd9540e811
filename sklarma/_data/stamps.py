"""Find the dates of the rows, in the index or in a column, and check them."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from sklarma._utils.checks import warn

from .frequency import instants
from .spelling import UNKNOWN, Spelling, UnreadableDates, read_dates

_TIME_NAME = re.compile(r"dat[eu]|time|month|day|period|yyyy|^ds$", re.IGNORECASE)
_NUMBER = re.compile(r"\s*\d+(\.\d+)?[^\d年]*")
# So many rows at most, so many days and steps away from the others, look mistyped.
_MAX_STRAYS, _STRAY_DAYS, _STRAY_STEPS = 3, 360, 50
# The days that spreadsheets count for 1954 and for 2064.
_SERIALS = (20_000, 60_000)
# Integers around here may be years, or just as well row numbers.
_YEARS = (1800, 2100)


def is_dated(index: Any) -> bool:
    """Tell whether an index holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_dates(
    labels: pd.Index, name: str, known: Spelling = UNKNOWN
) -> tuple[pd.Index, Spelling]:
    """Return dates in any form as pandas' own; other labels stay as they are."""
    found = labels
    if (
        isinstance(found, pd.CategoricalIndex)
        and found.categories.dtype.kind not in "iu"
    ):
        found = pd.Index(found.to_list(), name=found.name, tupleize_cols=False)
    if found.dtype == object and len(found):
        found = _from_objects(found, name)
    elif isinstance(found.dtype, pd.ArrowDtype) and found.dtype.kind == "M":
        found = pd.DatetimeIndex(found.to_list(), name=found.name)
    if is_dated(found):
        return found, UNKNOWN
    return read_dates(found, known) or (labels, UNKNOWN)


def _from_objects(index: pd.Index, name: str) -> pd.Index:
    first = index[0]
    if not isinstance(first, datetime.date | pd.Period):
        return index
    zone = getattr(first, "tzinfo", None)
    try:
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(index)
        dates = pd.DatetimeIndex(pd.to_datetime(index, utc=zone is not None))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The index of {name} is not all dates: {error}") from None
    return dates if zone is None else dates.tz_convert(zone)


def read_index(
    index: pd.Index, name: str, known: Spelling = UNKNOWN
) -> tuple[pd.Index, Spelling]:
    """Read the labels of rows; refuse missing and repeated dates."""
    try:
        index, spelling = as_dates(index, name, known)
    except UnreadableDates as error:
        warn(f"Rows count by position, since the index of {name} has {error}")
        return index, UNKNOWN
    if known.kind != "rows":
        _warn_of_serials(index, name)
    if is_dated(index):
        if index.hasnans:
            row = np.argmax(index.isna())
            raise ValueError(f"{name} has a missing date (NaT) in row {row}.")
        if not index.is_unique:
            row = np.argmax(index.duplicated())
            raise ValueError(
                f"{name} has a repeated date in row {row}: {index[row]}. Aggregate "
                "such rows, or use forecast_many if they belong to different series."
            )
    return index, spelling


def _warn_of_serials(labels: pd.Index, name: str) -> None:
    named = str(labels.name).lower() in ("date", "ds")
    numeric = labels.dtype.kind in "iuf" and len(labels) and not labels.hasnans
    if named and numeric and _SERIALS[0] < labels.min() and labels.max() < _SERIALS[1]:
        warn(
            f"{labels.name!r} of {name} looks like a spreadsheet's serial dates, but "
            "is taken for numbers. Convert it with pandas.to_datetime(..., unit='D', "
            "origin='1899-12-30')."
        )


def date_column(frame: pd.DataFrame, name: str, known: Spelling) -> int | None:
    """Return the position of the column that dates the rows, if one does."""
    found = []
    for j, (label, dtype) in enumerate(frame.dtypes.items()):
        named = bool(_TIME_NAME.search(str(label)))
        if dtype.kind in "bc" or (dtype.kind in "iuf" and not named):
            continue
        labels = pd.Index(frame.iloc[:, j])
        if known.kind != "rows":
            _warn_of_serials(labels, name)
        # Text such as "2019" or "Mar 2020" may be a number, or a category.
        if not named and _may_be_a_value(labels):
            continue
        try:
            if is_dated(as_dates(labels, name, known)[0]):
                found.append(j)
        except UnreadableDates as error:
            raise ValueError(f"Column {label!r} of {name} has {error}") from None
    if len(found) > 1:
        found = [j for j in found if frame.iloc[:, j].is_unique] or found
    if len(found) > 1:
        raise ValueError(
            f"{name} has dates in the columns {list(frame.columns[found])}. Keep the "
            "one that says when each row was observed, and drop the others."
        )
    return found[0] if found else None


def _may_be_a_value(labels: pd.Index) -> bool:
    first = labels[0]
    if not isinstance(first, str):
        return False
    return bool(_NUMBER.fullmatch(first)) or 2 * labels.nunique() <= len(labels)


def _may_be_years(labels: pd.Index) -> bool:
    whole = labels.dtype.kind in "iu" and not labels.hasnans and labels.is_unique
    return bool(whole and _YEARS[0] < np.median(np.asarray(labels)) < _YEARS[1])


def check_strays(dates: Any, name: str, n_before: int = 0) -> None:
    """Object to a few sorted dates that lie far from all others.

    ``dates`` may begin with the last of those seen already, after ``n_before`` others.
    """
    if dates is None or len(dates) + n_before < 2 * _MAX_STRAYS + 2:
        return
    if not is_dated(dates):
        if not _may_be_years(dates):
            return
        days = 365.25 * np.asarray(dates := dates.sort_values(), dtype=float)
    elif isinstance(dates, pd.PeriodIndex):
        days = dates.asfreq("D").asi8.astype(float)
    else:
        days = instants(dates).astype("datetime64[s]").astype(np.int64) / 86_400
    gaps = np.diff(days)
    k = int(gaps.argmax())
    late = len(gaps) - k <= _MAX_STRAYS
    if gaps[k] < _STRAY_DAYS or not (late or (k < _MAX_STRAYS and not n_before)):
        return
    steps = gaps[k] / max(np.median(np.delete(gaps, k)), 1 / 86_400)
    if steps < _STRAY_STEPS or gaps[k] < 2 * np.delete(gaps, k).max():
        return
    stray, near = (dates[k + 1], dates[k]) if late else (dates[k], dates[k + 1])
    message = (
        f"{name} has a row for {stray}, about {steps:.0f} steps from the nearest "
        f"other, {near}. If that is mistyped, correct it. If not, put the rows between "
        "in as NaN, for example with asfreq."
    )
    if is_dated(dates) and steps > len(dates) + n_before:
        raise ValueError(message)
    warn(message)
