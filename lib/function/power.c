/* The powers +-1/2. A negative power is a sum of weight / (x + shift). A positive one is x times
 * the power one below it, term by term, so that it stays 0 at 0: a sum of
 * weight (1 / (x + shift) - 1 / shift), with negative weights. */
#include "function/function.h"

#include <math.h>

static double value(const zl_function *f, double x) {
    if (!(x > 0))
        return 0;
    return f->power > 0 ? sqrt(x) : 1 / sqrt(x);
}

static double sensitivity(const zl_function *f, double x, double nearest) {
    const double a = sqrt(fmax(x, 0)), b = sqrt(nearest);
    return f->power > 0 ? 1 / (a + b) : 1 / (a * b * (a + b));
}

static void make_poles(const zl_function *f, double lo, double hi, double delta, zl_poles *poles) {
    zl_term terms[ZL_MAX_POLES];
    zl_zolotarev_terms(f->constant, lo, hi, delta, poles, terms);
    for (int j = 0; j < poles->count; j++) {
        poles->shift[j] = (double)terms[j].shift;
        poles->weight[j] = (double)(terms[j].residue * (f->power > 0 ? -terms[j].shift : 1));
    }
}

static double start_at_zero(double zero, double delta) {
    (void)delta;
    return zero;
}

/* The residuals share one sign, so the sum falls as x rises. */
static double residual_bound(const zl_poles *poles, const double *residual_re,
                             const double *residual_im, double lowest) {
    (void)residual_im;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < poles->count; j++)
        sum += poles->weight[j] * residual_re[j] / (lowest + poles->shift[j]);
    return 1.02 * fabs(sum); /* the poles are only close to f */
}

zl_function zl_power(double power) {
    return (zl_function){.name = power > 0 ? "sqrt" : "invsqrt",
                         .constant = power > 0 ? ZOLO_SQRT : ZOLO_INVSQRT,
                         .power = power,
                         .at_zero = power > 0 ? ZL_VANISHES : ZL_DIVERGES,
                         .poles_per_digit = 0.85,
                         .value = value,
                         .sensitivity = sensitivity,
                         .make_poles = make_poles,
                         .range_start = power > 0 ? zl_start_clear_of : start_at_zero,
                         .residual_bound = residual_bound};
}
