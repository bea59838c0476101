/* The terms of the direct method's output, for the columns in its workspace. */
#pragma once

#include "method/direct/direct.h"

typedef struct {
    zl_direct *direct;
    const zl_task *task;
    zl_resolvents *each; /* NULL for the sum */
    zl_pole_set set;
    double centre; /* that the poles are measured from */

    bool is_relative; /* a term's error is judged against the term too */
    double weight_re[ZL_MAX_POLES], weight_im[ZL_MAX_POLES]; /* room for the set's own */
} zl_terms;

/* Adds each term to the results, and its error to the column or to its own outcome. A column's
 * `norm` holds a guess at its result's, which sets how far the solutions are refined. */
zolo_status zl_add_terms(const zl_terms *terms, int64_t count);
