"""Gaussian starts, and steps that suit the exponential-noise posterior.

Near a point, the shocks are about linear in the unknowns. A step that changes
them by ``d`` survives the constraint that none is negative up to a length of about
``1 / sum(abs(d))``. Steps whose effects are orthogonal, each of that length, fit
the feasible region however small or lopsided it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from sklarma._utils.types import Array

# A step, as a multiple of the length at which it meets a constraint.
_STRIDE = 2.0
_MAX_START = 0.995


@dataclass(frozen=True)
class Problem:
    """A series of about unit scale, with NaN in its gaps, and ``(k, n)`` regressors.

    If ``located``, the first regressor is ones.
    """

    y: Array
    design: Array
    located: bool
    max_q: int

    @property
    def n_observed(self) -> int:
        """The number of values that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.y)))

    @property
    def drag(self) -> float:
        """About how many times longer a chain needs because of the gaps."""
        return 1 + 20 * (1 - self.n_observed / len(self.y))

    @property
    def first_gap(self) -> int:
        """Where the missing values begin in a point of the chain."""
        return 2 * self.max_q + len(self.design)

    @property
    def size(self) -> int:
        """The length of a point of the chain."""
        return self.first_gap + len(self.y) - self.n_observed


class _Inverse:
    """The inverse of one moving average: from changes of a series to its shocks."""

    def __init__(self, problem: Problem, pacf: Array) -> None:
        self.problem, self.pacf, self.q = problem, pacf, len(pacf)
        # The polynomial, and its derivative by each partial autocorrelation.
        table = np.zeros((self.q + 1, self.q + 1))
        table[0, 0] = 1
        for lag, value in enumerate(pacf, 1):
            mirrored = table[:, lag::-1].copy()
            table[:, : lag + 1] -= value * mirrored
            table[lag, : lag + 1] = -mirrored[0]
        self.polynomial, self.slopes = table[0], table[1:]
        self.missing = np.isnan(problem.y)
        self.seen = seen = np.flatnonzero(~self.missing)
        autocov = np.append(np.correlate(table[0], table[0], "full")[self.q :], 0.0)
        bands = np.zeros((min(self.q + 1, len(seen)), len(seen)))
        bands[0] = autocov[0] * (1 + 1e-10)
        for band in range(1, len(bands)):
            distance = np.minimum(seen[band:] - seen[:-band], self.q + 1)
            bands[band, :-band] = autocov[distance]
        self.factor = cholesky_banded(bands, lower=True, check_finite=False)

    @property
    def volume(self) -> float:
        """The factor that turns a sum of squares into a normal likelihood's cost."""
        return float(np.exp(2 * np.log(self.factor[0]).mean()))

    def volume_slopes(self) -> Array:
        """Return the slope of the log of `volume` by each partial autocorrelation."""
        moved = [_Inverse(self.problem, p) for p in self.pacf + 1e-6 * np.eye(self.q)]
        return np.log([other.volume / self.volume for other in moved]) / 1e-6

    def series(self, shocks: Array) -> Array:
        """Return the series that each row of ``n + q`` shocks makes."""
        return _convolve(shocks, self.polynomial, "valid")

    def shocks(self, series: Array) -> Array:
        """Return the smallest shocks that make the observed part of each row."""
        weights = np.zeros(series.shape)
        weights[:, self.seen] = cho_solve_banded(
            (self.factor, True), series[:, self.seen].T, check_finite=False
        ).T
        return _convolve(weights, self.polynomial[::-1], "full")

    def explain(self, coef: Array, level: float) -> Array:
        """Return the shocks nearest to ``level`` that reproduce the data."""
        rest = self.problem.y - coef @ self.problem.design
        return level + self.shocks(rest[None] - level * self.polynomial.sum())[0]

    def effects(self, shocks: Array) -> Array:
        """Return the slopes of the series by each coefficient, then by each lag."""
        by_lag = [np.convolve(shocks, slope, "valid") for slope in self.slopes]
        return np.vstack([self.problem.design, *by_lag])

    def pack(self, pacf: Array, coef: Array, shocks: Array, series: Array) -> Array:
        """Lay out rows of unknowns as points of the chain."""
        top, first_gap = self.problem.max_q, self.problem.first_gap
        points = np.zeros((len(shocks), self.problem.size))
        points[:, : self.q] = pacf
        points[:, top : top + self.q] = shocks[:, : self.q][:, ::-1]
        points[:, 2 * top : first_gap] = coef
        points[:, first_gap:] = series[:, self.missing]
        return points


def _convolve(rows: Array, kernel: Array, mode: str) -> Array:
    length = rows.shape[1] + (len(kernel) - 1) * (1 if mode == "full" else -1)
    result = np.empty((len(rows), length))
    for out, row in zip(result, rows, strict=True):
        out[:] = np.convolve(row, kernel, mode)  # type: ignore[call-overload]
    return result


def gaussian_start(problem: Problem, q: int, near: Array) -> Array:
    """Return a point of order ``q``, by Gauss-Newton steps from the point ``near``.

    Without a location, shocks are drawn towards their own standard deviation, which
    is what an exponential's mean must be.
    """
    k = len(problem.design)
    coef = near[2 * problem.max_q : problem.first_gap]
    inverse = _Inverse(problem, near[:q])
    level = 0.0
    if not problem.located:
        level = float(np.std(inverse.explain(coef, 0.0)))
    shocks = inverse.explain(coef, level)
    for _ in range(12):
        cost = np.sum((shocks - level) ** 2)
        slopes = inverse.shocks(inverse.effects(shocks))
        basis = _whitener(slopes)
        descent = slopes @ (shocks - level)
        if problem.size > problem.first_gap:
            # With gaps, least squares alone is biased towards the unit circle.
            descent[k:] -= 0.5 * cost * inverse.volume_slopes()
        step = basis.T @ (basis @ descent)
        if step @ descent < cost / len(shocks):
            break  # Within a standard error.
        for length in (1.0, 0.3, 0.1):
            pacf = np.clip(inverse.pacf + length * step[k:], -_MAX_START, _MAX_START)
            trial, trial_coef = _Inverse(problem, pacf), coef + length * step[:k]
            trial_shocks = trial.explain(trial_coef, level)
            if (
                np.sum((trial_shocks - level) ** 2) * trial.volume
                < cost * inverse.volume
            ):
                inverse, coef, shocks = trial, trial_coef, trial_shocks
                break
        else:
            break
        if not problem.located:
            level = float(np.std(shocks))
            shocks = inverse.explain(coef, level)
    series = inverse.series(shocks[None]) + coef @ problem.design
    return inverse.pack(inverse.pacf, coef, shocks[None], series)[0]


def directions_at(problem: Problem, q: int, point: Array, shocks: Array) -> Array:
    """Return the ``2 q + k`` steps of order ``q`` for the neighbourhood of a point.

    ``shocks`` are those of the point, measured from the edge of their support.
    """
    k, n = problem.design.shape
    inverse = _Inverse(problem, point[:q])
    scale = float(np.mean(np.abs(shocks)))
    coef = point[2 * problem.max_q : problem.first_gap]
    # Unseen shocks at their expected value, so that the steps suit any draw of them.
    expected = inverse.explain(coef, 0.0 if problem.located else scale)

    before = np.eye(q, n + q)
    before -= inverse.shocks(inverse.series(before))
    before = _whitener(before) @ before
    effects = inverse.effects(expected)
    response = -inverse.shocks(effects)
    basis = _whitener(response)

    change = np.vstack([before, basis @ response])
    parameters = np.vstack([np.zeros((q, k + q)), basis])
    series = inverse.series(change) + parameters @ effects
    steps = inverse.pack(parameters[:, k:], parameters[:, :k], change, series)
    steps *= _STRIDE * scale / np.maximum(np.abs(change).sum(axis=1), 1.0)[:, None]
    reach = np.abs(steps[:, :q]).max(axis=1, initial=0.0)
    return steps / np.maximum(2 * reach, 1.0)[:, None]


def reshaped(steps: Array, points: Array) -> Array:
    """Return mixtures of ``steps`` that match the covariance of ``points``.

    ``points`` may leave out the last coordinates. A step takes in only earlier ones,
    so the first steps still move nothing but pre-sample shocks.
    """
    basis = steps[:, : points.shape[1]].T
    weights = np.linalg.lstsq(basis, (points - points.mean(axis=0)).T)[0]
    # The ridge keeps a direction in which the chain has not moved yet.
    cov = weights @ weights.T / len(points) + 0.02 * np.eye(len(steps))
    return _STRIDE * np.linalg.cholesky(cov[::-1, ::-1])[::-1, ::-1].T @ steps


def _whitener(rows: Array) -> Array:
    """Return the lower triangle that makes ``rows`` orthonormal, where they can be."""
    gram = rows @ rows.T
    gram[np.diag_indices_from(gram)] += 1e-9 * gram.diagonal() + 1e-12
    return np.linalg.inv(np.linalg.cholesky(gram))
