/* Partial fractions as the solvers take them, and the scalar recurrence that each pole runs. */
#ifndef ZL_POLES_H
#define ZL_POLES_H

#include "kernel/scalar.h"

/* Enough for a range of 1e18 at an error of 1e-17. */
enum { ZL_MAX_POLES = 192 };

/* An even-degree approximation, which has no constant term:
 *     sgn x     ~ sum of weight Re 1 / (x - i shift)
 *     1/sqrt x  ~ sum of weight / (x + shift)
 *     sqrt x    ~ sum of weight (1 / (x + shift) - 1 / shift), with negative weights. */
typedef struct {
    int count;
    double lo, hi, delta;
    double shift[ZL_MAX_POLES], weight[ZL_MAX_POLES];
} zl_poles;

/* Systems (A - z) x = v, with z = -shift or i shift, and what to make of their solutions. */
typedef struct {
    int count;
    const double *shift, *weight;
    bool imaginary;
    bool vanishes_at_zero; /* the sqrt form above */
    bool separate;         /* one result for each shift: weight x, or weight Im x if imaginary */
} zl_shifts;

/* The fewest poles with error at most delta on [lo, hi]. A range wider than 1e18 loses its foot. */
void zl_poles_generate(zl_poles *poles, zolo_function function, double lo, double hi, double delta);

/* The lo at which sqrt's first shift is twice `zero`, so that eigenvalues down to -zero are safe.
 */
double zl_sqrt_foot(double zero, double delta);

/* What sqrt's poles miss below their range, given the norm of (A + first shift)^-1 v. */
double zl_sqrt_foot_error(const zl_poles *poles, double first_solution);

zl_shifts zl_shifts_of(const zl_poles *poles, zolo_function function);

static inline zl_complex zl_shift_point(const zl_shifts *shifts, int j) {
    return shifts->imaginary ? zl_make(0, shifts->shift[j]) : -shifts->shift[j];
}

/* The LDL^T factorisation of T - z, one row at a time. With pivot d = alpha - z - carry, a step
 * sets l = beta / d, carry = beta l, and residual = -l residual. Every shifted residual is that
 * scalar times the next Lanczos vector. */
typedef struct {
    double *carry_re, *carry_im, *residual_re, *residual_im;
} zl_recurrence;

/* Residuals this small become 0, well before they are subnormal. */
#define ZL_NEGLIGIBLE 1e-100

/* `storage` holds 4 * count doubles. */
zl_recurrence zl_recurrence_start(double *storage, int count);
void zl_recurrence_step(const zl_recurrence *r, const zl_shifts *shifts, double alpha, double beta);

static inline zl_complex zl_residual(const zl_recurrence *r, int j) {
    return zl_make(r->residual_re[j], r->residual_im[j]);
}

/* f at an eigenvalue; the roots take a value below 0 for 0. */
double zl_evaluate(zolo_function function, double x);

/* A bound on |f(x) - f(y)| / |x - y| over all y with |y| >= nearest (of the other sign, for sgn).
 * It is how much a perturbation of A can make of a component along eigenvalue x. */
double zl_sensitivity(zolo_function function, double x, double nearest);

#endif
