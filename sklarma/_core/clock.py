"""Map the labels of rows to positions on a regular grid, and back."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .checks import warn
from .frequency import common_step, fixed_length, infer_frequency, natural_periods
from .records import Array

MAX_STEPS = 1_000_000

_DATE_TEXT = re.compile(
    r"\d{4}[-/. ]?(\d\d?\b|[QMW]\d)|\d\d?[-/.]\d|[A-Z][a-z]{2}\W*\d"
)


def is_dated(index: pd.Index | None) -> bool:
    """Tell whether an index holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def read_index(index: pd.Index, name: str) -> pd.Index:
    """Turn date objects into a DatetimeIndex; refuse missing and repeated dates."""
    if index.dtype == object and len(index) and isinstance(index[0], datetime.date):
        zone = getattr(index[0], "tzinfo", None)
        dates = pd.DatetimeIndex(pd.to_datetime(index, utc=zone is not None))
        index = dates if zone is None else dates.tz_convert(zone)
    elif isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        index = pd.DatetimeIndex(index.to_list(), name=index.name)
    if is_dated(index):
        if index.hasnans:
            row = np.argmax(index.isna())
            raise ValueError(f"{name} has a missing date (NaT) in row {row}.")
        if not index.is_unique:
            row = np.argmax(index.duplicated())
            raise ValueError(f"{name} has a repeated date in row {row}: {index[row]}.")
    return index


@dataclass(frozen=True)
class Clock:
    """The ``n`` times seen so far: ``first``, then one every ``step``.

    ``first`` is an integer, a Period, or a naive Timestamp: in ``zone``'s local time
    if ``wall``, and otherwise in UTC. ``labels`` keeps an index that has no regular
    step; the rows then count by position.
    """

    n: int
    first: Any = 0
    step: Any = 1
    name: Any = None
    zone: Any = None
    wall: bool = False
    labels: pd.Index | None = None

    @classmethod
    def start(cls, index: pd.Index | None, n: int) -> tuple[Clock, Array]:
        """Return a clock for ``n`` rows, dates sorted, and the position of each."""
        if index is None:
            return cls(n), np.arange(n)
        clock = _regular_clock(index)
        if clock is None:
            _warn_by_position(index)
            return cls(n, labels=index), np.arange(n)
        positions = clock._positions(index, "The index")
        return replace(clock, n=int(positions[-1]) + 1), positions

    @property
    def dated(self) -> bool:
        """Whether the grid is one of dates or periods."""
        return not isinstance(self.first, int)

    @property
    def periods(self) -> tuple[float, ...]:
        """The seasons that the step suggests."""
        if isinstance(self.first, pd.Period):
            every = self.step // self.first.freq.n
            return natural_periods(self.first.freq * every)
        return natural_periods(self.step) if self.dated else ()

    def advanced(self, rows: int) -> Clock:
        """Return the clock after ``rows`` more steps."""
        return replace(self, n=self.n + rows, labels=None)

    def settled(self, index: pd.Index | None) -> Clock:
        """Find the step from later dates, if a single date was all there was."""
        if self.n > 1 or not (is_dated(self.labels) and is_dated(index)):
            return self
        assert self.labels is not None
        assert index is not None
        if index[0] <= self.labels[0]:
            return self
        return replace(Clock.start(self.labels.append(index), 0)[0], n=1)

    def index(self, start: int, count: int) -> pd.Index:
        """Return the labels of ``count`` positions from ``start``."""
        if self.labels is not None and start + count <= self.n:
            return self.labels[start : start + count]
        if not self.dated:
            first = self.first + start * self.step
            stop = first + count * self.step
            return pd.RangeIndex(first, stop, self.step, name=self.name)
        if isinstance(self.first, pd.Period):
            ordinals = self.first.ordinal + self.step * np.arange(start, start + count)
            return pd.PeriodIndex.from_ordinals(
                ordinals, freq=self.first.freq, name=self.name
            )
        dates = self._naive_dates(start, count).rename(self.name)
        if self.zone is None:
            return dates
        if self.wall:
            summer = np.ones(count, dtype=bool)
            dates = dates.tz_localize(
                self.zone, ambiguous=summer, nonexistent="shift_forward"
            )
        else:
            dates = dates.tz_localize("UTC").tz_convert(self.zone)
        try:
            return pd.DatetimeIndex(dates, freq=self.step)
        except ValueError:  # a clock change that pandas counts otherwise
            return dates

    def locate(self, index: pd.Index | None, rows: int, name: str) -> Array:
        """Return the position that each row stands for."""
        positions = np.arange(self.n, self.n + rows)
        if index is None:
            return positions
        if is_dated(index):
            if self.dated:
                positions = self._positions(index, name)
            elif is_dated(self.labels):
                positions = self._among_labels(index)
        elif index.dtype.kind in "iu" and not self.dated and self.labels is None:
            offsets = index.to_numpy(np.int64) - self.first
            later = offsets[0] > (self.n - 1) * self.step
            if (
                later
                and (np.diff(offsets) > 0).all()
                and not (offsets % self.step).any()
            ):
                positions = offsets // self.step
        if positions.min() < 0:
            raise ValueError(
                f"{name} has a row for {index[np.argmin(positions)]}, before the "
                "training data. A forecaster only looks forward: cross-validate with "
                "TimeSeriesSplit."
            )
        if positions.max() - self.n >= max(MAX_STEPS, 2 * rows):
            raise ValueError(
                f"{name} has a row for {index[np.argmax(positions)]}, more than the "
                f"limit of {MAX_STEPS} steps after the training data."
            )
        return positions

    def _among_labels(self, index: pd.Index) -> Array:
        assert self.labels is not None
        positions = self.labels.get_indexer(index)
        new = positions < 0
        positions[new] = self.n + index[new].argsort().argsort()
        if index.dtype == self.labels.dtype:
            positions[index < self.labels[0]] = -1
        return positions

    def _naive_dates(self, start: int, count: int) -> pd.DatetimeIndex:
        if type(self.step) is pd.DateOffset:
            # Each from the first date, or the 30th would stay the 28th after February.
            steps = range(start, start + count)
            return pd.DatetimeIndex([self.first + self.step * k for k in steps])
        first = self.first + self.step * start if start else self.first
        return pd.date_range(first, periods=count, freq=self.step, unit=self.first.unit)

    def _positions(self, index: pd.Index, name: str) -> Array:
        if not self.dated:
            return (index.to_numpy(np.int64) - self.first) // self.step
        if isinstance(self.first, pd.Period):
            if isinstance(index, pd.DatetimeIndex):
                index = index.tz_localize(None).to_period(self.first.freq)
            positions, rest = np.divmod(index.asi8 - self.first.ordinal, self.step)
            off_grid = (rest != 0) | (index.freq != self.first.freq)
        elif isinstance(index, pd.PeriodIndex):
            raise ValueError(f"{name} has periods, but the model was fitted on dates.")
        else:
            positions, off_grid = self._date_positions(index)
        if off_grid.any():
            row = np.argmax(off_grid)
            raise ValueError(
                f"{name} has {index[row]} in row {row}, which is not a whole number "
                f"of steps from {self.index(0, 1)[0]}, the first training date."
            )
        return positions

    def _date_positions(self, index: pd.DatetimeIndex) -> tuple[Array, Array]:
        if self.zone is not None:
            if index.tz is None:
                index = index.tz_localize(self.zone)
            index = index.tz_convert(self.zone if self.wall else "UTC")
        dates = index if index.tz is None else index.tz_localize(None)
        if (length := fixed_length(self.step)) is not None:
            elapsed = dates.to_numpy() - self.first.to_datetime64()
            positions, rest = np.divmod(elapsed, length.to_timedelta64())
            return positions, rest.astype(np.int64) != 0
        # Start from the end where possible, so that updates do not slow with age.
        start = max(self.n - 1, 0)
        anchor = self._naive_dates(start, 1)[0]
        if dates.min() < anchor:
            start, anchor = 0, self.first
        count = len(pd.date_range(anchor, dates.max(), freq=self.step)) + 1
        found = self._naive_dates(start, count).get_indexer(dates)
        before = dates < self.first
        return np.where(before, -1, found + start), (found < 0) & ~before


def _regular_clock(index: pd.Index) -> Clock | None:
    if isinstance(index, pd.DatetimeIndex):
        step, wall = infer_frequency(index)
        if step is None:
            return None
        first = index[0] if wall or index.tz is None else index[0].tz_convert("UTC")
        return Clock(0, first.tz_localize(None), step, index.name, index.tz, wall)
    if isinstance(index, pd.PeriodIndex):
        step = common_step(index.asi8) if len(index) > 1 else index.freq.n
        return Clock(0, index[0], step, index.name) if step else None
    if index.dtype.kind in "iu" and not index.hasnans:
        step = common_step(index.to_numpy(np.int64)) if len(index) > 1 else 1
        return Clock(0, int(index[0]), step, index.name) if step else None
    return None


def _warn_by_position(index: pd.Index) -> None:
    if is_dated(index) and len(index) > 1:
        warn("The dates have no regular step, so rows count by position.")
    elif isinstance(index[0], str) and _DATE_TEXT.match(index[0]):
        warn(
            "The index holds dates left as text, so rows count by position. Convert "
            "it with pandas.to_datetime to have seasons, gaps and future dates."
        )
