/* From a finished recurrence to its columns' results and errors. */
#include "method/cg/batch.h"

#include "base/status.h"
#include "operator/exact.h"
#include "operator/scales.h"

#include <math.h>
#include <string.h>

/* With a cutoff, an early Ritz value may make the result look far longer than it is. */
static double allowance(const zl_batch *b, int seq) {
    const zl_task *task = b->task;
    const zl_function *f = task->function;
    const double norm = zl_monitor_of(b, seq)->now.column[0].norm;
    return fmin(task->tol, ZL_LOOSEST_TOL) * ZL_STREAM_SHARE *
           (zl_is_cut(f) ? fmin(norm, zl_magnitude(f, task->matrix->norm)) / 16 : norm);
}

void zl_flush_sequence(zl_batch *b, int seq, bool last) {
    const zl_task *task = b->task;
    const zl_shifts shifts = zl_shifts_of(&task->applied->poles);
    task->applied->pinned = task->options->frozen;
    zl_stream_flush(&b->cg->streams, &b->cg->lanczos, seq,
                    &(zl_flush){&shifts, column_of(b, seq, 0)->length, allowance(b, seq), last,
                                result_of(b, seq, 0)});
}

static double set_coefficients(const zl_batch *b, const zl_lanczos_matrix *t, const zl_poles *poles,
                               double *y) {
    const zl_shifts shifts = zl_shifts_of(poles);
    memset(y, 0, (size_t)(t->k * t->columns) * sizeof *y);
    return zl_add_rational(t, &shifts, 1, b->rules.work, y);
}

static bool covers_ritz_values(const zl_batch *b, const zl_lanczos_matrix *t) {
    const zl_poles *applied = &b->task->applied->poles;
    int64_t inside = zl_ritz_count(t, applied->hi) - zl_ritz_count(t, applied->lo);
    if (applied->off_axis)
        inside += zl_ritz_count(t, -applied->lo) - zl_ritz_count(t, -applied->hi);
    return inside == t->k && !applied->cancels;
}

/* |(f - r)(T) e| for the applied poles. If a Ritz value is outside their range, it is measured
 * against the reference, with a tenth to spare because V is not quite orthonormal. */
static void find_pole_errors(const zl_batch *b, const zl_lanczos_matrix *t,
                             const zl_outcome *outcome, double *scratch, double *errors) {
    const zl_poles *applied = &b->task->applied->poles, *reference = &b->cg->reference.poles;
    const bool covered = zl_applies_reference(b) || covers_ritz_values(b, t);
    if (!covered) {
        const zl_shifts theirs = zl_shifts_of(reference);
        set_coefficients(b, t, applied, scratch);
        zl_add_rational(t, &theirs, -1, b->rules.work, scratch);
    }
    for (int c = 0; c < t->columns; c++) {
        const double size = (1 + 2 * b->cg->reference.coarse.delta) * outcome->column[c].norm +
                            outcome->column[c].terms;
        errors[c] = covered ? applied->delta * size
                            : 1.1 * zl_rows_norm(t, scratch, c, 0, t->k) + reference->delta * size;
        errors[c] = isnan(errors[c]) ? INFINITY : errors[c];
    }
}

/* Keeps the extreme Ritz values, to full precision when they are news. */
static void learn_spectrum(const zl_batch *b, const zl_lanczos_matrix *t,
                           const zl_outcome *outcome) {
    const zl_function *f = b->task->function;
    zl_spectrum *known = b->task->known;
    const double zero = zl_numerical_zero(b->task->matrix), top = 2 * b->task->matrix->norm;
    const double precision = t->width > 1 ? 1e-6 : 1e-12, beyond = fmax(1.001 * known->hi, zero);
    double lo = zl_is_cut(f) ? outcome->lowest : 0, hi = 0;
    if (!zl_is_cut(f) && f->side == 0 && outcome->lowest > 0 && outcome->lowest < 0.9 * known->lo) {
        const zl_gap gap = b->cg->reference.poles.off_axis
                               ? zl_gap_around(t, 0, zero, top, precision)
                               : (zl_gap){INFINITY, zl_ritz_value(t, 0, 0, zero, top, precision)};
        lo = fmin(gap.below, gap.above);
    }
    if (zl_ritz_count(t, beyond) < t->k)
        hi = zl_ritz_value(t, t->k - 1, 0, beyond, top, precision);
    if (zl_ritz_count(t, -fmax(beyond, hi)) > 0)
        hi = -zl_ritz_value(t, 0, 0, -top, -fmax(beyond, hi), precision);
    zl_learn(known, lo, fmax(outcome->gap, zero), hi);
}

/* y = f(alpha) v, for a vector that is an eigenvector as far as the tolerance can tell. */
static void finish_at_once(const zl_batch *b, int seq, double alpha) {
    void *result = result_of(b, seq, 0);
    zl_task_load(b->task, b->columns[seq], result);
    zl_scale(&b->task->matrix->space, zl_evaluate(b->task->function, alpha), result, result);
}

/* For a vector that is an eigenvector to rounding, how far f(T) e is from f(alpha) e. */
static double beyond_first_step(const zl_batch *b, const zl_lanczos_matrix *t, double *scratch) {
    /* The vector is rounded too, and its one product has shown only its own eigenvalue's size. */
    const double margin = t->k == 1 ? 4 : 1;
    if (b->task->options->frozen || t->width > 1 ||
        t->band[1] > margin * zl_product_noise(b->task->matrix))
        return INFINITY;
    if (t->k == 1)
        return 0;
    set_coefficients(b, t, &b->cg->reference.poles, scratch);
    return 2 * zl_rows_norm(t, scratch, 0, 1, t->k);
}

/* |f(T) e|^2 is the Gauss rule for v* f(A)^2 v. For a negative power the even derivatives of f^2
 * are positive, so it is a lower bound whatever the solver's error; for sgn and sqrt it is exact.
 * Other functions have no such rule. */
static void record(const zl_batch *b, int seq, int c) {
    const zl_outcome *outcome = &zl_monitor_of(b, seq)->now;
    const zl_errors *e = &outcome->column[c];
    zl_column *column = column_of(b, seq, c);
    const zl_poles *poles = &b->cg->reference.poles;
    const double unsure = zl_terms_cancel(poles) ? zl_fixed_error(e) + e->solver
                          : poles->off_axis      ? 0
                                                 : zl_fixed_error(e);
    column->certified = outcome->certified && poles->side == 0;
    column->norm = fmax(e->norm - ZL_NONLINEAR_MARGIN * unsure, 0) * column->length;
    column->error += e->solver * column->length;
    zl_column_add_noise(column, b->task->matrix, e->noise * column->length);
    zl_column_add_error(column, ZL_ROUNDING, (e->summing + e->single) * column->length);
    zl_column_add_error(column, ZL_BREAKPOINT, e->breakpoint * column->length);
    zl_column_add_error(column, ZL_SCALING, e->scaling * column->length);
    if (outcome->gap == 0)
        zl_column_blame_breakpoint(column);
}

/* The poles to apply in the end: the reference, if the caller's bounds have misled the others. */
static const zl_poles *settle_poles(zl_batch *b, int seq, const zl_lanczos_matrix *t,
                                    double dropped) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &zl_monitor_of(b, seq)->now;
    const zl_poles *poles = &task->applied->poles;
    double errors[ZL_MAX_WIDTH];
    find_pole_errors(b, t, outcome, b->cg->lanczos.sequences[seq].coefficients, errors);
    bool misled = false;
    for (int c = 0; c < t->columns && !task->options->frozen && !zl_applies_reference(b); c++) {
        const zl_errors *e = &outcome->column[c];
        const double room =
            task->tol / (1 + task->tol) * e->norm - e->solver - zl_fixed_error(e) - dropped;
        misled |= errors[c] > fmax(room, 2 * poles->delta * e->norm);
    }
    task->known->given_wrong |= misled;
    poles = misled ? &b->cg->reference.poles : poles;
    for (int c = 0; c < t->columns; c++) {
        zl_column *column = column_of(b, seq, c);
        const double error = misled ? poles->delta * outcome->column[c].norm : errors[c];
        zl_column_add_error(column, task->options->frozen ? ZL_POLES : ZL_ROUNDING,
                            error * column->length);
        column->error += dropped * column->length;
    }
    return poles;
}

void zl_finish_sequence(zl_batch *b, int seq) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &zl_monitor_of(b, seq)->now;
    zl_sequence *recorded = &b->cg->lanczos.sequences[seq];
    zl_stream *stream = &b->cg->streams.sequences[seq];
    for (int c = 0; c < b->per_sequence; c++) {
        column_of(b, seq, c)->pending = false;
        zl_column_fail(column_of(b, seq, c), outcome->status, outcome->lowest);
    }
    if (outcome->status < 0)
        return;
    zl_lanczos_matrix t = zl_matrix_of(recorded);

    t.k = outcome->rows;
    b->cg->has_finished = true;
    learn_spectrum(b, &t, outcome);
    for (int c = 0; c < b->per_sequence; c++)
        record(b, seq, c);
    const double remainder = beyond_first_step(b, &t, recorded->coefficients);
    if (remainder <= zl_fixed_error(&outcome->column[0])) {
        zl_column_add_error(column_of(b, seq, 0), ZL_ROUNDING,
                            remainder * column_of(b, seq, 0)->length);
        finish_at_once(b, seq, t.band[0]);
        return;
    }

    /* Ranks may compress differently, and have to reach one verdict. */
    const zl_poles *poles = settle_poles(
        b, seq, &t, task->matrix->ranks.count > 1 ? allowance(b, seq) : stream->dropped);
    stream->abandoned |= poles != &task->applied->poles || t.k < recorded->rows;
    zl_flush_sequence(b, seq, true);
    b->replay[seq] = stream->abandoned;
    /* Another rank may need the second pass when this one does not. */
    if (stream->abandoned || task->matrix->ranks.count > 1) {
        memset(recorded->coefficients, 0, (size_t)(recorded->rows * t.columns) * sizeof(double));
        const double error = set_coefficients(b, &t, poles, recorded->coefficients);
        for (int c = 0; c < b->per_sequence; c++)
            zl_column_add_error(column_of(b, seq, c), ZL_ROUNDING,
                                error * column_of(b, seq, c)->length);
    }
}

/* Noise may have made the 0, and hidden a product of its own size. A callback's 0 is believed as
 * far as its products are exact, since they are what H means, unless small rows may have
 * underflowed. */
static zolo_status check_null_vector(const zl_batch *b, int seq) {
    const zl_task *task = b->task;
    const zl_function *f = task->function;
    zl_matrix *m = task->matrix;
    zl_column *column = column_of(b, seq, 0);
    const bool is_believed = zl_is_opaque(m) && !zl_is_graded(m) && !zl_has_metric(m);
    const double uncertainty =
        zl_null_vector_error(f, is_believed ? zl_inexactness(m) : zl_product_noise(m));
    bool exact = uncertainty == 0;
    zl_task_load(task, b->columns[seq], result_of(b, seq, 0));
    if (!exact && zl_has_exact_product(m))
        ZL_TRY(zl_matrix_annihilates(m, result_of(b, seq, 0), &exact));
    zl_column_add_error(column, ZL_BREAKPOINT, exact ? 0 : uncertainty * column->length);
    zl_column_add_error(column, ZL_ROUNDING,
                        zl_addition_noise(m) * fabs(zl_evaluate(f, 0)) * column->length);
    return ZOLO_OK;
}

/* A product of exactly 0 ends a sequence before there need be any scale to make poles for. */
zolo_status zl_finish_null_vectors(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    for (int p = l->active - 1; p >= 0; p--) {
        const int seq = l->order[p];
        zl_column *column = column_of(b, seq, 0);
        if (l->sequences[seq].width > 1 || l->sequences[seq].band[0] != 0 ||
            l->sequences[seq].band[1] != 0)
            continue;
        column->pending = false;
        if (zl_fails_at_zero(b->task->function))
            zl_column_fail(column, ZOLO_SINGULAR, 0);
        else
            ZL_TRY(check_null_vector(b, seq));
        finish_at_once(b, seq, 0);
    }
    return ZOLO_OK;
}
