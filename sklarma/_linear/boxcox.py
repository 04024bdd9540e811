"""Box-Cox scales, and the forecast of models that live on several of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._core.distributions import log_density, solve_quantiles
from .._core.records import Array
from .._core.scaling import Scaling

# Keeps a forecast on the log scale, and its square, finite.
_MAX_LOG = 100.0


def box_cox(y: Array, power: float) -> Array:
    """Transform; the power 1 leaves ``y`` as it is, and others mirror it below 0."""
    if power == 1:
        return y
    if power == 0:
        return np.log(y)
    return (np.sign(y) * np.abs(y) ** power - 1) / power


@dataclass(frozen=True)
class Scale:
    """The map ``z = (box_cox(y / unit, power) - center) / spread``.

    On the log scale, a value that is not positive counts as ``floor``.
    """

    power: float
    unit: float
    center: float
    spread: float
    floor: float

    @classmethod
    def of(cls, y: Array, power: float, *, center: bool = True) -> Scale:
        """Return the scale on which ``y`` has unit size."""
        y = y[~np.isnan(y)]
        # Without a constant in the model, a change of unit would add one.
        unit = float(np.exp(np.log(y).mean())) if center and power != 1 else 1.0
        found = Scaling.of(box_cox(y / unit, power), center=center)
        return cls(power, unit, float(found.center), float(found.scale), y.min() / 2)

    def reported(self) -> Scaling:
        """Return the scaling from ``box_cox(y, power)`` to this scale."""
        stretch = self.unit**self.power
        shift = 0.0 if self.unit == 1 else box_cox(np.array(self.unit), self.power)
        return Scaling(float(stretch * self.center + shift), stretch * self.spread)

    def without_floor(self) -> Scale:
        """Return the scale on which a value that is not positive is far below all."""
        return replace(self, floor=1e-200 * self.unit)

    def forward(self, y: Array) -> Array:
        """Transform."""
        if self.power == 0:
            y = np.where(y <= 0, self.floor, y)
        return (box_cox(y / self.unit, self.power) - self.center) / self.spread

    def inverse(self, z: Array) -> Array:
        """Return to the units of ``y``."""
        w = z * self.spread + self.center
        if self.power == 1:
            return w
        if self.power == 0:
            top = self.center + _MAX_LOG
            return self.unit * np.exp(np.minimum(w, top))
        w = self.power * w + 1
        limit = np.exp(_MAX_LOG * self.power) * (abs(self.power * self.center) + 1)
        return self.unit * np.sign(w) * np.minimum(np.abs(w), limit) ** (1 / self.power)

    def slope(self, y: Array) -> Array:
        """Return the derivative of `forward`."""
        if self.power == 1:
            return np.full(np.shape(y), 1 / self.spread)
        size = np.where(y <= 0 if self.power == 0 else y == 0, self.floor, np.abs(y))
        return (size / self.unit) ** (self.power - 1) / (self.unit * self.spread)


@dataclass(frozen=True)
class ScaleMixture:
    """An equal mixture of normal laws: ``(scale, means, deviations)`` for each scale.

    The point forecast averages the back-transformed means, each of them the median of
    its part. The true mean on the log scale is ruled by the far tail.
    """

    parts: tuple[tuple[Scale, Array, Array], ...]

    def _stack(self, z: float) -> Array:
        return np.vstack([scale.inverse(m + z * s) for scale, m, s in self.parts])

    @cached_property
    def mean(self) -> Array:
        """The point forecast."""
        centers = self._stack(0.0)
        return centers[0] + (centers - centers[0]).mean(axis=0)

    @cached_property
    def std(self) -> Array:
        """The root mean square error about the point forecast, by quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        squares = [((self._stack(z) - self.mean) ** 2).mean(axis=0) for z in nodes]
        return np.sqrt(weights @ squares / weights.sum())

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        parts = [(scale.without_floor(), m, s) for scale, m, s in self.parts]
        count = sum(len(m) for _, m, _ in parts)

        def law(x: Array) -> tuple[Array, Array]:
            cdf = pdf = np.zeros(x.shape)
            for scale, m, s in parts:
                z = (scale.forward(x) - m) / s
                cdf = cdf + special.ndtr(z).sum(axis=0)
                pdf = pdf + (np.exp(log_density(z)) / s).sum(axis=0) * scale.slope(x)
            return cdf / count, pdf / count

        found = []
        for level in levels:
            each = self._stack(special.ndtri(level))
            found.append(each[0] if count == 1 else solve_quantiles(law, level, each))
        return np.array(found)

    def log_density(self, y: Array) -> Array:
        """Return the log density of one value at every step."""
        logs = np.vstack(
            [
                log_density((scale.forward(y) - m) / s) + np.log(scale.slope(y) / s)
                for scale, m, s in self.parts
            ]
        )
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).mean(axis=0))
