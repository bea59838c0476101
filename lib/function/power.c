/* The powers from -1 to 1. A negative power is a sum of weight / (x - z). A positive one is x times
 * the power one below it, term by term, so that it stays 0 at 0. */
#include "function/formula.h"
#include "rational/quadrature.h"
#include "rational/remez.h"

#include <math.h>

static bool is_root(const zl_function *f) { return fabs(f->parameter) == 0.5; }

static double value(const zl_function *f, double x) {
    if (is_root(f))
        return f->parameter > 0 ? sqrt(x) : 1 / sqrt(x);
    return (double)zl_powl(x, f->parameter);
}

static double difference(const zl_function *f, double x, double y) {
    if (is_root(f)) {
        const double a = sqrt(x), b = sqrt(y);
        return f->parameter > 0 ? 1 / (a + b) : -1 / (a * b * (a + b));
    }
    /* (1 - r^p) / (1 - r) is smooth, so the rounding of r does no harm. */
    const long double larger = fmax(x, y), ratio = fmin(x, y) / larger;
    return f->parameter == 0
               ? 0
               : (double)(zl_powl(larger, f->parameter - 1) *
                          (ratio == 1 ? f->parameter
                                      : zl_expm1l(f->parameter * zl_logl(ratio)) / (ratio - 1)));
}

/* The sum is x^-q. */
static long double sum_exponent(const zl_function *f) {
    return (f->parameter > 0) - (long double)f->parameter;
}

/* x / (x - z) = z (1 / (x - z) + 1 / z). */
static zl_complex weight_at(const zl_function *f, zl_complex z, zl_complex of_sum) {
    return f->parameter > 0 ? z * of_sum : of_sum;
}

/* For z in the right half-plane. */
static zl_complex continued(const zl_function *f, zl_complex z) {
    const long double q = sum_exponent(f), size = zl_powl(zl_abs(z), -q),
                      angle = -q * zl_atanl(cimag(z) / creal(z));
    return weight_at(f, z,
                     zl_make((double)(size * zl_cosl(angle)), (double)(size * zl_sinl(angle))));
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

static int power_terms(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles,
                       zl_term *terms) {
    const double hi = wanted.hi;
    const long double q = sum_exponent(f), rest = f->parameter + (long double)(f->parameter <= 0),
                      unit = zl_powl(hi, rest);
    zl_poles_start(poles, zl_most_poles(wanted), wanted);
    int count =
        zl_power_quadrature(q, rest, poles->lo / hi, &poles->delta, zl_most_poles(wanted), terms);
    const int fewer = count > 1 && !wanted.are_cheap
                          ? best_terms(q, poles->lo, hi, wanted.delta, poles, terms)
                          : 0;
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
    for (int i = -1; !is_root(f) && ldexp(first, 2 * i) < 4 * poles->lo; i++) {
        const double x = i < 0 ? -first / 2 : ldexp(first, 2 * i), exact = zl_evaluate(f, x);
        long double sum = 0;
        for (int j = 0; j < poles->count; j++)
            sum += x * terms[j].residue / (x + terms[j].shift);
        worst = fmax(worst, sampling_margin * (x + first) *
                                (fabs((double)sum - exact) - poles->delta * exact));
    }
    return worst;
}

static void make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    if (f->is_cut) {
        zl_contour_poles(f, continued, sum_exponent(f), wanted, poles);
        return;
    }
    zl_term terms[ZL_MAX_POLES];
    const int count = is_root(f) ? zl_zolotarev_terms(f->parameter > 0 ? ZOLO_SQRT : ZOLO_INVSQRT,
                                                      wanted, poles, terms)
                                 : power_terms(f, wanted, poles, terms);
    for (int j = 0; j < count; j++)
        zl_poles_add(poles, -(double)terms[j].shift,
                     weight_at(f, -(double)terms[j].shift, (double)terms[j].residue));
    poles->vanishes_at_zero = f->parameter > 0;
    poles->below_range = f->parameter > 0 ? error_below_range(f, poles, terms) : 0;
}

static void rescale(zl_function *f, int exponent) {
    f->exponent = (long double)f->parameter * exponent;
}

static const zl_formula formula = {value, difference, make_poles, rescale};

bool zl_is_power(const zl_function *f) { return f->formula == &formula; }

zl_function zl_power(double power) {
    return (zl_function){&formula,
                         fabs(power) != 0.5 ? "the power"
                         : power > 0        ? "sqrt"
                                            : "invsqrt",
                         power > 0 ? ZL_FROM_ZERO : ZL_ABOVE_ZERO, power, .order = fabs(power)};
}
