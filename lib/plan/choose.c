/* Chooses the method. `auto` starts CG unless another method is cheaper than a few products,
 * watches how fast it converges, and changes over when the rest would cost more than starting
 * afresh.
 *
 * Costs are nominal nanoseconds, counted from flops and bytes and never measured, so the choice and
 * the result are reproducible. */
#include "base/status.h"
#include "kernel/linalg.h"
#include "plan/plan.h"

#include <math.h>

/* CG needs a few steps to show its rate, and is seldom done in under a few dozen. It may spend this
 * share of the alternative's cost on the first few, and it spends at least the second share before
 * a plateau counts against it. */
enum { TRIAL_STEPS = 8, QUICKEST_STEPS = 32 };
static const double trial_share = 0.08, patience = 0.02;

static bool is_sgn(const zolo_plan *plan) { return plan->function == ZOLO_SGN; }

/* Memory that would be free if CG gave up its own. */
static double room(const zolo_plan *plan) {
    return plan->heap.budget - plan->heap.used + plan->cg.lanczos.vectors.bytes +
           plan->cg.streams.memory.bytes;
}

/* The poles for a wide spectrum, plus the solves and factorisations that find its ends. */
static double direct_cost(const zolo_plan *plan, double factor, double solve, double columns) {
    const double poles = (is_sgn(plan) ? 1.3 : 0.85) * log(4 / zl_task_delta(&plan->task, 0.25));
    return (poles + 4) * factor + (poles * columns + 64) * solve;
}

static double assembly_cost(const zolo_plan *plan) {
    const zl_matrix *m = &plan->matrix;
    if (m->op->kind != ZL_CALLBACK)
        return 0;
    return plan->limit > 0 && plan->limit < m->space.n ? INFINITY
                                                       : (double)m->space.n * zl_matrix_cost(m, 1);
}

static double eig_cost(const zolo_plan *plan, double columns) {
    const zl_space *space = &plan->matrix.space;
    const double n = (double)space->n, weight = zl_flop_weight(space->scalar);
    /* It has no poles to freeze, and would blur a deflated space's edge for no gain. */
    if (plan->frozen || plan->task.deflation || space->n > ZL_EIG_MAX_ORDER ||
        zl_eig_bytes(space, plan->task.ncols) > room(plan))
        return INFINITY;
    return assembly_cost(plan) +
           n * n * (0.09 * n * weight + 80 * sqrt(weight) + columns * weight / 16);
}

static double band_cost(const zolo_plan *plan, double columns) {
    const zl_space *space = &plan->matrix.space;
    const double n = (double)space->n;
    if (space->n > ZL_BAND_MAX_ORDER ||
        zl_band_bytes(space, is_sgn(plan)) + zl_direct_bytes(&plan->task) > room(plan))
        return INFINITY;
    double reduce, factor, solve;
    zl_band_costs(space, is_sgn(plan), &reduce, &factor, &solve);
    return 2e5 + assembly_cost(plan) + reduce +
           n * n * columns * zl_flop_weight(space->scalar) / 12 +
           direct_cost(plan, factor, solve, columns);
}

static double sparse_cost(const zolo_plan *plan, double columns) {
    const zl_backend *backend = plan->direct.backend;
    if (!backend || backend->slot_bytes + zl_direct_bytes(&plan->task) > room(plan))
        return INFINITY;
    return direct_cost(plan, backend->factor_cost, backend->solve_cost, columns);
}

/* The cheapest way other than CG to finish these columns, which it notes in the plan. */
static double best_alternative(zolo_plan *plan, double columns) {
    const double eig = eig_cost(plan, columns), band = band_cost(plan, columns),
                 sparse = sparse_cost(plan, columns);
    plan->choice = eig <= fmin(band, sparse) ? ZOLO_METHOD_EIG : ZOLO_METHOD_DIRECT;
    plan->sparse_chosen = sparse < band;
    return fmin(eig, fmin(band, sparse));
}

/* One CG step for one column, when `active` of them share the product. */
static double step_cost(const zolo_plan *plan, int active) {
    const zl_matrix *m = &plan->matrix;
    return zl_matrix_cost(m, active) / active + zl_vector_bytes(&m->space) / 4 + 2500;
}

static double entries_of(const zolo_plan *plan) {
    return (double)(zl_csr_start(&plan->matrix.csr, plan->op->n) + plan->op->n);
}

static void analyse_sparse(zolo_plan *plan) {
    plan->analysed = true;
    const double copies = 100 * entries_of(plan);
    /* Without the analysis, CG simply carries on. */
    if (plan->heap.used + copies > plan->heap.budget ||
        zl_sparse_open(&plan->direct.backend, &plan->matrix, is_sgn(plan)) != ZOLO_OK)
        zl_direct_release(&plan->direct, &plan->heap);
}

static bool give_way(void *owner, int64_t steps, double remaining, int active) {
    zolo_plan *plan = owner;
    /* Once CG has given a result, a frozen plan is bound to its poles. */
    const bool bound = plan->frozen && plan->cg.has_finished;
    if (steps < TRIAL_STEPS || bound || (plan->limit > 0 && steps >= plan->limit))
        return false;

    const double columns = (double)zl_task_pending(&plan->task), step = step_cost(plan, active);
    const double spent = (double)steps * step * active;
    /* Early convergence flatters CG, so the forecast is taken with a margin. */
    const double ahead = step * (1.3 * remaining * columns + (double)steps * (columns - active));
    const double waited = steps >= plan->cg.limit ? INFINITY : spent / patience;
    if (plan->op->kind == ZL_CSR && !plan->analysed) {
        /* The analysis costs hundreds of products, so CG has to have spent as much, or be losing.
         */
        const double analysis = 300 * entries_of(plan);
        if ((spent > analysis && ahead > 3 * analysis) ||
            fmin(ahead, waited) > best_alternative(plan, columns))
            analyse_sparse(plan);
    }
    return fmin(ahead, waited) > best_alternative(plan, columns);
}

static zolo_status open_backend(zolo_plan *plan, bool sparse) {
    zl_matrix *m = &plan->matrix;
    zl_backend **backend = &plan->direct.backend;
    if (plan->solver)
        return zl_caller_open(backend, m, plan->solver, plan->solver_ctx);
    const zolo_status status = sparse ? zl_sparse_open(backend, m, is_sgn(plan)) : ZOLO_UNSUPPORTED;
    if (status != ZOLO_UNSUPPORTED)
        return status;
    if (!m->op->sum && m->space.n <= ZL_BAND_MAX_ORDER)
        ZL_TRY(zl_heap_require(
            m->heap, zl_band_bytes(&m->space, is_sgn(plan)) + zl_direct_bytes(&plan->task),
            "the direct method on a dense copy of H"));
    return zl_band_open(backend, m, is_sgn(plan));
}

static zolo_status run_method(zolo_plan *plan, zolo_method method, bool sparse) {
    zl_task *task = &plan->task;
    zolo_status status;
    plan->report.method = method;
    if (method == ZOLO_METHOD_CG)
        return zl_cg_run(&plan->cg, task);
    if (method == ZOLO_METHOD_EIG) {
        status = zl_eig_run(&plan->eig, task);
        if (!plan->eig.ready)
            zl_eig_release(&plan->eig, &plan->heap);
        return status;
    }
    if (!plan->direct.backend) {
        status = zl_agree(&plan->matrix, open_backend(plan, sparse));
        if (status != ZOLO_OK) {
            zl_direct_release(&plan->direct, &plan->heap);
            return status;
        }
    }
    plan->direct.keeps = !plan->single_use;
    return zl_direct_run(&plan->direct, task, plan->method == ZOLO_METHOD_AUTO);
}

static zolo_status run_auto(zolo_plan *plan) {
    zl_task *task = &plan->task;
    if (plan->solver && !plan->cg_only)
        plan->settled = ZOLO_METHOD_DIRECT;
    if (plan->settled == ZOLO_METHOD_AUTO && !plan->cg_only && !plan->op->sum) {
        const int64_t columns = zl_task_pending(task);
        const int active = (int)zl_min(columns, ZL_MAX_LANES);
        const double alternative = best_alternative(plan, (double)columns),
                     step = step_cost(plan, active);
        /* A callback's products may cost anything, so it always gets its chance with CG. */
        const bool worth_trying = plan->op->kind == ZL_CALLBACK ||
                                  (plan->frozen && plan->cg.has_finished) ||
                                  (TRIAL_STEPS * step * active + 2e4 < trial_share * alternative &&
                                   QUICKEST_STEPS * step * (double)columns < alternative);
        task->give_way = give_way;
        if (worth_trying)
            ZL_TRY(run_method(plan, ZOLO_METHOD_CG, false));
        task->give_way = NULL;
        if (zl_task_pending(task) == 0)
            return ZOLO_OK;
        plan->settled = plan->choice;
        zl_cg_release(&plan->cg, &plan->heap);
        if (plan->choice != ZOLO_METHOD_DIRECT || !plan->sparse_chosen)
            zl_direct_release(&plan->direct, &plan->heap);
    }
    if (plan->settled != ZOLO_METHOD_AUTO)
        ZL_TRY(run_method(plan, plan->settled, plan->sparse_chosen));
    if (zl_task_pending(task) == 0)
        return ZOLO_OK;
    plan->cg_only = true;
    plan->settled = ZOLO_METHOD_AUTO;
    zl_direct_release(&plan->direct, &plan->heap);
    return run_method(plan, ZOLO_METHOD_CG, false);
}

zolo_status zl_plan_run(zolo_plan *plan) {
    if (zl_task_pending(&plan->task) == 0)
        return ZOLO_OK;
    if (plan->method == ZOLO_METHOD_AUTO)
        return run_auto(plan);
    return run_method(plan, plan->method, plan->op->kind == ZL_CSR);
}
