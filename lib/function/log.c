/* log x = the integral of 1 / (1 + s) - 1 / (x + s) over s > 0, so its poles are real and negative.
 * It passes through 0, so its error has a floor. */
#include "function/formula.h"

#include "rational/gauss.h"
#include "rational/quadrature.h"

static double value(const zl_function *f, double x) {
    return x > 0 ? (double)zl_logl(ldexpl(x, f->scale_exponent)) : -INFINITY;
}

/* Near r = 1, log(r) / (r - 1) is smooth, so the rounding of r does no harm. */
static double difference(const zl_function *f, double x, double y) {
    (void)f;
    const long double larger = fmax(x, y), ratio = fmin(x, y) / larger;
    return (double)((ratio == 1 ? 1 : zl_logl(ratio) / (ratio - 1)) / larger);
}

static zl_complex continued(const zl_function *f, zl_complex z) {
    return zl_make(value(f, zl_abs(z)), (double)zl_atanl(cimag(z) / creal(z)));
}

static void make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    if (f->is_cut) {
        zl_contour_poles(f, continued, 0, wanted, poles);
        return;
    }
    zl_term terms[ZL_MAX_POLES];
    zl_poles_start(poles, zl_most_poles(wanted), wanted);
    const long double k = poles->lo / wanted.hi;
    poles->delta /= wanted.are_cheap ? 1 : 4;
    int count = zl_log_quadrature(k, &poles->delta, zl_most_poles(wanted), terms);
    const long double at_top = zl_sum_of_terms(terms, count, 1), at_bottom = at_top - zl_logl(k);
    double share = (double)((wanted.delta - poles->delta) / at_bottom);
    if (!wanted.are_cheap && zl_gauss_terms(terms, &count, k, 1, &share))
        poles->delta += share * (double)at_bottom;
    for (int j = 0; j < count; j++)
        zl_poles_add(poles, (double)(-terms[j].shift * wanted.hi),
                     (double)(-terms[j].residue * wanted.hi));
    poles->constant = (double)(at_top + zl_logl(ldexpl(wanted.hi, f->scale_exponent)));
}

static const zl_formula formula = {value, difference, make_poles};

bool zl_is_logarithm(const zl_function *f) { return f->formula == &formula && !f->is_cut; }

zl_function zl_logarithm(void) {
    return (zl_function){&formula, "log", ZL_ABOVE_ZERO, .order = 1, .floor = 1};
}
