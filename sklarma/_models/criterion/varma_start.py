"""Conditional least squares for vector ARMA, the start for statsmodels' likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.types import Array

from .differencing import bridged
from .varma_model import Varma

_MAX_STEPS = 60
# The variance of rounding in standardised series.
ROUNDING = 1e-24


def covariance(errors: Array) -> Array:
    """Return the mean square of rows, positive definite even if they are not."""
    cov = errors.T @ errors / len(errors)
    return cov + np.diag(1e-11 * cov.diagonal() + ROUNDING)


def _lagged(values: Array, order: int) -> Array:
    n, m = values.shape
    past = np.zeros((n, order, m))
    for lag in range(1, min(order, n) + 1):
        past[lag:, lag - 1] = values[:-lag]
    return past.reshape(n, -1)


def _invert_ma(ma: Array, values: Array) -> Array:
    """Solve ``e[t] + ma[0] e[t-1] + ... = values[t]``, for ``(n, m, columns)``."""
    if not len(ma):
        return values
    n, m, _ = values.shape
    band = np.zeros((m * (len(ma) + 1), m))
    for j in range(m):
        band[m - j : len(band) - j, j] = ma[:, :, j].ravel()
    solved, _ = lapack.dtbtrs(
        np.tile(band, n), values.reshape(n * m, -1), "L", "N", "U"
    )
    return solved.reshape(values.shape)


@dataclass(frozen=True)
class LeastSquares:
    """Standardised series and regressors; the rows from ``burn`` are explained.

    Gaps are bridged by lines, and shocks before those rows are zero.
    """

    y: Array
    X: Array
    burn: int

    @cached_property
    def _filled(self) -> Array:
        return np.column_stack([bridged(column) for column in self.y.T])

    def design(self, p: int) -> Array:
        """Return the constant, the regressors and ``p`` lags of the explained rows."""
        columns = [np.ones(len(self.y)), self.X, _lagged(self._filled, p)]
        return np.column_stack(columns)[self.burn :]

    def _regress(self, design: Array) -> tuple[Array, Array]:
        target = self._filled[self.burn :]
        theta = np.linalg.lstsq(design, target, rcond=1e-12)[0]
        return theta.T, target - design @ theta

    @cached_property
    def _shocks(self) -> Array:
        """The errors of a long autoregression."""
        n, m = len(self.y) - self.burn, self.y.shape[1]
        order = min(int(1.5 * np.log(n)), (n - self.X.shape[1]) // (4 * m))
        return self._regress(self.design(max(order, 1)))[1]

    def regression(self, p: int, q: int) -> Varma:
        """Regress on lags and on estimated shocks, as Hannan and Rissanen do."""
        design = self.design(p)
        if q:
            design = np.hstack([design, _lagged(self._shocks, q)])
        theta, errors = self._regress(design)
        model, m = Varma(p, q, theta, covariance(errors)), len(theta)
        if (radius := spectral_radius(-model.ma)) > 0.95:
            theta = theta.copy()
            theta[:, -m * q :] *= np.repeat((0.95 / radius) ** np.arange(1, q + 1), m)
        return replace(model, theta=theta)

    def damped(self, model: Varma, radius: float) -> Varma:
        """Shrink the roots of an autoregression to ``radius``, and refit the rest."""
        shrink = (radius / spectral_radius(model.ar)) ** np.arange(1, model.p + 1)
        lags = np.hstack(list(model.ar * shrink[:, None, None]))
        fixed, past = np.split(self.design(model.p), [model.n_fixed], axis=1)
        rest = self._filled[self.burn :] - past @ lags.T
        beta = np.linalg.lstsq(fixed, rest)[0]
        cov = covariance(rest - fixed @ beta)
        return replace(model, theta=np.hstack([beta.T, lags]), cov=cov)

    def _errors(self, model: Varma, design: Array) -> Array:
        moving = self._filled[self.burn :] - design @ model.theta[:, : len(design.T)].T
        return _invert_ma(model.ma, moving[..., None])[..., 0]

    def _normal_equations(
        self, model: Varma, design: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Return the information about ``theta``, flattened, and the score."""
        n, m = errors.shape
        terms = np.hstack([design, _lagged(errors, model.q)])
        slopes = np.eye(m)[:, :, None] * terms[:, None, None, :]
        whiten = np.linalg.inv(np.linalg.cholesky(model.cov))
        slopes = whiten @ _invert_ma(model.ma, slopes.reshape(n, m, -1))
        slopes = slopes.reshape(n * m, -1)
        return slopes.T @ slopes, (errors @ whiten.T).ravel() @ slopes

    def information(self, model: Varma) -> Array:
        """Return the information about the flattened ``theta``."""
        design = self.design(model.p)
        return self._normal_equations(model, design, self._errors(model, design))[0]

    def descend(self, model: Varma) -> Varma:
        """Lower the determinant of the errors by Levenberg-Marquardt steps."""
        design, damping = self.design(model.p), 1e-3
        errors = self._errors(model, design)
        model, moved = replace(model, cov=covariance(errors)), True
        for _ in range(_MAX_STEPS):
            if moved:
                information, score = self._normal_equations(model, design, errors)
            ridge = damping * len(errors) + 1e-13 * information.diagonal()
            step = np.linalg.solve(information + np.diag(ridge), score)
            trial = replace(model, theta=model.theta + step.reshape(len(model.cov), -1))
            gain = -1.0
            if spectral_radius(-trial.ma) < 1:
                found = self._errors(trial, design)
                trial = replace(trial, cov=covariance(found))
                gain = len(errors) / 2 * (log_det(model) - log_det(trial))
            moved, damping = gain > 0, damping * (0.2 if gain > 0 else 5)
            if moved:
                model, errors = trial, found
            if step @ score < 1e-3:
                break
        return model


def log_det(model: Varma) -> float:
    """Return the log determinant of the noise covariance."""
    return float(np.linalg.slogdet(model.cov)[1])
