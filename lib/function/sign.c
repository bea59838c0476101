/* sgn x ~ sum of weight Re 1 / (x - i shift). */
#include "function/function.h"

#include <math.h>

static double value(const zl_function *f, double x) {
    (void)f;
    return (x > 0) - (x < 0);
}

static double sensitivity(const zl_function *f, double x, double nearest) {
    (void)f;
    return 2 / (fabs(x) + nearest);
}

static void make_poles(const zl_function *f, double lo, double hi, double delta, zl_poles *poles) {
    zl_term terms[ZL_MAX_POLES];
    zl_zolotarev_terms(f->constant, lo, hi, delta, poles, terms);
    for (int j = 0; j < poles->count; j++) {
        poles->shift[j] = (double)sqrtl(terms[j].shift);
        poles->weight[j] = (double)terms[j].residue;
    }
}

static double range_start(double zero, double delta) {
    (void)delta;
    return zero;
}

/* At +-x the sum is +-odd - even. Its poles lie on the imaginary axis, so it is smooth in log x,
 * and sampling each doubling of x finds its largest value to within a tenth. */
static double residual_bound(const zl_poles *poles, const double *residual_re,
                             const double *residual_im, double lowest) {
    (void)lowest;
    double largest = fabs(residual_re[0]);
    for (int doubling = 0; doubling <= ilogb(poles->hi / poles->lo); doubling++) {
        const double x = ldexp(poles->lo, doubling);
        double odd = 0, even = 0;
#pragma omp simd reduction(+ : odd, even)
        for (int j = 0; j < poles->count; j++) {
            const double factor = poles->weight[j] / (x * x + poles->shift[j] * poles->shift[j]);
            odd += factor * x * residual_re[j];
            even += factor * poles->shift[j] * residual_im[j];
        }
        largest = fmax(largest, fabs(odd) + fabs(even));
    }
    return 1.1 * largest;
}

const zl_function zl_sign = {.name = "sgn",
                             .constant = ZOLO_SGN,
                             .at_zero = ZL_JUMPS,
                             .poles_per_digit = 1.3,
                             .value = value,
                             .sensitivity = sensitivity,
                             .make_poles = make_poles,
                             .range_start = range_start,
                             .residual_bound = residual_bound};
