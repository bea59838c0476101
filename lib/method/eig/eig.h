/* f(A) v by eigendecomposition, for small matrices and very many columns. Where rounding would keep
 * it from the tolerance, its error is measured and corrected (correction.h). */
#pragma once

#include "method/eig/correction.h"
#include "method/eig/semidefinite.h"
#include "method/method.h"

typedef struct {
    bool ready;
    bool is_by_jacobi;
    zl_buffer vectors, values, block;
    zl_correction correction;
} zl_eig;

/* The most that a first run on ncols columns holds at once. */
double zl_eig_bytes(const zl_space *space, int64_t ncols);

/* Decomposes A, unless that has been done. `values` then starts with the eigenvalues, and the edge
 * is known. */
zolo_status zl_eig_prepare(zl_eig *eig, const zl_task *task);

/* The derivative of f(A) along the Hermitian part of e, in its place, with two more such arrays for
 * work (derivative.c). The task's f may be any power. The outcome has its Frobenius norm and error.
 */
zolo_status zl_eig_differentiate(zl_eig *eig, const zl_task *task, void *e, zl_column *outcome);
/* The same at constant rank. */
zolo_status zl_semidefinite_differentiate(const zl_semidefinite *modes, const zl_task *task,
                                          void *e, zl_column *outcome);
