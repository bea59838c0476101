/* The powers +-1/2. A negative power is a sum of weight / (x - z). A positive one is x times the
 * power one below it, term by term, so that it stays 0 at 0. */
#include "function/function.h"

#include <math.h>

static double value(const zl_function *f, double x) { return f->power > 0 ? sqrt(x) : 1 / sqrt(x); }

static double slope(const zl_function *f, double x, double y) {
    const double a = sqrt(x), b = sqrt(y);
    return f->power > 0 ? 1 / (a + b) : 1 / (a * b * (a + b));
}

/* x / (x - z) = z (1 / (x - z) + 1 / z). */
static void add_term(const zl_function *f, zl_poles *poles, zl_complex z, zl_complex weight) {
    zl_poles_add(poles, z, zl_vanishes(f) ? z * weight : weight);
    poles->vanishes_at_zero = zl_vanishes(f);
}

/* The rule errs at x, at infinity and along the branch cut. */
enum { CONTOUR_ERRORS = 3 };

/* Cauchy's integral round the spectrum above the cutoff c, by the trapezoidal rule on Zolotarev's
 * nodes. The map u = (x - c) / (1 - (x - c) / far) puts
 * that spectrum on the positive half of sgn's range, and all else, with the power's branch cut, on
 * the negative half. The imaginary axis becomes a circle through c and c + far. */
static void make_contour(const zl_function *f, double lo, double hi, double delta,
                         zl_poles *poles) {
    zl_term terms[ZL_POLES_PER_POINT];
    const double far = 2 * hi;
    /* The branch point has to lie within the range too, which may take the circle off centre. */
    lo = fmin(lo, (f->cutoff + lo) / 3);
    const int count = zl_zolotarev_terms(ZOLO_SGN, lo / (1 + lo / far), far, delta / CONTOUR_ERRORS,
                                         poles, terms);
    poles->delta *= CONTOUR_ERRORS;

    const double jump = fmax(f->cutoff, 2 * poles->lo);
    poles->hi = hi;
    poles->jumps = 1;
    poles->jump[0] = jump;
    poles->height = value(f, zl_vanishes(f) ? f->cutoff + 3 * poles->lo : f->cutoff);
    poles->cancels = true;
    for (int j = 0; j < count; j++) {
        const double shift = (double)sqrtl(terms[j].shift);
        const zl_complex shrink = 1 / zl_make(1, shift / far),
                         z = jump + zl_make(0, shift) * shrink;
        add_term(f, poles, z, (double)terms[j].residue / 2 * shrink * shrink / csqrt(z));
    }
}

static void make_poles(const zl_function *f, double lo, double hi, double delta, zl_poles *poles) {
    if (zl_is_cut(f)) {
        make_contour(f, lo, hi, delta, poles);
        return;
    }
    zl_term terms[ZL_POLES_PER_POINT];
    const int count = zl_zolotarev_terms(f->constant, lo, hi, delta, poles, terms);
    for (int j = 0; j < count; j++)
        add_term(f, poles, -(double)terms[j].shift, (double)terms[j].residue);
}

zl_function zl_power(double power) {
    return (zl_function){.name = power > 0 ? "sqrt" : "invsqrt",
                         .constant = power > 0 ? ZOLO_SQRT : ZOLO_INVSQRT,
                         .power = power,
                         .at_zero = power > 0 ? ZL_VANISHES : ZL_DIVERGES,
                         .value = value,
                         .slope = slope,
                         .make_poles = make_poles};
}
