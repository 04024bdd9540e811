"""Sample the posterior over sets of terms, until the chains agree on every term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklarma._mcmc.chains import Convergence, RunLength, run_chains
from sklarma._utils.types import Array

from .regression import Draws, Regression
from .sampler import Chain

_MOVES_A_STEP = 4
# Short chains look for modes. They start from so many random terms, since without
# terms all would climb the same way.
_SCOUTS_A_CHAIN, _START_SIZE = 4, 20
# A scout takes rounds of this many steps until one finds nothing better.
_SCOUT_ROUND, _MAX_SCOUT_ROUNDS = 16, 16
_FIRST_ROUND = 300
# Draws that a chain keeps, unless the target asks for more.
_CAPACITY = 2048
# A term is watched unless this share of the draws, or less, dissent from the rest.
_DISPUTED = 0.05


@dataclass(frozen=True)
class _Worker:
    chain: Chain

    def advance(self, n_steps: int) -> None:
        self.chain.run(n_steps, _MOVES_A_STEP)


def probabilities(draws: Draws, n_candidates: int) -> Array:
    """Return the share of the draws that have each candidate."""
    counts = np.bincount(draws.terms[draws.terms >= 0], minlength=n_candidates)
    return counts / len(draws.terms)


def scout(
    regression: Regression, count: int, rng: np.random.Generator
) -> tuple[list[Array], Draws]:
    """Run short chains. Return each one's best terms, and their last draws.

    The best of all comes first.
    """
    peaks, ends = [], []
    for own in rng.spawn(count):
        start = own.permutation(len(regression.factors))[:_START_SIZE]
        chain = regression.chain(start, _SCOUT_ROUND * _MAX_SCOUT_ROUNDS, own)
        for _ in range(_MAX_SCOUT_ROUNDS):
            chain.run(_SCOUT_ROUND, _MOVES_A_STEP)
            trace = chain.trace.draws(0)
            best = trace[:, 0].argmax()
            if best < len(trace) - _SCOUT_ROUND:
                break
        peaks.append(trace[best])
        ends.append(trace[-_SCOUT_ROUND:])
    found = regression.read(np.array(peaks))
    ranked = found.terms[np.argsort(-found.log_posterior)]
    return [terms[terms >= 0] for terms in ranked], regression.read(np.vstack(ends))


def sample(
    regression: Regression,
    labels: Sequence[str],
    run: RunLength,
    rng: np.random.Generator,
) -> tuple[Draws, Convergence]:
    """Return the draws of one chain after those of another."""
    wanted = max(_CAPACITY, 8 * run.target_ess / run.n_chains)
    capacity = 2 * int(min(wanted, run.max_iter) / 2 + 1)
    starts = scout(regression, _SCOUTS_A_CHAIN * run.n_chains, rng)[0]
    chains = [
        regression.chain(start, capacity, own)
        for start, own in zip(starts, rng.spawn(run.n_chains), strict=False)
    ]

    def gather() -> Draws:
        return regression.read(np.vstack([chain.trace.draws() for chain in chains]))

    def monitor() -> dict[str, Array]:
        draws = gather()
        share = probabilities(draws, len(labels))
        disputed = np.flatnonzero(np.minimum(share, 1 - share) > _DISPUTED)
        held = draws.spread(disputed).T != 0
        watched = {
            "the log posterior": draws.log_posterior,
            "the number of terms": (draws.terms >= 0).sum(axis=1),
            **{labels[j]: row for j, row in zip(disputed.tolist(), held, strict=True)},
        }
        return {name: row.reshape(len(chains), -1) for name, row in watched.items()}

    convergence = run_chains(list(map(_Worker, chains)), monitor, run, _FIRST_ROUND)
    return gather(), convergence
