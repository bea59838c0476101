/* Multi-shift CG that returns every solution. */
#include "base/status.h"
#include "method/cg/cg.h"

#include <math.h>
#include <string.h>

typedef struct {
    zl_cg *cg;
    zl_task *task;
    zl_terms *terms;
    double *spikes; /* see note_spikes */
    zl_recurrence recurrence;
    int slowest; /* the pole nearest the spectrum */
} solve;

/* Sets the terms' gap and top from the Ritz values, or fails the column. */
static void measure_spectrum(const solve *s, const zl_projection *t) {
    const double coarse = 0.05, precise = 1e-6;
    const zl_matrix *m = s->task->matrix;
    zl_terms *terms = s->terms;
    const double zero = zl_numerical_zero(m), least = fmax(zero, ZL_NEGLIGIBLE),
                 start = terms->point[0], top = 4 * m->norm + 2 * fabs(start);
    terms->top = m->norm;
    while (zl_ritz_count(t, terms->top + least) - zl_ritz_count(t, -terms->top - least) < t->k &&
           terms->top < top)
        terms->top *= 1 + coarse;
    terms->gap = m->norm;
    for (int i = 0; terms->shifts.off_axis && i < terms->points; i++) {
        const double point = terms->point[i];
        zl_gap gap = {0, 0};
        if (zl_ritz_count(t, point + zero) == zl_ritz_count(t, point - zero) && zero > 0)
            gap = zl_gap_round(t, point, zero, top, coarse);
        terms->gap = fmin(terms->gap, fmin(gap.below, gap.above));
    }
    const double limit = terms->shifts.off_axis ? zl_task_negative_limit(s->task) : start + least;
    if (zl_jumps(s->task->function) || zl_ritz_count(t, limit) == 0) {
        if (!terms->shifts.off_axis)
            terms->gap = zl_ritz_value(t, 0, start, least, top, coarse);
        return;
    }
    const bool negative = zl_ritz_count(t, start - least) > 0;
    zl_column_fail(&s->task->columns[0], negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR,
                   start + (negative ? zl_ritz_value(t, 0, start, -top, -least, precise) : 0));
}

/* The relative error that compressing the directions may add. A caller's shift may lie as near the
 * spectrum as it likes, so nothing is dropped for those. */
static double allowance(const solve *s) {
    return s->terms->poles ? ZL_STREAM_SHARE * s->task->tol : 0;
}

static zl_complex residual_of(const solve *s, int j) {
    return zl_residual(zl_residuals_of(&s->recurrence, 0), j);
}

/* |(A - z)^-1 r| for the residual r, if no eigenvalue is closer to the pole than `distance`. */
static double solver_error(const solve *s, int j, double distance) {
    const zl_complex r = residual_of(s, j);
    if (!s->terms->is_squared)
        return zl_abs(r) / distance;
    return (fabs(cimag(r)) + fabs(creal(r)) * s->terms->shifts.im[j] / distance) / distance;
}

/* When a Ritz value passes through the gap, a small shift's solution spikes, and later steps cancel
 * the spike but not its rounding error. */
static void note_spikes(const solve *s, double beta) {
    for (int j = 0; s->terms->shifts.off_axis && j < s->terms->shifts.count && beta > 0; j++) {
        const zl_complex r = residual_of(s, j);
        s->spikes[j] =
            fmax(s->spikes[j], (s->terms->is_squared ? fabs(cimag(r)) : zl_abs(r)) / beta);
    }
}

/* Sets every outcome. `met` rests on the Ritz values, and `bounded` holds for any spectrum that
 * keeps the systems definite: the same two standards as invsqrt's. */
static void survey(const solve *s, const zl_projection *t, bool *met, bool *bounded) {
    const zl_matrix *m = s->task->matrix;
    const zl_terms *terms = s->terms;
    const bool off_axis = terms->shifts.off_axis;
    *met = *bounded = true;
    for (int j = 0; j < terms->shifts.count; j++) {
        const double distance = zl_terms_distance(terms, j, terms->gap),
                     assumed = zl_terms_distance(terms, j, terms->gap / 4),
                     least = zl_terms_distance(
                         terms, j, off_axis ? 0 : fmax(zl_numerical_zero(m), ZL_NEGLIGIBLE));
        const zl_solution x = zl_resolve(t, zl_pole(&terms->shifts, j), s->cg->lanczos.work);
        const double whole = zl_solution_norm(t, x, 0),
                     norm = terms->is_squared ? zl_rows_norm(t, x.im, 0, 0, t->k) : whole;
        const double rounding = zl_product_noise(m) * (1 + terms->is_squared) / distance * norm +
                                zl_summation_noise(m, t->k) * (norm + s->spikes[j]);
        const double left = (0.9 * s->task->tol - allowance(s)) * norm - rounding,
                     target = fmax(left, rounding / 8);
        const double estimate = solver_error(s, j, assumed), hidden = solver_error(s, j, least);
        const double solver = estimate <= target ? fmax(estimate, fmin(hidden, target)) : hidden;
        const double unit = zl_abs(zl_weight(&terms->shifts, j)) * s->task->columns[0].length;
        *met &= estimate <= target;
        *bounded &= hidden <= target;
        terms->outcomes[j] = (zl_column){.status = estimate <= target ? ZOLO_OK : ZOLO_MATVEC_LIMIT,
                                         .certified = off_axis && hidden <= target,
                                         .length = whole * unit,
                                         .norm = fmax(norm - solver - rounding, 0) * unit,
                                         .error = (solver + allowance(s) * norm) * unit,
                                         .eigenvalue = distance};
        zl_column_add_noise(&terms->outcomes[j], m, rounding * unit);
    }
    /* Poles that stand for a function have to find every mode that it would. */
    if (terms->poles && !*bounded)
        *met &= zl_abs(residual_of(s, s->slowest)) <= zl_faintest_residual(m);
}

/* Steps to go, if the residual keeps falling as it has over the later half of the steps so far. */
static double predict(const solve *s, const zl_lane *lane) {
    const int64_t half = lane->rows / 2;
    const double now = lane->trends[lane->rows - 1],
                 rate = zl_log(lane->trends[lane->rows - 1 - half] / now) / (double)half;
    return now <= s->task->tol ? 0 : rate > 0 ? zl_log(now / s->task->tol) / rate : INFINITY;
}

/* Returns the slowest system's residual. */
static double advance(solve *s, const zl_projection *t) {
    const zl_shifts *shifts = &s->terms->shifts;
    double *trends = s->cg->lanczos.lanes[0].trends;
    if (t->k == 1)
        s->recurrence = zl_recurrence_start(s->spikes + shifts->count, shifts, t);
    zl_recurrence_advance(&s->recurrence, shifts, t, t->k - 1);
    note_spikes(s, zl_band_row(t, t->k - 1)[1]);
    const double residual = zl_abs(residual_of(s, s->slowest));
    trends[t->k - 1] = 1 / zl_hypot(t->k > 1 ? 1 / trends[t->k - 2] : 1, 1 / residual);
    s->task->spent += zl_cg_step_cost(s->cg, s->task->matrix);
    return residual;
}

static zolo_status iterate(solve *s) {
    zl_lanczos *l = &s->cg->lanczos;
    zl_task *task = s->task;
    zl_column *column = &task->columns[0];
    zl_lanczos_start(l, task, 1, &(int64_t){0}, false);
    zl_stream_start(&s->cg->streams.lanes[0], &l->layout);
    int64_t next_survey = 1, deadline = task->limit_used;
    while (column->pending) {
        ZL_TRY(zl_lanczos_step(l));
        const zl_projection t = zl_lane_projection(&l->lanes[0]);
        const double residual = advance(s, &t);
        const bool must_stop = t.k >= task->limit_used || zl_is_invariant(&t);
        if (must_stop || t.k >= zl_min(next_survey, deadline)) {
            bool met, bounded;
            measure_spectrum(s, &t);
            if (column->status != ZOLO_OK)
                break;
            survey(s, &t, &met, &bounded);
            if (!met)
                deadline = task->limit_used;
            else if (deadline == task->limit_used)
                deadline = zl_min(t.k + zl_search_steps(task->matrix, 1), task->limit_used - 1);
            column->pending = !must_stop && !(met && (bounded || t.k >= deadline));
            next_survey = t.k + 1 + t.k / (residual < 1e3 * task->tol ? 64 : 8);
        }
        task->watch(task->owner, residual);
        if (column->pending && task->give_way && t.k % 4 == 0 &&
            zl_cg_gives_way(s->cg, task, predict(s, &l->lanes[0])))
            return ZOLO_OK;
        if (!column->pending || zl_stream_is_due(l))
            zl_stream_flush(&s->cg->streams, l, 0,
                            &(zl_flush){&s->terms->shifts, column->length, allowance(s),
                                        !column->pending, task->result});
    }
    column->pending = false;
    return ZOLO_OK;
}

zolo_status zl_cg_solve_terms(zl_cg *cg, zl_task *task) {
    const zl_terms *terms = task->terms;
    const int count = terms->shifts.count;
    int lanes;
    ZL_TRY(zl_agree(task->matrix,
                    zl_reserve(task->matrix->heap, &cg->shift_scalars,
                               (count + zl_recurrence_doubles(count, 1, 1)) * sizeof(double))));
    ZL_TRY(zl_cg_prepare(cg, task, count * terms->shifts.separate, &lanes));
    solve s = {cg, task, task->terms,
               memset(cg->shift_scalars.data, 0, (size_t)count * sizeof(double))};
    for (int j = 1; j < count; j++)
        if (zl_terms_distance(terms, j, 0) < zl_terms_distance(terms, s.slowest, 0))
            s.slowest = j;
    return iterate(&s);
}
