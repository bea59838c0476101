/* Multi-shift conjugate gradients for f(A) v, in Lanczos form.
 *
 * The recurrence (lanczos.h) does not depend on the poles, and the monitor (monitor.h) alone says
 * when it stops. The result is streamed (stream.h). Where it cannot be, because the budget is
 * small or the poles changed on the way, a second pass makes the Lanczos vectors again and sums
 * them with coefficients from the finished T. That needs three vectors and twice the products.
 * Where the spectrum decays, the vectors are kept instead (kept.h). */
#ifndef ZL_CG_H
#define ZL_CG_H

#include "method/cg/kept.h"
#include "method/cg/monitor.h"
#include "method/cg/stream.h"
#include "method/method.h"

/* Shares of the tolerance. The solver and rounding have the rest. */
#define ZL_CG_POLE_SHARE (1.0 / 8)
#define ZL_STREAM_SHARE (1.0 / 32)

/* How the Lanczos vectors are made. A plan only moves down this list. */
typedef enum {
    ZL_STREAM_AT_FIRST,
    ZL_KEEP_BLOCK,  /* a kept basis that the columns share */
    ZL_KEEP_SINGLE, /* a kept basis for one column at a time */
    ZL_STREAM_FOR_GOOD
} zl_shape;

typedef struct {
    zl_shape shape;
    bool stays_precise; /* products in single precision have let it down */
    zl_lanczos lanczos;
    zl_streams streams;
    zl_buffer monitors, /* each lane's, and then their storage */ shift_scalars;
    zl_reference reference;
    bool has_finished;            /* any column */
    bool bounds_wrong, straddled; /* as the workspace was fitted */
    int columns_asked, outputs_asked;
    zl_shape shape_asked; /* what the workspace was fitted to */

} zl_cg;

/* Finishes the pending columns, or leaves some pending if the task tells it to give way. */
zolo_status zl_cg_run(zl_cg *cg, zl_task *task);

/* The same for the task's terms (shifts.c). */
zolo_status zl_cg_solve_terms(zl_cg *cg, zl_task *task);

/* Of the step that has just been taken (method.c). */
double zl_cg_step_cost(const zl_cg *cg, const zl_matrix *m);
/* Of orthogonalising one vector against `count`, in a block of this many. */
double zl_orthogonal_cost(const zl_matrix *m, double count, int block);
/* Of one streaming step for one column, when `active` of them share the product. */
double zl_stream_step_cost(const zl_matrix *m, int active);
/* Whether to give way, `steps` in and about `remaining` from the end (method.c). */
bool zl_cg_gives_way(const zl_cg *cg, const zl_task *task, double remaining);

/* Fits the workspace to the budget, and gives the number of columns that all ranks can run at once.
 * With `outputs` above 0 it is for that many separate results. A basis that does not fit changes
 * the shape. */
zolo_status zl_cg_prepare(zl_cg *cg, zl_task *task, int outputs, int *columns);
double *zl_cg_monitor_storage(const zl_cg *cg, int lane);
void zl_cg_release(zl_cg *cg, zl_heap *heap);

#endif
