"""Multivariate Student-t proposals, for jumps between models and steps within one.

A proposal for d coordinates has a centre m, a lower Cholesky factor L of its
precision L L', and nu degrees of freedom. With z = L'(x - m), its density is

    q(x) = det(L) Gamma((nu + d) / 2) / (Gamma(nu / 2) (nu pi)^(d / 2))
           * (1 + z'z / nu)^(-(nu + d) / 2),

and a draw is x = m + s inv(L') n, with n standard normal and nu / s^2 chi-square.
Tails heavier than the posterior's keep an independence sampler from sticking: Tierney,
"Markov chains for exploring posterior distributions" (1994).
"""

import numpy as np

cimport cython
from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t

from sklarma._numerics.linalg cimport solve_lower_transposed
from sklarma._numerics.rng cimport exponential, gamma, normal


@cython.final
cdef class StudentProposals:
    """Proposal k moves those coordinates of a point that `free[k]` marks.

    `centres[k]` is a whole point, and `factors[k]` has a row for each free coordinate.
    Threads may share the proposals, each with its own work space `z`.
    """

    def __init__(self, free, centres, factors, dof):
        cdef int k, i
        sizes = free.sum(axis=1, dtype=np.intp)
        # The spare entry gives a proposal without coordinates an address.
        self.factors = np.concatenate([*factors, 0.0], axis=None)
        if centres.shape != free.shape or self.factors.shape[0] != sizes @ sizes + 1:
            raise ValueError("The centres or factors do not fit the free coordinates.")
        self.sizes, self.places = sizes, np.flatnonzero(free) % free.shape[1]
        self.first = sizes.cumsum() - sizes
        self.first_factor = (sizes**2).cumsum() - sizes**2
        self.centres, self.dof = centres[free], np.full(len(sizes), dof, dtype=float)
        self.log_peaks = np.empty(len(sizes))
        for k in range(self.sizes.shape[0]):
            self.log_peaks[k] = log_student(self.dof[k], self.sizes[k], 0)
            for i in range(self.sizes[k]):
                self.log_peaks[k] += log(self.diagonal(k, i))

    cdef double diagonal(self, int k, int i) noexcept nogil:
        # One over the scale of the i-th free coordinate, given the later ones.
        return self.factors[self.first_factor[k] + i * (self.sizes[k] + 1)]

    cdef double whiten(self, int k, const double* point, double* z) noexcept nogil:
        # Sets z, and returns z'z.
        cdef Py_ssize_t i, j, size = self.sizes[k], at = self.first[k]
        cdef const double* lower = &self.factors[self.first_factor[k]]
        cdef double value, squares = 0
        for i in range(size):
            z[i] = point[self.places[at + i]] - self.centres[at + i]
        for i in range(size):
            value = 0
            for j in range(i, size):
                value += lower[j * size + i] * z[j]
            z[i] = value
            squares += value * value
        return squares

    cdef void centre(self, int k, double* point) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.first[k], self.first[k] + self.sizes[k]):
            point[self.places[i]] = self.centres[i]

    cdef void shift(self, int k, double* point, double* z) noexcept nogil:
        # Adds inv(L') z to the point, and leaves that step in z.
        cdef Py_ssize_t i, size = self.sizes[k]
        solve_lower_transposed(&self.factors[self.first_factor[k]], size, size, z)
        for i in range(size):
            point[self.places[self.first[k] + i]] += z[i]

    cdef void perturb(
        self, int k, double* point, double scale, double* z, bitgen_t* rng
    ) noexcept nogil:
        # Adds a normal step; from the centre and with `draw_scale`, that is a draw.
        cdef Py_ssize_t i
        for i in range(self.sizes[k] - 1, -1, -1):
            z[i] = scale * normal(rng)
        self.shift(k, point, z)

    cdef double draw_scale(self, int k, bitgen_t* rng) noexcept nogil:
        cdef double shape = self.dof[k] / 2
        if shape == 2:
            # The commonest case has a cheaper gamma variate.
            return sqrt(2 / (exponential(rng) + exponential(rng)))
        return sqrt(shape / gamma(rng, shape))

    cdef double log_density(self, int k, double squares) noexcept nogil:
        # At a point with this z'z.
        cdef double dof = self.dof[k]
        return self.log_peaks[k] - (dof + self.sizes[k]) / 2 * log(1 + squares / dof)
