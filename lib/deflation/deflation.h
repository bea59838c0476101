/* Treats the caller's approximate eigenvectors Q exactly, and leaves the solvers the rest.
 *
 * Only the span of Q matters. Its Ritz pairs' residuals are what the error counts. */
#ifndef ZL_DEFLATION_H
#define ZL_DEFLATION_H

#include "method/task.h"

typedef struct {
    const void *borrowed; /* the caller's vectors, in the operator's type */
    int64_t borrowed_ld;
    zl_buffer copy; /* stands in for them, if they are skewed or the plan has widened */
    zl_subspace modes;
    bool scouted;    /* a random vector has searched the rest of the spectrum */
    zl_buffer given; /* the caller's eigenvalues, sorted; empty without them */
    bool ready;
    double noise; /* of the products that gave the Ritz pairs */
    zl_buffer memory;
    double conditioning; /* how much making Q orthonormal amplifies rounding */
} zl_deflation;

zolo_status zl_deflation_prepare(zl_deflation *d, zl_matrix *m, const zl_function *function);
void zl_deflation_release(zl_deflation *d, zl_heap *heap);

/* Projects the scaled column x, and keeps its Ritz components in `parts`. */
zolo_status zl_deflation_split(zl_deflation *d, zl_column *column, void *x, zl_complex *parts);
/* Whether the column's error rests on eigenvalues that its own remainder need not have met. */
bool zl_deflation_needs_scout(const zl_deflation *d, const zl_task *task, const zl_column *column,
                              const zl_complex *parts);
/* Adds f on those components to the solver's result y, and their error to the column's. */
zolo_status zl_deflation_join(zl_deflation *d, const zl_task *task, zl_column *column,
                              const zl_complex *parts, void *y);

#endif
