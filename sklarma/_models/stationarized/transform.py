"""What is done to each row by itself: the Box-Cox scale, and fixed Fourier terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._forecast.boxcox import Scale
from sklarma._forecast.scale_mixture import TRIM, Part, ScaleMixture
from sklarma._statespace.seasons import Seasons
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("stationarized.Transform")
class Transform(NamedTuple):
    """The map ``z = box_cox(y) - fourier.terms @ coef``, along a last axis of series.

    ``scales`` has one entry for each series, or none if the power is 1.
    """

    scales: tuple[Scale, ...]
    fourier: Seasons
    coef: Array

    @classmethod
    def of_power(cls, y: Array, power: float) -> Transform:
        """Return the map without Fourier terms."""
        scales = () if power == 1 else tuple(Scale.of(v, power) for v in y.T)
        return cls(scales, Seasons(), np.empty((0, y.shape[1])))

    @property
    def power(self) -> float:
        """The Box-Cox power."""
        return self.scales[0].power if self.scales else 1.0

    def _terms(self, start: int, count: int) -> Array:
        return self.fourier.terms(start, count) @ self.coef

    def forward(self, y: Array, start: int) -> Array:
        """Transform the rows from position ``start``."""
        if self.scales:
            pairs = zip(self.scales, y.T, strict=True)
            y = np.column_stack([s.reported().undo(s.finite(v)) for s, v in pairs])
        return y - self._terms(start, len(y))

    def inverse(self, z: Array, start: int) -> Array:
        """Return ``(..., steps, m)`` to the units of ``y``."""
        z = z + self._terms(start, z.shape[-2])
        for j, scale in enumerate(self.scales):
            z[..., j] = scale.inverse(scale.reported().apply(z[..., j]))
        return z

    def log_slope(self, y: Array) -> Array:
        """Return the log Jacobian of each value: 0 if missing, -inf if out of reach."""
        logs = np.zeros(y.shape)
        for j, scale in enumerate(self.scales):
            logs[:, j] = np.log(scale.slope(y[:, j]) * scale.reported().scale)
        if self.power == 0:
            logs[y <= 0] = -np.inf
        return np.where(np.isnan(y), 0, logs)

    def moments(self, mean: Array, std: Array, start: int) -> tuple[Array, Array]:
        """Return the trimmed mean and deviation of ``y``, taking ``z`` for normal."""
        mean, std = mean + self._terms(start, len(mean)), std.copy()
        for j, scale in enumerate(self.scales):
            unit = scale.reported()
            rows = unit.apply(mean[None, :, j]), std[None, :, j] / unit.scale
            law = ScaleMixture((Part(scale, *rows, np.ones((1, len(mean)))),))
            mean[:, j], std[:, j] = law.mean, law.std
        return mean, std

    def trimmed(self, paths: Array) -> Array:
        """Cut the upper tail of paths of ``y`` by the rule of `TRIM`."""
        if not self.scales:
            return paths
        units = np.array([scale.unit for scale in self.scales])
        return np.minimum(paths, TRIM * np.maximum(np.quantile(paths, 0.9, 0), units))
