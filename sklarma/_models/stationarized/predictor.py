"""Carry the predictions of a model of the filtered series back to the units of y."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklarma._forecast.predictor import Distribution, Filtered, Predictor
from sklarma._numerics.densities import log_density
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .differences import Differences, Levels
from .transform import Transform

# Paths behind a forecast's spread; fewer if they would hold more than so many numbers.
_N_PATHS, _LEAST_PATHS, _MAX_NUMBERS = 4000, 200, 10_000_000


class Prepared(NamedTuple):
    """New rows at each step on their way to the model, and the filter after them."""

    y: Array
    z: Array
    w: Array
    X: Array
    season: Array
    after: Differences


@stored_as("stationarized.Filter")
class Filter(NamedTuple):
    """All that lies between ``y`` and the model, after ``n`` rows."""

    transform: Transform
    differences: Differences
    levels: Levels
    n: int

    def prepare(self, y: Array, X: Array) -> Prepared:
        """Filter the series and the regressors alike."""
        y = y.reshape(len(y), -1)
        z, m = self.transform.forward(y, self.n), y.shape[1]
        w, season, after = self.differences.apply(np.hstack([z, X]))
        X = np.ascontiguousarray(np.nan_to_num(w[:, m:]))
        return Prepared(y, z, np.ascontiguousarray(w[:, :m]), X, season[:, :m], after)

    def predict(
        self, rows: Prepared, mean: Array, std: Array
    ) -> tuple[Array, Array, Filter]:
        """Turn one-step means and deviations of w into those of z, and move on."""
        past = np.vstack([self.differences.recent[:, : rows.z.shape[1]], rows.z])
        mean = mean + np.nan_to_num(rows.season)
        variance = np.maximum(std**2, np.finfo(float).tiny)
        mean, variance, levels = self.levels.predict(past, mean, variance)
        after = Filter(self.transform, rows.after, levels, self.n + len(mean))
        return mean, np.sqrt(variance), after


@stored_as("stationarized.Predictor")
@dataclass(frozen=True)
class RestoringPredictor:
    """A ``model`` of what ``chain`` leaves, which uses the regressors ``kept``."""

    model: Predictor
    kept: tuple[int, ...]
    chain: Filter

    def regressors(self, X: Array) -> Array:
        """Return the model's regressors for future steps."""
        unknown = np.zeros((len(X), self.chain.differences.m))
        rows = self.chain.differences.apply(np.hstack([unknown, X]))[0]
        return np.ascontiguousarray(rows[:, unknown.shape[1] :][:, self.kept])

    def forecast(self, X: Array) -> RestoredForecast:
        """Return the forecast for the next ``len(X)`` steps."""
        X = self.regressors(X)
        return RestoredForecast(self.model.forecast(X), self, X)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, ``(n_paths, steps, m)``."""
        w = self.model.simulate(self.regressors(X), n_paths, rng)
        return self.restore(w, self.chain.levels.draw(n_paths, rng))

    def restore(self, w: Array, levels: Array) -> Array:
        """Return the values of ``y`` that go with future values of w."""
        z = self.chain.differences.restore(w, levels)
        return self.chain.transform.inverse(z, self.chain.n)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows without refitting."""
        chain, rows = self.chain, self.chain.prepare(y, X)
        mean, std, density, model = self.model.filter(
            rows.w, np.ascontiguousarray(rows.X[:, self.kept])
        )
        mean, std, after = chain.predict(rows, mean, std)
        # Just after a gap a value has no difference, and the model cannot score it.
        alone = np.isnan(rows.w) & ~np.isnan(rows.z)
        own = np.where(alone, log_density((rows.z - mean) / std) - np.log(std), 0)
        density = np.where(np.isnan(rows.w).all(axis=1), 0, density)
        density += (own + chain.transform.log_slope(rows.y)).sum(axis=1)
        density[np.isnan(rows.y).all(axis=1)] = np.nan
        mean, std = chain.transform.moments(mean, std, chain.n)
        return Filtered(mean, std, density, replace(self, model=model, chain=after))


@stored_as("stationarized.Forecast")
@dataclass(frozen=True)
class RestoredForecast:
    """The law of ``y``, given the ``law`` of w under the regressors ``X``.

    A sum of steps has no closed law, so it comes from paths, which are centred on the
    exact mean. The first steps, to which no earlier error adds, need none.
    """

    law: Distribution
    predictor: RestoringPredictor
    X: Array

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.X), self.predictor.chain.differences.m

    @property
    def _n_direct(self) -> int:
        differences, levels = self.predictor.chain[1:3]
        if len(differences.recent):
            return int(not levels.cov.any())
        return min(len(differences.season) or len(self.X), len(self.X))

    @property
    def _linear(self) -> bool:
        return self.predictor.chain.transform.power == 1

    @cached_property
    def _paths(self) -> Array:
        count = int(
            np.clip(_MAX_NUMBERS // np.prod(self._shape), _LEAST_PATHS, _N_PATHS)
        )
        rng, predictor = np.random.default_rng(0), self.predictor
        w = predictor.model.simulate(self.X, count, rng)
        w += self.law.mean.reshape(self._shape) - w.mean(axis=0)
        return predictor.restore(w, predictor.chain.levels.draw(count, rng))

    @cached_property
    def _trimmed(self) -> Array:
        return self.predictor.chain.transform.trimmed(self._paths)

    @cached_property
    def mean(self) -> Array:
        """The mean; trimmed on a Box-Cox scale."""
        if not self._linear:
            return self._trimmed.mean(axis=0)
        levels = self.predictor.chain.levels.mean
        return self.predictor.restore(self.law.mean.reshape(self._shape), levels)

    @cached_property
    def std(self) -> Array:
        """The standard deviation; trimmed on a Box-Cox scale."""
        std, first = (
            self.law.std.reshape(self._shape).copy(),
            self._n_direct * self._linear,
        )
        if first < len(std):
            std[first:] = self._trimmed[:, first:].std(axis=0)
        return std

    @property
    def cov(self) -> Array:
        """The covariance of the series at each step."""
        cov = np.array(self.law.cov)  # type: ignore[attr-defined]
        if (first := self._n_direct * self._linear) < len(cov):
            paths = self._trimmed[:, first:]
            errors = paths - paths.mean(axis=0)
            cov[first:] = np.einsum("pti,ptj->tij", errors, errors) / len(errors)
        return cov

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level."""
        w = self.law.quantiles(levels).reshape(len(levels), *self._shape)
        found = self.predictor.restore(w, self.predictor.chain.levels.mean)
        if (first := self._n_direct) < len(self.X):
            found[:, first:] = np.quantile(self._paths[:, first:], levels, axis=0)
        return found
