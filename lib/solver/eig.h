/* f(A) v by eigendecomposition, for tiny matrices and very many columns. */
#ifndef ZL_EIG_H
#define ZL_EIG_H

#include "solver/task.h"

typedef struct {
    bool ready;
    zl_buffer vectors, values, block;
} zl_eig;

/* The most that a first run on ncols columns holds at once. */
double zl_eig_bytes(const zl_space *space, int64_t ncols);
zolo_status zl_eig_run(zl_eig *eig, zl_task *task);
void zl_eig_release(zl_eig *eig, zl_heap *heap);

#endif
