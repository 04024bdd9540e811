"""A mixture of Student-t proposals over whole models, or over one part of them.

Its density at x is the sum of w_k q_k(x) over the components k that have the orders
of x, with weights w_k and the densities q_k of `sklarma._mcmc.student`.
"""

import numpy as np

cimport cython
from libc.math cimport exp, log
from numpy.random cimport bitgen_t

from sklarma._mcmc.student cimport StudentProposals
from sklarma._numerics.rng cimport categorical
from .density cimport Density
from .vector cimport DIFF, SEASONAL_DIFF

# Few degrees of freedom, since posteriors near cancelling roots have long ridges.
cdef double DOF = 4
# A mode within this squared Mahalanobis distance of another is the same one.
cdef double SAME_MODE = 2


@cython.final
cdef class Mixture:
    """Proposals for the blocks from `low` up to `high`, with their differences.

    A component is a row of `modes`, the lower Cholesky factor of the precision of its
    coordinates in those blocks, and a weight. One that repeats an earlier one is left
    out. Threads may share a mixture.
    """

    def __init__(
        self,
        Density density,
        int low,
        int high,
        const double[:, ::1] modes,
        factors,
        const double[::1] weights,
    ):
        cdef int block, k, other, last, i, size = 1, count = modes.shape[0]
        cdef int places[MAX_SIZE]
        cdef double z[MAX_SIZE]
        cdef const double* mode
        cdef double total = 0
        density.check(modes)
        if not (
            0 < count == weights.shape[0] and (low, high) in ((0, 2), (2, 4), (0, 4))
        ):
            raise ValueError("The components do not fit together.")
        self.modes, self.low, self.high = modes, low, high
        self.offsets = density.offsets
        cdef unsigned char[:, ::1] free = np.zeros(np.shape(modes), dtype=np.uint8)
        for k in range(count):
            for i in range(self.active(&modes[k, 0], places)):
                free[k, places[i]] = True
        self.components = StudentProposals(
            np.asarray(free, dtype=bool), np.asarray(modes), factors, DOF
        )
        for block in range(low, high):
            self.strides[block] = size
            size *= density.limits[block] + 1
            if block % 2:
                self.strides[DIFF if block == 1 else SEASONAL_DIFF] = size
                size *= 3
        # The components of one order are chained from `first`, and end in -1.
        self.first = np.full(size, -1, dtype=np.intc)
        self.following = np.full(count, -1, dtype=np.intc)
        self.log_weights, self.cumulative = np.empty((2, count))

        for k in range(count):
            mode = &modes[k, 0]
            last, other = -1, self.find(mode)
            while other >= 0 and self.components.whiten(other, mode, z) > SAME_MODE:
                last, other = other, self.following[other]
            if other < 0 and weights[k] > 0:
                if last < 0:
                    self.first[self.key(mode)] = k
                else:
                    self.following[last] = k
                self.log_weights[k] = log(weights[k])
                total += weights[k]
            self.cumulative[k] = total

    cdef int key(self, const double* point) noexcept nogil:
        cdef int i, key = 0
        for i in range(6):
            key += self.strides[i] * <int> point[i]
        return key

    cdef int find(self, const double* point) noexcept nogil:
        # The first component with the point's orders, or -1.
        return self.first[self.key(point)]

    cdef int active(self, const double* point, int* places) noexcept nogil:
        cdef int block, i, count = 0
        for block in range(self.low, self.high):
            for i in range(<int> point[block]):
                places[count] = self.offsets[block] + i
                count += 1
        return count

    cdef double density(self, const double* point) noexcept nogil:
        # Up to a constant factor.
        cdef double z[MAX_SIZE]
        cdef double squares, total = 0
        cdef int k = self.find(point)
        while k >= 0:
            squares = self.components.whiten(k, point, z)
            total += exp(self.log_weights[k] + self.components.log_density(k, squares))
            k = self.following[k]
        return total

    cdef void perturb(
        self, double* point, int k, double scale, bitgen_t* rng
    ) noexcept nogil:
        # Add a normal step with the shape of a component that has the point's orders.
        cdef double z[MAX_SIZE]
        self.components.perturb(k, point, scale, z, rng)

    cdef void draw(self, double* point, bitgen_t* rng) noexcept nogil:
        # Replace this mixture's part of the point.
        cdef int i, k = categorical(rng, &self.cumulative[0], self.cumulative.shape[0])
        for i in range(6):
            if self.strides[i]:
                point[i] = self.modes[k, i]
        for i in range(self.offsets[self.low], self.offsets[self.high]):
            point[i] = self.modes[k, i]
        self.perturb(point, k, self.components.draw_scale(k, rng), rng)
