"""The posterior density in plain Python, from dense covariance matrices."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._data.grid import Data
from sklarma._sarima.density import Density
from sklarma._sarima.prior import Prior
from sklarma._sarima.target import make_target
from sklarma._sarima.vector import SCORE, coefficients, from_pacf


def target_of(y, space, prior=None, X=None):
    X = np.empty((len(y), 0)) if X is None else X
    names = tuple(f"x{k}" for k in range(X.shape[1]))
    return make_target(Data(y, X, names), space, prior or Prior())


def make_row(target, pacfs, d=0, D=0, scale=0):
    row = np.zeros(target.offsets[-1])
    row[:7] = [*map(len, pacfs), d, D, scale]
    for at, pacf in zip(target.offsets, pacfs, strict=False):
        row[at : at + len(pacf)] = from_pacf(np.asarray(pacf, dtype=float))
    return row


def random_row(target, rng, d=0, D=0, bound=0.97):
    sizes = [rng.integers(limit + 1) for limit in target.limits]
    return make_row(target, [rng.uniform(-bound, bound, k) for k in sizes], d, D)


def kernel_likelihood(target, rows, portable=False):
    """The kernel's score without its prior."""
    full, prior = np.array(rows), np.array(rows)
    Density(target, portable).evaluate(full)
    Density(replace(target, prior_only=True)).evaluate(prior)
    return full[:, SCORE] - prior[:, SCORE]


def polynomials(target, row):
    blocks = [block[0] for block in coefficients(row[None], target.limits)]
    found = []
    for k, sign in enumerate((-1, 1)):
        seasonal = np.zeros(len(blocks[k + 2]) * target.period + 1)
        seasonal[:: target.period] = np.r_[1, sign * blocks[k + 2]]
        found.append(np.convolve(np.r_[1, sign * blocks[k]], seasonal))
    return found


def covariance(target, row, n):
    return linalg.toeplitz(arma_acovf(*polynomials(target, row), nobs=max(n, 60))[:n])


def difference(values, d, D, period):
    values = values[period:] - values[:-period] if D else values
    return np.diff(values, d, axis=0)


def _squares_and_log_det(cov, w):
    if not len(w):
        return 0.0, 0.0
    return w @ np.linalg.solve(cov, w), np.linalg.slogdet(cov)[1]


def dense_likelihood(target, row, y):
    """The density of the rows after the head, over sigma and the constant's levels."""
    d, D = int(row[4]), int(row[5])
    w = difference(target.scales[int(row[6])].forward(y), d, D, target.period)
    head, cov = target.head - (len(y) - len(w)), covariance(target, row, len(w))
    terms = []
    for weight, precision in target.levels[d, D].T:
        if weight > 0:
            wide = cov + 1 / max(precision, 1e-8)
            every = _squares_and_log_det(wide, w)
            first = _squares_and_log_det(wide[:head, :head], w[:head])
            squares, log_det = np.subtract(every, first)
            terms.append(np.log(weight) - (target.dof * np.log(squares) + log_det) / 2)
    return special.logsumexp(terms)
