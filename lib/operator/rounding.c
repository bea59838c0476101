#include "operator/rounding.h"

#include <math.h>

static double epsilon(const zl_matrix *m) { return zl_epsilon(m->space.scalar); }

/* Each entry of H x is a sum whose rounding errors add like a random walk; the recurrence around
 * it adds a few more. Below the least normal number, errors are absolute. */
double zl_product_noise(const zl_matrix *m) {
    const double underflow =
        zl_least_normal(m->space.scalar) * m->scale * sqrt(m->global_n * m->terms);
    const double size = m->norm > 0 ? m->norm + underflow : 0;
    return epsilon(m) * size * (2 + sqrt(m->terms) / 16) + m->skew;
}

/* Each entry passes through up to n reflections, whose errors add like a random walk. */
double zl_reduction_noise(const zl_matrix *m) {
    return epsilon(m) * m->norm * (4 + sqrt((double)m->space.n) / 4) + zl_product_noise(m);
}

/* A Ritz value is off by the noise of the products before and after it, and its own. */
double zl_numerical_zero(const zl_matrix *m) { return 3 * zl_product_noise(m); }

/* The caller's own rounding may reach the customary n eps |H|. */
double zl_negative_limit(const zl_matrix *m) {
    const double customary = fmin(m->global_n, 1000) * epsilon(m) * m->norm;
    return fmax(customary, 4 * zl_numerical_zero(m));
}

/* The weight, the product and the sum each round by half an epsilon. */
double zl_addition_noise(const zl_matrix *m) { return 2 * epsilon(m); }

/* Each of these is a random walk over its terms, after a few roundings that every size has. */
double zl_summation_noise(const zl_matrix *m, int64_t terms) {
    return epsilon(m) * (4 + sqrt((double)terms) / 2);
}

double zl_reflection_noise(const zl_matrix *m) {
    return (4 + sqrt((double)m->space.n)) * epsilon(m);
}

double zl_eigenvector_noise(const zl_matrix *m) {
    return epsilon(m) * (8 + 3 * sqrt((double)m->space.n));
}

double zl_projection_noise(const zl_matrix *m, int64_t count) {
    return epsilon(m) * (4 + sqrt((double)count));
}

double zl_scalar_noise(const zl_matrix *m) { return DBL_EPSILON * m->norm / 2; }

/* Far below the rounding of a rounding error, and still far above underflow. */
double zl_breakdown_level(const zl_matrix *m) { return pow(epsilon(m), 2) * m->norm / 64; }

/* The defect is a difference of a few products' errors, and of dot products of length n. */
double zl_defect_of_rounding(const zl_matrix *m) {
    return zl_product_noise(m) * (16 + sqrt(m->global_n) / 50);
}

/* A third of the digits may be the callback's to lose. */
double zl_defect_limit(const zl_matrix *m) { return 4 * cbrt(pow(epsilon(m), 2)) * m->norm; }

/* Double precision can spare three digits for the caller's rounding, and single half that. */
double zl_skew_limit(const zl_matrix *m, double noise) {
    return (zl_is_single(m->space.scalar) ? 32 : 1024) * noise;
}
