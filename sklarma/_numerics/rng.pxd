# NumPy's bit generators and distributions, usable without the GIL.

from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random cimport bitgen_t


cdef extern from "numpy/random/distributions.h" nogil:
    double normal "random_standard_normal"(bitgen_t* state) noexcept
    double exponential "random_standard_exponential"(bitgen_t* state) noexcept
    double gamma "random_standard_gamma"(bitgen_t* state, double shape) noexcept


cdef inline bitgen_t* bit_state(object generator) except NULL:
    # The caller must keep `generator`, a numpy.random.Generator, alive.
    return <bitgen_t*> PyCapsule_GetPointer(
        generator.bit_generator.capsule, "BitGenerator"
    )


cdef inline double uniform(bitgen_t* state) noexcept nogil:
    return state.next_double(state.state)


cdef inline int below(bitgen_t* state, int n) noexcept nogil:
    return <int> (uniform(state) * n)


cdef inline bint accept(bitgen_t* state, double log_ratio) noexcept nogil:
    # False for NaN, so an overflowing proposal is rejected.
    return log_ratio > -exponential(state)


cdef inline int categorical(
    bitgen_t* state, const double* cumulative, int n
) noexcept nogil:
    # One of n outcomes, from the running sums of their weights.
    cdef int middle, low = 0, high = n - 1
    cdef double u = uniform(state) * cumulative[high]
    while low < high:
        middle = (low + high) // 2
        if u < cumulative[middle]:
            high = middle
        else:
            low = middle + 1
    return low
