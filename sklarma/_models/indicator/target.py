"""A series brought to unit size, and the models that it can support."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

# Observations that must be left for the noise, after one for each coefficient.
_SPARE = 4


class Prior(NamedTuple):
    """The noise variance's scaled inverse chi-square, and the regression's scale.

    The default is Jeffreys' prior, with a floor for series that are fitted exactly.
    """

    df: float = 0.0
    squares: float = 1e-14
    slope_std: float = 3.0


@dataclass(frozen=True)
class Space:
    """The orders to compare, and the prior probability of an indicator."""

    orders: tuple[tuple[int, int], ...]
    indicator: float

    @property
    def largest(self) -> tuple[int, int]:
        """The largest ``p`` and the largest ``q``."""
        return max(p for p, _ in self.orders), max(q for _, q in self.orders)


@stored_as("indicator.Units")
@dataclass(frozen=True)
class Units:
    """What least squares took out of the series, and how to put it back.

    The design is the constant, if any, and the regressors, rotated to be orthogonal
    and of unit size over the observed rows.
    """

    constant: bool
    level: float
    columns: Scaling
    rotation: Array
    slopes: Array
    scale: float

    @classmethod
    def of(cls, y: Array, X: Array, *, constant: bool) -> Units:
        """Regress the observed rows of ``y`` on ``X``."""
        seen = ~np.isnan(y)
        y, X = y[seen], X[seen]
        level = float(y.mean()) if constant else 0.0
        columns = Scaling.of(X, center=constant)
        basis, triangle = np.linalg.qr(columns.apply(X) / np.sqrt(len(y)))
        slopes = basis.T @ (y - level) / np.sqrt(len(y))
        rest = y - level - basis @ slopes * np.sqrt(len(y))
        shrinkage = 1 - (X.shape[1] + constant) / len(y)
        scale = float(Scaling.of(rest, center=False).scale / np.sqrt(shrinkage))
        return cls(constant, level, columns, np.linalg.inv(triangle), slopes, scale)

    def design(self, X: Array) -> tuple[Array, Array]:
        """Return the design for these rows, and the least-squares fit of each."""
        # Not a matrix product, whose rounding would depend on the number of rows.
        rotated = np.einsum("tj,jk->tk", self.columns.apply(X), self.rotation)
        baseline = self.level + np.einsum("tk,k->t", rotated, self.slopes)
        ones = np.ones((len(X), int(self.constant)))
        return np.ascontiguousarray(np.hstack([ones, rotated])), baseline

    def coefficients(self, slopes: Array) -> Array:
        """Turn the design's coefficients, on the last axis, into the user's."""
        shift = self.scale * slopes
        beta = (self.slopes + shift[..., self.constant :]) @ self.rotation.T
        beta = beta / self.columns.scale
        const = self.level + shift[..., : self.constant]
        const -= (beta @ self.columns.center)[..., None]
        return np.concatenate([const, beta], axis=-1)


@dataclass(frozen=True)
class Target:
    """A standardised series and its design.

    Every model conditions on the first ``space.largest[0]`` rows, which are never
    missing, so that all explain the same observations.
    """

    y: Array
    X: Array
    space: Space
    prior: Prior = field(default_factory=Prior)

    @classmethod
    def of(cls, y: Array, design: Array, space: Space) -> Target:
        """Drop leading gaps, and carry values forward within the first rows."""
        first = int(np.argmax(~np.isnan(y)))
        y = y[first:].copy()
        for t in range(1, space.largest[0]):
            if np.isnan(y[t]):
                y[t] = y[t - 1]
        return cls(y, design[first:], space)

    @property
    def n_obs(self) -> int:
        """The number of observations that the likelihood explains."""
        return int(np.count_nonzero(~np.isnan(self.y[self.space.largest[0] :])))

    def free(self, p: int, q: int) -> Array:
        """Return where one order's coefficients lie in a point of the largest."""
        k, max_p = self.X.shape[1], self.space.largest[0]
        return np.r_[: k + p, k + max_p : k + max_p + q]


def supported(y: Array, n_columns: int, p: int, q: int) -> tuple[int, int]:
    """Lower the larger order, ``q`` in a tie, until the observations suffice."""
    seen = np.flatnonzero(~np.isnan(y))
    while p + q:
        explained = np.count_nonzero(seen >= seen[0] + p)
        if explained >= n_columns + p + q + _SPARE:
            break
        p, q = (p - 1, q) if p > q else (p, q - 1)
    return p, q
