/* f(H) or f(H) v for a small dense H, in one pass and with no plan, whose set-up would cost many
 * times the arithmetic. It works in double, and takes only a matrix that leaves nothing to decide:
 * finite, Hermitian to rounding, and either within the tolerance by a bound for the worst vector,
 * or singular and semidefinite. */
#pragma once

#include "method/eig/semidefinite.h"
#include "method/options.h"
#include "operator/dense.h"

/* What the matrices of one stack have in common. */
typedef struct {
    const zl_dense_op *op;
    zl_function function; /* with no cutoff */
    const zl_options *options;
    const zl_kernels *kernels;
    double noise, summing, zero; /* relative to the norm */
} zl_small;

zl_small zl_small_for(const zl_dense_op *op, zl_function function, const zl_options *options);

/* One thread's. */
typedef struct {
    double *values, *images;
    void *q, *rest;
    zl_semidefinite modes;
} zl_small_work;

void zl_small_carve(const zl_small *small, zl_small_work *work, zl_carver *carver);

typedef struct {
    double error, lo, hi; /* the worst column's, and the least and greatest |eigenvalue| */
    bool is_singular;     /* and so its error may be above the tolerance */
} zl_small_outcome;

/* For entries that are stored as the operator's are. If it returns false, it has written nothing.
 */
bool zl_small_matrix(const zl_small *small, const void *entries, void *f, int64_t ldf,
                     zl_small_work *work, zl_small_outcome *outcome);
/* In place, for the operator's own entries. It is within the tolerance, or has written nothing. */
bool zl_small_apply(const zl_small *small, void *v, zl_small_work *work);
