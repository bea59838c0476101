/* CG's output of each shifted solution of one column.
 *
 * Shift z has the residual r v_(k+1), with |r| known from T alone, so its error is
 * |r (A - z)^-1 v_(k+1)| <= |r| / distance(z, spectrum). A product's error phi acts as a change in
 * A, and adds phi |x| / distance. */
#include "method/cg/batch.h"

#include "operator/scales.h"

#include <math.h>
#include <string.h>

/* A gradient's real poles may take the sum's short cuts: a kept basis, and single precision. */
static bool takes_short_cuts(const zl_batch *b) {
    return b->each->poles && !b->each->shifts.off_axis;
}

/* The monitor follows twice as many poles as there are, which leaves room for their peaks. */
static void need(const zl_batch *b, zl_cg_need *need) {
    const zl_shifts *shifts = &b->each->shifts;
    need->separate = true;
    need->recurrence = takes_short_cuts(b) ? b->task->route->cg.recurrence : ZL_THREE_TERMS;
    need->off_axis = shifts->off_axis;
    need->size = (zl_stream_size){2 * shifts->count, shifts->count * (1 + shifts->off_axis),
                                  zl_result_count(b->each)};
}

/* When a Ritz value passes through the gap, a small shift's solution peaks. Later steps cancel the
 * peak, but not its rounding error. */
static double *peaks(const zl_batch *b) { return zl_monitor_of(b, 0)->storage; }

static zl_complex residual_of(const zl_batch *b, int j) {
    return zl_residual(zl_residuals_of(&zl_monitor_of(b, 0)->recurrence, 0), j);
}

/* Of the shift nearest the spectrum. */
static double slowest_residual(const zl_batch *b) {
    int slowest = 0;
    for (int j = 1; j < b->each->shifts.count; j++)
        if (zl_pole_separation(b->each, j, 0) < zl_pole_separation(b->each, slowest, 0))
            slowest = j;
    return zl_abs(residual_of(b, slowest));
}

static zolo_status advance(zl_batch *b) {
    const zl_shifts *shifts = &b->each->shifts;
    const zl_lanczos_matrix t = zl_matrix_of(&b->cg->lanczos.sequences[0]);
    zl_monitor *monitor = zl_monitor_of(b, 0);
    if (t.k == t.width) {
        memset(peaks(b), 0, (size_t)shifts->count * sizeof(double));
        monitor->recurrence = zl_recurrence_start(peaks(b) + shifts->count, shifts, &t);
    }
    zl_recurrence_advance(&monitor->recurrence, shifts, &t, t.k - t.width);
    const double beta = zl_band_row(&t, t.k - 1)[1];
    for (int j = 0; shifts->off_axis && j < shifts->count && beta > 0; j++) {
        const zl_complex r = residual_of(b, j);
        peaks(b)[j] = fmax(peaks(b)[j], (b->each->is_squared ? fabs(cimag(r)) : zl_abs(r)) / beta);
    }
    return ZOLO_OK;
}

/* Sets the gap and the top from the Ritz values, or fails the column. */
static void measure_spectrum(const zl_batch *b, const zl_lanczos_matrix *t) {
    const double for_bounds = 0.05, for_messages = 1e-6; /* the precision of a Ritz value */
    const zl_matrix *m = b->task->matrix;
    zl_resolvents *each = b->each;
    const double zero = zl_numerical_zero(m), least = fmax(zero, ZL_NEGLIGIBLE),
                 start = each->point[0], top = 4 * m->norm + 2 * fabs(start);
    each->top = each->gap = m->norm;
    while (zl_ritz_count(t, each->top + least) - zl_ritz_count(t, -each->top - least) < t->k &&
           each->top < top)
        each->top *= 1 + for_bounds;
    for (int i = 0; each->shifts.off_axis && i < each->points; i++) {
        const double point = each->point[i];
        zl_gap gap = {0, 0};
        if (zl_ritz_count(t, point + zero) == zl_ritz_count(t, point - zero) && zero > 0)
            gap = zl_gap_around(t, point, zero, top, for_bounds);
        each->gap = fmax(fmin(each->gap, fmin(gap.below, gap.above)), b->task->function->radius);
    }
    const double limit = each->shifts.off_axis ? zl_task_negative_limit(b->task) : start + least;
    if (isinf(limit) || zl_ritz_count(t, limit) == 0) {
        if (!each->shifts.off_axis)
            each->gap = zl_ritz_value(t, 0, start, least, top, for_bounds);
        /* A slope makes much of small rows, however little of them the column has. */
        if (each->poles && zl_is_graded(m) && !b->task->deflation && b->task->function->radius == 0)
            each->gap = fmin(each->gap, fmax(m->rounding.least_scale, b->task->function->cutoff));
        return;
    }
    const bool negative = zl_ritz_count(t, start - least) > 0;
    zl_column_fail(column_of(b, 0, 0), negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR,
                   start + (negative ? zl_ritz_value(t, 0, start, -top, -least, for_messages) : 0));
}

/* The relative error that compressing the directions may add. A caller's shift may lie as near the
 * spectrum as it likes, so nothing is dropped for those. */
static double allowance(const zl_batch *b) {
    return b->each->poles ? ZL_STREAM_SHARE * b->task->tol : 0;
}

/* For the imaginary part alone, Im r / (x - i s) = (x Im r + s Re r) / (x^2 + s^2). */
static double solver_error(const zl_batch *b, int j, double distance) {
    const zl_complex r = residual_of(b, j);
    if (!b->each->is_squared)
        return zl_abs(r) / distance;
    return (fabs(cimag(r)) + fabs(creal(r)) * b->each->shifts.im[j] / distance) / distance;
}

/* Sets every outcome. `met` rests on the Ritz values, and `bounded` holds for any spectrum that
 * keeps the systems definite: the same two standards as in monitor.c. */
static void bound_errors(const zl_batch *b, const zl_lanczos_matrix *t, bool *met, bool *bounded) {
    const zl_matrix *m = b->task->matrix;
    const zl_resolvents *each = b->each;
    const bool off_axis = each->shifts.off_axis;
    zl_errors *errors = &zl_monitor_of(b, 0)->now.column[0];
    *errors = (zl_errors){.norm = 1};
    *met = *bounded = true;
    for (int j = 0; j < each->shifts.count; j++) {
        const double distance = zl_pole_separation(each, j, each->gap),
                     assumed = zl_pole_separation(each, j, each->gap / ZL_UNCONVERGED_RITZ),
                     least = zl_pole_separation(
                         each, j, off_axis ? 0 : fmax(zl_numerical_zero(m), ZL_NEGLIGIBLE));
        const zl_solution x = zl_resolve(t, zl_pole(&each->shifts, j), b->rules.work);
        const double whole = zl_solution_norm(t, x, 0),
                     norm = each->is_squared ? zl_rows_norm(t, x.im, 0, 0, t->k) : whole;
        const double single = zl_single_product_noise(m) / distance *
                              zl_rows_norm(t, x.re, 0, t->k - t->single_rows, t->k);
        errors->single = fmax(errors->single, single / norm);
        const double rounding = single +
                                zl_product_noise(m) * (1 + each->is_squared) / distance * norm +
                                zl_summation_noise(m, t->k) * (norm + peaks(b)[j]);
        /* A tenth of the tolerance is kept back, because the norm is short by the error. */
        const double left = (0.9 * b->task->tol - allowance(b)) * norm - rounding,
                     target = fmax(left, rounding * ZL_FUTILE_SHARE);
        const double estimate = solver_error(b, j, assumed), hidden = solver_error(b, j, least);
        const double solver = estimate <= target ? fmax(estimate, fmin(hidden, target)) : hidden;
        const double unit = zl_abs(zl_weight(&each->shifts, j)) * column_of(b, 0, 0)->length;
        *met &= estimate <= target;
        *bounded &= hidden <= target;
        each->outcomes[j] = (zl_column){.status = estimate <= target ? ZOLO_OK : ZOLO_MATVEC_LIMIT,
                                        .certified = off_axis && hidden <= target,
                                        .length = whole * unit,
                                        .norm = fmax(norm - solver - rounding, 0) * unit,
                                        .error = (solver + allowance(b) * norm) * unit};
        zl_column_add_noise(&each->outcomes[j], m, rounding * unit);
    }
    /* Poles that stand for a function have to find every mode that it would. */
    if (each->poles && !*bounded)
        *met &= slowest_residual(b) <= zl_faintest_residual(m);
}

/* The bounds cost O(k) for each shift, so they are taken at growing intervals: every eighth of the
 * steps so far, and more often within three digits of the end. */
static zolo_status judge(zl_batch *b, int seq, bool *stops) {
    const zl_lanczos_matrix t = zl_matrix_of(&b->cg->lanczos.sequences[seq]);
    zl_monitor *monitor = zl_monitor_of(b, seq);
    const double residual = slowest_residual(b);
    monitor->progress = monitor->trend = zl_smooth_residual(monitor, residual);
    monitor->target = b->task->tol;
    const bool must_stop = t.k / t.width >= b->rules.limit || zl_is_invariant(&t);
    if (!must_stop && t.k < monitor->next_estimate &&
        !(monitor->is_searching && t.k >= monitor->search_until))
        return ZOLO_OK;
    measure_spectrum(b, &t);
    *stops = column_of(b, seq, 0)->status != ZOLO_OK;
    monitor->now.status = column_of(b, seq, 0)->status;
    monitor->now.gap = b->each->gap;
    if (*stops) {
        const zolo_status reason = zl_check_short_cuts(b, seq);
        if (reason != ZOLO_OK)
            zl_column_reopen(column_of(b, seq, 0));
        return reason;
    }
    bool met, bounded;
    bound_errors(b, &t, &met, &bounded);
    if (!monitor->is_searching)
        monitor->search_until =
            t.width *
            zl_min(t.k / t.width + zl_search_steps(b->task->matrix, 1), b->rules.limit - 1);
    monitor->is_searching = met;
    *stops = must_stop || (met && (bounded || t.k >= monitor->search_until));
    monitor->next_estimate = t.k + 1 + t.k / (residual < 1e3 * b->task->tol ? 64 : 8);
    return zl_check_short_cuts(b, seq);
}

static zolo_status review(zl_batch *b, double remaining) {
    return takes_short_cuts(b) ? zl_review_strategy(b, remaining) : ZOLO_OK;
}

static void flush(zl_batch *b, int seq, bool last) {
    zl_stream_flush(&b->cg->streams, &b->cg->lanczos, seq,
                    &(zl_flush){&b->each->shifts, column_of(b, seq, 0)->length, allowance(b), last,
                                b->task->result, b->each->parts});
}

static void combine_kept(const zl_batch *b) {
    const zl_lanczos *l = &b->cg->lanczos;
    const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[0]);
    const zl_space *space = &b->task->matrix->space;
    for (int j = 0; j < b->each->shifts.count; j++) {
        memcpy(l->sequences[0].coefficients,
               zl_resolve(&t, zl_pole(&b->each->shifts, j), b->rules.work).re,
               (size_t)t.k * sizeof(double));
        zl_scale(space, b->each->shifts.weight_re[j] * column_of(b, 0, 0)->length,
                 zl_basis_combine(l), zl_column_of(space, b->task->result, j));
    }
}

static void finish(zl_batch *b, int seq) {
    column_of(b, seq, 0)->pending = false;
    if (column_of(b, seq, 0)->status != ZOLO_OK)
        return;
    if (b->cg->lanczos.layout.keeps_basis)
        combine_kept(b);
    else
        flush(b, seq, true);
}

const zl_cg_output zl_output_each = {need, advance, judge, review, flush, finish};
