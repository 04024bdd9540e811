"""Sample the posterior over models, with proposals from their Gauss-Newton fits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sklarma._mcmc.chains import Convergence, RunLength, assess, run_chains
from sklarma._utils.types import Array

from .gauss_newton import ModelFit
from .problem import Problem
from .sampler import Chain
from .terms import Order, Space

_MOVES_A_STEP = 4
_FIRST_ROUND = 400
_WARM_UP = 0.2
# Chains that have not mixed after this many steps are used to better the proposals.
_TRIALS = (800, 1200, 2000)


@dataclass(frozen=True)
class Proposals:
    """A multivariate t for each model that has a ``chance`` of being jumped to.

    From ``offset`` on, ``packed`` holds its centre and the root of its precision.
    """

    chance: Array
    dof: Array
    offset: Array
    packed: Array

    @classmethod
    def of(cls, fits: Iterable[ModelFit], space: Space, n_rows: float) -> Proposals:
        """Use the fits that are not hopeless."""
        n = len(space.orders)
        at = {int(space.index[fit.order]): fit for fit in fits}
        score = np.full(n, -np.inf)
        score[list(at)] = [fit.score for fit in at.values()]
        score -= score.max()
        # Flattened, since the evidence is only approximate.
        chance = np.where(score > -30, np.exp(0.7 * score), 0)
        dof, offset = np.ones(n), np.zeros(n, dtype=np.longlong)
        parts, length = [], 0
        for m in np.flatnonzero(chance).tolist():
            size = len(at[m].coef)
            spare = max(n_rows - size, 3)
            dof[m], offset[m] = min(4 + 2 * size, spare), length
            parts += [at[m].coef, at[m].root.ravel() * np.sqrt(spare / max(n_rows, 3))]
            length += size * (size + 1)
        return cls(chance / chance.sum(), dof, offset, np.concatenate(parts))

    def tuned(self, draws: Draws, sizes: Array) -> Proposals:
        """Move the chances, centres and covariances toward those of earlier draws."""
        share = (
            np.bincount(draws.model.ravel(), minlength=len(sizes)) / draws.model.size
        )
        chance = self.chance + 3 * share
        offset, dof = self.offset.copy(), self.dof.copy()
        parts, length = [], 0
        for m in np.flatnonzero(chance).tolist():
            size = int(sizes[m])
            seen = draws.coef(draws.model == m, size)
            # Repeats of a draw say nothing about the spread.
            worth = len(np.unique(seen[:, 0])) / 4
            if self.chance[m]:
                old = self.packed[self.offset[m] :][: size * (size + 1)]
                centre, root = old[:size], old[size:].reshape(size, size)
            elif worth > 2 * size:
                centre, root = seen.mean(axis=0), np.diag(1 / (seen.std(axis=0) + 1e-9))
            else:
                chance[m] = 0
                continue
            if len(seen):
                trust = worth / (worth + 2 * size)
                centre = centre + trust * (seen.mean(axis=0) - centre)
                z = (seen - centre) @ root.T
                cov = trust * z.T @ z / len(z) + (1 - trust) * np.eye(size)
                root = np.linalg.cholesky(np.linalg.inv(cov), upper=True) @ root
            offset[m], dof[m] = length, 4 + size / 2
            parts += [centre, root.ravel()]
            length += size * (size + 1)
        return Proposals(chance / chance.sum(), dof, offset, np.concatenate(parts))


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
    first = int(_WARM_UP * len(model) / len(workers))
    model, sigma2, offset = (
        values.reshape(len(workers), -1)[:, first:]
        for values in (model, sigma2, np.cumsum(sizes) - sizes)
    )
    return Draws(model, sigma2, offset, packed)


def sample(
    problem: Problem,
    space: Space,
    fits: dict[Order, ModelFit],
    run: RunLength,
    rng: np.random.Generator,
) -> tuple[Draws, Convergence]:
    """Run chains, each from another of the best models, until they agree."""
    prior = problem.prior
    n_rows = len(problem.scored) + 2 * prior.noise_shape
    proposals = Proposals.of(fits.values(), space, n_rows)
    ranked = np.argsort(-proposals.chance)[: np.count_nonzero(proposals.chance)]
    sizes = problem.X.shape[1] + np.array([order.n_terms for order in space.models])
    starts = np.resize(ranked, run.n_chains).tolist()
    workers = [
        _Worker(Chain(problem.recursion(), space, prior, proposals, start, own), sizes)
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
        }

    spent = 0
    for trial in (*_TRIALS, run.max_iter):
        left = run.max_iter - spent
        steps = trial if left > 3 * trial else left
        result = run_chains(
            workers, monitor, replace(run, max_iter=steps), _FIRST_ROUND
        )
        draws = _gather(workers)
        if not result.problem or steps == left:
            break
        # Draws made before the proposals change are dropped: the rest is a plain
        # Markov chain.
        spent, proposals = spent + steps, proposals.tuned(draws, sizes)
        for worker in workers:
            worker.chain.use(proposals)
            worker.parts.clear()
    return draws, assess(monitor(), spent + result.n_iter, run.target_ess)
