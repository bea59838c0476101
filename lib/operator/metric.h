/* A pencil's scaled S, as L L*. Let C = D^-1 S D^-1 be S with its rows brought to one scale.
 *
 * A dense S has LAPACK's factor, in double precision. A sparse one has that of lib/sparse, with its
 * rows and columns put back in S's own order, so that it can be applied in place. A diagonal S has
 * only its square roots. A callback has L = D C^(1/2), where the root is a polynomial in C
 * (metric_series.c). */
#pragma once

#include "operator/matrix.h"

typedef struct {
    zl_space space;
    zl_buffer memory;
    void *dense; /* in the working type; NULL if it is sparse */
    /* By columns in the order of elimination, each with its diagonal entry first. */
    int64_t *starts, *rows;
    void *values;

    /* For a callback: D, an interval that holds the spectrum of C, and the terms of the series. */
    zl_matrix *s;
    const double *roots;
    double lo, hi;
    int terms;

    /* Estimates of |L| and |L^-1|, and of S's condition number once its diagonal is scaled to 1. */
    double norm, inverse_norm, scaled_condition;
    double scaled_norm, scaled_inverse_norm; /* bounds on the first two, after that scaling */
    double chain;                            /* the longest sum in applying it */
} zl_metric;

/* Sets the norms without a factor, if C is well conditioned, as a mass matrix's is. `roots` is D.
 * A callback has no other way, so it fails if C is not. */
zolo_status zl_metric_bound(zl_metric *metric, zl_matrix *s, const double *roots, bool *is_bounded);
zolo_status zl_metric_factor(zl_metric *metric, zl_matrix *s);
void zl_metric_apply(const zl_metric *metric, zl_triangular how, int64_t ncols, void *x);
/* The lower triangle of A <- L^-1 A L^-*. */
void zl_metric_reduce(const zl_metric *metric, void *a);
/* Of one zl_metric_apply, in nominal nanoseconds. */
double zl_metric_cost(const zl_metric *metric, int64_t ncols);

/* ---- metric_series.c ---- */

/* A three-term recurrence in C, on vectors that are divided by D. */
typedef struct {
    zl_matrix *s;
    const double *roots;
    void *now, *product, *before;
} zl_three_terms;

/* next = (a C + b) now + c before; then `before` is `now`, and `now` is next. A failure stays
 * pending. */
void zl_three_terms_step(zl_three_terms *r, double a, double b, double c);

/* zl_metric_factor and zl_metric_apply for a callback that has been bounded. */
zolo_status zl_series_prepare(zl_metric *metric);
void zl_series_apply(const zl_metric *metric, zl_triangular how, void *x);
