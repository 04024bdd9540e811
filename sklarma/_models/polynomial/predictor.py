"""Forecasts from draws of polynomial ARMA models, safe beyond the data's range.

A polynomial says nothing outside the region that it was fitted on, and most
explode there. So each side of a model is split into its best linear approximation
and a remainder. The first applies everywhere, though it stops being explosive
beyond the data. The second keeps to the values that it had in training, and fades
beyond the data. Where the model was fitted, their sum is the polynomial itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_density, log_mean_exp
from sklarma._utils.checks import warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from . import paths
from .gaps import gap_variances, shrink_roots
from .target import Coordinates, Target, lagged
from .terms import Order, evaluate_terms

_N_PATHS = 2048  # leave an error of about 2% of a deviation in a forecast
_MAX_CELLS = 2**24  # paths times steps in a forecast
_BLOCK = 2**17  # paths times steps in one call of the kernel
_MAX_ROWS = 4096  # that the linear approximation and the limits are read from
# A path has escaped at this many ranges from the middle of the data. The warning
# needs this share of the paths, and enough of them to measure it.
_ESCAPE, _MANY_ESCAPE, _MIN_PATHS = 0.75, 1 / 3, 20
# Beyond the data, a nonlinear MA side forgets at least this fast. At a unit root, a
# shock that had once left the range would never come back.
_MA_MEMORY = 0.9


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
class PolynomialPredictor:
    """An equal mixture of draws, each with its own past values and shocks.

    All is in standardised coordinates. ``gap_cov`` is the error that missing values
    left in ``state``, by the linear model ``typical``; ``reach`` is the range of
    the training data.
    """

    coordinates: Coordinates
    fixed: Array
    sigma: Array
    ar: Side
    ma: Side
    typical: tuple[Array, Array]
    reach: tuple[float, float]
    state: Array
    gap_cov: Array

    def forecast(self, X: Array) -> Mixture:
        """Return the mixture, over simulated paths, of each step's normal law."""
        pairs = max(16, min(_N_PATHS, _MAX_CELLS // len(X)) // 2)
        n_draws = len(self.sigma)
        if pairs >= n_draws:
            pairs -= pairs % n_draws
        draw = np.repeat(np.arange(pairs) * n_draws // pairs, 2)
        # Opposite shocks in pairs make the mean of a linear model exact.
        shape = (len(self.gap_cov) + len(X), pairs, 1)
        noise = np.random.default_rng(0).standard_normal(shape) * [1, -1]
        mean, _ = self._future(X, draw, noise.reshape(len(noise), -1).T)
        scaling = self.coordinates.y
        return Mixture(scaling.undo(mean), scaling.scale * self.sigma[draw, None])

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each of a draw picked at random."""
        draw = rng.integers(len(self.sigma), size=n_paths)
        noise = rng.standard_normal((len(self.gap_cov) + len(X), n_paths)).T
        mean, shocks = self._future(X, draw, noise)
        return self.coordinates.y.undo(mean + shocks)

    def _future(self, X: Array, draw: Array, noise: Array) -> tuple[Array, Array]:
        """Return the conditional means along paths, and the paths' shocks."""
        errors, shocks = np.hsplit(noise * self.sigma[draw, None], [len(self.gap_cov)])
        state = self.state[draw]
        if self.gap_cov.any():
            sizes, axes = np.linalg.eigh(self.gap_cov)
            state += errors @ (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        unknown = np.full(len(X), np.nan)
        mean = self._run(X, draw, unknown, unknown, shocks, state)

        low, high = self.reach
        far = np.abs(mean - (low + high) / 2).max(axis=1) > _ESCAPE * (high - low)
        escaped = np.mean(far & (self.ar.degree[draw] > 1) & (self.ar.n_vars[draw] > 0))
        if escaped > _MANY_ESCAPE and len(draw) >= _MIN_PATHS:
            warn(
                f"{escaped:.0%} of the simulated paths escape the range that the "
                "polynomial was fitted on, and follow its linear approximation there. "
                "Forecast fewer steps, remove any trend, or set max_degree=1."
            )
        return mean, shocks

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows; a missing value is replaced by its prediction."""
        scaling, state = self.coordinates.y, self.state.copy()
        z = scaling.apply(y)
        variances, gap_cov = gap_variances(np.isnan(y), *self.typical, self.gap_cov)
        draw = np.arange(len(state))
        mean, std, density = np.empty((3, len(y)))
        length = max(1, _BLOCK // len(draw))
        for start in range(0, len(y), length):
            rows = slice(start, start + length)
            none = np.zeros((len(draw), len(z[rows])))
            loc = self._run(X[rows], draw, z[rows], 1 / variances[rows], none, state)
            law = Mixture(loc, self.sigma[:, None] * np.sqrt(variances[rows]))
            mean[rows], std[rows] = law.mean, law.std
            parts = log_density((z[rows] - loc) / law.scale) - np.log(law.scale)
            density[rows] = log_mean_exp(parts)
        return Filtered(
            scaling.undo(mean),
            scaling.scale * std,
            density - np.log(scaling.scale),
            replace(self, state=state, gap_cov=gap_cov),
        )

    def _run(
        self, X: Array, draw: Array, z: Array, gain: Array, noise: Array, state: Array
    ) -> Array:
        """Call the kernel a block at a time, so that Ctrl-C is heard."""
        used, draw = np.unique(draw, return_inverse=True)
        ar, ma = paths.Part(*self.ar.take(used)), paths.Part(*self.ma.take(used))
        draw = draw.astype(np.intc)
        regressors = self.coordinates.regressors(X)
        mean = np.empty(noise.shape)
        length = max(1, _BLOCK // len(draw))
        for start in range(0, len(z), length):
            rows = slice(start, start + length)
            offset = self.fixed[used] @ regressors[rows].T
            shocks = np.ascontiguousarray(noise[:, rows])
            block = np.empty(shocks.shape)
            paths.run(ar, ma, draw, offset, z[rows], gain[rows], shocks, state, block)
            mean[:, rows] = block
        return mean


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


def _split(
    parts: list[tuple[int, int, Array]], inputs: Array, basis: Array, sign: int
) -> Side:
    """Split polynomials, each ``(degree, n_vars, rows of coefficients)``.

    ``sign`` is 1 for the AR side and -1 for the MA side.
    """
    box = np.array([inputs.min(axis=0), inputs.max(axis=0)])
    even = inputs[:: -(-len(inputs) // _MAX_ROWS)]
    extreme = inputs[np.argsort(-(inputs**2).sum(axis=1))[: len(inputs) - len(even)]]
    sample = np.vstack([even, extreme[:_MAX_ROWS]])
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
        limit = _MA_MEMORY if sign < 0 and degree > 1 else 1.0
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
