"""The prior over orders, partial autocorrelations and the drift."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product

import numpy as np

from sklarma._utils.types import Array

from .events import EventPrior
from .vector import to_pacf

_CELLS = 256
_GRID = np.linspace(-1, 1, _CELLS + 1)

#: Normal bumps ``(weight, mean, deviation)`` in a partial autocorrelation, each cut to
#: (-1, 1). The weight left over is uniform, so that no value is ever ruled out.
Bumps = tuple[tuple[float, float, float], ...]


@dataclass(frozen=True)
class SmoothingPrior:
    """The prior of the local trend models of ``smoothing.py``.

    Attributes
    ----------
    max_alpha, alpha_power : alpha is the first times a uniform number to the second.
    sloped, passing : the shares with a damped slope, and with a passing disturbance.
    min_phi, max_beta, max_gamma : limits of the damping, and of the other two weights.
    drift : as in `Prior`.
    drift_rows : on a longer series, its deviations below sigma shrink in proportion.
    log_odds, trust : given ``d`` > 0, the log odds of these models against the chains'
        are the first, plus the second times the log Bayes factor.
    memory, seasons : the expected memory is the sum of so many rows and seasons.
    memory_trust : the power to which the evidence for a discount is raised.
    line_odds : the log odds of a straight line in a rising series, before ``trust``
        times the log likelihood ratio against it is taken off.
    line_doubt : the squared t statistic of the rise that halves the line's share.
    """

    max_alpha: float = 1.1
    alpha_power: float = 1.3
    sloped: float = 0.4
    passing: float = 0.25
    min_phi: float = 0.88
    max_beta: float = 0.25
    max_gamma: float = 0.6
    drift: tuple[tuple[float, float], ...] = (
        (0.45, 0),
        (0.3, 0.003),
        (0.2, 0.1),
        (0.049, 1),
        (0.001, 100),
    )
    drift_rows: float = 50
    log_odds: float = 0.5
    trust: float = 0.03
    memory: float = 150
    seasons: float = 2
    memory_trust: float = 0.5
    line_odds: float = 0.0
    line_doubt: float = 3


@dataclass(frozen=True)
class Prior:
    """A prior; with no arguments, it is uniform over orders and coefficients.

    An MA partial autocorrelation near 1 nearly cancels a difference. A block is
    "mixed" if its partner (AR for MA, and MA for AR) is not empty.

    Attributes
    ----------
    differences : log weights of ``d`` = 0, 1, 2 without, then with, a seasonal one.
    first, further : log weights of each block's first coefficient, and of each other.
    further_differenced : what a difference, of either kind, adds to ``further``.
    mixed : log weights of a mixed pair of short, and of seasonal, blocks.
    undo : log weights of having an MA part that can soften a difference, short and
        seasonal.
    shapes : ``(pattern, bumps)`` pairs; the first pattern that matches ``(block, is
        first, is mixed, its differences)`` applies, and None matches anything.
    drift : ``(weight, variance / sigma2)`` of a drift after a short difference.
    seasonal_drift : the same after a seasonal one.
    scales : log weights of the Box-Cox powers 1, 0.5 and 0.
    tempering : the power to which the evidence for a scale is raised.
    """

    differences: tuple[tuple[float, ...], ...] = ((0, 0, 0), (0, 0, 0))
    first: tuple[float, ...] = (0, 0, 0, 0)
    further: tuple[float, ...] = (0, 0, 0, 0)
    further_differenced: float = 0
    mixed: tuple[float, float] = (0, 0)
    undo: tuple[float, float] = (0, 0)
    shapes: tuple[tuple[tuple[int | None, ...], Bumps], ...] = ()
    drift: tuple[tuple[float, float], ...] = ((0.5, 0), (0.5, 1))
    seasonal_drift: tuple[tuple[float, float], ...] = ((0.5, 0), (0.5, 1))
    scales: tuple[float, ...] = (0, 0, 0)
    tempering: float = 1.0
    events: EventPrior = field(default_factory=EventPrior)
    smoothing: SmoothingPrior = field(default_factory=SmoothingPrior)


@lru_cache(maxsize=32)
def order_weights(prior: Prior, limits: tuple[int, ...]) -> Array:
    """Return log weights by ``(d, D, p, q, P, Q)``. Do not write to them."""
    d, seasonal_d, *orders = np.ix_(range(3), range(2), *(range(k + 1) for k in limits))
    total = np.array(prior.differences, dtype=float)[seasonal_d, d]
    for order, first, further in zip(orders, prior.first, prior.further, strict=True):
        each = further + prior.further_differenced * (d + seasonal_d > 0)
        total = total + np.where(order > 0, first + each * (order - 1), 0)
    for k, differences in enumerate((d, seasonal_d)):
        ar, ma = orders[2 * k : 2 * k + 2]
        total = total + prior.mixed[k] * (ar * ma > 0)
        total = total + prior.undo[k] * differences * (ma > 0)
    return total


@lru_cache(maxsize=8)
def pacf_tables(prior: Prior) -> Array:
    """Tabulate log densities by ``(d, D, is mixed, block, is not first, x)``."""
    tables = np.empty((3, 2, 2, 4, 2, _CELLS + 1))
    for place in product(*map(range, tables.shape[:-1])):
        d, seasonal_d, mixed, block, later = place
        case = (block, 1 - later, mixed, d if block < 2 else seasonal_d)
        matches = (
            bumps
            for pattern, bumps in prior.shapes
            if all(want in (None, got) for want, got in zip(pattern, case, strict=True))
        )
        tables[place] = _log_density(next(matches, ()))
    return tables


@lru_cache(maxsize=64)
def _log_density(bumps: Bumps) -> Array:
    pacf = to_pacf(_GRID)
    density = np.full(len(pacf), 0.5 * (1 - sum(bump[0] for bump in bumps)))
    for weight, mean, deviation in bumps:
        bump = np.exp(-0.5 * ((pacf - mean) / deviation) ** 2)
        density += weight * bump / np.trapezoid(bump, pacf)
    return np.log(density)


@lru_cache(maxsize=8)
def constant_levels(prior: Prior, trend: str) -> Array:
    """Return weights and precisions of the constant by ``(d, D, which, level)``."""
    levels = np.zeros((3, 2, 2, max(len(prior.drift), len(prior.seasonal_drift))))
    levels[:, :, 0, 0], levels[:, :, 1] = 1, np.inf
    if trend == "n":
        return levels
    levels[0, 0, 1, 0] = 0
    for place, drift in (((1, 0), prior.drift), ((0, 1), prior.seasonal_drift)):
        weights, variances = np.array(drift, dtype=float).T
        weights = weights * (variances > 0) if trend == "c" else weights
        with np.errstate(divide="ignore"):
            levels[place][:, : len(drift)] = weights / weights.sum(), 1 / variances
    return levels
