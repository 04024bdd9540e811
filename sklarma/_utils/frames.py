"""Frames and series of other libraries, to pandas and back, through narwhals."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def _wrapped(value: Any) -> Any:
    """Return another library's frame or series in narwhals, or else None."""
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray | list | None):
        return None
    found = nw.from_native(value, pass_through=True, allow_series=True)
    return found if isinstance(found, nw.DataFrame | nw.LazyFrame | nw.Series) else None


def collected(value: Any) -> Any:
    """Compute a lazy frame; pass anything else."""
    # narwhals leaves Dask to a package of its own.
    if hasattr(type(value), "__dask_graph__"):
        return value.compute()
    found = _wrapped(value)
    return found.collect().to_native() if isinstance(found, nw.LazyFrame) else value


def library_of(value: Any) -> str | None:
    """Name the library of an eager frame or series, unless it is pandas."""
    found = _wrapped(value)
    return None if found is None else str(found.implementation)


def to_pandas(value: Any) -> Any:
    """Convert an eager frame or series, without pyarrow; pass anything else."""
    found = _wrapped(value)
    if isinstance(found, nw.DataFrame):
        columns = {column.name: _column(column) for column in found.iter_columns()}
        return pd.DataFrame(columns, pd.RangeIndex(len(found)))
    return value if found is None else _column(found)


def _column(column: Any) -> pd.Series:
    dtype, name = column.dtype, column.name or None
    if zone := getattr(dtype, "time_zone", None):
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _column(utc).dt.tz_localize("UTC").dt.tz_convert(zone)
    if dtype in (nw.Categorical, nw.Enum):
        return pd.Series(column.to_list(), dtype="category", name=name)
    plain = dtype.is_integer() or dtype.is_float() or dtype.is_temporal()
    return pd.Series(column.to_numpy() if plain else column.to_list(), name=name)


def holds_days(value: Any, column: Any) -> bool:
    """Tell whether a column of another library's frame has dates without times."""
    found = _wrapped(value)
    dtype = found.dtype if isinstance(found, nw.Series) else found.schema[column]
    return bool(dtype == nw.Date)


def from_pandas(frame: pd.DataFrame, library: str, *, days: bool = False) -> Any:
    """Convert the columns of a frame; with ``days``, times become plain dates."""
    backend: Any = library
    columns = {}
    for name, column in frame.items():
        values: Any = column.to_numpy()
        if column.dtype.kind == "M":
            zone = column.dt.tz
            naive = column if zone is None else column.dt.tz_convert(None)
            values = naive.dt.as_unit("ns" if naive.dt.unit == "ns" else "us")
            values = nw.new_series("", values.to_numpy(), backend=backend)
            if zone is not None:
                values = values.dt.replace_time_zone("UTC")
                values = values.dt.convert_time_zone(str(zone))
            values = values.cast(nw.Date) if days else values
        elif column.dtype.kind == "f":
            values = nw.new_series("", values, backend=backend).fill_nan(None)
        elif column.hasnans or values.dtype == object:
            items = column.to_numpy(object, na_value=None)
            values = [list(v) if isinstance(v, tuple) else v for v in items]
            dtype = nw.String if column.dtype == "string" else None
            values = nw.new_series("", values, dtype, backend=backend)
        else:
            values = nw.new_series("", values, backend=backend)
        columns[str(name)] = values
    return nw.from_dict(columns, backend=backend).to_native()


def cast_like(frame: Any, like: Any, names: list[str]) -> Any:
    """Give columns of another library's frame the types that they have in ``like``."""
    schema = nw.from_native(like).schema
    casts = [nw.col(name).cast(schema[name]) for name in names]
    return nw.from_native(frame).with_columns(casts).to_native()
