"""What a fitted model must offer for the base class to forecast with it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from sklarma._utils.types import Array


class Distribution(Protocol):
    """A forecast, as arrays of shape ``(steps,)`` or ``(steps, m)``.

    One for several series also has ``cov``, of shape ``(steps, m, m)``.
    """

    @property
    def mean(self) -> Array:
        """The mean."""

    @property
    def std(self) -> Array:
        """The standard deviation."""

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level, along a first axis."""


def point_of(law: Distribution, point: str) -> Array:
    """Return the ``"mean"`` or the ``"median"``."""
    return law.mean if point == "mean" else law.quantiles(np.array([0.5]))[0]


class Filtered(NamedTuple):
    """One-step predictions along new rows, and the predictor that follows them.

    ``mean`` and ``std`` have the shape of ``y`` and are finite where ``y`` is
    missing too. ``log_density`` has one value a row: NaN if nothing was observed.
    """

    mean: Array
    std: Array
    log_density: Array
    predictor: Predictor

    def then(self, y: Array, X: Array) -> Filtered:
        """Return these predictions followed by those of more rows."""
        more = self.predictor.filter(y, X)
        mean, std, density = map(np.concatenate, zip(self[:3], more[:3], strict=True))
        return Filtered(mean, std, density, more.predictor)


class Predictor(Protocol):
    """A fitted model with its state at the end of the data, in the user's units.

    It is immutable, and made of plain arrays and records since it is pickled. ``X``
    has one row a step, even when it has no columns.
    """

    def forecast(self, X: Array) -> Distribution:
        """Return the forecast for the next ``len(X)`` steps, the same on each call."""

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, ``(n_paths, steps)`` or ``(n_paths, steps, m)``."""

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows without refitting, at a cost independent of history."""
