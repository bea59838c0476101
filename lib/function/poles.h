/* Partial fractions as the solvers take them. */
#ifndef ZL_POLES_H
#define ZL_POLES_H

#include "kernel/scalar.h"
#include "rational/zolotarev.h"

/* Enough for a range of 1e18 at an error of 1e-17. */
enum { ZL_MAX_POLES = 192 };

/* An approximation without a constant term. Each function says what its terms are. */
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
    bool vanishes_at_zero; /* each term has its value at 0 taken off */
    bool separate;         /* one result for each shift: weight x, or weight Im x if imaginary */
} zl_shifts;

/* The terms of Zolotarev's least even degree with error at most delta on [lo, hi]; sets the poles'
 * count, range and error. A range wider than 1e18 loses its lower end. */
void zl_zolotarev_terms(zolo_function function, double lo, double hi, double delta, zl_poles *poles,
                        zl_term *terms);

/* The lo at which the first real shift is twice `zero`, clear of eigenvalues down to -zero. */
double zl_start_clear_of(double zero, double delta);

/* What poles that vanish at 0 miss below their range, given the norm of (A + first shift)^-1 v. */
double zl_error_below_range(const zl_poles *poles, double first_solution);

static inline zl_complex zl_shift_point(const zl_shifts *shifts, int j) {
    return shifts->imaginary ? zl_make(0, shifts->shift[j]) : -shifts->shift[j];
}

#endif
