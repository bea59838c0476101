/* The powers from -1 to 1. A negative power is a sum of weight / (x - z). A positive one is x times
 * the power one below it, term by term, so that it stays 0 at 0. */
#include "function/function.h"
#include "rational/quadrature.h"
#include "rational/remez.h"

#include <math.h>

static double value(const zl_function *f, double x) {
    if (zl_is_root(f))
        return f->power > 0 ? sqrt(x) : 1 / sqrt(x);
    return (double)zl_powl(x, f->power);
}

static double slope(const zl_function *f, double x, double y) {
    if (zl_is_root(f)) {
        const double a = sqrt(x), b = sqrt(y);
        return f->power > 0 ? 1 / (a + b) : 1 / (a * b * (a + b));
    }
    /* (1 - r^p) / (1 - r) is smooth, so the rounding of r does no harm. */
    const long double larger = fmax(x, y), ratio = fmin(x, y) / larger;
    return f->power == 0
               ? 0
               : (double)(zl_powl(larger, f->power - 1) *
                          fabsl(ratio == 1 ? f->power
                                           : zl_expm1l(f->power * zl_logl(ratio)) / (1 - ratio)));
}

/* The sum is x^-q. */
static long double sum_exponent(const zl_function *f) {
    return (f->power > 0) - (long double)f->power;
}

/* z^-q, for z in the right half-plane. */
static zl_complex sum_at(const zl_function *f, zl_complex z) {
    const long double q = sum_exponent(f), size = zl_powl(zl_abs(z), -q),
                      angle = -q * zl_atanl(cimag(z) / creal(z));
    return zl_make((double)(size * zl_cosl(angle)), (double)(size * zl_sinl(angle)));
}

/* x / (x - z) = z (1 / (x - z) + 1 / z). */
static void add_term(const zl_function *f, zl_poles *poles, zl_complex z, zl_complex weight) {
    zl_poles_add(poles, z, zl_vanishes(f) ? z * weight : weight);
    poles->vanishes_at_zero = zl_vanishes(f);
}

/* The rule errs by delta at x and at infinity, and along the branch cut. Its error there is
 * delta cos(w t / c), with w = 2 log(4 / delta) / pi, and for x near 0 the integral of t^(-q-1)
 * times that comes to at most delta c^-q w^q / Gamma(1 + q). The margin is for the terms left out.
 */
static double contour_errors(const zl_function *f, double delta) {
    const double margin = 2;
    return 2 + margin * (double)zl_powl(2 * zl_log(4 / delta) / ZL_PI, sum_exponent(f));
}

/* Cauchy's integral round the spectrum above the cutoff c, by the trapezoidal rule on Zolotarev's
 * nodes. The map u = (x - c) / (1 - (x - c) / far) puts
 * that spectrum on the positive half of sgn's range, and all else, with the power's branch cut, on
 * the negative half. The imaginary axis becomes a circle through c and c + far. */
static void make_contour(const zl_function *f, double lo, double hi, double delta,
                         zl_poles *poles) {
    zl_term terms[ZL_MAX_POLES];
    const double far = 2 * hi;
    /* The branch point has to lie within the range too, which may take the circle off centre. */
    lo = fmin(lo, (f->cutoff + lo) / 3);
    const int count = zl_zolotarev_terms(ZOLO_SGN, zl_most_poles(f), lo / (1 + lo / far), far,
                                         delta / contour_errors(f, delta), poles, terms);
    poles->delta *= contour_errors(f, delta);

    const double jump = fmax(f->cutoff, 2 * poles->lo);
    poles->hi = hi;
    poles->jumps = 1;
    poles->jump[0] = jump;
    poles->height = value(f, zl_vanishes(f) ? f->cutoff + 3 * poles->lo : f->cutoff);
    poles->cancels = true;
    poles->misplacement = DBL_EPSILON * jump / 4;
    for (int j = 0; j < count; j++) {
        const double shift = (double)sqrtl(terms[j].shift);
        const zl_complex shrink = zl_reciprocal(zl_make(1, shift / far)),
                         z = jump + zl_make(0, shift) * shrink;
        add_term(f, poles, z, (double)terms[j].residue / 2 * shrink * shrink * sum_at(f, z));
    }
}

/* The best approximation takes a millisecond or more to find. On a wider range, or at a higher
 * degree, that is more than its fewer poles are worth. */
static const double widest_best_range = 1e12;
enum { HIGHEST_BEST_DEGREE = 72 };

/* Returns 0 if it finds none. */
static int best_terms(long double q, double lo, double hi, double delta, zl_poles *poles,
                      zl_term *terms) {
    long double work[ZL_REMEZ_ARRAYS * (HIGHEST_BEST_DEGREE + 1)];
    zl_zolotarev range = {0};
    zl_remez best = {.delta = HUGE_VALL};
    if (hi > widest_best_range * lo || delta < DBL_EPSILON / 64)
        return 0;
    zl_zolotarev_set_range(&range, ZOLO_INVSQRT, lo, hi);
    for (int degree = (zl_remez_guess_degree(&range, q, delta, HIGHEST_BEST_DEGREE) + 1) / 2 * 2;
         best.delta > delta; degree += 2)
        if (degree > HIGHEST_BEST_DEGREE || !zl_remez_solve(&best, range, q, degree, work))
            return 0;
    for (int j = 1; j < best.degree; j += 2)
        terms[j / 2] = (zl_term){best.nodes[j], zl_remez_residue(&best, j)};
    poles->delta = (double)best.delta;
    return best.degree / 2;
}

static int power_terms(const zl_function *f, double lo, double hi, double delta, zl_poles *poles,
                       zl_term *terms) {
    const long double q = sum_exponent(f), rest = f->power + (long double)(f->power <= 0),
                      unit = zl_powl(hi, rest);
    zl_poles_start(poles, zl_most_poles(f), lo, hi, delta);
    int count =
        zl_power_quadrature(q, rest, poles->lo / hi, &poles->delta, zl_most_poles(f), terms);
    const int fewer = count > 1 ? best_terms(q, poles->lo, hi, delta, poles, terms) : 0;
    count = fewer ? fewer : count;
    for (int j = 0; j < count; j++)
        terms[j] = (zl_term){terms[j].shift * hi, terms[j].residue * unit};
    return count;
}

/* The most that (x + s) |f(x) - r(x)| is below the range, for the first shift s. For sqrt it is
 * largest at x = -s / 2, and above 0 the error falls off exponentially in sqrt(x / s). Other powers
 * are sampled. */
static double error_below_range(const zl_function *f, const zl_poles *poles, const zl_term *terms) {
    const double first = -poles->re[0], sampling_margin = 1.5;
    double worst = first * value(f, first);
    for (int i = -1; !zl_is_root(f) && ldexp(first, 2 * i) < 4 * poles->lo; i++) {
        const double x = i < 0 ? -first / 2 : ldexp(first, 2 * i), exact = zl_evaluate(f, x);
        long double sum = 0;
        for (int j = 0; j < poles->count; j++)
            sum += x * terms[j].residue / (x + terms[j].shift);
        worst = fmax(worst, sampling_margin * (x + first) *
                                (fabs((double)sum - exact) - poles->delta * exact));
    }
    return worst;
}

static void make_poles(const zl_function *f, double lo, double hi, double delta, zl_poles *poles) {
    if (zl_is_cut(f)) {
        make_contour(f, lo, hi, delta, poles);
        return;
    }
    zl_term terms[ZL_MAX_POLES];
    const int count = zl_is_root(f) ? zl_zolotarev_terms(f->constant, zl_most_poles(f), lo, hi,
                                                         delta, poles, terms)
                                    : power_terms(f, lo, hi, delta, poles, terms);
    for (int j = 0; j < count; j++)
        add_term(f, poles, -(double)terms[j].shift, (double)terms[j].residue);
    poles->below_range = zl_vanishes(f) ? error_below_range(f, poles, terms) : 0;
}

zl_function zl_power(double power) {
    const bool is_root = fabs(power) == 0.5;
    return (zl_function){.name = !is_root    ? "the power"
                                 : power > 0 ? "sqrt"
                                             : "invsqrt",
                         .constant = power > 0 ? ZOLO_SQRT : ZOLO_INVSQRT,
                         .power = power,
                         .at_zero = power > 0 ? ZL_VANISHES : ZL_DIVERGES,
                         .value = value,
                         .slope = slope,
                         .make_poles = make_poles};
}
