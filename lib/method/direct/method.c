/* The direct method's table: which back end serves, and what it costs. */
#include "base/status.h"
#include "factor/reduce.h"
#include "kernel/linalg.h"
#include "method/direct/direct.h"
#include "operator/exact.h"

#include <math.h>

/* Finding the ends of the spectrum takes about this many factorisations and solves. */
enum { RANGE_FACTORS = 4, RANGE_SOLVES = 64 };
/* For each entry of H, the sparse analysis takes this many nanoseconds and bytes. */
enum { ANALYSIS_COST = 150, ANALYSIS_BYTES = 100 };
/* What the dense back end costs at any size, and the plain sum. */
static const double band_overhead = 2e5, plain_overhead = 2e4;

static void close_backend(zl_direct *direct, zl_heap *heap) {
    if (!direct->backend)
        return;
    direct->backend->close(direct->backend);
    zl_release(heap, &direct->work.memory);
    zl_release(heap, &direct->plain);
    *direct = (zl_direct){.analysed = direct->analysed};
}

static void release(void *state, zl_heap *heap) {
    zl_direct *direct = state;
    close_backend(direct, heap);
    direct->analysed = false;
    direct->columns_done = 0;
}

/* The range is not known yet, so it is taken to be one that CG would find slow. */
static double guessed_ratio(const zl_task *task) {
    return fmax(zl_needs_off_axis(task->function) ? 1e5 : 1e6,
                task->matrix->rounding.follows_scales ? task->matrix->rounding.grading : 0);
}

static double guessed_poles(const zl_task *task) {
    return zl_pole_count(task->function, guessed_ratio(task),
                         zl_task_delta(task, ZL_DIRECT_POLE_SHARE));
}

static double range_cost(double factor, double solve) {
    return RANGE_FACTORS * factor + RANGE_SOLVES * solve;
}

/* A task in single precision is widened first. */
static zl_space dense_space(const zl_task *task) {
    const zl_space *space = &task->matrix->space;
    return task->may_widen ? zl_space_of(space, zl_double_of(space->scalar), space->n) : *space;
}

/* A tolerance within this many times the reflections' noise is one that it would miss. */
enum { PLAIN_MARGIN = 32 };

static bool may_be_plain(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    return task->output != ZL_EACH && !zl_is_single(dense_space(task).scalar) &&
           !task->known->needs_care && !task->options->frozen && !task->deflation &&
           !m->rounding.follows_scales && !zl_task_hides_small_rows(task) &&
           task->tol > PLAIN_MARGIN * zl_reflection_noise(m, ZOLO_F64);
}

/* A wide band pays once the matrix has left the caches, unless many columns are to share the poles.
 */
static int64_t bandwidth(const zl_task *task, double columns) {
    const zl_space space = dense_space(task);
    const double cached_bytes = 2.5e6, rows_per_column = 100;
    return !zl_is_single(space.scalar) &&
                   ((double)space.n / 2 * zl_vector_bytes(&space) <= cached_bytes ||
                    (may_be_plain(task) && columns * rows_per_column > (double)space.n))
               ? 1
               : zl_bandwidth_for(space.n);
}

static double band_bytes(const zl_task *task, int64_t kd) {
    return zl_band_bytes(&task->matrix->space, kd, zl_needs_off_axis(task->function)) +
           zl_direct_bytes(task);
}

/* At large orders, a tridiagonal reduction takes half as much memory again. */
static int64_t bandwidth_within(const zl_task *task, zl_demand demand) {
    const int64_t kd = bandwidth(task, demand.columns),
                  wide = zl_bandwidth_for(task->matrix->space.n);
    const double bytes = band_bytes(task, kd);
    return bytes <= demand.room || bytes <= band_bytes(task, wide) ? kd : wide;
}

/* Each column is refined by products with H, which soon cost more than single precision saves.  */
static bool may_reduce_in_single(const zl_task *task, double columns) {
    const double rows_per_column = 1000;
    return !task->route->direct.double_factors && zl_has_exact_product(task->matrix) &&
           !task->options->frozen && !zl_has_metric(task->matrix) &&
           columns * rows_per_column <=
               (double)task->matrix->space.n * sqrt(zl_flop_weight(task->matrix->space.scalar));
}

static double band_cost(const zl_direct *direct, const zl_task *task, zl_demand demand) {
    const zl_space own = dense_space(task), *space = &own;
    const double n = (double)space->n;
    const int64_t kd = bandwidth_within(task, demand);
    if (task->matrix->op->sum || space->n > ZL_BAND_MAX_ORDER || band_bytes(task, kd) > demand.room)
        return INFINITY;
    double reduce, factor, solve;
    zl_band_costs(space, kd, zl_needs_off_axis(task->function), &reduce, &factor, &solve);
    /* What the plain sum has left needs no new reduction, but some ten solutions refined, each for
     * a third of an exact product when there are several. */
    if (direct->backend && direct->backend->tridiagonal && task->known->needs_care)
        reduce = zl_has_exact_product(task->matrix)
                     ? 10 * demand.columns * zl_exact_cost(task->matrix) / 3
                     : 0;
    const double change_basis = n * n * demand.columns * zl_flop_weight(space->scalar) / 12;
    if (kd == 1 && may_be_plain(task))
        return plain_overhead + zl_assembly_cost(task) + reduce + change_basis / 2 +
               (zl_task_is_whole(task)
                    ? 0
                    : n * demand.columns * zl_parts_of(space->scalar) * guessed_poles(task) / 2);
    return band_overhead + zl_assembly_cost(task) + reduce + change_basis +
           range_cost(factor, solve) + guessed_poles(task) * (factor + demand.columns * solve);
}

static double factors_cost(const zl_backend *backend, const zl_task *task, zl_demand demand) {
    if (!backend || !backend->follows_scales ||
        backend->slot_bytes + zl_direct_bytes(task) > demand.room)
        return INFINITY;
    return range_cost(backend->factor_cost, backend->solve_cost) +
           zl_poles_cost(backend, task, guessed_poles(task), guessed_ratio(task), demand.columns);
}

/* Following the scales, each solution takes a second solve and an exact product. */
static double full_cost(const zl_task *task, zl_demand demand) {
    zl_backend backend = {.follows_scales = true, .concurrent = true};
    demand.room -= zl_full_predict(&backend, task->matrix, zl_needs_off_axis(task->function));
    backend.solve_cost = 2 * backend.solve_cost + zl_exact_cost(task->matrix);
    return band_overhead + factors_cost(&backend, task, demand);
}

/* Of the operator's own solver, in products with H. A multigrid solve is some twenty cycles of
 * five. Off the axis it factorises, which on a mesh in two or three dimensions costs about 2
 * n^(2/3). */
static double offered_cost(const zl_task *task, zl_demand demand) {
    const zl_matrix *m = task->matrix;
    const double solve = 100, poles = guessed_poles(task),
                 factor = zl_needs_off_axis(task->function)
                              ? 2 * (double)zl_powl(m->global_n, 2.0L / 3)
                              : 0;

    return zl_matrix_cost(zl_part_of(m, 0).matrix, 1) *
           (solve * (RANGE_FACTORS + poles * demand.columns) + factor * (1 + poles));
}

/* A caller who gives the plan a solver wants it used. */
static zl_price price(const void *state, const zl_task *task, zl_demand demand) {
    const zl_direct *direct = state;
    if (zl_task_solver(task))
        return (zl_price){task->options->solver.solve ? 0 : offered_cost(task, demand)};
    const double dense = task->null                              ? INFINITY
                         : task->matrix->rounding.follows_scales ? full_cost(task, demand)
                                                                 : band_cost(direct, task, demand),
                 sparse = task->matrix->op->kind->visit_lower
                              ? factors_cost(direct->backend, task, demand)
                              : INFINITY;
    return (zl_price){fmin(dense, sparse), dense <= sparse};
}

/* The analysis costs hundreds of products, so CG has to have spent as much, or be losing. If it
 * fails, CG simply carries on. */
static void analyse(void *state, const zl_task *task, const zl_forecast *forecast, bool losing) {
    zl_direct *direct = state;
    zl_matrix *m = task->matrix;
    if (direct->analysed || direct->backend || !m->op->kind->visit_lower)
        return;
    const double entries = m->op->kind->entries(m) + (double)m->space.n,
                 price = ANALYSIS_COST * entries;
    direct->analysed = losing || (forecast->spent > price && forecast->ahead > 3 * price);
    if (direct->analysed &&
        (m->heap->used + ANALYSIS_BYTES * entries > m->heap->budget ||
         zl_sparse_open(&direct->backend, m, zl_needs_off_axis(task->function)) != ZOLO_OK))
        close_backend(direct, m->heap);
}

/* Rounding to single precision must leave the gap open, which is not known yet. It is seldom open
 * if most eigenvalues lie far below the largest, and two products with a random vector show that:
 * they grow by a factor of 1.4 for a semicircle or an even spread, and by more than this for a
 * geometric one. */
static const double graded_growth = 2;

static zolo_status open_backend(zl_direct *direct, const zl_task *task, double columns) {
    zl_matrix *m = task->matrix;
    if (zl_task_solver(task))
        return zl_caller_open(&direct->backend, m, zl_task_solver(task),
                              zl_needs_off_axis(task->function),
                              task->options->method == ZOLO_METHOD_AUTO);
    const zolo_status status =
        m->op->kind->visit_lower && !task->route->direct.densifies
            ? zl_sparse_open(&direct->backend, m,
                             zl_needs_off_axis(task->function) && task->output != ZL_EDGE)
            : ZOLO_UNSUPPORTED;
    if (status != ZOLO_UNSUPPORTED)
        return status;
    if (m->rounding.follows_scales)
        return zl_full_open(&direct->backend, m, false);
    /* Rounding in single precision would seldom leave the tolerance within reach. */
    if (task->may_widen && !task->deflation)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    const int64_t kd =
        bandwidth_within(task, (zl_demand){columns, m->heap->budget - m->heap->used});
    double growth = INFINITY;
    if (kd > 1 && task->output == ZL_SUM && may_reduce_in_single(task, columns))
        ZL_TRY(zl_matrix_estimate_norm(m, 2, &growth));
    const zolo_scalar scalar =
        growth < graded_growth ? zl_single_of(m->space.scalar) : m->space.scalar;
    if (!m->op->sum && m->space.n <= ZL_BAND_MAX_ORDER)
        ZL_TRY(zl_heap_require(m->heap, band_bytes(task, kd),
                               "the direct method on a dense copy of H"));
    return zl_band_open(&direct->backend, m, scalar, kd, zl_needs_off_axis(task->function));
}

zolo_status zl_direct_open_sparse(zl_direct *direct, const zl_task *task) {
    if (direct->backend && direct->backend->structure)
        return ZOLO_OK;
    close_backend(direct, task->matrix->heap);
    const zolo_status status = zl_sparse_open(&direct->backend, task->matrix, false);
    if (status != ZOLO_OK)
        close_backend(direct, task->matrix->heap);
    return status;
}

/* Of one more column. */
static double marginal_cost(const zl_direct *direct, const zl_task *task) {
    const zl_backend *backend = direct->backend;
    return direct->factors.count * (1 + direct->factors.steps / 2.0) * backend->solve_cost +
           (backend->change_basis
                ? 2 * zl_vector_bytes(&task->matrix->space) * (double)task->matrix->space.n / 30
                : 0);
}

static bool is_on_route(const zl_direct *direct, const zl_direct_route *route) {
    const zl_backend *backend = direct->backend;
    if (backend->matrix->rounding.follows_scales)
        return backend->follows_scales;
    return !(route->densifies && !backend->change_basis) &&
           !(route->double_factors && zl_direct_is_mixed(direct));
}

static zolo_status run(void *state, const zl_task *task) {
    const bool is_sum = task->output == ZL_SUM;
    zl_direct *direct = state;
    zl_matrix *m = task->matrix;
    const double columns = (double)zl_task_pending(task);
    if (direct->backend && !is_on_route(direct, &task->route->direct))
        close_backend(direct, m->heap);
    direct->columns_done +=
        task->effort->has_norms || task->output == ZL_EDGE || task->output == ZL_RANGE
            ? 0
            : columns / task->passes;
    /* By now, refinement has cost as much as a second reduction will. */
    if (direct->backend && zl_direct_is_mixed(direct) &&
        (!is_sum || !may_reduce_in_single(task, direct->columns_done / 4)))
        return zl_fall_short(ZL_NO_CONTRACTION);
    zolo_status status =
        direct->backend ? ZOLO_OK : zl_agree(&m->ranks, open_backend(direct, task, columns));
    if (status != ZOLO_OK || !direct->backend) {
        close_backend(direct, m->heap);
        return status;
    }
    if (direct->backend->tridiagonal && task->source.is_identity)
        zl_host_defer_to_blas(m->ranks.host);
    if (direct->backend->tridiagonal && task->output == ZL_EDGE) {
        zl_tridiagonal_edge(task, &direct->backend->tridiagonal->t);
        return ZOLO_OK;
    }
    if (direct->backend->tridiagonal && may_be_plain(task)) {
        ZL_TRY(zl_plain_sum(direct, task));
        task->effort->spent += columns * marginal_cost(direct, task);
        if (zl_task_pending(task) == 0)
            return ZOLO_OK;
        zl_release(m->heap, &direct->plain);
        task->known->needs_care = true;
        /* For what is left, eigendecomposition may now be the cheaper. */
        if (task->options->method == ZOLO_METHOD_AUTO)
            return zl_fall_short(ZL_TOO_SLOW);
    }
    status = zl_direct_run(direct, task);
    task->effort->spent += task->effort->has_norms ? 0 : columns * marginal_cost(direct, task);
    if (status == ZOLO_SOLVER_FAILED && zl_direct_is_mixed(direct))
        return zl_fall_short(ZL_NO_CONTRACTION);
    if (status == ZOLO_NO_MEMORY) /* the back end may be half made */
        close_backend(direct, m->heap);
    return status;
}

static bool keeps_metric(const zl_task *task) {
    (void)task;
    return true;
}

const zl_method zl_direct_method = {
    ZOLO_METHOD_DIRECT, price, run, release, .keeps_metric = keeps_metric, .analyse = analyse};
