/* f(H) v, from a plan or in one call. */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>

/* A limit on negative eigenvalues rests on the norm, which the vectors need not have shown. */
static zolo_status recheck_negative(zolo_plan *plan) {
    zl_task *task = &plan->task;
    for (int64_t c = 0; c < task->ncols && !plan->matrix.norm_settled; c++) {
        const zl_column *column = &task->columns[c];
        if (column->status == ZOLO_NEGATIVE_EIGENVALUE &&
            column->eigenvalue > zl_task_negative_limit(task) * sqrt(plan->matrix.global_n)) {
            ZL_TRY(zl_matrix_settle_norm(&plan->matrix));
            if (column->eigenvalue >= zl_task_negative_limit(task))
                return zl_fall_short(ZL_NORM_IS_LARGER);
        }
    }
    return ZOLO_OK;
}

zolo_status zl_plan_apply_stages(zolo_plan *plan, const zl_request *r, zl_stages stages,
                                 double tol) {
    ZL_TRY(zl_plan_begin(plan, r, r->outputs));
    plan->task.tol = fmin(plan->task.tol, tol);
    if (r->is_apply && r->inputs > 0)
        ZL_TRY(zl_plan_treat_null_space(plan, r->is_whole ? ZL_FOR_WHOLE : ZL_FOR_COLUMNS));
    const bool has_modes = plan->singular.way == ZL_BY_RANK;
    if (r->is_whole && !has_modes)
        ZL_TRY(zl_prepare_identity(plan));
    ZL_TRY(has_modes ? zl_run_by_rank(plan, &plan->task)
                     : zl_run_stages(plan, &plan->task, stages));
    ZL_TRY(recheck_negative(plan));
    zl_plan_rescale(&plan->task, r->outputs, plan->task.columns,
                    stages.power != 0 ? (long double)stages.power * plan->matrix.exponent
                                      : plan->scaled.exponent);
    return zl_plan_judge_columns(plan, &plan->task, r->outputs, plan->task.columns);
}

zolo_status zl_apply_function(zolo_plan *plan, const zl_request *r) {
    return zl_plan_apply_stages(plan, r, plan->stages, INFINITY);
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
    return zl_plan_serve(plan, &(zl_request){zl_apply_function, zl_plan_deliver_results,
                                             check_columns(plan->op, ncols, v, ldv, y, ldy), ncols,
                                             ncols, v, ldv, y, ldy, .is_apply = true});
}

static zolo_status apply_once(const zolo_op *op, zolo_status created, zolo_plan *plan, void *v) {
    /* The other ranks are about to meet in the plan's first sum. */
    if (created != ZOLO_OK)
        return op && op->sum ? zl_matrix_abstain(op, created) : created;
    plan->options.single_use = plan->stages.repeats == 1;
    const zolo_status status =
        zl_try_small_apply(plan, v) ? ZOLO_OK : zolo_plan_apply(plan, 1, v, op->n, v, op->n);
    zolo_plan_destroy(plan);
    return status;
}

static zolo_status apply_named(const zolo_op *op, zolo_function function, void *v) {
    zolo_plan *plan;
    const zolo_status created = zolo_plan_create(&plan, op, function);
    return apply_once(op, created, plan, v);
}

zolo_status zolo_apply_sgn(const zolo_op *op, void *v) { return apply_named(op, ZOLO_SGN, v); }
zolo_status zolo_apply_log(const zolo_op *op, void *v) { return apply_named(op, ZOLO_LOG, v); }

zolo_status zolo_apply_pow(const zolo_op *op, double power, void *v) {
    zolo_plan *plan;
    const zolo_status created = zolo_plan_create_pow(&plan, op, power);
    return apply_once(op, created, plan, v);
}

zolo_status zolo_apply_sqrt(const zolo_op *op, void *v) { return zolo_apply_pow(op, 0.5, v); }
zolo_status zolo_apply_invsqrt(const zolo_op *op, void *v) { return zolo_apply_pow(op, -0.5, v); }
