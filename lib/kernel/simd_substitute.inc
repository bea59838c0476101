/* Solves with a sparse factor. It is read once in each direction, so this runs at the
 * speed of memory, which a call to BLAS for each supernode would not.
 *
 * A `row` is ZL_SOLVE_WIDTH reals of the solution: one row of several right-hand sides, or for a
 * single one several rows of it. */

typedef REAL typed(row)
    __attribute__((vector_size(ZL_SOLVE_WIDTH * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));

/* Macros, because a function may not take a vector that is wider than the registers. */
#define ROW(at) (*(typed(row) *)(at))
#define TIMES_I(x) ((typed(row)){(x)[1], (x)[0], (x)[3], (x)[2]} * (typed(row)){-1, 1, -1, 1})

/* to <- to - a x or conj(a) x, for `reals` of each. */
INLINE void typed(take_multiple)(int reals, bool conjugates, const REAL *a, const REAL *x,
                                 REAL *to) {
    const REAL im = PARTS == 1 ? 0 : conjugates ? -a[PARTS - 1] : a[PARTS - 1];
    if (reals == ZL_SOLVE_WIDTH) {
        const typed(row) row = ROW(x);
        ROW(to) -= PARTS == 1 ? a[0] * row : a[0] * row + im * TIMES_I(row);
        return;
    }
    to[0] -= PARTS == 1 ? a[0] * x[0] : a[0] * x[0] - im * x[PARTS - 1];
    if (PARTS == 2)
        to[PARTS - 1] -= a[0] * x[PARTS - 1] + im * x[0];
}

/* For `count` columns of a supernode, from the diagonal down. t holds those rows of the solution,
 * with `reals` in each. */
INLINE void typed(forward)(int count, int reals, int64_t rows, const REAL *l, int64_t ld,
                           REAL *restrict t) {
    REAL solved[STRIP][ZL_SOLVE_WIDTH];
    UNROLL for (int64_t k = 0; k < count; k++) {
        UNROLL for (int64_t j = 0; j < k; j++)
            typed(take_multiple)(reals, false, l + k * PARTS + j * ld, solved[j], t + k * reals);
        UNROLL for (int c = 0; c < reals; c++) solved[k][c] = t[k * reals + c];
    }
    int64_t i = count;
    for (; reals == PARTS && i + ZL_SOLVE_WIDTH / PARTS <= rows; i += ZL_SOLVE_WIDTH / PARTS)
        UNROLL for (int64_t k = 0; k < count; k++) {
            prefetch_to_l1(l + i * PARTS + k * ld, count * ld * (int64_t)sizeof(REAL));
            typed(take_multiple)(ZL_SOLVE_WIDTH, false, solved[k], l + i * PARTS + k * ld,
                                 t + i * PARTS);
        }
    for (; reals == PARTS && i < rows; i++)
        UNROLL for (int64_t k = 0; k < count; k++)
            typed(take_multiple)(reals, false, l + i * PARTS + k * ld, solved[k], t + i * reals);
    for (; i < rows; i++) {
        typed(row) straight = ROW(t + i * reals), crossed = {0};
        UNROLL for (int64_t k = 0; k < count; k++) {
            straight -= l[i * PARTS + k * ld] * ROW(solved[k]);
            if (PARTS == 2)
                crossed += l[i * PARTS + k * ld + 1] * ROW(solved[k]);
        }
        if (PARTS == 2)
            straight -= TIMES_I(crossed);
        ROW(t + i * reals) = straight;
    }
}

INLINE void typed(backward)(int count, int reals, bool conjugates, int64_t rows, const REAL *l,
                            int64_t ld, REAL *restrict t) {
    typed(row) straight[STRIP] = {{0}}, crossed[STRIP] = {{0}};
    REAL sums[STRIP][ZL_SOLVE_WIDTH] = {{0}};
    int64_t i = count;
    for (; reals == PARTS && i + ZL_SOLVE_WIDTH / PARTS <= rows; i += ZL_SOLVE_WIDTH / PARTS)
        UNROLL for (int64_t k = 0; k < count; k++) {
            const typed(row) column = ROW(l + i * PARTS + k * ld);
            prefetch_to_l1(l + i * PARTS + k * ld, -count * ld * (int64_t)sizeof(REAL));
            straight[k] += column * ROW(t + i * PARTS);
            if (PARTS == 2)
                crossed[k] += TIMES_I(column) * ROW(t + i * PARTS);
        }
    UNROLL for (int64_t k = 0; k < count; k++) {
        const REAL sign = conjugates ? 1 : -1;
        sums[k][0] = -(straight[k][0] + straight[k][2]) - sign * (straight[k][1] + straight[k][3]);
        sums[k][1] = -(crossed[k][1] + crossed[k][3]) - sign * (crossed[k][0] + crossed[k][2]);
    }
    for (; reals == PARTS && i < rows; i++)
        UNROLL for (int64_t k = 0; k < count; k++)
            typed(take_multiple)(reals, conjugates, l + i * PARTS + k * ld, t + i * reals, sums[k]);
    for (; i < rows; i++)
        UNROLL for (int64_t k = 0; k < count; k++) {
            straight[k] += l[i * PARTS + k * ld] * ROW(t + i * reals);
            if (PARTS == 2)
                crossed[k] += l[i * PARTS + k * ld + 1] * ROW(t + i * reals);
        }
    for (int64_t k = 0; reals != PARTS && k < count; k++)
        ROW(sums[k]) = (REAL)(conjugates ? 1 : -1) * TIMES_I(crossed[k]) - straight[k];
    UNROLL for (int64_t k = count - 1; k >= 0; k--) {
        UNROLL for (int64_t j = k + 1; j < count; j++)
            typed(take_multiple)(reals, conjugates, l + j * PARTS + k * ld, t + j * reals, sums[k]);
        const REAL minus_inverse[2] = {-l[k * (ld + PARTS)], -l[k * (ld + PARTS) + PARTS - 1]};
        typed(take_multiple)(reals, false, minus_inverse, t + k * reals, sums[k]);
        UNROLL for (int c = 0; c < reals; c++) t[k * reals + c] = sums[k][c];
    }
}

INLINE void typed(supernode)(const zl_supernodes *f, int64_t s, int reals, bool is_backward,
                             REAL *x, REAL *t) {
    const zl_supernode *node = &f->nodes[s];
    const int64_t columns = node->columns, rows = node->rows, ld = rows * PARTS,
                  in_strips = columns / STRIP * STRIP;
    const int32_t *index = f->rows + node->row_start;
    const REAL *l = (const REAL *)f->sides[is_backward] + node->value_start * PARTS;
    const bool conjugates = PARTS == 1 || f->conjugates;
    const size_t bytes = (size_t)reals * sizeof(REAL);
    if (columns == 1) { /* which needs no gathering */
        REAL *own = x + (int64_t)index[0] * reals, sum[ZL_SOLVE_WIDTH] = {0};
        for (int64_t i = 1; i < rows; i++) {
            REAL *other = x + (int64_t)index[i] * reals;
            is_backward ? typed(take_multiple)(reals, conjugates, l + i * PARTS, other, sum)
                        : typed(take_multiple)(reals, false, l + i * PARTS, own, other);
        }
        if (is_backward) {
            typed(take_multiple)(reals, false, (const REAL[]){-l[0], -l[PARTS - 1]}, own, sum);
            memcpy(own, sum, bytes);
        }
        return;
    }
    for (int64_t i = 0; i < rows; i++)
        memcpy(t + i * reals, x + (int64_t)index[i] * reals, bytes);
    for (int64_t j = 0; !is_backward && j < in_strips; j += STRIP)
        typed(forward)(STRIP, reals, rows - j, l + j * (ld + PARTS), ld, t + j * reals);
    for (int64_t j = in_strips; !is_backward && j < columns; j++)
        typed(forward)(1, reals, rows - j, l + j * (ld + PARTS), ld, t + j * reals);
    for (int64_t j = columns - 1; is_backward && j >= in_strips; j--)
        typed(backward)(1, reals, conjugates, rows - j, l + j * (ld + PARTS), ld, t + j * reals);
    for (int64_t j = in_strips - STRIP; is_backward && j >= 0; j -= STRIP)
        typed(backward)(STRIP, reals, conjugates, rows - j, l + j * (ld + PARTS), ld,
                        t + j * reals);
    for (int64_t i = 0; i < (is_backward ? columns : rows); i++)
        memcpy(x + (int64_t)index[i] * reals, t + i * reals, bytes);
}

INLINE void typed(both_ways)(const zl_supernodes *f, int reals, REAL *x, REAL *t) {
    for (int64_t s = 0; s < f->count; s++)
        typed(supernode)(f, s, reals, false, x, t);
    /* The hardware does not foresee a walk down the supernodes and up within each. */
    for (int64_t s = f->count - 1; s >= 0; s--) {
        const zl_supernode *node = &f->nodes[s], *next = &f->nodes[zl_max(s - 1, 0)];
        const int64_t size = PARTS * (int64_t)sizeof(REAL),
                      bytes =
                          zl_min((node->value_start - next->value_start) * size, SUPERNODE_LEAD);
        for (int64_t ahead = bytes; ahead >= CACHE_LINE; ahead -= CACHE_LINE)
            prefetch_to_l2(f->sides[1], node->value_start * size - ahead);
        for (int64_t e = next->row_start; e < node->row_start; e += CACHE_LINE / sizeof *f->rows)
            prefetch_to_l1(f->rows + e, 0);
        typed(supernode)(f, s, reals, true, x, t);
    }
}

static void typed(substitute)(const zl_supernodes *f, bool several, void *x, void *work) {
    if (sizeof(REAL) != 8) /* the factors are all in double */
        return;
    if (several)
        typed(both_ways)(f, ZL_SOLVE_WIDTH, x, work);
    else
        typed(both_ways)(f, PARTS, x, work);
}

#undef ROW
#undef TIMES_I
