"""Find the times that a request is about, with their regressors."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from sklarma._data.grid import interpolate_rows, lacking_names
from sklarma._data.inputs import no_regressors, read_regressors
from sklarma._data.spelling import UNKNOWN, UnreadableDates, read_dates
from sklarma._data.stamps import is_dated
from sklarma._data.time_index import FORWARD_ONLY, MAX_STEPS, TimeIndex
from sklarma._utils.checks import check_int, warn
from sklarma._utils.types import Array

from .state import Span, State

_TIMES = (str, datetime.date, datetime.timedelta, np.datetime64, pd.Period)


def is_time(key: Any) -> bool:
    """Tell a date or a duration from a count."""
    return isinstance(key, _TIMES)


def position_of(times: TimeIndex, key: Any, name: str, *, last: bool) -> int:
    """Return the first position from ``key`` on, or the ``last`` up to its end.

    As in pandas' slices, text such as ``"2027-06"`` stands for all of that period.
    """
    if not (times.dated or times.elapsed):
        raise ValueError(
            f"{name} must be an integer, since the model has no regular dates; got "
            f"{key!r}."
        )
    try:
        edge = pd.Timedelta(key) if times.elapsed else _edge(times, key, last)
    except UnreadableDates as error:
        raise ValueError(f"{name} has {error}") from None
    except (TypeError, ValueError):
        edge = pd.NaT
    if edge is pd.NaT:
        raise ValueError(f"{name} must be an integer or a date, got {key!r}.")

    def is_past(position: int) -> bool:
        time = times.index(position, 1)[0]
        return bool(time > edge if last else time >= edge)

    # Doubling first, since the far end of a grid may be no date.
    low, high = -1, times.n
    while not is_past(high):
        if high > times.n + MAX_STEPS:
            raise ValueError(
                f"{name}={key!r} is beyond the limit of {MAX_STEPS} steps ahead."
            )
        low, high = high, 2 * high - times.n + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low if last else high


def _edge(times: TimeIndex, key: Any, last: bool) -> Any:
    """Return the first or ``last`` instant of ``key``, in the kind of ``times``."""
    if isinstance(key, str):
        read_dates(pd.Index([key]), UNKNOWN)
        zoned = ":" in key and pd.Timestamp(key).tz is not None
        key = pd.Timestamp(key) if zoned else pd.Period(key)
    if isinstance(times.first, pd.Period):
        if isinstance(key, pd.Period):
            return key.asfreq(times.first.freq, "E" if last else "S")
        return pd.Timestamp(key).tz_localize(None).to_period(times.first.freq)
    if isinstance(key, pd.Period):
        second = key.asfreq("s", "E" if last else "S")
        key = np.datetime64(second.ordinal, "s")
    edge = pd.Timestamp(key)
    if times.zone is None or edge.tz is None:
        edge = edge.tz_localize(None)
        return edge.tz_localize(times.zone, not last, "shift_forward")
    return edge


def count_steps(times: TimeIndex, steps: Any) -> int:
    """Return ``steps``, or how many there are up to that date."""
    if is_time(steps):
        count = position_of(times, steps, "steps", last=True) + 1 - times.n
        if count < 1:
            raise ValueError(
                f"steps={steps!r} is before the next time, {times.index(times.n, 1)[0]}"
                ". Call get_prediction for times that were seen."
            )
        steps = count
    return check_int("steps", steps, 1, MAX_STEPS)


def span_of(state: State, start: Any, end: Any) -> range:
    """Return the positions from ``start`` to ``end``; by default, the rows held."""
    times, rows = state.times, state.history.whole
    ends = [times.n - len(rows.y), times.n - 1]
    for k, (name, key) in enumerate({"start": start, "end": end}.items()):
        if is_time(key):
            ends[k] = position_of(times, key, name, last=name == "end")
        elif key is not None:
            ends[k] = check_int(name, key, -times.n, times.n + MAX_STEPS - 1)
            ends[k] += times.n * (ends[k] < 0)
    first, last = ends[0], max(ends) if end is None else ends[1]
    if last < first:
        raise ValueError(f"There is no time from start={start!r} to end={end!r}.")
    check_held(rows, times.n - first, "start")
    return range(first, last + 1)


def next_regressors(state: State, steps: Any, X: Any, owner: str) -> Array:
    """Return a row of regressors for each of the next steps."""
    times = state.times
    steps = count_steps(times, steps)
    table = (
        no_regressors(steps)
        if X is None
        else read_regressors(X, times.known, flat=True)
    )
    values = state.layout.regressors(table, owner)
    if len(values) != steps:
        raise ValueError(f"X has {len(values)} rows, but steps is {steps}.")
    horizons = np.arange(steps)
    if times.dated and is_dated(table.index):
        horizons = times.settled(table.index).locate(table.index, steps, "X") - times.n
        if horizons.min() != 0 or horizons.max() != steps - 1:
            raise ValueError(
                f"X must have the dates of the next {steps} steps, from "
                f"{times.index(times.n, 1)[0]}. Call predict for other dates."
            )
    return future_regressors(state, values, horizons)


def future_regressors(state: State, values: Array, horizons: Array) -> Array:
    """Lay ``values`` out at their horizons, from 0, and interpolate the rest."""
    if (missing := np.isnan(values)).any():
        warn(
            f"X lacks future values of {lacking_names(missing, state.layout)}. They "
            "are interpolated, and the intervals do not allow for that."
        )
    order, last = np.argsort(horizons), state.history.spans[-1].X[-1]
    return interpolate_rows(values[order], horizons[order], horizons.max() + 1, last)


def check_held(rows: Span, back: int, name: str) -> None:
    """Refuse to go further ``back`` than the rows that are kept."""
    if back > len(rows.y):
        raise ValueError(
            f"{name} has dates before the latest partial_fit call, whose rows are the "
            f"only ones kept. {FORWARD_ONLY}"
        )


def fitted_at(rows: Span, back: Array) -> tuple[Array, Array]:
    """Return the one-step predictions ``-back`` rows from the end, never NaN."""
    check_held(rows, -back.min(), "X")
    mean, std = rows.fitted[back], rows.std[back]
    for j, column in enumerate(rows.y.T):
        seen = np.flatnonzero(~np.isnan(column))
        absent = np.isnan(mean[:, j] + std[:, j])
        if absent.any() and len(seen):
            # Differencing leaves the first rows without a prediction: repeat the
            # observation before.
            earlier = np.searchsorted(seen, len(column) + back[absent]) - 1
            mean[absent, j] = column[seen[np.maximum(earlier, 0)]]
            std[absent, j] = column[seen].std()
    return mean, std
