"""The protocol that every estimator follows."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from sklarma._data.grid import Data, Grid, first_grid, interpolate_rows
from sklarma._data.inputs import (
    Table,
    aligned,
    no_regressors,
    read_regressors,
    read_rows,
    read_table,
)
from sklarma._data.time_index import MAX_STEPS, is_dated
from sklarma._forecast.forecast import Forecast
from sklarma._forecast.predictor import Filtered, point_of
from sklarma._utils.checks import check_choice, check_int, make_rng, warn
from sklarma._utils.types import Array

from .attributes import Fitted
from .exact.composite import CompositePredictor, PatternMonitor, Patterns, find_patterns
from .exact.fitting import exact_fit
from .fit import Fit
from .state import History, Span, State, is_due, updated
from .stationarity import warn_unless_stationary

MAX_SIMULATED = 10**8


class Forecaster(RegressorMixin, Fitted):
    """A regressor for rows in time order.

    A method sets ``_order_names`` and implements `_check_params` and `_fit`. It may
    also implement `_amend_exact` and `_to_statsmodels`.
    """

    _online: ClassVar[bool] = False

    def _check_params(self) -> None:
        """Raise ValueError for a bad constructor argument."""
        raise NotImplementedError

    def _fit(self, data: Data) -> Fit:
        """Learn from at least three observations, without changing ``self``."""
        raise NotImplementedError

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        """Add the method's own attributes to the fit of an exact pattern.

        `_fit` is skipped when every series is a constant, a line or a cycle;
        ``fit.predictor.patterns`` describes them.
        """
        return fit

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        """Return statsmodels results for all rows held; ``y`` is as the user's."""
        raise NotImplementedError(
            f"{type(self).__name__} is not a linear Gaussian model here, so "
            "statsmodels has no counterpart of it."
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._multivariate
        return tags

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Find the order and the parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), optional
            External regressors, or `timeline` of ``y``. A lone 1-D argument is taken
            as the series.
        y : array-like of shape (n_samples,) or (n_samples, n_series)
            The series, in time order unless it has dates. NaN marks a missing value.

        Returns
        -------
        self
        """
        self._check_params()
        self._point()
        grid = first_grid(
            read_rows(X, y), self._name, multivariate=self._multivariate, whole=True
        )
        # An estimator with a period has differences and seasons of its own.
        if not hasattr(self, "period"):
            warn_unless_stationary(grid.data(self._multivariate), self._name)
        return self._fit_grid(grid)

    def _fit_grid(self, grid: Grid) -> Self:
        data = grid.data(self._multivariate)
        if self._online:
            return self._begin(grid, self._fit(data), None)
        patterns = find_patterns(grid.y, grid.X)
        if all(patterns):
            amend = partial(self._amend_exact, data=data)
            fit = exact_fit(data, patterns, len(self._order_names), amend)
            return self._begin(grid, fit, ())
        return self._begin(grid, self._fit(data), patterns)

    def _begin(self, grid: Grid, fit: Fit, patterns: Patterns | None) -> Self:
        """Keep a first fit; without ``patterns``, watch the stream for them."""
        if patterns is not None:
            return self._keep(grid, fit, None, patterns)
        monitor = PatternMonitor((grid.y[:0], grid.X[:0]))
        return self._keep(grid, fit, monitor.extended(grid.y, grid.X))

    def _keep(
        self,
        grid: Grid,
        fit: Fit,
        monitor: PatternMonitor | None,
        patterns: Patterns | None = None,
        earlier: int = 0,
    ) -> Self:
        history = History((Span.of(grid, fit.fitted, fit.fitted_std),))
        # First, since the caller may have turned warnings into errors.
        self._warn_unless_converged(fit)
        n_given = earlier + int(np.count_nonzero(~np.isnan(grid.y).all(axis=1)))
        fit = replace(fit, fitted=np.empty(0), fitted_std=np.empty(0), n_given=n_given)
        self._state_ = State(fit, grid.times, grid.layout, history, patterns, monitor)
        return self

    def _warn_unless_converged(self, fit: Fit) -> None:
        if fit.problem:
            warn(f"{self._name} did not converge: {fit.problem}", ConvergenceWarning)

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _point(self) -> str:
        """Return ``point``; without that argument, the mean is the median."""
        point = getattr(self, "point", "mean")
        check_choice("point", point, ("mean", "median"))
        return point

    @property
    def _predictor(self) -> CompositePredictor:
        return self._state.predictor(self._multivariate)

    def update(self, X: Any = None, y: Any = None) -> Self:
        """Take in new observations without refitting.

        Forecasts then start after them. The cost does not depend on how much data
        came before. Only if they break an exact pattern is the model fitted anew: at
        once, and whenever the rows since then have doubled, up to 128.

        Parameters
        ----------
        X, y : array-like
            As for `fit`, continuing the data seen so far. Skipped dates are missing.

        Returns
        -------
        self
        """
        state = self._state
        grid = state.next_grid(read_rows(X, y), self._name)
        after = updated(state, grid, self._multivariate)
        if not self._online and is_due(state, after):
            after = self._refitted(after)
        self._state_ = after
        return self

    def _refitted(self, state: State) -> State:
        """Fit all rows; but keep a pattern that has done better since its break."""
        rows, late = state.history.whole, slice(state.broke, None)
        grid = Grid(rows.y, rows.X, state.times, state.layout, np.arange(len(rows.y)))
        try:
            self._check_params()
            fresh = copy(self)._fit_grid(grid)._state
        except ValueError:
            return state  # the method cannot explain these rows, but the pattern can
        old, new = (
            np.nansum(abs(rows.y - own.history.whole.fitted)[late])
            for own in (state, fresh)
        )
        worse = new > old and any(state.patterns or ())
        return state if worse else replace(fresh, broke=state.broke)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the times that the rows of ``X`` stand for.

        Dates locate a row: within the training data it gets the one-step fitted
        value, and after it the forecast for that date. So does an integer index that
        starts after the training index. Any other rows are the next steps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressors, or a frame without columns if there are none.
        return_std : bool, default=False
            Whether to return standard deviations too.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_series)
        std : ndarray of the same shape, if ``return_std``
        """
        state = self._state
        if X is None:
            raise ValueError("X is None: pass timeline(y), or call forecast(steps).")
        mean, std = self._predict(state, read_regressors(X), return_std)
        return (mean, std) if return_std else mean

    def _predict(self, state: State, X: Table, with_std: bool) -> tuple[Array, Array]:
        values = state.layout.regressors(X, self._name)
        times = state.times.settled(X.index)
        horizons = times.locate(X.index, len(values), "X") - times.n
        mean, std = np.zeros((2, len(values), state.layout.n_series))
        if (past := horizons < 0).any():
            mean[past], std[past] = _fitted_at(state.history.whole, horizons[past])
        if not past.all():
            rows = np.flatnonzero(~past)[np.argsort(horizons[~past])]
            steps, last = horizons[rows], state.history.spans[-1].X[-1]
            count = int(steps[-1]) + 1
            law = self._predictor.forecast(
                interpolate_rows(values[rows], steps, count, last)
            )
            mean[rows] = point_of(law, self._point()).reshape(count, -1)[steps]
            if with_std:
                std[rows] = law.std.reshape(count, -1)[steps]
        return state.labels.shape(mean), state.labels.shape(std)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of `predict`, over the rows where ``y`` is observed.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            As for `predict`; None stands for ``timeline(y)``.
        y : array-like
            The true values.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row.

        Returns
        -------
        float
        """
        state, truth = self._state, read_table(y, "y")
        rows = len(state.layout.series(truth))
        table = no_regressors(rows) if X is None else read_regressors(X)
        predicted, _ = self._predict(state, aligned(table, truth), False)
        return observed_r2(y, predicted, sample_weight)

    def forecast(self, steps: int = 1, X: Any = None) -> Any:
        """Return the mean in the units of ``y``; with ``point="median"``, the median.

        Parameters
        ----------
        steps : int, default=1
            How far ahead.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.

        Returns
        -------
        Series, DataFrame or ndarray
            With future dates if the model was fitted on pandas data.
        """
        return self.get_forecast(steps, X)._point_forecast(self._point())

    def get_forecast(self, steps: int = 1, X: Any = None) -> Forecast:
        """Return the forecast with its uncertainty.

        Parameters
        ----------
        steps : int, default=1
            How far ahead.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.

        Returns
        -------
        Forecast
        """
        times, labels = self._state.times, self._state.labels
        law = self._predictor.forecast(self._future(steps, X))
        return Forecast(law, labels, times.index(times.n, int(steps)))

    def simulate(
        self, steps: int, n_paths: int = 1, X: Any = None, random_state: Any = None
    ) -> Array:
        """Draw future paths.

        Parameters
        ----------
        steps : int
            How far ahead.
        n_paths : int, default=1
            How many paths.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.
        random_state : int, Generator or RandomState, optional
            The seed. If None, the estimator's own is used if it is an integer, and
            otherwise 0, so that the same call gives the same paths.

        Returns
        -------
        ndarray of shape (n_paths, steps) or (n_paths, steps, n_series)
        """
        future = self._future(steps, X)
        size = len(future) * self._state.layout.n_series
        n_paths = check_int("n_paths", n_paths, 1, MAX_SIMULATED // size)
        if random_state is None:
            own = getattr(self, "random_state", None)
            random_state = own if isinstance(own, int | np.integer) else 0
        paths = self._predictor.simulate(future, n_paths, make_rng(random_state))
        return self._state.labels.shape(paths, axes=2)

    def _future(self, steps: int, X: Any) -> Array:
        times, layout = self._state.times, self._state.layout
        steps = check_int("steps", steps, 1, MAX_STEPS)
        table = no_regressors(steps) if X is None else read_regressors(X, flat=True)
        values = layout.regressors(table, self._name)
        if len(values) != steps:
            raise ValueError(f"X has {len(values)} rows, but steps is {steps}.")
        if times.dated and is_dated(table.index):
            horizons = (
                times.settled(table.index).locate(table.index, steps, "X") - times.n
            )
            if horizons.min() != 0 or horizons.max() != steps - 1:
                raise ValueError(
                    f"X must have the dates of the next {steps} steps, from "
                    f"{times.index(times.n, 1)[0]}. Call predict for other dates."
                )
            values = values[np.argsort(horizons)]
        return np.ascontiguousarray(values)

    def predict_one_step(self, X: Any = None, y: Any = None) -> Array:
        """Predict each point of a continuation from the points before it.

        Parameters
        ----------
        X, y : array-like
            As for `update`; the estimator does not change.

        Returns
        -------
        ndarray of the shape of ``y``
        """
        filtered, rows = self._one_step(X, y)
        return self._state.labels.shape(filtered.mean[rows])

    def score_samples(self, X: Any = None, y: Any = None) -> Array:
        """Return the log density of each point of a continuation, given earlier ones.

        Parameters
        ----------
        X, y : array-like
            As for `update`; the estimator does not change.

        Returns
        -------
        ndarray of shape (n_samples,)
            In the units of ``y``; NaN where it is missing.
        """
        filtered, rows = self._one_step(X, y)
        return filtered.log_density[rows]

    def _one_step(self, X: Any, y: Any) -> tuple[Filtered, Array]:
        state, rows = self._state, read_rows(X, y)
        grid = state.next_grid(rows, self._name)
        return self._predictor.filter(grid.y, grid.X), grid.positions[rows.given]

    def summary(self) -> Any:
        """Describe the orders, the coefficients and the diagnostics.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .summary import summarize

        return summarize(self)

    def to_statsmodels(self) -> Any:
        """Return the chosen model, at ``params_``, as statsmodels results.

        That one model has no order or parameter uncertainty, so its forecasts can
        differ from those of the estimator.

        Returns
        -------
        statsmodels results

        Raises
        ------
        NotImplementedError
            If the model is not linear and Gaussian.
        """
        rows = self._state.history.whole
        return self._to_statsmodels(self._by_time(rows.y), rows.X.copy())


def observed_r2(y: Any, predicted: Array, sample_weight: Any = None) -> float:
    """Return R² without the missing values, averaged over the series."""
    truth = read_table(y, "y").values
    if truth.size != predicted.size:
        raise ValueError(
            f"y has shape {truth.shape}, but the prediction has {predicted.shape}."
        )
    scores = []
    for true, guess in zip(truth.T, predicted.reshape(truth.shape).T, strict=True):
        seen = ~np.isnan(true)
        weight = None if sample_weight is None else np.asarray(sample_weight)[seen]
        if seen.any():
            scores.append(r2_score(true[seen], guess[seen], sample_weight=weight))
    return float(np.mean(scores)) if scores else np.nan


def _fitted_at(rows: Span, back: Array) -> tuple[Array, Array]:
    """Return the one-step predictions ``-back`` rows from the end, never NaN."""
    if -back.min() > len(rows.y):
        raise ValueError(
            "X has dates before the latest partial_fit call, whose rows are the only "
            "ones kept. Cross-validate with TimeSeriesSplit."
        )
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
