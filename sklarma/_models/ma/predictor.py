"""Forecasts that average over draws of a moving average with exponential shocks.

Each draw knows its ``count`` shocks, whose sum above the edge is ``total``. Given
those, the next shock has a closed form: a Lomax law above the edge and, if the edge
was estimated, a steep one below it that holds a share ``1 / (count + 1)``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_mean_exp
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .kalman import filter_shocks

# With a thousand draws, this leaves 500 paths beyond each end of a 95% interval.
_PATHS_PER_DRAW = 20
# Bounds the memory, and the wait for Ctrl-C.
_ROWS_PER_CALL = 256


@stored_as("ma.ShockLaw")
@dataclass(frozen=True)
class ShockLaw:
    """The law of a new shock under each draw."""

    total: Array
    count: Array
    constant: bool

    @property
    def shape(self) -> Array:
        """The shape of the rate's gamma distribution."""
        return self.count - self.constant

    @property
    def lower(self) -> Array:
        """The scale of the edge's error, relative to that of a shock."""
        return self.constant / self.count

    def moments(self) -> tuple[Array, Array, Array]:
        """Return a shock's mean and variance, and its covariance with another."""
        # The variance of a draw with only two free shocks is infinite: cap it.
        scale = self.total / (self.shape - 1)
        square = scale * self.total / np.maximum(self.shape - 2, 0.5)
        mean = scale * (1 - self.lower)
        shared = square * (self.lower**2 + (1 - self.lower) ** 2) - mean**2
        return mean, shared + square, shared

    def draw(self, picks: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return an edge and a scale for each of the draws ``picks``."""
        scale = self.total[picks] / rng.standard_gamma(self.shape[picks])
        return -scale * self.lower[picks] * rng.standard_exponential(len(picks)), scale

    def log_density(self, shocks: Array) -> Array:
        """Return the log density of ``(draws, rows)`` shocks."""
        total, count, shape = (a[:, None] for a in (self.total, self.count, self.shape))
        distance = np.where(shocks < 0, -count * shocks, shocks)
        peak = np.log(shape / (total * (1 + self.lower[:, None])))
        density = peak - (shape + 1) * np.log1p(distance / total)
        return density if self.constant else np.where(shocks < 0, -np.inf, density)


@stored_as("ma.Predictor")
@dataclass(frozen=True)
class ExponentialPredictor:
    """Equally weighted draws, in the units that the two scalings lead to.

    ``shocks`` are the last ones, newest first. After a gap they are a random guess
    with covariance ``cov``, which is None once the data has settled them. Rows are
    counted in ``n_filtered``, so that guesses do not depend on how they are chunked.
    """

    y_scaling: Scaling
    x_scaling: Scaling
    intercept: Array
    beta: Array
    ma: Array
    shocks: Array
    law: ShockLaw
    seed: int
    cov: Array | None = None
    n_filtered: int = 0

    @property
    def polynomial(self) -> Array:
        """The weights of the shocks, the newest included."""
        return np.column_stack([np.ones(len(self.ma)), self.ma])

    def known(self, X: Array, first: int = 0) -> Array:
        """Return ``(draws, steps)`` values without new shocks, from step ``first``."""
        values = self.intercept[:, None] + self.beta @ self.x_scaling.apply(X).T
        q = self.ma.shape[1]
        for step in range(first, min(q, first + len(X))):
            past = self.ma[:, step:] * self.shocks[:, : q - step]
            values[:, step - first] += past.sum(axis=1)
        return values

    def forecast(self, X: Array) -> SkewedForecast:
        """Return the forecast for the next ``len(X)`` steps."""
        return SkewedForecast(self, X)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths."""
        picks = rng.integers(len(self.ma), size=n_paths)
        paths = self.new_shocks(picks, len(X), rng)
        for first in range(0, len(X), _ROWS_PER_CALL):
            rows = slice(first, first + _ROWS_PER_CALL)
            paths[:, rows] += self.known(X[rows], first)[picks]
        return self.y_scaling.undo(paths)

    def new_shocks(self, picks: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return what new shocks add to one path of each of the draws ``picks``."""
        edge, scale = self.law.draw(picks, rng)
        shocks = edge + scale * rng.standard_exponential((steps, len(picks)))
        paths = shocks.copy()
        for lag, weight in enumerate(self.ma.T[: steps - 1], 1):
            paths[lag:] += weight[picks] * shocks[:-lag]
        return paths.T

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows; the draws keep their equal weights."""
        n_draws, q = self.ma.shape
        shocks = self.shocks.copy()
        cov = np.zeros((n_draws, q, q)) if self.cov is None else self.cov.copy()
        shock_mean, variance, _ = self.law.moments()
        rng = np.random.Generator(
            np.random.PCG64(self.seed).advance(self.n_filtered * n_draws)
        )
        y = self.y_scaling.apply(y)
        mean, std, density = np.empty((3, len(y)))
        for first in range(0, len(y), _ROWS_PER_CALL):
            rows = slice(first, first + _ROWS_PER_CALL)
            edge = self.known(X[rows], q)
            guesses = -np.log1p(-rng.random(edge.shape[::-1])).T * shock_mean[:, None]
            guesses = np.ascontiguousarray(guesses)
            edge += filter_shocks(self.ma, y[rows] - edge, guesses, shocks, cov)[0]
            centres = edge + shock_mean[:, None]
            mean[rows] = centres.mean(axis=0)
            std[rows] = np.sqrt(centres.var(axis=0) + variance.mean())
            density[rows] = log_mean_exp(self.law.log_density(y[rows] - edge))
        scale = self.y_scaling.scale
        after = replace(
            self,
            shocks=shocks,
            cov=cov if cov.any() else None,
            n_filtered=self.n_filtered + len(y),
        )
        mean = self.y_scaling.undo(mean)
        return Filtered(mean, std * scale, density - np.log(scale), after)


@stored_as("ma.Forecast")
@dataclass(frozen=True)
class SkewedForecast:
    """A forecast with exact moments, and quantiles from a fixed set of paths."""

    model: ExponentialPredictor
    X: Array

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        model = self.model
        shock_mean, variance, shared = (a[:, None] for a in model.law.moments())
        gain = model.polynomial.cumsum(axis=1)
        power = (model.polynomial**2).cumsum(axis=1)
        within = ((variance - shared) * power + shared * gain**2).mean(axis=0)
        mean, total = np.empty((2, len(self.X)))
        for first in range(0, len(self.X), _ROWS_PER_CALL):
            steps = np.arange(first, min(first + _ROWS_PER_CALL, len(self.X)))
            lags = np.minimum(steps, model.ma.shape[1])
            centres = model.known(self.X[steps], first) + shock_mean * gain[:, lags]
            mean[steps] = centres.mean(axis=0)
            total[steps] = centres.var(axis=0) + within[lags]
        return model.y_scaling.undo(mean), np.sqrt(total) * model.y_scaling.scale

    @property
    def mean(self) -> Array:
        """The mean."""
        return self._moments[0]

    @property
    def std(self) -> Array:
        """The standard deviation."""
        return self._moments[1]

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        model, q = self.model, self.model.ma.shape[1]
        picks = np.tile(np.arange(len(model.ma)), _PATHS_PER_DRAW)
        # Beyond q steps the new shocks add the same law at every step.
        rng = np.random.default_rng([model.seed, 1])
        added = model.new_shocks(picks, min(len(self.X), q + 1), rng)
        found = np.empty((len(levels), len(self.X)))
        for step, row in enumerate(self.X):
            if step > q and np.array_equal(row, self.X[step - 1]):
                found[:, step] = found[:, step - 1]
                continue
            values = model.known(row[None], step)[picks, 0] + added[:, min(step, q)]
            found[:, step] = np.quantile(values, levels)
        return model.y_scaling.undo(found)
