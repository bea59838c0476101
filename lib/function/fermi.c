/* The Fermi function 1 / (1 + exp(x / kT)) = (1 - tanh y) / 2, with y = x / (2 kT). tanh(y) / y is
 * a Stieltjes function of y^2, so the poles are imaginary, as those of sgn are. At kT = 0, or with
 * a gap of many kT, they are sgn's. */
#include "function/formula.h"

#include "rational/gauss.h"
#include "rational/quadrature.h"

static long double occupation(long double u) {
    const long double e = zl_expl(-fabsl(u));
    return (u > 0 ? e : 1) / (1 + e);
}

static double value(const zl_function *f, double x) {
    return f->radius > 0 ? (double)occupation(x / (long double)f->radius) : x == 0 ? 0.5 : x < 0;
}

/* For u <= v, F(v) - F(u) = F(u) F(-v) (exp(u - v) - 1). */
static double difference(const zl_function *f, double x, double y) {
    if (f->radius == 0)
        return 0;
    const long double kt = f->radius, apart = -fabsl((long double)x - y) / kt;
    return (double)(-occupation(fmin(x, y) / kt) * occupation(-fmax(x, y) / kt) *
                    (apart == 0 ? 1 : zl_expm1l(apart) / apart) / kt);
}

/* F falls by at most 1, and by at most 1 / (4 kT) in a unit, and is convex above 0. */
static double slope(const zl_function *f, double x, double y) {
    return f->radius > 0 ? 1 / fmax(4 * f->radius, fmax(fabs(x), fabs(y))) : 0;
}

static void rescale(zl_function *f, int exponent) {
    const double coldest = 1e-200, hottest = 1e300;
    f->radius = f->parameter > 0 ? fmin(fmax(ldexp(f->parameter, -exponent), coldest), hottest) : 0;
}

enum { MOST_FINE_TERMS = 640 };

/* Terms for tanh(y) / y up to `top`. On a wide range, only the nearly even ones are worth thinning
 * out. Returns 0 if there are too many. */
static int tanh_terms(long double top, double *delta, int most, zl_term *terms) {
    int even, count = zl_tanh_quadrature(top, *delta / 4, MOST_FINE_TERMS, terms, &even);
    double share = *delta * 0.75;
    const int before = even;
    if (count > 0 && !zl_gauss_terms(terms, &count, 0, top * top, &share) && even < count &&
        zl_gauss_terms(terms, &even, 0, top * top, &share)) {
        for (int j = before; j < count; j++)
            terms[even + j - before] = terms[j];
        count -= before - even;
    }
    *delta = *delta / 4 + share;
    return count <= most ? count : 0;
}

static void make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    const long double unit = 2 * (long double)f->radius;
    /* Beyond the gap, F is within exp(-lo / kT) of a step. */
    const double beyond = f->radius > 0 ? zl_exp(-wanted.lo / f->radius) : 0;
    zl_term terms[MOST_FINE_TERMS];
    int count = 0;
    double delta = 2 * wanted.delta;
    for (; beyond > wanted.delta / 2 && count == 0 && delta < 2; delta *= count ? 1 : 16)
        count = tanh_terms(fmaxl(wanted.hi / unit, 1), &delta, zl_most_poles(wanted), terms);
    if (count == 0) {
        zl_sign_poles(f, -0.5, wanted, poles);
        poles->delta = poles->delta / 2 + beyond;
    } else {
        zl_poles_start(poles, count, wanted);
        poles->lo = f->radius / 16;
        poles->hi = fmax(wanted.hi, (double)unit);
        poles->delta = delta / 2;
        poles->jumps = zl_breakpoints(f, poles->jump);
        poles->height = 1;
    }
    for (int j = 0; j < count; j++)
        zl_poles_add(poles, zl_make(0, (double)(unit * sqrtl(terms[j].shift))),
                     (double)(-unit * terms[j].residue / 2));
    poles->constant = 0.5;
}

static const zl_formula formula = {value, difference, make_poles, rescale, slope};

bool zl_is_occupation(const zl_function *f) { return f->formula == &formula; }

zl_function zl_fermi(double kt) {
    return (zl_function){&formula,
                         kt > 0 ? "the Fermi function" : "the projector",
                         kt > 0 ? ZL_EVERYWHERE : ZL_BESIDE_ZERO,
                         kt,
                         .order = 1,
                         .floor = 1,
                         .radius = kt};
}
