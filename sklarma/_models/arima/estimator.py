"""The BayesianARIMA estimator."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sklarma._base.exact.composite import CompositePredictor
from sklarma._base.fit import Fit
from sklarma._data.grid import Data
from sklarma._forecast.support import Support
from sklarma._mcmc.chains import RunLength
from sklarma._sarima.fitting import fit_posterior
from sklarma._sarima.forecaster import LinearForecaster
from sklarma._sarima.orders import Orders
from sklarma._sarima.prior import Prior
from sklarma._sarima.target import Space
from sklarma._statespace.predictor import LinearPredictor
from sklarma._statespace.seasons import Seasons
from sklarma._utils.checks import check_choice, is_real, make_rng, warn

from .dates import check_calendar, find_holidays, split_seasons
from .description import describe
from .domain import (
    check_bounds,
    find_intermittent,
    find_launch,
    find_scales,
    find_support,
)
from .prior import DEFAULT

MAX_ORDER = 50
MAX_SEASONAL_ORDER = 4
# A shorter memory than ten rows cannot tell one order from another.
MIN_FORGETTING = 0.9
_SHOWN_EVENTS = 10


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


class BayesianARIMA(LinearForecaster):
    """Seasonal ARIMA with a posterior over its orders, differences, drift and scale.

    Reversible-jump chains sample whole models on the exact Gaussian likelihood.
    Forecasts and intervals average over all of them; the coefficients reported are
    those of the most probable one.

    The defaults allow for shocks, shifts, changing noise, old trends and zeros.
    ``events=None, forgetting=1.0, bounds=None, counts=False, calendar=None,
    box_cox=None`` is the textbook Gaussian model.

    Parameters
    ----------
    order : (p, d, q), optional
        Fixes that part of the model, as in statsmodels.
    seasonal_order : (P, D, Q, s), optional
        Fixes the seasonal part; ``(0, 0, 0, 0)`` is none. Other seasons then get
        Fourier terms only if ``period`` names them.
    max_p, max_q : int, default=5
        The largest AR and MA orders, at most 50.
    d : {"auto", 0, 1, 2}, default="auto"
        The number of differences.
    period : "auto", number or tuple of numbers, default="auto"
        The length of the season, in steps; 1 means none. ``"auto"`` reads it from the
        dates, and is 1 without them. The shortest period gets seasonal lags if it is
        a whole number of at most 12, or of at most 24 and the only one. Others get
        Fourier terms, and a shape that drifts.
    max_P, max_Q : int, default=2
        The largest seasonal AR and MA orders, at most 4.
    D : {"auto", 0, 1}, default="auto"
        The number of seasonal differences.
    trend : {"auto", "c", "n"}, default="auto"
        ``"c"`` is a mean, or a drift after one difference, and ``"n"`` is neither.
        ``"auto"`` has the mean, and weighs the drift against its absence.
    box_cox : "auto", None or float, default="auto"
        ``"auto"`` averages over a positive series, its square root and its log. None
        models the series as given, and a power from 0 to 2 fixes the scale.
    events : "auto" or None, default="auto"
        Whether to look for pulses, steps and a launch after leading zeros, and to
        expect more events in forecasts and in `update`.
    forgetting : "auto" or float, default="auto"
        How much a row counts beside the next, from 0.9 to 1. ``"auto"`` learns it.
        1 is one regime for all time: it turns the next two off, unless they are True.
    volatility : "auto" or bool, default="auto"
        Whether the level of the noise may move.
    local_trend : "auto" or bool, default="auto"
        Whether exponential smoothing models with a damped trend share in the
        forecast. ``"auto"`` leaves them out if an order is fixed, or ``max_p`` or
        ``max_q`` is below 2.
    bounds : "auto", None or (lower, upper), default="auto"
        The limits of ``y``, either of which may be None. ``"auto"`` is ``(0, None)``
        as long as no value is negative.
    counts : "auto" or bool, default="auto"
        Whether forecasts are laws on the whole numbers. ``"auto"`` says so of whole
        numbers with a median of at most 30 and a lower bound.
    calendar : "auto", None, str or list of dates, default="auto"
        ``"auto"`` keeps the effects of the date that the data pay for, such as a
        month's end or Christmas. A list of holidays, or a code such as ``"US"`` or
        ``"AU-VIC"`` (which needs the ``holidays`` extra), adds those days.
    point : {"mean", "median"}, default="mean"
        What `forecast`, and `predict` for future rows, return.
    n_chains : int, default=8
        The number of chains. They run in groups of four.
    max_iter : int, default=20000
        The most steps that a chain may take.
    target_ess : float, default=200
        The chains stop when the orders have this effective sample size, and an R-hat
        of at most 1.05.
    n_jobs : int, optional
        The number of threads, as in joblib. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed.
    verbose : bool, default=False
        Whether to show progress, which needs the ``progress`` extra.

    Attributes
    ----------
    order_ : tuple of int
        The most probable ``(p, d, q)``.
    seasonal_order_ : tuple of int
        The most probable ``(P, D, Q, s)`` that goes with it.
    order_probabilities_ : Series
        The probability of each ``(p, d, q)``, largest first.
    box_cox_ : float or None
        The power of the scale that the coefficients are on; None for ``y`` as given.
    box_cox_probabilities_ : Series
        The weight of each power in the forecast, 1 being ``y`` as given.
    params_ : Series
        The coefficients of the most probable model. ``const`` is the mean of the
        series after differencing.
    events_ : DataFrame
        The ``time``, ``kind`` (``"pulse"`` or ``"step"``), ``size`` in the units of
        ``y``, and ``probability`` of each event that ``fit`` gave 0.05 or more.
    calendar_ : Series
        The coefficient of each effect of the date, by its name.
    forgetting_ : float
        The discount that was given or learned.
    bounds_ : tuple or None
        The limits in force, each a number or None.
    counts_ : bool
        Whether forecasts are whole numbers.
    converged_ : bool
        Whether the chains met the stopping rule.

    See Also
    --------
    CriterionARIMA : One model, chosen by AIC or BIC.

    Examples
    --------
    >>> from sklarma import BayesianARIMA
    >>> from sklarma.datasets import make_arima
    >>> y = make_arima(500, ar=[1.2, -0.6], random_state=0)
    >>> model = BayesianARIMA(random_state=0).fit(y)
    >>> model.order_
    (2, 0, 0)
    >>> model.get_forecast(12).conf_int().shape
    (12, 2)
    """

    _prior: ClassVar[Prior] = DEFAULT

    def __init__(
        self,
        *,
        order: tuple[int, int, int] | None = None,
        seasonal_order: tuple[int, int, int, int] | None = None,
        max_p: int = 5,
        max_q: int = 5,
        d: int | str = "auto",
        period: Any = "auto",
        max_P: int = 2,
        max_Q: int = 2,
        D: int | str = "auto",
        trend: str = "auto",
        box_cox: float | str | None = "auto",
        events: str | None = "auto",
        forgetting: float | str = "auto",
        volatility: bool | str = "auto",
        local_trend: bool | str = "auto",
        bounds: Any = "auto",
        counts: bool | str = "auto",
        calendar: Any = "auto",
        point: str = "mean",
        n_chains: int = 8,
        max_iter: int = 20_000,
        target_ess: float = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.seasonal_order = seasonal_order
        self.max_p = max_p
        self.max_q = max_q
        self.d = d
        self.period = period
        self.max_P = max_P
        self.max_Q = max_Q
        self.D = D
        self.trend = trend
        self.box_cox = box_cox
        self.events = events
        self.forgetting = forgetting
        self.volatility = volatility
        self.local_trend = local_trend
        self.bounds = bounds
        self.counts = counts
        self.calendar = calendar
        self.point = point
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.target_ess = target_ess
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        orders = Orders.of(self, MAX_ORDER, MAX_SEASONAL_ORDER)
        check_choice("trend", self.trend, ("auto", "c", "n"))
        power: Any = self.box_cox
        if not (
            power is None or _is_auto(power) or (is_real(power) and 0 <= power <= 2)
        ):
            raise ValueError(
                f"box_cox must be 'auto', None or a power from 0 to 2, got {power!r}."
            )
        check_choice("events", self.events, ("auto", None))
        for name in ("volatility", "local_trend", "counts"):
            value = getattr(self, name)
            if not (_is_auto(value) or isinstance(value, bool | np.bool_)):
                raise ValueError(
                    f"{name} must be 'auto', True or False, got {value!r}."
                )
        rate: Any = self.forgetting
        if not (_is_auto(rate) or (is_real(rate) and MIN_FORGETTING <= rate <= 1)):
            raise ValueError(
                f"forgetting must be 'auto' or a number from {MIN_FORGETTING} to 1, "
                f"got {rate!r}."
            )
        check_bounds(self.bounds)
        check_calendar(self.calendar)
        if self.trend == "c" and (orders.d or 0) + (orders.seasonal_d or 0) > 1:
            raise ValueError(
                "trend='c' is a mean, or a drift after one difference, but d and D "
                "ask for more differences. Use trend='auto' or 'n'."
            )
        RunLength.of(self)

    def _fit(self, data: Data) -> Fit:
        support = find_support(data.y, self.bounds, self.counts)
        launch = find_launch(data.y) if self.events else 0
        data = replace(data, y=np.r_[np.full(launch, np.nan), data.y[launch:]])
        space = self._space(data, support)
        sparse = find_intermittent(data.y, support)
        if sparse:
            # Every sale would be an event, and the variance follows the rate anyway.
            space = replace(space, powers=(1.0,), events=False, moving=False)
        run, rng = RunLength.of(self), make_rng(self.random_state)
        fit = fit_posterior(data, space, self._prior, run, rng)
        assert isinstance(fit.predictor, LinearPredictor)
        fit = replace(
            fit,
            predictor=replace(fit.predictor, support=support, intermittent=sparse),
            fitted=support.clip(fit.fitted),
            extra=fit.extra | {"model": replace(fit.extra["model"], launch=launch)},
        )
        return replace(fit, notes=describe(fit, space) | fit.notes)

    def _space(self, data: Data, support: Support) -> Space:
        powers, ends = find_scales(data.y, support, self.box_cox, self.trend)
        changes = self.forgetting != 1
        orders = Orders.of(self, MAX_ORDER, MAX_SEASONAL_ORDER)
        lag, periods = split_seasons(self.period, data, orders, drifting=changes)
        if orders.seasonal_d and lag == 1:
            warn("D=1 is left out, since no season is modelled by seasonal lags.")
        limits, fixed = orders.most, (self.order is not None, orders.lag is not None)
        # A damped trend is ARIMA(1, 1, 2), which lower limits rule out.
        local = changes and min(limits[:2]) >= 2 and not any(fixed)
        return Space(
            limits,
            d=(0, 1, 2) if orders.d is None else (orders.d,),
            seasonal_d=(0, 1) if orders.seasonal_d is None else (orders.seasonal_d,),
            fixed=fixed,
            seasons=Seasons(lag),
            trend=self.trend,
            powers=powers,
            warn_short=any(limit > 5 for limit in limits),
            ends=ends,
            events=self.events is not None,
            forgetting=None if _is_auto(self.forgetting) else float(self.forgetting),
            moving=changes if _is_auto(self.volatility) else bool(self.volatility),
            local=local if _is_auto(self.local_trend) else bool(self.local_trend),
            periods=periods,
            holidays=find_holidays(self.calendar, data),
        )

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        fit = super()._amend_exact(fit, data)
        assert isinstance(fit.predictor, CompositePredictor)
        support = find_support(data.y, self.bounds, self.counts)
        return replace(fit, predictor=replace(fit.predictor, support=support))

    def _summary_tables(self) -> dict[str, pd.DataFrame]:
        shown = self.events_.nlargest(_SHOWN_EVENTS, "probability").sort_index()
        shown = shown.astype({"time": str}).round({"probability": 3})
        return {"Most probable events": shown} if len(shown) else {}

    @property
    def events_(self) -> pd.DataFrame:
        """The pulses and steps that ``fit`` found, in time order."""
        none = np.empty(0)
        found = self._result.extra.get("events", {})
        table = {
            "time": self._times_at(found.get("row", none)),
            "kind": np.where(found.get("step", none), "step", "pulse"),
            "size": found.get("size", none),
            "probability": found.get("probability", none),
        }
        return pd.DataFrame(table)

    @property
    def calendar_(self) -> pd.Series:
        """What each effect of the date adds, on the scale of the coefficients."""
        calendar, beta = self._model.seasons.calendar, self._model.beta
        names = [effect.name for effect in calendar.effects] if calendar else []
        return pd.Series(beta[len(beta) - len(names) :], names, name="coef", copy=True)

    @property
    def forgetting_(self) -> float:
        """How much a row counts beside the next."""
        return float(self._result.extra.get("forgetting", 1.0))

    @property
    def bounds_(self) -> tuple[float | None, float | None] | None:
        """The lower and the upper limit of forecasts; None if there is neither."""
        ends = self._support.low, self._support.high
        low, high = (float(end) if np.isfinite(end) else None for end in ends)
        return None if low is None and high is None else (low, high)

    @property
    def counts_(self) -> bool:
        """Whether forecasts are laws on the whole numbers."""
        return self._support.whole

    @property
    def box_cox_(self) -> float | None:
        """The Box-Cox power of the coefficients' scale; None for ``y`` as given."""
        return None if self._model.power == 1 else self._model.power

    @property
    def box_cox_probabilities_(self) -> pd.Series:
        """The weight of each Box-Cox power in the forecast; 1 is ``y`` as given."""
        weights = self._result.extra.get("powers", {1.0: 1.0})
        return pd.Series(weights, name="probability").rename_axis("power")
