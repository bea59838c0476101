/* A^k v by k products, for a power from 1 up.
 *
 * A product errs by at most gamma |A| |x| in each entry (Higham, Accuracy and Stability of
 * Numerical Algorithms, section 3.5). So the error after it is at most b <- |A| (b + gamma |x|),
 * entry by entry. That takes a product with |A|, and is only worth it where the rows' scales
 * differ. Elsewhere the same recurrence runs on norms. */
#include "plan/plan.h"

#include "base/status.h"
#include "operator/scales.h"

#include <string.h>

enum { WIDEST_PANEL = 16 };
/* The noise is a typical figure, and one product has no others to average it out. */
static const double single_product_margin = 3;

typedef struct {
    zl_matrix *m;
    int width, count;
    bool by_entries;
    zl_column *columns[WIDEST_PANEL];
    void *x, *y;
    double *bounds, *next_bounds; /* by rows of `width` */
    int64_t *row_columns;
    zl_complex *row_values;
} panel;

static void carve(panel *p, zl_carver *carver) {
    const double n = (double)p->m->space.n, terms = 2 * p->m->rounding.terms + 1;
    p->x = zl_carve(carver, p->width * zl_vector_bytes(&p->m->space), 1);
    p->y = zl_carve(carver, p->width * zl_vector_bytes(&p->m->space), 1);
    p->bounds = zl_carve(carver, p->by_entries * n * p->width, sizeof(double));
    p->next_bounds = zl_carve(carver, p->by_entries * n * p->width, sizeof(double));
    p->row_columns = zl_carve(carver, p->by_entries * terms, sizeof(int64_t));
    p->row_values = zl_carve(carver, p->by_entries * terms, sizeof(zl_complex));
}

/* bounds <- |A| bounds. Gives each column's norm. */
static void multiply_bounds(panel *p, double *norms) {
    const zl_matrix *m = p->m;
    long double squares[WIDEST_PANEL] = {0};
    for (int64_t i = 0; i < m->space.n; i++) {
        double *row = p->next_bounds + i * p->width;
        for (int c = 0; c < p->count; c++)
            row[c] = fabs(m->shift) * p->bounds[i * p->width + c];
        for (int64_t e = m->op->kind->list_row(m, i, p->row_columns, p->row_values); e-- > 0;) {
            const double size = m->scale * zl_abs(p->row_values[e]),
                         *other = p->bounds + p->row_columns[e] * p->width;
            for (int c = 0; c < p->count; c++)
                row[c] += size * other[c];
        }
        for (int c = 0; c < p->count; c++)
            squares[c] += (long double)row[c] * row[c];
    }
    memcpy(p->bounds, p->next_bounds, (size_t)(m->space.n * p->width) * sizeof(double));
    for (int c = 0; c < p->count; c++)
        norms[c] = (double)sqrtl(squares[c]);
}

static void bound_by_entries(panel *p) {
    const zl_matrix *m = p->m;
    const double gamma = single_product_margin * zl_entry_noise(m);
    double norms[WIDEST_PANEL];
    for (int c = 0; c < p->count; c++)
        for (int64_t i = 0; i < m->space.n; i++)
            p->bounds[i * p->width + c] +=
                gamma * zl_abs(zl_get(m->space.scalar, p->x, i + c * m->space.n));
    multiply_bounds(p, norms);
    for (int c = 0; c < p->count; c++) {
        for (int64_t i = 0; norms[c] > 0 && i < m->space.n; i++)
            p->bounds[i * p->width + c] += zl_underflow_noise(m);
        p->columns[c]->error = p->columns[c]->causes[ZL_ROUNDING] =
            norms[c] + (norms[c] > 0) * zl_underflow_noise(m) * sqrt(m->global_n);
    }
}

/* Makes the product the next column, with its largest entry near 1. */
static zolo_status normalise(panel *p, int c) {
    zl_matrix *m = p->m;
    zl_column *column = p->columns[c];
    void *x = zl_column_of(&m->space, p->x, c), *y = zl_column_of(&m->space, p->y, c);
    double largest = zl_largest(&m->space, y);
    int exponent;
    ZL_TRY(zl_agree_exponent(&m->ranks, &largest, &exponent));
    if (!isfinite(largest))
        return zl_fail_product();
    exponent = (int)zl_max(exponent, zl_is_single(m->space.scalar) ? FLT_MIN_EXP : DBL_MIN_EXP);
    const double factor = ldexp(1, -exponent);
    zl_scale(&m->space, factor, y, x);
    for (int64_t i = 0; p->by_entries && i < m->space.n; i++)
        p->bounds[i * p->width + c] *= factor;
    zl_column_stretch(column, 0, factor);
    column->exponent += exponent;
    return zl_global_norm(m, x, &column->norm);
}

static zolo_status multiply_panel(panel *p, int times) {
    zl_matrix *m = p->m;
    if (p->by_entries)
        memset(p->bounds, 0, (size_t)(m->space.n * p->width) * sizeof(double));
    for (int step = 0; step < times; step++) {
        ZL_TRY(zl_matrix_examine(m, m->space.n, p->count, p->x, m->space.n));
        ZL_TRY(zl_matrix_apply(m, p->count, p->x, p->y));
        for (int c = 0; c < p->count; c++) {
            zl_column *column = p->columns[c];
            const double length = column->norm;
            zl_column_stretch(column, 1, ZL_SPECTRUM_MARGIN * m->norm);
            zl_column_add_noise(column, m, single_product_margin * zl_product_noise(m) * length);
        }
        if (p->by_entries)
            bound_by_entries(p);
        for (int c = 0; c < p->count; c++)
            ZL_TRY(normalise(p, c));
    }
    double norms[WIDEST_PANEL] = {0};
    if (p->by_entries)
        multiply_bounds(p, norms);
    for (int c = 0; c < p->count; c++) {
        zl_column *column = p->columns[c];
        column->error_quotient = column->error > 0 ? norms[c] / column->error : 0;
        column->norm = fmax(column->norm - column->error, 0);
        column->pending = false;
    }
    return ZOLO_OK;
}

/* On norms, a column of the least row would err by the noise times grading^times of itself. */
static bool needs_entries(const zl_task *task, int times) {
    const zl_matrix *m = task->matrix;
    return m->op->kind->list_row && zl_inexactness(m) == 0 && zl_is_uneven(m) &&
           16 * single_product_margin * zl_entry_noise(m) *
                   zl_powl(m->rounding.grading, times + 1) >
               task->tol;
}

static zolo_status prepare(zolo_plan *plan, panel *p) {
    zl_matrix *m = p->m;
    zl_heap *heap = &plan->heap;
    const zolo_status rows =
        p->by_entries && m->op->kind->prepare_rows ? m->op->kind->prepare_rows(m) : ZOLO_OK;
    p->by_entries &= rows != ZOLO_OVER_BUDGET;
    ZL_TRY(p->by_entries ? rows : ZOLO_OK);
    while (p->width > 1 && heap->used - plan->memory.products.bytes + ZL_BYTES_OF(carve, p) +
                                   zl_matrix_scratch_bytes(m, p->width) >
                               heap->budget)
        p->width /= 2;
    ZL_TRY(zl_heap_require(heap, ZL_BYTES_OF(carve, p) - plan->memory.products.bytes,
                           "a power from 1 up"));
    ZL_TRY(zl_matrix_reserve(m, p->width));
    return ZL_LAY_OUT(heap, &plan->memory.products, carve, p);
}

static zolo_status multiply(zolo_plan *plan, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const int times = task->products;
    /* Ranks have to agree on the width. */
    panel p = {m, m->op->sum ? 1 : (int)zl_min(task->ncols, WIDEST_PANEL),
               .by_entries = needs_entries(task, times)};
    ZL_TRY(zl_matrix_settle_norm(m));
    ZL_TRY(zl_agree(&m->ranks, prepare(plan, &p)));
    for (int64_t next = 0; next < task->ncols;) {
        for (p.count = 0; next < task->ncols && p.count < p.width; next++) {
            zl_column *column = p.columns[p.count] = &task->columns[next];
            if (!column->pending)
                continue;
            zl_task_load(task, next, zl_column_of(&m->space, p.x, p.count++));
            column->norm = column->length;
        }
        ZL_TRY(p.count > 0 ? multiply_panel(&p, times) : ZOLO_OK);
        for (int c = 0; c < p.count; c++)
            zl_scale(&m->space, 1, zl_column_of(&m->space, p.x, c),
                     zl_column_of(&m->space, task->result, p.columns[c] - task->columns));
        zl_notify(&task->observer, NULL);
    }
    return ZOLO_OK;
}

zolo_status zl_run_products(zolo_plan *plan, const zl_task *task) {
    return zl_run_reduced(plan, task, multiply);
}
