"""The mixtures that chains jump to: from the modes, and from earlier draws.

The short and the seasonal part of a model are nearly independent, so each also has a
mixture of its own. Together they reach pairs of parts that the search never fitted.
"""

import numpy as np

from sklarma._utils.types import Array

from .density import Density
from .mixture import Mixture
from .search import Mode
from .target import Target
from .vector import DIFF, SEASONAL_DIFF

# Proposals are a little wider than the fit, and shared a little more evenly.
_WIDENING, _FLATTENING = 1.05, 0.8
# An order is learned if it has this share of the draws.
_MIN_SHARE = 0.01

#: Mixtures, and how often to use each.
Jumps = tuple[list[Mixture], list[float]]


def _parts(target: Target) -> dict[tuple[int, int], float]:
    if target.period == 1:
        return {(0, 4): 1.0}
    return {(0, 4): 0.35, (0, 2): 0.4, (2, 4): 0.25}


def _padded(factors: list[Array]) -> Array:
    width = max(1, *map(len, factors))
    padded = np.zeros((len(factors), width, width))
    for room, factor in zip(padded, factors, strict=True):
        room[: len(factor), : len(factor)] = factor
    return padded / _WIDENING


def from_modes(
    target: Target, density: Density, modes: list[Mode], evidence: Array
) -> Jumps:
    """Propose each mode by its log evidence."""
    points = np.array([mode.point for mode in modes])
    factors = _padded([mode.factor for mode in modes])
    weights = np.exp(_FLATTENING * (evidence - evidence.max()))
    parts = _parts(target)
    mixtures = [Mixture(density, *part, points, factors, weights) for part in parts]
    return mixtures, list(parts.values())


def from_draws(target: Target, density: Density, draws: Array) -> Jumps:
    """Propose each order that was visited, with the mean and covariance of its draws.

    This covers ridges, which the curvature at a mode misses, and orders that the
    search passed over.
    """
    parts = _parts(target)
    mixtures = [_learn(target, density, draws, *part) for part in parts]
    return mixtures, list(parts.values())


def _learn(
    target: Target, density: Density, draws: Array, low: int, high: int
) -> Mixture:
    entries = [*range(low, high), *[DIFF] * (low == 0), *[SEASONAL_DIFF] * (high == 4)]
    keys = draws[:, entries] @ 129.0 ** np.arange(len(entries))
    draws = draws[np.argsort(keys, kind="stable")]
    counts = np.unique(keys, return_counts=True)[1]
    kept = counts >= min(_MIN_SHARE * len(draws), counts.max())
    points = np.zeros((np.count_nonzero(kept), draws.shape[1]))
    offsets, factors = target.offsets, []
    for point, stop, count in zip(
        points, counts.cumsum()[kept], counts[kept], strict=True
    ):
        own = draws[stop - count : stop]
        point[entries] = own[0, entries]
        places = [
            offsets[k] + i for k in range(low, high) for i in range(int(point[k]))
        ]
        x = own[:, places]
        point[places] = middle = x.sum(axis=0) / count
        x -= middle
        # The floor stands in for the variance that a stuck chain did not show.
        cov = x.T @ x / count + 0.05 / (target.dof + 4) * np.eye(len(places))
        factors.append(np.linalg.cholesky(np.linalg.inv(cov)))
    weights = counts[kept] ** _FLATTENING
    return Mixture(density, low, high, points, _padded(factors), weights)
