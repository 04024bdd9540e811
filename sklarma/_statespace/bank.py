"""Many seasonal ARIMA models on one scale, filtered side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal

from sklarma._forecast.boxcox import Scale
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from . import kalman
from .adaptive import PERSISTENCE, Adapter, recursions
from .events import FutureEvents

# A new row is wild beyond this many deviations: one normal row in 5,000.
_WILD = 3.7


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

    ``u`` is the ARIMA process with unit noise. ``state``, ``sizes`` and ``packed`` are
    its filter, as `kalman.run` takes them; ``packed`` is None before the first
    observation. ``adaptive`` has the states of an `Adapter`, if the noise level is
    ``moving`` or ``events`` may happen.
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
    adaptive: Array | None = None
    moving: bool = False
    events: FutureEvents | None = None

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

    def _filter(
        self, u: Array, simulate: bool = False, adapter: Adapter | None = None
    ) -> tuple[Array, Array, Bank, bool]:
        state, sizes = self.state.copy(), self.sizes.copy()
        model = (self.ar, self.ma, self.differences, self.period)
        means, variances, packed, diffuse = kalman.run(
            *model, state, self.packed, sizes, u, simulate, adapter
        )
        after = replace(self, state=state, sizes=sizes, packed=packed)
        # Only rounding, beside the unit circle, takes a variance below the noise's.
        return means, np.maximum(variances, 1), after, diffuse

    def run(self, y: Array, design: Array) -> tuple[Array, Array, Array, Bank, bool]:
        """Filter rows of ``y``.

        Returns the one-step means and variances on this scale, the variance of the
        noise, the next bank, and whether any model still has a diffuse direction.
        """
        offset, sigma = self.beta @ design.T, self.sigma[:, None]
        u, noise = (self.scale.finite(y) - offset) / sigma, sigma**2
        if self.adaptive is None:
            means, variances, after, diffuse = self._filter(u)
        else:
            states, wild = self.adaptive.copy(), _WILD if self.events else np.inf
            adapter = Adapter(states, len(y), wild, self.moving)
            means, variances, after, diffuse = self._filter(u, adapter=adapter)
            after, noise = replace(after, adaptive=states), noise * adapter.noise
        return offset + sigma * means, noise * variances, noise, after, diffuse

    def _expected(self, design: Array) -> tuple[Array, Array]:
        """Return the regression with the steps so far, and the noise level to come."""
        offset, level = self.beta @ design.T, np.ones((len(self.ar), len(design)))
        if self.adaptive is not None:
            shift, excess = recursions(self.adaptive)
            offset = offset + (self.sigma * shift)[:, None]
            if self.moving:
                level += excess @ PERSISTENCE[:, None] ** np.arange(len(design))
        return offset, level

    def forecast(self, design: Array) -> tuple[Array, Array, Array]:
        """Return means, variances and the noise's variance, without future events."""
        (offset, level), sigma = self._expected(design), self.sigma[:, None]
        means, variances = self._filter(np.full(offset.shape, np.nan))[:2]
        if self.adaptive is not None and self.moving:
            # Each row's noise adds to later rows what the first adds to those after it.
            added, excess = (
                np.diff(variances, prepend=0.0),
                recursions(self.adaptive)[1],
            )
            for rho in set(PERSISTENCE):
                share = excess[:, rho == PERSISTENCE].sum(axis=1, keepdims=True)
                variances = variances + share * signal.lfilter([1.0], [1, -rho], added)
            variances = np.maximum(variances, level)
        return offset + sigma * means, sigma**2 * variances, sigma**2 * level

    def simulate(self, design: Array, rng: np.random.Generator) -> Array:
        """Return one path of each model, on this scale."""
        offset, level = self._expected(design)
        size = np.sqrt(level)
        u = self._filter(size * rng.standard_normal(offset.shape), simulate=True)[0]
        if self.events:
            u += size * self.events.draw(u.shape, rng)
        return offset + self.sigma[:, None] * u

    def take(self, rows: Array) -> Bank:
        """Return the bank of the models in ``rows``."""
        assert self.packed is not None
        pieces = np.split(self.packed, np.cumsum(self.sizes * (self.sizes + 1) // 2))
        names = ("ar", "ma", "differences", "beta", "sigma", "state", "sizes")
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in names}
        taken["adaptive"] = None if self.adaptive is None else self.adaptive[rows]
        return replace(self, packed=np.concatenate([pieces[k] for k in rows]), **taken)
