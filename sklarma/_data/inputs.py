"""Turn what users pass as ``X`` and ``y`` into float arrays, or say what is wrong."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .time_index import is_dated, read_index

# Squares, and sums of them, must stay finite and above zero.
MAX_MAGNITUDE = 1e100
MIN_MAGNITUDE = 1e-100

_NOT_NUMBERS = (
    ("text", (str, bytes), ""),
    ("a date", (date, pd.Period, np.datetime64), " Dates belong in a pandas index."),
    ("a time", (time, timedelta, np.timedelta64), ""),
)


@dataclass(frozen=True)
class Table:
    """One argument as ``(rows, columns)`` floats, with the labels it came with."""

    values: Array
    index: pd.Index | None
    columns: tuple[Any, ...] | None
    flat: bool


@dataclass(frozen=True)
class Rows:
    """``X`` and ``y`` side by side in time order; ``given`` restores the caller's."""

    y: Table
    X: Table
    index: pd.Index | None
    given: Array | slice


def read_table(value: Any, name: str) -> Table:
    """Copy an array, list or frame to floats, with NaN for whatever is missing."""
    if sparse.issparse(value):
        raise ValueError(f"{name} is sparse; pass a dense array.")
    labelled = isinstance(value, pd.Series | pd.DataFrame)
    index = read_index(value.index, name) if labelled else None
    columns = _column_names(value)
    raw = _as_array(value, name)
    if raw.ndim > 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, got shape {raw.shape}.")
    flat = raw.ndim < 2
    raw = raw.reshape(-1, 1) if flat else raw
    if len(raw) == 0:
        raise ValueError(f"{name} has no rows.")
    table = Table(raw, index, columns, flat)
    values = _as_floats(table, name)
    if np.ma.isMaskedArray(value):
        values[np.ma.getmaskarray(value).reshape(values.shape)] = np.nan
    if (bad := np.abs(values) > MAX_MAGNITUDE).any():
        what = "infinity" if np.isinf(values[bad][0]) else "a value beyond ±1e100"
        raise ValueError(f"{name} contains {what} in {_first(table, bad)}.")
    return Table(values, index, columns, flat)


def _column_names(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.Series) or not hasattr(value, "columns"):
        if not (hasattr(value, "name") and hasattr(value, "to_numpy")):
            return None
        return (None if isinstance(value.name, str) and not value.name else value.name,)
    if isinstance(value, pd.DataFrame):
        return tuple(value.columns)
    return tuple(getattr(value, "column_names", value.columns))


def _as_array(value: Any, name: str) -> Array:
    if isinstance(value, pd.DataFrame):
        if all(dtype.kind in "biuf" for dtype in value.dtypes):
            return value.to_numpy(float, na_value=np.nan)
    elif not isinstance(value, pd.Series) and hasattr(value, "columns"):
        # One column at a time, since polars would turn a date into a number.
        parts = [np.asarray(value[column]) for column in _column_names(value) or ()]
        if any(part.dtype.kind not in "biuf" for part in parts):
            return np.column_stack([pd.Series(part).astype(object) for part in parts])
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


def _as_floats(table: Table, name: str) -> Array:
    raw = table.values
    if raw.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if raw.dtype.kind in "Mm" and raw.size:
        raise ValueError(f"{name} holds dates or times; they belong in the index.")
    if raw.dtype == object:
        raw = np.where(pd.isna(raw), np.nan, raw)
        for what, kinds, remedy in _NOT_NUMBERS:
            found = np.frompyfunc(lambda v, kinds=kinds: isinstance(v, kinds), 1, 1)
            if (bad := found(raw).astype(bool)).any():
                raise ValueError(
                    f"{name} must be numeric, but has {what} in {_first(table, bad)}: "
                    f"{raw[bad][0]!r}.{remedy}"
                )
    try:
        return np.array(raw, dtype=float, order="C")
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{name} cannot be read as numbers: {error}") from None


def check_size(table: Table, name: str) -> None:
    """Refuse a column whose values are all too close to zero to be squared."""
    size = np.fmax.reduce(np.abs(table.values), axis=0)
    if (bad := (size > 0) & (size < MIN_MAGNITUDE)).any():
        j = int(bad.argmax())
        where = (
            "" if table.flat else f" in column {(table.columns or range(j + 1))[j]!r}"
        )
        raise ValueError(f"{name} has only values within ±1e-100{where}: rescale it.")


def _first(table: Table, bad: Array) -> str:
    row, column = (int(i) for i in np.argwhere(bad)[0])
    place = f"row {row}"
    if table.index is not None and is_dated(table.index):
        place += f" ({table.index[row]})"
    if table.flat:
        return place
    return f"{place}, column {table.columns[column] if table.columns else column!r}"


def read_regressors(X: Any, *, flat: bool = False) -> Table:
    """Read ``X``, which has no missing values.

    A series is one column, and so is any 1-D array if ``flat``. Dates alone stand for
    rows without regressors.
    """
    table = read_table(pd.DataFrame(index=X) if is_dated(X) else X, "X")
    if table.flat and table.columns is None and not flat:
        raise ValueError(
            "X must be 2-D, with a row for each time. Reshape your data with "
            "X.reshape(-1, 1) if it is one regressor. The series comes second, as in "
            "fit(X, y); to forecast a number of steps, call forecast(steps)."
        )
    if (bad := np.isnan(table.values)).any():
        raise ValueError(f"X contains NaN in {_first(table, bad)}.")
    return table


def no_regressors(rows: int) -> Table:
    """Return what stands for ``X=None``."""
    return Table(np.empty((rows, 0)), None, None, False)


def read_rows(X: Any, y: Any) -> Rows:
    """Read the arguments of ``fit`` or ``update``, and sort them by date."""
    if y is None:
        if X is None or sparse.issparse(X) or _as_array(X, "X").ndim > 1:
            raise ValueError(
                "This method requires y to be passed, but the target y is None. A "
                "lone argument is the series only if it is 1-D: write y=... instead."
            )
        X, y = None, X
    target = read_table(y, "y")
    rows = len(target.values)
    design = no_regressors(rows) if X is None else read_regressors(X)
    index = aligned(design, target).index
    if design.flat and not target.flat and target.values.shape[1] == 1:
        warn("X is a series and y a frame. The arguments are (X, y): are they swapped?")
    if index is None or not is_dated(index) or index.is_monotonic_increasing:
        return Rows(target, design, index, slice(None))
    order = index.argsort()
    index = index[order]
    target, design = (
        Table(t.values[order], None if t.index is None else index, t.columns, t.flat)
        for t in (target, design)
    )
    return Rows(target, design, index, order.argsort())


def aligned(X: Table, y: Table) -> Table:
    """Return ``X`` with the index that the rows of both go by."""
    if len(X.values) != len(y.values):
        raise ValueError(
            f"X has {len(X.values)} rows and y has {len(y.values)}: inconsistent "
            "numbers of samples."
        )
    return replace(X, index=_shared_index(X.index, y.index))


def _shared_index(of_x: pd.Index | None, of_y: pd.Index | None) -> pd.Index | None:
    # Meta-estimators strip the index from y but not from X, so X comes first.
    if of_x is None or of_y is None:
        return of_y if of_x is None else of_x
    if is_dated(of_x) and type(of_x) is type(of_y) and not of_x.equals(of_y):
        comparable = of_x.dtype == of_y.dtype
        if isinstance(of_x, pd.DatetimeIndex):
            comparable = (of_x.tz is None) == (of_y.tz is None)
        differ = of_x != of_y if comparable else np.ones(len(of_x), dtype=bool)
        if differ.any():
            row = np.argmax(differ)
            raise ValueError(
                f"X and y have different dates in row {row}: {of_x[row]} and "
                f"{of_y[row]}."
            )
    return of_y if is_dated(of_y) and not is_dated(of_x) else of_x


def timeline(y: Any) -> pd.DataFrame:
    """Return a frame with the index of ``y`` and no columns.

    scikit-learn's cross-validation needs an ``X`` to split. This one tells the
    estimator which times the rows stand for, and adds no regressors.

    Parameters
    ----------
    y : array-like
        The series.

    Returns
    -------
    DataFrame
        Indexed like ``y``, or from 0 if ``y`` has no index.

    Examples
    --------
    >>> from sklarma import timeline
    >>> timeline([3.0, 1.0, 4.0]).shape
    (3, 0)
    """
    if isinstance(y, pd.Series | pd.DataFrame):
        return pd.DataFrame(index=y.index)
    return pd.DataFrame(index=pd.RangeIndex(len(read_table(y, "y").values)))
