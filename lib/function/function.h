/* What the methods know of the function that they apply. Each function fills in one description,
 * and nothing outside this folder asks which function it is. */
#ifndef ZL_FUNCTION_H
#define ZL_FUNCTION_H

#include "function/poles.h"

/* The behaviour at 0 decides where the poles lie, and what limits the accuracy. */
typedef enum {
    ZL_JUMPS,    /* defined on both sides of 0, with its poles on the imaginary axis */
    ZL_VANISHES, /* defined from 0 up, where it is 0 */
    ZL_DIVERGES  /* defined above 0, where an eigenvalue that v barely meets can still matter */
} zl_at_zero;

typedef struct zl_function zl_function;

struct zl_function {
    const char *name;
    zolo_function constant; /* that zolo_rational knows it by */
    double power;           /* f(t x) = t^power f(x) for t > 0 */
    zl_at_zero at_zero;
    double poles_per_digit; /* on a wide range, for each factor of e in the error */

    /* A function that is defined from 0 up takes a value below 0 for 0. */
    double (*value)(const zl_function *f, double x);
    /* A bound on |f(x) - f(y)| / |x - y| over all y with |y| >= nearest, and beyond any jump. It is
     * how much a perturbation of A can make of a component along eigenvalue x. */
    double (*sensitivity)(const zl_function *f, double x, double nearest);
    /* The fewest poles with relative error at most delta on [lo, hi]. */
    void (*make_poles)(const zl_function *f, double lo, double hi, double delta, zl_poles *poles);
    /* The lo that takes the poles down to eigenvalues of size `zero`, on either side of 0. */
    double (*range_start)(double zero, double delta);
    /* A bound on the sum of weight residual / (x - z) over the poles z, for every x in the domain
     * from `lowest` up. */
    double (*residual_bound)(const zl_poles *poles, const double *residual_re,
                             const double *residual_im, double lowest);
};

extern const zl_function zl_sign;   /* sign.c */
zl_function zl_power(double power); /* power.c */

static inline bool zl_jumps(const zl_function *f) { return f->at_zero == ZL_JUMPS; }
static inline bool zl_vanishes(const zl_function *f) { return f->at_zero == ZL_VANISHES; }
static inline bool zl_diverges(const zl_function *f) { return f->at_zero == ZL_DIVERGES; }

static inline double zl_evaluate(const zl_function *f, double x) { return f->value(f, x); }
static inline double zl_sensitivity(const zl_function *f, double x, double nearest) {
    return f->sensitivity(f, x, nearest);
}

static inline zl_shifts zl_shifts_of(const zl_poles *poles, const zl_function *f) {
    return (zl_shifts){.count = poles->count,
                       .shift = poles->shift,
                       .weight = poles->weight,
                       .imaginary = zl_jumps(f),
                       .vanishes_at_zero = zl_vanishes(f)};
}

#endif
