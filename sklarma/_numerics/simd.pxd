# Cython takes both vector types for doubles, and leaves their arithmetic to the C
# compiler. The header says how many lanes they have, and how they may be passed.

cdef extern from "sklarma/_numerics/simd.h" nogil:
    ctypedef double Pack
    enum: PACK_LANES
    Pack pack(double x) noexcept
    Pack pack_abs(Pack a) noexcept
    # 1 where a >= b and 0 elsewhere, with no branch to mispredict.
    Pack at_least(Pack a, Pack b) noexcept

    ctypedef double vec
    enum: VEC_LANES
    vec splat(double x) noexcept
    vec vec_abs(vec a) noexcept
    # Lane k is pointers[k][t].
    vec gather(const double** pointers, Py_ssize_t t) noexcept
    double* lanes_of(vec* v) noexcept
    # The return type of a function on `vec`. It is always inlined, and so gets the
    # instruction set of its caller.
    ctypedef void simd_void
