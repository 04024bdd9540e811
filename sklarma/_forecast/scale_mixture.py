"""The forecast of models that are normal on several Box-Cox scales."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sklarma._numerics.densities import log_density
from sklarma._numerics.sequences import golden_sequence
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .boxcox import Scale
from .quantiles import solve
from .support import Support

#: In the mean and the deviation, no value counts as more than this many times the 90%
#: quantile, since both are infinite for a Student-t law on the log scale.
TRIM = 5.0
# A bound this many deviations away changes no moment.
_FAR = 7.0
# The trapezoid rule with this step gives nine digits of a smooth function of a
# normal variable, but for what lies beyond five deviations.
_STEP, _N_NODES = 0.9, 12
# Values at nodes that are held at once.
_CHUNK = 20_000
# Moments of counts are sums if all but a negligible tail lies on this many.
_MAX_SUMMED, _NEGLIGIBLE = 40, 1e-9


@stored_as("sarima.Part")
class Part(NamedTuple):
    """Normal laws on one scale; each array is ``(laws, steps)``."""

    scale: Scale
    means: Array
    stds: Array
    weights: Array


@lru_cache(maxsize=256)
def _nodes(count: int) -> tuple[Array, Array]:
    """Return normal nodes and weights, ``(nodes, count, 1)``.

    Each law has its own offset, so that the errors at a bound or a rounding cancel.
    """
    offsets = golden_sequence(count) - _N_NODES / 2
    z = _STEP * (np.arange(_N_NODES)[:, None, None] + offsets[:, None])
    weights = np.exp(-0.5 * z * z)
    return z, weights / weights.sum(axis=0)


@stored_as("sarima.Forecast")
@dataclass(frozen=True)
class ScaleMixture:
    """A mixture of ``parts``, whose weights sum to 1, as seen through ``support``."""

    parts: tuple[Part, ...]
    support: Support = field(default_factory=Support)

    def _plain(self, part: Part) -> bool:
        """Tell whether a part is normal in the units of ``y``."""
        if part.scale.power != 1 or self.support.whole:
            return False
        reach = _FAR * part.stds
        ends = np.array([(part.means - reach).min(), (part.means + reach).max()])
        return not self.support.excludes(part.scale.inverse(ends)).any()

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        first = self.parts[0]
        cap: Array | float = np.inf
        # Moments about a value near the mean keep their digits.
        pivot = self.support.observe(first.scale.inverse(first.means[0]))
        if curved := [p.scale for p in self.parts if p.scale.power < 1]:
            pivot, origin = self._latent(0.9), curved[0].origin
            cap = origin + TRIM * np.maximum(pivot - origin, curved[0].unit)
            cap = cap if curved[0].ceiling == np.inf else np.inf
        if self.support.whole:
            top = self.support.observe(np.minimum(cap, self._latent(1 - _NEGLIGIBLE)))
            if top.max() - self.support.low <= _MAX_SUMMED:
                return self._count_moments(top)
        shift = square = np.zeros(len(pivot))
        for part in self.parts:
            scale, means, stds, weights = part
            if self._plain(part):
                errors = scale.inverse(means) - pivot
                shift = shift + (weights * errors).sum(axis=0)
                square = square + (weights * (errors**2 + (scale.std * stds) ** 2)).sum(
                    0
                )
                continue
            nodes, shares = _nodes(len(means))
            size = max(_CHUNK // means.size, 1)
            for k in range(0, _N_NODES, size):
                values = scale.inverse(means + nodes[k : k + size] * stds)
                errors = self.support.observe(np.minimum(values, cap)) - pivot
                weighted = shares[k : k + size] * weights * errors
                shift = shift + weighted.sum(axis=(0, 1))
                square = square + np.einsum("ijk,ijk->k", weighted, errors)
        mean = self.support.clip(pivot + shift)
        return mean, np.sqrt(np.maximum(square - shift**2, 0))

    def _count_moments(self, top: Array) -> tuple[Array, Array]:
        """Sum the chances of exceeding each count, as quadrature is rough on steps."""
        first, second = np.zeros((2, len(top)))
        for k in range(int(top.max() - self.support.low)):
            edge = np.array(self.support.low + k + 0.5)
            above = (edge < top) * sum(
                (weights * special.ndtr((means - scale.forward(edge)) / stds)).sum(0)
                for scale, means, stds, weights in self.parts
            )
            first, second = first + above, second + (2 * k + 1) * above
        return self.support.low + first, np.sqrt(np.maximum(second - first**2, 0))

    @property
    def mean(self) -> Array:
        """The mean, trimmed by `TRIM`."""
        return self._moments[0]

    @property
    def std(self) -> Array:
        """The standard deviation, trimmed by `TRIM`."""
        return self._moments[1]

    @cached_property
    def _by_step(self) -> tuple[Array, Array, Array, Array, Array]:
        scales, *arrays = zip(*self.parts, strict=True)
        maps = [(s.power, s.unit, s.center, s.std, s.origin, s.ceiling) for s in scales]
        counts = np.array([len(part.means) for part in self.parts], dtype=np.intc)
        means, stds, weights = (np.vstack(a).T.copy() for a in arrays)
        return np.array(maps, dtype=float), counts, means, stds, weights

    def _latent(self, level: float) -> Array:
        z = special.ndtri(level)
        own = np.vstack([p.scale.inverse(p.means + z * p.stds) for p in self.parts])
        return own[0] if len(own) == 1 else solve(*self._by_step, own.T.copy(), level)

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        return self.support.observe(np.array([self._latent(k) for k in levels]))

    def log_density(self, y: Array) -> Array:
        """Return the log density of one value at every step.

        At a bound, and for a whole number, it is the log probability.
        """
        low, high = self.support.cell(y)
        atoms, logs = low < high, []
        for scale, means, stds, weights in self.parts:
            own = log_density((scale.forward(y) - means) / stds)
            own += np.log(scale.slope(y) / stds)
            if atoms.any():
                ends = ((scale.forward(v) - means) / stds for v in (low, high))
                own = np.where(atoms, _log_mass(*ends), own)
            with np.errstate(divide="ignore"):
                logs.append(own + np.log(weights))
        with np.errstate(invalid="ignore"):
            total = np.logaddexp.reduce(np.vstack(logs), axis=0)
        return np.where(self.support.excludes(y), -np.inf, total)


def _log_mass(low: Array, high: Array) -> Array:
    """Return the log normal probability of each range, precise in both tails."""
    upper = low > 0
    inner = special.log_ndtr(np.where(upper, -low, high))
    outer = special.log_ndtr(np.where(upper, -high, low))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            inner > outer, inner + np.log(-np.expm1(outer - inner)), -np.inf
        )
