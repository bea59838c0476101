#include "method/cg/recurrence.h"

#include <math.h>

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
