/* A second plan with the same options, for what is built above a plan's own applies. Its operator
 * is a copy of the description, so that it can have the shift that `states` has found. */
#include "base/status.h"
#include "plan/plan.h"

#include <stdlib.h>
#include <string.h>

void zl_helper_release(zolo_plan *plan) {
    zolo_plan_destroy(plan->helper);
    free(plan->helper_op);
    plan->helper = NULL;
    plan->helper_op = NULL;
}

zolo_status zl_helper_prepare(zolo_plan *plan) {
    const double shift = zl_plan_shift(plan);
    if (plan->helper && plan->helper_op->shift != shift)
        zl_helper_release(plan);
    if (!plan->helper) {
        zolo_status status = zl_op_publish(&plan->helper_op, plan->op, plan->op->size);
        status = status ? status : zl_plan_create_like(&plan->helper, plan);
        if (status == ZOLO_OK) {
            plan->helper->op = plan->helper_op;
            plan->helper->low.wanted = plan->low.wanted;
            status = zolo_plan_set_deflation(plan->helper, plan->deflation.modes.count,
                                             plan->deflation.given.data, plan->deflation.borrowed,
                                             plan->deflation.borrowed_ld);
        }
        if (status != ZOLO_OK) {
            zl_helper_release(plan);
            return status;
        }
    }
    memcpy(plan->helper_op, plan->op, plan->op->size);
    plan->helper_op->shift = shift;
    plan->helper->options = plan->options;
    plan->helper->options.budget = fmax(plan->heap.budget - plan->heap.used, 1);
    plan->helper->options.has_states = false;
    return ZOLO_OK;
}

zolo_status zl_serve_at_potential(zolo_plan *plan, const zl_request *r) {
    if (!r->is_apply)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a plan that finds its own shift has no derivatives or shifted solutions, "
                       "since the shift moves with H; make one with the shift that it reports");
    ZL_TRY(r->arguments);
    const zolo_status found = zl_plan_find_potential(plan);
    ZL_TRY(found < 0 ? found : zl_helper_prepare(plan));
    const double seconds = plan->report.seconds;
    plan->busy = true;
    const zolo_status status = zl_plan_serve(plan->helper, r);
    plan->busy = false;
    plan->report = plan->helper->report;
    plan->report.seconds += seconds;
    plan->applied = plan->helper->applied;
    return status;
}
