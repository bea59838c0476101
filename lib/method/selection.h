/* Some of F = f(A) S^-1, in A's units, as a method leaves it for plan/selected.c. */
#pragma once

#include "method/task.h"

typedef struct {
    /* What is asked. */
    bool wants_entries; /* and not only the trace */
    double states;      /* NaN unless the centre is to be found */
    bool has_guess;     /* the centre is that of an earlier H */
    double centre;      /* f is taken of A - centre */

    zl_function function; /* all of it, which the method anchors; its exponent is the results' */
    double trace, trace_error;
    double trace_size; /* a lower bound on the sum of |f| */

    /* F has n by n entries, or those of the structure's pattern. The errors of those have the norm
     * `error`, or entry (i, j) errs by at most the root of bounds[i] bounds[j], by their places. */
    const zl_structure *structure;
    const void *entries;
    double error, *bounds;
    double pole_part; /* the share of those that is the poles' */
    zl_buffer memory;
} zl_selection;
