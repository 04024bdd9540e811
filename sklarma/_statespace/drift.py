"""The drift of seasonal shapes along some rows; ``slots.pyx`` has the equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._utils.types import Array

from .slots import Slots
from .smoother import Smoother

#: ``(period, gain, fade)`` of each part.
Parts = tuple[tuple[float, float, float], ...]

# Errors in the information then make an event look less sure, and never infinitely so.
_CAUTION = 1.03


class Drift(NamedTuple):
    """The ``places`` and the ``laws`` that `Slots` takes."""

    places: Array
    laws: Array

    @classmethod
    def of(cls, parts: Parts, clock: Array, past: int = 0) -> Drift:
        """Follow the readings of a clock; the first ``past`` come before the rows."""
        laws = np.array(parts, dtype=float)
        periods, sizes = laws[:, 0].copy(), np.rint(laws[:, 0])
        # Where the clock is set back, the rows wait for it.
        reached = np.maximum.accumulate(np.rint(clock[:, None] * (sizes / periods)))
        places = np.vstack([reached[:1], reached + 1])[past:] % sizes
        laws[:, 0] = sizes
        return cls(places.astype(np.intc), laws)

    @property
    def cycle(self) -> int:
        """The rows of the shortest season."""
        return int(self.laws[:, 0].min())

    def at_rest(self, levels: Array, row: int = 0) -> Array:
        """Return states from which series that stay at ``levels`` cause no drift."""
        means, slots = [], []
        for (size, gain, fade), place in zip(self.laws, self.places[row], strict=True):
            waits = (np.arange(size) - place) % size
            lasting = gain * waits / size
            slots.append(lasting if fade == 1 else 0 * waits + gain / (1 - fade))
            means.append(slots[-1][place])
        return np.outer(levels, np.concatenate([means, *slots]))

    def caused(self, values: Array) -> Array:
        """Return each row of ``values`` with the drift that it causes, from level 0."""
        slots = Slots(self.at_rest(np.zeros(len(values))), *self)
        return slots.apply(np.ascontiguousarray(values), True)

    def removed(self, values: Array) -> Array:
        """Take the drift out of each row, which was at rest in its first cycle.

        The slots see straight lines across the gaps.
        """
        if (gaps := np.isnan(values)).any():
            return np.where(gaps, np.nan, self.removed(interpolate_gaps(values.T).T))
        slots = Slots(self.at_rest(values[:, : self.cycle].mean(axis=1)), *self)
        return slots.apply(np.ascontiguousarray(values), False)

    def transposed(self, values: Array) -> Array:
        """Multiply a vector by the transpose of `removed`."""
        out = Slots(self.at_rest(np.zeros(1)), *self).transposed(values[None])[0]
        first = out[: self.cycle]
        first += (values.sum() - out.sum()) / len(first)
        return out


@dataclass(frozen=True)
class DriftSmoother:
    """A `Smoother` for a series whose seasons drift."""

    inner: Smoother
    drift: Drift

    @property
    def precision(self) -> Array:
        """As in `Smoother`."""
        return self.inner.precision

    def errors(self, columns: Array) -> Array:
        """As in `Smoother`."""
        return self.inner.errors(self.drift.removed(columns))

    def scores(self, weighted: Array) -> Array:
        """As in `Smoother`."""
        pulses = self.drift.transposed(self.inner.scores(weighted)[0])
        return np.array([pulses, pulses[::-1].cumsum()[::-1]])

    def information(self, q: Array) -> Array:
        """As in `Smoother`, but as if each event left the errors of an early one.

        Gaps break that rule, so it is never less than without the drift.
        """
        n = len(q)
        lags = np.arange(n) - n // 4
        echoes = self.errors(np.array([lags == 0, lags >= 0], dtype=float))[:, n // 4 :]
        found = signal.fftconvolve(q[None, ::-1], echoes**2, axes=1)[:, n - 1 :: -1]
        return _CAUTION * np.maximum(found, self.inner.information(q))
