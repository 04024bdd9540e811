"""From points of the posterior to whole models, with their linear parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sklarma._statespace.events import Events
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .density import Density
from .target import Target
from .vector import SCALE, SCORE

# Rows times models filtered at once, so that Ctrl-C is seen.
_SLICE = 2_000_000
# The entries that say which model a point is, as the digits of one number.
_DIGITS = 64.0 ** np.arange(SCORE)


class Draws(NamedTuple):
    """Standardised parameters, a row for each of ``points``.

    ``precision`` is that of the constant's level. ``events`` has the candidates, of
    size zero where they are left out, and then the settled ones. ``slopes`` take
    the place of the drift after the last row.
    """

    target: Target
    points: Array
    const: Array
    beta: Array
    sigma: Array
    precision: Array
    events: Events
    slopes: Array | None = None


def evenly(points: Array, count: int) -> Array:
    """Pick points evenly from those sorted by model, which keeps each model's share."""
    order = np.argsort(points[:, :SCORE] @ _DIGITS, kind="stable")
    return points[order[(2 * np.arange(count) + 1) * len(points) // (2 * count)]]


def complete(
    target: Target, points: Array, rng: np.random.Generator | None, mapper: Mapper = map
) -> Draws:
    """Draw the linear parameters of each point.

    Without ``rng``, return the centre of each law. Otherwise every input is
    stratified, so that little sampling noise reaches the forecast.
    """
    count, k, n_events = len(points), target.pilot.shape[1], len(target.events)
    if rng is None:
        centre = np.r_[np.zeros(k + 1), target.dof, 0.5, np.zeros(n_events)]
        noise = np.tile(centre, (count, 1))
    else:
        grid = (np.arange(count) + 0.5) / count
        chi2, normal = (
            2 * special.gammaincinv(target.dof / 2, grid),
            special.ndtri(grid),
        )
        columns = [*[normal] * (k + 1), chi2, grid, *[normal] * n_events]
        noise = rng.permuted(columns, axis=1).T
    free = len(target.regressors)
    own = np.ascontiguousarray(np.hstack([noise[:, : 1 + free], noise[:, 1 + k :]]))
    size = max(_SLICE // target.series[0, 0].size // 4, 1) * 4

    def draw(first: int) -> Array:
        part = slice(first, first + size)
        return Density(target).linear(points[part], own[part])

    drawn = np.vstack(list(mapper(draw, range(0, count, size))))
    beta, rest = np.zeros((count, k)), drawn[:, 1 + free :]
    if target.pilot_factor is not None:
        beta = (rest[:, :1] * noise[:, 1 + free : 1 + k]) @ target.pilot_factor.T
    beta[:, :free] += drawn[:, 1 : 1 + free]
    scales, settled = points[:, SCALE].astype(int), target.settled
    events = Events(
        np.concatenate([target.events.times, settled.times]),
        np.concatenate([target.events.steps, settled.steps]),
        np.hstack(
            [rest[:, 2:], settled.sizes.reshape(-1, len(target.scales)).T[scales]]
        ),
    )
    beta = beta + target.pilot[scales]
    return Draws(target, points, drawn[:, 0], beta, rest[:, 0], rest[:, 1], events)
