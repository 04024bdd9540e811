"""Describe the most probable filter in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import solve_triangular

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._numerics.polynomials import varma_names
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .predictor import BankPredictor, run_bank
from .state import ORIGIN, SEEN, UNIT, WEIGHT, BankState

# statsmodels lists the constants, then the AR, MA and regressors' coefficients.
_BLOCKS = (0, 2, 3, 1)


def learn(state: BankState, data: Data, verbose: bool = False) -> Fit:
    """Let a copy of the bank learn from some rows, and describe the outcome."""
    m = data.y.shape[1]
    rows = run_bank(state, data.y, data.X, learn=True, verbose=verbose)
    if not all(state.series[:, SEEN].tolist()):
        # A series has no prediction until its first value has given it a level.
        present = ~np.isnan(data.y)
        early = (present.cumsum(axis=0) == present) & (state.columns[:m, SEEN] == 0)
        rows.mean[early] = rows.std[early] = np.nan

    state, best = rows.state, rows.bank.best
    theta, sigma, llf = rows.bank.describe(best)
    p, q = state.orders[best].tolist()
    unit = state.columns[:m, UNIT]
    lags = theta[:, theta.shape[1] - m * (p + q) :].reshape(m, p + q, m)
    lags = lags.transpose(1, 0, 2) * (unit[:, None] / unit)
    params = _Parameters(state, best, theta, sigma, data.x_names, data.y_names)
    return Fit(
        predictor=BankPredictor.after(rows),
        order=(p, q),
        ar=lags[:p],
        ma=lags[p:],
        sigma2=sigma * (unit[:, None] * unit),
        params=cast(Estimates, params),
        fitted=rows.mean,
        fitted_std=rows.std,
        llf=llf,
        n_params=theta.size + (0 if state.correlation.size else m * (m + 1) // 2),
        n_obs=round(max(state.series[:, WEIGHT].tolist())),
        orders=OrderTable(state.orders, rows.bank.probabilities),
        notes={"Forgetting": state.forgetting},
        extra={"path": rows.path, "end": int(state.n_rows[0])},
    )


@stored_as("varma.Parameters")
@dataclass(frozen=True)
class _Parameters:
    """Stands for `Estimates`, worked out on first use so that a row stays cheap."""

    state: BankState
    f: int
    theta: Array
    sigma: Array
    x_names: tuple[str, ...]
    y_names: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self._estimates.names

    @property
    def values(self) -> Array:
        return self._estimates.values

    @property
    def std(self) -> Array:
        return self._estimates.std

    @property
    def lower(self) -> Array:
        return self._estimates.lower

    @property
    def upper(self) -> Array:
        return self._estimates.upper

    @cached_property
    def _estimates(self) -> Estimates:
        state, m = self.state, len(self.y_names)
        p, q = state.orders[self.f].tolist()
        edges = np.cumsum([state.centre, len(self.x_names), m * p])
        values, std = (
            np.concatenate([np.split(table, edges, axis=1)[i].ravel() for i in _BLOCKS])
            for table in _coefficients(state, self.f, self.theta, self.sigma)
        )
        noise, noise_std = _noise(state, self.f, self.sigma)
        names = varma_names(state.centre, p, q, self.x_names, self.y_names)
        return Estimates.from_normal(names, np.r_[values, noise], np.r_[std, noise_std])


def _coefficients(
    state: BankState, f: int, theta: Array, sigma: Array
) -> tuple[Array, Array]:
    """Return each equation's coefficients and their standard deviations."""
    (m, d), (p, q) = theta.shape, state.orders[f]
    origin, unit = state.columns[:, ORIGIN], state.columns[:, UNIT]
    # A regressor of the filter is (the user's - shift) / scale.
    scale = np.r_[[1.0] * state.centre, unit[m:], np.tile(unit[:m], p + q)]
    shift = np.r_[[0.0] * state.centre, origin[m:], np.tile(origin[:m], p), [0] * m * q]
    change = np.diag(1 / scale)
    change[: int(state.centre)] -= shift / scale
    values = unit[:m, None] * (theta @ change.T)
    values[:, : int(state.centre)] += origin[:m, None]
    std = np.zeros((state.factor.shape[1], d))
    for g, factor in enumerate(state.factor[f, :, :d, :d] if d else ()):
        rotated = solve_triangular(factor, change.T, "T", unit_diagonal=True)
        std[g] = np.hypot.reduce(rotated / np.sqrt(factor.diagonal())[:, None])
    return values, (unit[:m] * np.sqrt(sigma.diagonal()))[:, None] * np.abs(std)


def _noise(state: BankState, f: int, sigma: Array) -> tuple[Array, Array]:
    """Return the variance, or the Cholesky factor of several, with their errors."""
    m = len(sigma)
    unit = state.columns[:m, UNIT]
    precision = 0.0 if state.correlation.size else 1 / (state.counts[f, :, None] + 1)
    if m == 1:
        variance = sigma[0] * unit**2
        return variance, variance * np.sqrt(2 * np.ravel(precision))
    root = np.linalg.cholesky(sigma)
    # Bartlett's decomposition gives the variance of each entry.
    later = np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1]
    std = np.sqrt((later - root**2 / 2) * precision)
    lower = np.tril_indices(m)
    return (unit[:, None] * root)[lower], (unit[:, None] * std)[lower]
