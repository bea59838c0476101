/* The arithmetic of a supernodal factorisation. Most of its products are too small to repay a call
 * to BLAS, and their results are scattered, which here happens straight from the registers. */

/* A tile has UPDATE_REALS columns of real sums. A complex column takes two, for the real and the
 * imaginary part of B. */
INLINE void typed(pack_update)(const zl_update *u, int reals, int64_t first, REAL *to) {
    for (int64_t k = 0; k < u->depth; k++) {
        const zl_complex pivot = u->pivots ? zl_get(SCALAR, u->pivots, k) : 1;
        UNROLL for (int j = 0; j < reals / PARTS; j++) {
            const zl_complex entry =
                first + j < u->columns
                    ? zl_get(SCALAR, u->b, k * u->b_depth_stride + (first + j) * u->b_column_stride)
                    : 0;
            zl_put(SCALAR, to + k * reals, j,
                   PARTS == 1 ? creal(pivot) * creal(entry)
                              : zl_times(pivot, u->conjugates ? conj(entry) : entry));
        }
    }
}

INLINE void typed(update_tile)(const zl_update *u, int packs, int reals, int64_t row,
                               int64_t column, const REAL *b) {
    enum { ROWS = LANES / PARTS };
    const REAL *a = (const REAL *)u->a + row * PARTS;
    const int64_t lda = u->lda * PARTS;
    PACK sum[UPDATE_REALS][UPDATE_PACKS] = {{{0}}};
    for (int64_t k = u->depth; k > 0; k--, a += lda, b += reals) {
        PACK from[UPDATE_PACKS];
        UNROLL for (int p = 0; p < packs; p++) from[p] = typed(load)(a + p * LANES);
        if (packs == UPDATE_PACKS && reals == UPDATE_REALS)
            prefetch_to_l2(a, (UPDATE_PACKS + column * PARTS / UPDATE_REALS % 4) * CACHE_LINE);
        UNROLL for (int j = 0; j < reals; j++) {
            UNROLL for (int p = 0; p < packs; p++) sum[j][p] += b[j] * from[p];
        }
    }
    const int32_t *places = u->places;
    const int64_t columns = u->columns - column, ldc = u->ldc * PARTS;
    REAL *targets[UPDATE_REALS] = {NULL};
    UNROLL for (int j = 0; j < reals / PARTS; j++) {
        if (j < columns)
            targets[j] = (REAL *)u->c + (places ? places[column + j] : column + j) * ldc;
    }
    UNROLL for (int p = 0; p < packs; p++) {
        const int64_t top = row + (int64_t)p * ROWS, count = zl_min(ROWS, u->rows - top),
                      place = places ? places[top] : top;
        PACK terms[UPDATE_REALS];
        UNROLL for (ptrdiff_t j = 0; j < reals / PARTS; j++) {
            terms[j] = sum[j * PARTS][p];
            if (PARTS == 2)
                terms[j] += typed(times_i)(sum[j * PARTS + PARTS - 1][p]);
        }
        if (count == ROWS && (!places || places[top + ROWS - 1] - place == ROWS - 1)) {
            UNROLL for (int j = 0; j < reals / PARTS; j++) {
                if (targets[j])
                    *(PACK *)(targets[j] + place * PARTS) -= terms[j];
            }
            continue;
        }
        REAL spilt[UPDATE_REALS][LANES];
        memcpy(spilt, terms, (size_t)(reals / PARTS) * sizeof(PACK));
        for (int64_t i = 0; i < count; i++) {
            const int64_t to = (places ? places[top + i] : top + i) * PARTS;
            UNROLL for (int j = 0; j < reals / PARTS; j++) {
                for (int part = 0; targets[j] && part < PARTS; part++)
                    targets[j][to + part] -= spilt[j][i * PARTS + part];
            }
        }
    }
}

INLINE void typed(update_by)(const zl_update *u, int reals) {
    enum { ROWS = LANES / PARTS };
    const int width = reals / PARTS;
    REAL *b = u->work;
    for (int64_t j = 0; j < u->columns; j += width)
        typed(pack_update)(u, reals, j, b + j * PARTS * u->depth);
    for (int64_t row = u->first_row; row < u->rows; row += (int64_t)UPDATE_PACKS * ROWS) {
        const int64_t left = u->rows - row,
                      end = u->is_lower ? zl_min(u->columns, row + (int64_t)UPDATE_PACKS * ROWS)
                                        : u->columns;
        for (int64_t j = 0; j < end; j += width)
            if (left > 2L * ROWS)
                typed(update_tile)(u, UPDATE_PACKS, reals, row, j, b + j * PARTS * u->depth);
            else if (left > ROWS)
                typed(update_tile)(u, 2, reals, row, j, b + j * PARTS * u->depth);
            else
                typed(update_tile)(u, 1, reals, row, j, b + j * PARTS * u->depth);
    }
}

static void typed(update)(const zl_update *u) {
    if (sizeof(REAL) != 8)
        return;
    if (u->columns * PARTS <= 2)
        typed(update_by)(u, 2);
    else if (UPDATE_REALS > 4 && u->columns * PARTS <= 4)
        typed(update_by)(u, 4);
    else
        typed(update_by)(u, UPDATE_REALS);
}

/* x <- a x, for one entry. Returns its square. */
INLINE double typed(divide_entry)(double a_re, double a_im, REAL *x) {
    const double x_re = x[0], x_im = PARTS == 1 ? 0 : x[PARTS - 1],
                 re = PARTS == 1 ? a_re * x_re : a_re * x_re - a_im * x_im,
                 im = PARTS == 1 ? 0 : a_re * x_im + a_im * x_re,
                 square = PARTS == 1 ? re * re : re * re + im * im;
    x[PARTS - 1] = (REAL)(square < LEAST_MULTIPLIER2 ? 0 : im);
    x[0] = (REAL)(square < LEAST_MULTIPLIER2 ? 0 : re);
    return square;
}

/* Returns the greatest square. A leaf's short column would not repay the vector loop's set-up. */
INLINE double typed(divide_column)(int64_t n, zl_complex a, REAL *restrict x) {
    double largest = 0;
    for (int64_t i = 0; n < 2 * LANES && i < n; i++) {
        const double square = typed(divide_entry)(creal(a), cimag(a), x + i * PARTS);
        largest = square > largest ? square : largest;
    }
    if (n < 2 * LANES)
        return largest;
    const double a_re = creal(a), a_im = cimag(a);
#pragma omp simd reduction(max : largest)
    for (int64_t i = 0; i < n; i++) {
        const double square = typed(divide_entry)(a_re, a_im, x + i * PARTS);
        largest = square > largest ? square : largest;
    }
    return largest;
}

static double typed(factor_supernode)(const zl_supernodes *f, int64_t s, void *all_pivots,
                                      void *work) {
    enum { BLOCK = UPDATE_REALS / PARTS };
    if (sizeof(REAL) != 8)
        return 0;
    const zl_supernode *node = &f->nodes[s];
    const int64_t rows = node->rows, diagonal = (rows + 1) * PARTS;
    const int sides = 1 + (f->sides[0] != f->sides[1]);
    REAL *block[2] = {(REAL *)f->sides[0] + node->value_start * PARTS,
                      (REAL *)f->sides[1] + node->value_start * PARTS},
         *pivots = (REAL *)all_pivots + (int64_t)node->first * PARTS;
    double growth = 0;
    for (int64_t j = 0; j < node->columns; j++) {
        const int64_t first = j / BLOCK * BLOCK;
        for (int side = 0; side < sides; side++) {
            REAL *own = block[side] + j * PARTS, *other = block[!side] + j * PARTS;
            if (j == first && j > 0)
                typed(update)(&(zl_update){rows - j, zl_min(BLOCK, node->columns - j), j, own, rows,
                                           other, rows, 1, f->conjugates, pivots,
                                           block[side] + j * diagonal, rows, .work = work});
            for (int64_t k = first; k < j; k += 2) {
                const int64_t next = zl_min(k + 1, j - 1);
                zl_complex factors[2];
                for (int i = 0; i < 2; i++) {
                    const zl_complex entry = zl_get(SCALAR, other, (i ? next : k) * rows);
                    factors[i] = -zl_times(zl_get(SCALAR, pivots, i ? next : k),
                                           f->conjugates ? conj(entry) : entry);
                }
                typed(add_two)(rows - j, factors[0], own + k * rows * PARTS,
                               next > k ? factors[1] : 0, own + next * rows * PARTS,
                               block[side] + j * diagonal);
            }
        }
        zl_complex pivot = zl_get(SCALAR, block[0] + j * diagonal, 0);
        pivot = f->conjugates ? creal(pivot) : pivot;
        pivot = pivot == 0 ? -DBL_EPSILON * DBL_EPSILON : pivot;
        const zl_complex inverse = zl_reciprocal(pivot);
        const double size = fabs(creal(pivot)) + fabs(cimag(pivot));
        zl_put(SCALAR, pivots, j, pivot);
        for (int side = 0; side < sides; side++) {
            REAL *column = block[side] + j * diagonal;
            const double largest = typed(divide_column)(rows - j - 1, inverse, column + PARTS),
                         term = size * (largest > 1 ? largest : 1);
            zl_put(SCALAR, column, 0, inverse);
            growth = term <= growth ? growth : term < DBL_MAX ? term : DBL_MAX;
        }
    }
    return growth;
}
