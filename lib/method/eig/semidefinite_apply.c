/* The results of a semidefinite matrix's modes, and their errors. semidefinite.h has the formulas.
 */
#include "method/eig/semidefinite.h"

#include <string.h>

/* Of a product with U, relative to its result. */
static double summing_noise(const zl_semidefinite *d) {
    return DBL_EPSILON * (8 + 2 * sqrt((double)d->n));
}

/* To first order, an eigenvalue moves by u_j* D E D u_j. */
static double eigenvalue_noise(const zl_semidefinite *d, const zl_block *block, int64_t j) {
    return block->entry_error * d->reaches[j] * d->reaches[j] + block->gram_noise +
           summing_noise(d) * d->values[j];
}

double zl_below_modes(const zl_semidefinite *d) {
    double lowest = INFINITY;
    for (const zl_block *block = d->blocks; block < d->blocks + d->count; block++)
        for (int64_t j = block->first_mode; j < block->first_mode + block->modes; j++)
            lowest = fmin(lowest, d->values[j] - eigenvalue_noise(d, block, j));
    return lowest;
}

/* Each sum of squares here has its largest term's exponent taken out, since a slope may be 1e200.
 */
typedef struct {
    double unit, squares;
} norm_sum;

static inline void add_square(norm_sum *sum, double x) {
    if (x > sum->unit) {
        sum->squares = 1 + sum->squares * zl_square(sum->unit / x);
        sum->unit = x;
    } else if (x > 0) {
        sum->squares += zl_square(x / sum->unit);
    }
}

static double norm_of(norm_sum sum) { return sum.unit * sqrt(sum.squares); }

/* An error E in G* G changes f(H) = G g(G* G) G* by sqrt(x_i x_j) g[x_i, x_j] E_ij between two
 * modes, and g[x_i, x_j] = (f[x_i, x_j] - g_i) / x_j. Those weights go into `lengths`. */
double zl_weigh_block(const zl_semidefinite *d, zl_block *block) {
    const zl_function *f = d->function;
    const int64_t first = block->first_mode, end = first + block->modes;
    const double *x = d->values, *a = d->reaches, e = block->entry_error;
    norm_sum null = {0};
    for (int64_t j = first; j < end; j++)
        d->images[j] = zl_evaluate(f, x[j]);
    for (int64_t j = first; j < end; j++) {
        const double g = fabs(d->images[j]) / x[j];
        norm_sum mixing = {0};
        double of_gram = 0;
        for (int64_t i = first; i < end; i++) {
            const int64_t low = zl_min(i, j), high = zl_max(i, j);
            const double slope = zl_divided_difference(f, x[i], x[j], d->images[i], d->images[j]),
                         own = block->gram_noise > 0
                                   ? fabs(slope - d->images[low] / x[low]) * sqrt(x[low] / x[high])
                                   : 0;
            add_square(&mixing, fabs(slope) * a[i]);
            of_gram = own > of_gram ? own : of_gram;
        }
        add_square(&mixing, g * block->null_reach);
        add_square(&null, g * a[j]);
        d->lengths[j] = block->gram_noise * of_gram;
        d->weights[j] =
            e * a[j] * norm_of(mixing) + d->lengths[j] +
            f->order * summing_noise(d) * fmax(fabs(d->images[j]), f->floor) +
            (f->cutoff > 0 ? zl_breakpoint_error(f, x[j], eigenvalue_noise(d, block, j)) : 0);
    }
    block->null_weight = block->null_reach > 0 ? e * norm_of(null) : 0;
    double worst = 0;
    for (int64_t j = first; j < end; j++)
        worst =
            fmax(worst, d->lengths[j] > 0 ? d->lengths[j] / fmax(fabs(d->images[j]), f->floor) : 0);
    if (worst <= d->problem.tol / 4)
        return worst;
    worst = 0;
    for (int64_t i = block->first_row; i < block->first_row + block->rows; i++) {
        norm_sum error = {0}, length = {0};
        for (int64_t j = first; j < end; j++) {
            const double part =
                sqrt(zl_abs2(zl_get(d->problem.scalar, d->u, d->order[i] + j * d->n)));
            add_square(&error, part * d->lengths[j]);
            add_square(&length, part * fabs(d->images[j]));
        }
        worst = fmax(worst, norm_of(error) / fmax(norm_of(length), f->floor));
    }
    return worst;
}

/* What a column has in one block. */
typedef struct {
    double length, scaled, unscaled; /* |v|, |D v| and |D^-1 v| */
    double null;                     /* |D P v|, or Inf */
    const void *parts;               /* c, from the block's first mode */
    int64_t stride;
} block_part;

typedef struct {
    norm_sum result, error, left_out;
    double greatest_left_out;
} column_sums;

/* An entry u_kj errs by eps times the least of its bounds 1, a_j / d_k and d_k sqrt(2 / x_j). */
static void add_block(const zl_semidefinite *d, const zl_block *block, block_part v,
                      column_sums *sums) {
    double in_range = 0;
    for (int64_t k = 0, j = block->first_mode; k < block->modes; k++, j++) {
        const double part = sqrt(zl_abs2(zl_get(d->problem.scalar, v.parts, k * v.stride))),
                     image = fabs(d->images[j]), by_reach = d->reaches[j] * v.unscaled,
                     by_value = v.scaled * sqrt(2 / d->values[j]),
                     least = by_reach < by_value ? by_reach : by_value;
        add_square(&sums->result, part * image);
        add_square(&sums->error, part * d->weights[j] + 4 * DBL_EPSILON * image *
                                                            (least < v.length ? least : v.length));
        in_range += part * d->reaches[j];
    }
    const double bound = v.scaled + in_range,
                 null = block->null_reach > 0 ? fmin(fmin(v.null + summing_noise(d) * bound, bound),
                                                     block->greatest_scale * v.length)
                                              : 0;
    add_square(&sums->error, block->null_weight * null);
    add_square(&sums->left_out, sqrt(block->left_out) * null);
    sums->greatest_left_out =
        fmax(sums->greatest_left_out, block->left_out * zl_square(block->greatest_scale));
}

static zl_column conclude(const zl_semidefinite *d, const column_sums *sums, double length) {
    const zl_function *f = d->function;
    const double norm = norm_of(sums->result), root = norm_of(sums->left_out),
                 top = sums->greatest_left_out;
    zl_column outcome = {.length = length};
    zl_column_add_error(&outcome, ZL_ROUNDING, norm_of(sums->error) + summing_noise(d) * norm);
    if (root > 0)
        zl_column_add_error(&outcome, ZL_BREAKPOINT,
                            f->order <= 0.5 ? length * zl_magnitude(f, zl_square(root / length))
                                            : root * zl_magnitude(f, top) / sqrt(top));
    outcome.norm = fmax(norm - ZL_NONLINEAR_MARGIN * outcome.error, f->floor * length);
    return outcome;
}

zl_column zl_judge_unit_column(const zl_semidefinite *d, const zl_block *block, int64_t place) {
    const int64_t row = d->order[block->first_row + place];
    column_sums sums = {0};
    add_block(d, block,
              (block_part){1, d->scales[row], 1 / d->scales[row], INFINITY,
                           zl_at(d->problem.scalar, d->u, row + block->first_mode * d->n), d->n},
              &sums);
    return conclude(d, &sums, 1);
}

void zl_semidefinite_compose(const zl_semidefinite *d, double factor, void *f, void *work) {
    const zolo_scalar s = d->problem.scalar;
    for (int64_t j = 0; j < d->rank; j++)
        d->problem.kernels->scale(d->n, factor * d->images[j], zl_at(s, d->u, j * d->n),
                                  zl_at(s, work, j * d->n));
    zl_update_lower(s, d->n, d->rank, 1, work, d->u, 0, f);
    zl_mirror(s, d->n, f);
}

static zl_column judge(const zl_semidefinite *d, const void *v, const void *parts,
                       const void *rest) {
    const zolo_scalar s = d->problem.scalar;
    column_sums sums = {0};
    for (const zl_block *block = d->blocks; block < d->blocks + d->count; block++) {
        norm_sum length = {0}, scaled = {0}, unscaled = {0}, null = {0};
        for (int64_t i = block->first_row; i < block->first_row + block->rows; i++) {
            const double entry = zl_abs(zl_get(s, v, d->order[i])), scale = d->scales[d->order[i]];
            add_square(&length, entry);
            add_square(&scaled, entry * scale);
            add_square(&unscaled, entry / scale);
            add_square(&null, zl_abs(zl_get(s, rest, d->order[i])) * scale);
        }
        add_block(d, block,
                  (block_part){norm_of(length), norm_of(scaled), norm_of(unscaled), norm_of(null),
                               zl_at(s, parts, block->first_mode), 1},
                  &sums);
    }
    return conclude(d, &sums, sqrt(creal(d->problem.kernels->dot(d->n, v, v))));
}

void zl_semidefinite_apply(const zl_semidefinite *d, int64_t ncols, void *v, void *work,
                           zl_column *outcomes) {
    const zolo_scalar s = d->problem.scalar;
    const int64_t n = d->n, r = d->rank;
    void *parts = work,
         *rest = memcpy(zl_at(s, work, n * ncols), v, (size_t)(n * ncols) * zl_size_of(s));
    zl_multiply(s, &(zl_blas_product){true, r, ncols, n, 1, 0, d->u, v, parts, n, n, n});
    zl_multiply(s, &(zl_blas_product){false, n, ncols, r, -1, 1, d->u, parts, rest, n, n, n});
    for (int64_t c = 0; c < ncols; c++) {
        outcomes[c] = judge(d, zl_at(s, v, c * n), zl_at(s, parts, c * n), zl_at(s, rest, c * n));
        for (int64_t j = 0; j < r; j++)
            zl_put(s, parts, j + c * n, d->images[j] * zl_get(s, parts, j + c * n));
    }
    zl_multiply(s, &(zl_blas_product){false, n, ncols, r, 1, 0, d->u, parts, v, n, n, n});
}
