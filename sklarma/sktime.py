"""Use any estimator as an sktime forecaster. Needs the ``sktime`` extra."""

from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ._base.forecaster import Forecaster
from ._base.rows import future_regressors
from ._data.inputs import read_regressors
from ._data.stamps import read_index
from ._data.time_index import MAX_STEPS
from ._forecast.forecast import Forecast
from ._models.arima import BayesianARIMA
from ._models.ma import BayesianMA
from ._models.varma import MultiModelVARMA
from ._utils.checks import check_int, require, warn
from ._utils.types import Array

require("sktime.forecasting.base", "sktime")

from sktime.forecasting.base import BaseForecaster, ForecastingHorizon  # noqa: E402

__all__ = ["SklarmaForecaster"]


class SklarmaForecaster(BaseForecaster):
    """An sktime forecaster around any sklarma estimator.

    Intervals and quantiles are the estimator's own. ``update`` with
    ``update_params=False`` calls the estimator's ``update``; otherwise it calls
    ``partial_fit`` if there is one, and else refits on all data so far. An estimator
    of one series is fitted to each column of a frame apart.

    Parameters
    ----------
    estimator : estimator, optional
        What to fit, on a clone; by default ``BayesianARIMA(random_state=0)``.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone, which has seen the data up to the cutoff.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklarma import BayesianMA
    >>> from sklarma.datasets import make_ma
    >>> from sklarma.sktime import SklarmaForecaster
    >>> y = pd.Series(make_ma(100, ma=[0.6], random_state=0))
    >>> forecaster = SklarmaForecaster(BayesianMA(max_q=2, random_state=0))
    >>> forecaster.fit(y).predict_interval(fh=[1, 2, 3], coverage=0.9).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sklarma developers",
        "maintainers": "sklarma developers",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(self, estimator: Forecaster | None = None) -> None:
        self.estimator = estimator
        super().__init__()
        several = getattr(estimator, "_multivariate", False)
        self.set_tags(**{"capability:multivariate": several})

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        if not isinstance(self.estimator, Forecaster | None):
            raise ValueError(
                f"estimator must be a sklarma estimator, got {self.estimator!r}."
            )
        self._keep(self._fitted(y, X), y.copy(), None if X is None else X.copy(), True)
        return self

    def _fitted(self, y: pd.DataFrame, X: pd.DataFrame | None) -> Forecaster:
        given = self.estimator
        model = BayesianARIMA(random_state=0) if given is None else clone(given)
        return model.fit(_rows(X, y.index), y)

    def _keep(
        self, model: Forecaster, y: pd.DataFrame, X: pd.DataFrame | None, learned: bool
    ) -> None:
        self.estimator_, self._seen_y, self._seen_X = model, y, X
        self._end = self.cutoff
        if learned:
            # An estimator's state is immutable, so a shallow copy can be gone back to.
            self._learned = copy(model), self.cutoff[0]

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        try:
            self._take_in(y, X, update_params)
        except BaseException:
            # sktime has moved the cutoff already.
            self._set_cutoff(self._end)
            raise
        return self

    def _take_in(self, y: pd.DataFrame, X: pd.DataFrame | None, learn: bool) -> None:
        """Move to the cutoff; sktime's windows may repeat, revise or precede rows."""
        all_y, revised = _merged(self._seen_y, y, "y")
        all_X = self._seen_X
        if all_X is not None and X is not None:
            all_X, also = _merged(all_X, X, "X")
            revised = revised.union(also)
        known = all_y.loc[: self.cutoff[0]]
        for model, end in ((self.estimator_, self._end[0]), self._learned):
            if end > self.cutoff[0] or (revised <= end).any():
                continue
            new, model = known[known.index > end], copy(model)
            step = getattr(model, "partial_fit", None) if learn else model.update
            if step is not None:
                if len(new):
                    step(_rows(all_X, new.index), new)
                self._keep(model, all_y, all_X, learn)
                return
        if not learn:
            warn(
                "The update revises or ends within the data that the parameters were "
                "learned from, so the estimator is refitted."
            )
        self._keep(self._fitted(known, all_X), all_y, all_X, True)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        steps = self._steps(fh)
        ahead = steps > 0
        values = np.full((len(steps), self._seen_y.shape[1]), np.nan)
        if ahead.any():
            forecast = self._forecast(steps[ahead], X)
            point = forecast._point_forecast(self.estimator_._point())
            values[ahead] = _at(point, steps[ahead])
        if not ahead.all():
            fitted = self.estimator_._state.history.whole.fitted
            held = ~ahead & (steps > -len(fitted))
            values[held] = fitted[steps[held] - 1]
        return self._frame(values, fh, self._seen_y.columns)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        steps = self._steps(fh)
        forecast = self._forecast(steps, X)
        values = np.dstack([_at(forecast.quantile(level), steps) for level in alpha])
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return self._frame(values.reshape(len(steps), -1), fh, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "cov=True is not supported: estimator_.simulate draws joint paths."
            )
        steps = self._steps(fh)
        values = _at(self._forecast(steps, X).se_mean, steps) ** 2
        return self._frame(values, fh, self._get_columns(method="predict_var"))

    def _steps(self, fh: ForecastingHorizon) -> Array:
        """Count from the estimator's last row, where sktime's cutoff usually is.

        The estimator's own grid does so, since sktime takes every integer for a step.
        """
        times, given = self.estimator_._state.times, fh.to_pandas()
        in_steps = fh.is_relative and given.dtype.kind in "iu"
        if in_steps and self.cutoff[0] == self._end[0]:
            return given.to_numpy().astype(int)
        if times.labels is not None:
            relative = fh.to_absolute(self.cutoff).to_relative(self._end)
            return relative.to_numpy().astype(int)
        if in_steps:
            return given.to_numpy().astype(int) + self._counted(self.cutoff)
        return self._counted(fh.to_absolute_index(self.cutoff))

    def _counted(self, labels: pd.Index) -> Array:
        times = self.estimator_._state.times
        labels = read_index(labels, "fh", times.known)[0]
        positions, off_grid = times._positions(labels)
        if off_grid.any():
            raise ValueError(
                f"fh has {labels[off_grid][0]}, which is not a whole number of steps "
                f"from the data: the next time is {times.shown(times.n, 1)[0]}."
            )
        return positions - times.n + 1

    def _labels(self, fh: ForecastingHorizon) -> pd.Index:
        times = self.estimator_._state.times
        if not fh.is_relative or times.labels is not None:
            return fh.to_absolute_index(self.cutoff)
        steps = self._steps(fh)
        first = int(steps.min())
        every = times.shown(times.n - 1 + first, int(steps.max()) + 1 - first)
        return every if len(every) == len(steps) else every[steps - first]

    def _forecast(self, steps: Array, X: pd.DataFrame | None) -> Forecast:
        count = check_int("steps", int(steps.max()), 1, MAX_STEPS)
        model, state = self.estimator_, self.estimator_._state
        if self._seen_X is None:
            return model.get_forecast(count)
        known = self._seen_X if X is None else _merged(self._seen_X, X, "X")[0]
        if state.times.labels is None:
            times = state.times.shown(state.times.n, count)
        else:
            every = ForecastingHorizon(np.arange(1, count + 1))
            times = every.to_absolute_index(self._end)
        # As in predict, regressors are interpolated at times that are not asked for.
        used = np.union1d(np.flatnonzero(times.isin(known.index)), steps - 1)
        table = read_regressors(_rows(known, times[used]))
        values = state.layout.regressors(table, model._name)
        law = model._predictor.forecast(future_regressors(state, values, used))
        return Forecast(law, state.labels, times)

    def _frame(self, values: Array, fh: Any, columns: Any) -> pd.DataFrame:
        index = self._labels(fh).rename(self._seen_y.index.name)
        return pd.DataFrame(values, index, columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance checks run with.

        Parameters
        ----------
        parameter_set : str, default="default"
            Not used.

        Returns
        -------
        list of dict
        """
        quick = BayesianMA(max_q=1, n_chains=2, target_ess=20, random_state=0)
        return [{"estimator": quick}, {"estimator": MultiModelVARMA(max_p=1, max_q=0)}]


def _at(values: Any, steps: Array) -> Array:
    return np.reshape(np.asarray(values), (len(values), -1))[steps - 1]


def _rows(X: pd.DataFrame | None, times: pd.Index) -> pd.DataFrame | None:
    if X is None:
        return None
    if len(absent := times.difference(X.index)):
        raise ValueError(
            f"X has no row for {absent[0]}, and the forecaster was fitted with the "
            f"regressors {list(X.columns)}."
        )
    return X.reindex(times)


def _merged(
    old: pd.DataFrame, new: pd.DataFrame, name: str
) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows of both, and the times at which ``new`` revises the past."""
    if old.shape[1] == new.shape[1] == 1 and name == "y":
        new = new.set_axis(old.columns, axis=1)
    if set(new.columns) != set(old.columns):
        raise ValueError(
            f"The columns of {name} must be {list(old.columns)}, as at fit, got "
            f"{list(new.columns)}."
        )
    new = new[old.columns]
    past = new.loc[: old.index[-1]]
    before, after = (
        frame.to_numpy(float, na_value=np.nan)
        for frame in (old.reindex(past.index), past)
    )
    same = (before == after) | (np.isnan(before) & np.isnan(after))
    both = pd.concat([old[~old.index.isin(new.index)], new]).sort_index()
    return both, past.index[~same.all(axis=1)]
