/* The scales of a matrix's rows. Mixed units, a boundary penalty or a graded mesh make H = D C D,
 * with D^2 its diagonal and C far better conditioned than H. A Cholesky factorisation of H errs by
 * rounding relative to D, so only C's condition number limits it. Products, Householder reflections
 * and every figure that is relative to |H| lose the small rows instead. */
#pragma once

#include "operator/matrix.h"

/* The diagonal entries of H - mu S and of S in A's units, and the size that the first is rounded
 * to. */
typedef struct {
    double a, s, size;
} zl_diagonal;

/* For stored entries. */
zl_diagonal zl_diagonal_at(const zl_matrix *m, int64_t i);

/* D^2 for the shifted system H - (mu + z) S. */
static inline double zl_row_scale(const zl_matrix *m, int64_t i, zl_complex z) {
    const zl_diagonal d = zl_diagonal_at(m, i);
    return d.size + zl_abs(z) * d.s;
}

/* Sets the rounding model's scales from size / s, over the rows where that is not 0. Without a
 * shift each is a Rayleigh quotient, so the least is above the least eigenvalue. */
void zl_measure_scales(zl_matrix *m);

/* Whether following the scales could gain a digit. */
static inline bool zl_is_uneven(const zl_matrix *m) { return m->rounding.grading > 16; }

/* Whether a vector can matter to the result through eigenvalues that it seems not to meet. A sample
 * of a covariance has the share sqrt(x) of the eigenvalue x, which in single precision looks like
 * rounding from x = 1e-10 |H|. Below this grading, C would then be singular itself. */
#define ZL_GRADED 1e4
static inline bool zl_is_graded(const zl_matrix *m) { return m->rounding.grading > ZL_GRADED; }
