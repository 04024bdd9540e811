"""Choose effects of the date one at a time, by their odds under a pilot model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklarma._statespace.calendar import Days, Effect
from sklarma._utils.types import Array

from .dates import Family
from .screen import MEDIAN_SQUARE, Pilot

# The prior of a size is normal, with one of these deviations in units of the noise.
_WIDTHS = np.array([0.5, 3.0, 20.0, 300.0])
MAX_EFFECTS = 40
# So many of the best of each family are scored exactly, and at most so many times.
_SHORTLIST, _MAX_ROUNDS = 2, 60
# A family this large shows how far its scores spread by chance.
_LARGE = 20
# An effect that is never zero is judged by errors cut at this many deviations.
_CAP = 3.0


class Found(NamedTuple):
    """An effect, its column, and the prior precision of its size for unit noise."""

    effect: Effect
    column: Array
    precision: float


class _Trial(NamedTuple):
    effect: Effect
    family: Family
    #: The squared score of a usual member of the family, over this one's.
    usual: float


class DateSearch:
    """Forward selection, given whitened ``columns`` with their prior ``precisions``."""

    def __init__(
        self,
        pilot: Pilot,
        days: Days,
        families: list[Family],
        columns: Array,
        precisions: Array,
        errors: Array,
    ) -> None:
        self.pilot, self.days, self.families = pilot, days, families
        self.root = np.sqrt(pilot.smoother.precision)
        # Rows whose products give what the columns explain.
        factor = np.linalg.cholesky(columns @ columns.T + np.diag(precisions))
        self.basis = np.linalg.inv(factor) @ columns
        self.errors = errors - (self.basis @ errors) @ self.basis
        self.shapes = [np.ones(len(errors))]
        self.shapes += [days.daylight] * bool(np.ptp(days.daylight) > 0.5)
        seen = days.by_day((self.root > 0) * 1.0)
        self.counts = [family.totals(days, seen) for family in families]
        self.tried: set[tuple[str, bool]] = set()

    def run(self, room: int) -> list[Found]:
        """Add up to ``room`` effects, while the best is more likely than not."""
        found: list[Found] = []
        for _ in range(_MAX_ROUNDS):
            if len(found) >= room or not (trials := list(self._shortlist())):
                break
            columns = np.array([self.days.column(trial.effect) for trial in trials])
            white = self.pilot.whiten(columns)
            links = white @ self.basis.T
            information = (white**2).sum(axis=1) - (links**2).sum(axis=1)
            information = np.maximum(information, 1e-9)
            noise, pulses = self._noise(), self._pulses()
            squares = (columns @ pulses) ** 2 / information / noise
            usual = np.array([trial.usual for trial in trials]) * squares
            squares /= np.maximum(usual / MEDIAN_SQUARE, 1)
            priors = np.log([t.family.odds / len(t.family.effects) for t in trials])
            hopeful = np.flatnonzero(
                _log_odds(squares, information).max(0) + priors > 0
            )
            if not len(hopeful):
                break
            shares = np.zeros(len(trials))
            for k in hopeful:
                shares[k] = self._support(
                    columns[k], white[k], pulses, trials[k].family
                )
            odds = _log_odds(squares * shares, information) + priors
            self.tried |= {
                _key(trials[k].effect) for k in hopeful if odds[:, k].max() <= 0
            }
            width, best = np.unravel_index(odds.argmax(), odds.shape)
            if odds[width, best] > 0:
                precision = 1 / _WIDTHS[width] ** 2
                rest = white[best] - links[best] @ self.basis
                row = rest / np.sqrt(information[best] + precision)
                self.errors = self.errors - (white[best] @ self.errors) * row / np.sqrt(
                    information[best] + precision
                )
                self.basis = np.vstack([self.basis, row])
                self.tried.add(_key(trials[best].effect))
                found.append(Found(trials[best].effect, columns[best], precision))
        return found

    def _noise(self) -> float:
        rows = np.count_nonzero(self.root)
        left = max(rows - (self.basis**2).sum(), 1)
        return max(float(self.errors @ self.errors) / left, 1e-24)

    def _pulses(self) -> Array:
        """Return what each row adds to the score of a column."""
        return self.pilot.smoother.scores(self.root * self.errors)[0]

    def _shortlist(self) -> Iterator[_Trial]:
        pulses = self._pulses()
        for daytime, shape in enumerate(self.shapes):
            by_day = self.days.by_day(pulses * shape)
            for family, counts in zip(self.families, self.counts, strict=True):
                squares = family.totals(self.days, by_day) ** 2 / np.maximum(
                    counts, 0.5
                )
                seen = squares[counts > 0.5]
                usual = np.median(seen) if len(seen) >= _LARGE else 0.0
                left = _SHORTLIST
                for k in np.argsort(-squares, kind="stable"):
                    if not left or counts[k] < 0.5 or not squares[k]:
                        break
                    effect = family.effects[k]
                    if daytime:
                        effect = effect._replace(
                            name=f"{effect.name}, by day", daytime=True
                        )
                    if _key(effect) not in self.tried:
                        left -= 1
                        yield _Trial(effect, family, usual / squares[k])

    def _support(
        self, column: Array, white: Array, pulses: Array, family: Family
    ) -> float:
        """Return the share of the evidence that does not rest on one occurrence."""
        on = column != 0
        if on.all():
            limit = _CAP * np.sqrt(self._noise())
            ratio = white @ self.errors.clip(-limit, limit) / (white @ self.errors)
            return float(np.clip(ratio, 0, 1) ** 2)
        runs = np.cumsum(np.diff(on, prepend=False) & on)[on] - 1
        sizes = np.bincount(runs, (column**2 * (self.root > 0))[on])
        scores = np.bincount(runs, (column * pulses)[on])
        if np.count_nonzero(sizes) < family.repeats:
            return 0.0
        if family.repeats == 1:
            return 1.0
        others = np.maximum(1 - sizes / sizes.sum(), 1e-9)
        return float(np.clip(((1 - scores / scores.sum()) / others).min(), 0, 1) ** 2)


def _key(effect: Effect) -> tuple[str, bool]:
    return effect.name, effect.daytime


def _log_odds(squares: Array, information: Array) -> Array:
    """Return the log Bayes factor of each squared t statistic, by width."""
    ratios = _WIDTHS[:, None] ** 2 * information
    return (squares * ratios / (1 + ratios) - np.log1p(ratios)) / 2 - np.log(
        len(_WIDTHS)
    )
