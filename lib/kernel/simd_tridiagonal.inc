/* Recurrences on a real symmetric tridiagonal matrix T, with one shift in each lane. */

enum { DOUBLES = SIMD_BYTES / sizeof(double) };
typedef int64_t counter __attribute__((vector_size(SIMD_BYTES)));

/* The negative pivots of T - x count the eigenvalues below x. A pivot of 0 gives an infinite one
 * next, which is right, unless its coupling is 0 too (Demmel, Dhillon and Ren, "On the correctness
 * of some bisection-like parallel eigenvalue algorithms in floating point arithmetic", 1995). */
static void count_eigenvalues(const zl_tridiagonal *t, const double *points, int64_t *counts) {
    enum { PACKS = ZL_STURM_POINTS / DOUBLES };
    pack_f64 pivot[PACKS];
    counter below[PACKS] = {{0}};
    UNROLL for (int64_t p = 0; p < PACKS; p++) pivot[p] = (pack_f64){0} + 1;
    for (int64_t i = 0; i < t->n; i++) {
        const double square = i > 0 ? t->off[i - 1] * t->off[i - 1] + LEAST_SQUARE : 0;
        UNROLL for (int64_t p = 0; p < PACKS; p++) {
            pivot[p] = (t->diagonal[i] - load_f64(points + p * DOUBLES)) - square / pivot[p];
            below[p] += ((counter)pivot[p] >> 63) & 1;
        }
    }
    memcpy(counts, below, sizeof below);
}

/* Row i has the real and then the imaginary parts of its lanes. */
INLINE double *lanes_of(const zl_lanes *l, double *array, int64_t i) {
    return array + 2 * i * l->count;
}

static void factor_lanes(const zl_tridiagonal *t, const zl_lanes *l) {
    for (int64_t i = 0; i < t->n; i++) {
        const double square = i > 0 ? t->off[i - 1] * t->off[i - 1] : 0,
                     *last = lanes_of(l, l->inverses, i - (i > 0));
        double *inverse = lanes_of(l, l->inverses, i);
        for (int j = 0; j < l->count; j += DOUBLES) {
            pack_f64 re = t->diagonal[i] - load_f64(l->z + j), im = -load_f64(l->z + l->count + j);
            if (i > 0) {
                re -= square * load_f64(last + j);
                im -= square * load_f64(last + l->count + j);
            }
            const pack_f64 scale = 1 / (re * re + im * im);
            store_f64(inverse + j, re * scale);
            store_f64(inverse + l->count + j, -im * scale);
        }
    }
}

/* Far below rounding, and added to each entry of b, so that no solution decays into the subnormal
 * numbers. */
#define LEAST_ENTRY 1e-100

/* For `packs` packs from lane j. */
INLINE void solve_packs(const zl_tridiagonal *t, const zl_lanes *l, const zl_lanes_sum *s,
                        int packs, int j) {
    pack_f64 re[2] = {{0}}, im[2] = {{0}}, rest_re[2] = {{0}}, rest_im[2] = {{0}}, size[2] = {{0}},
             residual[2] = {{0}};
    pack_f64 *forward = (pack_f64 *)s->work;
    for (int64_t i = 0; i < t->n; i++) {
        const double e = i > 0 ? t->off[i - 1] : 0, b = s->b[i * s->stride] + LEAST_ENTRY;
        UNROLL for (int64_t p = 0; p < packs; p++) {
            const double *inverse = lanes_of(l, l->inverses, i) + j + p * DOUBLES;
            const pack_f64 c_re = load_f64(inverse), c_im = load_f64(inverse + l->count),
                           r_re = b - e * re[p], r_im = -e * im[p];
            forward[(i * packs + p) * 2] = re[p] = c_re * r_re - c_im * r_im;
            forward[(i * packs + p) * 2 + 1] = im[p] = c_re * r_im + c_im * r_re;
        }
    }
    /* `rest` is the next row's residual, but for its term in this row's solution. */
    for (int64_t i = t->n - 1; i >= 0; i--) {
        const double e = i + 1 < t->n ? t->off[i] : 0;
        pack_f64 sum = {0};
        UNROLL for (int64_t p = 0; p < packs; p++) {
            const int64_t lane = j + p * DOUBLES;
            const double *inverse = lanes_of(l, l->inverses, i) + lane;
            const pack_f64 c_re = load_f64(inverse), c_im = load_f64(inverse + l->count),
                           r_re = e * re[p], r_im = e * im[p],
                           a_re = t->diagonal[i] - load_f64(l->z + lane),
                           a_im = -load_f64(l->z + l->count + lane);
            re[p] = forward[(i * packs + p) * 2] - c_re * r_re + c_im * r_im;
            im[p] = forward[(i * packs + p) * 2 + 1] - c_re * r_im - c_im * r_re;
            const pack_f64 left_re = rest_re[p] + e * re[p], left_im = rest_im[p] + e * im[p];
            residual[p] += left_re * left_re + left_im * left_im;
            size[p] += re[p] * re[p] + im[p] * im[p];
            rest_re[p] = r_re - s->b[i * s->stride] + a_re * re[p] - a_im * im[p];
            rest_im[p] = r_im + a_re * im[p] + a_im * re[p];
            sum += load_f64(s->weights + lane) * re[p] -
                   load_f64(s->weights + l->count + lane) * im[p];
        }
        s->y[i * s->stride] += tree_total_f64(sum);
    }
    UNROLL for (int64_t p = 0; p < packs; p++) {
        double *sizes = s->squares + j + p * DOUBLES, *residuals = sizes + l->count;
        store_f64(sizes, load_f64(sizes) + size[p]);
        store_f64(residuals, load_f64(residuals) + residual[p] + rest_re[p] * rest_re[p] +
                                 rest_im[p] * rest_im[p]);
    }
}

static void sum_lanes(const zl_tridiagonal *t, const zl_lanes *l, const zl_lanes_sum *s) {
    int j = 0;
    for (; j + 2 * DOUBLES <= l->count; j += 2 * DOUBLES)
        solve_packs(t, l, s, 2, j);
    if (j < l->count)
        solve_packs(t, l, s, 1, j);
}

/* Each entry to the left of the diagonal is its right-hand neighbour times a ratio. They mostly
 * decay, and are dropped once they are far below rounding. */
INLINE void spread_rows(int parts, int64_t first, int64_t end, const double *ratios,
                        const double *diagonal, double *sums) {
    enum { PACKS = ZL_SPREAD_ROWS / DOUBLES };
    const double negligible = 1e-60;
    double entries[2][ZL_SPREAD_ROWS] = {{0}};
    for (int64_t j = end - 1; j >= first; j--) {
        const double re = ratios[2 * j], im = ratios[2 * j + 1];
#pragma omp simd
        for (int64_t r = 0; r < ZL_SPREAD_ROWS; r++) {
            const double old = entries[0][r];
            entries[0][r] =
                r == j - first ? diagonal[2 * j] : old * re - (parts - 1) * entries[1][r] * im;
            if (parts == 2)
                entries[1][r] =
                    r == j - first ? diagonal[2 * j + 1] : old * im + entries[1][r] * re;
            sums[j * ZL_SPREAD_ROWS + r] += entries[0][r];
        }
    }
    /* From here on, they are the same entries times one running product. */
    zl_complex factor = 1;
    for (int64_t j = first - 1; j >= 0 && fabs(creal(factor)) + fabs(cimag(factor)) > negligible;
         j--) {
        factor = parts == 1 ? creal(factor) * ratios[2 * j]
                            : zl_times(factor, zl_make(ratios[2 * j], ratios[2 * j + 1]));
        UNROLL for (int64_t p = 0; p < PACKS; p++) {
            double *sum = sums + j * ZL_SPREAD_ROWS + p * DOUBLES;
            pack_f64 entry = load_f64(sum) + creal(factor) * load_f64(entries[0] + p * DOUBLES);
            if (parts == 2)
                entry -= cimag(factor) * load_f64(entries[1] + p * DOUBLES);
            store_f64(sum, entry);
        }
    }
}

static void spread(bool off_axis, int64_t first, int64_t end, const double *ratios,
                   const double *diagonal, double *sums) {
    if (off_axis)
        spread_rows(2, first, end, ratios, diagonal, sums);
    else
        spread_rows(1, first, end, ratios, diagonal, sums);
}

static const zl_tridiagonal_kernels tridiagonal_kernels = {count_eigenvalues, factor_lanes,
                                                           sum_lanes, spread};
