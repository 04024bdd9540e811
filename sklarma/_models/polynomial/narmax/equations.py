"""Draws of a NARMAX model in the form that cannot explode; see `paths`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from ..gaps import shrink_roots
from ..predictor import MEMORY, representative
from .regression import Draws, Regression
from .variables import Variables, evaluate

# Keeps the slopes on lags that nearly coincide from being large and opposite.
_RIDGE = 1e-3
# A new record goes a little beyond the last: by this share of a range on either side.
_MARGIN = 0.05


def feeds_back(factors: Array, p: int) -> Array:
    """Tell which of ``(draws, terms, degree)`` have a past value in a product."""
    # Past values are numbered first, so a term that has one starts with it.
    higher = (factors >= 0).sum(axis=2) > 1
    return (higher & (factors[..., 0] < p)).any(axis=1)


@stored_as("polynomial.Equations")
class Equations(NamedTuple):
    """A row for each draw, and the ``box`` of the variables, of which ``p`` are values.

    ``linear`` is a draw's stable linear approximation, and ``limits`` the range of
    what that leaves of its polynomial.
    """

    factors: Array
    coef: Array
    linear: Array
    limits: Array
    box: Array
    p: int

    def take(self, draws: Array) -> Equations:
        """Return some of the draws."""
        return Equations._make([*(rows[draws] for rows in self[:-2]), self.box, self.p])

    def sides(self, q: int) -> tuple[Array, Array]:
        """Return the AR and the MA coefficients of the first draw's linear part."""
        linear = self.linear[0]
        return linear[: self.p].copy(), linear[len(linear) - q :].copy()

    @classmethod
    def of(
        cls, draws: Draws, regression: Regression, variables: Variables, values: Array
    ) -> Equations:
        """Split the polynomials over the ``values`` that they were fitted on."""
        p, q, size = variables.p, variables.q, variables.size
        centre = values.mean(axis=0)
        scale = np.maximum(values.std(axis=0), np.finfo(float).eps)
        even, sample = representative(values, (((values - centre) / scale) ** 2).sum(1))
        terms = np.unique(draws.terms[draws.terms >= 0])
        factors, coef = regression.factors[terms], draws.spread(terms)
        higher = (factors >= 0).sum(axis=1) > 1
        columns = evaluate(sample, factors)

        unit = (even - even.mean(axis=0)) / scale
        moments = unit.T @ unit + _RIDGE * len(even) * np.eye(size)
        slopes = np.linalg.solve(moments, (columns[:, : len(even)] @ unit).T).T / scale
        slopes[~higher] = np.eye(size)[factors[~higher, 0]]
        linear = coef @ slopes
        monomials = regression.monomials(draws)
        limit = np.where(feeds_back(monomials, p), MEMORY, 1)[:, None]
        linear[:, :p] = shrink_roots(linear[:, :p], limit)
        linear[:, size - q :] = -shrink_roots(-linear[:, size - q :], MEMORY)
        rest = coef @ columns - linear @ sample.T
        limits = np.column_stack([rest.min(axis=1), rest.max(axis=1)])
        box = np.array([values.min(axis=0), values.max(axis=0)])
        box += _MARGIN * np.ptp(box, axis=0) * [[-1], [1]]
        limits += _MARGIN * np.ptp(limits, axis=1)[:, None] * [-1, 1]
        return cls(
            monomials,
            np.ascontiguousarray(draws.coef),
            linear,
            limits,
            box,
            p,
        )
