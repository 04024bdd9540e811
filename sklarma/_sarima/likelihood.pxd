cimport cython

from sklarma._statespace.kalman cimport Kalman
from .vector cimport BATCH, MAX_EVENTS


@cython.final
cdef class CrossProducts:
    cdef const double[:, :, :, ::1] series
    cdef int n_scales, columns, period, capacity
    cdef Py_ssize_t head
    cdef int offsets[5]
    cdef bint gaps, portable
    cdef double[::1] work
    cdef const double[:, :, ::1] penalties
    cdef const double[:, ::1] weights, precisions
    cdef const double[::1] discounts, zeros
    cdef const Py_ssize_t[::1] times
    # Columns that each mark a gap, and how many of those lie in the head.
    cdef int dummies, head_dummies
    # For the latest batch: each point's events, the number of columns filtered, where
    # they are and when they begin, and their matrices.
    cdef int n_events, width
    cdef int n_included[BATCH]
    cdef int included[BATCH][MAX_EVENTS]
    cdef size_t[::1] pointers
    cdef Py_ssize_t[::1] onsets
    cdef double[:, ::1] wide
    cdef Kalman kalman
    # For each model of a batch: the matrices of all rows and of the head, and the sum
    # of the log variances after the head, which is infinite if the filter broke down.
    cdef double[:, :, :, ::1] sums
    cdef double log_det[BATCH]

    cdef void compute(self, double** points, int count) noexcept nogil
    cdef void in_lanes(self, double** points, int first, int count) noexcept nogil
    cdef double* matrices(self, int slot) noexcept nogil
    cdef void point_at_columns(
        self, int slot, int lane, int d, int seasonal_d
    ) noexcept nogil
    cdef void integrate_out(self, const double* point, int slot) noexcept nogil
    cdef void draw_sizes(
        self, int slot, const double* beta, double sigma, const double* noise,
        double* out,
    ) noexcept nogil
    cdef void with_gaps(self, const double* point, int slot) noexcept nogil
