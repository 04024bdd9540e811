"""Gaussian starts, and steps that suit the exponential-noise posterior.

Near a point, the shocks are about linear in the unknowns. A step that changes
them by ``d`` survives the constraint that none is negative up to a length of about
``1 / sum(abs(d))``. Steps whose effects are orthogonal, each of that length, fit
the feasible region however small or lopsided it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from sklarma._mcmc.adaptation import precision_factor
from sklarma._numerics.gauss_newton import gauss_newton
from sklarma._utils.types import Array

from .target import Target

# A step, as a multiple of the length at which it meets a constraint.
_STRIDE = 2.0
# Starts keep their partial autocorrelations clear of the unit circle.
_MAX_START = 0.995
# A start needs only be within a standard error, since annealing follows.
_TOLERANCE, _MAX_STEPS = 1.0, 12
# Without a constant, the shocks' level and the fit depend on each other, and alternate.
_LEVEL_PASSES = 4
# The least variance of a learned step, as a share of the old one's.
_RIDGE = 0.02


class _Inverse:
    """The inverse of one moving average: from changes of a series to its shocks."""

    def __init__(self, target: Target, pacf: Array) -> None:
        self.target, self.pacf, self.q = target, pacf, len(pacf)
        # The polynomial, and its derivative by each partial autocorrelation.
        table = np.zeros((self.q + 1, self.q + 1))
        table[0, 0] = 1
        for lag, value in enumerate(pacf, 1):
            mirrored = table[:, lag::-1].copy()
            table[:, : lag + 1] -= value * mirrored
            table[lag, : lag + 1] = -mirrored[0]
        self.polynomial, self.slopes = table[0], table[1:]
        self.missing = np.isnan(target.y)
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
        moved = [_Inverse(self.target, p) for p in self.pacf + 1e-6 * np.eye(self.q)]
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
        rest = self.target.y - coef @ self.target.design
        return level + self.shocks(rest[None] - level * self.polynomial.sum())[0]

    def effects(self, shocks: Array) -> Array:
        """Return the slopes of the series by each coefficient, then by each lag."""
        by_lag = [np.convolve(shocks, slope, "valid") for slope in self.slopes]
        return np.vstack([self.target.design, *by_lag])

    def pack(self, pacf: Array, coef: Array, shocks: Array, series: Array) -> Array:
        """Lay out rows of unknowns as points of the chain."""
        top, first_gap = self.target.max_q, self.target.first_gap
        points = np.zeros((len(shocks), self.target.size))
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


class _NormalFit(NamedTuple):
    """Coefficients with their shocks; ``cost`` rises with the normal deviance."""

    cost: float
    inverse: _Inverse
    coef: Array
    shocks: Array


def gaussian_start(target: Target, q: int, near: Array) -> Array:
    """Return a point of order ``q``, by Gauss-Newton steps from the point ``near``.

    Without a constant, shocks are drawn towards their own standard deviation, which
    is what an exponential's mean must be.
    """
    k, level = len(target.design), 0.0

    def evaluate(inverse: _Inverse, coef: Array) -> _NormalFit:
        shocks = inverse.explain(coef, level)
        cost = np.sum((shocks - level) ** 2) * inverse.volume
        return _NormalFit(cost, inverse, coef, shocks)

    def direction(fit: _NormalFit) -> tuple[Array, float]:
        inverse, errors = fit.inverse, fit.shocks - level
        slopes = inverse.shocks(inverse.effects(fit.shocks))
        basis, descent, squares = _whitener(slopes), slopes @ errors, errors @ errors
        if target.size > target.first_gap:
            # With gaps, least squares alone is biased towards the unit circle.
            descent[k:] -= 0.5 * squares * inverse.volume_slopes()
        step = basis.T @ (basis @ descent)
        return step, float(step @ descent / (squares / len(errors) + 1e-300))

    def move(fit: _NormalFit, step: Array) -> _NormalFit:
        pacf = np.clip(fit.inverse.pacf + step[k:], -_MAX_START, _MAX_START)
        return evaluate(_Inverse(target, pacf), fit.coef + step[:k])

    coef = near[2 * target.max_q : target.first_gap]
    fit = evaluate(_Inverse(target, near[:q]), coef)
    for _ in range(1 if target.constant else _LEVEL_PASSES):
        if not target.constant:
            level = float(np.std(fit.shocks))
            fit = evaluate(fit.inverse, fit.coef)
        start, fit = fit, gauss_newton(fit, direction, move, _TOLERANCE, _MAX_STEPS)
        if fit is start:
            break
    _, inverse, coef, shocks = fit
    series = inverse.series(shocks[None]) + coef @ target.design
    return inverse.pack(inverse.pacf, coef, shocks[None], series)[0]


def directions_at(target: Target, q: int, point: Array, shocks: Array) -> Array:
    """Return the ``2 q + k`` steps of order ``q`` for the neighbourhood of a point.

    ``shocks`` are those of the point, measured from the edge of their support.
    """
    k, n = target.design.shape
    inverse = _Inverse(target, point[:q])
    scale = float(np.mean(np.abs(shocks)))
    coef = point[2 * target.max_q : target.first_gap]
    # Unseen shocks at their expected value, so that the steps suit any draw of them.
    expected = inverse.explain(coef, 0.0 if target.constant else scale)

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
    largest = np.abs(steps[:, :q]).max(axis=1, initial=0.0)
    return steps / np.maximum(2 * largest, 1.0)[:, None]


def fit_to_covariance(steps: Array, points: Array) -> Array:
    """Return mixtures of ``steps`` that match the covariance of ``points``.

    ``points`` may leave out the last coordinates. A step takes in only earlier ones,
    so the first steps still move nothing but pre-sample shocks.
    """
    basis = steps[:, : points.shape[1]].T
    weights = np.linalg.lstsq(basis, (points - points.mean(axis=0)).T)[0]
    return _STRIDE * np.linalg.solve(precision_factor(weights.T, _RIDGE), steps)


def _whitener(rows: Array) -> Array:
    """Return the lower triangle that makes ``rows`` orthonormal, where they can be."""
    moments = rows @ rows.T
    moments[np.diag_indices_from(moments)] += 1e-9 * moments.diagonal() + 1e-12
    return np.linalg.inv(np.linalg.cholesky(moments))
