/* Measures the error of a result that would be a warning, where the plan's options have kept it
 * from refining that: a method given by name, deflation, frozen poles or the caller's solver.
 *
 * A second plan without those options finds a reference r, with the relative error e. The exact
 * result is then at least |r| / (1 + e) long, so the relative error of y is at most
 *
 *     (1 + e) |y - r| / |r| + e. */
#include "base/status.h"
#include "plan/plan.h"

#include <math.h>

/* The reference's share of the tolerance. */
static const double reference_share = 1.0 / 16;
/* A figure that was the true error to the last digit would fail a check with any error of its own.
 */
static const double margin = 1.1;

/* A deflated zero mode maps to 0, which the reference would not know. */
static bool has_zero_modes(const zolo_plan *plan) {
    const zl_subspace *modes = zl_deflated_subspace(plan);
    bool any = false;
    for (int64_t j = 0; modes && j < modes->count; j++)
        any |= modes->values[j] == 0;
    return any;
}

static bool is_restricted(const zolo_plan *plan) {
    const zl_options *options = &plan->options;
    return options->method == ZOLO_METHOD_CG || options->method == ZOLO_METHOD_EIG ||
           options->frozen || options->solver.solve || zl_deflated_subspace(plan);
}

/* An H that is not Hermitian has no one exact result. Poles and vectors that the caller has chosen
 * need mending for other columns, even if these are lucky. */
static bool wants_measuring(const zolo_plan *plan, const zl_column *column) {
    const zl_cause cause = zl_column_cause(column);
    const bool is_callers = cause == ZL_POLES || (cause == ZL_RESIDUALS && plan->low.wanted == 0);
    return column->status == ZOLO_INACCURATE && cause != ZL_INEXACTNESS && !is_callers &&
           column->relative_error > 16 * zl_epsilon(plan->op->scalar);
}

static void compare(zolo_plan *plan, int64_t c, const void *reference, double e) {
    const zl_space *space = &plan->matrix.space;
    zl_column *column = &plan->task.columns[c];
    void *y = zl_column_of(space, plan->task.result, c);
    /* The plan's own modes are only for speed. */
    const bool adopts =
        plan->options.method == ZOLO_METHOD_AUTO && plan->low.wanted > 0 && !plan->options.frozen;
    long double difference = 0, length = 0;
    for (int64_t i = 0; i < space->n; i++) {
        const zl_complex r = zl_get(plan->op->scalar, reference, i),
                         d = zl_get(space->scalar, y, i) - r;
        difference += (long double)creal(d) * creal(d) + (long double)cimag(d) * cimag(d);
        length += (long double)creal(r) * creal(r) + (long double)cimag(r) * cimag(r);
    }
    const long double floor = ldexpl(plan->scaled.floor * column->length, column->exponent);
    length = fmaxl(length, floor * floor);
    const double narrowing = space->scalar != plan->op->scalar ? FLT_EPSILON / 2 : 0,
                 apart = (double)sqrtl(difference / length) *
                         (1 + zl_summation_noise(&plan->matrix, 1)),
                 error = adopts ? e : margin * (1 + e) * (apart + narrowing * (1 + apart)) + e;
    const bool disproves = apart * (1 - e) - e > column->relative_error;
    if (!disproves &&
        (!(error < column->relative_error) || (error > 1 && !zl_fails_at_zero(&plan->scaled))))
        return;
    plan->effort.is_hermitian &= !adopts;
    if (adopts)
        zl_convert(space->n, 1, plan->op->scalar, reference, space->scalar, y);
    column->relative_error = error;
    column->certified = false;
    column->status = error <= plan->options.tol ? ZOLO_OK : ZOLO_INACCURATE;
}

zolo_status zl_measure_warnings(zolo_plan *plan, const zl_request *r) {
    bool is_wanted = false;
    for (int64_t c = 0; c < r->outputs; c++) {
        if (plan->task.columns[c].status < 0)
            return ZOLO_OK;
        is_wanted |= wants_measuring(plan, &plan->task.columns[c]);
    }
    if (!is_wanted || !plan->op->kind->copy || !is_restricted(plan) ||
        plan->singular.way == ZL_BY_RANK || has_zero_modes(plan) || plan->options.limit > 0)
        return ZOLO_OK;
    const double allowance = zl_refinement_allowance(plan, (double)r->outputs),
                 bytes = (double)r->outputs * (double)plan->op->n *
                         (double)zl_size_of(plan->op->scalar);
    zl_buffer results = {0};
    zolo_plan *reference = NULL;
    zolo_status status = allowance > 0 ? zl_reserve_within(&plan->heap, &results,
                                                           bytes + sizeof *plan, "a reference")
                                       : ZOLO_OVER_BUDGET;
    status = status ? status : zl_plan_create_like(&reference, plan);
    if (status == ZOLO_OK) {
        reference->allowance = allowance;
        reference->options = (zl_options){
            .tol = fmax(reference_share * plan->options.tol, zl_epsilon(plan->op->scalar)),
            .cutoff = plan->options.cutoff,
            .relative_cutoff = plan->options.relative_cutoff,
            .pseudo = plan->options.pseudo,
            .progress = zl_forward_progress,
            .progress_ctx = plan,
            .budget = fmax(plan->heap.budget - plan->heap.used, 1),
            .single_use = plan->stages.repeats == 1};
        status = r->is_whole ? zolo_plan_matrix(reference, results.data, plan->op->n)
                             : zolo_plan_apply(reference, r->outputs, r->v, r->ldv, results.data,
                                               plan->op->n);
        plan->matrix.products += reference->report.matvecs;
        plan->heap.peak = fmax(plan->heap.peak, plan->heap.used + reference->heap.peak);
    }
    for (int64_t c = 0; status >= 0 && c < r->outputs; c++)
        if (wants_measuring(plan, &plan->task.columns[c]))
            compare(plan, c, zl_at(plan->op->scalar, results.data, c * plan->op->n),
                    zolo_report_column_error(&reference->report, c));
    zolo_plan_destroy(reference);
    zl_release(&plan->heap, &results);
    return zl_agree(&plan->matrix.ranks, ZOLO_OK);
}
