#include "solver/poles.h"

#include "rational/zolotarev.h"

#include <math.h>

void zl_poles_generate(zl_poles *poles, zolo_function function, double lo, double hi,
                       double delta) {
    lo = fmax(lo, hi * 1e-18);
    zl_zolotarev z = {0};
    zl_zolotarev_set_range(&z, function, lo, hi);
    const int count = (zl_zolotarev_least_degree(&z, delta, 2 * ZL_MAX_POLES - 1) + 1) / 2;
    zl_zolotarev_set_degree(&z, 2 * count);
    poles->count = count;
    poles->lo = lo;
    poles->hi = hi;
    poles->delta = (double)z.delta;
    for (int j = 0; j < count; j++) {
        const zl_term term = zl_zolotarev_node(&z, 2 * j + 1);
        const long double shift = term.shift * z.top * z.top, residue = term.residue * z.top;
        poles->shift[j] = (double)(function == ZOLO_SGN ? sqrtl(shift) : shift);
        poles->weight[j] = (double)(function == ZOLO_SQRT ? -residue * shift : residue);
    }
}

/* On a wide range the first shift is lo h^2, with node spacing h = pi^2 / (2 log(4 / delta)). The
 * 8 allows for a degree that was rounded up. */
double zl_sqrt_foot(double zero, double delta) {
    const double spacing = (double)(ZL_PI * ZL_PI) / (2 * log(8 / delta));
    return 2 * zero / (spacing * spacing);
}

/* The error at x is at most sqrt(s) s / (x + s) for the first shift s: that holds at x = -s / 2,
 * and above 0 the error falls off exponentially in sqrt(x / s). */
double zl_sqrt_foot_error(const zl_poles *poles, double first_solution) {
    return sqrt(poles->shift[0]) * poles->shift[0] * first_solution;
}

zl_shifts zl_shifts_of(const zl_poles *poles, zolo_function function) {
    return (zl_shifts){.count = poles->count,
                       .shift = poles->shift,
                       .weight = poles->weight,
                       .imaginary = function == ZOLO_SGN,
                       .vanishes_at_zero = function == ZOLO_SQRT};
}

zl_recurrence zl_recurrence_start(double *storage, int count) {
    const ptrdiff_t length = count;
    const zl_recurrence r = {storage, storage + length, storage + 2 * length, storage + 3 * length};
    for (int j = 0; j < count; j++) {
        r.carry_re[j] = r.carry_im[j] = r.residual_im[j] = 0;
        r.residual_re[j] = 1;
    }
    return r;
}

void zl_recurrence_step(const zl_recurrence *r, const zl_shifts *shifts, double alpha,
                        double beta) {
    const double *shift = shifts->shift;
    double *carry_re = r->carry_re, *carry_im = r->carry_im;
    double *residual_re = r->residual_re, *residual_im = r->residual_im;
    const int count = shifts->count;
    if (shifts->imaginary) {
#pragma omp simd
        for (int j = 0; j < count; j++) {
            const double d_re = alpha - carry_re[j], d_im = -shift[j] - carry_im[j];
            const double ratio = beta / (d_re * d_re + d_im * d_im);
            const double l_re = ratio * d_re, l_im = -ratio * d_im;
            const double re = l_im * residual_im[j] - l_re * residual_re[j];
            residual_im[j] = -l_re * residual_im[j] - l_im * residual_re[j];
            residual_re[j] = re;
            carry_re[j] = beta * l_re;
            carry_im[j] = beta * l_im;
        }
    } else {
#pragma omp simd
        for (int j = 0; j < count; j++) {
            const double l = beta / (alpha + shift[j] - carry_re[j]);
            residual_re[j] *= -l;
            carry_re[j] = beta * l;
        }
    }
    for (int j = 0; j < count; j++)
        if (fabs(residual_re[j]) + fabs(residual_im[j]) < ZL_NEGLIGIBLE)
            residual_re[j] = residual_im[j] = 0;
}

double zl_evaluate(zolo_function function, double x) {
    if (function == ZOLO_SGN)
        return (x > 0) - (x < 0);
    if (!(x > 0))
        return 0;
    return function == ZOLO_SQRT ? sqrt(x) : 1 / sqrt(x);
}

double zl_sensitivity(zolo_function function, double x, double nearest) {
    if (function == ZOLO_SGN)
        return 2 / (fabs(x) + nearest);
    const double a = sqrt(fmax(x, 0)), b = sqrt(nearest);
    return function == ZOLO_SQRT ? 1 / (a + b) : 1 / (a * b * (a + b));
}
