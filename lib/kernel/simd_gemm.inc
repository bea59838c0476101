/* A GEMM that packs nothing. Its operands are thin and already in cache, so BLAS would spend as
 * long copying as multiplying; and it runs inside our own threads, where a pthread BLAS must not.
 */

INLINE void typed(gemm_tile)(const zl_gemm *g, int rows, int packs, bool fetches, int64_t count,
                             int64_t row, int64_t column) {
    const int64_t row_stride = g->a_row_stride, depth_stride = g->a_depth_stride, ldb = g->ldb;
    const int64_t within = column % (TILE_PACKS * LANES);
    const REAL *a = (const REAL *)g->a + row * row_stride;
    const REAL *b =
        (const REAL *)g->b + (g->packed ? (column - within) * g->depth + within : column);
    for (int r = 0; g->packed && r < rows; r++)
        for (int byte = 0; byte < packs * SIMD_BYTES; byte += CACHE_LINE)
            prefetch_to_l1((const REAL *)g->c + (row + r) * g->ldc + column, byte + CACHE_LINE - 1);
    const int64_t b_ahead = g->b_ahead;
    const int fetched = fetches ? packs * SIMD_BYTES : 0;
    PACK sum[6][TILE_PACKS] = {{{0}}};
    for (int64_t k = g->depth; k > 0; k--, a += depth_stride, b += ldb) {
        PACK from[TILE_PACKS];
        UNROLL for (int byte = 0; byte < fetched; byte += CACHE_LINE)
            prefetch_to_l2(b, b_ahead + byte);
        UNROLL for (int p = 0; p < packs; p++) from[p] = typed(load_some)(b + p * LANES, count);
        UNROLL for (int r = 0; r < rows; r++) {
            UNROLL for (int p = 0; p < packs; p++) sum[r][p] += a[r * row_stride] * from[p];
        }
    }
    const REAL sign = (REAL)g->sign;
    const int64_t ldc = g->ldc;
    REAL *c = (REAL *)g->c + row * ldc + column;
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int p = 0; p < packs; p++) {
            REAL *to = c + r * ldc + p * LANES;
            if (sign != 0)
                sum[r][p] = typed(load_some)(to, count) + sign * sum[r][p];
            typed(store_some)(to, count, sum[r][p]);
        }
    }
}

INLINE void typed(gemm_rows)(const zl_gemm *g, int rows, int64_t row) {
    const int64_t span = TILE_PACKS * LANES;
    int64_t column = 0;
    for (; g->b_ahead != 0 && row == 0 && column + span <= g->width; column += span)
        typed(gemm_tile)(g, rows, TILE_PACKS, true, LANES, row, column);
    for (; column + span <= g->width; column += span)
        typed(gemm_tile)(g, rows, TILE_PACKS, false, LANES, row, column);
    for (; TILE_PACKS > 2 && column + 2 * LANES <= g->width; column += 2 * LANES)
        typed(gemm_tile)(g, rows, 2, false, LANES, row, column);
    for (; column + LANES <= g->width; column += LANES)
        typed(gemm_tile)(g, rows, 1, false, LANES, row, column);
    for (int r = 0; r < rows && column < g->width; r++)
        typed(gemm_tile)(g, 1, 1, false, g->width - column, row + r, column);
}

static void typed(gemm)(const zl_gemm *g) {
    int64_t row = 0;
    for (; row + 6 <= g->rows; row += 6)
        typed(gemm_rows)(g, 6, row);
    switch (g->rows - row) {
    case 5:
        typed(gemm_rows)(g, 5, row);
        break;
    case 4:
        typed(gemm_rows)(g, 4, row);
        break;
    case 3:
        typed(gemm_rows)(g, 3, row);
        break;
    case 2:
        typed(gemm_rows)(g, 2, row);
        break;
    case 1:
        typed(gemm_rows)(g, 1, row);
        break;
    default:
        break;
    }
}
