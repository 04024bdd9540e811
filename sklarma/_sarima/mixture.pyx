"""A mixture of Student-t laws over whole models, or over one part of them."""

import numpy as np

cimport cython
from libc.math cimport M_PI, exp, lgamma, log, sqrt
from numpy.random cimport bitgen_t

from sklarma._numerics.rng cimport exponential, normal, uniform
from .density cimport Density
from .vector cimport DIFF, SEASONAL_DIFF

cdef double DF = 4


@cython.final
cdef class Mixture:
    """Proposals for the blocks from `low` up to `high`, with their differences.

    An entry is a row of `modes`, the lower Cholesky factor of the precision of all its
    coordinates, and a weight. One that lies within an earlier one is left out. Threads
    may share a mixture.
    """

    def __init__(
        self,
        Density density,
        int low,
        int high,
        const double[:, ::1] modes,
        const double[:, :, ::1] factors,
        const double[::1] weights,
    ):
        cdef int block, size = 1, count = modes.shape[0]
        cdef int places[MAX_SIZE]
        cdef int entry, other, last, i, n, skipped
        cdef double total = 0
        density.check(modes)
        if not (
            0 < count == factors.shape[0] == weights.shape[0]
            and (low, high) in ((0, 2), (2, 4), (0, 4))
            and factors.shape[1] == factors.shape[2]
            and factors.shape[1] >= np.asarray(modes)[:, :4].sum(axis=1).max()
        ):
            raise ValueError("The entries do not fit together.")
        self.modes, self.factors, self.low, self.high = modes, factors, low, high
        self.offsets = density.offsets
        for block in range(low, high):
            self.strides[block] = size
            size *= density.limits[block] + 1
            if block % 2:
                self.strides[DIFF if block == 1 else SEASONAL_DIFF] = size
                size *= 3
        # The entries of one order are chained from `first`, and end in -1.
        self.first = np.full(size, -1, dtype=np.intc)
        self.following, self.skipped = np.full((2, count), -1, dtype=np.intc)
        self.heights, self.cumulative = np.empty((2, count))

        for entry in range(count):
            self.skipped[entry] = skipped = (
                <int> (modes[entry, 0] + modes[entry, 1]) if low else 0
            )
            last, other = -1, self.find(&modes[entry, 0])
            while other >= 0 and self.distance(&modes[entry, 0], other) > 2:
                last, other = other, self.following[other]
            if other < 0 and weights[entry] > 0:
                if last < 0:
                    self.first[self.key(&modes[entry, 0])] = entry
                else:
                    self.following[last] = entry
                n = self.active(&modes[entry, 0], places)
                self.heights[entry] = (
                    log(weights[entry]) + lgamma(0.5 * (DF + n))
                    - 0.5 * n * log(DF * M_PI)
                )
                for i in range(skipped, skipped + n):
                    self.heights[entry] += log(factors[entry, i, i])
                total += weights[entry]
            self.cumulative[entry] = total

    cdef int key(self, const double* point) noexcept nogil:
        cdef int entry, key = 0
        for entry in range(6):
            key += self.strides[entry] * <int> point[entry]
        return key

    cdef int find(self, const double* point) noexcept nogil:
        # The first entry with the point's orders, or -1.
        return self.first[self.key(point)]

    cdef int active(self, const double* point, int* places) noexcept nogil:
        cdef int block, i, count = 0
        for block in range(self.low, self.high):
            for i in range(<int> point[block]):
                places[count] = self.offsets[block] + i
                count += 1
        return count

    cdef double distance(self, const double* point, int entry) noexcept nogil:
        # The square of Mahalanobis' distance.
        cdef int places[MAX_SIZE]
        cdef double z[MAX_SIZE]
        cdef int i, j, n = self.active(point, places), at = self.skipped[entry]
        cdef double part, total = 0
        for i in range(n - 1, -1, -1):
            z[i] = point[places[i]] - self.modes[entry, places[i]]
            part = 0
            for j in range(i, n):
                part += self.factors[entry, at + j, at + i] * z[j]
            total += part * part
        return total

    cdef double density(self, const double* point) noexcept nogil:
        # Up to a constant factor.
        cdef int block, entry = self.find(point)
        cdef double total = 0, power = 0.5 * DF
        for block in range(self.low, self.high):
            power += 0.5 * point[block]
        while entry >= 0:
            total += exp(
                self.heights[entry] - power * log(1 + self.distance(point, entry) / DF)
            )
            entry = self.following[entry]
        return total

    cdef void shake(
        self, double* point, int entry, double size, bitgen_t* rng
    ) noexcept nogil:
        # Add a normal step with the shape of an entry that has the point's orders.
        cdef int places[MAX_SIZE]
        cdef double z[MAX_SIZE]
        cdef int i, j, n = self.active(point, places), at = self.skipped[entry]
        for i in range(n - 1, -1, -1):
            z[i] = size * normal(rng)
            for j in range(i + 1, n):
                z[i] -= self.factors[entry, at + j, at + i] * z[j]
            z[i] /= self.factors[entry, at + i, at + i]
            point[places[i]] += z[i]

    cdef void draw(self, double* point, bitgen_t* rng) noexcept nogil:
        # Replace this mixture's part of the point.
        cdef int i, middle, entry = 0, last = self.cumulative.shape[0] - 1
        cdef double u = uniform(rng) * self.cumulative[last]
        while entry < last:
            middle = (entry + last) // 2
            if u < self.cumulative[middle]:
                last = middle
            else:
                entry = middle + 1
        for i in range(6):
            if self.strides[i]:
                point[i] = self.modes[entry, i]
        for i in range(self.offsets[self.low], self.offsets[self.high]):
            point[i] = self.modes[entry, i]
        self.shake(point, entry, sqrt(2 / (exponential(rng) + exponential(rng))), rng)
