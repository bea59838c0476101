/* The scalar recurrence that each pole runs. */
#ifndef ZL_RECURRENCE_H
#define ZL_RECURRENCE_H

#include "function/function.h"

/* The LDL^T factorisation of T - z, one row at a time. With pivot d = alpha - z - carry, a step
 * sets l = beta / d, carry = beta l, and residual = -l residual. Every shifted residual is that
 * scalar times the next Lanczos vector. */
typedef struct {
    double *carry_re, *carry_im, *residual_re, *residual_im;
} zl_recurrence;

/* Residuals this small become 0, well before they are subnormal. */
#define ZL_NEGLIGIBLE 1e-100

/* `storage` holds 4 * count doubles. */
zl_recurrence zl_recurrence_start(double *storage, int count);
void zl_recurrence_step(const zl_recurrence *r, const zl_shifts *shifts, double alpha, double beta);

static inline zl_complex zl_residual(const zl_recurrence *r, int j) {
    return zl_make(r->residual_re[j], r->residual_im[j]);
}

#endif
