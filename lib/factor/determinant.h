/* The sum of log x over A's eigenvalues, from a Cholesky factorisation of H - mu S and one of S.
 *
 * With its diagonal scaled to 1, a matrix C has the exact factor of some C + E, where E is a few
 * epsilons. That changes log det C by tr(C^-1 E), which is at most |E| tr C^-1 to first order.
 * Solves with random vectors sample that trace. */
#pragma once

#include "base/observer.h"
#include "operator/matrix.h"

typedef struct {
    long double logarithm;
    double error; /* Inf unless the matrices are definite beyond rounding */
} zl_determinant;

/* For stored entries in double precision. A structure makes the factorisations sparse. */
zolo_status zl_log_determinant(zl_matrix *m, const zl_structure *structure,
                               const zl_observer *observer, zl_determinant *result);
