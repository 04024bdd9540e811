"""Find a peak of the likelihood that is too narrow for chains to stumble on.

With MA coefficients near the unit circle, one wrong gate spoils the shocks after it
and so their gates. The likelihood is then a needle on a plateau that slopes towards
smaller coefficients. Blurring the gates gives a smooth hill around the needle, and
the hill is followed as the blur is taken away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from sklarma._utils.types import Array

from .likelihood import Likelihood, pull_inside
from .search import Strata
from .target import Target

# A peak this far above the strata's fits is a needle, not the luck of a rough surface.
NEEDLE = 30.0
# More rows make the needle narrower, and chains can climb it from here.
_MAX_ROWS = 3000
# A search may miss and is costly, so only the best orders get one, and a few attempts.
_MAX_ORDERS, _ATTEMPTS = 3, 4
# In deviations of the noise: enough to make the hill smooth for finite differences.
_FIRST_BLUR = 0.2
# The evolution strategy follows the hill down these blurs, and then takes ever shorter
# steps on the sharp likelihood. Generations fill whole passes of the kernel.
_BLURS, _WIDTHS = np.geomspace(0.1, 0.004, 36), np.geomspace(0.02, 0.001, 12)
_PARENTS, _BLURRED_GENERATION, _SHARP_GENERATION = 8, 32, 128
# Above this radius, in deviations of the noise, gates both open and close.
_MIN_RADIUS = 0.2
# A difference in log-likelihood that chains make up by themselves.
_SLACK = 12.0


class Peak(NamedTuple):
    """A gated point, its stratum, and its log-likelihood above every stratum's fit."""

    point: Array
    stratum: int
    prominence: float


class _Hill:
    """The blurred likelihood of one order, in coordinates where it is about round.

    A unit step changes the shocks, or the radius, by one standard deviation.
    """

    def __init__(self, target: Target, strata: Strata, stratum: int) -> None:
        self.p, self.q = strata.orders[stratum]
        self.prior = target.prior
        first = target.space.largest[0] - self.p
        y, X = target.y[first:][:_MAX_ROWS], target.X[first:][:_MAX_ROWS]
        self.likelihood = Likelihood(y, X, self.p, self.q, strata.scale)
        self.columns = np.append(target.free(self.p, self.q), -1)
        self.origin = strata.centres[stratum, self.columns]
        axes = np.linalg.inv(strata.factors[stratum].T)
        self.axes = linalg.block_diag(axes.T * np.sqrt(target.n_obs), strata.scale)

    def points(self, steps: Array) -> Array:
        points = self.origin + steps @ self.axes
        pull_inside(points, self.p, self.q)
        points[:, -1] = np.abs(points[:, -1])
        return points

    def heights(self, steps: Array, blur: float) -> Array:
        return self.likelihood.profile(self.points(steps), self.prior, blur)

    def climb(self) -> tuple[Array, float]:
        """Return the top of the smooth hill, and its height."""
        size, delta = len(self.origin), 1e-3
        stencil = delta * np.eye(size + 1, size, -1)
        n = max(self.likelihood.n_obs, 1)

        def cost(step: Array) -> tuple[float, Array]:
            values = np.minimum(-self.heights(step + stencil, _FIRST_BLUR) / n, 1e3)
            return values[0], (values[1:] - values[0]) / delta

        options = {"maxfun": 12, "maxls": 5, "gtol": 0.4 / np.sqrt(n)}
        found = optimize.minimize(
            cost, np.zeros(size), jac=True, method="L-BFGS-B", options=options
        )
        return found.x, -n * found.fun

    def breed(
        self, parents: Array, count: int, width: float, rng: np.random.Generator
    ) -> Array:
        """Return the parents, their mean, and scattered copies: ``count`` in all."""
        steps = parents[np.arange(count) % len(parents)]
        children = steps[len(parents) :]
        children += width / np.sqrt(steps.shape[1]) * rng.normal(size=children.shape)
        steps[-1] = parents.mean(axis=0)
        return steps

    def sharpen(self, start: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Follow the top by an evolution strategy; return the best sharp point."""
        parents, best, top = start[None], start, -np.inf
        for blur in _BLURS:
            steps = self.breed(parents, _BLURRED_GENERATION, 2 * blur, rng)
            parents = steps[np.argsort(-self.heights(steps, blur))[:_PARENTS]]
            sharp = self.heights(steps, 0.0)
            if sharp.max() > top:
                best, top = steps[sharp.argmax()], sharp.max()
        parents = np.vstack([best, parents])
        for width in _WIDTHS:
            steps = self.breed(parents, _SHARP_GENERATION, width, rng)
            sharp = self.heights(steps, 0.0)
            parents = steps[np.argsort(-sharp)[:_PARENTS]]
        return parents[0], sharp.max()

    def search(self, rng: np.random.Generator) -> Array:
        """Return the highest point found, of this order's own width."""
        summit, promise = self.climb()
        best, top = summit, self.heights(summit[None], 0.0)[0]
        # Where blur makes little difference there is no needle.
        for attempt in range(_ATTEMPTS if top < promise - _SLACK else 0):
            step, height = self.sharpen(summit, rng)
            confirmed = attempt > 0 and abs(height - top) < _SLACK / 2
            if height > top:
                best, top = step, height
            if confirmed:
                break
        return self.points(best[None])[0]


def find_peak(target: Target, strata: Strata, rng: np.random.Generator) -> Peak | None:
    """Return a point that fits better than every stratum's centre, if one is found."""
    # Start in the most promising orders.
    middling = np.flatnonzero(strata.bounds[:, 0] > _MIN_RADIUS * strata.scale)
    scores = (strata.log_fits + strata.log_volumes)[middling]
    starts: dict[tuple[int, ...], int] = {}
    for j in middling[np.argsort(-scores)]:
        starts.setdefault(tuple(strata.orders[j]), j)

    whole = Likelihood(target.y, target.X, *target.space.largest, strata.scale)
    peaks = []
    for order, start in list(starts.items())[:_MAX_ORDERS]:
        hill = _Hill(target, strata, start)
        point = np.zeros(strata.centres.shape[1])
        point[hill.columns] = hill.search(rng)
        low, high = strata.bounds.T
        home = (strata.orders == order).all(axis=1)
        home &= (low <= point[-1]) & (point[-1] < high)
        rise = whole.profile(point[None], target.prior)[0] - strata.log_fits.max()
        if home.any() and rise > 0:
            peaks.append(Peak(point, int(home.argmax()), rise))
    return max(
        peaks,
        key=lambda peak: peak.prominence + strata.log_volumes[peak.stratum],
        default=None,
    )
