/* Solves D x = b for the massive overlap operator D = (1 + mass) + (1 - mass) gamma5 sgn(H). */
#ifndef PROPAGATOR_H
#define PROPAGATOR_H

#include "common.h"

typedef struct {
    zolo_plan *sgn;
    int64_t n;
    double mass;
    int64_t products, iterations; /* so far */
} overlap;

/* out <- D in, with sgn to this tolerance. */
void overlap_multiply(overlap *d, double tol, const double complex *in, vector out);

/* x starts as 0. Returns the true relative residual, which is at most tol unless the solve stalls.
 */
double overlap_solve(overlap *d, double tol, const double complex *b, vector x);

#endif
