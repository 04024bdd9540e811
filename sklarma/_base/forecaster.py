"""The protocol that every estimator follows."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from sklarma._data.grid import Data, Grid, first_grid
from sklarma._data.inputs import (
    aligned,
    either,
    no_regressors,
    read_regressors,
    read_rows,
)
from sklarma._data.table import Table, read_table
from sklarma._forecast.derived import InSample, Selection
from sklarma._forecast.forecast import Forecast
from sklarma._forecast.link import Link
from sklarma._forecast.predictor import Filtered, point_of
from sklarma._utils.checks import check_choice, check_int, make_rng, warn
from sklarma._utils.types import Array

from .attributes import Fitted
from .effects import linear_effect
from .exact.composite import CompositePredictor, PatternMonitor, Patterns, find_patterns
from .exact.fitting import exact_fit
from .export import regular_index, smoothed
from .fit import Fit
from .misuse import warn_if_misplaced
from .rows import fitted_at, future_regressors, next_regressors, span_of
from .state import History, Span, State, is_due, updated
from .stationarity import warn_unless_stationary

MAX_SIMULATED = 10**8


class Forecaster(RegressorMixin, Fitted):
    """A regressor for rows in time order.

    A method sets ``_order_names`` and implements `_check_params` and `_fit`. It may
    also implement `_amend_exact`, `_link`, `_effect` and `_to_statsmodels`.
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

    @property
    def _link(self) -> Link:
        """The scale of the coefficients."""
        return Link()

    def _effect(self, rows: Span, X: Array) -> Array:
        """Return what ``X`` in place of ``rows.X`` adds to each one-step prediction."""
        return linear_effect(self._state, X - rows.X)

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        """Return a statsmodels model of all rows held, and its parameters."""
        raise NotImplementedError(
            f"{type(self).__name__} is not a linear Gaussian model here, so "
            "statsmodels has no counterpart of it."
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._multivariate
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def fit(
        self, X: Any = None, y: Any = None, *, exog: Any = None, **others: Any
    ) -> Self:
        """Find the order and the parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), optional
            External regressors, or `timeline` of ``y``. A lone 1-D argument is taken
            as the series.
        y : array-like of shape (n_samples,) or (n_samples, n_series)
            The series, in time order unless it has dates. NaN marks a missing value.
        exog : array-like, optional
            statsmodels' name for ``X``.
        **others
            None are taken; ``sample_weight`` gets a message on what to use instead.

        Returns
        -------
        self
        """
        _refuse(others)
        self._check_params()
        self._point()
        rows = read_rows(X, y, exog=exog)
        grid = first_grid(rows, self._name, multivariate=self._multivariate, whole=True)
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

    def update(self, X: Any = None, y: Any = None, *, exog: Any = None) -> Self:
        """Take in new observations without refitting.

        Forecasts then start after them. The cost does not depend on how much data
        came before. Only if they break an exact pattern is the model fitted anew: at
        once, and whenever the rows since then have doubled, up to 128.

        Parameters
        ----------
        X, y : array-like
            As for `fit`, continuing the data seen so far. Skipped dates are missing.
        exog : array-like, optional
            statsmodels' name for ``X``.

        Returns
        -------
        self
        """
        state = self._state
        grid = state.next_grid(read_rows(X, y, state.times.known, exog), self._name)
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
        starts after the training index. Any other rows are the next steps. A fitted
        value moves with the regressors given, while the errors before it stay.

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
        table = read_regressors(X, state.times.known)
        mean, std = self._predict(table, return_std)
        return (mean, std) if return_std else mean

    def _predict(self, X: Table, with_std: bool) -> tuple[Array, Array]:
        law, shape = self._law_at(X)[0], self._state.labels.shape
        mean = point_of(law, self._point())
        return shape(mean), shape(law.std if with_std else mean)

    def _law_at(self, X: Table) -> tuple[Selection, Array]:
        """Return the law of the times that the rows stand for, and their positions."""
        state = self._state
        values, n = state.layout.regressors(X, self._name), state.times.n
        positions = state.times.settled(X.index).locate(X.index, len(values), "X")
        warn_if_misplaced(state, X, values, positions)
        past, places = positions < n, positions - n
        parts: list[Any] = []
        if past.any():
            parts.append(self._fitted_with(places[past], values[past]))
        if not past.all():
            future = future_regressors(state, values[~past], places[~past])
            parts.append(self._predictor.forecast(future))
        places = np.where(past, past.cumsum() - 1, places + past.sum())
        return Selection(tuple(parts), places, state.layout.n_series), positions

    def _fitted_with(self, back: Array, values: Array) -> InSample:
        """Predict the rows ``-back`` from the end, had their regressors been these."""
        rows = self._state.history.whole
        mean, std = fitted_at(rows, back)
        X = rows.X.copy()
        X[back] = np.where(np.isnan(values), X[back], values)
        if not np.array_equal(X, rows.X):
            mean = self._link.shift(mean, self._effect(rows, X)[back])
        return self._in_sample(mean, std)

    def _in_sample(self, mean: Array, std: Array) -> InSample:
        noise = np.atleast_2d(self._result.sigma2)
        scale = np.sqrt(np.maximum(noise.diagonal(), np.finfo(float).tiny))
        return InSample(mean, std, self._link, noise / scale / scale[:, None])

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
        state = self._state
        truth = read_table(y, "y", state.times.known)
        rows = len(state.layout.series(truth))
        table = (
            no_regressors(rows) if X is None else read_regressors(X, state.times.known)
        )
        predicted, _ = self._predict(aligned(table, truth), False)
        return observed_r2(truth.values, predicted, sample_weight)

    def forecast(self, steps: Any = 1, X: Any = None, *, exog: Any = None) -> Any:
        """Return the mean in the units of ``y``; with ``point="median"``, the median.

        Parameters
        ----------
        steps : int, date or str, default=1
            How far ahead, or the last date. Text such as ``"2027-06"`` is all of that
            period.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.
        exog : array-like, optional
            statsmodels' name for ``X``.

        Returns
        -------
        Series, DataFrame or ndarray
            With future dates if the model was fitted on data with dates.
        """
        return self.get_forecast(steps, X, exog=exog)._point_forecast(self._point())

    def get_forecast(
        self, steps: Any = 1, X: Any = None, *, exog: Any = None
    ) -> Forecast:
        """Return the forecast with its uncertainty.

        Parameters
        ----------
        steps : int, date or str, default=1
            How far ahead, or the last date. Text such as ``"2027-06"`` is all of that
            period.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.
        exog : array-like, optional
            statsmodels' name for ``X``.

        Returns
        -------
        Forecast
        """
        state = self._state
        future = next_regressors(state, steps, either(X, exog), self._name)
        index = state.times.shown(state.times.n, len(future))
        return Forecast(self._predictor.forecast(future), state.labels, index)

    def get_prediction(
        self, start: Any = None, end: Any = None, X: Any = None, *, exog: Any = None
    ) -> Forecast:
        """Return one-step predictions of the rows seen, and forecasts of later ones.

        Within the data the mean is ``fittedvalues_``, and intervals are normal on the
        scale of the coefficients.

        Parameters
        ----------
        start, end : int, date or str, optional
            The first and the last time, both included. Integers count the rows from 0.
            The defaults are the ends of the data.
        X : array-like, optional
            The regressors from the end of the data up to ``end``, if there are any.
        exog : array-like, optional
            statsmodels' name for ``X``.

        Returns
        -------
        Forecast
        """
        state = self._state
        span, rows, n = span_of(state, start, end), state.history.whole, state.times.n
        parts: list[Any] = [self._in_sample(rows.fitted, rows.std)]
        if span.stop > n:
            future = next_regressors(state, span.stop - n, either(X, exog), self._name)
            parts.append(self._predictor.forecast(future))
        places = np.array(span) - n + len(rows.y)
        law = Selection(tuple(parts), places, state.layout.n_series)
        return Forecast(law, state.labels, state.times.shown(span.start, len(span)))

    def simulate(
        self,
        steps: Any,
        n_paths: int = 1,
        X: Any = None,
        random_state: Any = None,
        *,
        exog: Any = None,
    ) -> Array:
        """Draw future paths.

        Parameters
        ----------
        steps : int, date or str
            How far ahead.
        n_paths : int, default=1
            How many paths.
        X : array-like of shape (steps, n_features), optional
            Future regressors, if the model has any.
        random_state : int, Generator or RandomState, optional
            The seed. If None, the estimator's own is used if it is an integer, and
            otherwise 0, so that the same call gives the same paths.
        exog : array-like, optional
            statsmodels' name for ``X``.

        Returns
        -------
        ndarray of shape (n_paths, steps) or (n_paths, steps, n_series)
        """
        future = next_regressors(self._state, steps, either(X, exog), self._name)
        size = len(future) * self._state.layout.n_series
        n_paths = check_int("n_paths", n_paths, 1, MAX_SIMULATED // size)
        if random_state is None:
            own = getattr(self, "random_state", None)
            random_state = own if isinstance(own, int | np.integer) else 0
        paths = self._predictor.simulate(future, n_paths, make_rng(random_state))
        return self._state.labels.shape(paths, axes=2)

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
        state = self._state
        rows = read_rows(X, y, state.times.known)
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
        differ from those of the estimator. Its AIC leaves out the rows that
        differencing uses up, which ``aic_`` makes up for, and is on the scale of the
        coefficients.

        Returns
        -------
        statsmodels results

        Raises
        ------
        NotImplementedError
            If the model is not linear and Gaussian.
        """
        state, fit = self._state, self._result
        rows, labels = state.history.whole, state.labels._replace(frame=None)
        index = regular_index(state.times, len(rows.y)) if labels.pandas else None
        y = labels.label(rows.y, index, labels.columns and labels.columns[0])
        model, params = self._to_statsmodels(y, rows.X.copy())
        return smoothed(model, params, fit.sigma2, fit.params.std)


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


def _refuse(arguments: dict[str, Any]) -> None:
    for name, value in arguments.items():
        problem = f"fit() got an unexpected keyword argument {name!r}"
        if name != "sample_weight":
            raise TypeError(problem)
        if value is not None:
            raise TypeError(
                f"{problem}: rows that depend on each other have no weights of their "
                "own. To leave a row out, make its y NaN. To discount old rows, set "
                "forgetting on BayesianARIMA or MultiModelVARMA."
            )
