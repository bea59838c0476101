/* Chooses the method. `auto` starts with the cheapest. If that is an iteration, it watches how fast
 * it converges, and changes over when the rest would cost more than starting afresh. */
#include "base/status.h"
#include "operator/exact.h"
#include "plan/plan.h"

#include <math.h>

/* The iteration comes first. Of the others, a tie goes to the earlier. */
static const struct {
    const zl_method *table;
    size_t state;
} methods[] = {{&zl_cg_method, offsetof(zolo_plan, cg)},
               {&zl_eig_method, offsetof(zolo_plan, eig)},
               {&zl_direct_method, offsetof(zolo_plan, direct)}};
enum { ITERATION = 0, METHODS = sizeof methods / sizeof *methods };

static void *state_of(zolo_plan *plan, int i) { return (char *)plan + methods[i].state; }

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
    plan->settled = ZOLO_METHOD_AUTO;
    plan->refinement_declined = plan->needs_refinement = false;
    plan->spent = plan->columns_done = 0;
}

static double cost_for(zolo_plan *plan, int i, double columns) {
    const double room = plan->heap.budget - plan->heap.used +
                        methods[ITERATION].table->holds(state_of(plan, ITERATION));
    if (i != ITERATION && plan->heap.lacks_blas && !plan->solver)
        return INFINITY;
    return methods[i].table->cost(state_of(plan, i), &plan->task, (zl_demand){columns, room});
}

static double pending(const zolo_plan *plan) { return (double)zl_task_pending(&plan->task); }

static double cost_of(zolo_plan *plan, int i) { return cost_for(plan, i, pending(plan)); }

/* The cheapest way to do some columns without the iteration. */
static int best_alternative(zolo_plan *plan, double columns, double *least) {
    int best = ITERATION;
    *least = INFINITY;
    for (int i = ITERATION + 1; i < METHODS; i++) {
        const double cost = cost_for(plan, i, columns);
        if (cost < *least) {
            *least = cost;
            best = i;
        }
    }
    return best;
}

static void study(zolo_plan *plan, const zl_forecast *forecast, bool losing) {
    for (int i = 0; i < METHODS; i++)
        if (methods[i].table->study)
            methods[i].table->study(state_of(plan, i), &plan->task, forecast, losing);
}

/* There is time to make sure only while the whole stays within this share of eigendecomposition's
 * cost. */
static const double promised_share = 0.8;

static bool is_losing(zolo_plan *plan, const zl_forecast *forecast) {
    double least;
    best_alternative(plan, pending(plan), &least);
    const bool hurries =
        forecast->spent + least > promised_share * cost_of(plan, index_of(ZOLO_METHOD_EIG));
    return least < (hurries ? forecast->hasty : forecast->patient);
}

static bool give_way(void *owner, const zl_forecast *forecast) {
    zolo_plan *plan = owner;
    study(plan, forecast, is_losing(plan, forecast));
    return is_losing(plan, forecast);
}

/* A wait that nobody notices, in nominal nanoseconds. */
static const double unnoticed_cost = 5e6;

/* No method costs less than a few times its own study, which may so take only this share of what
 * has been spent. */
static const double studied_share = 1.0 / 3;

/* A plan that is applied again and again changes to a method that could have done all of its
 * columns so far for less than it has spent. Whenever it stops, it has then spent about twice the
 * best at most. */
static int better_in_hindsight(zolo_plan *plan) {
    const int current = plan->settled == ZOLO_METHOD_AUTO ? ITERATION : index_of(plan->settled);
    const bool bound =
        plan->frozen || plan->solver || plan->settled == ZOLO_METHOD_CG || plan->needs_refinement;
    if (plan->spent < unnoticed_cost || bound)
        return current;
    double least;
    study(plan, &(zl_forecast){studied_share * plan->spent, INFINITY}, false);
    const int best = best_alternative(plan, plan->columns_done + pending(plan), &least);
    return least < plan->spent ? best : current;
}

static zolo_status run_method(zolo_plan *plan, int i) {
    plan->report.method = methods[i].table->constant;
    if (i != ITERATION && !plan->solver && !plan->op->sum)
        ZL_TRY(zl_heap_require_blas(&plan->heap, "every method but CG"));
    return methods[i].table->run(state_of(plan, i), &plan->task);
}

static zolo_status settle_on(zolo_plan *plan, int i) {
    if (plan->settled != methods[i].table->constant)
        plan->spent = plan->task.spent = 0; /* only this method's work counts against it */
    plan->settled = methods[i].table->constant;
    release_all_but(plan, i);
    return run_method(plan, i);
}

static zolo_status run_auto(zolo_plan *plan) {
    zl_task *task = &plan->task;
    const int chosen = better_in_hindsight(plan);
    if (chosen != ITERATION || plan->settled != ZOLO_METHOD_AUTO) {
        ZL_TRY(settle_on(plan, chosen));
    } else {
        double least;
        best_alternative(plan, pending(plan), &least);
        task->give_way = give_way;
        if (cost_of(plan, ITERATION) < least)
            ZL_TRY(run_method(plan, ITERATION));
        task->give_way = NULL;
        if (zl_task_pending(task) > 0)
            ZL_TRY(settle_on(plan, best_alternative(plan, pending(plan), &least)));
    }
    /* What a factorisation declines, the iteration takes for good. */
    return zl_task_pending(task) > 0 ? settle_on(plan, ITERATION) : ZOLO_OK;
}

bool zl_plan_could_refine(const zolo_plan *plan, const zl_column *column) {
    return plan->report.method != ZOLO_METHOD_DIRECT && zl_has_exact_product(&plan->matrix) &&
           !plan->frozen && zl_column_cause(column) == ZL_ROUNDING;
}

/* Refinement may cost this many times what has been spent, or for a single column a wait that
 * nobody notices. Its sweeps take about as long again as the solves, and this many exact products
 * for each real solution. */
static const double refinement_multiple = 3, refinement_factor = 2, refined_poles = 10;

static double exact_products_cost(const zolo_plan *plan) {
    const double solutions = zl_needs_off_axis(plan->task.function) ? 3 : 1;
    return pending(plan) * solutions * refined_poles * zl_exact_cost(&plan->matrix);
}

static bool is_worth_refining(const zolo_plan *plan, const zl_column *column) {
    const double reachable = fmax(plan->task.tol, zl_refined_error(&plan->matrix));
    return column->status == ZOLO_OK && column->error > reachable * column->norm &&
           zl_plan_could_refine(plan, column);
}

/* Columns that rounding has kept from the tolerance go on to the direct method, if it is cheap.
 * Should that decline them, they go back. */
static zolo_status refine(zolo_plan *plan) {
    zl_task *task = &plan->task;
    const int direct = index_of(ZOLO_METHOD_DIRECT), earlier = index_of(plan->report.method);
    for (int64_t c = 0; c < task->ncols; c++)
        task->columns[c].pending = is_worth_refining(plan, &task->columns[c]);
    if (zl_task_pending(task) == 0)
        return ZOLO_OK;
    const double allowed =
        (fmax(refinement_multiple * task->spent, unnoticed_cost / pending(plan)) -
         exact_products_cost(plan)) /
        refinement_factor;
    methods[direct].table->study(state_of(plan, direct), task, &(zl_forecast){allowed, INFINITY},
                                 false);
    const bool affordable = cost_of(plan, direct) <= allowed;
    for (int64_t c = 0; c < task->ncols; c++) {
        if (task->columns[c].pending && affordable)
            zl_column_reopen(&task->columns[c]);
        task->columns[c].pending &= affordable;
    }
    if (!affordable)
        return ZOLO_OK;
    const zolo_status status = settle_on(plan, direct);
    bool declined = status == ZOLO_OVER_BUDGET || status == ZOLO_NO_MEMORY;
    for (int64_t c = 0; c < task->ncols && (status == ZOLO_OK || declined); c++) {
        zl_column *column = &task->columns[c];
        if (column->pending || column->status == ZOLO_NEGATIVE_EIGENVALUE ||
            column->status == ZOLO_SINGULAR) {
            zl_column_reopen(column);
            declined = true;
        }
    }
    plan->refinement_declined = declined;
    plan->needs_refinement = !declined;
    plan->matrix.pending = declined ? ZOLO_OK : plan->matrix.pending;
    return declined ? settle_on(plan, earlier) : status;
}

zolo_status zl_plan_run(zolo_plan *plan) {
    if (zl_task_pending(&plan->task) == 0)
        return ZOLO_OK;
    if (plan->method != ZOLO_METHOD_AUTO)
        return run_method(plan, index_of(plan->method));
    const double columns = pending(plan);
    ZL_TRY(run_auto(plan));
    if (!plan->refinement_declined && !plan->task.terms)
        ZL_TRY(refine(plan));
    plan->spent += plan->task.spent;
    plan->columns_done += columns;
    return ZOLO_OK;
}
