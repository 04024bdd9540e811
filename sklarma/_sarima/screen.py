"""Find the times at which a pulse or a step is worth considering, under one model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._statespace.drift import DriftSmoother
from sklarma._statespace.events import event_columns
from sklarma._statespace.smoother import Smoother
from sklarma._utils.types import Array

from .events import LOG_WIDTH_WEIGHTS, WIDTHS, EventPrior, count_events

# An event with lower odds than these, given those before it, is no candidate.
_MIN_LOG_ODDS = np.log(0.04)
# Rivals of an event lie within this many rows and this much log odds of it.
_RIVAL_ROWS, _RIVAL_GAP = 2, 4.0
# Below this squared t-statistic no event can pay for itself.
_MIN_SQUARE = 3.0
# The search takes rows times the square of the events; these bound both.
_MAX_WORK, _MAX_EVENTS = 5e8, 120
#: The median of a chi-square variable with one degree of freedom.
MEDIAN_SQUARE = 0.455
# A prior precision that only keeps collinear events apart.
_FLAT = 1e-12
# In so many cycles of a season this long, a step must move the median of the means of
# the next few cycles by this many of its usual deviations.
_LONG_SEASON, _MIN_CYCLES, _NEAR, _LASTING = 13, 8, 3, 3.0


class Event(NamedTuple):
    """A candidate, the best width of its prior (from 1), and its log prior bonus."""

    time: int
    step: bool
    width: int
    bonus: float


class Selection(NamedTuple):
    """The best set of events, others that came close, and the best set's log odds."""

    chosen: list[Event]
    others: list[Event]
    log_odds: float


@dataclass(frozen=True)
class Pilot:
    """A model's filter, with the regressors, a row each, and their prior precisions.

    ``persistence`` is the share of an error that is still there a little later.
    """

    smoother: Smoother | DriftSmoother
    design: Array
    ridge: Array
    persistence: float

    def whiten(self, columns: Array) -> Array:
        """Return the standardised one-step errors of each row of ``columns``."""
        errors = self.smoother.errors(np.ascontiguousarray(columns))
        errors *= np.sqrt(self.smoother.precision)
        return errors

    def regress(
        self, z: Array, weights: Array, events: list[Event], *, flat: bool = False
    ) -> tuple[Array, Array, Array]:
        """Fit the regressors and ``events`` to each row of ``z``; unshrunk if ``flat``.

        Returns the events' sizes, a column for each row; their variances for unit
        noise; and the one-step errors that are left, standardised.
        """
        times, steps, widths, _ = np.array(events, dtype=int).reshape(-1, 4).T
        design = np.vstack([self.design, event_columns(times, steps, z.shape[1])])
        ridge = weights[times] * (_FLAT if flat else 1 / WIDTHS[widths - 1] ** 2)
        ridge = np.r_[self.ridge, ridge]
        errors = self.whiten(np.vstack([design, z]))
        x, y, k = errors[: len(design)], errors[len(design) :], len(self.design)
        cov = np.linalg.inv((x * weights) @ x.T + np.diag(ridge))
        beta = cov @ ((x * weights) @ y.T)
        return beta[k:], np.diag(cov)[k:], y - beta.T @ x


def lasting_changes(z: Array, cycle: int) -> Array:
    """Tell at which rows the level of the next cycles is unlike that of those before.

    Within a long season, other sudden changes belong to its shape or to one odd cycle.
    """
    if cycle < _LONG_SEASON or len(z) < _MIN_CYCLES * cycle:
        return np.ones(len(z), dtype=bool)
    means = np.convolve(z, np.full(cycle, 1 / cycle), "valid")
    rows = np.arange(cycle, len(means))
    near = rows + cycle * np.arange(-_NEAR, _NEAR)[:, None]
    sides = means[near.clip(0, rows[-1])].reshape(2, _NEAR, -1)
    before, after = np.median(sides, axis=1)
    squares = (after - before - np.median(after - before)) ** 2
    found = np.zeros(len(z), dtype=bool)
    found[rows] = squares > _LASTING**2 * np.median(squares) / MEDIAN_SQUARE
    return found


def select(
    pilot: Pilot, z: Array, weights: Array, prior: EventPrior, cycle: int = 1
) -> Selection:
    """Add events one at a time, the likeliest first; ``cycle`` is the shortest season.

    A run of pulses first looks like two steps, so pulses alone are tried as well.
    """
    both = _Forward(pilot, z, weights, prior).run(lasting_changes(z, cycle))
    if sum(event.step for event in both.chosen) < 2:
        return both
    pulses = _Forward(pilot, z, weights, prior).run(np.zeros(len(z), dtype=bool))
    return max(both, pulses, key=lambda found: found.log_odds)


class _Forward:
    """Scores and information of all events, given the columns taken in so far.

    This is Cholesky's factorisation of their joint precision, a row at a time.
    """

    def __init__(
        self, pilot: Pilot, z: Array, weights: Array, prior: EventPrior
    ) -> None:
        self.smoother, self.weights, self.prior = pilot.smoother, weights, prior
        self.q = pilot.smoother.precision * weights
        self.n, self.rows = len(z), int(np.count_nonzero(self.q))
        self.dof: int = max(self.rows - len(pilot.design), 1)
        self.most = int(min(_MAX_EVENTS, self.dof / 4, np.sqrt(_MAX_WORK / self.n)))
        self.errors = self.smoother.errors(z[None])[0]
        self.scores = self.smoother.scores(self.q * self.errors).ravel()
        self.information = self.smoother.information(self.q).ravel()
        self.squares = float(self.q @ self.errors**2)
        self.factor = np.empty((len(pilot.design) + self.most, 2 * self.n))
        self.size, self.taken = 0, np.zeros(2 * self.n, dtype=bool)
        for column, ridge in zip(pilot.design, pilot.ridge, strict=True):
            self.take(column, ridge)
        # Events inflate the mean square, and so would hide one another.
        typical = np.median((self.q * self.errors**2)[self.q > 0])
        self.typical = float(typical) / MEDIAN_SQUARE

    def take(self, column: Array, ridge: float) -> None:
        errors = self.smoother.errors(column[None])[0]
        own = self.smoother.scores(self.q * errors).ravel()
        earlier = self.factor[: self.size]
        links = earlier[:, : self.n] @ column
        root = np.sqrt(max(self.q @ errors**2 - links @ links, 0) + ridge)
        row = self.factor[self.size] = (own - links @ earlier) / root
        gain = column @ self.scores[: self.n] / root
        self.scores -= gain * row
        self.information -= row**2
        self.squares -= gain**2
        self.size += 1

    def log_prior(self, places: Array, counts: Array) -> tuple[Array, Array]:
        """Return the prior log odds of the events at ``places``, and their bonus."""
        steps, pulses = places >= self.n, np.r_[False, self.taken[: self.n], False]
        times = places - self.n * steps
        joins = ~steps & (pulses[times] | pulses[times + 2])
        odds = np.where(
            joins,
            self.prior.run,
            self.prior.odds(counts, self.rows)[steps.astype(int)],
        )
        falls = (places == self.n - 1) & (self.scores[places] < 0)
        bonus = falls * np.log(self.prior.partial)
        return np.log(odds) + bonus, bonus

    def run(self, steps: Array) -> Selection:
        """Go on while an event seems likely; keep the best part of that path.

        ``steps`` tells at which rows there may be one.
        """
        allowed = np.r_[np.ones(self.n, dtype=bool), steps]
        path: list[Event] = []
        rivals: list[Event] = []
        totals, counts = [0.0], np.zeros(2)
        while len(path) < self.most and self.squares > 0:
            mean_square = self.squares / self.dof
            noise = min(max(self.typical, 0.3 * mean_square), mean_square)
            places = np.flatnonzero(
                (self.scores**2 > _MIN_SQUARE * noise * self.information)
                & (self.information > 1e-9 * self.q.max())
                & ~self.taken
                & allowed
            )
            if not len(places):
                break
            times, (log_prior, bonus) = places % self.n, self.log_prior(places, counts)
            ridges = self.weights[times] / WIDTHS[:, None] ** 2
            precisions = self.information[places] + ridges
            explained = self.scores[places] ** 2 / precisions
            costs = 0.5 * np.log(ridges / precisions) + LOG_WIDTH_WEIGHTS[:, None]
            hopes = costs + log_prior + 0.5 * explained / noise
            widths, odds = hopes.argmax(axis=0), hopes.max(axis=0)
            best = int(odds.argmax())
            if odds[best] < _MIN_LOG_ODDS:
                break
            # Rivals are judged with the noise as it is, which is the cautious choice.
            gap = _RIVAL_GAP * mean_square / noise
            near = (abs(times - times[best]) <= _RIVAL_ROWS) & (odds > odds[best] - gap)
            ranked = np.flatnonzero(near)[np.argsort(-odds[near], kind="stable")][:3]
            first, *rest = (
                Event(int(times[k]), bool(places[k] >= self.n), widths[k] + 1, bonus[k])
                for k in ranked
            )
            path.append(first)
            rivals += rest
            before, cell = self.squares, (widths[best], best)
            column = event_columns(times[[best]], np.array([first.step]), self.n)[0]
            self.take(column, ridges[cell])
            fit = 0.5 * self.dof * np.log(before / max(self.squares, 1e-12 * before))
            totals.append(totals[-1] + costs[cell] + log_prior[best] + fit)
            self.taken[places[best]] = True
            taken = np.flatnonzero(self.taken)
            counts = count_events(taken % self.n, taken >= self.n)
        kept = int(np.argmax(totals))
        others = {e[:2]: e for e in rivals if not self.taken[e.time + self.n * e.step]}
        return Selection(path[:kept], path[kept:] + list(others.values()), totals[kept])
