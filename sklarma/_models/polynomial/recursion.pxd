from .monomials cimport MAX_LAGS, MAX_TERMS, Monomials


cdef class Recursion:
    cdef const double[::1] y, weight, gain, low, high
    cdef const double[:, ::1] X, basis
    cdef double[::1] filled, shocks
    cdef unsigned char[::1] after_gap
    cdef double[:, ::1] whitened, columns
    cdef readonly int n_fixed, n_lags, size
    cdef readonly Py_ssize_t n_scored
    cdef Monomials ar, ma
    cdef double u[MAX_LAGS]
    cdef double ar_value[MAX_TERMS]
    cdef double ma_value[MAX_TERMS]

    cdef bint select(self, int degree, int p, int q) noexcept nogil
    cdef double evaluate(self, const double* coef) noexcept nogil
    cdef int _prepare(self, order, const double[::1] coef) except -1
    cdef bint _invertible(self, const double* coef) noexcept nogil
    cdef void _known_part(
        self, Py_ssize_t start, int rows, const double* coef, double* mean
    ) noexcept nogil
    cdef inline double _finish(
        self, Py_ssize_t t, double mean, const double* b
    ) noexcept nogil
    cdef inline double _step(self, Py_ssize_t t, const double* coef) noexcept nogil
    cdef void _derive(
        self, Py_ssize_t t, const double* coef, double[:, ::1] past
    ) noexcept nogil
