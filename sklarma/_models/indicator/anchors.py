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
from sklarma._utils.types import Array

from .likelihood import Likelihood, linearize, pull_inside
from .problem import Problem

# Edges of the intervals of radii, in standard deviations of the noise. Finer near
# zero, where the model turns into plain ARMA.
_EDGES = np.r_[
    0, 0.01, 0.05, 0.14, np.linspace(0.27, 1.3, 7), 1.55, 1.85, 2.2, 2.7, 4, 40
]
_MAX_STEPS = 30
# The precision of a coefficient that is uniform on (-1, 1).
_COEF_PRECISION = 3.0


@dataclass(frozen=True)
class Anchors:
    """Normal approximations, one for each order and interval of radii.

    Attributes
    ----------
    orders, bounds : ndarray of shape (n, 2)
        The order, and the interval: (0, 0) for plain ARMA. An order's intervals are
        adjacent and rise from zero.
    centers : ndarray of shape (n, width)
        The fitted points, absent lags being zero.
    roots : ndarray of shape (n, width - 1, width - 1)
        In the top left, upper Cholesky factors of the free parameters' precisions.
    log_priors : ndarray of shape (n,)
        Of each anchor's model: its order, with or without the indicator.
    log_fits : ndarray of shape (n,)
        Profile log-likelihoods at the centers, but for a constant.
    log_volumes : ndarray of shape (n,)
        The prior mass that each approximation covers.
    scale : float
        The smallest standard deviation of the noise among the plain fits.
    """

    orders: Array
    bounds: Array
    centers: Array
    roots: Array
    log_priors: Array
    log_fits: Array
    log_volumes: Array
    scale: float

    @property
    def gated(self) -> Array:
        """Whether each anchor has an indicator."""
        return self.bounds[:, 1] > 0

    @property
    def probabilities(self) -> Array:
        """Laplace's approximation to the posterior probability of each anchor."""
        return special.softmax(self.log_fits + self.log_volumes)

    def chances(self, heat: Array) -> Array:
        """Return how often to propose each anchor, at each inverse temperature."""
        heat = heat[:, None]
        widening = -0.5 * self.orders.sum(axis=1) * np.log(heat)
        # Flattened, since the approximation may be far out.
        guess = special.softmax(
            0.7 * (heat * self.log_fits + self.log_volumes + widening), axis=1
        )
        return 0.9 * guess + 0.1 / len(self.orders)


class _Local(NamedTuple):
    """A point of one order, with its Gauss-Newton model of the log posterior."""

    point: Array
    squares: float
    cost: float
    gradient: Array
    precision: Array


class _Fitter:
    """Gauss-Newton fits that share the series, its weights and a buffer."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.df = problem.n_obs + problem.prior.df
        seen = np.flatnonzero(~np.isnan(problem.y))
        self.weights = None
        if len(seen) < len(problem.y):
            # Errors add up across a gap, at worst like those of a random walk.
            self.weights = np.ones((len(problem.y), 1))
            self.weights[seen[1:], 0] = np.diff(seen) ** -0.5

    def local(self, p: int, q: int, point: Array) -> _Local:
        problem, k = self.problem, self.problem.X.shape[1]
        first = problem.space.largest[0] - p
        rows = np.empty((len(problem.y) - first, len(point)))
        linearize(problem.y[first:], problem.X[first:], p, q, point, rows)
        if self.weights is not None:
            rows *= self.weights[first:]
        moments = rows.T @ rows
        squares = moments[-1, -1] + problem.prior.squares
        moments *= self.df / squares
        ridge = np.full(k + p + q, _COEF_PRECISION)
        ridge[:k] = problem.prior.slope_std**-2
        pull = ridge * point[:-1]
        cost = 0.5 * (self.df * np.log(squares) + pull @ point[:-1])
        # The relative term keeps the matrix definite when lags are collinear.
        precision = moments[:-1, :-1] + np.diag(ridge + 1e-11 * moments.diagonal()[:-1])
        if not np.isfinite(moments).all():
            cost = np.inf
        return _Local(point, squares, cost, moments[-1, :-1] + pull, precision)

    def fit(self, p: int, q: int, starts: list[Array]) -> _Local:
        """Descend from the best start, of which one must have no MA terms."""
        best = min((self.local(p, q, start) for start in starts), key=lambda f: f.cost)
        length = 1.0
        for _ in range(_MAX_STEPS):
            step = np.linalg.solve(best.precision, best.gradient)
            if length * (step @ best.gradient) < 0.2 or length < 0.05:
                break
            point = best.point.copy()
            point[:-1] -= length * step
            pull_inside(point[None], p, q)
            found = self.local(p, q, point)
            if found.cost < best.cost:
                best, length = found, min(2 * length, 1.0)
            else:
                length /= 3
        return best

    def plain_fits(self) -> dict[tuple[int, int], _Local]:
        """Fit the orders wanted and those on the way, each from smaller ones."""
        k, space = self.problem.X.shape[1], self.problem.space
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


def find_anchors(problem: Problem) -> Anchors:
    """Fit every model of the problem's space."""
    space, k = problem.space, problem.X.shape[1]
    fitter = _Fitter(problem)
    rows = []
    # A gated recursion can explode although its polynomial is invertible.
    with np.errstate(over="ignore", invalid="ignore"):
        plain = fitter.plain_fits()
        scale = min(
            np.sqrt(fit.squares / max(fitter.df - k - p - q, 1))
            for (p, q), fit in plain.items()
        )
        bounds = scale * np.column_stack([_EDGES[:-1], _EDGES[1:]])
        radii = np.minimum(bounds.mean(axis=1), 5 * scale)
        masses = -np.diff(special.erfc(_EDGES / np.sqrt(2)))
        for p, q in space.orders:
            chance = space.indicator if q else 0.0
            if chance < 1:
                rows.append(((p, q), (0.0, 0.0), 1 - chance, 1.0, plain[p, q]))
            if chance > 0:
                starts = [plain[p, q].point, np.r_[plain[p, 0].point, np.zeros(q)]]
                fits = fitter.gated_fits(p, q, starts, radii)
                rows += [
                    ((p, q), bound, chance, mass, fit)
                    for bound, mass, fit in zip(bounds, masses, fits, strict=True)
                ]
    return _assemble(problem, float(scale), *zip(*rows, strict=True))


def _assemble(
    problem: Problem,
    scale: float,
    orders: tuple[tuple[int, int], ...],
    bounds: tuple[Array, ...],
    priors: tuple[float, ...],
    masses: tuple[float, ...],
    fits: tuple[_Local, ...],
) -> Anchors:
    max_p, max_q = problem.space.largest
    size = problem.X.shape[1] + max_p + max_q
    centers, roots = np.zeros((len(fits), size + 1)), np.zeros((len(fits), size, size))
    log_volumes = np.log(priors) + np.log(masses)
    for j, ((p, q), fit) in enumerate(zip(orders, fits, strict=True)):
        free = problem.free(p, q)
        centers[j, np.append(free, size)] = fit.point
        root = np.linalg.cholesky(fit.precision).T
        roots[j, : len(free), : len(free)] = root
        log_volumes[j] += (p + q) * (0.5 * LOG_2PI - np.log(2))
        log_volumes[j] -= np.log(root.diagonal()).sum()
    likelihood = Likelihood(problem.y, problem.X, max_p, max_q, scale)
    # In slices, so that Ctrl-C gets through on a long series.
    log_fits = [
        likelihood.profile(centers[j : j + 8], problem.prior)
        for j in range(0, len(fits), 8)
    ]
    return Anchors(
        np.array(orders, dtype=np.intc),
        np.array(bounds),
        centers,
        roots,
        np.log(priors),
        np.concatenate(log_fits),
        log_volumes,
        scale,
    )
