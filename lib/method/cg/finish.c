/* From a finished recurrence to its columns' results and errors. */
#include "method/cg/batch.h"

#include "base/status.h"
#include "operator/exact.h"

#include <math.h>
#include <string.h>

/* With a cutoff, an early Ritz value may make the result look far longer than it is. */
static double allowance(const zl_batch *b, int lane) {
    const zl_task *task = b->task;
    const zl_function *f = task->function;
    const double norm = zl_monitor_of(b, lane)->now.column[0].norm;
    return fmin(task->tol, ZL_LOOSEST_TOL) * ZL_STREAM_SHARE *
           (zl_is_cut(f) ? fmin(norm, f->value(f, task->matrix->norm)) / 16 : norm);
}

void zl_flush_lane(zl_batch *b, int lane, bool last) {
    const zl_task *task = b->task;
    const zl_shifts shifts = zl_shifts_of(&task->known->poles);
    task->known->pinned = task->frozen;
    zl_stream_flush(&b->cg->streams, &b->cg->lanczos, lane,
                    &(zl_flush){&shifts, column_of(b, lane, 0)->length, allowance(b, lane), last,
                                result_of(b, lane, 0)});
}

static double set_coefficients(const zl_batch *b, const zl_projection *t, const zl_poles *poles,
                               double *y) {
    const zl_shifts shifts = zl_shifts_of(poles);
    memset(y, 0, (size_t)(t->k * t->columns) * sizeof *y);
    return zl_add_rational(t, &shifts, 1, b->rules.work, y);
}

static bool covers_ritz_values(const zl_batch *b, const zl_projection *t) {
    const zl_poles *applied = &b->task->known->poles;
    int64_t inside = zl_ritz_count(t, applied->hi) - zl_ritz_count(t, applied->lo);
    if (zl_jumps(b->task->function))
        inside += zl_ritz_count(t, -applied->lo) - zl_ritz_count(t, -applied->hi);
    return inside == t->k && !applied->cancels;
}

/* |(f - r)(T) e| for the applied poles. If a Ritz value is outside their range, it is measured
 * against the reference, with a tenth to spare because V is not quite orthonormal. */
static void find_pole_errors(const zl_batch *b, const zl_projection *t, const zl_outcome *outcome,
                             double *scratch, double *errors) {
    const zl_poles *applied = &b->task->known->poles, *reference = &b->cg->reference.poles;
    const bool covered = zl_applies_reference(b) || covers_ritz_values(b, t);
    if (!covered) {
        const zl_shifts theirs = zl_shifts_of(reference);
        set_coefficients(b, t, applied, scratch);
        zl_add_rational(t, &theirs, -1, b->rules.work, scratch);
    }
    for (int c = 0; c < t->columns; c++) {
        const double size = (1 + 2 * b->cg->reference.sketch.delta) * outcome->column[c].norm +
                            outcome->column[c].terms;
        errors[c] = covered ? applied->delta * size
                            : 1.1 * zl_rows_norm(t, scratch, c, 0, t->k) + reference->delta * size;
        errors[c] = isnan(errors[c]) ? INFINITY : errors[c];
    }
}

/* Keeps the extreme Ritz values, to full precision when they are news. */
static void learn_spectrum(const zl_batch *b, const zl_projection *t, const zl_outcome *outcome) {
    const zl_function *f = b->task->function;
    zl_knowledge *known = b->task->known;
    const double zero = zl_numerical_zero(b->task->matrix), top = 2 * b->task->matrix->norm;
    const double precision = t->width > 1 ? 1e-6 : 1e-12, beyond = fmax(1.001 * known->hi, zero);
    double lo = zl_is_cut(f) ? outcome->lowest : 0, hi = 0;
    if (!zl_is_cut(f) && outcome->lowest > 0 &&
        (known->lo == 0 || outcome->lowest < 0.9 * known->lo)) {
        const zl_gap gap = zl_jumps(f)
                               ? zl_gap_round(t, 0, zero, top, precision)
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
static void finish_at_once(const zl_batch *b, int lane, double alpha) {
    void *result = result_of(b, lane, 0);
    zl_task_load(b->task, b->columns[lane], result);
    zl_scale(&b->task->matrix->space, zl_evaluate(b->task->function, alpha), result, result);
}

/* For a vector that is an eigenvector to rounding, how far f(T) e is from f(alpha) e. */
static double beyond_first_step(const zl_batch *b, const zl_projection *t, double *scratch) {
    /* The vector is rounded too, and its one product has shown only its own eigenvalue's size. */
    const double margin = t->k == 1 ? 4 : 1;
    if (b->task->frozen || t->width > 1 || t->band[1] > margin * zl_product_noise(b->task->matrix))
        return INFINITY;
    if (t->k == 1)
        return 0;
    set_coefficients(b, t, &b->cg->reference.poles, scratch);
    return 2 * zl_rows_norm(t, scratch, 0, 1, t->k);
}

/* Without a cutoff, |f(T) e| is a Gauss rule that bounds the result's norm from below, whatever the
 * solver's error. */
static void record(const zl_batch *b, int lane, int c) {
    const zl_outcome *outcome = &zl_monitor_of(b, lane)->now;
    const zl_errors *e = &outcome->column[c];
    zl_column *column = column_of(b, lane, c);
    const double unsure = zl_is_cut(b->task->function)  ? zl_fixed_error(e) + e->solver
                          : zl_jumps(b->task->function) ? 0
                                                        : zl_fixed_error(e);
    column->certified = outcome->certified;
    column->norm = fmax(e->norm - ZL_NONLINEAR_MARGIN * unsure, 0) * column->length;
    column->error += e->solver * column->length;
    zl_column_add_noise(column, b->task->matrix, e->noise * column->length);
    zl_column_add_error(column, ZL_ROUNDING, (e->summing + e->rough) * column->length);
    zl_column_add_error(column, ZL_BLUR, e->blur * column->length);
    if (outcome->gap == 0) { /* then the noise acts through those eigenvalues too */
        column->causes[ZL_BLUR] += column->causes[ZL_ROUNDING];
        column->causes[ZL_ROUNDING] = 0;
    }
}

/* The poles to apply in the end: the reference, if the caller's bounds have misled the others. */
static const zl_poles *settle_poles(zl_batch *b, int lane, const zl_projection *t, double dropped) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &zl_monitor_of(b, lane)->now;
    const zl_poles *poles = &task->known->poles;
    double errors[ZL_MAX_WIDTH];
    find_pole_errors(b, t, outcome, b->cg->lanczos.lanes[lane].coefficients, errors);
    bool misled = false;
    for (int c = 0; c < t->columns && !task->frozen && !zl_applies_reference(b); c++) {
        const zl_errors *e = &outcome->column[c];
        const double room =
            task->tol / (1 + task->tol) * e->norm - e->solver - zl_fixed_error(e) - dropped;
        misled |= errors[c] > fmax(room, 2 * poles->delta * e->norm);
    }
    task->known->given_wrong |= misled;
    poles = misled ? &b->cg->reference.poles : poles;
    for (int c = 0; c < t->columns; c++) {
        zl_column *column = column_of(b, lane, c);
        const double error = misled ? poles->delta * outcome->column[c].norm : errors[c];
        zl_column_add_error(column, task->frozen ? ZL_POLES : ZL_ROUNDING, error * column->length);
        column->error += dropped * column->length;
    }
    return poles;
}

void zl_finish_lane(zl_batch *b, int lane) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &zl_monitor_of(b, lane)->now;
    zl_lane *recorded = &b->cg->lanczos.lanes[lane];
    zl_stream *stream = &b->cg->streams.lanes[lane];
    for (int c = 0; c < b->per_lane; c++) {
        column_of(b, lane, c)->pending = false;
        zl_column_fail(column_of(b, lane, c), outcome->status, outcome->lowest);
    }
    if (outcome->status < 0)
        return;
    zl_projection t = zl_lane_projection(recorded);

    t.k = outcome->rows;
    b->cg->has_finished = true;
    learn_spectrum(b, &t, outcome);
    for (int c = 0; c < b->per_lane; c++)
        record(b, lane, c);
    const double remainder = beyond_first_step(b, &t, recorded->coefficients);
    if (remainder <= zl_fixed_error(&outcome->column[0])) {
        zl_column_add_error(column_of(b, lane, 0), ZL_ROUNDING,
                            remainder * column_of(b, lane, 0)->length);
        finish_at_once(b, lane, t.band[0]);
        return;
    }

    /* Ranks may compress differently, and have to reach one verdict. */
    const zl_poles *poles =
        settle_poles(b, lane, &t, task->matrix->ranks > 1 ? allowance(b, lane) : stream->dropped);
    stream->abandoned |= poles != &task->known->poles || t.k < recorded->rows;
    zl_flush_lane(b, lane, true);
    b->replay[lane] = stream->abandoned;
    /* Another rank may need the second pass when this one does not. */
    if (stream->abandoned || task->matrix->ranks > 1) {
        memset(recorded->coefficients, 0, (size_t)(recorded->rows * t.columns) * sizeof(double));
        const double error = set_coefficients(b, &t, poles, recorded->coefficients);
        for (int c = 0; c < b->per_lane; c++)
            zl_column_add_error(column_of(b, lane, c), ZL_ROUNDING,
                                error * column_of(b, lane, c)->length);
    }
}

/* Noise may have made the 0, and hidden a product of its own size. A callback's 0 is believed as
 * far as its products are exact, since they are what H means. */
static zolo_status check_null_vector(const zl_batch *b, int lane) {
    const zl_task *task = b->task;
    const zl_function *f = task->function;
    zl_matrix *m = task->matrix;
    zl_column *column = column_of(b, lane, 0);
    const double noise = zl_is_opaque(m) ? zl_departure(m) : zl_product_noise(m),
                 steepest = fmax(f->cutoff, noise); /* where f(x) / x is greatest */
    const double blur =
        noise > 0 ? fmax(zl_blur_error(f, 0, noise), f->value(f, steepest) * noise / steepest) : 0;
    bool exact = blur == 0;
    zl_task_load(task, b->columns[lane], result_of(b, lane, 0));
    if (!exact && zl_has_exact_product(m))
        ZL_TRY(zl_matrix_annihilates(m, result_of(b, lane, 0), &exact));
    zl_column_add_error(column, ZL_BLUR, exact ? 0 : blur * column->length);
    return ZOLO_OK;
}

/* A product of exactly 0 ends a lane before there need be any scale to make poles for. */
zolo_status zl_finish_null_vectors(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    for (int p = l->active - 1; p >= 0; p--) {
        const int lane = l->order[p];
        zl_column *column = column_of(b, lane, 0);
        if (l->lanes[lane].width > 1 || l->lanes[lane].band[0] != 0 || l->lanes[lane].band[1] != 0)
            continue;
        column->pending = false;
        if (zl_fails_at_zero(b->task->function))
            zl_column_fail(column, ZOLO_SINGULAR, 0);
        else
            ZL_TRY(check_null_vector(b, lane));
        finish_at_once(b, lane, 0);
    }
    return ZOLO_OK;
}
