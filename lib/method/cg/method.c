/* CG's table, and its cost model. */
#include "method/cg/cg.h"

#include <math.h>

/* CG needs a few steps to show its rate, and is seldom done in under a few dozen. It may spend this
 * share of the alternative's cost on the first few, and it spends at least the second share before
 * a plateau counts against it. */
enum { TRIAL_STEPS = 8, QUICKEST_STEPS = 32 };
static const double trial_share = 0.14, plateau_share = 0.02;
/* On a kept basis, convergence comes late and all at once. */
static const double basis_plateau_share = 0.3;
/* Slow convergence often turns fast, when the lowest modes are resolved. So CG also stops at this
 * many times the geometric mean of the work done and the work ahead, which bounds the regret either
 * way. */
static const double regret_margin = 1.4;

/* Early convergence flatters CG, so the forecast is taken with this margin. */
static const double forecast_margin = 1.3;
/* The scalar work of a step, and of setting up. */
static const double step_overhead = 2500, start_overhead = 2e4;

/* The same on every rank. */
static double vector_bytes(const zl_matrix *m) {
    return m->global_n / m->ranks.count * (double)zl_size_of(m->space.scalar);
}

double zl_stream_step_cost(const zl_matrix *m, int active) {
    return zl_matrix_cost(m, active) / active + vector_bytes(m) / 4 + step_overhead;
}

/* The basis is read twice at 20 GB/s, and a block shares that until its arithmetic takes over. */
double zl_orthogonal_cost(const zl_matrix *m, double count, int block) {
    return count * vector_bytes(m) / 10 / fmin(block, 4);
}

/* Once CG has given a result, a frozen plan is bound to its poles. */
static bool is_bound(const zl_cg *cg, const zl_task *task) {
    return task->options->frozen && cg->has_finished;
}

/* A callback's products may cost anything, so it always gets its chance with CG. */
static zl_price price(const void *state, const zl_task *task, zl_demand demand) {
    /* A distributed metric's factor takes hundreds of products in every step. */
    if (task->matrix->op->sum && task->matrix->metric.lacks_factor && zl_task_solver(task))
        return (zl_price){INFINITY};
    if (zl_is_opaque(task->matrix) || is_bound(state, task))
        return (zl_price){0};
    /* It would first have to factorise S, which costs as much as the direct method's own factor. */
    if (task->matrix->metric.lacks_factor && !zl_needs_off_axis(task->function))
        return (zl_price){INFINITY};
    const int active = (int)fmin(demand.columns, ZL_MAX_SEQUENCES);
    const double step = zl_stream_step_cost(task->matrix, active);
    return (zl_price){fmax((TRIAL_STEPS * step * active + start_overhead) / trial_share,
                           QUICKEST_STEPS * step * demand.columns)};
}

double zl_cg_step_cost(const zl_cg *cg, const zl_matrix *m) {
    const zl_lanczos *l = &cg->lanczos;
    const int block = l->layout.block;
    if (!l->layout.keeps_basis)
        return l->active * zl_stream_step_cost(m, l->active);
    return zl_matrix_cost(m, block) +
           block * (zl_orthogonal_cost(m, (double)(l->step * block), block) + step_overhead);
}

bool zl_cg_gives_way(const zl_cg *cg, const zl_task *task, double remaining) {
    const zl_lanczos *l = &cg->lanczos;
    zl_matrix *m = task->matrix;
    const double steps = (double)l->step;
    if (task->route->is_settled || task->is_for_cg || l->step < TRIAL_STEPS || is_bound(cg, task) ||
        (zl_limit_is_given(task) && l->step >= task->limit))
        return false;
    /* Forming a callback's matrix takes n products, so their cost matters once CG looks like
     * needing as many. A failure stays pending. */
    const double batches =
        (double)zl_task_pending(task) / (l->active * l->sequences[l->order[0]].columns);
    if (m->op->kind->probe_cost &&
        (steps + remaining) * (double)zl_task_pending(task) > m->global_n / 2 &&
        32 * steps > m->global_n)
        zl_defer(&m->ranks, m->op->kind->probe_cost(m));
    const double step = zl_cg_step_cost(cg, m), spent = task->effort->spent;
    zl_forecast forecast = {spent,
                            step * (forecast_margin * remaining * batches + steps * (batches - 1))};
    const bool must = l->step >= task->effort->limit_used;
    forecast.break_even = fmin(
        forecast.ahead,
        must ? INFINITY : spent / (l->layout.keeps_basis ? basis_plateau_share : plateau_share));
    /* Near a jump, convergence waits for every eigenvalue near it, and has no such surprises. */
    forecast.least_regret =
        zl_needs_off_axis(task->function)
            ? forecast.break_even
            : fmin(forecast.break_even, fmax(regret_margin * sqrt(forecast.ahead * spent),
                                             step * steps * (batches - 1)));
    return task->give_way(task, &forecast);
}

/* Each column will take about as many steps again. */
static bool edge_gives_way(const void *owner, double steps, double remaining) {
    const zl_task *task = owner;
    const double step = zl_stream_step_cost(task->matrix, 1),
                 ahead = step * (remaining + (steps + remaining) * (double)zl_task_pending(task)),
                 break_even = fmin(ahead, step * steps / plateau_share);
    return steps >= TRIAL_STEPS && !task->route->is_settled &&
           task->give_way(task, &(zl_forecast){step * steps, ahead, break_even, break_even});
}

zolo_status zl_cg_find_edge(const zl_task *task) {
    zl_edge_search search = zl_task_edge_search(task);
    search.gives_way = edge_gives_way;
    search.owner = task;
    return zl_find_edge(&search, &task->known->edge);
}

static void release(void *state, zl_heap *heap) {
    zl_cg *cg = state;
    if (!cg->has_run)
        return;
    zl_cg_release(cg, heap);
    *cg = (zl_cg){0};
}

static double holds(const void *state) {
    const zl_cg *cg = state;
    return cg->lanczos.vectors.bytes + cg->streams.memory.bytes;
}

const zl_method zl_cg_method = {ZOLO_METHOD_CG, price, zl_cg_run, release, .holds = holds};
