"""All that a fitted estimator holds, as one immutable record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklarma._data.grid import Grid, next_grid
from sklarma._data.inputs import Rows
from sklarma._data.layout import Layout
from sklarma._data.time_index import TimeIndex
from sklarma._forecast.labels import Labels
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .exact.composite import CompositePredictor, PatternMonitor, Patterns
from .fit import Fit

# Longer spans are left apart, so that no update copies more rows than this.
_MAX_MERGED_ROWS = 4096
# A model that has seen this many rows since a pattern broke is a proper fit.
_MAX_RELEARNED = 128


@stored_as("Span")
class Span(NamedTuple):
    """Consecutive rows with their one-step predictions, all 2-D."""

    y: Array
    X: Array
    fitted: Array
    std: Array

    @classmethod
    def of(cls, grid: Grid, fitted: Array, std: Array) -> Span:
        """Return the rows of ``grid`` with their one-step predictions."""
        shape = grid.y.shape
        return cls(grid.y, grid.X, fitted.reshape(shape), std.reshape(shape))


@stored_as("History")
@dataclass(frozen=True)
class History:
    """The latest rows, in spans that merge as they pile up so that adding is cheap."""

    spans: tuple[Span, ...]

    def extended(self, span: Span) -> History:
        """Return the history with ``span`` at its end."""
        spans = [*self.spans, span]
        # The first span may be huge, and is never copied.
        while len(spans) > 2 and len(spans[-2].y) <= min(
            len(spans[-1].y), _MAX_MERGED_ROWS
        ):
            spans[-2:] = [_join(spans[-2:])]
        return History(tuple(spans))

    @property
    def whole(self) -> Span:
        """All rows as one span."""
        return self.spans[0] if len(self.spans) == 1 else _join(list(self.spans))


def _join(spans: list[Span]) -> Span:
    return Span(*(np.concatenate(parts) for parts in zip(*spans, strict=True)))


@stored_as("State")
@dataclass(frozen=True)
class State:
    """A fit, with the times, columns and rows that it stands on.

    An estimator swaps its state in one assignment, so a failed call changes nothing.
    ``patterns`` speak for the series that were exact when the model last learned.
    An online estimator has a ``monitor``, which finds them only once they are needed.
    ``broke`` is the row at which an update first broke a pattern.
    """

    fit: Fit
    times: TimeIndex
    layout: Layout
    history: History
    patterns: Patterns | None = None
    monitor: PatternMonitor | None = None
    broke: int | None = None

    @property
    def labels(self) -> Labels:
        """How results take the form that ``y`` had."""
        layout = self.layout
        form = layout.flat, layout.pandas, layout.frame
        return Labels(layout.y_names, layout.y_columns, *form)

    def next_grid(self, rows: Rows, owner: str, *, forget: bool = False) -> Grid:
        """Lay out rows that continue the data."""
        last = self.history.spans[-1].X[-1]
        return next_grid(rows, self.times, self.layout, last, owner, forget=forget)

    def predictor(self, multivariate: bool) -> CompositePredictor:
        """Return what forecasts every series from here on."""
        if isinstance(self.fit.predictor, CompositePredictor):
            return self.fit.predictor
        patterns = self.patterns
        if patterns is None:
            assert self.monitor is not None
            patterns = self.monitor.patterns
        return CompositePredictor(self.fit.predictor, patterns, multivariate)


def is_due(before: State, after: State) -> bool:
    """Tell whether to fit anew: the rows since a pattern broke have doubled."""
    if after.broke is None:
        return False
    old, new = (state.times.n - after.broke for state in (before, after))
    return old < _MAX_RELEARNED and new.bit_length() > old.bit_length()


def updated(state: State, grid: Grid, multivariate: bool) -> State:
    """Return the state after filtering new rows."""
    predictor = state.predictor(multivariate)
    mean, std, _, after = predictor.filter(grid.y, grid.X)
    assert isinstance(after, CompositePredictor)
    broke = state.broke
    for j, pattern in enumerate(predictor.patterns):
        if broke is None and pattern and not pattern.holds(grid.y[:, j], mean[:, j]):
            broke = state.times.n
    return State(
        replace(state.fit, predictor=after.model or after),
        grid.times,
        state.layout,
        state.history.extended(Span.of(grid, mean, std)),
        after.patterns,
        state.monitor and state.monitor.extended(grid.y, grid.X),
        broke,
    )
