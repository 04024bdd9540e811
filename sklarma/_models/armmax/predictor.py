"""Forecasts of the mixture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._forecast.distributions import Mixture
from sklarma._forecast.predictor import Filtered
from sklarma._numerics.polynomials import reflect_roots
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .mixture import Counter, MixtureModel, MixtureState, advance, coef_root, uncounted
from .quasi_bayes import QuasiBayes
from .terms import InputTerms

# An explosive forecast stands still once its variance has grown this much.
_GROWTH_LIMIT = 1e60
# Standard deviations by which an AR part must be explosive to be forecast as such.
_CLEARLY = 5.0
# It must also have had the time to grow so for this many rows, or half of all.
_GROWTH_ROWS = 50
# Standard errors by which a random walk's estimate falls short of 1, in Dickey and
# Fuller's table: half of the time, and almost never.
_TYPICAL, _RULED_OUT = 1.57, 4.5
# Numbers that one forecast may hold.
_MAX_NUMBERS = 200_000_000
# Rows kept for searches, which bounds memory when most of a stream is missing.
_WINDOW_ROWS = 16_384


@stored_as("armmax.Window")
class Window(NamedTuple):
    """The rows of a young stream, whose next search is ``due`` at that many values."""

    y: Array
    X: Array
    observed: int
    due: int

    def extended(self, y: Array, X: Array) -> Window:
        """Return the window after more rows."""
        return Window(
            np.concatenate([self.y, y[-_WINDOW_ROWS:]])[-_WINDOW_ROWS:],
            np.concatenate([self.X, X[-_WINDOW_ROWS:]])[-_WINDOW_ROWS:],
            self.observed + int(np.count_nonzero(y == y)),
            self.due,
        )


class _Projection(NamedTuple):
    """The future, by step and component, to first order in the ARX coefficients."""

    mean: Array
    loadings: Array  # on independent errors of the coefficients
    variance: Array  # from noise, over the noise variance
    gains: Array
    ar: Array
    scale: float


@stored_as("armmax.Predictor")
@dataclass(frozen=True)
class MixturePredictor:
    """The mixture after the data seen so far.

    A path keeps the component that it starts with. Drawing a new one at every step
    would give the same first step, but can make stable components explode.
    """

    model: MixtureModel
    state: MixtureState
    terms: InputTerms
    window: Window | None = None

    def take(
        self, y: Array, X: Array, *, learn: bool, count: Counter = uncounted
    ) -> Filtered:
        """Take in new rows; without ``learn``, the ARX part stays as it is."""
        inputs, terms = self.terms.design(X)
        y = np.ascontiguousarray(y)
        state, out = advance(
            self.model, self.state, y, inputs, learn=learn, count=count
        )
        window = self.window and self.window.extended(y, X)
        after = MixturePredictor(self.model, state, terms, window)
        return Filtered(out[0], out[1], out[2], after)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows without refitting."""
        return self.take(y, X, learn=False)

    def forecast(self, X: Array) -> Mixture:
        """Return a mixture of Student-t laws for the next ``len(X)`` steps."""
        projection = self._project(X)
        scale = projection.scale * np.sqrt(
            projection.variance + (projection.loadings**2).sum(axis=2)
        )
        return Mixture(
            projection.mean.T, scale.T, self.state.weights, self.state.totals.dof
        )

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each with its own component, ARX part and variance."""
        projection, state = self._project(X), self.state
        dof = state.totals.dof
        scales = projection.scale * np.sqrt(dof / rng.chisquare(dof, (n_paths, 1)))
        chosen = rng.choice(len(state.counts), n_paths, p=state.weights)
        paths = np.empty((n_paths, len(X)))
        for c in np.unique(chosen):
            rows = np.flatnonzero(chosen == c)
            errors = _noise(projection, c, state.memory_cov[c], len(rows), rng)
            draws = rng.standard_normal((len(rows), len(state.coef)))
            errors += draws @ projection.loadings[:, c].T
            paths[rows] = projection.mean[:, c] + scales[rows] * errors
        return paths

    def _project(self, X: Array) -> _Projection:
        state, root = self.state.copy(), coef_root(self.state)
        self._check_size(len(X))
        if state.totals.observed == 0:
            raise ValueError(
                "y has had only missing values so far: nothing to forecast."
            )
        scale = float(np.sqrt(QuasiBayes(self.model, state).scale2()))
        first, inputs = len(state.coef) - self.model.p, self.terms.design(X)[0]
        coef, pivot, widening = _stabilised(state, first, scale, root)
        rows, variance, gains = self._expand(pivot, inputs)
        mean = rows[..., -1] - rows[..., :-1] @ coef + state.totals.origin
        if self.model.persistent:
            cautious = _towards_unit_root(pivot, first, scale * root)
            if cautious is not None:
                pivot = cautious
                rows, variance, gains = self._expand(pivot, inputs)
        loadings = -rows[..., :-1] @ root / widening
        return _Projection(
            mean, loadings, variance, gains, pivot[first:], scale * widening
        )

    def _expand(self, pivot: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """Return the future to first order around the coefficients ``pivot``."""
        state = self.state.copy()
        state.coef[:] = pivot
        return QuasiBayes(self.model, state).project(inputs, _GROWTH_LIMIT)

    def _check_size(self, steps: int) -> None:
        k, q = self.model.candidates.shape
        limit = _MAX_NUMBERS // (k * (3 * len(self.state.coef) + q + 3))
        if steps > limit:
            raise ValueError(
                f"steps={steps} is above the limit of {limit} for {k} components of "
                "this size: lower steps, or give fewer ma_candidates."
            )


def _stabilised(
    state: MixtureState, first: int, scale: float, root: Array
) -> tuple[Array, Array, float]:
    """Keep an explosive AR part from the forecast, unless the data clearly show it.

    Returns the coefficients to forecast with, those to expand the forecast around,
    and the factor by which the noise widens.
    """
    coef, ar, totals = state.coef, state.coef[first:], state.totals
    radius = _radius(ar)
    limit = _stable_radius(scale * float(np.linalg.norm(root[first:].sum(axis=0))))
    if radius <= limit:
        return coef, coef, 1.0

    def likeliest(target: Array) -> tuple[Array, float]:
        z = np.linalg.lstsq(scale * root[first:], target - ar)[0]
        return coef + scale * root @ z, float(z @ z)

    growth = min(totals.learned / 2, _GROWTH_ROWS) * np.log(radius)
    if growth > np.log(max(np.sqrt(state.moments[1, -1]) / scale, 1)):
        # The series is too small to have grown so: a few spikes made the estimate.
        reflected, misfit = likeliest(reflect_roots(ar))
        return reflected, reflected, float(np.sqrt(1 + misfit / totals.dof))
    # Expanding around a stable point keeps the first step, and ends the growth.
    edge, misfit = likeliest(ar * (limit / radius) ** np.arange(1, len(ar) + 1))
    return coef, edge if misfit < _CLEARLY**2 else coef, 1.0


def _towards_unit_root(coef: Array, first: int, root: Array) -> Array | None:
    """Return more persistent coefficients, unless the data rule a unit root out.

    Least squares takes a random walk for a series that returns to its mean, so its
    errors are worked out nearer to the unit root. ``root`` is that of the covariance.
    """
    axis = root[first:].sum(axis=0)
    std, gap = float(np.linalg.norm(axis)), 1 - coef[first:].sum()
    if not 0 < gap < _RULED_OUT * std:
        return None
    share = min((_RULED_OUT - gap / std) / (_RULED_OUT - _TYPICAL), 1)
    moved = coef + share * gap * root @ axis / std**2
    ar, limit = moved[first:], _stable_radius(std)
    if _radius(coef[first:]) >= limit:
        return None
    if (radius := _radius(ar)) <= limit:
        return moved
    target = ar * (limit / radius) ** np.arange(1, len(ar) + 1)
    return coef + root @ np.linalg.lstsq(root[first:], target - coef[first:])[0]


def _radius(ar: Array) -> float:
    return float(np.abs(np.roots(np.r_[1.0, -ar])).max(initial=0))


def _stable_radius(std: float) -> float:
    """The vaguer the persistence, the more of its stable values lie well below 1."""
    return 1 / (1 + 2 * std**2)


def _noise(
    projection: _Projection,
    c: int,
    memory_cov: Array,
    n_paths: int,
    rng: np.random.Generator,
) -> Array:
    """Draw what noise, future and unobserved past, adds to one component's forecast."""
    p = len(projection.ar)
    values, vectors = np.linalg.eigh(memory_cov)
    root = vectors * np.sqrt(np.maximum(values, 0))
    memory = root @ rng.standard_normal((len(memory_cov), n_paths))
    memory[-1] = 0
    noise = rng.standard_normal((len(projection.mean), n_paths))
    for t, gains in enumerate(projection.gains[:, c]):
        shock = np.sqrt(gains[0]) * noise[t]
        noise[t] = projection.ar @ memory[:p] + memory[p] + shock
        if projection.variance[t, c] <= _GROWTH_LIMIT:
            memory[p:-1] = memory[p + 1 :] + gains[1:, None] * shock
            if p:
                memory[1:p] = memory[: p - 1]
                memory[0] = noise[t]
    return noise.T
