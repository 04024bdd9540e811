"""From draws of models to a fit: forecasts over all, coefficients of the likeliest."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._statespace.predictor import Bank, LinearPredictor
from sklarma._statespace.sarima import Sarima, coefficient_names, trend_line
from sklarma._utils.threads import Mapper, threads
from sklarma._utils.types import Array

from .density import Density
from .forecaster import sarima_fit
from .posterior import HEADER_NAMES, Posterior, sample_posterior
from .prior import Prior
from .target import Space, Target, make_target
from .vector import DIFF, HEADER, SCALE, SCORE, SEASONAL_DIFF, coefficients

# Models that a forecast averages over, and draws behind the coefficients' intervals.
N_FORECAST_DRAWS = 160
_N_REPORT_DRAWS = 400
# Draws that a fit keeps for diagnostics, over all chains.
_N_KEPT_DRAWS = 2000
# Rows times models filtered at once, so that Ctrl-C is seen.
_SLICE = 2_000_000


def fit_posterior(
    data: Data, space: Space, prior: Prior, run: RunLength, rng: np.random.Generator
) -> Fit:
    """Sample the models in ``space``; the order in the result is ``(p, d, q)``."""
    target = make_target(data, space, prior)
    posterior = sample_posterior(target, run, rng, prior)
    target, points = posterior.target, posterior.points.reshape(-1, target.offsets[-1])
    orders = OrderTable.from_draws(points[:, [0, DIFF, 1]].astype(int))
    workers = target.workers(run.n_jobs)
    with threads(workers, workers) as mapper:
        model, params = _likeliest(posterior, points, orders.best, data, rng, mapper)
        few = _evenly(points, N_FORECAST_DRAWS)
        predictor = _predictor(target, few, data, rng, mapper)
    fit = sarima_fit(model, data)
    shares = np.bincount(points[:, SCALE].astype(int), minlength=len(target.scales))
    powers = {
        s.power: k / len(points) for s, k in zip(target.scales, shares, strict=True)
    }
    return replace(
        fit,
        predictor=predictor,
        params=params,
        orders=orders,
        problem=posterior.convergence.problem,
        n_iter=posterior.convergence.n_iter,
        notes=fit.notes | posterior.convergence.notes,
        draws=_named_draws(posterior),
        extra=fit.extra | {"powers": powers},
    )


def _evenly(points: Array, count: int) -> Array:
    """Pick points evenly from those sorted by model, which keeps each model's share."""
    order = np.lexsort(points[:, :SCORE].T)
    return points[order[(2 * np.arange(count) + 1) * len(points) // (2 * count)]]


def _linear_draws(
    target: Target, points: Array, rng: np.random.Generator | None, mapper: Mapper = map
) -> Array:
    """Draw rows of (constant, coefficients, sigma, level's precision), standardised.

    Without ``rng``, return the centre of each law. Otherwise every input is
    stratified, so that little sampling noise reaches the forecast.
    """
    count, k = len(points), target.pilot.shape[1]
    if rng is None:
        noise = np.tile(np.r_[np.zeros(k + 1), target.dof, 0.5], (count, 1))
    else:
        grid = (np.arange(count) + 0.5) / count
        chi2 = 2 * special.gammaincinv(target.dof / 2, grid)
        columns = [*[special.ndtri(grid)] * (k + 1), chi2, grid]
        noise = rng.permuted(np.column_stack(columns), axis=0)
    fixed = target.pilot_factor is not None
    own = np.ascontiguousarray(noise[:, [0, -2, -1]] if fixed else noise)
    size = max(_SLICE // target.series[0, 0].size // 4, 1) * 4

    def draw(first: int) -> Array:
        part = slice(first, first + size)
        return Density(target).linear(points[part], own[part])

    drawn = np.vstack(list(mapper(draw, range(0, count, size))))
    if target.pilot_factor is not None:
        beta = noise[:, 1 : k + 1] @ target.pilot_factor.T
        drawn = np.column_stack([drawn[:, 0], beta, drawn[:, 1:]])
    drawn[:, 1 : k + 1] += target.pilot[points[:, SCALE].astype(int)]
    return drawn


def _predictor(
    target: Target, points: Array, data: Data, rng: np.random.Generator, mapper: Mapper
) -> LinearPredictor:
    """Return the mixture of the models in ``points``, at the end of the data."""
    drawn = _linear_draws(target, points, rng, mapper)
    differences, n_x = points[:, [DIFF, SEASONAL_DIFF]], data.X.shape[1]
    center = target.x_scaling.center
    beta = drawn[:, 1:-2] / target.x_scaling.scale
    line = trend_line(drawn[:, 0], differences, target.period)
    line[:, 0] -= beta[:, n_x:] @ center[n_x:]
    beta = np.hstack([line, beta])
    # Banks are filtered apart, so a long series gets several for each scale.
    banks, shares = [], np.arange(len(points)) % (4 if len(data.y) > 10_000 else 1)
    for (k, scale), share in product(enumerate(target.scales), np.unique(shares)):
        if (mine := (points[:, SCALE] == k) & (shares == share)).any():
            blocks = coefficients(points[mine], target.limits)
            linear = beta[mine], drawn[mine, -2]
            banks.append(
                Bank.of(scale, blocks, differences[mine], target.period, *linear)
            )
    predictor = LinearPredictor(tuple(banks), target.seasons, center[:n_x])
    return predictor.after(data.y, data.X, mapper)


def _likeliest(
    posterior: Posterior,
    points: Array,
    order: tuple[int, ...],
    data: Data,
    rng: np.random.Generator,
    mapper: Mapper,
) -> tuple[Sarima, Estimates]:
    """Describe the most probable seasonal order and scale that go with ``order``."""
    target, seasonal = posterior.target, [2, SEASONAL_DIFF, 3]
    points = points[(points[:, [0, DIFF, 1]] == order).all(axis=1)]
    best = OrderTable.from_draws(points[:, seasonal].astype(int)).best
    points = points[(points[:, seasonal] == best).all(axis=1)]
    # Coefficients are easiest to read on the first scale: leave it only for a reason.
    evidence = posterior.scale_evidence + 3 * (np.arange(len(target.scales)) == 0)
    counts = np.bincount(points[:, SCALE].astype(int), minlength=len(evidence))
    evidence[counts < counts.max() / 8] = -np.inf
    points = points[points[:, SCALE] == np.argmax(evidence)]

    middle = points[[np.argmax(points[:, SCORE])]]
    trial = middle.copy()
    trial[0, HEADER:] = points[:, HEADER:].mean(axis=0)
    Density(target).evaluate(trial)
    # Between two peaks, or inside a curved ridge, the mean is a poor model.
    if trial[0, SCORE] >= np.median(points[:, SCORE]):
        middle = trial
    center = _linear_draws(target, middle, None)
    points = _evenly(points, _N_REPORT_DRAWS)
    values = _in_user_units(target, middle, center)[0]
    draws = _in_user_units(target, points, _linear_draws(target, points, rng, mapper))

    sizes = [1, target.pilot.shape[1], *middle[0, :4].astype(int)]
    const, beta, ar, ma, sar, sma, sigma2 = np.split(values, np.cumsum(sizes))
    has_const = center[0, -1] < np.inf
    model = Sarima(
        float(sigma2[0]),
        ar=ar,
        ma=ma,
        seasonal_ar=sar,
        seasonal_ma=sma,
        d=order[1],
        seasonal_d=best[1],
        seasons=target.seasons,
        const=float(const[0]) if has_const else None,
        beta=beta,
        power=target.scales[int(middle[0, SCALE])].power,
    )
    draws = draws if has_const else draws[:, 1:]
    return model, Estimates.from_draws(model.names(data.x_names), draws, model.values)


def _in_user_units(target: Target, points: Array, drawn: Array) -> Array:
    """Return all parameters of points that share one order and scale."""
    units = target.scales[int(points[0, SCALE])].reported()
    beta = drawn[:, 1:-2] * (units.scale / target.x_scaling.scale)
    const = drawn[:, 0] * units.scale
    if not points[0, DIFF] + points[0, SEASONAL_DIFF]:
        const += units.center - beta @ target.x_scaling.center
    sigma2 = (drawn[:, -2] * units.scale) ** 2
    return np.column_stack([const, beta, *coefficients(points, target.limits), sigma2])


def _named_draws(posterior: Posterior) -> dict[str, Array]:
    target = posterior.target
    chains, length, width = posterior.points.shape
    points = posterior.points[:, :: -(-chains * length // _N_KEPT_DRAWS)].reshape(
        -1, width
    )
    entries = (0, DIFF, 1, 2, SEASONAL_DIFF, 3)[: 6 if target.period > 1 else 3]
    draws = {HEADER_NAMES[k]: points[:, k].astype(np.int16) for k in entries}
    if len(target.scales) > 1:
        powers = np.array([scale.power for scale in target.scales], dtype=np.float32)
        draws["box_cox"] = powers[points[:, SCALE].astype(int)]
    blocks = coefficients(points, target.limits)
    names = coefficient_names([block.shape[1] for block in blocks], target.period)
    draws |= zip(names, np.hstack(blocks).T.astype(np.float32, order="C"), strict=True)
    return {name: values.reshape(chains, -1) for name, values in draws.items()}
