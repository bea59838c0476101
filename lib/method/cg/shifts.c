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
    double *spikes; /* see note_spikes */
    zl_shifts shifts;
    zl_recurrence recurrence;
    int smallest;
} solve;

/* Each weight brings its solution near 1, and the column's exponent undoes it. */
static zolo_status scale_shifts(solve *s, const double *shifts) {
    const zl_matrix *m = s->task->matrix;
    const bool squared = s->shifts.imaginary;
    for (int j = 0; j < s->shifts.count; j++) {
        const double shift = (squared ? sqrt(shifts[j]) : shifts[j]) * m->scale;
        if (!(fabs(shift) < 1e70) || (squared && shift < 1e-70))
            return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the shift %g is out of all proportion to H",
                           shifts[j]);
        const int exponent = ilogb(1 + (squared ? shift * shift : fabs(shift)));
        s->shift[j] = shift;
        s->spikes[j] = 0;
        s->weight[j] = ldexp(squared ? 1 / shift : 1, exponent);
        s->outcomes[j] = (zl_column){.exponent = s->task->columns[0].exponent - exponent -
                                                 (squared ? 2 : 1) * m->exponent};
        if (shift < s->shift[s->smallest])
            s->smallest = j;
    }

    return ZOLO_OK;
}

/* The distance from the smallest shift's pole to the Ritz values. */
static zolo_status nearest_distance(const solve *s, const zl_tridiagonal *t, double *distance) {
    const zl_matrix *m = s->task->matrix;
    const double zero = zl_numerical_zero(m), shift = s->shift[s->smallest],
                 top = 2 * m->norm + fabs(shift);
    if (s->shifts.imaginary) {
        double below = 0, above = 0;
        if (zl_ritz_count(t, zero) == zl_ritz_count(t, -zero) && zero > 0)
            zl_gap_edges(t, zero, top, 0.05, &below, &above);
        *distance = fmin(fmin(below, above), m->norm);
        return ZOLO_OK;
    }
    double *shifted = s->cg->lanczos.lanes[0].coefficients;
    for (int64_t i = 0; i < t->k; i++)
        shifted[i] = t->alpha[i] + shift;
    const zl_tridiagonal moved = {shifted, t->beta, t->k};
    const double least = fmax(zero, ZL_NEGLIGIBLE);
    if (zl_ritz_count(&moved, least) == 0) {
        *distance = zl_ritz_value(&moved, 0, least, 2 * top, 0.05);
        return ZOLO_OK;
    }
    const bool negative = zl_ritz_count(&moved, -least) > 0;
    const double eigenvalue = negative ? zl_ritz_value(&moved, 0, -2 * top, -least, 1e-6) : 0;
    return ZL_FAIL(negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR,
                   "H + %g is not positive definite: it has an eigenvalue at or below %g",
                   shift / m->scale, eigenvalue / m->scale);
}

/* |(A - z)^-1 r| for the residual r, if no eigenvalue is closer to the pole than `distance`. */
static double solver_error(const solve *s, int j, double distance) {
    const zl_complex residual = zl_residual(&s->recurrence, j);
    if (!s->shifts.imaginary)
        return fabs(creal(residual)) / distance;
    return (fabs(cimag(residual)) + fabs(creal(residual)) * s->shift[j] / distance) / distance;
}

/* When a Ritz value passes through the gap, the imaginary part of a small shift's solution spikes,
 * and later steps cancel the spike but not its rounding error. */
static void note_spikes(const solve *s, double beta) {
    for (int j = 0; j < s->shifts.count && beta > 0; j++)
        s->spikes[j] = fmax(s->spikes[j], fabs(s->recurrence.residual_im[j]) / beta);
}

/* Sets every outcome. `met` rests on the Ritz values, and `bounded` holds for any spectrum that
 * keeps the systems definite: the same two standards as invsqrt's. */
static zolo_status survey(const solve *s, const zl_tridiagonal *t, bool *met, bool *bounded) {
    const zl_matrix *m = s->task->matrix;
    const double length = s->task->columns[0].length;
    double nearest;
    ZL_TRY(nearest_distance(s, t, &nearest));
    *met = *bounded = true;
    for (int j = 0; j < s->shifts.count; j++) {
        const bool squared = s->shifts.imaginary;
        const double beyond = s->shift[j] - s->shift[s->smallest];
        const double distance = squared ? hypot(nearest, s->shift[j]) : nearest + beyond;
        const double assumed = squared ? hypot(nearest / 4, s->shift[j]) : nearest / 4 + beyond;
        const double least =
            squared ? s->shift[j] : fmax(zl_numerical_zero(m), ZL_NEGLIGIBLE) + beyond;
        const zl_resolvent x = zl_resolve(t, zl_shift_point(&s->shifts, j), s->cg->lanczos.work);
        const double norm = squared ? x.imaginary_norm : x.norm;
        const double rounding = zl_product_noise(m) * (squared ? 2 : 1) / distance * norm +
                                zl_summation_noise(m, t->k) * (norm + s->spikes[j]);
        const double left = 0.9 * s->task->tol * norm - rounding, target = fmax(left, rounding / 8);
        const double estimate = solver_error(s, j, assumed), hidden = solver_error(s, j, least);
        const double solver = estimate <= target ? fmax(estimate, fmin(hidden, target)) : hidden;
        *met &= estimate <= target;
        *bounded &= hidden <= target;
        s->outcomes[j].status = estimate <= target ? ZOLO_OK : ZOLO_MATVEC_LIMIT;
        s->outcomes[j].certified = squared && hidden <= target;
        s->outcomes[j].error = (solver + rounding) * s->weight[j] * length;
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

        const zl_tridiagonal t = zl_lane_matrix(&l->lanes[0]);
        zl_recurrence_step(&s->recurrence, &s->shifts, t.alpha[t.k - 1], t.beta[t.k - 1]);
        note_spikes(s, t.beta[t.k - 1]);
        const double residual = cabs(zl_residual(&s->recurrence, s->smallest));
        const bool must_stop = t.k >= task->limit_used || t.beta[t.k - 1] == 0;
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
                                             7.0 * count * sizeof(double))));
    ZL_TRY(zl_cg_prepare(cg, task, count, &lanes));
    double *scalars = cg->shift_scalars.data;
    solve s = {.cg = cg,
               .task = task,
               .outcomes = outcomes,
               .shift = scalars,
               .weight = scalars + count,
               .spikes = scalars + (ptrdiff_t)2 * count,
               .recurrence = zl_recurrence_start(scalars + (ptrdiff_t)3 * count, count)};
    s.shifts = (zl_shifts){count, s.shift, s.weight, .imaginary = zl_jumps(task->function),
                           .separate = true};
    ZL_TRY(scale_shifts(&s, shifts));
    return iterate(&s);
}
