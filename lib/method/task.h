/* One apply, as every method sees it: scaled columns in, scaled results and their errors out. */
#pragma once

#include "base/observer.h"
#include "base/reason.h"
#include "factor/null_space.h"
#include "function/function.h"
#include "krylov/subspace.h"
#include "method/column.h"
#include "method/options.h"
#include "method/route.h"
#include "method/spectrum.h"

/* No mode is missed in which v has this share of the average amplitude |v| / sqrt(n). A Gaussian
 * vector has less with a chance of about that share. */
#define ZL_FAINTEST_SHARE 1e-3

/* The rational function of the latest apply. */
typedef struct {
    zl_poles poles;
    bool recentred; /* they were applied to A less a constant */
    bool pinned;    /* they are frozen */
} zl_applied;

/* How an iteration stands, in the units of method.h. */
typedef struct {
    double spent, ahead;
    /* It gives way to a method that costs less than the first, or if there is time to make sure,
     * less than the second. */
    double break_even, least_regret;
} zl_forecast;

typedef struct {
    const void *data;
    int64_t ld;
    bool is_scaled;   /* and of the working type; otherwise they are the caller's own */
    bool is_identity; /* in place of any data */
} zl_source;

/* What a method is to find: f(A) v; each shifted solution; the edge of the spectrum that f has
 * to be anchored at; or, of the direct method, only the range. The last two leave the columns
 * pending. */
typedef enum { ZL_SUM, ZL_EACH, ZL_EDGE, ZL_RANGE } zl_output;

/* What one attempt leaves for the next. */
typedef struct {
    double spent;         /* as method.h counts it */
    int64_t limit_used;   /* of products for each column, once the budget has had its say */
    int64_t steps_lost;   /* of that */
    int64_t zero_columns; /* of the identity, which H maps to exactly 0 */
    bool has_norms;       /* the pending columns' norms are those of an earlier result */
    bool is_hermitian;    /* the whole result, exactly */
} zl_effort;

/* No one changes a task that is given to them. Nested work makes a child: a copy with its own
 * columns, tolerance or output. */
typedef struct zl_task zl_task;
struct zl_task {
    zl_matrix *matrix;
    zl_subspace *deflation;      /* NULL without one */
    const zl_null_space *null;   /* that the columns are clear of; for the direct method */
    const zl_function *function; /* in A's units */
    const zl_options *options;
    const zl_route *route;
    zl_spectrum *known;
    zl_applied *applied;
    zl_effort *effort;

    double tol;
    int64_t limit;       /* products for each column */
    bool may_widen;      /* there is a next attempt for ZL_SINGLE_FALLS_SHORT */
    bool is_for_cg;      /* whatever the route says */
    bool has_halved_tol; /* to leave room for making a whole result Hermitian */
    int passes;          /* times that f will be applied to each column, for a power beyond -1 */
    int products;        /* in place of f, for a power from 1 up */

    int64_t rows, ncols; /* the first is n, or n^2 for a derivative's one column */
    zl_column *columns;
    zl_source source;
    /* For a pencil: the columns, their results and `tol` are those of its standard form
     * L^-1 H L^-*, not the caller's; and the columns stand on the left of f. */
    bool is_reduced, is_dual;
    zl_output output;
    struct zl_resolvents *each; /* for ZL_EACH */
    void *result;               /* columns `rows` apart */

    zl_observer observer;
    /* Asks its owner whether an iteration should give way. */
    bool (*give_way)(const zl_task *task, const zl_forecast *forecast);
};

static inline zl_space zl_task_space(const zl_task *task) {
    zl_space space = task->matrix->space;
    space.n = task->rows;
    return space;
}

/* A result that is Hermitian already needs that room only for its last scaling. */
static inline double zl_tol_if_hermitian(const zl_task *task) {
    return task->has_halved_tol ? 1.9 * task->tol : task->tol;
}

static inline bool zl_limit_is_given(const zl_task *task) { return task->options->limit > 0; }

/* The plan's own solver, or else the operator's. NULL if there is neither. */
static inline const zl_solver *zl_task_solver(const zl_task *task) {
    const zl_solver *offered = &task->matrix->op->solver;
    return task->options->solver.solve ? &task->options->solver : offered->solve ? offered : NULL;
}

/* x <- the scaled column. */
void zl_task_load(const zl_task *task, int64_t column, void *x);
int64_t zl_task_pending(const zl_task *task);
/* Whether its pending columns are the identity. */
static inline bool zl_task_is_whole(const zl_task *task) {
    return task->source.is_identity && zl_task_pending(task) == task->rows;
}
/* Loads the pending columns side by side, and stores their results from there. */
void zl_task_gather(const zl_task *task, void *block);
void zl_task_scatter(const zl_task *task, const void *block);

/* The caller's bounds in A's units, unless there are none or they are known to be wrong. */
bool zl_task_bounds(const zl_task *task, double *lo, double *hi);

static inline double zl_task_dropped_share(const zl_task *task) {
    return zl_dropped_share(task->function, task->matrix->norm, zl_numerical_zero(task->matrix));
}

/* A share of the tolerance, kept within what the poles and the precision can give. */
double zl_task_delta(const zl_task *task, double share);

/* Components no larger than this, relative to A^+ v, are rounding: v does not meet them. */
double zl_task_contamination(const zl_task *task);

/* Whether eigenvalues that the method takes for 0 may be those of small rows. Then no vector can be
 * taken not to meet them, and they may be as small as zl_scaled_zero. */
bool zl_task_hides_small_rows(const zl_task *task);
/* Adds the error of a part of the column that may lie on them. */
void zl_task_add_hidden_error(const zl_task *task, zl_column *column, double part);

/* Of making A a dense matrix, beyond copying it. */
double zl_assembly_cost(const zl_task *task);
/* Of that and its eigendecomposition. */
double zl_decomposition_cost(const zl_task *task);

/* Allows for eigenvalues down to -extent. Real poles that keep clear of them lose accuracy near 0,
 * and where that would show, it falls short with ZL_BELOW_ZERO. */
zolo_status zl_task_admit_negative(const zl_task *task, double extent);
static inline double zl_task_uncertain_zero(const zl_task *task) {
    return zl_uncertain_zero(task->function, zl_product_noise(task->matrix));
}

/* An anchor this far from the edge makes the poles' error and rounding count e^1.5 times over. */
static inline double zl_task_edge_resolution(const zl_task *task) {
    return 1.5 * task->function->radius;
}
zl_edge_search zl_task_edge_search(const zl_task *task);

/* Whether a cutoff is too near 0 for the arithmetic to tell the two apart. */
bool zl_task_cutoff_is_low(const zl_task *task);
/* The failure for an eigenvalue within `zero` of a breakpoint. */
zolo_status zl_task_fail_derivative(const zl_task *task, const char *name, double zero);
/* Eigenvalues below this are outside the function's domain. It may be -Inf. */
double zl_task_negative_limit(const zl_task *task);
