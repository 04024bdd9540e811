cimport cython
from numpy.random cimport bitgen_t

cdef enum:
    # The most coefficients that a model may have.
    MAX_SIZE = 512


@cython.final
cdef class Mixture:
    cdef const double[:, ::1] modes
    cdef const double[:, :, ::1] factors
    cdef double[::1] heights, cumulative
    cdef int[::1] first, following, skipped
    cdef int strides[6]
    cdef int offsets[5]
    cdef int low, high

    cdef int find(self, const double* point) noexcept nogil
    cdef int key(self, const double* point) noexcept nogil
    cdef int active(self, const double* point, int* places) noexcept nogil
    cdef double distance(self, const double* point, int entry) noexcept nogil
    cdef double density(self, const double* point) noexcept nogil
    cdef void shake(
        self, double* point, int entry, double size, bitgen_t* rng
    ) noexcept nogil
    cdef void draw(self, double* point, bitgen_t* rng) noexcept nogil
