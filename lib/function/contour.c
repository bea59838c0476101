/* Cauchy's integral round the spectrum above the cutoff c, by the trapezoidal rule on Zolotarev's
 * nodes. The map u = (x - c) / (1 - (x - c) / far) puts that spectrum on the positive half of sgn's
 * range, and all else, with the branch cut, on the negative half. The imaginary axis becomes a
 * circle through c and c + far. */
#include "function/formula.h"

/* The rule errs by delta at x and at infinity, and along the branch cut. Its error there is
 * delta cos(w t / c), with w = 2 log(4 / delta) / pi, and for x near 0 the integral of t^(-q-1)
 * times that comes to at most delta c^-q w^q / Gamma(1 + q). The margin is for the terms left out.
 */
static double error_multiple(long double q, double delta) {
    const double margin = 2;
    return 2 + margin * (double)zl_powl(2 * zl_log(4 / delta) / ZL_PI, q);
}

bool zl_needs_one_contour(const zl_function *f) {
    return f->is_cut || zl_degree(f) >= 0 || (zl_is_power(f) && f->order > 1);
}

/* The trapezoidal rule with N nodes on a circle of twice the spectrum's radius errs by 2^-N of x^k
 * (Trefethen and Weideman, "The exponentially convergent trapezoidal rule", 2014, theorem 2.2). */
static void circle_poles(int degree, zl_poles_wanted wanted, zl_poles *poles) {
    const int count = (degree - ilogb(wanted.delta) + 2) / 2;
    const long double radius = 2 * wanted.hi;
    zl_poles_start(poles, count, wanted);
    for (int j = 0; j < count; j++) {
        const long double angle = ZL_PI * (j + 0.5L) / count,
                          turned = remainderl((degree + 1) * angle, 2 * ZL_PI),
                          size = -zl_powl(radius, degree + 1) / count;
        zl_poles_add(poles,
                     zl_make((double)(radius * zl_cosl(angle)), (double)(radius * zl_sinl(angle))),
                     zl_make((double)(size * zl_cosl(turned)), (double)(size * zl_sinl(turned))));
    }
    poles->delta = ldexp(2, degree - 2 * count) + ldexp(4 * DBL_EPSILON, degree);
}

static double error_at(const zl_function *f, const zl_poles *poles, double x) {
    long double sum = poles->constant;
    for (int j = 0; j < poles->count; j++)
        for (int at_zero = 0; at_zero <= poles->vanishes_at_zero; at_zero++) {
            const long double along = (at_zero ? 0 : (long double)x) - poles->re[j],
                              im = poles->im[j];
            sum += (at_zero ? -1 : 1) * (poles->weight_re[j] * along - poles->weight_im[j] * im) /
                   (along * along + im * im);
        }
    return fabs((double)(sum - zl_evaluate(f, x)));
}

/* Without a cutoff of its own, the contour crosses the axis halfway to the spectrum. The error is
 * smooth in the logarithm of the distance from there, on the scale of the nodes' spacing. */
void zl_make_contour(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    const double sampling_margin = 1.5, step = zl_exp(zl_node_spacing(wanted.delta) / 4);
    if (zl_degree(f) >= 0) {
        circle_poles(zl_degree(f), wanted, poles);
        return;
    }
    const double lo = f->is_cut ? wanted.lo : wanted.lo / 2;
    const zl_function cut = f->is_cut ? *f : zl_cut(*f, lo);
    zl_make_poles(&cut, (zl_poles_wanted){lo, wanted.hi, wanted.delta, wanted.is_wide}, poles);
    poles->height =
        f->is_cut || f->domain != ZL_ABOVE_ZERO ? 0 : zl_magnitude(f, wanted.lo) * wanted.lo;
    const double greatest = zl_greatest(f, wanted.lo, wanted.hi),
                 first = poles->cancels && f->cutoff == 0 && f->is_cut ? 4 * poles->lo : lo;
    double worst = 0;
    for (int k = 0; k <= zl_log(wanted.hi / first) / zl_log(step) + 1; k++)
        for (int side = f->is_cut ? -1 : 1; side <= 1; side += 2) {
            const double distance = first * (double)zl_powl(step, k),
                         x = fmin(fmax(cut.cutoff + side * distance, 0), wanted.hi),
                         along = x - poles->re[0],
                         scale = poles->height > 0
                                     ? zl_magnitude(f, x) +
                                           poles->height * along /
                                               (along * along + zl_square(poles->im[0]))
                                     : greatest;
            worst = fabs(x - cut.cutoff) >= first / 2
                        ? fmax(worst, error_at(&cut, poles, x) / scale)
                        : worst;
        }
    poles->delta = sampling_margin * worst + DBL_EPSILON;
}

void zl_contour_poles(const zl_function *f,
                      zl_complex (*continued)(const zl_function *f, zl_complex z),
                      long double decay, zl_poles_wanted wanted, zl_poles *poles) {
    zl_term terms[ZL_MAX_POLES];
    const double far = 2 * wanted.hi, multiple = error_multiple(decay, wanted.delta),
                 /* The branch point has to lie within the range too, which may take the circle off
                    centre. */
        lo = fmin(wanted.lo, (f->cutoff + wanted.lo) / 3);
    const int count = zl_zolotarev_terms(
        ZOLO_SGN,
        (zl_poles_wanted){lo / (1 + lo / far), far, wanted.delta / multiple, wanted.is_wide}, poles,
        terms);
    const double jump = fmax(f->cutoff, 2 * poles->lo);
    poles->delta *= multiple;
    poles->hi = wanted.hi;
    poles->jumps = 1;
    poles->jump[0] = jump;
    poles->height = zl_spread(f, f->cutoff + 3 * poles->lo);
    poles->cancels = true;
    poles->vanishes_at_zero = zl_poles_vanish_at_zero(f);
    poles->misplacement = DBL_EPSILON * jump / 4;
    for (int j = 0; j < count; j++) {
        const double shift = (double)sqrtl(terms[j].shift);
        const zl_complex shrink = zl_reciprocal(zl_make(1, shift / far)),
                         z = jump + zl_make(0, shift) * shrink;
        zl_poles_add(poles, z, (double)terms[j].residue / 2 * shrink * shrink * continued(f, z));
    }
}
