#include "method/task.h"

#include "base/reason.h"
#include "base/status.h"

#include "operator/scales.h"

#include <math.h>

void zl_task_load(const zl_task *task, int64_t column, void *x) {
    const zl_space own = zl_task_space(task), *space = &own;
    const double factor = task->source.is_scaled ? 1 : ldexp(1, -task->columns[column].exponent);
    const zolo_scalar stored = task->source.is_scaled ? space->scalar : task->matrix->op->scalar;
    if (space->n == 0)
        return;
    if (task->source.is_identity) {
        zl_zero(space, x);
        zl_put(space->scalar, x, column, factor);
        return;
    }
    const void *source = zl_at(stored, task->source.data, column * task->source.ld);
    if (stored == space->scalar)
        zl_scale(space, factor, source, x);
    else
        zl_convert(space->n, factor, stored, source, space->scalar, x);
}

int64_t zl_task_pending(const zl_task *task) {
    int64_t count = 0;
    for (int64_t c = 0; c < task->ncols; c++)
        count += task->columns[c].pending;
    return count;
}

typedef struct {
    const zl_task *task;
    const void *block;
} block_job;

static void gather_column(void *context, int64_t c) {
    const block_job *job = context;
    const zl_column *column = &job->task->columns[c];
    if (column->pending)
        zl_task_load(job->task, c,
                     zl_column_of(&job->task->matrix->space, job->block, column->place));
}

void zl_task_gather(const zl_task *task, void *block) {
    for (int64_t c = 0, place = 0; c < task->ncols; place += task->columns[c++].pending)
        task->columns[c].place = place;
    zl_for_columns(&task->matrix->space, task->ncols, gather_column, &(block_job){task, block});
}

static void scatter_column(void *context, int64_t c) {
    const block_job *job = context;
    const zl_space *space = &job->task->matrix->space;
    zl_column *column = &job->task->columns[c];
    if (column->pending)
        zl_scale(space, 1, zl_column_of(space, job->block, column->place),
                 zl_column_of(space, job->task->result, c));
    column->pending = false;
}

void zl_task_scatter(const zl_task *task, const void *block) {
    zl_for_columns(&task->matrix->space, task->ncols, scatter_column, &(block_job){task, block});
}

/* |A| is near 1, so an upper bound this far off is wrong, and its poles might overflow. */
static const double largest_bound = 1e30;

bool zl_task_bounds(const zl_task *task, double *lo, double *hi) {
    *lo = task->options->given_lo * task->matrix->scale;
    *hi = task->options->given_hi * task->matrix->scale;
    return *lo > 0 && *hi > 1 / largest_bound && *hi < largest_bound && !task->known->given_wrong &&
           !zl_is_cut(task->function) && task->function->side == 0;
}

/* Below an eighth of an epsilon, the rounding of the weights would undo any gain. */
double zl_task_delta(const zl_task *task, double share) {
    share *= zl_task_dropped_share(task);
    return fmax(fmin(task->tol, ZL_LOOSEST_TOL) * share,
                zl_epsilon(task->matrix->space.scalar) / 8);
}

/* Frozen poles have to stay a rational function of the usual kind, and a caller's solver has been
 * promised real shifts. */
zolo_status zl_task_admit_negative(const zl_task *task, double extent) {
    const zl_function *f = task->function;
    zl_spectrum *known = task->known;
    known->below_zero = fmax(known->below_zero, extent);
    if (!zl_starts_at_zero(f) || known->below_zero == 0)
        return ZOLO_OK;
    /* Real poles that start at -2 extent are poor up to about 64 times that. */
    const double lost =
        zl_magnitude(f, 64 * known->below_zero) / zl_magnitude(f, task->matrix->norm);
    /* Noise that takes the Ritz values below 0 has lost as much already. */
    const bool from_noise = known->below_zero <= 16 * zl_inexactness(task->matrix);
    known->cuts_at_zero |= lost > task->tol / 8 && !from_noise && !task->options->frozen &&
                           !task->options->solver.solve;
    return known->cuts_at_zero ? zl_fall_short(ZL_BELOW_ZERO) : ZOLO_OK;
}

zl_edge_search zl_task_edge_search(const zl_task *task) {
    return (zl_edge_search){task->matrix, task->function->side, zl_task_edge_resolution(task),
                            task->limit, task->observer};
}

/* An eigenvalue of 0 comes out of an eigendecomposition up to about five numerical zeros away. */
bool zl_task_cutoff_is_low(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    return task->function->cutoff > 0 &&
           task->function->cutoff < 8 * fmax(zl_numerical_zero(m), zl_inexactness(m));
}

zolo_status zl_task_fail_derivative(const zl_task *task, const char *name, double zero) {
    return ZL_FAIL(
        ZOLO_SINGULAR, "%s has no derivative: H has an eigenvalue within %.1e of %s", name,
        zero / task->matrix->scale,
        task->options->pseudo && !zl_has_given_cutoff(task->options)
            ? "zero or of what pseudo drops; rescale H's variables, or set a cutoff in a gap"
        : zl_task_cutoff_is_low(task) ? "the cutoff, which is too low to be told from 0; raise it"
        : task->function->cutoff > 0  ? "the cutoff; move that into a gap"
                                      : "zero; set pseudo or a cutoff, or shift H");
}

double zl_task_negative_limit(const zl_task *task) {
    if (zl_takes_negative(task->function))
        return -INFINITY;
    return -fmax(zl_negative_limit(task->matrix),
                 task->function->cutoff + zl_numerical_zero(task->matrix));
}

/* A perturbation E of A moves (A^+ v)'s worth of v, times |E|, into any other eigenvector. The 2 is
 * for the product that made v, and the one that looks at it. */
double zl_task_contamination(const zl_task *task) {
    return 2 * (zl_product_noise(task->matrix) +
                (task->deflation ? task->deflation->largest_residual : 0));
}

bool zl_task_hides_small_rows(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    return zl_starts_above_zero(task->function) && zl_is_graded(m) &&
           !m->rounding.has_negative_diagonal && !m->rounding.follows_scales &&
           task->route->scales != ZL_SCALES_NO_HELP;
}

void zl_task_add_hidden_error(const zl_task *task, zl_column *column, double part) {
    if (zl_task_hides_small_rows(task))
        zl_column_add_error(column, ZL_SCALING,
                            part * zl_magnitude(task->function, zl_scaled_zero(task->matrix)));
}

double zl_assembly_cost(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    if (!zl_is_opaque(m))
        return m->metric.assembly_cost;
    return zl_limit_is_given(task) && task->limit < m->space.n
               ? INFINITY
               : (double)m->space.n * zl_matrix_cost(m, 1);
}

/* Fitted to ?syevd's n^3 and n^2 terms. */
double zl_decomposition_cost(const zl_task *task) {
    const double n = (double)task->matrix->space.n,
                 weight = zl_flop_weight(task->matrix->space.scalar);
    return zl_assembly_cost(task) + n * n * (0.09 * n * weight + 80 * sqrt(weight));
}
