"""Local trend models: exponential smoothing, written as ARIMA.

A level, a damped slope and a season each take a share of every one-step error:

    z_t = [1 + B (alpha + phi beta / (1 - phi B)) / (1 - B) + gamma B^s / (1 - B^s)] e_t

(Hyndman, Koehler, Ord and Snyder, "Forecasting with Exponential Smoothing", 2008,
chapter 11). A negative beta makes the slope a disturbance that dies away. With so few
parameters, a fixed sample of the prior, weighted by the likelihood, is the posterior.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sklarma._numerics.polynomials import ar_to_pacf
from sklarma._utils.types import Array

from .density import Density
from .prior import Prior, SmoothingPrior, constant_levels, pacf_tables
from .target import Target, weighted
from .vector import DIFF, HEADER, SCALE, SCORE, SEASONAL_DIFF, from_pacf

# Points of the prior, without a season and again with one. One in `_THINNING` is enough
# to compare discounts.
_N_POINTS, _THINNING = 192, 3
# The root of x^6 = x + 1: multiples of its inverse powers fill five dimensions evenly.
_GENERATOR = 1.1347241384015194
# Discounts are judged by the one-step forecasts of this share of the rows.
_HELD_OUT = 0.25
# The memories to weigh, as multiples of the expected one, and their prior.
_MEMORIES, _MEMORY_WEIGHTS = np.array([0.2, 1, np.inf]), np.array([0.1, 0.5, 0.4])
# Rows of memory for each regressor, whose coefficient is discounted too.
_ROWS_A_REGRESSOR = 40


class Smoothing(NamedTuple):
    """Points of ``target``, their probabilities, and the log evidence of them all."""

    target: Target
    points: Array
    probabilities: Array
    evidence: float


def smoothing_weights(prior: SmoothingPrior) -> tuple[Array, Array, Array, Array]:
    """Return alpha, beta, phi and gamma, spread evenly over the prior."""
    steps = _GENERATOR ** -np.arange(1.0, 6)
    kind, a, b, f, g = (0.5 + np.outer(steps, np.arange(_N_POINTS))) % 1
    alpha = 0.01 + prior.max_alpha * a**prior.alpha_power
    sloped, passing = kind < prior.sloped, kind > 1 - prior.passing
    phi = sloped * (prior.min_phi + (0.98 - prior.min_phi) * f)
    beta = sloped * prior.max_beta * b**2 * np.minimum(alpha, 1)
    # Of what the level takes at first, the share `kept` stays for good.
    fade, kept = 0.1 + 0.8 * f, 0.01 + 0.7 * b**2
    phi = np.where(passing, fade, phi)
    beta = np.where(passing, -alpha * (1 - kept) * (1 - fade) / fade, beta)
    gamma = 0.002 + prior.max_gamma * g**2 * np.maximum(1 - alpha, 0.2)
    return alpha, beta, phi, gamma


@lru_cache(maxsize=16)
def smoothing_points(prior: SmoothingPrior, period: int, width: int) -> Array:
    """Return the invertible models with a season of ``period``, or without if 1."""
    alpha, beta, phi, gamma = (v[:, None] for v in smoothing_weights(prior))
    lags = np.arange(period + 2)
    # The polynomial that multiplies e_t, before the factor 1 - phi B.
    own = (lags == 0) + alpha * ((lags >= 1) & (lags <= period))
    own = own + (lags == period) * (gamma * (period > 1) - 1)
    theta = own - phi * np.roll(own, 1, axis=1)
    theta += phi * beta * ((lags >= 1) & (lags <= period))
    with np.errstate(all="ignore"):
        pacf = ar_to_pacf(-theta[:, 1:])
    valid = (np.abs(pacf) < 1).all(axis=1)
    points = np.zeros((np.count_nonzero(valid), width))
    points[:, :2] = 1, period + 1
    points[:, SEASONAL_DIFF if period > 1 else DIFF] = 1
    points[:, HEADER : HEADER + period + 2] = from_pacf(np.hstack([phi, pacf])[valid])
    return points


def sloped(points: Array, prior: SmoothingPrior) -> Array:
    """Tell which models have a slope of their own, that lasts for many rows."""
    return points[:, HEADER] >= from_pacf(np.array(prior.min_phi))


@dataclass(frozen=True)
class LocalTrends:
    """The models, as ``points`` of a ``target`` without weights, and the ``noise``."""

    target: Target
    points: Array
    noise: Array | None

    @classmethod
    def of(
        cls,
        main: Target,
        noise: Array | None,
        scale: int,
        trend: str,
        prior: SmoothingPrior,
    ) -> LocalTrends | None:
        """Return the models on one scale, if ``main`` allows their differences."""
        periods = [1] * ((1, 0) in main.pairs) + [main.period] * ((0, 1) in main.pairs)
        if not periods:
            return None
        limits = (1, main.period + 1, 0, 0)
        # In a long series, a steep stretch is more often chance than a new drift.
        shrink = min(prior.drift_rows / main.dof, 1) ** 2
        drift = tuple((w, v * shrink if v < 1 else v) for w, v in prior.drift)
        yearly = tuple((w, v * main.period**2) for w, v in drift)
        target = replace(
            main,
            limits=limits,
            model_prior=np.zeros((3, 2, *(k + 1 for k in limits))),
            pacf_prior=pacf_tables(Prior()),
            levels=constant_levels(Prior(drift=drift, seasonal_drift=yearly), trend),
        )
        end = target.offsets[4]
        models = np.vstack([smoothing_points(prior, period, end) for period in periods])
        points = np.hstack([models, np.tile(main.events.start, (len(models), 1))])
        points[:, SCALE] = scale
        return cls(target, points, noise)

    def weigh(self, discounts: Array | None) -> Smoothing:
        """Return the posterior; its evidence is infinite if no model can be scored."""
        target, points = (
            weighted(self.target, self.noise, discounts),
            self.points.copy(),
        )
        Density(target).evaluate(points)
        # The points are spread by their prior, so the kernel's uniform one goes.
        uniform = np.log1p(-(points[:, HEADER : target.offsets[4]] ** 2)).sum(axis=1)
        scores = points[:, SCORE] - uniform - np.log(0.75) * points[:, :2].sum(axis=1)
        if not np.isfinite(top := scores.max()):
            return Smoothing(target, points, np.zeros(len(points)), -np.inf)
        odds = np.exp(scores - top)
        return Smoothing(target, points, odds / odds.sum(), top + np.log(odds.mean()))

    def learn_forgetting(self, prior: SmoothingPrior) -> float:
        """Average a few discounts, by how well each forecasts the last rows.

        That density is the evidence with those rows over the evidence without them.
        """
        target, few = self.target, replace(self, points=self.points[::_THINNING])
        memory = prior.memory + prior.seasons * target.period
        rates = 1 / (_MEMORIES * (memory + _ROWS_A_REGRESSOR * len(target.regressors)))
        held = int(_HELD_OUT * target.dof)
        ages = np.arange(len(target.seen) - 1.0, -1, -1) - held
        scores = np.zeros(len(rates))
        for k, rate in enumerate(rates):
            discounts = (1 - rate) ** np.maximum(ages, 0)
            after, before = few.weigh(discounts), few.weigh(discounts * (ages >= 0))
            scores[k] = _normalised(after) - _normalised(before)
        if not np.isfinite(scores).all():
            return 1.0
        odds = prior.memory_trust * scores + np.log(_MEMORY_WEIGHTS)
        return float(1 - special.softmax(odds) @ rates)


def _normalised(found: Smoothing) -> float:
    """Add to the evidence what depends on the degrees of freedom alone."""
    target, half = found.target, found.target.dof / 2
    jacobian = target.scale_weights[int(found.points[0, SCALE])]
    return float(
        found.evidence - jacobian + special.gammaln(half) - half * np.log(np.pi)
    )
