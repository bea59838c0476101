/* Applies f to a matrix whose null space has been found: from its other modes, or by the direct
 * method on what the columns have outside that space. */
#include "base/status.h"
#include "operator/exact.h"
#include "operator/scales.h"
#include "plan/plan.h"

/* Whether some entry of `h` is not simply the one stored term, or that less the shift exactly. */
static zolo_status find_rounding(zl_matrix *m, const void *h, bool *is_rounded) {
    const int64_t n = m->space.n;
    zl_buffer memory = {0};
    zl_row_terms row;
    /* Double precision holds the mean of two single entries. */
    *is_rounded = zl_has_metric(m) || !zl_is_single(m->op->scalar) || m->shift != 0;
    const zolo_status listed =
        *is_rounded && !zl_has_metric(m) ? zl_exact_prepare(m) : ZOLO_OVER_BUDGET;
    if (listed != ZOLO_OK)
        return listed == ZOLO_OVER_BUDGET ? ZOLO_OK : listed;
    ZL_TRY(ZL_LAY_OUT(m->heap, &memory, zl_row_terms_carve, &row, m));
    *is_rounded = false;
    for (int64_t i = 0; i < n && !*is_rounded; i++)
        for (int64_t e = m->op->kind->list_row(m, i, row.columns, row.values); e-- > 0;) {
            const zl_complex term = m->scale * row.values[e];
            const double shift = row.columns[e] == i ? m->shift : 0;
            *is_rounded |=
                term - shift != conj(zl_get(m->space.scalar, h, row.columns[e] + i * n)) ||
                !zl_is_exact_difference(creal(term), shift);
        }
    zl_release(m->heap, &memory);
    return ZOLO_OK;
}

static zolo_status assemble(zl_matrix *m, zl_semidefinite *d) {
    ZL_TRY(zl_matrix_assemble_shifted(m, d->h, d->work));
    zl_mirror(m->space.scalar, d->n, d->h);
    for (int64_t i = 0; i < d->n; i++)
        d->scales[i] = zl_diagonal_at(m, i).size;
    return d->problem.is_pseudo ? ZOLO_OK : find_rounding(m, d->h, &d->problem.is_rounded);
}

zolo_status zl_plan_find_rank(zolo_plan *plan, bool is_for_slopes) {
    zl_singular *s = &plan->singular;
    zl_matrix *m = &plan->matrix;
    zl_semidefinite *d = &s->modes;
    const double tol = plan->task.tol / zl_metric_condition(m);
    if (s->by_rank != ZL_UNTRIED &&
        !(s->by_rank == ZL_DEFICIENT && (tol < d->problem.tol || is_for_slopes > d->is_for_slopes)))
        return ZOLO_OK;
    ZL_TRY(zl_matrix_factor_metric(m));
    const zl_null_way way = s->way;
    s->way = ZL_BY_RANK;
    s->function = zl_scaled_function(plan, zl_whole_function(plan));
    s->way = way;
    /* Without `pseudo`, entries from single precision are worth this way only for their small rows.
     */
    const double epsilon =
        plan->options.pseudo || zl_is_graded(m) ? zl_given_epsilon(m) : DBL_EPSILON;
    *d = (zl_semidefinite){{m->space.scalar, m->space.kernels, epsilon, tol, plan->options.pseudo},
                           m->space.n,
                           &s->function,
                           is_for_slopes,
                           zl_has_metric(m) ? m : NULL};
    zl_buffer work = {0};
    s->by_rank = ZL_UNFIT;
    if (plan->heap.used - s->memory.bytes + ZL_BYTES_OF(zl_semidefinite_carve, d) +
            ZL_BYTES_OF(zl_semidefinite_carve_work, d) >
        plan->heap.budget)
        return ZOLO_OK;
    zolo_status status = ZL_LAY_OUT(&plan->heap, &s->memory, zl_semidefinite_carve, d);
    status = status ? status : ZL_LAY_OUT(&plan->heap, &work, zl_semidefinite_carve_work, d);
    status = status ? status : assemble(m, d);
    s->by_rank = status ? ZL_UNTRIED : zl_semidefinite_make(d);
    zl_release(&plan->heap, &work);
    if (s->by_rank != ZL_DEFICIENT)
        zl_release(&plan->heap, &s->memory);
    return status;
}

/* An H that is not quite Hermitian moves the modes as the noise of G* G does. */
static void take_outcome(const zl_task *task, const zl_semidefinite *d, double factor,
                         zl_column outcome, zl_column *column) {
    zl_column_reopen(column);
    zl_column_absorb(column, factor, &outcome);
    const zl_function *f = d->function;
    const double moved = zl_inexactness(task->matrix), lo = fmax(task->known->lo, f->cutoff),
                 hi = fmax(task->known->hi, lo);
    double change =
        moved > 0 && d->rank > 0
            ? moved * fmax(zl_magnitude(f, lo) / lo, zl_magnitude(f, hi) / hi) * (1 + f->order)
            : 0;
    for (int64_t j = 0; moved > 0 && f->cutoff > 0 && j < d->rank; j++)
        change = fmax(change, zl_breakpoint_error(f, d->values[j], moved) +
                                  moved * zl_magnitude(f, lo) /
                                      fmax(zl_distance_to_breakpoint(f, d->values[j]), moved));
    zl_column_add_error(column, ZL_INEXACTNESS, change * column->length);
    column->norm = factor * outcome.norm;
    column->certified = false;
}

static zolo_status run_modes(zolo_plan *plan, const zl_task *task) {
    const zl_semidefinite *d = &plan->singular.modes;
    const zl_space *space = &plan->matrix.space;
    const int64_t count = zl_task_pending(task);
    const bool composes = task->source.is_identity && !d->pencil;
    const double block = (double)(composes ? d->rank : 3 * count) * zl_vector_bytes(space);
    ZL_TRY(zl_reserve_within(&plan->heap, &plan->memory.rest,
                             block + (double)count * sizeof(zl_column), "a singular matrix"));
    void *v = plan->memory.rest.data;
    zl_column *outcomes = (zl_column *)((char *)v + (size_t)block);
    if (!composes) {
        zl_task_gather(task, v);
        zl_semidefinite_apply(d, count, v, zl_column_of(space, v, count), outcomes);
        for (zl_column *column = task->columns; column < task->columns + task->ncols; column++)
            if (column->pending)
                take_outcome(task, d, 1, outcomes[column->place], column);
        zl_task_scatter(task, v);
        return ZOLO_OK;
    }
    zl_semidefinite_compose(d, task->columns->length, task->result, v);
    for (const zl_block *b = d->blocks; b < d->blocks + d->count; b++)
        for (int64_t i = 0; i < b->rows; i++) {
            zl_column *column = &task->columns[d->order[b->first_row + i]];
            take_outcome(task, d, column->length, zl_judge_unit_column(d, b, i), column);
            column->pending = false;
        }
    task->effort->is_hermitian = true;
    return ZOLO_OK;
}

zolo_status zl_run_by_rank(zolo_plan *plan, const zl_task *task) {
    const zl_semidefinite *d = &plan->singular.modes;
    plan->report.method = ZOLO_METHOD_EIG;
    for (int64_t j = 0; j < d->rank; j++)
        zl_learn(&plan->known, d->values[j], 0, d->values[j]);
    return zl_run_reduced(plan, task, run_modes);
}

/* Null vectors that are off by the angle t move t times the column's null part into the rest, where
 * f is greatest at one end, and take t times the result away. */
zolo_status zl_run_beside_null_space(zolo_plan *plan, const zl_task *task) {
    zl_matrix *m = &plan->matrix;
    const zl_space *space = &m->space;
    const zl_null_space *null = task->null;
    const double block = (double)task->ncols * zl_vector_bytes(space),
                 angle = 2 * null->error + 2 * DBL_EPSILON;
    ZL_TRY(zl_reserve_within(&plan->heap, &plan->memory.rest,
                             block + (double)task->ncols * sizeof(double), "a singular matrix"));
    void *rest = plan->memory.rest.data;
    double *null_parts = (double *)((char *)rest + (size_t)block);
    const bool projects_only = zl_degree(task->function) == 0;
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        void *v = zl_column_of(space, rest, c);
        null_parts[c] = -1;
        if (!column->pending)
            continue;
        zl_task_load(task, c, v);
        null_parts[c] = zl_null_space_project(null, v);
        column->norm = column->length = sqrt(zl_norm2(space, v));
        column->pending = column->length > 0 && !projects_only;
        zl_scale(space, 1, v, zl_column_of(space, task->result, c));
    }
    zl_task child = *task;
    child.source = (zl_source){rest, space->n, true};
    child.tol /= 2;
    ZL_TRY(zl_attempt_columns(plan, &child));
    const double lowest = plan->known.whole && isfinite(plan->known.lo)
                              ? plan->known.lo / 2
                              : fmax(zl_numerical_zero(m), DBL_MIN),
                 greatest = zl_greatest(task->function, lowest, 2 * m->norm);
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        if (null_parts[c] < 0 || column->status < 0)
            continue;
        zl_null_space_project(null, zl_column_of(space, task->result, c));
        /* A zero row's unit vector is exact. */
        const bool is_exact = column->length == 0 && null->error == 0;
        const double error =
            is_exact ? 0
                     : angle * (null_parts[c] * greatest * m->metric.inverse_norm +
                                zl_metric_condition(m) * (column->norm + column->error));
        zl_column_add_error(column, ZL_ROUNDING, error);
        column->norm = fmax(column->norm - error, 0);
        column->certified = false;
    }
    return ZOLO_OK;
}
