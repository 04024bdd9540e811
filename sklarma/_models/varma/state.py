"""The state of a bank of filters, as plain arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

# The fields of a row of ``BankState.columns`` that are read outside the kernel.
ORIGIN, UNIT, SEEN, SCALED, WEIGHT, MEAN, SQUARES = 0, 1, 2, 3, 6, 7, 8
_COLUMN_FIELDS = 9

# Log prior odds against each lag but the first AR lag, for each series.
LAG_PENALTY = 1.0
# Prior precision of a lag's coefficient, for each series: the roots of a random
# matrix grow with the square root of its side.
LAG_PRECISION = 2.0
# Prior mean of the coefficient of each series' own last value.
PERSISTENCE = 0.8
# With fewer series, separate filters save too few coefficients to repay their cost.
MANY_SERIES = 3
# Until the prior can be scaled, the constant must be nearly free.
_FIRST_CONSTANT_PRECISION = 0.01


@stored_as("varma.State")
class BankState(NamedTuple):
    """Everything that the filters know, for ``m`` series and ``k`` regressors.

    Filter ``f`` has ``s = m (p + q)`` lags and ``d = centre + k + s`` regressors; it
    uses the leading part of arrays that are sized for the largest filter. Values
    are standardised by ``columns``. The joint filters come first. If there are
    separate ones, in which each series has only its own lags, they follow in the same
    sequence, without white noise.

    Attributes
    ----------
    orders, log_prior : ndarray
        Each filter's ``(p, q)``, the smallest first, and its log prior weight.
    least_rows : ndarray
        How many rows the bank must have learned from before a filter counts.
    lag_precision, persistence : ndarray of shape (filters, s), float
        The prior of the lags' coefficients, for series in units of their noise: its
        precisions, and its mean for a series' own last value. Other means are zero.
    centre, weighted : bool
        Whether there is a constant; whether predictions pool all the filters.
    forgetting : float
        What each row keeps of the regressions and of the orders' evidence.
    correlation : ndarray
        The noise's correlation matrix if its covariance is known, else empty.
    n_rows : ndarray
        The number of rows taken in, and of those learned from.
    columns : ndarray of shape (m + k, 9)
        Origin, unit and running moments of each series and regressor.
    x_variance : ndarray of shape (k,)
        The variance that each regressor's prior is measured in.
    counts, shock_squares : ndarray of shape (filters, m)
        Discounted counts of residuals, and sums of the squares of those used as lags.
    evidence : ndarray
        Discounted sums of log predictive densities, less the largest.
    factor : ndarray of shape (joint filters, groups, d, d + m)
        The factorised regressions. All series share one until a value is missing.
    ridge, max_ridge : ndarray of shape (joint filters, groups, d)
        The prior precision that is inside ``factor``, and its discounted maximum.
    scale : ndarray of shape (filters, m)
        The noise variance that the prior is measured in.
    cross, squares : ndarray of shape (filters, m, m)
        Residual sums of ``e[i] e[j]`` and of ``e[i] ** 2``, over rows with both.
    lags, lag_cov, uncertain : ndarray
        Past values and residuals, newest first; their covariance after a gap, and
        whether it is anything but zero.
    own_factor, own_ridge, own_max_ridge : ndarray
        The regressions of the separate filters, one for each series.
    x_steps : ndarray of shape (k,)
        Discounted sums of the regressors' squared changes; empty if not recorded.
    """

    orders: Array
    log_prior: Array
    least_rows: Array
    lag_precision: Array
    persistence: float
    centre: bool
    weighted: bool
    forgetting: float
    correlation: Array
    n_rows: Array
    columns: Array
    x_variance: Array
    counts: Array
    shock_squares: Array
    evidence: Array
    factor: Array
    ridge: Array
    max_ridge: Array
    scale: Array
    cross: Array
    squares: Array
    lags: Array
    lag_cov: Array
    uncertain: Array
    own_factor: Array = np.empty((0, 0, 0, 0))
    own_ridge: Array = np.empty((0, 0, 0))
    own_max_ridge: Array = np.empty((0, 0, 0))
    x_steps: Array = np.empty(0)

    @property
    def n_joint(self) -> int:
        """The number of joint filters, which is that of the orders."""
        return len(self.factor)

    def by_order(self, probabilities: Array) -> Array:
        """Add up the filters of each order, along the last axis."""
        if not len(self.own_factor):
            return probabilities
        total = probabilities[..., : self.n_joint].copy()
        total[..., 1:] += probabilities[..., self.n_joint :]
        return total

    @property
    def series(self) -> Array:
        """The rows of ``columns`` that describe the series."""
        return self.columns[: self.counts.shape[1]]

    def copy(self) -> BankState:
        """Return a state that the kernel may change."""
        settings = self._fields.index("n_rows")
        parts: list[Any] = list(self)
        parts[settings:] = [array.copy() for array in parts[settings:]]
        return BankState(*parts)

    def split(self) -> BankState:
        """Give each series its own factor, so that each can skip its own gaps."""
        repeats = self.counts.shape[1] // self.factor.shape[1]
        return self._replace(
            factor=np.repeat(self.factor, repeats, axis=1),
            ridge=np.repeat(self.ridge, repeats, axis=1),
            max_ridge=np.repeat(self.max_ridge, repeats, axis=1),
        )


def state_size(m: int, k: int, max_p: int, max_q: int) -> int:
    """Return how many numbers the factors hold once values have gone missing."""
    d = 1 + k + m * (max_p + max_q)
    return (max_p + 1) * (max_q + 1) * m * d * (d + m)


def initial_state(
    m: int,
    k: int,
    max_p: int,
    max_q: int,
    *,
    centre: bool = True,
    weighted: bool = True,
    forgetting: float = 1.0,
    noise_cov: Array | None = None,
    separate: bool = False,
) -> BankState:
    """Return the state of a bank that has seen nothing."""
    grid = [(p, q) for p in range(max_p + 1) for q in range(max_q + 1)]
    orders = np.array(grid, dtype=np.longlong)
    own = orders[1:] if separate else orders[:0]
    n, s = len(orders) + len(own), max(m * (max_p + max_q), 1)
    d = centre + k + s
    columns = np.zeros((m + k, _COLUMN_FIELDS))
    columns[:, UNIT] = 1.0
    correlation = np.empty((0, 0))
    if noise_cov is not None:
        unit = np.sqrt(np.diag(noise_cov))
        columns[:m, UNIT], columns[:m, SCALED] = unit, 1.0
        correlation = np.ascontiguousarray(noise_cov / unit / unit[:, None])
    factor, ridge = _prior_factor(orders, m, centre + k, d)
    own_factor, own_ridge = (
        np.repeat(part, m, axis=1)
        for part in _prior_factor(own, 1, centre + k, centre + k + s // m)
    )
    for sums, held in ((factor, ridge), (own_factor, own_ridge)):
        held[:, :, :centre] = _FIRST_CONSTANT_PRECISION
        sums[:, :, :centre, 0] = _FIRST_CONSTANT_PRECISION
    every = np.vstack([orders, own])
    # How many series each filter's regressions have the lags of.
    widths = np.repeat([m, 1], [len(orders), len(own)])
    log_prior = -LAG_PENALTY * m * (every.sum(axis=1) - (every[:, 0] > 0))
    # The two filters of an order share its prior.
    log_prior[1:] -= np.log(1 + separate)
    return BankState(
        orders=every,
        log_prior=log_prior,
        least_rows=_least_rows(every, widths, centre + k),
        lag_precision=np.outer(LAG_PRECISION * np.maximum(widths, 2), np.ones(s)),
        persistence=PERSISTENCE,
        centre=centre,
        weighted=weighted,
        forgetting=forgetting,
        correlation=correlation,
        n_rows=np.zeros(2, dtype=np.longlong),
        columns=columns,
        x_variance=np.ones(k),
        counts=np.zeros((n, m)),
        shock_squares=np.zeros((n, m)),
        evidence=np.zeros(n),
        factor=factor,
        ridge=ridge,
        max_ridge=ridge.copy(),
        scale=np.ones((n, m)),
        cross=np.zeros((n, m, m)),
        squares=np.zeros((n, m, m)),
        lags=np.zeros((n, s)),
        lag_cov=np.zeros((n, s, s)),
        uncertain=np.zeros(n, dtype=np.uint8),
        own_factor=own_factor,
        own_ridge=own_ridge,
        own_max_ridge=own_ridge.copy(),
        x_steps=np.zeros(k),
    )


def _prior_factor(orders: Array, m: int, n_fixed: int, d: int) -> tuple[Array, Array]:
    """Return regressions that hold the prior mean, and their precisions of 1.

    The kernel sets the prior's strength as soon as it has seen some noise.
    """
    factor = np.zeros((len(orders), 1, d, d + m))
    factor[:, :, np.arange(d), np.arange(d)] = 1.0
    with_ar = np.flatnonzero(orders[:, 0])[:, None]
    own = n_fixed + np.arange(m)
    factor[with_ar, 0, own, own + m * orders.sum(axis=1)[with_ar]] = PERSISTENCE
    return factor, np.ones((len(orders), 1, d))


def _least_rows(orders: Array, widths: Array, n_fixed: int) -> Array:
    """Return the rows that each order needs: its lags, and more than its terms."""
    rows = orders[:, 0] + n_fixed + widths * orders.sum(axis=1) + 1
    # The prior carries a first lag. Without one, a few rows of many wandering series
    # would pass for white noise, with intervals far too narrow.
    rows[(orders == (1, 0)).all(axis=1)] = n_fixed + 2
    rows[0] = 0
    return rows
