/* The trace, the diagonal and the stored entries of F = f(S^-1 H) S^-1, shared by their files.
 *
 * selected.c tries the ways in order, and takes the first that meets the tolerance, or else the
 * last: a determinant, for the trace of log; selected inversion, for a sparse matrix; the
 * eigenvalues, for a dense one; and then products of a second plan with the identity's columns
 * (by_columns.c), or for the trace of an operator with random ones (sampled.c). picking.c takes
 * what is wanted from each. */
#pragma once

#include "plan/plan.h"

typedef enum { ZL_POTENTIAL, ZL_TRACE, ZL_DIAGONAL, ZL_ENTRIES } zl_wanted;

/* A result in the caller's units. */
typedef struct {
    zolo_plan *plan;
    zl_wanted wanted;
    void *outputs[2]; /* the caller's: for entries, on H's pattern and on S's */
    double tol;

    long double trace;
    void *values[2]; /* in the outputs' layouts, in double precision */
    zl_buffer memory;
    double copies; /* the most times that one entry is given */

    /* Squares, but for a trace: of the error, of the result's own size, and of the floor under
     * that. */
    long double error, size, floor;
    const char *limit; /* what to say if it misses the tolerance */
} zl_picked;

/* ---- picking.c ---- */

zolo_status zl_picked_reserve(zl_picked *p);
void zl_picked_clear(zl_picked *p);

/* F(j, i) for the i in hand, and a bound on its error. */
typedef struct {
    zl_complex (*entry)(const void *context, int64_t j, int64_t i, double *error);
    const void *context;
    long double unit;  /* that both are multiplied by */
    long double floor; /* of f, in the caller's units */
    const void
        *dense; /* all of F in the working type, if it is at hand and its error is counted apart */
} zl_entries;

/* Takes what is wanted of row and column i. */
void zl_pick_line(zl_picked *p, const zl_entries *f, int64_t i);
/* Relative to its own size if that meets the tolerance, and otherwise to the floor if that is
 * larger. */
double zl_picked_error(const zl_picked *p, bool allows_floor);
/* ZOLO_OUT_OF_RANGE if the caller's type cannot hold it. Adds the rounding to that type. */
zolo_status zl_picked_round(zl_picked *p);
void zl_picked_deliver(const zl_picked *p);

/* ---- by_columns.c ---- */

/* y <- f(H) v by the helper, in the operator's type. Gives each column's absolute error. */
zolo_status zl_helper_apply(zolo_plan *plan, double tol, int64_t ncols, const void *v, void *y,
                            double *errors);
/* F's columns, for unit vectors that are in v. */
zolo_status zl_columns_of_f(zolo_plan *plan, double tol, int64_t ncols, void *v, double *errors);
zolo_status zl_pick_by_columns(zl_picked *p);
/* A lower bound on the sum of |f| that needs no eigenvalue. */
double zl_least_trace_size(const zolo_plan *plan);

/* ---- sampled.c ---- */

/* `is_done` is false if the identity's columns would cost less. */
zolo_status zl_sample_trace(zl_picked *p, bool *is_done);
