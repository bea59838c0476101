/* Making a plan, and its options. */
#include "plan/plan.h"

#include "base/modes.h"
#include "base/status.h"
#include "kernel/linalg.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static zolo_status create(zolo_plan **plan, const zolo_op *op, zolo_status valid,
                          zl_function function) {
    if (!plan)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the new plan is NULL");
    *plan = NULL;
    if (!op)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator is NULL");
    ZL_TRY(valid);
    zolo_plan *p = calloc(1, sizeof *p);
    if (!p)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for a plan");
    p->op = op;
    p->op_version = zl_op_version(op);
    p->stages = zl_stages_of(function.floor == 0 && function.side == 0 ? function.parameter : 0);
    p->function = zl_has_stages(p)
                      ? zl_power((function.parameter - p->stages.products) / p->stages.repeats)
                      : function;
    p->function.name = function.name;
    p->heap.affordable = INFINITY;
    p->known = zl_unknown_spectrum();
    p->options.tol = zl_is_single(op->scalar) ? 1e-4 : 1e-10;
    ZL_DEFAULT_MODES;
    zl_report_begin(p);
    *plan = p;
    return ZOLO_OK;
}

zolo_status zolo_plan_create(zolo_plan **plan, const zolo_op *op, zolo_function function) {
    return create(plan, op, function == ZOLO_LOG ? ZOLO_OK : zl_check_function(function),
                  function == ZOLO_SGN   ? zl_sign()
                  : function == ZOLO_LOG ? zl_logarithm()
                                         : zl_power(zl_power_of(function)));
}

zolo_status zolo_plan_create_exp(zolo_plan **plan, const zolo_op *op, double t) {
    const zolo_status valid =
        isfinite(t) ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "t must be finite, not %g", t);
    return create(plan, op, valid, zl_exponential(valid ? 0 : t));
}

zolo_status zolo_plan_create_fermi(zolo_plan **plan, const zolo_op *op, double kt) {
    const zolo_status valid =
        isfinite(kt) && kt >= 0
            ? ZOLO_OK
            : ZL_FAIL(ZOLO_BAD_ARGUMENT, "kT must be finite and not negative, not %g", kt);
    return create(plan, op, valid, zl_fermi(valid ? 0 : kt));
}

zolo_status zolo_plan_create_pow(zolo_plan **plan, const zolo_op *op, double power) {
    const zolo_status valid =
        islessequal(fabs(power), 8)
            ? ZOLO_OK
            : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the power must be from -8 to 8, not %g", power);
    return create(plan, op, valid, zl_power(valid ? 0 : power));
}

zolo_status zl_plan_create_like(zolo_plan **plan, const zolo_plan *model) {
    return create(plan, model->op, ZOLO_OK, zl_whole_function(model));
}

void zl_plan_restart(zolo_plan *plan) {
    zl_heap *heap = &plan->heap;
    zl_plan_release_methods(plan);
    zl_singular_release(plan);
    zl_ritz_release(&plan->deflation, heap);
    zl_ritz_release(&plan->low.deflation, heap);
    plan->low.are_current = false;
    zl_plan_memory *memory = &plan->memory;
    zl_buffer *buffers[] = {
        &memory->sums,  &memory->result, &memory->reduced,  &memory->reduced_columns,
        &memory->rest,  &memory->parts,  &memory->surveyed, &memory->shifts,
        &memory->pairs, &memory->staged, &memory->earlier,  &memory->products};
    for (size_t i = 0; i < sizeof buffers / sizeof(zl_buffer *); i++)
        zl_release(heap, buffers[i]);
    plan->known = zl_unknown_spectrum();
    plan->applied = (zl_applied){0};
    plan->history = (zl_history){.failed_allocations = plan->history.failed_allocations};
}

void zl_plan_forget(zolo_plan *plan) {
    zl_plan_restart(plan);
    zl_matrix_forget(&plan->matrix);
    zl_helper_release(plan);
    plan->potential.is_current = false;
    plan->heap.peak = plan->heap.used;
    plan->route.precision = ZL_AS_GIVEN;
    plan->has_served = plan->fell_short_afresh = false;
    zl_release(&plan->heap, &plan->memory.inner);
}

void zolo_plan_destroy(zolo_plan *plan) {
    if (!plan)
        return;
    zl_plan_forget(plan);
    zl_low_modes_release(&plan->low, &plan->heap);
    zl_release(&plan->heap, &plan->memory.columns);
    zl_release(&plan->heap, &plan->deflation.given);
    free(plan);
}

const zolo_op *zolo_plan_op(const zolo_plan *plan) { return plan ? plan->op : NULL; }

zolo_status zl_plan_check(const zolo_plan *plan) {
    if (!plan)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the plan is NULL");
    if (plan->busy)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the plan is being applied; a callback needs a plan of its own");
    return ZOLO_OK;
}

zolo_status zolo_plan_set_tolerance(zolo_plan *plan, double tol) {
    ZL_TRY(zl_plan_check(plan));
    ZL_TRY(zl_check_tolerance(tol));
    plan->options.tol = tol;
    plan->options.has_tol = true;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_spectrum(zolo_plan *plan, double lo, double hi) {
    ZL_TRY(zl_plan_check(plan));
    if (!(isfinite(lo) && isfinite(hi) && lo >= 0 && lo <= hi))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the spectrum must be finite with 0 <= lo <= hi, not [%g, %g]", lo, hi);
    if (lo != plan->options.given_lo || hi != plan->options.given_hi)
        zl_plan_forget(plan);
    plan->options.given_lo = lo;
    plan->options.given_hi = hi;
    return ZOLO_OK;
}

static zolo_status set_dropped(zolo_plan *plan, const char *name, bool changes, bool drops) {
    if (drops && !zl_takes_cutoff(&plan->function))
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "%s takes no %s, which is for a function that is singular at 0",
                       plan->function.name, name);
    if (changes)
        zl_plan_forget(plan);
    return ZOLO_OK;
}

zolo_status zolo_plan_set_cutoff(zolo_plan *plan, double cutoff) {
    ZL_TRY(zl_plan_check(plan));
    if (!(isfinite(cutoff) && cutoff >= 0))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the cutoff must be finite and not negative, not %g",
                       cutoff);
    ZL_TRY(set_dropped(plan, "cutoff", cutoff != plan->options.cutoff, cutoff > 0));
    plan->options.cutoff = cutoff;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_relative_cutoff(zolo_plan *plan, double share) {
    ZL_TRY(zl_plan_check(plan));
    if (!(isfinite(share) && share >= 0 && share < 1))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the relative cutoff must be at least 0 and below 1, not %g", share);
    ZL_TRY(set_dropped(plan, "cutoff", share != plan->options.relative_cutoff, share > 0));
    plan->options.relative_cutoff = share;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_pseudo(zolo_plan *plan, int pseudo) {
    ZL_TRY(zl_plan_check(plan));
    ZL_TRY(set_dropped(plan, "pseudo", plan->options.pseudo != (pseudo != 0), pseudo));
    plan->options.pseudo = pseudo != 0;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_states(zolo_plan *plan, double states) {
    ZL_TRY(zl_plan_check(plan));
    const bool has_states = !isnan(states);
    if (has_states && !zl_is_occupation(&plan->function))
        return ZL_FAIL(ZOLO_UNSUPPORTED, "only the Fermi function takes a number of states, not %s",
                       plan->function.name);
    if (has_states && !plan->op->sum && (states < 0 || states > (double)plan->op->n))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of states, %g, is not from 0 to n = %" PRId64,
                       states, plan->op->n);
    if (has_states && plan->function.radius == 0 && states != floor(states))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "at kT = 0 the number of states must be whole, not %g",
                       states);
    zl_plan_forget(plan);
    plan->options.has_states = has_states;
    plan->options.states = states;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_method(zolo_plan *plan, zolo_method method) {
    ZL_TRY(zl_plan_check(plan));
    if ((int)method < ZOLO_METHOD_AUTO || method > ZOLO_METHOD_EIG)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "method %d is not one of the ZOLO_METHOD constants",
                       (int)method);
    if (method != plan->options.method)
        zl_plan_forget(plan);
    plan->options.method = method;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_memory_budget(zolo_plan *plan, int64_t bytes) {
    ZL_TRY(zl_plan_check(plan));
    if (bytes < 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the memory budget %" PRId64 " is negative", bytes);
    zl_plan_forget(plan);
    plan->options.budget = (double)bytes;
    plan->heap.affordable = INFINITY;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_matvec_limit(zolo_plan *plan, int64_t limit) {
    ZL_TRY(zl_plan_check(plan));
    if (limit < 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the product limit %" PRId64 " is negative", limit);
    plan->options.limit = limit;
    return ZOLO_OK;
}

static int ascending(const void *a, const void *b) {
    const double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

zolo_status zolo_plan_set_deflation(zolo_plan *plan, int64_t count, const double *values,
                                    const void *vectors, int64_t ld) {
    ZL_TRY(zl_plan_check(plan));
    if (count < 0 || count > ZL_EIG_MAX_ORDER)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the number of deflation vectors, %" PRId64 ", is not from 0 to %d", count,
                       ZL_EIG_MAX_ORDER);
    ZL_TRY(zl_check_block(plan->op, "the deflation vectors", count, vectors, ld));
    zl_buffer given = {0};
    for (int64_t i = 0; values && i < count; i++)
        if (!isfinite(values[i]))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                           "deflated eigenvalue %" PRId64 " (counting from 1) is NaN or Inf",
                           i + 1);
    if (values && count > 0) {
        ZL_TRY(zl_reserve(&plan->heap, &given, (double)count * sizeof *values));
        qsort(memcpy(given.data, values, (size_t)count * sizeof *values), (size_t)count,
              sizeof *values, ascending);
    }
    zl_plan_forget(plan);
    if (count > 0)
        zl_low_modes_release(&plan->low, &plan->heap);
    zl_release(&plan->heap, &plan->deflation.given);
    plan->deflation = (zl_ritz_pairs){.borrowed = vectors,
                                      .is_outside = true,
                                      .borrowed_scalar = plan->op->scalar,
                                      .borrowed_ld = ld,
                                      .modes = {.count = count},
                                      .given = given};
    return ZOLO_OK;
}

zolo_status zolo_plan_set_frozen(zolo_plan *plan, int frozen) {
    ZL_TRY(zl_plan_check(plan));
    if (plan->options.frozen != (frozen != 0))
        zl_plan_forget(plan);
    plan->options.frozen = frozen != 0;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_progress(zolo_plan *plan, zolo_progress_fn progress, void *ctx) {
    ZL_TRY(zl_plan_check(plan));
    plan->options.progress = progress;
    plan->options.progress_ctx = ctx;
    return ZOLO_OK;
}

zolo_status zolo_plan_set_solver(zolo_plan *plan, zolo_solver_fn solver, void *ctx) {
    ZL_TRY(zl_plan_check(plan));
    zl_plan_forget(plan);
    plan->options.solver = (zl_solver){solver, ctx};
    return ZOLO_OK;
}

zolo_status zolo_plan_rational(const zolo_plan *plan, zolo_rational **rational) {
    if (rational)
        *rational = NULL;
    ZL_TRY(zl_plan_check(plan));
    const zl_poles *poles = &plan->applied.poles;
    ZL_DEFAULT_MODES;
    if (zl_has_stages(plan))
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a power beyond -1 or 1 is applied in stages, not as one rational function");
    if (poles->count == 0 || zl_degree(&plan->function) >= 0 ||
        plan->report.method == ZOLO_METHOD_EIG)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "the plan has not applied a rational function yet");
    if (poles->cancels)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "the latest apply had a cutoff or met eigenvalues below "
                                         "0, so its poles are not Zolotarev's");
    if (plan->applied.recentred)
        return ZL_FAIL(
            ZOLO_UNSUPPORTED,
            "the latest apply centred its poles away from 0; freeze the plan to prevent that");
    return zl_export_poles(&plan->function, poles, plan->matrix.scale, rational);
}
