#include "method/task.h"

#include <math.h>

void zl_task_load(const zl_task *task, int64_t column, void *x) {
    const zl_space *space = &task->matrix->space;
    const double factor = task->source_scaled ? 1 : ldexp(1, -task->columns[column].exponent);
    if (space->n > 0)
        zl_scale(space, factor, zl_at(space->scalar, task->source, column * task->source_ld), x);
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

void zl_column_fail(zl_column *column, zolo_status status, double eigenvalue) {
    column->status = status;
    column->eigenvalue = eigenvalue;
}

/* |A| is near 1, so an upper bound this far off is wrong, and its poles might overflow. */
static const double wildest_bound = 1e30;

bool zl_task_bounds(const zl_task *task, double *lo, double *hi) {
    *lo = task->given_lo * task->matrix->scale;
    *hi = task->given_hi * task->matrix->scale;
    return *lo > 0 && *hi > 1 / wildest_bound && *hi < wildest_bound && !task->known->given_wrong;
}

double zl_task_delta(const zl_task *task, double share) {
    return fmax(fmin(task->tol, ZL_LOOSEST_TOL) * share,
                zl_epsilon(task->matrix->space.scalar) / 8);
}

double zl_task_contamination(const zl_task *task) {
    return 2 * (zl_product_noise(task->matrix) +
                (task->deflation ? task->deflation->largest_residual : 0));
}

double zl_assembly_cost(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    if (!zl_is_opaque(m))
        return 0;
    return task->limit_given && task->limit < m->space.n
               ? INFINITY
               : (double)m->space.n * zl_matrix_cost(m, 1);
}

void zl_learn(zl_knowledge *known, double lo, double hi) {
    if (lo > 0 && isfinite(lo) && (known->lo == 0 || lo < known->lo))
        known->lo = lo;
    known->hi = fmax(known->hi, hi);
}
