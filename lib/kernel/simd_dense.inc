/* Hermitian dense products that read each stored entry from memory once, and use it for both its
 * own place and its mirror image. */

INLINE void typed(hemv_pack)(int columns, int64_t count, int64_t length, const REAL *a, int64_t lda,
                             const REAL *x_column, const REAL *x, REAL *y, PACK *dots) {
    PACK from[PARTS], sum[PARTS];
    UNROLL for (int p = 0; p < PARTS; p++) {
        from[p] = typed(load_some)(x + p * length, count);
        sum[p] = (PACK){0};
    }
    UNROLL for (int c = 0; c < columns; c++) {
        const PACK entry = typed(load_some)(a + c * lda, count);
        UNROLL for (int p = 0; p < PARTS; p++) {
            sum[p] += x_column[c * PARTS + p] * entry;
            dots[c * PARTS + p] += entry * from[p];
        }
    }
    UNROLL for (int p = 0; p < PARTS; p++)
        typed(store_some)(y + p * length, count, typed(load_some)(y + p * length, count) + sum[p]);
}

/* The rows of `columns` columns from j that lie clear of their diagonal block. Near their end, the
 * prefetch turns to the start of the strip at column `next`. */
INLINE void typed(hemv_strip)(const zl_triangle *h, int columns, int64_t j, int64_t next,
                              const REAL *x, REAL *y) {
    const int64_t length = h->n * PARTS, lda = h->lda * PARTS, size = sizeof(REAL);
    const int64_t first = h->upper ? 0 : j + columns, end = h->upper ? j : h->n;
    const int64_t turn = end * PARTS - HEMV_LEAD / size;
    const int64_t jump = (next - j) * lda + ((h->upper ? 0 : next + columns) - end) * PARTS;
    const REAL *a = (const REAL *)h->a + j * lda;
    REAL x_column[8];
    PACK totals[8] = {{0}};
    UNROLL for (int c = 0; c < columns * PARTS; c++) x_column[c] = x[j * PARTS + c];
    for (int64_t i = first * PARTS; i < end * PARTS;) {
        const int64_t stop = zl_min(i + CHAIN * LANES, end * PARTS);
        PACK dots[8] = {{0}};
        for (; i + LANES <= stop; i += LANES) {
            const int64_t lead = HEMV_LEAD + (i < turn ? 0 : jump * size);
            UNROLL for (int c = 0; c < columns; c++) prefetch_to_l1(a + i + c * lda, lead);
            typed(hemv_pack)(columns, LANES, length, a + i, lda, x_column, x + i, y + i, dots);
        }
        if (i < stop)
            typed(hemv_pack)(columns, stop - i, length, a + i, lda, x_column, x + i, y + i, dots);
        UNROLL for (int c = 0; c < columns * PARTS; c++) totals[c] += dots[c];
        i = stop;
    }
    UNROLL for (int c = 0; c < columns * PARTS; c++) y[j * PARTS + c] += typed(total)(totals[c]);
}

/* Part p of A(i, j), from whichever triangle holds it. */
INLINE REAL typed(mirrored)(const zl_triangle *h, int64_t i, int64_t j, int p) {
    const REAL *a = h->a;
    if (i == j && p == 1)
        return 0;
    if (h->upper == (i < j))
        return a[(i + j * h->lda) * PARTS + p];
    return (REAL)(p ? -1 : 1) * a[(j + i * h->lda) * PARTS + p];
}

INLINE void typed(hemv_group)(const zl_triangle *h, int columns, int64_t j, int64_t next,
                              const REAL *x, REAL *y) {
    typed(hemv_strip)(h, columns, j, next, x, y);
    for (int64_t c = j; c < j + columns; c++)
        for (int64_t i = j; i < j + columns; i++)
            for (int p = 0; p < PARTS; p++)
                for (int q = 0; q < PARTS; q++)
                    y[(q * h->n + i) * PARTS + p] += typed(mirrored)(h, i, c, p) * x[c * PARTS + q];
}

static void typed(hemv)(const zl_triangle *h, int64_t from, int64_t to, bool backward,
                        const void *x, void *y) {
    const int columns = 8 / PARTS;
    const int64_t groups = (to - from) / columns;
    for (int64_t g = 0; g < groups; g++) {
        const int64_t j = from + (backward ? groups - 1 - g : g) * columns;
        typed(hemv_group)(h, columns, j, backward ? j - columns : j + columns, x, y);
    }
    for (int64_t j = from + groups * columns; j < to; j++)
        typed(hemv_group)(h, 1, j, j + 1, x, y);
}

/* y += A x for a tile; `twist` is the sign that the imaginary parts take against -i x. */
static void typed(hemm_tile)(zl_gemm g, int twist, int64_t length) {
    g.sign = 1;
    typed(gemm)(&g);
    if (PARTS == 2) {
        g.a = (const REAL *)g.a + 1;
        g.b = (const REAL *)g.b + length;
        g.sign = twist;
        typed(gemm)(&g);
    }
}

static void typed(hemm)(const zl_triangle *h, int64_t from, int64_t to, int64_t width,
                        const void *source, void *target) {
    enum { TILE_ROWS = 2 * ZL_PANEL }; /* a tile stays in the L2 cache for its second use */
    const REAL *x = source;
    REAL *y = target, diagonal[ZL_PANEL * ZL_PANEL * PARTS];
    const int64_t lda = h->lda * PARTS, length = h->n * width;
    const int twist = h->conjugate ? 1 : -1;
    for (int64_t j = from; j < to; j += ZL_PANEL) {
        const int64_t columns = zl_min(ZL_PANEL, to - j), end = h->upper ? j : h->n;
        for (int64_t e = 0; e < columns * columns; e++)
            for (int p = 0; p < PARTS; p++)
                diagonal[e * PARTS + p] = typed(mirrored)(h, j + e / columns, j + e % columns, p);
        typed(hemm_tile)((zl_gemm){columns, width, columns, diagonal, columns * PARTS, PARTS,
                                   x + j * width, width, y + j * width, width, 0},
                         twist, length);
        for (int64_t i = h->upper ? 0 : j + columns; i < end; i += TILE_ROWS) {
            const int64_t rows = zl_min(TILE_ROWS, end - i);
            const REAL *a = (const REAL *)h->a + j * lda + i * PARTS;
            /* The mirror image first: it runs down the columns, which brings the tile in. */
            typed(hemm_tile)((zl_gemm){columns, width, rows, a, lda, PARTS, x + i * width, width,
                                       y + j * width, width, 0},
                             -twist, length);
            typed(hemm_tile)((zl_gemm){rows, width, columns, a, PARTS, lda, x + j * width, width,
                                       y + i * width, width, 0},
                             twist, length);
        }
    }
}
