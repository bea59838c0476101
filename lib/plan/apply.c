/* The general path that every apply takes. Results are built in the plan's own memory, and reach
 * the caller's only once every column has one. */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>

enum { MOST_SHIFTS = 4096 };

/* What CG needs to run at full speed, which a copy of H must leave free. */
enum { CG_VECTORS = 64 };
static const double cg_overhead = 4e6;

zolo_status zl_check_block(const zolo_op *op, const char *name, int64_t ncols, const void *block,
                           int64_t ld) {
    if (ncols > 0 && op->n > 0 && !block)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to %s is NULL", name);
    if (ncols > 0 && (ld < op->n || (double)ld * (double)ncols > ZL_MOST_ENTRIES))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the leading dimension of %s, %" PRId64 ", is below n = %" PRId64
                       ", or too large",
                       name, ld, op->n);
    return ZOLO_OK;
}

/* Rounding makes CG take many times n steps on a stiff matrix, and it does converge in the end. */
static int64_t default_limit(double n) { return (int64_t)fmin(10000 + 100 * n, 2e6); }

static zolo_status reserve(zolo_plan *plan, int64_t results, int64_t deflated) {
    zl_heap *heap = &plan->heap;
    const double bytes = (double)results * zl_vector_bytes(&plan->matrix.space);
    ZL_TRY(zl_reserve(heap, &plan->columns, ((double)results + 1) * sizeof(zl_column)));
    ZL_TRY(zl_reserve(heap, &plan->sums, ((double)results + 1) * sizeof(double)));
    ZL_TRY(zl_reserve(heap, &plan->result, bytes));
    if (deflated == 0)
        return ZOLO_OK;
    ZL_TRY(zl_reserve(heap, &plan->rest, bytes));
    return zl_reserve(heap, &plan->parts, (double)results * (double)deflated * sizeof(zl_complex));
}

/* `arguments` is this rank's verdict on its arguments, which the other ranks have to hear. */
static zolo_status begin(zolo_plan *plan, zolo_status arguments, int64_t ncols, const void *v,
                         int64_t ldv, int64_t results) {
    zl_matrix *m = &plan->matrix;
    if (arguments != ZOLO_OK && !plan->op->sum)
        return arguments;
    const double vector = (double)plan->op->n * (double)zl_size_of(plan->op->scalar);
    ZL_TRY(zl_matrix_bind(m, plan->op, &plan->heap,
                          (2 * (double)results + CG_VECTORS) * vector + cg_overhead));
    ZL_TRY(
        zl_agree(m, arguments ? arguments : reserve(plan, results, plan->deflation.modes.count)));
    plan->task = (zl_task){.matrix = m,
                           .known = &plan->known,
                           .function = &plan->function,
                           .tol = plan->tol,
                           .given_lo = plan->given_lo,
                           .given_hi = plan->given_hi,
                           .frozen = plan->frozen,
                           .limit = plan->limit > 0 ? plan->limit : default_limit(m->global_n),
                           .limit_given = plan->limit > 0,
                           .automatic = plan->method == ZOLO_METHOD_AUTO,
                           .single_use = plan->single_use,
                           .solver = plan->solver,
                           .solver_ctx = plan->solver_ctx,
                           .ncols = ncols,
                           .columns = plan->columns.data,
                           .source = v,
                           .source_ld = ldv,
                           .result = plan->result.data,
                           .watch = zl_report_progress,
                           .owner = plan};
    return zl_plan_scale_columns(plan);
}

static zl_complex *parts_of(const zolo_plan *plan, int64_t column) {
    return (zl_complex *)plan->parts.data + column * plan->deflation.modes.count;
}

/* The solver gets what is left of each column, and half of the tolerance. */
static zolo_status run_deflated(zolo_plan *plan) {
    zl_task *task = &plan->task;
    const zl_space *space = &plan->matrix.space;
    ZL_TRY(zl_deflation_prepare(&plan->deflation, &plan->matrix, &plan->function));
    double *takes_part = plan->sums.data;
    for (int64_t c = 0; c < task->ncols; c++) {
        takes_part[c] = task->columns[c].pending;
        if (!task->columns[c].pending)
            continue;
        void *rest = zl_column_of(space, plan->rest.data, c);
        zl_task_load(task, c, rest);
        zl_zero(space, zl_column_of(space, task->result, c));
        ZL_TRY(zl_deflation_split(&plan->deflation, &task->columns[c], rest, parts_of(plan, c)));
    }
    task->deflation = &plan->deflation.modes;
    task->source = plan->rest.data;
    task->source_ld = space->n;
    task->source_scaled = true;
    task->tol /= 2;
    ZL_TRY(zl_plan_run(plan));
    for (int64_t c = 0; c < task->ncols; c++)
        if (takes_part[c] != 0 && task->columns[c].status >= 0)
            ZL_TRY(zl_deflation_join(&plan->deflation, task, &task->columns[c], parts_of(plan, c),
                                     zl_column_of(space, task->result, c)));
    return ZOLO_OK;
}

static zolo_status compute(zolo_plan *plan, int64_t ncols, const void *v, int64_t ldv,
                           const void *y, int64_t ldy) {
    zolo_status arguments =
        ncols < 0
            ? ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of columns, %" PRId64 ", is negative", ncols)
            : zl_check_block(plan->op, "v", ncols, v, ldv);
    if (arguments == ZOLO_OK)
        arguments = zl_check_block(plan->op, "y", ncols, y, ldy);
    ZL_TRY(begin(plan, arguments, ncols, v, ldv, ncols));
    const bool deflates = plan->deflation.modes.count > 0 && zl_task_pending(&plan->task) > 0;
    ZL_TRY(deflates ? run_deflated(plan) : zl_plan_run(plan));
    for (int64_t c = 0; c < ncols; c++)
        plan->task.columns[c].exponent += (int)(plan->function.power * plan->matrix.exponent);
    return zl_plan_judge_columns(plan, ncols, plan->task.columns);
}

static void enter(zolo_plan *plan) {
    if (plan->op_version != plan->op->version)
        zl_plan_forget(plan);
    plan->op_version = plan->op->version;
    zl_report_begin(plan);
    plan->busy = true;
}

static zolo_status deliver(zolo_plan *plan, zolo_status status, int64_t count,
                           const zl_column *columns, void *y, int64_t ldy) {
    const zl_space *space = &plan->matrix.space;
    const bool broke_off = status != ZOLO_OK;
    plan->busy = false;
    status = zl_report_end(plan, status, count, columns);
    for (int64_t c = 0; status >= 0 && space->n > 0 && c < count; c++)
        zl_scale(space, 1, zl_column_of(space, plan->result.data, c),
                 zl_at(space->scalar, y, c * ldy));
    /* What a misbehaving operator has taught the plan is not to be trusted. */
    if (broke_off && (status == ZOLO_NOT_FINITE || status == ZOLO_NOT_HERMITIAN))
        zl_plan_forget(plan);
    return status;
}

zolo_status zolo_plan_apply(zolo_plan *plan, int64_t ncols, const void *v, int64_t ldv, void *y,
                            int64_t ldy) {
    ZL_TRY(zl_plan_check(plan));
    enter(plan);
    const zolo_status status = compute(plan, ncols, v, ldv, y, ldy);
    return deliver(plan, status, ncols, plan->columns.data, y, ldy);
}

static zolo_status check_shifts(const zolo_plan *plan, int64_t count, const double *shifts,
                                const void *v, const void *x, int64_t ldx) {
    if (count < 0 || count > MOST_SHIFTS)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of shifts, %" PRId64 ", is not from 0 to %d",
                       count, MOST_SHIFTS);
    if (count > 0 && !shifts)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the shifts is NULL");
    for (int64_t j = 0; j < count; j++)
        if (!isfinite(shifts[j]) || (zl_jumps(&plan->function) && shifts[j] <= 0))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                           "the shift %g is not finite, or not positive in a plan for sgn",
                           shifts[j]);
    if (plan->deflation.modes.count > 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "the shifted solutions are not available from a plan with deflation");
    ZL_TRY(zl_check_block(plan->op, "v", 1, v, plan->op->n));
    return zl_check_block(plan->op, "x", count, x, ldx);
}

/* The one input column comes first in the plan's array, and the shifts' outcomes follow it. */
static zolo_status compute_shifts(zolo_plan *plan, int64_t count, const double *shifts,
                                  const void *v, const void *x, int64_t ldx) {
    ZL_TRY(begin(plan, check_shifts(plan, count, shifts, v, x, ldx), count > 0, v, plan->op->n,
                 count));
    zl_task *task = &plan->task;
    plan->report.method = ZOLO_METHOD_CG;
    if (count > 0 && task->columns[0].pending) {
        ZL_TRY(zl_cg_solve_shifts(&plan->cg, task, (int)count, shifts, task->columns + 1));
    } else {
        for (int64_t j = 0; j < count; j++) {
            task->columns[j + 1] = task->columns[0];
            zl_zero(&plan->matrix.space, zl_column_of(&plan->matrix.space, task->result, j));
        }
    }
    return zl_plan_judge_columns(plan, count, task->columns + 1);
}

zolo_status zolo_plan_solve_shifts(zolo_plan *plan, int64_t count, const double *shifts,
                                   const void *v, void *x, int64_t ldx) {
    ZL_TRY(zl_plan_check(plan));
    enter(plan);
    zolo_status status = compute_shifts(plan, count, shifts, v, x, ldx);
    status =
        deliver(plan, status, count, status ? NULL : (zl_column *)plan->columns.data + 1, x, ldx);
    plan->report.poles = count;
    return status;
}

static zolo_status apply_once(const zolo_op *op, zolo_function function, void *v) {
    zolo_plan *plan;
    zolo_status status = zolo_plan_create(&plan, op, function);
    if (status != ZOLO_OK) {
        /* The other ranks are about to meet in the plan's first sum. */
        if (op && op->sum)
            status = zl_matrix_abstain(op, status);
        return status;
    }
    plan->single_use = true;
    status = zolo_plan_apply(plan, 1, v, op->n, v, op->n);
    zolo_plan_destroy(plan);
    return status;
}

zolo_status zolo_apply_sgn(const zolo_op *op, void *v) { return apply_once(op, ZOLO_SGN, v); }
zolo_status zolo_apply_sqrt(const zolo_op *op, void *v) { return apply_once(op, ZOLO_SQRT, v); }
zolo_status zolo_apply_invsqrt(const zolo_op *op, void *v) {
    return apply_once(op, ZOLO_INVSQRT, v);
}
