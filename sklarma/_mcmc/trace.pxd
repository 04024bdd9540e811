cdef class Trace:
    cdef double[:, ::1] rows
    cdef readonly Py_ssize_t size, thin, steps
    cdef double* next_row(self) noexcept nogil
