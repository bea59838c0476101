/* Sums of poles on a real symmetric tridiagonal matrix T, and where its eigenvalues lie. */
#pragma once

#include "base/heap.h"
#include "function/poles.h"
#include "kernel/vector.h"

typedef struct {
    double lo, hi;
} zl_interval;

/* Gershgorin's, which holds every eigenvalue. */
zl_interval zl_enclose_spectrum(const zl_tridiagonal *t);
int64_t zl_count_below(const zl_space *space, const zl_tridiagonal *t, double x);
/* Narrows an interval that holds the k-th eigenvalue, counted from 0, until it is no wider than
 * `resolution` or an eighth of its distance from `origin`. */
zl_interval zl_bracket(const zl_space *space, const zl_tridiagonal *t, int64_t k,
                       zl_interval around, double origin, double resolution);

/* The terms weight / (T - centre - z), factorised side by side. */
typedef struct {
    const zl_space *space;
    const zl_tridiagonal *t;
    zl_lanes lanes;
    double *weights;
    int parts;
    double *work; /* for each part */
} zl_pole_lanes;

void zl_pole_lanes_carve(zl_pole_lanes *l, int poles, zl_carver *carver);
void zl_pole_lanes_factor(const zl_pole_lanes *l, const zl_poles *poles, double centre);
/* y <- y + the terms times b, or only the one with this index if that is not negative. Returns the
 * squares of the solutions' norms, and `lanes.count` further on those of their residuals. */
const double *zl_pole_lanes_add(const zl_pole_lanes *l, int part, int only, const void *b, void *y);

/* The lower triangle of f <- factor (constant + the terms), in the space's type. */
double zl_whole_sum_bytes(const zl_space *space, int poles);
void zl_whole_sum(const zl_space *space, const zl_tridiagonal *t, const zl_poles *poles,
                  double centre, double constant, double factor, void *work, void *f);
