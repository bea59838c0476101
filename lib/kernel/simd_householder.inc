/* Householder's reduction to a real tridiagonal matrix, in one pass over the matrix for each
 * reflection: it applies the last one, A <- A - v w* - w v*, and multiplies by the next, y = A u.
 * LAPACK's ?sytrd reads the matrix half as often from memory, but this is quicker from the caches.
 */

INLINE REAL *typed(work_vector)(const zl_householder *h, int which) {
    return (REAL *)h->vectors + which * h->rows * PARTS;
}

/* u and v change places at each step. For the complex types, each vector is followed by i times it.
 */
INLINE REAL *typed(reflection)(const zl_householder *h, int64_t k) {
    return typed(work_vector)(h, (int)(k & 1) * PARTS);
}
INLINE REAL *typed(partner)(const zl_householder *h) { return typed(work_vector)(h, 2 * PARTS); }
INLINE REAL *typed(product)(const zl_householder *h, int part) {
    return typed(work_vector)(h, (3 + part) * PARTS);
}

INLINE REAL *typed(tiles_at)(const zl_householder *h, int64_t j) {
    return (REAL *)h->tiles + zl_strip_start(h->rows, j) * PARTS;
}

INLINE void typed(turn)(const zl_householder *h, int64_t from, REAL *x) {
    REAL *restrict turned = x + h->rows * PARTS;
#pragma omp simd
    for (int64_t i = from; i < h->rows * (PARTS - 1); i++) {
        turned[2 * i] = -x[2 * i + 1];
        turned[2 * i + 1] = x[2 * i];
    }
}

/* w <- tau y - |tau|^2 (v* y) v / 2, from row k, where y is the sum of the parts' products. */
INLINE void typed(make_partner)(const zl_householder *h, int64_t k, int parts) {
    const int64_t length = h->rows * PARTS, top = k & -ZL_TILE_ROWS;
    const zl_complex tau = zl_get(SCALAR, h->tau, k - 1);
    const REAL *v = typed(reflection)(h, k - 1);
    REAL *restrict y = typed(product)(h, 0), *restrict w = typed(partner)(h);
    for (int part = 1; part < parts; part++)
        for (int p = 0; p < PARTS; p++)
            for (int64_t i = top * PARTS; i < length; i += LANES)
                typed(store)(y + p * length + i,
                             typed(load)(y + p * length + i) +
                                 typed(load)(typed(product)(h, part) + p * length + i));
#pragma omp simd
    for (int64_t i = top; i < h->rows * (PARTS - 1); i++) {
        y[2 * i] -= y[length + 2 * i + 1];
        y[2 * i + 1] += y[length + 2 * i];
    }
    PACK overlap = {0};
    for (int64_t i = top * PARTS; i < length; i += LANES)
        overlap += typed(load)(v + i) * typed(load)(y + i);
    const REAL along = (REAL)(-zl_abs2(tau) / 2) * typed(total)(overlap);
    typed(turn)(h, top, y);
    for (int64_t i = top * PARTS; i < length; i += LANES) {
        PACK sum = (REAL)creal(tau) * typed(load)(y + i) + along * typed(load)(v + i);
        if (PARTS == 2)
            sum += (REAL)cimag(tau) * typed(load)(y + length + i);
        typed(store)(w + i, sum);
    }
    typed(turn)(h, top, w);
}

/* The factors of v and w, and of i times them, in column j of v w* + w v*. */
INLINE void typed(update_factors)(const REAL *v, const REAL *w, int64_t j, REAL *factors) {
    UNROLL for (int p = 0; p < PARTS; p++) {
        factors[p] = p ? -w[j * PARTS + p] : w[j * PARTS];
        factors[PARTS + p] = p ? -v[j * PARTS + p] : v[j * PARTS];
    }
}

static void typed(householder_step)(const zl_householder *h, int64_t k, int last_parts) {
    if (sizeof(REAL) != 8)
        return;
    const int64_t length = h->rows * PARTS, top = k & -ZL_TILE_ROWS,
                  tile = (int64_t)ZL_TILE_ROWS * PARTS;
    REAL *u = typed(reflection)(h, k), *v = typed(reflection)(h, k + 1), *w = typed(partner)(h),
         factors[2 * PARTS];
    if (k > 0)
        typed(make_partner)(h, k, last_parts);
    typed(update_factors)(v, w, k, factors);
    const REAL *column = typed(tiles_at)(h, k) + k % ZL_TILE_COLUMNS * tile;
    for (int64_t i = top * PARTS; i < length; i += tile, column += ZL_TILE_COLUMNS * tile)
        UNROLL for (int64_t r = 0; r < tile; r += LANES) {
            PACK entry = typed(load)(column + r);
            UNROLL for (int p = 0; p < PARTS; p++) entry =
                entry - factors[p] * typed(load)(v + p * length + i + r) -
                factors[PARTS + p] * typed(load)(w + p * length + i + r);
            typed(store)(u + i + r, entry);
        }
    h->diagonal[k] = u[k * PARTS];
    if (k + 1 == h->n)
        return;
    const zl_complex alpha = zl_get(SCALAR, u, k + 1);
    for (int64_t i = top * PARTS; i < (k + 2) * PARTS; i++)
        u[i] = 0;
    PACK squares = {0};
    for (int64_t i = top * PARTS; i < length; i += LANES)
        squares += typed(load)(u + i) * typed(load)(u + i);
    const double rest = typed(total)(squares), square = rest + zl_abs2(alpha);
    const bool reflects = square >= LEAST_SQUARE && (rest > 0 || cimag(alpha) != 0);
    const double beta = h->off[k] = reflects ? -copysign(sqrt(square), creal(alpha)) : creal(alpha);
    const zl_complex shrink = reflects ? conj(alpha - beta) / zl_abs2(alpha - beta) : 0;
    zl_put(SCALAR, h->tau, k, reflects ? (beta - alpha) / beta : 0);
    typed(turn)(h, top, u);
    for (int64_t i = top * PARTS; i < length; i += LANES) {
        PACK entry = (REAL)creal(shrink) * typed(load)(u + i);
        if (PARTS == 2)
            entry += (REAL)cimag(shrink) * typed(load)(u + length + i);
        typed(store)(u + i, entry);
    }
    u[(k + 1) * PARTS] = 1;
    typed(turn)(h, top, u);
    memcpy((REAL *)h->a + (k + 1 + k * h->n) * PARTS, u + (k + 1) * PARTS,
           (size_t)((h->n - k - 1) * PARTS) * sizeof *u);
}

/* The first tile of a strip holds both triangles, so it has no mirror image. */
INLINE void typed(householder_tile)(bool is_mirrored, int64_t length, REAL *restrict a,
                                    const REAL *restrict u, const REAL *restrict v,
                                    const REAL *restrict w, REAL *restrict y,
                                    const REAL *restrict factors, PACK *dots) {
    UNROLL for (int64_t r = 0; r < (int64_t)ZL_TILE_ROWS * PARTS; r += LANES) {
        PACK from_u[PARTS], from_v[PARTS], from_w[PARTS], sum[PARTS];
        UNROLL for (int p = 0; p < PARTS; p++) {
            from_u[p] = typed(load)(u + p * length + r);
            from_v[p] = typed(load)(v + p * length + r);
            from_w[p] = typed(load)(w + p * length + r);
            sum[p] = typed(load)(y + p * length + r);
        }
        UNROLL for (int64_t c = 0; c < ZL_TILE_COLUMNS; c++) {
            const REAL *own = factors + c * 3 * PARTS;
            PACK entry = typed(load)(a + c * ZL_TILE_ROWS * PARTS + r);
            UNROLL for (int p = 0; p < PARTS; p++) entry =
                entry - own[p] * from_v[p] - own[PARTS + p] * from_w[p];
            typed(store)(a + c * ZL_TILE_ROWS * PARTS + r, entry);
            UNROLL for (int p = 0; p < PARTS; p++) {
                sum[p] += own[2 * PARTS + p] * entry;
                if (is_mirrored)
                    dots[c * PARTS + p] += entry * from_u[p];
            }
        }
        UNROLL for (int p = 0; p < PARTS; p++) typed(store)(y + p * length + r, sum[p]);
    }
}

/* A part always has the same strips, which so stay in its cache. Every other pass runs backwards,
 * and starts on what is still there. */
static void typed(householder_pass)(const zl_householder *h, int64_t k, int part, int parts) {
    if (sizeof(REAL) != 8)
        return;
    const int64_t length = h->rows * PARTS, tile = (int64_t)ZL_TILE_ROWS * PARTS,
                  top = ((k + 1) & -ZL_TILE_ROWS) * PARTS;
    const REAL *u = typed(reflection)(h, k), *v = typed(reflection)(h, k + 1),
               *w = typed(partner)(h);
    REAL *y = typed(product)(h, part);
    for (int p = 0; p < PARTS; p++)
        memset(y + p * length + top, 0, (size_t)(length - top) * sizeof *y);
    const int64_t lowest = (k + 1) / ZL_TILE_COLUMNS,
                  first = lowest + (part + parts - lowest % parts) % parts,
                  count = ((h->n - 1) / ZL_TILE_COLUMNS - first + parts) / parts;
    for (int64_t s = 0; s < count; s++) {
        const int64_t j = (first + (k & 1 ? count - 1 - s : s) * parts) * ZL_TILE_COLUMNS;
        REAL factors[3 * PARTS * ZL_TILE_COLUMNS], *a = typed(tiles_at)(h, j);
        PACK dots[PARTS * ZL_TILE_COLUMNS] = {{0}};
        UNROLL for (int64_t c = 0; c < ZL_TILE_COLUMNS; c++) {
            typed(update_factors)(v, w, j + c, factors + c * 3 * PARTS);
            UNROLL for (int p = 0; p < PARTS; p++) factors[(3 * c + 2) * PARTS + p] =
                u[(j + c) * PARTS + p];
        }
        int64_t i = (j & -ZL_TILE_ROWS) * PARTS;
        typed(householder_tile)(false, length, a, u + i, v + i, w + i, y + i, factors, dots);
        for (i += tile; i < length; i += tile) {
            a += ZL_TILE_COLUMNS * tile;
            typed(householder_tile)(true, length, a, u + i, v + i, w + i, y + i, factors, dots);
        }
        UNROLL for (int64_t c = 0; c < (int64_t)PARTS * ZL_TILE_COLUMNS; c++) y[j * PARTS + c] +=
            (REAL)(c % PARTS ? -1 : 1) * typed(tree_total)(dots[c]);
    }
}
