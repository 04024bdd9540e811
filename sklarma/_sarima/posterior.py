"""Sample the posterior over seasonal ARIMA models."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sklarma._mcmc.chains import Convergence, RunLength, leading_orders, run_chains
from sklarma._utils.threads import threads
from sklarma._utils.types import Array

from .density import Density
from .event_proposals import first_shares, learned_shares
from .prior import Prior
from .proposals import from_draws, from_modes
from .sampler import Chains
from .search import Mode, find_modes, scale_evidence
from .target import POWERS, Target
from .vector import DIFF, HEADER, SCALE, SCORE

HEADER_NAMES = ("p", "q", "P", "Q", "d", "D", "scale")

_GROUP = 4
# Chains start at modes, so they need little warm-up.
_BURN = 0.05
# Jump, walk, birth or death, difference, swap; rescaling is added if there are scales.
_MIX = (0.8, 0.03, 0.1, 0.02, 0.02)
_RESCALE = 0.01
# For each candidate event, up to this many.
_EACH_EVENT, _MOST_EVENTS = 0.03, 8
# What is added to the share with which each scale is proposed.
_SCALE_FLOOR = 0.02
# What nearly never changes has a precise share however it mixes, and is not watched.
# Events need fewer digits than orders.
_MIN_VARIANCE, _MIN_EVENT_VARIANCE = 0.03, 0.15
# Tempering lifts the log weight of a scale by at most this, so a hopeless one stays so.
_MAX_LIFT = 12.0


@dataclass(frozen=True)
class Posterior:
    """Rows of models, ``(chains, draws, width)``, and the target that they follow.

    ``scale_evidence`` is the log evidence of each scale, and ``evidence`` that of each
    under ``target``, whose scales are tempered. Both hold the events at their start.
    """

    points: Array
    target: Target
    convergence: Convergence
    scale_evidence: Array
    evidence: Array


def sample_posterior(
    target: Target,
    run: RunLength,
    rng: np.random.Generator,
    prior: Prior,
    misfit: Array | float = 0.0,
) -> Posterior:
    """Find the modes, then run chains from them until they agree.

    ``misfit`` is taken off the log weight of each scale, after tempering.
    """
    workers = target.workers(run.n_jobs)
    with threads(workers, workers) as mapper:
        modes = find_modes(target, mapper, workers)
    evidence = scale_evidence(target, modes, Density(target))
    by_scale = np.logaddexp.reduce(evidence, axis=0)
    lift = np.minimum((1 - prior.tempering) * (by_scale.max() - by_scale), _MAX_LIFT)
    lift += [
        prior.scales[POWERS.index(s.power)] for s in target.scales if len(lift) > 1
    ] or 0
    lift -= misfit
    target = replace(target, scale_weights=target.scale_weights + lift)
    evidence, density = evidence + lift, Density(target)
    jumps = from_modes(target, density, modes, np.logaddexp.reduce(evidence, axis=1))
    groups = _start(target, modes, evidence, run, rng)
    scales = special.softmax(by_scale + lift) + _SCALE_FLOOR
    events = first_shares(target, density, modes, evidence)
    for group in groups:
        group.jump_to(*jumps, scales, events)

    points = np.empty((0, 0, target.width))

    def adapt() -> None:
        rows = points.reshape(-1, target.width)
        mixtures, shares = from_draws(target, density, rows)
        mixtures, shares = jumps[0] + mixtures, jumps[1] + [3 * s for s in shares]
        visits = np.bincount(rows[:, SCALE].astype(int), minlength=len(scales))
        learned = scales + 3 * visits / len(rows), learned_shares(target, events, rows)
        for group in groups:
            group.jump_to(mixtures, shares, *learned)

    def monitor() -> dict[str, Array]:
        nonlocal points
        points = np.array([t.draws(_BURN) for group in groups for t in group.traces])
        return _watched(target, points)

    first_round = int(min(9 * run.target_ess, 1e9) / run.n_chains) + 50
    convergence = run_chains(groups, monitor, run, first_round, adapt)
    normalised = by_scale + lift - np.logaddexp.reduce(target.model_prior, axis=None)
    return Posterior(points, target, convergence, by_scale, normalised)


def _watched(target: Target, points: Array) -> dict[str, Array]:
    """Return the quantities that must mix, each ``(chains, draws)``."""
    header = points[..., :HEADER].transpose(2, 0, 1).copy()
    watched = {"the log posterior": header[SCORE]}
    varies = header[:SCORE].reshape(SCORE, -1).var(axis=1) > _MIN_VARIANCE
    watched |= {HEADER_NAMES[k]: header[k] for k in np.flatnonzero(varies)}
    included, steps = np.sign(points[..., target.offsets[4] :]), target.events.steps
    for name, own in (("pulses", ~steps), ("level shifts", steps)):
        if own.any() and (counts := included @ own).var() > _MIN_EVENT_VARIANCE:
            watched[f"the number of {name}"] = counts
    return watched | leading_orders(points[..., [0, DIFF, 1]])


def _start(
    target: Target,
    modes: list[Mode],
    evidence: Array,
    run: RunLength,
    rng: np.random.Generator,
) -> list[Chains]:
    """Spread the chains over the plausible modes, so that R-hat can see them differ."""
    n_scales, odds = len(target.scales), np.exp(evidence - evidence.max())
    total = np.cumsum(odds**0.6)
    picks = np.searchsorted(total, rng.random(run.n_chains) * total[-1])
    starts = np.array([modes[pick // n_scales].point for pick in picks])
    starts[:, SCALE] = picks % n_scales
    toggles = _EACH_EVENT * min(len(target.events), _MOST_EVENTS)
    moves = (*_MIX, _RESCALE * (n_scales > 1), toggles)
    capacity = 2 * int(max(1600, 5 * min(run.target_ess, 1e6)) / run.n_chains + 8)
    firsts = range(0, run.n_chains, _GROUP)
    return [
        Chains(Density(target), starts[k : k + _GROUP], moves, child, capacity)
        for k, child in zip(firsts, rng.spawn(len(firsts)), strict=True)
    ]
