"""The values that a model expects at the gaps of a series."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sklarma._utils.types import Array

from .drift import DriftSmoother
from .smoother import Smoother

_TOLERANCE, _MAX_STEPS = 1e-3, 200


def interpolate(smoother: Smoother | DriftSmoother, z: Array, gaps: Array) -> Array:
    """Move ``z`` at the ``gaps`` to where its squared errors are least.

    That is the conditional mean. The smoother must take every row as observed.
    """

    def gradient(values: Array) -> Array:
        errors = smoother.errors(values[None])[0]
        return smoother.scores(smoother.precision * errors)[0][gaps]

    def spread(changes: Array) -> Array:
        values = np.zeros(len(z))
        values[gaps] = changes
        return values

    size = np.count_nonzero(gaps)
    curvature = LinearOperator((size, size), lambda x: gradient(spread(x)), dtype=float)
    slope = gradient(z - z[~gaps].mean())
    return z - spread(cg(curvature, slope, rtol=_TOLERANCE, maxiter=_MAX_STEPS)[0])
