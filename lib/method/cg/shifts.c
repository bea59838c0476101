/* Multi-shift CG that returns every solution: (A + shift)^-1 v, or for sgn (A^2 + shift)^-1 v,
 * which is Im (A - i s)^-1 v / s at s = sqrt(shift). */
#include "base/status.h"
#include "method/cg/cg.h"

#include <math.h>

typedef struct {
    zl_cg *cg;
    zl_task *task;
    zl_column *outcomes;
    double *shift, *weight;
    double *pole, *signed_weight, *zeros; /* the parts of zl_shifts */
    double *spikes;                       /* see note_spikes */
    zl_shifts shifts;
    zl_recurrence recurrence;
    int smallest;
} solve;

/* Each weight brings its solution near 1, and the column's exponent undoes it. */
static zolo_status scale_shifts(solve *s, const double *shifts) {
    const zl_matrix *m = s->task->matrix;
    const bool squared = s->shifts.off_axis;
    for (int j = 0; j < s->shifts.count; j++) {
        const double shift = (squared ? sqrt(shifts[j]) : shifts[j]) * m->scale;
        if (!(fabs(shift) < 1e70) || (squared && shift < 1e-70))
            return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the shift %g is out of all proportion to H",
                           shifts[j]);
        const int exponent = ilogb(1 + (squared ? shift * shift : fabs(shift)));
        s->shift[j] = shift;
        s->spikes[j] = 0;
        s->weight[j] = ldexp(squared ? 1 / shift : 1, exponent);
        s->pole[j] = squared ? shift : -shift;
        s->signed_weight[j] = squared ? -s->weight[j] : s->weight[j];
        s->zeros[j] = 0;
        s->outcomes[j] = (zl_column){.exponent = s->task->columns[0].exponent - exponent -
                                                 (squared ? 2 : 1) * m->exponent};
        if (shift < s->shift[s->smallest])
            s->smallest = j;
    }

    return ZOLO_OK;
}

/* The distance from the smallest shift's pole to the Ritz values. */
static zolo_status nearest_distance(const solve *s, const zl_projection *t, double *distance) {
    const zl_matrix *m = s->task->matrix;
    const double zero = zl_numerical_zero(m), shift = s->shift[s->smallest],
                 top = 2 * m->norm + fabs(shift);
    if (s->shifts.off_axis) {
        zl_gap gap = {0, 0};
        if (zl_ritz_count(t, zero) == zl_ritz_count(t, -zero) && zero > 0)
            gap = zl_gap_round(t, 0, zero, top, 0.05);
        *distance = fmin(fmin(gap.below, gap.above), m->norm);
        return ZOLO_OK;
    }
    const double least = fmax(zero, ZL_NEGLIGIBLE);
    if (zl_ritz_count(t, least - shift) == 0) {
        *distance = zl_ritz_value(t, 0, -shift, least, 2 * top, 0.05);
        return ZOLO_OK;
    }
    const bool negative = zl_ritz_count(t, -least - shift) > 0;
    const double eigenvalue = negative ? zl_ritz_value(t, 0, -shift, -2 * top, -least, 1e-6) : 0;
    return ZL_FAIL(negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR,
                   "H + %g is not positive definite: it has an eigenvalue at or below %g",
                   shift / m->scale, eigenvalue / m->scale);
}

/* |(A - z)^-1 r| for the residual r, if no eigenvalue is closer to the pole than `distance`. */
static double solver_error(const solve *s, int j, double distance) {
    const zl_complex residual = zl_residual(zl_residuals_of(&s->recurrence, 0), j);
    if (!s->shifts.off_axis)
        return fabs(creal(residual)) / distance;
    return (fabs(cimag(residual)) + fabs(creal(residual)) * s->shift[j] / distance) / distance;
}

/* When a Ritz value passes through the gap, the imaginary part of a small shift's solution spikes,
 * and later steps cancel the spike but not its rounding error. */
static void note_spikes(const solve *s, double beta) {
    for (int j = 0; j < s->shifts.count && beta > 0; j++)
        s->spikes[j] = fmax(s->spikes[j], fabs(zl_residuals_of(&s->recurrence, 0).im[j]) / beta);
}

/* Sets every outcome. `met` rests on the Ritz values, and `bounded` holds for any spectrum that
 * keeps the systems definite: the same two standards as invsqrt's. */
static zolo_status survey(const solve *s, const zl_projection *t, bool *met, bool *bounded) {
    const zl_matrix *m = s->task->matrix;
    const double length = s->task->columns[0].length;
    double nearest;
    ZL_TRY(nearest_distance(s, t, &nearest));
    *met = *bounded = true;
    for (int j = 0; j < s->shifts.count; j++) {
        const bool squared = s->shifts.off_axis;
        const double beyond = s->shift[j] - s->shift[s->smallest];
        const double distance = squared ? hypot(nearest, s->shift[j]) : nearest + beyond;
        const double assumed = squared ? hypot(nearest / 4, s->shift[j]) : nearest / 4 + beyond;
        const double least =
            squared ? s->shift[j] : fmax(zl_numerical_zero(m), ZL_NEGLIGIBLE) + beyond;
        const zl_solution x = zl_resolve(t, zl_pole(&s->shifts, j), s->cg->lanczos.work);
        const double norm = zl_rows_norm(t, squared ? x.im : x.re, 0, 0, t->k);
        const double rounding = zl_product_noise(m) * (squared ? 2 : 1) / distance * norm +
                                zl_summation_noise(m, t->k) * (norm + s->spikes[j]);
        const double left = 0.9 * s->task->tol * norm - rounding, target = fmax(left, rounding / 8);
        const double estimate = solver_error(s, j, assumed), hidden = solver_error(s, j, least);
        const double solver = estimate <= target ? fmax(estimate, fmin(hidden, target)) : hidden;
        *met &= estimate <= target;
        *bounded &= hidden <= target;
        s->outcomes[j].status = estimate <= target ? ZOLO_OK : ZOLO_MATVEC_LIMIT;
        s->outcomes[j].certified = squared && hidden <= target;
        s->outcomes[j].error = solver * s->weight[j] * length;
        s->outcomes[j].causes[ZL_ROUNDING] = s->outcomes[j].causes[ZL_DEPARTURE] = 0;
        zl_column_add_noise(&s->outcomes[j], m, rounding * s->weight[j] * length);
        s->outcomes[j].norm = fmax(norm - solver - rounding, 0) * s->weight[j] * length;
    }
    return ZOLO_OK;
}

static zolo_status iterate(solve *s) {
    zl_lanczos *l = &s->cg->lanczos;
    zl_task *task = s->task;
    const int64_t column = 0;
    zl_lanczos_start(l, task, 1, &column, false);
    zl_stream_start(&s->cg->streams.lanes[0], &l->layout);
    int64_t next_survey = 1, deadline = task->limit_used;
    for (bool last = false; !last;) {
        ZL_TRY(zl_lanczos_step(l));

        const zl_projection t = zl_lane_projection(&l->lanes[0]);
        if (t.k == 1)
            s->recurrence = zl_recurrence_start(s->spikes + s->shifts.count, &s->shifts, &t);
        zl_recurrence_advance(&s->recurrence, &s->shifts, &t, t.k - 1);
        note_spikes(s, zl_band_row(&t, t.k - 1)[1]);
        const double residual = cabs(zl_residual(zl_residuals_of(&s->recurrence, 0), s->smallest));
        const bool must_stop = t.k >= task->limit_used || zl_is_invariant(&t);
        if (must_stop || t.k >= zl_min(next_survey, deadline)) {
            bool met, bounded;
            ZL_TRY(survey(s, &t, &met, &bounded));
            if (!met)
                deadline = task->limit_used;
            else if (deadline == task->limit_used)
                deadline = zl_min(t.k + zl_search_steps(task->matrix, 1), task->limit_used - 1);
            last = must_stop || (met && (bounded || t.k >= deadline));
            next_survey = t.k + 1 + t.k / (residual < 1e3 * task->tol ? 64 : 8);
        }
        task->watch(task->owner, residual);
        if (last || zl_stream_is_due(l))
            zl_stream_flush(
                &s->cg->streams, l, 0,
                &(zl_flush){&s->shifts, task->columns[0].length, 0, last, task->result});
    }
    return ZOLO_OK;
}

zolo_status zl_cg_solve_shifts(zl_cg *cg, zl_task *task, int count, const double *shifts,
                               zl_column *outcomes) {
    int lanes;
    ZL_TRY(zl_agree(task->matrix, zl_reserve(task->matrix->heap, &cg->shift_scalars,
                                             (6.0 * count + zl_recurrence_doubles(count, 1, 1)) *
                                                 sizeof(double))));
    ZL_TRY(zl_cg_prepare(cg, task, count, &lanes));

    solve s = {.cg = cg, .task = task, .outcomes = outcomes};
    double **arrays[] = {&s.shift, &s.weight, &s.pole, &s.signed_weight, &s.zeros, &s.spikes};
    for (ptrdiff_t i = 0; i < 6; i++)
        *arrays[i] = (double *)cg->shift_scalars.data + i * count;
    s.shifts = zl_jumps(task->function)
                   ? (zl_shifts){count, s.zeros, s.pole, s.zeros, s.signed_weight, .off_axis = true}
                   : (zl_shifts){count, s.pole, s.zeros, s.signed_weight, s.zeros};
    s.shifts.separate = true;
    ZL_TRY(scale_shifts(&s, shifts));
    return iterate(&s);
}
