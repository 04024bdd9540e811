"""Forecasts of the mixture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._core.distributions import Mixture
from sklarma._core.records import Array, Filtered

from .mixture import Model, State, advance, coef_root
from .mixture_kernel import Bank
from .terms import Terms

# An explosive forecast stands still once its variance has grown this much.
_GROWTH_LIMIT = 1e60
# Standard deviations by which an AR part must be explosive to be forecast as such.
_CLEARLY = 5.0
# Rows kept for searches, which bounds memory when most of a stream is missing.
_WINDOW_ROWS = 16_384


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


@dataclass(frozen=True)
class MixturePredictor:
    """The mixture after the data seen so far.

    A path keeps the component that it starts with. Drawing a new one at every step
    would give the same first step, but can make stable components explode.
    """

    model: Model
    state: State
    terms: Terms
    window: Window | None = None

    def take(self, y: Array, X: Array, *, learn: bool) -> Filtered:
        """Take in new rows; without ``learn``, the ARX part stays as it is."""
        inputs, terms = self.terms.design(X)
        y = np.ascontiguousarray(y)
        state, out = advance(self.model, self.state, y, inputs, learn=learn)
        window = self.window and self.window.extended(y, X)
        after = MixturePredictor(self.model, state, terms, window)
        return Filtered(out[0], out[1], out[2], after)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows without refitting."""
        return self.take(y, X, learn=False)

    def forecast(self, X: Array) -> Mixture:
        """Return a mixture of Student-t laws for the next ``len(X)`` steps."""
        ahead = self._project(X)
        scale = ahead.scale * np.sqrt(ahead.variance + (ahead.loadings**2).sum(axis=2))
        return Mixture(ahead.mean.T, scale.T, self.state.weights, self.state.totals.dof)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each with its own component, ARX part and variance."""
        ahead, state = self._project(X), self.state
        dof = state.totals.dof
        scales = ahead.scale * np.sqrt(dof / rng.chisquare(dof, (n_paths, 1)))
        chosen = rng.choice(len(state.counts), n_paths, p=state.weights)
        paths = np.empty((n_paths, len(X)))
        for c in np.unique(chosen):
            rows = np.flatnonzero(chosen == c)
            errors = _noise(ahead, c, state.doubt[c], len(rows), rng)
            draws = rng.standard_normal((len(rows), len(state.coef)))
            errors += draws @ ahead.loadings[:, c].T
            paths[rows] = ahead.mean[:, c] + scales[rows] * errors
        return paths

    def _project(self, X: Array) -> _Projection:
        state, root = self.state.copy(), coef_root(self.state)
        if state.totals.observed == 0:
            raise ValueError(
                "y has had only missing values so far: nothing to forecast."
            )
        bank = Bank(self.model, state)
        scale = float(np.sqrt(bank.scale2()))
        first = len(state.coef) - self.model.p
        state.coef[:] += _calming_shift(state.coef[first:], scale * root)
        rows, variance, gains = bank.project(self.terms.design(X)[0], _GROWTH_LIMIT)
        slopes = -rows[..., :-1]
        mean = rows[..., -1] + slopes @ self.state.coef + state.totals.origin
        return _Projection(
            mean, slopes @ root, variance, gains, state.coef[first:], scale
        )


def _calming_shift(ar: Array, root: Array) -> Array:
    """Return the likeliest change of the ARX part that makes ``ar`` not explosive.

    Expanding the forecast around that point keeps its first step, and turns growth
    that the data do not clearly show from exponential to polynomial.
    """
    radius = np.abs(np.roots(np.r_[1.0, -ar])).max(initial=0)
    if radius > 1:
        change = ar / radius ** np.arange(1, len(ar) + 1) - ar
        z = np.linalg.lstsq(root[-len(ar) :], change)[0]
        if z @ z < _CLEARLY**2:
            return root @ z
    return np.zeros(len(root))


def _noise(
    ahead: _Projection, c: int, doubt: Array, n_paths: int, rng: np.random.Generator
) -> Array:
    """Draw what noise, future and unobserved past, adds to one component's forecast."""
    p = len(ahead.ar)
    values, vectors = np.linalg.eigh(doubt)
    spread = vectors * np.sqrt(np.maximum(values, 0))
    memory = spread @ rng.standard_normal((len(doubt), n_paths))
    memory[-1] = 0
    noise = rng.standard_normal((len(ahead.mean), n_paths))
    for t, gains in enumerate(ahead.gains[:, c]):
        shock = np.sqrt(gains[0]) * noise[t]
        noise[t] = ahead.ar @ memory[:p] + memory[p] + shock
        if ahead.variance[t, c] <= _GROWTH_LIMIT:
            memory[p:-1] = memory[p + 1 :] + gains[1:, None] * shock
            if p:
                memory[1:p] = memory[: p - 1]
                memory[0] = noise[t]
    return noise.T
