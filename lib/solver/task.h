/* One apply, as every method sees it: scaled columns in, scaled results and their errors out. */
#ifndef ZL_TASK_H
#define ZL_TASK_H

#include "operator/matrix.h"
#include "solver/poles.h"

typedef struct zl_deflation zl_deflation;

typedef struct {
    bool pending;       /* no method has finished it yet */
    zolo_status status; /* a failure, ZOLO_MATVEC_LIMIT, or ZOLO_OK until the error is judged */
    bool certified;
    int exponent;       /* the methods see 2^-exponent v */
    double length;      /* the norm of what they see */
    double norm, error; /* of the exact result (a lower bound), and absolute */
    double eigenvalue;  /* the one behind a failure */
    int64_t place;      /* in a gathered block */
} zl_column;

/* What a plan has learned about A. */
typedef struct {
    double lo, hi;    /* the least and greatest |eigenvalue| met; 0 if none */
    double slack;     /* how far below 0 rounding has taken a semidefinite A */
    bool given_wrong; /* the caller's bounds have been contradicted */
    zl_poles poles;   /* of the latest apply */
    bool pinned;      /* they are frozen */
} zl_knowledge;

typedef struct zl_task {
    zl_matrix *matrix;
    zl_deflation *deflation; /* NULL without one */
    zl_knowledge *known;
    zolo_function function;
    double tol;
    double given_lo, given_hi; /* the caller's bounds, unscaled; 0 without */
    bool frozen;
    int64_t limit; /* products for each column */

    int64_t ncols;
    zl_column *columns;
    const void *source;
    int64_t source_ld;
    bool source_scaled;
    void *result; /* columns n apart */

    /* Reports the relative error so far. A cancellation becomes the matrix's pending failure. */
    void (*watch)(void *owner, double error);
    /* Optional. Asks whether CG, `steps` in and about `remaining` from its end, should give way. */
    bool (*give_way)(void *owner, int64_t steps, double remaining, int active);
    void *owner;
} zl_task;

/* x <- the scaled column. */
void zl_task_load(const zl_task *task, int64_t column, void *x);
int64_t zl_task_pending(const zl_task *task);
/* Loads the pending columns side by side, and stores their results from there. */
void zl_task_gather(const zl_task *task, void *block);
void zl_task_scatter(const zl_task *task, const void *block);

void zl_column_fail(zl_column *column, zolo_status status, double eigenvalue);

/* The caller's bounds in A's units, unless there are none or they are known to be wrong. */
bool zl_task_bounds(const zl_task *task, double *lo, double *hi);

/* A share of the tolerance, kept within what the poles and the precision can give. */
double zl_task_delta(const zl_task *task, double share);

/* Components no larger than this, relative to A^+ v, are rounding: v does not meet them. */
double zl_task_leak(const zl_task *task);

void zl_learn(zl_knowledge *known, double lo, double hi);

#endif
