/* An apply with deflation: the methods get what is left of each column, and half of the tolerance.
 */
#include "base/status.h"
#include "plan/plan.h"

static zl_complex *parts_of(const zolo_plan *plan, int64_t column) {
    return (zl_complex *)plan->parts.data + column * plan->deflation.modes.count;
}

/* Inexact modes lean on eigenvalues that v may not meet. A random vector meets them all, so the
 * plan applies itself to one, only to learn how near they come to a breakpoint. */
static zolo_status scout(zolo_plan *plan) {
    zl_task *task = &plan->task;
    zl_matrix *m = &plan->matrix;
    const zl_task saved = *task;
    const zolo_method method = plan->report.method;
    zl_column column = {.pending = true};
    ZL_TRY(zl_agree(m, zl_reserve(&plan->heap, &plan->scout, zl_vector_bytes(&m->space))));
    zl_randomise(&m->space, (uint64_t)m->op->rank, plan->rest.data);
    for (int round = 0; round < 2; round++)
        ZL_TRY(zl_subspace_project(&plan->deflation.modes, plan->rest.data));
    ZL_TRY(zl_global_norm(m, plan->rest.data, &column.length));
    column.pending = (double)plan->deflation.modes.count < m->global_n;
    task->ncols = 1;
    task->columns = &column;
    task->result = plan->scout.data;
    const zolo_status status = zl_plan_run(plan);
    *task = saved;
    plan->report.method = method;
    plan->deflation.scouted = status == ZOLO_OK;
    if (column.status != ZOLO_OK)
        zl_learn(&plan->known, 0, zl_numerical_zero(m), 0);
    else if (plan->known.gap == 0) /* there is no rest */
        zl_learn(&plan->known, 0, m->norm, 0);
    return status;
}

zolo_status zl_plan_run_deflated(zolo_plan *plan) {
    zl_task *task = &plan->task;
    zl_deflation *deflation = &plan->deflation;
    const zl_space *space = &plan->matrix.space;
    ZL_TRY(zl_deflation_prepare(deflation, &plan->matrix, task->function));
    double *takes_part = plan->sums.data;
    for (int64_t c = 0; c < task->ncols; c++) {
        takes_part[c] = task->columns[c].pending;
        if (!task->columns[c].pending)
            continue;
        void *rest = zl_column_of(space, plan->rest.data, c);
        zl_task_load(task, c, rest);
        zl_zero(space, zl_column_of(space, task->result, c));
        ZL_TRY(zl_deflation_split(deflation, &task->columns[c], rest, parts_of(plan, c)));
    }
    task->deflation = &deflation->modes;
    task->source = plan->rest.data;
    task->source_ld = space->n;
    task->source_scaled = true;
    task->tol /= 2;
    ZL_TRY(zl_plan_run(plan));
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        if (takes_part[c] == 0 || column->status < 0)
            continue;
        if (zl_deflation_needs_scout(deflation, task, column, parts_of(plan, c)))
            ZL_TRY(scout(plan));
        ZL_TRY(zl_deflation_join(deflation, task, column, parts_of(plan, c),
                                 zl_column_of(space, task->result, c)));
    }
    return ZOLO_OK;
}
