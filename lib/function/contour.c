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
    poles->height = zl_greatest(f, 0, f->cutoff + 3 * poles->lo);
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
