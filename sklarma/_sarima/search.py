"""Fit the promising orders, best first, so that the chains can jump between them.

Births and deaths alone leave a chain stuck in a long AR, or at the wrong difference.
The search only shapes proposals: an order that it misses is still sampled correctly.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import count, product
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .cycles import cycle_blocks, sharp_peaks
from .density import Density
from .laplace import ModeFinder
from .target import Target
from .vector import DIFF, HEADER, SCALE, SCORE, SEASONAL_DIFF

# Orders this far below the best in log evidence are not explored further.
_REACH = 5.0
# From this many rows on, peaks are too narrow for the chains to find by themselves, so
# the search has more starts and more climbs.
_LONG_SERIES, _SHORT_CLIMBS, _LONG_CLIMBS = 150, 60, 80
# Other differences are tried again, and other scales at all, unless they are this far
# below the best. Each such search has this many climbs.
_FAR, _HOPELESS, _LATER_CLIMBS = 14.0, 40.0, 16
# A model is searched from on a scale where it stands this much better. And peaks with
# more than a few coefficients are narrow enough to move with the scale.
_RISEN, _FEW_COEFFICIENTS = 2.0, 4
# The chains find fewer new events than this by themselves.
_MIN_LEFT_OUT = 3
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
    """Return the peaks found, best first.

    A ``budget`` of orders makes it a quick search, on one scale and one set of events.
    """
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
    search.explore(_seeds(target, search.long), 2)
    search.run(budget or (_LONG_CLIMBS if search.long else _SHORT_CLIMBS))
    if search.found and not budget:
        search.try_cycles()
        search.try_scales()
        search.try_events()
    return search.modes


class _Search:
    """Best-first search, varying the short or the seasonal part of a model in turn.

    New starts are on one ``scale``, with one set of ``events``.
    """

    def __init__(self, target: Target, maximise: Callable[..., Iterator[Mode]]) -> None:
        self.target, self.maximise, self.offsets = target, maximise, target.offsets
        self.long, self.density = target.dof >= _LONG_SERIES, Density(target)
        self.found: dict[Key, list[Mode]] = {}
        self.tickets = count()
        self.restart(0, target.events.start)
        self.scale = self.first_scale()

    def restart(self, scale: int, events: Array) -> None:
        """Allow every order to be tried again."""
        self.scale, self.events = scale, events.tolist()
        self.tries: Counter[Key] = Counter()
        self.frontier: list[tuple[float, int, Key, Mode]] = []

    @property
    def modes(self) -> list[Mode]:
        """All peaks so far, best first."""
        modes = [mode for rivals in self.found.values() for mode in rivals]
        return sorted(modes, key=lambda mode: -mode.evidence)

    def fitted(self, blocks: tuple[list[float], ...]) -> tuple[list[float], ...]:
        """Cut or pad the blocks whose orders are fixed."""
        least, limits = self.target.least, self.target.limits
        return tuple(
            (block + [0.0] * low)[:low] if low == high else block
            for block, low, high in zip(blocks, least, limits, strict=True)
        )

    def point(self, key: Key, blocks: tuple[list[float], ...]) -> list[float]:
        """Lay out a start."""
        point = [*key, self.scale, 0.0]
        for block, limit in zip(blocks, self.target.limits, strict=True):
            point += block + [0.0] * (limit - len(block))
        return point + self.events

    def first_scale(self) -> int:
        """Return the scale on which a few plain models fit best."""
        if (n_scales := len(self.target.scales)) == 1:
            return 0
        points = []
        for d, D in _pairs(self.target):
            plain: list[tuple[list[float], ...]] = [
                ([], [], [], []),
                ([], [0.4], [], [0.4] * D),
                ([0.5], [], [], []),
            ]
            plain = list(map(self.fitted, plain)) if any(self.target.least) else plain
            keys = [(*map(len, blocks), d, D) for blocks in plain]
            pairs = zip(keys, plain, strict=True)
            points += [self.point(*p) for p in pairs if _allowed(self.target, p[0])]
        scored = np.repeat(np.array(points, dtype=float), n_scales, axis=0)
        scored[:, SCALE] = np.arange(len(scored)) % n_scales
        self.density.evaluate(scored)
        return int(scored[np.argmax(scored[:, SCORE]), SCALE])

    def run(self, budget: int, best: float = -np.inf) -> None:
        """Try about ``budget`` orders, from peaks within reach of the ``best``."""
        parts = (0, 2) if self.target.period > 1 else (0,)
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
                    starts = _neighbours(_start(mode.point, self.offsets), k, wide)
                    self.explore(starts, 2 if self.long else 1)

    def explore(self, starts: Iterable[Start], repeats: int) -> None:
        """Climb from each start whose order has had fewer tries than ``repeats``."""
        keys, points, fixed = [], [], any(self.target.least)
        for d, seasonal_d, blocks in starts:
            blocks = self.fitted(blocks) if fixed else blocks
            key = (*map(len, blocks), d, seasonal_d)
            # Without both AR and MA terms there is seldom a second peak.
            most = repeats if (key[0] and key[1]) or (key[2] and key[3]) else 1
            if self.tries.get(key, 0) < most and _allowed(self.target, key):
                self.tries[key] += 1
                keys.append(key)
                points.append(np.array(self.point(key, blocks), dtype=float))
        for key, mode in zip(keys, self.maximise(points), strict=True):
            if mode.evidence > -np.inf:
                rivals = self.found.setdefault(key, [])
                if not any(_same(mode, rival) for rival in rivals):
                    rivals.append(mode)
                    entry = (-mode.evidence, next(self.tickets), key, mode)
                    heapq.heappush(self.frontier, entry)

    def try_cycles(self) -> None:
        """Search on from the cycles in the series, as the best model differences it."""
        target, best = self.target, self.modes[0]
        d, D, blocks = _start(best.point, self.offsets)
        z = target.series[(0, 0) if target.gaps else (d, D)][self.scale]
        if target.gaps:
            z = np.diff(interpolate_gaps(z), d)
        peaks = sharp_peaks(z[: len(z) - d - D * target.period], target.period)
        if starts := [(d, D, (*part, *blocks[2:])) for part in cycle_blocks(peaks)]:
            self.restart(self.scale, target.events.start)
            self.explore(starts, len(starts))
            self.run(len(starts) + _LATER_CLIMBS, best.evidence)

    def try_scales(self) -> None:
        """Climb on the other scales, and search on where they favour other models."""
        modes, first = self.modes, self.scale
        evidence = scale_evidence(self.target, modes, self.density)
        gains = evidence - evidence.max(axis=0)
        gains -= np.maximum(gains[:, [first]], -_HOPELESS)
        for scale, own in enumerate(evidence.T):
            if scale == first or own.max() < evidence.max() - _HOPELESS:
                continue
            best, *others = _leaders(modes, own)
            self.restart(scale, self.target.events.start)
            if len(modes[best].factor) > _FEW_COEFFICIENTS:
                self.explore([_start(modes[best].point, self.offsets)], 1)
                self.frontier.clear()
            risen = [k for k in (best, *others) if gains[k, scale] > _RISEN]
            self.explore((_start(modes[k].point, self.offsets) for k in risen), 1)
            self.run(len(risen) + _LATER_CLIMBS, own.max())

    def try_events(self) -> None:
        """Search on where many events together pay, though none does alone."""
        start, modes = self.target.events.start, self.modes
        if np.count_nonzero(start == 0) < _MIN_LEFT_OUT:
            return
        evidence = np.array([mode.evidence for mode in modes])
        leaders = [modes[k] for k in _leaders(modes, evidence)]
        points = np.array([mode.point for mode in leaders])
        points[:, self.offsets[4] :] = np.maximum(start, 1)
        _drop_events(self.density, points, self.offsets[4])
        for mode, point in zip(leaders, points, strict=True):
            events = point[self.offsets[4] :]
            if np.count_nonzero(events) >= np.count_nonzero(start) + _MIN_LEFT_OUT:
                self.restart(int(mode.point[SCALE]), events)
                self.explore([_start(point, self.offsets)], 1)
                self.run(_LATER_CLIMBS, modes[0].evidence)


def _leaders(modes: list[Mode], evidence: Array) -> list[int]:
    """Return the place of the best mode of each pair of differences, best first."""
    found: dict[bytes, int] = {}
    ranks = np.argsort(-evidence)
    for k in ranks[evidence[ranks] > evidence.max() - _FAR].tolist():
        found.setdefault(modes[k].point[DIFF:SCALE].tobytes(), k)
    return list(found.values())


def _drop_events(density: Density, points: Array, first: int) -> None:
    """Take events out of each point, one at a time, while that raises its score."""
    size, rows = points.shape[1] - first, np.arange(len(points))
    while len(rows):
        trials = np.repeat(points[rows, None], size + 1, axis=1)
        trials[:, range(1, size + 1), range(first, first + size)] = 0
        density.evaluate(trials.reshape(-1, points.shape[1]))
        # The first trial drops nothing, and wins a tie.
        trials[:, 0, SCORE] += 1e-6
        best = trials[..., SCORE].argmax(axis=1)
        points[rows] = trials[range(len(rows)), best]
        rows = rows[best > 0]


def _allowed(target: Target, key: Key) -> bool:
    try:
        return min(key) >= 0 and target.model_prior[key[4:] + key[:4]] > -np.inf
    except IndexError:
        return False


def _start(point: Array, offsets: list[int]) -> Start:
    values = point.tolist()
    blocks = tuple(values[at : at + int(values[i])] for i, at in enumerate(offsets[:4]))
    return int(values[DIFF]), int(values[SEASONAL_DIFF]), blocks


def _same(mode: Mode, other: Mode) -> bool:
    if mode.point[SCALE] != other.point[SCALE]:
        return False
    distance = np.abs(mode.point[HEADER:] - other.point[HEADER:]).max(initial=0)
    return bool(
        distance < _SAME_POINT and mode.evidence < other.evidence + _SAME_HEIGHT
    )


def _pairs(target: Target) -> list[tuple[int, int]]:
    return [
        (d, D)
        for d, D in product(range(3), range(2))
        if _allowed(target, (*target.least, d, D))
    ]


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


def _neighbours(start: Start, k: int, wide: bool) -> Iterator[Start]:
    """Vary the part that starts at block ``k``; ``wide`` adds pure AR and MA models."""
    d, D, blocks = start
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


def scale_evidence(target: Target, modes: list[Mode], density: Density) -> Array:
    """Estimate the log evidence of each mode on each scale, without climbing again."""
    n_scales = len(target.scales)
    points = np.repeat([mode.point for mode in modes], n_scales, axis=0)
    volumes = np.array([mode.evidence - mode.point[SCORE] for mode in modes])
    if n_scales > 1:
        points[:, SCALE] = np.tile(range(n_scales), len(modes))
        density.evaluate(points)
    evidence = points[:, SCORE].reshape(-1, n_scales) + volumes[:, None]
    # An order that was climbed on two scales must not count twice on each.
    climbed: dict[bytes, int] = {}
    for k, mode in enumerate(modes):
        other = climbed.setdefault(mode.point[:SCALE].tobytes(), k)
        if modes[other].point[SCALE] != mode.point[SCALE]:
            worse = np.where(evidence[k] < evidence[other], k, other)
            evidence[worse, range(n_scales)] = -np.inf
    return evidence
