"""Sums of sine waves without noise, whose periods need not be whole numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

_MAX_SINUSOIDS = 3
_SCREENED_ROWS = 200


@stored_as("exact.Sinusoids")
@dataclass(frozen=True)
class Sinusoids:
    """Angular ``frequencies``, a sine and cosine weight for each; the next time."""

    frequencies: Array
    weights: Array
    t: int

    def at(self, times: Array) -> Array:
        """Return the sum at ``times``, which count from the first training row."""
        return _terms(self.frequencies, times) @ self.weights


def _terms(frequencies: Array, times: Array) -> Array:
    angles = times[:, None] * frequencies
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(times), -1)


def find_sinusoids(y: Array, seen: Array, tolerance: float) -> Sinusoids | None:
    """Return the sinusoids that leave only a line in ``y``, if there are any."""
    # Second differences remove the line, and keep the frequencies.
    bends = np.diff(y[seen[0] : seen[0] + _SCREENED_ROWS], 2)
    # Leave eight more observations than parameters.
    most = min(_MAX_SINUSOIDS, (len(seen) - 10) // 3)
    if most < 1 or _recurrence(bends, most) is None:
        return None
    for count in range(1, most + 1):
        if (polynomial := _recurrence(bends, count)) is None:
            continue
        cosines = np.roots(polynomial) / 2
        if np.iscomplexobj(cosines) or (np.abs(cosines) >= 1).any():
            continue
        frequencies, weights, error = _refine(y[seen], seen, np.arccos(cosines))
        # Within half a turn, a wave cannot be told from a polynomial.
        turns = (
            np.minimum(frequencies, np.pi - frequencies)
            * (seen[-1] - seen[0])
            / (2 * np.pi)
        )
        if error <= tolerance and turns.min() >= 0.5:
            return Sinusoids(frequencies, weights, len(y))
    return None


def _recurrence(x: Array, count: int) -> Array | None:
    """Return the polynomial whose roots are ``2 cos(rate)``, if ``x`` obeys one.

    Adding each value's two neighbours multiplies a wave by just that number.
    """
    powers = [x[count:-count]]
    for k in range(count - 1, -1, -1):
        x = x[:-2] + x[2:]
        powers.append(x[k : len(x) - k])
    rows = np.array(powers[::-1]).T[~np.isnan(x)]
    if len(rows) < count + 2:
        return None
    design, target = rows[:, 1:], rows[:, 0]
    coef = np.linalg.lstsq(design, target)[0]
    exact = np.abs(target - design @ coef).max() < 1e-6 * np.abs(design).max()
    return np.r_[1.0, -coef] if exact else None


def _refine(
    values: Array, times: Array, frequencies: Array
) -> tuple[Array, Array, float]:
    """Return polished frequencies, their weights, and the largest error."""
    along = (times - times.mean()) / np.ptp(times)
    size = np.ptp(values)
    values = (values - values.mean()) / size
    for last in (False, False, False, False, True):
        terms = _terms(frequencies, times)
        design = np.column_stack([terms, np.ones(len(times)), along])
        coef = np.linalg.lstsq(design, values)[0]
        weights, errors = coef[:-2], values - design @ coef
        if not last:
            slopes = terms[:, 1::2] * weights[::2] - terms[:, ::2] * weights[1::2]
            jacobian = np.column_stack([slopes * along[:, None], design])
            change = np.linalg.lstsq(jacobian, errors)[0][: len(frequencies)]
            frequencies = frequencies + change / np.ptp(times)
    return frequencies, weights * size, float(np.abs(errors).max() * size)
