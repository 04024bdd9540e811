cimport cython
from libc.math cimport M_PI, lgamma, log
from numpy.random cimport bitgen_t


@cython.final
cdef class StudentProposals:
    cdef const double[::1] centres, factors, dof
    cdef const Py_ssize_t[::1] sizes, places, first, first_factor
    cdef double[::1] log_peaks

    cdef double diagonal(self, int k, int i) noexcept nogil
    cdef double whiten(self, int k, const double* point, double* z) noexcept nogil
    cdef void centre(self, int k, double* point) noexcept nogil
    cdef void shift(self, int k, double* point, double* z) noexcept nogil
    cdef void perturb(
        self, int k, double* point, double scale, double* z, bitgen_t* rng
    ) noexcept nogil
    cdef double draw_scale(self, int k, bitgen_t* rng) noexcept nogil
    cdef double log_density(self, int k, double squares) noexcept nogil


cdef inline double log_student(double dof, int size, double squares) noexcept nogil:
    # The density of a standard multivariate t at a point of this squared length.
    return (
        lgamma((dof + size) / 2)
        - lgamma(dof / 2)
        - size / 2.0 * log(dof * M_PI)
        - (dof + size) / 2 * log(1 + squares / dof)
    )
