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

static zolo_status find_modes(zolo_plan *plan, const zl_request *r) {
    zl_deflation *deflation;
    ZL_TRY(zl_plan_begin(plan, r, 0));
    return zl_plan_prepare_modes(plan, &deflation);
}

zolo_status zolo_plan_low_modes(zolo_plan *plan, double *values, void *vectors, int64_t ld) {
    ZL_TRY(zl_plan_check(plan));
    const zl_low_modes *low = &plan->low;
    if (low->wanted == 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "the plan has not been asked for any low modes");
    const zolo_status arguments =
        vectors ? zl_check_block(plan->op, "the modes", low->wanted, vectors, ld) : ZOLO_OK;
    if (low->tol == 0 || plan->op_version != zl_op_version(plan->op))
        ZL_TRY(zl_plan_serve(plan, &(zl_request){find_modes, arguments}));
    ZL_TRY(arguments);
    for (int64_t j = 0; values && j < low->wanted; j++)
        values[j] = ((const double *)low->values.data)[j] / plan->matrix.scale;
    if (vectors)
        zl_plan_deliver(plan, low->wanted, low->vectors.data, vectors, ld);
    return ZOLO_OK;
}
