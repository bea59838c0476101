/* The Lanczos matrix T: its Ritz values by bisection, and its resolvent. Each call costs O(k). */
#ifndef ZL_TRIDIAGONAL_H
#define ZL_TRIDIAGONAL_H

#include "method/cg/recurrence.h"

/* beta[k - 1] lies outside T, and couples it to the next Lanczos vector. */
typedef struct {
    const double *alpha, *beta;
    int64_t k;
} zl_tridiagonal;

/* The number of Ritz values below x. */
int64_t zl_ritz_count(const zl_tridiagonal *t, double x);

/* Ritz value `index` from the bottom, given that it lies in [lo, hi] and these have one sign.
 * The result is within a factor 1 + precision, on the side of lo. */
double zl_ritz_value(const zl_tridiagonal *t, int64_t index, double lo, double hi,
                     double precision);

/* Whether |A y| < x |y| for some y in the Krylov space. A Ritz value may stray anywhere in the gap,
 * but this takes an eigenvalue within x of 0. */
bool zl_has_singular_value_below(const zl_tridiagonal *t, double x);

/* The harmonic Ritz values nearest 0 on each side, in size; Inf for an empty side. Unlike Ritz
 * values they never stray into the gap. Values within `zero` of 0 are not counted. */
void zl_gap_edges(const zl_tridiagonal *t, double zero, double top, double precision, double *below,
                  double *above);

typedef struct {
    double norm, imaginary_norm, residual;
} zl_resolvent;

/* x <- (T - z)^-1 e1. */
zl_resolvent zl_resolve(const zl_tridiagonal *t, zl_complex z, zl_complex *x);

/* y <- y + sign r(T) e1 for the rational function r, with k work entries. */
void zl_add_rational(const zl_tridiagonal *t, const zl_shifts *r, double sign, zl_complex *work,
                     double *y);

#endif
