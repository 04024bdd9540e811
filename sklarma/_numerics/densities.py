"""Log densities of the normal and Student-t laws, and their averages."""

from typing import Any

import numpy as np
from scipy import special

from sklarma._utils.types import Array

LOG_2PI = float(np.log(2 * np.pi))


def log_density(z: Any, df: Any = None) -> Array:
    """Return the log density of a standard normal, or of Student's t with ``df``."""
    if df is None:
        return -0.5 * (LOG_2PI + z * z)
    norm = special.betaln(0.5, 0.5 * df) + 0.5 * np.log(df)
    return -0.5 * (df + 1) * np.log1p(z * z / df) - norm


def log_mean_exp(values: Array) -> Array:
    """Return the log of the mean of ``exp(values)`` over the first axis."""
    top = values.max(axis=0)
    top = np.where(np.isfinite(top), top, 0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(values - top).mean(axis=0))
