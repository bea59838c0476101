/* The null space of a sparse semidefinite A, from one factorisation.
 *
 * Let D^2 be the scales of the rows. By Sylvester's law of inertia, A - tau D^2 has one negative
 * pivot for each eigenvalue of D^-1 A D^-1 below tau, and they show which connected part of the
 * graph each belongs to. Inverse iteration on that factor, with exact residuals, then finds the
 * eigenvectors. Those of different parts share no row, so one column holds a vector for every part.
 */
#pragma once

#include "base/observer.h"
#include "operator/exact.h"

typedef struct {
    zl_matrix *matrix;
    int64_t parts, width; /* the second is the greatest nullity of a part */
    int64_t nullity;
    int32_t *part_of;
    void *vectors, *duals; /* orthonormal in the metric, and S times them */
    zl_complex *sums;      /* one for each part */
    double error;          /* the angle between them and the eigenvectors */
    zl_buffer memory;
} zl_null_space;

/* The error is Inf if A is indefinite, or has no gap above tau. ZOLO_OVER_BUDGET if the
 * factorisation would cost more than `allowance`. It is to be released either way. */
zolo_status zl_null_space_find(zl_null_space *null, zl_matrix *m, double tau, double allowance,
                               const zl_observer *observer);
void zl_null_space_release(zl_null_space *null, zl_heap *heap);

/* x <- x - N N* S x. Returns the norm of N* S x. */
double zl_null_space_project(const zl_null_space *null, void *x);
