from sklarma._numerics.linalg cimport Index

from .filters cimport Filters


cdef class Learner(Filters):
    cdef const double[:, ::1] lag_precision
    cdef double persistence

    cdef void learn(self, Index f, bint first) noexcept nogil
    cdef void adapt(self) noexcept nogil
    cdef void _add(self, Index f, Index g, double weight) noexcept nogil
    cdef void _add_squares(self, Index f, double keep) noexcept nogil
    cdef void _adapt(self, Index f) noexcept nogil
    cdef void _drop_residuals(self, Index f) noexcept nogil
    cdef void _set_prior(self, Index f, Index i, double wanted) noexcept nogil
