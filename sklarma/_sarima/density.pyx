"""The posterior density of a model, with its linear parameters integrated out.

The differenced series is z = c + X b + u, where u is an ARMA process with covariance
sigma^2 V. The prior of sigma^2 is Jeffreys', that of b flat or normal, and that of c a
mixture of normal laws ("levels") with weights w_k and variances sigma^2 / tau_k:
tau = 0 is flat, and infinity means no constant. Every model is scored on the rows after
the head, given the head, so that models with different differences compare:

    p(z | model) ~ sum_k w_k (|V| |A_k| / (|V_h| a_k))^(-1/2) (S_k - H_k)^(-dof / 2)

A_k is (1, X)' V^-1 (1, X) with tau_k added to its first entry, and S_k the least
penalised sum of squares. V_h, a_k and H_k are V, that first entry and the sum of
squares for the head alone. This is the conjugate linear model (Zellner, "An
Introduction to Bayesian Inference in Econometrics", 1971, chapter 3).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, pow, sqrt

from .vector cimport BATCH, DIFF, N_WIDTHS, SCALE, SCORE, SEASONAL_DIFF

# Below these shares of a column's sum of squares, what is left of the series, or of a
# regressor, is rounding error.
cdef double ROUNDING = 1e-14, COLLINEAR = 1e-12


@cython.final
cdef class Density:
    """The posterior of a `Target`, with the work space of one thread."""

    def __init__(self, target, bint portable=False):
        self.products = CrossProducts(target, portable)
        self.model_prior = target.model_prior.ravel()
        self.pacf_prior, self.levels = target.pacf_prior, target.levels
        self.scale_weights, self.dof = target.scale_weights, target.dof
        self.limits, self.offsets = target.limits, target.offsets
        self.width, self.n_scales = target.width, len(target.scales)
        events, self.n_events = target.events, len(target.events)
        self.event_weights = events.log_weights
        self.count_weights = events.count_weights
        self.kinds = np.asarray(events.steps, dtype=np.intc)
        self.previous, self.run_weight = events.previous, events.run_weight
        self.prior_only, self.least_squares = target.prior_only, target.least_squares
        if not (
            target.model_prior.shape == (3, 2, *[k + 1 for k in target.limits])
            and target.pacf_prior.shape[:5] == (3, 2, 2, 4, 2)
            and target.levels.shape[:3] == (3, 2, 2)
            and self.levels.shape[3] <= MAX_LEVELS
            and self.scale_weights.shape[0] == self.n_scales
            and events.log_weights.shape == (self.n_events, N_WIDTHS + 1)
            and events.count_weights.shape == (2, self.n_events + 1)
        ):
            raise ValueError("The target's priors do not fit together.")
        self.factor = np.zeros((self.products.columns, self.products.columns))
        self.beta = np.zeros(self.products.columns)

    cdef Py_ssize_t key(self, const double* point) noexcept nogil:
        # The place of the point's orders in `model_prior`.
        cdef Py_ssize_t block, key = <int> (2 * point[DIFF] + point[SEASONAL_DIFF])
        for block in range(4):
            key = key * (self.limits[block] + 1) + <int> point[block]
        return key

    cdef int active(self, const double* point, int* places) noexcept nogil:
        # List where the point's coordinates are; return how many it has.
        cdef int block, i, count = 0
        for block in range(4):
            for i in range(<int> point[block]):
                places[count] = self.offsets[block] + i
                count += 1
        return count

    cdef double log_prior(self, const double* point) noexcept nogil:
        cdef int block, i, cell, cells = self.pacf_prior.shape[5] - 1
        cdef int d = <int> point[DIFF], seasonal_d = <int> point[SEASONAL_DIFF], mixed
        cdef double x, place, slopes = 1, total = self.model_prior[self.key(point)]
        cdef const double* table
        for block in range(4):
            mixed = point[block ^ 1] > 0
            for i in range(<int> point[block]):
                x = point[self.offsets[block] + i]
                if not fabs(x) < 1:
                    return -INFINITY
                table = &self.pacf_prior[d, seasonal_d, mixed, block, <int> (i > 0), 0]
                place = 0.5 * (x + 1) * cells
                cell = min(<int> place, cells - 1)
                total += table[cell] + (place - cell) * (table[cell + 1] - table[cell])
                slopes *= 1.5 * (1 - x * x)
        if self.n_events:
            total += self.log_event_prior(point + self.offsets[4])
        return total + log(slopes) + self.scale_weights[<int> point[SCALE]]

    cdef double log_event_prior(self, const double* widths) noexcept nogil:
        # See events.py. A pulse that follows another does not count as a new one.
        cdef int j
        cdef int[2] counts = [0, 0]
        cdef double total = 0
        for j in range(self.n_events):
            if widths[j]:
                total += self.event_weights[j, <int> widths[j]]
                if self.previous[j] >= 0 and widths[self.previous[j]]:
                    total += self.run_weight
                else:
                    counts[self.kinds[j]] += 1
        total += self.count_weights[0, counts[0]]
        return total + self.count_weights[1, counts[1]]

    cdef void score(self, double** points, int count) noexcept nogil:
        # Set the SCORE of up to BATCH points to their log posterior density.
        cdef double* valid[BATCH]
        cdef int k, size = 0
        cdef double value
        for k in range(count):
            points[k][SCORE] = self.log_prior(points[k])
            if points[k][SCORE] > -INFINITY and not self.prior_only:
                valid[size] = points[k]
                size += 1
        self.products.compute(valid, size)
        for k in range(size):
            value = valid[k][SCORE] + self.marginal(valid[k], k)
            valid[k][SCORE] = value if value < INFINITY else -INFINITY

    cdef double marginal(self, const double* point, int slot) noexcept nogil:
        # The log likelihood up to a constant. Leaves the levels' posterior in `shares`.
        cdef int k, count = self.levels.shape[3]
        cdef const double* weights = &self.levels[
            <int> point[DIFF], <int> point[SEASONAL_DIFF], 0, 0
        ]
        cdef const double* precisions = weights + count
        cdef double least = INFINITY, total = 0
        for k in range(count):
            self.shares[k] = weights[k]
            if weights[k] > 0:
                self.squares[k] = self.regress(slot, precisions[k], self.shares + k)
                least = min(least, self.squares[k])
        for k in range(count):
            if weights[k] > 0 and self.squares[k] > least:
                self.shares[k] *= pow(least / self.squares[k], 0.5 * self.dof)
            total += self.shares[k]
        for k in range(count):
            self.shares[k] /= total
        return log(total) - 0.5 * (self.dof * log(least) + self.products.log_det[slot])

    cdef double regress(self, int slot, double precision, double* share) noexcept nogil:
        # The sum of squares after the head at one level; multiplies `share` by the
        # determinants. Leaves Cholesky's `factor`, and (0, -beta, 1) in `beta`.
        cdef int i, j, k, n = self.products.columns, last = n - 1
        cdef const double* every = &self.products.sums[slot, 0, 0, 0]
        cdef const double* head = every + n * n
        cdef double* factor = &self.factor[0, 0]
        cdef double* beta = &self.beta[0]
        cdef double var = 1 / (every[0] + precision)
        cdef double head_var = 1 / (head[0] + precision)
        cdef double value = 0, cross = 0, floor = ROUNDING * every[n * n - 1] + 1e-22
        if precision < INFINITY:
            share[0] *= sqrt(var / head_var)
        for i in range(1, n):
            for j in range(1, i + 1):
                value = every[i * n + j] - every[i * n] * every[j * n] * var
                for k in range(1, j):
                    value -= factor[i * n + k] * factor[j * n + k]
                if j < i:
                    factor[i * n + j] = value / factor[j * n + j]
                elif i < last:
                    value = max(value, COLLINEAR * every[i * n + i] + 1e-20)
                    factor[i * n + i] = sqrt(value)
                    share[0] /= factor[i * n + i]
        beta[last] = 1
        for i in range(last - 1, 0, -1):
            beta[i] = 0
            for k in range(i + 1, n):
                beta[i] -= factor[k * n + i] * beta[k]
            beta[i] /= factor[i * n + i]
        for i in range(1, n):
            cross += beta[i] * head[i * n]
            value -= beta[i] * beta[i] * head[i * n + i]
            for j in range(1, i):
                value -= 2 * beta[i] * beta[j] * head[i * n + j]
        return max(value + cross * cross * head_var, floor, self.least_squares)

    cdef int check(self, const double[:, ::1] points) except -1:
        cdef Py_ssize_t k, block
        cdef bint fits = points.shape[1] == self.width
        for k in range(points.shape[0] if fits else 0):
            for block in range(4):
                fits &= 0 <= points[k, block] <= self.limits[block]
            fits &= 0 <= points[k, DIFF] <= 2 and 0 <= points[k, SEASONAL_DIFF] <= 1
            fits &= 0 <= points[k, SCALE] < self.n_scales
            for block in range(self.offsets[4], self.width):
                fits &= 0 <= points[k, block] <= N_WIDTHS
        if not fits:
            raise ValueError("A point is not a model of this target.")
        return 0

    def evaluate(self, double[:, ::1] points):
        """Set the SCORE of each point to its unnormalised log posterior density."""
        cdef double* batch[BATCH]
        cdef Py_ssize_t k, count = points.shape[0]
        self.check(points)
        with nogil:
            for k in range(count):
                batch[k % BATCH] = &points[k, 0]
                if k % BATCH == BATCH - 1 or k == count - 1:
                    self.score(batch, k % BATCH + 1)

    def linear(self, double[:, ::1] points, const double[:, ::1] noise):
        """Draw the linear parameters of each point, whose SCORE must be finite.

        A row of `noise` has a standard normal number for the constant and for each
        regressor, a chi-square number, a uniform number that picks the level, and a
        standard normal number for each event. A row of the result has the constant,
        the coefficients, the noise's standard deviation, the level's precision, and
        the size of each event.
        """
        cdef int i, j, level, slot, n = self.products.columns
        cdef Py_ssize_t k, count = points.shape[0]
        cdef double* batch[BATCH]
        cdef double left, sigma, precision, total, unused = 1
        self.check(points)
        if noise.shape[0] != count or noise.shape[1] != n + 1 + self.n_events:
            raise ValueError("noise does not match points.")
        cdef double[:, ::1] out = np.zeros((count, noise.shape[1]))
        cdef const double* levels
        with nogil:
            for k in range(count):
                slot = k % BATCH
                if slot == 0:
                    for i in range(min(<int> BATCH, count - k)):
                        batch[i] = &points[k + i, 0]
                    self.products.compute(batch, min(<int> BATCH, count - k))
                self.marginal(&points[k, 0], slot)
                levels = &self.levels[
                    <int> points[k, DIFF], <int> points[k, SEASONAL_DIFF], 1, 0
                ]
                left, level = noise[k, n], 0
                for i in range(self.levels.shape[3]):
                    if left >= 0 and self.shares[i] > 0:
                        level = i
                    left -= self.shares[i]
                out[k, n] = levels[level]
                total = self.regress(slot, levels[level], &unused)
                out[k, n - 1] = sigma = sqrt(total / noise[k, n - 1])
                total = self.products.sums[slot, 0, n - 1, 0]
                for i in range(n - 2, 0, -1):
                    left = self.factor[n - 1, i] + sigma * noise[k, i]
                    for j in range(i + 1, n - 1):
                        left -= self.factor[j, i] * out[k, j]
                    out[k, i] = left / self.factor[i, i]
                    total -= out[k, i] * self.products.sums[slot, 0, i, 0]
                precision = self.products.sums[slot, 0, 0, 0] + levels[level]
                out[k, 0] = total / precision + sigma * noise[k, 0] / sqrt(precision)
                self.products.draw_sizes(
                    slot, &out[k, 0], sigma, &noise[k, n] + 1, &out[k, n] + 1
                )
        return np.asarray(out)
