/* Reduces a dense Hermitian matrix to a band, A = Q B Q*, by blocks of Householder reflections.
 *
 * Block k is I - V T V*. It acts on the rest of A as A - V W* - W V*, with X = V T and
 * W = A X - V (X* A X) / 2. Nearly all of the work is the product A X and that update. LAPACK's
 * ?sytrd_sy2sb does the same, but copies all of A for each product, and leaves every thread but one
 * idle while it factors a panel. */
#pragma once

#include "kernel/householder.h"

typedef struct {
    zl_space space;
    int64_t kd;
    void *a;    /* A's lower triangle, by columns n apart; afterwards each V, below the band */
    void *band; /* B's lower triangle, in kd + 1 rows */
    void *t;    /* each T */
    void *panels, *packed, *factors, *scratch, *sums;
    zl_complex *small;
    zl_reflections one_by_one; /* in place of the blocks, for a bandwidth of 1 */
} zl_reduction;

/* For the blocks. */
int64_t zl_bandwidth_for(int64_t n);

/* Sets every field. */
void zl_reduction_carve(zl_reduction *r, const zl_space *space, int64_t width, zl_carver *carver);
void zl_reduce(const zl_reduction *r);

/* The block <- Q or Q* times the block, whose columns are n apart. */
void zl_apply_q(const zl_reduction *r, bool adjoint, int64_t ncols, void *block);
