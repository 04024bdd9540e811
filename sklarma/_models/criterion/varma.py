"""The estimator that picks a vector ARMA model by an information criterion."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data
from sklarma._utils.checks import check_choice, check_flag, check_int, warn
from sklarma._utils.progress import progress
from sklarma._utils.types import Array

from .selection import CRITERIA, quiet_statsmodels, sole_ranking
from .varma_model import make_varmax
from .varma_search import KEY_NAMES, VarmaSeries, grid, select

MAX_ORDER = 30
MAX_STATE = 600

_DEFAULT_ORDER = 3


class CriterionVARMA(Forecaster):
    """Vector ARMA with the order that an information criterion ranks first.

    The model is ``y[t] = c + B x[t] + sum(A[i] y[t-i]) + e[t] + sum(M[j] e[t-j])``.
    statsmodels' ``VAR`` fits the orders without an MA part, and the others maximise
    the likelihood of its ``VARMAX``. Every order explains the same rows, those after
    the first ``max_p``, and none has to be stationary. Only the winner is kept.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc", "hqic"}, default="bic"
        What ranks the candidates.
    max_p, max_q : int, default=3
        The largest AR and MA orders, at most 30. Every pair from ``(0, 0)`` is tried
        if there are three rows for each lag coefficient of one equation.
    verbose : bool, default=False
        Whether to count the fits on screen, which needs the ``progress`` extra.

    Attributes
    ----------
    order_ : tuple of int
        The chosen ``(p, q)``.
    candidates_ : DataFrame
        Every candidate tried, best first, with its criteria or why it failed.
    order_probabilities_ : Series
        Akaike or Schwarz weights: ``exp(-criterion / 2)``, scaled to sum to 1.
        Forecasts do not average over them.
    ar_coef_, ma_coef_ : ndarray of shape (lags, n_series, n_series)
        The coefficients; of shape ``(lags,)`` if ``y`` was 1-D.
    sigma2_ : ndarray of shape (n_series, n_series) or float
        The covariance of the noise.
    params_ : Series
        All parameters, labelled as by ``VARMAX``. One series has the labels of
        ``ARIMA``, but ``const`` is the equation's constant and not the mean.
    fittedvalues_, resid_ : DataFrame, Series or ndarray
        One-step predictions and their errors.
    llf_, aic_, bic_ : float
        The log-likelihood of the rows after the first ``max_p``, and its criteria,
        in the units of ``y``.
    converged_ : bool
        Whether the optimiser converged on the winner.

    See Also
    --------
    MultiModelVARMA : Learns the order online, in one pass.

    Examples
    --------
    >>> from sklarma import CriterionVARMA
    >>> from sklarma.datasets import make_varma
    >>> y = make_varma(300, ar=[[0.5, 0.3], [-0.2, 0.6]], random_state=0)
    >>> CriterionVARMA(max_p=2, max_q=1).fit(y=y).order_
    (1, 0)
    """

    _multivariate = True

    def __init__(
        self,
        *,
        criterion: str = "bic",
        max_p: int = _DEFAULT_ORDER,
        max_q: int = _DEFAULT_ORDER,
        verbose: bool = False,
    ) -> None:
        self.criterion = criterion
        self.max_p = max_p
        self.max_q = max_q
        self.verbose = verbose

    def _check_params(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_flag("verbose", self.verbose)
        check_int("max_p", self.max_p, 0, MAX_ORDER)
        check_int("max_q", self.max_q, 0, MAX_ORDER)

    def _fit(self, data: Data) -> Fit:
        series, asked = VarmaSeries(data), (int(self.max_p), int(self.max_q))
        orders = grid(series, *asked)
        if (size := data.y.shape[1] * max(map(sum, orders))) > MAX_STATE:
            raise ValueError(
                f"The largest order has {size} lag coefficients in each equation, "
                f"above the limit of {MAX_STATE}: lower max_p or max_q."
            )
        if asked not in orders and asked != (_DEFAULT_ORDER,) * 2:
            warn(
                f"{data.n_observed} rows are too few for max_p={asked[0]} with "
                f"max_q={asked[1]}: the largest orders are left out."
            )
        with progress(self.verbose, None, "fit") as counter:
            return select(series, orders, self.criterion, counter)

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        ranking = sole_ranking(fit, dict.fromkeys(KEY_NAMES, 0), self.criterion)
        return replace(fit, extra={"ranking": ranking})

    @property
    def candidates_(self) -> pd.DataFrame:
        """Every candidate tried, best first.

        The columns are ``p, q``; ``aic, aicc, bic, hqic, llf`` in the units of ``y``;
        ``n_params``; ``converged``, false too for a candidate so far behind that it
        was left at its least squares fit; and ``failure``, which says why the figures
        are NaN.
        """
        return self._result.extra["ranking"].table()

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        extra, layout = self._result.extra, self._state.layout
        if "model" not in extra:
            return super()._to_statsmodels(y, X)
        model, exog = extra["model"], X
        if not model.p + model.q:
            model = model.padded(1, 0)  # VARMAX has no white noise model
        if layout.pandas:
            y = pd.DataFrame(y).set_axis(list(layout.y_names), axis=1)
            exog = pd.DataFrame(X, y.index, list(layout.x_names))
        else:
            y = y.reshape(len(y), -1)
        with quiet_statsmodels():
            varmax = make_varmax(y, exog, model.p, model.q, extra["burn"])
            model.start(varmax, *extra["before"])
            return varmax, model.params
