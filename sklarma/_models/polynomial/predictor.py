"""Forecasts from draws of polynomial ARMA models, safe beyond the data's range.

A polynomial says nothing outside the region that it was fitted on, and most
explode there. So each side of a model is split into its best linear approximation
and a remainder. The first applies everywhere, though it stops being explosive
beyond the data. The second keeps to the values that it had in training, and fades
beyond the data. Where the model was fitted, their sum is the polynomial itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._numerics.polynomials import lagged
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from . import paths
from .ensemble import Ensemble, Kernel
from .gaps import shrink_roots
from .target import Coordinates, Target
from .terms import Order, evaluate_terms

_MAX_ROWS = 4096  # that the linear approximation and the limits are read from
# Beyond the data, a nonlinear side forgets at least this fast. At a unit root, a
# path that had once left the range would never come back.
MEMORY = 0.9


class Group(NamedTuple):
    """Draws of one model: rows of coefficients, and noise variances."""

    order: Order
    coef: Array
    sigma2: Array


@stored_as("polynomial.Side")
class Side(NamedTuple):
    """The arguments of `paths.Part`."""

    degree: Array
    n_vars: Array
    linear: Array
    held: Array
    coef: Array
    limits: Array
    basis: Array
    box: Array

    def take(self, draws: Array) -> Side:
        """Return the side of some of the draws."""
        return Side._make([*(rows[draws] for rows in self[:-2]), self.basis, self.box])


@stored_as("polynomial.Predictor")
@dataclass(frozen=True)
class PolynomialPredictor(Ensemble):
    """Draws of models that hold all the monomials of their order."""

    coordinates: Coordinates
    fixed: Array
    sigma: Array
    ar: Side
    ma: Side
    typical: tuple[Array, Array]
    reach: tuple[float, float]
    state: Array
    gap_cov: Array

    @property
    def scaling(self) -> Scaling:
        """The map from the user's series to the model's."""
        return self.coordinates.y

    @property
    def n_given(self) -> int:
        """The rows at the start of a record that are conditioned on."""
        return len(self.coordinates.basis)

    @property
    def _feeds_back(self) -> Array:
        return (self.ar.degree > 1) & (self.ar.n_vars > 0)

    def _design(self, X: Array) -> Array:
        return self.coordinates.regressors(X)

    def _kernel(self, used: Array) -> Kernel:
        ar, ma = paths.Part(*self.ar.take(used)), paths.Part(*self.ma.take(used))

        def run(draw: Array, design: Array, *arrays: Array) -> None:
            paths.run(ar, ma, draw, self.fixed[used] @ design.T, *arrays)

        return run


def start_predictor(
    target: Target,
    coordinates: Coordinates,
    groups: Sequence[Group],
    order: Order,
    coef: Array,
) -> PolynomialPredictor:
    """Return the predictor as it stands after the rows that are conditioned on.

    ``order`` and ``coef`` are the chosen model, which sets the range of the shocks.
    """
    filled, shocks = target.recursion().run(order, coef)
    n_lags, n_fixed = len(target.basis), target.X.shape[1]
    rows = target.scored
    groups = [*groups, Group(order, coef[None], np.ones(1))]
    p, q = (max(1, *(group.order[i] for group in groups)) for i in (1, 2))
    basis = target.basis[:p, :p].copy() if n_lags else np.eye(1)
    values, past_shocks = lagged(filled, rows, p) @ basis.T, lagged(shocks, rows, q)
    if n_lags:
        values = values.clip(*target.box[:, :p])
    ar_parts, ma_parts = [], []
    for model, draws, _ in groups:
        _, a, b = np.hsplit(draws, [n_fixed, n_fixed + model.n_ar])
        ar_parts.append((model.degree, model.p, a))
        ma_parts.append((model.degree, model.q, b))
    ar = _split(ar_parts, values, basis, sign=1)
    ma = _split(ma_parts, past_shocks, np.eye(q), sign=-1)

    groups = groups[:-1]
    sigma = np.sqrt(np.concatenate([group.sigma2 for group in groups]))
    state = np.append(lagged(filled, np.array([n_lags]), p), np.zeros(q))
    return PolynomialPredictor(
        coordinates,
        np.vstack([group.coef[:, :n_fixed] for group in groups]),
        sigma,
        ar.take(np.arange(len(sigma))),
        ma.take(np.arange(len(sigma))),
        (ar.linear[-1].copy(), ma.linear[-1].copy()),
        (float(np.nanmin(target.y)), float(np.nanmax(target.y))),
        np.tile(state, (len(sigma), 1)),
        np.zeros((p + q, p + q)),
    )


def representative(rows: Array, size: Array) -> tuple[Array, Array]:
    """Return evenly spaced rows, and those followed by the rows of largest ``size``."""
    even = rows[:: -(-len(rows) // _MAX_ROWS)]
    extreme = np.argsort(-size)[: min(len(rows) - len(even), _MAX_ROWS)]
    return even, np.vstack([even, rows[extreme]])


def _split(
    parts: list[tuple[int, int, Array]], inputs: Array, basis: Array, sign: int
) -> Side:
    """Split polynomials, each ``(degree, n_vars, rows of coefficients)``.

    ``sign`` is 1 for the AR side and -1 for the MA side.
    """
    box = np.array([inputs.min(axis=0), inputs.max(axis=0)])
    even, sample = representative(inputs, (inputs**2).sum(axis=1))
    counts = [len(draws) for _, _, draws in parts]
    linear, held = np.zeros((2, sum(counts), len(basis)))
    coef = np.zeros((sum(counts), max(1, *(draws.shape[1] for _, _, draws in parts))))
    limits = np.zeros((sum(counts), 3))
    for (degree, k, draws), end in zip(parts, np.cumsum(counts), strict=True):
        if k == 0:
            continue
        terms, rows = (
            evaluate_terms(sample[:, :k], degree),
            slice(end - len(draws), end),
        )
        centred = terms[: len(even)] - terms[: len(even)].mean(axis=0)
        moments = centred[:, :k].T @ centred / len(even)
        slopes = np.linalg.solve(moments[:, :k] + 1e-3 * np.eye(k), moments[:, k:])
        implied, to_inputs = draws[:, k:] @ slopes.T, basis[:k, :k]
        best = (draws[:, :k] + implied) @ to_inputs
        limit = MEMORY if sign < 0 and degree > 1 else 1.0
        linear[rows, :k] = sign * shrink_roots(sign * best, limit)
        held[rows, :k] = (best - linear[rows, :k]) @ np.linalg.inv(to_inputs)
        coef[rows, : draws.shape[1]] = np.hstack([-implied, draws[:, k:]])
        rest = coef[rows, : draws.shape[1]] @ terms.T
        middle = rest[:, : len(even)].mean(axis=1)
        limits[rows] = np.column_stack([rest.min(axis=1), middle, rest.max(axis=1)])
    degrees, n_vars = (np.repeat([p[i] for p in parts], counts) for i in (0, 1))
    return Side(
        degrees.astype(np.intc),
        n_vars.astype(np.intc),
        linear,
        held,
        coef,
        limits,
        basis,
        box,
    )
