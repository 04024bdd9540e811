"""Empirical Bayes: learn each coefficient's prior from those of its neighbours.

The variance of a prior, over that of the coefficient's estimate, has an inverse gamma
law, which makes the prior Student's. Its scale is shared with the neighbours. So many
idle regressors are shrunk, and a few strong ones among them are not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sklarma._utils.types import Array

# Ratios of variances, and the law of one given each scale, with two degrees of freedom.
_RATIOS = np.logspace(-3, 12, 46)
_LAWS = special.softmax(
    np.log(_RATIOS[:, None] / _RATIOS) - _RATIOS[:, None] / _RATIOS, axis=1
)
#: Up to this many regressors are not shrunk, and more are by degrees, as in James and
#: Stein's estimator.
FEW = 5
#: A prior precision that only keeps collinear columns apart.
FLAT = 1e-8
# This share of a column's squares keeps rounding from making a pivot negative.
_COLLINEAR = 1e-11


class Group(NamedTuple):
    """Columns that learn together, in ``units`` that share one prior.

    ``near`` says how much each unit counts for each other. No scale is below ``least``,
    and only the share ``strength`` of the shrinkage is applied.
    """

    columns: Array
    units: Array
    near: Array
    least: float = 0.0
    strength: float = 1.0


def of_regressors(columns: Array) -> Group:
    """Return a group whose estimates are at most halved, so that intervals cover."""
    k = len(columns)
    return Group(columns, np.arange(k), np.ones((k, k)), 1.0, 1 - FEW / k)


def of_harmonics(columns: Array, harmonics: Array) -> Group:
    """Return the group of one season, given the harmonic that each column is of."""
    numbers, units = np.unique(harmonics, return_inverse=True)
    reach = 1 + 0.25 * numbers[:, None]
    return Group(
        columns, units, np.exp(-0.5 * ((numbers - numbers[:, None]) / reach) ** 2)
    )


def learn_precisions(
    groups: list[Group], beta: Array, variances: Array, precisions: Array
) -> Array:
    """Return new prior precisions, from the posterior under the old; for unit noise."""
    # What the data alone say of each coefficient, with the priors of the others.
    information = np.maximum(1 / variances - precisions, 1e-9 / variances)
    squares, found = (beta / variances) ** 2 / information, precisions.copy()
    for columns, units, near, least, strength in groups:
        sums = np.bincount(units, squares[columns])[:, None]
        logs = sums / (1 + _RATIOS) + np.bincount(units)[:, None] * np.log1p(_RATIOS)
        fits = special.softmax(-logs / 2, axis=1)
        evidence = fits @ _LAWS.T + 1e-300
        scales = near @ np.log(evidence) - np.where(least > _RATIOS, np.inf, 0)
        ratios = fits * ((special.softmax(scales, axis=1) / evidence) @ _LAWS)
        lost = strength * (ratios @ (1 / (1 + _RATIOS)))[units]
        found[columns] = information[columns] * lost / (1 - lost)
    return np.maximum(found, FLAT * 1e-6)


class Ridge(NamedTuple):
    """Posterior means, a row for each series, with their prior precisions.

    ``factor`` is an upper triangular root of their covariance for unit noise.
    """

    beta: Array
    precisions: Array
    factor: Array

    @classmethod
    def of(cls, gram: Array, products: Array, precisions: Array) -> Ridge:
        """Solve the normal equations."""
        floor = _COLLINEAR * gram.diagonal()
        lower = np.linalg.cholesky(gram + np.diag(precisions + floor))
        factor = linalg.solve_triangular(lower, np.eye(len(gram)), lower=True).T
        return cls(products @ factor @ factor.T, precisions, factor)

    @property
    def variances(self) -> Array:
        """The diagonal of the covariance."""
        return (self.factor**2).sum(axis=1)

    @property
    def kept(self) -> Array:
        """The share of each estimate that is not shrunk away."""
        return 1 - self.precisions * self.variances

    def only(self, stay: Array) -> Ridge:
        """Return the posterior given that all but some coefficients are zero."""
        lower = linalg.solve_triangular(self.factor, np.eye(len(stay))).T
        precision, own = lower[stay] @ lower.T, self.precisions[stay]
        return Ridge.of(precision[:, stay] - np.diag(own), self.beta @ precision.T, own)
