/* Chooses the method. `auto` starts with the cheapest. If that is an iteration, it watches how fast
 * it converges, and changes over when the rest would cost more than starting afresh. */
#include "base/status.h"
#include "operator/exact.h"
#include "operator/scales.h"
#include "plan/plan.h"

#include <math.h>

/* The iteration comes first. Of the others, a tie goes to the earlier. */
static const struct {
    const zl_method *table;
    size_t state;
} methods[] = {{&zl_cg_method, offsetof(zl_methods, cg)},
               {&zl_eig_method, offsetof(zl_methods, eig)},
               {&zl_direct_method, offsetof(zl_methods, direct)}};
enum { ITERATION = 0, METHODS = sizeof methods / sizeof *methods };

static void *state_of(zolo_plan *plan, int i) { return (char *)&plan->methods + methods[i].state; }

static int index_of(zolo_method constant) {
    int i = 0;
    while (methods[i].table->constant != constant)
        i++;
    return i;
}

static void release_all_but(zolo_plan *plan, int kept) {
    for (int i = 0; i < METHODS; i++)
        if (i != kept)
            methods[i].table->release(state_of(plan, i), &plan->heap);
}

void zl_plan_release_methods(zolo_plan *plan) {
    release_all_but(plan, -1);
    plan->route = (zl_route){.precision = plan->route.precision};
    plan->matrix.rounding.follows_scales = false;
    plan->methods.spent = plan->methods.columns_done = 0;
}

static zl_price price_for(zolo_plan *plan, const zl_task *task, int i, double columns) {
    const double room = plan->heap.budget - plan->heap.used +
                        methods[ITERATION].table->holds(state_of(plan, ITERATION));
    if (i != ITERATION && plan->heap.lacks_blas && !zl_task_solver(task))
        return (zl_price){INFINITY};
    return methods[i].table->price(state_of(plan, i), task, (zl_demand){columns, room});
}

static double pending(const zl_task *task) { return (double)zl_task_pending(task) * task->passes; }

static double cost_of(zolo_plan *plan, const zl_task *task, int i) {
    return price_for(plan, task, i, pending(task)).cost;
}

/* The cheapest way to do some columns without the iteration. */
static int best_alternative(zolo_plan *plan, const zl_task *task, double columns, double *least) {
    int best = ITERATION;
    *least = INFINITY;
    for (int i = ITERATION + 1; i < METHODS; i++) {
        const double cost = price_for(plan, task, i, columns).cost;
        if (cost < *least) {
            *least = cost;
            best = i;
        }
    }
    return best;
}

static void analyse(zolo_plan *plan, const zl_task *task, const zl_forecast *forecast,
                    bool losing) {
    for (int i = 0; i < METHODS; i++)
        if (methods[i].table->analyse)
            methods[i].table->analyse(state_of(plan, i), task, forecast, losing);
}

/* There is time to make sure only while the whole stays within this share of eigendecomposition's
 * cost. */
static const double promised_share = 0.8;

static bool is_losing(zolo_plan *plan, const zl_task *task, const zl_forecast *forecast) {
    double least;
    best_alternative(plan, task, pending(task), &least);
    const bool is_late =
        forecast->spent + least > promised_share * cost_of(plan, task, index_of(ZOLO_METHOD_EIG));
    return least / task->passes < (is_late ? forecast->break_even : forecast->least_regret);
}

bool zl_give_way(const zl_task *task, const zl_forecast *forecast) {
    zolo_plan *plan = task->observer.owner;
    analyse(plan, task, forecast, is_losing(plan, task, forecast));
    return is_losing(plan, task, forecast);
}

/* A wait that nobody notices, in nominal nanoseconds: less than a frame on a screen. */
static const double unnoticed_cost = 5e6;

/* No method costs less than a few times its own analysis, which may so take only this share of what
 * has been spent. */
static const double analysis_share = 1.0 / 3;

void zl_settle_on(zolo_plan *plan, zolo_method method) {
    zl_route *route = &plan->route;
    if (!route->is_settled || route->method != method)
        plan->methods.spent = plan->effort.spent =
            0; /* only this method's work counts against it */
    route->method = method;
    route->is_settled = true;
    route->correction = method == ZOLO_METHOD_EIG ? route->correction : ZL_REFINEMENT_UNTRIED;
    route->cg = method == ZOLO_METHOD_CG ? route->cg : (zl_cg_route){0};
    route->direct = method == ZOLO_METHOD_DIRECT ? route->direct : (zl_direct_route){0};
    release_all_but(plan, index_of(method));
}

/* The direct method's back end is the one that is cheaper for these columns. */
static void settle_for(zolo_plan *plan, const zl_task *task, int i, double columns) {
    plan->route.direct.densifies = price_for(plan, task, i, columns).densifies;
    zl_settle_on(plan, methods[i].table->constant);
}

bool zl_choose_alternative(zolo_plan *plan, const zl_task *task) {
    double least;
    settle_for(plan, task, best_alternative(plan, task, pending(task), &least), pending(task));
    return true;
}

/* A plan that is applied again and again changes to a method that could have done all of its
 * columns so far for less than it has spent. Whenever it stops, it has then spent about twice the
 * best at most. */
static void choose_in_hindsight(zolo_plan *plan, const zl_task *task) {
    const zl_route *route = &plan->route;
    const double spent = plan->methods.spent, columns = plan->methods.columns_done + pending(task);
    const bool bound = plan->options.frozen || plan->options.solver.solve ||
                       route->refinement == ZL_REFINEMENT_NEEDED ||
                       (route->is_settled && route->method == ZOLO_METHOD_CG);
    if (spent < unnoticed_cost || bound)
        return;
    double least;
    analyse(plan, task, &(zl_forecast){analysis_share * spent, INFINITY}, false);
    const int best = best_alternative(plan, task, columns, &least);
    if (least < spent || route->is_settled)
        settle_for(plan, task, least < spent ? best : index_of(route->method), columns);
}

/* Where CG is out of the question, the sparse analysis is worth a share of what would be done
 * without. */
static void analyse_at_once(zolo_plan *plan, const zl_task *task) {
    double least;
    best_alternative(plan, task, pending(task), &least);
    analyse(
        plan, task,
        &(zl_forecast){plan->allowance > 0 ? plan->allowance : analysis_share * least, INFINITY},
        false);
}

/* Frozen poles have to stay those of the first apply. */
bool zl_could_follow_scales(const zolo_plan *plan, const zl_task *task) {
    const zl_matrix *m = &plan->matrix;
    const zolo_method method = plan->options.method;
    return plan->route.scales == ZL_SCALES_ALLOWED && !m->rounding.follows_scales &&
           zl_has_exact_product(m) && zl_is_uneven(m) && !m->rounding.has_negative_diagonal &&
           !plan->options.solver.solve && !task->deflation && !task->null && !task->is_for_cg &&
           !(plan->options.frozen && plan->methods.columns_done > 0) && method != ZOLO_METHOD_CG &&
           !(method == ZOLO_METHOD_EIG && (zl_has_metric(m) || task->output == ZL_EACH));
}

/* The least eigenvalue is below the least scale. Where that eigenvalue sets the error, no method
 * whose rounding goes with the norm could meet the tolerance. An eigendecomposition that is
 * corrected meets its root. */
bool zl_must_follow_scales(const zolo_plan *plan, const zl_task *task) {
    const zl_matrix *m = &plan->matrix;
    const double tol = plan->options.method == ZOLO_METHOD_EIG ? sqrt(task->tol) : task->tol;
    return zl_could_follow_scales(plan, task) && zl_is_graded(m) &&
           (zl_fails_at_zero(task->function) || task->function->radius > 0 ||
            task->output == ZL_EACH) &&
           zl_arithmetic_noise(m) > tol * fmax(m->rounding.least_scale, task->function->radius);
}

void zl_choose_scales(zolo_plan *plan, const zl_task *task) {
    plan->matrix.rounding.follows_scales = true;
    /* What was learned against the norm, it now has to learn better. */
    zl_unlearn(&plan->known);
    plan->methods.direct.range.known = false;
    plan->scaled = zl_scaled_function(plan, plan->function);
    if (plan->options.method != ZOLO_METHOD_AUTO)
        return;
    analyse_at_once(plan, task);
    zl_choose_alternative(plan, task);
}

void zl_choose_first(zolo_plan *plan, const zl_task *task) {
    if (zl_must_follow_scales(plan, task))
        zl_choose_scales(plan, task);
    if (plan->options.method != ZOLO_METHOD_AUTO || task->null) {
        plan->route.method = task->null ? ZOLO_METHOD_DIRECT : plan->options.method;
        plan->route.is_settled = true;
        return;
    }
    choose_in_hindsight(plan, task);
    /* An eigendecomposition follows the scales only for f(A) v itself. */
    if (plan->matrix.rounding.follows_scales && task->output == ZL_EACH &&
        plan->route.method == ZOLO_METHOD_EIG)
        zl_choose_scales(plan, task);
    if (plan->route.is_settled) {
        zl_settle_on(plan, plan->route.method);
        return;
    }
    double least;
    if (isinf(cost_of(plan, task, ITERATION)) || plan->allowance > 0)
        analyse_at_once(plan, task);
    best_alternative(plan, task, pending(task), &least);
    plan->route.method = methods[ITERATION].table->constant;
    if (plan->allowance > 0 || plan->history.is_past_cg ||
        !(cost_of(plan, task, ITERATION) < least))
        zl_choose_alternative(plan, task);
}

static int running(const zolo_plan *plan, const zl_task *task) {
    return task->is_for_cg ? ITERATION : index_of(plan->route.method);
}

static zolo_status run(zolo_plan *plan, const zl_task *task) {
    const int i = running(plan, task);
    return methods[i].table->run(state_of(plan, i), task);
}

zolo_status zl_run_method(zolo_plan *plan, const zl_task *task) {
    const int i = running(plan, task);
    const zl_method *method = methods[i].table;
    plan->report.method = method->constant;
    plan->effort.is_hermitian = false;
    if (plan->matrix.rounding.follows_scales &&
        (i == ITERATION || (task->output == ZL_EACH && method->constant == ZOLO_METHOD_EIG)))
        return ZL_FAIL(ZOLO_OVER_BUDGET,
                       "no method that follows the scales of H's rows fits the budget");
    if (plan->allowance > 0 && (i == ITERATION || !(cost_of(plan, task, i) <= plan->allowance)))
        return ZL_FAIL(ZOLO_OVER_BUDGET, "a reference would cost too much");
    if (i != ITERATION && !zl_task_solver(task) && !plan->op->sum)
        ZL_TRY(zl_heap_require_blas(&plan->heap, "every method but CG"));
    return task->output == ZL_EDGE || (method->keeps_metric && method->keeps_metric(task))
               ? run(plan, task)
               : zl_run_reduced(plan, task, run);
}

bool zl_plan_could_refine(const zolo_plan *plan, const zl_column *column) {
    return plan->report.method != ZOLO_METHOD_DIRECT && zl_has_exact_product(&plan->matrix) &&
           !plan->options.frozen && zl_column_cause(column) == ZL_ROUNDING;
}

/* Refinement may cost this many times what has been spent, or for a single column a wait that
 * nobody notices. Its sweeps take about as long again as the solves, and this many exact products
 * for each real solution. */
static const double refinement_multiple = 3, refinement_factor = 2, refined_poles = 10;

bool zl_is_quick(const zolo_plan *plan) {
    return !plan->op->sum && plan->task.matrix &&
           zl_decomposition_cost(&plan->task) < unnoticed_cost;
}

double zl_refinement_allowance(const zolo_plan *plan, double columns) {
    const double solutions = zl_needs_off_axis(&plan->scaled) ? 3 : 1,
                 exact = columns * solutions * refined_poles * zl_exact_cost(&plan->matrix);
    return (fmax(refinement_multiple * fmax(plan->effort.spent, plan->methods.spent),
                 unnoticed_cost / columns) -
            exact) /
           refinement_factor;
}

bool zl_rounding_limits(const zl_task *task, const zl_column *column) {
    return column->status == ZOLO_OK && zl_column_blames_rounding(column) &&
           column->error > fmax(task->effort->is_hermitian ? zl_tol_if_hermitian(task) : task->tol,
                                zl_refined_error(task->matrix)) *
                               column->norm;
}

bool zl_choose_refinement(zolo_plan *plan, const zl_task *task) {
    const int direct = index_of(ZOLO_METHOD_DIRECT);
    for (int64_t c = 0; c < task->ncols; c++)
        task->columns[c].pending = zl_rounding_limits(task, &task->columns[c]) &&
                                   zl_plan_could_refine(plan, &task->columns[c]);
    if (zl_task_pending(task) == 0)
        return false;
    task->known->needs_care = true;
    /* Following the scales, `auto` is held to what it would meet without them. */
    const double allowed = plan->matrix.rounding.follows_scales
                               ? DBL_MAX
                               : zl_refinement_allowance(plan, pending(task));
    methods[direct].table->analyse(state_of(plan, direct), task, &(zl_forecast){allowed, INFINITY},
                                   false);
    const bool affordable = cost_of(plan, task, direct) <= allowed;
    for (int64_t c = 0; c < task->ncols; c++) {
        if (task->columns[c].pending && affordable)
            zl_column_reopen(&task->columns[c]);
        task->columns[c].pending &= affordable;
    }
    if (affordable)
        settle_for(plan, task, direct, pending(task));
    return affordable;
}
