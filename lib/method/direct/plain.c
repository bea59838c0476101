/* The plain sum's poles, and their sum on columns. */
#include "method/direct/plain.h"

#include "base/status.h"

#include <math.h>

/* Poles cost so little here that they get almost none of the tolerance. At the default, the result
 * is then as accurate as an eigendecomposition's. */
static const double pole_share = 1e-5;

/* For a pencil's columns in the caller's coordinates. */
static bool is_outside(const zl_task *task) {
    return zl_has_metric(task->matrix) && !task->is_reduced;
}

static bool choose_poles(zl_plain *p) {
    const zl_task *task = p->task;
    const zl_function *f = task->function;
    const zl_enclosure *s = &p->spectrum;
    const double margin = s->noise + zl_inexactness(task->matrix),
                 lo = fmax(s->nearest - margin, f->radius / 4),
                 hi = fmax(fmax(-s->all.lo, s->all.hi) + margin, 2 * lo),
                 delta = fmax(zl_task_delta(task, pole_share),
                              fmin(zl_task_delta(task, ZL_DIRECT_POLE_SHARE),
                                   zl_epsilon(task->matrix->op->scalar) / 8)) /
                         (is_outside(task) ? zl_metric_condition(task->matrix) : 1);
    zl_poles *poles = &task->applied->poles;
    zl_make_poles(f, (zl_poles_wanted){lo, hi, delta, .are_cheap = true}, poles);
    task->applied->recentred = s->centre != 0;
    p->poles = poles;
    p->constant = poles->constant;
    const zl_shifts shifts = zl_shifts_of(poles);
    for (int j = 0; j < poles->count; j++) {
        p->size[j] = sqrt(zl_abs2(zl_weight(&shifts, j)));
        p->distance[j] = zl_distance_from(s, zl_pole(&shifts, j));
        if (poles->vanishes_at_zero)
            p->constant +=
                creal(zl_times(zl_weight(&shifts, j), zl_reciprocal(zl_pole(&shifts, j))));
    }
    return poles->count > 0 && poles->lo <= lo;
}

typedef struct {
    const zl_plain *plain;
    zl_pole_lanes lanes;
    void *block, *sums; /* the columns, and one result for each part */
    zl_column *outcomes;
    int64_t count;
} sum_job;

static void carve(sum_job *job, zl_carver *carver) {
    const double vector = zl_vector_bytes(job->lanes.space);
    zl_pole_lanes_carve(&job->lanes, job->plain->poles->count, carver);
    job->block = zl_carve(carver, (double)job->count * vector, 1);
    job->sums = zl_carve(carver, job->lanes.parts * vector, 1);
    job->outcomes = zl_carve(carver, (double)job->count, sizeof(zl_column));
}

/* A solution x with the residual r is exact for A and the residual r + E x, where |E| is the noise.
 * So it errs by at most (|r| + noise |x|) / distance. */
static void sum_part(void *context, int part) {
    const sum_job *job = context;
    const zl_plain *p = job->plain;
    const zl_matrix *m = p->task->matrix;
    zl_space space = m->space;
    space.threads = 1;
    const double reflecting = zl_reflection_noise(m, space.scalar) + zl_transform_noise(m),
                 noise = p->spectrum.noise + p->poles->misplacement;
    void *y = zl_column_of(&space, job->sums, part);
    for (int64_t c = part; c < job->count; c += job->lanes.parts) {
        void *b = zl_column_of(&space, job->block, c);
        const double length = sqrt(zl_norm2(&space, b));
        zl_scale(&space, p->constant, b, y);
        const double *squares = zl_pole_lanes_add(&job->lanes, part, -1, b, y);
        zl_scale(&space, 1, y, b);
        double terms = fabs(p->constant) * length, amplified = 0, left = 0;
        for (int j = 0; j < p->poles->count; j++) {
            terms += p->size[j] * sqrt(squares[j]);
            amplified += p->size[j] * sqrt(squares[j]) / p->distance[j];
            left += p->size[j] * sqrt(squares[job->lanes.lanes.count + j]) / p->distance[j];
        }
        zl_column *outcome = &job->outcomes[c];
        *outcome = (zl_column){.norm = sqrt(zl_norm2(&space, y))};
        zl_column_add_error(outcome, ZL_INEXACTNESS, zl_inexactness(m) * amplified);
        zl_column_add_error(outcome, ZL_ROUNDING,
                            noise * amplified + left +
                                zl_summation_noise(m, p->poles->count) * terms +
                                reflecting * (outcome->norm + p->greatest * length) +
                                zl_plain_pole_error(p->poles, outcome->norm, length, terms));
    }
}

/* L^-* stretches an error by at most |L^-1|. */
static void keep_if_accurate(const sum_job *job, int64_t c) {
    const zl_task *task = job->plain->task;
    const zl_matrix *m = task->matrix;
    zl_column *column = &task->columns[c], *outcome = &job->outcomes[column->place];
    const void *y = zl_column_of(&m->space, job->block, column->place);
    const double stretch = is_outside(task) ? m->metric.inverse_norm : 1,
                 error = stretch * outcome->error,
                 length = is_outside(task) ? sqrt(zl_norm2(&m->space, y)) : outcome->norm,
                 norm = fmax(length - ZL_NONLINEAR_MARGIN * error,
                             task->function->floor * column->length);
    if (!(error <= fmin(task->tol, ZL_LOOSEST_TOL) * norm && norm < INFINITY))
        return;
    zl_column_reopen(column);
    zl_column_absorb(column, stretch, outcome);
    column->norm = norm;
    column->certified = !zl_has_metric(m);
    column->pending = false;
    zl_scale(&m->space, 1, y, zl_column_of(&m->space, task->result, c));
}

static zolo_status sum_columns(const zl_plain *p) {
    const zl_task *task = p->task;
    zl_matrix *m = task->matrix;
    const int64_t count = zl_task_pending(task);
    const int parts =
        (int)zl_min(count, zl_parts_for(m->space.threads, (double)(count * p->poles->count) *
                                                              zl_vector_bytes(&m->space)));
    sum_job job = {p, {&m->space, &p->reduction->t, .parts = parts}, .count = count};
    ZL_TRY(zl_reserve_within(m->heap, &p->direct->plain, ZL_BYTES_OF(carve, &job),
                             "the direct method"));
    carve(&job, &(zl_carver){p->direct->plain.data});
    zl_pole_lanes_factor(&job.lanes, p->poles, p->spectrum.centre);
    zl_task_gather(task, job.block);
    if (is_outside(task))
        zl_matrix_transform(m, task->is_dual ? ZL_SOLVE_L : ZL_TIMES_L_ADJOINT, count, job.block);
    zl_reflect(p->reduction, true, count, job.block);
    zl_parallel(parts, sum_part, &job);
    zl_reflect(p->reduction, false, count, job.block);
    if (is_outside(task))
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, count, job.block);
    for (int64_t c = 0; c < task->ncols; c++)
        if (task->columns[c].pending)
            keep_if_accurate(&job, c);
    return ZOLO_OK;
}

zolo_status zl_plain_sum(zl_direct *direct, const zl_task *task) {
    zl_plain p;
    p.direct = direct;
    p.task = task;
    p.reduction = direct->backend->tridiagonal;
    if (!zl_enclose(task, &p.reduction->t, &p.spectrum) || !choose_poles(&p))
        return ZOLO_OK;
    p.greatest = zl_greatest(task->function, p.poles->lo, p.poles->hi);
    zl_notify(&task->observer, NULL);
    zolo_status status = zl_task_is_whole(task) ? zl_plain_whole(&p) : ZOLO_OK;
    /* A pencil's columns have sharper bounds one by one. */
    if (status == ZOLO_OK && zl_task_pending(task) > 0 &&
        (!zl_task_is_whole(task) || is_outside(task)))
        status = sum_columns(&p);
    return status == ZOLO_OVER_BUDGET ? ZOLO_OK : status;
}
