cimport cython


@cython.final
cdef class Kalman:
    cdef int width, r, p, q, size, n_diffuse
    cdef object buffers
    cdef double* phi
    cdef double* theta
    cdef double* gain
    cdef double* column
    cdef double* excess
    cdef double* diffuse
    cdef double* work

    cdef void load(
        self, const double* ar, int p, const double* ma, int q
    ) noexcept nogil
    cdef double start(self, int n_diffuse) noexcept nogil
    cdef void integrate(self, int d, int seasonal_d, int period) noexcept nogil
    cdef void restore(self, const double* packed, int size) noexcept nogil
    cdef double step(self, bint observed) noexcept nogil
    cdef bint pin_diffuse(self, bint observed) noexcept nogil


cdef inline void move(
    double* state, const double* phi, const double* gain, int r, double y, double error
) noexcept nogil:
    # One time step of a state, which has a zero at index r.
    cdef int i
    for i in range(r):
        state[i] = state[i + 1] + phi[i] * y + gain[i] * error
