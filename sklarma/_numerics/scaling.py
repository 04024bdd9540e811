"""Bring series and regressors to unit size, so that priors do not depend on units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("Scaling")
@dataclass(frozen=True)
class Scaling:
    """A shift and a positive scale: numbers, or one of each for every column."""

    center: Any
    scale: Any

    @classmethod
    def of(cls, values: Array, *, center: bool = True) -> Scaling:
        """Measure the mean (or 0) and the root mean square about it, skipping NaN."""
        seen = ~np.isnan(values)
        count = np.maximum(seen.sum(axis=0), 1)
        middle = np.where(seen, values, 0).sum(axis=0) / count * center
        centred = np.where(seen, values - middle, 0)
        scale = np.sqrt((centred * centred).sum(axis=0) / count)
        # The mean of a constant is off by rounding, which is no variation to scale up.
        if center and len(values):
            top = np.fmax.reduce(values, axis=0)
            flat = top == np.fmin.reduce(values, axis=0)
            middle, scale = np.where(flat, top, middle)[()], np.where(flat, 0, scale)
        constant = np.where(middle == 0, 1.0, np.abs(middle))
        return cls(middle, np.where(scale > 0, scale, constant)[()])

    def apply(self, values: Array) -> Array:
        """Standardise."""
        return (values - self.center) / self.scale

    def undo(self, values: Array) -> Array:
        """Return to the user's units."""
        return values * self.scale + self.center
