/* All of f(H), as an apply to the identity, and its derivative. */
#include "base/status.h"
#include "operator/exact.h"
#include "operator/scales.h"
#include "plan/plan.h"

#include <math.h>

zl_function zl_whole_function(const zolo_plan *plan) {
    return zl_has_stages(plan) ? zl_power(plan->stages.power) : plan->function;
}

static zolo_status is_zero_row(zolo_plan *plan, int64_t i, bool *is_zero) {
    zl_matrix *m = &plan->matrix;
    zl_row_terms row;
    const zolo_status listed = m->op->kind->prepare_rows ? m->op->kind->prepare_rows(m) : ZOLO_OK;
    if (listed != ZOLO_OK)
        return listed == ZOLO_OVER_BUDGET ? ZOLO_OK : listed;
    ZL_TRY(ZL_LAY_OUT(&plan->heap, &plan->memory.products, zl_row_terms_carve, &row, m));
    *is_zero = true;
    for (int64_t e = m->op->kind->list_row(m, i, row.columns, row.values); e-- > 0;)
        *is_zero &= row.values[e] == 0;
    return ZOLO_OK;
}

/* A column that H maps to exactly 0 is settled. Making the result Hermitian may add as much to an
 * error as it had, so the methods get half of the tolerance. */
zolo_status zl_prepare_identity(zolo_plan *plan) {
    zl_matrix *m = &plan->matrix;
    zl_task *task = &plan->task;
    if (zl_has_metric(m))
        return ZOLO_OK;
    task->tol /= 2;
    task->has_halved_tol = true;
    for (int64_t c = 0; c < m->space.n && !zl_is_opaque(m) && !zl_fails_at_zero(task->function) &&
                        zl_takes_cutoff(task->function);
         c++) {
        bool is_zero = false;
        if (zl_diagonal_at(m, c).size == 0)
            ZL_TRY(is_zero_row(plan, c, &is_zero));
        if (!is_zero)
            continue;
        zl_zero(&m->space, zl_column_of(&m->space, task->result, c));
        task->columns[c].pending = false;
        plan->effort.zero_columns++;
        plan->known.reaches_zero = plan->known.needs_care = true;
    }
    /* f at the rounding of 0 would keep single arithmetic from the tolerance. */
    if (plan->effort.zero_columns > 0 && task->may_widen && zl_starts_at_zero(task->function) &&
        zl_magnitude(task->function, FLT_EPSILON) > task->tol)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    return ZOLO_OK;
}

/* Each entry is taken from whichever of its two columns has the smaller absolute error. The change
 * counts in the other's. */
void zl_make_hermitian(zolo_plan *plan) {
    const zl_space *space = &plan->matrix.space;
    zl_column *columns = plan->task.columns;
    void *f = plan->task.result;
    bool has_result = !plan->effort.is_hermitian && !zl_has_metric(&plan->matrix);
    for (int64_t c = 0; c < space->n; c++)
        has_result &= columns[c].status >= 0;
    double *changes = plan->memory.sums.data;
    for (int64_t c = 0; has_result && c < space->n; c++) {
        const void *column = zl_column_of(space, f, c);
        const double largest = zl_largest(space, column);
        double square = 0;
        for (int64_t i = 0; largest > 0 && i < space->n; i++)
            square += zl_abs2(zl_get(space->scalar, column, i) / largest);
        columns[c].length =
            fmax(largest * sqrt(square), ldexp(columns[c].norm, columns[c].exponent));
        columns[c].error = fmin(columns[c].relative_error, 1) * columns[c].length;
        changes[c] = 0;
    }
    for (int64_t j = 0; has_result && j < space->n; j++)
        for (int64_t i = j; i < space->n; i++) {
            const int64_t from = columns[i].error < columns[j].error ? i : j, to = i + j - from;
            const zl_complex kept = zl_get(space->scalar, f, to + from * space->n),
                             entry = i == j ? creal(kept) : conj(kept),
                             change = entry - zl_get(space->scalar, f, from + to * space->n);
            changes[to] += change == 0 ? 0 : zl_abs2(change / columns[to].length);
            zl_put(space->scalar, f, from + to * space->n, entry);
        }
    for (int64_t c = 0; has_result && c < space->n; c++) {
        if (changes[c] != 0)
            columns[c].relative_error =
                fmin(columns[c].relative_error + sqrt(changes[c]) * (1 + columns[c].relative_error),
                     INFINITY);
        if (columns[c].status == ZOLO_OK && columns[c].relative_error > plan->options.tol)
            columns[c].status = ZOLO_INACCURATE;
    }
}

/* The scales are followed if a Cholesky factor exists, whatever the route does. f is anchored on
 * the way. */
static zolo_status differentiate_by_scales(zolo_plan *plan, zl_function *f, void *e) {
    zl_matrix *m = &plan->matrix;
    zl_eig *eig = &plan->methods.eig;
    zl_task child = plan->task;
    child.function = f;
    const bool on_route = m->rounding.follows_scales;
    m->rounding.follows_scales =
        zl_is_graded(m) && zl_has_exact_product(m) && !m->rounding.has_negative_diagonal;
    zolo_status status = zl_eig_prepare(eig, &child);
    if (status > 0) {
        m->rounding.follows_scales = false;
        status = zl_eig_prepare(eig, &child);
    }
    *f = zl_scaled_function(plan, zl_whole_function(plan));
    status = status ? status : zl_eig_differentiate(eig, &child, e, child.columns);
    m->rounding.follows_scales = on_route;
    return status;
}

/* Its n^2 entries are scaled and judged as one column. */
static zolo_status differentiate(zolo_plan *plan, const zl_request *r) {
    zl_matrix *m = &plan->matrix;
    const int64_t n = plan->op->n;
    ZL_TRY(zl_plan_begin(plan, &(zl_request){0}, 0));
    if (plan->task.may_widen)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    ZL_TRY(zl_heap_require_blas(&plan->heap, "a derivative"));
    const double arrays =
        (double)(3 * n + 1) * (zl_vector_bytes(&m->space) + sizeof(zl_column) + sizeof(double));
    ZL_TRY(zl_heap_require(&plan->heap,
                           arrays - plan->memory.result.bytes +
                               (plan->methods.eig.ready ? 0 : zl_eig_bytes(&m->space, 1)),
                           "a derivative"));
    ZL_TRY(zl_plan_begin(plan, &(zl_request){0}, 3 * n + 1));
    zl_function f = zl_scaled_function(plan, zl_whole_function(plan));
    zl_task entries = plan->task;
    entries.rows = n * n;
    entries.ncols = 1;
    entries.source = (zl_source){r->v};
    plan->report.method = ZOLO_METHOD_EIG;
    ZL_TRY(zl_plan_scale_columns(plan, &entries));
    if (plan->task.columns->status == ZOLO_NOT_FINITE)
        return ZL_FAIL(ZOLO_NOT_FINITE, "the direction has a NaN or Inf entry");
    /* Along a direction of 0 nothing changes, whatever H is. */
    if (plan->task.columns->pending) {
        ZL_TRY(zl_plan_treat_null_space(plan, ZL_FOR_SLOPES));
        f = zl_scaled_function(plan, zl_whole_function(plan));
        plan->report.method = ZOLO_METHOD_EIG;
        if (plan->singular.way == ZL_BY_RANK)
            ZL_TRY(zl_semidefinite_differentiate(&plan->singular.modes, &plan->task,
                                                 plan->task.result, plan->task.columns));
        else
            ZL_TRY(differentiate_by_scales(plan, &f, plan->task.result));
    }
    plan->task.columns->certified = false;
    zl_plan_rescale(&entries, 1, entries.columns, f.exponent - m->exponent);
    return zl_plan_judge_columns(plan, &entries, 1, entries.columns);
}

static zolo_status deliver_square(zolo_plan *plan, const zl_request *r) {
    zl_plan_deliver(plan, plan->op->n, plan->memory.result.data, r->y, r->ldy);
    return ZOLO_OK;
}

zolo_status zl_plan_whole(zolo_plan *plan, const void *e, void *f, int64_t ldf) {
    const int64_t n = plan->op->n;
    return zl_plan_serve(
        plan,
        e ? &(zl_request){differentiate, deliver_square, .outputs = 1, .v = e, .y = f, .ldy = ldf}
          : &(zl_request){zl_apply_function, deliver_square, ZOLO_OK, n, n, .y = f, .ldy = ldf,
                          .is_whole = true, .is_apply = true});
}

zolo_status zolo_plan_matrix(zolo_plan *plan, void *f, int64_t ldf) {
    ZL_TRY(zl_plan_check(plan));
    if (plan->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a distributed operator has no whole matrix; apply it to columns");
    ZL_TRY(zl_check_block(plan->op, "f", plan->op->n, f, ldf));
    return zl_try_small_matrix(plan, f, ldf) ? plan->report.status
                                             : zl_plan_whole(plan, NULL, f, ldf);
}
