/* Elementary functions from + - * / and sqrt alone. Those give the same bits everywhere, while
 * libm's depend on its version and on the CPU. Ranks decide when to stop from these values, and
 * would hang if they disagreed. Each is good to a few roundings of a long double. */
#pragma once

#include <math.h>
#include <stdint.h>

#define ZL_PI 3.14159265358979323846264338327950288L

long double zl_logl(long double x);
long double zl_expl(long double x);
long double zl_expm1l(long double x);
/* For x >= 0. */
long double zl_powl(long double x, long double p);
/* For |x| up to pi. */
long double zl_sinl(long double x);
long double zl_cosl(long double x);
long double zl_atanl(long double x);

static inline double zl_log(double x) { return (double)zl_logl(x); }
static inline double zl_exp(double x) { return (double)zl_expl(x); }
static inline double zl_square(double x) { return x * x; }

/* The power of two whose square is within a factor of 2 of x, or 1 for x = 0. */
static inline double zl_binary_root(double x) {
    union {
        double value;
        uint64_t bits;
    } number = {x};
    number.bits = ((number.bits >> 52) / 2 + 512) << 52;
    return x > 0 ? number.value : 1;
}

static inline double zl_hypot(double x, double y) {
    const double size = fabs(x) + fabs(y), unit = size > 0x1p500    ? 0x1p-600
                                                  : size < 0x1p-500 ? 0x1p600
                                                                    : 1;
    return sqrt(zl_square(unit * x) + zl_square(unit * y)) / unit;
}
