"""The posterior density in plain Python, from dense covariance matrices."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._data.grid import Data
from sklarma._sarima.density import Density
from sklarma._sarima.events import WIDTHS, Candidates, Settled
from sklarma._sarima.prior import Prior
from sklarma._sarima.target import make_target, with_events
from sklarma._sarima.vector import SCORE, coefficients, from_pacf


def target_of(y, space, prior=None, X=None):
    X = np.empty((len(y), 0)) if X is None else X
    names = tuple(f"x{k}" for k in range(X.shape[1]))
    return make_target(Data(y, X, names), space, prior or Prior())


def make_row(target, pacfs, d=0, D=0, scale=0):
    row = np.zeros(target.width)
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


def add_events(target, events, **fields):
    """Add candidates, given as ``(time, is a step)``."""
    times, steps = np.array(events).T.copy()
    zeros = np.zeros(len(times))
    usual = {"start": zeros, "noise": zeros + 1, "bonus": zeros, "n": int(target.dof)}
    candidates = Candidates(times, steps.astype(bool), **usual | fields)
    return with_events(target, candidates, Settled())


def event_design(target, row):
    """A column for each event that ``row`` includes, and the variance of its size."""
    entries, events = row[target.offsets[4] :].astype(int), target.events
    design = np.zeros((len(target.seen), len(entries)))
    for j, (time, step) in enumerate(zip(events.times, events.steps, strict=True)):
        design[time : None if step else time + 1, j] = 1
    variances = events.noise * WIDTHS[entries - 1] ** 2
    return design[:, entries > 0], variances[entries > 0]


class Dense:
    """One model's rows, less what the first ones, which differences use up, imply.

    ``cov`` is the covariance of the observed ``times`` when each one-step variance,
    one of ``variances``, is divided by its weight. A dummy's row has such an error too.
    """

    def __init__(self, target, row, weights):
        self.orders, n = (int(row[4]), int(row[5]), target.period), len(target.seen)
        operator = difference(np.eye(n), *self.orders)
        lost = n - len(operator)
        summed = np.linalg.inv(operator[:, lost:])
        cov = summed @ covariance(target, row, n - lost) @ summed.T
        seen = target.seen[lost:]
        kept = seen | (not target.gaps)
        root = np.linalg.cholesky(cov[kept][:, kept])
        self.variances = np.diag(root)[seen[kept]] ** 2
        root = (root / np.sqrt(weights[lost:][kept]))[seen[kept]]
        self.cov, self.times = root @ root.T, lost + np.flatnonzero(seen)
        self.contrasts = (summed @ operator)[seen]
        self.constant = summed.sum(axis=1)[seen]

    def of(self, values):
        return self.contrasts @ np.nan_to_num(values)


def _ridge_regression(white, precisions):
    """The last column's penalised sum of squares on the others, and their log det."""
    penalty = np.diag(np.sqrt(np.r_[precisions, 0]))
    pivots = np.diag(np.linalg.qr(np.vstack([white, penalty]), "r")) ** 2
    return pivots[-1], np.log(pivots[:-1]).sum()


def weighted_likelihood(target, row, y, noise, discounts):
    """The log density of the rows after the head, each raised to its discount."""
    scale, (design, variances) = target.scales[int(row[6])], event_design(target, row)
    dense = Dense(target, row, discounts / noise)
    root = np.linalg.cholesky(dense.cov)
    columns = np.c_[dense.constant, dense.of(np.c_[design, scale.forward(y)])]
    white = np.linalg.solve(root, columns)
    head = np.count_nonzero(dense.times < target.head)
    later = dense.times[head:]
    powers = discounts[later]
    half, terms = powers.sum() / 2, []
    for weight, precision in target.levels[int(row[4]), int(row[5])].T:
        if weight > 0:
            first = int(precision == np.inf)
            ridge = np.r_[precision, 1 / variances][first:]
            squares, log_det = np.subtract(
                _ridge_regression(white[:, first:], ridge),
                _ridge_regression(white[:head, first:], ridge),
            )
            log_det += 2 * np.log(np.diag(root)[head:]).sum()
            terms.append(np.log(weight) - half * np.log(squares) - log_det / 2)
    # A normal density to a power is a wider one, times this.
    logs = np.log(dense.variances[head:] * noise[later])
    total = ((1 - powers) @ logs - np.log(powers).sum()) / 2
    total += powers @ np.log(scale.slope(y)[later])
    return (
        special.logsumexp(terms) + total + special.gammaln(half) - half * np.log(np.pi)
    )
