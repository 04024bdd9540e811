"""Sums of sinusoids without noise, whose periods need not be whole numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklarma._numerics.gauss_newton import gauss_newton
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

_MAX_SINUSOIDS = 3
# Every series is screened, so only this many rows are.
_SCREENED_ROWS = 200
# Rounding leaves less than this relative error in a recurrence, and noise far more.
_EXACT = 1e-6
# Without noise each step doubles the correct digits.
_POLISHING_STEPS = 4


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
    differences = np.diff(y[seen[0] : seen[0] + _SCREENED_ROWS], 2)
    # Leave eight more observations than parameters.
    most = min(_MAX_SINUSOIDS, (len(seen) - 10) // 3)
    if most < 1 or _recurrence(differences, most) is None:
        return None
    for count in range(1, most + 1):
        if (polynomial := _recurrence(differences, count)) is None:
            continue
        cosines = np.roots(polynomial) / 2
        if np.iscomplexobj(cosines) or (np.abs(cosines) >= 1).any():
            continue
        frequencies, weights, error = _refine(y[seen], seen, np.arccos(cosines))
        # Within half a turn, a sinusoid cannot be told from a polynomial.
        turns = (
            np.minimum(frequencies, np.pi - frequencies)
            * (seen[-1] - seen[0])
            / (2 * np.pi)
        )
        if error <= tolerance and turns.min() >= 0.5:
            return Sinusoids(frequencies, weights, len(y))
    return None


def _recurrence(x: Array, count: int) -> Array | None:
    """Return the polynomial whose roots are ``2 cos(frequency)``, if ``x`` obeys one.

    Adding each value's two neighbours multiplies a sinusoid by just that number.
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
    exact = np.abs(target - design @ coef).max() < _EXACT * np.abs(design).max()
    return np.r_[1.0, -coef] if exact else None


class _Regression(NamedTuple):
    """Least squares on sinusoids of given frequencies, a constant and a slope."""

    cost: float
    frequencies: Array
    design: Array
    weights: Array
    errors: Array


def _refine(
    values: Array, times: Array, frequencies: Array
) -> tuple[Array, Array, float]:
    """Return polished frequencies, their weights, and the largest error."""
    trend = (times - times.mean()) / np.ptp(times)
    size = np.ptp(values)
    values = (values - values.mean()) / size

    def regress(at: Array) -> _Regression:
        design = np.column_stack([_terms(at, times), np.ones(len(times)), trend])
        coef = np.linalg.lstsq(design, values)[0]
        errors = values - design @ coef
        return _Regression(errors @ errors, at, design, coef[:-2], errors)

    def direction(fit: _Regression) -> tuple[Array, float]:
        sines, cosines = fit.design[:, :-2:2], fit.design[:, 1:-2:2]
        slopes = cosines * fit.weights[::2] - sines * fit.weights[1::2]
        jacobian = np.column_stack([slopes * trend[:, None], fit.design])
        step = np.linalg.lstsq(jacobian, fit.errors)[0][: len(frequencies)]
        return step / np.ptp(times), fit.cost

    def move(fit: _Regression, step: Array) -> _Regression:
        return regress(fit.frequencies + step)

    fit = gauss_newton(regress(frequencies), direction, move, 0.0, _POLISHING_STEPS)
    return fit.frequencies, fit.weights * size, float(np.abs(fit.errors).max() * size)
