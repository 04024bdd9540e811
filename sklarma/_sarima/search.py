"""Fit the promising orders, best first, so that the chains can jump between them.

Births and deaths alone leave a chain stuck in a long AR, or at the wrong difference.
The search only shapes proposals: an order that it misses is still sampled correctly.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, product
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .density import Density
from .laplace import ModeFinder
from .target import Target
from .vector import DIFF, HEADER, SCALE, SCORE, SEASONAL_DIFF

# Orders this far below the best in log evidence are not explored further.
_REACH = 5.0
# From this many rows on, peaks are too narrow for the chains to find by themselves, so
# the search has more starts and more climbs.
_LONG_SERIES, _SHORT_CLIMBS, _LONG_CLIMBS = 150, 60, 80
# Modes this close, in each coordinate and in log evidence, make the same proposal.
_SAME_POINT, _SAME_HEIGHT = 0.1, 1.0
# A first partial autocorrelation above this may stand for a difference, or undo one.
_LIKE_UNIT_ROOT = 0.4

#: ``(p, q, P, Q, d, D)``, as in a point.
Key = tuple[int, ...]
#: A model to start from: its differences, and the coordinates of its four blocks.
Start = tuple[int, int, tuple[list[float], ...]]


class Mode(NamedTuple):
    """A peak of one order's posterior, with the Cholesky factor of its precision."""

    evidence: float
    point: Array
    factor: Array


def find_modes(
    target: Target, mapper: Mapper, threads: int, budget: int | None = None
) -> list[Mode]:
    """Return the peaks found, best first, after trying about ``budget`` orders."""
    finders: SimpleQueue[ModeFinder] = SimpleQueue()
    for _ in range(threads):
        finders.put(ModeFinder(Density(target)))

    def maximise(point: Array) -> Mode:
        finder = finders.get()
        try:
            evidence, factor = finder.maximise(point)
        finally:
            finders.put(finder)
        return Mode(evidence, point, factor)

    search = _Search(target, lambda points: mapper(maximise, points))
    search.run(budget or (_LONG_CLIMBS if search.long else _SHORT_CLIMBS))
    modes = [mode for rivals in search.found.values() for mode in rivals]
    return sorted(modes, key=lambda mode: -mode.evidence)


class _Search:
    """Best-first search, varying the short or the seasonal part of a model in turn."""

    def __init__(self, target: Target, maximise: Callable[..., Iterator[Mode]]) -> None:
        self.target, self.maximise, self.offsets = target, maximise, target.offsets
        self.long = target.dof >= _LONG_SERIES
        self.scale = _pilot_scale(target)
        self.found: dict[Key, list[Mode]] = {}
        self.tries: Counter[Key] = Counter()
        self.frontier: list[tuple[float, int, Key, Mode]] = []
        self.tickets = count()

    def run(self, budget: int) -> None:
        """Explore until nothing within reach is left, or the budget is spent."""
        self.explore(_seeds(self.target, self.long), 2)
        parts = (0, 2) if self.target.period > 1 else (0,)
        best = -np.inf
        leaders: dict[Key, tuple[float, Key]] = {}
        while self.frontier and self.tries.total() < budget:
            _, _, key, mode = heapq.heappop(self.frontier)
            best = max(best, mode.evidence)
            if mode.evidence < best - _REACH:
                break
            own = (mode.evidence, key)
            leaders[key[4:]] = max(leaders.get(key[4:], own), own)
            evidence, leader = leaders[key[4:]]
            for k in parts:
                # One part is varied only beside the best of the other.
                if key[2 - k : 4 - k] == leader[2 - k : 4 - k]:
                    wide = k == 0 and mode.evidence == evidence
                    starts = _neighbours(mode.point, self.offsets, k, wide)
                    self.explore(starts, 2 if self.long else 1)

    def explore(self, starts: Iterator[Start], repeats: int) -> None:
        """Climb from each start whose order has had fewer tries than ``repeats``."""
        keys, points = [], []
        for d, seasonal_d, blocks in starts:
            key = (*map(len, blocks), d, seasonal_d)
            # Without both AR and MA terms there is seldom a second peak.
            most = repeats if (key[0] and key[1]) or (key[2] and key[3]) else 1
            if self.tries.get(key, 0) < most and _allowed(self.target, key):
                self.tries[key] += 1
                keys.append(key)
                points.append(_point(key, blocks, self.scale, self.target))
        for key, mode in zip(keys, self.maximise(points), strict=True):
            rivals = self.found.setdefault(key, [])
            if mode.evidence > -np.inf and not any(_same(mode, r) for r in rivals):
                rivals.append(mode)
                entry = (-mode.evidence, next(self.tickets), key, mode)
                heapq.heappush(self.frontier, entry)


def _allowed(target: Target, key: Key) -> bool:
    try:
        return min(key) >= 0 and target.model_prior[key[4:] + key[:4]] > -np.inf
    except IndexError:
        return False


def _point(
    key: Key, blocks: tuple[list[float], ...], scale: int, target: Target
) -> Array:
    point, at = [*key, scale, 0.0], target.offsets
    for block, start, stop in zip(blocks, at, at[1:], strict=False):
        point += block + [0.0] * (stop - start - len(block))
    return np.array(point + target.events.start.tolist(), dtype=float)


def _same(mode: Mode, other: Mode) -> bool:
    distance = np.abs(mode.point[HEADER:] - other.point[HEADER:]).max(initial=0)
    return bool(
        distance < _SAME_POINT and mode.evidence < other.evidence + _SAME_HEIGHT
    )


def _pairs(target: Target) -> list[tuple[int, int]]:
    return [
        (d, D)
        for d, D in product(range(3), range(2))
        if _allowed(target, (0,) * 4 + (d, D))
    ]


def _pilot_scale(target: Target) -> int:
    """Return the scale on which a few plain models fit best."""
    if len(target.scales) == 1:
        return 0
    points = []
    for d, D in _pairs(target):
        plain: list[tuple[list[float], ...]] = [
            ([], [], [], []),
            ([], [0.4], [], [0.4] * D),
            ([0.5], [], [], []),
        ]
        for blocks in plain:
            if _allowed(target, key := (*map(len, blocks), d, D)):
                points += [
                    _point(key, blocks, k, target) for k in range(len(target.scales))
                ]
    scored = np.array(points)
    Density(target).evaluate(scored)
    return int(scored[np.argmax(scored[:, SCORE]), SCALE])


def _seeds(target: Target, long: bool) -> Iterator[Start]:
    for d, D in _pairs(target):
        yield d, D, ([], [], [], [])
        seasonal: list[tuple[list[float], list[float]]] = [([], [0.4] * D)]
        if target.period > 1 and not D and d < 2:
            seasonal.append(([0.7], [0.5]))
        for tail in seasonal:
            yield d, D, ([0.4], [], *tail) if d == 0 else ([], [0.2], *tail)
            if d + D < 2 and not tail[0]:
                yield d, D, ([0.7], [0.5 if d else 0.1], *tail)
                if long:
                    yield d, D, ([0.0] * 2, [0.0] * 2, *tail)
                    yield d, D, ([0.0] * min(target.limits[0], 3), [], *tail)
                    yield d, D, ([], [0.0] * min(target.limits[1], 3), *tail)
                    yield from ((d, D, (*part, *tail)) for part in _long_parts(target))


def _long_parts(target: Target) -> Iterator[tuple[list[float], list[float]]]:
    """Yield long AR and MA parts: a distant lag lies beyond orders that add nothing."""
    for block, limit in enumerate(target.limits[:2]):
        for order in sorted({min(k, limit) for k in (7, 10, 14, 20, 28) if limit > 5}):
            yield ([], [0.0] * order) if block else ([0.0] * order, [])


def _neighbours(
    point: Array, offsets: list[int], k: int, wide: bool
) -> Iterator[Start]:
    """Vary the part that starts at block ``k``; ``wide`` adds pure AR and MA models."""
    values = point.tolist()
    d, D = int(values[DIFF]), int(values[SEASONAL_DIFF])
    blocks = [values[at : at + int(values[i])] for i, at in enumerate(offsets[:4])]
    ar, ma = blocks[k : k + 2]
    # (change of the difference, AR block, MA block)
    changes = [(0, ar[:-1], ma), (0, ar, ma[:-1]), (0, [*ar, 0.0], ma)]
    changes.append((0, ar, [*ma, 0.0]))
    if k == 0 or not (ar or ma):
        changes.append((0, _with_root(ar), _with_root(ma, 0.6)))
    if ar and ma:
        changes.append((0, ar[:-1], ma[:-1]))
    if ar:
        changes.append((0, ar[:-1], [*ma, 0.0]))
        if ar[0] > _LIKE_UNIT_ROOT:
            changes.append((1, [-x for x in ar[1:]], ma))
    if ma:
        changes.append((0, [*ar, 0.0], ma[:-1]))
        if ma[0] > _LIKE_UNIT_ROOT:
            changes.append((-1, ar, [-x for x in ma[1:]]))
    changes += [(-1, _with_root(ar), ma), (1, ar, _with_root(ma))]
    if wide and d < 2:
        changes += [(0, (ar + [0.0] * 3)[:order], []) for order in (2, 3)]
        changes += [(0, [], (ma + [0.0] * 3)[:3])] * d
    for step, *pair in changes:
        changed = (*blocks[:k], *pair, *blocks[k + 2 :])
        yield d + step * (k == 0), D + step * (k == 2), changed


def _with_root(block: list[float], x: float = 0.75) -> list[float]:
    """Multiply a block, roughly, by a root near 1."""
    return [x, *(-value for value in block)]


def scale_evidence(target: Target, modes: list[Mode]) -> Array:
    """Estimate the log evidence of each mode on each scale, without climbing again."""
    n_scales = len(target.scales)
    points = np.repeat([mode.point for mode in modes], n_scales, axis=0)
    volumes = np.array([mode.evidence - mode.point[SCORE] for mode in modes])
    if n_scales > 1:
        points[:, SCALE] = np.tile(range(n_scales), len(modes))
        Density(target).evaluate(points)
    return points[:, SCORE].reshape(-1, n_scales) + volumes[:, None]
