"""Cross-validate several estimators on the same folds."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import with_gaps
from sklarma._data.time_index import TimeIndex
from sklarma._utils.checks import check_int, check_jobs, check_real
from sklarma._utils.types import Array

from .folds import forward_splits, in_time_order
from .forecasts import intervals, predicted
from .one_step import one_step_density
from .scorers import observed_mean
from .wrapped import final_estimator


class _Fold(NamedTuple):
    """Row numbers, and each series' mean naive error over the training rows."""

    train: Array
    test: Array
    naive_error: Array


class _Outcome(NamedTuple):
    """One estimator on one fold; the arrays have a row for each test row.

    ``rmse`` has the squared errors.
    """

    order: Any
    mae: Array
    mase: Array
    log_score: Array
    coverage: Array
    fit_time: Array
    rmse: Array


def compare(
    estimators: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    cv: Any = 5,
    alpha: float = 0.05,
    period: int | str = "auto",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Cross-validate estimators in time, and return one row for each.

    Parameters
    ----------
    estimators : dict
        Regressors by name: forecasters, meta-estimators around them, or any others.
        They are cloned, not changed.
    X : array-like of shape (n_samples, n_features) or None
        The regressors, or `timeline` of ``y``, for which None stands.
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        The series. Rows with dates are sorted before they are split.
    cv : int, splitter or iterable of (train, test), default=5
        A number stands for ``TimeSeriesSplit(cv)``. Test rows must come after their
        training rows.
    alpha : float, default=0.05
        The probability outside the intervals whose coverage is measured.
    period : "auto" or int, default="auto"
        The lag of the naive forecast that scales MASE. ``"auto"`` is the shortest
        season of the dates. It is 1 in a fold that does not span that lag.
    n_jobs : int, optional
        How many fits joblib runs at once.

    Returns
    -------
    DataFrame
        Indexed by name. Errors are means over the observed test values of all folds,
        and NaN where an estimator has nothing to measure.

        ``order``
            ``order_`` on the last fold.
        ``mae``, ``mase``
            The absolute error of the median, forecasting each test span from the end
            of its training rows; and that over the naive forecast's error in training.
            An estimator without intervals is scored by its ``predict``.
        ``log_score``
            As `one_step_log_score`; higher is better.
        ``coverage``
            The share of values inside the ``1 - alpha`` intervals of those forecasts.
        ``fit_time``
            Seconds for one fit.
        ``rmse``
            The root mean square error of the mean of those forecasts.

    Examples
    --------
    >>> from sklarma import CriterionARIMA, compare
    >>> from sklarma.datasets import make_arima
    >>> y = make_arima(200, ar=[0.7], random_state=0)
    >>> models = {"AR": CriterionARIMA(max_q=0), "MA": CriterionARIMA(max_p=0)}
    >>> list(compare(models, None, y, cv=2).columns)
    ['order', 'mae', 'mase', 'log_score', 'coverage', 'fit_time', 'rmse']
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(
            f"estimators must be a dict of estimators by name, got {estimators!r}."
        )
    check_real("alpha", alpha, 1e-12, 1)
    check_jobs(n_jobs)
    if not (isinstance(period, str) and period == "auto"):
        check_int("period", period, 1)
    X, y, _ = in_time_order(X, y)
    folds = _folds(cv, X, y, period)
    outcomes = Parallel(n_jobs)(
        delayed(_evaluate)(name, clone(estimator), X, y, fold, alpha)
        for name, estimator in estimators.items()
        for fold in folds
    )
    starts = range(0, len(outcomes), len(folds))
    rows = [_pooled(outcomes[start : start + len(folds)]) for start in starts]
    index = pd.Index(list(estimators), name="estimator", tupleize_cols=False)
    return pd.DataFrame(rows, index)


def _folds(cv: Any, X: pd.DataFrame, y: Any, period: int | str) -> list[_Fold]:
    splits = forward_splits(cv, X, y)
    times, positions = TimeIndex.start(X.index, len(X))
    lag = round((*times.periods, 1)[0]) if period == "auto" else int(period)
    values, folds = y.to_numpy().reshape(len(y), -1), []
    for train, test in splits:
        past = with_gaps(values[train], positions[train], positions[train[-1]] + 1)
        folds.append(_Fold(train, test, np.array([_naive(c, lag) for c in past.T])))
    return folds


def _naive(values: Array, lag: int) -> float:
    """Return the mean error of repeating an earlier value; NaN if it makes none."""
    for step in (lag, 1):
        if (error := observed_mean(np.abs(values[step:] - values[:-step]))) > 0:
            return error
    return np.nan


def _evaluate(
    name: Any, model: Any, X: pd.DataFrame, y: Any, fold: _Fold, alpha: float
) -> _Outcome:
    X_test, y_test = X.iloc[fold.test], y.iloc[fold.test]
    truth = y_test.to_numpy().reshape(len(y_test), -1)
    try:
        start = perf_counter()
        model.fit(X.iloc[fold.train], y.iloc[fold.train])
        seconds = perf_counter() - start
        if isinstance(inner := final_estimator(model), Forecaster) and hasattr(
            inner, "point"
        ):
            inner.point = "mean"
        mean = median = np.reshape(predicted(model, X_test), truth.shape)
        density = one_step_density(model, X_test, y_test)
        bounds = intervals(model, X_test, alpha)
    except Exception as error:
        error.add_note(f"In compare: {name!r}, on {len(fold.train)} training rows.")
        raise
    covered = np.full(truth.shape, np.nan)
    if bounds is not None:
        lower, median, upper = bounds
        covered = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
    errors = np.abs(truth - median)
    return _Outcome(
        getattr(final_estimator(model), "order_", None),
        errors,
        errors / fold.naive_error,
        np.array([np.nan]) if density is None else density,
        covered,
        np.array([seconds]),
        (truth - mean) ** 2,
    )


def _pooled(outcomes: list[_Outcome]) -> dict[str, Any]:
    means = {
        field: observed_mean(np.concatenate([getattr(o, field) for o in outcomes]))
        for field in _Outcome._fields[1:]
    }
    return {"order": outcomes[-1].order, **means, "rmse": means["rmse"] ** 0.5}
