"""Fit one model: by conditional least squares, or by Laplace's approximation."""

from __future__ import annotations

from dataclasses import dataclass
from math import lgamma, log, pi

import numpy as np
from scipy.linalg import lapack

from sklarma._utils.types import Array

from .target import N_GROUPS, Target
from .terms import Order

# Damping starts where it barely bends a step, and ends where no step is left.
_MIN_DAMPING, _MAX_DAMPING = 1e-3, 1e6
# The share of the prior that settles, for least squares, terms that the data do not.
_RIDGE = 1e-9
# Prior variances have settled once their logs change by less than this.
_SETTLED_DRIFT = 0.1
# Gains fall off geometrically, so all later ones add up to a few times the last.
_LATER_GAINS = 3


@dataclass(frozen=True)
class ModelFit:
    """Coefficients with the upper triangular ``root`` of their precision.

    ``score`` is on the scale of a log probability: the model's approximate posterior,
    or minus half an information criterion, up to a constant that all models share.
    """

    order: Order
    coef: Array
    root: Array
    squares: float
    score: float
    n_iter: int
    settled: bool


class Fitter:
    """Levenberg-Marquardt steps on the residual recursion.

    With a ``penalty`` for each coefficient, they minimise the sum of squares. With
    None they find the posterior mode, while each group's prior variance follows its
    variational estimate. The joint mode would not do: it sends the variance of
    many weak terms to zero.
    """

    def __init__(self, target: Target, penalty: float | None) -> None:
        self.target, self.penalty = target, penalty
        self.recursion = target.recursion()
        self.shape = target.prior.noise_shape + self.recursion.n_scored / 2

    def misfit(self, squares: float) -> float:
        """Return minus the log-likelihood without the noise variance."""
        return self.shape * log(self.target.prior.noise_rate + squares / 2)

    def fit(
        self,
        order: Order,
        start: Array,
        log_prior: float = 0.0,
        *,
        needed: float = -np.inf,
        tolerance: float = 5e-3,
        max_iter: int = 50,
    ) -> ModelFit | None:
        """Step until the objective gains less than ``tolerance``.

        It stops sooner if the score cannot be expected to reach ``needed``, and
        returns None if the recursion or its derivatives diverge at ``start``. A
        criterion takes no notice of the model's ``log_prior``.
        """
        prior, recursion = self.target.prior, self.recursion
        group, scale = prior.layout(order, recursion.n_fixed)
        counts = np.bincount(group, minlength=N_GROUPS)
        sizes, bayesian = counts.tolist(), self.penalty is None
        precision = scale**-2 * (1 if bayesian else _RIDGE)
        coef, squares = start, recursion.sum_squares(order, start)
        gain, damping, found = np.inf, 0.0, None
        for n_iter in range(1, max_iter + 1 if squares < np.inf else 0):
            moments, slope = recursion.normal_equations(order, coef)
            weight = self.shape / (prior.noise_rate + squares / 2)
            curvature = weight * moments
            root = _cholesky(curvature, precision)
            if root is None:
                break
            if self.penalty is None:
                variance = (lapack.dtrtri(root)[0] ** 2).sum(axis=1)
                norms = np.bincount(group, (coef**2 + variance) / scale**2, N_GROUPS)
                score = (
                    log_prior
                    + sum(map(_log_student, prior.dof.tolist(), sizes, norms.tolist()))
                    + (precision @ variance + len(coef) * log(2 * pi)) / 2
                    - np.log(scale * root.diagonal()).sum()
                )
                by_group = (prior.dof + counts) / (prior.dof + norms)
                learnt = by_group[group] / scale**2
                drift = float(np.abs(np.log(learnt / precision)).max())
                precision = learnt
            else:
                score, drift = -self.penalty * len(coef), 0.0
            score -= self.misfit(squares)
            settled = gain < tolerance and drift < _SETTLED_DRIFT
            found = ModelFit(order, coef, root, squares, score, n_iter, settled)
            hope = _LATER_GAINS * gain + len(coef) * drift
            if settled or score + hope < needed:
                break

            objective = self.misfit(squares) + precision @ coef**2 / 2
            slope, gain = weight * slope - precision * coef, 0.0
            while damping < _MAX_DAMPING:
                root = _cholesky(curvature, precision + damping * curvature.diagonal())
                if root is not None:
                    trial = coef + lapack.dpotrs(root, slope)[0]
                    after = recursion.sum_squares(order, trial)
                    change = objective - self.misfit(after) - precision @ trial**2 / 2
                    expected = slope @ (trial - coef) / 2
                    if change > 0:
                        coef, squares, gain = trial, after, change
                        damping *= 0.1 if change > expected / 4 else 3
                        break
                    if expected < tolerance / 10:
                        break
                damping = max(10 * damping, _MIN_DAMPING)
        return found


def _cholesky(curvature: Array, diagonal: Array) -> Array | None:
    """Return the upper root of ``curvature + diag(diagonal)``, if there is one."""
    matrix = curvature.copy()
    matrix.flat[:: len(matrix) + 1] = curvature.diagonal() * (1 + 1e-13) + diagonal
    root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    return None if failed or not np.isfinite(root.diagonal()).all() else root


def _log_student(dof: float, size: int, squares: float) -> float:
    """Return the log density of a standard multivariate t."""
    half = (dof + size) / 2
    norm = lgamma(half) - lgamma(dof / 2) - size / 2 * log(dof * pi)
    return norm - half * log(1 + squares / dof)
