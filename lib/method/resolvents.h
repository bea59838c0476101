/* A method's second output: each shifted solution (A - z)^-1 v of one column, in place of their
 * weighted sum. Gradients and zolo_plan_solve_shifts ask for it. In a pencil, the task's tolerance
 * is then for the norm of the metric. */
#pragma once

#include "method/task.h"

typedef struct zl_resolvents {
    zl_shifts shifts;
    int parts;             /* results for each shift: Re weight / (A - z) v, and then perhaps Im */
    const zl_poles *poles; /* that the shifts come from; NULL if they are the caller's */
    /* Real shifts are at or below point 0, and the spectrum above it. Others surround the points.
     */
    int points;
    double point[2];
    bool is_squared; /* shifts i s, for Im (A - i s)^-1 v */
    bool is_given;   /* the poles are wanted whether they cover the spectrum or not */

    /* What the method finds. An outcome's `length` bounds the norm of the whole complex solution.
     */
    zl_column *outcomes;
    double gap, top; /* the least distance from the points, and the greatest |eigenvalue| */
    double bound;    /* on that, where `top` is only a rough estimate; or 0 */
} zl_resolvents;

static inline int zl_result_count(const zl_resolvents *each) {
    return each->shifts.count * each->parts;
}

/* Whether the poles' range holds the spectrum, with room for their error's slope to settle. That is
 * steepest at the ends of the range. */
bool zl_poles_cover(const zl_resolvents *each);
/* The same, once `gap` and `top` are set from what the plan knows of the whole spectrum. */
bool zl_poles_cover_known(zl_resolvents *each, const zl_task *task);
/* From shift j to a spectrum that keeps `gap` from the points. */
double zl_pole_separation(const zl_resolvents *each, int j, double gap);
