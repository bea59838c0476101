/* A plan: options, what earlier applies learned, each method's workspace, and the report. */
#ifndef ZL_PLAN_H
#define ZL_PLAN_H

#include "deflation/low_modes.h"
#include "method/cg/cg.h"
#include "method/direct/direct.h"
#include "method/eig/eig.h"

struct zolo_report {
    zolo_status status;
    zolo_method method;
    bool certified;
    double error, started, seconds, spectrum_lo, spectrum_hi;
    int64_t matvecs, poles, workspace;
    int64_t count;
    const zl_column *columns; /* their errors are relative by now; NULL if the apply broke off */
};

struct zolo_plan {
    const zolo_op *op;
    zl_function function;

    double tol, given_lo, given_hi, cutoff;
    zolo_method method;
    double budget; /* the caller's; 0 for the default */
    int64_t limit;
    bool frozen;
    bool single_use; /* nothing is worth keeping for later */
    zolo_progress_fn progress;
    void *progress_ctx;
    zolo_solver_fn solver;
    void *solver_ctx;

    uint64_t op_version;
    bool busy;
    zl_host host;
    double affordable; /* what failed allocations have left of the budget; 0 if none has failed */
    zl_heap heap;
    zl_matrix matrix;
    zl_knowledge known;
    zl_deflation deflation; /* the caller's */
    zl_low_modes low;
    zl_cg cg; /* the methods' states, as choose.c lists them */
    zl_direct direct;
    zl_eig eig;
    zolo_method settled; /* where auto went last time */

    bool needs_refinement, refinement_declined;
    double spent;        /* by that method, over all applies */
    double columns_done; /* by any */

    /* Single entries are worked on in single precision while that meets the tolerance. */
    enum { ZL_AS_GIVEN, ZL_WIDENED, ZL_NO_ROOM_TO_WIDEN, ZL_NO_GAIN_FROM_WIDENING } precision;

    zl_function scaled; /* in A's units */
    zl_task task;
    zl_buffer columns, sums, result, rest, parts, scout, shifts, entered, pairs;
    zolo_report report;
};

/* Refuses a NULL plan, and one that is called from its own callback. */
zolo_status zl_plan_check(const zolo_plan *plan);
zolo_status zl_check_block(const zolo_op *op, const char *name, int64_t ncols, const void *block,
                           int64_t ld);

/* ---- What every call goes through (serve.c) ---- */

typedef struct zl_request zl_request;
struct zl_request {
    /* Leaves the results in the plan's memory, and their outcomes in its report's array. */
    zolo_status (*compute)(zolo_plan *plan, const zl_request *r);
    /* Hands them to the caller, unless there was a failure. */
    zolo_status (*deliver)(zolo_plan *plan, const zl_request *r);
    zolo_status arguments; /* this rank's verdict on them, which the other ranks have to hear */
    int64_t inputs, outputs;
    const void *v;
    int64_t ldv;
    void *y;
    int64_t ldy;
    int first_outcome; /* in the plan's array of columns */
    const void *details;
    bool is_dual; /* for a pencil, the inputs stand on the left of f */
};

/* Starts a task on the request's inputs, with room for this many results. */
zolo_status zl_plan_begin(zolo_plan *plan, const zl_request *r, int64_t results);
/* Computes, in double precision if need be, and fills in the report. */
zolo_status zl_plan_serve(zolo_plan *plan, const zl_request *r);
/* The usual `deliver`. */
zolo_status zl_plan_deliver_results(zolo_plan *plan, const zl_request *r);
/* Copies columns of the working type out to the caller. */
void zl_plan_deliver(const zolo_plan *plan, int64_t ncols, const void *results, void *y,
                     int64_t ldy);

/* Drops all that the plan has learned, and its workspace. */
void zl_plan_forget(zolo_plan *plan);

/* The same, but for the precision that it has settled on and what it knows of H's entries. */
void zl_plan_restart(zolo_plan *plan);

/* Runs the task's pending columns by the plan's method (choose.c). */
zolo_status zl_plan_run(zolo_plan *plan);
void zl_plan_release_methods(zolo_plan *plan);

/* The same for the rest of each column, around the deflated modes (deflated.c). */
zolo_status zl_plan_run_deflated(zolo_plan *plan);
/* The task's terms, with or without deflation, by `run`. */
zolo_status zl_plan_run_terms(zolo_plan *plan, zolo_status (*run)(zolo_plan *plan));
/* Gives the modes to deflate, the plan's own or the caller's, ready for use. ZOLO_INACCURATE asks
 * for double precision, to tell whether one is a zero mode. */
zolo_status zl_plan_prepare_modes(zolo_plan *plan, zl_deflation **deflation);
static inline int64_t zl_plan_modes(const zolo_plan *plan) {
    return plan->low.wanted > 0 ? plan->low.wanted : plan->deflation.modes.count;
}

/* Whether the direct method could refine a result that rounding limits. */
bool zl_plan_could_refine(const zolo_plan *plan, const zl_column *column);

/* Scales the task's columns, and settles those that are zero or not finite (columns.c). */
zolo_status zl_plan_scale_columns(zolo_plan *plan);
/* Takes a pencil's scaled columns to the Hermitian matrix in its middle. */
void zl_plan_enter_metric(zolo_plan *plan, bool is_dual);
/* Multiplies `count` results by 2^exponent, as far as possible through their columns' exponents. */
void zl_plan_rescale(zolo_plan *plan, int64_t count, zl_column *columns, long double exponent);
/* Scales `count` results back, out of any metric, and judges their errors. */
zolo_status zl_plan_judge_columns(zolo_plan *plan, int64_t count, zl_column *columns);

/* The report's life over one apply (report.c). */
void zl_report_begin(zolo_plan *plan);
void zl_report_progress(void *owner, double error);
/* `status` is a failure of the whole apply, or ZOLO_OK to let the columns decide. */
zolo_status zl_report_end(zolo_plan *plan, zolo_status status, int64_t count,
                          const zl_column *columns);

#endif
