/* A plan's own eigenpairs nearest 0. search.h says how they are found. */
#ifndef ZL_LOW_MODES_H
#define ZL_LOW_MODES_H

#include "deflation/deflation.h"

typedef struct {
    int64_t wanted;
    double tol; /* that the modes were found for; 0 if they are only a start for the next search */
    zl_buffer vectors, values; /* orthonormal in any metric, and nearest 0 first */
    zl_deflation deflation;    /* on those vectors */
} zl_low_modes;

/* Finds the modes, unless they are good enough for the task. The search starts from earlier ones,
 * or else from the caller's deflation vectors. */
zolo_status zl_low_modes_find(zl_low_modes *low, zl_task *task, zl_deflation *given);
void zl_low_modes_release(zl_low_modes *low, zl_heap *heap);

#endif
