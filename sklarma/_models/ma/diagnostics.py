"""Whether shocks look exponential, and whether the order is known well enough."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from sklarma._mcmc.trace import mixing
from sklarma._utils.types import Array

# Shocks with a p-value below this are not taken for independent and exponential.
MISFIT_LEVEL = 1e-3


def shocks_p_value(shocks: Array) -> float:
    """Test whether values are independent and exponential, with any edge and scale."""
    return min(2 * _shape_p_value(shocks), 2 * _independence_p_value(shocks), 1.0)


def _shape_p_value(shocks: Array) -> float:
    """Test the total-time-on-test statistics, which should be ordered uniforms."""
    spacings = np.diff(np.sort(shocks)) * np.arange(len(shocks) - 1, 0, -1)
    elapsed = np.cumsum(spacings)
    if not elapsed[-1] > 0:
        return 0.0
    # Kolmogorov's distance and limit law, which errs on the safe side for few values.
    count = len(elapsed) - 1
    excess = elapsed[:-1] / elapsed[-1] - (np.arange(count) + 0.5) / count
    distance = np.abs(excess).max() + 0.5 / count
    return float(special.kolmogorov(np.sqrt(count) * distance))


def _independence_p_value(shocks: Array) -> float:
    """Apply the Box-Pierce test to ranks, since skewed values would upset its level.

    The likelihood looks only at the least shocks and the sum, so a wrong model may
    leave the rest plainly correlated.
    """
    ranks = stats.rankdata(shocks) - (len(shocks) + 1) / 2
    lags, total = min(len(shocks) // 10, 5), ranks @ ranks
    if not (lags and total):
        return 1.0
    found = np.array([ranks[lag:] @ ranks[:-lag] for lag in range(1, lags + 1)]) / total
    return float(special.chdtrc(lags, len(shocks) * found @ found))


def order_shortfall(q: Array, target_ess: float) -> float:
    """Return how many times longer the ``(chains, draws)`` of the order should be.

    The aim is a standard error of ``0.2 / sqrt(target_ess)`` in the probability of
    the leading order, which takes more than ``target_ess`` in a close contest.
    """
    leads = (q == np.bincount(q.ravel()).argmax()).astype(float)
    return float(25 * leads.var() * target_ess / max(mixing(leads)[1], 1))


def misfit_message(p_value: float, constant: bool) -> str:
    """Return what to tell the user about the shocks; empty if they pass."""
    if p_value >= MISFIT_LEVEL:
        return ""
    remedy = 'noise="normal"' if constant else 'trend="c" or noise="normal"'
    return (
        "Exponential noise cannot explain y: the fitted shocks are not independent "
        f"and exponential (p-value {p_value:.1g}), so the order and the intervals are "
        f"unreliable. Use {remedy}, or BayesianARIMA if y is not a moving average."
    )
