/* CG's output f(A) v: the weighted sum of the shifted solutions. approximation.c chooses its poles,
 * monitor.c bounds its error, and finish.c completes it. */
#include "base/status.h"
#include "method/cg/batch.h"

#include <math.h>

static void need(const zl_batch *b, zl_cg_need *need) {
    double points[2];
    const int poles = zl_breakpoints(b->task->function, points) * ZL_POLES_PER_POINT;
    need->off_axis = zl_needs_off_axis(b->task->function);
    need->size = (zl_stream_size){poles, poles * (1 + need->off_axis), 1};
    need->recurrence = b->task->route->cg.recurrence;
}

static zolo_status advance(zl_batch *b) {
    const zl_lanczos *l = &b->cg->lanczos;
    if (l->step == 1)
        ZL_TRY(zl_finish_null_vectors(b));
    if (b->task->matrix->norm == 0)
        return ZOLO_OK;
    if (zl_reference_is_stale(b)) {
        zl_renew_reference(b);
        return ZOLO_OK;
    }
    if (l->step == 1)
        zl_choose_poles(b);
    for (int p = 0; p < l->active; p++) {
        const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[l->order[p]]);
        zl_monitor_advance(zl_monitor_of(b, l->order[p]), &b->rules, &t, t.k - t.width);
    }
    return ZOLO_OK;
}

static zolo_status judge(zl_batch *b, int seq, bool *stops) {
    const zl_lanczos_matrix t = zl_matrix_of(&b->cg->lanczos.sequences[seq]);
    zl_verdict verdict;
    /* New poles need no new product: the monitors go over T again. */
    while ((verdict = zl_monitor_judge(zl_monitor_of(b, seq), &b->rules, &t)) == ZL_LOWER_LIMIT) {
        ZL_TRY(zl_task_admit_negative(
            b->task, fmin(-4 * b->cg->reference.ritz_limit, -zl_task_negative_limit(b->task))));
        zl_renew_reference(b);
    }
    *stops = verdict == ZL_STOP;
    return verdict == ZL_WIDEN ? zl_fall_short(ZL_SINGLE_FALLS_SHORT) : zl_check_short_cuts(b, seq);
}

const zl_cg_output zl_output_sum = {
    need, advance, judge, zl_review_strategy, zl_flush_sequence, zl_finish_sequence};
