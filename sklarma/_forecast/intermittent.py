"""The law of an amount that is often zero, from a linear model's mean and variance.

A normal law that is cut at zero has a larger mean than it had before. So the linear
model gives only the moments, and a latent normal law is found that has them once it is
censored at zero, and for counts rounded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from sklarma._numerics.densities import log_density
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

# No rate is below this share of the usual one, since sales that have ended may resume.
_MIN_RATE = 0.01
# Counts are summed up to here. Beyond, rounding no longer moves the mean.
_N_COUNTS = 6
_NEWTON_STEPS = 3


def _positive_part(z: Array) -> Array:
    """Return the mean of the positive part of a unit normal variable about ``z``."""
    return z * special.ndtr(z) + np.exp(log_density(z))


# The squared coefficient of variation of that part, which falls as z grows.
_Z = np.linspace(8, -6, 281)
_LOG_VARIATION = np.log(
    (_Z * _positive_part(_Z) + special.ndtr(_Z)) / _positive_part(_Z) ** 2 - 1
)


@stored_as("Intermittent")
@dataclass(frozen=True)
class Intermittent:
    """Noise whose variance is proportional to the rate, and as fitted at ``usual``."""

    usual: float

    def latent(
        self, mean: Array, variance: Array, noise: Array, unit: float, *, whole: bool
    ) -> tuple[Array, Array]:
        """Return the latent mean and deviation.

        ``noise`` is a part of ``variance``, and both are in ``unit`` squared.
        """
        share = np.maximum(mean / self.usual, _MIN_RATE)
        rate = share * self.usual
        variance = (variance - noise) * np.minimum(share, 1) + noise * share
        if whole:
            # Rounding adds a twelfth wherever the latent value is positive.
            rounding = np.minimum(rate, 1) / unit**2 / 12
            variance = np.maximum(variance - rounding, 3 * rounding)
        variation = np.log(variance * (unit / rate) ** 2)
        z = np.interp(variation, _LOG_VARIATION, _Z)
        z = np.where(variation < _LOG_VARIATION[0], np.exp(-variation / 2), z)
        std = rate / _positive_part(z)
        for _ in range(_NEWTON_STEPS * whole):
            beyond = z - _N_COUNTS / std
            count, slope = std * _positive_part(beyond), std * special.ndtr(beyond)
            for k in range(_N_COUNTS):
                count += special.ndtr(edge := z - (k + 0.5) / std)
                slope += np.exp(log_density(edge))
            z = z + np.log(rate / count) * count / slope
        return z * std, std
