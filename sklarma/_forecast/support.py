"""The values that a series can take."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("Support")
@dataclass(frozen=True)
class Support:
    """Bounds, and whether values are ``whole`` numbers.

    A latent value is rounded if they are, and censored at the bounds. What was only
    guessed from the data is given up when a later value contradicts it.
    """

    low: float = -np.inf
    high: float = np.inf
    whole: bool = False
    bounds_given: bool = False
    whole_given: bool = False

    def clip(self, values: Array) -> Array:
        """Move ``values`` within the bounds."""
        # Adding zero turns -0.0 into 0.0.
        return np.clip(values, self.low, self.high) + 0.0

    def observe(self, latent: Array) -> Array:
        """Return the values that are seen in place of ``latent``."""
        return self.clip(np.rint(latent) if self.whole else latent)

    def cell(self, y: Array) -> tuple[Array, Array]:
        """Return the ends of the range of latent values that are seen as ``y``."""
        half = 0.5 * self.whole
        return (
            np.where(y <= self.low, -np.inf, y - half),
            np.where(y >= self.high, np.inf, y + half),
        )

    def excludes(self, y: Array) -> Array:
        """Tell which values cannot occur; a missing one can."""
        return (y < self.low) | (y > self.high) | (self.whole & (y % 1 > 0))

    def admitting(self, y: Array) -> Support:
        """Return the support with room for ``y``; raise if the user ruled it out."""
        outside = y[(y < self.low) | (y > self.high)]
        broken = y[y % 1 > 0] if self.whole else y[:0]
        if len(outside) and self.bounds_given:
            raise ValueError(
                f"y has the value {outside[0]:g}, outside the bounds ({self.low:g}, "
                f"{self.high:g}). Correct it, make it NaN, or widen bounds."
            )
        if self.whole_given and len(wrong := np.r_[broken, outside]):
            raise ValueError(
                f"y has the value {wrong[0]:g}, but counts=True takes only whole "
                "numbers that are not negative. Use counts='auto' or False."
            )
        if len(outside):
            return Support()
        return replace(self, whole=False) if len(broken) else self
