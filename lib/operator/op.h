/* The public operator: only a description of the caller's data. A plan's view of it is zl_matrix.
 */
#ifndef ZL_OP_H
#define ZL_OP_H

#include "kernel/simd.h"

typedef enum { ZL_DENSE, ZL_CSR, ZL_CALLBACK } zl_op_kind;

struct zolo_op {
    zl_op_kind kind;
    zolo_scalar scalar;
    int64_t n;
    int stored; /* ZOLO_LOWER, ZOLO_UPPER or ZOLO_FULL */
    double shift;
    uint64_t version; /* plans forget what they know when this moves */

    zl_triangle dense;
    zl_csr csr;

    zolo_matvec_fn matvec;
    void *ctx;
    void (*release)(void *ctx);

    zolo_sum_fn sum;
    void *sum_ctx;
    int rank;
};

/* Checks the row starts and column indices, and finds the longest row. */
zolo_status zl_csr_check_structure(const zolo_op *op, int64_t *longest_row);

#endif
