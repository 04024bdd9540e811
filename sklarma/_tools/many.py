"""Fit and forecast each series of a long frame on its own."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from sklarma._base.forecaster import Forecaster
from sklarma._data.stamps import is_dated
from sklarma._data.time_index import MAX_STEPS
from sklarma._utils.checks import check_flag, check_int, check_jobs, check_real, warn
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from .capture import collected_warnings
from .levels import check_levels, interval_names, point_and_bounds
from .long_frame import LongFrame, Names
from .wrapped import unwrap

_FIGURES = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")


class _Request(NamedTuple):
    """What to forecast; ``levels`` is None for the default layout."""

    steps: int
    alpha: float
    levels: list[float] | None
    names: Names

    def columns(self, model: str) -> list[str]:
        if self.levels is None:
            return list(_FIGURES)
        return [model, *(f"{model}-{side}" for side in interval_names(self.levels))]


class _Result(NamedTuple):
    """What is kept of one series; ``times`` is None if they are unknown."""

    figures: Array
    times: pd.Index | None = None
    order: Any = None
    seasonal_order: Any = None
    warning: str | None = None
    error: str | None = None


def forecast_many(
    estimator: Any,
    frame: Any,
    steps: int,
    *,
    X: Any = None,
    alpha: float = 0.05,
    level: Sequence[float] | float | None = None,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Any:
    """Fit a copy of an estimator to each series of a long frame, and forecast.

    A series that fails is reported in its own rows, and does not stop the others.
    The work goes through joblib, so inside ``joblib.parallel_config(backend="dask")``
    it runs on a Dask cluster. With an integer ``random_state`` in the estimator, the
    result is the same on any workers that have the same build and instruction set.

    Parameters
    ----------
    estimator : estimator
        Any of this package, alone or at the end of a ``Pipeline`` or inside a search.
    frame : DataFrame of pandas, polars or Arrow
        Has the columns ``unique_id``, ``ds`` (dates, periods or integers) and ``y``,
        with rows in any order. Other columns are regressors.
    steps : int
        How far ahead, from the last row of each series.
    X : DataFrame, optional
        ``unique_id``, ``ds`` and the regressors, for the times that are forecast.
    alpha : float, default=0.05
        The probability outside the intervals.
    level : sequence of float, optional
        Percentages, such as ``[80, 95]``, that ask for statsforecast's layout: after
        the id and the time, ``BayesianARIMA``, ``BayesianARIMA-lo-95`` and so on, and
        no other column. An empty list gives the point forecasts alone.
    id_col, time_col, target_col : str, default="unique_id", "ds", "y"
        The names of those columns, in ``frame``, ``X`` and the result.
    n_jobs : int, optional
        How many series are fitted at once; -1 uses every core.
    verbose : bool, default=False
        Whether to show a progress bar, which needs the ``progress`` extra.

    Returns
    -------
    DataFrame
        Of the library of ``frame``, with ``steps`` rows for each series, in the order
        in which the series first appear. A lazy frame is computed. Without ``level``:

        ``unique_id``, ``ds``
            ``ds`` is missing if the series failed or its times have no regular step.
        ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``
            As in `Forecast.summary_frame`; missing if the series failed.
        ``order``, ``seasonal_order``
            The fitted attributes, where the estimator has them.
        ``warning``, ``error``
            What the series warned of, and why it failed; otherwise missing.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklarma import CriterionARIMA, forecast_many
    >>> frame = pd.DataFrame({"unique_id": "a", "ds": range(5), "y": [1, 2, 3, 4, 5]})
    >>> forecast_many(CriterionARIMA(), frame, 2)["mean"].round(6).tolist()
    [6.0, 7.0]
    """
    model = _check_estimator(estimator)
    request = _Request(
        check_int("steps", steps, 1, MAX_STEPS),
        check_real("alpha", alpha, 1e-12, 1),
        None if level is None else check_levels(level),
        Names(id_col, time_col, target_col),
    )
    check_jobs(n_jobs)
    check_flag("verbose", verbose)
    past = LongFrame.read(frame, "frame", request.names, [target_col])
    first_rows = np.flatnonzero(~past.ids.duplicated())
    ids = pd.Index(past.ids.array.take(first_rows))
    template, futures = clone(estimator), _futures(X, past, ids, request.names)
    tasks = (
        delayed(_forecast_one)(template, rows, future, request)
        for rows, future in zip(past.groups(ids), futures, strict=True)
    )
    results = []
    with progress(verbose, len(ids), "series") as advance:
        for result in _pool(n_jobs)(tasks):
            results.append(result)
            advance(1)
    _report(results, ids, flat=level is not None)
    figures = np.concatenate([result.figures for result in results])
    columns = dict(zip(request.columns(model), figures.T, strict=True))
    for name in _Result._fields[2:] if level is None else ():
        own = [getattr(result, name) for result in results for _ in range(steps)]
        columns[name] = pd.Series(own, dtype=object)
    times = _times(results, past.values.index, steps)
    return past.write(first_rows.repeat(steps), times, columns)


def _pool(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:  # the backend returns all results at once
        return Parallel(n_jobs)


def _check_estimator(estimator: Any) -> str:
    """Refuse at once what would fail on every series; return the forecaster's name."""
    inner, searched = estimator, False
    while not isinstance(inner, Forecaster):
        if hasattr(inner, "steps"):
            inner = inner[-1]
        elif hasattr(inner, "refit") and hasattr(inner, "estimator"):
            inner, searched = inner.estimator, True
        else:
            raise ValueError(
                "estimator must be an instance of one of sklarma's, or a Pipeline or "
                f"a search around one, got {estimator!r}."
            )
    if not searched:
        inner._check_params()
    return inner._name


def _futures(
    X: Any, past: LongFrame, ids: pd.Index, names: Names
) -> Iterable[pd.DataFrame | None]:
    """Return the future regressors of each series."""
    needed = [name for name in past.values.columns if name != names.value]
    if X is None:
        if needed:
            raise ValueError(
                f"frame has the regressors {needed}: pass their future values as X, or "
                "drop those columns."
            )
        return repeat(None, len(ids))
    future = LongFrame.read(X, "X", names, needed)
    if unseen := [c for c in future.values.columns if c not in past.values.columns]:
        raise ValueError(f"X has columns that frame lacks: {unseen}.")
    if type(future.values.index) is not type(past.values.index):
        raise ValueError(
            f"X and frame must hold the same kind of times in {names.time!r}."
        )
    return LongFrame(future.ids, future.values[needed], None).groups(ids)


def _forecast_one(
    estimator: Any, rows: pd.DataFrame, X: pd.DataFrame | None, request: _Request
) -> _Result:
    with collected_warnings() as messages:
        try:
            result = _fit_and_forecast(clone(estimator), rows, X, request)
        except Exception as error:
            nothing = np.full((request.steps, len(request.columns(""))), np.nan)
            result = _Result(nothing, error=f"{type(error).__name__}: {error}")
    return result._replace(warning=" ".join(messages) or None)


def _fit_and_forecast(
    model: Any, rows: pd.DataFrame, X: pd.DataFrame | None, request: _Request
) -> _Result:
    rows, steps = _with_checked_times(rows, "frame"), request.steps
    if X is not None:
        X = _with_checked_times(X, "X")
        X = X[X.index > rows.index[-1]].iloc[:steps]
        if len(X) < steps:
            raise ValueError(
                f"X has {len(X)} rows after {rows.index[-1]}, but steps is {steps}."
            )
    target = request.names.value
    model, future = unwrap(model.fit(rows.drop(columns=target), rows[target]), X)
    forecast, times = model.get_forecast(steps, future), model._state.times
    regular = times.labels is None
    # The estimator has checked dates, but takes other rows as they come.
    numbered = regular and not times.dated
    if numbered and X is not None and (X.index != forecast.row_labels).any():
        raise ValueError(
            f"X must have the next {steps} times, from {forecast.row_labels[0]}."
        )
    return _Result(
        forecast.summary_frame(request.alpha).to_numpy()
        if request.levels is None
        else point_and_bounds(forecast, model._point(), request.levels),
        forecast.row_labels if regular else None,
        model.order_,
        getattr(model, "seasonal_order_", None),
    )


def _with_checked_times(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    times = rows.index
    if times.hasnans:
        raise ValueError(f"{name} has a row without {times.name}.")
    if not times.is_unique:
        twice = times[times.duplicated()][0]
        raise ValueError(f"{name} has {times.name}={twice} twice.")
    return rows if is_dated(times) else rows.set_axis(times.astype(np.int64))


def _report(results: list[_Result], ids: pd.Index, *, flat: bool) -> None:
    for column, verb in (("error", "failed"), ("warning", "gave warnings")):
        if found := [i for i, result in enumerate(results) if getattr(result, column)]:
            where = f"the {column!r} column" + " of a call without level" * flat
            warn(
                f"{len(found)} of {len(ids)} series {verb}; see {where}. The first, "
                f"{ids[found[0]]}: {getattr(results[found[0]], column)}"
            )


def _times(results: list[_Result], like: pd.Index, steps: int) -> pd.Index:
    known = [result.times for result in results if result.times is not None]
    # Nanoseconds end in 2262, and a forecast beyond has come in microseconds.
    if isinstance(like, pd.DatetimeIndex) and any(t.unit != like.unit for t in known):
        like = like[:0].as_unit("us")
    unknown = pd.Index([None] * steps, dtype=like.dtype)
    parts = [
        unknown if r.times is None else r.times.astype(like.dtype) for r in results
    ]
    times = parts[0].append(parts[1:])
    return times if is_dated(times) or times.hasnans else times.astype(np.int64)
