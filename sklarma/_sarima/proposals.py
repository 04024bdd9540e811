"""The mixtures that chains jump to: from the modes, and from earlier draws.

The short and the seasonal part of a model are nearly independent, so each also has a
mixture of its own. Together they reach pairs of parts that the search never fitted.
"""

import numpy as np

from sklarma._mcmc.adaptation import precision_factor
from sklarma._utils.types import Array

from .density import Density
from .mixture import Mixture
from .search import Mode
from .target import Target
from .vector import DIFF, SCALE, SEASONAL_DIFF

# Proposals are a little wider than the fit, and shared a little more evenly.
_WIDENING, _FLATTENING = 1.05, 0.8
# An order is learned if it has this share of the draws.
_MIN_SHARE = 0.02
# The least variance that is learned, as a share of a lone coefficient's.
_RIDGE = 0.05

#: Mixtures, and how often to use each.
Jumps = tuple[list[Mixture], list[float]]


def _parts(target: Target) -> dict[tuple[int, int], float]:
    if target.period == 1:
        return {(0, 4): 1.0}
    return {(0, 4): 0.35, (0, 2): 0.4, (2, 4): 0.25}


def from_modes(
    target: Target, density: Density, modes: list[Mode], evidence: Array
) -> Jumps:
    """Propose each mode by its log evidence."""
    points = np.array([mode.point for mode in modes])
    factors = [mode.factor / _WIDENING for mode in modes]
    weights = np.exp(_FLATTENING * (evidence - evidence.max()))
    parts, mixtures = _parts(target), []
    for low, high in parts:
        # A part takes its diagonal block of each factor.
        ends = (points[:, :end].sum(axis=1).astype(int).tolist() for end in (low, high))
        own = [factor[i:j, i:j] for factor, i, j in zip(factors, *ends, strict=True)]
        mixtures.append(Mixture(density, low, high, points, own, weights))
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
    digits = np.zeros(SCALE)
    digits[entries] = 129.0 ** np.arange(len(entries))
    keys = draws[:, :SCALE] @ digits
    seen, counts = np.unique(keys, return_counts=True)
    kept = counts >= min(_MIN_SHARE * len(draws), counts.max())
    points = np.zeros((np.count_nonzero(kept), draws.shape[1]))
    offsets, factors, ridge = target.offsets, [], _RIDGE / (target.dof + 4)
    for point, key in zip(points, seen[kept], strict=True):
        own = draws[keys == key]
        first = own[0].tolist()
        places = [
            offsets[k] + i for k in range(low, high) for i in range(int(first[k]))
        ]
        x = own.take(places, axis=1)
        middle = np.ones(len(x)) @ x / len(x)
        point[entries + places] = [first[k] for k in entries] + middle.tolist()
        factors.append(precision_factor(x - middle, ridge) / _WIDENING)
    return Mixture(density, low, high, points, factors, counts[kept] ** _FLATTENING)
