"""Read and write long frames, of pandas or polars: a row for each series and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sklarma._utils.types import Array

from .wrapped import as_frame

ID, TIME, VALUE = "unique_id", "ds", "y"


def is_polars(frame: Any) -> bool:
    """Tell a polars frame, without importing polars."""
    return type(frame).__module__.startswith("polars.")


@dataclass(frozen=True)
class LongFrame:
    """The id of each row, and the other columns indexed by time."""

    ids: pd.Series
    values: pd.DataFrame

    @classmethod
    def read(cls, frame: Any, name: str, needed: list[Any]) -> "LongFrame":
        """Check that ``frame`` has ids, times and the ``needed`` columns."""
        if not any(base.__name__ == "DataFrame" for base in type(frame).__mro__):
            raise ValueError(
                f"{name} must be a pandas or polars DataFrame, got "
                f"{type(frame).__name__}."
            )
        columns = list(frame.columns)
        if absent := [c for c in (ID, TIME, *needed) if c not in columns]:
            raise ValueError(f"{name} lacks the columns {absent}; it has {columns}.")
        if len(set(columns)) < len(columns):
            raise ValueError(f"{name} has a repeated column name: {columns}.")
        if not len(frame):
            raise ValueError(f"{name} has no rows.")
        table = as_frame(frame)
        if (missing := table[ID].isna().to_numpy()).any():
            raise ValueError(f"{name} has no {ID} in row {missing.argmax()}.")
        times = _read_times(table[TIME], name)
        if is_polars(frame) and (zone := getattr(frame[TIME].dtype, "time_zone", None)):
            times = times.tz_localize("UTC").tz_convert(zone)
        return cls(table[ID], table.drop(columns=[ID, TIME]).set_axis(times))

    def groups(self, ids: pd.Index) -> Iterator[pd.DataFrame]:
        """Yield the rows of each of ``ids``, in time order."""
        codes = ids.get_indexer(self.ids)
        order = np.lexsort((self.values.index.factorize(sort=True)[0], codes))
        edges = np.searchsorted(codes[order], np.arange(len(ids) + 1))
        for start, stop in pairwise(edges):
            yield self.values.take(order[start:stop])


def _read_times(column: pd.Series, name: str) -> pd.Index:
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column)
    try:
        if column.dtype.kind in "iuf":
            return pd.Index(column.astype("Int64"))
        if column.dtype.kind != "M":
            column = pd.to_datetime(column.astype(object), format="ISO8601")
        return pd.DatetimeIndex(column)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name}[{TIME!r}] must hold dates, periods or integers, and starts with "
            f"{column.iloc[0]!r}. Convert it with pandas.to_datetime."
        ) from error


def write(like: Any, rows: Array, times: pd.Index, columns: dict[str, Any]) -> Any:
    """Return a frame of the library of ``like``, with the ids of its ``rows``.

    A column is an array, or a list in which None is missing.
    """
    if not is_polars(like):
        lists = {
            k: pd.Series(v, dtype=object) for k, v in columns.items() if _is_list(v)
        }
        return pd.DataFrame(
            {ID: like[ID].array.take(rows), TIME: times} | columns | lists
        )
    import polars as pl

    dtype = like[TIME].dtype
    if isinstance(times, pd.DatetimeIndex):
        naive = times if times.tz is None else times.tz_convert(None)
        ds = pl.Series(naive.as_unit("ns" if naive.unit == "ns" else "us").to_numpy())
        if times.tz is not None:
            ds = ds.dt.replace_time_zone("UTC")
    else:
        ds = pl.Series(times.to_numpy(object, na_value=None).tolist())
    if dtype.is_temporal() or dtype.is_numeric():
        ds = ds.cast(dtype)
    rest = {
        name: pl.Series([list(v) if isinstance(v, tuple) else v for v in values])
        if _is_list(values)
        else pl.Series(values, nan_to_null=True)
        for name, values in columns.items()
    }
    found = pl.DataFrame({ID: like[ID].gather(rows), TIME: ds, **rest})
    return found.with_columns(pl.col("warning", "error").cast(pl.String))


def _is_list(values: Any) -> bool:
    return isinstance(values, list)
