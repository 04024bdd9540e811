cimport cython

from .likelihood cimport CrossProducts

cdef enum:
    MAX_LEVELS = 8


@cython.final
cdef class Density:
    cdef CrossProducts products
    cdef const double[::1] model_prior, scale_weights
    cdef const double[:, :, :, :, :, ::1] pacf_prior
    cdef const double[:, :, :, ::1] levels
    cdef int limits[4]
    cdef int offsets[5]
    cdef const double[:, ::1] event_weights, count_weights
    cdef const int[::1] kinds, previous
    cdef int width, n_scales, n_events
    cdef double run_weight
    cdef double dof, least_squares
    cdef bint prior_only
    cdef double[:, ::1] factor
    cdef double[::1] beta
    cdef double squares[MAX_LEVELS]
    cdef double shares[MAX_LEVELS]

    cdef Py_ssize_t key(self, const double* point) noexcept nogil
    cdef int active(self, const double* point, int* places) noexcept nogil
    cdef double log_prior(self, const double* point) noexcept nogil
    cdef double log_event_prior(self, const double* widths) noexcept nogil
    cdef void score(self, double** points, int count) noexcept nogil
    cdef double marginal(self, const double* point, int slot) noexcept nogil
    cdef double regress(self, int slot, double precision, double* share) noexcept nogil
    cdef int check(self, const double[:, ::1] points) except -1
