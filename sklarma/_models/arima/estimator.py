"""The BayesianARIMA estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._sarima.fitting import fit_posterior
from sklarma._sarima.forecaster import LinearForecaster
from sklarma._sarima.target import POWERS, Space
from sklarma._statespace.seasons import check_period, find_seasons
from sklarma._utils.checks import check_choice, check_int, is_real, make_rng, warn
from sklarma._utils.types import Array

from .prior import DEFAULT

MAX_ORDER = 50
MAX_SEASONAL_ORDER = 4
# Over a narrower range than this, every power is nearly the same straight line.
_MIN_RANGE = 1.1
# With fewer points, the tails of the forecast are too heavy to exponentiate.
_MIN_CURVED = 12
# About five seconds of seasonal lags across gaps; see `find_seasons`.
_GAP_BUDGET = 5e5


class BayesianARIMA(LinearForecaster):
    """Seasonal ARIMA with a posterior over its orders, differences, drift and scale.

    Reversible-jump chains sample whole models on the exact Gaussian likelihood.
    Forecasts and intervals average over all of them; the coefficients reported are
    those of the most probable one.

    Parameters
    ----------
    max_p, max_q : int, default=5
        The largest AR and MA orders, at most 50.
    d : {"auto", 0, 1, 2}, default="auto"
        The number of differences.
    period : "auto", number or tuple of numbers, default="auto"
        The length of the season, in steps; 1 means none. ``"auto"`` reads it from the
        dates, and is 1 without them. The shortest period gets seasonal lags if it is
        a whole number of at most 24; all others get Fourier terms. So does a period
        above 7 on a long series with many gaps, unless ``D=1``.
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

    def __init__(
        self,
        *,
        max_p: int = 5,
        max_q: int = 5,
        d: int | str = "auto",
        period: Any = "auto",
        max_P: int = 2,
        max_Q: int = 2,
        D: int | str = "auto",
        trend: str = "auto",
        box_cox: float | str | None = "auto",
        n_chains: int = 8,
        max_iter: int = 20_000,
        target_ess: float = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.max_p = max_p
        self.max_q = max_q
        self.d = d
        self.period = period
        self.max_P = max_P
        self.max_Q = max_Q
        self.D = D
        self.trend = trend
        self.box_cox = box_cox
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.target_ess = target_ess
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        self._limits()
        check_choice("d", self.d, ("auto", 0, 1, 2))
        check_choice("D", self.D, ("auto", 0, 1))
        check_choice("trend", self.trend, ("auto", "c", "n"))
        check_period(self.period)
        power: Any = self.box_cox
        named = power is None or (isinstance(power, str) and power == "auto")
        if not (named or (is_real(power) and 0 <= power <= 2)):
            raise ValueError(
                f"box_cox must be 'auto', None or a power from 0 to 2, got {power!r}."
            )
        fixed = sum(int(k) for k in (self.d, self.D) if k != "auto")
        if self.trend == "c" and fixed > 1:
            raise ValueError(
                "trend='c' is a mean, or a drift after one difference, but d and D "
                "ask for more differences. Use trend='auto' or 'n'."
            )
        RunLength.of(self)

    def _limits(self) -> tuple[int, int, int, int]:
        return (
            check_int("max_p", self.max_p, 0, MAX_ORDER),
            check_int("max_q", self.max_q, 0, MAX_ORDER),
            check_int("max_P", self.max_P, 0, MAX_SEASONAL_ORDER),
            check_int("max_Q", self.max_Q, 0, MAX_SEASONAL_ORDER),
        )

    def _powers(self, y: Array) -> tuple[float, ...]:
        low, high = np.nanmin(y), np.nanmax(y)
        if self.box_cox == "auto":
            # Without a mean, a log would make the model depend on the units.
            free = low > 0 and high > _MIN_RANGE * low and self.trend != "n"
            enough = np.count_nonzero(~np.isnan(y)) >= _MIN_CURVED
            return POWERS if free and enough else (1.0,)
        power = 1.0 if self.box_cox is None else float(self.box_cox)
        if power != 1 and low <= 0:
            row = np.argmax(y <= 0)
            raise ValueError(
                f"box_cox={self.box_cox} needs a positive y, but row {row} is "
                f"{y[row]:g}. Use box_cox='auto' or None."
            )
        return (power,)

    def _fit(self, data: Data) -> Fit:
        budget = np.inf if self.D == 1 else _GAP_BUDGET
        seasons, limits = find_seasons(self.period, data, budget), self._limits()
        if self.D == 1 and seasons.period == 1:
            warn("D=1 is left out, since no season is modelled by seasonal lags.")
        space = Space(
            limits,
            d=(0, 1, 2) if self.d == "auto" else (int(self.d),),
            seasonal_d=(0, 1) if self.D == "auto" else (int(self.D),),
            seasons=seasons,
            trend=self.trend,
            powers=self._powers(data.y),
            warn_short=any(limit > 5 for limit in limits),
        )
        run, rng = RunLength.of(self), make_rng(self.random_state)
        fit = fit_posterior(data, space, DEFAULT, run, rng)
        power = fit.extra["model"].power
        scale = {1: "y as given", 0: "log y"}.get(power, f"Box-Cox, power {power:g}")
        return replace(fit, notes={"Scale of the coefficients": scale} | fit.notes)

    @property
    def box_cox_(self) -> float | None:
        """The Box-Cox power of the coefficients' scale; None for ``y`` as given."""
        return None if self._model.power == 1 else self._model.power

    @property
    def box_cox_probabilities_(self) -> pd.Series:
        """The weight of each Box-Cox power in the forecast; 1 is ``y`` as given."""
        weights = self._result.extra.get("powers", {1.0: 1.0})
        return pd.Series(weights, name="probability").rename_axis("power")
