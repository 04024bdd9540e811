"""Least-squares fits of every order, at a grid of thresholds.

The likelihood jumps whenever a shock crosses the threshold, but with the gates held
fixed it is smooth, and Gauss-Newton steps lead close to its peak. These fits shape the
sampler's proposals and start the characteristic-function search.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sklarma._numerics.densities import LOG_2PI
from sklarma._numerics.gauss_newton import gauss_newton
from sklarma._utils.types import Array

from .likelihood import Likelihood, linearize, pull_inside
from .target import Target

# Edges of the intervals of radii, in standard deviations of the noise. Finer near
# zero, where the model turns into plain ARMA.
_EDGES = np.r_[
    0, 0.01, 0.05, 0.14, np.linspace(0.27, 1.3, 7), 1.55, 1.85, 2.2, 2.7, 4, 40
]
# Steps stop once they promise less than this in deviance, which is well within the
# roughness of the likelihood.
_TOLERANCE, _MAX_STEPS = 0.2, 30
# The last interval is fitted at this radius, where gates already never open.
_MAX_RADIUS = 5
# Laplace's approximation may be far out, so chances are flatter, and partly uniform.
_FLATTENING, _UNIFORM_SHARE = 0.7, 0.1
# The precision of a coefficient that is uniform on (-1, 1).
_COEF_PRECISION = 3.0


@dataclass(frozen=True)
class Strata:
    """The parameter space cut by order and radius, with a normal law for each part.

    Attributes
    ----------
    orders, bounds : ndarray of shape (n, 2)
        The order, and the interval: (0, 0) for plain ARMA. An order's intervals are
        adjacent and rise from zero.
    centres : ndarray of shape (n, width)
        The fitted points, absent lags being zero.
    free : ndarray of shape (n, width)
        Which coordinates are coefficients of the order.
    factors : list of ndarray
        Lower Cholesky factors of their precisions.
    log_priors : ndarray of shape (n,)
        Of each stratum's model: its order, with or without the indicator.
    log_fits : ndarray of shape (n,)
        Profile log-likelihoods at the centres, but for a constant.
    log_volumes : ndarray of shape (n,)
        The prior mass that each approximation covers.
    scale : float
        The smallest standard deviation of the noise among the plain fits.
    """

    orders: Array
    bounds: Array
    centres: Array
    free: Array
    factors: list[Array]
    log_priors: Array
    log_fits: Array
    log_volumes: Array
    scale: float

    @property
    def gated(self) -> Array:
        """Whether each stratum has an indicator."""
        return self.bounds[:, 1] > 0

    @property
    def probabilities(self) -> Array:
        """Laplace's approximation to the posterior probability of each stratum."""
        return special.softmax(self.log_fits + self.log_volumes)

    def chances(self, beta: Array) -> Array:
        """Return how often to propose each stratum, at each inverse temperature."""
        beta = beta[:, None]
        widening = -0.5 * self.orders.sum(axis=1) * np.log(beta)
        guess = special.softmax(
            _FLATTENING * (beta * self.log_fits + self.log_volumes + widening), axis=1
        )
        return (1 - _UNIFORM_SHARE) * guess + _UNIFORM_SHARE / len(self.orders)


class _Local(NamedTuple):
    """A point of one order, with its Gauss-Newton model of the log posterior."""

    point: Array
    squares: float
    cost: float
    gradient: Array
    precision: Array


class _Fitter:
    """Gauss-Newton fits that share the series, its weights and a buffer."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.df = target.n_obs + target.prior.df
        seen = np.flatnonzero(~np.isnan(target.y))
        self.weights = None
        if len(seen) < len(target.y):
            # Errors add up across a gap, at worst like those of a random walk.
            self.weights = np.ones((len(target.y), 1))
            self.weights[seen[1:], 0] = np.diff(seen) ** -0.5

    def local(self, p: int, q: int, point: Array) -> _Local:
        target, k = self.target, self.target.X.shape[1]
        first = target.space.largest[0] - p
        jacobian = np.empty((len(target.y) - first, len(point)))
        linearize(target.y[first:], target.X[first:], p, q, point, jacobian)
        if self.weights is not None:
            jacobian *= self.weights[first:]
        moments = jacobian.T @ jacobian
        squares = moments[-1, -1] + target.prior.squares
        moments *= self.df / squares
        ridge = np.full(k + p + q, _COEF_PRECISION)
        ridge[:k] = target.prior.slope_std**-2
        pull = ridge * point[:-1]
        cost = 0.5 * (self.df * np.log(squares) + pull @ point[:-1])
        # The relative term keeps the matrix definite when lags are collinear.
        precision = moments[:-1, :-1] + np.diag(ridge + 1e-11 * moments.diagonal()[:-1])
        if not np.isfinite(moments).all():
            cost = np.inf
        return _Local(point, squares, cost, moments[-1, :-1] + pull, precision)

    def fit(self, p: int, q: int, starts: list[Array]) -> _Local:
        """Descend from the best start, of which one must have no MA terms."""

        def direction(fit: _Local) -> tuple[Array, float]:
            step = np.linalg.solve(fit.precision, fit.gradient)
            return -step, float(step @ fit.gradient)

        def move(fit: _Local, step: Array) -> _Local:
            point = fit.point.copy()
            point[:-1] += step
            pull_inside(point[None], p, q)
            return self.local(p, q, point)

        best = min((self.local(p, q, start) for start in starts), key=lambda f: f.cost)
        return gauss_newton(best, direction, move, _TOLERANCE, _MAX_STEPS)

    def plain_fits(self) -> dict[tuple[int, int], _Local]:
        """Fit the orders wanted and those on the way, each from smaller ones."""
        k, space = self.target.X.shape[1], self.target.space
        wanted = {*space.orders, *((p, 0) for p, _ in space.orders)}
        fits: dict[tuple[int, int], _Local] = {}
        for p, q in sorted(wanted):
            starts = [np.zeros(k + p + q + 1)]
            for (i, j), smaller in fits.items():
                if (i, j) in ((p, 0), (p, q - 1), (p - 1, q)):
                    start = np.zeros(k + p + q + 1)
                    start[np.r_[: k + i, k + p : k + p + j]] = smaller.point[:-1]
                    starts.append(start)
            fits[p, q] = self.fit(p, q, starts)
        return fits

    def gated_fits(
        self, p: int, q: int, starts: list[Array], radii: Array
    ) -> list[_Local]:
        """Follow the fit from plain ARMA through rising radii."""
        previous, autoregression = starts
        fits = []
        for radius in radii:
            pair = [np.append(x[:-1], radius) for x in (previous, autoregression)]
            fits.append(self.fit(p, q, pair))
            previous = fits[-1].point
        return fits


def fit_strata(target: Target) -> Strata:
    """Fit every model of the target's space."""
    space, k = target.space, target.X.shape[1]
    fitter = _Fitter(target)
    found = []
    # A gated recursion can explode although its polynomial is invertible.
    with np.errstate(over="ignore", invalid="ignore"):
        plain = fitter.plain_fits()
        scale = min(
            np.sqrt(fit.squares / max(fitter.df - k - p - q, 1))
            for (p, q), fit in plain.items()
        )
        bounds = scale * np.column_stack([_EDGES[:-1], _EDGES[1:]])
        radii = np.minimum(bounds.mean(axis=1), _MAX_RADIUS * scale)
        masses = -np.diff(special.erfc(_EDGES / np.sqrt(2)))
        for p, q in space.orders:
            chance = space.indicator if q else 0.0
            if chance < 1:
                found.append(((p, q), (0.0, 0.0), 1 - chance, 1.0, plain[p, q]))
            if chance > 0:
                starts = [plain[p, q].point, np.r_[plain[p, 0].point, np.zeros(q)]]
                fits = fitter.gated_fits(p, q, starts, radii)
                found += [
                    ((p, q), bound, chance, mass, fit)
                    for bound, mass, fit in zip(bounds, masses, fits, strict=True)
                ]
    return _assemble(target, float(scale), *zip(*found, strict=True))


def _assemble(
    target: Target,
    scale: float,
    orders: tuple[tuple[int, int], ...],
    bounds: tuple[Array, ...],
    priors: tuple[float, ...],
    masses: tuple[float, ...],
    fits: tuple[_Local, ...],
) -> Strata:
    max_p, max_q = target.space.largest
    size = target.X.shape[1] + max_p + max_q
    centres = np.zeros((len(fits), size + 1))
    free = np.zeros(centres.shape, dtype=bool)
    factors = [np.linalg.cholesky(fit.precision) for fit in fits]
    log_volumes = np.log(priors) + np.log(masses)
    for j, ((p, q), fit) in enumerate(zip(orders, fits, strict=True)):
        places = target.free(p, q)
        free[j, places], centres[j, np.append(places, size)] = True, fit.point
        log_volumes[j] += (p + q) * (0.5 * LOG_2PI - np.log(2))
        log_volumes[j] -= np.log(factors[j].diagonal()).sum()
    likelihood = Likelihood(target.y, target.X, max_p, max_q, scale)
    # In slices, so that Ctrl-C gets through on a long series.
    log_fits = [
        likelihood.profile(centres[j : j + 8], target.prior)
        for j in range(0, len(fits), 8)
    ]
    return Strata(
        np.array(orders, dtype=np.intc),
        np.array(bounds),
        centres,
        free,
        factors,
        np.log(priors),
        np.concatenate(log_fits),
        log_volumes,
        scale,
    )
