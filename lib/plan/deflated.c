/* An apply with deflation: the methods get what is left of each column, and half of the tolerance.
 */
#include "base/status.h"
#include "plan/plan.h"

#include <math.h>
#include <string.h>

static zl_complex *parts_of(const zolo_plan *plan, int64_t column) {
    return (zl_complex *)plan->memory.parts.data + column * zl_plan_modes(plan);
}

/* Inexact modes lean on eigenvalues that v may not meet. A random vector meets them all, so the
 * plan applies itself to one, only to learn how near they come to a breakpoint. */
static zolo_status survey_rest(zolo_plan *plan, const zl_task *task, zl_ritz_pairs *deflation) {
    zl_matrix *m = &plan->matrix;
    zl_task child = *task;
    const zolo_method method = plan->report.method;
    zl_column column = {.pending = true};
    ZL_TRY(zl_agree(&m->ranks,
                    zl_reserve(&plan->heap, &plan->memory.surveyed, zl_vector_bytes(&m->space))));
    zl_randomise(&m->space, (uint64_t)m->op->rank, plan->memory.rest.data);
    for (int pass = 0; pass < 2; pass++)
        ZL_TRY(zl_subspace_project(&deflation->modes, 1, plan->memory.rest.data, NULL));
    ZL_TRY(zl_global_norm(m, plan->memory.rest.data, &column.length));
    column.pending = (double)deflation->modes.count < m->global_n;
    child.ncols = 1;
    child.columns = &column;
    child.output = ZL_SUM;
    child.result = plan->memory.surveyed.data;
    const zolo_status status = zl_attempt_columns(plan, &child);
    plan->report.method = method;
    deflation->is_rest_surveyed = status == ZOLO_OK;
    if (column.status != ZOLO_OK)
        zl_learn(&plan->known, 0, zl_numerical_zero(m), 0);
    else if (isinf(plan->known.gap)) /* there is no rest */
        zl_learn(&plan->known, 0, m->norm, 0);
    return status;
}

zolo_status zl_plan_prepare_modes(zolo_plan *plan, const zl_task *task, double tol,
                                  zl_ritz_pairs **deflation) {
    ZL_TRY(zl_matrix_factor_metric(&plan->matrix));
    *deflation = plan->low.wanted > 0 ? &plan->low.deflation : &plan->deflation;
    if (!(*deflation)->ready)
        ZL_TRY(zl_agree(&plan->matrix.ranks, zl_heap_require_blas(&plan->heap, "deflation")));
    if (plan->low.wanted > 0) {
        /* The caller's limit is for each mode. By default, later modes come more cheaply. */
        const double count = (double)plan->low.wanted,
                     products =
                         (double)task->limit * (zl_limit_is_given(task) ? count : sqrt(count));
        const zl_eigenproblem problem = {task->matrix,
                                         task->function,
                                         tol,
                                         products,
                                         zl_decomposition_cost(task),
                                         plan->history.decomposes,
                                         task->observer};
        ZL_TRY(zl_low_modes_find(&plan->low, &problem, &plan->deflation));
    }
    ZL_TRY(zl_rayleigh_ritz(*deflation, &plan->matrix, task->function));
    return (*deflation)->is_unresolved && task->may_widen ? zl_fall_short(ZL_SINGLE_FALLS_SHORT)
                                                          : ZOLO_OK;
}

const zl_subspace *zl_deflated_subspace(const zolo_plan *plan) {
    const zl_ritz_pairs *deflation = plan->low.wanted > 0 ? &plan->low.deflation : &plan->deflation;
    return deflation->ready && zl_deflated_modes(plan, &plan->task) > 0 ? &deflation->modes : NULL;
}

/* Makes a child task for what is left of the columns. */
static zolo_status split(zolo_plan *plan, const zl_task *task, double tol, zl_task *child,
                         zl_ritz_pairs **deflation) {
    const zl_space *space = &plan->matrix.space;
    ZL_TRY(zl_plan_prepare_modes(plan, task, tol, deflation));
    if ((*deflation)->may_be_nonzero)
        return zl_fall_short(ZL_MODES_UNRESOLVED);
    for (int64_t c = 0; c < task->ncols; c++) {
        void *rest = zl_column_of(space, plan->memory.rest.data, c);
        if (task->columns[c].pending)
            zl_task_load(task, c, rest);
        else
            zl_zero(space, rest);
        zl_zero(space, zl_column_of(space, task->result, c));
    }
    *child = *task;
    child->deflation = &(*deflation)->modes;
    child->source = (zl_source){plan->memory.rest.data, space->n, true};
    child->tol /= 2;
    return zl_deflation_split(*deflation, child, plan->memory.rest.data, parts_of(plan, 0));
}

static zolo_status run_sum(zolo_plan *plan, const zl_task *parent) {
    zl_ritz_pairs *deflation;
    zl_task child;
    const zl_task *task = &child;
    double *takes_part = plan->memory.sums.data;
    for (int64_t c = 0; c < parent->ncols; c++)
        takes_part[c] = parent->columns[c].pending;
    ZL_TRY(split(plan, parent, parent->tol, &child, &deflation));
    ZL_TRY(zl_attempt_columns(plan, task));
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        const bool has_result = takes_part[c] != 0 && column->status >= 0;
        if (has_result && zl_deflation_needs_probe(deflation, task, column, parts_of(plan, c)))
            ZL_TRY(survey_rest(plan, task, deflation));
        if (has_result && zl_deflation_evaluate(deflation, task, column, parts_of(plan, c)))
            continue;
        zl_zero(&plan->matrix.space, zl_column_of(&plan->matrix.space, task->result, c));
        memset(parts_of(plan, c), 0, (size_t)deflation->modes.count * sizeof(zl_complex));
    }
    return zl_deflation_join(deflation, task->ncols, parts_of(plan, 0), task->result);
}

/* The methods leave a column of zeros alone. */
static zolo_status solve_each(zolo_plan *plan, const zl_task *task) {
    zl_resolvents *each = task->each;
    each->gap = INFINITY;
    each->top = 0;
    for (int j = 0; j < each->shifts.count; j++)
        each->outcomes[j] = (zl_column){.certified = true};
    for (int r = 0; !task->columns[0].pending && r < zl_result_count(each); r++)
        zl_zero(&plan->matrix.space, zl_column_of(&plan->matrix.space, task->result, r));
    return zl_attempt_columns(plan, task);
}

static zolo_status run_each(zolo_plan *plan, const zl_task *parent) {
    zl_resolvents *each = parent->each;
    zl_task child;
    const zl_task *task = &child;
    const int results = zl_result_count(each);
    zl_ritz_pairs *deflation;
    /* The modes serve every later apply, and need be no better than the plan's own tolerance. */
    ZL_TRY(split(plan, parent, plan->options.tol, &child, &deflation));
    const bool solves = task->columns[0].pending;
    ZL_TRY(solve_each(plan, task));
    if (task->columns[0].status < 0)
        return ZOLO_OK;
    if (zl_deflation_gap(deflation, task) == 0 && !(solves && zl_deflation_is_exact(deflation)))
        ZL_TRY(survey_rest(plan, task, deflation));
    zl_deflation_evaluate_each(deflation, task, each, parts_of(plan, 0));
    return zl_deflation_join(deflation, results, parts_of(plan, 0), task->result);
}

zolo_status zl_plan_run_deflated(zolo_plan *plan, const zl_task *task) {
    return task->output == ZL_EACH ? run_each(plan, task) : run_sum(plan, task);
}

zolo_status zl_plan_run_each(zolo_plan *plan, const zl_task *task) {
    return zl_deflated_modes(plan, task) > 0 && task->columns[0].pending
               ? zl_run_reduced(plan, task, zl_plan_run_deflated)
               : solve_each(plan, task);
}
