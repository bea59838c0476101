/* Decides when a column has converged, and what its error is. Only scalars are touched.
 *
 * In floating point the recurrence still satisfies A V = V T + beta v_(k+1) e_k^T + F, where each
 * column of F is one product's rounding error. The error of V r(T) e1 then has three parts:
 *   solver:         E(A) v_(k+1), where E(x) sums weight residual / (x - z) over the poles;
 *   approximation:  V (f - r)(T) e1;
 *   rounding:       F, weighted by divided differences of f.
 * The monitor evaluates E on `reference` poles that reach from numerical zero to far above the
 * norm, so its bound holds whatever range the applied poles have. */
#ifndef ZL_MONITOR_H
#define ZL_MONITOR_H

#include "method/cg/tridiagonal.h"
#include "method/task.h"

typedef struct {
    zl_poles poles;
    double norm;       /* of A when the poles were made */
    double ritz_limit; /* for the roots: no Ritz value may fall below this */
    double delta;      /* that was asked for */
} zl_reference;

/* Errors are absolute, for a unit vector. */
typedef struct {
    zolo_status status;
    int64_t steps; /* of T that the result uses */
    double norm, solver, rounding;
    double lowest; /* |eigenvalue|, or the one behind a failure */
    bool certified;
} zl_outcome;

typedef struct {
    double storage[4 * ZL_MAX_POLES];
    zl_recurrence recurrence;
    double limit_carry;
    double gauss;     /* e1 . (T + first shift)^-1 e1 */
    double smoothing; /* the sum of 1 / residual^2, which gives the least residual so far */
    int64_t next_survey;
    int64_t crossed_at; /* the step at which a Ritz value passed the limit */
    int64_t met_at;     /* the step at which invsqrt's estimate met its target */
    double attainable;  /* the residual that rounding allows */
    double progress;    /* the relative error so far, smoothed */
    double target;      /* what that has to reach */
    double trend;       /* falls as fast as that, without the jumps that a new Ritz value makes */
    zl_outcome now, clean;
} zl_monitor;

typedef struct {
    const zl_task *task;
    const zl_reference *reference;
    double reserved;      /* relative error set aside for the applied poles and the stream */
    int64_t limit;        /* steps */
    int64_t search_steps; /* steps that are cheap enough to spend looking for a hidden eigenvalue */
    zl_complex *work;
} zl_rules;

typedef enum { ZL_CONTINUE, ZL_STOP, ZL_WIDEN } zl_verdict;

void zl_monitor_start(zl_monitor *monitor);

/* Runs the recurrences over rows [from, t->k). From row 0, it forgets an earlier reference. */
void zl_monitor_advance(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t,
                        int64_t from);

/* On ZL_STOP, `now` is the outcome. ZL_WIDEN asks for a reference whose limit is further below 0.
 */
zl_verdict zl_monitor_judge(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t);

/* Steps worth spending, beyond convergence, on looking for an eigenvalue that v barely meets. */
int64_t zl_search_steps(const zl_matrix *m, int lanes);

/* The least Ritz value, known to be below `zero`: a negative one, or 0 if it is only rounding. */
double zl_offending_eigenvalue(const zl_matrix *m, const zl_tridiagonal *t, double zero);

#endif
