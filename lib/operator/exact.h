/* Products with a stored double matrix to twice the precision, for residuals that cancel. */
#ifndef ZL_EXACT_H
#define ZL_EXACT_H

#include "operator/matrix.h"

static inline bool zl_has_exact_product(const zl_matrix *m) {
    return m->op->kind->list_row && !zl_is_single(m->space.scalar);
}

/* Nominal nanoseconds for one column. */
static inline double zl_exact_cost(const zl_matrix *m) {
    const double n = (double)m->space.n,
                 entries = m->op->kind->entries ? m->op->kind->entries(m) : n * n;
    return (0.5 * entries + 10 * n) * zl_flop_weight(m->space.scalar);
}

double zl_exact_work_bytes(const zl_matrix *m, int64_t ncols);

/* high + low <- A x, for columns n apart. The kind's `prepare_rows` has to have run. */
void zl_matrix_apply_exactly(zl_matrix *m, int64_t ncols, const void *x, void *high, void *low,
                             void *work);

/* Whether A x is exactly 0. Without the memory to tell, it is taken not to be. */
zolo_status zl_matrix_annihilates(zl_matrix *m, const void *x, bool *annihilates);

#endif
