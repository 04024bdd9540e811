"""Sample the posterior over seasonal ARIMA models."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from joblib import effective_n_jobs

from .._core.chains import Convergence, RunLength, run_chains, threads
from .._core.records import Array
from .density import Density
from .rows import SCALE, SCORE
from .sampler import Chains
from .search import find_modes, make_library, scale_evidence
from .target import Target

FIELD_NAMES = ("p", "q", "P", "Q", "d", "D", "scale")

_GROUP = 4
_BURN = 0.15
# Jump, walk, birth or death, difference, swap; rescaling is added if there are scales.
_MIX = (0.4, 0.15, 0.3, 0.06, 0.06)
_RESCALE = 0.06
# Tempering lifts the log weight of a scale by at most this, so a hopeless one stays so.
_MAX_LIFT = 12.0


@dataclass(frozen=True)
class Posterior:
    """Rows of models, ``(chains, draws, width)``, and the target that they follow."""

    rows: Array
    target: Target
    convergence: Convergence
    scale_evidence: Array


def sample_posterior(
    target: Target, run: RunLength, rng: np.random.Generator, tempering: float = 1.0
) -> Posterior:
    """Find the modes, then run chains from them until they agree."""
    workers = 1 if run.n_jobs is None else effective_n_jobs(run.n_jobs)
    # On a short series a climb is quicker than handing it to a thread.
    workers = workers if target.dof > 1000 else 1
    with threads(workers, workers) as spread:
        modes = find_modes(target, spread, workers)
    evidence = scale_evidence(target, modes)
    by_scale = np.logaddexp.reduce(evidence, axis=0)
    lift = np.minimum((1 - tempering) * (by_scale.max() - by_scale), _MAX_LIFT)
    target = replace(target, scale_weights=target.scale_weights + lift)
    library = make_library(target, modes, evidence + lift)

    # Starts are spread over the plausible modes, so that R-hat can see disagreement.
    odds = np.sqrt(library.weights.ravel())
    picks = np.searchsorted(odds.cumsum(), rng.random(run.n_chains) * odds.sum())
    starts = library.modes[picks // len(target.scales)]
    starts[:, SCALE] = picks % len(target.scales)
    mix = (*_MIX, _RESCALE * (len(target.scales) > 1))
    capacity = 2 * int(max(1600, 5 * min(run.target_ess, 1e6)) / run.n_chains + 8)
    groups = [
        Chains(Density(target), library, starts[k : k + _GROUP], mix, child, capacity)
        for k, child in zip(
            range(0, run.n_chains, _GROUP),
            rng.spawn(-(-run.n_chains // _GROUP)),
            strict=True,
        )
    ]

    def draws() -> Array:
        return np.array([t.draws(_BURN) for group in groups for t in group.traces])

    def monitor() -> dict[str, Array]:
        rows = draws()
        watched = {"the log posterior": rows[..., SCORE]}
        # A field that nearly never changes has a precise share however it mixes.
        varies = rows[..., :SCORE].var(axis=(0, 1)) > 0.03
        watched |= {FIELD_NAMES[k]: rows[..., k] for k in np.flatnonzero(varies)}
        return watched

    first_round = int(min(25 * run.target_ess, 1e9) / run.n_chains) + 50
    convergence = run_chains(groups, monitor, run, first_round)
    return Posterior(draws(), target, convergence, by_scale)
