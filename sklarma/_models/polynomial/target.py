"""A series in the coordinates that fitting uses, with the prior in those coordinates.

The series is centred and divided by the noise level of a linear pilot fit, and its
lags and regressors are whitened. That changes no model, but makes one prior suit
any units and any persistence, and keeps the normal equations well conditioned.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from math import factorial, prod

import numpy as np

from sklarma._numerics.outliers import excess
from sklarma._numerics.polynomials import lagged
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .gaps import carried, gap_variances, shrink_roots
from .recursion import Recursion
from .terms import Order, monomials, substitution

# Noise below this share of the series' deviation is taken for rounding.
_RESOLUTION = 1e-7
# With fewer complete rows for each coefficient, the pilot fit takes rows after gaps.
_ROWS_PER_COEFFICIENT = 10
# The noise variance has a posterior mean from this many degrees of freedom on.
_MIN_DOF = 3
N_GROUPS = 5


@dataclass(frozen=True)
class Prior:
    """Normal coefficients with an inverse-gamma variance for each of five groups.

    The groups are the regression, then the linear and the higher terms of each side.
    A group is then multivariate t with ``dof`` and ``scale``. The scale of a linear
    AR term is multiplied by ``lag_scale``, which makes it that of a partial
    autocorrelation. The noise variance is inverse gamma.
    """

    dof: Array
    scale: Array
    lag_scale: Array
    noise_shape: float
    noise_rate: float

    def layout(self, order: Order, n_fixed: int) -> tuple[Array, Array]:
        """Return the group and the prior scale of each coefficient."""
        p, q, n_ar = order.p, order.q, order.n_ar
        counts = [n_fixed, p, n_ar - p, q, order.n_terms - n_ar - q]
        group = np.repeat(np.arange(N_GROUPS), counts)
        units = [_units(order.degree, p), _units(order.degree, q)]
        unit = np.concatenate([np.ones(n_fixed), *units])
        unit[n_fixed : n_fixed + p] = self.lag_scale[:p]
        return group, unit * self.scale[group]


@lru_cache(maxsize=256)
def _units(degree: int, n_vars: int) -> Array:
    """Scale each monomial so that, of normal inputs, it adds one unit of variance."""
    powers = ([t.count(v) for v in set(t)] for t in monomials(degree, n_vars))
    return np.array([prod(map(factorial, counts)) ** -0.5 for counts in powers])


@stored_as("polynomial.Coordinates")
@dataclass(frozen=True)
class Coordinates:
    """The maps from the user's series, regressors and lags to the model's inputs."""

    y: Scaling
    X: Scaling
    x_basis: Array
    basis: Array

    def regressors(self, X: Array) -> Array:
        """Return a column of ones and the whitened regressors."""
        return np.column_stack([np.ones(len(X)), self.X.apply(X) @ self.x_basis.T])

    def to_user(self, order: Order, coef: Array) -> Array:
        """Return rows of coefficients as those of the user's own values and shocks."""
        degree, p, q = order
        center, scale = self.y.center, self.y.scale
        k = 1 + len(self.x_basis)
        fixed, ar, ma = np.split(scale * coef, [k, k + order.n_ar], axis=1)
        lags = self.basis[:p, :p]
        ar = ar @ substitution(degree, lags, -lags.sum(axis=1) * center / scale)
        beta = fixed[:, 1:] @ self.x_basis / self.X.scale
        const = center + fixed[:, 0] + ar[:, 0] - beta @ self.X.center
        powers = [len(t) for n in (p, q) for t in monomials(degree, n)]
        terms = np.column_stack([ar[:, 1:], ma])
        # In extreme units a high power can pass the range of floats. Forecasts
        # do not use these numbers.
        with np.errstate(over="ignore", invalid="ignore"):
            return np.column_stack([const, beta, terms * scale ** -np.array(powers)])


@dataclass(frozen=True)
class Target:
    """What `Recursion` takes, the prior, and the pilot fit's residuals."""

    y: Array
    X: Array
    weight: Array
    gain: Array
    basis: Array
    box: Array
    prior: Prior
    pilot_shocks: Array

    def recursion(self) -> Recursion:
        """Return a kernel of the caller's own."""
        return Recursion(self.y, self.X, self.weight, self.gain, self.basis, *self.box)

    def robust(self) -> Target:
        """Weight down the rows that the pilot fit misses by far."""
        squares = self.gain * self.pilot_shocks**2
        return replace(self, weight=self.gain / excess(squares))

    @property
    def scored(self) -> Array:
        """The rows that every model explains."""
        lags = len(self.basis)
        return lags + np.flatnonzero(~np.isnan(self.y[lags:]))


def supported_lags(y: Array, n_regressors: int) -> int:
    """Return the most lags that a series which starts with a value can bear."""
    seen = np.flatnonzero(~np.isnan(y))
    # The rows left to explain must vary, or the noise would seem to be zero.
    varying = seen[y[seen] != y[seen[-1]]]
    limit = int(varying[-1]) if len(varying) else 0
    return max(0, min((len(seen) - n_regressors - 1) // 4, limit))


def standardise(y: Array, X: Array, n_lags: int) -> tuple[Target, Coordinates]:
    """Set up a series whose first value is not missing."""
    y_scaling, missing = Scaling.of(y), np.isnan(y)
    z = y_scaling.apply(y)
    filled = carried(z)
    z[:n_lags] = filled[:n_lags]
    scored = n_lags + np.flatnonzero(~missing[n_lags:])
    complete = scored[~lagged(missing, scored, n_lags).any(axis=1)]
    enough = len(complete) >= _ROWS_PER_COEFFICIENT * (n_lags + X.shape[1] + 1)
    rows = complete if enough else scored

    x_scaling = Scaling.of(X)
    x_basis = _whitening(x_scaling.apply(X)[~missing])
    fixed = Coordinates(y_scaling, x_scaling, x_basis, np.empty((0, 0))).regressors(X)
    lags = lagged(filled, rows, n_lags)
    # A value carried over a gap is off by about one step of the series. Without that
    # error, regular gaps would make the lags look collinear.
    share = lagged(missing, rows, n_lags).sum() / max(lags.size, 1)
    basis = _whitening(lags, np.sqrt(share * np.mean(np.diff(z[~missing]) ** 2) / 2))
    design = np.column_stack([lags @ basis.T, fixed[rows]])
    coef = np.linalg.lstsq(design, z[rows], rcond=1e-6)[0]
    shocks = np.zeros(len(y))
    shocks[rows] = z[rows] - design @ coef
    # Where regressors use up the data, pseudo-rows of the series' own variance
    # keep the noise from vanishing and its posterior variance finite.
    pseudo_rows = max(0, _MIN_DOF - (len(scored) - fixed.shape[1]))
    dof = max(len(rows) - design.shape[1], 0) + pseudo_rows
    noise = max(np.sqrt((shocks @ shocks + pseudo_rows) / max(dof, 1)), _RESOLUTION)

    pilot = shrink_roots((coef[:n_lags] @ basis)[None])[0]
    no_error = np.zeros((n_lags, n_lags))
    gain = 1 / gap_variances(missing, pilot, np.empty(0), no_error)[0]
    whitened = lagged(filled, np.union1d(rows, complete), n_lags) @ basis.T
    prior = Prior(
        dof=np.array([4.0, 4.0, 2.0, 4.0, 2.0]),
        scale=np.array([10 / noise, 0.6, 0.3, 0.6, 0.3]),
        lag_scale=1 / (noise * np.diag(basis)),
        noise_shape=pseudo_rows / 2,
        noise_rate=(pseudo_rows + len(scored) * _RESOLUTION**2) / (2 * noise**2),
    )
    box = np.array([whitened.min(axis=0), whitened.max(axis=0)])
    basis = basis * noise
    scaling = Scaling(y_scaling.center, y_scaling.scale * noise)
    return (
        Target(z / noise, fixed, gain, gain, basis, box, prior, shocks / noise),
        Coordinates(scaling, x_scaling, x_basis, basis),
    )


def _whitening(columns: Array, error: float = 0.0) -> Array:
    """Return the lower triangular map that gives unit second moments.

    The columns are taken to have an independent ``error`` on top.
    """
    rows, size = columns.shape
    floor = max(error, 10 * _RESOLUTION) * np.eye(size)
    root = np.linalg.qr(np.vstack([columns / np.sqrt(rows), floor]), mode="r")
    root *= np.sign(np.diag(root))[:, None]
    return np.ascontiguousarray(np.tril(np.linalg.inv(root).T))
