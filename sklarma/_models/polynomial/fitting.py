"""From data to a fit, by the posterior or by an information criterion."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.outliers import MAX_MISS, additive_outliers
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from .gaps import gap_variances
from .laplace import Fitter, ModelFit
from .posterior import Draws, sample
from .predictor import Group, start_predictor
from .search import search
from .target import Coordinates, Target, standardise, supported_lags
from .terms import Order, Space, nonlinear_probability, term_names, transfer

# Draws that forecasts average over, and that a fit keeps for diagnostics.
_FORECAST_DRAWS, _STORED_DRAWS = 256, 1000
# Quantiles of the noise variance, whose normal laws mix to about a Student t.
_NOISE_DRAWS = 32
# A variance after a gap of this many times the pilot fit's has exploded.
_MAX_GAP_ERROR = 100
# A mean this far below a typical draw in log-likelihood lies between two modes.
_POOR_MEAN = 5


@dataclass(frozen=True)
class Setup:
    """The data, standardised from row ``first`` on, and the models that it can bear.

    The target has gaps at the ``outliers``, which count from that row.
    """

    data: Data
    first: int
    target: Target
    coordinates: Coordinates
    space: Space
    outliers: Array

    @classmethod
    def of(cls, data: Data, largest: Order, aside: Array | None = None) -> Setup:
        """Keep the models that leave two observations for each term.

        ``aside`` marks the rows of the data that are outliers.
        """
        first = int(np.argmax(~np.isnan(data.y)))
        aside = np.zeros(len(data.y), dtype=bool) if aside is None else aside
        y, X = np.where(aside, np.nan, data.y)[first:], data.X[first:]
        lags = supported_lags(y, X.shape[1])
        largest = Order(largest.degree, min(largest.p, lags), min(largest.q, lags))
        target, coordinates = standardise(y, X, largest.p)
        spare = len(target.scored) - target.X.shape[1]
        space = Space.up_to(largest, spare // 2)
        return cls(
            data, first, target, coordinates, space, np.flatnonzero(aside) - first
        )

    def misses(self, order: Order, coef: Array) -> tuple[Array, Array]:
        """Return the outliers that a model predicts, and its squared errors there."""
        rows = self.outliers[self.outliers >= len(self.target.basis)]
        predicted = self.target.recursion().run(order, coef)[0][rows]
        values = self.coordinates.y.apply(self.data.y[self.first + rows])
        return rows, self.target.gain[rows] * (values - predicted) ** 2

    def names(self, order: Order) -> list[str]:
        """Return the labels of a model's parameters."""
        ar = term_names("ar", order.degree, order.p)
        ma = term_names("ma", order.degree, order.q)
        return ["const", *self.data.x_names, *ar, *ma, "sigma2"]

    def to_user(self, group: Group) -> Array:
        """Return rows of parameters in the user's units, the noise variance last."""
        coef = self.coordinates.to_user(group.order, group.coef)
        return np.column_stack([coef, group.sigma2 * self.coordinates.y.scale**2])


def search_posterior(
    data: Data, largest: Order, robust: bool, verbose: bool
) -> tuple[Setup, Fitter, dict[Order, ModelFit]]:
    """Set the outliers aside, and find the modes that the chains will start from."""

    def attempt(aside: Array | None) -> tuple[Setup, Fitter, dict[Order, ModelFit]]:
        setup = Setup.of(data, largest, aside)
        fitter = Fitter(setup.target.robust() if robust else setup.target, None)
        with progress(verbose, None, " fits") as count:
            return setup, fitter, search(fitter, setup.space, count)

    if not robust:
        return attempt(None)
    aside = additive_outliers(data.y, data.X)
    setup, _, fits = found = attempt(aside)
    best = max(fits.values(), key=lambda fit: fit.score)
    # What is wild to a linear model may be just what a nonlinear one expects.
    rows, squares = setup.misses(best.order, best.coef)
    expected = rows[squares < MAX_MISS**2 * best.squares / len(setup.target.scored)]
    if best.order.degree == 1 or not len(expected):
        return found
    aside[setup.first + expected] = False
    return attempt(aside)


def fit_posterior(
    setup: Setup,
    fitter: Fitter,
    fits: dict[Order, ModelFit],
    run: RunLength,
    rng: np.random.Generator,
) -> Fit:
    """Sample models and coefficients; report the means in the most visited model."""
    target, space = fitter.target, setup.space
    draws, convergence = sample(target, space, fits, run, rng)
    orders = OrderTable.from_draws(space.orders[draws.model.ravel()])
    order = Order(*orders.best)
    best = _group(setup, draws, order)
    point = _centre(fitter, best)
    # Outliers had little say in the coefficients, but they are part of the noise.
    floor = 2 * target.prior.noise_rate
    squares = fitter.recursion.sum_squares(order, point.coef[0])
    whole = setup.target.recursion().sum_squares(order, point.coef[0])
    misses, n = setup.misses(order, point.coef[0])[1], len(target.scored)
    inflation = (
        (whole + misses.sum() + floor) / (squares + floor) * n / (n + len(misses))
    )
    draws = replace(draws, sigma2=inflation * draws.sigma2)
    best, point = (g._replace(sigma2=inflation * g.sigma2) for g in (best, point))
    with np.errstate(over="ignore", invalid="ignore"):
        params = Estimates.from_draws(
            setup.names(order), setup.to_user(best), setup.to_user(point)[0]
        )
    few = draws.thinned(-(-_FORECAST_DRAWS // run.n_chains))
    groups = [_group(setup, few, visited) for visited in _visited(space, few)]
    return replace(
        _assemble(setup, point, groups, params, orders, convergence.notes),
        problem=convergence.problem,
        n_iter=convergence.n_iter,
        draws=_named(setup, draws.thinned(-(-_STORED_DRAWS // run.n_chains)), order),
    )


def fit_criterion(setup: Setup, criterion: str, verbose: bool) -> Fit:
    """Rank conditional least-squares fits by ``"aic"`` or ``"bic"``."""
    target, n = setup.target, len(setup.target.scored)
    fitter = Fitter(target, 1.0 if criterion == "aic" else np.log(n) / 2)
    with progress(verbose, None, " fits") as count:
        fits = search(fitter, setup.space, count)
    for best in sorted(fits.values(), key=lambda fit: -fit.score):
        best = fitter.fit(best.order, best.coef, tolerance=1e-6, max_iter=500) or best
        if _bridges_gaps(setup, best):
            break
        del fits[best.order]
    fits[best.order] = best
    weights = special.softmax([fit.score for fit in fits.values()])
    orders = OrderTable(np.array(list(fits)), weights)

    rows, size = 2 * fitter.shape, len(best.coef)
    squares = best.squares + 2 * target.prior.noise_rate
    point = Group(best.order, best.coef[None], np.array([squares / rows]))
    # The map to the user's units is affine, so it carries the covariance exactly.
    axes = np.vstack([np.zeros(size), np.linalg.inv(best.root).T])
    with np.errstate(over="ignore", invalid="ignore"):
        values = setup.to_user(point)[0]
        moved = setup.coordinates.to_user(best.order, axes)
        std = np.linalg.norm(moved[1:] - moved[0], axis=0)
        std = np.append(std, values[-1] * np.sqrt(2 / rows))
        params = Estimates.from_normal(setup.names(best.order), values, std)
    # Student-t predictions, widened by the average error of the coefficients.
    levels = (np.arange(_NOISE_DRAWS) + 0.5) / _NOISE_DRAWS
    sigma2 = squares * (1 + size / rows) / special.chdtri(max(rows - size, 1), levels)
    plug_in = Group(best.order, np.tile(best.coef, (_NOISE_DRAWS, 1)), sigma2)
    notes = {"Selection": criterion.upper(), "Models fitted": len(fits)}
    unsettled = (
        f"least squares at order {tuple(best.order)} was still moving after "
        f"{best.n_iter} steps. Lower max_q or max_degree."
    )
    return replace(
        _assemble(setup, point, [plug_in], params, orders, notes),
        problem="" if best.settled else unsettled,
        n_iter=best.n_iter,
    )


def _bridges_gaps(setup: Setup, fit: ModelFit) -> bool:
    """Tell whether errors stay bounded as the model steps over missing values.

    Least squares can tune a recursion that explodes so that it just fits this sample.
    """
    target, missing = setup.target, np.isnan(setup.target.y)
    if not missing.any():
        return True
    groups = [Group(fit.order, fit.coef[None], np.ones(1))]
    start = start_predictor(target, setup.coordinates, groups, fit.order, fit.coef)
    with np.errstate(over="ignore", invalid="ignore"):
        variances = gap_variances(missing, *start.typical, start.gap_cov)[0]
    return bool((variances * target.gain)[target.scored].max() < _MAX_GAP_ERROR)


def _centre(fitter: Fitter, draws: Group) -> Group:
    """Return the mean, or a typical draw if the mean is a far worse model."""
    mean = draws.coef.mean(axis=0)
    typical = draws.coef[np.argsort(draws.sigma2)[len(draws.sigma2) // 2]]
    at_mean, at_typical = (
        fitter.misfit(fitter.recursion.sum_squares(draws.order, coef))
        for coef in (mean, typical)
    )
    coef = mean if at_mean <= at_typical + _POOR_MEAN else typical
    return Group(draws.order, coef[None], draws.sigma2.mean()[None])


def _visited(space: Space, draws: Draws) -> list[Order]:
    return [Order(*row) for row in space.orders[np.unique(draws.model)].tolist()]


def _group(setup: Setup, draws: Draws, order: Order) -> Group:
    where = draws.model == setup.space.index[order]
    size = setup.target.X.shape[1] + order.n_terms
    return Group(order, draws.coef(where, size), draws.sigma2[where])


def _named(setup: Setup, draws: Draws, chosen: Order) -> dict[str, Array]:
    """Return the orders, and the terms of ``chosen``: zero in models without them."""
    names = setup.names(chosen)
    table = np.zeros((*draws.model.shape, len(names)))
    for order in _visited(setup.space, draws):
        values = setup.to_user(_group(setup, draws, order))
        table[draws.model == setup.space.index[order]] = np.column_stack(
            [transfer(values[:, :-1], order, chosen), values[:, -1]]
        )
    orders = np.moveaxis(setup.space.orders[draws.model], -1, 0)
    named = dict(zip(names, np.moveaxis(table, -1, 0), strict=True))
    return {**named, **dict(zip(Order._fields, orders, strict=True))}


def _assemble(
    setup: Setup,
    point: Group,
    groups: list[Group],
    params: Estimates,
    orders: OrderTable,
    notes: dict[str, Any],
) -> Fit:
    """Run the predictor over the data, and gather the results."""
    data, target, order = setup.data, setup.target, point.order
    coef, sigma2 = point.coef[0], float(point.sigma2[0])
    predictor = start_predictor(target, setup.coordinates, groups, order, coef)
    start = setup.first + len(target.basis)
    mean, std, _, after = predictor.filter(data.y[start:], data.X[start:])
    aside, misses = setup.misses(order, coef)
    n = len(target.scored) + len(aside)
    log_variance = np.log(sigma2) + 2 * np.log(setup.coordinates.y.scale)
    deviance = (
        n * (LOG_2PI + log_variance)
        - np.log(target.weight[np.append(target.scored, aside)]).sum()
        + (target.recursion().sum_squares(order, coef) + misses.sum()) / sigma2
    )
    terms, none = params.values[target.X.shape[1] :], np.full(start, np.nan)
    outliers = setup.first + setup.outliers
    return Fit(
        predictor=after,
        order=tuple(order),
        ar=terms[: order.p].copy(),
        ma=terms[order.n_ar : order.n_ar + order.q].copy(),
        sigma2=float(params.values[-1]),
        params=params,
        fitted=np.append(none, mean),
        fitted_std=np.append(none, std),
        llf=float(-deviance / 2),
        n_params=len(params.names),
        n_obs=n,
        orders=orders,
        notes={
            "Probability of nonlinearity": round(nonlinear_probability(orders), 3),
            "Models": len(setup.space.orders),
            **({"Outliers set aside": len(outliers)} if len(outliers) else {}),
            **notes,
        },
        extra={"outliers": outliers},
    )
