"""Reach the forecaster inside scikit-learn's meta-estimators.

They pass on ``predict`` but not the methods that need ``y`` or return intervals.
"""

from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklarma._base.forecaster import Forecaster
from sklarma._data.spelling import UNKNOWN, Spelling
from sklarma._data.stamps import date_column, is_dated, read_index
from sklarma._utils.frames import collected, to_pandas
from sklarma._utils.types import Array


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Step into searches and pipelines, and return the ``X`` that arrives there."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "steps"):
            if X is not None and len(estimator) > 1:
                X = _redated(estimator[:-1].transform(X), X, final_estimator(estimator))
            estimator = estimator[-1]
        else:
            return estimator, X


def _redated(new: Any, old: Any, model: Any) -> Any:
    """Give a forecaster the dates that a transformer has dropped."""
    bare = isinstance(new, np.ndarray) or sparse.issparse(new)
    if not (bare and isinstance(model, Forecaster) and model._state.times.dated):
        return new
    dates = dated(as_frame(old), model._state.times.known).index
    return as_frame(new).set_axis(dates) if is_dated(dates) else new


def dated(frame: pd.DataFrame, known: Spelling = UNKNOWN) -> pd.DataFrame:
    """Return regressors with their dates, if they have any, as the index."""
    index = read_index(frame.index, "X", known)[0]
    if not is_dated(index) and (j := date_column(frame, "X", known)) is not None:
        index = read_index(pd.Index(frame.iloc[:, j]), "X", known)[0]
        frame = frame.drop(columns=frame.columns[j])
    return frame.set_axis(index)


def transforms_target(estimator: Any) -> bool:
    """Tell a fitted ``TransformedTargetRegressor``."""
    return hasattr(estimator, "regressor_") and hasattr(estimator, "transformer_")


def normal_law(estimator: Any, X: Any) -> tuple[Array, Array] | None:
    """Return the means and deviations of a regressor that has ``return_std``."""
    if "return_std" not in signature(estimator.predict).parameters:
        return None
    mean, std = estimator.predict(X, return_std=True)
    if not np.all(std > 0):  # how DummyRegressor says that it has none
        return None
    return np.reshape(mean, (len(mean), -1)), np.reshape(std, (len(mean), -1))


def final_estimator(estimator: Any) -> Any:
    """Return the one estimator at the heart of a fitted meta-estimator."""
    estimator = unwrap(estimator)[0]
    if transforms_target(estimator):
        return final_estimator(estimator.regressor_)
    return estimator


def as_frame(table: Any) -> pd.DataFrame:
    """Return a frame of any library, or a 2-D array, as a pandas frame."""
    table = table.toarray() if sparse.issparse(table) else to_pandas(collected(table))
    return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
