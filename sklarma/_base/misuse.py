"""Warn where the rows to predict are probably not the times that they are taken for."""

import numpy as np
import pandas as pd

from sklarma._data.stamps import is_dated
from sklarma._data.table import Table
from sklarma._data.time_index import FORWARD_ONLY
from sklarma._utils.checks import caller, warn
from sklarma._utils.types import Array

from .state import State

_KEEP_DATES = (
    "Pass a frame with dates; in a pipeline, call set_output(transform='pandas')."
)


def warn_if_misplaced(state: State, X: Table, values: Array, positions: Array) -> None:
    """Check the ``positions`` that ``predict`` has found for the rows of ``X``."""
    times = state.times
    numbers = times.numbered(X.index)
    located = (
        is_dated(X.index)
        or isinstance(X.index, pd.TimedeltaIndex)
        or positions[0] != times.n
        or bool(np.all(numbers == positions))
    )
    # Its folds cover every row, so some always train on later ones.
    if caller("sklearn.model_selection._validation", "_fit_and_predict"):
        warn(
            f"cross_val_predict, and so stacking, trains on the future. {FORWARD_ONLY}"
        )
    elif _were_held_out(state, positions if numbers is None else numbers, located):
        warn(
            "X has rows that training left out, and later rows were trained on, as in "
            f"shuffled or K-fold splits. {FORWARD_ONLY} To fill gaps, call "
            "get_prediction."
        )
    elif located:
        return
    elif _were_trained_on(state, values, numbers):
        warn(
            "X repeats training rows, but has no dates, so they are taken for the next "
            f"steps. {_KEEP_DATES} fittedvalues_ has the in-sample predictions."
        )
    elif X.index is None and _pipeline_had_times(state):
        warn(
            "X has come through the pipeline without dates, so its rows are taken for "
            f"the next steps, even after a gap. {_KEEP_DATES}"
        )


def _pipeline_had_times(state: State) -> bool:
    """Tell whether a pipeline is predicting rows that it was told the times of."""
    if (frame := caller("sklearn.pipeline", "predict")) is None:
        return False
    given, times = frame.f_locals.get("X"), state.times
    if not isinstance(given, pd.DataFrame):
        return times.dated
    numbers = times.numbered(given.index)
    skips = numbers is not None and numbers.max() >= times.n + len(numbers)
    return times.dated or is_dated(given.index) or bool(skips)


def _were_held_out(state: State, positions: Array, located: bool) -> bool:
    """Tell whether the rows end right before the data, or lie in their gaps."""
    back = positions[(positions >= 0) & (positions < state.times.n)] - state.times.n
    if not len(back):
        return not located and positions.max() == -1
    y = state.history.whole.y
    if -back.min() > len(y) or not np.isnan(y[back]).all():
        return False
    return not np.isnan(y[back.min() :]).all()


def _were_trained_on(state: State, values: Array, numbers: Array | None) -> bool:
    """Tell whether the rows are all those of training, or a telltale run of them."""
    if not values.shape[1]:
        return numbers is not None and np.array_equal(numbers, range(state.times.n))
    rows = state.history.whole
    seen = rows.X[~np.isnan(rows.y).all(axis=1)]
    if np.array_equal(values, rows.X) or np.array_equal(values, seen):
        return True
    starts = np.flatnonzero((values[0] == rows.X).all(axis=1))
    # Seasonal dummies repeat in the future too, and then follow on from the last row.
    if (
        len(starts) != 1
        or len(values) < 3
        or (starts[0] and (rows.X[starts[0] - 1] == rows.X[-1]).all())
    ):
        return False
    return np.array_equal(values, rows.X[starts[0] : starts[0] + len(values)])
