"""Match the characteristic function of blocks to the empirical one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, optimize

from sklarma._numerics.polynomials import ar_to_pacf, pacf_to_ar
from sklarma._utils.types import Array

from .theory import Model, autocovariances, characteristic_function

# Gauss-Hermite points on each axis, by block length. The paper has 9 by 9.
_POINTS = {1: 9, 2: 9, 3: 7, 4: 5, 5: 4, 6: 3, 7: 3, 8: 3}
MAX_BLOCK = max(_POINTS)
# The search keeps clear of unit roots, and of gates whose threshold is not identified.
_MAX_PACF, _MIN_RATE = 0.999, 0.005
# Blocks for each of their values, without which they cannot be whitened.
_MIN_BLOCKS = 3


@dataclass(frozen=True)
class Match:
    """The model closest to the data.

    ``cov`` is the covariance of `summarize`'s values, NaN if they are not identified.
    ``distance`` is the weighted integral of the squared difference.
    """

    model: Model
    cov: Array
    distance: float
    block_length: int
    n_iter: int
    converged: bool


def cubature(length: int) -> tuple[Array, Array]:
    """Return nodes and weights for an even function times ``exp(-r'r)``.

    Of each pair of opposite nodes one is kept, with the weight of both. The origin,
    where all characteristic functions agree, is left out.
    """
    axis, axis_weights = np.polynomial.hermite.hermgauss(_POINTS[length])
    grid = np.indices((len(axis),) * length).reshape(length, -1).T
    grid = grid[: len(grid) // 2]
    return axis[grid], 2 * axis_weights[grid].prod(axis=1)


def complete_blocks(x: Array, length: int) -> Array:
    """Return the overlapping blocks without gaps, shorter ones if they are too few."""
    for size in range(min(length, len(x)), 0, -1):
        blocks = sliding_window_view(x, size)
        blocks = blocks[~np.isnan(blocks).any(axis=1)]
        if len(blocks) >= _MIN_BLOCKS * size:
            break
    return blocks


def summarize(model: Model) -> Array:
    """Return the coefficients, the threshold, the rate and the noise variance."""
    return np.r_[model.ar, model.ma, model.radius**2, model.rate, model.sigma2]


def match(x: Array, starts: Sequence[Model], length: int, max_iter: int) -> Match:
    """Minimise the distance from each start and keep the least.

    Parameters
    ----------
    x : ndarray
        A series of mean zero and about unit size, NaN where it is missing.
    starts : sequence of Model
        All of one order. If the first has a rate of 1, plain ARMA is fitted.
    length : int
        The length of the blocks.
    max_iter : int
        The most steps from each start.
    """
    blocks = complete_blocks(x, length)
    n, length = blocks.shape
    nodes, weights = cubature(length)
    # Whitened blocks make the weight function independent of units and persistence.
    moments = blocks.T @ blocks / n + (length / n) ** 2 * np.eye(length)
    nodes = nodes @ np.linalg.inv(np.linalg.cholesky(moments))
    empirical = sum(part.sum(axis=0) for part in _cosines(blocks, nodes)) / n
    roots = np.sqrt(weights)

    p, q, gated = len(starts[0].ar), len(starts[0].ma), starts[0].rate < 1
    low = np.r_[np.full(p + q, -_MAX_PACF), [_MIN_RATE] * gated, -30.0]
    high = np.r_[np.full(p + q, _MAX_PACF), [1 - _MIN_RATE] * gated, 5.0]

    def decode(free: Array) -> Model:
        rate = free[-2] if gated else 1.0
        ar, ma = pacf_to_ar(free[:p]), -pacf_to_ar(free[p : p + q])
        return Model(ar, ma, rate, np.exp(free[-1]))

    def encode(model: Model) -> Array:
        pacf = np.r_[ar_to_pacf(model.ar), ar_to_pacf(-model.ma)]
        free = np.r_[pacf, [model.rate] * gated, np.log(model.sigma2)]
        return np.clip(free, low + 1e-4, high - 1e-4)

    def misfit(free: Array) -> Array:
        return roots * (characteristic_function(decode(free), nodes) - empirical)

    results = [
        optimize.least_squares(
            misfit,
            encode(start),
            bounds=(low, high),
            ftol=1e-6,
            gtol=1e-10,
            max_nfev=max_iter,
        )
        for start in starts
    ]
    best = min(results, key=lambda result: result.cost)
    cov = _sandwich(best.jac, roots, blocks, nodes)
    change = _jacobian(lambda free: summarize(decode(free)), best.x)
    return Match(
        decode(best.x),
        change @ cov @ change.T,
        2 * best.cost,
        length,
        best.nfev,
        best.status > 0,
    )


def regression_cov(model: Model, design: Array, seen: Array) -> Array:
    """Return the covariance of least squares on an orthogonal design of unit size."""
    if design.shape[1] == 0:
        return np.empty((0, 0))
    design = design * seen[:, None] / np.count_nonzero(seen)
    lags = autocovariances(model, len(design))
    return design.T @ linalg.matmul_toeplitz(lags, design)


def _cosines(blocks: Array, nodes: Array) -> Iterator[Array]:
    for first in range(0, len(blocks), 512):
        yield np.cos(blocks[first : first + 512] @ nodes.T)


def _sandwich(jacobian: Array, roots: Array, blocks: Array, nodes: Array) -> Array:
    """Return the estimate's covariance, by Newey and West's sum over the blocks."""
    n, size = len(blocks), jacobian.shape[1]
    if np.linalg.matrix_rank(jacobian, rtol=1e-6) < size:
        return np.full((size, size), np.nan)
    response = np.linalg.pinv(jacobian) * roots
    influence = np.vstack([part @ response.T for part in _cosines(blocks, nodes)])
    influence -= influence.mean(axis=0)
    # Products of moving averages weigh the lags as Bartlett's window does.
    window = min(int(2 * n ** (1 / 3)) + blocks.shape[1], max(n // 4, 1))
    means = ndimage.uniform_filter1d(influence, window, axis=0, mode="constant")
    return window * means.T @ means / n**2


def _jacobian(function: Callable[[Array], Array], x: Array) -> Array:
    steps = 1e-6 * np.eye(len(x))
    return np.column_stack([function(x + s) - function(x - s) for s in steps]) / 2e-6
