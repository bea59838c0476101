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

#include <stdbool.h>

/* A vector has 4 spins of 3 colours at each site. */
enum { COMPONENTS = 12 };

typedef struct {
    const gauge_field *u;
    double mass;
} wilson;

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 12")

/* C's complex product checks for infinities at every use, which a pair of doubles avoids. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

INLINE pair times_i(pair z) { return (pair){-z[1], z[0]}; }

INLINE pair times_power_of_i(int power, pair z) {
    const pair turned = power % 2 ? times_i(z) : z;
    return power % 4 < 2 ? turned : -turned;
}

/* Row s of e_mu has one entry, i^phase[mu][s], in column partner[mu][s]. */
static const int partner[4][2] = {{1, 0}, {1, 0}, {0, 1}, {0, 1}};
static const int phase[4][2] = {{3, 3}, {2, 0}, {3, 1}, {0, 0}};

/* sum += (1 -+ gamma_mu) U psi. The projector has rank 2, so only two spins meet the link. */
INLINE void hop(int mu, bool backward, double boundary, const su3 *link, const pair *psi,
                pair *sum) {
    const pair *u = (const pair *)link->e;
    UNROLL for (int s = 0; s < 2; s++) {
        const int power = phase[mu][s] + (backward ? 0 : 2), lower = 6 + 3 * partner[mu][s];
        pair half[3];
        UNROLL for (int c = 0; c < 3; c++) half[c] =
            boundary * (psi[3 * s + c] + times_power_of_i(power, psi[lower + c]));
        UNROLL for (int c = 0; c < 3; c++) {
            pair real = {0, 0}, imaginary = {0, 0};
            UNROLL for (int k = 0; k < 3; k++) {
                const pair entry = backward ? u[3 * k + c] : u[3 * c + k];
                real += entry[0] * half[k];
                imaginary += entry[1] * half[k];
            }
            const pair moved = real + times_power_of_i(backward ? 3 : 1, imaginary);
            sum[3 * s + c] += moved;
            sum[lower + c] += times_power_of_i(8 - power, moved);
        }
    }
}

static inline void multiply_site(const wilson *w, int64_t site, const pair *x, pair *y) {
    const gauge_field *u = w->u;
    const int64_t time = site / (u->sites / u->size[3]);
    pair sum[COMPONENTS] = {{0}};
    UNROLL for (int mu = 0; mu < 4; mu++) {
        const int64_t ahead = u->ahead[site][mu], behind = u->behind[site][mu];
        hop(mu, false, mu == 3 && time == u->size[3] - 1 ? -1 : 1, &u->links[site][mu],
            x + COMPONENTS * ahead, sum);
        hop(mu, true, mu == 3 && time == 0 ? -1 : 1, &u->links[behind][mu], x + COMPONENTS * behind,
            sum);
    }
    UNROLL for (int i = 0; i < COMPONENTS; i++) {
        const pair d = (4 + w->mass) * x[COMPONENTS * site + i] - 0.5 * sum[i];
        y[COMPONENTS * site + i] = i < 6 ? d : -d;
    }
}

/* A zolo_matvec_fn for ZOLO_C128, whose ctx is a wilson. */
static inline int wilson_multiply(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y,
                                  int64_t ldy) {
    const wilson *w = ctx;
#pragma omp parallel
    for (int64_t c = 0; c < ncols; c++)
#pragma omp for schedule(static) nowait
        for (int64_t site = 0; site < w->u->sites; site++)
            multiply_site(w, site, (const pair *)x + c * ldx, (pair *)y + c * ldy);
    return 0;
}

static inline void gamma5(int64_t n, double complex *psi) {
    for (int64_t i = 0; i < n; i++)
        psi[i] = i % COMPONENTS < 6 ? psi[i] : -psi[i];
}

#endif
