/* A space of approximate eigenvectors that the methods keep out of, because it is treated apart.
 *
 * The vectors Q are borrowed and need not be orthonormal. A small matrix S makes the columns of Q S
 * orthonormal Ritz vectors. */
#ifndef ZL_SUBSPACE_H
#define ZL_SUBSPACE_H

#include "operator/matrix.h"

typedef struct {
    zl_matrix *matrix;
    int64_t count, ld;
    const void *vectors;
    zl_complex *s, *ritz_part, *combination;
    double *values, *residuals; /* a zero mode's value is exactly 0 */
    double largest_residual;
    double *sums;
    zl_extended *partials;
} zl_subspace;

/* overlaps <- this rank's part of Q* x, as pairs of reals. */
void zl_subspace_overlaps(zl_subspace *d, const void *x, double *overlaps);
/* Subtracts the projection that the summed overlaps describe, and returns its squared norm. */
double zl_subspace_remove(zl_subspace *d, const double *overlaps, void *x);
/* Both, with the sum over ranks between them. */
zolo_status zl_subspace_project(zl_subspace *d, void *x);
/* x <- x + sign Q S parts. */
void zl_subspace_add(zl_subspace *d, double sign, const zl_complex *parts, void *x);

#endif
