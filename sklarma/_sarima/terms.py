"""Fit many regressors, long seasons and effects of the date, before the orders.

Rounds alternate between a regression under a pilot model's errors and a new pilot for
what the regression leaves. The chains then go on from the last regression: they keep
the user's regressors if those are affordable, and take the other terms as given.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sklarma._data.grid import Data
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.scaling import Scaling
from sklarma._statespace.calendar import Calendar, Days
from sklarma._statespace.seasons import Seasons
from sklarma._statespace.smoother import Smoother
from sklarma._utils.types import Array

from .date_search import MAX_EFFECTS, DateSearch
from .dates import families
from .drift_search import find_drift
from .harmonics import candidates, find_clock, first_counts
from .pilot import best_model, pilot_at
from .prior import Prior
from .screen import MEDIAN_SQUARE, Pilot
from .shrinkage import (
    FEW,
    FLAT,
    Group,
    Ridge,
    learn_precisions,
    of_harmonics,
    of_regressors,
)
from .target import Space, Target, make_target, rounded
from .vector import SCALE

_ROUNDS, _UPDATES = 2, 2
# The regression takes at least this many of the latest rows, and two of each season.
_WINDOW = 20_000
# Rows times the square of the regressors that each step of a chain can afford.
_CHAIN_WORK = 1.5e6
# An error beyond this many deviations loses weight, as under Student's law.
_WILD = 3.0
# A harmonic goes if less than this share of its estimate is kept; and twice as many are
# tried if the last third of them keep this share on average.
_MIN_KEPT, _MORE_KEPT = 0.08, 0.4
# The first regression whitens by an autoregression with this coefficient.
_CRUDE = 0.7
_BLOCK = 8192
# An effect of the date needs this many rows.
_ROWS_AN_EFFECT = 12


def fit_terms(data: Data, space: Space, prior: Prior) -> Target:
    """Return the target, with its terms chosen and taken off."""
    dated = data.times is not None and space.holidays is not None
    if not (space.periods or dated or data.X.shape[1] > FEW):
        return make_target(data, space, prior)
    terms = _Terms(make_target(data, space, prior, bare=True), data, space)
    if terms.families or space.periods or data.X.shape[1] > FEW:
        terms.run()
    if terms.seasons == space.seasons and data.X.shape[1] <= FEW:
        return make_target(data, space, prior)
    return terms.target()


class _Terms:
    """The terms so far, as ``columns`` on the rows from ``first``, and their fit."""

    def __init__(self, bare: Target, data: Data, space: Space) -> None:
        self.bare, self.space, self.times = bare, space, data.times
        (self.n_scales, n), self.n_x = bare.log_slopes.shape, data.X.shape[1]
        self.first = max(n - max(_WINDOW, 2 * int(max(space.periods, default=0))), 0)
        self.window = bare.start + self.first, n - self.first
        self.z = bare.z
        self.X = bare.x_scaling.apply(data.X[bare.start : bare.start + n]).T
        self.rows = int(bare.seen[self.first :].sum())
        self.seasons, self.scale = space.seasons, self.n_scales - 1
        self.families = []
        if self.times is not None and space.holidays is not None:
            self.days = Days(self.times, *self.window)
            self.families = families(self.days, space.holidays)
        self.counts = first_counts(space.periods)
        self.precisions: dict[str | int, float] = {}
        self.weights = np.ones(n - self.first)

    def run(self) -> None:
        """Choose the terms, and leave their last regression in ``fit``."""
        if periods := self.space.periods:
            clock = find_clock(self.times, periods[0], self.bare.start, self.z[-1])
            self.seasons = replace(self.seasons, clock=clock)
        self._try_harmonics()
        n, seen = self.window[1], self.bare.seen[self.first :]
        line = np.array([np.ones(n), np.arange(n) / n])[: 2 * (self.space.trend != "n")]
        crude = Smoother(np.array([_CRUDE]), np.empty(0), 0, 0, 1, seen)
        self._regress(Pilot(crude, line, np.full(len(line), FLAT), 0.0))
        for _ in range(_ROUNDS):
            if (pilot := self._pilot()) is None:
                break
            self._regress(pilot)
            if self._refine() | self._search_dates(pilot):
                self._regress(pilot)
            elif not (len(self.columns) or self.seasons.drift):
                return
        self._prune()

    def _keys(self) -> list[str | int]:
        return [*range(self.n_x), *self.seasons.names]

    def _use(self, seasons: Seasons) -> None:
        self.seasons = seasons
        terms = seasons.terms(*self.window).T
        self.columns = np.vstack([self.X[:, self.first :], terms])

    def _try_harmonics(self) -> None:
        found = candidates(self.counts, self.seasons.period, self.rows - self.n_x)
        self._use(replace(self.seasons, harmonics=found))

    def _harmonics(self) -> dict[float, tuple[Array, Array]]:
        """Return the places of each season's columns, and the harmonic of each."""
        periods, numbers = (
            np.array([c[1:] for c in self.seasons.columns]).reshape(-1, 2).T
        )
        places = {p: np.flatnonzero(periods == p) for p in dict.fromkeys(periods)}
        return {p: (self.n_x + own, numbers[own]) for p, own in places.items()}

    def _groups(self) -> list[Group]:
        groups = [of_harmonics(*season) for season in self._harmonics().values()]
        if self.n_x > FEW:
            groups.append(of_regressors(np.arange(self.n_x)))
        return groups

    def _regress(self, pilot: Pilot) -> None:
        """Learn the coefficients, their prior, and the weights of wild rows."""
        lead, keys = len(pilot.design), self._keys()
        white = pilot.whiten(np.vstack([pilot.design, self.columns]))
        z = pilot.whiten(self.z[:, self.first :])
        scored, groups = pilot.smoother.precision > 0, self._groups()
        precisions = np.r_[
            pilot.ridge, [self.precisions.get(key, FLAT) for key in keys]
        ]
        for _ in range(_UPDATES):
            weighted = white * np.sqrt(self.weights)
            sums = weighted @ weighted.T, (z * self.weights) @ white.T
            fit = Ridge.of(*sums, precisions)
            errors = z[self.scale] - fit.beta[self.scale] @ white
            left = max(scored.sum() - fit.kept.sum(), 1)
            noise = max(self.weights @ errors**2 / left, 1e-24)
            if groups:
                beta = fit.beta[self.scale, lead:] / np.sqrt(noise)
                own = learn_precisions(
                    groups, beta, fit.variances[lead:], precisions[lead:]
                )
                precisions = np.r_[pilot.ridge, own]
                fit = Ridge.of(*sums, precisions)
            if not self.space.events or not scored.any():
                continue
            usual = np.median(errors[scored] ** 2) / MEDIAN_SQUARE * scored.sum() / left
            limit = _WILD**2 * max(usual, 1e-4 * noise)
            self.weights = limit / np.maximum(errors**2, limit)
        self.precisions |= zip(keys, precisions[lead:].tolist(), strict=True)
        self.white, self.noise = white, noise
        self.errors, self.all_precisions = z[self.scale], precisions
        self.fit = Ridge(
            fit.beta[:, lead:], precisions[lead:], fit.factor[lead:, lead:]
        )

    def _left(self) -> Array:
        """Return the series on each scale without the terms."""
        beta, effects = self.fit.beta, np.empty(self.z.shape)
        effects[:, self.first :] = beta @ self.columns
        for row in range(0, self.first, _BLOCK):
            rows = slice(row, min(row + _BLOCK, self.first))
            terms = self.seasons.terms(self.bare.start + row, rows.stop - row)
            effects[:, rows] = beta @ np.vstack([self.X[:, rows], terms.T])
        left = interpolate_gaps(np.where(self.bare.seen, self.z - effects, np.nan).T).T
        # What a gap holds reaches the drift's slots, so it must have the season too.
        self.z = np.where(self.bare.seen, self.z, left + effects)
        return left

    def _pilot(self) -> Pilot | None:
        """Learn the drift, and then the best model, of what the terms leave."""
        left, periods = self._left(), list(self.space.periods)
        if periods and self.space.forgetting != 1:
            raw = left[self.scale, self.first :]
            parts = find_drift(periods, self.seasons.readings(*self.window), raw)
            self.seasons = replace(self.seasons, drift=parts)
        target = self._with(left, self.X[:0])
        if (point := best_model(target)) is None:
            return None
        self.scale = int(point[SCALE])
        return pilot_at(target, point, self.first)

    def _with(self, left: Array, X: Array) -> Target:
        bare = self.bare
        left = np.where(bare.seen, left, np.nan) if bare.gaps else left
        columns = rounded(np.vstack([left, X, bare.columns[self.n_scales :]]))
        drift = self.seasons.drift_along(bare.start, len(bare.seen))
        return bare.with_columns(columns, seasons=self.seasons, drift=drift)

    def _refine(self) -> bool:
        """Try twice the harmonics of each season whose highest ones matter."""
        kept, before = self.fit.kept, self.seasons
        for period, (places, numbers) in self._harmonics().items():
            if kept[places[numbers > 2 / 3 * numbers.max()]].mean() > _MORE_KEPT:
                self.counts[period] *= 2
        self._try_harmonics()
        return self.seasons != before

    def _search_dates(self, pilot: Pilot) -> bool:
        """Choose the effects of the date anew, given the other terms."""
        if not self.families or self.times is None:
            return False
        before = self.seasons.calendar
        others = slice(len(self.white) - len(before.effects if before else ()))
        known = self.white[others], self.all_precisions[others]
        search = DateSearch(pilot, self.days, self.families, *known, self.errors)
        found = search.run(min(MAX_EFFECTS, self.rows // _ROWS_AN_EFFECT))
        effects = tuple(one.effect for one in found)
        self.precisions |= {one.effect.name: one.precision for one in found}
        calendar = Calendar(self.times, effects) if found else None
        if calendar != before:
            self._use(replace(self.seasons, calendar=calendar))
        return calendar != before

    def _prune(self) -> None:
        """Drop the harmonics that are shrunk to nearly nothing."""
        kept, columns = self.fit.kept, self.seasons.columns
        shares = zip(columns, kept[self.n_x :], strict=False)
        used = {column[1:] for column, share in shares if share >= _MIN_KEPT}
        stay = np.ones(len(kept), dtype=bool)
        stay[self.n_x : self.n_x + len(columns)] = [c[1:] in used for c in columns]
        harmonics = tuple(h for h in self.seasons.harmonics if h in used)
        self.seasons = replace(self.seasons, harmonics=harmonics)
        self.columns, self.fit = self.columns[stay], self.fit.only(stay)

    def target(self) -> Target:
        """Return the posterior that is left for the chains."""
        bare, fit = self.bare, self.fit
        affordable = self.n_x**2 * len(bare.seen) <= _CHAIN_WORK or self.n_x <= FEW
        free, extra = self.n_x * affordable, len(fit.precisions) - self.n_x
        # A normal prior is like rows that say zero, where the pilot has moved zero.
        roots = np.sqrt(fit.precisions[:free])
        rows = np.zeros((self.n_scales, free, free + 2))
        rows[:, :, 1:-1], rows[:, :, -1] = np.diag(roots), -roots * fit.beta[:, :free]
        spent = fit.kept.sum() - (rows[self.scale, :, -1] ** 2).sum() / self.noise
        dof = max(round(np.count_nonzero(bare.seen[bare.head :]) - spent, 3), 1)
        center, scale = bare.x_scaling.center, bare.x_scaling.scale
        return replace(
            self._with(self._left(), self.X[:free]),
            dof=dof,
            scale_weights=bare.scale_weights * (dof / bare.dof),
            x_scaling=Scaling(
                np.r_[center, np.zeros(extra)], np.r_[scale, np.ones(extra)]
            ),
            pilot=fit.beta,
            pilot_factor=fit.factor[:, free:],
            penalties=rows.transpose(0, 2, 1) @ rows,
        )
