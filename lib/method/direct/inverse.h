/* (A - z)^-1 from one factorisation, in scratch slot 0, and inverse iteration with it. */
#pragma once

#include "method/direct/direct.h"

/* After these steps from a random vector, the estimate is within the margin of the least
 * |eigenvalue| unless the vector's share of it was below margin^-steps. */
enum { ZL_INVERSE_STEPS = 16, ZL_INVERSE_MARGIN = 3 };
#define ZL_LEAST_SHARE 2e-8

typedef struct {
    zl_direct *direct;
    const zl_task *task;
    zl_matrix *m;
    zl_complex z;
    double tol;         /* for a caller's solver */
    bool allows_growth; /* in its factor, however large */
} zl_inverse;

static inline zl_inverse zl_inverse_for(zl_direct *direct, const zl_task *task) {
    return (zl_inverse){direct, task, task->matrix, 0, ZL_LEAST_SHARE / 2};
}

/* A solution's two parts. */
zl_pair zl_inverse_solution(const zl_inverse *p);
/* Solves with scratch slot 0. A caller's solver has no factor, and reports indefiniteness here. */
zolo_status zl_inverse_solve(const zl_inverse *p, const void *b);
/* In a back end's own basis there is no metric. */
zolo_status zl_inverse_times_metric(const zl_inverse *p, void *x, void **product);
/* A caller's solver gets the first system of inverse iteration, which its Galerkin guess then
 * knows. */
zolo_status zl_inverse_factor(zl_inverse *p, zl_complex z, bool *definite);
/* One step from the right-hand side b = S x of a unit vector x, which then moves on. Gives
 * |(A - z)^-1 x|, and the cosine of the angle that x turned through, which for an eigenvector is
 * the sign of its eigenvalue. */
zolo_status zl_inverse_step(const zl_inverse *p, const void *also, const void *b, void *x,
                            double *growth, double *cosine);
/* Leaves the eigenvector in x. Off the axis, the eigenvalue is measured from the real part of z. */
zolo_status zl_nearest_eigenvalue(const zl_inverse *p, const void *also, void *x,
                                  double *eigenvalue, bool *converged);
