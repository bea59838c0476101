/* The direct method on a tridiagonal matrix, where nothing is in the way. Sturm counts prove the
 * range, and all poles are solved in one loop with no refinement. Whatever it cannot show to meet
 * the tolerance stays pending, for sum.c to do on the same reduction. */
#pragma once

#include "factor/tridiagonal.h"
#include "method/direct/direct.h"

/* The spectrum of T - centre lies within `all`, and outside each gap. */
typedef struct {
    double centre;
    zl_interval all, gaps[2];
    int count;      /* of gaps */
    double nearest; /* a bound on its distance from the breakpoints */
    double noise;   /* the distance of Q T Q* from A */
} zl_enclosure;

typedef struct {
    zl_direct *direct;
    const zl_task *task;
    const zl_reflections *reduction;
    zl_enclosure spectrum;
    const zl_poles *poles;
    double constant, greatest; /* the second bounds |f| */
    double size[ZL_MAX_POLES],
        distance[ZL_MAX_POLES]; /* of each weight, and of its pole from the spectrum */
} zl_plain;

/* Returns false if an eigenvalue is outside the function's domain, or too near a breakpoint
 * (enclosure.c). */
bool zl_enclose(const zl_task *task, const zl_tridiagonal *t, zl_enclosure *spectrum);
double zl_distance_from(const zl_enclosure *spectrum, zl_complex z);

/* The poles' part of a result's error, given its norm, that of v, and the sum of the terms' norms.
 */
static inline double zl_plain_pole_error(const zl_poles *poles, double norm, double length,
                                         double terms) {
    return poles->delta / fmax(1 - poles->delta, 0) *
           (fmax(norm, poles->floor * length) + poles->cancels * terms);
}

/* All of f(A) (plain_whole.c). */
zolo_status zl_plain_whole(const zl_plain *plain);
