/* The poles that CG applies, and the reference poles that its error is bounded on. */
#include "method/cg/batch.h"

#include <math.h>

/* No window is full before this step, so until then the poles can change at no cost. */
enum { FREE_STEPS = 7 };

/* The reference reaches this many times above the norm, so that it seldom has to be renewed. */
enum { HEADROOM = 64 };

/* Reference poles that are not applied can afford to be far more accurate than those that are. */
static const double reference_share = ZL_CG_POLE_SHARE / 32;

/* The coarse poles give norms and sensitivities, which need only two digits. A small power's slope
 * is in later ones. */
static const double coarse_delta = 1e-2;

bool zl_applies_reference(const zl_batch *b) {
    const zl_poles *applied = &b->task->applied->poles, *reference = &b->cg->reference.poles;
    return applied->count == reference->count && applied->lo == reference->lo &&
           applied->hi == reference->hi && applied->off_axis == reference->off_axis;
}

/* The applied poles fit the caller's bounds if there are any, and are the reference's otherwise.
 * The margin is for bounds that were rounded to a few digits. */
void zl_choose_poles(zl_batch *b) {
    const zl_task *task = b->task;
    zl_poles *poles = &task->applied->poles;
    const double margin = task->options->frozen ? 1 : 1.01,
                 delta = zl_task_delta(task, ZL_CG_POLE_SHARE);
    double lo, hi;
    task->applied->recentred = false;
    if (task->applied->pinned) {
        /* frozen */
    } else if (zl_task_bounds(task, &lo, &hi)) {
        const double start =
            b->cg->reference.poles.vanishes_at_zero ? b->cg->reference.poles.lo : 0;
        zl_make_poles(task->function,
                      (zl_poles_wanted){fmin(fmax(lo / margin, start), hi), hi * margin, delta},
                      poles);
    } else {
        *poles = b->cg->reference.poles;
    }
    b->rules.pole_error =
        poles->delta + (zl_applies_reference(b) ? 0 : 2 * b->cg->reference.poles.delta);
    b->rules.reserved = task->tol * ZL_STREAM_SHARE;
}

static double reference_delta(const zl_task *task) {
    double lo, hi;
    return zl_task_delta(task, zl_task_bounds(task, &lo, &hi) || task->applied->pinned
                                   ? reference_share
                                   : ZL_CG_POLE_SHARE);
}

static void make_wide_poles(const zl_task *task, const zl_reference *reference, double delta,
                            zl_poles *poles) {
    const zl_function *f = task->function;
    const double lo =
        zl_starts_at_zero(f) ? zl_start_clear_of(f, reference->zero, delta) : reference->zero;
    zl_make_poles(
        f, (zl_poles_wanted){lo, fmax(HEADROOM * reference->norm + f->cutoff, 2 * lo), delta},
        poles);
}

void zl_renew_reference(zl_batch *b) {
    const zl_task *task = b->task;
    const zl_function *f = task->function;
    const zl_lanczos *l = &b->cg->lanczos;
    zl_reference *reference = &b->cg->reference;
    reference->norm = task->matrix->norm;
    reference->is_cut = zl_is_cut(f);
    reference->delta = reference_delta(task);
    reference->zero =
        fmax(zl_numerical_zero(task->matrix),
             zl_is_cut(f)           ? DBL_EPSILON * f->cutoff
             : zl_starts_at_zero(f) ? fmax(task->known->below_zero, zl_task_uncertain_zero(task))
                                    : 0);
    reference->ritz_limit = zl_is_cut(f)           ? zl_task_negative_limit(task)
                            : zl_starts_at_zero(f) ? -reference->zero
                                                   : reference->zero;
    make_wide_poles(task, reference, reference->delta, &reference->poles);
    make_wide_poles(task, reference,
                    coarse_delta * zl_task_dropped_share(task) *
                        (zl_needs_off_axis(f) ? 1 : fmin(2 * f->order + DBL_EPSILON, 1)),
                    &reference->coarse);
    zl_choose_poles(b);
    for (int p = 0; p < l->active; p++) {
        const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[l->order[p]]);
        zl_stream *stream = &b->cg->streams.sequences[l->order[p]];
        stream->abandoned |= stream->flushes > 0;
        zl_monitor_advance(zl_monitor_of(b, l->order[p]), &b->rules, &t, 0);
    }
}

bool zl_reference_is_stale(const zl_batch *b) {
    const zl_reference *reference = &b->cg->reference;
    const double norm = b->task->matrix->norm;
    const bool is_free = b->cg->lanczos.step <= FREE_STEPS;
    return norm > reference->norm * (is_free ? 1.5 : HEADROOM) ||
           reference->is_cut != zl_is_cut(b->task->function) ||
           (b->cg->lanczos.step == 1 && reference->delta != reference_delta(b->task));
}
