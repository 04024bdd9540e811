"""The prior of pulses and steps, and the candidates that the chains choose among.

Runs of pulses, and steps, each begin at a rate with a beta prior, which is integrated
out. So a clean series expects none, and in a spiky one the next spike is cheap.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sklarma._utils.types import Array

#: The prior of a size is normal, with one of these deviations in units of the noise.
WIDTHS = np.array([5.0, 25.0, 1000.0])
LOG_WIDTH_WEIGHTS = np.log([0.75, 0.24, 0.01])


def count_events(times: Array, steps: Array) -> Array:
    """Count the runs of pulses, and the steps."""
    pulses = set(times[~steps].tolist())
    return np.array([sum(t - 1 not in pulses for t in pulses), steps.sum()])


@dataclass(frozen=True)
class EventPrior:
    """How often events happen.

    Attributes
    ----------
    pulses, steps, rows : the prior is worth ``pulses`` and ``steps`` seen in ``rows``.
    run : the odds that a pulse follows a pulse.
    partial : what multiplies the odds of a fall in the last row of a seasonal series,
        which may be a week or a month that is not over.
    expected : the share of ``pulses`` and ``steps`` that a forecast expects, before any
        is seen.
    lasting : what multiplies ``pulses`` and ``steps`` in a series whose ordinary errors
        all last, since there a wild one is likely to last too.
    """

    pulses: float = 0.25
    steps: float = 0.04
    rows: float = 50
    run: float = 0.3
    partial: float = 10
    expected: float = 0.3
    lasting: tuple[float, float] = (0.1, 1.5)

    def given(self, persistence: float, seasonal: bool) -> EventPrior:
        """Return the prior where this share of an ordinary error lasts."""
        pulses, steps = (k ** min(max(persistence, 0), 1) for k in self.lasting)
        return replace(
            self,
            pulses=self.pulses * pulses,
            steps=self.steps * steps,
            partial=self.partial if seasonal else 1,
        )

    def odds(self, counts: Array, n: int) -> Array:
        """Return the odds of one more run and one more step, along the first axis."""
        seen = (counts.T + np.array([self.pulses, self.steps])).T
        return seen / np.maximum(self.rows + n - counts - 1, 1)


@dataclass(frozen=True)
class Candidates:
    """Events that are sampled, in time order, on a series with ``n`` observations.

    ``start`` is the entry of each in a point, as the screen left it: 0 if it is out,
    or the number of its width. ``noise`` is the noise's relative variance at its time,
    and ``bonus`` adds to its log odds. ``settled`` counts the runs of pulses and the
    steps that are not sampled.
    """

    times: Array = field(default_factory=partial(np.empty, 0, int))
    steps: Array = field(default_factory=partial(np.empty, 0, bool))
    start: Array = field(default_factory=partial(np.empty, 0))
    noise: Array = field(default_factory=partial(np.empty, 0))
    bonus: Array = field(default_factory=partial(np.empty, 0))
    settled: tuple[int, int] = (0, 0)
    n: int = 0
    prior: EventPrior = EventPrior()

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def precisions(self) -> Array:
        """The precision of each size, relative to the noise's, by entry."""
        return 1 / np.outer(self.noise, np.r_[1.0, WIDTHS**2])

    @cached_property
    def log_weights(self) -> Array:
        """What each entry adds to the log prior, apart from the rates."""
        return self.bonus[:, None] + np.r_[0.0, LOG_WIDTH_WEIGHTS]

    @cached_property
    def count_weights(self) -> Array:
        """The log prior of so many more runs of pulses, and of so many more steps."""
        counts = np.array(self.settled)[:, None] + np.arange(len(self))
        logs = np.log(self.prior.odds(counts, self.n)).cumsum(axis=1)
        return np.hstack([np.zeros((2, 1)), logs])

    @property
    def run_weight(self) -> float:
        """The log odds that a pulse follows a pulse."""
        return float(np.log(self.prior.run))

    @cached_property
    def previous(self) -> Array:
        """For each pulse, the candidate that is a pulse one row earlier; or -1."""
        pairs = list(zip(self.times.tolist(), self.steps.tolist(), strict=True))
        pulses = {time: j for j, (time, step) in enumerate(pairs) if not step}
        found = [-1 if step else pulses.get(time - 1, -1) for time, step in pairs]
        return np.array(found, dtype=np.intc)


@dataclass(frozen=True)
class Settled:
    """Events that were taken off the series; ``sizes`` has a column for each scale."""

    times: Array = field(default_factory=partial(np.empty, 0, int))
    steps: Array = field(default_factory=partial(np.empty, 0, bool))
    probabilities: Array = field(default_factory=partial(np.empty, 0))
    sizes: Array = field(default_factory=partial(np.empty, 0))

    def __add__(self, other: Settled) -> Settled:
        if not (len(self.times) and len(other.times)):
            return self if len(self.times) else other
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Settled(*map(np.concatenate, pairs))
