/* The shifted solutions: (A + shift)^-1 v, or for sgn (A^2 + shift)^-1 v, which is
 * Im (A - i s)^-1 v / s at s = sqrt(shift). */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>

enum { MOST_SHIFTS = 4096 };

/* A weight brings each solution near 1, and its outcome's exponent undoes that. */
static int weight_exponent(const zl_resolvents *each, double shift) {
    return ilogb(1 + (each->is_squared ? shift * shift : fabs(shift)));
}

static zolo_status make_shifts(zolo_plan *plan, int count, const double *shifts,
                               zl_resolvents *each) {
    zl_matrix *m = &plan->matrix;
    const bool squared = zl_needs_off_axis(&plan->function);
    ZL_TRY(zl_agree(&m->ranks,
                    zl_reserve(&plan->heap, &plan->memory.shifts, 3.0 * count * sizeof(double))));
    double *pole = plan->memory.shifts.data, *weight = pole + count, *zeros = weight + count;
    *each =
        (zl_resolvents){squared ? (zl_shifts){count, zeros, pole, zeros, weight, .off_axis = true}
                                : (zl_shifts){count, pole, zeros, weight, zeros},
                        .parts = 1,
                        .points = 1,
                        .point = {squared ? 0 : -INFINITY},
                        .is_squared = squared,
                        .outcomes = plan->task.columns + 1};
    for (int j = 0; j < count; j++) {
        const double shift = (squared ? sqrt(shifts[j]) : shifts[j]) * m->scale;
        if (!(fabs(shift) < 1e70) || (squared && shift < 1e-70))
            return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the shift %g is out of all proportion to H",
                           shifts[j]);
        pole[j] = squared ? shift : -shift;
        weight[j] = ldexp(squared ? -1 / shift : 1, weight_exponent(each, shift));
        zeros[j] = 0;
        each->point[0] = squared ? 0 : fmax(each->point[0], -shift);
    }
    return ZOLO_OK;
}

static zolo_status solve_shifts(zolo_plan *plan, const zl_request *r) {
    const zl_matrix *m = &plan->matrix;
    zl_resolvents each;
    ZL_TRY(zl_plan_begin(plan, r, r->outputs));
    if (r->outputs == 0)
        return ZOLO_OK;
    ZL_TRY(make_shifts(plan, (int)r->outputs, r->details, &each));
    ZL_TRY(zl_matrix_factor_metric(&plan->matrix));
    plan->task.tol /= zl_metric_condition(m);
    plan->task.is_for_cg = true;
    plan->task.output = ZL_EACH;
    plan->task.each = &each;
    const bool follows_scales = m->rounding.follows_scales;
    plan->matrix.rounding.follows_scales = false;
    const zolo_status status = zl_plan_run_each(plan, &plan->task);
    plan->matrix.rounding.follows_scales = follows_scales;
    plan->report.method = ZOLO_METHOD_CG;
    ZL_TRY(status);
    const zl_column *column = &plan->task.columns[0];
    if (column->status == ZOLO_NEGATIVE_EIGENVALUE || column->status == ZOLO_SINGULAR)
        return ZL_FAIL(column->status,
                       "H + %g is not positive definite: it has an eigenvalue at or below %g",
                       -each.point[0] / m->scale, (column->eigenvalue - each.point[0]) / m->scale);
    for (int j = 0; j < each.shifts.count; j++) {
        const double shift = each.is_squared ? each.shifts.im[j] : each.shifts.re[j];
        each.outcomes[j].status = column->status ? column->status : each.outcomes[j].status;
        each.outcomes[j].exponent =
            column->exponent - weight_exponent(&each, shift) - (1 + each.is_squared) * m->exponent;
    }
    return zl_plan_judge_columns(plan, &plan->task, r->outputs, each.outcomes);
}

static zolo_status check_shifts(const zolo_plan *plan, int64_t count, const double *shifts,
                                const void *v, const void *x, int64_t ldx) {
    if (!zl_takes_cutoff(&plan->function))
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a plan for %s solves no shifts; use one for a power, or for sgn",
                       plan->function.name);
    if (count < 0 || count > MOST_SHIFTS)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of shifts, %" PRId64 ", is not from 0 to %d",
                       count, MOST_SHIFTS);
    if (count > 0 && !shifts)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the shifts is NULL");
    for (int64_t j = 0; j < count; j++)
        if (!isfinite(shifts[j]) || (zl_needs_off_axis(&plan->function) && shifts[j] <= 0))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                           "the shift %g is not finite, or not positive in a plan for sgn",
                           shifts[j]);
    ZL_TRY(zl_check_block(plan->op, "v", 1, v, plan->op->n));
    return zl_check_block(plan->op, "x", count, x, ldx);
}

zolo_status zolo_plan_solve_shifts(zolo_plan *plan, int64_t count, const double *shifts,
                                   const void *v, void *x, int64_t ldx) {
    ZL_TRY(zl_plan_check(plan));
    const zolo_status status =
        zl_plan_serve(plan, &(zl_request){solve_shifts, zl_plan_deliver_results,
                                          check_shifts(plan, count, shifts, v, x, ldx), count > 0,
                                          count, v, plan->op->n, x, ldx, 1, shifts});
    plan->report.poles = count;
    return status;
}
