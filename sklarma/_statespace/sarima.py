"""One seasonal ARIMA model with regressors, as users see it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklarma._data.grid import Data
from sklarma._forecast.boxcox import Scale, box_cox
from sklarma._numerics.polynomials import lag_names
from sklarma._utils.checks import warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .bank import Bank
from .events import Events
from .predictor import LinearPredictor
from .seasons import Seasons


def _none() -> Array:
    return np.empty(0)


@stored_as("sarima.Model")
@dataclass(frozen=True)
class Sarima:
    """A regression with seasonal ARIMA errors, on ``box_cox(y, power, *ends)``.

    ``const`` is the mean of the series after differencing, or None. With two
    differences there is none. ``beta`` covers the regressors, then the Fourier terms.
    The sizes of ``events`` are on that scale, and ``const`` holds after the last step.
    Rows before ``launch`` are left out.
    """

    sigma2: float
    ar: Array = field(default_factory=_none)
    ma: Array = field(default_factory=_none)
    seasonal_ar: Array = field(default_factory=_none)
    seasonal_ma: Array = field(default_factory=_none)
    d: int = 0
    seasonal_d: int = 0
    seasons: Seasons = field(default_factory=Seasons)
    const: float | None = None
    beta: Array = field(default_factory=_none)
    power: float = 1.0
    ends: tuple[float, float] = (0.0, np.inf)
    events: Events | None = None
    launch: int = 0

    @property
    def order(self) -> tuple[int, int, int]:
        """``(p, d, q)``."""
        return len(self.ar), self.d, len(self.ma)

    @property
    def seasonal_order(self) -> tuple[int, int, int, int]:
        """``(P, D, Q, s)``, with ``s = 0`` if there are no seasonal lags to choose."""
        period = self.seasons.period if self.seasons.period > 1 else 0
        return len(self.seasonal_ar), self.seasonal_d, len(self.seasonal_ma), period

    @property
    def blocks(self) -> list[Array]:
        """AR, MA, seasonal AR and seasonal MA coefficients."""
        return [self.ar, self.ma, self.seasonal_ar, self.seasonal_ma]

    @property
    def values(self) -> Array:
        """All parameters, in statsmodels' sequence."""
        const = [] if self.const is None else [self.const]
        return np.concatenate([const, self.beta, *self.blocks, [self.sigma2]])

    def names(self, x_names: tuple[str, ...]) -> list[str]:
        """Return the label of each of `values`."""
        return [
            *["const"] * (self.const is not None),
            *x_names,
            *self.seasons.names,
            *coefficient_names([len(b) for b in self.blocks], self.seasons.period),
            "sigma2",
        ]

    def spelled_out(self, data: Data) -> tuple[Sarima, Data]:
        """Return the same model with its events as regressors, and the data for it."""
        if self.events is None:
            return self, data
        X = np.hstack([self.events.design(len(data.y)), data.X])
        beta = np.r_[self.events.sizes, self.beta]
        return replace(self, beta=beta, events=None), replace(data, X=X)

    def predictor(self, data: Data) -> LinearPredictor:
        """Return the predictor of this one model, before the first row of ``data``."""
        scale = Scale.of(data.y, self.power, *self.ends)
        units, x_center = scale.reported(), data.X.mean(axis=0)
        differences = np.array([[self.d, self.seasonal_d]])
        period = self.seasons.period
        line = trend_line(np.array([self.const or 0.0]), differences, period)[0]
        if not differences.any():  # otherwise the level is diffuse
            line[0] += self.beta[: len(x_center)] @ x_center - units.center
        beta = np.r_[line, self.beta][None] / units.scale
        sigma = np.array([np.sqrt(self.sigma2) / units.scale])
        blocks = [np.asarray(block, dtype=float)[None] for block in self.blocks]
        bank = Bank.of(scale, blocks, differences, period, beta, sigma)
        return LinearPredictor((bank,), self.seasons, x_center)

    def to_statsmodels(
        self, y: Any, X: Array, x_names: tuple[str, ...]
    ) -> tuple[Any, Array]:
        """Return an ``ARIMA`` of ``y``, transformed, without events; and `values`."""
        from .exported import ARIMA

        exog: Any = np.hstack([X, self.seasons.terms(0, len(X))])
        if isinstance(y, pd.Series):
            exog = pd.DataFrame(exog, y.index, [*x_names, *self.seasons.names])
        trend = "n"
        if self.const is not None:
            trend = "t" if self.d + self.seasonal_d else "c"
        rows = slice(self.launch, None)
        y = box_cox(getattr(y, "iloc", y)[rows], self.power, *self.ends)
        exog = getattr(exog, "iloc", exog)[rows]
        if self.events is not None:
            y = y - self.events.design(len(X))[rows] @ self.events.sizes
        if drift := self.seasons.drift_along(self.launch, len(y)):
            u = np.asarray(y) - np.asarray(exog) @ self.beta
            y = y - (u - drift.removed(u[None])[0])
            warn(
                "statsmodels has no seasons that drift, so their drift is taken out of "
                "y and left out of its forecasts. With forgetting=1.0 they are fixed."
            )
        model = ARIMA(
            y,
            exog if exog.shape[1] else None,
            self.order,
            self.seasonal_order,
            trend,
        )
        # Its default start is a fixed large variance, which is small in large units.
        model.use_exact_diffuse = True
        model.initialize_default()
        model.seasons, model.first = self.seasons, self.launch
        return model, self.values


def coefficient_names(orders: list[int], period: int) -> list[str]:
    """Return statsmodels' labels for blocks of ``(p, q, P, Q)`` coefficients."""
    blocks = (("ar", 1), ("ma", 1), ("ar.S", period), ("ma.S", period))
    return [
        name
        for (prefix, step), order in zip(blocks, orders, strict=True)
        for name in lag_names(prefix, order, step)
    ]


def trend_line(const: Array, differences: Array, period: int) -> Array:
    """Turn means of differenced series into rows of ``(level, slope)``."""
    total = differences.sum(axis=1)
    slope = const / np.where(differences[:, 1], period, 1)
    return np.column_stack([const * (total == 0), slope * (total == 1)])
