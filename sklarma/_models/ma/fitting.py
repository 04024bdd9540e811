"""From data to a fit with normal or exponential noise, in the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._forecast.predictor import Predictor
from sklarma._mcmc.chains import RunLength
from sklarma._mcmc.trace import mixing
from sklarma._numerics.polynomials import lag_names, reflect_roots
from sklarma._numerics.scaling import Scaling
from sklarma._sarima.fitting import fit_posterior
from sklarma._sarima.prior import Prior
from sklarma._sarima.target import Space
from sklarma._utils.types import Array

from .diagnostics import misfit_message, order_shortfall
from .kalman import filter_shocks
from .posterior import Draws, sample
from .predictor import ExponentialPredictor, ShockLaw
from .target import Target

# Draws that forecasts average over, and that a fit keeps for diagnostics.
_FORECAST_DRAWS, _KEPT_DRAWS = 1000, 2000


def fit_normal(
    data: Data, max_q: int, constant: bool, run: RunLength, rng: np.random.Generator
) -> Fit:
    """Run the ARIMA sampler on moving averages; ``extra`` has the best ``model``."""
    space = Space(limits=(0, max_q, 0, 0), trend="c" if constant else "n")
    fit = fit_posterior(data, space, Prior(), run, rng)
    shortfall = order_shortfall(fit.draws["q"], run.target_ess)
    if shortfall > 1 and not fit.problem:
        ess = mixing(fit.draws["q"].astype(float))[1]
        longer = replace(run, target_ess=shortfall * max(ess, run.target_ess))
        second = fit_posterior(data, space, Prior(), longer, rng)
        fit = fit if second.problem else second
    assert fit.orders is not None
    return replace(
        fit,
        order=fit.order[2:],
        orders=OrderTable(fit.orders.orders[:, 2:], fit.orders.probabilities),
        notes={"Noise": "normal", **fit.notes},
        draws={k: v for k, v in fit.draws.items() if k not in ("p", "d")},
        extra={"model": fit.extra["model"]},
    )


def fit_exponential(
    data: Data, max_q: int, constant: bool, run: RunLength, rng: np.random.Generator
) -> Fit:
    """Sample orders and parameters.

    ``extra`` has the ``p_value`` of the shocks, and a ``misfit`` message if it is low.
    """
    observed = ~np.isnan(data.y)
    y_scaling = Scaling.of(data.y, center=constant)
    x_scaling = Scaling.of(data.X[observed], center=constant)
    # Missing rows at either end say nothing, and would only slow the chains.
    first, last = np.flatnonzero(observed)[[0, -1]]
    inner, after = slice(first, last + 1), slice(last + 1, None)
    columns = x_scaling.apply(data.X[inner]).T * observed[inner]
    design = np.vstack([np.ones((int(constant), columns.shape[1])), columns])
    y = y_scaling.apply(data.y[inner])
    target = Target(y, np.ascontiguousarray(design), constant, max_q)

    traces, convergence, p_value = sample(target, run, rng)
    draws = Draws(traces.rows.reshape(traces.q.size, -1), max_q)
    orders = OrderTable.from_draws(draws.q[:, None])
    (q,) = orders.best
    chosen = draws.q == q
    seed = int(rng.integers(2**62))
    everything = _predictor(draws, target, y_scaling, x_scaling, seed)
    coef, scale = _regression(everything, rng)
    coef_names = ["const"] * constant + list(data.x_names)

    # A mean of invertible polynomials need not be invertible.
    ma = -reflect_roots(-draws.ma[chosen, :q].mean(axis=0), 1 - 1e-9)
    # On a short series the variance has no posterior mean, but the scale has.
    mean_coef, mean_scale = coef[chosen].mean(axis=0), float(scale[chosen].mean())
    params = Estimates.from_draws(
        [*coef_names, *lag_names("ma", q), "sigma2"],
        np.column_stack([coef, draws.ma[:, :q], scale**2])[chosen],
        np.r_[mean_coef, ma, mean_scale**2],
    )
    fitted, variance = _one_step(data, mean_coef, ma, mean_scale, constant)

    picks = np.linspace(0, len(chosen) - 1, _FORECAST_DRAWS).astype(int)
    few = replace(draws, rows=draws.rows[picks])
    predictor: Predictor = _predictor(few, target, y_scaling, x_scaling, seed)
    if last + 1 < len(data.y):
        predictor = predictor.filter(data.y[after], data.X[after]).predictor

    named = dict(zip(coef_names, coef.T, strict=True))
    named |= zip(lag_names("ma", draws.q.max()), draws.ma.T, strict=False)
    named |= {"sigma2": scale**2, "q": draws.q}
    stride = -(-len(chosen) // _KEPT_DRAWS)
    n = target.n_observed
    least = draws.observed_total[chosen].min() * y_scaling.scale
    misfit = misfit_message(p_value, constant)
    return Fit(
        predictor=predictor,
        order=(q,),
        ar=np.empty(0),
        ma=ma,
        sigma2=mean_scale**2,
        params=params,
        fitted=fitted,
        fitted_std=mean_scale * np.sqrt(variance),
        llf=float(-n * (np.log(least / n) + 1)),
        n_params=len(params.names),
        n_obs=n,
        orders=orders,
        problem=convergence.problem and (misfit or convergence.problem),
        n_iter=convergence.n_iter,
        notes={
            "Noise": "exponential" + " (rejected by the data)" * bool(misfit),
            "Rate of the noise": 1 / mean_scale,
            "P-value of exponential shocks": p_value,
            **convergence.notes,
        },
        draws={
            k: v.reshape(traces.q.shape)[:, ::stride].copy() for k, v in named.items()
        },
        extra={"p_value": p_value, "misfit": misfit},
    )


def _predictor(
    draws: Draws, target: Target, y_scaling: Scaling, x_scaling: Scaling, seed: int
) -> ExponentialPredictor:
    top, start = draws.q.max(), int(target.constant)
    return ExponentialPredictor(
        y_scaling,
        x_scaling,
        intercept=draws.coef[:, :start].sum(axis=1),
        beta=draws.coef[:, start:].copy(),
        ma=draws.ma[:, :top].copy(),
        shocks=draws.last_shocks[:, :top].copy(),
        law=ShockLaw(draws.total.copy(), len(target.y) + draws.q, target.constant),
        seed=seed,
    )


def _regression(
    model: ExponentialPredictor, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each draw's mean (if it has one) and slopes, and its noise scale."""
    edge, scale = model.law.draw(np.arange(len(model.ma)), rng)
    unit = model.y_scaling.scale
    coef = model.beta * unit / model.x_scaling.scale
    if model.law.constant:
        level = model.intercept + model.polynomial.sum(axis=1) * (edge + scale)
        const = model.y_scaling.undo(level) - coef @ model.x_scaling.center
        coef = np.column_stack([const, coef])
    return coef, scale * unit


def _one_step(
    data: Data, coef: Array, ma: Array, scale: float, constant: bool
) -> tuple[Array, Array]:
    """Return the best linear predictions, and their variances over the noise's."""
    level = coef[0] if constant else scale * (1 + ma.sum())
    mean = level + data.X @ coef[int(constant) :]
    q, n = len(ma), len(mean)
    carried, variance = filter_shocks(
        ma[None],
        (data.y - mean)[None],
        np.zeros((1, n)),
        np.zeros((1, q)),
        np.eye(q)[None],
    )
    return mean + carried[0], variance[0]
