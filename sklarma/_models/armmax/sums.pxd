cimport cython


@cython.final
cdef class Sums:
    cdef Py_ssize_t d, size, n_groups
    cdef double[:, :, ::1] sums
    cdef double[::1] alarm, work
    cdef bint ordinary

    cdef Py_ssize_t witness(self, Py_ssize_t lead, Py_ssize_t k) noexcept nogil
    cdef void watch(
        self,
        Py_ssize_t c,
        const double* row,
        double variance,
        double log_density,
        const double[::1] coef,
        double scale2,
        double time,
    ) noexcept nogil
    cdef void add(
        self, Py_ssize_t c, const double* row, double weight, double log_jacobian
    ) noexcept nogil
    cdef bint close_row(self) noexcept nogil
    cdef Py_ssize_t weigh(self, double[::1] weights, double least) noexcept nogil
    cdef void read(
        self, Py_ssize_t c, double* factor, double* n_rows, double* log_jacobian
    ) noexcept nogil
    cdef void copy(self, int source, int target) noexcept nogil
