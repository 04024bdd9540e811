"""From data to a fit: forecasts over all models, coefficients of the likeliest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from sklarma._base.fit import Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._numerics.sequences import systematic_sample
from sklarma._utils.threads import Mapper, threads
from sklarma._utils.types import Array

from .averaging import average
from .draws import Draws, complete, evenly
from .forecaster import sarima_fit
from .growth import find_line
from .pilot import find_regime
from .posterior import Posterior, sample_posterior
from .prior import Prior, SmoothingPrior
from .report import event_table, likeliest, named_draws
from .smoothing import LocalTrends, Smoothing, sloped
from .target import Space, Target, discounts_of, weighted
from .terms import fit_terms
from .vector import DIFF, SCALE, SEASONAL_DIFF

# Models that a forecast averages over, and how many at least come from the chains.
N_FORECAST_DRAWS, _MIN_SAMPLED = 160, 16
# Any memory that is worth weighing is longer than a series with fewer rows.
_MIN_TO_FORGET = 60


def fit_posterior(
    data: Data, space: Space, prior: Prior, run: RunLength, rng: np.random.Generator
) -> Fit:
    """Sample the models in ``space``; the order in the result is ``(p, d, q)``."""
    regime = find_regime(fit_terms(data, space, prior), space, prior)
    target, noise = regime.target, regime.noise if space.moving else None
    if space.events or space.moving or space.forgetting != 1:
        target = weighted(target, noise, discounts_of(target, space.forgetting or 1))
    posterior = sample_posterior(target, run, rng, prior, regime.misfit)
    target = posterior.target
    points = posterior.points.reshape(-1, target.width)
    orders = OrderTable.from_draws(points[:, [0, DIFF, 1]].astype(int))
    local, count, forgetting = _local_trends(
        posterior, regime.target, noise, space, prior.smoothing
    )
    workers = target.workers(run.n_jobs)
    with threads(workers, workers) as mapper:
        model, params = likeliest(
            posterior, points, orders.best, space, data, rng, mapper
        )
        members, shares = _members(
            points, target, data.y, local, count, prior, rng, mapper
        )
        predictor = average(members, regime, space, prior.events, data, mapper)
    fit = sarima_fit(model, data)
    visits = np.bincount(points[:, SCALE].astype(int), minlength=len(target.scales))
    powers = zip(target.scales, visits / len(points), strict=True)
    extra = {
        "powers": {scale.power: share for scale, share in powers},
        "events": event_table(points, members[0], data.y),
        "forgetting": forgetting,
        "noise": float(np.sqrt(regime.noise[np.argmax(visits), -1])),
    } | shares
    return replace(
        fit,
        predictor=predictor,
        params=params,
        orders=orders,
        problem=posterior.convergence.problem,
        n_iter=posterior.convergence.n_iter,
        notes=fit.notes | posterior.convergence.notes,
        draws=named_draws(posterior),
        extra=fit.extra | extra,
    )


def _local_trends(
    posterior: Posterior,
    target: Target,
    noise: Array | None,
    space: Space,
    prior: SmoothingPrior,
) -> tuple[Smoothing | None, int, float]:
    """Return the local trends' posterior, how many draws it gets, and its discount."""
    scale, forgetting = int(np.argmax(posterior.evidence)), space.forgetting or 1.0
    family = space.local and LocalTrends.of(target, noise, scale, space.trend, prior)
    if not family:
        return None, 0, forgetting
    found = family.weigh(discounts_of(target, forgetting))
    lead = found.evidence - posterior.evidence[scale]
    # A level that wanders would only widen the intervals of a stationary series.
    wanders = (posterior.points[..., DIFF] > 0).mean()
    share = wanders * special.expit(prior.log_odds + prior.trust * lead)
    count = min(round(share * N_FORECAST_DRAWS), N_FORECAST_DRAWS - _MIN_SAMPLED)
    if count and space.forgetting is None and target.dof >= _MIN_TO_FORGET:
        forgetting = family.learn_forgetting(prior)
        found = family.weigh(discounts_of(target, forgetting))
    return found if count else None, count, forgetting


def _members(
    points: Array,
    target: Target,
    y: Array,
    local: Smoothing | None,
    count: int,
    prior: Prior,
    rng: np.random.Generator,
    mapper: Mapper,
) -> tuple[list[Draws], dict[str, float]]:
    """Draw from the chains, the local trends and the line; and give the last shares."""
    sampled = complete(target, evenly(points, N_FORECAST_DRAWS - count), rng, mapper)
    if not local:
        return [sampled], {"local": 0.0, "line": 0.0}
    line = find_line(sampled, y, prior.smoothing)
    share = line.share * (points[:, DIFF] + points[:, SEASONAL_DIFF] > 0).mean()
    level = local.probabilities * ~sloped(local.points, prior.smoothing)
    straight = round(share * N_FORECAST_DRAWS) if level.any() else 0
    count = round(count * (1 - straight / N_FORECAST_DRAWS))
    if straight:
        fewer = evenly(points, N_FORECAST_DRAWS - count - straight)
        sampled = complete(target, fewer, rng, mapper)
    own = np.vstack(
        [
            _local_points(local, weights, evenly(points, size), rng)
            for weights, size in ((local.probabilities, count), (level, straight))
            if size
        ]
    )
    slopes = np.r_[np.full(count, np.nan), line.slopes(target, own[count:, SCALE], rng)]
    members = [
        sampled,
        complete(local.target, own, rng, mapper)._replace(slopes=slopes),
    ]
    total = N_FORECAST_DRAWS
    return members, {"local": len(own) / total, "line": straight / total}


def _local_points(
    local: Smoothing, weights: Array, given: Array, rng: np.random.Generator
) -> Array:
    """Pick a local trend for each of the chains' points, with its scale and events."""
    own = local.points[systematic_sample(weights, len(given))]
    given, n_events = rng.permutation(given), len(local.target.events)
    own[:, SCALE] = given[:, SCALE]
    own[:, own.shape[1] - n_events :] = given[:, given.shape[1] - n_events :]
    return own
