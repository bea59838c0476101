/* Chooses the method. `auto` starts with the cheapest. If that is an iteration, it watches how fast
 * it converges, and changes over when the rest would cost more than starting afresh. */
#include "base/status.h"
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
}

static double cost_of(zolo_plan *plan, int i) {
    const double room = plan->heap.budget - plan->heap.used +
                        methods[ITERATION].table->holds(state_of(plan, ITERATION));
    return methods[i].table->cost(state_of(plan, i), &plan->task,
                                  (zl_demand){(double)zl_task_pending(&plan->task), room});
}

/* The cheapest way to finish without the iteration. */
static int best_alternative(zolo_plan *plan, double *least) {
    int best = ITERATION;
    *least = INFINITY;
    for (int i = ITERATION + 1; i < METHODS; i++) {
        const double cost = cost_of(plan, i);
        if (cost < *least) {
            *least = cost;
            best = i;
        }
    }
    return best;
}

static bool give_way(void *owner, const zl_forecast *forecast) {
    zolo_plan *plan = owner;
    double least;
    best_alternative(plan, &least);
    for (int i = 0; i < METHODS; i++)
        if (methods[i].table->study)
            methods[i].table->study(state_of(plan, i), &plan->task, forecast,
                                    least < forecast->break_even);
    best_alternative(plan, &least);
    return least < forecast->break_even;
}

static zolo_status run_method(zolo_plan *plan, int i) {
    plan->report.method = methods[i].table->constant;
    return methods[i].table->run(state_of(plan, i), &plan->task);
}

static zolo_status settle_on(zolo_plan *plan, int i) {
    plan->settled = methods[i].table->constant;
    release_all_but(plan, i);
    return run_method(plan, i);
}

static zolo_status run_auto(zolo_plan *plan) {
    zl_task *task = &plan->task;
    if (plan->settled != ZOLO_METHOD_AUTO) {
        ZL_TRY(run_method(plan, index_of(plan->settled)));
    } else {
        double least;
        best_alternative(plan, &least);
        task->give_way = give_way;
        if (cost_of(plan, ITERATION) < least)
            ZL_TRY(run_method(plan, ITERATION));
        task->give_way = NULL;
        if (zl_task_pending(task) > 0)
            ZL_TRY(settle_on(plan, best_alternative(plan, &least)));
    }
    /* What a factorisation declines, the iteration takes for good. */
    return zl_task_pending(task) > 0 ? settle_on(plan, ITERATION) : ZOLO_OK;
}

zolo_status zl_plan_run(zolo_plan *plan) {
    if (zl_task_pending(&plan->task) == 0)
        return ZOLO_OK;
    return plan->method == ZOLO_METHOD_AUTO ? run_auto(plan)
                                            : run_method(plan, index_of(plan->method));
}
