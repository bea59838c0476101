/* What to try next, when an attempt falls short. This table is the only place that says so, and
 * doc/architecture.md shows it. */
#include "base/status.h"
#include "operator/dense.h"
#include "operator/exact.h"
#include "operator/scales.h"
#include "plan/plan.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* One that has fallen short. */
typedef struct {
    zolo_plan *plan;
    const zl_task *task;
    zolo_status reason;
} attempt;

/* ---- Remedies. Each changes the route, or returns false if it does not apply. ---- */

static bool use_recurrence(zolo_plan *plan, zl_recurrence_kind kind) {
    plan->route.cg.recurrence = kind;
    return true;
}

static bool share_a_basis(const attempt *a) { return use_recurrence(a->plan, ZL_SHARED_BASIS); }
static bool keep_own_basis(const attempt *a) { return use_recurrence(a->plan, ZL_OWN_BASIS); }
static bool use_three_terms(const attempt *a) { return use_recurrence(a->plan, ZL_THREE_TERMS); }
static bool give_way(const attempt *a) { return zl_choose_alternative(a->plan, a->task); }
static bool multiply_in_double(const attempt *a) {
    return a->plan->route.cg.double_products = true;
}
static bool cut_at_zero(const attempt *a) {
    a->plan->scaled = zl_scaled_function(a->plan, a->plan->function);
    return true;
}

static bool factor_in_double(const attempt *a) {
    return a->plan->route.direct.double_factors = true;
}
static bool factor_each_pole(const attempt *a) { return a->plan->route.direct.own_factors = true; }
static bool use_norms_found(const attempt *a) { return a->plan->effort.has_norms = true; }
static bool decompose_for_modes(const attempt *a) { return a->plan->history.decomposes = true; }

static bool find_rank(const attempt *a) { return a->plan->singular.is_suspected = true; }

static bool do_without_modes(const attempt *a) { return a->plan->route.without_modes = true; }

static bool take_cg_for_good(const attempt *a) {
    zl_settle_on(a->plan, ZOLO_METHOD_CG);
    return true;
}

/* CG may be slow, but needs no preconditioner. On a distributed metric's series it would take
 * hours, so there it is only for a solver that has declined. */
static bool do_without_solver(const attempt *a) {
    if (a->plan->options.method != ZOLO_METHOD_AUTO ||
        a->plan->route.method != ZOLO_METHOD_DIRECT ||
        zl_task_solver(a->task) != &a->plan->op->solver ||
        (a->plan->matrix.metric.lacks_factor && a->reason != ZOLO_UNSUPPORTED))
        return false;
    for (int64_t c = 0; c < a->task->ncols; c++)
        if (a->task->columns[c].pending)
            zl_column_reopen(&a->task->columns[c]);
    return take_cg_for_good(a);
}

/* Reopens the columns that were called singular, or whose relative error from rounding is above
 * both the tolerance and `floor`. Returns whether any are pending. */
static bool reopen_limited(const zl_task *task, double floor) {
    for (zl_column *column = task->columns; column < task->columns + task->ncols; column++)
        if (column->status == ZOLO_SINGULAR ||
            (zl_rounding_limits(task, column) && column->error > floor * column->norm))
            zl_column_reopen(column);
    return zl_task_pending(task) > 0;
}

static bool correct_decomposition(const attempt *a) {
    zl_route *route = &a->plan->route;
    if (route->method != ZOLO_METHOD_EIG || route->correction != ZL_REFINEMENT_UNTRIED ||
        a->plan->matrix.rounding.follows_scales || !zl_has_exact_product(&a->plan->matrix) ||
        a->task->deflation || !reopen_limited(a->task, 0))
        return false;
    route->correction = ZL_REFINEMENT_NEEDED;
    return true;
}

static bool drop_correction(const attempt *a) {
    if (a->plan->route.correction != ZL_REFINEMENT_NEEDED ||
        a->plan->matrix.rounding.follows_scales)
        return false;
    a->plan->route.correction = ZL_REFINEMENT_DECLINED;
    return true;
}

/* It takes a factorisation, which after CG may be far dearer than all that has been spent, so there
 * H has to be graded. An error of a few dozen epsilons is not the fault of the scales. */
static bool follow_scales(const attempt *a) {
    if (!zl_could_follow_scales(a->plan, a->task) ||
        (a->plan->route.method == ZOLO_METHOD_CG && !zl_is_graded(&a->plan->matrix)) ||
        !reopen_limited(a->task, 64 * DBL_EPSILON))
        return false;
    a->plan->history.is_refining = false;
    zl_choose_scales(a->plan, a->task);
    return true;
}

static bool factor_instead(const attempt *a) {
    if (a->plan->options.method != ZOLO_METHOD_AUTO || a->plan->route.method != ZOLO_METHOD_EIG)
        return false;
    zl_settle_on(a->plan, ZOLO_METHOD_DIRECT);
    return true;
}

static bool stop_following(zolo_plan *plan, const zl_task *task, zl_scales why) {
    if (!plan->matrix.rounding.follows_scales || task->is_for_cg)
        return false;
    for (int64_t c = 0; c < task->ncols; c++)
        if (task->columns[c].pending)
            zl_column_reopen(&task->columns[c]);
    zl_plan_release_methods(plan);
    plan->route.scales = why;
    zl_unlearn(&plan->known);
    zl_choose_first(plan, task);
    return true;
}

static bool trust_the_norm(const attempt *a) {
    return stop_following(a->plan, a->task, ZL_SCALES_NO_HELP);
}
static bool do_without_scales(const attempt *a) {
    return stop_following(a->plan, a->task, ZL_SCALES_NO_ROOM);
}

static bool refine_directly(const attempt *a) {
    a->plan->history.unrefined = a->plan->route.method;
    if (a->plan->options.method != ZOLO_METHOD_AUTO || a->task->is_for_cg ||
        a->plan->route.refinement == ZL_REFINEMENT_DECLINED ||
        !zl_choose_refinement(a->plan, a->task))
        return false;
    a->plan->route.refinement = ZL_REFINEMENT_NEEDED;
    return a->plan->history.is_refining = true;
}

static bool is_refused(const zl_column *column) {
    return column->status == ZOLO_NEGATIVE_EIGENVALUE || column->status == ZOLO_SINGULAR;
}

/* A factorisation sees eigenvalues that the columns avoid, so it must not turn a result into a
 * refusal. */
static bool give_up_refining(const attempt *a) {
    if (!a->plan->history.is_refining)
        return false;
    for (int64_t c = 0; c < a->task->ncols; c++)
        if (a->task->columns[c].pending || is_refused(&a->task->columns[c]))
            zl_column_reopen(&a->task->columns[c]);
    a->plan->history.is_refining = false;
    a->plan->route.refinement = ZL_REFINEMENT_DECLINED;
    zl_settle_on(a->plan, a->plan->history.unrefined);
    return true;
}

/* The attempt has left what it learned in the plan. */
static bool repeat(const attempt *a) { return a->plan != NULL; }

static bool restart(const attempt *a) {
    zl_plan_restart(a->plan);
    return true;
}

static bool widen(const attempt *a) {
    if (!a->task->may_widen)
        return false;
    const bool is_past_cg =
        a->plan->route.method == ZOLO_METHOD_DIRECT && a->plan->op->kind == &zl_dense_kind;
    zl_plan_restart(a->plan);
    a->plan->route.precision = ZL_WIDENED;
    a->plan->history.is_past_cg = is_past_cg;
    return true;
}

static bool narrow(zolo_plan *plan, zl_precision why) {
    if (plan->route.precision != ZL_WIDENED)
        return false;
    zl_plan_forget(plan);
    plan->route.precision = why;
    return true;
}

static bool narrow_for_room(const attempt *a) { return narrow(a->plan, ZL_NO_ROOM_TO_WIDEN); }
/* In double, a vector meets a zero mode that in single it is orthogonal to. */
static bool narrow_for_result(const attempt *a) {
    return narrow(a->plan, ZL_NO_GAIN_FROM_WIDENING);
}

/* What earlier calls have left may be all that is in the way. A large plan that has fallen short
 * without it keeps its factors instead, and frozen poles have to be kept. */
static bool start_afresh(const attempt *a) {
    if (!a->plan->has_served || a->plan->options.frozen ||
        (a->plan->fell_short_afresh && !zl_is_quick(a->plan)))
        return false;
    zl_plan_forget(a->plan);
    return true;
}

/* Every method then fits itself to that, and `auto` takes a leaner one. Frozen poles would be lost.
 */
static bool halve_budget(const attempt *a) {
    enum {
        MOST_HALVINGS = 6
    }; /* the leanest method needs a few per cent of the fastest's memory */
    zl_heap *heap = &a->plan->heap;
    if (a->plan->history.failed_allocations++ == MOST_HALVINGS ||
        (a->plan->options.frozen && a->plan->applied.poles.count > 0))
        return false;
    /* On a rank that did not fail, or if SuiteSparse did, only the peak is known. */
    heap->budget = heap->affordable = fmin(heap->budget, fmax(heap->refused, heap->peak)) / 2 + 1;
    heap->refused = 0;
    zl_plan_forget(a->plan);
    return true;
}

/* ---- The table ---- */

/* What is done again: the columns that are still pending, the whole request, or that on a fresh
 * plan. */
typedef enum { COLUMNS, REQUEST, CALL } scope;

/* A set of reasons and statuses. */
#define ON(reason) (UINT64_C(1) << ((reason)-ZOLO_NOT_CONVERGED))

/* The first row whose remedy applies is taken. What no row for the columns takes goes on to the
 * rows for the request, and then to the caller. */
static const struct {
    scope scope;
    uint64_t reasons;
    bool (*remedy)(const attempt *a);
} table[] = {
    {COLUMNS, ON(ZL_SPECTRUM_DECAYS), share_a_basis},
    {COLUMNS, ON(ZL_BLOCK_FAILS), keep_own_basis},
    {COLUMNS, ON(ZL_BASIS_FAILS), use_three_terms},
    {COLUMNS, ON(ZL_SINGLE_PRODUCTS_FAIL), multiply_in_double},
    {COLUMNS, ON(ZL_TOO_SLOW), give_way},
    {COLUMNS, ON(ZL_BELOW_ZERO), cut_at_zero},
    {COLUMNS, ON(ZL_NO_CONTRACTION), factor_in_double},
    {COLUMNS, ON(ZL_RESULT_IS_SHORTER), use_norms_found},
    {COLUMNS, ON(ZL_SHARING_LIMITS), factor_each_pole},
    {COLUMNS, ON(ZL_ROUNDING_LIMITS) | ON(ZL_COLUMN_REFUSED), correct_decomposition},
    {COLUMNS, ON(ZL_NO_FIRST_ORDER) | ON(ZOLO_OVER_BUDGET) | ON(ZOLO_NO_MEMORY), drop_correction},
    {COLUMNS, ON(ZL_ROUNDING_LIMITS), refine_directly},
    {COLUMNS, ON(ZL_ROUNDING_LIMITS) | ON(ZL_COLUMN_REFUSED) | ON(ZL_NULL_SPACE), follow_scales},
    {COLUMNS, ON(ZL_SCALED_SINGULAR), factor_instead},
    {COLUMNS, ON(ZL_SCALED_SINGULAR) | ON(ZOLO_SOLVER_FAILED), trust_the_norm},
    {COLUMNS, ON(ZOLO_SOLVER_FAILED) | ON(ZOLO_UNSUPPORTED), do_without_solver},
    {COLUMNS, ON(ZOLO_OVER_BUDGET), do_without_scales},
    {COLUMNS, ON(ZL_COLUMN_REFUSED) | ON(ZOLO_OVER_BUDGET) | ON(ZOLO_NO_MEMORY) | ON(ZL_NULL_SPACE),
     give_up_refining},
    {COLUMNS, ON(ZL_NULL_SPACE), take_cg_for_good},

    {REQUEST, ON(ZL_SEEMS_SINGULAR), find_rank},
    {REQUEST, ON(ZL_SEARCH_TOO_SLOW), decompose_for_modes},
    {REQUEST, ON(ZL_MODES_UNRESOLVED), do_without_modes},
    {REQUEST, ON(ZL_NORM_IS_LARGER), restart},
    {REQUEST, ON(ZL_POLES_TOO_NARROW) | ON(ZL_TERMS_CANCEL), repeat},
    {REQUEST, ON(ZL_SINGLE_FALLS_SHORT) | ON(ZL_COLUMN_SINGULAR) | ON(ZOLO_SINGULAR), widen},
    {REQUEST, ON(ZL_COLUMN_SINGULAR) | ON(ZOLO_SINGULAR), narrow_for_result},
    {REQUEST, ON(ZOLO_OVER_BUDGET) | ON(ZOLO_NO_MEMORY), narrow_for_room},
    {REQUEST, ON(ZOLO_NO_MEMORY), halve_budget},

    {CALL,
     ON(ZOLO_INACCURATE) | ON(ZOLO_OVER_BUDGET) | ON(ZOLO_NEGATIVE_EIGENVALUE) | ON(ZOLO_SINGULAR) |
         ON(ZOLO_OUT_OF_RANGE),
     start_afresh},
};

static bool takes_remedy(zolo_plan *plan, const zl_task *task, scope where, zolo_status status) {
    for (size_t i = 0; i < sizeof table / sizeof *table; i++)
        if (table[i].scope == where && (table[i].reasons & ON((int)status)) &&
            table[i].remedy(&(attempt){plan, task, status})) {
            if (getenv("ZOLO_TRACE"))
                (void)fprintf(stderr, "zolo: next attempt by row %zu\n", i + 1);
            return true;
        }
    return false;
}

static zolo_status as_it_stands(zolo_status s) {
    return (int)s >= ZL_FIRST_WITH_OUTCOME ? ZOLO_OK : s;
}

/* ---- The attempts ---- */

/* Each remedy moves the route one way, or counts its own repeats, so no call comes near this. */
enum { MOST_ATTEMPTS = 48 };

static zolo_status fail_attempts(void) {
    return ZL_FAIL(ZOLO_NOT_CONVERGED, "every way to a result has fallen short; name a method, "
                                       "loosen the tolerance, or rescale H");
}

/* Comes between two attempts. */
static zolo_status may_go_on(zolo_plan *plan, int attempts) {
    zl_report_progress(plan, NULL);
    ZL_TRY(zl_agree(&plan->matrix.ranks, ZOLO_OK));
    return attempts < MOST_ATTEMPTS ? ZOLO_OK : fail_attempts();
}

static zolo_status try_columns(zolo_plan *plan, const zl_task *task) {
    const zolo_status status = zl_run_method(plan, task);
    plan->effort.has_norms = false;
    ZL_TRY(status);
    bool refused = false, limited = false;
    for (int64_t c = 0; task->output == ZL_SUM && c < task->ncols; c++) {
        task->columns[c].norm =
            fmax(task->columns[c].norm, task->function->floor * task->columns[c].length);
        /* An anchor that is far from the edge makes the result and its error underflow alike. */
        if (task->function->is_anchored)
            zl_column_add_error(&task->columns[c], ZL_ROUNDING, DBL_MIN * task->columns[c].length);
        refused |= is_refused(&task->columns[c]);
        limited |= zl_rounding_limits(task, &task->columns[c]);
    }
    if (refused && (plan->history.is_refining || !limited))
        return zl_fall_short(ZL_COLUMN_REFUSED);
    return limited ? zl_fall_short(ZL_ROUNDING_LIMITS) : ZOLO_OK;
}

/* Whether the rank would serve better than any remedy. A reduction that has stopped at 0 may still
 * go on to the eigenvectors, unless f there is beyond the tolerance already. */
static bool seems_singular(const zolo_plan *plan, const zl_task *task, zolo_status status) {
    const zl_matrix *m = task->matrix;
    if (plan->singular.is_suspected || plan->options.pseudo || task->output != ZL_SUM ||
        task->function->domain != ZL_FROM_ZERO || task->function->cutoff > 0 ||
        zl_has_stages(plan) || zl_is_single(m->space.scalar) || task->deflation ||
        !zl_may_choose_freely(plan, ZOLO_METHOD_EIG) || !zl_could_find_rank(plan) ||
        zl_has_metric(m))
        return false;
    const double zero = 16 * zl_decomposition_noise(m);
    const bool is_near_zero = plan->known.reaches_zero || plan->known.gap <= zero;
    return (int)status == ZL_SCALED_SINGULAR ||
           (is_near_zero && ((int)status == ZL_ROUNDING_LIMITS ||
                             ((int)status == ZL_TOO_SLOW &&
                              zl_magnitude(task->function, zero) >
                                  task->tol * zl_magnitude(task->function, m->norm))));
}

zolo_status zl_attempt_columns(zolo_plan *plan, const zl_task *task) {
    const double columns = (double)zl_task_pending(task);
    if (columns == 0)
        return ZOLO_OK;
    if (seems_singular(plan, task, zl_fall_short(ZL_TOO_SLOW)))
        return zl_fall_short(ZL_SEEMS_SINGULAR);
    plan->history.is_refining = false;
    if (!task->is_for_cg)
        zl_choose_first(plan, task);
    zolo_status status;
    for (int attempts = 1;; attempts++) {
        status = try_columns(plan, task);
        if (seems_singular(plan, task, status))
            return zl_fall_short(ZL_SEEMS_SINGULAR);
        if (!takes_remedy(plan, task, COLUMNS, status))
            break;
        ZL_TRY(may_go_on(plan, attempts));
    }
    ZL_TRY(as_it_stands(status));
    plan->methods.spent += plan->effort.spent;
    plan->methods.columns_done += task->output == ZL_EDGE ? 0 : columns;
    return ZOLO_OK;
}

/* The residuals of the plan's own modes are rounding too, and so is a relative cutoff's error. */
static bool double_would_help(const zolo_plan *plan, const zl_column *column) {
    return plan->task.may_widen && column->status == ZOLO_INACCURATE &&
           (zl_column_blames_rounding(column) ||
            (zl_column_cause(column) == ZL_RESIDUALS && plan->low.wanted > 0) ||
            (zl_column_cause(column) == ZL_INEXACTNESS &&
             zl_inexactness_is_of_cutoff(&plan->matrix)));
}

static zolo_status try_request(zolo_plan *plan, const zl_request *r) {
    ZL_TRY(r->compute(plan, r));
    for (int64_t c = 0; c < r->outputs; c++) {
        if (!r->is_selection && double_would_help(plan, &zl_outcomes(plan, r)[c]))
            return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
        if (zl_outcomes(plan, r)[c].status == ZOLO_SINGULAR && !r->is_selection)
            return zl_fall_short(ZL_COLUMN_SINGULAR);
    }
    return ZOLO_OK;
}

/* What could not serve an earlier call's columns may serve these. */
static void reopen_remedies(zl_route *route) {
    if (route->refinement == ZL_REFINEMENT_DECLINED)
        route->refinement = ZL_REFINEMENT_UNTRIED;
    if (route->correction == ZL_REFINEMENT_DECLINED)
        route->correction = ZL_REFINEMENT_UNTRIED;
    if (route->scales == ZL_SCALES_NO_ROOM)
        route->scales = ZL_SCALES_ALLOWED;
    if (route->precision != ZL_WIDENED)
        route->precision = ZL_AS_GIVEN;
}

static zolo_status try_call(zolo_plan *plan, const zl_request *r) {
    plan->history = (zl_history){0};
    reopen_remedies(&plan->route);
    zolo_status status;
    for (int attempts = 1; takes_remedy(plan, &plan->task, REQUEST, status = try_request(plan, r));
         attempts++)
        ZL_TRY(may_go_on(plan, attempts));
    ZL_TRY(as_it_stands(status) > 0 ? fail_attempts() : as_it_stands(status));
    ZL_TRY(r->is_apply ? zl_measure_warnings(plan, r) : ZOLO_OK);
    if (r->is_whole)
        zl_make_hermitian(plan);
    return ZOLO_OK;
}

static zolo_status worst_outcome(const zolo_plan *plan, const zl_request *r, zolo_status status) {
    for (int64_t c = 0; status >= 0 && c < r->outputs; c++)
        status = zl_outcomes(plan, r)[c].status ? zl_outcomes(plan, r)[c].status : status;
    return status;
}

zolo_status zl_attempt_call(zolo_plan *plan, const zl_request *r) {
    zolo_status status = try_call(plan, r);
    if (takes_remedy(plan, &plan->task, CALL, worst_outcome(plan, r, status))) {
        ZL_TRY(may_go_on(plan, 1));
        status = try_call(plan, r);
    }
    plan->fell_short_afresh |= !plan->has_served && worst_outcome(plan, r, status) != ZOLO_OK;
    plan->has_served = true;
    return status;
}
