/* The kernels for one scalar type: PARTS numbers of type REAL, named by TYPED. */

typedef REAL PACK __attribute__((vector_size(SIMD_BYTES), aligned(sizeof(REAL)), may_alias));

INLINE PACK TYPED(load)(const REAL *from) { return *(const PACK *)from; }
INLINE void TYPED(store)(REAL *to, PACK value) { *(PACK *)to = value; }

INLINE REAL TYPED(total)(PACK value) {
    REAL sum = 0;
    UNROLL for (int i = 0; i < LANES; i++) sum += value[i];
    return sum;
}

#include "kernel/simd_vector.inc"

#include "kernel/simd_gemm.inc"

#include "kernel/simd_dense.inc"

#include "kernel/simd_csr.inc"

static const zl_kernels TYPED(table) = {
    .vector_bytes = SIMD_BYTES,
    .scale = TYPED(scale),
    .axpy = TYPED(axpy),
    .axpy_norm2 = TYPED(axpy_norm2),
    .dot = TYPED(dot),
    .largest = TYPED(largest),
    .three_term = TYPED(three_term),
    .gemm = TYPED(gemm),
    .hemv = TYPED(hemv),
    .hemm = TYPED(hemm),
    .csr_rows = TYPED(csr_rows),
    .csr_adjoint = TYPED(csr_adjoint),
};

#undef REAL
#undef PARTS
#undef TYPED
