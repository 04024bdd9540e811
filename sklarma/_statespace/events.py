"""Pulses and steps: those of the past as regressors, and those to come as a law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array


def event_columns(times: Array, steps: Array, n: int) -> Array:
    """Return a row of ``n`` values for each event: 1 at a pulse, or from a step on."""
    lags = np.arange(n) - times[:, None]
    return np.where(steps[:, None], lags >= 0, lags == 0).astype(float)


@stored_as("sarima.Events")
class Events(NamedTuple):
    """The row of each event, whether it is a step, and the sizes along a last axis."""

    times: Array
    steps: Array
    sizes: Array

    def design(self, n: int) -> Array:
        """Return regressors for ``n`` rows that are zero after the last event."""
        return event_columns(self.times, self.steps, n).T - self.steps


@stored_as("sarima.FutureEvents")
@dataclass(frozen=True)
class FutureEvents:
    """The chance of a pulse and of a step in each row, and their normal sizes.

    Sizes are in units of the noise, and a step is as likely to go down as up.
    """

    pulse_rate: float
    pulse_mean: float
    pulse_std: float
    step_rate: float
    step_std: float

    def branches(self, horizons: Array) -> list[tuple[Any, float, Any]]:
        """Return ``(probability, mean, variance)`` of what events add at each horizon.

        The branches are: nothing, one or more steps, and a pulse.
        """
        expected = self.step_rate * horizons
        stepped = -np.expm1(np.log1p(-self.step_rate) * horizons)
        variance, calm = expected * self.step_std**2, 1 - self.pulse_rate
        return [
            (calm * (1 - stepped), 0.0, 0.0),
            (calm * stepped, 0.0, variance / stepped),
            (self.pulse_rate, self.pulse_mean, variance + self.pulse_std**2),
        ]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Return what events add to each path, a row each."""
        pulses = rng.normal(self.pulse_mean, self.pulse_std, shape)
        steps = rng.normal(0, self.step_std, shape)
        pulses *= rng.random(shape) < self.pulse_rate
        steps *= rng.random(shape) < self.step_rate
        return pulses + steps.cumsum(axis=1)
