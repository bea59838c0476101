/* The Hermitian product with a few vectors. A strip of columns streams past once. Each tile of it
 * is used twice from the L1 cache for each set of planes, with twelve sums in registers each time,
 * so that it is the arithmetic and not the loads and stores that set the rate. */

typedef struct {
    const REAL *a, *x;
    REAL *y;
    int64_t lda, stride, columns;
    REAL x_columns[FEW_COLUMNS][ZL_PLANES];
    PACK dots[FEW_COLUMNS][ZL_PLANES];
} typed(strip);

/* The mirror image: reals [from, to) of `columns` columns, from c, against each plane. */
INLINE void typed(few_dots)(typed(strip) * s, int columns, int64_t c, int64_t from, int64_t to) {
    const int64_t lda = s->lda, stride = s->stride;
    const REAL *a = s->a + c * lda, *x = s->x;
    PACK sums[3][ZL_PLANES] = {{{0}}};
    for (int64_t i = from; i + LANES <= to; i += LANES) {
        PACK entries[3];
        UNROLL for (int k = 0; k < columns; k++) entries[k] = typed(load)(a + k * lda + i);
        UNROLL for (int q = 0; q < ZL_PLANES; q++) {
            PACK plane = typed(load)(x + q * stride + i);
            KEEP_IN_REGISTER(plane);
            UNROLL for (int k = 0; k < columns; k++) sums[k][q] += entries[k] * plane;
        }
    }
    UNROLL for (int k = 0; k < columns; k++) {
        UNROLL for (int q = 0; q < ZL_PLANES; q++) s->dots[c + k][q] += sums[k][q];
    }
}

/* y += the strip times its own entries of x, on `packs` packs of rows. */
INLINE void typed(few_rows)(const typed(strip) * s, int packs, int64_t count, const REAL *a,
                            int64_t lda, REAL *y) {
    PACK sums[3][ZL_PLANES] = {{{0}}};
    for (int64_t c = 0; c < s->columns; c++, a += lda) {
        PACK entries[3];
        UNROLL for (int byte = 0; byte < packs * SIMD_BYTES; byte += CACHE_LINE)
            prefetch_to_l1(a, FEW_LEAD + byte);
        UNROLL for (int r = 0; r < packs; r++) entries[r] = typed(load_some)(a + r * LANES, count);
        UNROLL for (int q = 0; q < ZL_PLANES; q++) {
            UNROLL for (int r = 0; r < packs; r++) sums[r][q] += s->x_columns[c][q] * entries[r];
        }
    }
    UNROLL for (int q = 0; q < ZL_PLANES; q++) {
        UNROLL for (int r = 0; r < packs; r++) {
            REAL *to = y + q * s->stride + r * LANES;
            typed(store)(to, typed(load)(to) + sums[r][q]);
        }
    }
}

static void typed(few_tile)(typed(strip) * s, int64_t from, int64_t to) {
    int64_t c = 0, i = from;
    for (; i + 3 * LANES <= to; i += 3 * LANES)
        typed(few_rows)(s, 3, LANES, s->a + i, s->lda, s->y + i);
    for (; i < to; i += LANES)
        typed(few_rows)(s, 1, to - i, s->a + i, s->lda, s->y + i);
    for (; c + 3 <= s->columns; c += 3)
        typed(few_dots)(s, 3, c, from, to);
    for (; c < s->columns; c++)
        typed(few_dots)(s, 1, c, from, to);
    const int64_t tail = (to - from) % LANES;
    for (c = 0; c < s->columns && tail > 0; c++) {
        const PACK entries = typed(load_some)(s->a + c * s->lda + to - tail, tail);
        for (int q = 0; q < ZL_PLANES; q++)
            s->dots[c][q] += entries * typed(load)(s->x + q * s->stride + to - tail);
    }
}

static void typed(few_diagonal)(const typed(strip) * s, const zl_triangle *h, int64_t j) {
    enum { LENGTH = ((int64_t)FEW_COLUMNS * PARTS + LANES - 1) / LANES * LANES };
    REAL block[FEW_COLUMNS][LENGTH] = {{0}};
    for (int64_t c = 0; c < s->columns; c++)
        for (int64_t r = 0; r < s->columns; r++)
            for (int p = 0; p < PARTS; p++)
                block[c][r * PARTS + p] = typed(mirrored)(h, j + r, j + c, p);
    for (int64_t i = 0; i < s->columns * PARTS; i += LANES)
        typed(few_rows)(s, 1, LANES, block[0] + i, LENGTH, s->y + j * PARTS + i);
}

static void typed(open_strip)(typed(strip) * s, const zl_triangle *h, int64_t j) {
    for (int64_t c = 0; c < s->columns; c++)
        for (int q = 0; q < ZL_PLANES; q++)
            s->x_columns[c][q] = s->x[(q - q % PARTS) * s->stride + (j + c) * PARTS + q % PARTS];
    typed(few_diagonal)(s, h, j);
}

static void typed(close_strip)(const typed(strip) * s, int64_t j) {
    for (int64_t c = 0; c < s->columns; c++)
        for (int q = 0; q < ZL_PLANES; q++)
            s->y[(q - q % PARTS) * s->stride + (j + c) * PARTS + q % PARTS] +=
                typed(total)(s->dots[c][q]);
}

static void typed(hemv_few)(const zl_triangle *h, int64_t from, int64_t to, int sets,
                            int64_t stride, const void *x, void *y) {
    const int64_t tile = FEW_BYTES / sizeof(REAL);
    for (int64_t j = from; j < to; j += FEW_COLUMNS) {
        const int64_t columns = zl_min(FEW_COLUMNS, to - j),
                      first = h->upper ? 0 : (j + columns) * PARTS,
                      end = (h->upper ? j : h->n) * PARTS;
        typed(strip) s[ZL_PLANE_SETS];
        for (int k = 0; k < sets; k++) {
            s[k] = (typed(strip)){(const REAL *)h->a + j * h->lda * PARTS,
                                  (const REAL *)x + k * stride * ZL_PLANES,
                                  (REAL *)y + k * stride * ZL_PLANES,
                                  h->lda * PARTS,
                                  stride,
                                  columns};
            typed(open_strip)(&s[k], h, j);
        }
        for (int64_t i = first; i < end; i += tile)
            for (int k = 0; k < sets; k++)
                typed(few_tile)(&s[k], i, zl_min(i + tile, end));
        for (int k = 0; k < sets; k++)
            typed(close_strip)(&s[k], j);
    }
}
