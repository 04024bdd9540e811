"""Models as points of the parameter space (see ``vector.pxd``)."""

from itertools import accumulate

import numpy as np

from sklarma._numerics.polynomials import pacf_to_ar
from sklarma._utils.types import Array

DIFF, SEASONAL_DIFF, SCALE, SCORE, HEADER = range(4, 9)


def to_pacf(x: Array) -> Array:
    """Return the partial autocorrelations at coordinates ``x``."""
    return x * (1.5 - 0.5 * x * x)


def from_pacf(pacf: Array) -> Array:
    """Invert `to_pacf`."""
    return 2 * np.sin(np.arcsin(pacf) / 3)


def block_offsets(limits: tuple[int, ...]) -> list[int]:
    """Return where each block starts in a point, and last where the events do."""
    return list(accumulate(limits, initial=HEADER))


def coefficients(points: Array, limits: tuple[int, ...]) -> list[Array]:
    """Return the four blocks of coefficients in statsmodels' signs, zero-padded."""
    blocks = []
    for k, start in enumerate(block_offsets(limits)[:4]):
        # By columns, since NumPy is slow along a short last axis.
        x = points[:, start : start + int(points[:, k].max())].copy(order="F")
        blocks.append((-1) ** k * pacf_to_ar(to_pacf(x)) if x.size else x)
    return blocks
