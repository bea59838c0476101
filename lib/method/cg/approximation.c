/* The poles that CG applies, and the reference poles that its error is bounded on. */
#include "method/cg/batch.h"

#include <math.h>

/* No window is full before this step, so until then the poles can change at no cost. */
enum { FREE_STEPS = 7 };

/* The reference reaches this many times above the norm, so that it seldom has to be renewed. */
enum { HEADROOM = 64 };

/* Reference poles that are not applied can afford to be far more accurate than those that are. */
static const double reference_share = ZL_CG_POLE_SHARE / 32;

bool zl_applies_reference(const zl_batch *b) {
    const zl_poles *applied = &b->task->known->poles, *reference = &b->cg->reference.poles;
    return applied->count == reference->count && applied->lo == reference->lo &&
           applied->hi == reference->hi;
}

/* The applied poles fit the caller's bounds if there are any, and are the reference's otherwise.
 * The margin is for bounds that were rounded to a few digits. */
void zl_choose_poles(zl_batch *b) {
    const zl_task *task = b->task;
    zl_poles *poles = &task->known->poles;
    const double margin = task->frozen ? 1 : 1.01, delta = zl_task_delta(task, ZL_CG_POLE_SHARE);
    double lo, hi;
    task->known->recentred = false;
    if (task->known->pinned) {
        /* frozen */
    } else if (zl_task_bounds(task, &lo, &hi)) {
        const double start = zl_vanishes(task->function) ? b->cg->reference.poles.lo : 0;
        task->function->make_poles(task->function, fmin(fmax(lo / margin, start), hi), hi * margin,
                                   delta, poles);
    } else {
        *poles = b->cg->reference.poles;
    }
    b->rules.reserved = poles->delta + task->tol * ZL_STREAM_SHARE +
                        (zl_applies_reference(b) ? 0 : 2 * b->cg->reference.poles.delta);
}

static double reference_delta(const zl_task *task) {
    double lo, hi;
    return zl_task_delta(task, zl_task_bounds(task, &lo, &hi) || task->known->pinned
                                   ? reference_share
                                   : ZL_CG_POLE_SHARE);
}

void zl_renew_reference(zl_batch *b) {
    const zl_task *task = b->task;
    const zl_lanczos *l = &b->cg->lanczos;
    zl_reference *reference = &b->cg->reference;
    const double zero = fmax(zl_numerical_zero(task->matrix), task->known->below_zero);
    const bool vanishes = zl_vanishes(task->function);
    reference->norm = task->matrix->norm;
    reference->delta = reference_delta(task);
    reference->ritz_limit = vanishes ? -zero : zero;
    const double lo = task->function->range_start(zero, reference->delta);
    task->function->make_poles(task->function, lo, fmax(HEADROOM * reference->norm, 2 * lo),
                               reference->delta, &reference->poles);
    zl_choose_poles(b);
    for (int p = 0; p < l->active; p++) {
        const zl_tridiagonal t = zl_lane_matrix(&l->lanes[l->order[p]]);
        zl_stream *stream = &b->cg->streams.lanes[l->order[p]];
        stream->abandoned |= stream->flushes > 0;
        zl_monitor_advance(monitor_of(b, l->order[p]), &b->rules, &t, 0);
    }
}

bool zl_reference_is_stale(const zl_batch *b) {
    const zl_reference *reference = &b->cg->reference;
    const double norm = b->task->matrix->norm;
    const bool is_free = b->cg->lanczos.step <= FREE_STEPS;
    return norm > reference->norm * (is_free ? 1.5 : HEADROOM) ||
           (b->cg->lanczos.step == 1 && reference->delta != reference_delta(b->task));
}
