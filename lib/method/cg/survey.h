/* What the whole of T says about the spectrum, the result's norm, and the errors that more steps
 * would not remove. Only scalars are touched.
 *
 * In floating point the recurrence still satisfies A V = V T + (next block) B + F, where each
 * column of F is one product's error. Along an eigenvector of A with eigenvalue x, F adds its own
 * component times f[x, T] e to the result, where f[., .] is the divided difference. The survey
 * takes the worst x, next to a breakpoint, and evaluates f[x, T] with a sketch: a few poles that
 * are good to two digits. */
#ifndef ZL_SURVEY_H
#define ZL_SURVEY_H

#include "method/cg/projection.h"
#include "method/task.h"

/* Poles that reach from numerical zero to far above the norm, so that bounds which are evaluated on
 * them hold whatever range the applied poles have. */
typedef struct {
    zl_poles poles, sketch;
    double norm, cutoff, delta; /* that they were made for */
    double zero;                /* how near they come to a breakpoint */
    double ritz_limit;          /* no Ritz value may fall below this */
} zl_reference;

/* Absolute, for a unit column. */
typedef struct {
    double norm;
    double terms; /* the sum of the poles' terms' norms, where they cancel; otherwise 0 */
    double rough; /* the noise of products in single precision */
    double noise, summing, blur, solver;
} zl_errors;

static inline double zl_fixed_error(const zl_errors *e) {
    return e->noise + e->rough + e->summing + e->blur;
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
void zl_survey(zl_outcome *outcome, const zl_task *task, const zl_reference *reference,
               const zl_projection *t, double *work);

/* The lower bound that a diverging f's error rests on: the caller's, while the Ritz values bear it
 * out, and otherwise well below the least Ritz value, which converges from above. */
double zl_assumed_lowest(const zl_task *task, double ritz, bool *given);

#endif
