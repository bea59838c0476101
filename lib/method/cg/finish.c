/* From a finished recurrence to a column's result and error. */
#include "method/cg/batch.h"

#include <math.h>
#include <string.h>

static double allowance(const zl_batch *b, int lane) {
    return fmin(b->task->tol, ZL_LOOSEST_TOL) * ZL_STREAM_SHARE * monitor_of(b, lane)->now.norm;
}

void zl_flush_lane(zl_batch *b, int lane, bool last) {
    const zl_task *task = b->task;
    const zl_shifts shifts = zl_shifts_of(&task->known->poles, task->function);

    task->known->pinned = task->frozen;
    zl_stream_flush(&b->cg->streams, &b->cg->lanczos, lane,
                    &(zl_flush){&shifts, task->columns[b->columns[lane]].length, allowance(b, lane),
                                last, result_of(b, lane)});
}

static double norm_of(const double *x, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += x[i] * x[i];
    return sqrt(sum);
}

/* |(f - r)(T) e1| for the applied poles. If a Ritz value is outside their range, it is measured
 * against the reference's. */
static double approximation_error(const zl_batch *b, const zl_tridiagonal *t, double norm,
                                  double *scratch) {
    const zl_function *function = b->task->function;
    const zl_poles *applied = &b->task->known->poles, *reference = &b->cg->reference.poles;
    if (zl_applies_reference(b))
        return applied->delta * norm;
    int64_t inside = zl_ritz_count(t, applied->hi) - zl_ritz_count(t, applied->lo);
    if (zl_jumps(function))
        inside += zl_ritz_count(t, -applied->lo) - zl_ritz_count(t, -applied->hi);
    if (inside == t->k)
        return applied->delta * norm;
    const zl_shifts ours = zl_shifts_of(applied, function),
                    theirs = zl_shifts_of(reference, function);
    memset(scratch, 0, (size_t)t->k * sizeof *scratch);
    zl_add_rational(t, &ours, 1, b->rules.work, scratch);
    zl_add_rational(t, &theirs, -1, b->rules.work, scratch);
    const double difference = norm_of(scratch, t->k);
    return isfinite(difference) ? 1.1 * difference + reference->delta * norm : INFINITY;
}

/* Keeps the extreme Ritz values, to full precision when they are news. */
static void learn_spectrum(const zl_batch *b, const zl_tridiagonal *t, double lowest) {
    zl_knowledge *known = b->task->known;
    const double zero = zl_numerical_zero(b->task->matrix), top = 2 * b->task->matrix->norm;
    const double precision = 1e-12, beyond = fmax(1.001 * known->hi, zero);
    double below = INFINITY, above = INFINITY, hi = 0;
    if (lowest > 0 && (known->lo == 0 || lowest < 0.9 * known->lo)) {
        if (zl_jumps(b->task->function))
            zl_gap_edges(t, zero, top, precision, &below, &above);
        else
            above = zl_ritz_value(t, 0, zero, top, precision);
    }
    if (zl_ritz_count(t, beyond) < t->k)
        hi = zl_ritz_value(t, t->k - 1, beyond, top, precision);
    if (zl_ritz_count(t, -fmax(beyond, hi)) > 0)
        hi = -zl_ritz_value(t, 0, -top, -fmax(beyond, hi), precision);
    zl_learn(known, fmin(below, above), hi);
}

/* y = f(alpha) v, for a vector that is an eigenvector as far as the tolerance can tell. */
static void finish_at_once(const zl_batch *b, int lane, double alpha) {
    void *result = result_of(b, lane);
    zl_task_load(b->task, b->columns[lane], result);
    zl_scale(&b->task->matrix->space, zl_evaluate(b->task->function, alpha), result, result);
}

/* For a vector that is an eigenvector to rounding, how far f(T) e1 is from f(alpha) e1. */
static double beyond_first_step(const zl_batch *b, const zl_tridiagonal *t, double *scratch) {
    if (t->k == 1 || t->beta[0] > zl_product_noise(b->task->matrix))
        return t->k == 1 ? 0 : INFINITY;
    const zl_shifts shifts = zl_shifts_of(&b->cg->reference.poles, b->task->function);
    memset(scratch, 0, (size_t)t->k * sizeof *scratch);
    zl_add_rational(t, &shifts, 1, b->rules.work, scratch);
    return 2 * norm_of(scratch + 1, t->k - 1);
}

void zl_finish_lane(zl_batch *b, int lane) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &monitor_of(b, lane)->now;
    zl_column *column = &task->columns[b->columns[lane]];
    zl_lane *recorded = &b->cg->lanczos.lanes[lane];
    zl_stream *stream = &b->cg->streams.lanes[lane];
    column->pending = false;
    zl_column_fail(column, outcome->status, outcome->lowest);
    if (outcome->status < 0)
        return;
    const zl_tridiagonal t = {recorded->alpha, recorded->beta, outcome->steps};
    b->cg->has_finished = true;
    learn_spectrum(b, &t, outcome->lowest);
    column->certified = outcome->certified;
    column->norm = outcome->norm * column->length;
    column->error = (outcome->solver + outcome->rounding) * column->length;
    const double remainder =
        task->frozen ? INFINITY : beyond_first_step(b, &t, recorded->coefficients);
    if (remainder <= outcome->rounding) {
        column->error += remainder * column->length;
        finish_at_once(b, lane, t.alpha[0]);
        return;
    }

    const zl_poles *poles = &task->known->poles;
    double approximation = approximation_error(b, &t, outcome->norm, recorded->coefficients);
    /* Ranks may compress differently, and have to reach one verdict. */
    const double dropped = task->matrix->ranks > 1 ? allowance(b, lane) : stream->dropped;
    const double room = task->tol * outcome->norm - outcome->solver - outcome->rounding - dropped;
    const bool misled =
        !task->frozen && approximation > fmax(room, 2 * poles->delta * outcome->norm);
    if (misled) {
        task->known->given_wrong = true;
        poles = &b->cg->reference.poles;
        approximation = poles->delta * outcome->norm;
    }
    stream->abandoned |= misled || t.k < recorded->steps;
    zl_flush_lane(b, lane, true);
    column->error += (approximation + dropped) * column->length;
    b->replay[lane] = stream->abandoned;
    /* Another rank may need the second pass when this one does not. */
    if (stream->abandoned || task->matrix->ranks > 1) {
        const zl_shifts shifts = zl_shifts_of(poles, task->function);
        memset(recorded->coefficients, 0, (size_t)recorded->steps * sizeof(double));
        zl_add_rational(&t, &shifts, 1, b->rules.work, recorded->coefficients);
    }
}

/* A product of exactly 0 ends a lane before there need be any scale to make poles for. */
void zl_finish_null_vectors(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    for (int p = l->active - 1; p >= 0; p--) {
        const int lane = l->order[p];
        zl_column *column = &b->task->columns[b->columns[lane]];
        if (l->lanes[lane].alpha[0] != 0 || l->lanes[lane].beta[0] != 0)
            continue;
        zl_column_fail(column, zl_vanishes(b->task->function) ? ZOLO_OK : ZOLO_SINGULAR, 0);
        column->pending = false;
        finish_at_once(b, lane, 0);
    }
}
