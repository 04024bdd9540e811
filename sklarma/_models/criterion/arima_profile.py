"""The exact ARIMA likelihood as a sum of squares, with the regression solved for.

It brings statsmodels' optimiser close to the maximum, and spares it the regression
coefficients, of which a long season has dozens. ``orders`` is ``(p, q, P, Q)``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.hannan_rissanen import hannan_rissanen, least_squares
from sklarma._numerics.polynomials import ar_to_pacf, pacf_to_ar, reflect_roots
from sklarma._statespace import kalman
from sklarma._statespace.bank import expand
from sklarma._utils.types import Array

Orders = tuple[int, ...]

_SIGNS = (1, -1, 1, -1)
# Partial autocorrelations stay within _EDGE, where the stationary variance is finite.
# They start within _START_EDGE, and roots within _START_RADIUS, where tanh has a slope.
_EDGE, _START_EDGE, _START_RADIUS = 1 - 1e-6, 0.999, 0.98
# Of finite differences: far above the filter's rounding, far below a standard error.
STEP = 1e-6
# The optimiser needs finite errors: these dwarf those of a standardised series.
_FAILED = 1e6
# A descent ends once a step gains this little in log-likelihood, or after so many.
_LEAST_GAIN, _MAX_STEPS = 1e-5, 100
# Rounding in a standardised series.
MIN_VARIANCE = 1e-28


class ArimaEstimate(NamedTuple):
    """ARMA coefficients, side by side, with the regression that is best for them."""

    coefficients: Array
    beta: Array
    sigma2: float
    llf: float


def split(values: Array, orders: Orders) -> list[Array]:
    """Return the AR, MA, seasonal AR and seasonal MA parts of the last axis."""
    p, q, P, _ = orders
    edges = (0, p, p + q, p + q + P, None)
    return [values[..., edges[i] : edges[i + 1]] for i in range(4)]


def _constrain(free: Array, orders: Orders) -> Array:
    blocks = zip(_SIGNS, split(_EDGE * np.tanh(free), orders), strict=True)
    return np.concatenate([sign * pacf_to_ar(b) for sign, b in blocks], axis=-1)


def _unconstrain(coefficients: Array, orders: Orders) -> Array:
    blocks = zip(_SIGNS, split(coefficients, orders), strict=True)
    pacf = np.nan_to_num(np.concatenate([ar_to_pacf(sign * b) for sign, b in blocks]))
    return np.arctanh(np.clip(pacf, -_START_EDGE, _START_EDGE))


@dataclass(frozen=True)
class Profile:
    """A standardised series ``y``, with gaps, and its regressors as rows of ``X``."""

    y: Array
    X: Array
    d: int
    seasonal_d: int
    period: int

    def _filter(
        self, coefficients: Array, orders: Orders, values: Array
    ) -> tuple[Array, Array]:
        """Return one-step errors and variances, a model and a series in each row."""
        ar, ma, seasonal_ar, seasonal_ma = split(coefficients, orders)
        ar = expand(ar, seasonal_ar, self.period, -1)
        ma = expand(ma, seasonal_ma, self.period, 1)
        count, lost = len(values), self.d + self.seasonal_d * self.period
        state = np.zeros((count, max(ar.shape[1] + lost, ma.shape[1] + 1) + 1))
        differences = np.full((count, 2), (self.d, self.seasonal_d), dtype=np.intc)
        sizes = np.zeros(count, dtype=np.intc)
        means, variances, _, _ = kalman.run(
            ar, ma, differences, self.period, state, None, sizes, values
        )
        return values - means, variances

    @cached_property
    def _columns(self) -> Array:
        gaps = np.where(np.isnan(self.y), np.nan, 0.0)
        return np.ascontiguousarray(np.vstack([self.y, self.X + gaps]))

    @cached_property
    def scored(self) -> Array:
        """The observed rows that differencing does not use up."""
        variances = self._filter(np.empty((1, 0)), (0,) * 4, self._columns[:1])[1][0]
        return np.flatnonzero(np.isfinite(variances + self.y))

    def _whiten(
        self, coefficients: Array, orders: Orders, values: Array
    ) -> tuple[Array, Array]:
        """Return standardised errors, and the geometric mean of their deviations."""
        errors, variances = self._filter(coefficients, orders, values)
        std = np.sqrt(variances[:, self.scored])
        return errors[:, self.scored] / std, np.exp(np.log(std).mean(axis=1))

    def white(self, coefficients: Array, orders: Orders) -> tuple[Array, Array, float]:
        """Return ``y`` and ``X`` whitened by one model, and the mean deviation."""
        models = np.repeat(coefficients[None], len(self._columns), axis=0)
        white, size = self._whiten(models, orders, self._columns)
        return white[0], white[1:], float(size[0])

    def _solve(
        self, coefficients: Array, orders: Orders
    ) -> tuple[ArimaEstimate, Array, Array]:
        y, X, size = self.white(coefficients, orders)
        if not np.isfinite(size + y.sum() + X.sum()):
            return ArimaEstimate(coefficients, np.zeros(len(X)), np.nan, -np.inf), y, X
        beta = least_squares(X.T, y)
        errors = y - beta @ X
        sigma2 = max(float(errors @ errors) / len(y), MIN_VARIANCE)
        llf = -0.5 * len(y) * (LOG_2PI + 1 + np.log(sigma2 * size**2))
        return ArimaEstimate(coefficients, beta, sigma2, float(llf)), errors * size, X

    def at(self, coefficients: Array, orders: Orders) -> ArimaEstimate:
        """Solve for the regression and the variance."""
        return self._solve(coefficients, orders)[0]

    def _slopes(self, models: Array, orders: Orders, beta: Array) -> Array:
        """Differentiate the errors, from a first model to each of the others."""
        values = np.repeat((self.y - beta @ self.X)[None], len(models), axis=0)
        white, size = self._whiten(models, orders, values)
        errors = white * size[:, None]
        return np.nan_to_num((errors[1:] - errors[0]) / STEP, posinf=0, neginf=0)

    def descend(self, start: Array, orders: Orders) -> ArimaEstimate:
        """Take Levenberg-Marquardt steps, within stationary, invertible models."""
        steps = STEP * np.eye(len(start) + 1, len(start), -1)
        latest: dict[bytes, tuple[ArimaEstimate, Array, Array]] = {}

        def solve(free: Array) -> tuple[ArimaEstimate, Array, Array]:
            if (key := free.tobytes()) not in latest:
                latest.clear()
                latest[key] = self._solve(_constrain(free, orders), orders)
            return latest[key]

        def errors(free: Array) -> Array:
            point, found, _ = solve(free)
            return found if np.isfinite(point.llf) else np.full(len(found), _FAILED)

        def jacobian(free: Array) -> Array:
            point, _, X = solve(free)
            slopes = self._slopes(_constrain(free + steps, orders), orders, point.beta)
            if np.isfinite(point.llf):
                slopes -= least_squares(X.T, slopes.T).T @ X
            return slopes.T

        found = optimize.least_squares(
            errors,
            _unconstrain(start, orders),
            jacobian,
            method="lm",
            x_scale=1.0,
            ftol=_LEAST_GAIN / len(self.scored),
            max_nfev=_MAX_STEPS,
        )
        return solve(found.x)[0]

    def covariance(self, point: ArimaEstimate, orders: Orders) -> Array:
        """Return the covariance of ``beta`` and the coefficients, NaN if singular."""
        k = len(point.coefficients)
        models = point.coefficients + STEP * np.eye(k + 1, k, -1)
        _, X, size = self.white(point.coefficients, orders)
        slopes = np.vstack([-X, self._slopes(models, orders, point.beta) / size])
        try:
            return point.sigma2 * np.linalg.inv(slopes @ slopes.T)
        except np.linalg.LinAlgError:
            return np.full((len(slopes), len(slopes)), np.nan)

    @cached_property
    def _pilot(self) -> tuple[Array, Array]:
        """The differenced regression errors, and those of a long autoregression."""
        errors = self._solve(np.empty(0), (0,) * 4)[1]
        n = len(errors)
        order = min(max(int(2 * np.log(n)), 2 * self.period + 1), n // 4)
        long_lags = range(1, order + 1)
        return errors, hannan_rissanen(errors, np.empty((n, 0)), long_lags)[1]

    def hannan_rissanen(self, orders: Orders) -> Array:
        """Return a start, from a regression on past values and estimated shocks."""
        (p, q, P, Q), (y, shocks), s = orders, self._pilot, self.period
        ar_lags = [*range(1, p + 1), *range(s, s * P + 1, s)]
        ma_lags = [*range(1, q + 1), *range(s, s * Q + 1, s)]
        coef = hannan_rissanen(y, np.empty((len(y), 0)), ar_lags, ma_lags, shocks)[0]
        ar, seasonal_ar, ma, seasonal_ma = split(coef, (p, P, q, Q))
        blocks = zip(_SIGNS, (ar, ma, seasonal_ar, seasonal_ma), strict=True)
        return np.concatenate(
            [s * reflect_roots(s * b, _START_RADIUS) for s, b in blocks]
        )
