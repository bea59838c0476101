/* The Hermitian Wilson operator H = gamma5 D_W, matrix-free, with Wilson parameter 1 and fermions
 * antiperiodic in t:
 *
 *     D_W psi(x) = (4 + mass) psi(x) - 1/2 sum over mu of
 *         (1 - gamma_mu) U_mu(x) psi(x + mu) + (1 + gamma_mu) U_mu(x - mu)* psi(x - mu).
 *
 * The basis is chiral: gamma5 = diag(1, 1, -1, -1), and gamma_mu has e_mu above the diagonal and
 * e_mu* below, with e = (-i sigma_1, -i sigma_2, -i sigma_3, 1). */
#ifndef WILSON_H
#define WILSON_H

#include "gauge.h"

/* A vector has 4 spins of 3 colours at each site. */
enum { COMPONENTS = 12 };

typedef struct {
    const gauge_field *u;
    double mass;
} wilson;

/* A zolo_matvec_fn for ZOLO_C128, whose ctx is a wilson. */
int wilson_multiply(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy);

void gamma5(int64_t n, double complex *psi);

#endif
