/* Doubles side by side, in the vector types of gcc and clang.
 *
 *                                    Pack   vec
 *   x86-64                            2      4    AVX2 if the processor has it
 *   ARM (NEON), MinGW and the rest    2      2
 *   MSVC, or SKLARMA_ONE_LANE         1      1
 *
 * A Pack fits a register of every processor of its kind. A vec may not, and is for
 * kernels that SIMD_KERNEL compiles a second time. Code with AVX and code without it
 * pass a vec in different places, so no function takes or returns one by value: use
 * pointers and macros.
 */
#ifndef SKLARMA_SIMD_H
#define SKLARMA_SIMD_H

#include <math.h>

#if defined(__GNUC__) && !defined(SKLARMA_ONE_LANE)

#define PACK_LANES 2
typedef double Pack __attribute__((vector_size(16), aligned(8), may_alias));
typedef long long PackBits __attribute__((vector_size(16)));
#define pack(x) ((Pack){(x), (x)})
#define pack_abs(a) ((Pack)((PackBits)(a) & ~(PackBits)pack(-0.0)))
#define at_least(a, b) ((Pack)((PackBits)((a) >= (b)) & (PackBits)pack(1.0)))
#define simd_void __attribute__((always_inline)) void

/* On Windows, gcc does not align the stack for the AVX registers that it spills. */
#if defined(__x86_64__) && !defined(_WIN32)
#pragma GCC diagnostic error "-Wpsabi"
#define VEC_LANES 4
typedef double vec __attribute__((vector_size(32), aligned(8)));
#define splat(x) ((vec){(x), (x), (x), (x)})
#define gather(p, t) ((vec){(p)[0][t], (p)[1][t], (p)[2][t], (p)[3][t]})
#else
#define VEC_LANES 2
typedef double vec __attribute__((vector_size(16), aligned(8)));
#define splat(x) ((vec){(x), (x)})
#define gather(p, t) ((vec){(p)[0][t], (p)[1][t]})
#endif
typedef long long VecBits __attribute__((vector_size(8 * VEC_LANES)));
#define vec_abs(a) ((vec)((VecBits)(a) & ~(VecBits)splat(-0.0)))

#else

#define PACK_LANES 1
typedef double Pack;
#define pack(x) ((double)(x))
#define pack_abs(a) fabs(a)
#define at_least(a, b) ((double)((a) >= (b)))
#define simd_void void

#define VEC_LANES 1
typedef double vec;
#define splat(x) ((double)(x))
#define gather(p, t) ((p)[0][t])
#define vec_abs(a) fabs(a)

#endif

#define lanes_of(v) ((double *)(v))

/* Decaying states turn subnormal, which is slow on x86: flush them to zero. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#define SIMD_FLUSH_TO_ZERO 0x8000
#define SIMD_DENORMALS_ARE_ZERO 0x0040
#define SIMD_FLUSHED(statement)                                                   \
    unsigned int mode = _mm_getcsr();                                             \
    _mm_setcsr(mode | SIMD_FLUSH_TO_ZERO | SIMD_DENORMALS_ARE_ZERO);              \
    statement;                                                                    \
    _mm_setcsr(mode)
#else
#define SIMD_FLUSHED(statement) statement
#endif

/* Given `simd_void kernel(Job *)`, define `kernel_dispatch(Job *, int portable)`, which
 * runs it with the best instructions of this processor unless `portable` is set. */
#if VEC_LANES == 4
#define SIMD_KERNEL(kernel, Job)                                                  \
    static inline simd_void kernel(Job *job);                                     \
    __attribute__((target("avx2,fma")))                                           \
    static void kernel##_avx2(Job *job) { kernel(job); }                          \
    static void kernel##_dispatch(Job *job, int portable) {                       \
        int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); \
        SIMD_FLUSHED(if (avx2 && !portable) kernel##_avx2(job); else kernel(job)); \
    }
#else
#define SIMD_KERNEL(kernel, Job)                                                  \
    static inline simd_void kernel(Job *job);                                     \
    static void kernel##_dispatch(Job *job, int portable) {                       \
        SIMD_FLUSHED(kernel(job));                                                \
    }
#endif

#endif
