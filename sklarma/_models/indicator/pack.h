/* Two doubles that the processor handles as one, or one where the compiler has no
 * vector types. Each lane's arithmetic, and so the result, is the same either way. */

#ifndef SKLARMA_PACK_H
#define SKLARMA_PACK_H

#include <math.h>

#if defined(__GNUC__)

#define PACKS 4
typedef double Pack __attribute__((vector_size(16), aligned(8), may_alias));
typedef long long PackBits __attribute__((vector_size(16)));

static inline Pack pack(double x) { return (Pack){x, x}; }

/* 1 where |shock| >= radius and 0 elsewhere, with no branch to mispredict. */
static inline Pack passes(Pack shock, Pack radius) {
    Pack size = (Pack)((PackBits)shock & ~(PackBits)pack(-0.0));
    return (Pack)((PackBits)(size >= radius) & (PackBits)pack(1.0));
}

#else

#define PACKS 8
typedef double Pack;

static inline Pack pack(double x) { return x; }
static inline Pack passes(Pack shock, Pack radius) { return fabs(shock) >= radius; }

#endif
#endif
