/* Measures the error of an eigendecomposition from its exact residual, and removes it to first
 * order.
 *
 * Let Z hold the eigenvectors in the caller's coordinates, V the eigenvalues, W = S Z and
 * R = (H - mu S) Z - W V. Then A Z = Z (V + E) with E = G^-1 Z* R and G = Z* W, which is nearly I.
 * By the formula at zl_sensitivity, with F the divided differences of f,
 *
 *     f(A) v = Z f(V + E) Z^-1 v = Z M x + O(E^2),    M = f(V) + F o (Z* R).
 *
 * The components x are W* v after one step of iterative refinement, x <- x + W* (v - Z x). That
 * also removes the rounding of W* v, whose partial sums are long where v and a mode are both
 * smooth.
 *
 * What is left is of second order in eta, the Frobenius norm of E(i, j) / sqrt(d_i d_j), where d is
 * an eigenvalue's distance from a breakpoint. None of this refers to |H| or to S's condition
 * number, so it holds for rows of any scale. */
#pragma once

#include "method/task.h"

typedef struct {
    bool ready, is_too_far_off;
    zl_buffer memory;
    zl_function function; /* that it was made for */
    double eta;
    void *z, *w, *m;
    /* Squares of what a unit entry of v, or a unit component of W* v, adds to the error. */
    double *entry_rounding, *mode_rounding, *second_order, *at_zero, *inexactness;
} zl_correction;

static inline bool zl_corrects(const zl_correction *c, const zl_function *f) {
    return c->ready && zl_is_same(&c->function, f);
}
double zl_correction_bytes(const zl_matrix *m);
double zl_correction_cost(const zl_matrix *m);

/* From the eigenpairs of the Hermitian matrix that the methods see. It falls short with
 * ZL_NO_FIRST_ORDER if eta is not small. */
zolo_status zl_correction_make(zl_correction *c, const zl_task *task, const double *values,
                               void *vectors);

/* Finishes the pending columns, in two blocks of work. */
void zl_correction_apply(const zl_correction *c, const zl_task *task, void *work);
