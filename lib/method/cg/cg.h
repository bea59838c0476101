/* Multi-shift conjugate gradients, in Lanczos form.
 *
 * The recurrence (krylov/lanczos.h) does not depend on the poles. One driver runs it, and an output
 * (batch.h) says when it stops and what comes out: the weighted sum, or each shifted solution.
 * Results are streamed (stream.h). Where they cannot be, because the budget is small or the poles
 * changed on the way, a second pass makes the Lanczos vectors again and sums them with coefficients
 * from the finished T. That needs three vectors and twice the products. Where the spectrum decays,
 * the vectors are kept instead (krylov/reorthogonalised.h). */
#pragma once

#include "krylov/reorthogonalised.h"
#include "method/cg/monitor.h"
#include "method/cg/stream.h"
#include "method/method.h"

/* Shares of the tolerance. Halving one costs only a pole or a basis vector more, so both are small,
 * and the solver and rounding have the rest. */
#define ZL_CG_POLE_SHARE (1.0 / 8)
#define ZL_STREAM_SHARE (1.0 / 32)

/* What a workspace is asked to hold. */
typedef struct {
    int columns;
    zl_stream_size size;
    bool separate; /* each shift has a result of its own, so nothing is compressed or replayed */
    bool off_axis;
    zl_recurrence_kind recurrence;
    bool bounds_wrong;
} zl_cg_need;

typedef struct {
    zl_lanczos lanczos;
    zl_streams streams;
    zl_buffer monitors; /* each sequence's, and then their storage */
    zl_cg_need fitted;
    zl_reference reference;
    bool has_run;           /* so that there is something to release */
    bool has_finished;      /* any column */
    bool lacks_single_copy; /* there was no room for one */
} zl_cg;

/* ---- driver.c ---- */

zolo_status zl_cg_run(void *state, const zl_task *task);

/* ---- method.c ---- */

/* Of the step that has just been taken. */
double zl_cg_step_cost(const zl_cg *cg, const zl_matrix *m);
/* Of orthogonalising one vector against `count`, in a block of this many. */
double zl_orthogonal_cost(const zl_matrix *m, double count, int block);
/* Of one streaming step for one column, when `active` of them share the product. */
double zl_stream_step_cost(const zl_matrix *m, int active);
/* Whether to give way, about `remaining` steps from the end. */
bool zl_cg_gives_way(const zl_cg *cg, const zl_task *task, double remaining);

zolo_status zl_cg_find_edge(const zl_task *task);

/* ---- layout.c ---- */

/* Fits the workspace to the budget, and gives the number of columns that all ranks can run at once.
 */
zolo_status zl_cg_prepare(zl_cg *cg, const zl_task *task, zl_cg_need need, int *columns);
double *zl_cg_monitor_storage(const zl_cg *cg, int seq);
void zl_cg_release(zl_cg *cg, zl_heap *heap);
