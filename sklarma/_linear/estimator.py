"""What the estimators of seasonal ARIMA models share."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.base import Forecaster
from .._core.overlay import Overlay
from .._core.records import Array, Data, Estimates, Fit
from .model import Sarima
from .seasons import Seasons


class LinearForecaster(Forecaster):
    """A forecaster whose fit has a `Sarima` under ``extra["model"]``."""

    _order_names = ("p", "d", "q")

    @property
    def _model(self) -> Sarima:
        return self._result.extra["model"]

    @property
    def seasonal_order_(self) -> tuple[int, int, int, int]:
        """``(P, D, Q, s)``; all zero if no season is modelled by lags."""
        return self._model.seasonal_order

    def _amend_exact(self, fit: Fit, data: Data) -> Fit:
        model = exact_sarima(fit)
        params = Estimates.from_normal(model.names(data.x_names), model.values, 0.0)
        return replace(
            fit,
            order=model.order,
            params=params,
            n_params=len(params.names),
            extra={"model": model},
        )

    def _to_statsmodels(self, y: Any, X: Array) -> Any:
        return self._model.to_statsmodels(y, X, self._state.layout.x_names)


def exact_sarima(fit: Fit) -> Sarima:
    """Write the exact pattern of one series as a mean or a (seasonal) random walk."""
    assert isinstance(fit.predictor, Overlay)
    pattern = fit.predictor.patterns[0]
    assert pattern is not None
    period = len(pattern.ahead)
    constant = period == 1 and not pattern.rise
    beta, harmonics = pattern.beta, []
    if pattern.waves:
        beta = np.r_[beta, pattern.waves.weights]
        harmonics = [(float(2 * np.pi / rate), 1) for rate in pattern.waves.rates]
    return Sarima(
        pattern.sigma2,
        d=int(period == 1 and not constant),
        seasonal_d=int(period > 1),
        seasons=Seasons(period, tuple(harmonics)),
        const=float(pattern.ahead[0]) if constant else pattern.rise or None,
        beta=beta,
    )
