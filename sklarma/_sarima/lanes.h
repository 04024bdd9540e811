/* A vector of four doubles, and a call that uses AVX2 if this processor has it.
 *
 * The filter waits on its own last result at every step, so four models side by side
 * cost little more than one. Compilers without vector types get one lane.
 */
#ifndef SKLARMA_ARIMA_LANES_H
#define SKLARMA_ARIMA_LANES_H

#if defined(__GNUC__) && !defined(SKLARMA_ONE_LANE)
#pragma GCC diagnostic ignored "-Wpsabi"
#define LANES 4
typedef double vec __attribute__((vector_size(32), aligned(8)));
#define splat(x) ((vec){(x), (x), (x), (x)})
#define gather(p, t) ((vec){(p)[0][t], (p)[1][t], (p)[2][t], (p)[3][t]})
#else
#define LANES 1
typedef double vec;
#define splat(x) (x)
#define gather(p, t) ((p)[0][t])
#endif

#define lanes_of(v) ((double *)(v))

struct arima_job;
static void arima_filter(struct arima_job *job);

#if defined(__GNUC__) && defined(__x86_64__)
#include <xmmintrin.h>

__attribute__((target("avx2,fma"), flatten))
static void arima_filter_avx2(struct arima_job *job) { arima_filter(job); }

static void arima_dispatch(struct arima_job *job, int portable) {
    /* Decaying states turn subnormal, which is slow: flush them to zero. */
    unsigned int mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        arima_filter_avx2(job);
    else
        arima_filter(job);
    _mm_setcsr(mode);
}
#else
#define arima_dispatch(job, portable) arima_filter(job)
#endif

#endif
