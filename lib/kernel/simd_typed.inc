/* The kernels for one scalar type: PARTS numbers of type REAL, named by typed(). That macro is in
 * lower case because clang-format takes one in capitals for a statement, and parts it from its
 * arguments. */

typedef REAL PACK __attribute__((vector_size(SIMD_BYTES), aligned(sizeof(REAL)), may_alias));

INLINE PACK typed(load)(const REAL *from) { return *(const PACK *)from; }
INLINE void typed(store)(REAL *to, PACK value) { *(PACK *)to = value; }

INLINE REAL typed(total)(PACK value) {
    REAL sum = 0;
    UNROLL for (int i = 0; i < LANES; i++) sum += value[i];
    return sum;
}

/* The same by halves, which is quicker. */
INLINE REAL typed(tree_total)(PACK value) {
    typedef REAL quarter __attribute__((vector_size(16)));
    quarter parts[SIMD_BYTES / 16];
    memcpy(parts, &value, sizeof parts);
    UNROLL for (int half = SIMD_BYTES / 32; half > 0; half /= 2)
        UNROLL for (int i = 0; i < half; i++) parts[i] += parts[i + half];
    REAL sum = parts[0][0];
    UNROLL for (size_t i = 1; i < sizeof(quarter) / sizeof(REAL); i++) sum += parts[0][i];
    return sum;
}

#include "kernel/simd_vector.inc"

#include "kernel/simd_gemm.inc"

#include "kernel/simd_thin.inc"

#include "kernel/simd_dense.inc"

#include "kernel/simd_few.inc"

#include "kernel/simd_csr.inc"

#include "kernel/simd_substitute.inc"

#include "kernel/simd_band.inc"

#include "kernel/simd_eigh.inc"

#include "kernel/simd_supernode.inc"

#include "kernel/simd_householder.inc"

static const zl_kernels typed(table) = {
    .vector_bytes = SIMD_BYTES,
    .tile_bytes = TILE_PACKS * SIMD_BYTES,
    .scale = typed(scale),
    .axpy = typed(axpy),
    .axpy_norm2 = typed(axpy_norm2),
    .dot = typed(dot),
    .largest = typed(largest),
    .three_term = typed(three_term),
    .gemm = typed(gemm),
    .thin_overlaps = typed(thin_overlaps),
    .thin_add = typed(thin_add),
    .hemv = typed(hemv),
    .hemv_few = typed(hemv_few),
    .hemm = typed(hemm),
    .csr_rows = typed(csr_rows),
    .csr_adjoint = typed(csr_adjoint),
    .exact_row = PARTS == 1 ? exact_row_1 : exact_row_2,
    .exact_sum = exact_sum,
    .update = typed(update),
    .eliminate = typed(factor_supernode),
    .substitute = typed(substitute),
    .twofold_subtract = twofold_subtract,
    .band_lu = typed(band_lu),
    .band_solve = typed(band_solve),
    .eigh = typed(eigh),
    .compose = typed(compose),
    .householder_step = typed(householder_step),
    .householder_pass = typed(householder_pass),
    .tridiagonal = &tridiagonal_kernels,
};

#ifdef SIMD_WITH_BLAS
#include "kernel/simd_blas.inc"
#endif

#undef REAL
#undef PARTS
#undef typed
