/* Takes each column to a scale near 1 and back. The factors are powers of two, so that is exact
 * unless the result leaves the floating-point range. */
#include "base/status.h"
#include "plan/plan.h"

#include <math.h>

zolo_status zl_plan_scale_columns(zolo_plan *plan) {
    zl_task *task = &plan->task;
    zl_matrix *m = &plan->matrix;
    const zl_space *space = &m->space;
    double *sums = plan->sums.data;
    for (int64_t c = 0; c < task->ncols; c++)
        sums[c] = space->n > 0
                      ? zl_largest(space, zl_at(space->scalar, task->source, c * task->source_ld))
                      : 0;
    ZL_TRY(zl_sum(m, sums, task->ncols));
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        *column = (zl_column){.pending = sums[c] > 0,
                              .certified = true,
                              .status = isnan(sums[c]) ? ZOLO_NOT_FINITE : ZOLO_OK};
        void *result = zl_column_of(space, task->result, c);
        if (column->pending) {
            column->exponent = (int)zl_max(ilogb(fmin(sums[c], DBL_MAX)) + 1, DBL_MIN_EXP);
            zl_task_load(task, c, result);
        } else {
            zl_zero(space, result);
        }
        sums[c] = zl_norm2(space, result);
    }
    ZL_TRY(zl_sum(m, sums, task->ncols));
    for (int64_t c = 0; c < task->ncols; c++)
        task->columns[c].length = sqrt(sums[c]);
    return ZOLO_OK;
}

static void scale_back(const zl_space *space, int exponent, void *y) {
    for (int step; exponent != 0; exponent -= step) {
        step = (int)zl_max(-1000, zl_min(1000, exponent));
        zl_scale(space, ldexp(1, step), y, y);
    }
}

zolo_status zl_plan_judge_columns(zolo_plan *plan, int64_t count, zl_column *columns) {
    zl_matrix *m = &plan->matrix;
    const zl_space *space = &m->space;
    double *overflows = plan->sums.data;
    for (int64_t c = 0; c < count; c++) {
        void *y = zl_column_of(space, plan->task.result, c);
        if (columns[c].status >= 0)
            scale_back(space, columns[c].exponent, y);
        overflows[c] = columns[c].status >= 0 && isnan(zl_largest(space, y));
    }
    ZL_TRY(zl_sum(m, overflows, count));
    for (int64_t c = 0; c < count; c++) {
        zl_column *column = &columns[c];
        if (overflows[c] != 0)
            column->status = ZOLO_OUT_OF_RANGE;
        if (column->status < 0) {
            column->error = NAN;
            continue;
        }
        /* A subnormal entry is only as accurate as the spacing there. */
        const double spacing =
            ldexp(zl_least_normal(space->scalar), -column->exponent) * zl_epsilon(space->scalar);
        const double error = column->error + (column->norm > 0 ? spacing * sqrt(m->global_n) : 0);
        column->error = error == 0 ? 0 : fmin(error / column->norm, DBL_MAX);
        if (column->error <= plan->tol)
            column->status = ZOLO_OK;
        else if (column->status == ZOLO_OK)
            column->status = ZOLO_INACCURATE;
    }
    return ZOLO_OK;
}
