#include "operator/rounding.h"

#include "base/status.h"
#include "operator/scales.h"

#include <math.h>

/* Inexactness beyond this share of |H| is a wrong matrix, not an inexact one. */
static const double most_inexactness = 1e-3;
/* `norm` is a lower bound. Once a few products have been seen, |H| is within this factor of it. */
static const double norm_margin = 2;
/* BLAS adds up to about this many terms in a row. */
enum { BLAS_CHAIN = 512 };

static double epsilon(const zl_matrix *m) { return zl_epsilon(m->space.scalar); }

double zl_given_epsilon(const zl_matrix *m) {
    return m->op->from_single ? FLT_EPSILON : zl_epsilon(m->op->scalar);
}

/* In epsilons of the sum's size. Each of m additions errs by up to half a unit in the last place.
 * Independent errors add like a random walk, to about sqrt(m) / 8 once the partial sums' growth is
 * allowed for. Equal terms all round the same way while the sum stays within one power of two,
 * which adds up to m / 4. */
static double chain_error(double chain, bool repeats) {
    return sqrt(chain) / 8 + (repeats ? chain / 4 : 0);
}

/* Below the least normal number, errors are absolute. */
static double underflow(const zl_matrix *m) {
    return m->norm > 0
               ? zl_least_normal(m->space.scalar) * m->scale * sqrt(m->global_n * m->rounding.terms)
               : 0;
}

static double rounded_size(const zl_matrix *m) {
    return m->metric.amplification * m->norm + underflow(m);
}

/* phi = eps |H| (1.5 + sqrt(m) / 8). The 1.5 is for the multiplications and the recurrence around
 * the product: three roundings of half an epsilon. */
double zl_arithmetic_noise(const zl_matrix *m) { return rounded_size(m) * zl_entry_noise(m); }

double zl_entry_noise(const zl_matrix *m) {
    return epsilon(m) * (1.5 + chain_error(m->rounding.chain, m->rounding.repeats));
}

double zl_underflow_noise(const zl_matrix *m) {
    return zl_least_normal(m->space.scalar) * fmax(m->scale, 1) * (m->rounding.terms + 2) *
           epsilon(m);
}

/* A callback's noise on such vectors is measured for this many blocks in one recurrence. Each costs
 * three products, and the runs soon mix away. */
enum { MOST_MEASURED = 6 };

zolo_status zl_matrix_examine(zl_matrix *m, int64_t rows, int ncols, const void *x, int64_t ld) {
    zl_rounding *r = &m->rounding;
    /* A short chain adds little, however its terms round. */
    if (r->repeats || r->measured >= MOST_MEASURED || r->chain < ZL_LEAST_REPEATS / 2.0)
        return ZOLO_OK;
    double repeats[ZL_MOST_EXAMINED + 1];
    for (int c = 0; c < ncols; c++)
        repeats[c] = (double)zl_count_repeats(m->space.scalar, zl_min(rows, m->space.n),
                                              zl_at(m->space.scalar, x, c * ld));
    ZL_TRY(zl_sum(&m->ranks, repeats, ncols));
    bool any = false;
    for (int c = 0; c < ncols; c++) {
        const bool has_runs = repeats[c] >= ZL_LEAST_REPEATS + m->ranks.count;
        if (has_runs && m->op->kind->measure)
            ZL_TRY(m->op->kind->measure(m, zl_at(m->space.scalar, x, c * ld)));
        any |= has_runs;
    }
    r->repeats = any && !m->op->kind->measure;
    r->measured += any;
    return ZOLO_OK;
}

double zl_single_product_noise(const zl_matrix *m) {
    return FLT_EPSILON * m->norm * (1 + chain_error(m->rounding.chain, m->rounding.repeats));
}

/* A callback's noise is taken to grow with the product, as rounding does. */
double zl_inexactness(const zl_matrix *m) {
    return fmax(fmax(m->rounding.asymmetry, m->rounding.seen_noise),
                m->rounding.relative_noise * m->norm) +
           m->rounding.cutoff_error;
}

bool zl_inexactness_is_of_cutoff(const zl_matrix *m) {
    return 2 * m->rounding.cutoff_error > zl_inexactness(m);
}

/* What the sum's offset rounds off is itself summed in a plain chain. For m terms the offset is at
 * most 4 sqrt(m) |H|. Equal terms then leave partial sums of m eps offset / 4 on average, which
 * chain_error takes to m^2 eps^2 |H| sqrt(m) / 4. */
double zl_exact_noise(const zl_matrix *m) {
    const zl_rounding *r = &m->rounding;
    const double alike = r->repeats ? 1 + sqrt(r->terms) / 4 : 1;
    return DBL_EPSILON *
           (DBL_EPSILON * zl_square(r->terms + 4) * alike * m->metric.amplification * m->norm +
            underflow(m));
}

/* Each entry passes through up to n reflections, whose errors add like a random walk. */
double zl_reduction_noise(const zl_matrix *m, zolo_scalar scalar) {
    const double n = (double)m->space.n;
    return zl_epsilon(scalar) * rounded_size(m) *
           (4 + sqrt(n) / 8 + chain_error(fmin(n, BLAS_CHAIN), m->rounding.entries_repeat));
}

/* The QL algorithm sweeps over the last eigenvalue about 2 n times, which is a random walk. Its
 * measured deviation is sqrt(n) / 4 epsilons, and the sum here is five times that or more. */
double zl_decomposition_noise(const zl_matrix *m) {
    const bool by_ql = m->space.n <= ZL_SMALL_ORDER && !zl_is_single(m->space.scalar);
    return zl_reduction_noise(m, m->space.scalar) +
           (by_ql ? epsilon(m) * rounded_size(m) * 0.75 * sqrt((double)m->space.n) : 0);
}

double zl_relative_noise(const zl_matrix *m) {
    return epsilon(m) * (2 + chain_error(m->rounding.chain, false));
}

/* Without a shift, S's condition number changes an eigenvalue only by a share of itself, unless it
 * amplifies H's own rounding. A stored H is refined if it might; for a callback, a result with an
 * error is better than a refusal. */
double zl_zero_share(const zl_matrix *m) {
    return zl_is_opaque(m) && m->shift == 0 ? 1 / m->metric.amplification : 1;
}

/* A Ritz value is off by the noise of the products before and after it, and its own. Working in
 * double does not give a sign to an eigenvalue that is only the rounding of single entries, which
 * moves even a spread-out mode by this much. */
static double zero_below(const zl_matrix *m, double size) {
    const double of_entries = m->rounding.zero_is_fatal
                                  ? 3 * FLT_EPSILON * m->rounding.least_rounded / sqrt(m->global_n)
                                  : 0;
    return fmax(3 * zl_relative_noise(m) * size, of_entries);
}

double zl_scaled_zero(const zl_matrix *m) { return zero_below(m, m->rounding.least_scale); }

double zl_numerical_zero(const zl_matrix *m) {
    return m->rounding.follows_scales ? zl_scaled_zero(m)
                                      : zero_below(m, zl_zero_share(m) * rounded_size(m));
}

static double mode_limit(const zl_matrix *m, double rounding) {
    return 3 * rounding * (2 + chain_error(m->rounding.chain, m->rounding.repeats));
}

double zl_zero_mode_residual(const zl_matrix *m) {
    return mode_limit(m, zl_given_epsilon(m) * rounded_size(m)) +
           3 * (m->rounding.seen_noise + m->rounding.relative_noise * m->norm / sqrt(m->global_n));
}

double zl_unresolved_mode(const zl_matrix *m) {
    return mode_limit(m, (zl_is_opaque(m) ? zl_given_epsilon(m) : epsilon(m)) * rounded_size(m));
}

/* Rounding row i's entries moves the mode by about eps D_i^2 |x_i|^2, and the rows' errors add like
 * a random walk. A mode that the caller has named gets the benefit of the doubt: they may all go
 * one way, as on a regular graph, and so may a row's own. A callback's noise counts for it too. */
double zl_rounded_zero_mode(const zl_matrix *m, const void *x, bool is_named) {
    if (zl_is_opaque(m) || (is_named && m->rounding.repeats))
        return is_named ? zl_zero_mode_residual(m) : 0;
    double squares = 0;
    for (int64_t i = 0; !is_named && i < m->space.n; i++)
        squares += zl_square(zl_row_scale(m, i, 0) * zl_abs2(zl_get(m->space.scalar, x, i)));
    return fmin(is_named ? mode_limit(m, zl_given_epsilon(m) * m->rounding.entry_size *
                                             zl_norm2(&m->space, x))
                         : 3 * zl_given_epsilon(m) * sqrt(squares),
                zl_zero_mode_residual(m));
}

/* A computed matrix may have lost half of its digits. A callback that rounds like single precision
 * or worse may hold such a matrix, whatever its type. Its noise moves the Ritz values further at
 * each step. */
double zl_negative_limit(const zl_matrix *m) {
    const double shown = m->rounding.relative_noise > FLT_EPSILON / 16 ? FLT_EPSILON : 0;
    return fmax(norm_margin * sqrt(fmax(zl_given_epsilon(m), shown)) * m->norm,
                4 * zl_numerical_zero(m) + (16 + (double)m->products) * zl_inexactness(m));
}

double zl_inexactness_limit(const zl_matrix *m) { return norm_margin * most_inexactness * m->norm; }

bool zl_asymmetry_is_rounding(const zl_matrix *m) {
    return m->rounding.asymmetry <= sqrt(zl_given_epsilon(m)) * m->norm;
}

/* The mean of two subnormal entries may itself be rounded. */
void zl_admit_asymmetry(zl_matrix *m) {
    const double spacing = epsilon(m) * underflow(m);
    if (zl_asymmetry_is_rounding(m))
        m->rounding.asymmetry =
            spacing > zl_square(epsilon(m)) * m->norm ? fmin(m->rounding.asymmetry, spacing) : 0;
}

/* Far below the rounding of a rounding error, and still far above underflow. */
double zl_breakdown_level(const zl_matrix *m) { return zl_square(epsilon(m)) * m->norm / 64; }

/* The defect is a difference of two steps' products and sums, each of which may be unlucky. */
double zl_expected_defect(const zl_matrix *m) {
    return 16 * zl_arithmetic_noise(m) + 2 * zl_inexactness(m);
}

/* The weight, the product and the sum each round by half an epsilon. */
double zl_addition_noise(const zl_matrix *m) { return 1.5 * epsilon(m); }

/* Each of these is a random walk over its terms, after a few roundings that every size has. */
double zl_summation_noise(const zl_matrix *m, int64_t terms) {
    return epsilon(m) * (4 + sqrt((double)terms) / 2);
}

double zl_reflection_noise(const zl_matrix *m, zolo_scalar scalar) {
    const double n = (double)m->space.n;
    return zl_epsilon(scalar) *
           (4 + sqrt(n) + (m->rounding.entries_repeat ? fmin(n, BLAS_CHAIN) / 4 : 0));
}

double zl_eigenvector_noise(const zl_matrix *m) {
    return 2 * zl_reflection_noise(m, m->space.scalar);
}

double zl_transform_noise(const zl_matrix *m) {
    return zl_has_metric(m) ? epsilon(m) * m->metric.amplification *
                                  (3 + chain_error(m->rounding.chain, m->rounding.repeats))
                            : 0;
}

double zl_projection_noise(const zl_matrix *m, int64_t count) {
    return epsilon(m) * (4 + sqrt((double)count));
}

/* The poles, their weights and the result are each rounded to double. */
double zl_refined_error(const zl_matrix *m) { return 4 * epsilon(m); }

double zl_scalar_noise(const zl_matrix *m) { return ZL_EXTENDED_EPSILON * m->norm / 2; }
