cimport cython


@cython.final
cdef class Adapter:
    cdef double[:, ::1] states
    cdef readonly object noise
    cdef double[:, ::1] noise_view
    cdef double threshold
    cdef bint moving

    cdef double clean(
        self, Py_ssize_t k, Py_ssize_t t, double y, double* mean, double variance
    ) noexcept nogil
