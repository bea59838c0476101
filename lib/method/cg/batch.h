/* Shared by the files that run CG on a batch: cg.c drives the passes, approximation.c picks the
 * poles, strategy.c changes course, and finish.c turns a finished recurrence into a column's result
 * and error. */
#ifndef ZL_BATCH_H
#define ZL_BATCH_H

#include "method/cg/cg.h"

/* One batch of columns, run in step. */
typedef struct {
    zl_cg *cg;
    zl_task *task;
    int count, per_lane; /* lanes, and the columns in each */
    int64_t columns[ZL_MAX_LANES];
    double replay[ZL_MAX_LANES + 1]; /* non-zero for a lane that needs the second pass */
    zl_rules rules;
    enum { ZL_RAN_TO_THE_END, ZL_GAVE_WAY, ZL_STARTS_AGAIN } end;
} zl_batch;

static inline zl_monitor *zl_monitor_of(const zl_batch *b, int lane) {
    return (zl_monitor *)b->cg->monitors.data + lane;
}

static inline zl_column *column_of(const zl_batch *b, int lane, int c) {
    return &b->task->columns[b->columns[lane * b->per_lane + c]];
}

static inline void *result_of(const zl_batch *b, int lane, int c) {
    return zl_column_of(&b->task->matrix->space, b->task->result,
                        b->columns[lane * b->per_lane + c]);
}

/* ---- approximation.c ---- */

void zl_choose_poles(zl_batch *b);
/* Makes new reference poles, and runs the active monitors over them from the start. */
void zl_renew_reference(zl_batch *b);
bool zl_reference_is_stale(const zl_batch *b);
bool zl_applies_reference(const zl_batch *b);

/* ---- strategy.c ---- */

/* After a step, about `remaining` from the end. It may change the shape, and then the batch starts
 * again. */
zolo_status zl_review_strategy(zl_batch *b, double remaining);
/* Whether a lane's state may be the fault of a short cut: of rough products, or of the other
 * vectors in a block, which meet eigenvalues that a column does not. It then rules that short cut
 * out. */
bool zl_verdict_needs_rerun(zl_batch *b, int lane);

/* ---- finish.c ---- */

void zl_flush_lane(zl_batch *b, int lane, bool last);
void zl_finish_lane(zl_batch *b, int lane);
zolo_status zl_finish_null_vectors(zl_batch *b);

#endif
