#include "method/task.h"

#include <math.h>

void zl_task_load(const zl_task *task, int64_t column, void *x) {
    const zl_space *space = &task->matrix->space;
    const double factor = task->source_scaled ? 1 : ldexp(1, -task->columns[column].exponent);
    const zolo_scalar stored = task->source_scaled ? space->scalar : task->matrix->op->scalar;
    if (space->n == 0)
        return;
    const void *source = zl_at(stored, task->source, column * task->source_ld);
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

void zl_column_add_error(zl_column *column, zl_cause cause, double error) {
    column->error += error;
    column->causes[cause] += error;
}

void zl_column_add_noise(zl_column *column, const zl_matrix *m, double error) {
    const double departed = zl_departure(m) > 0 ? error * zl_departure(m) / zl_product_noise(m) : 0;
    zl_column_add_error(column, ZL_DEPARTURE, departed);
    zl_column_add_error(column, ZL_ROUNDING, isfinite(error) ? error - departed : error);
}

void zl_column_stretch(zl_column *column, double norm_factor, double error_factor) {
    column->norm *= norm_factor;
    column->error *= error_factor;
    for (int cause = 0; cause < ZL_CAUSES; cause++)
        column->causes[cause] *= error_factor;
}

zl_cause zl_column_cause(const zl_column *column) {
    zl_cause worst = ZL_ROUNDING;
    for (zl_cause cause = worst; cause < ZL_CAUSES; cause++)
        worst = column->causes[cause] > column->causes[worst] ? cause : worst;
    return worst;
}

void zl_column_reopen(zl_column *column) {
    *column = (zl_column){.pending = true,
                          .certified = true,
                          .exponent = column->exponent,
                          .length = column->length,
                          .place = column->place};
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
    return *lo > 0 && *hi > 1 / wildest_bound && *hi < wildest_bound && !task->known->given_wrong &&
           !zl_is_cut(task->function);
}

/* Below a cutoff, the poles' error goes with f at the cutoff, and the result may be this many times
 * shorter than v would suggest. */
enum { DROPPED_MARGIN = 16 };

double zl_task_dropped_share(const zl_task *task) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    if (!zl_is_cut(f))
        return 1;
    return fmin(f->value(f, fmax(m->norm, f->cutoff)) /
                    f->value(f, fmax(f->cutoff, zl_numerical_zero(m))),
                1) /
           DROPPED_MARGIN;
}

double zl_task_delta(const zl_task *task, double share) {
    share *= zl_task_dropped_share(task);
    return fmax(fmin(task->tol, ZL_LOOSEST_TOL) * share,
                zl_epsilon(task->matrix->space.scalar) / 8);
}

/* Frozen poles have to stay a rational function of the usual kind, and a caller's solver has been
 * promised real shifts. */
void zl_task_admit_negative(zl_task *task, double extent) {
    zl_function *f = task->function;
    zl_knowledge *known = task->known;
    known->below_zero = fmax(known->below_zero, extent);
    if (!zl_vanishes(f) || zl_is_cut(f) || known->below_zero == 0)
        return;
    const double lost = f->value(f, 64 * known->below_zero) / f->value(f, task->matrix->norm);
    /* Noise that takes the Ritz values below 0 has lost as much already. */
    const bool from_noise = known->below_zero <= 16 * zl_departure(task->matrix);
    known->straddles |= lost > task->tol / 8 && !from_noise && !task->frozen && !task->solver;
    f->cutoff = known->straddles ? DBL_MIN : 0;
}

double zl_task_doubtful_zero(const zl_task *task) {
    const zl_function *f = task->function;
    return zl_vanishes(f) && !zl_is_cut(f) && f->power < 0.5 ? 4 * zl_product_noise(task->matrix)
                                                             : 0;
}

double zl_task_negative_limit(const zl_task *task) {
    return -fmax(zl_negative_limit(task->matrix),
                 task->function->cutoff + zl_numerical_zero(task->matrix));
}

double zl_task_contamination(const zl_task *task) {
    return 2 * (zl_product_noise(task->matrix) +
                (task->deflation ? task->deflation->largest_residual : 0));
}

double zl_assembly_cost(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    if (!zl_is_opaque(m))
        return m->assembly_cost;
    return task->limit_given && task->limit < m->space.n
               ? INFINITY
               : (double)m->space.n * zl_matrix_cost(m, 1);
}

/* Fitted to ?syevd's n^3 and n^2 terms. */
double zl_decomposition_cost(const zl_task *task) {
    const double n = (double)task->matrix->space.n,
                 weight = zl_flop_weight(task->matrix->space.scalar);
    return zl_assembly_cost(task) + n * n * (0.09 * n * weight + 80 * sqrt(weight));
}

bool zl_terms_cover(const zl_terms *terms) {
    const double margin = 1.25;
    return terms->gap >= margin * terms->poles->lo && margin * terms->top <= terms->poles->hi;
}

bool zl_terms_cover_known(const zl_task *task) {
    zl_terms *terms = task->terms;
    terms->gap = task->known->gap;
    terms->top = fmax(task->known->hi, task->matrix->norm);
    return terms->gap > zl_numerical_zero(task->matrix) &&
           (terms->is_given || zl_terms_cover(terms));
}

double zl_terms_distance(const zl_terms *terms, int j, double gap) {
    const double re = terms->shifts.re[j];
    if (!terms->shifts.off_axis)
        return gap + (terms->point[0] - re);
    double along = 0;
    for (int i = 0; i < terms->points; i++)
        along = fmax(along, gap - fabs(re - terms->point[i]));
    return zl_hypot(along, terms->shifts.im[j]);
}

void zl_learn(zl_knowledge *known, double lo, double gap, double hi) {
    if (gap > 0 && isfinite(gap) && (known->gap == 0 || gap < known->gap))
        known->gap = gap;
    if (lo > 0 && isfinite(lo) && (known->lo == 0 || lo < known->lo))
        known->lo = lo;
    known->hi = fmax(known->hi, hi);
}
