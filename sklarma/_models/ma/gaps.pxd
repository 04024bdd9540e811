from numpy.random cimport bitgen_t


cdef class GapFiller:
    cdef const Py_ssize_t[::1] gaps
    cdef const unsigned char[::1] missing
    cdef double[::1] coef, autocorr, reset, change, gap_change
    cdef int q

    cdef void sweep(
        self,
        bitgen_t* rng,
        const double[::1] pacf,
        double[::1] values,
        double[::1] shocks,
        double rate,
        double edge,
        bint centre,
    ) noexcept nogil
    cdef void prepare(self, const double[::1] pacf) noexcept nogil
    cdef Py_ssize_t follow(self, Py_ssize_t first, bint absorb) noexcept nogil
