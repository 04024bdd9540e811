"""Predictions averaged over parameter draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.densities import log_density, log_mean_exp
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .paths import filter_rows, run_paths
from .target import Target, Units

# Rows handled at once, which bounds the memory and the wait for Ctrl-C.
_ROWS = 256
# Paths behind the quantiles, and paths simulated at once.
_QUANTILE_PATHS, _PATHS_AT_ONCE = 2048, 8192


@stored_as("indicator.Predictor")
@dataclass(frozen=True)
class IndicatorPredictor:
    """Equally likely draws in standard units, each with its own state.

    Attributes
    ----------
    units : Units
        The way to and from the user's units.
    p : int
        How many of the lags are AR lags.
    slopes, coef : ndarray of shape (draws, columns) and (draws, lags)
        Coefficients of the design, and of the AR and then the MA lags.
    radius, sigma : ndarray of shape (draws,)
        The square roots of the threshold and of the noise variance.
    state, cov : ndarray of shape (draws, lags) and (draws, lags, lags)
        What ``coef`` multiplies next, and its covariance over the noise variance,
        which is zero except after a gap.
    gate : ndarray of shape (draws,)
        The probability that the next shock is let through.
    """

    units: Units
    p: int
    slopes: Array
    coef: Array
    radius: Array
    sigma: Array
    state: Array
    cov: Array
    gate: Array

    @classmethod
    def after_first_rows(
        cls, target: Target, units: Units, points: Array, sigma2: Array
    ) -> IndicatorPredictor:
        """Start where the likelihood does, after the rows that it conditions on."""
        k, p = target.X.shape[1], target.space.largest[0]
        slopes, coef = points[:, :k].copy(), points[:, k:-1].copy()
        radius = points[:, -1].copy()
        state = np.zeros(coef.shape)
        state[:, :p] = (target.y[:p] - slopes @ target.X[:p].T)[:, ::-1]
        cov = np.zeros(coef.shape + coef.shape[1:])
        gate = (radius == 0).astype(float)
        return cls(units, p, slopes, coef, radius, np.sqrt(sigma2), state, cov, gate)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows."""
        after = replace(
            self, state=self.state.copy(), cov=self.cov.copy(), gate=self.gate.copy()
        )
        scale = self.units.scale
        mean, std, density = np.empty((3, len(y)))
        for rows, level, baseline in self._regression(X):
            values = (y[rows] - baseline) / scale
            loc, variance = np.empty((2, *level.shape))
            draws = self.coef, self.radius, self.sigma
            states = after.state, after.cov, after.gate
            filter_rows(values, level, self.p, *draws, *states, loc, variance)
            law = Mixture(loc, self.sigma[:, None] * np.sqrt(variance))
            mean[rows], std[rows] = baseline + scale * law.mean, scale * law.std
            parts = log_density((values - loc) / law.scale) - np.log(law.scale)
            density[rows] = log_mean_exp(parts) - np.log(scale)
        return Filtered(mean, std, density, after)

    def forecast(self, X: Array) -> SimulatedForecast:
        """Return the forecast for the next ``len(X)`` steps."""
        return SimulatedForecast(self, X.copy())

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each from a draw of its own."""
        paths = np.empty((n_paths, len(X)))
        for first in range(0, n_paths, _PATHS_AT_ONCE):
            part = paths[first : first + _PATHS_AT_ONCE]
            picks = rng.integers(len(self.sigma), size=len(part))
            for rows, values, _, baseline in self.paths(X, picks, rng):
                part[:, rows] = baseline + self.units.scale * values
        return paths

    def paths(
        self, X: Array, picks: Array, rng: np.random.Generator, *, mirror: bool = False
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Yield stretches of rows, with paths and shocks in standard units.

        With ``mirror``, half of the paths have the other half's shocks negated.
        """

        def normal(count: int) -> Array:
            # Step by step, so that a longer horizon begins with the same paths.
            drawn = rng.standard_normal((count, len(picks) // (1 + mirror))).T
            return np.ascontiguousarray(np.vstack([drawn, -drawn]) if mirror else drawn)

        coef, radius, state = self.coef[picks], self.radius[picks], self.state[picks]
        sigma, noise = self.sigma[picks, None], normal(coef.shape[1])
        if self.cov.any():
            sizes, axes = np.linalg.eigh(self.cov)
            noise *= sigma * np.sqrt(np.maximum(sizes, 0))[picks]
            state += np.einsum("dij,dj->di", axes[picks], noise)
        gate = (rng.random(len(picks)) < self.gate[picks]).astype(float)
        for rows, level, baseline in self._regression(X):
            shocks = sigma * normal(len(baseline))
            values = shocks.copy()
            run_paths(values, self.p, coef, radius, state, gate)
            yield rows, values + level[picks], shocks, baseline

    def _regression(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        for first in range(0, len(X), _ROWS):
            rows = slice(first, first + _ROWS)
            design, baseline = self.units.design(X[rows])
            level = np.einsum("dk,tk->dt", self.slopes, design, order="C")
            yield rows, level, baseline


@stored_as("indicator.Forecast")
@dataclass(frozen=True)
class SimulatedForecast:
    """Exact means and standard deviations, with quantiles from simulated paths."""

    predictor: IndicatorPredictor
    X: Array

    @cached_property
    def _moments(self) -> Filtered:
        # A gated shock has mean zero and is uncorrelated with the past, so along rows
        # that are all missing the filter's two moments are exact.
        return self.predictor.filter(np.full(len(self.X), np.nan), self.X)

    @property
    def mean(self) -> Array:
        """The mean."""
        return self._moments.mean

    @property
    def std(self) -> Array:
        """The standard deviation."""
        return self._moments.std

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level.

        Each step's own shock is integrated exactly, and what the earlier ones add is
        rescaled to its known variance. The first step is thus free of simulation error.
        """
        predictor, scale = self.predictor, self.predictor.units.scale
        count = len(predictor.sigma)
        picks = np.tile(np.arange(count), 2 * max(_QUANTILE_PATHS // (2 * count), 1))
        sigma = predictor.sigma[picks, None]
        found = np.empty((len(levels), len(self.X)))
        rng = np.random.default_rng(0)
        for rows, values, shocks, _ in predictor.paths(self.X, picks, rng, mirror=True):
            loc = values - shocks
            loc -= loc.mean(axis=0)
            wanted = np.maximum((self.std[rows] / scale) ** 2 - np.mean(sigma**2), 0)
            loc *= np.sqrt(
                wanted / np.maximum(np.mean(loc**2, axis=0), 1e-12 * sigma.min() ** 2)
            )
            law = Mixture(loc, np.broadcast_to(sigma, loc.shape))
            found[:, rows] = self.mean[rows] + scale * law.quantiles(levels)
        return found
