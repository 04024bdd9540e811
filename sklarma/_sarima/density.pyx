"""The posterior density of a model, with its linear parameters integrated out.

Every model is scored on the rows after the head, given the head. The noise variance
has Jeffreys' prior and the regression coefficients a flat one. The constant has a
mixture of normal priors ("levels"), each with a precision relative to the noise's: 0
is flat, and infinity means that there is no constant.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, pow, sqrt

from .vector cimport BATCH, DIFF, SCALE, SCORE, SEASONAL_DIFF


@cython.final
cdef class Density:
    """The posterior of a `Target`, with the work space of one thread."""

    def __init__(self, target, bint portable=False):
        self.grams = Grams(target, portable)
        self.model_prior = target.model_prior.ravel()
        self.pacf_prior, self.levels = target.pacf_prior, target.levels
        self.scale_weights, self.dof = target.scale_weights, target.dof
        self.limits, self.offsets = target.limits, target.offsets
        self.width, self.n_scales = self.offsets[4], len(target.scales)
        self.prior_only, self.least_squares = target.prior_only, target.least_squares
        if not (
            target.model_prior.shape == (3, 2, *[k + 1 for k in target.limits])
            and target.pacf_prior.shape[:5] == (3, 2, 2, 4, 2)
            and target.levels.shape[:3] == (3, 2, 2)
            and self.levels.shape[3] <= MAX_LEVELS
            and self.scale_weights.shape[0] == self.n_scales
        ):
            raise ValueError("The target's priors do not fit together.")
        self.factor = np.zeros((self.grams.columns, self.grams.columns))
        self.beta = np.zeros(self.grams.columns)

    cdef Py_ssize_t key(self, const double* row) noexcept nogil:
        # The place of the row's orders in `model_prior`.
        cdef Py_ssize_t block, key = <int> (2 * row[DIFF] + row[SEASONAL_DIFF])
        for block in range(4):
            key = key * (self.limits[block] + 1) + <int> row[block]
        return key

    cdef int active(self, const double* row, int* places) noexcept nogil:
        # List where the row's coordinates are; return how many it has.
        cdef int block, i, count = 0
        for block in range(4):
            for i in range(<int> row[block]):
                places[count] = self.offsets[block] + i
                count += 1
        return count

    cdef double log_prior(self, const double* row) noexcept nogil:
        cdef int block, i, cell, cells = self.pacf_prior.shape[5] - 1
        cdef int d = <int> row[DIFF], seasonal_d = <int> row[SEASONAL_DIFF], mixed
        cdef double x, place, slopes = 1, total = self.model_prior[self.key(row)]
        cdef const double* table
        for block in range(4):
            mixed = row[block ^ 1] > 0
            for i in range(<int> row[block]):
                x = row[self.offsets[block] + i]
                if not fabs(x) < 1:
                    return -INFINITY
                table = &self.pacf_prior[d, seasonal_d, mixed, block, <int> (i > 0), 0]
                place = 0.5 * (x + 1) * cells
                cell = min(<int> place, cells - 1)
                total += table[cell] + (place - cell) * (table[cell + 1] - table[cell])
                slopes *= 1.5 * (1 - x * x)
        return total + log(slopes) + self.scale_weights[<int> row[SCALE]]

    cdef void score(self, double** rows, int count) noexcept nogil:
        # Set the SCORE of up to BATCH rows to their log posterior density.
        cdef double* valid[BATCH]
        cdef int k, size = 0
        cdef double value
        for k in range(count):
            rows[k][SCORE] = self.log_prior(rows[k])
            if rows[k][SCORE] > -INFINITY and not self.prior_only:
                valid[size] = rows[k]
                size += 1
        self.grams.compute(valid, size)
        for k in range(size):
            value = valid[k][SCORE] + self.marginal(valid[k], k)
            valid[k][SCORE] = value if value < INFINITY else -INFINITY

    cdef double marginal(self, const double* row, int slot) noexcept nogil:
        # The log likelihood up to a constant. Leaves the levels' posterior in `shares`.
        cdef int k, count = self.levels.shape[3]
        cdef const double* weights = &self.levels[
            <int> row[DIFF], <int> row[SEASONAL_DIFF], 0, 0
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
        return log(total) - 0.5 * (self.dof * log(least) + self.grams.log_det[slot])

    cdef double regress(self, int slot, double precision, double* share) noexcept nogil:
        # The sum of squares after the head at one level; multiplies `share` by the
        # determinants. Leaves Cholesky's `factor`, and (0, -beta, 1) in `beta`.
        cdef int i, j, k, n = self.grams.columns, last = n - 1
        cdef const double* every = &self.grams.sums[slot, 0, 0, 0]
        cdef const double* head = every + n * n
        cdef double* factor = &self.factor[0, 0]
        cdef double* beta = &self.beta[0]
        cdef double spread = 1 / (every[0] + precision)
        cdef double head_spread = 1 / (head[0] + precision)
        cdef double value = 0, cross = 0, floor = 1e-14 * every[n * n - 1] + 1e-22
        if precision < INFINITY:
            share[0] *= sqrt(spread / head_spread)
        for i in range(1, n):
            for j in range(1, i + 1):
                value = every[i * n + j] - every[i * n] * every[j * n] * spread
                for k in range(1, j):
                    value -= factor[i * n + k] * factor[j * n + k]
                if j < i:
                    factor[i * n + j] = value / factor[j * n + j]
                elif i < last:
                    value = max(value, 1e-12 * every[i * n + i] + 1e-20)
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
        return max(value + cross * cross * head_spread, floor, self.least_squares)

    cdef int check(self, const double[:, ::1] rows) except -1:
        cdef Py_ssize_t k, block
        cdef bint fits = rows.shape[1] == self.width
        for k in range(rows.shape[0] if fits else 0):
            for block in range(4):
                fits &= 0 <= rows[k, block] <= self.limits[block]
            fits &= 0 <= rows[k, DIFF] <= 2 and 0 <= rows[k, SEASONAL_DIFF] <= 1
            fits &= 0 <= rows[k, SCALE] < self.n_scales
        if not fits:
            raise ValueError("A row is not a model of this target.")
        return 0

    def evaluate(self, double[:, ::1] rows):
        """Set the SCORE of each row to its log posterior density, up to a constant."""
        cdef double* batch[BATCH]
        cdef Py_ssize_t k, count = rows.shape[0]
        self.check(rows)
        with nogil:
            for k in range(count):
                batch[k % BATCH] = &rows[k, 0]
                if k % BATCH == BATCH - 1 or k == count - 1:
                    self.score(batch, k % BATCH + 1)

    def linear(self, double[:, ::1] rows, const double[:, ::1] noise):
        """Draw the linear parameters of each row, whose SCORE must be finite.

        A row of `noise` has a standard normal number for the constant and for each
        regressor, a chi-square number, and a uniform number that picks the level. A
        row of the result has the constant, the coefficients, the noise's standard
        deviation, and the level's precision.
        """
        cdef int i, j, level, slot, n = self.grams.columns
        cdef Py_ssize_t k, count = rows.shape[0]
        cdef double* batch[BATCH]
        cdef double left, sigma, precision, total, unused = 1
        self.check(rows)
        if noise.shape[0] != count or noise.shape[1] != n + 1:
            raise ValueError("noise does not match rows.")
        cdef double[:, ::1] out = np.zeros((count, n + 1))
        cdef const double* levels
        with nogil:
            for k in range(count):
                slot = k % BATCH
                if slot == 0:
                    for i in range(min(<int> BATCH, count - k)):
                        batch[i] = &rows[k + i, 0]
                    self.grams.compute(batch, min(<int> BATCH, count - k))
                self.marginal(&rows[k, 0], slot)
                levels = &self.levels[
                    <int> rows[k, DIFF], <int> rows[k, SEASONAL_DIFF], 1, 0
                ]
                left, level = noise[k, n], 0
                for i in range(self.levels.shape[3]):
                    if left >= 0 and self.shares[i] > 0:
                        level = i
                    left -= self.shares[i]
                out[k, n] = levels[level]
                total = self.regress(slot, levels[level], &unused)
                out[k, n - 1] = sigma = sqrt(total / noise[k, n - 1])
                total = self.grams.sums[slot, 0, n - 1, 0]
                for i in range(n - 2, 0, -1):
                    left = self.factor[n - 1, i] + sigma * noise[k, i]
                    for j in range(i + 1, n - 1):
                        left -= self.factor[j, i] * out[k, j]
                    out[k, i] = left / self.factor[i, i]
                    total -= out[k, i] * self.grams.sums[slot, 0, i, 0]
                precision = self.grams.sums[slot, 0, 0, 0] + levels[level]
                out[k, 0] = total / precision + sigma * noise[k, 0] / sqrt(precision)
        return np.asarray(out)
