"""Bayesian structure estimation: the orders, and the input terms that matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sklarma._base.fit import OrderTable
from sklarma._numerics.densities import LOG_2PI
from sklarma._utils.types import Array

from .evidence import Evidence, Sample
from .search import from_data

MAX_P, MAX_Q = 5, 3
# The log volume of the invertible region, on which the MA part is uniform.
_LOG_VOLUME = np.log([1, 2, 4, 16 / 3])
# Prior log odds against each further AR or MA coefficient.
_PENALTY = 1.0
# Evidence to a few hundredths is enough to compare orders.
_TOL, _MAX_ITER = 3e-3, 150
# A smaller gain in log evidence may be rounding, and could make a search circle.
_LEAST_GAIN = 1e-6
# The lags may use up at most one row in this many.
_ROWS_PER_LAG = 6


class Structure(NamedTuple):
    """The orders' probabilities, the best one's MA part and a mask of its inputs."""

    orders: OrderTable
    ma: Array
    kept: Array


def supports(sample: Sample, p: int, q: int) -> bool:
    """Tell whether each AR and MA coefficient would have two rows to itself."""
    return p + q == 0 or 2 * (p + q) < sample.n - sample.inputs.shape[1]


def estimate_structure(sample: Sample) -> Structure:
    """Compare all orders, drop the inputs that do not help, and compare again."""
    # Every order explains the same rows, so a long AR part costs all of them rows.
    max_p = min(MAX_P, int(np.count_nonzero(~np.isnan(sample.y))) // _ROWS_PER_LAG)
    sample = sample.after_lags(max_p)
    orders, ma = _compare_orders(sample, max_p)
    kept = _choose_inputs(sample, orders.best[0], ma)
    if not kept.all():
        orders, ma = _compare_orders(sample.only(kept), max_p)
    return Structure(orders, ma, kept)


def _compare_orders(sample: Sample, max_p: int) -> tuple[OrderTable, Array]:
    scores, peaks = {}, {}
    for p in range(max_p + 1):
        evidence = Evidence(sample, p)
        for q in range(MAX_Q + 1):
            if supports(sample, p, q) and (evidence.variance > 0 or p + q == 0):
                score, peaks[p, q] = _integrate_ma(evidence, q)
                scores[p, q] = score - _PENALTY * (p + q)
    table = OrderTable(np.array(list(scores)), softmax(list(scores.values())))
    p, q = table.best
    return table, peaks[p, q]


def _integrate_ma(evidence: Evidence, q: int) -> tuple[float, Array]:
    """Return Laplace's approximation to the evidence of an order, and its peak."""
    if q == 0:
        return evidence(np.empty(0)), np.empty(0)
    ma = from_data(evidence, q, _MAX_ITER, _TOL).vertices[0]
    width = q * LOG_2PI / 2 + np.linalg.slogdet(evidence.curvature(ma)[0])[1]
    return evidence(ma) + min(width - _LOG_VOLUME[q], 0.0), ma


def _choose_inputs(sample: Sample, p: int, ma: Array) -> Array:
    """Switch one term at a time off or on, until no switch raises the evidence."""
    kept = np.ones(sample.inputs.shape[1], dtype=bool)
    best, changed = Evidence(sample, p)(ma), True
    while changed:
        changed = False
        for j in reversed(range(sample.centred, len(kept))):
            kept[j] = not kept[j]
            score = Evidence(sample.only(kept), p)(ma)
            if score > best + _LEAST_GAIN:
                best, changed = score, True
            else:
                kept[j] = not kept[j]
    return kept
