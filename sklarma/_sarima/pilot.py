"""Learn from one pilot model where events may lie, and how the noise level moves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from sklarma._forecast.boxcox import Scale
from sklarma._statespace.adaptive import first_state, noise_path
from sklarma._statespace.bank import expand
from sklarma._statespace.drift import DriftSmoother
from sklarma._statespace.events import event_columns
from sklarma._statespace.interpolation import interpolate
from sklarma._statespace.seasons import Seasons
from sklarma._statespace.smoother import Smoother
from sklarma._utils.types import Array

from .events import (
    LOG_WIDTH_WEIGHTS,
    WIDTHS,
    Candidates,
    EventPrior,
    Settled,
    count_events,
)
from .prior import Prior
from .screen import Event, Pilot, Selection, select
from .search import find_modes
from .shrinkage import FLAT
from .target import Space, Target, rounded, weighted, with_events
from .vector import DIFF, SCALE, SEASONAL_DIFF, coefficients

# Orders that the search for the pilot tries, its first guesses included.
_PILOT_ORDERS = 16
# A large event hides the next, so there are two rounds; and more after huge ones.
_ROUNDS, _MAX_PILOTS = 2, 4
# An event of this many deviations would swamp the digits of the noise if sampled.
_HUGE = 500
# With fewer errors than this, an event cannot be told from the noise.
_MIN_ERRORS = 8
# Each sampled event is one more column to filter, so a long series has fewer.
_MAX_SAMPLED, _MIN_SAMPLED, _SAMPLED_ROWS = 12, 6, 2400
# Persistence is judged over this many rows, fewer than most seasons have.
_LATER = 3
# A scale may overstate the mean by about this share at little cost.
_MEAN_TOLERANCE = 0.05
# The 90% quantile of a chi-square variable with one degree of freedom, and the square
# beyond which an error does not add to the usual size.
_SQUARE_90, _CAP = 2.706, 9.0
# The first errors say where the noise level starts, against this many that say 1.
_FIRST_ROWS, _FIRST_PRIOR = 12, 4


class Regime(NamedTuple):
    """A target with its events but no weights, and the noise on each of its scales.

    ``noise`` is the relative variance along the rows, and ``states`` what follows it.
    ``misfit`` is taken off the log weight of each scale.
    """

    target: Target
    noise: Array
    states: Array
    misfit: Array


def find_regime(plain: Target, space: Space, prior: Prior) -> Regime:
    """Screen for events and follow the noise; again, if events misled the pilot."""
    n_scales, n = plain.log_slopes.shape
    noise, states = np.ones((n_scales, n)), np.tile(first_state(), (n_scales, 1))
    sampled, settled, misfit = Candidates(), Settled(), np.zeros(n_scales)
    if not (space.events or space.moving) or plain.dof < _MIN_ERRORS:
        return Regime(plain, noise, states, misfit)
    z, huge = plain.z, Settled()
    chosen: list[Event] = []
    cycle = round(plain.period if plain.period > 1 else min(space.periods, default=1))
    target, weights, rounds = plain, np.ones(n), 0
    for _ in range(_MAX_PILOTS):
        if rounds == _ROUNDS or (point := best_model(target)) is None:
            break
        pilot, scale = pilot_at(target, point), int(point[SCALE])
        scored = pilot.smoother.precision > 0
        errors = pilot.regress(z, weights, chosen)[2]
        misfit = np.array(list(map(_misfit, plain.scales, errors[:, scored])))
        if space.moving:
            noise, states = _follow(errors, scored)
        weights = 1 / noise[scale]
        if not space.events:
            plain = _imputed(plain, point, huge)
            break
        rates = prior.events.given(pilot.persistence, plain.seasons != Seasons())
        found = select(pilot, z[scale], weights, rates, cycle)
        if more := _huge(pilot, z, scale, found.chosen):
            # These hid all else, so start again without them.
            huge += more
            target = with_events(plain, Candidates(), huge)
            z, chosen = target.z, []
            sampled, settled, weights = Candidates(), Settled(), np.ones(n)
            continue
        sampled, settled = _divide(pilot, z, scale, weights, found, rates)
        if not (chosen := found.chosen):
            plain = _imputed(plain, point, huge)
            break
        sizes, _, errors = pilot.regress(z, weights, chosen)
        if space.moving:
            noise, states = _follow(errors, scored)
        cleaned = huge + Settled(*_places(chosen), np.ones(len(sizes)), sizes)
        plain = _imputed(plain, point, cleaned)
        target = weighted(with_events(plain, Candidates(), cleaned), noise, None)
        rounds += 1
    return Regime(with_events(plain, sampled, huge + settled), noise, states, misfit)


def _huge(pilot: Pilot, z: Array, scale: int, events: list[Event]) -> Settled | None:
    """Return the events that are far beyond doubt, and whose kind is known."""

    def among(first: list[Event]) -> Settled | None:
        (times, steps), n = _places(first), z.shape[1]
        sizes, _, errors = pilot.regress(z, np.ones(n), first, flat=True)
        typical = np.sqrt(np.mean(errors[scale] ** 2))
        own = (abs(sizes[:, scale]) > _HUGE * typical) & (times < n - 1)
        found = Settled(times[own], steps[own], np.ones(own.sum()), sizes[own])
        return found if own.any() else None

    if not (events and among(events)):
        return None
    # Later events only mop up what the prior took off the first, and are collinear.
    return next(filter(None, (among(events[: k + 1]) for k in range(len(events)))))


def _places(events: list[Event]) -> tuple[Array, Array]:
    times = np.array([event.time for event in events], dtype=int)
    return times, np.array([event.step for event in events], dtype=bool)


def best_model(target: Target) -> Array | None:
    """Return the point of the best of a few models."""
    modes = find_modes(target, map, 1, _PILOT_ORDERS)
    return modes[0].point if modes else None


def pilot_at(target: Target, point: Array, first: int = 0) -> Pilot:
    """Return the filter of one model, for the rows from ``first`` on."""
    n = len(target.seen) - first
    blocks, period = coefficients(point[None], target.limits), target.period
    ar = expand(blocks[0], blocks[2], period, -1)[0]
    ma = expand(blocks[1], blocks[3], period, 1)[0]
    d, seasonal_d = int(point[DIFF]), int(point[SEASONAL_DIFF])
    smoother: Smoother | DriftSmoother
    smoother = Smoother(ar, ma, d, seasonal_d, period, target.seen[first:])
    if drift := target.drift:
        smoother = DriftSmoother(smoother, drift._replace(places=drift.places[first:]))
    design = target.regressors[:, first:]
    ridge = np.full(len(design), FLAT)
    if target.penalties is not None:
        ridge += target.penalties[0].diagonal()[1:-1]
    weights, precisions = target.levels[d, seasonal_d]
    if (free := (weights > 0) & (precisions < np.inf)).any():
        trend = np.arange(n) / period**seasonal_d if d + seasonal_d else np.ones(n)
        design = np.vstack([design, trend])
        ridge = np.r_[ridge, precisions[free].min() + FLAT]
    impulse = np.arange(_LATER + 1) == 0
    response = signal.lfilter(np.r_[1, ma], np.r_[1, -ar], impulse)
    for _ in range(d):
        response = response.cumsum()
    return Pilot(smoother, design, ridge, float(response[1:].mean()))


def _imputed(plain: Target, point: Array, events: Settled) -> Target:
    """Fill the gaps with what one model expects there, given the ``events``."""
    if not plain.imputed:
        return plain
    (n_scales, n), columns = plain.log_slopes.shape, plain.columns.copy()
    sizes = events.sizes.reshape(-1, n_scales)
    effects = sizes.T @ event_columns(events.times, events.steps, n)
    columns[:n_scales] -= effects
    whole = pilot_at(replace(plain, seen=np.ones(n, dtype=bool)), point).smoother
    columns = np.array([interpolate(whole, own, ~plain.seen) for own in columns])
    columns[:n_scales] += effects
    return plain.with_columns(rounded(columns))


def _misfit(scale: Scale, errors: Array) -> float:
    """Return what a log scale loses if normal errors would overstate the mean of y.

    Errors that are skewed to the left there, as those of a gamma law are, can fit well
    enough and yet double it. The fair mean is Duan's smearing estimate (1983).
    """
    if scale.power != 0 or scale.ceiling < np.inf:
        return 0.0
    logs = scale.std * (errors - errors.mean())
    variance = logs @ logs / len(logs)
    excess = variance / 2 - np.logaddexp.reduce(logs) + np.log(len(logs))
    penalty = max(excess, 0) ** 2 / (_MEAN_TOLERANCE**2 + variance / len(logs)) / 2
    return round(float(penalty), 6)


def _follow(errors: Array, scored: Array) -> tuple[Array, Array]:
    """Return the noise level along each row of ``errors``, and its last state."""
    paths, states = [], []
    for squares in errors**2:
        own = squares[scored]
        large = np.partition(own, k := int(0.9 * len(own)))[k] / _SQUARE_90
        own = np.minimum(own, _CAP * max(large, 1e-6 * own.mean()))
        usual = max(own.mean(), 1e-24)
        first = own[:_FIRST_ROWS] / usual
        state = first_state((first.sum() + _FIRST_PRIOR) / (len(first) + _FIRST_PRIOR))
        paths.append(noise_path(np.where(scored, squares / usual, np.nan), state))
        states.append(state)
    # Rounding makes the chains the same in any units.
    return np.array(paths, dtype=np.float32).astype(float), np.array(states)


def _divide(
    pilot: Pilot,
    z: Array,
    scale: int,
    weights: Array,
    found: Selection,
    prior: EventPrior,
) -> tuple[Candidates, Settled]:
    """Sample the events that matter most to a forecast, and settle the others."""
    n, rows = z.shape[1], int(np.count_nonzero(pilot.smoother.precision))
    room = min(max(_SAMPLED_ROWS // n, _MIN_SAMPLED), _MAX_SAMPLED)

    def age(event: Event) -> float:
        # A step bears on the orders wherever it is, and a rival matters less.
        return (
            (n - event.time)
            * (0.1 if event.step else 1)
            * (1 if event in found.chosen else 4)
        )

    kept = sorted(sorted(found.chosen + found.others, key=age)[:room])
    fixed = [k for k, event in enumerate(found.chosen) if event not in kept]
    settled = Settled()
    if fixed:
        sizes, variances, errors = pilot.regress(z, weights, found.chosen)
        times, steps = _places(found.chosen)
        widths = np.array([event.width - 1 for event in found.chosen])
        # Savage and Dickey's ratio gives the odds of each, with the others in.
        noise = weights @ errors[scale] ** 2 / max(rows - len(times), 1)
        odds = np.log(prior.odds(count_events(times, steps) - 0.5, rows).clip(1e-6))
        odds = odds[steps.astype(int)] + LOG_WIDTH_WEIGHTS[widths]
        odds += 0.5 * np.log(variances * weights[times] / WIDTHS[widths] ** 2)
        odds += 0.5 * sizes[:, scale] ** 2 / (variances * max(noise, 1e-24))
        chances = special.expit(odds)
        settled = Settled(times[fixed], steps[fixed], chances[fixed], sizes[fixed])
    times, steps = _places(kept)
    widths = np.array([event.width for event in kept], dtype=int)
    runs, n_steps = count_events(settled.times, settled.steps)
    candidates = Candidates(
        times,
        steps,
        start=widths * np.array([event in found.chosen for event in kept], dtype=float),
        noise=1 / weights[times],
        bonus=np.array([event.bonus for event in kept], dtype=float),
        settled=(runs, n_steps),
        n=rows,
        prior=prior,
    )
    return candidates, settled
