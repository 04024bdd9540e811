"""Put the user's rows on a regular grid of times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import DataConversionWarning

from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .inputs import Rows, check_size
from .layout import Layout
from .time_index import TimeIndex

MAX_SERIES = 100


@dataclass(frozen=True)
class Data:
    """Checked observations on a regular grid, in the user's units.

    ``y`` is ``(n,)``, or always ``(n, m)`` for a multivariate estimator, with NaN
    where it is missing. ``X`` is ``(n, k)`` and finite; ``k`` may be 0. Both are
    C-contiguous float64. ``periods`` are the seasons that the dates suggest, and
    ``times`` the grid, if it is one of dates.
    """

    y: Array
    X: Array
    x_names: tuple[str, ...] = ()
    y_names: tuple[str, ...] = ("y",)
    periods: tuple[float, ...] = ()
    times: TimeIndex | None = None

    @property
    def n_observed(self) -> int:
        """The number of rows in which some series has a value."""
        missing = np.isnan(self.y).reshape(len(self.y), -1).all(axis=1)
        return len(self.y) - int(np.count_nonzero(missing))


class Grid(NamedTuple):
    """Rows with skipped times filled in, and where the caller's rows are among them."""

    y: Array
    X: Array
    times: TimeIndex
    layout: Layout
    positions: Array

    def data(self, multivariate: bool, *, seasons: bool = True) -> Data:
        """Return what an algorithm is given."""
        y = self.y if multivariate else self.y[:, 0]
        periods = self.times.periods if seasons else ()
        names = self.layout.x_names, self.layout.y_names
        return Data(
            y, self.X, *names, periods, self.times if self.times.dated else None
        )


def first_grid(rows: Rows, owner: str, *, multivariate: bool, whole: bool) -> Grid:
    """Lay out training rows; ``whole`` is false for the first chunk of a stream."""
    y = rows.y
    _check_width(rows, owner, multivariate)
    seen = np.count_nonzero(~np.isnan(y.values), axis=0)
    if whole and seen.min() < 3:
        j = int(seen.argmin())
        where = f" in column {y.columns[j] if y.columns else j!r}" * (len(seen) > 1)
        raise ValueError(
            f"y has {seen[j]} sample(s) that are not NaN{where}; at least 3 are needed."
        )
    if whole:
        check_size(y, "y")
        check_size(rows.X, "X")
    layout = Layout.of(rows, multivariate=multivariate, prune=whole)
    times, positions = TimeIndex.start(rows.index, len(y.values), stream=not whole)
    X = interpolate_rows(layout.regressors(rows.X, owner), positions, times.n)
    return Grid(with_gaps(y.values, positions, times.n), X, times, layout, positions)


def _check_width(rows: Rows, owner: str, multivariate: bool) -> None:
    width = rows.y.values.shape[1]
    if width == 0:
        raise ValueError("y has no columns.")
    if width > 1 and not multivariate:
        raise ValueError(
            f"y has {width} columns, but {owner} models one series. Use "
            "MultiModelVARMA to model them together, or forecast_many for each alone. "
            "Regressors come first, as in fit(X, y)."
        )
    if width > MAX_SERIES:
        raise ValueError(
            f"y has {width} columns, above the limit of {MAX_SERIES} series in one "
            "model. Use forecast_many to model each alone."
        )
    if not (multivariate or rows.y.flat or rows.y.columns):
        warn(
            "A column-vector y was passed when a 1d array was expected.",
            DataConversionWarning,
        )


def next_grid(
    rows: Rows,
    times: TimeIndex,
    layout: Layout,
    last_X: Array,
    owner: str,
    *,
    forget: bool = False,
) -> Grid:
    """Lay out rows that continue the data; the grid's times include them.

    ``last_X`` is the last row of regressors seen. With ``forget``, the result need not
    label earlier rows any more.
    """
    times = times.settled(rows.index)
    X, y = layout.regressors(rows.X, owner), layout.series(rows.y)
    name = "X" if rows.X.index is rows.index is not None else "y"
    positions = times.locate(rows.index, len(y), name) - times.n
    if positions.min() < 0:
        assert rows.index is not None
        raise ValueError(
            f"{name} starts at {rows.index[0]}, but must continue the data seen so "
            f"far, which end at {times.index(times.n - 1, 1)[0]}. Cross-validate with "
            "TimeSeriesSplit; fittedvalues_ has the predictions of earlier rows."
        )
    order, count = positions.argsort(), int(positions.max()) + 1
    X = interpolate_rows(X[order], positions[order], count, last_X)
    y = with_gaps(y[order], positions[order], count)
    times = times.advanced(count, rows.index, forget=forget)
    return Grid(y, X, times, layout, positions)


def interpolate_rows(
    values: Array, positions: Array, count: int, before: Array | None = None
) -> Array:
    """Place regressors at sorted ``positions``, interpolating the rows between.

    ``before`` is the row just before position 0.
    """
    if len(values) == count:
        return np.ascontiguousarray(values)
    if before is not None:
        values, positions = np.vstack([before, values]), np.r_[-1, positions]
    grid = np.empty((count, values.shape[1]))
    for j, column in enumerate(values.T):
        grid[:, j] = np.interp(np.arange(count), positions, column)
    return grid


def with_gaps(values: Array, positions: Array, count: int) -> Array:
    """Place observations at ``positions``, with NaN between."""
    if len(values) == count:
        return values
    grid = np.full((count, values.shape[1]), np.nan)
    grid[positions] = values
    return grid
