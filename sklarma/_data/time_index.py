"""Map the labels of rows to positions on a regular grid, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sklarma._utils.checks import warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .date_grid import grid_dates, grid_positions
from .frequency import (
    common_step,
    infer_frequency,
    instants,
    loose_frequency,
    loose_positions,
    natural_periods,
    wall_times,
)
from .schedule import Schedule
from .spelling import UNKNOWN, Spelling
from .stamps import is_dated

MAX_STEPS = 100_000
# It takes a sixth date to tell business days from days.
_GUESSED_ROWS = 5

#: The remedy for folds that train on the future.
FORWARD_ONLY = (
    "A forecaster only looks forward: pass cv=TimeSeriesSplit() to searches and "
    "scores, and use sklarma.cross_val_forecast in place of cross_val_predict."
)


@stored_as("TimeIndex")
@dataclass(frozen=True)
class TimeIndex:
    """The ``n`` times seen so far: ``first``, then one every ``step``.

    ``first`` is an integer, a timedelta64, a Period, or a naive Timestamp: in
    ``zone``'s local time if ``wall``, and otherwise in UTC. ``labels`` are those of the
    latest rows, if the index has no regular step; the rows then count by position. The
    step is ``guessed`` while a stream has brought too few dates to be sure of it.
    Unless ``moved`` is None, dates may lie a few days off the grid, and it holds those
    that did.
    """

    n: int
    first: Any = 0
    step: Any = 1
    name: Any = None
    zone: Any = None
    wall: bool = False
    labels: pd.Index | None = None
    guessed: bool = False
    spelling: Spelling = UNKNOWN
    moved: pd.Index | None = None

    @classmethod
    def start(
        cls, index: pd.Index | None, n: int, *, stream: bool = False
    ) -> tuple[TimeIndex, Array]:
        """Return the times of ``n`` rows, dates sorted, and the position of each."""
        if index is None:
            return cls(n), np.arange(n)
        times, positions = _lay_out(index)
        if times.labels is not None:
            _warn_by_position(index)
        if stream and isinstance(index, pd.DatetimeIndex) and index.freq is None:
            times = replace(times, guessed=times.n <= _GUESSED_ROWS)
        return times, positions

    @property
    def dated(self) -> bool:
        """Whether the grid is one of dates or periods."""
        return isinstance(self.first, pd.Timestamp | pd.Period)

    @property
    def elapsed(self) -> bool:
        """Whether the grid is one of durations."""
        return isinstance(self.first, np.timedelta64)

    @property
    def known(self) -> Spelling:
        """How to read the labels of later rows."""
        dated = self.dated or is_dated(self.labels)
        return self.spelling if dated else Spelling(kind="rows")

    @property
    def periods(self) -> tuple[float, ...]:
        """The seasons that the step suggests."""
        if isinstance(self.first, pd.Period):
            every = self.step // self.first.freq.n
            return natural_periods(self.first.freq * every)
        if self.elapsed:
            return natural_periods(to_offset(pd.Timedelta(self.step)))
        return natural_periods(self.step) if self.dated else ()

    def advanced(
        self, rows: int, index: pd.Index | None = None, *, forget: bool = False
    ) -> TimeIndex:
        """Return the index after ``rows`` more steps, which came with ``index``."""
        n, labels = self.n + rows, None
        guessed = self.guessed and n <= _GUESSED_ROWS
        if self.labels is not None and _alike(self.labels, index):
            labels = index if forget and not guessed else self.labels.append(index)
        times = replace(self, n=n, labels=labels, guessed=guessed)
        return times._noting(index, forget=forget)

    def _noting(self, index: pd.Index | None, *, forget: bool = False) -> TimeIndex:
        """Remember the dates of ``index`` that are not those of their positions."""
        if self.moved is None or not _alike(self.moved, index):
            return self
        assert index is not None
        first = int(self._positions(index)[0].min())
        moved = index.difference(self.index(first, self.n - first))
        return replace(self, moved=moved if forget else self.moved.append(moved))

    def settled(self, index: pd.Index | None) -> TimeIndex:
        """Return the index that also suits later dates, if the past allows another."""
        if not isinstance(index, pd.DatetimeIndex):
            return self
        if self.guessed:
            return self._reconsidered(index)
        if self.zone is None or not self._positions(index)[1].any():
            return self
        # Dates on one side of a clock change do not show which time they follow.
        ends = self.index(0, 1), self.index(self.n - 1, 1)
        first = ends[0].tz_convert("UTC") if self.wall else ends[0]
        other = replace(self, first=first.tz_localize(None)[0], wall=not self.wall)
        agrees = other.index(self.n - 1, 1).equals(ends[1])
        return other if agrees and not other._positions(index)[1].any() else self

    def _reconsidered(self, index: pd.DatetimeIndex) -> TimeIndex:
        seen = self.index(0, self.n)
        if not _alike(seen, index) or index.min() <= seen[-1]:
            return self
        dates = seen.append(index.sort_values())
        times, positions = _lay_out(dates)
        if times.dated and positions[self.n - 1] == self.n - 1:
            return replace(times, n=self.n, guessed=True, spelling=self.spelling)
        if self.dated and not self._positions(index)[1].any():
            return self
        if self.dated or self.n == 1:
            _warn_by_position(dates)
        return TimeIndex(self.n, labels=seen, guessed=True, spelling=self.spelling)

    def shown(self, start: int, count: int) -> pd.Index:
        """Return `index` as the user wrote it; but future dates are never text."""
        index = self.index(start, count)
        if self.moved is not None and len(self.moved):
            own = dict(zip(self._positions(self.moved)[0], self.moved, strict=True))
            dates = [own.get(k, date) for k, date in enumerate(index, start)]
            index = pd.DatetimeIndex(dates, name=index.name, dtype=index.dtype)
        if self.spelling.kind == "text" and start + count > self.n:
            return index
        return self.spelling.write(index)

    def index(self, start: int, count: int) -> pd.Index:
        """Return the times of ``count`` positions from ``start``."""
        if self.labels is not None:
            back = start - self.n + len(self.labels)
            if back >= 0 and start + count <= self.n:
                return self.labels[back : back + count]
        if self.elapsed:
            times = self.first + self.step * np.arange(start, start + count)
            return pd.TimedeltaIndex(times, name=self.name)
        if not self.dated:
            first = self.first + start * self.step
            stop = first + count * self.step
            return pd.RangeIndex(first, stop, self.step, name=self.name)
        if isinstance(self.first, pd.Period):
            ordinals = self.first.ordinal + self.step * np.arange(start, start + count)
            return pd.PeriodIndex.from_ordinals(
                ordinals, freq=self.first.freq, name=self.name
            )
        dates = grid_dates(self.first, self.step, start, count).rename(self.name)
        if self.zone is None:
            return dates
        if self.wall:
            dates = _localized(dates, self.zone)
        else:
            dates = dates.tz_localize("UTC").tz_convert(self.zone)
        try:
            return pd.DatetimeIndex(dates, freq=self.step)
        except Exception:  # a clock change that pandas counts otherwise; pytz's errors
            return dates

    def locate(self, index: pd.Index | None, rows: int, name: str) -> Array:
        """Return the position that each row stands for."""
        positions = None if index is None else self._located(index, name)
        if index is None or positions is None:
            return np.arange(self.n, self.n + rows)
        if positions.min() < 0:
            raise ValueError(
                f"{name} has a row for {index[np.argmin(positions)]}, before the "
                f"training data. {FORWARD_ONLY}"
            )
        if positions.max() - self.n >= max(MAX_STEPS, 2 * rows):
            raise ValueError(
                f"{name} has a row for {index[np.argmax(positions)]}, more than the "
                f"limit of {MAX_STEPS} steps after the training data."
            )
        return positions

    def _located(self, index: pd.Index, name: str) -> Array | None:
        """Return the positions that an index gives, or None if it gives none."""
        if self.labels is not None:
            dates = is_dated(index) and _alike(self.labels, index)
            return self._among_labels(index) if dates else None
        durations = self.elapsed and index.dtype.kind == "m" and index.is_unique
        if not (self.dated or durations):
            positions = self.numbered(index)
            # Integers may have been numbered anew.
            return None if positions is None or positions.min() < self.n else positions
        if not (durations or is_dated(index)):
            _warn_by_position(index)
            return None
        if isinstance(index, pd.PeriodIndex) and not isinstance(self.first, pd.Period):
            raise ValueError(f"{name} has periods, but the model was fitted on dates.")
        positions, off_grid = self._positions(index)
        if off_grid.any() and isinstance(self.step, Schedule):
            raise ValueError(
                f"{name} has {index[np.argmax(off_grid)]}, outside the opening hours "
                "of the training data. Refit on rows that include it, or call asfreq "
                "first to keep every hour."
            )
        if off_grid.any():
            row = np.argmax(off_grid)
            raise ValueError(
                f"{name} has {index[row]} in row {row}, which is not a whole number "
                f"of steps from the training dates: the next two are "
                f"{' and '.join(map(str, self.index(self.n, 2)))}."
            )
        if isinstance(self.first, pd.Period) and len(np.unique(positions)) < len(index):
            row = np.argmax(pd.Index(positions).duplicated())
            raise ValueError(
                f"{name} has a repeated period in row {row}: {index[row]}."
            )
        return positions

    def numbered(self, index: pd.Index | None) -> Array | None:
        """Return the positions of distinct integers, if all have one."""
        if index is None or self.dated or self.elapsed or self.labels is not None:
            return None
        if index.dtype.kind not in "iu" or index.hasnans or not index.is_unique:
            return None
        positions, off_grid = self._positions(index)
        return None if off_grid.any() else positions

    def _among_labels(self, index: pd.Index) -> Array:
        assert self.labels is not None
        # A date between two rows has the same past as the later one.
        labels, dates = self.labels, index
        if isinstance(index, pd.DatetimeIndex):
            labels, dates = instants(labels), instants(index)
        positions = labels.searchsorted(dates) + self.n - len(labels)
        new = positions == self.n
        positions[new] += dates[new].argsort().argsort()
        positions[dates < labels[0]] = -1
        return positions

    def _positions(self, index: pd.Index) -> tuple[Array, Array]:
        """Return the position of each label, and whether it is off the grid."""
        if not self.dated:
            ticks = index.to_numpy(None if self.elapsed else np.int64)
            positions, rest = np.divmod(ticks - self.first, self.step)
            return positions, rest.astype(np.int64) != 0
        if isinstance(self.first, pd.Period):
            if isinstance(index, pd.DatetimeIndex):
                index = index.tz_localize(None).to_period(self.first.freq)
            positions, rest = np.divmod(index.asi8 - self.first.ordinal, self.step)
            return positions, (rest != 0) | (index.freq != self.first.freq)
        if self.zone is not None:
            if index.tz is None:
                index = _localized(index, self.zone)
            index = index.tz_convert(self.zone if self.wall else "UTC")
        dates = wall_times(index)
        if self.moved is None:
            return grid_positions(self.first, self.step, dates, max(self.n - 1, 0))
        return loose_positions(dates.to_numpy(), self.first.to_datetime64(), self.step)


def _localized(dates: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    summer = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def _alike(labels: pd.Index, index: pd.Index | None) -> bool:
    """Tell whether two indexes hold the same kind of label."""
    if isinstance(labels, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        return str(labels.tz) == str(index.tz)
    if index is None or labels.nlevels != index.nlevels:
        return False
    return bool(labels.dtype == index.dtype)


def _lay_out(index: pd.Index) -> tuple[TimeIndex, Array]:
    """Put sorted labels on a grid, or else count them by position."""
    times, positions = _regular_times(index), np.arange(len(index))
    if times is None:
        return TimeIndex(len(index), labels=index), positions
    declared = isinstance(index, pd.DatetimeIndex) and index.freq is times.step
    if not (declared and index.tz is None):
        positions, off_grid = times._positions(index)
        if off_grid.any() or (np.diff(positions) <= 0).any():
            return TimeIndex(len(index), labels=index), np.arange(len(index))
    return replace(times, n=int(positions[-1]) + 1)._noting(index), positions


def _regular_times(index: pd.Index) -> TimeIndex | None:
    if isinstance(index, pd.DatetimeIndex):
        step, wall = infer_frequency(index)
        if step is None:
            if (loose := loose_frequency(wall_times(index))) is None:
                return None
            return TimeIndex(0, *loose, index.name, index.tz, True, moved=index[:0])
        first = index[:1] if wall or index.tz is None else index[:1].tz_convert("UTC")
        times = TimeIndex(0, wall_times(first)[0], step, index.name, index.tz, wall)
        # A holiday will move the last business day of some month.
        business = type(step).__name__.startswith(
            ("BusinessMonth", "BQuarter", "BYear")
        )
        return replace(times, moved=index[:0]) if business else times
    if isinstance(index, pd.TimedeltaIndex) and not index.hasnans:
        if len(index) < 2 or not (ticks := common_step(index.asi8)):
            return None
        step = np.timedelta64(ticks, index.unit)
        return TimeIndex(0, index.to_numpy()[0], step, index.name)
    if isinstance(index, pd.PeriodIndex):
        step = common_step(index.asi8) if len(index) > 1 else index.freq.n
        return TimeIndex(0, index[0], step, index.name) if step else None
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return TimeIndex(0, index.start, index.step, index.name)
    if index.dtype.kind in "iu" and not index.hasnans:
        step = common_step(index.to_numpy(np.int64)) if len(index) > 1 else 1
        return TimeIndex(0, int(index[0]), step, index.name) if step else None
    return None


def _warn_by_position(index: pd.Index) -> None:
    if (is_dated(index) or index.dtype.kind == "m") and len(index) > 1:
        warn("The dates have no regular step, so rows count by position.")
    elif isinstance(index, pd.MultiIndex) and any(map(is_dated, index.levels)):
        warn(
            "The dates are one level of a MultiIndex, so rows count by position. Drop "
            "the other levels, or use forecast_many if they tell series apart."
        )
