/* What a plan has learned of A's spectrum. */
#pragma once

#include "eigs/edge.h"

#include <math.h>
#include <stdbool.h>

/* The least of no values is Inf, and the greatest is 0. */
typedef struct {
    double lo, hi;                      /* the least and greatest |eigenvalue| met */
    double gap;                         /* the least distance met from a breakpoint */
    double resolvent_gap, resolvent_hi; /* the same for a gradient, deflated modes included */
    bool whole;            /* these cover the whole spectrum, not only what the vectors meet */
    double greatest_value; /* a bound on f, from a random vector; 0 if none has been tried */
    double below_zero;     /* how far below 0 rounding has taken a semidefinite A */
    bool cuts_at_zero;     /* so far that the function's poles have to cut that part off */
    zl_edge edge;          /* on the function's side, if it has one */
    bool needs_care;       /* it is near a breakpoint, or rounding is in the way */
    bool reaches_zero;     /* by a row of zeros, or in a reduction that has stopped there */
    bool given_wrong;      /* the caller's bounds have been contradicted */
} zl_spectrum;

static inline zl_spectrum zl_unknown_spectrum(void) {
    return (zl_spectrum){.lo = INFINITY, .gap = INFINITY, .resolvent_gap = INFINITY};
}

/* For a change of arithmetic. The edge stays, since the function is anchored there. */
static inline void zl_unlearn(zl_spectrum *known) {
    const zl_edge edge = known->edge;
    *known = zl_unknown_spectrum();
    known->edge = edge;
}

/* A distance of 0 is one that rounding hides, and teaches nothing. */
static inline void zl_learn(zl_spectrum *known, double lo, double gap, double hi) {
    known->gap = gap > 0 ? fmin(known->gap, gap) : known->gap;
    known->lo = lo > 0 ? fmin(known->lo, lo) : known->lo;
    known->hi = fmax(known->hi, hi);
}
