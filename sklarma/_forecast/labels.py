"""Give results the form that ``y`` had."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("Labels")
class Labels(NamedTuple):
    """The series' names and own columns, and whether ``y`` was 1-D, and pandas."""

    names: tuple[str, ...]
    columns: tuple[Any, ...] | None
    flat: bool
    pandas: bool

    def shape(self, values: Array, axes: int = 1) -> Array:
        """Drop the series axis that follows ``axes`` others, if ``y`` had none."""
        return values[..., 0] if self.flat and values.ndim > axes else values

    def label(self, values: Array, index: pd.Index | None, name: Any) -> Any:
        """Give values by time the form of ``y``: pandas, or else a fresh array."""
        values = np.array(self.shape(values))
        if not self.pandas:
            return values
        if self.flat:
            return pd.Series(values, index, name=name)
        return pd.DataFrame(values, index, pd.Index(self.columns or self.names))
