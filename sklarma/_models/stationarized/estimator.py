"""The estimator that gives another one trend, seasons and a Box-Cox scale."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, Self

from sklearn.base import clone
from sklearn.utils.metaestimators import available_if

from sklarma._base.fit import Fit
from sklarma._base.forecaster import Forecaster
from sklarma._base.online import OnlineForecaster
from sklarma._data.grid import Data
from sklarma._forecast.link import Link
from sklarma._statespace.seasons import check_period
from sklarma._utils.checks import check_choice, is_real, warn
from sklarma._utils.types import Array

from .choice import MAX_D, Settings
from .differences import Differences
from .fitting import fit_all, learn
from .predictor import Filter, RestoringPredictor

# A stream that starts with fewer rows, or fewer than two seasons, hides its form.
_LEAST_ROWS = 50


class Stationarized(OnlineForecaster):
    """Trend, seasons and a Box-Cox scale for any estimator, multivariate ones too.

    The series is transformed, differenced and freed of its seasons, and ``estimator``
    is fitted to what is left. Regressors are differenced alike. Forecasts, paths,
    residuals and densities are in the units of ``y``; the order and the parameters
    are those of the estimator. Several series share the choices below.

    Parameters
    ----------
    estimator : sklarma estimator
        The model of the stationary series. A clone of it is fitted.
    d : {"auto", 0, 1, 2}, default="auto"
        The number of differences; ``"auto"`` takes it from unit root tests.
    D : {"auto", 0, 1}, default="auto"
        What is subtracted for a whole period of at most 24 steps. 0: the mean of the
        earlier seasons. 1: the last season, which is the seasonal difference.
        ``"auto"``: an exponentially weighted mean, at the rate that fits best. Unless
        it is 1, a season that does not help is left out.
    period : "auto", float or tuple of float, default="auto"
        The lengths of the seasons; ``"auto"`` takes them from the dates, and 1 means
        none. All but one short season get fixed Fourier terms.
    box_cox : None, "auto" or float, default=None
        The power, from 0 (the logarithm) to 1 (none). ``"auto"`` chooses among 1, 0.5
        and 0 if all values are positive.
    point : {"mean", "median"}, default="mean"
        What `forecast` and `predict` return for future rows.

    Attributes
    ----------
    estimator_ : sklarma estimator
        A copy of the clone, as it was after the latest `fit` or `partial_fit`.
    d_, D_, period_ : int
        The differences, whether the short season drifts, and its period or 1.
    seasonal_smoothing_ : float
        The least weight of the last season in the weighted mean.
    box_cox_ : float
        The power in use.

    See Also
    --------
    BayesianARIMA : Averages over differences, seasonal orders and scales.

    Examples
    --------
    >>> import numpy as np
    >>> from sklarma import BayesianMA, Stationarized
    >>> from sklarma.datasets import make_ma
    >>> y = (1 + make_ma(200, ma=[0.6], random_state=0)).cumsum()
    >>> y += np.resize([0, 9, 3, -5], 200)
    >>> model = Stationarized(BayesianMA(max_q=2, random_state=0), period=4).fit(y)
    >>> model.d_, model.period_, model.order_
    (1, 4, 1)
    """

    def __init__(
        self,
        estimator: Forecaster,
        *,
        d: int | str = "auto",
        D: int | str = "auto",
        period: Any = "auto",
        box_cox: float | str | None = None,
        point: str = "mean",
    ) -> None:
        self.estimator = estimator
        self.d = d
        self.D = D
        self.period = period
        self.box_cox = box_cox
        self.point = point

    @property
    def _multivariate(self) -> bool:  # type: ignore[override]
        return getattr(self.estimator, "_multivariate", False)

    @property
    def _online(self) -> bool:  # type: ignore[override]
        return getattr(self.estimator, "_online", False)

    @property
    def _order_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.estimator._order_names

    def _check_params(self) -> None:
        if not isinstance(self.estimator, Forecaster):
            raise ValueError(
                "estimator must be a sklarma estimator, such as ARMMAX(); got "
                f"{self.estimator!r}."
            )
        self.estimator._check_params()
        self.estimator._point()
        self._settings()

    def _settings(self) -> Settings:
        check_choice("d", self.d, ("auto", *range(MAX_D + 1)))
        check_choice("D", self.D, ("auto", 0, 1))
        check_period(self.period)
        power: Any = 1.0 if self.box_cox is None else self.box_cox
        auto = isinstance(power, str) and power == "auto"
        if not (auto or (is_real(power) and 0 <= power <= 1)):
            raise ValueError(
                f"box_cox must be None, 'auto' or a number from 0 to 1, got {power!r}."
            )
        d, seasonal_d = (None if v == "auto" else int(v) for v in (self.d, self.D))
        return Settings(d, seasonal_d, self.period, None if auto else float(power))

    def _fit(self, data: Data) -> Fit:
        return fit_all(self.estimator, self._settings(), data)

    def _learn(self, fit: Fit, data: Data) -> Fit:
        return learn(fit, data)

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        model = clone(self.estimator).fit(data.X, data.y)
        return replace(fit, order=model._result.order, extra={"estimator": model})

    def _warn_unless_converged(self, fit: Fit) -> None:
        """The estimator has done so, under its own name."""

    @available_if(lambda self: self._online)
    def partial_fit(self, X: Any = None, y: Any = None) -> Self:
        """Go on learning from new observations, if the estimator can.

        The first call is `fit`: it chooses the scale, the differences and the Fourier
        terms for good. After it, any chunking gives the same result.

        Parameters
        ----------
        X, y : array-like
            As for `fit`, continuing the data seen so far. Skipped dates are missing.

        Returns
        -------
        self
        """
        if self.__sklearn_is_fitted__():
            return super().partial_fit(X, y)
        state = copy.copy(self).fit(X, y)._state
        periods = state.times.periods[:1] if check_period(self.period) is None else ()
        tested = _LEAST_ROWS * (self._settings().d is None)
        if state.times.n < (needed := max([tested, *(2 * int(p) for p in periods)])):
            warn(
                "The first call chooses the differences and seasons for good, and has "
                f"only {state.times.n} rows. Give it {needed}, or set d and period."
            )
        self._state_ = state
        return self

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        raise NotImplementedError(
            "Stationarized is a filter around a model, and statsmodels has no "
            "counterpart of it. Call estimator_.to_statsmodels() for the model."
        )

    @property
    def _filter(self) -> Filter | None:
        """The filter; None if the series was an exact pattern."""
        predictor = self._result.predictor
        return predictor.chain if isinstance(predictor, RestoringPredictor) else None

    @property
    def _link(self) -> Link:
        return Link(self._filter.transform.scales if self._filter else ())

    @property
    def _differences(self) -> Differences:
        return self._filter.differences if self._filter else Differences.start(1, 0, 0)

    @property
    def estimator_(self) -> Forecaster:
        """A copy of the estimator, fitted to the stationary series."""
        return copy.copy(self._result.extra["estimator"])

    @property
    def d_(self) -> int:
        """The number of differences."""
        return len(self._differences.recent)

    @property
    def D_(self) -> int:
        """1 if the short season drifts, as under a seasonal difference; else 0."""
        return int(self._differences.smoothing > 0)

    @property
    def period_(self) -> int:
        """The period of the short season, or 1."""
        return len(self._differences.season) or 1

    @property
    def seasonal_smoothing_(self) -> float:
        """The least weight of the last season: 0 for ``D=0``, and 1 for ``D=1``."""
        return float(self._differences.smoothing)

    @property
    def box_cox_(self) -> float:
        """The Box-Cox power; 1 for none."""
        return self._filter.transform.power if self._filter else 1.0
