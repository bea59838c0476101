/* A plan: options, what earlier applies learned, each method's workspace, and the report. */
#pragma once

#include "deflation/deflation.h"
#include "eigs/low_modes.h"
#include "method/cg/cg.h"
#include "method/direct/direct.h"
#include "method/eig/eig.h"
#include "method/eig/small.h"
#include "plan/null_state.h"

struct zolo_report {
    zolo_status status;
    zolo_method method;
    bool certified;
    double error, started, seconds, spectrum_lo, spectrum_hi;
    int64_t matvecs, poles, workspace;
    int64_t count;
    const zl_column *columns; /* NULL if they share one outcome */
    double shift;
};

/* x^power is x^products times the plan's function, `repeats` times over (stages.c). */
typedef struct {
    double power;
    int products, repeats;
    double error; /* relative, that the columns have beforehand */
} zl_stages;

/* Each method's state, and the work that `auto` weighs them by (choose.c). */
typedef struct {
    zl_cg cg;
    zl_direct direct;
    zl_eig eig;
    double spent;        /* by the route's method, over all applies */
    double columns_done; /* by any */
} zl_methods;

/* What the attempts of one call have been through (attempts.c). */
typedef struct {
    int failed_allocations;
    bool decomposes; /* for the low modes */
    bool is_refining;
    bool is_past_cg;       /* it has given way, or was never tried, before the work was widened */
    zolo_method unrefined; /* the method to go back to */
    int gradients;
    double gradient_tol;         /* for each solution, after the first of those */
    double narrow_lo, narrow_hi; /* the range of the latest poles that were too narrow */
    int stage_repeats;
    double stage_excess; /* that the earlier stages' tolerance is divided by */
} zl_history;

/* For the task's columns, in the working type. */
typedef struct {
    zl_buffer columns, sums, result;
    zl_buffer reduced, reduced_columns; /* of a pencil's standard form */
    zl_buffer rest, parts, surveyed;    /* of a deflation */
    zl_buffer shifts, pairs, products;
    zl_buffer staged, earlier,
        inner; /* of a power in stages: columns, their errors, and a gradient's vectors */
} zl_plan_memory;

/* The shift that `states` has found. It outlasts a change in H, as the next search's start. */
typedef struct {
    bool has_value, is_current;
    double value, error; /* the second, of the number of states */
} zl_potential;

struct zolo_plan {
    const zolo_op *op;
    uint64_t op_version;
    zl_function function;
    zl_stages stages;
    zl_options options;
    bool busy;
    bool has_served;        /* since it last forgot everything */
    bool fell_short_afresh; /* in a call that had nothing from an earlier one */
    double allowance; /* the most that a reference may cost (measure.c); 0 in the caller's plan */

    zl_host host;
    zl_heap heap;
    zl_matrix matrix;
    zl_spectrum known;
    zl_applied applied;
    zl_ritz_pairs deflation; /* the caller's */
    zl_low_modes low;
    zl_singular singular;
    zl_potential potential;
    zolo_plan *helper; /* helper.c */
    zolo_op *helper_op;

    zl_route route;
    zl_history history;
    zl_methods methods;

    zl_function
        scaled;   /* in A's units, with its cutoff and anchor; it changes only between attempts */
    zl_task task; /* the request's own, of which any other is a child */
    zl_effort effort;
    zl_plan_memory memory;
    zolo_report report;
};

/* For the same operator and function, with no options. */
zolo_status zl_plan_create_like(zolo_plan **plan, const zolo_plan *model);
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
    bool is_dual;      /* for a pencil, the inputs stand on the left of f */
    bool is_whole;     /* its inputs are the identity's columns */
    bool is_apply;     /* its outputs are f(H) times its inputs */
    bool is_selection; /* a trace, a diagonal or entries */
};

static inline zl_column *zl_outcomes(const zolo_plan *plan, const zl_request *r) {
    return (zl_column *)plan->memory.columns.data + r->first_outcome;
}

/* The function in A's units, as far as the plan knows the spectrum. */
zl_function zl_scaled_function(const zolo_plan *plan, zl_function f);
/* Finds the edge of the spectrum, if the function needs that. */
zolo_status zl_plan_anchor(zolo_plan *plan, const zl_task *task);
/* Whether f differs from f(0) by less than the rounding of that. */
zolo_status zl_is_flat(const zl_task *task, bool *is_flat);

void zl_plan_set_budget(zolo_plan *plan);
/* Starts a task on the request's inputs, with room for this many results. */
zolo_status zl_plan_begin(zolo_plan *plan, const zl_request *r, int64_t results);
/* Makes the attempts, and fills in the report. */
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

/* Does something with the task's pending columns. */
typedef zolo_status (*zl_run_fn)(zolo_plan *plan, const zl_task *task);
/* Does that on a pencil's standard form, if there is a pencil (standard_form.c). */
zolo_status zl_run_reduced(zolo_plan *plan, const zl_task *task, zl_run_fn run);

/* ---- Stages (stages.c) ---- */

/* The extreme eigenvalues are estimates, which are within this factor. */
#define ZL_SPECTRUM_MARGIN 1.1

zl_stages zl_stages_of(double power);
static inline bool zl_has_stages(const zolo_plan *plan) { return fabs(plan->stages.power) > 1; }
/* Finishes the task's pending columns. */
zolo_status zl_run_stages(zolo_plan *plan, const zl_task *task, zl_stages stages);
/* Finishes them with the task's products (products.c). */
zolo_status zl_run_products(zolo_plan *plan, const zl_task *task);
/* The whole of an apply's `compute`, to this tolerance or the plan's if that is tighter (apply.c).
 */
zolo_status zl_plan_apply_stages(zolo_plan *plan, const zl_request *r, zl_stages stages,
                                 double tol);

zolo_status zl_apply_function(zolo_plan *plan, const zl_request *r);

/* ---- All of f(H) (whole.c) ---- */

/* Before and after the attempts. */
zolo_status zl_prepare_identity(zolo_plan *plan);
void zl_make_hermitian(zolo_plan *plan);
zl_function zl_whole_function(const zolo_plan *plan);
/* One matrix's f(H), or with e its derivative along that, for a plan that has been checked. */
zolo_status zl_plan_whole(zolo_plan *plan, const void *e, void *f, int64_t ldf);

/* ---- Small dense matrices (one_pass.c) ---- */

/* Whether method/eig/small.h may serve, and what it is given. */
bool zl_may_be_small(const zolo_plan *plan);
zl_small zl_plan_small(const zolo_plan *plan);
/* Whether it has served. An apply is then within the tolerance, and leaves no report. */
bool zl_try_small_matrix(zolo_plan *plan, void *f, int64_t ldf);
bool zl_try_small_apply(const zolo_plan *plan, void *v);

/* ---- Null spaces (singular.c and deficient.c) ---- */

/* Comes after zl_plan_begin. Sets the way, and the function's cutoff. */
zolo_status zl_plan_treat_null_space(zolo_plan *plan, zl_null_use use);
void zl_singular_release(zolo_plan *plan);
bool zl_could_find_rank(const zolo_plan *plan);
/* Whether no option keeps the plan from this method, on all of the spectrum. */
bool zl_may_choose_freely(const zolo_plan *plan, zolo_method method);
/* Sets `by_rank`, unless the modes at hand are good enough. */
zolo_status zl_plan_find_rank(zolo_plan *plan, bool is_for_slopes);
/* Finish the pending columns: with all of a power, and with one stage of it. */
zolo_status zl_run_by_rank(zolo_plan *plan, const zl_task *task);
zolo_status zl_run_beside_null_space(zolo_plan *plan, const zl_task *task);

/* ---- Above the plan (helper.c and selected.c) ---- */

static inline double zl_plan_shift(const zolo_plan *plan) {
    return !plan->options.has_states    ? plan->op->shift
           : plan->potential.is_current ? plan->potential.value
                                        : NAN;
}
zolo_status zl_helper_prepare(zolo_plan *plan);
void zl_helper_release(zolo_plan *plan);
/* For a plan with `states`: finds its shift unless that is known, and serves a request there. */
zolo_status zl_plan_find_potential(zolo_plan *plan);
zolo_status zl_serve_at_potential(zolo_plan *plan, const zl_request *r);

/* ---- What to try next (attempts.c) ---- */

/* Computes a request, as many times as it takes. */
zolo_status zl_attempt_call(zolo_plan *plan, const zl_request *r);
/* Within that, finishes the task's pending columns. */
zolo_status zl_attempt_columns(zolo_plan *plan, const zl_task *task);

/* ---- Choosing a method (choose.c) ---- */

/* Sets the route's method for the first attempt at the pending columns. */
void zl_choose_first(zolo_plan *plan, const zl_task *task);
/* Whether some method could follow the scales of H's rows, and whether one certainly has to. */
bool zl_could_follow_scales(const zolo_plan *plan, const zl_task *task);
bool zl_must_follow_scales(const zolo_plan *plan, const zl_task *task);
/* Sets the route to do so. */
void zl_choose_scales(zolo_plan *plan, const zl_task *task);
/* Settles on the cheapest method that is not CG. */
bool zl_choose_alternative(zolo_plan *plan, const zl_task *task);
/* Settles on the direct method and reopens the columns that need it, if it is cheap enough. */
bool zl_choose_refinement(zolo_plan *plan, const zl_task *task);
/* A task's `give_way`. */
bool zl_give_way(const zl_task *task, const zl_forecast *forecast);
/* Makes it the route's method, and releases the others. */
void zl_settle_on(zolo_plan *plan, zolo_method method);
/* One attempt by the route's method. */
zolo_status zl_run_method(zolo_plan *plan, const zl_task *task);
void zl_plan_release_methods(zolo_plan *plan);

/* Whether any method would take a wait that nobody notices. */
bool zl_is_quick(const zolo_plan *plan);
/* What a better result for this many columns may cost, after the work that has been spent. */
double zl_refinement_allowance(const zolo_plan *plan, double columns);

/* Measures the errors of the judged columns that are warnings, where it can (measure.c). */
zolo_status zl_measure_warnings(zolo_plan *plan, const zl_request *r);

/* ---- Around the deflated modes (deflated.c) ---- */

zolo_status zl_plan_run_deflated(zolo_plan *plan, const zl_task *task);
/* The shifted solutions of the task's one column, with or without deflation. */
zolo_status zl_plan_run_each(zolo_plan *plan, const zl_task *task);
/* Gives the modes to deflate, the plan's own or the caller's, ready for results of this tolerance.
 */
zolo_status zl_plan_prepare_modes(zolo_plan *plan, const zl_task *task, double tol,
                                  zl_ritz_pairs **deflation);
static inline int64_t zl_plan_modes(const zolo_plan *plan) {
    return plan->low.wanted > 0 ? plan->low.wanted : plan->deflation.modes.count;
}

/* Those that an apply deflates. The plan's own are only for speed, and would keep it from following
 * the scales. */
static inline int64_t zl_deflated_modes(const zolo_plan *plan, const zl_task *task) {
    return plan->low.wanted > 0 &&
                   (plan->route.without_modes || task->null ||
                    plan->matrix.rounding.follows_scales || zl_must_follow_scales(plan, task))
               ? 0
               : zl_plan_modes(plan);
}

/* Those that the latest apply has deflated; NULL if none. */
const zl_subspace *zl_deflated_subspace(const zolo_plan *plan);

/* Whether a column's error is above the tolerance, for a cause that better arithmetic would remove.
 */
bool zl_rounding_limits(const zl_task *task, const zl_column *column);
/* Whether the direct method could refine a result that rounding limits. */
bool zl_plan_could_refine(const zolo_plan *plan, const zl_column *column);

/* Scales the task's columns, and settles those that are zero or not finite (columns.c). */
zolo_status zl_plan_scale_columns(zolo_plan *plan, const zl_task *task);
/* Multiplies `count` results by 2^exponent, as far as possible through their columns' exponents. */
void zl_plan_rescale(const zl_task *task, int64_t count, zl_column *columns, long double exponent);
/* Scales `count` results back, and judges their errors. */
zolo_status zl_plan_judge_columns(zolo_plan *plan, const zl_task *task, int64_t count,
                                  zl_column *columns);

/* The report's life over one apply (report.c). */
void zl_report_begin(zolo_plan *plan);
void zl_report_progress(void *owner, const double *error);
/* The message for a result that has missed the tolerance, and for a singular matrix's. */
void zl_explain_warning(double error, double tol, const char *which, const char *limit);
void zl_explain_deficient(const zolo_plan *plan, double error);
/* The progress callback of a plan that works for another, which is its context. */
int zl_forward_progress(void *owner, const zolo_report *so_far);
/* `status` is a failure of the whole apply, or ZOLO_OK to let the columns decide. */
zolo_status zl_report_end(zolo_plan *plan, zolo_status status, int64_t count,
                          const zl_column *columns);
