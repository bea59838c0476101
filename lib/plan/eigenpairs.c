/* Asking for low modes, and reading them back. */
#include "base/status.h"
#include "kernel/linalg.h"
#include "plan/plan.h"

#include <inttypes.h>

zolo_status zolo_plan_set_low_modes(zolo_plan *plan, int64_t count) {
    enum { MOST_MODES = ZL_EIG_MAX_ORDER / 4 };
    ZL_TRY(zl_plan_check(plan));
    if (count < 0 || count > MOST_MODES)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the number of low modes, %" PRId64 ", is not from 0 to %d", count,
                       MOST_MODES);
    if (count != plan->low.wanted)
        zl_plan_forget(plan);
    if (count == 0)
        zl_low_modes_release(&plan->low, &plan->heap);
    plan->low.wanted = count;
    return ZOLO_OK;
}

int64_t zolo_plan_low_mode_count(const zolo_plan *plan) { return plan ? plan->low.wanted : 0; }

static zolo_status find_modes(zolo_plan *plan, const zl_request *r) {
    zl_ritz_pairs *deflation;
    ZL_TRY(zl_plan_begin(plan, r, 0));
    return zl_plan_prepare_modes(plan, &plan->task,
                                 plan->task.tol / zl_metric_condition(&plan->matrix), &deflation);
}

static zolo_status copy_out(zolo_plan *plan, const zl_request *r) {
    const zl_low_modes *low = &plan->low;
    double *values = (double *)r->details;
    for (int64_t j = 0; values && j < low->wanted; j++)
        values[j] = ((const double *)low->values.data)[j] / plan->matrix.scale;
    if (r->y)
        zl_plan_deliver(plan, low->wanted, low->vectors.data, r->y, r->ldy);
    return ZOLO_OK;
}

zolo_status zolo_plan_low_modes(zolo_plan *plan, double *values, void *vectors, int64_t ld) {
    ZL_TRY(zl_plan_check(plan));
    const zl_low_modes *low = &plan->low;
    if (low->wanted == 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "the plan has not been asked for any low modes");
    const zolo_status arguments =
        vectors ? zl_check_block(plan->op, "the modes", low->wanted, vectors, ld) : ZOLO_OK;
    const zl_request r = {find_modes,   copy_out,  arguments,
                          .y = vectors, .ldy = ld, .details = values};
    if (!low->are_current || plan->op_version != zl_op_version(plan->op))
        return zl_plan_serve(plan, &r);
    /* The latest apply keeps its report. */
    ZL_TRY(arguments);
    zl_host_enter(&plan->host);
    copy_out(plan, &r);
    zl_host_leave(&plan->host);
    return ZOLO_OK;
}
