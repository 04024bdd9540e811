"""Conditional least squares for vector ARMA, the start for statsmodels' likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sklarma._numerics.hannan_rissanen import hannan_rissanen, lag_matrix
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.types import Array

from .varma_model import Varma

_MAX_STEPS = 60
# The variance of rounding in standardised series.
ROUNDING = 1e-24
# Shares of a diagonal that outweigh its rounding: of an information matrix, and of a
# covariance. Singular values below the share _RANK_TOL are rounding too.
RIDGE, _JITTER, _RANK_TOL = 1e-13, 1e-11, 1e-12
# The MA roots of a start lie within this, so that its errors forget their first values.
_START_RADIUS = 0.95
# Marquardt's first damping, and a gain in log-likelihood too small to change a rank.
_FIRST_DAMPING, _LEAST_GAIN = 1e-3, 1e-3


def covariance(errors: Array) -> Array:
    """Return the mean square of rows, positive definite even if they are not."""
    cov = errors.T @ errors / len(errors)
    return cov + np.diag(_JITTER * cov.diagonal() + ROUNDING)


def _minimum_norm(design: Array, target: Array) -> Array:
    return np.linalg.lstsq(design, target, rcond=_RANK_TOL)[0]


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

    Gaps are interpolated, and shocks before those rows are zero.
    """

    y: Array
    X: Array
    burn: int

    @cached_property
    def _filled(self) -> Array:
        return interpolate_gaps(self.y)

    def design(self, p: int) -> Array:
        """Return the constant, the regressors and ``p`` lags of the explained rows."""
        columns = [
            np.ones(len(self.y)),
            self.X,
            lag_matrix(self._filled, range(1, p + 1)),
        ]
        return np.column_stack(columns)[self.burn :]

    def _regress(self, p: int, q: int) -> tuple[Array, Array]:
        return hannan_rissanen(
            self._filled,
            np.column_stack([np.ones(len(self.y)), self.X]),
            range(1, p + 1),
            range(1, q + 1),
            self._shocks if q else None,
            rows=slice(self.burn, None),
            solve=_minimum_norm,
        )

    @cached_property
    def _shocks(self) -> Array:
        """The errors of a long autoregression."""
        n, m = len(self.y) - self.burn, self.y.shape[1]
        order = min(int(1.5 * np.log(n)), (n - self.X.shape[1]) // (4 * m))
        return self._regress(max(order, 1), 0)[1]

    def regression(self, p: int, q: int) -> Varma:
        """Regress on lags and on estimated shocks, as Hannan and Rissanen do."""
        coef, errors = self._regress(p, q)
        theta = coef.T
        model, m = Varma(p, q, theta, covariance(errors[self.burn :])), len(theta)
        if (radius := spectral_radius(-model.ma)) > _START_RADIUS:
            shrink = (_START_RADIUS / radius) ** np.arange(1, q + 1)
            theta = theta.copy()
            theta[:, -m * q :] *= np.repeat(shrink, m)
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
        terms = np.hstack([design, lag_matrix(errors, range(1, model.q + 1))])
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
        design, damping = self.design(model.p), _FIRST_DAMPING
        errors = self._errors(model, design)
        model, moved = replace(model, cov=covariance(errors)), True
        for _ in range(_MAX_STEPS):
            if moved:
                information, score = self._normal_equations(model, design, errors)
            ridge = damping * len(errors) + RIDGE * information.diagonal()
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
            if step @ score < _LEAST_GAIN:
                break
        return model


def log_det(model: Varma) -> float:
    """Return the log determinant of the noise covariance."""
    return float(np.linalg.slogdet(model.cov)[1])
