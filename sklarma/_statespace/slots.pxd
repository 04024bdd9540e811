cimport cython


@cython.final
cdef class Slots:
    cdef double[:, ::1] states
    cdef const int[:, ::1] places
    cdef const double[:, ::1] laws
    cdef const int[::1] edges
    cdef Py_ssize_t count, n, first

    cdef double effect(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil
    cdef void learn(self, Py_ssize_t k, Py_ssize_t t, double w) noexcept nogil
    cdef int check(self, const double[:, ::1] values) except -1
