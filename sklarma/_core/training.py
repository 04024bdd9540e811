"""From the user's rows to a state, and from one state to the next."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .checks import warn
from .clock import Clock
from .distributions import LOG_2PI
from .inputs import Rows, check_size
from .layout import Layout, spread, with_gaps
from .overlay import Overlay, Patterns
from .patterns import Pattern
from .records import Array, Data, Estimates, Fit, OrderTable
from .state import Span, State

MAX_SERIES = 100


class Grid(NamedTuple):
    """Rows with skipped times filled in, and where the caller's rows are among them."""

    y: Array
    X: Array
    clock: Clock
    layout: Layout
    positions: Array

    def data(self, multivariate: bool, *, seasons: bool = True) -> Data:
        """Return what an algorithm is given."""
        y = self.y if multivariate else self.y[:, 0]
        periods = self.clock.periods if seasons else ()
        return Data(y, self.X, self.layout.x_names, self.layout.y_names, periods)

    def span(self, fitted: Array, std: Array) -> Span:
        """Return these rows with their one-step predictions."""
        shape = self.y.shape
        return Span(self.y, self.X, fitted.reshape(shape), std.reshape(shape))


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
    clock, positions = Clock.start(rows.index, len(y.values), stream=not whole)
    X = spread(layout.regressors(rows.X, owner), positions, clock.n)
    return Grid(with_gaps(y.values, positions, clock.n), X, clock, layout, positions)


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


def next_grid(state: State, rows: Rows, owner: str, *, forget: bool = False) -> Grid:
    """Lay out rows that continue the data; the grid's clock is the one after them.

    With ``forget``, it need not label earlier rows any more.
    """
    layout, clock = state.layout, state.clock.settled(rows.index)
    X, y = layout.regressors(rows.X, owner), layout.series(rows.y)
    name = "X" if rows.X.index is rows.index is not None else "y"
    positions = clock.locate(rows.index, len(y), name) - clock.n
    if positions.min() < 0:
        assert rows.index is not None
        raise ValueError(
            f"{name} starts at {rows.index[0]}, but must continue the data seen so "
            f"far, which end at {clock.index(clock.n - 1, 1)[0]}. Cross-validate with "
            "TimeSeriesSplit; fittedvalues_ has the predictions of earlier rows."
        )
    order, count = positions.argsort(), int(positions.max()) + 1
    X = spread(X[order], positions[order], count, state.history.spans[-1].X[-1])
    y = with_gaps(y[order], positions[order], count)
    clock = clock.advanced(count, rows.index, forget=forget)
    return Grid(y, X, clock, layout, positions)


def updated(state: State, grid: Grid, multivariate: bool) -> State:
    """Return the state after filtering new rows."""
    predictor = state.predictor(multivariate)
    mean, std, _, after = predictor.filter(grid.y, grid.X)
    assert isinstance(after, Overlay)
    return State(
        replace(state.fit, predictor=after.model or after),
        grid.clock,
        state.layout,
        state.history.extended(grid.span(mean, std)),
        after.patterns,
        state.watch and state.watch.extended(grid.y, grid.X),
    )


def exact_fit(
    data: Data, patterns: Patterns, n_parts: int, amend: Callable[[Fit], Fit]
) -> Fit:
    """Describe series that all follow exact patterns, as a model of order zero."""
    exact = [pattern for pattern in patterns if pattern]
    variances = np.array([pattern.sigma2 for pattern in exact])
    several = data.y.ndim > 1
    names, values = [], []
    for series, pattern in zip(data.y_names, exact, strict=True):
        const = pattern.rise or pattern.ahead.mean()
        suffix = f".{series}" * (len(exact) > 1)
        names += [name + suffix for name in ("const", *data.x_names, "sigma2")]
        values += [const, *pattern.beta, pattern.sigma2]
    seen = np.count_nonzero(~np.isnan(data.y), axis=0)
    lags = np.empty((0, len(exact), len(exact)) if several else 0)
    fit = Fit(
        predictor=Overlay(None, patterns),
        order=(0,) * n_parts,
        ar=lags,
        ma=lags,
        sigma2=np.diag(variances) if several else variances[0],
        params=Estimates.from_normal(names, values, 0.0),
        fitted=data.y,
        fitted_std=np.zeros(data.y.shape) + np.sqrt(variances),
        llf=float(-0.5 * np.sum(seen * (LOG_2PI + np.log(variances)))),
        n_params=len(names),
        n_obs=data.n_observed,
        notes={"Exact pattern": ", ".join(map(_describe, exact))},
    )
    fit = amend(fit)
    return replace(fit, orders=OrderTable(np.array([fit.order]), np.ones(1)))


def _describe(pattern: Pattern) -> str:
    if pattern.waves:
        periods = 2 * np.pi / pattern.waves.rates
        return "wave of " + " and ".join(f"{period:.5g}" for period in periods)
    if len(pattern.ahead) > 1:
        return f"cycle of {len(pattern.ahead)}"
    return "line" if pattern.rise else "constant"
