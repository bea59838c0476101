/* Takes each column to a scale near 1 and back. The factors are powers of two, so that is exact
 * unless the result leaves the floating-point range. */
#include "base/status.h"
#include "plan/plan.h"

#include <math.h>

/* Each pass leaves one number for each column in `sums`. */
typedef struct {
    const zl_task *task;
    zl_column *columns;
    double *sums;
} pass;

static void find_largest(void *context, int64_t c) {
    const pass *p = context;
    const zl_matrix *m = p->task->matrix;
    const zl_space given = m->space.scalar == m->op->scalar
                               ? zl_task_space(p->task)
                               : zl_space_of(&m->space, m->op->scalar, p->task->rows);
    if (p->task->source.is_identity) {
        p->sums[c] = 1;
        return;
    }
    p->sums[c] =
        given.n > 0
            ? zl_largest(&given, zl_at(given.scalar, p->task->source.data, c * p->task->source.ld))
            : 0;
}

static void scale_down(void *context, int64_t c) {
    const pass *p = context;
    const zl_space own = zl_task_space(p->task), *space = &own;
    const double largest = p->sums[c];
    void *result = zl_column_of(space, p->task->result, c);
    p->columns[c] = (zl_column){.pending = largest > 0,
                                .certified = true,
                                .status = isnan(largest) ? ZOLO_NOT_FINITE : ZOLO_OK};
    if (p->columns[c].pending) {
        p->columns[c].exponent = (int)zl_max(ilogb(fmin(largest, DBL_MAX)) + 1, DBL_MIN_EXP);
        zl_task_load(p->task, c, result);
    } else {
        zl_zero(space, result);
    }
    p->sums[c] = zl_norm2(space, result);
}

zolo_status zl_plan_scale_columns(zolo_plan *plan, const zl_task *task) {
    const int64_t count = task->ncols;
    pass p = {task, task->columns, plan->memory.sums.data};
    zl_for_columns(&plan->matrix.space, count, find_largest, &p);
    ZL_TRY(zl_sum(&plan->matrix.ranks, p.sums, count));
    zl_for_columns(&plan->matrix.space, count, scale_down, &p);
    ZL_TRY(zl_sum(&plan->matrix.ranks, p.sums, count));
    for (int64_t c = 0; c < count; c++)
        p.columns[c].length = sqrt(p.sums[c]);
    return ZOLO_OK;
}

void zl_plan_rescale(const zl_task *task, int64_t count, zl_column *columns, long double exponent) {
    const zl_space own = zl_task_space(task), *space = &own;
    const double factor = (double)zl_powl(2, exponent - floorl(exponent));
    for (int64_t c = 0; c < count; c++) {
        void *y = zl_column_of(space, task->result, c);
        columns[c].exponent += (int)floorl(exponent);
        if (factor == 1 || columns[c].status < 0)
            continue;
        zl_scale(space, factor, y, y);
        zl_column_stretch(&columns[c], factor, factor);
        zl_column_add_error(&columns[c], ZL_ROUNDING,
                            zl_epsilon(space->scalar) * (columns[c].norm + columns[c].error));
    }
}

static void scale_back(void *context, int64_t c) {
    const pass *p = context;
    const zl_space own = zl_task_space(p->task), *space = &own;
    const bool has_result = p->columns[c].status >= 0;
    void *y = zl_column_of(space, p->task->result, c);
    for (int exponent = p->columns[c].exponent, step; has_result && exponent != 0;
         exponent -= step) {
        const int most = zl_is_single(space->scalar) ? 100 : 1000;
        step = (int)zl_max(-most, zl_min(most, exponent));
        zl_scale(space, ldexp(1, step), y, y);
    }
    const bool narrows = space->scalar != p->task->matrix->op->scalar;
    p->sums[c] = has_result && !(zl_largest(space, y) <= (narrows ? FLT_MAX : DBL_MAX));
}

zolo_status zl_plan_judge_columns(zolo_plan *plan, const zl_task *task, int64_t count,
                                  zl_column *columns) {
    zl_matrix *m = &plan->matrix;
    const zl_space *space = &m->space;
    double *overflows = plan->memory.sums.data;
    zl_for_columns(space, count, scale_back, &(pass){task, columns, overflows});
    ZL_TRY(zl_sum(&m->ranks, overflows, count));
    for (int64_t c = 0; c < count; c++) {
        zl_column *column = &columns[c];
        /* What was stopped before it had one right digit says nothing of the true result's size. */
        if (overflows[c] != 0 && column->status == ZOLO_MATVEC_LIMIT &&
            !(column->error < column->norm)) {
            const zl_space own = zl_task_space(task);
            zl_zero(&own, zl_column_of(&own, task->result, c));
            column->norm = 0;
        } else if (overflows[c] != 0) {
            column->status = ZOLO_OUT_OF_RANGE;
        }
        if (column->status < 0) {
            column->relative_error = NAN;
            continue;
        }
        /* A norm whose square has overflowed bounds nothing. */
        if (!isfinite(column->norm))
            zl_column_add_error(column, ZL_ROUNDING, INFINITY);
        /* A subnormal entry is only as accurate as the spacing there. */
        const double spacing =
            ldexp(zl_least_normal(m->op->scalar), -column->exponent) * zl_epsilon(m->op->scalar);
        if (space->scalar != m->op->scalar)
            zl_column_add_error(column, ZL_ROUNDING,
                                FLT_EPSILON / 2 * (column->norm + 2 * column->error));
        column->error += column->norm > 0 ? spacing * sqrt(m->global_n) : 0;
        column->relative_error =
            column->error == 0 ? 0 : fmin(column->error / column->norm, INFINITY);
        /* Where f has zeros, a result without one right digit may really be 0. */
        if (column->relative_error > 1 && column->status == ZOLO_OK &&
            !zl_fails_at_zero(&plan->scaled))
            column->relative_error = INFINITY;
        if (column->relative_error <= plan->options.tol)
            column->status = ZOLO_OK;
        else if (column->status == ZOLO_OK)
            column->status = ZOLO_INACCURATE;
    }
    return ZOLO_OK;
}
