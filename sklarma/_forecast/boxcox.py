"""Box-Cox scales, and the forecast of models that live on several of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sklarma._numerics.densities import log_density
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .quantiles import solve

# Keeps a forecast on the log scale, and its square, finite.
_MAX_LOG = 100.0
_NODES, _WEIGHTS = special.roots_hermitenorm(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def box_cox(y: Array, power: float) -> Array:
    """Transform; the power 1 leaves ``y`` as it is, and others mirror it below 0."""
    if power == 1:
        return y
    if power == 0:
        return np.log(y)
    return (np.sign(y) * np.abs(y) ** power - 1) / power


@stored_as("sarima.Scale")
@dataclass(frozen=True)
class Scale:
    """The map ``z = (box_cox(y / unit, power) - center) / std``.

    On the log scale, a value that is not positive counts as ``floor``.
    """

    power: float
    unit: float
    center: float
    std: float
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
        return Scaling(float(stretch * self.center + shift), stretch * self.std)

    def forward(self, y: Array) -> Array:
        """Transform."""
        if self.power == 0:
            y = np.where(y <= 0, self.floor, y)
        return (box_cox(y / self.unit, self.power) - self.center) / self.std

    def inverse(self, z: Array) -> Array:
        """Return to the units of ``y``."""
        w = z * self.std + self.center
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
            return np.full(np.shape(y), 1 / self.std)
        size = np.where(y <= 0 if self.power == 0 else y == 0, self.floor, np.abs(y))
        return (size / self.unit) ** (self.power - 1) / (self.unit * self.std)


@stored_as("sarima.Forecast")
@dataclass(frozen=True)
class ScaleMixture:
    """An equal mixture of normal laws: ``(scale, means, deviations)`` for each scale.

    The point forecast averages the back-transformed means, each of them the median of
    its part. The true mean on the log scale is ruled by the far tail, and so would
    this average be: with a curved scale, the outer tenths count as their inner edge.
    """

    parts: tuple[tuple[Scale, Array, Array], ...]

    def _stack(self, z: float) -> Array:
        return np.vstack([scale.inverse(m + z * s) for scale, m, s in self.parts])

    @property
    def _curved(self) -> bool:
        return any(scale.power != 1 for scale, _, _ in self.parts)

    @cached_property
    def mean(self) -> Array:
        """The point forecast."""
        centers = self._stack(0.0)
        if self._curved and (cut := len(centers) // 10):
            centers.sort(axis=0)
            centers[:cut], centers[-cut:] = centers[cut], centers[-cut - 1]
        return centers[0] + (centers - centers[0]).mean(axis=0)

    @cached_property
    def std(self) -> Array:
        """The root mean square error about the point forecast, by quadrature.

        The variance of a Student-t law on the log scale is infinite, so with curved
        scales errors are cut off at three times the upper half of the 95% interval.
        """
        if not self._curved:
            deviations = np.vstack([scale.std * s for scale, _, s in self.parts])
            return np.sqrt(
                (deviations**2 + (self._stack(0.0) - self.mean) ** 2).mean(0)
            )
        top = 3 * np.abs(self.quantiles(np.array([0.975])) - self.mean)
        errors = [np.minimum(self._stack(z) - self.mean, top) for z in _NODES]
        return np.sqrt(_WEIGHTS @ np.square(errors).mean(axis=1))

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        each = (self._stack(z) for z in special.ndtri(levels))
        counts = np.array([len(m) for _, m, _ in self.parts], dtype=np.intc)
        if counts.sum() == 1:
            return np.array([values[0] for values in each])
        scales = [(c.power, c.unit, c.center, c.std) for c, _, _ in self.parts]
        means = np.vstack([m for _, m, _ in self.parts]).T.copy()
        deviations = np.vstack([s for _, _, s in self.parts]).T.copy()
        law = np.array(scales, dtype=float), counts, means, deviations
        pairs = zip(each, levels, strict=True)
        return np.array([solve(*law, parts.T.copy(), level) for parts, level in pairs])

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
