"""Let exact patterns speak for the series that follow one, and a model for others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sklarma._forecast.predictor import Distribution, Filtered, Predictor
from sklarma._forecast.support import Support
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .patterns import Pattern, find_pattern

Patterns = tuple[Pattern | None, ...]

# Rows of a stream that are kept to look for a pattern: two years of days, and more.
HEAD_ROWS = 1024


def find_patterns(y: Array, X: Array) -> Patterns:
    """Look for a pattern in each column of ``y``."""
    return tuple(find_pattern(column, X) for column in y.T)


@stored_as("exact.Forecast")
@dataclass(frozen=True)
class _CompositeForecast:
    """The distribution ``rest``, with some columns replaced, held to ``support``."""

    rest: Distribution | None
    parts: dict[int, Distribution]
    shape: tuple[int, ...]
    support: Support = field(default_factory=Support)

    def _merge(
        self, read: Callable[[Distribution], Array], lead: tuple[int, ...] = ()
    ) -> Array:
        merged = np.zeros(lead + self.shape)
        if self.rest is not None:
            merged[...] = read(self.rest).reshape(merged.shape)
        for j, part in self.parts.items():
            merged[..., j] = read(part)
        return merged

    @property
    def mean(self) -> Array:
        return self.support.clip(self._merge(lambda law: law.mean))

    @property
    def std(self) -> Array:
        return self._merge(lambda law: law.std)

    @property
    def cov(self) -> Array:
        cov = np.zeros(self.shape + self.shape[-1:])
        cov[...] = getattr(self.rest, "cov", 0.0)
        for j, part in self.parts.items():
            cov[:, j], cov[:, :, j] = 0, 0
            cov[:, j, j] = part.std**2
        return cov

    def quantiles(self, levels: Array) -> Array:
        found = self._merge(lambda law: law.quantiles(levels), (len(levels),))
        return self.support.observe(found)


@stored_as("exact.Predictor")
@dataclass(frozen=True)
class CompositePredictor:
    """A predictor for ``(rows, series)``; ``model`` is None if all are exact.

    A pattern that breaks widens its intervals to fit, until the estimator learns anew.
    ``support`` bounds a lone pattern.
    """

    model: Predictor | None
    patterns: Patterns
    multivariate: bool = True
    support: Support = field(default_factory=Support)

    def forecast(self, X: Array) -> Distribution:
        """Return the forecast for the next ``len(X)`` steps."""
        rest = None if self.model is None else self.model.forecast(X)
        parts: dict[int, Distribution] = {
            j: pattern.forecast(X) for j, pattern in enumerate(self.patterns) if pattern
        }
        if rest is not None and not parts:
            return rest
        shape = (len(X), len(self.patterns))
        return _CompositeForecast(rest, parts, shape, self.support)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths."""
        shape = (n_paths, len(X), len(self.patterns))
        if self.model is None:
            paths = np.empty(shape)
        else:
            paths = self.model.simulate(X, n_paths, rng).reshape(shape)
        for j, pattern in enumerate(self.patterns):
            if pattern:
                paths[..., j] = pattern.simulate(X, n_paths, rng)
        return self.support.observe(paths)

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows."""
        y = y.reshape(len(y), -1)
        model = self.model
        mean, std, density = np.empty(y.shape), np.empty(y.shape), np.empty(len(y))
        if model is not None:
            mean, std, density, model = model.filter(
                y if self.multivariate else y[:, 0], X
            )
            mean, std = mean.reshape(y.shape), std.reshape(y.shape)
        patterns: list[Any] = list(self.patterns)
        densities = []
        for j, pattern in enumerate(self.patterns):
            if pattern:
                mean[:, j], std[:, j], own, patterns[j] = pattern.filter(y[:, j], X)
                densities.append(own)
        if all(patterns):
            density = np.nansum(densities, axis=0)
            density[np.isnan(y).all(axis=1)] = np.nan
        support = self.support.admitting(y)
        after = replace(self, model=model, patterns=tuple(patterns), support=support)
        return Filtered(support.clip(mean), std, density, after)


def _unbroken(pattern: Pattern, y: Array, X: Array) -> Pattern | None:
    """Return the pattern after more rows, if they follow it."""
    mean, _, _, after = pattern.filter(y, X)
    assert isinstance(after, Pattern)
    return after if pattern.holds(y, mean) else None


@stored_as("exact.Monitor")
@dataclass(frozen=True)
class PatternMonitor:
    """Looks for patterns in a stream, with the same outcome for any chunking.

    It keeps the first rows in ``head``, and after those only the patterns that held.
    """

    head: tuple[Array, Array] | None
    found: Patterns = ()

    @property
    def patterns(self) -> Patterns:
        """The pattern of each series, or None."""
        return self.found if self.head is None else find_patterns(*self.head)

    def extended(self, y: Array, X: Array) -> PatternMonitor:
        """Return the monitor after more rows."""
        found = self.found
        if self.head is not None:
            y, X = np.vstack([self.head[0], y]), np.vstack([self.head[1], X])
            if len(y) <= HEAD_ROWS:
                return PatternMonitor((y, X))
            found = find_patterns(y[:HEAD_ROWS], X[:HEAD_ROWS])
            y, X = y[HEAD_ROWS:], X[HEAD_ROWS:]
        after = (p and _unbroken(p, y[:, j], X) for j, p in enumerate(found))
        return PatternMonitor(None, tuple(after))
