"""Describe the most probable filter in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from sklarma._base.fit import Estimates, Fit, OrderTable
from sklarma._data.grid import Data
from sklarma._numerics.polynomials import varma_names
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .errors import coefficient_errors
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
    probabilities, n_coefficients = rows.bank.probabilities, theta.size
    notes = {"Forgetting": state.forgetting}
    if len(state.own_factor):
        notes["Probability of cross effects"] = coupling(probabilities, state)
    if best >= state.n_joint:
        n_coefficients -= m * (m - 1) * (p + q)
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
        n_params=n_coefficients + (0 if state.correlation.size else m * (m + 1) // 2),
        n_obs=round(max(state.series[:, WEIGHT].tolist())),
        orders=OrderTable(state.orders[: state.n_joint], state.by_order(probabilities)),
        notes=notes,
        extra={"path": state.by_order(rows.path), "end": int(state.n_rows[0])},
    )


def coupling(probabilities: Array, state: BankState) -> float:
    """Return the probability of the filters that have cross effects."""
    several = len(state.series) > 1
    return float(probabilities[1 : state.n_joint].sum()) if several else 0.0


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

    @cached_property
    def names(self) -> tuple[str, ...]:
        p, q = self.state.orders[self.f].tolist()
        return tuple(varma_names(self.state.centre, p, q, self.x_names, self.y_names))

    @cached_property
    def values(self) -> Array:
        series = self.state.series
        table = series[:, UNIT, None] * (self.theta @ self._change.T)
        table[:, : int(self.state.centre)] += series[:, ORIGIN, None]
        return np.r_[self._listed(table), _noise(self.state, self.f, self.sigma)[0]]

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
        state, f = self.state, self.f
        bias, std = (
            self._listed(state.series[:, UNIT, None] * table)
            for table in coefficient_errors(
                state, f, self.theta, self.sigma, self._change
            )
        )
        noise_std = _noise(state, f, self.sigma)[1]
        # The bias is known only to about its own size, so it stays in the width too.
        centre = self.values - np.r_[bias, 0 * noise_std]
        found = Estimates.from_normal(self.names, centre, np.r_[std, noise_std])
        return replace(found, values=self.values)

    @property
    def _change(self) -> Array:
        """What takes an equation's coefficients to those of the user's regressors."""
        state, m = self.state, len(self.y_names)
        (p, q), centre = state.orders[self.f], state.centre
        origin, unit = state.columns[:, ORIGIN], state.columns[:, UNIT]
        # A regressor of the filter is (the user's - shift) / scale.
        scale = np.r_[[1.0] * centre, unit[m:], np.tile(unit[:m], p + q)]
        shift = np.r_[[0.0] * centre, origin[m:], np.tile(origin[:m], p), [0] * m * q]
        change = np.diag(1 / scale)
        change[: int(centre)] -= shift / scale
        return change

    def _listed(self, table: Array) -> Array:
        """Put a table with a row for each equation in statsmodels' sequence."""
        n_ar = len(table) * self.state.orders[self.f, 0]
        edges = np.cumsum([self.state.centre, len(self.x_names), n_ar])
        return np.concatenate([np.split(table, edges, 1)[i].ravel() for i in _BLOCKS])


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
