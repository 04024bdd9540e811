cimport cython

from sklarma._statespace.kalman cimport Kalman
from .vector cimport BATCH


@cython.final
cdef class CrossProducts:
    cdef const double[:, :, :, ::1] series
    cdef int n_scales, columns, period, capacity
    cdef Py_ssize_t head
    cdef int offsets[5]
    cdef bint gaps, portable
    cdef double[::1] work
    # Columns that each mark a gap, how many of those lie in the head, and `sums`
    # with them.
    cdef int dummies, head_dummies
    cdef double[:, :, :, ::1] wide
    cdef Kalman kalman
    # For each model of a batch: the matrices of all rows and of the head, and the sum
    # of the log variances after the head, which is infinite if the filter broke down.
    cdef double[:, :, :, ::1] sums
    cdef double log_det[BATCH]

    cdef void compute(self, double** points, int count) noexcept nogil
    cdef void in_lanes(self, double** points, int first, int count) noexcept nogil
    cdef void drop_dummies(self, int slot) noexcept nogil
    cdef void with_gaps(self, const double* point, int slot) noexcept nogil
