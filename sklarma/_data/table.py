"""Turn one argument into a float array with its labels, or say what is wrong."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklarma._utils.frames import collected, holds_days, library_of, to_pandas
from sklarma._utils.types import Array

from .spelling import UNKNOWN, Spelling
from .stamps import date_column, is_dated, read_index

# Squares, and sums of them, must stay finite and above zero.
MAX_MAGNITUDE = 1e100
MIN_MAGNITUDE = 1e-100
MAX_REGRESSORS = 500

_NOT_NUMBERS = (
    ("a date", (date, pd.Period, np.datetime64), " Only one column may date the rows."),
    ("a time", (time, timedelta, np.timedelta64), ""),
)
# A number as people write it: with marks between digits, a currency or a percent sign.
_WRITTEN_NUMBER = re.compile(r"\W*\d[\d\s.,'’]*([eE][-+]?\d+)?\W*")
_DELIMITERS = ";\t|"


@dataclass(frozen=True)
class Table:
    """One argument as ``(rows, columns)`` floats, with the labels it came with.

    A column in ``levels`` holds positions among those categories. ``frame`` is the
    library of a frame with a column of dates, and whether they were plain days.
    """

    values: Array
    index: pd.Index | None
    columns: tuple[Any, ...] | None
    flat: bool
    levels: dict[int, tuple[Any, ...]] = field(default_factory=dict)
    spelling: Spelling = UNKNOWN
    frame: tuple[str, bool] | None = None

    def place(self, row: int | np.integer, column: int) -> str:
        """Say where a value is."""
        place = f"row {row}"
        if self.index is not None and is_dated(self.index):
            place += f" ({self.index[row]})"
        return place if self.flat else f"{place}, column {self.label(column)!r}"

    def label(self, column: int) -> Any:
        """Return the name of a column, or else its position."""
        return self.columns[column] if self.columns else column


def read_table(
    value: Any, name: str, known: Spelling = UNKNOWN, *, regressors: bool = False
) -> Table:
    """Copy an array, list or frame to floats, with NaN for whatever is missing.

    Only ``regressors`` may have categories, or be nothing but dates.
    """
    value, table = _labelled(_dense(collected(value), name), name, known, regressors)
    raw = _as_array(value, name)
    if raw.ndim > 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, got shape {raw.shape}.")
    flat = raw.ndim < 2
    raw = raw.reshape(-1, 1) if flat else raw
    if len(raw) == 0:
        raise ValueError(f"{name} has no rows.")
    table = replace(table, values=raw, flat=flat)
    table = _as_floats(table, name, _declared(value) if regressors else None)
    values = table.values
    if np.ma.isMaskedArray(value):
        values[np.ma.getmaskarray(value).reshape(values.shape)] = np.nan
    if (bad := np.abs(values) > MAX_MAGNITUDE).any():
        what = "infinity" if np.isinf(values[bad][0]) else "a value beyond ±1e100"
        place = table.place(*np.argwhere(bad)[0].tolist())
        raise ValueError(f"{name} contains {what} in {place}.")
    return table


def _dense(value: Any, name: str) -> Any:
    if not sparse.issparse(value):
        return value
    if value.ndim > 1:
        check_width(value.shape[1], name)
    return value.toarray()


def check_width(count: int, name: str) -> None:
    """Refuse more columns than any estimator takes."""
    if count > MAX_REGRESSORS:
        raise ValueError(
            f"{name} has {count} columns, above the limit of {MAX_REGRESSORS}."
        )


def _labelled(
    given: Any, name: str, known: Spelling, regressors: bool
) -> tuple[Any, Table]:
    """Return the values without any column of dates, and a table of their labels."""
    value, library = to_pandas(given), library_of(given)
    table = Table(np.empty(0), None, None, False)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value, table
    flat = isinstance(value, pd.Series)
    frame = value.to_frame(value.name) if flat else value
    _check_split(frame, name)
    if library is None:
        index, spelling = read_index(value.index, name, known)
        table = replace(table, index=index, spelling=spelling)
    if len(frame) and (regressors or frame.shape[1] > 1):
        if is_dated(table.index):
            # Integers beside an index of dates are values.
            known = Spelling(kind="rows")
        if (j := date_column(frame, name, known)) is not None:
            index, spelling = read_index(pd.Index(frame.iloc[:, j]), name, known)
            if not is_dated(table.index) or index.equals(table.index):
                kind = library and (library, holds_days(given, frame.columns[j]))
                # Results get an index, in which real dates serve better than text.
                if spelling.kind == "text":
                    spelling = Spelling(spelling.format)
                table = replace(
                    table, index=index, spelling=spelling, frame=kind or None
                )
                value = frame = frame.iloc[:, np.arange(frame.shape[1]) != j]
    columns = (value.name,) if isinstance(value, pd.Series) else tuple(frame.columns)
    if columns == ("",) and flat:
        columns = (None,)
    return value, replace(table, columns=columns)


def _check_split(frame: pd.DataFrame, name: str) -> None:
    """Refuse what read_csv makes of a file with another delimiter."""
    if frame.shape[1] != 1 or not len(frame):
        return
    label, cells = str(frame.columns[0]), (frame.index[0], frame.iloc[0, 0])
    for mark in _DELIMITERS:
        if mark in label and any(mark in str(cell) for cell in cells):
            raise ValueError(
                f"{name} has one column, {label!r}, as if its file was read with the "
                f"wrong delimiter. Pass sep={mark!r} to read_csv, and decimal=',' if "
                "numbers have a decimal comma."
            )


def _as_array(value: Any, name: str) -> Array:
    if isinstance(value, pd.DataFrame):
        if all(dtype.kind in "biuf" for dtype in value.dtypes):
            return value.to_numpy(float, na_value=np.nan)
        if any(dtype.kind != "c" for dtype in value.dtypes):
            return value.astype(object).to_numpy()
    try:
        raw = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length.") from error
    if raw.ndim == 0 and isinstance(raw.item(), Iterable):
        raise ValueError(
            f"{name} must be an array, a list or a frame, got {type(value).__name__}."
        )
    # NumPy turns every number into text if a list holds any.
    return np.asarray(value, dtype=object) if raw.dtype.kind in "US" else raw


def _declared(value: Any) -> dict[int, tuple[Any, ...]]:
    """Return the categories of the columns whose type has some."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return {}
    dtypes = [value.dtype] if isinstance(value, pd.Series) else value.dtypes
    return {
        j: tuple(dtype.categories)
        for j, dtype in enumerate(dtypes)
        if isinstance(dtype, pd.CategoricalDtype)
    }


def _as_floats(
    table: Table, name: str, declared: dict[int, tuple[Any, ...]] | None
) -> Table:
    """Convert the values; unless ``declared`` is None, text may be categories."""
    raw, levels = table.values, dict(declared or {})
    if raw.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if raw.dtype.kind in "Mm" and raw.size:
        raise ValueError(f"{name} holds dates or times; they belong in the index.")
    if raw.dtype == object or levels:
        raw = np.where(pd.isna(raw), np.nan, raw.astype(object))
        for j in range(raw.shape[1]):
            if j not in levels:
                _refuse_dates(table, name, raw[:, j], j)
                numbers, bad = read_numbers(raw[:, j])
                if not bad.any():
                    raw[:, j] = numbers
                    continue
                if declared is None or _is_mostly_numbers(raw[:, j]):
                    place = table.place(bad.argmax(), j)
                    raise not_a_number(name, place, raw[bad, j][0])
                levels[j] = tuple(
                    sorted(pd.Series(raw[:, j]).dropna().unique(), key=str)
                )
            codes = pd.Index(levels[j], dtype=object).get_indexer(raw[:, j])
            raw[:, j] = np.where(codes < 0, np.nan, codes)
    try:
        values = np.array(raw, dtype=float, order="C")
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{name} cannot be read as numbers: {error}") from None
    return replace(table, values=values, levels=levels)


def _refuse_dates(table: Table, name: str, column: Array, j: int) -> None:
    present = set(map(type, column))
    for what, kinds, remedy in _NOT_NUMBERS:
        if any(issubclass(kind, kinds) for kind in present):
            bad = np.array([isinstance(value, kinds) for value in column])
            raise ValueError(
                f"{name} must be numeric, but has {what} in "
                f"{table.place(bad.argmax(), j)}: {column[bad][0]!r}.{remedy}"
            )


def read_numbers(column: Array) -> tuple[Array, Array]:
    """Return objects with their text read as numbers, and where it is none."""
    numbers, bad = column.copy(), np.zeros(len(column), dtype=bool)
    for k, value in enumerate(column):
        if isinstance(value, str | bytes):
            try:
                numbers[k] = float(value) if value.strip() else np.nan
            except ValueError:
                bad[k] = True
    return numbers, bad


def _is_mostly_numbers(column: Array) -> bool:
    seen = column[~pd.isna(column)]
    written = sum(
        not isinstance(v, str) or bool(_WRITTEN_NUMBER.fullmatch(v)) for v in seen
    )
    return 2 * written > len(seen)


def not_a_number(name: str, place: str, value: Any) -> ValueError:
    """Return the error for text where a number belongs."""
    remedy = "If it marks a missing value, pass it to read_csv as na_values."
    if any(map(str.isdigit, str(value))) and not str(value).startswith("#"):
        remedy = (
            "Pass decimal and thousands to read_csv, strip any unit, or convert dates "
            "with pandas.to_datetime."
        )
    if name == "X":
        remedy += " For categories, call astype('category') before the fit."
    return ValueError(
        f"{name} must be numeric, but has text in {place}: {value!r}. {remedy}"
    )


def check_size(table: Table, name: str) -> None:
    """Refuse a column whose values are all too close to zero to be squared."""
    size = np.fmax.reduce(np.abs(table.values), axis=0)
    if (bad := (size > 0) & (size < MIN_MAGNITUDE)).any():
        where = "" if table.flat else f" in column {table.label(int(bad.argmax()))!r}"
        raise ValueError(f"{name} has only values within ±1e-100{where}: rescale it.")
