/* Decides when a lane has converged, and what its columns' errors are. Only scalars are touched.
 *
 * The error of V r(T) e has three parts:
 *   solver:         E(A) (next block), where E(x) sums weight residual / (x - z) over the poles;
 *   approximation:  V (f - r)(T) e;
 *   rounding:       see survey.h.
 * The monitor evaluates E on the reference poles. */
#ifndef ZL_MONITOR_H
#define ZL_MONITOR_H

#include "method/cg/recurrence.h"
#include "method/cg/survey.h"

typedef struct {
    double *storage;
    zl_recurrence recurrence;
    zl_recurrence at_limit; /* for the one point `ritz_limit` */
    int64_t next_survey;
    int64_t crossed_at;   /* the row at which a Ritz value passed the limit */
    int64_t search_until; /* for a hidden eigenvalue, from when the target was met; otherwise 0 */
    double smoothing;     /* the sum of 1 / residual^2, which gives the least residual so far */
    double progress;      /* the worst relative error so far, smoothed */
    double target;        /* what that has to reach */
    double trend;         /* falls as fast as that, without the jumps that a new Ritz value makes */
    zl_outcome now;
    zl_outcome clean; /* as it stood when the residual fell to rounding level */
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

/* ZL_LOWER_LIMIT asks for a reference whose `ritz_limit` is further below 0. */
typedef enum { ZL_CONTINUE, ZL_STOP, ZL_LOWER_LIMIT } zl_verdict;

/* `storage` has this many doubles, for up to this many poles. */
double zl_monitor_doubles(int poles, int width, int columns);
void zl_monitor_start(zl_monitor *monitor, double *storage);

/* Runs the recurrences over rows [from, t->k). From row 0, it forgets an earlier reference. */
void zl_monitor_advance(zl_monitor *monitor, const zl_rules *rules, const zl_projection *t,
                        int64_t from);

/* On ZL_STOP, `now` is the outcome. Its status is ZOLO_INACCURATE if the task may widen, and
 * should. */
zl_verdict zl_monitor_judge(zl_monitor *monitor, const zl_rules *rules, const zl_projection *t);

/* A residual this small has met every mode that the contract promises to find. */
double zl_faintest_residual(const zl_matrix *m);

/* Steps worth spending, beyond convergence, on looking for an eigenvalue that v barely meets. */
int64_t zl_search_steps(const zl_matrix *m, int lanes);

#endif
