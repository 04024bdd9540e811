"""Many seasonal ARIMA models on one scale, filtered side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from sklarma._forecast.boxcox import Scale
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from . import kalman
from .adaptive import PERSISTENCE, Adapter, recursions
from .drift import Drift
from .events import FutureEvents
from .slots import Slots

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


class Design(NamedTuple):
    """What is known of some rows in advance: ``(1, t, x)``, and the drift's slots."""

    columns: Array
    drift: Drift | None = None


@stored_as("sarima.Bank")
@dataclass(frozen=True)
class Bank:
    """Models on one scale, a row each: ``z = beta @ (1, t, x) + sigma * u``.

    ``u`` is the ARIMA process with unit noise. ``state``, ``sizes`` and ``packed`` are
    its filter, as `kalman.run` takes them; ``packed`` is None before the first
    observation. ``adaptive`` has the states of an `Adapter`, if the noise level is
    ``moving`` or ``events`` may happen. ``slots`` are the states of seasons that drift.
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
    slots: Array | None = None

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
        self,
        u: Array,
        drift: Drift | None,
        simulate: bool = False,
        adapter: Adapter | None = None,
    ) -> tuple[Array, Array, Bank, bool]:
        state, sizes = self.state.copy(), self.sizes.copy()
        model = (self.ar, self.ma, self.differences, self.period)
        states, slots = self._slots(u, drift) if drift else (None, None)
        means, variances, packed, diffuse = kalman.run(
            *model, state, self.packed, sizes, u, simulate, adapter, slots
        )
        after = replace(self, state=state, sizes=sizes, packed=packed, slots=states)
        # Only rounding, beside the unit circle, takes a variance below the noise's.
        return means, np.maximum(variances, 1), after, diffuse

    def _slots(self, u: Array, drift: Drift) -> tuple[Array | None, Slots | None]:
        """Copy the drift's states, or start them at the first observation in ``u``."""
        if self.slots is not None:
            return (states := self.slots.copy()), Slots(states, *drift)
        if not len(seen := np.flatnonzero(~np.isnan(u[0]))):
            return None, None
        states = drift.at_rest(u[:, seen[: drift.cycle]].mean(axis=1), seen[0])
        return states, Slots(states, *drift, seen[0])

    def _drift_variances(self, drift: Drift) -> Array:
        """Return what the drift to come adds to the variance at each horizon."""
        impulse = np.zeros((len(self.ar), len(drift.places) - 1))
        impulse[:, 0] = 1
        known = replace(self, state=0 * self.state, sizes=0 * self.sizes)
        response = replace(known, packed=np.empty(0))._filter(impulse, None, True)[0]
        return (drift.caused(response) ** 2 - response**2).cumsum(axis=1)

    def run(self, y: Array, design: Design) -> tuple[Array, Array, Array, Bank, bool]:
        """Filter rows of ``y``.

        Returns the one-step means and variances on this scale, the variance of the
        noise, the next bank, and whether any model still has a diffuse direction.
        """
        columns, drift = design
        offset, sigma = self.beta @ columns.T, self.sigma[:, None]
        u, noise = (self.scale.finite(y) - offset) / sigma, sigma**2
        if self.adaptive is None:
            means, variances, after, diffuse = self._filter(u, drift)
        else:
            states, wild = self.adaptive.copy(), _WILD if self.events else np.inf
            adapter = Adapter(states, len(y), wild, self.moving)
            means, variances, after, diffuse = self._filter(u, drift, adapter=adapter)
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

    def forecast(self, design: Design) -> tuple[Array, Array, Array]:
        """Return means, variances and the noise's variance, without future events."""
        (offset, level), sigma = self._expected(design.columns), self.sigma[:, None]
        means, variances = self._filter(np.full(offset.shape, np.nan), design.drift)[:2]
        if design.drift:
            variances += self._drift_variances(design.drift)
        if self.adaptive is not None and self.moving:
            # Each row's noise adds to later rows what the first adds to those after it.
            added, excess = variances.copy(), recursions(self.adaptive)[1]
            added[:, 1:] -= variances[:, :-1]
            for rho in set(PERSISTENCE):
                share = excess[:, rho == PERSISTENCE].sum(axis=1, keepdims=True)
                variances = variances + share * signal.lfilter([1.0], [1, -rho], added)
            variances = np.maximum(variances, level)
        return offset + sigma * means, sigma**2 * variances, sigma**2 * level

    def simulate(self, design: Design, rng: np.random.Generator) -> Array:
        """Return one path of each model, on this scale."""
        offset, level = self._expected(design.columns)
        size = np.sqrt(level)
        u = self._filter(size * rng.standard_normal(offset.shape), design.drift, True)[
            0
        ]
        if self.events:
            u += size * self.events.draw(u.shape, rng)
        return offset + self.sigma[:, None] * u

    def take(self, rows: Array) -> Bank:
        """Return the bank of the models in ``rows``."""
        assert self.packed is not None
        pieces = np.split(self.packed, np.cumsum(self.sizes * (self.sizes + 1) // 2))
        names = ("ar", "ma", "differences", "beta", "sigma", "state", "sizes")
        found = {name: getattr(self, name) for name in (*names, "adaptive", "slots")}
        taken: dict[str, Any] = {k: v[rows] for k, v in found.items() if v is not None}
        return replace(self, packed=np.concatenate([pieces[k] for k in rows]), **taken)
