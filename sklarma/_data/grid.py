"""Put the user's rows on a regular grid of times."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import DataConversionWarning

from sklarma._utils.checks import warn
from sklarma._utils.types import Array

from .inputs import Rows
from .layout import Layout
from .stamps import check_strays
from .table import check_size
from .time_index import FORWARD_ONLY, TimeIndex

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
    check_strays(rows.index, _dated_by(rows))
    times, positions = TimeIndex.start(rows.index, len(y.values), stream=not whole)
    times = replace(times, spelling=rows.dating.spelling)
    X = layout.regressors(rows.X, owner)
    values = with_gaps(_explained(y.values, X, layout), positions, times.n)
    return Grid(
        values, interpolate_rows(X, positions, times.n), times, layout, positions
    )


def _dated_by(rows: Rows) -> str:
    return "X" if rows.X.index is rows.index is not None else "y"


def _explained(y: Array, X: Array, layout: Layout) -> Array:
    """Leave out ``y`` where a regressor is missing: a guess would bias its effect."""
    missing = np.isnan(X) & ~np.isnan(y).all(axis=1, keepdims=True)
    if not missing.any():
        return y
    lacking = np.asarray(missing.any(axis=1))
    warn(
        f"X has missing values of {lacking_names(missing, layout)}, so y counts as "
        f"missing in those {lacking.sum()} row(s). Fill them in to use those rows."
    )
    return np.where(lacking[:, None], np.nan, y)


def lacking_names(missing: Array, layout: Layout) -> list[str]:
    """Name the regressors that have ``missing`` values."""
    names = layout.x_names
    return [names[j] for j in np.flatnonzero(missing.any(axis=0))]


def _check_width(rows: Rows, owner: str, multivariate: bool) -> None:
    width = rows.y.values.shape[1]
    if width == 0:
        raise ValueError("y has no columns.")
    if width > 1 and not multivariate:
        raise ValueError(
            f"y has {width} columns, but {owner} models one series. Use "
            "MultiModelVARMA to model them together, or forecast_many for each alone. "
            "Regressors come first, as in fit(X, y)."
            + f" The columns are {list(rows.y.columns or ())[:6]}; if one numbers the "
            "rows, make it the index." * bool(rows.y.columns)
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
    name = _dated_by(rows)
    positions = times.locate(rows.index, len(y), name) - times.n
    if positions.min() < 0:
        assert rows.index is not None
        raise ValueError(
            f"{name} starts at {rows.index[0]}, but must continue the data seen so "
            f"far, which end at {times.index(times.n - 1, 1)[0]}. fittedvalues_ has "
            f"the predictions of earlier rows. {FORWARD_ONLY}"
        )
    order, count = positions.argsort(), int(positions.max()) + 1
    _check_skipped(times, positions[order], name)
    y = with_gaps(_explained(y, X, layout)[order], positions[order], count)
    X = interpolate_rows(X[order], positions[order], count, last_X)
    times = times.advanced(count, rows.index, forget=forget)
    return Grid(y, X, times, layout, positions)


def _check_skipped(times: TimeIndex, positions: Array, name: str) -> None:
    """Look for mistyped dates among sorted ``positions`` after the data."""
    if times.dated and times.n > 1 and positions[-1] >= len(positions):
        dates = times.index(times.n - 2, int(positions[-1]) + 3)
        check_strays(dates[np.r_[0, 1, positions + 2]], name, times.n - 2)


def interpolate_rows(
    values: Array, positions: Array, count: int, before: Array | None = None
) -> Array:
    """Place regressors at sorted ``positions``, interpolating what is missing.

    ``before`` is the row just before position 0.
    """
    if len(values) == count and not np.isnan(values).any():
        return np.ascontiguousarray(values)
    if before is not None:
        values, positions = np.vstack([before, values]), np.r_[-1, positions]
    grid = np.empty((count, values.shape[1]))
    for j, column in enumerate(values.T):
        seen = ~np.isnan(column)
        known = (positions[seen], column[seen]) if seen.any() else ([0], [0.0])
        grid[:, j] = np.interp(np.arange(count), *known)
    return grid


def with_gaps(values: Array, positions: Array, count: int) -> Array:
    """Place observations at ``positions``, with NaN between."""
    if len(values) == count:
        return values
    grid = np.full((count, values.shape[1]), np.nan)
    grid[positions] = values
    return grid
