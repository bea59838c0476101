/* Sparse products. `wide` and `columns` are fixed at each call, so each case is its own loop. */

INLINE void typed(add_product)(REAL *sum, const REAL *a, REAL imaginary_sign, const REAL *x) {
    sum[0] += a[0] * x[0];
#if PARTS == 2
    sum[0] -= imaginary_sign * a[1] * x[1];
    sum[1] += a[0] * x[1];
    sum[1] += imaginary_sign * a[1] * x[0];
#else
    (void)imaginary_sign;
#endif
}

/* sum <- sum + term, with what that rounds off added to `lost` (Knuth's two-sum). */
INLINE void typed(add_keeping)(REAL *sum, REAL *lost, REAL term) {
    const REAL total = *sum + term, taken = total - *sum;
    *lost += (*sum - (total - taken)) + (term - taken);
    *sum = total;
}

/* Adds entries [i, end) of a row to the sums of `columns` columns. */
INLINE void typed(csr_span)(const zl_csr *a, int columns, int64_t i, int64_t end, const REAL *x,
                            int64_t ldx, REAL sum[4][PARTS]) {
    const REAL *values = a->values;
    /* One column has a single chain of additions; two chains hide its latency. */
    for (; columns == 1 && i + 2 <= end; i += 2) {
        typed(add_product)(sum[0], values + i * PARTS, 1, x + zl_csr_column(a, i) * PARTS);
        typed(add_product)(sum[1], values + (i + 1) * PARTS, 1,
                           x + zl_csr_column(a, i + 1) * PARTS);
    }
    for (; i < end; i++) {
        const REAL *entry = x + zl_csr_column(a, i) * PARTS;
        UNROLL for (int c = 0; c < columns; c++)
            typed(add_product)(sum[c], values + i * PARTS, 1, entry + c * ldx * PARTS);
    }
    for (int p = 0; columns == 1 && p < PARTS; p++)
        sum[0][p] += sum[1][p];
}

INLINE void typed(csr_long_row)(const zl_csr *a, int columns, int64_t i, int64_t end, const REAL *x,
                                int64_t ldx, REAL sum[4][PARTS]) {
    REAL lost[4][PARTS] = {{0}};
    for (; i < end; i += CHAIN) {
        REAL span[4][PARTS] = {{0}};
        typed(csr_span)(a, columns, i, zl_min(i + CHAIN, end), x, ldx, span);
        UNROLL for (int e = 0; e < columns * PARTS; e++) typed(add_keeping)(
            &sum[e / PARTS][e % PARTS], &lost[e / PARTS][e % PARTS], span[e / PARTS][e % PARTS]);
    }
    UNROLL for (int e = 0; e < columns * PARTS; e++) sum[e / PARTS][e % PARTS] +=
        lost[e / PARTS][e % PARTS];
}

INLINE void typed(csr_group)(zl_csr a, bool wide, int columns, int64_t from, int64_t to,
                             const REAL *x, int64_t ldx, REAL *y, int64_t ldy) {
    a.wide = wide;
    for (int64_t row = from, i = zl_csr_start(&a, from), end; row < to; row++, i = end) {
        REAL sum[4][PARTS] = {{0}};
        end = zl_csr_start(&a, row + 1);
        prefetch_to_l2((const REAL *)a.values + end * PARTS, 2048);
        if (__builtin_expect(end - i <= CHAIN, 1))
            typed(csr_span)(&a, columns, i, end, x, ldx, sum);
        else
            typed(csr_long_row)(&a, columns, i, end, x, ldx, sum);
        UNROLL for (int c = 0; c < columns; c++) {
            UNROLL for (int p = 0; p < PARTS; p++) y[(c * ldy + row) * PARTS + p] = sum[c][p];
        }
    }
}

INLINE void typed(csr_block)(const zl_csr *a, bool wide, int64_t from, int64_t to, int64_t ncols,
                             const REAL *x, int64_t ldx, REAL *y, int64_t ldy) {
    int64_t c = 0;
    for (; c + 4 <= ncols; c += 4)
        typed(csr_group)(*a, wide, 4, from, to, x + c * ldx * PARTS, ldx, y + c * ldy * PARTS, ldy);
    for (; c + 2 <= ncols; c += 2)
        typed(csr_group)(*a, wide, 2, from, to, x + c * ldx * PARTS, ldx, y + c * ldy * PARTS, ldy);
    if (c < ncols)
        typed(csr_group)(*a, wide, 1, from, to, x + c * ldx * PARTS, ldx, y + c * ldy * PARTS, ldy);
}

static void typed(csr_rows)(const zl_csr *a, int64_t from, int64_t to, int64_t ncols, const void *x,
                            int64_t ldx, void *y, int64_t ldy) {
    if (a->wide)
        typed(csr_block)(a, true, from, to, ncols, x, ldx, y, ldy);
    else
        typed(csr_block)(a, false, from, to, ncols, x, ldx, y, ldy);
}

static void typed(csr_adjoint)(const zl_csr *matrix, int64_t n, bool diagonal, const void *source,
                               void *target, void *work) {
    const zl_csr a = *matrix;
    const REAL *values = a.values, *x = source;
    REAL *y = target, *lost = memset(work, 0, (size_t)n * PARTS * sizeof(REAL));
    for (int64_t row = 0; row < n; row++)
        for (int64_t i = zl_csr_start(&a, row), end = zl_csr_start(&a, row + 1); i < end; i++) {
            const int64_t column = zl_csr_column(&a, i);
            REAL term[PARTS] = {0};
            if (diagonal || column != row)
                typed(add_product)(term, values + i * PARTS, -1, x + row * PARTS);
            UNROLL for (int p = 0; p < PARTS; p++)
                typed(add_keeping)(y + column * PARTS + p, lost + column * PARTS + p, term[p]);
        }
    typed(axpy)(n, 1, lost, y);
}
