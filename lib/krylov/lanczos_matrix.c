#include "krylov/lanczos_matrix.h"

#include "base/heap.h"

#include <math.h>
#include <string.h>

enum { CARRY = (ZL_MAX_WIDTH + 1) * (ZL_MAX_WIDTH + 1) };

bool zl_is_invariant(const zl_lanczos_matrix *t) {
    for (int back = 1; back <= t->width; back++)
        for (int d = back; d <= t->width; d++)
            if (zl_band_row(t, t->k - back)[d] != 0)
                return false;
    return true;
}

/* Factorises T - z, and counts the negative pivots. The factor's rows are `stride` apart, so with 0
 * only the last is kept. */
ZL_INLINE int64_t eliminate(const zl_lanczos_matrix *t, int width, bool off_axis, zl_complex z,
                            double *carry_re, zl_solution factor, int64_t stride) {
    double carry_im[CARRY];
    const size_t bytes = (size_t)(width + 1) * (size_t)(width + 1) * sizeof(double);
    memset(carry_re, 0, bytes);
    memset(carry_im, 0, bytes);
    int64_t negative = 0;
    for (int64_t i = 0; i < t->k; i++)
        negative += zl_ldl_row(t->band + i * (width + 1), width, off_axis, z, carry_re, carry_im,
                               factor.re + i * stride, factor.im + i * stride);
    return negative;
}

/* By Sylvester's law of inertia, T - x has as many negative eigenvalues as D has. */
static int64_t count_below(const zl_lanczos_matrix *t, double x, double *carry) {
    double row[ZL_MAX_WIDTH + 1];
    const zl_solution last = {row, row};
    return t->width == 1 ? eliminate(t, 1, false, x, carry, last, 0)
                         : eliminate(t, t->width, false, x, carry, last, 0);
}

int64_t zl_ritz_count(const zl_lanczos_matrix *t, double x) {
    double carry[CARRY];
    return count_below(t, x, carry);
}

/* The eigenvalues below x of one block: a less b. It overwrites b. */
static int64_t count_in_block(int width, const double *a, double *b, double x) {
    for (int i = 0; i < width * (width + 1); i++)
        b[i] = a[i] - b[i];
    return zl_ritz_count(&(zl_lanczos_matrix){b, width, width}, x);
}

/* Below origin + x. With a corner, T gains a last block, which is origin + corner. */
static int64_t count_extended(const zl_lanczos_matrix *t, const double *corner, double origin,
                              double x) {
    double carry[CARRY];
    const int64_t count = count_below(t, origin + x, carry);
    return count + (corner ? count_in_block(t->width, corner, carry, x) : 0);
}

static double bisect(const zl_lanczos_matrix *t, const double *corner, int64_t index, double origin,
                     double lo, double hi, double precision) {
    while (hi - lo > precision * fmin(fabs(lo), fabs(hi))) {
        const double middle = copysign(sqrt(fabs(lo)) * sqrt(fabs(hi)), lo);
        if (!(middle > lo && middle < hi))
            break;
        if (count_extended(t, corner, origin, middle) > index)
            hi = middle;
        else
            lo = middle;
    }
    return lo;
}

double zl_ritz_value(const zl_lanczos_matrix *t, int64_t index, double origin, double lo, double hi,
                     double precision) {
    return bisect(t, NULL, index, origin, lo, hi, precision);
}

/* T^2 - x^2 has a negative eigenvalue for each Ritz value within x of 0. Adding the coupling
 * removes one for each negative eigenvalue of the Schur complement. */
bool zl_has_singular_value_below(const zl_lanczos_matrix *t, double x) {
    double upper[CARRY], lower[CARRY];
    const int64_t within = count_below(t, x, upper) - count_below(t, -x, lower);
    return within > count_in_block(t->width, upper, lower, -2 * x);
}

/* The corner that makes the extended matrix singular at the point makes its other eigenvalues the
 * harmonic Ritz values. In a band, elimination blurs that singularity. */
zl_gap zl_gap_around(const zl_lanczos_matrix *t, double point, double zero, double top,
                     double precision) {
    const double band_resolution = 1e-11,
                 inner = t->width > 1 ? fmax(zero, band_resolution * top) : zero;
    double corner[CARRY];
    const int64_t under = count_below(t, point, corner);
    const int64_t negative = count_extended(t, corner, point, -inner),
                  inside = count_extended(t, corner, point, inner);
    zl_gap gap = {INFINITY, INFINITY};
    if (negative > count_extended(t, corner, point, -top))
        gap.below = -bisect(t, corner, negative - 1, point, -top, -inner, precision);
    if (inside < count_extended(t, corner, point, top))
        gap.above = bisect(t, corner, inside, point, inner, top, precision);
    if (inner > zero && zl_ritz_count(t, point - inner) < under)
        gap.below = zero;
    if (inner > zero && zl_ritz_count(t, point + inner) > under)
        gap.above = zero;
    return gap;
}

typedef struct {
    zl_solution factor, x, correction;
} work_arrays;

static work_arrays carve(const zl_lanczos_matrix *t, double *work) {
    const int64_t factor = t->k * (t->width + 1), x = (t->k + t->width) * t->columns;
    double *rest = work + 2 * factor;
    return (work_arrays){{work, work + factor}, {rest, rest + x}, {rest + 2 * x, rest + 3 * x}};
}

double *zl_callers_work(const zl_lanczos_matrix *t, double *work) {
    return carve(t, work).correction.re;
}

/* Row `to` of x loses the factor's entry `at` times row `from`. */
ZL_INLINE void subtract_row(bool off_axis, int columns, zl_solution factor, int64_t at,
                            zl_solution x, int64_t from, int64_t to) {
    const double l_re = factor.re[at], l_im = off_axis ? factor.im[at] : 0;
#pragma omp simd
    for (int c = 0; c < columns; c++) {
        const double re = x.re[from * columns + c], im = off_axis ? x.im[from * columns + c] : 0;
        x.re[to * columns + c] -= off_axis ? l_re * re - l_im * im : l_re * re;
        if (off_axis)
            x.im[to * columns + c] -= l_re * im + l_im * re;
    }
}

ZL_INLINE void substitute(int64_t k, int width, int columns, bool off_axis, zl_solution factor,
                          zl_solution x) {
    for (int64_t i = 0; i < k; i++) {
        const int64_t row = i * (width + 1);
        for (int64_t e = i * columns; e < (i + 1) * columns; e++)
            if (fabs(x.re[e]) + fabs(x.im[e]) < ZL_NEGLIGIBLE)
                x.re[e] = x.im[e] = 0;
        for (int d = 1; d <= width; d++)
            subtract_row(off_axis, columns, factor, row + d, x, i, i + d);
        for (int64_t e = i * columns; e < (i + 1) * columns; e++) {
            const double re = x.re[e], im = x.im[e];
            x.re[e] = off_axis ? factor.re[row] * re - factor.im[row] * im : factor.re[row] * re;
            if (off_axis)
                x.im[e] = factor.re[row] * im + factor.im[row] * re;
        }
    }
    for (int64_t i = k - 2; i >= 0; i--)
        for (int d = 1; d <= width && i + d < k; d++)
            subtract_row(off_axis, columns, factor, i * (width + 1) + d, x, i + d, i);
}

ZL_INLINE void solve_as(const zl_lanczos_matrix *t, int width, int columns, bool off_axis,
                        zl_complex z, bool factors, zl_solution factor, zl_solution x) {
    double carry[CARRY];
    if (factors)
        eliminate(t, width, off_axis, z, carry, factor, width + 1);
    substitute(t->k, width, columns, off_axis, factor, x);
}

static void solve(const zl_lanczos_matrix *t, zl_complex z, bool factors, zl_solution factor,
                  zl_solution x) {
    if (t->width == 1 && cimag(z) == 0)
        solve_as(t, 1, 1, false, z, factors, factor, x);
    else if (t->width == 1)
        solve_as(t, 1, 1, true, z, factors, factor, x);
    else if (cimag(z) == 0)
        solve_as(t, t->width, t->columns, false, z, factors, factor, x);
    else
        solve_as(t, t->width, t->columns, true, z, factors, factor, x);
}

zl_solution zl_resolve(const zl_lanczos_matrix *t, zl_complex z, double *work) {
    const work_arrays w = carve(t, work);
    memset(w.x.re, 0, (size_t)(2 * (t->k + t->width) * t->columns) * sizeof(double));
    memcpy(w.x.re, t->start, (size_t)t->width * (size_t)t->columns * sizeof(double));
    solve(t, z, true, w.factor, w.x);
    return w.x;
}

static zl_extended row_times(const zl_lanczos_matrix *t, int64_t i, const double *x, int column) {
    zl_extended sum = 0;
    for (int64_t j = zl_max(i - t->width, 0); j <= zl_min(i + t->width, t->k - 1); j++)
        sum += (zl_extended)(j < i ? zl_band_row(t, j)[i - j] : zl_band_row(t, i)[j - i]) *
               x[j * t->columns + column];
    return sum;
}

/* The sum of the sizes of that product's terms. */
static double row_terms(const zl_lanczos_matrix *t, int64_t i, zl_solution x, int column,
                        bool off_axis) {
    double sum = 0;
    for (int64_t j = zl_max(i - t->width, 0); j <= zl_min(i + t->width, t->k - 1); j++)
        sum += fabs(j < i ? zl_band_row(t, j)[i - j] : zl_band_row(t, i)[j - i]) *
               (fabs(x.re[j * t->columns + column]) +
                (off_axis ? fabs(x.im[j * t->columns + column]) : 0));
    return sum;
}

/* x + e / z = T x / z. The first form cancels when z is large, and the second when x lies in modes
 * far below T's entries. Then those terms are many times e, which has the length 1. */
void zl_take_off_constant(const zl_lanczos_matrix *t, zl_complex z, zl_solution x) {
    const zl_complex inverse = zl_reciprocal(z);
    for (int c = 0; c < t->columns; c++) {
        zl_complex first[ZL_MAX_WIDTH];
        for (int i = 0; i < t->width; i++)
            first[i] =
                row_terms(t, i, x, c, cimag(z) != 0) > 16
                    ? zl_make(x.re[i * t->columns + c],
                              cimag(z) != 0 ? x.im[i * t->columns + c] : 0) +
                          inverse * t->start[i * t->columns + c]
                    : inverse * zl_make((double)row_times(t, i, x.re, c),
                                        cimag(z) != 0 ? (double)row_times(t, i, x.im, c) : 0);
        for (int i = 0; i < t->width; i++) {
            x.re[i * t->columns + c] = creal(first[i]);
            x.im[i * t->columns + c] = cimag(first[i]);
        }
    }
}

/* Off the axis the pivots may be tiny, and their rounding differs from pole to pole, so it does not
 * cancel as a change in T would. One correction removes it, unless they have made a band's
 * entries grow. Returns the correction's norm, and its share of the solution. */
static double correct(const zl_lanczos_matrix *t, zl_complex z, double *work, double *share) {
    const work_arrays w = carve(t, work);
    const zl_extended z_re = creal(z), z_im = cimag(z);
    const int64_t count = t->k * t->columns;
    memset(w.correction.re, 0, (size_t)(2 * (t->k + t->width) * t->columns) * sizeof(double));
    for (int64_t e = 0; e < count; e++) {
        const int64_t i = e / t->columns;
        const int c = (int)(e % t->columns);
        w.correction.re[e] =
            (double)((i < t->width ? t->start[e] : 0) - row_times(t, i, w.x.re, c) +
                     z_re * w.x.re[e] - z_im * w.x.im[e]);
        w.correction.im[e] =
            (double)(z_re * w.x.im[e] + z_im * w.x.re[e] - row_times(t, i, w.x.im, c));
    }
    solve(t, z, false, w.factor, w.correction);
    double moved = 0, size = DBL_MIN;
    for (int64_t e = 0; e < count; e++) {
        w.x.re[e] += w.correction.re[e];
        w.x.im[e] += w.correction.im[e];
        moved += zl_abs2(zl_make(w.correction.re[e], w.correction.im[e]));
        size += zl_abs2(zl_make(w.x.re[e], w.x.im[e]));
    }
    *share = sqrt(moved / size);
    return sqrt(moved);
}

/* Returns the error that is left, if that may be more than rounding. */
static double refine(const zl_lanczos_matrix *t, zl_complex z, double *work) {
    const double least_gain = 0.5;
    for (double before = 1, share;; before = share) {
        const double moved = correct(t, z, work, &share);
        if (t->width == 1 || share * share <= DBL_EPSILON * before)
            return 0;
        if (!(share < least_gain * before))
            return 2 * moved;
    }
}

double zl_rows_norm(const zl_lanczos_matrix *t, const double *x, int column, int64_t from,
                    int64_t to) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = from; i < to; i++)
        sum += x[i * t->columns + column] * x[i * t->columns + column];
    return sqrt(sum);
}

double zl_solution_norm(const zl_lanczos_matrix *t, zl_solution x, int column) {
    return zl_hypot(zl_rows_norm(t, x.re, column, 0, t->k), zl_rows_norm(t, x.im, column, 0, t->k));
}

double zl_residual_norm(const zl_lanczos_matrix *t, zl_solution x, int column) {
    const int64_t end = t->k + t->width;
    return zl_hypot(zl_rows_norm(t, x.re, column, t->k, end),
                    zl_rows_norm(t, x.im, column, t->k, end));
}

double zl_add_rational(const zl_lanczos_matrix *t, const zl_shifts *r, double sign, double *work,
                       double *y) {
    for (int e = 0; r->constant != 0 && e < t->width * t->columns; e++)
        y[e] += sign * r->constant * t->start[e];
    double error = 0;
    for (int j = 0; j < r->count; j++) {
        const zl_solution x = zl_resolve(t, zl_pole(r, j), work);
        if (r->off_axis)
            error += zl_abs(zl_weight(r, j)) * refine(t, zl_pole(r, j), work);
        if (r->vanishes_at_zero)
            zl_take_off_constant(t, zl_pole(r, j), x);
        for (int64_t e = 0; e < t->k * t->columns; e++)
            y[e] += sign * (r->weight_re[j] * x.re[e] - r->weight_im[j] * x.im[e]);
    }
    return error;
}
