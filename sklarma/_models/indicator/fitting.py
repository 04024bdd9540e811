"""From checked data to a `Fit`, by either method."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.outliers import additive_outliers
from sklarma._numerics.polynomials import ar_to_pacf, lag_names, pacf_to_ar
from sklarma._utils.types import Array

from . import ecf
from .likelihood import Likelihood
from .peak import NEEDLE, find_peak
from .posterior import indicator_rate, sample
from .predictor import IndicatorPredictor
from .search import Strata, fit_strata
from .target import Space, Target, Units
from .theory import Model

# Draws that forecasts average over, and quantiles of the noise variance in their place.
_FORECAST_DRAWS, _NOISE_DRAWS = 256, 64
# A probability above this is reported as strong evidence.
_STRONG = 0.95
_GATE_NAMES = ["threshold", "indicator_rate"]


@dataclass(frozen=True)
class _Setup:
    """The data in both units, with the least-squares fits that both methods use.

    The target has gaps at the rows of the ``outliers``.
    """

    data: Data
    units: Units
    target: Target
    strata: Strata
    outliers: Array

    @classmethod
    def of(cls, data: Data, space: Space, constant: bool, robust: bool) -> _Setup:
        y, outliers = data.y.copy(), np.empty(0, dtype=int)
        if robust:
            outliers = np.flatnonzero(additive_outliers(y, data.X))
        y[outliers] = np.nan
        units = Units.of(y, data.X, constant=constant)
        design, baseline = units.design(data.X)
        target = Target.of((y - baseline) / units.scale, design, space)
        return cls(data, units, target, fit_strata(target), outliers)

    def names(self, p: int, q: int) -> list[str]:
        """Return the labels of the regression, the lags, the gate and the noise."""
        names = ["const"] * self.units.constant + list(self.data.x_names)
        return (
            names + lag_names("ar", p) + lag_names("ma", q) + _GATE_NAMES + ["sigma2"]
        )


@dataclass(frozen=True)
class _Result:
    """What a method found; ``params`` are in the user's units, the rest is not.

    ``slopes`` and ``model`` are the estimate, and ``probability`` that of an indicator
    at its order. ``points`` and ``sigma2`` are the draws that forecasts average over.
    """

    slopes: Array
    model: Model
    params: Estimates
    probability: float
    points: Array
    sigma2: Array
    orders: OrderTable
    problem: str
    n_iter: int
    notes: dict[str, Any]
    draws: dict[str, Array] = field(default_factory=dict)


def fit_likelihood(
    data: Data,
    space: Space,
    constant: bool,
    robust: bool,
    run: RunLength,
    rng: np.random.Generator,
) -> Fit:
    """Sample the posterior, and report its mean within the most probable model."""
    setup = _Setup.of(data, space, constant, robust)
    target, units = setup.target, setup.units
    draws, convergence = sample(target, setup.strata, run, rng)
    k, (max_p, max_q) = target.X.shape[1], space.largest
    variance = units.scale**2
    gate_and_noise = [
        variance * draws.points[..., -1] ** 2,
        draws.rate,
        variance * draws.sigma2,
    ]
    regression = units.coefficients(draws.points[..., :k])
    table = np.dstack([regression, draws.points[..., k:-1], *gate_and_noise])

    orders = OrderTable.from_draws(draws.orders.reshape(-1, 2))
    p, q = orders.best
    at_order = (draws.orders == (p, q)).all(axis=-1)
    probability = float(draws.gated[at_order].mean())
    chosen = at_order & (draws.gated == (probability > 0.5))
    kept = table[chosen][:, np.r_[target.free(p, q), -3:0]]
    values = kept.mean(axis=0)
    # The stationary region is not convex in the coefficients, but is in these.
    for lags, sign in ((slice(k, k + p), 1), (slice(k + p, -3), -1)):
        values[lags] = sign * pacf_to_ar(ar_to_pacf(sign * kept[:, lags]).mean(axis=0))
    threshold, _, sigma2 = values[-3:] / variance
    rate = float(indicator_rate(np.sqrt(threshold), sigma2))

    spaced = np.linspace(0, draws.sigma2.size - 1, _FORECAST_DRAWS).astype(int)
    columns = np.moveaxis(table, -1, 0).copy()
    named = dict(zip(setup.names(max_p, max_q), columns, strict=True))
    named |= {"p": draws.orders[..., 0].copy(), "q": draws.orders[..., 1].copy()}
    result = _Result(
        draws.points[chosen][:, :k].mean(axis=0),
        Model(values[k : k + p], values[k + p : -3], rate, sigma2),
        Estimates.from_draws(setup.names(p, q), kept, values),
        probability,
        draws.points.reshape(draws.sigma2.size, -1)[spaced],
        draws.sigma2.ravel()[spaced],
        orders,
        convergence.problem,
        convergence.n_iter,
        {"Method": "posterior of the conditional likelihood", **convergence.notes},
        named,
    )
    fit = _finish(setup, result)
    gate = table[at_order][:, -3:-1].mean(axis=0).tolist()
    return replace(fit, extra=fit.extra | dict(zip(_GATE_NAMES, gate, strict=True)))


def fit_ecf(
    data: Data, space: Space, constant: bool, block_length: int | None, max_iter: int
) -> Fit:
    """Choose the model by Laplace's approximation, and match its distribution."""
    setup = _Setup.of(data, space, constant, False)
    target, strata = setup.target, setup.strata
    # A seed of its own: this method's result depends on the data alone.
    peak = find_peak(target, strata, np.random.default_rng(0))
    if peak and peak.prominence > NEEDLE:
        centres, log_fits = strata.centres.copy(), strata.log_fits.copy()
        centres[peak.stratum] = peak.point
        log_fits[peak.stratum] = log_fits.max() + peak.prominence
        strata = replace(strata, centres=centres, log_fits=log_fits)
        setup = replace(setup, strata=strata)

    weights = strata.probabilities
    distinct, which = np.unique(strata.orders, axis=0, return_inverse=True)
    orders = OrderTable(distinct, np.bincount(which.ravel(), weights))
    p, q = orders.best
    at_order = (strata.orders == (p, q)).all(axis=1)
    probability = weights[at_order & strata.gated].sum() / weights[at_order].sum()
    chosen = np.flatnonzero(at_order & (strata.gated == (probability > 0.5)))
    # The best fit, and fits with gates that open mostly, half the time and seldom.
    quartiles = chosen[len(chosen) * np.array([1, 2, 3]) // 4]
    starts = [
        _start(setup, j) for j in sorted({chosen[weights[chosen].argmax()], *quartiles})
    ]
    length = block_length or min(p + q + 2, ecf.MAX_BLOCK)
    found = ecf.match(target.y, starts, length, max_iter)

    # Forecasts keep the coefficients fixed, and allow for their error through the
    # noise variance, as a regression's prediction interval does. The characteristic
    # function overlooks outliers, so the actual one-step errors set a floor.
    model, k, n = found.model, target.X.shape[1], target.n_obs
    point = _point(target, np.zeros(k), model)
    likelihood = Likelihood(target.y, target.X, *space.largest, strata.scale)
    squares = np.fmax(n * model.sigma2, likelihood.evaluate(point[None])[0])
    levels, size = (np.arange(_NOISE_DRAWS) + 0.5) / _NOISE_DRAWS, k + p + q
    sigma2 = squares * (1 + size / n) / special.chdtri(n - size, levels)
    result = _Result(
        np.zeros(k),
        model,
        _ecf_estimates(setup, found),
        float(probability),
        np.tile(point, (len(sigma2), 1)),
        sigma2,
        orders,
        _ecf_failure(found, length),
        found.n_iter,
        {
            "Method": "empirical characteristic function",
            "Block length": found.block_length,
            "Distance": found.distance,
        },
    )
    return _finish(setup, result)


def _start(setup: _Setup, stratum: int) -> Model:
    strata, k = setup.strata, setup.target.X.shape[1]
    p, q = strata.orders[stratum]
    point, sigma2 = strata.centres[stratum], np.float64(strata.scale**2)
    coef = point[setup.target.free(p, q)][k:]
    return Model(coef[:p], coef[p:], float(indicator_rate(point[-1], sigma2)), sigma2)


def _ecf_failure(found: ecf.Match, length: int) -> str:
    p, q = len(found.model.ar), len(found.model.ma)
    if found.block_length <= max(p, q):
        return (
            f"blocks of {found.block_length} do not reach lag {max(p, q)}. Raise "
            "block_length, or use method='likelihood' if gaps or few rows shorten them."
        )
    if found.model.rate == 1 and length <= p + q:
        # Normal blocks hold nothing but their autocovariances.
        return (
            f"blocks of {length} cannot identify plain ARMA of order {(p, q)}. Raise "
            f"block_length to {p + q + 1} if possible, or use method='likelihood'."
        )
    if not found.converged:
        return f"the search stopped after {found.n_iter} steps. Raise max_iter."
    return ""


def _ecf_estimates(setup: _Setup, found: ecf.Match) -> Estimates:
    target, units, model = setup.target, setup.units, found.model
    k, p, q = target.X.shape[1], len(model.ar), len(model.ma)
    regression = units.coefficients(np.zeros(k))
    change = units.coefficients(np.eye(k)) - regression
    cov = change.T @ ecf.regression_cov(model, target.X, ~np.isnan(target.y)) @ change
    factors = np.r_[np.ones(p + q), units.scale**2, 1, units.scale**2]
    estimates = Estimates.from_normal(
        setup.names(p, q),
        np.r_[regression, factors * ecf.summarize(model)],
        np.r_[
            np.sqrt(np.abs(cov.diagonal())),
            factors * np.sqrt(np.abs(found.cov.diagonal())),
        ],
    )
    estimates.lower[-3:] = np.maximum(estimates.lower[-3:], 0)
    estimates.upper[-2] = np.minimum(estimates.upper[-2], 1)
    return estimates


def _point(target: Target, slopes: Array, model: Model) -> Array:
    point = np.zeros(target.X.shape[1] + sum(target.space.largest) + 1)
    point[target.free(len(model.ar), len(model.ma))] = np.r_[slopes, model.ar, model.ma]
    point[-1] = model.radius
    return point


def _finish(setup: _Setup, result: _Result) -> Fit:
    """Filter the data, score the estimate, and weigh the indicator."""
    data, target, units = setup.data, setup.target, setup.units
    model, params, n = result.model, result.params, target.n_obs
    largest, gated = target.space.largest, result.probability > 0.5

    start = IndicatorPredictor.after_first_rows(
        target, units, result.points, result.sigma2
    )
    skipped = len(data.y) - len(target.y) + largest[0]
    filtered = start.filter(data.y[skipped:], data.X[skipped:])
    if count := len(setup.outliers):
        # They had no say in the coefficients, but forecasts must expect more of them.
        rows = setup.outliers[setup.outliers >= skipped]
        misses = (data.y[rows] - filtered.mean[rows - skipped]) / units.scale
        ratio = (n + misses @ misses / result.sigma2.mean()) / (n + len(rows))
        start = replace(start, sigma=start.sigma * np.sqrt(ratio))
        filtered = start.filter(data.y[skipped:], data.X[skipped:])
    nothing = np.full(skipped, np.nan)

    point = _point(target, result.slopes, model)[None]
    likelihood = Likelihood(target.y, target.X, *largest, np.sqrt(model.sigma2))
    (squares,), (log_det,) = likelihood.evaluate(point)
    sigma2 = params.values[-1]
    llf = -0.5 * (n * (LOG_2PI + np.log(sigma2)) + log_det + squares / model.sigma2)

    extra = dict(zip(_GATE_NAMES, map(float, params.values[-3:-1]), strict=True))
    if not gated:
        parts = params.names, params.values, params.std, params.lower, params.upper
        names, *columns = (np.delete(part, [-3, -2]) for part in parts)
        params = Estimates(tuple(names.tolist()), *columns)
    evidence = _evidence(setup, result, likelihood.profile(point, target.prior)[0])
    if count:
        evidence["Outliers set aside"] = count
    found = {"indicator_probability": result.probability, "outliers": setup.outliers}
    return Fit(
        predictor=filtered.predictor,
        order=(len(model.ar), len(model.ma)),
        ar=model.ar,
        ma=model.ma,
        sigma2=sigma2,
        params=params,
        fitted=np.append(nothing, filtered.mean),
        fitted_std=np.append(nothing, filtered.std),
        llf=float(llf),
        # The threshold and the rate are one parameter, and so is each outlier.
        n_params=len(params.names) - gated + count,
        n_obs=n,
        orders=result.orders,
        problem=result.problem,
        n_iter=result.n_iter,
        notes=evidence | result.notes,
        draws=result.draws,
        extra=extra | found,
    )


def _evidence(setup: _Setup, result: _Result, log_fit: float) -> dict[str, Any]:
    """Describe how the indicator compares with plain ARMA of the same order."""
    strata, prior = setup.strata, setup.target.space.indicator
    p, q = len(result.model.ar), len(result.model.ma)
    if q == 0:
        return {"Indicator": "none: there are no MA terms"}
    if prior in (0, 1):
        return {"Indicator": "assumed" if prior else "none: plain ARMA assumed"}
    at_order = (strata.orders == (p, q)).all(axis=1)
    best = strata.log_fits[at_order & strata.gated].max()
    if result.probability > 0.5:
        best = max(best, log_fit)
    gain = best - strata.log_fits[at_order & ~strata.gated][0]
    if result.probability > 0.5:
        verdict = "strong" if result.probability > _STRONG else "weak"
        verdict += " evidence for it"
    else:
        verdict = "none: " + (
            "inconclusive" if result.probability > prior else "evidence against it"
        )
    return {
        "Indicator": verdict,
        "Its probability": f"{result.probability:.3f} (prior {prior:g})",
        "Its log-likelihood gain over ARMA": f"{gain:.1f}",
    }
