"""Sample the posterior over sets of terms, until the chains agree on every term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklarma._mcmc.chains import Convergence, RunLength, run_chains
from sklarma._utils.types import Array

from .regression import Draws, Regression
from .sampler import Chain

# The powers of the likelihood that a chain's copies have.
POWERS = 0.6 ** np.arange(4)
MOVES_A_STEP = 4
_FIRST_ROUND = 300
# Draws that a chain keeps, unless the target asks for more.
_CAPACITY = 2048
# A term is watched unless this share of the draws, or less, dissent from the rest.
_DISPUTED = 0.05


@dataclass(frozen=True)
class _Worker:
    chain: Chain

    def advance(self, n_steps: int) -> None:
        self.chain.run(n_steps, MOVES_A_STEP)


def probabilities(draws: Draws, n_candidates: int) -> Array:
    """Return the share of the draws that have each candidate."""
    counts = np.bincount(draws.terms[draws.terms >= 0], minlength=n_candidates)
    return counts / len(draws.terms)


def sample(
    regression: Regression,
    labels: Sequence[str],
    run: RunLength,
    rng: np.random.Generator,
) -> tuple[Draws, Convergence]:
    """Return the draws of one chain after those of another."""
    wanted = max(_CAPACITY, 8 * run.target_ess / run.n_chains)
    capacity = 2 * int(min(wanted, run.max_iter) / 2 + 1)
    chains = [regression.chain(POWERS, capacity, own) for own in rng.spawn(run.n_chains)]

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
            **{labels[j]: row for j, row in zip(disputed, held, strict=True)},
        }
        return {name: row.reshape(len(chains), -1) for name, row in watched.items()}

    convergence = run_chains(list(map(_Worker, chains)), monitor, run, _FIRST_ROUND)
    return gather(), convergence
