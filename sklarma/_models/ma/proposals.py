"""Find the exponential-noise posterior of each order, and fit proposals to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._utils.types import Array

from .directions import directions_at, fit_to_covariance, gaussian_start
from .sampler import Chain
from .target import Target

# Every order pays for these, so they are few: they only have to rank the orders.
_COOLING_SWEEPS, _SETTLING_SWEEPS = 60, 30
# Rounds that learn the covariance grow, since each starts from better steps.
_SHAPING_SWEEPS = (150, 250, 400)
# Short runs with jumps, from the best orders, find modes that annealing missed.
_PILOT_RUNS, _PILOT_STEPS = 4, 150
# Beyond this slowdown, steps are held back by the missing values, not by the shape.
_MAX_SLOWDOWN = 2
# A start whose cost is this far above the least is in a mode of no weight.
_HOPELESS = 15.0
# Multiplications in one call of the kernel: some hundredths of a second.
_WORK_PER_CALL = 5e7


class Start(NamedTuple):
    """A feasible point with its shocks; ``cost`` approximates minus log evidence."""

    cost: float
    q: int
    point: Array
    shocks: Array


@dataclass(frozen=True)
class Proposals:
    """The tables that `Chain` reads, with one entry an order."""

    directions: Array
    centres: Array
    scales: Array

    def chain(
        self,
        target: Target,
        rng: np.random.Generator,
        capacity: int = 2,
        ladder: Sequence[float] = (),
    ) -> Chain:
        """Return a new chain, with hotter ones at the temperatures of ``ladder``."""
        series = (target.y, target.design, target.constant)
        tables = (self.directions, self.centres, self.scales)
        hotter = None
        for temperature in ladder[::-1]:
            hotter = Chain(*series, *tables, rng, 2, temperature, hotter)
        return Chain(*series, *tables, rng, capacity, 1.0, hotter)


def sweep_cost(target: Target, q: int) -> int:
    """Return about how many multiplications a sweep at order ``q`` takes."""
    k, n = target.design.shape
    return n * (2 * q + k + 6) * (q + k + 4)


def warm_up(target: Target, rng: np.random.Generator) -> tuple[Proposals, list[Start]]:
    """Return proposals, and starts for chains: best first, none if none is feasible.

    A Gaussian fit is accurate to ``1 / sqrt(n)`` and the posterior is ``1 / n`` wide,
    so each order is annealed from a temperature of ``sqrt(n)``. Pilot runs then
    leave the best orders with all moves, and the tables are refitted where they end.
    """
    top = target.max_q
    proposals = Proposals(
        np.zeros((top + 1, target.first_gap, target.size)),
        np.zeros((top + 1, target.size)),
        np.ones((top + 1, top)),
    )
    pilot = _Pilot(target, proposals, rng)
    cooling = np.geomspace(np.sqrt(target.n_observed), 1.0, _COOLING_SWEEPS)
    point = np.zeros(target.size)
    found = []
    for q in range(top + 1):
        point = gaussian_start(target, q, point)
        pilot.chain.place(q, point)
        for temperatures in np.array_split(cooling, 2):
            pilot.anneal(temperatures)
        found.append(pilot.settle())
    arrived = [pilot.explore(start) for start in _ranked(found)[:_PILOT_RUNS]]
    starts = [s for s in _ranked(arrived) if np.isfinite(s.cost)]
    # The best goes last, so that its tables replace those of the others.
    for start in starts[::-1]:
        pilot.chain.place(start.q, start.point)
        pilot.settle()
    starts = [s for s in starts if s.cost < starts[0].cost + _HOPELESS]
    if target.slowdown < _MAX_SLOWDOWN:
        for start in {s.q: s for s in starts[1::-1]}.values():
            pilot.reshape(start)
    return proposals, starts


def _ranked(starts: list[Start]) -> list[Start]:
    return sorted(starts, key=lambda start: start.cost)


class _Pilot:
    """A chain that rewrites its own proposals, and so yields no draws."""

    def __init__(
        self, target: Target, proposals: Proposals, rng: np.random.Generator
    ) -> None:
        self.target, self.proposals = target, proposals
        self.chain = proposals.chain(target, rng)

    def anneal(self, temperatures: Array) -> Array:
        """Fit directions to where the chain is, sweep, and return the points."""
        chain = self.chain
        steps = directions_at(self.target, chain.q, chain.point, chain.shocks)
        self.proposals.directions[chain.q, : len(steps)] = steps
        return np.vstack([chain.anneal(part) for part in self._slices(temperatures)])

    def settle(self) -> Start:
        """Measure the mean and the deviation of the current order."""
        points, q = self.anneal(np.ones(_SETTLING_SWEEPS)), self.chain.q
        std = points[:, : self.target.max_q].std(axis=0)
        self.proposals.centres[q] = points.mean(axis=0)
        self.proposals.scales[q] = std + 0.5 / self.target.n_observed
        return self._here()

    def reshape(self, start: Start) -> None:
        """Fit the directions to the covariance of points around ``start``.

        The few shocks nearest the edge give each posterior a shape of its own.
        """
        target, chain = self.target, self.chain
        count, width = 2 * start.q + len(target.design), target.first_gap
        steps, points = self.proposals.directions[start.q, :count], []
        chain.place(start.q, start.point)
        for sweeps in _SHAPING_SWEEPS if count else ():
            for part in self._slices(np.ones(sweeps)):
                points.append(chain.anneal(part)[:, :width])
            steps[:] = fit_to_covariance(steps, np.vstack(points))

    def explore(self, start: Start) -> Start:
        """Run from ``start`` with jumps between orders."""
        self.chain.place(start.q, start.point)
        steps = int(_PILOT_STEPS * self.target.slowdown)
        for part in self._slices(np.arange(steps)):
            self.chain.advance(len(part))
        return self._here()

    def _slices(self, steps: Array) -> list[Array]:
        # The kernel cannot be interrupted, so each call is kept short.
        work = len(steps) * sweep_cost(self.target, self.target.max_q)
        return np.array_split(steps, min(1 + int(work / _WORK_PER_CALL), len(steps)))

    def _here(self) -> Start:
        chain, n = self.chain, self.target.n_observed
        shocks = chain.shocks
        cost = np.inf
        if chain.feasible:
            # A lag costs log(n), twice its price in BIC, since its error is 1 / n.
            cost = n * np.log(shocks.mean() + 1e-300) + chain.q * np.log(n)
        return Start(float(cost), chain.q, chain.point, shocks)
