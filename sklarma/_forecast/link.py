"""The scale on which a model's regressors and errors add up."""

from typing import NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .boxcox import Scale
from .support import Support


@stored_as("Link")
class Link(NamedTuple):
    """A Box-Cox scale for each series, or none for ``y`` as it is; and its bounds."""

    scales: tuple[Scale, ...] = ()
    support: Support = Support()

    def shift(self, y: Array, change: Array) -> Array:
        """Add ``change`` on the scale of the coefficients; series are the last axis."""
        moved = y + change
        for j, scale in enumerate(self.scales):
            z = scale.finite(y[..., j]) + change[..., j] / scale.reported().scale
            moved[..., j] = scale.inverse(z)
        return np.where(change == 0, y, self.support.clip(moved))

    def slope(self, y: Array) -> Array:
        """Return the derivative of the scale at ``(rows, series)``."""
        pairs = zip(self.scales, y.T, strict=False)
        slopes = [scale.slope(own) * scale.reported().scale for scale, own in pairs]
        return np.column_stack(slopes) if slopes else np.ones(y.shape)
