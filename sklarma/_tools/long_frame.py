"""Read and write long frames, of any library: a row for each series and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklarma._data.spelling import UnreadableDates
from sklarma._data.stamps import as_dates, is_dated
from sklarma._utils.frames import (
    cast_like,
    collected,
    from_pandas,
    library_of,
    to_pandas,
)
from sklarma._utils.types import Array


class Names(NamedTuple):
    """The columns of the series' ids, their times and their values."""

    id: Any
    time: Any
    value: Any


@dataclass(frozen=True)
class LongFrame:
    """The id of each row, and the other columns indexed by time.

    ``given`` is the frame as it came, once computed.
    """

    ids: pd.Series
    values: pd.DataFrame
    given: Any

    @classmethod
    def read(
        cls, frame: Any, name: str, names: Names, needed: list[Any]
    ) -> "LongFrame":
        """Check that ``frame`` has ids, times and the ``needed`` columns."""
        table = to_pandas(frame := collected(frame))
        if not isinstance(table, pd.DataFrame):
            raise ValueError(
                f"{name} must be a pandas, polars or Arrow DataFrame, got "
                f"{type(frame).__name__}."
            )
        columns, keys = list(table.columns), [names.id, names.time]
        if absent := [c for c in (*keys, *needed) if c not in columns]:
            raise ValueError(
                f"{name} lacks the columns {absent}; it has {columns}. id_col, "
                "time_col and target_col name others."
            )
        if len(set(columns)) < len(columns):
            raise ValueError(f"{name} has a repeated column name: {columns}.")
        if not len(table):
            raise ValueError(f"{name} has no rows.")
        if (missing := table[names.id].isna().to_numpy()).any():
            raise ValueError(f"{name} has no {names.id} in row {missing.argmax()}.")
        times = _read_times(table[names.time], f"{name}[{names.time!r}]")
        return cls(table[names.id], table.drop(columns=keys).set_axis(times), frame)

    def groups(self, ids: pd.Index) -> Iterator[pd.DataFrame]:
        """Yield the rows of each of ``ids``, in time order."""
        codes = ids.get_indexer(self.ids)
        order = np.lexsort((self.values.index.factorize(sort=True)[0], codes))
        edges = np.searchsorted(codes[order], np.arange(len(ids) + 1))
        for start, stop in pairwise(edges):
            yield self.values.take(order[start:stop])

    def write(self, rows: Array, times: pd.Index, columns: dict[str, Any]) -> Any:
        """Return a frame of the same library, with the ids of these ``rows``."""
        keys = [self.ids.name, self.values.index.name]
        first = {keys[0]: self.ids.array.take(rows), keys[1]: times}
        table = pd.DataFrame(first | columns)
        if (library := library_of(self.given)) is None:
            return table
        texts = {name: "string" for name in ("warning", "error") if name in columns}
        found = from_pandas(table.astype(texts), library)
        was_text = to_pandas(self.given[keys[1]][:1]).dtype.kind == "O"
        return cast_like(found, self.given, keys[: 2 - was_text])


def _read_times(column: pd.Series, name: str) -> pd.Index:
    try:
        if column.dtype.kind in "iuf":
            return pd.Index(column.astype("Int64"))
        # Each distinct time is read once, in the order in which the rows bring them.
        codes, distinct = pd.Index(column).factorize()
        if is_dated(dates := as_dates(distinct, name)[0]):
            return dates.take(codes, fill_value=pd.NaT).rename(column.name)
    except UnreadableDates as error:
        raise ValueError(f"{name} has {error}") from None
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} must hold dates, periods or integers, and starts with "
        f"{column.iloc[0]!r}. Convert it with pandas.to_datetime."
    )
