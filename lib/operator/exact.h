/* Residuals of the shifted systems H - (mu + z) S, in the caller's own coordinates. For stored
 * doubles they can be had to twice the precision, which a residual needs because it cancels. */
#pragma once

#include "operator/matrix.h"

static inline bool zl_has_exact_product(const zl_matrix *m) {
    return m->op->kind->copy && !zl_is_single(m->space.scalar);
}

/* Nominal nanoseconds for one column. */
static inline double zl_exact_cost(const zl_matrix *m) {
    const double n = (double)m->space.n, entries = m->op->kind->entries
                                                       ? m->op->kind->entries(m)
                                                       : n * n * (1 + zl_has_metric(m));
    return (0.5 * entries + 10 * n) * zl_flop_weight(m->space.scalar);
}

/* The products of a block x with the parts of A (zl_part_of), for columns n apart. */
typedef struct {
    zl_twofold part[2];
    double unit[2]; /* that each is too small by */
    const void *x;
    void *work;
} zl_products;

/* Room for what `list_row` gives. */
typedef struct {
    int64_t *columns;
    zl_complex *values;
} zl_row_terms;

static inline void zl_row_terms_carve(zl_row_terms *row, const zl_matrix *m, zl_carver *carver) {
    row->columns = zl_carve(carver, 2 * m->rounding.terms + 1, sizeof(int64_t));
    row->values = zl_carve(carver, 2 * m->rounding.terms + 1, sizeof(zl_complex));
}

/* Has to come before exact products. It may copy H, or give ZOLO_OVER_BUDGET. */
zolo_status zl_exact_prepare(zl_matrix *m);
/* With `exact`, there is room for both kinds of product. */
void zl_products_carve(zl_products *p, const zl_matrix *m, int64_t ncols, bool exact,
                       zl_carver *carver);

/* Multiplies by part 0 or 1. x is scaled by a power of two on the way, and put back. */
zolo_status zl_multiply_part(zl_matrix *m, int which, bool exact, int64_t ncols, void *x,
                             zl_products *p);
zolo_status zl_multiply_parts(zl_matrix *m, bool exact, int64_t ncols, void *x, zl_products *p);

/* These add a (H - mu S) x or a S x to a sum, for one column of the block. */
void zl_add_operator_terms(zl_combination *sum, const zl_matrix *m, const zl_products *p,
                           bool exact, int64_t column, double a);
void zl_add_metric_terms(zl_combination *sum, const zl_matrix *m, const zl_products *p, bool exact,
                         int64_t column, double a);

/* Whether A x is exactly 0. In a pencil, or without the memory to tell, it is taken not to be. */
zolo_status zl_matrix_annihilates(zl_matrix *m, void *x, bool *annihilates);
