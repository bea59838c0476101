#include "method/eig/rank.h"

#include "kernel/eigh.h"
#include "kernel/vector.h"

#include <string.h>

/* Columns between updates of C; and random vectors, for each estimate that rests on them. */
enum { PANEL = 64, PROBES = 4 };

typedef struct {
    const zl_rank_problem *problem;
    zl_rank *result;
    zolo_scalar s;
    int64_t n;
    int64_t *pivots;
    double *remainders; /* the diagonal of E, and -Inf in a pivot's row */
    void *original, *q, *y, *gram, *inverse, *vectors;
    double least_pivot;
} finder;

enum { VECTORS = PROBES + 4 };

/* An eigendecomposition works in the four arrays from q on. */
static void carve(finder *f, zl_carver *carver) {
    const double n = (double)f->n;
    const size_t size = zl_size_of(f->s);
    f->pivots = zl_carve(carver, n, sizeof(int64_t));
    f->remainders = zl_carve(carver, n, sizeof(double));
    f->vectors = zl_carve(carver, VECTORS * n, size);
    f->original = zl_carve(carver, n * n, size);
    f->q = zl_carve(carver, n * n, size);
    f->y = zl_carve(carver, n * n, size);
    f->gram = zl_carve(carver, n * n, size);
    f->inverse = zl_carve(carver, n * n, size);
}

double zl_rank_work_bytes(zolo_scalar scalar, int64_t n) {
    return ZL_BYTES_OF(carve, &(finder){.s = scalar, .n = n}) +
           fmax(zl_eigh_work_bytes(scalar, n) - 4 * (double)(n * n) * (double)zl_size_of(scalar),
                0);
}

static void *vector(const finder *f, int which) { return zl_at(f->s, f->vectors, which * f->n); }

static double square_of(const finder *f, int64_t count, const void *x) {
    return creal(f->problem->kernels->dot(count, x, x));
}

/* Of size 1/2 to 1, by Fibonacci hashing. */
static double random_entry(int64_t index, int probe) {
    uint64_t bits = (uint64_t)(index * PROBES + probe + 1) * UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ bits >> 29) * UINT64_C(0xBF58476D1CE4E5B9);
    return (bits >> 63 ? 1 : -1) * (0.5 + (double)(bits >> 31 & 0xFFFFFFFF) * 0x1p-33);
}

/* The next row of L^-1 is the vector x that the pivot is the energy of, over the pivot's root. So
 * its squared norm is one over x's Rayleigh quotient, and forward substitution on random vectors
 * samples that. */
ZL_INLINE double inverse_quotient(zolo_scalar s, const finder *f, int64_t k, const void *row,
                                  double pivot) {
    const double mean_square = 7.0 / 12;
    double square = 0;
    for (int probe = 0; probe < PROBES; probe++) {
        zl_complex entry = random_entry(k, probe);
        for (int64_t j = 0; j < k; j++)
            entry -= zl_times(conj(zl_get(s, row, j)), zl_get(s, vector(f, probe), j));
        zl_put(s, vector(f, probe), k, entry / sqrt(pivot));
        square += zl_abs2(entry) / pivot;
    }
    return square / (PROBES * mean_square);
}

/* Stops at a Rayleigh quotient of `least`, or where negative remainders show rounding as large as
 * the pivot. Leaves E in the lower triangle of C. */
ZL_INLINE void factorise(zolo_scalar s, finder *f, double least) {
    const int64_t n = f->n;
    void *c = f->result->c, *l = f->result->l, *row = vector(f, PROBES);
    int64_t k = 0, updated = 0;
    for (int64_t i = 0; i < n; i++)
        f->remainders[i] = creal(zl_get(s, c, i * (n + 1)));
    for (f->least_pivot = 1; k < n; k++) {
        int64_t p = 0;
        double lowest = 0;
        for (int64_t i = 0; i < n; i++) {
            p = f->remainders[i] > f->remainders[p] ? i : p;
            lowest = f->remainders[i] < lowest && f->remainders[i] > -INFINITY ? f->remainders[i]
                                                                               : lowest;
        }
        const double pivot = f->remainders[p];
        for (int64_t j = 0; j < k; j++)
            zl_put(s, row, j, conj(zl_get(s, l, p + j * n)));
        if (!(pivot > least && pivot > -2 * lowest) ||
            least * inverse_quotient(s, f, k, row, pivot) > 1)
            break;
        void *column = zl_at(s, l, k * n);
        for (int64_t i = 0; i < n; i++)
            zl_put(s, column, i, i < p ? conj(zl_get(s, c, p + i * n)) : zl_get(s, c, i + p * n));
        if (k > updated)
            zl_multiply(s, &(zl_blas_product){false, n, 1, k - updated, -1, 1,
                                              zl_at(s, l, updated * n), zl_at(s, row, updated),
                                              column, n, n, n});
        const double root = sqrt(pivot);
        for (int64_t i = 0; i < n; i++) {
            zl_put(s, column, i,
                   i == p                         ? root
                   : f->remainders[i] > -INFINITY ? zl_get(s, column, i) / root
                                                  : 0);
            f->remainders[i] -= zl_abs2(zl_get(s, column, i));
        }
        f->remainders[f->pivots[k] = p] = -INFINITY;
        f->least_pivot = pivot;
        if (k + 1 - updated == PANEL) {
            zl_update_lower(s, n, PANEL, -1, zl_at(s, l, updated * n), zl_at(s, l, updated * n), 1,
                            c);
            updated = k + 1;
        }
    }
    zl_update_lower(s, n, k - updated, -1, zl_at(s, l, updated * n), zl_at(s, l, updated * n), 1,
                    c);
    f->result->rank = k;
}

/* x* C x, with C x in twice the precision. */
static double exact_energy(const finder *f, const void *x) {
    const int parts = zl_parts_of(f->s);
    const int64_t reals = f->n * parts;
    double *sums = memset(vector(f, 0), 0, 2 * (size_t)(parts * reals) * sizeof(double)),
           energy = 0;
    for (int part = 0; part < parts; part++) {
        double *high = sums + 2 * reals * part, *low = high + reals;
        for (int64_t j = 0; j < f->n;) {
            zl_combination sum = {0};
            zl_add_twofold(&sum, 1, (zl_twofold){high, low});
            for (; j < f->n && sum.count < ZL_MOST_TERMS; j++)
                zl_add_term(&sum, ((const double *)x)[j * parts + part],
                            zl_at(f->s, f->original, j * f->n));
            f->problem->kernels->exact_sum(&sum, 0, reals, high, low);
        }
    }
    for (int64_t e = 0; e < reals; e++) {
        /* The products with x's imaginary parts count i times. */
        const double sign = parts == 1 ? 0
                            : e % 2    ? 1
                                       : -1,
                     *other = parts == 1 ? sums : sums + 2 * reals + (e ^ 1);
        energy += ((const double *)x)[e] *
                  ((sums[e] + sign * other[0]) + (sums[reals + e] + sign * other[reals]));
    }
    return energy;
}

/* The energy of a random null vector of L* samples the exact Schur complement, which is 0 if the
 * entries are exactly singular. All samples are this far below its norm with a chance of 1e-8. */
static double measure_left_out(const finder *f, double bound) {
    const double margin = 1e4;
    const void *l = f->result->l;
    void *x = vector(f, PROBES);
    double greatest = 0;
    for (int probe = 0; probe < PROBES && margin * greatest < bound; probe++) {
        for (int64_t i = 0; i < f->n; i++)
            zl_put(f->s, x, i, f->remainders[i] > -INFINITY ? random_entry(i, probe) : 0);
        for (int64_t k = f->result->rank - 1; k >= 0; k--)
            zl_put(f->s, x, f->pivots[k],
                   -f->problem->kernels->dot(f->n, zl_at(f->s, l, k * f->n), x) /
                       creal(zl_get(f->s, l, f->pivots[k] + k * f->n)));
        greatest = fmax(greatest, fabs(exact_energy(f, x)) +
                                      zl_square(DBL_EPSILON) * square_of(f, f->n, x) / margin);
    }
    return fmin(margin * greatest, bound);
}

/* c <- beta c + alpha op(a) op(b), where each array has n or r rows, and as many between columns.
 */
static void multiply(const finder *f, int64_t rows, int64_t columns, int64_t depth,
                     zl_blas_product p) {
    zl_multiply(f->s, &(zl_blas_product){p.adjoint, rows, columns, depth, p.alpha, p.beta, p.a, p.b,
                                         p.c, p.adjoint ? depth : rows,
                                         p.b_adjoint ? columns : depth, rows, p.b_adjoint});
}

/* Q = L T*, where T is the inverse of Cholesky's factor of L* L. */
static bool orthonormalise(const finder *f) {
    const int64_t n = f->n, r = f->result->rank;
    multiply(f, r, r, n,
             (zl_blas_product){true, .alpha = 1, .a = f->result->l, f->result->l, f->gram});
    if (r == 0 || !zl_cholesky(f->s, r, f->gram))
        return false;
    for (int64_t e = 0; e < r * r; e++)
        zl_put(f->s, f->inverse, e, e % (r + 1) == 0);
    zl_apply_triangle(f->s, ZL_SOLVE_L, r, f->gram, r, f->inverse);
    multiply(f, n, r, r,
             (zl_blas_product){.alpha = 1, .a = f->result->l, f->inverse, f->q, .b_adjoint = true});
    return true;
}

/* Of E, or with Q of P E P, by power iteration from below. */
static double estimate_norm(const finder *f, bool projects) {
    enum { STEPS = 8 };
    const int64_t n = f->n, r = f->result->rank;
    void *x = vector(f, 0), *y = vector(f, 1), *parts = vector(f, 2);
    double length = 1;
    for (int64_t i = 0; i < n; i++)
        zl_put(f->s, y, i, random_entry(i, 0));
    for (int step = 0; step <= STEPS && length > 0; step++) {
        if (projects) {
            multiply(f, r, 1, n, (zl_blas_product){true, .alpha = 1, .a = f->q, y, parts});
            multiply(f, n, 1, r, (zl_blas_product){.alpha = -1, 1, f->q, parts, y});
        }
        length = sqrt(square_of(f, n, y));
        f->problem->kernels->scale(n, length > 0 ? 1 / length : 0, y, x);
        if (step < STEPS)
            multiply(f, n, 1, n, (zl_blas_product){.alpha = 1, .a = f->result->c, x, y});
    }
    return length;
}

/* Returns what is left of E in each entry: P E P, which a nearest matrix in another norm would
 * share out differently, and the correction's own square. */
static double correct(const finder *f, double residual) {
    const int64_t n = f->n, r = f->result->rank;
    multiply(f, n, r, n, (zl_blas_product){.alpha = 1, .a = f->result->c, f->q, f->y});
    multiply(f, r, r, n, (zl_blas_product){true, .alpha = 1, .a = f->q, f->y, f->gram});
    const double dropped2 =
        residual * residual - 2 * square_of(f, n * r, f->y) + square_of(f, r * r, f->gram);
    multiply(f, n, r, r, (zl_blas_product){.alpha = -0.5, 1, f->q, f->gram, f->y});
    multiply(f, n, r, r, (zl_blas_product){.alpha = 1, .a = f->y, f->inverse, f->q});
    const double second_order = square_of(f, n * r, f->q);
    if (!(second_order < residual / 4))
        return residual;
    f->problem->kernels->axpy(n * r, 1, f->q, f->result->l);
    return 3 * sqrt(fmax(dropped2, 0)) / (double)zl_max(n - r, 1) + second_order;
}

static bool decompose(const finder *f) {
    zl_rank *result = f->result;
    const int64_t n = f->n;
    double *values = f->remainders, dropped2 = 0;
    if (!zl_eigh(f->s, n, f->original, values, f->q) ||
        values[0] < -2 * sqrt(f->problem->epsilon) * fmax(values[n - 1], 1))
        return false;
    const double noise = DBL_EPSILON * values[n - 1],
                 threshold = zl_rank_threshold(f->problem->epsilon, (double)n) + 2 * noise;
    result->rank = 0;
    for (int64_t j = n - 1; j >= 0; j--)
        if (values[j] > threshold)
            f->problem->kernels->scale(n, sqrt(values[j]), zl_at(f->s, f->original, j * n),
                                       zl_at(f->s, result->l, result->rank++ * n));
        else
            dropped2 += values[j] * values[j];
    result->entry_error = noise * (0.25 + 8 / sqrt((double)n)) +
                          3 * sqrt(dropped2) / (double)zl_max(n - result->rank, 1);
    return true;
}

bool zl_has_full_rank(const zl_rank_problem *problem, const zl_rank *rank) {
    const int64_t n = rank->n;
    const double lowering =
        zl_rank_threshold(problem->is_pseudo ? problem->epsilon : DBL_EPSILON, (double)n);
    memcpy(rank->l, rank->c, (size_t)(n * n) * zl_size_of(problem->scalar));
    for (int64_t e = 0; e < n * n; e += n + 1)
        zl_put(problem->scalar, rank->l, e, zl_get(problem->scalar, rank->l, e) - lowering);
    return zl_cholesky(problem->scalar, n, rank->l);
}

/* The estimate of a Rayleigh quotient may be several times too large, so under `pseudo` the
 * factorisation stops early, and what it has left is checked. */
bool zl_find_rank(const zl_rank_problem *problem, zl_rank *rank) {
    finder f = {problem, rank, problem->scalar, rank->n};
    carve(&f, &(zl_carver){rank->work});
    const int64_t n = f.n;
    const double threshold = zl_rank_threshold(problem->epsilon, (double)n),
                 least = problem->is_pseudo ? 16 * threshold : 4 * DBL_EPSILON;
    memcpy(f.original, rank->c, (size_t)(n * n) * zl_size_of(f.s));
    f.s == ZOLO_F64 ? factorise(ZOLO_F64, &f, least) : factorise(ZOLO_C128, &f, least);
    zl_mirror(f.s, n, rank->c);
    const double residual = sqrt(square_of(&f, n * n, rank->c)), root = sqrt((double)rank->rank),
                 arithmetic = DBL_EPSILON * (2 + root / 2);
    bool is_worth_correcting =
        16 * residual * root > problem->tol * f.least_pivot && residual > arithmetic;
    bool has_basis = false;
    rank->left_out = 0;
    if (problem->is_pseudo && !(residual <= threshold)) {
        has_basis = orthonormalise(&f);
        if (!(estimate_norm(&f, has_basis) <= threshold))
            return decompose(&f);
    } else if (!problem->is_pseudo && rank->rank < n) {
        const double bound = (n > PANEL ? fmin(residual, 2 * estimate_norm(&f, false)) : residual) +
                             arithmetic * sqrt((double)(n - rank->rank));
        if (!(bound <= 2 * sqrt(problem->epsilon)))
            return false;
        rank->left_out = problem->is_rounded ? bound : measure_left_out(&f, bound);
        is_worth_correcting &= rank->left_out < bound;
    }
    rank->entry_error = arithmetic + (is_worth_correcting && (has_basis || orthonormalise(&f))
                                          ? correct(&f, residual)
                                          : residual);
    return true;
}
