/* f(H) v, from a plan or in one call. */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>

/* A limit on negative eigenvalues rests on the norm, which the vectors need not have shown. */
static zolo_status recheck_negative(zolo_plan *plan, bool *again) {
    zl_task *task = &plan->task;
    *again = false;
    for (int64_t c = 0; c < task->ncols && !plan->matrix.norm_settled; c++) {
        const zl_column *column = &task->columns[c];
        if (column->status == ZOLO_NEGATIVE_EIGENVALUE &&
            column->eigenvalue > zl_task_negative_limit(task) * sqrt(plan->matrix.global_n)) {
            ZL_TRY(zl_matrix_settle_norm(&plan->matrix));
            *again = column->eigenvalue >= zl_task_negative_limit(task);
        }
    }
    return ZOLO_OK;
}

static zolo_status apply_function(zolo_plan *plan, const zl_request *r) {
    for (bool again = true; again;) {
        ZL_TRY(zl_plan_begin(plan, r, r->outputs));
        const bool deflates = zl_plan_modes(plan) > 0 && zl_task_pending(&plan->task) > 0;
        ZL_TRY(deflates ? zl_plan_run_deflated(plan) : zl_plan_run(plan));
        ZL_TRY(recheck_negative(plan, &again));
        if (again)
            zl_plan_restart(plan);
    }
    for (int64_t c = 0; c < r->outputs; c++)
        plan->task.columns[c].exponent += (int)(plan->function.power * plan->matrix.exponent);
    return zl_plan_judge_columns(plan, r->outputs, plan->task.columns);
}

static zolo_status check_columns(const zolo_op *op, int64_t ncols, const void *v, int64_t ldv,
                                 const void *y, int64_t ldy) {
    if (ncols < 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of columns, %" PRId64 ", is negative", ncols);
    ZL_TRY(zl_check_block(op, "v", ncols, v, ldv));
    return zl_check_block(op, "y", ncols, y, ldy);
}

zolo_status zolo_plan_apply(zolo_plan *plan, int64_t ncols, const void *v, int64_t ldv, void *y,
                            int64_t ldy) {
    ZL_TRY(zl_plan_check(plan));
    const zolo_status status = zl_plan_serve(
        plan, &(zl_request){apply_function, check_columns(plan->op, ncols, v, ldv, y, ldy), ncols,
                            ncols, v, ldv});
    if (status >= 0)
        zl_plan_deliver(plan, ncols, plan->result.data, y, ldy);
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
