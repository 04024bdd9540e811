"""Forecasts that average over any number of seasonal ARIMA models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklarma._forecast.boxcox import Scale, ScaleMixture
from sklarma._forecast.predictor import Filtered
from sklarma._utils.records import stored_as
from sklarma._utils.threads import Mapper
from sklarma._utils.types import Array

from . import kalman
from .seasons import Seasons

# Rows filtered at once, which bounds memory and lets Ctrl-C through.
_BLOCK = 2048


def expand(short: Array, seasonal: Array, period: int, sign: int) -> Array:
    """Multiply out rows of AR (``sign=-1``) or MA (``sign=1``) coefficients."""
    p = short.shape[1]
    full = np.zeros((len(short), max(p + period * seasonal.shape[1], 1)))
    full[:, :p] = short
    for k in range(1, seasonal.shape[1] + 1):
        full[:, k * period - 1] += seasonal[:, k - 1]
        full[:, k * period : k * period + p] += sign * seasonal[:, k - 1, None] * short
    used = np.flatnonzero(full.any(axis=0))
    return np.ascontiguousarray(full[:, : used[-1] + 1 if len(used) else 1])


@stored_as("sarima.Bank")
@dataclass(frozen=True)
class Bank:
    """Models on one scale, a row each: ``z = beta @ (1, t, x) + sigma * u``.

    ``u`` is the ARIMA process with unit noise. The last three fields are its filter,
    as `kalman.run` takes them; ``packed`` is None before the first observation.
    """

    scale: Scale
    ar: Array
    ma: Array
    differences: Array
    period: int
    beta: Array
    sigma: Array
    state: Array
    sizes: Array
    packed: Array | None

    @classmethod
    def of(
        cls,
        scale: Scale,
        blocks: list[Array],
        differences: Array,
        period: int,
        beta: Array,
        sigma: Array,
    ) -> Bank:
        """Start from rows of AR, MA, seasonal AR and seasonal MA coefficients."""
        ar = expand(blocks[0], blocks[2], period, -1)
        ma = expand(blocks[1], blocks[3], period, 1)
        differences = np.ascontiguousarray(differences, dtype=np.intc)
        r = max(ar.shape[1] + (differences @ [1, period]).max(), ma.shape[1] + 1)
        state, sizes = np.zeros((len(ar), r + 1)), np.zeros(len(ar), dtype=np.intc)
        return cls(scale, ar, ma, differences, period, beta, sigma, state, sizes, None)

    def run(
        self, values: Array, design: Array, simulate: bool = False
    ) -> tuple[Array, Array, Bank, bool]:
        """Return means and deviations on this scale, the next bank, and if diffuse.

        ``values`` are in the units of ``y``, or standard normal to ``simulate``.
        """
        offset, sigma = self.beta @ design.T, self.sigma[:, None]
        u = values if simulate else (self.scale.forward(values) - offset) / sigma
        state, sizes = self.state.copy(), self.sizes.copy()
        model = (self.ar, self.ma, self.differences, self.period)
        means, variances, packed, diffuse = kalman.run(
            *model, state, self.packed, sizes, u, simulate
        )
        after = replace(self, state=state, sizes=sizes, packed=packed)
        # Only rounding, beside the unit circle, takes a variance below the noise's.
        std = sigma * np.sqrt(np.maximum(variances, 1))
        return offset + sigma * means, std, after, diffuse

    def take(self, rows: Array) -> Bank:
        """Return the bank of the models in ``rows``."""
        assert self.packed is not None
        pieces = np.split(self.packed, np.cumsum(self.sizes * (self.sizes + 1) // 2))
        names = ("ar", "ma", "differences", "beta", "sigma", "state", "sizes")
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in names}
        return replace(self, packed=np.concatenate([pieces[k] for k in rows]), **taken)


@stored_as("sarima.Predictor")
@dataclass(frozen=True)
class LinearPredictor:
    """An equal mixture of the models in ``banks``, about to see row ``t``.

    ``x_center`` is taken off the regressors, to keep the digits of large ones.
    """

    banks: tuple[Bank, ...]
    seasons: Seasons
    x_center: Array
    t: int = 0

    def _design(self, X: Array, start: int) -> Array:
        times = np.arange(start, start + len(X), dtype=float)
        fourier = self.seasons.terms(start, len(X))
        return np.column_stack([np.ones(len(X)), times, X - self.x_center, fourier])

    def _pass(self, y: Array, X: Array) -> Iterator[tuple[Array, ScaleMixture, tuple]]:
        """Yield each block of ``y``, its one-step laws, and the banks after it."""
        banks, done, size = self.banks, 0, _BLOCK
        while done < len(y):
            rows = slice(done, done + size)
            design = self._design(X[rows], self.t + done)
            runs = [bank.run(y[rows], design) for bank in banks]
            if done + size < len(y) and any(run[3] for run in runs):
                size *= 2  # a bank cannot hold diffuse directions between blocks
                continue
            law = ScaleMixture(tuple((r[2].scale, r[0], r[1]) for r in runs))
            banks, done, size = tuple(run[2] for run in runs), done + size, _BLOCK
            yield y[rows], law, banks

    def after(self, y: Array, X: Array, mapper: Mapper = map) -> LinearPredictor:
        """Take in rows without predicting them; ``mapper`` maps over the banks."""

        def move(bank: Bank) -> Bank:
            for block in replace(self, banks=(bank,))._pass(y, X):
                (bank,) = block[2]
            return bank

        banks = tuple(mapper(move, self.banks))
        return replace(self, banks=banks, t=self.t + len(y))

    def filter(self, y: Array, X: Array) -> Filtered:
        """Take in new rows. Those that differencing uses up have no prediction."""
        columns = []
        for values, law, banks in self._pass(y, X):
            known = np.all(
                [np.isfinite(s).all(axis=0) for _, _, s in law.parts], axis=0
            )
            if not known.all():
                law = ScaleMixture(
                    tuple((c, m, np.where(known, s, 1.0)) for c, m, s in law.parts)
                )
            found = (law.mean, law.std, law.log_density(values))
            columns.append(np.where(known, found, np.nan))
            after = replace(self, banks=banks, t=self.t + len(y))
        mean, std, density = np.hstack(columns)
        return Filtered(mean, std, density, after)

    def forecast(self, X: Array) -> ScaleMixture:
        """Return the forecast for the next ``len(X)`` steps."""
        unseen, design = np.full(len(X), np.nan), self._design(X, self.t)
        return ScaleMixture(
            tuple((bank.scale, *bank.run(unseen, design)[:2]) for bank in self.banks)
        )

    def simulate(self, X: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Return future paths, each from a model picked at random."""
        design, paths = self._design(X, self.t), np.empty((n_paths, len(X)))
        picks = rng.integers(sum(len(bank.ar) for bank in self.banks), size=n_paths)
        for bank in self.banks:
            mine = np.flatnonzero((picks >= 0) & (picks < len(bank.ar)))
            for start in range(0, len(mine), _BLOCK):
                rows = mine[start : start + _BLOCK]
                noise = rng.standard_normal((len(rows), len(X)))
                drawn = bank.take(picks[rows]).run(noise, design, simulate=True)[0]
                paths[rows] = bank.scale.inverse(drawn)
            picks -= len(bank.ar)
        return paths
