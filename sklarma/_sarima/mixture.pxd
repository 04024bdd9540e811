cimport cython
from numpy.random cimport bitgen_t

from sklarma._mcmc.student cimport StudentProposals

cdef enum:
    # The most coefficients that a model may have.
    MAX_SIZE = 512


@cython.final
cdef class Mixture:
    cdef StudentProposals components
    cdef const double[:, ::1] modes
    cdef double[::1] log_weights, cumulative
    cdef int[::1] first, following
    cdef int strides[6]
    cdef int offsets[5]
    cdef int low, high

    cdef int find(self, const double* point) noexcept nogil
    cdef int key(self, const double* point) noexcept nogil
    cdef int active(self, const double* point, int* places) noexcept nogil
    cdef double density(self, const double* point) noexcept nogil
    cdef void perturb(
        self, double* point, int k, double scale, bitgen_t* rng
    ) noexcept nogil
    cdef void draw(self, double* point, bitgen_t* rng) noexcept nogil
