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
        """The point forecast."""

    @property
    def std(self) -> Array:
        """The standard deviation."""

    def quantiles(self, levels: Array) -> Array:
        """Return one quantile of every step for each level, along a first axis."""


class Filtered(NamedTuple):
    """One-step predictions along new rows, and the predictor that follows them.

    ``mean`` and ``std`` have the shape of ``y`` and are finite where ``y`` is
    missing too. ``log_density`` has one value a row: NaN if nothing was observed.
    """

    mean: Array
    std: Array
    log_density: Array
    predictor: Predictor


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
