"""Fit the models that could matter, each from the best fits near it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from sklarma._numerics.hannan_rissanen import hannan_rissanen
from sklarma._numerics.polynomials import lagged
from sklarma._utils.types import Array

from .gaps import shrink_roots
from .laplace import Fitter, ModelFit
from .target import Target
from .terms import WHITE_NOISE, Order, Space, transfer

# Models up to these sizes are always fitted; pure AR models need no iteration.
_SMALL, _SMALL_AR = 20, 130
# How far below the best score a model is still fitted fully, and looked beyond.
_MARGIN = 10.0
# A model is looked beyond again once its score has risen by this much, and fitted again
# from a start that is half as much better.
_PROGRESS = 1.0
# Lags of the autoregression whose residuals stand in for the shocks.
_LONG_AR = 26
# Starts keep their inverse MA roots this far inside the unit circle.
_START_RADIUS = 0.98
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

    shocks = _long_ar_shocks(fitter.target)
    attempt(WHITE_NOISE, np.zeros(fitter.recursion.n_fixed))
    for order in sorted(space.models[1:], key=lambda order: order.n_terms):
        if order.n_terms <= (_SMALL if order.q else _SMALL_AR):
            attempt(order, _nested_start(order, fits))
            if order.degree == 1 and order.p and order.q:
                attempt(order, _linear_start(fitter.target, shocks, order))

    looked_beyond: dict[Order, float] = {}
    while good := [
        fit
        for order, fit in fits.items()
        if fit.score
        > max(best - _MARGIN, looked_beyond.get(order, -np.inf) + _PROGRESS)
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
                gain = fitter.misfit(fits[order].squares) - fitter.misfit(squares)
                if gain > _PROGRESS / 2:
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


def _long_ar_shocks(target: Target) -> Array:
    """Return the residuals of an autoregression far longer than any model's."""
    y = target.y
    n_lags = min(_LONG_AR, len(y) // 6)
    if n_lags <= len(target.basis) or np.isnan(y).any():
        return target.pilot_shocks
    lags, rows = range(1, n_lags + 1), slice(n_lags, None)
    shocks = hannan_rissanen(y, target.X, lags, rows=rows)[1]
    return np.append(target.pilot_shocks[:n_lags], shocks[rows])


def _linear_start(target: Target, shocks: Array, order: Order) -> Array:
    """Start a linear model by Hannan and Rissanen's regression on the shocks."""
    _, p, q = order
    y, lags = np.nan_to_num(target.y), np.arange(1, q + 1)
    values = lagged(y, np.arange(len(y)), p) @ target.basis[:p, :p].T
    known = np.column_stack([target.X, values])
    coef = hannan_rissanen(
        y, known, (), lags.tolist(), shocks, rows=target.scored, solve=_ridge
    )[0]
    coef[-q:] = -shrink_roots(-coef[None, -q:])[0] * _START_RADIUS**lags
    return coef


def _ridge(design: Array, y: Array) -> Array:
    """Regress on columns of unit size, of which lags and shocks may nearly coincide."""
    moments = design.T @ design + 1e-6 * len(y) * np.eye(design.shape[1])
    return np.linalg.solve(moments, design.T @ y)
