"""Split rows in time, and predict each test span from the rows before it."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils.parallel import Parallel, delayed

from sklarma._data.inputs import timeline
from sklarma._data.stamps import is_dated
from sklarma._data.table import read_table
from sklarma._utils.checks import check_int, check_jobs, is_int
from sklarma._utils.types import Array

from .forecasts import predicted
from .wrapped import as_frame, dated


def in_time_order(X: Any, y: Any) -> tuple[pd.DataFrame, Any, Array]:
    """Put both on one index, so that a row is located across a gap; and the order."""
    target = read_table(y, "y")
    frame = as_frame(timeline(y) if X is None else X)
    if len(frame) != len(target.values):
        raise ValueError(f"X has {len(frame)} rows and y has {len(target.values)}.")
    frame = dated(frame)
    index = frame.index
    if target.index is not None and not is_dated(index):
        index = target.index
    elif is_dated(target.index) and not index.equals(target.index):
        raise ValueError("X and y have different dates.")
    order = index.argsort() if is_dated(index) else np.arange(len(index))
    series = pd.DataFrame(target.values, index, target.columns).iloc[order]
    if target.values.shape[1] == 1:
        series = series.iloc[:, 0].rename(target.columns and target.columns[0])
    return frame.set_axis(index).iloc[order], series, order


def forward_splits(cv: Any, X: pd.DataFrame, y: Any) -> list[tuple[Array, Array]]:
    """Return the training and test rows of each fold, if tests come later."""
    if is_int(cv):
        cv = TimeSeriesSplit(check_int("cv", cv, 2))
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(
            f"cv must be a number, a splitter or (train, test) pairs, got {cv!r}."
        )
    splits: list[tuple[Array, Array]] = []
    for split in cv.split(X, y) if hasattr(cv, "split") else cv:
        train, test = (np.unique(np.arange(len(y))[part]) for part in split)
        if not (len(train) and len(test) and train[-1] < test[0]):
            raise ValueError(
                f"cv must put test rows after training rows, and fold {len(splits)} "
                "does not. Use TimeSeriesSplit."
            )
        splits.append((train, test))
    if not splits:
        raise ValueError("cv has no folds.")
    return splits


def cross_val_forecast(
    estimator: Any, X: Any, y: Any, *, cv: Any = 5, n_jobs: int | None = None
) -> Any:
    """Predict each test span from a fit to the rows before it.

    This takes the place of scikit-learn's ``cross_val_predict``, whose folds must
    cover the first rows too, and so train on the future.

    Parameters
    ----------
    estimator : estimator
        A forecaster, a meta-estimator around one, or any other regressor.
    X : array-like of shape (n_samples, n_features) or None
        The regressors, or `timeline` of ``y``, for which None stands.
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        The series. Rows with dates are sorted before they are split.
    cv : int, splitter or iterable of (train, test), default=5
        A number stands for ``TimeSeriesSplit(cv)``. Test rows must come after their
        training rows. A row that is tested twice keeps its latest forecast.
    n_jobs : int, optional
        How many fits joblib runs at once.

    Returns
    -------
    Series, DataFrame or ndarray
        A row for each of ``y``, in its order, and NaN where no fold tests it. It has
        the index of a pandas ``y``.

    Examples
    --------
    >>> from sklarma import CriterionARIMA, cross_val_forecast
    >>> cross_val_forecast(CriterionARIMA(), None, list(range(12)), cv=2).round(6)
    array([nan, nan, nan, nan,  4.,  5.,  6.,  7.,  8.,  9., 10., 11.])
    """
    check_jobs(n_jobs)
    X, series, order = in_time_order(X, y)
    splits = sorted(forward_splits(cv, X, series), key=lambda split: split[0][-1])
    forecasts = Parallel(n_jobs)(
        delayed(_forecast)(clone(estimator), X, series, *split) for split in splits
    )
    found = np.full(series.shape, np.nan)
    for (_, test), forecast in zip(splits, forecasts, strict=True):
        found[order[test]] = forecast.reshape(found[test].shape)
    if not isinstance(y, pd.Series | pd.DataFrame):
        return found
    if found.ndim == 1:
        return pd.Series(found, y.index, name=series.name)
    return pd.DataFrame(found, y.index, series.columns)


def _forecast(model: Any, X: pd.DataFrame, y: Any, train: Array, test: Array) -> Array:
    return predicted(model.fit(X.iloc[train], y.iloc[train]), X.iloc[test])
