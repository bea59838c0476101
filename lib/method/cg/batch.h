/* A batch of columns that run in step, and the two things that the driver can be told to output. */
#pragma once

#include "method/cg/cg.h"

typedef struct zl_cg_output zl_cg_output;

typedef struct {
    zl_cg *cg;
    const zl_task *task;
    const zl_cg_output *output;
    zl_resolvents *each;     /* for zl_output_each */
    int count, per_sequence; /* sequences, and the columns in each */
    int64_t columns[ZL_MAX_SEQUENCES];
    double replay[ZL_MAX_SEQUENCES + 1]; /* non-zero for a sequence that needs the second pass */
    zl_rules rules;
} zl_batch;

/* Any entry with a status may give a reason for falling short. */
struct zl_cg_output {
    /* Fills in what its workspace has to hold. */
    void (*need)(const zl_batch *b, zl_cg_need *need);
    /* Takes the new rows of T into the monitors. */
    zolo_status (*advance)(zl_batch *b);
    /* Sets a monitor's progress, and says whether its sequence stops. */
    zolo_status (*judge)(zl_batch *b, int seq, bool *stops);
    /* Reconsiders the route, about `remaining` steps from the end. */
    zolo_status (*review)(zl_batch *b, double remaining);
    /* Adds a full window of vectors to the results. */
    void (*flush)(zl_batch *b, int seq, bool last);
    /* Gives a stopped sequence's columns their results and errors. */
    void (*finish)(zl_batch *b, int seq);
};

extern const zl_cg_output zl_output_sum, zl_output_each;

static inline zl_monitor *zl_monitor_of(const zl_batch *b, int seq) {
    return (zl_monitor *)b->cg->monitors.data + seq;
}

static inline zl_column *column_of(const zl_batch *b, int seq, int c) {
    return &b->task->columns[b->columns[seq * b->per_sequence + c]];
}

static inline void *result_of(const zl_batch *b, int seq, int c) {
    return zl_column_of(&b->task->matrix->space, b->task->result,
                        b->columns[seq * b->per_sequence + c]);
}

/* ---- approximation.c ---- */

void zl_choose_poles(zl_batch *b);
/* Makes new reference poles, and runs the active monitors over them from the start. */
void zl_renew_reference(zl_batch *b);
bool zl_reference_is_stale(const zl_batch *b);
bool zl_applies_reference(const zl_batch *b);

/* ---- strategy.c ---- */

/* Weighs keeping the basis, giving it up, and going on in single precision. */
zolo_status zl_review_strategy(zl_batch *b, double remaining);
/* Falls short if a sequence's state may be the fault of a short cut: of products in single
 * precision, or of the other vectors in a block, which meet eigenvalues that a column does not. */
zolo_status zl_check_short_cuts(const zl_batch *b, int seq);

/* ---- finish.c ---- */

void zl_flush_sequence(zl_batch *b, int seq, bool last);
void zl_finish_sequence(zl_batch *b, int seq);
zolo_status zl_finish_null_vectors(zl_batch *b);
