/* Solves D x = b for the massive overlap operator D = (1 + mass) + (1 - mass) gamma5 sgn(H). */
#ifndef PROPAGATOR_H
#define PROPAGATOR_H

#include "common.h"
#include "wilson.h"

typedef struct {
    zolo_plan *sgn;
    int64_t n;
    double mass;
    int64_t products, iterations; /* so far */
} overlap;

/* Restarted GCR. Each step's product is weighted by the residual that is left, so as that falls,
 * sgn may be less accurate in proportion. Every restart computes the true residual. */
enum { DEPTH = 64, MOST_RESTARTS = 50 };
/* The steps' errors add up like a random walk, and each gets this share of the tolerance. */
static const double step_share = 0.05, loosest = 1e-2;

/* out <- D in, with sgn to this tolerance. */
static inline void overlap_multiply(overlap *d, double tol, const double complex *in, vector out) {
    check(zolo_plan_set_tolerance(d->sgn, tol));
    check(zolo_plan_apply(d->sgn, 1, in, d->n, out, d->n));
    d->products += zolo_report_matvecs(zolo_plan_report(d->sgn));
    gamma5(d->n, out);
    for (int64_t i = 0; i < d->n; i++)
        out[i] = (1 + d->mass) * in[i] + (1 - d->mass) * out[i];
}

/* `images` holds D times each of the `directions`, made orthogonal. */
static inline void cycle(overlap *d, double goal, vector r, vector x, vector directions,
                         vector images) {
    const int64_t n = d->n;
    for (int k = 0; k < DEPTH && norm(n, r) > goal / 2; k++, d->iterations++) {
        vector p = directions + k * n, q = images + k * n;
        for (int64_t i = 0; i < n; i++)
            p[i] = r[i];
        overlap_multiply(d, fmin(step_share * goal / norm(n, r), loosest), p, q);
        for (int j = 0; j < k; j++) {
            const double complex part = dot(n, images + j * n, q);
            add(n, -part, images + j * n, q);
            add(n, -part, directions + j * n, p);
        }
        const double length = norm(n, q);
        for (int64_t i = 0; i < n; i++) {
            p[i] /= length;
            q[i] /= length;
        }
        const double complex step = dot(n, q, r);
        add(n, step, p, x);
        add(n, -step, q, r);
    }
}

/* x starts as 0. Returns the true relative residual, which is at most tol unless the solve stalls.
 */
static inline double overlap_solve(overlap *d, double tol, const double complex *b, vector x) {
    const int64_t n = d->n;
    const double length = norm(n, b);
    vector r = allocate((2 * DEPTH + 1) * n);
    add(n, 1, b, r);
    for (int restart = 0; restart < MOST_RESTARTS && norm(n, r) > tol * length; restart++) {
        cycle(d, tol * length, r, x, r + n, r + (DEPTH + 1) * n);
        overlap_multiply(d, step_share * tol * fmin(length / norm(n, x), 1), x, r);
        for (int64_t i = 0; i < n; i++)
            r[i] = b[i] - r[i];
    }
    const double residual = norm(n, r) / length;
    free(r);
    return residual;
}

#endif
