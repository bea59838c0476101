/* CG's table, and its cost model. */
#include "method/cg/cg.h"

#include <math.h>

/* CG needs a few steps to show its rate, and is seldom done in under a few dozen. It may spend this
 * share of the alternative's cost on the first few, and it spends at least the second share before
 * a plateau counts against it. */
enum { TRIAL_STEPS = 8, QUICKEST_STEPS = 32 };
static const double trial_share = 0.08, patience = 0.02;

/* Early convergence flatters CG, so the forecast is taken with this margin. */
static const double forecast_margin = 1.3;
/* The scalar work of a step, and of setting up. */
static const double step_overhead = 2500, start_overhead = 2e4;

/* One step for one column, when `active` of them share the product. */
static double step_cost(const zl_matrix *m, int active) {
    return zl_matrix_cost(m, active) / active + zl_vector_bytes(&m->space) / 4 + step_overhead;
}

/* Once CG has given a result, a frozen plan is bound to its poles. */
static bool is_bound(const zl_cg *cg, const zl_task *task) {
    return task->frozen && cg->has_finished;
}

/* A callback's products may cost anything, so it always gets its chance with CG. */
static double cost(void *state, const zl_task *task, zl_demand demand) {
    if (zl_is_opaque(task->matrix) || is_bound(state, task))
        return 0;
    const int active = (int)fmin(demand.columns, ZL_MAX_LANES);
    const double step = step_cost(task->matrix, active);
    return fmax((TRIAL_STEPS * step * active + start_overhead) / trial_share,
                QUICKEST_STEPS * step * demand.columns);
}

double zl_cg_step_cost(const zl_cg *cg, const zl_matrix *m) {
    return cg->lanczos.active * step_cost(m, cg->lanczos.active);
}

bool zl_cg_gives_way(const zl_cg *cg, const zl_task *task, double remaining) {
    const int64_t steps = cg->lanczos.step;
    const int active = cg->lanczos.active;
    if (steps < TRIAL_STEPS || is_bound(cg, task) || (task->limit_given && steps >= task->limit))
        return false;
    const double columns = (double)zl_task_pending(task), step = step_cost(task->matrix, active);
    zl_forecast forecast = {.spent = (double)steps * step * active,
                            .ahead = step * (forecast_margin * remaining * columns +
                                             (double)steps * (columns - active))};
    forecast.break_even =
        fmin(forecast.ahead, steps >= task->limit_used ? INFINITY : forecast.spent / patience);
    return task->give_way(task->owner, &forecast);
}

static zolo_status run(void *state, zl_task *task) { return zl_cg_run(state, task); }

static void release(void *state, zl_heap *heap) {
    zl_cg *cg = state;
    zl_cg_release(cg, heap);
    zl_release(heap, &cg->shift_scalars);
    *cg = (zl_cg){0};
}

static double holds(const void *state) {
    const zl_cg *cg = state;
    return cg->lanczos.vectors.bytes + cg->streams.memory.bytes;
}

const zl_method zl_cg_method = {ZOLO_METHOD_CG, cost, run, release, .holds = holds};
