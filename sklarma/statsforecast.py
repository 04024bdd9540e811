"""Use any estimator as a statsforecast model. Needs the ``statsforecast`` extra."""

from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from ._base.forecaster import Forecaster
from ._models.arima import BayesianARIMA
from ._tools.levels import check_levels, interval_names, point_and_bounds
from ._utils.checks import warn
from ._utils.types import Array

__all__ = ["SklarmaModel"]


class SklarmaModel:
    """A model for ``StatsForecast(models=[...])`` around any sklarma estimator.

    statsforecast hands its models no dates, so give the estimator its ``period``.
    Intervals are the estimator's own, also if conformal ones are asked for.

    Parameters
    ----------
    estimator : estimator, optional
        What to fit, on a clone; by default ``BayesianARIMA(random_state=0)``.
    alias : str, optional
        The name of its columns; by default that of the estimator's class.

    Attributes
    ----------
    estimator_ : estimator
        The clone, after `fit`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklarma import CriterionARIMA
    >>> from sklarma.statsforecast import SklarmaModel
    >>> list(SklarmaModel(CriterionARIMA()).forecast(np.arange(9.0), 2, level=[80]))
    ['mean', 'lo-80', 'hi-80']
    """

    uses_exog = True

    def __init__(
        self, estimator: Forecaster | None = None, alias: str | None = None
    ) -> None:
        if not isinstance(estimator, Forecaster | None):
            raise ValueError(
                f"estimator must be a sklarma estimator, got {estimator!r}."
            )
        self.estimator = estimator or BayesianARIMA(random_state=0)
        self.alias = alias or self.estimator._name

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> Self:
        """Return a copy, for another series."""
        return copy(self)

    @property
    def _fitted(self) -> Forecaster:
        if not hasattr(self, "estimator_"):
            raise NotFittedError("This SklarmaModel is not fitted yet. Call fit first.")
        return self.estimator_

    def fit(self, y: Array, X: Array | None = None) -> Self:
        """Fit a clone of the estimator.

        Parameters
        ----------
        y : ndarray of shape (n_samples,)
            The series.
        X : ndarray of shape (n_samples, n_features), optional
            Its regressors.

        Returns
        -------
        self
        """
        self.estimator_: Forecaster = clone(self.estimator).fit(X, y)
        self._y = np.array(y)
        return self

    def predict(
        self, h: int, X: Array | None = None, level: Any = None
    ) -> dict[str, Array]:
        """Forecast from the end of the data.

        Parameters
        ----------
        h : int
            How far ahead.
        X : ndarray of shape (h, n_features), optional
            Future regressors.
        level : list of float, optional
            The percentages of the intervals.

        Returns
        -------
        dict
            ``mean``, the estimator's ``point``; ``lo-80``, ``hi-80`` and so on.
        """
        model, levels = self._fitted, check_levels([] if level is None else level)
        figures = point_and_bounds(model.get_forecast(h, X), model._point(), levels)
        return dict(zip(["mean", *interval_names(levels)], figures.T, strict=True))

    def predict_in_sample(self, level: Any = None) -> dict[str, Array]:
        """Return the one-step predictions of the rows seen.

        Parameters
        ----------
        level : list of float, optional
            The percentages of the intervals.

        Returns
        -------
        dict
            ``fitted``; ``fitted-lo-80``, ``fitted-hi-80`` and so on.
        """
        levels = check_levels([] if level is None else level)
        forecast = self._fitted.get_prediction(-len(self._y))
        names = ["fitted", *(f"fitted-{name}" for name in interval_names(levels))]
        figures = point_and_bounds(forecast, "mean", levels)
        return dict(zip(names, figures.T, strict=True))

    def forecast(
        self,
        y: Array,
        h: int,
        X: Array | None = None,
        X_future: Array | None = None,
        level: Any = None,
        fitted: bool = False,
    ) -> dict[str, Array]:
        """Fit and predict, without keeping the fit.

        Parameters
        ----------
        y, X : ndarray
            As for `fit`.
        h, X_future, level
            As for `predict`.
        fitted : bool, default=False
            Whether to add the results of `predict_in_sample`.

        Returns
        -------
        dict
        """
        return self.new().fit(y, X)._results(h, X_future, level, fitted)

    def forward(
        self,
        y: Array,
        h: int,
        X: Array | None = None,
        X_future: Array | None = None,
        level: Any = None,
        fitted: bool = False,
    ) -> dict[str, Array]:
        """Do as `forecast`, with the fitted parameters, on a window that has moved on.

        A series that does not continue the fitted one is fitted anew, with a warning.

        Parameters
        ----------
        y, h, X, X_future, level, fitted
            As for `forecast`.

        Returns
        -------
        dict
        """
        other, old = self.new(), self._fitted
        for shared in range(min(len(y), len(self._y)), 0, -1):
            if np.array_equal(self._y[-shared:], y[:shared], equal_nan=True):
                break
        else:
            warn("y does not continue the fitted series, so it is fitted anew.")
            return self.forecast(y, h, X, X_future, level, fitted)
        other.estimator_, other._y = copy(old), y
        if shared < len(y):
            other.estimator_.update(None if X is None else X[shared:], y[shared:])
        return other._results(h, X_future, level, fitted)

    def _results(
        self, h: int, X: Array | None, level: Any, fitted: bool
    ) -> dict[str, Array]:
        past = self.predict_in_sample(level) if fitted else {}
        return self.predict(h, X, level) | past
