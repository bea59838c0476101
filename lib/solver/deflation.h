/* Treats the caller's approximate eigenvectors Q exactly, and leaves the solvers the rest.
 *
 * Q is borrowed and need not be orthonormal. A small matrix S makes the columns of Q S orthonormal
 * Ritz vectors, so that only their span matters, and their residuals are what the error counts. */
#ifndef ZL_DEFLATION_H
#define ZL_DEFLATION_H

#include "solver/task.h"

struct zl_deflation {
    int64_t count, ld;
    const void *vectors;
    zl_buffer given; /* the caller's eigenvalues, sorted; empty without them */

    zl_matrix *matrix;
    bool ready;
    zl_buffer memory;
    zl_complex *s, *ritz_part, *combination;
    double *values, *residuals; /* a zero mode's value is exactly 0 */
    double *sums, *partials;

    double conditioning; /* how much S amplifies rounding */
    double largest_residual;
};

zolo_status zl_deflation_prepare(zl_deflation *d, zl_matrix *m, zolo_function function);
void zl_deflation_release(zl_deflation *d, zl_heap *heap);

/* overlaps <- this rank's part of Q* x, as pairs of reals. */
void zl_deflation_overlaps(zl_deflation *d, const void *x, double *overlaps);
/* Subtracts the projection that the summed overlaps describe, and returns its squared norm. */
double zl_deflation_remove(zl_deflation *d, const double *overlaps, void *x);
/* Both, with the sum over ranks between them. */
zolo_status zl_deflation_project(zl_deflation *d, void *x);

/* Projects the scaled column x, and keeps its Ritz components in `parts`. */
zolo_status zl_deflation_split(zl_deflation *d, zl_column *column, void *x, zl_complex *parts);
/* Adds f on those components to the solver's result y, and their error to the column's. */
zolo_status zl_deflation_join(zl_deflation *d, const zl_task *task, zl_column *column,
                              const zl_complex *parts, void *y);

/* x <- x + sign Q S parts. */
void zl_deflation_add(zl_deflation *d, double sign, const zl_complex *parts, void *x);

#endif
