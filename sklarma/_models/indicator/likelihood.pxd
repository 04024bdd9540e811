from .filter cimport LANES, PACKS, Lanes, Pack

cdef enum:
    MAX_COLUMNS = 101


cdef class Likelihood:
    cdef const double[::1] y
    cdef const double[:, ::1] X
    cdef readonly int p, q, n_columns
    cdef readonly Py_ssize_t n_obs
    cdef readonly double scale
    cdef bint only_mean
    cdef Lanes lanes
    cdef Pack slopes[MAX_COLUMNS][PACKS]
    cdef Pack squares[PACKS]
    cdef double log_det[LANES]

    cdef void load(self, int lane, const double* point) noexcept nogil
    cdef void sweep(self) noexcept nogil
    cdef inline void subtract(self, Py_ssize_t t) noexcept nogil
    cdef Py_ssize_t first_order_run(self, Py_ssize_t t) noexcept nogil
