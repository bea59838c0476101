/* Decides when a sequence has converged, and what its columns' errors are. Only scalars are
 * touched.
 *
 * Lanczos gives A V = V T + v_(k+1) beta e_k* + F, where F is rounding. The solution V (T - z)^-1 e
 * then has the residual rho(z) v_(k+1), with the scalar rho(z) = -beta e_k* (T - z)^-1 e: every
 * shift has the same residual vector. For r(x) = sum of w / (x - z), that gives
 *
 *     r(A) v - V r(T) e = E(A) v_(k+1) + rounding,    E(x) = sum of w rho(z) / (x - z).
 *
 * So the error of the result has three parts:
 *   solver:         at most the largest |E(x)| on the spectrum;
 *   approximation:  |(f - r)(T) e|, in finish.c;
 *   rounding:       see attainable.h.
 * E is evaluated on the reference poles, whose r is f for this purpose. Chen, Greenbaum, Musco and
 * Musco, "Error bounds for the Lanczos algorithm for function approximation", bound it in the same
 * way with Cauchy's integral for r. For sgn, see van den Eshof, Frommer, Lippert, Schilling and van
 * der Vorst, "Numerical methods for the QCD overlap operator I", arXiv:hep-lat/0202025. */
#pragma once

#include "krylov/shifted_residuals.h"
#include "method/cg/attainable.h"

typedef struct {
    double *storage;
    zl_recurrence recurrence;
    zl_recurrence at_limit; /* for the one point `ritz_limit` */
    int64_t next_estimate;
    bool has_crossed;  /* a Ritz value has passed the limit */
    bool is_searching; /* the target is met, but an eigenvalue may be hidden */
    bool has_attained;
    int64_t crossed_at, search_until; /* a row, and a step */
    double smoothing; /* the sum of 1 / residual^2, which gives the least residual so far */
    double progress;  /* the worst relative error so far, smoothed */
    double target;    /* what that has to reach */
    double trend;     /* falls as fast as that, without the jumps that a new Ritz value makes */
    zl_outcome now;
    zl_outcome attained; /* as it stood when the residual fell to rounding level */
} zl_monitor;

typedef struct {
    const zl_task *task;
    const zl_reference *reference;
    double pole_error;    /* relative, of the applied poles */
    double reserved;      /* relative error set aside for the stream */
    int64_t limit;        /* steps */
    int64_t search_steps; /* that are cheap enough to spend looking for a hidden eigenvalue */
    double *work;
} zl_rules;

/* ZL_LOWER_LIMIT asks for a reference whose `ritz_limit` is further below 0, and ZL_WIDEN for
 * double precision. */
typedef enum { ZL_CONTINUE, ZL_STOP, ZL_LOWER_LIMIT, ZL_WIDEN } zl_verdict;

/* If rounding takes all of the tolerance, the solver stops at this share of it. More steps would
 * then change the error by an eighth at most. */
#define ZL_FUTILE_SHARE (1.0 / 8)

/* `storage` has this many doubles, for up to this many poles. */
double zl_monitor_doubles(int poles, int width, int columns);
void zl_monitor_start(zl_monitor *monitor, double *storage);

/* Runs the recurrences over rows [from, t->k). From row 0, it forgets an earlier reference. */
void zl_monitor_advance(zl_monitor *monitor, const zl_rules *rules, const zl_lanczos_matrix *t,
                        int64_t from);

/* Takes in a step's residual. Returns the least residual that the Krylov space allows so far,
 * (sum of residual^-2)^(-1/2), which falls without CG's peaks. */
double zl_smooth_residual(zl_monitor *monitor, double residual);

/* On ZL_STOP, `now` is the outcome. */
zl_verdict zl_monitor_judge(zl_monitor *monitor, const zl_rules *rules, const zl_lanczos_matrix *t);

/* A residual this small has met every mode that the contract promises to find. */
double zl_faintest_residual(const zl_matrix *m);

/* Steps worth spending, beyond convergence, on looking for an eigenvalue that v barely meets. */
int64_t zl_search_steps(const zl_matrix *m, int sequences);
