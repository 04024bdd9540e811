"""Give results the form that ``y`` had."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklarma._utils.frames import from_pandas
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("Labels")
class Labels(NamedTuple):
    """The series' names and own columns, and whether ``y`` was 1-D, and labelled.

    ``frame`` is the library to answer in, if not pandas, and whether it had plain days.
    """

    names: tuple[str, ...]
    columns: tuple[Any, ...] | None
    flat: bool
    pandas: bool
    frame: tuple[str, bool] | None = None

    def shape(self, values: Array, axes: int = 1) -> Array:
        """Drop the series axis that follows ``axes`` others, if ``y`` had none."""
        return values[..., 0] if self.flat and values.ndim > axes else values

    def label(self, values: Array, index: pd.Index | None, name: Any) -> Any:
        """Give values by time the form of ``y``: labelled, or else a fresh array."""
        values = np.array(self.shape(values))
        if not self.pandas:
            return values
        if self.flat:
            return self.native(pd.Series(values, index, name=name))
        columns = pd.Index(self.columns or self.names)
        return self.native(pd.DataFrame(values, index, columns))

    def native(self, result: Any) -> Any:
        """Give a pandas result the library of ``y``, with its index as a column."""
        if self.frame is None:
            return result
        table = pd.DataFrame(result).rename_axis(result.index.name or "time")
        names = table.columns.to_flat_index()
        flat = [" ".join(map(str, k)) if isinstance(k, tuple) else k for k in names]
        library, days = self.frame
        return from_pandas(
            table.set_axis(flat, axis=1).reset_index(), library, days=days
        )
