"""The estimator that picks a seasonal ARIMA model by an information criterion."""

from dataclasses import replace
from math import prod
from typing import Any

import pandas as pd

from sklarma._base.fit import Fit
from sklarma._data.grid import Data
from sklarma._sarima.forecaster import LinearForecaster
from sklarma._sarima.orders import Orders, too_short
from sklarma._statespace.seasons import find_seasons
from sklarma._utils.checks import check_choice, check_flag, warn
from sklarma._utils.progress import progress

from .arima_search import KEY_NAMES, ArimaCandidates, select
from .differencing import choose_differences
from .selection import CRITERIA, sole_ranking

MAX_ORDER, MAX_SEASONAL_ORDER = 30, 4
MAX_GRID = 1000

_DEFAULTS = {"max_p": 5, "max_q": 5, "max_P": 2, "max_Q": 2}


class CriterionARIMA(LinearForecaster):
    """Seasonal ARIMA with the order that an information criterion ranks first.

    Tests choose the differences, as in R's ``auto.arima``. statsmodels then fits
    each candidate by exact maximum likelihood, and only the winner is kept.
    Regressors enter as a regression with ARIMA errors.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc", "hqic"}, default="bic"
        What ranks the candidates.
    order : (p, d, q), optional
        Fixes that part of the model, as in statsmodels.
    seasonal_order : (P, D, Q, s), optional
        Fixes the seasonal part; ``(0, 0, 0, 0)`` is none. Other seasons then get
        Fourier terms only if ``period`` names them.
    max_p, max_q : int, default=5
        The largest AR and MA orders, at most 30.
    max_P, max_Q : int, default=2
        The largest seasonal AR and MA orders, at most 4.
    d : {"auto", 0, 1, 2}, default="auto"
        The number of differences; by default, until the KPSS test accepts.
    D : {"auto", 0, 1}, default="auto"
        The number of seasonal differences; by default 1 if the season is strong.
    period : "auto", number or tuple of numbers, default="auto"
        The length of each season; 1 for none. ``"auto"`` reads it from the dates.
        The shortest has seasonal lags if it is a whole number up to 24, and the
        others have Fourier terms.
    trend : {"auto", "c", "n"}, default="auto"
        ``"c"`` is a mean, or a drift after one difference, and ``"n"`` is neither.
        ``"auto"`` has the mean, and lets the criterion decide on the drift.
    stepwise : "auto" or bool, default="auto"
        Whether to move from neighbour to better neighbour, rather than fit the whole
        grid. By default, only if there is a season.
    verbose : bool, default=False
        Whether to count the fits on screen, which needs the ``progress`` extra.

    Attributes
    ----------
    order_ : tuple of int
        The chosen ``(p, d, q)``.
    seasonal_order_ : tuple of int
        The chosen ``(P, D, Q, s)``.
    candidates_ : DataFrame
        Every candidate tried, best first, with its criteria or why it failed.
    order_probabilities_ : Series
        Akaike or Schwarz weights: ``exp(-criterion / 2)`` of the best candidate of
        each ``(p, d, q)``, scaled to sum to 1. Forecasts do not average over them.
    ar_coef_, ma_coef_ : ndarray
        The coefficients, in statsmodels' signs.
    sigma2_ : float
        The variance of the noise.
    params_ : Series
        All parameters, under statsmodels' labels.
    fittedvalues_, resid_ : Series or ndarray
        One-step predictions and their errors.
    llf_, aic_, bic_ : float
        The log-likelihood and its criteria, in the units of ``y``.
    converged_ : bool
        Whether the optimiser converged on the winner.

    See Also
    --------
    BayesianARIMA : Averages over the orders instead of choosing one.

    Examples
    --------
    >>> from sklarma import CriterionARIMA
    >>> from sklarma.datasets import make_arima
    >>> y = make_arima(300, ar=[0.6, -0.4], random_state=0)
    >>> CriterionARIMA(max_p=2, max_q=1).fit(y).order_
    (2, 0, 0)
    """

    def __init__(
        self,
        *,
        order: tuple[int, int, int] | None = None,
        seasonal_order: tuple[int, int, int, int] | None = None,
        criterion: str = "bic",
        max_p: int = _DEFAULTS["max_p"],
        max_q: int = _DEFAULTS["max_q"],
        max_P: int = _DEFAULTS["max_P"],
        max_Q: int = _DEFAULTS["max_Q"],
        d: int | str = "auto",
        D: int | str = "auto",
        period: Any = "auto",
        trend: str = "auto",
        stepwise: bool | str = "auto",
        verbose: bool = False,
    ) -> None:
        self.criterion = criterion
        self.order = order
        self.seasonal_order = seasonal_order
        self.max_p = max_p
        self.max_q = max_q
        self.max_P = max_P
        self.max_Q = max_Q
        self.d = d
        self.D = D
        self.period = period
        self.trend = trend
        self.stepwise = stepwise
        self.verbose = verbose

    def _check_params(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_flag("verbose", self.verbose)
        Orders.of(self, MAX_ORDER, MAX_SEASONAL_ORDER)
        check_choice("trend", self.trend, ("auto", "c", "n"))
        if not isinstance(self.stepwise, bool):
            check_choice("stepwise", self.stepwise, ("auto", True, False))

    def _fit(self, data: Data) -> Fit:
        orders = Orders.of(self, MAX_ORDER, MAX_SEASONAL_ORDER)
        period = (
            self.period if orders.lag is None else orders.other_periods(self.period)
        )
        seasons = find_seasons(period, data, orders.lag)
        regressors = ArimaCandidates(data, seasons, 0, 0, self.trend).regressors
        given = orders.d, orders.seasonal_d
        d, D = choose_differences(data.y, regressors, seasons.period, *given)
        if (self.order is not None and d != given[0]) or (orders.lag and given[1] != D):
            raise too_short(data.n_observed)
        if self.trend == "c" and d + D > 1:
            warn(f"trend='c' is left out: there are {d + D} differences.")
        candidates = ArimaCandidates(data, seasons, d, D, self.trend)
        limits = self._limits(candidates, orders)
        spans = [range(a, b + 1) for a, b in zip(orders.least, limits, strict=True)]
        if self.stepwise == "auto":
            stepwise = seasons.period > 1 or bool(seasons.harmonics)
        else:
            stepwise = bool(self.stepwise)
        if not stepwise and (size := prod(map(len, spans))) > MAX_GRID:
            raise ValueError(
                f"The grid has {size} orders, above the limit of {MAX_GRID}: lower "
                "max_p, max_q, max_P or max_Q, or pass stepwise=True."
            )
        with progress(self.verbose, None, "fit") as counter:
            return select(candidates, spans, self.criterion, stepwise, counter)

    def _limits(self, candidates: ArimaCandidates, orders: Orders) -> tuple[int, ...]:
        asked = dict(zip(_DEFAULTS, orders.most, strict=True))
        limits = tuple(map(max, candidates.supported(orders.most), orders.least))
        if any(orders.least) and sum(orders.least) > 2 * candidates.room:
            raise too_short(candidates.data.n_observed)
        lowered = [
            f"{name}={value} to {limit}"
            for (name, value), limit in zip(asked.items(), limits, strict=True)
            if limit < value != _DEFAULTS[name]
            and (name.islower() or candidates.seasons.period > 1)
        ]
        if lowered:
            warn(
                f"{candidates.data.n_observed} observations are too few for the orders "
                f"asked for: lowered {', '.join(lowered)}."
            )
        return limits

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        fit = super()._amend_exact(fit, data)
        model = fit.extra["model"]
        key = (*model.order, *model.seasonal_order[:3], int(model.const is not None))
        parts = dict(zip(KEY_NAMES, key, strict=True))
        ranking = sole_ranking(fit, parts, self.criterion)
        return replace(fit, extra={**fit.extra, "ranking": ranking})

    @property
    def candidates_(self) -> pd.DataFrame:
        """Every candidate tried, best first.

        The columns are ``p, d, q, P, D, Q``; ``const``, whether it has a mean or a
        drift; ``aic, aicc, bic, hqic, llf`` in the units of ``y``; ``n_params``;
        ``converged``; and ``failure``, which says why the figures are NaN.
        """
        return self._result.extra["ranking"].table().astype({"const": bool})
