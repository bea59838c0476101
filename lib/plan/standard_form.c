/* A pencil's reduction to standard form and the way back, for whatever needs one:
 * f(S^-1 H) v = L^-* f(L^-1 H L^-*) L* v. */
#include "base/status.h"
#include "plan/plan.h"

#include <string.h>

#include <math.h>

static zolo_status reserve(zolo_plan *plan, int64_t ncols) {
    ZL_TRY(
        zl_reserve(&plan->heap, &plan->memory.reduced_columns, (double)ncols * sizeof(zl_column)));
    return zl_reserve(&plan->heap, &plan->memory.reduced,
                      (double)ncols * zl_vector_bytes(&plan->matrix.space));
}

static zolo_status reduce(zolo_plan *plan, const zl_task *task, zl_task *child) {
    zl_matrix *m = &plan->matrix;
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_agree(&m->ranks, reserve(plan, task->ncols)));
    void *reduced = plan->memory.reduced.data;
    *child = *task;
    child->columns = memcpy(plan->memory.reduced_columns.data, task->columns,
                            (size_t)task->ncols * sizeof(zl_column));
    child->source = (zl_source){reduced, m->space.n, true};
    child->is_reduced = true;
    child->tol /= task->output == ZL_EACH ? 1 : zl_metric_condition(m);
    for (int64_t c = 0; c < task->ncols; c++)
        if (task->columns[c].pending)
            zl_task_load(task, c, zl_column_of(&m->space, reduced, c));
        else
            zl_zero(&m->space, zl_column_of(&m->space, reduced, c));
    zl_matrix_transform(m, task->is_dual ? ZL_SOLVE_L : ZL_TIMES_L_ADJOINT, task->ncols, reduced);
    for (int64_t c = 0; c < task->ncols; c++)
        ZL_TRY(zl_global_norm(m, zl_column_of(&m->space, reduced, c), &child->columns[c].length));
    return ZOLO_OK;
}

/* L^-* stretches an error by at most |L^-1|. The result has `parts` columns, and is in the caller's
 * coordinates already. */
static zolo_status judge_outside(zl_matrix *m, const void *result, int parts, zl_column *column) {
    const zl_space all = zl_space_of(&m->space, m->space.scalar, parts * m->space.n);
    double square[2] = {zl_norm2(&all, result)};
    ZL_TRY(zl_sum(&m->ranks, square, 1));
    const double length = sqrt(square[0]);
    zl_column_add_error(column, ZL_ROUNDING,
                        zl_transform_noise(m) * (column->norm + column->error));
    zl_column_stretch(column, 0, m->metric.inverse_norm);
    column->norm = fmax(length - ZL_NONLINEAR_MARGIN * column->error, 0);
    column->certified &= length == 0;
    return ZOLO_OK;
}

/* Rounding on the way in may have cancelled all that a column had of the small rows' modes. */
static void add_reduction_error(const zl_task *task, zl_column *column) {
    const zl_matrix *m = task->matrix;
    const double lowest = m->rounding.least_scale > zl_numerical_zero(m) ? m->rounding.least_scale
                                                                         : zl_scaled_zero(m);
    /* A callback shows no scales, but S's own may take an eigenvalue this low. */
    const double by_metric = m->norm / m->metric.grading;
    if (zl_is_opaque(m) && zl_starts_above_zero(task->function) && by_metric < zl_numerical_zero(m))
        zl_column_add_error(column, ZL_SCALING,
                            zl_transform_noise(m) * column->length *
                                zl_magnitude(task->function, by_metric));
    if (zl_task_hides_small_rows(task))
        zl_column_add_error(column, ZL_SCALING,
                            zl_transform_noise(m) * column->length *
                                zl_magnitude(task->function, lowest));
}

static bool has_result(const zl_task *parent, const zl_task *task, int64_t c) {
    return parent->columns[c].pending && !task->columns[c].pending && task->columns[c].status >= 0;
}

static zolo_status transform_back(const zl_task *parent, const zl_task *task) {
    zl_resolvents *each = task->output == ZL_EACH ? task->each : NULL;
    zl_matrix *m = task->matrix;
    for (int64_t first = 0, end; !each && first < task->ncols; first = end + 1) {
        for (end = first; end < task->ncols && has_result(parent, task, end);)
            end++;
        if (end > first)
            zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, end - first,
                                zl_column_of(&m->space, task->result, first));
        for (int64_t c = first; c < end; c++) {
            add_reduction_error(task, &task->columns[c]);
            ZL_TRY(
                judge_outside(m, zl_column_of(&m->space, task->result, c), 1, &task->columns[c]));
        }
    }
    if (!each || !has_result(parent, task, 0))
        return ZOLO_OK;
    zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, zl_result_count(each), task->result);
    for (int64_t j = 0; j < each->shifts.count; j++) {
        ZL_TRY(judge_outside(m, zl_column_of(&m->space, task->result, j * each->parts), each->parts,
                             &each->outcomes[j]));
        each->outcomes[j].length *= m->metric.inverse_norm;
    }
    return ZOLO_OK;
}

zolo_status zl_run_reduced(zolo_plan *plan, const zl_task *task, zl_run_fn run) {
    if (!zl_has_metric(&plan->matrix) || task->is_reduced)
        return run(plan, task);
    zl_task child;
    ZL_TRY(reduce(plan, task, &child));
    const zolo_status status = run(plan, &child);
    const zolo_status left = status >= 0 ? transform_back(task, &child) : ZOLO_OK;
    for (int64_t c = 0; c < task->ncols; c++) {
        child.columns[c].length = task->columns[c].length;
        if (task->output == ZL_SUM && !child.columns[c].pending)
            child.columns[c].norm =
                fmax(child.columns[c].norm, task->function->floor * child.columns[c].length);
        task->columns[c] = child.columns[c];
    }
    return left ? left : status;
}
