"""Fill the gaps of a series, for the steps that cannot skip them."""

import numpy as np

from sklarma._utils.types import Array


def interpolate_gaps(values: Array) -> Array:
    """Join the two sides of each run of NaN by a line, in each column.

    The first and last values are held beyond the ends. A column of NaN becomes zero.
    """
    if values.ndim > 1:
        return np.column_stack([interpolate_gaps(column) for column in values.T])
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), seen, values[seen])
