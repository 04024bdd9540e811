"""Fit and forecast each series of a long frame on its own."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from sklarma._base.forecaster import Forecaster
from sklarma._data.time_index import MAX_STEPS, is_dated
from sklarma._utils.checks import check_flag, check_int, check_jobs, check_real, warn
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from .capture import collected_warnings
from .long_frame import TIME, VALUE, LongFrame, write
from .wrapped import unwrap

_FIGURES = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")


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
    frame : pandas or polars DataFrame
        Has the columns ``unique_id``, ``ds`` (dates, periods or integers) and ``y``,
        with rows in any order. Other columns are regressors.
    steps : int
        How far ahead, from the last row of each series.
    X : pandas or polars DataFrame, optional
        ``unique_id``, ``ds`` and the regressors, for the times that are forecast.
    alpha : float, default=0.05
        The probability outside the intervals.
    n_jobs : int, optional
        How many series are fitted at once; -1 uses every core.
    verbose : bool, default=False
        Whether to show a progress bar, which needs the ``progress`` extra.

    Returns
    -------
    DataFrame
        Of the library of ``frame``, with ``steps`` rows for each series, in the order
        in which the series first appear.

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
    _check_estimator(estimator)
    steps = check_int("steps", steps, 1, MAX_STEPS)
    check_real("alpha", alpha, 1e-12, 1)
    check_jobs(n_jobs)
    check_flag("verbose", verbose)
    past = LongFrame.read(frame, "frame", [VALUE])
    first_rows = np.flatnonzero(~past.ids.duplicated())
    ids = pd.Index(past.ids.array.take(first_rows))
    template = clone(estimator)
    tasks = (
        delayed(_forecast_one)(template, rows, future, steps, alpha)
        for rows, future in zip(past.groups(ids), _futures(X, past, ids), strict=True)
    )
    results = []
    with progress(verbose, len(ids), "series") as advance:
        for result in Parallel(n_jobs, return_as="generator")(tasks):
            results.append(result)
            advance(1)
    _report(results, ids)
    times = _times(results, past.values.index, steps)
    return write(frame, first_rows.repeat(steps), times, _columns(results, steps))


def _check_estimator(estimator: Any) -> None:
    """Refuse at once what would fail on every series."""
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


def _futures(X: Any, past: LongFrame, ids: pd.Index) -> Iterable[pd.DataFrame | None]:
    """Return the future regressors of each series."""
    names = [name for name in past.values.columns if name != VALUE]
    if X is None:
        if names:
            raise ValueError(
                f"frame has the regressors {names}: pass their future values as X, or "
                "drop those columns."
            )
        return repeat(None, len(ids))
    future = LongFrame.read(X, "X", names)
    if unseen := [c for c in future.values.columns if c not in past.values.columns]:
        raise ValueError(f"X has columns that frame lacks: {unseen}.")
    if type(future.values.index) is not type(past.values.index):
        raise ValueError(f"X and frame must hold the same kind of times in {TIME!r}.")
    return LongFrame(future.ids, future.values[names]).groups(ids)


def _forecast_one(
    estimator: Any, rows: pd.DataFrame, X: pd.DataFrame | None, steps: int, alpha: float
) -> _Result:
    with collected_warnings() as messages:
        try:
            result = _fit_and_forecast(clone(estimator), rows, X, steps, alpha)
        except Exception as error:
            nothing = np.full((steps, len(_FIGURES)), np.nan)
            result = _Result(nothing, error=f"{type(error).__name__}: {error}")
    return result._replace(warning=" ".join(messages) or None)


def _fit_and_forecast(
    model: Any, rows: pd.DataFrame, X: pd.DataFrame | None, steps: int, alpha: float
) -> _Result:
    rows = _with_checked_times(rows, "frame")
    if X is not None:
        X = _with_checked_times(X, "X")
        X = X[X.index > rows.index[-1]].iloc[:steps]
        if len(X) < steps:
            raise ValueError(
                f"X has {len(X)} rows after {rows.index[-1]}, but steps is {steps}."
            )
    model, future = unwrap(model.fit(rows.drop(columns=VALUE), rows[VALUE]), X)
    forecast = model.get_forecast(steps, future)
    regular = model._state.times.labels is None
    if regular and X is not None and (X.index != forecast.row_labels).any():
        raise ValueError(
            f"X must have the next {steps} times, from {forecast.row_labels[0]}."
        )
    return _Result(
        forecast.summary_frame(alpha).to_numpy(),
        forecast.row_labels if regular else None,
        model.order_,
        getattr(model, "seasonal_order_", None),
    )


def _with_checked_times(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    times = rows.index
    if times.hasnans:
        raise ValueError(f"{name} has a row without {TIME}.")
    if not times.is_unique:
        raise ValueError(f"{name} has {TIME}={times[times.duplicated()][0]} twice.")
    return rows if is_dated(times) else rows.set_axis(times.astype(np.int64))


def _report(results: list[_Result], ids: pd.Index) -> None:
    for column, verb in (("error", "failed"), ("warning", "gave warnings")):
        if found := [i for i, result in enumerate(results) if getattr(result, column)]:
            warn(
                f"{len(found)} of {len(ids)} series {verb}; see the {column!r} column. "
                f"The first, {ids[found[0]]}: {getattr(results[found[0]], column)}"
            )


def _times(results: list[_Result], like: pd.Index, steps: int) -> pd.Index:
    unknown = pd.Index([None] * steps, dtype=like.dtype)
    parts = [unknown if r.times is None else r.times for r in results]
    times = parts[0].append(parts[1:]).astype(like.dtype)
    return times if is_dated(times) or times.hasnans else times.astype(np.int64)


def _columns(results: list[_Result], steps: int) -> dict[str, Any]:
    figures = np.concatenate([result.figures for result in results])
    columns: dict[str, Any] = dict(zip(_FIGURES, figures.T, strict=True))
    for name in _Result._fields[2:]:
        columns[name] = [getattr(r, name) for r in results for _ in range(steps)]
    return columns
