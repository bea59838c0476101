/* The attainable accuracy: what the whole of T says about the spectrum, the result's norm, and the
 * errors that more steps would not remove. Only scalars are touched.
 *
 * In floating point the recurrence still satisfies A V = V T + (next block) B + F, where each
 * column of F is one product's error, of size phi (operator/rounding.h). So each shifted solution
 * is wrong by (A - z)^-1 F (T - z)^-1 e. Summed over the poles, that is q* F f[x, T] e along an
 * eigenvector q of A with eigenvalue x, where f[., .] is the divided difference. With independent
 * columns in F, the error is about
 *
 *     phi |f[x, T] e|,  for the worst x.
 *
 * That x lies next to a breakpoint. f[x, T] is evaluated on a few coarse poles, good to two digits.
 */
#pragma once

#include "krylov/lanczos_matrix.h"
#include "method/task.h"

/* Poles that reach from numerical zero to far above the norm, so that bounds which are evaluated on
 * them hold whatever range the applied poles have. */
typedef struct {
    zl_poles poles, coarse;
    double norm, delta; /* that they were made for */
    bool is_cut;
    double zero;       /* how near they come to a breakpoint */
    double ritz_limit; /* no Ritz value may fall below this */
} zl_reference;

/* Absolute, for a unit column. */
typedef struct {
    double norm;
    double terms;  /* the sum of the poles' terms' norms, where they cancel; otherwise 0 */
    double single; /* the noise of products in single precision */
    double noise, summing, breakpoint, solver;
    double scaling; /* see zl_task_hides_small_rows */
} zl_errors;

static inline double zl_fixed_error(const zl_errors *e) {
    return e->noise + e->single + e->summing + e->breakpoint;
}

typedef struct {
    zolo_status status;
    int64_t rows;  /* of T that the result uses */
    double lowest; /* |eigenvalue| where f is not 0, or the one behind a failure */
    double gap;    /* from a breakpoint to the spectrum; 0 if the spectrum reaches it */
    bool certified;
    zl_errors column[ZL_MAX_WIDTH];
} zl_outcome;

/* Sets all but the solver's error and `certified`. Where f diverges and a Ritz value is numerically
 * zero, it sets only a gap of 0. */
void zl_attainable_accuracy(zl_outcome *outcome, const zl_task *task, const zl_reference *reference,
                            const zl_lanczos_matrix *t, double *work);

/* The least Ritz value converges from above. Once the residual has met the tolerance, the least
 * eigenvalue that v meets is taken to be within this factor of it. The search for a hidden mode
 * (monitor.c) then tests that. */
#define ZL_UNCONVERGED_RITZ 4

/* The lower bound that a diverging f's error rests on: the caller's, while the Ritz values bear it
 * out, and otherwise well below the least Ritz value, which converges from above. */
double zl_assumed_lowest(const zl_task *task, double ritz, bool *given);
