/* One apply, as every method sees it: scaled columns in, scaled results and their errors out. */
#ifndef ZL_TASK_H
#define ZL_TASK_H

#include "function/function.h"
#include "method/subspace.h"
#include "operator/rounding.h"

/* What an error comes from. */
typedef enum {
    ZL_ROUNDING,
    ZL_DEPARTURE, /* H is not quite Hermitian, or its products are inexact */
    ZL_BLUR,      /* an eigenvalue is too near a breakpoint to tell its side */
    ZL_RESIDUALS, /* of the deflated modes */
    ZL_POLES,
    ZL_SOLVER, /* the caller's */
    ZL_CAUSES
} zl_cause;

typedef struct {
    bool pending;       /* no method has finished it yet */
    zolo_status status; /* a failure, ZOLO_MATVEC_LIMIT, or ZOLO_OK until the error is judged */
    bool certified;
    int exponent;             /* the methods see 2^-exponent v */
    double length;            /* the norm of what they see */
    double norm, error;       /* of the exact result (a lower bound), and absolute */
    double causes[ZL_CAUSES]; /* parts of the error that are worth naming */
    double eigenvalue;        /* the one behind a failure */
    int64_t place;            /* in a gathered block */
} zl_column;

/* What a plan has learned about A. */
typedef struct {
    double lo, hi; /* the least and greatest |eigenvalue| met; 0 if none */
    double gap;    /* the least distance met from a breakpoint; 0 if none */
    double terms_gap,
        terms_top;     /* the same two for a gradient, whose poles cover deflated modes too */
    bool whole;        /* these cover the whole spectrum, not only what the vectors meet */
    bool straddles;    /* the poles have to allow for eigenvalues below 0 */
    double below_zero; /* how far below 0 rounding has taken a semidefinite A */
    bool given_wrong;  /* the caller's bounds have been contradicted */
    zl_poles poles;    /* of the latest apply */
    bool recentred;    /* they were applied to A less a constant */
    bool pinned;       /* they are frozen */
} zl_knowledge;

/* How an iteration stands, in the units of method.h. */
typedef struct {
    double spent, ahead;
    /* What a method has to cost less than, for the iteration to give way: at least, and if there is
     * time to make sure. */
    double hasty, patient;
} zl_forecast;

/* Asks a method for the shifted solutions of one column, in place of f(A) v. Each pole has an
 * outcome. Its `length` is the norm of the whole complex term, and its `eigenvalue` the distance
 * that was assumed from the pole to the spectrum. */
typedef struct {
    zl_shifts shifts;
    const zl_poles
        *poles; /* that the shifts come from, with weights of 1; NULL if they are the caller's */
    /* Real poles are at or below point 0, and the spectrum above it. Others lie round the points.
     */
    int points;
    double point[2];
    bool is_squared; /* poles i s, for Im (A - i s)^-1 v */
    bool is_given;   /* the poles are wanted whether they serve or not */
    zl_column *outcomes;
    double gap,
        top; /* what the method met: the least such distance, and the greatest |eigenvalue| */
} zl_terms;

typedef struct zl_task {
    zl_matrix *matrix;
    zl_subspace *deflation; /* NULL without one */
    zl_knowledge *known;
    zl_function *function; /* in A's units */
    double tol;
    double given_lo, given_hi; /* the caller's bounds, unscaled; 0 without */
    bool frozen;
    int64_t limit;      /* products for each column */
    int64_t limit_used; /* the same, once the budget has had its say */
    bool limit_given;   /* by the caller */
    bool automatic;     /* another method can take the columns that one leaves pending */
    bool may_widen;     /* a method may stop with ZOLO_INACCURATE, if rounding is in the way */
    bool single_use;    /* nothing is worth keeping for later */
    zolo_solver_fn solver;
    void *solver_ctx;

    zl_terms *terms; /* NULL for f(A) v */
    int64_t ncols;
    zl_column *columns;
    const void *source;
    int64_t source_ld;
    bool source_scaled;
    double spent; /* the cost so far, as method.h counts it */
    void *result; /* columns n apart */

    /* Reports the relative error so far. A cancellation becomes the matrix's pending failure. */
    void (*watch)(void *owner, double error);
    /* Optional. Asks whether an iteration should give way. */
    bool (*give_way)(void *owner, const zl_forecast *forecast);
    void *owner;
} zl_task;

/* x <- the scaled column. */
void zl_task_load(const zl_task *task, int64_t column, void *x);
int64_t zl_task_pending(const zl_task *task);
/* Loads the pending columns side by side, and stores their results from there. */
void zl_task_gather(const zl_task *task, void *block);
void zl_task_scatter(const zl_task *task, const void *block);

void zl_column_add_error(zl_column *column, zl_cause cause, double error);
/* Splits an error that goes with the product's whole noise between its two causes. */
void zl_column_add_noise(zl_column *column, const zl_matrix *m, double error);
/* Multiplies its norm and its errors by two factors. */
void zl_column_stretch(zl_column *column, double norm_factor, double error_factor);
zl_cause zl_column_cause(const zl_column *column);
/* Makes it pending again, with no result. */
void zl_column_reopen(zl_column *column);
void zl_column_fail(zl_column *column, zolo_status status, double eigenvalue);

/* The caller's bounds in A's units, unless there are none or they are known to be wrong. */
bool zl_task_bounds(const zl_task *task, double *lo, double *hi);

/* Errors are added to first order, which a looser tolerance would not allow. */
#define ZL_LOOSEST_TOL 0.1
/* An error as large as the result may be this many times its first-order figure. */
#define ZL_NONLINEAR_MARGIN 2

/* How much more accurate a cutoff needs the poles to be; 1 without one. */
double zl_task_dropped_share(const zl_task *task);

/* A share of the tolerance, kept within what the poles and the precision can give. */
double zl_task_delta(const zl_task *task, double share);

/* Components no larger than this, relative to A^+ v, are rounding: v does not meet them. */
double zl_task_contamination(const zl_task *task);

/* Of making A a dense matrix, beyond copying it. */
double zl_assembly_cost(const zl_task *task);
/* Of that and its eigendecomposition. */
double zl_decomposition_cost(const zl_task *task);

/* Allows for eigenvalues down to -extent. Real poles that keep clear of them lose accuracy near 0,
 * and where that would show, the function gets a cutoff at 0 instead. */
void zl_task_admit_negative(zl_task *task, double extent);
/* How near 0 an eigenvalue may really be 0, where the poles have to allow for that. A root's slope
 * covers it, but a smaller power all but jumps there. */
double zl_task_doubtful_zero(const zl_task *task);
/* Eigenvalues below this leave a function that is defined from 0 up undefined. */
double zl_task_negative_limit(const zl_task *task);

/* Gives the terms what the plan knows of the whole spectrum, and says whether their poles serve it.
 */
bool zl_terms_cover_known(const zl_task *task);
/* With room for the error's slope to settle, which is steepest at the ends of the poles' range. */
bool zl_terms_cover(const zl_terms *terms);
/* From pole j to a spectrum that keeps `gap` from the terms' points. */
double zl_terms_distance(const zl_terms *terms, int j, double gap);

void zl_learn(zl_knowledge *known, double lo, double gap, double hi);

#endif
