"""Sample the posterior of a moving average with exponential shocks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from sklarma._mcmc.chains import Convergence, RunLength, run_chains
from sklarma._utils.types import Array

from .diagnostics import MISFIT_LEVEL, order_shortfall, shocks_p_value
from .proposals import sweep_cost, warm_up
from .sampler import Chain
from .target import Target

# A sweep cannot be interrupted, and this many multiplications take about a second.
MAX_SWEEP_COST = 10**9
MAX_TABLE_SIZE = 10**8
# In units of the root mean square of y, which true shocks do not exceed on average.
_MAX_SHOCK = 3.0
# Series up to this length have several modes. Their chains get hotter companions, at
# those temperatures that leave the degrees of freedom for a proper posterior.
_TEMPERED_ROWS, _TEMPERATURES, _MIN_DOF = 60, (1.7, 3.0, 5.0), 2.5
# The first round passes over this many rows, in a bounded number of steps: short series
# have broad posteriors with minor modes, and their steps are cheap.
_FIRST_ROWS, _FIRST_STEPS = 40_000, (600, 2000)


@dataclass(frozen=True)
class Draws:
    """Rows of `Chain` traces, with any leading axes."""

    rows: Array
    max_q: int

    @property
    def q(self) -> Array:
        """The order."""
        return self.rows[..., 0].astype(int)

    @property
    def total(self) -> Array:
        """The sum of all shocks."""
        return self.rows[..., 1]

    @property
    def observed_total(self) -> Array:
        """The sum of the shocks of observed rows."""
        return self.rows[..., 2]

    @property
    def ma(self) -> Array:
        """MA coefficients, absent lags being zero."""
        return self.rows[..., 3 : 3 + self.max_q]

    @property
    def last_shocks(self) -> Array:
        """The last shocks, newest first."""
        return self.rows[..., 3 + self.max_q : 3 + 2 * self.max_q]

    @property
    def coef(self) -> Array:
        """Regression coefficients."""
        return self.rows[..., 3 + 2 * self.max_q :]


class Posterior(NamedTuple):
    """``(chains, draws)`` after the warm-up, and the p-value of exponential shocks."""

    draws: Draws
    convergence: Convergence
    p_value: float


def sample(target: Target, run: RunLength, rng: np.random.Generator) -> Posterior:
    """Run chains until they agree, or briefly if the shocks are not exponential."""
    _check_size(target)
    chains = _start_chains(target, run, rng)
    seen = ~np.isnan(target.y)

    def collect() -> Draws:
        return Draws(np.stack([chain.trace.draws() for chain in chains]), target.max_q)

    def monitor() -> dict[str, Array]:
        return _monitored(collect())

    def p_value() -> float:
        shocks = [chain.shocks[-len(seen) :][seen] for chain in chains]
        return float(np.median([shocks_p_value(z) for z in shocks]))

    def go_on(done: int, least: int, most: int) -> Convergence:
        return run_chains(chains, monitor, run, least, taken=done, until=most)

    first = int(np.clip(_FIRST_ROWS / len(target.y), *_FIRST_STEPS))
    result = go_on(0, first, first)
    # The posterior of a wrong model is a scatter of spikes that no run would mix, so
    # the chains go on only while the shocks pass ever stricter checks.
    for level, most in ((MISFIT_LEVEL**2, 10 * first), (MISFIT_LEVEL, run.max_iter)):
        if result.problem and result.n_iter < run.max_iter and p_value() >= level:
            result = go_on(result.n_iter, result.n_iter // 2, most)
    if not result.problem and result.n_iter < run.max_iter:
        more = int(result.n_iter * (order_shortfall(collect().q, run.target_ess) - 1))
        if more > 0:
            result = go_on(result.n_iter, more, run.max_iter)
    return Posterior(collect(), result, p_value())


def _start_chains(
    target: Target, run: RunLength, rng: np.random.Generator
) -> list[Chain]:
    proposals, starts = warm_up(target, rng)
    if not target.constant:
        # Roots near the unit circle can make any shocks positive, by making them huge.
        starts = [
            start
            for start in starts
            if start.shocks.mean() < _MAX_SHOCK
            or shocks_p_value(start.shocks) >= MISFIT_LEVEL
        ]
    if not starts:
        raise ValueError(
            "Exponential noise cannot explain y: no moving average up to order "
            f"{target.max_q} was found whose shocks are all non-negative and of the "
            'size of y. Use trend="c" or noise="normal".'
        )
    capacity = 2 * int(min(max(1000, 4 * run.target_ess / run.n_chains), run.max_iter))
    chains = []
    for start, child in zip(cycle(starts), rng.spawn(run.n_chains)):
        chains.append(proposals.chain(target, child, capacity, _ladder(target)))
        chains[-1].place(start.q, start.point)
    return chains


def _ladder(target: Target) -> list[float]:
    """Return the temperatures that carry a short series between its many modes."""
    if len(target.y) > _TEMPERED_ROWS or not target.max_q:
        return []
    freedom = target.n_observed - len(target.design)
    return [t for t in _TEMPERATURES if freedom / t >= _MIN_DOF]


def _monitored(draws: Draws) -> dict[str, Array]:
    named = {"the order": draws.q, "the noise scale": np.log(draws.total)}
    lags = range(np.bincount(draws.q.ravel()).argmax())
    named |= {f"ma.L{j + 1}": draws.ma[..., j] for j in lags}
    # Short series give the coefficients tails too heavy for autocorrelations.
    for j, coef in enumerate(np.moveaxis(draws.coef, -1, 0), 1):
        named[f"regression coefficient {j}"] = np.arctan(coef - np.median(coef))
    return named


def _check_size(target: Target) -> None:
    (k, n), top = target.design.shape, target.max_q
    table = (top + 1) * target.first_gap * target.size
    if sweep_cost(target, top) > MAX_SWEEP_COST or table > MAX_TABLE_SIZE:
        raise ValueError(
            f"max_q={top} with {n} rows ({n - target.n_observed} missing) and {k} "
            "regression coefficients is above the limit for exponential noise "
            f"({MAX_SWEEP_COST:.0e} multiplications a step, {MAX_TABLE_SIZE:.0e} "
            "stored numbers): lower max_q, pass fewer rows or regressors, or use "
            'noise="normal".'
        )
