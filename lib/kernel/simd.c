/* Compiled once for each instruction set, which names its table and its vector width. */
#include "kernel/simd.h"

#include "base/heap.h"
#include "kernel/blas.h"

#include <math.h>
#include <string.h>

#ifndef SIMD_TABLE
#define SIMD_TABLE zl_kernels_portable
#define SIMD_BYTES 16
#define SIMD_WITH_BLAS
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define LANES (SIMD_BYTES / (int64_t)sizeof(REAL))
#define PACK typed(pack)
#define SCALAR ((zolo_scalar)(ZOLO_F32 + (sizeof(REAL) == sizeof(double)) + 2 * (PARTS - 1)))

/* Stops the compiler from loading a value again for each use. */
#if defined(__AVX512F__) || (defined(__AVX2__) && SIMD_BYTES == 32)
#define KEEP_IN_REGISTER(pack) __asm__("" : "+v"(pack))
#else
#define KEEP_IN_REGISTER(pack) (void)(pack)
#endif

/* Equal terms all round the same way, so a chain of L additions can be wrong by L / 4 epsilons.
 * No sum here runs for more than this many before it joins one of the next level. */
enum { CHAIN = ZL_CHAIN };

enum { CACHE_LINE = 64, BLAS_PIECE = 256 };

/* The address may lie beyond the array, which a prefetch allows and pointer arithmetic does not. */
INLINE const void *beyond(const void *base, int64_t bytes) {
    return (const void *)((uintptr_t)base + (uintptr_t)bytes);
}
INLINE void prefetch_to_l1(const void *base, int64_t bytes) {
    __builtin_prefetch(beyond(base, bytes), 0, 3);
}
INLINE void prefetch_to_l2(const void *base, int64_t bytes) {
    __builtin_prefetch(beyond(base, bytes), 0, 2);
}

/* A GEMM tile is 6 rows of this many packs. With its operands it fills 15 of AVX2's 16 registers,
 * or 29 of AVX-512's 32. */
enum { TILE_HEIGHT = 6, TILE_PACKS = SIMD_BYTES == 64 ? 4 : 2 };

/* Bytes by which the prefetch leads each column, in the dense product and in a thin one. */
enum { HEMV_LEAD = 1024, THIN_LEAD = 256 };
/* For a few vectors: the columns of a strip, the bytes of each in a tile, and the prefetch's lead.
 */
enum { FEW_COLUMNS = 12, FEW_BYTES = 384, FEW_LEAD = 768 };

/* The columns of a supernode that a solve takes at once, and the bytes of the next that it
 * prefetches. */
enum { STRIP = 4, SUPERNODE_LEAD = 4096 };

/* For an eigendecomposition with a norm near 1: what is far below rounding and still clear of
 * underflow, and the steps for each eigenvalue, of which two are usual. */
#define LEAST_SQUARE 1e-280
#define LEAST_COUPLING 1e-60
enum { MOST_QL_STEPS = 30 };

/* An update's tile fills 28 of AVX-512's 32 registers, or all of AVX2's. */
enum { UPDATE_PACKS = 3, UPDATE_REALS = SIMD_BYTES == 64 ? 8 : 4 };
/* Fill decays exponentially in a well-conditioned matrix. A multiplier whose square is below this
 * is dropped, so that no product of two is subnormal. */
#define LEAST_MULTIPLIER2 1e-280

#include "kernel/simd_exact.inc"

#include "kernel/simd_twofold.inc"

static const zl_tridiagonal_kernels tridiagonal_kernels;

#define REAL float
#define PARTS 1
#define typed(name) name##_f32
#include "kernel/simd_typed.inc"

#define REAL double
#define PARTS 1
#define typed(name) name##_f64
#include "kernel/simd_typed.inc"

#define REAL float
#define PARTS 2
#define typed(name) name##_c64
#include "kernel/simd_typed.inc"

#define REAL double
#define PARTS 2
#define typed(name) name##_c128
#include "kernel/simd_typed.inc"

#include "kernel/simd_tridiagonal.inc"

const zl_kernels *SIMD_TABLE(zolo_scalar scalar) {
    static const zl_kernels *const tables[] = {&table_f32, &table_f64, &table_c64, &table_c128};
    return tables[scalar - ZOLO_F32];
}

#ifdef SIMD_WITH_BLAS
const zl_kernels *zl_kernels_blas(zolo_scalar scalar) {
    static const zl_kernels *const tables[] = {&blas_table_f32, &blas_table_f64, &blas_table_c64,
                                               &blas_table_c128};
    return tables[scalar - ZOLO_F32];
}
#endif
