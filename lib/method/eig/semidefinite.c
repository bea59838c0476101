#include "method/eig/semidefinite.h"

#include "kernel/eigh.h"

#include <stdlib.h>
#include <string.h>

/* From this order, a plain Cholesky factorisation is the quicker way to find that nothing is null.
 */
enum { QUICK_TEST_ORDER = 24 };

void zl_semidefinite_carve(zl_semidefinite *d, zl_carver *carver) {
    const double n = (double)d->n;
    d->blocks = zl_carve(carver, n, sizeof(zl_block));
    d->order = zl_carve(carver, n, sizeof(int64_t));
    double **tables[] = {&d->scales, &d->values, &d->images, &d->reaches, &d->weights, &d->lengths};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        *tables[i] = zl_carve(carver, n, sizeof(double));
    d->u = zl_carve(carver, n * n, zl_size_of(d->problem.scalar));
}

/* The work is a block's C and L, and then what rank.h or a singular value decomposition needs. */
void zl_semidefinite_carve_work(zl_semidefinite *d, zl_carver *carver) {
    const zolo_scalar s = d->problem.scalar;
    const double square = (double)(d->n * d->n) * (double)zl_size_of(s);
    d->h = zl_carve(carver, square, 1);
    d->work = zl_carve(
        carver, 2 * square + fmax(zl_rank_work_bytes(s, d->n), zl_graded_svd_bytes(s, d->n)), 1);
}

/* Breadth first. The rows that have yet to be reached are at the end of `order`. */
static void find_blocks(zl_semidefinite *d) {
    int64_t reached = 0;
    d->count = 0;
    for (int64_t i = 0; i < d->n; i++)
        d->order[i] = i;
    for (int64_t next = 0; next < d->n; next++) {
        if (next == reached)
            d->blocks[d->count++] = (zl_block){reached++};
        for (int64_t i = reached; i < d->n; i++) {
            const int64_t row = d->order[i];
            if (d->pencil || zl_get(d->problem.scalar, d->h, row + d->order[next] * d->n) != 0) {
                d->order[i] = d->order[reached];
                d->order[reached++] = row;
            }
        }
        d->blocks[d->count - 1].rows++;
    }
}

/* Descending, by Shell's method. */
static void sort_rows(const zl_semidefinite *d, int64_t *rows, int64_t count) {
    for (int64_t gap = count / 3 + 1; gap > 0; gap = gap > 1 ? gap / 3 + 1 : 0)
        for (int64_t i = gap, j; i < count; i++) {
            const int64_t row = rows[i];
            for (j = i; j >= gap && d->scales[rows[j - gap]] < d->scales[row]; j -= gap)
                rows[j] = rows[j - gap];
            rows[j] = row;
        }
}

ZL_INLINE void gather_as(zolo_scalar s, const zl_semidefinite *d, const int64_t *rows,
                         const zl_rank *rank) {
    for (int64_t i = 0; i < rank->n; i++)
        d->lengths[i] = 1 / d->scales[rows[i]];
    for (int64_t j = 0; j < rank->n; j++)
        for (int64_t i = 0; i < rank->n; i++)
            zl_put(s, rank->c, i + j * rank->n,
                   zl_get(s, d->h, rows[i] + rows[j] * d->n) * d->lengths[i] * d->lengths[j]);
}

static zl_rank gather(const zl_semidefinite *d, const zl_block *block) {
    const zolo_scalar s = d->problem.scalar;
    const zl_rank rank = {block->rows, .c = d->work, zl_at(s, d->work, d->n * d->n),
                          zl_at(s, d->work, 2 * d->n * d->n)};
    const int64_t *rows = d->order + block->first_row;
    s == ZOLO_F64 ? gather_as(ZOLO_F64, d, rows, &rank) : gather_as(ZOLO_C128, d, rows, &rank);
    return rank;
}

/* A row that is tiny beside the matrix, and has a correlation beyond 2 with another, holds nothing
 * but the rounding of larger numbers, as the variance of a constant may. */
static void clear_rows_of_noise(const zl_semidefinite *d, double greatest) {
    const zolo_scalar s = d->problem.scalar;
    const double tiny = zl_rank_threshold(d->problem.epsilon, (double)d->n) * greatest;
    for (int64_t j = 0; j < d->n; j++) {
        bool is_tiny = d->scales[j] <= tiny, is_noise = creal(zl_get(s, d->h, j * (d->n + 1))) < 0;
        for (int64_t i = 0; is_tiny && i < d->n; i++) {
            const double size = zl_abs(zl_get(s, d->h, i + j * d->n));
            is_tiny = size <= tiny;
            is_noise |=
                d->scales[i] >= d->scales[j] && size > 2 * sqrt(d->scales[i]) * sqrt(d->scales[j]);
        }
        for (int64_t i = 0; is_tiny && is_noise && i < d->n; i++) {
            zl_put(s, d->h, i + j * d->n, 0);
            zl_put(s, d->h, j + i * d->n, 0);
        }
    }
}

/* Under `pseudo`, a block that is indefinite on its own scales is judged by the whole matrix's
 * size. */
static bool factorise(zl_semidefinite *d, zl_block *block, double greatest, zl_rank *rank) {
    const int64_t *rows = d->order + block->first_row;
    for (int attempt = 0; attempt <= d->problem.is_pseudo; attempt++) {
        for (int64_t i = 0; attempt > 0 && i < block->rows; i++)
            d->scales[rows[i]] = greatest;
        *rank = gather(d, block);
        if (zl_find_rank(&d->problem, rank))
            return true;
    }
    return false;
}

/* L <- G, over its greatest scale. A pencil's factor mixes the rows, so they all get the scale |D
 * L^-*|. */
static void form_factor(zl_semidefinite *d, zl_block *block, const zl_rank *rank) {
    const zolo_scalar s = d->problem.scalar;
    const int64_t *rows = d->order + block->first_row, n = block->rows;
    block->greatest_scale = d->pencil ? 0 : d->scales[rows[0]];
    for (int64_t i = 0; d->pencil && i < n; i++)
        block->greatest_scale =
            fmax(block->greatest_scale, d->pencil->metric.scaled_inverse_norm *
                                            sqrt(d->pencil->metric.amplification) * d->scales[i] /
                                            d->pencil->metric.roots[i]);
    for (int64_t i = 0; i < n; i++)
        d->lengths[i] = d->scales[rows[i]] / block->greatest_scale;
    for (int64_t j = 0; j < rank->rank; j++)
        for (int64_t i = 0; i < n; i++)
            zl_put(s, rank->l, i + j * n, d->lengths[i] * zl_get(s, rank->l, i + j * n));
    if (d->pencil && rank->rank > 0)
        zl_matrix_transform(d->pencil, ZL_SOLVE_L, rank->rank, rank->l);
    for (int64_t i = 0; d->pencil && i < n; i++)
        d->scales[i] = block->greatest_scale;
}

/* Stores a block's modes, each times its factor in `images`. */
ZL_INLINE void keep_modes_as(zolo_scalar s, const zl_semidefinite *d, zl_block *block,
                             const void *vectors) {
    const int64_t *rows = d->order + block->first_row, n = block->rows;
    double null2 = 0, all2 = 0;
    for (int64_t j = 0, mode = block->first_mode; j < block->modes; j++, mode++) {
        void *u = memset(zl_at(s, d->u, mode * d->n), 0, (size_t)d->n * zl_size_of(s));
        double reach2 = 0;
        for (int64_t i = 0; i < n; i++) {
            const zl_complex entry = d->images[mode] * zl_get(s, vectors, i + j * n);
            zl_put(s, u, rows[i], entry);
            reach2 += zl_abs2(entry * (d->scales[rows[i]] / block->greatest_scale));
        }
        d->reaches[mode] = sqrt(reach2) * block->greatest_scale;
        d->values[mode] *= zl_square(block->greatest_scale);
        null2 -= reach2;
    }
    for (int64_t i = 0; i < n; i++)
        all2 += zl_square(d->scales[rows[i]] / block->greatest_scale);
    const double cancelled =
        all2 * (4 * DBL_EPSILON +
                (block->gram_noise > 0 ? block->gram_noise / d->values[block->first_mode] : 0));
    block->null_reach =
        block->modes < n ? sqrt(fmax(all2 + null2, 0) + cancelled) * block->greatest_scale : 0;
}

static double keep_modes(const zl_semidefinite *d, zl_block *block, const void *vectors) {
    d->problem.scalar == ZOLO_F64 ? keep_modes_as(ZOLO_F64, d, block, vectors)
                                  : keep_modes_as(ZOLO_C128, d, block, vectors);
    return zl_weigh_block(d, block);
}

/* From G* G = V X V* and U = G V X^(-1/2), which is quick, but errs by eps |H| in each eigenvalue.
 */
static bool decompose_gram(const zl_semidefinite *d, zl_block *block, const zl_rank *rank) {
    const zolo_scalar s = d->problem.scalar;
    const int64_t n = block->rows, r = block->modes;
    double *values = d->values + block->first_mode;
    zl_multiply(s, &(zl_blas_product){true, r, r, n, 1, 0, rank->l, rank->l, rank->c, n, n, r});
    if (!(r <= ZL_SMALL_ORDER ? d->problem.kernels->eigh(r, rank->c, values, rank->work)
                              : zl_eigh(s, r, rank->c, values, rank->work)))
        return false;
    const double noise = DBL_EPSILON * (4 + sqrt((double)n)) * values[r - 1],
                 allowed = fmax(d->problem.tol, sqrt(block->left_out)) / 4;
    if (!(noise < values[0] * (d->is_for_slopes ? allowed / 16 : 1.0 / 64)))
        return false;
    zl_multiply(s, &(zl_blas_product){false, n, r, r, 1, 0, rank->l, rank->c, rank->work, n, r, n});
    for (int64_t j = 0; j < r; j++)
        d->images[block->first_mode + j] = 1 / sqrt(values[j]);
    block->gram_noise = noise * zl_square(block->greatest_scale);
    return keep_modes(d, block, rank->work) <= allowed;
}

static bool decompose(const zl_semidefinite *d, zl_block *block, const zl_rank *rank) {
    if (block->modes > 0 && decompose_gram(d, block, rank))
        return true;
    if (block->modes > 0 && !zl_graded_svd(d->problem.scalar, block->rows, block->modes, rank->l,
                                           d->values + block->first_mode, rank->c, rank->work))
        return false;
    for (int64_t j = 0; j < block->modes; j++)
        d->images[block->first_mode + j] = 1;
    block->gram_noise = 0;
    keep_modes(d, block, rank->c);
    return true;
}

zl_finding zl_semidefinite_make(zl_semidefinite *d) {
    double greatest = 0;
    for (int64_t i = 0; i < d->n; i++)
        greatest = d->scales[i] > greatest ? d->scales[i] : greatest;
    if (d->problem.is_pseudo)
        clear_rows_of_noise(d, greatest);
    greatest = zl_binary_root(greatest);
    for (int64_t i = 0; i < d->n; i++)
        d->scales[i] = d->scales[i] > 0 ? zl_binary_root(d->scales[i]) : greatest;
    find_blocks(d);
    bool is_regular = d->n >= QUICK_TEST_ORDER;
    for (zl_block *block = d->blocks; block < d->blocks + d->count; block++) {
        if (!d->pencil)
            sort_rows(d, d->order + block->first_row, block->rows);
        if (is_regular) {
            const zl_rank rank = gather(d, block);
            is_regular = zl_has_full_rank(&d->problem, &rank);
        }
    }
    d->rank = 0;
    for (zl_block *block = d->blocks; !is_regular && block < d->blocks + d->count; block++) {
        zl_rank rank;
        if (!factorise(d, block, greatest, &rank))
            return ZL_UNFIT;
        if (d->rank + rank.rank == d->n)
            return ZL_REGULAR;
        /* A row of zeros is exact. */
        const bool is_zero =
            block->rows == 1 &&
            zl_get(d->problem.scalar, d->h, d->order[block->first_row] * (d->n + 1)) == 0;
        *block = (zl_block){block->first_row, block->rows,      d->rank,
                            rank.rank,        rank.entry_error, is_zero ? 0 : rank.left_out};
        d->rank += rank.rank;
        form_factor(d, block, &rank);
        if (!decompose(d, block, &rank))
            return ZL_UNFIT;
    }
    return is_regular ? ZL_REGULAR : ZL_DEFICIENT;
}
