#include "base/maths.h"

#include <float.h>

/* ln 2 in two parts. The first has 32 bits, so that its multiples are exact. */
static const long double ln2_high = 0x1.62e42feep-1L,
                         ln2_low = 1.9082149292705878161442656807550013e-10L;

/* The sum of square^k / (2 k + 1) from k = 1: atanh(s) / s - 1 for square = s^2, and atan's for
 * -s^2. */
static long double odd_series(long double square) {
    long double sum = 0, power = square;
    for (int k = 3; fabsl(power) > LDBL_EPSILON / 4; k += 2) {
        sum += power / k;
        power *= square;
    }
    return sum;
}

long double zl_logl(long double x) {
    if (!(x > 0 && isfinite(x)))
        return x == 0 ? -HUGE_VALL : x > 0 ? x : NAN;
    int exponent;
    long double m = frexpl(x, &exponent);
    if (m * m < 0.5L) {
        m *= 2;
        exponent--;
    }
    const long double s = (m - 1) / (m + 1);
    return exponent * ln2_high + (2 * s + (2 * s * odd_series(s * s) + exponent * ln2_low));
}

/* For |x| up to about 1/2. */
static long double expm1_series(long double x) {
    long double sum = 0, term = x * x / 2;
    for (int k = 3; fabsl(term) > LDBL_EPSILON / 8 * fabsl(x); k++) {
        sum += term;
        term *= x / k;
    }
    return x + sum;
}

long double zl_expl(long double x) {
    if (!(fabsl(x) < 2 * LDBL_MAX_EXP))
        return x > 0 ? HUGE_VALL : x < 0 ? 0 : x;
    const int k = (int)floor((double)(x / ln2_high) + 0.5);
    return ldexpl(1 + expm1_series(x - k * ln2_high - k * ln2_low), k);
}

long double zl_expm1l(long double x) { return fabsl(x) < 0.5L ? expm1_series(x) : zl_expl(x) - 1; }

long double zl_powl(long double x, long double p) { return p == 0 ? 1 : zl_expl(p * zl_logl(x)); }

/* x^order / order! - x^(order + 2) / (order + 2)! + ... */
static long double alternating_series(long double x, int order) {
    const long double first = order ? x : 1;
    long double sum = 0, term = first;
    for (int k = order + 2; fabsl(term) > LDBL_EPSILON / 8 * fabsl(first); k += 2) {
        term *= -x * x / (k * (k - 1));
        sum += term;
    }
    return first + sum;
}

long double zl_sinl(long double x) {
    if (fabsl(x) <= ZL_PI / 4)
        return alternating_series(x, 1);
    return copysignl(1, x) * (fabsl(x) < 3 * ZL_PI / 4 ? alternating_series(ZL_PI / 2 - fabsl(x), 0)
                                                       : alternating_series(ZL_PI - fabsl(x), 1));
}

long double zl_cosl(long double x) {
    return fabsl(x) <= ZL_PI / 4 ? alternating_series(x, 0) : zl_sinl(ZL_PI / 2 - fabsl(x));
}

/* Halving the angle makes the series short. */
long double zl_atanl(long double x) {
    long double multiple = 1;
    while (fabsl(x) > 0.2L) {
        x /= 1 + sqrtl(1 + x * x);
        multiple *= 2;
    }
    return multiple * (x + x * odd_series(-x * x));
}
