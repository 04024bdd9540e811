"""From draws of models to the predictor that averages over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sklarma._data.grid import Data
from sklarma._numerics.sequences import golden_sequence
from sklarma._statespace.adaptive import resume
from sklarma._statespace.bank import Bank
from sklarma._statespace.events import Events, FutureEvents
from sklarma._statespace.predictor import LinearPredictor
from sklarma._statespace.sarima import trend_line
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .draws import Draws
from .events import WIDTHS, EventPrior
from .pilot import Regime
from .target import Space
from .vector import DIFF, SCALE, SEASONAL_DIFF, coefficients

# Banks are filtered apart, so a series longer than this gets several for each scale.
_LONG, _N_SHARES = 10_000, 4
# By then every model has taken a run of wild rows for a step.
_MAX_PATIENCE = 8


def average(
    members: list[Draws],
    regime: Regime,
    space: Space,
    prior: EventPrior,
    data: Data,
    mapper: Mapper,
) -> LinearPredictor:
    """Return the equal mixture of the models in ``members``, at the end of the data."""
    target, n_x = regime.target, data.X.shape[1]
    found = [pair for draws in members for pair in _banks(draws, n_x, len(data.y))]
    times, steps, _ = members[0].events
    # While the past is filtered, its events are regressors.
    past = Events(times + target.start, steps, np.empty(0)).design(len(data.y))
    center = np.r_[np.zeros(len(times)), target.x_scaling.center[:n_x]]
    predictor = LinearPredictor(
        tuple(bank for bank, *_ in found), target.seasons, center
    )
    predictor = predictor.after(data.y, np.hstack([past, data.X]), mapper)
    banks = []
    for bank, (_, scale, slopes) in zip(predictor.banks, found, strict=True):
        columns = slice(2, 2 + len(times))
        sizes = bank.beta[:, columns] / bank.sigma[:, None]
        beta = np.delete(bank.beta, columns, axis=1)
        turn = np.where(np.isnan(slopes), 0, slopes - beta[:, 1])
        beta[:, :2] += np.outer(turn, [1 - len(data.y), 1])
        bank = replace(bank, beta=beta)
        if space.events or space.moving:
            events = Events(times, steps, sizes)
            bank = _adaptive(
                bank,
                events,
                regime.noise[scale],
                regime.states[scale],
                prior,
                int(target.seen.sum()),
            )
            bank = replace(
                bank, moving=space.moving, events=bank.events if space.events else None
            )
        banks.append(bank)
    return replace(predictor, banks=tuple(banks), x_center=center[len(times) :])


def _banks(draws: Draws, n_x: int, n: int) -> Iterator[tuple[Bank, int, Array]]:
    """Yield the models of each scale before the first row, its number, their slopes."""
    target, points, events = draws.target, draws.points, draws.events
    differences = points[:, [DIFF, SEASONAL_DIFF]]
    beta = draws.beta / target.x_scaling.scale
    line = trend_line(draws.const, differences, target.period)
    line[:, 0] -= beta[:, n_x:] @ target.x_scaling.center[n_x:]
    line[:, 0] += events.sizes @ events.steps
    beta = np.hstack([line, events.sizes, beta])
    slopes = np.full(len(points), np.nan) if draws.slopes is None else draws.slopes
    blocks = coefficients(points, target.limits)
    n_shares = _N_SHARES if n > _LONG else 1
    shares = np.arange(len(points)) % n_shares
    for (k, scale), share in product(enumerate(target.scales), range(n_shares)):
        if (mine := (points[:, SCALE] == k) & (shares == share)).any():
            own = [block[mine] for block in blocks]
            linear = beta[mine], draws.sigma[mine]
            bank = Bank.of(scale, own, differences[mine], target.period, *linear)
            yield bank, k, slopes[mine]


def _adaptive(
    bank: Bank, events: Events, noise: Array, state: Array, prior: EventPrior, rows: int
) -> Bank:
    """Give a bank what its past ``events``, in units of sigma, say of those to come."""
    count, order = len(bank.ar), np.argsort(events.times, kind="stable")
    times, steps, sizes = (
        events.times[order],
        events.steps[order],
        events.sizes[:, order],
    )
    relative = sizes / np.sqrt(noise[times])
    pulses = _runs(relative[:, ~steps], times[~steps])
    counts = np.array([np.count_nonzero(v) / count for v in (pulses, sizes[:, steps])])
    pulse_mean, pulse_square = _size_moments(pulses)
    rates = (counts + prior.expected * np.array([prior.pulses, prior.steps])) / (
        prior.rows + rows
    )
    future = FutureEvents(
        pulse_rate=float(rates[0]),
        pulse_mean=pulse_mean,
        pulse_std=float(np.sqrt(pulse_square - pulse_mean**2)),
        step_rate=float(rates[1]),
        step_std=float(np.sqrt(_size_moments(relative[:, steps])[1])),
    )
    # The chance that a run of each length is a step; each model has its own threshold.
    odds = prior.odds(counts, rows)
    against = odds[0] / odds[1] * prior.run ** np.arange(_MAX_PATIENCE - 1)
    against[0] *= prior.partial
    patience = 1 + np.searchsorted(1 / (1 + against), golden_sequence(count))
    last_steps, runs, pending = np.zeros((3, count))
    for size in sizes[:, steps].T:
        last_steps = np.where(size != 0, size, last_steps)
    for time, size in zip(times[~steps][::-1], sizes[:, ~steps].T[::-1], strict=True):
        joins = (size != 0) & (time == len(noise) - 1 - runs)
        runs, pending = runs + joins, pending + joins * size
    states = resume(state, last_steps, runs, pending / np.maximum(runs, 1), patience)
    return replace(bank, adaptive=states, events=future)


def _runs(sizes: Array, times: Array) -> Array:
    """Keep the first pulse of each run."""
    if len(times) < 2:
        return sizes
    follows = np.zeros(sizes.shape, dtype=bool)
    follows[:, 1:] = (np.diff(times) == 1) & (sizes[:, :-1] != 0)
    return np.where(follows, 0, sizes)


def _size_moments(sizes: Array) -> tuple[float, float]:
    """Return the mean and the mean square of an event to come.

    The largest so far gives way to the prior: what happened once need not recur.
    """
    if sizes.shape[1] < 2:
        return 0.0, float(WIDTHS[0] ** 2)
    others = sizes.copy()
    others[np.arange(len(sizes)), abs(sizes).argmax(axis=1)] = 0
    count = np.count_nonzero(others) + len(sizes)
    squares = (others**2).sum() + len(sizes) * WIDTHS[0] ** 2
    return float(others.sum() / count), float(squares / count)
