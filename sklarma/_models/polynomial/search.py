"""Fit the models that could matter, each from the best fits near it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from sklarma._utils.types import Array

from .gaps import without_growth
from .gauss_newton import Fitter, ModelFit
from .problem import Problem, lagged
from .terms import WHITE_NOISE, Order, Space, transfer

# Models up to these sizes are always fitted; pure AR models need no iteration.
_SMALL, _SMALL_AR = 20, 130
# How far below the best score a model is still fitted fully, and looked beyond.
_MARGIN = 10.0
_LONG_AR = 26
_STEPS = [step for step in product((-1, 0, 1), repeat=3) if any(step)]


def search(
    fitter: Fitter, space: Space, count: Callable[[int], object] = lambda done: None
) -> dict[Order, ModelFit]:
    """Fit all small models, then those next to any good one until none is left.

    Being next to it includes having its lags at the next two degrees, since a
    symmetric nonlinearity gains nothing from an even degree. ``count`` is told of
    each fit.
    """
    fits: dict[Order, ModelFit] = {}
    best = -np.inf

    def attempt(order: Order, start: Array) -> None:
        nonlocal best
        log_prior = space.log_prior[space.index[order]]
        found = fitter.fit(order, start, log_prior, needed=best - _MARGIN)
        count(1)
        if found and (order not in fits or found.score > fits[order].score):
            fits[order], best = found, max(best, found.score)

    def nearby(order: Order) -> list[Order]:
        degree, p, q = order
        near = [Order(degree + i, p + j, q + k) for i, j, k in [*_STEPS, (2, 0, 0)]]
        return [other for other in near if other in space]

    shocks = _long_ar_shocks(fitter.problem)
    attempt(WHITE_NOISE, np.zeros(fitter.recursion.n_fixed))
    for order in sorted(space.models[1:], key=lambda order: order.n_terms):
        if order.n_terms <= (_SMALL if order.q else _SMALL_AR):
            attempt(order, _nested_start(order, fits))
            if order.degree == 1 and order.p and order.q:
                attempt(order, _hannan_rissanen(fitter.problem, shocks, order))

    looked_beyond: dict[Order, float] = {}
    while good := [
        fit
        for order, fit in fits.items()
        if fit.score > max(best - _MARGIN, looked_beyond.get(order, -np.inf) + 1)
    ]:
        source = max(good, key=lambda fit: fit.score)
        looked_beyond[source.order] = source.score
        for order in nearby(source.order):
            if order not in fits:
                attempt(order, _nested_start(order, fits))
            if order in fits and order.q:
                # A better basin, found at one order, is passed on to the others.
                start = transfer(source.coef, source.order, order)
                squares = fitter.recursion.sum_squares(order, start)
                if fitter.misfit(squares) < fitter.misfit(fits[order].squares) - 0.5:
                    attempt(order, start)
    return fits


def _nested_start(order: Order, fits: dict[Order, ModelFit]) -> Array:
    """Return the closest fit among the models within ``order``, padded with zeros."""
    within = (
        fit
        for (degree, p, q), fit in fits.items()
        if degree <= order.degree and p <= order.p and q <= order.q
    )
    closest = min(within, key=lambda fit: fit.squares)
    return transfer(closest.coef, closest.order, order)


def _long_ar_shocks(problem: Problem) -> Array:
    """Return the residuals of an autoregression far longer than any model's."""
    y = problem.y
    n_lags = min(_LONG_AR, len(y) // 6)
    if n_lags <= len(problem.basis) or np.isnan(y).any():
        return problem.pilot_shocks
    rows = np.arange(n_lags, len(y))
    design = np.column_stack([problem.X[rows], lagged(y, rows, n_lags)])
    shocks = problem.pilot_shocks.copy()
    shocks[rows] = y[rows] - design @ np.linalg.lstsq(design, y[rows], rcond=1e-8)[0]
    return shocks


def _hannan_rissanen(problem: Problem, shocks: Array, order: Order) -> Array:
    """Start a linear model by regressing on estimates of the shocks."""
    _, p, q = order
    rows = problem.scored
    values = lagged(np.nan_to_num(problem.y), rows, p) @ problem.basis[:p, :p].T
    design = np.column_stack([problem.X[rows], values, lagged(shocks, rows, q)])
    gram = design.T @ design + 1e-6 * len(rows) * np.eye(design.shape[1])
    coef = np.linalg.solve(gram, design.T @ problem.y[rows])
    coef[-q:] = -without_growth(-coef[None, -q:])[0] * 0.98 ** np.arange(1, q + 1)
    return coef
