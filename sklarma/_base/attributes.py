"""The fitted attributes that every estimator has, and its stored form."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sklarma._utils.checks import check_real
from sklarma._utils.types import Array

from .effects import intercepts, lag_coefficients
from .fit import Fit
from .state import State
from .stored import from_stored, to_stored


class Fitted(BaseEstimator):
    """Reads fitted attributes from the one `State` that ``fit`` leaves."""

    #: The names of the parts of ``order_``.
    _order_names: ClassVar[tuple[str, ...]] = ("p", "q")
    #: Whether ``y`` may have several columns.
    _multivariate: ClassVar[bool] = False

    _state_: State

    def __sklearn_is_fitted__(self) -> bool:
        return "_state_" in vars(self)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if hasattr(self, name)]

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An argument that was added after the model was stored has its default.
        defaults = getattr(type(self).__init__, "__kwdefaults__", None) or {}
        self.__dict__.update(defaults | from_stored(state))

    @property
    def _state(self) -> State:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            )
        return self._state_

    @property
    def _result(self) -> Fit:
        return self._state.fit

    def _summary_tables(self) -> dict[str, pd.DataFrame]:
        """Return the method's own tables for ``summary()``, by title."""
        return {}

    def _order_index(self, orders: Array) -> pd.Index:
        names = self._order_names
        if len(names) == 1:
            return pd.Index(orders[:, 0], name=names[0])
        return pd.MultiIndex.from_arrays(list(orders.T), names=names)

    def _by_time(self, values: Array) -> Any:
        times, labels = self._state.times, self._state.labels
        rows = len(values)
        index = times.shown(times.n - rows, rows) if labels.pandas else None
        return labels.label(values, index, labels.columns and labels.columns[0])

    def _times_at(self, rows: Any) -> pd.Index:
        times = self._state.times
        return times.shown(0, times.n)[np.asarray(rows, dtype=int)]

    def _per_series(self, values: Any) -> Array:
        values = np.array(values, dtype=float)
        one = self._multivariate and self._state.layout.flat
        return values[..., 0, 0] if one else values

    @property
    def order_(self) -> Any:
        """The most probable order, or the one that was chosen or given."""
        order = tuple(int(part) for part in self._result.order)
        return order[0] if len(order) == 1 else order

    @property
    def order_probabilities_(self) -> pd.Series:
        """The probability of each order, largest first, where orders are compared."""
        table = self._result.orders
        if table is None:
            raise AttributeError("order_probabilities_: no orders were compared.")
        ranks = np.argsort(-table.probabilities, kind="stable")
        index = self._order_index(table.orders[ranks])
        return pd.Series(table.probabilities[ranks], index, name="probability")

    @property
    def ar_coef_(self) -> Array:
        """AR coefficients at ``order_``; ``(lags, m, m)`` for several series."""
        return self._per_series(self._result.ar)

    @property
    def ma_coef_(self) -> Array:
        """MA coefficients at ``order_``, in statsmodels' signs."""
        return self._per_series(self._result.ma)

    @property
    def sigma2_(self) -> Any:
        """The variance of the noise; its covariance matrix for several series."""
        sigma2 = self._per_series(self._result.sigma2)
        return sigma2 if sigma2.ndim else float(sigma2)

    @property
    def params_(self) -> pd.Series:
        """All parameters at ``order_``, under statsmodels' labels."""
        params = self._result.params
        return pd.Series(params.values, list(params.names), copy=True)

    @property
    def bse_(self) -> pd.Series:
        """The standard errors of ``params_``; NaN where there is none."""
        params = self._result.params
        return pd.Series(params.std, list(params.names), copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for ``params_``.

        At 95% they are those of `summary`, which for a sampler are quantiles of the
        posterior. Other levels stretch each side as for a normal law.

        Parameters
        ----------
        alpha : float, default=0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            A row for each parameter, and as in statsmodels the columns 0 and 1.
        """
        params, tail = self._result.params, check_real("alpha", alpha, 1e-12, 1) / 2
        stretch = special.ndtri(tail) / special.ndtri(0.025)
        bounds = np.column_stack([params.lower, params.upper])
        bounds += (stretch - 1) * (bounds - params.values[:, None])
        return pd.DataFrame(bounds, list(params.names))

    @property
    def coef_(self) -> Array:
        """The linear effect of each regressor, summed over its lags; 0 if dropped.

        A category has one for each level but its first. Several series have a row each.
        """
        layout = self._state.layout
        coef = np.zeros((layout.n_series, len(layout.all_x_names)))
        coef[:, list(layout.kept)] = lag_coefficients(self._state).sum(axis=0)
        return coef[0] if layout.flat else coef

    @property
    def intercept_(self) -> Any:
        """The constant among ``params_``, or 0; one for each of several series."""
        found = intercepts(self._state)
        return float(found[0]) if self._state.layout.flat else found

    @property
    def fittedvalues_(self) -> Any:
        """One-step predictions of the rows seen, NaN where there is none."""
        return self._by_time(self._state.history.whole.fitted)

    @property
    def resid_(self) -> Any:
        """The observations less ``fittedvalues_``."""
        rows = self._state.history.whole
        return self._by_time(rows.y - rows.fitted)

    @property
    def llf_(self) -> float:
        """The log-likelihood of the training data at ``params_``."""
        return float(self._result.llf)

    def _criterion(self, penalty: float) -> float:
        # Rows that are conditioned on get the mean score of the others.
        fit = self._result
        stretch = max(fit.n_given / max(fit.n_obs, 1), 1)
        return -2 * self.llf_ * stretch + penalty * fit.n_params

    @property
    def aic_(self) -> float:
        """Akaike's criterion at ``params_``, for all rows and in the units of ``y``."""
        return self._criterion(2)

    @property
    def bic_(self) -> float:
        """Schwarz's criterion at ``params_``, on the same rows as ``aic_``."""
        fit = self._result
        return self._criterion(float(np.log(max(fit.n_obs, fit.n_given, 1))))

    @property
    def converged_(self) -> bool:
        """Whether the fit met its stopping rule."""
        return not self._result.problem

    @property
    def n_iter_(self) -> int:
        """The number of steps that each chain, or the search, took."""
        return int(self._result.n_iter)

    @property
    def n_features_in_(self) -> int:
        """The number of columns of ``X`` at fit."""
        return self._state.layout.n_features

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns of ``X`` at fit, if all were strings."""
        columns = self._state.layout.x_columns
        if not columns or not all(isinstance(name, str) for name in columns):
            raise AttributeError("feature_names_in_: X had no column names.")
        return np.array(columns, dtype=object)
