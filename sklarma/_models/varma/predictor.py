"""Run a bank of filters along rows, and forecast from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.progress import progress
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .bank import FilterBank
from .projection import Projector
from .state import ORIGIN, UNIT, WEIGHT, BankState

# Orders less probable than this are left out of a pooled forecast.
_NEGLIGIBLE = 1e-12
# Growth is believed if it amounts to this many e-folds over the rows in memory.
_EVIDENT_GROWTH = 4.0
# It is also believed if, within so many steps, it adds so many standard deviations.
_PROBE_STEPS, _EVIDENT_SHIFT = 20, 3.0


class Pass(NamedTuple):
    """One-step predictions along some rows, and the bank after them."""

    mean: Array
    std: Array
    log_density: Array
    path: Array
    state: BankState
    bank: FilterBank


class Projection(NamedTuple):
    """One filter's forecast, standardised.

    ``scale`` holds the Student-t scale matrices. ``loadings[t, j]`` are the regressors
    of step ``t``, whitened by the posterior of series ``j``. ``theta`` has the
    coefficients of the lags and ``root`` the Cholesky factor of the noise. After
    ``n_free`` steps an explosive forecast is held where it is.
    """

    mean: Array
    scale: Array
    loadings: Array
    theta: Array
    root: Array
    n_free: int


def run_bank(
    state: BankState, y: Array, X: Array, *, learn: bool, verbose: bool = False
) -> Pass:
    """Take a copy of the bank through rows; without ``learn`` only its lags move."""
    state = state.copy()
    if learn and state.factor.shape[1] < y.shape[1] and np.isnan(y).any():
        state = state.split()
    mean, std, log_density = np.empty(y.shape), np.empty(y.shape), np.empty(len(y))
    path = np.empty((len(y) if learn else 0, len(state.orders)))
    bank, X, done = FilterBank(state), np.ascontiguousarray(X), 0
    size = 1 + len(y) // (100 if verbose else 1)
    with progress(verbose, len(y), "row") as count:
        for start in range(0, len(y), size):
            rows = slice(start, start + size)
            outputs = mean[rows], std[rows], log_density[rows], path[rows]
            done += bank.run(y[rows], X[rows], learn, *outputs)
            if done < start + len(y[rows]):
                break
            count(done - start)
    if done < len(y):
        raise ValueError(
            f"y or X is explosive: by row {done} a column has grown so far beyond its "
            "earlier variation that its variance would overflow. Take logarithms or "
            "differences first."
        )
    return Pass(mean, std, log_density, path, state, bank)


@stored_as("varma.Predictor")
@dataclass(frozen=True)
class BankPredictor:
    """A bank's state, each filter's share in predictions, and the t law's freedom."""

    state: BankState
    weights: Array
    df: float

    @classmethod
    def after(cls, rows: Pass) -> BankPredictor:
        """Return the predictor that follows a pass."""
        weights = rows.bank.probabilities
        if not rows.state.weighted:
            weights[:] = 0.0
            weights[rows.bank.best] = 1.0
        return cls(rows.state, weights, rows.bank.df)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows, with coefficients and probabilities as they are."""
        rows = run_bank(self.state, y, X, learn=False)
        return Filtered(rows.mean, rows.std, rows.log_density, self.after(rows))

    def forecast(self, X: Array) -> Mixture:
        """Return the forecast for the next ``len(X)`` steps."""
        used, weights = self._used()
        origin, unit = self._units()
        projector, X = Projector(self.state.copy()), np.ascontiguousarray(X)
        means, variances, within = [], [], 0.0
        for f, weight in zip(used, weights, strict=True):
            mean, scale, *_ = self._project(projector, f, X, False)
            means.append(mean)
            variances.append(scale.diagonal(axis1=1, axis2=2).copy())
            within = within + weight * scale
        loc = np.array(means)
        deviations = loc - np.tensordot(weights, loc, 1)
        cov = within / (1 - 2 / self.df)
        cov += np.einsum("f,fti,ftj->tij", weights, deviations, deviations)
        return Mixture(
            origin + unit * loc,
            unit * np.sqrt(variances),
            weights,
            self.df if np.isfinite(self.df) else None,
            cov * np.outer(unit, unit),
        )

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return paths whose every step has the law that `forecast` gives."""
        used, weights = self._used()
        origin, unit = self._units()
        projector, X = Projector(self.state.copy()), np.ascontiguousarray(X)
        chosen = rng.choice(used, n_paths, p=weights)
        paths = np.empty((n_paths, len(X), len(unit)))
        for f in np.unique(chosen):
            count = int(np.count_nonzero(chosen == f))
            projection = self._project(projector, f, X, True)
            errors = _draw_errors(self.state, f, projection, count, rng)
            if np.isfinite(self.df):
                errors *= np.sqrt(self.df / rng.chisquare(self.df, (count, 1, 1)))
            paths[chosen == f] = projection.mean + errors
        return origin + unit * paths

    def _used(self) -> tuple[Array, Array]:
        used = np.flatnonzero(self.weights > _NEGLIGIBLE)
        return used, self.weights[used] / self.weights[used].sum()

    def _units(self) -> tuple[Array, Array]:
        series = self.state.series
        return series[:, ORIGIN], series[:, UNIT]

    def _project(
        self, projector: Projector, f: int, X: Array, loadings: bool
    ) -> Projection:
        """Forecast by one filter, without growth that its rows have not shown."""
        damping = self._damping(projector, f, X[0]) if len(X) > 1 else 1.0
        return Projection(*projector.project(f, X, damping, loadings))

    def _damping(self, projector: Projector, f: int, x: Array) -> float:
        """Return the factor that brings a root back to 1, if chance put it beyond."""
        series, (p, q) = self.state.series, self.state.orders[f]
        if not p:
            return 1.0
        m = len(series)
        ar = projector.describe(f)[0][:, -m * (p + q) :][:, : m * p]
        radius = spectral_radius(np.array(np.hsplit(ar, p)))
        if radius <= 1 or series[:, WEIGHT].max() * np.log(radius) >= _EVIDENT_GROWTH:
            return 1.0
        X = np.tile(x, (_PROBE_STEPS, 1))
        free, damped = (
            Projection(*Projector(self.state.copy()).project(f, X, damping, False))
            for damping in (1.0, 1 / radius)
        )
        std = np.sqrt(free.scale.diagonal(axis1=1, axis2=2))
        evident = (np.abs(free.mean - damped.mean) > _EVIDENT_SHIFT * std).any()
        return 1.0 if evident else 1 / radius


def _draw_errors(
    state: BankState,
    f: int,
    projection: Projection,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Draw normal forecast errors: from noise, coefficients and guessed lags."""
    steps, m, d = projection.loadings.shape
    size, split = projection.theta.shape[1], m * state.orders[f, 0]
    lags = np.zeros((count, size))
    if state.uncertain[f]:
        values, vectors = np.linalg.eigh(state.lag_cov[f, :size, :size])
        lags = rng.standard_normal(lags.shape) @ (vectors * values.clip(0) ** 0.5).T
    coef_errors = projection.root @ rng.standard_normal((count, m, d))
    errors = np.empty((count, steps, m))
    for t in range(projection.n_free):
        noise = rng.standard_normal((count, m)) @ projection.root.T
        error = (
            lags @ projection.theta.T
            + noise
            + (coef_errors * projection.loadings[t]).sum(-1)
        )
        errors[:, t] = error
        lags[:, :split] = np.hstack([error, lags[:, :split]])[:, :split]
        lags[:, split:] = np.hstack([noise, lags[:, split:]])[:, : size - split]
    errors[:, projection.n_free :] = errors[:, projection.n_free - 1, None]
    return errors
