"""Fit the promising orders, best first, so that the chains can jump between them.

Births and deaths alone leave a chain stuck in a long AR, or at the wrong difference.
The search only shapes proposals: an order that it misses is still sampled correctly.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, product
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._core.records import Array
from .density import Density
from .laplace import Climber
from .rows import DIFF, FIELDS, SCALE, SCORE, SEASONAL_DIFF
from .target import Target

# Orders this far below the best in log evidence are not explored further.
_REACH = 5.0
# Proposals are a little wider than the fit, and shared a little more evenly.
_WIDENING, _FLATTENING = 1.05, 0.8
_DF = 4

#: ``(p, q, P, Q, d, D)``, as in a row.
Key = tuple[int, ...]
#: A model to start from: its differences, and the coordinates of its four blocks.
Start = tuple[int, int, tuple[list[float], ...]]


class Mode(NamedTuple):
    """A peak of one order's posterior, with the Cholesky factor of its precision."""

    evidence: float
    row: Array
    factor: Array


@dataclass(frozen=True)
class Library:
    """A mixture of Student-t proposals, with ``weights`` by entry and scale.

    ``heights`` are the log densities at ``modes``. The entries of one order are
    chained through ``first[key]`` and ``following[entry]``, which end in -1.
    """

    modes: Array
    factors: Array
    heights: Array
    weights: Array
    first: Array
    following: Array


def find_modes(target: Target, spread: Callable[..., Any], threads: int) -> list[Mode]:
    """Return the peaks found, best first. ``spread`` is a ``map``, maybe threaded."""
    climbers: SimpleQueue[Climber] = SimpleQueue()
    for _ in range(threads):
        climbers.put(Climber(Density(target)))

    def climb(row: Array) -> Mode:
        climber = climbers.get()
        try:
            evidence, factor = climber.climb(row)
        finally:
            climbers.put(climber)
        return Mode(evidence, row, factor)

    found: dict[Key, list[Mode]] = {}
    tries: dict[Key, int] = {}
    frontier: list[tuple[float, int, Mode]] = []
    ticket, offsets = count(), target.offsets
    long = target.dof >= 150

    def explore(starts: Iterator[Start], scale: int, repeats: int) -> None:
        rows = []
        for d, seasonal_d, blocks in starts:
            key = (*map(len, blocks), d, seasonal_d)
            if tries.get(key, 0) < repeats and _allowed(target, key):
                tries[key] = tries.get(key, 0) + 1
                rows.append(_row(key, blocks, scale, offsets))
        for mode in spread(climb, rows):
            rivals = found.setdefault(tuple(map(int, mode.row[:SCALE])), [])
            if mode.evidence > -np.inf and not any(_same(mode, r) for r in rivals):
                rivals.append(mode)
                heapq.heappush(frontier, (-mode.evidence, next(ticket), mode))

    scale = _pilot_scale(target)
    explore(_seeds(target, long), scale, 2)
    best = -frontier[0][0]
    while frontier and sum(tries.values()) < (90 if long else 40):
        mode = heapq.heappop(frontier)[2]
        best = max(best, mode.evidence)
        if mode.evidence < best - _REACH:
            break
        explore(_neighbours(mode.row, offsets), scale, 2 if long else 1)
    return sorted((m for ms in found.values() for m in ms), key=lambda m: -m.evidence)


def _allowed(target: Target, key: Key) -> bool:
    place = key[4:] + key[:4]
    shape = target.model_prior.shape
    inside = all(0 <= i < size for i, size in zip(place, shape, strict=True))
    return inside and target.model_prior[place] > -np.inf


def _row(key: Key, blocks: tuple[list[float], ...], scale: int, at: list[int]) -> Array:
    row = [*key, scale, 0.0]
    for block, start, stop in zip(blocks, at, at[1:], strict=False):
        row += block + [0.0] * (stop - start - len(block))
    return np.array(row, dtype=float)


def _same(mode: Mode, other: Mode) -> bool:
    close = np.abs(mode.row[FIELDS:] - other.row[FIELDS:]).max(initial=0) < 0.1
    return bool(close and mode.evidence < other.evidence + 1)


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
    rows, offsets = [], target.offsets
    for d, D in _pairs(target):
        for blocks in (
            ([], [], [], []),
            ([], [0.4], [], [0.4] * D),
            ([0.5], [], [], []),
        ):
            if _allowed(target, key := (*map(len, blocks), d, D)):
                rows += [
                    _row(key, blocks, k, offsets) for k in range(len(target.scales))
                ]
    scored = np.array(rows)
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


def _neighbours(row: Array, offsets: list[int]) -> Iterator[Start]:
    values = row.tolist()
    d, D = int(values[DIFF]), int(values[SEASONAL_DIFF])
    blocks = [
        values[at : at + int(k)] for at, k in zip(offsets, values[:4], strict=False)
    ]
    for k in (0, 2):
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
            if ar[0] > 0.4:
                changes.append((1, [-x for x in ar[1:]], ma))
        if ma:
            changes.append((0, [*ar, 0.0], ma[:-1]))
            if ma[0] > 0.4:
                changes.append((-1, ar, [-x for x in ma[1:]]))
        changes += [(-1, _with_root(ar), ma), (1, ar, _with_root(ma))]
        for step, *pair in changes:
            changed = (*blocks[:k], *pair, *blocks[k + 2 :])
            yield d + step * (k == 0), D + step * (k == 2), changed


def _with_root(block: list[float], x: float = 0.75) -> list[float]:
    """Multiply a block, roughly, by a root near 1."""
    return [x, *(-value for value in block)]


def scale_evidence(target: Target, modes: list[Mode]) -> Array:
    """Estimate the log evidence of each mode on each scale, without climbing again."""
    n_scales = len(target.scales)
    rows = np.repeat([mode.row for mode in modes], n_scales, axis=0)
    volumes = np.array([mode.evidence - mode.row[SCORE] for mode in modes])
    if n_scales > 1:
        rows[:, SCALE] = np.tile(range(n_scales), len(modes))
        Density(target).evaluate(rows)
    return rows[:, SCORE].reshape(-1, n_scales) + volumes[:, None]


def make_library(target: Target, modes: list[Mode], evidence: Array) -> Library:
    """Turn modes, with their log evidence on each scale, into proposals."""
    sizes = np.array([len(mode.factor) for mode in modes])
    factors = np.tile(np.eye(max(sizes.max(), 1)), (len(modes), 1, 1))
    for factor, size, mode in zip(factors, sizes, modes, strict=True):
        factor[:size, :size] = mode.factor / _WIDENING
    heights = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    heights += gammaln((_DF + sizes) / 2) - gammaln(_DF / 2)
    heights -= sizes / 2 * np.log(_DF * np.pi)
    weights = np.exp(_FLATTENING * (evidence - evidence.max()))

    rows = np.array([mode.row for mode in modes])
    places = rows[:, [DIFF, SEASONAL_DIFF, 0, 1, 2, 3]].astype(int)
    keys = np.ravel_multi_index(tuple(places.T), target.model_prior.shape)
    first = np.full(target.model_prior.size, -1, dtype=np.intc)
    following = np.empty(len(modes), dtype=np.intc)
    for entry in reversed(range(len(modes))):
        following[entry], first[keys[entry]] = first[keys[entry]], entry
    return Library(rows, factors, heights, weights / weights.sum(), first, following)
