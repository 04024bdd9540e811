"""Mixtures of normal or Student-t laws, as forecast distributions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sklarma._numerics.densities import log_density
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


def solve_quantiles(
    law: Callable[[Array], tuple[Array, Array]], level: float, parts: Array
) -> Array:
    """Find a mixture's quantile, given ``law(x) = (cdf, pdf)`` and those of its parts.

    Newton's method on the normal score of the cdf, which is close to linear, kept
    inside the bracket that the parts give.
    """
    low, high = parts.min(axis=0), parts.max(axis=0)
    x = np.sort(parts, axis=0)[len(parts) // 2]
    target = special.ndtri(level)
    with np.errstate(all="ignore"):
        for _ in range(100):
            cdf, pdf = law(x)
            score = special.ndtri(cdf)
            low, high = np.where(cdf < level, x, low), np.where(cdf < level, high, x)
            newton = x - (score - target) * np.exp(log_density(score)) / pdf
            inside = (newton >= low) & (newton <= high)
            # The error after this step is about the square of the one before it.
            done = inside & (np.abs(score - target) < 1e-5)
            done |= high - low <= 1e-14 * np.abs(x)
            x = np.where(inside, newton, 0.5 * (low + high))
            if done.all():
                break
    return x


@stored_as("Mixture")
@dataclass(frozen=True)
class Mixture:
    """A mixture of normal laws, or of Student-t laws with ``df`` above 2.

    ``loc`` and ``scale`` are ``(parts, steps)`` or ``(parts, steps, m)``, and ``df``
    broadcasts against them. ``weights`` sum to 1 over the parts, may differ by step,
    and are equal if None. For several series, ``cov`` is the covariance of the whole
    mixture, ``(steps, m, m)``.
    """

    loc: Array
    scale: Array
    weights: Array | None = None
    df: Any = None
    cov: Array | None = None

    def _average(self, values: Array) -> Array:
        if self.weights is None:
            return values.mean(axis=0)
        if self.weights.ndim > 1:
            return (self.weights * values).sum(axis=0)
        return np.tensordot(self.weights, values, 1)

    @cached_property
    def mean(self) -> Array:
        """The mean."""
        return self.loc[0] + self._average(self.loc - self.loc[0])

    @cached_property
    def std(self) -> Array:
        """The standard deviation."""
        inflation = 1.0 if self.df is None else self.df / (self.df - 2)
        within = self.scale**2 * inflation
        return np.sqrt(self._average(within + (self.loc - self.mean) ** 2))

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        loc, df = self.loc - self.mean, self.df

        def law(x: Array) -> tuple[Array, Array]:
            z = (x - loc) / self.scale
            cdf = special.ndtr(z) if df is None else special.stdtr(df, z)
            pdf = np.exp(log_density(z, df)) / self.scale
            return self._average(cdf), self._average(pdf)

        found = []
        for level in levels:
            z = special.ndtri(level) if df is None else special.stdtrit(df, level)
            parts = loc + z * self.scale
            found.append(
                parts[0] if len(parts) == 1 else solve_quantiles(law, level, parts)
            )
        return self.mean + np.array(found)
