"""Sample the posterior over models, until the chains agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklarma._mcmc.adaptation import run_with_warm_up
from sklarma._mcmc.chains import Convergence, RunLength, leading_orders
from sklarma._utils.types import Array

from .laplace import ModelFit
from .proposals import Proposals
from .sampler import Chain
from .target import Target
from .terms import Order, Space

# Successive moves are too alike to be worth storing.
_MOVES_A_STEP = 4
# Enough for an easy posterior at the default target.
_FIRST_ROUND = 400
# Chains start at modes, so dropping this share of their draws is enough.
_BURN = 0.2
# Chains that have not mixed after this many steps are used to better the proposals.
_WARM_UP_ROUNDS = (800, 1200, 2000)


@dataclass(frozen=True)
class Draws:
    """Draws of ``(chains, draws)`` models and noise variances, with coefficients.

    A draw's coefficients lie in ``packed`` from its ``offset`` on.
    """

    model: Array
    sigma2: Array
    offset: Array
    packed: Array

    def coef(self, where: Array, size: int) -> Array:
        """Return the first ``size`` coefficients of the draws that a mask picks."""
        return self.packed[self.offset[where][:, None] + np.arange(size)]

    def thinned(self, count: int) -> Draws:
        """Keep ``count`` evenly spaced draws of each chain, or all if fewer."""
        length = self.model.shape[1]
        keep = np.linspace(0, length - 1, min(count, length)).astype(int)
        picked = (values[:, keep] for values in (self.model, self.sigma2, self.offset))
        model, sigma2, offset = picked
        return Draws(model, sigma2, offset, self.packed)


class _Worker:
    """A chain and all that it has drawn."""

    def __init__(self, chain: Chain, sizes: Array) -> None:
        self.chain, self.sizes = chain, sizes
        self.parts: list[tuple[Array, Array, Array]] = []

    def advance(self, n_steps: int) -> None:
        model, sigma2 = np.empty(n_steps, dtype=np.intc), np.empty(n_steps)
        coef = np.empty((n_steps, self.sizes.max()))
        self.chain.run(_MOVES_A_STEP, model, sigma2, coef)
        sizes = self.sizes[model]
        width = sizes.max()
        used = np.arange(width) < sizes[:, None]
        self.parts.append((model, sigma2, coef[:, :width][used]))


def _gather(workers: list[_Worker]) -> Draws:
    """Return all draws after the warm-up."""
    parts = zip(*(part for worker in workers for part in worker.parts), strict=True)
    model, sigma2, packed = map(np.concatenate, parts)
    sizes = workers[0].sizes[model]
    first = int(_BURN * len(model) / len(workers))
    model, sigma2, offset = (
        values.reshape(len(workers), -1)[:, first:]
        for values in (model, sigma2, np.cumsum(sizes) - sizes)
    )
    return Draws(model, sigma2, offset, packed)


def sample(
    target: Target,
    space: Space,
    fits: dict[Order, ModelFit],
    run: RunLength,
    rng: np.random.Generator,
) -> tuple[Draws, Convergence]:
    """Run chains, each from another of the best models, until they agree."""
    prior = target.prior
    n_rows = len(target.scored) + 2 * prior.noise_shape
    proposals = Proposals.of(fits.values(), space, n_rows)
    ranked = np.argsort(-proposals.chance)[: np.count_nonzero(proposals.chance)]
    sizes = target.X.shape[1] + np.array([order.n_terms for order in space.models])
    starts = np.resize(ranked, run.n_chains).tolist()
    workers = [
        _Worker(Chain(target.recursion(), space, prior, proposals, start, own), sizes)
        for start, own in zip(starts, rng.spawn(run.n_chains), strict=True)
    ]

    def monitor() -> dict[str, Array]:
        draws = _gather(workers)
        degree, p, q = np.moveaxis(space.orders[draws.model], -1, 0)
        return {
            "degree": degree,
            "p": p,
            "q": q,
            "sigma2": np.log(draws.sigma2),
            "const": draws.packed[draws.offset],
            **leading_orders(draws.model[..., None]),
        }

    def restart() -> None:
        nonlocal proposals
        draws = _gather(workers)
        visited = np.unique(draws.model).tolist()
        proposals = proposals.tuned(
            {m: draws.coef(draws.model == m, sizes[m]) for m in visited}
        )
        for worker in workers:
            worker.chain.use(proposals)
            worker.parts.clear()

    convergence = run_with_warm_up(
        workers, monitor, run, _FIRST_ROUND, _WARM_UP_ROUNDS, restart
    )
    return _gather(workers), convergence
