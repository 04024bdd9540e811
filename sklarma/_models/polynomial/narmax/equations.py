"""Draws of a NARMAX model in the form that cannot explode; see `paths`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from ..gaps import shrink_roots
from ..predictor import MA_MEMORY, representative
from .regression import Draws, Regression
from .variables import Variables, evaluate

# Keeps the slopes on lags that nearly coincide from being large and opposite.
_RIDGE = 1e-3
MARGIN = 0.0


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
        linear[:, :p] = shrink_roots(linear[:, :p])
        linear[:, size - q :] = -shrink_roots(-linear[:, size - q :], MA_MEMORY)
        rest = coef @ columns - linear @ sample.T
        limits = np.column_stack([rest.min(axis=1), rest.max(axis=1)])
        box = np.array([values.min(axis=0), values.max(axis=0)])
        box += MARGIN * np.ptp(box, axis=0) * [[-1], [1]]
        limits += MARGIN * np.ptp(limits, axis=1)[:, None] * [-1, 1]
        return cls(
            regression.monomials(draws),
            np.ascontiguousarray(draws.coef),
            linear,
            limits,
            box,
            p,
        )
