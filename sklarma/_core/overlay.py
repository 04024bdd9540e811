"""Let exact patterns speak for the series that follow one, and a model for others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .patterns import Pattern, find_pattern
from .records import Array, Distribution, Filtered, Predictor

Patterns = tuple[Pattern | None, ...]

# Rows of a stream that are kept to look for a pattern: two years of days, and more.
HEAD_ROWS = 1024


def find_patterns(y: Array, X: Array) -> Patterns:
    """Look for a pattern in each column of ``y``."""
    return tuple(find_pattern(column, X) for column in y.T)


@dataclass(frozen=True)
class _Patched:
    """The distribution ``rest``, with some columns replaced."""

    rest: Distribution | None
    parts: dict[int, Distribution]
    shape: tuple[int, ...]

    def _merge(self, read: object, lead: tuple[int, ...] = ()) -> Array:
        assert callable(read)
        merged = np.zeros(lead + self.shape)
        if self.rest is not None:
            merged[...] = read(self.rest).reshape(merged.shape)
        for j, part in self.parts.items():
            merged[..., j] = read(part)
        return merged

    @property
    def mean(self) -> Array:
        return self._merge(lambda law: law.mean)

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
        return self._merge(lambda law: law.quantiles(levels), (len(levels),))


@dataclass(frozen=True)
class Overlay:
    """A predictor for ``(rows, series)``; ``model`` is None if all are exact.

    Where there is a model, it takes over for good once a pattern breaks.
    """

    model: Predictor | None
    patterns: Patterns
    multivariate: bool = True

    def forecast(self, X: Array) -> Distribution:
        """Return the forecast for the next ``len(X)`` steps."""
        rest = None if self.model is None else self.model.forecast(X)
        parts: dict[int, Distribution] = {
            j: pattern.forecast(X) for j, pattern in enumerate(self.patterns) if pattern
        }
        if rest is not None and not parts:
            return rest
        return _Patched(rest, parts, (len(X), len(self.patterns)))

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
        return paths

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows."""
        y = y.reshape(len(y), -1)
        model, alone = self.model, self.model is None
        mean, std, density = np.empty(y.shape), np.empty(y.shape), np.zeros(len(y))
        if model is not None:
            mean, std, density, model = model.filter(
                y if self.multivariate else y[:, 0], X
            )
            mean, std = mean.reshape(y.shape), std.reshape(y.shape)
        patterns = list(self.patterns)
        for j, pattern in enumerate(self.patterns):
            if pattern:
                part, held, after = _follow(pattern, y[:, j], X)
                rows = slice(None if alone else held)
                mean[rows, j], std[rows, j] = part.mean[rows], part.std[rows]
                patterns[j] = part.predictor if alone else after  # type: ignore[call-overload]
                if alone:
                    density += np.nan_to_num(part.log_density)
        if alone:
            density[np.isnan(y).all(axis=1)] = np.nan
        after_all = replace(self, model=model, patterns=tuple(patterns))
        return Filtered(mean, std, density, after_all)


def _follow(
    pattern: Pattern, y: Array, X: Array
) -> tuple[Filtered, int, Pattern | None]:
    """Filter; count the rows up to the first break; keep an unbroken pattern."""
    part = pattern.filter(y, X)
    rounding = 16 * np.finfo(float).eps * np.abs(y)
    broken = np.abs(y - part.mean) > 16 * pattern.tolerance + rounding
    if broken.any():
        return part, int(np.argmax(broken)) + 1, None
    assert isinstance(part.predictor, Pattern)
    return part, len(y), part.predictor


@dataclass(frozen=True)
class Watch:
    """Looks for patterns in a stream, with the same outcome for any chunking.

    It keeps the first rows in ``head``, and after those only the patterns that held.
    """

    head: tuple[Array, Array] | None
    found: Patterns = ()

    @property
    def patterns(self) -> Patterns:
        """The pattern of each series, or None."""
        return self.found if self.head is None else find_patterns(*self.head)

    def extended(self, y: Array, X: Array) -> Watch:
        """Return the watch after more rows."""
        found = self.found
        if self.head is not None:
            y, X = np.vstack([self.head[0], y]), np.vstack([self.head[1], X])
            if len(y) <= HEAD_ROWS:
                return Watch((y, X))
            found = find_patterns(y[:HEAD_ROWS], X[:HEAD_ROWS])
            y, X = y[HEAD_ROWS:], X[HEAD_ROWS:]
        after = (p and _follow(p, y[:, j], X)[2] for j, p in enumerate(found))
        return Watch(None, tuple(after))
