"""Box-Cox scales, of a series itself or of its odds between two bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

# Keeps a forecast on the log scale, and its square, finite.
_MAX_LOG = 100.0


def box_cox(
    y: Array, power: float, origin: float = 0, ceiling: float = np.inf
) -> Array:
    """Transform the `odds`; the power 1 leaves ``y`` as it is.

    Powers between 0 and 1 are mirrored below the origin.
    """
    if power == 1:
        return y
    y = odds(y, origin, ceiling)
    if power == 0:
        return np.log(y)
    return (np.sign(y) * np.abs(y) ** power - 1) / power


def odds(y: Array, origin: float, ceiling: float) -> Array:
    """Return the distance from ``origin``, over that from a finite ``ceiling``."""
    return y - origin if ceiling == np.inf else (y - origin) / (ceiling - y)


@stored_as("sarima.Scale")
@dataclass(frozen=True)
class Scale:
    """The map ``z = (box_cox(odds(y) / unit, power) - center) / std``.

    Only the power 0 may have a ``ceiling``, which makes it the logit.
    """

    power: float
    unit: float
    center: float
    std: float
    floor: float
    origin: float = 0.0
    ceiling: float = np.inf

    @classmethod
    def of(
        cls,
        y: Array,
        power: float,
        origin: float = 0.0,
        ceiling: float = np.inf,
        *,
        center: bool = True,
    ) -> Scale:
        """Return the scale on which ``y`` has unit size."""
        ends = (0.0, np.inf) if power == 1 else (origin, ceiling)
        y = odds(y[~np.isnan(y)], *ends)
        # Without a constant in the model, a change of unit would add one.
        unit = float(np.exp(np.log(y).mean())) if center and power != 1 else 1.0
        found = Scaling.of(box_cox(y / unit, power), center=center)
        center_, std = float(found.center), float(found.scale)
        return cls(power, unit, center_, std, y.min() / 2, *ends)

    def reported(self) -> Scaling:
        """Return the scaling from `box_cox` of ``y`` to this scale."""
        stretch = self.unit**self.power
        shift = 0.0 if self.unit == 1 else box_cox(np.array(self.unit), self.power)
        return Scaling(float(stretch * self.center + shift), stretch * self.std)

    def forward(self, y: Array) -> Array:
        """Transform; what the log cannot reach is infinitely far."""
        if self.power != 0:
            w = box_cox((y - self.origin) / self.unit, self.power)
            return (w - self.center) / self.std
        with np.errstate(divide="ignore"):
            inside = np.clip(y, self.origin, self.ceiling)
            w = np.log(odds(inside, self.origin, self.ceiling) / self.unit)
        return (w - self.center) / self.std

    def finite(self, y: Array) -> Array:
        """Transform for a filter: what the log cannot reach counts as ``floor``.

        At the ceiling of the logit it counts as the inverse of that, about ``unit``.
        """
        z = self.forward(y)
        if self.power != 0:
            return z
        edge = np.log(self.floor / self.unit)
        return np.where(np.isinf(z), (-np.sign(z) * edge - self.center) / self.std, z)

    def inverse(self, z: Array) -> Array:
        """Return to the units of ``y``."""
        w = z * self.std + self.center
        if self.power == 1:
            return w
        if self.power == 0:
            v = self.unit * np.exp(np.minimum(w, self.center + _MAX_LOG))
            if self.ceiling < np.inf:
                v = (self.ceiling - self.origin) * v / (1 + v)
            return self.origin + v
        w = self.power * w + 1
        limit = np.exp(_MAX_LOG * self.power) * (abs(self.power * self.center) + 1)
        size = np.minimum(np.abs(w), limit) ** (1 / self.power)
        return self.origin + self.unit * np.sign(w) * size

    def slope(self, y: Array) -> Array:
        """Return the derivative of `forward`; where it has none, any positive value."""
        if self.power == 1:
            return np.full(np.shape(y), 1 / self.std)
        size = np.abs(y - self.origin)
        size = np.where(size == 0, self.floor, size)
        slope = (size / self.unit) ** (self.power - 1) / (self.unit * self.std)
        if self.ceiling < np.inf:
            room = np.where(
                y < self.ceiling, self.ceiling - y, self.ceiling - self.origin
            )
            return slope * (self.ceiling - self.origin) / room
        return slope
