"""How often chains propose each entry of each event, by differences and scale.

A step can stand in for a difference, and a pulse for a curved scale, so each
``(d, D, scale)`` has shares of its own.
"""

import numpy as np
from scipy import special

from sklarma._utils.types import Array

from .density import Density
from .events import WIDTHS
from .search import Mode
from .target import Target
from .vector import DIFF, SCALE, SCORE, SEASONAL_DIFF

_ENTRIES = len(WIDTHS) + 1
# No entry is proposed less often than this.
_FLOOR = np.array([0.01, 0.01, 0.003, 0.0005])
# Cases this far below the best in log evidence borrow its shares.
_REACH = 8.0
# The first shares count as this many draws.
_FIRST_WEIGHT = 30


def first_shares(
    target: Target, density: Density, modes: list[Mode], evidence: Array
) -> Array:
    """Return each event's law given the others, at the best mode of each case.

    ``evidence`` is by mode and scale, the result by ``(d, D, scale, event, entry)``.
    """
    count, first = len(target.events), target.offsets[4]
    shares = np.empty((3, 2, len(target.scales), count, _ENTRIES))
    cases: dict[tuple[int, int, int], Array] = {}
    for place in np.argsort(-evidence, axis=None)[: 200 * bool(count)]:
        k, scale = divmod(int(place), evidence.shape[1])
        if cases and not evidence[k, scale] > evidence.max() - _REACH:
            break
        point = modes[k].point
        cases.setdefault((int(point[DIFF]), int(point[SEASONAL_DIFF]), scale), point)
    for rank, (case, point) in enumerate(cases.items()):
        trials = np.tile(point, (count, _ENTRIES, 1))
        trials[..., SCALE] = case[2]
        trials[range(count), :, range(first, first + count)] = range(_ENTRIES)
        density.evaluate(trials.reshape(-1, target.width))
        scores = np.maximum(trials[..., SCORE], -1e300)
        shares[case if rank else ...] = special.softmax(scores, axis=1) + _FLOOR
    return shares


def learned_shares(target: Target, first: Array, draws: Array) -> Array:
    """Return the shares among ``draws``, drawn a little toward the ``first``."""
    case = draws[:, [DIFF, SEASONAL_DIFF, SCALE]].astype(int).T[:, :, None]
    entries = draws[:, target.offsets[4] :].astype(int)
    places = (*case, np.arange(entries.shape[1]), entries)
    cells = np.ravel_multi_index(places, first.shape).ravel() if first.size else entries
    counts = np.bincount(cells.ravel(), minlength=first.size).reshape(first.shape)
    counts = counts + _FIRST_WEIGHT * first
    return counts / counts.sum(axis=-1, keepdims=True) + _FLOOR
