"""The sampling error of coefficients that were learned in one pass.

The filter's own covariance, Sigma (x) inv(V), takes the residuals among its regressors
for the true noise. But their errors come from earlier errors of the coefficients, which
therefore feed back. Let the regressors follow z[t + 1] = F z[t] + noise, and let u be
the coefficients' error, whitened by that covariance. To first order, in log time::

    du = -(H - I / 2) u dtau + dW,    H = inv(I + sum(M[j] (x) F^j))

M[j] are the MA matrices, and (x) is the Kronecker product. Without them H = I, and u
stays white. This is the differential equation that Ljung and Soderstrom ("Theory and
Practice of Recursive Identification") associate with extended least squares. It is
integrated over the rows seen only, so it has a solution even where the limit has none.

Two biases go through the same feedback. One is the prior's. The other is that errors in
the residuals dilute the MA coefficients, as errors in any regressor do; their share of
its variance is about the leverage, d / t for d regressors.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from sklarma._numerics.polynomials import spectral_radius
from sklarma._utils.types import Array

from .state import MEAN, SQUARES, WEIGHT, BankState

# With more coefficients, each equation feeds back only on itself: the cost is cubic.
_MAX_COUPLED = 600
# An MA part is taken to lie this far inside the unit circle, so that H exists.
_MAX_RADIUS = 0.99


def coefficient_errors(
    state: BankState, f: int, theta: Array, sigma: Array, change: Array
) -> tuple[Array, Array]:
    """Return the bias and root mean square error of ``theta @ change.T`` in filter f.

    The latter is NaN for the cross effects that a separate filter leaves out.
    """
    (m, d), (p, q) = theta.shape, state.orders[f]
    bias, std, own = np.zeros((m, d)), np.full((m, d), np.nan), f - state.n_joint
    if not d:
        return bias, std
    first, noise = d - m * (p + q), np.sqrt(sigma.diagonal())
    transition = _transition(state, theta, p, q)
    ma = theta[:, d - m * q :].reshape(m, q, m).transpose(1, 0, 2)
    to_prior = state.persistence * (p > 0) * np.eye(m, d, first) - theta
    dilution = -theta * np.r_[np.zeros(d - m * q), np.tile(noise**2, q)]
    coupled = own < 0 and m * d <= _MAX_COUPLED
    for block in [np.arange(m)] if coupled else np.arange(m)[:, None]:
        if own < 0:
            terms, groups = np.arange(d), block % state.factor.shape[1]
            factors, ridges = state.factor[f, groups], state.ridge[f, groups]
        else:
            terms = np.r_[:first, first + block[0] : d : m]
            factors, ridges = state.own_factor[own, block], state.own_ridge[own, block]
        size, square, rows = len(terms), np.ix_(terms, terms), np.ix_(block, terms)
        roots = [_root(factor[:size, :size]) for factor in factors]
        means = np.zeros((len(block), size))
        squares = np.tile(np.eye(size), (len(block), 1, 1))
        if q:
            fullest = state.counts[f, block].argmax()
            pulls = to_prior[rows] * ridges[fullest, :size], dilution[rows]
            means, squares = _moments(
                roots[fullest],
                transition[square],
                ma[:, block][:, :, block],
                sigma[np.ix_(block, block)],
                np.array(pulls),
                state.counts[f, block[fullest]],
            )
        for j, root, mean, whitened in zip(block, roots, means, squares, strict=True):
            axes = linalg.solve_triangular(root, change[square].T, lower=True)
            bias[j, terms] = noise[j] * mean @ axes
            # Squares in the user's units could overflow.
            length = np.hypot.reduce(np.abs(axes))
            axes /= length
            std[j, terms] = noise[j] * length * (axes * (whitened @ axes)).sum(0) ** 0.5
    return bias, std


def _root(factor: Array) -> Array:
    """Return the Cholesky factor of the matrix that is held as U'DU."""
    upper = np.triu(factor, 1) + np.eye(len(factor))
    return upper.T * np.sqrt(factor.diagonal())


def _transition(state: BankState, theta: Array, p: int, q: int) -> Array:
    """Return F, with each external regressor taken for an AR(1)."""
    (m, d), centre = theta.shape, int(state.centre)
    first = d - m * (p + q)
    transition = np.eye(d, k=-m)
    transition[: first + m] = transition[first + m * p : first + m * (p + 1)] = 0
    transition[:centre, 0] = 1
    if p:
        transition[first : first + m] = theta
    weight, mean, squares = state.columns[m:, [WEIGHT, MEAN, SQUARES]].T
    squares = squares + (1 - centre) * weight * mean**2
    persistence = np.zeros(len(mean))
    if len(state.x_steps):
        persistence = 1 - state.x_steps / np.maximum(2 * squares, np.finfo(float).tiny)
    inputs = np.arange(centre, first)
    transition[inputs, inputs] = persistence
    transition[inputs, 0] += centre * (1 - persistence) * mean
    return transition


def _moments(
    root: Array, transition: Array, ma: Array, sigma: Array, pulls: Array, n_rows: float
) -> tuple[Array, Array]:
    """Return the means of u and of u u' for each equation.

    ``root`` is the Cholesky factor of V. ``pulls`` are the two sources of bias, as
    errors of V times the coefficients: the prior's, and that of one unit of leverage.
    """
    (m, d), noise = pulls[0].shape, np.sqrt(sigma.diagonal())
    # Whitened, F is a matrix of correlations, whose singular values are at most 1.
    left, values, right = np.linalg.svd(
        linalg.solve_triangular(root, transition @ root, lower=True)
    )
    transition = left * np.minimum(values, 1) @ right
    ma = ma / noise[:, None] * noise
    shrink = _MAX_RADIUS / max(spectral_radius(-ma), _MAX_RADIUS)
    inverse = np.eye(m * d)
    for j, lag in enumerate(ma, start=1):
        inverse += np.kron(lag, np.linalg.matrix_power(shrink * transition, j))
    drift = np.eye(m * d) / 2 - np.linalg.inv(inverse)
    white = np.kron(sigma / noise / noise[:, None], np.eye(d))
    # The equation holds once there are more rows than regressors.
    time = np.log1p(n_rows / (d + 1))
    decay, cov = _integrate(drift, white, time)
    prior, dilution = (
        (linalg.solve_triangular(root, pull.T, lower=True) / noise).T.ravel()
        for pull in pulls
    )
    forced = np.zeros((m * d + 1, m * d + 1))
    forced[:-1] = np.column_stack([drift + np.eye(m * d) / 2, d * dilution])
    bias = linalg.expm(forced * time)[:-1] @ np.r_[prior, 1]
    cov += decay @ white @ decay.T + np.outer(bias, bias)
    return bias.reshape(m, d), np.einsum("iaib->iab", cov.reshape(m, d, m, d))


def _integrate(drift: Array, noise: Array, time: float) -> tuple[Array, Array]:
    """Return exp(drift time), and the covariance that the noise builds up meanwhile."""
    # Steps so short that Simpson's rule is exact to five digits, then doubled.
    doublings = int(np.log2(1 + 8 * time * np.linalg.norm(drift, 1))) + 1
    step = time / 2**doublings
    half = linalg.expm(drift * step / 2)
    decay = half @ half
    cov = step / 6 * (noise + 4 * half @ noise @ half.T + decay @ noise @ decay.T)
    for _ in range(doublings):
        cov, decay = cov + decay @ cov @ decay.T, decay @ decay
    return decay, cov
