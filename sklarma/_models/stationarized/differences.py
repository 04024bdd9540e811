"""The causal filter that takes trend and season out of series, and its inverse.

With B the lag operator and s the period::

    v[t] = (1 - B)^d z[t]
    w[t] = v[t] - S[t],    S[t + s] = S[t] + max(smoothing, 1 / k) w[t]

k counts the values seen at that phase. So S is the mean of the earlier seasons if
``smoothing`` is 0, and the last season if it is 1. Between the two, w tends to
(1 - B^s) v / (1 - (1 - smoothing) B^s): the seasonal part of the airline model of Box
and Jenkins. Since z[t] - w[t] depends on earlier rows alone, the Jacobian is 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


@stored_as("stationarized.Differences")
class Differences(NamedTuple):
    """The filter's state, for ``m`` series followed by their regressors.

    ``recent`` holds the last d rows. ``season`` and ``visits`` are S and k for each of
    the next s rows; they have no rows if there is no season.
    """

    m: int
    smoothing: float
    recent: Array
    season: Array
    visits: Array

    @classmethod
    def start(
        cls, m: int, k: int, d: int, period: int = 1, smoothing: float = 0.0
    ) -> Differences:
        """Return the filter before any row, for ``k`` regressors."""
        season, visits = np.zeros((2, period * (period > 1), m + k))
        return cls(m, smoothing, np.full((d, m + k), np.nan), season, visits)

    def apply(self, rows: Array) -> tuple[Array, Array, Differences]:
        """Return w, S and the next state; NaN where a row that they need is missing."""
        d, period = len(self.recent), len(self.season)
        past = np.vstack([self.recent, rows])
        v = np.diff(past, d, axis=0)
        after = self._replace(recent=past[len(rows) :].copy())
        if not period:
            return v, np.zeros(v.shape), after
        # Regressors skip what the series skip, so that both get the same filter.
        seen = ~np.isnan(v)
        seen[:, self.m :] &= seen[:, : self.m].any(axis=1, keepdims=True)
        season, visits = self.season.copy(), self.visits.copy()
        expected = np.empty(v.shape)
        for start in range(0, len(v), period):
            cycle, n = slice(start, start + period), min(period, len(v) - start)
            expected[cycle] = np.where(visits[:n] > 0, season[:n], np.nan)
            visits[:n] += seen[cycle]
            errors = np.where(seen[cycle], v[cycle] - season[:n], 0)
            season[:n] += self._gain(visits[:n]) * errors
        season, visits = (np.roll(a, -len(v), axis=0) for a in (season, visits))
        return v - expected, expected, after._replace(season=season, visits=visits)

    def _gain(self, visits: Array) -> Array:
        return np.maximum(self.smoothing, 1 / np.maximum(visits, 1))

    def restore(self, w: Array, levels: Array) -> Array:
        """Return the series that continue with ``w``, of shape ``(..., steps, m)``.

        ``levels`` is ``(..., m, d)``: the last value, and then its last difference.
        """
        v, period = w.copy(), len(self.season)
        season, visits = self.season[:, : self.m], self.visits[:, : self.m]
        for start in range(0, w.shape[-2] if period else 0, period or 1):
            cycle = w[..., start : start + period, :]
            n = cycle.shape[-2]
            v[..., start : start + n, :] += season[..., :n, :]
            visits = visits[:n] + 1
            season = season[..., :n, :] + self._gain(visits) * cycle
        for order in reversed(range(len(self.recent))):
            v = levels[..., None, :, order] + v.cumsum(axis=-2)
        return v


@stored_as("stationarized.Levels")
class Levels(NamedTuple):
    """Each series' last value and difference, ``(m, d)``, with their covariance.

    They are uncertain only just after a gap, over which a Kalman filter carries them.
    It takes the errors of the differences there for independent.
    """

    mean: Array
    cov: Array

    def predict(
        self, past: Array, mean: Array, variance: Array
    ) -> tuple[Array, Array, Levels]:
        """Turn one-step means and variances of v into those of z.

        ``past`` holds the d rows of z before those predicted, and then these.
        """
        (m, d), n = self.mean.shape, len(mean)
        if not d:
            return mean, variance, self
        # known[t] are the levels before row t.
        known = np.stack(
            [np.diff(past, order, axis=0)[d - 1 - order :] for order in range(d)], -1
        )
        found, spread = mean + known[:-1].sum(axis=-1), variance.copy()
        unsure = np.isnan(known).any(axis=(1, 2))
        transition, (levels, cov) = np.triu(np.ones((d, d))), self
        for t in np.flatnonzero(unsure[:-1] | unsure[1:]):
            if not unsure[t]:
                levels, cov = known[t], np.zeros((m, d, d))
            levels = levels @ transition.T + mean[t, :, None]
            cov = transition @ cov @ transition.T + variance[t, :, None, None]
            found[t], spread[t] = levels[:, 0], cov[:, 0, 0]
            errors = past[d + t] - found[t]
            gain = cov[:, 0] / spread[t, :, None] * ~np.isnan(errors)[:, None]
            levels = levels + gain * np.nan_to_num(errors)[:, None]
            cov = cov - gain[:, :, None] * cov[:, None, 0]
        if not unsure[n]:
            levels, cov = known[n].copy(), np.zeros((m, d, d))
        return found, spread, Levels(levels, cov)

    def draw(self, n_paths: int, rng: np.random.Generator) -> Array:
        """Return levels for each path."""
        if not self.cov.any():
            return self.mean
        values, vectors = np.linalg.eigh(self.cov)
        noise = rng.standard_normal((n_paths, *values.shape)) * values.clip(0) ** 0.5
        return self.mean + np.einsum("mij,pmj->pmi", vectors, noise)
