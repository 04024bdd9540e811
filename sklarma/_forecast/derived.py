"""Laws that are made of others; all have the shape ``(rows, series)``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .link import Link
from .predictor import Distribution

# The trapezoid rule in normal scores. It stops short, since the exponential of a heavy
# tail has no mean.
_SCORES = np.linspace(-4, 4, 65)


@stored_as("InSample")
@dataclass(frozen=True)
class InSample:
    """One-step predictions of rows seen, taken for normal on the model's scale."""

    mean: Array
    std: Array
    link: Link
    correlation: Array

    @property
    def cov(self) -> Array:
        """The covariances of the series, with the correlations of the noise."""
        return self.std[:, :, None] * self.correlation * self.std[:, None]

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every row for each level, along a first axis."""
        std = self.std * self.link.slope(self.mean)
        return self.link.shift(self.mean, special.ndtri(levels)[:, None, None] * std)


@stored_as("Selection")
@dataclass(frozen=True)
class Selection:
    """Some ``rows`` of laws laid end to end, each of ``m`` series."""

    parts: tuple[Any, ...]
    rows: Array
    m: int

    def _join(self, read: Callable[[Any], Array], *shape: int) -> Array:
        parts = [read(part).reshape(-1, *shape) for part in self.parts]
        return np.concatenate(parts)[self.rows]

    @property
    def mean(self) -> Array:
        """The mean."""
        return self._join(lambda part: part.mean, self.m)

    @property
    def std(self) -> Array:
        """The standard deviation."""
        return self._join(lambda part: part.std, self.m)

    @property
    def cov(self) -> Array:
        """The covariances of the series."""
        return self._join(lambda part: part.cov, self.m, self.m)

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every row for each level, along a first axis."""
        shape = len(levels), -1, self.m
        parts = [part.quantiles(levels).reshape(shape) for part in self.parts]
        return np.concatenate(parts, axis=1)[:, self.rows]


@stored_as("Transformed")
@dataclass(frozen=True)
class Transformed:
    """A law taken through the ``inverse_transform`` of a monotone transformer."""

    law: Distribution
    transformer: Any

    def _undone(self, levels: Array) -> Array:
        inner = self.law.quantiles(levels)
        outer = self.transformer.inverse_transform(inner.reshape(-1, inner.shape[-1]))
        return np.asarray(outer, dtype=float).reshape(inner.shape)

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        weights = np.exp(-(_SCORES**2) / 2)
        return self._undone(special.ndtr(_SCORES)), weights / weights.sum()

    @property
    def mean(self) -> Array:
        """The mean, without tails beyond a chance of 3e-5."""
        values, weights = self._nodes
        return np.tensordot(weights, values, 1)

    @property
    def std(self) -> Array:
        """The standard deviation, without those tails."""
        values, weights = self._nodes
        return np.sqrt(np.tensordot(weights, (values - self.mean) ** 2, 1))

    @property
    def cov(self) -> Array:
        """The covariances, with the correlations before the transformation."""
        ratio = self.std / self.law.std
        return ratio[:, :, None] * self.law.cov * ratio[:, None]  # type: ignore[attr-defined]

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every row for each level, along a first axis."""
        lower, upper = self._undone(np.array([0.4, 0.6]))
        if (upper >= lower).all():
            return self._undone(levels)
        return np.where(upper >= lower, self._undone(levels), self._undone(1 - levels))
