"""What the estimators of seasonal ARIMA models share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklarma._base.exact.composite import CompositePredictor
from sklarma._base.fit import Estimates, Fit
from sklarma._base.forecaster import Forecaster
from sklarma._data.grid import Data
from sklarma._forecast.boxcox import Scale
from sklarma._forecast.link import Link
from sklarma._forecast.support import Support
from sklarma._statespace.components import components
from sklarma._statespace.sarima import Sarima
from sklarma._statespace.seasons import Seasons
from sklarma._utils.types import Array


class LinearForecaster(Forecaster):
    """A forecaster whose fit has a `Sarima` under ``extra["model"]``."""

    _order_names = ("p", "d", "q")

    @property
    def _model(self) -> Sarima:
        return self._result.extra["model"]

    @property
    def _support(self) -> Support:
        return getattr(self._result.predictor, "support", Support())

    @property
    def _link(self) -> Link:
        model, y = self._model, self._state.history.spans[0].y[:, 0]
        if model.power == 1:
            return Link((), self._support)
        inside = y[(model.ends[0] < y) & (y < model.ends[1])]
        return Link((Scale.of(inside, model.power, *model.ends),), self._support)

    @property
    def seasonal_order_(self) -> tuple[int, int, int, int]:
        """``(P, D, Q, s)``; all zero if no season is modelled by lags."""
        return self._model.seasonal_order

    def components(self) -> Any:
        """Split the series into the parts of the model that ``params_`` describes.

        Returns
        -------
        DataFrame
            A row for each time seen. The columns are ``level``; ``season 12`` and so
            on, ``calendar``, ``regressors`` and ``events`` if the model has them; and
            ``remainder``, which is NaN where ``y`` is. They add up to ``y``, on the
            scale of ``box_cox_`` if there is one.
        """
        times = self._state.times
        parts = pd.DataFrame(self._components(), times.shown(0, times.n))
        return self._state.labels.native(parts)

    def _components(self) -> dict[str, Array]:
        rows = self._state.history.whole
        return components(self._model, rows.y[:, 0], rows.X)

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
    assert isinstance(fit.predictor, CompositePredictor)
    pattern = fit.predictor.patterns[0]
    assert pattern is not None
    period = len(pattern.cycle)
    constant = period == 1 and not pattern.drift
    beta, harmonics = pattern.beta, []
    if pattern.sinusoids:
        beta = np.r_[beta, pattern.sinusoids.weights]
        harmonics = [
            (float(2 * np.pi / rate), 1) for rate in pattern.sinusoids.frequencies
        ]
    return Sarima(
        pattern.sigma2,
        d=int(period == 1 and not constant),
        seasonal_d=int(period > 1),
        seasons=Seasons(period, tuple(harmonics)),
        const=float(pattern.cycle[0]) if constant else pattern.drift or None,
        beta=beta,
    )


def sarima_fit(model: Sarima, data: Data, std: Any = np.nan) -> Fit:
    """Describe ``model`` on ``data``; ``std`` has the standard error of each value."""
    plain, wide = model.spelled_out(data)
    fitted, fitted_std, density, predictor = plain.predictor(wide).filter(
        data.y, wide.X
    )
    scored = ~np.isnan(density)
    notes: dict[str, Any] = {}
    if model.seasons.period > 1:
        notes["Seasonal order (P, D, Q, s)"] = model.seasonal_order
    if model.seasons.harmonics:
        periods = sorted({period for period, _ in model.seasons.harmonics})
        notes["Fourier terms for periods"] = ", ".join(f"{p:g}" for p in periods)
    if model.seasons.drift:
        periods = sorted({period for period, _, _ in model.seasons.drift})
        notes["Shapes drift for periods"] = ", ".join(f"{p:g}" for p in periods)
    if model.seasons.clock:
        notes["Seasons follow"] = "local time"
    if model.seasons.calendar:
        notes["Effects of the date"] = len(model.seasons.calendar.effects)
    return Fit(
        predictor=predictor,
        order=model.order,
        ar=model.ar,
        ma=model.ma,
        sigma2=model.sigma2,
        params=Estimates.from_normal(model.names(data.x_names), model.values, std),
        fitted=fitted,
        fitted_std=fitted_std,
        llf=float(density[scored].sum()),
        n_params=len(plain.values),
        n_obs=int(np.count_nonzero(scored)),
        notes=notes,
        extra={"model": model},
    )
