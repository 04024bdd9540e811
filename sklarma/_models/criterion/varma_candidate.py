"""Fit one vector ARMA candidate with statsmodels' ``VAR`` or ``VARMAX``."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.types import Array

from .selection import NEAR_UNIT, RejectedError
from .varma_least_squares import RIDGE, ROUNDING, LeastSquares, covariance, log_det
from .varma_model import Varma, make_varmax

# VARMAX is differentiated numerically: one pass of its filter for each parameter.
MAX_PARAMS = 300
MAX_JACOBIAN = 5 * 10**7
# Faster growth than this, each step, is more often an outlier than a trend.
MAX_GROWTH = 1.05

_MAX_ITER = 100
# In standard errors: a gradient that leaves about 0.005 of log-likelihood for each
# parameter, and the step of its finite differences.
_GRADIENT_TOL, _STEP = 0.1, 1e-4
# The optimiser needs a finite loss where the filter fails.
_FAILED = 1e12
# Roots that were damped to `MAX_GROWTH` are found again only this closely.
_ROOT_ERROR = 1e-6
# A design whose singular values differ more than this is rank-deficient for VAR.
_COLLINEAR = 1e-10
# Not far above what `covariance` adds: to an eigenvalue of the correlations, and to
# a variance.
_SINGULAR, _NO_NOISE = 1e-9, 1e8 * ROUNDING


class VarmaEstimate(NamedTuple):
    """A model, its log-likelihood, and whether that is known to be a maximum."""

    model: Varma
    llf: float
    converged: bool


@dataclass(frozen=True)
class Likelihood:
    """That of standardised rows from ``burn`` on, given the rows before them."""

    y: Array
    X: Array
    burn: int

    @cached_property
    def squares(self) -> LeastSquares:
        """The least squares problem of the same rows."""
        return LeastSquares(self.y, self.X, self.burn)

    @cached_property
    def n_missing(self) -> int:
        """The number of gaps in the rows that a vector autoregression reads."""
        first = np.argmin(np.isnan(self.y).all(axis=1))
        return int(np.isnan(self.y[first:]).sum())

    def count(self, p: int, q: int) -> int:
        """Return the number of parameters of an order."""
        m = self.y.shape[1]
        return m * (1 + self.X.shape[1] + m * (p + q)) + m * (m + 1) // 2

    def affordable(self, p: int, q: int) -> bool:
        """Tell whether the likelihood of an order can be maximised numerically."""
        count = self.count(p, q)
        return count <= MAX_PARAMS and count * self.y.size <= MAX_JACOBIAN

    def rough(self, p: int, q: int, nested: Iterable[VarmaEstimate]) -> VarmaEstimate:
        """Fit by least squares, which is the maximum for a VAR without gaps."""
        if not q and not self.n_missing:
            return self._autoregression(p)
        if q and not self.affordable(p, q):
            raise RejectedError("too large for VARMAX")
        starts = [self.squares.regression(p, q)]
        if q:
            if smaller := max(nested, key=lambda peak: peak.llf, default=None):
                starts.append(smaller.model.padded(p, q))
            if any(map(_is_singular, starts)):
                raise RejectedError("the noise covariance is singular")
            starts = [self.squares.descend(start) for start in starts]
        elif is_explosive(starts[0]):
            starts = [self.squares.damped(starts[0], MAX_GROWTH)]
        model = min(starts, key=lambda start: (bool(_flaw(start)), log_det(start)))
        return _checked(VarmaEstimate(model, self._function(p, q)(model), False))

    def _autoregression(self, p: int) -> VarmaEstimate:
        from statsmodels.tsa.vector_ar.var_model import VAR

        m, model = self.y.shape[1], self.squares.regression(p, 0)
        # VAR takes neither one series, nor lags that are collinear or constant.
        design = self.squares.design(p)
        if (
            p
            and m > 1
            and np.linalg.matrix_rank(design, rtol=_COLLINEAR) == len(design.T)
        ):
            y, X = self.y[self.burn - p :], self.X[self.burn - p :]
            found = VAR(y, X if X.size else None).fit(p)
            model = Varma(p, 0, found.params.T, covariance(found.resid))
        if explosive := is_explosive(model):
            model = self.squares.damped(model, MAX_GROWTH)
        llf = -0.5 * len(design) * (m * (LOG_2PI + 1) + log_det(model))
        return VarmaEstimate(model, llf, not explosive)

    def _function(self, p: int, q: int) -> Callable[[Varma], float]:
        """Return the log-likelihood of ``VARMAX`` as a function of the model."""
        p = p or int(not q)  # it has no white noise model
        varmax = make_varmax(self.y, self.X, p, q, self.burn)
        center, variance = np.zeros(self.y.shape[1]), np.nanvar(self.y, axis=0)

        def llf(model: Varma) -> float:
            model.start(varmax, center, variance)
            return float(varmax.loglike(model.padded(p, q).params))

        return llf

    def maximize(self, start: VarmaEstimate) -> VarmaEstimate:
        """Climb the likelihood of ``VARMAX`` from a least squares fit."""
        model = start.model
        stuck = _is_singular(model) or is_explosive(model)
        if stuck or not self.affordable(model.p, model.q):
            return start
        llf, move = self._function(model.p, model.q), self._coordinates(model)

        def loss(free: Array) -> float:
            try:
                value = start.llf - llf(move(free))
            except np.linalg.LinAlgError:
                value = np.nan
            return value if np.isfinite(value) else _FAILED

        def stop_if_flawed(free: Array) -> None:
            _checked(start._replace(model=move(free)))

        found = optimize.minimize(
            loss,
            np.zeros(self.count(model.p, model.q)),
            method="BFGS",
            callback=stop_if_flawed,
            options={"gtol": _GRADIENT_TOL, "eps": _STEP, "maxiter": _MAX_ITER},
        )
        if is_explosive(move(found.x)):
            return start
        converged = bool(np.abs(found.jac).max() < 2 * _GRADIENT_TOL)
        return _checked(VarmaEstimate(move(found.x), start.llf - found.fun, converged))

    def _coordinates(self, model: Varma) -> Callable[[Array], Varma]:
        """Measure moves from ``model`` in standard errors, so that few are needed."""
        information = self.squares.information(model)
        # AR and MA parts that nearly cancel leave directions without information.
        factor = linalg.cholesky(
            information + np.diag(1 + RIDGE * information.diagonal())
        )
        root, k = np.linalg.cholesky(model.cov), len(factor)
        lower, unit = np.tril_indices(len(root)), (len(self.y) - self.burn) ** -0.5

        def move(free: Array) -> Varma:
            step = linalg.solve_triangular(factor, free[:k]).reshape(len(root), -1)
            change = np.zeros_like(root)
            change[lower] = unit * free[k:]
            np.fill_diagonal(change, np.exp(change.diagonal() / np.sqrt(2)))
            moved = root @ change
            return replace(model, theta=model.theta + step, cov=moved @ moved.T)

        return move


def is_explosive(model: Varma) -> bool:
    """Tell whether the AR part grows by `MAX_GROWTH` or more."""
    return spectral_radius(model.ar) > MAX_GROWTH - _ROOT_ERROR


def _is_singular(model: Varma) -> bool:
    unit = np.sqrt(model.cov.diagonal())
    smallest = np.linalg.eigvalsh(model.cov / np.outer(unit, unit))[0]
    return bool(smallest < _SINGULAR or unit.min() ** 2 < _NO_NOISE)


def _flaw(model: Varma) -> str:
    if spectral_radius(-model.ma) > NEAR_UNIT:
        return "a root of the MA part is on the unit circle"
    return "the AR part is explosive" if model.q and is_explosive(model) else ""


def _checked(peak: VarmaEstimate) -> VarmaEstimate:
    if flaw := _flaw(peak.model):
        raise RejectedError(flaw)
    return peak
