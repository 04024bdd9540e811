"""Forecasts that average over any number of seasonal ARIMA models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import methodcaller

import numpy as np

from sklarma._forecast.boxcox import Scale
from sklarma._forecast.intermittent import Intermittent
from sklarma._forecast.predictor import Filtered
from sklarma._forecast.scale_mixture import Part, ScaleMixture
from sklarma._forecast.support import Support
from sklarma._utils.records import stored_as
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from .bank import Bank, Design
from .seasons import Seasons

# Rows filtered at once, which bounds memory and lets Ctrl-C through.
_BLOCK = 2048
# An event is rare and wide, so one model in this many stands for its branch.
_THINNING = 6

#: A bank's means and variances, and the variance of its noise.
Moments = tuple[Array, Array, Array]


@stored_as("sarima.Predictor")
@dataclass(frozen=True)
class LinearPredictor:
    """An equal mixture of the models in ``banks``, about to see row ``t``.

    ``x_center`` is taken off the regressors, to keep the digits of large ones. An
    ``intermittent`` series takes only its moments from the models.
    """

    banks: tuple[Bank, ...]
    seasons: Seasons
    x_center: Array
    t: int = 0
    support: Support = field(default_factory=Support)
    intermittent: Intermittent | None = None

    def design(self, X: Array, start: int) -> Design:
        """Describe the rows from position ``start`` that have the regressors ``X``."""
        count = len(X)
        line = np.ones(count), np.arange(start, start + count, dtype=float)
        terms = self.seasons.terms(start, count)
        columns = np.column_stack([*line, X - self.x_center, terms])
        return Design(columns, self.seasons.drift_along(start, count))

    def _latent(self, scale: Scale, moments: Moments) -> tuple[Array, Array]:
        """Return the means and deviations of the latent values, on ``scale``."""
        means, variances, noise = moments
        if self.intermittent is None:
            return means, np.sqrt(variances)
        means, stds = self.intermittent.latent(
            scale.inverse(means), variances, noise, scale.std, whole=self.support.whole
        )
        return scale.forward(means), stds / scale.std

    def _mixture(self, moments: Sequence[Moments], horizons: Array) -> ScaleMixture:
        """Mix all models, and the events that may come within ``horizons`` rows."""
        total = sum(len(bank.ar) for bank in self.banks)
        laws: dict[Scale, list[tuple[Array, Array, Array]]] = {}
        for bank, (means, variances, noise) in zip(self.banks, moments, strict=True):
            own, count = laws.setdefault(bank.scale, []), len(means)
            branches = bank.events.branches(horizons) if bank.events else [(1.0, 0, 0)]
            for k, (chance, mean, variance) in enumerate(branches):
                step = min(_THINNING, count) if k else 1
                rows = slice(step // 2, None, step)
                h = noise[rows]
                law = means[rows] + mean * np.sqrt(h), variances[rows] + variance * h, h
                weights = np.broadcast_to(chance * count / total / len(h), law[0].shape)
                own.append((*self._latent(bank.scale, law), weights))
        parts = [
            Part(scale, *map(np.vstack, zip(*own, strict=True)))
            for scale, own in laws.items()
        ]
        return ScaleMixture(tuple(parts), self.support)

    def blocks(
        self, y: Array, X: Array, mapper: Mapper = map
    ) -> Iterator[tuple[slice, list[Moments], tuple[Bank, ...]]]:
        """Yield each block of rows, its one-step moments, and the banks after it."""
        banks, done, size = self.banks, 0, _BLOCK
        while done < len(y):
            rows = slice(done, done + size)
            design = self.design(X[rows], self.t + done)
            runs = list(mapper(methodcaller("run", y[rows], design), banks))
            if done + size < len(y) and any(run[4] for run in runs):
                size *= 2  # a bank cannot hold diffuse directions between blocks
                continue
            banks, done, size = tuple(run[3] for run in runs), done + size, _BLOCK
            yield rows, [run[:3] for run in runs], banks

    def after(self, y: Array, X: Array, mapper: Mapper = map) -> LinearPredictor:
        """Take in rows without predicting them; ``mapper`` maps over the banks."""
        banks = self.banks
        for block in self.blocks(y, X, mapper):
            banks = block[2]
        return replace(self, banks=banks, t=self.t + len(y))

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows. Those that differencing uses up have no prediction."""
        if (excluded := self.support.excludes(y)).any():
            first = int(excluded.argmax())
            wider = self.support.admitting(y[first : first + 1])
            if not first:
                kept = self.intermittent if wider.low == 0 else None
                return replace(self, support=wider, intermittent=kept).filter(y, X)
            before = self.filter(y[:first], X[:first])
            return before.then(y[first:], X[first:])
        columns = []
        for rows, moments, banks in self.blocks(y, X):
            known = np.all([np.isfinite(v).all(axis=0) for _, v, _ in moments], axis=0)
            if not known.all():
                moments = [(m, np.where(known, v, 1.0), h) for m, v, h in moments]
            law = self._mixture(moments, np.ones(len(known)))
            found = (law.mean, law.std, law.log_density(y[rows]))
            columns.append(np.where(known, found, np.nan))
            after = replace(self, banks=banks, t=self.t + len(y))
        mean, std, density = np.hstack(columns)
        return Filtered(mean, std, density, after)

    def forecast(self, X: Array) -> ScaleMixture:
        """Return the forecast for the next ``len(X)`` steps."""
        design = self.design(X, self.t)
        moments = [bank.forecast(design) for bank in self.banks]
        return self._mixture(moments, np.arange(1, len(X) + 1))

    def picked(
        self, n_paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Bank]]:
        """Pick a model at random for each path; yield some paths with their models."""
        picks = rng.integers(sum(len(bank.ar) for bank in self.banks), size=n_paths)
        for bank in self.banks:
            mine = np.flatnonzero((picks >= 0) & (picks < len(bank.ar)))
            for start in range(0, len(mine), _BLOCK):
                rows = mine[start : start + _BLOCK]
                yield rows, bank.take(picks[rows])
            picks -= len(bank.ar)

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each from a model picked at random."""
        design, paths = self.design(X, self.t), np.empty((n_paths, len(X)))
        for rows, bank in self.picked(n_paths, rng):
            z = bank.simulate(design, rng)
            if self.intermittent is not None:
                moments = bank.forecast(design)
                means, stds = self._latent(bank.scale, moments)
                z = means + stds * (z - moments[0]) / np.sqrt(moments[1])
            paths[rows] = bank.scale.inverse(z)
        return self.support.observe(paths)
