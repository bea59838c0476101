/* The general path that every call takes. Results are built in the plan's own memory, and reach
 * the caller's only once every column has one. */
#include "base/limits.h"
#include "base/status.h"
#include "operator/dense.h"
#include "operator/hermitian.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>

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

static zolo_status reserve(zolo_plan *plan, int64_t inputs, int64_t results, int64_t deflated) {
    zl_heap *heap = &plan->heap;
    const double bytes = (double)results * zl_vector_bytes(&plan->matrix.space);
    /* Room for an earlier call's results must not crowd out this one's work. */
    if (plan->memory.result.bytes - bytes > heap->budget / 8)
        zl_release(heap, &plan->memory.result);
    ZL_TRY(zl_reserve(heap, &plan->memory.columns, ((double)results + 1) * sizeof(zl_column)));
    ZL_TRY(zl_reserve(heap, &plan->memory.sums, ((double)results + 1) * sizeof(double)));
    ZL_TRY(zl_reserve(heap, &plan->memory.result, bytes));
    if (deflated == 0)
        return ZOLO_OK;
    ZL_TRY(zl_reserve(heap, &plan->memory.rest,
                      (double)inputs * zl_vector_bytes(&plan->matrix.space)));
    return zl_reserve(heap, &plan->memory.parts,
                      (double)results * (double)deflated * sizeof(zl_complex));
}

/* A caller's solver works in the operator's type, and frozen poles must not change. */
static bool may_widen(const zolo_plan *plan) {
    return plan->route.precision == ZL_AS_GIVEN && zl_is_single(plan->op->scalar) &&
           plan->op->kind->copy && plan->op->n > 0 && !plan->options.solver.solve &&
           !(plan->options.frozen && plan->applied.poles.count > 0);
}

/* Rounding the result to single precision takes its share first. */
static double working_tolerance(const zolo_plan *plan) {
    return plan->route.precision == ZL_WIDENED
               ? fmax(plan->options.tol - 0.51 * FLT_EPSILON, FLT_EPSILON / 16)
               : plan->options.tol;
}

/* No eigenvalue is near a cutoff this far above the norm, and its square is still in range. */
static const double highest_cutoff = 1e12;

zl_function zl_scaled_function(const zolo_plan *plan, zl_function f) {
    const zl_spectrum *known = &plan->known;
    f = zl_rescaled(f, plan->matrix.exponent);
    const zl_singular *s = &plan->singular;
    const double cutoff = fmax(fmax(plan->options.cutoff * plan->matrix.scale, s->relative_cutoff),
                               s->way == ZL_BY_CUTOFF ? s->null_cutoff : 0);
    if (cutoff > 0 || plan->options.cutoff > 0 || known->cuts_at_zero)
        f = zl_cut(f, fmin(cutoff, highest_cutoff));
    return known->edge.is_found ? zl_anchored(f, known->edge.outer, known->edge.inner) : f;
}

zolo_status zl_plan_anchor(zolo_plan *plan, const zl_task *task) {
    if (!zl_lacks_anchor(task->function))
        return ZOLO_OK;
    zl_column column = {.pending = true};
    zl_task child = *task;
    child.output = ZL_EDGE;
    if (zl_task_pending(task) == 0) {
        child.ncols = 1;
        child.columns = &column;
    }
    ZL_TRY(zl_attempt_columns(plan, &child));
    plan->scaled = zl_scaled_function(plan, plan->function);
    return ZOLO_OK;
}

zolo_status zl_is_flat(const zl_task *task, bool *is_flat) {
    zl_matrix *m = task->matrix;
    const double rounding = zl_epsilon(m->space.scalar) / 4;
    *is_flat = zl_variation(task->function, m->norm) <= rounding;
    if (*is_flat) {
        ZL_TRY(zl_matrix_factor_metric(m));
        ZL_TRY(zl_matrix_settle_norm(m));
        *is_flat = zl_variation(task->function, 2 * m->norm) <= rounding;
    }
    return ZOLO_OK;
}

zolo_status zl_plan_begin(zolo_plan *plan, const zl_request *r, int64_t results) {
    const zolo_status arguments = r->arguments;
    zl_matrix *m = &plan->matrix;
    plan->task.may_widen = false;
    if (arguments != ZOLO_OK && !plan->op->sum)
        return arguments;
    if (plan->op->sum && plan->op->parts[0] && zl_plan_modes(plan) > 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "a distributed pencil takes no deflation or low modes");
    const double vector = (double)plan->op->n * (double)zl_size_of(plan->op->scalar);
    ZL_TRY(zl_matrix_bind(m, plan->op, &plan->heap,
                          (2 * (double)results + CG_VECTORS) * vector + cg_overhead));
    if (r->is_whole && (double)results * vector > plan->heap.budget)
        return ZL_FAIL(ZOLO_OVER_BUDGET,
                       "all of f(H) needs over %.0f bytes, but the memory budget is %.0f",
                       (double)results * vector, plan->heap.budget);
    plan->task.may_widen = may_widen(plan);
    if (may_widen(plan) && plan->options.tol < zl_summation_noise(m, 1))
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    if (plan->route.precision == ZL_WIDENED && m->space.scalar == plan->op->scalar)
        ZL_TRY(zl_matrix_widen(m));
    plan->scaled = zl_scaled_function(plan, plan->function);
    m->rounding.zero_is_fatal = zl_fails_at_zero(&plan->scaled);
    ZL_TRY(zl_agree(&m->ranks, arguments ? arguments
                                         : reserve(plan, r->inputs, results, zl_plan_modes(plan))));
    plan->effort = (zl_effort){0};
    plan->task = (zl_task){
        .matrix = m,
        .null = plan->singular.way == ZL_BY_VECTORS ? &plan->singular.vectors : NULL,
        .function = &plan->scaled,
        .options = &plan->options,
        .route = &plan->route,
        .known = &plan->known,
        .applied = &plan->applied,
        .tol = working_tolerance(plan),
        .is_dual = r->is_dual,
        .may_widen = may_widen(plan),
        .limit = plan->options.limit > 0 ? plan->options.limit : default_limit(m->global_n),
        .passes = 1,
        .effort = &plan->effort,
        .give_way = zl_give_way,
        .rows = m->space.n,
        .ncols = r->inputs,
        .columns = plan->memory.columns.data,
        .source = {r->v, r->ldv, .is_identity = r->is_whole},
        .result = plan->memory.result.data,
        .observer = {zl_report_progress, plan}};
    return zl_plan_scale_columns(plan, &plan->task);
}

/* A limit on address space has to leave room for what the libraries allocate on the way. */
void zl_plan_set_budget(zolo_plan *plan) {
    const double address_share = 0.75;
    zl_heap *heap = &plan->heap;
    heap->lacks_blas = !plan->host.allows_blas;
    heap->budget = fmin(plan->options.budget > 0 ? plan->options.budget : zl_memory_size() / 2,
                        heap->used + address_share * plan->host.room);
    heap->budget = fmin(heap->budget, heap->affordable);
    heap->refused = 0;
}

/* A budget that failed allocations have lowered is not the caller's, so it is not what to blame. */
static zolo_status blame_allocations(zolo_plan *plan, const zl_request *r, zolo_status status) {
    for (int64_t c = 0; status == ZOLO_OK && c < r->outputs; c++)
        if (zl_outcomes(plan, r)[c].status == ZOLO_MATVEC_LIMIT &&
            plan->effort.limit_used < plan->task.limit)
            status = ZOLO_OVER_BUDGET;
    if (status < 0)
        plan->heap.affordable = INFINITY;
    return status == ZOLO_OVER_BUDGET
               ? ZL_FAIL(ZOLO_NO_MEMORY, "out of memory, even for the leanest method")
               : status;
}

static zolo_status serve(zolo_plan *plan, const zl_request *r) {
    if (plan->op_version != zl_op_version(plan->op))
        zl_plan_forget(plan);
    plan->op_version = zl_op_version(plan->op);
    zl_report_begin(plan);
    zl_plan_set_budget(plan);
    zolo_status computed = zl_attempt_call(plan, r);
    if (plan->history.failed_allocations > 0)
        computed = blame_allocations(plan, r, computed);
    const zolo_status status =
        zl_report_end(plan, computed, r->outputs, computed ? NULL : zl_outcomes(plan, r));
    if (computed == ZOLO_OVER_BUDGET)
        zl_release(&plan->heap, &plan->memory.result);
    /* What a misbehaving operator has taught the plan is not to be trusted. */
    if (computed == ZOLO_NOT_FINITE || computed == ZOLO_NOT_HERMITIAN)
        zl_plan_forget(plan);
    const zolo_status delivered = status >= 0 ? r->deliver(plan, r) : ZOLO_OK;
    return delivered ? zl_report_end(plan, delivered, r->outputs, NULL) : status;
}

zolo_status zl_plan_serve(zolo_plan *plan, const zl_request *r) {
    if (plan->options.has_states && !r->is_selection)
        return zl_serve_at_potential(plan, r);
    zl_host_enter(plan->matrix.ranks.host = &plan->host);
    if ((r->is_whole || r->is_selection) &&
        (plan->op->parts[0] ? plan->op->parts[0] : plan->op)->kind == &zl_dense_kind &&
        plan->op->n < ZL_LONG_REDUCTION)
        zl_host_defer_to_blas(&plan->host);
    plan->busy = true;
    const zolo_status status = serve(plan, r);
    plan->busy = false;
    zl_host_leave(&plan->host);
    return status;
}

zolo_status zl_plan_deliver_results(zolo_plan *plan, const zl_request *r) {
    zl_plan_deliver(plan, r->outputs, plan->memory.result.data, r->y, r->ldy);
    return ZOLO_OK;
}

void zl_plan_deliver(const zolo_plan *plan, int64_t ncols, const void *results, void *y,
                     int64_t ldy) {
    const zl_space *space = &plan->matrix.space;
    const zolo_scalar given = plan->op->scalar;
    for (int64_t c = 0; space->n > 0 && c < ncols; c++) {
        const void *result = zl_column_of(space, results, c);
        if (given == space->scalar)
            zl_scale(space, 1, result, zl_at(given, y, c * ldy));
        else
            zl_convert(space->n, 1, space->scalar, result, given, zl_at(given, y, c * ldy));
    }
}
