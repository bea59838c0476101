#include "method/eig/small.h"

#include "operator/rounding.h"

#include <math.h>

/* Within this factor of 1, no square or eighth power leaves the range. */
static const double widest_scale = 1e30;

zl_small zl_small_for(const zl_dense_op *op, const zl_function *function, double tol) {
    const zolo_scalar wide = zl_double_of(op->base.scalar);
    /* The rounding model, for a norm of 1 and the worst entries. */
    const zl_matrix m = {&op->base,
                         .space = {wide, op->base.n},
                         .global_n = (double)op->base.n,
                         .scale = 1,
                         .norm = 1,
                         .rounding = {.entries_repeat = true,
                                      .zero_is_fatal = true,
                                      .least_rounded = zl_is_single(op->base.scalar)},
                         .metric = {.amplification = 1}};
    const double noise = zl_decomposition_noise(&m);
    return (zl_small){op,
                      function,
                      zl_kernels_for(wide),
                      tol,
                      noise,
                      zl_eigenvector_noise(&m),
                      fmax(zl_numerical_zero(&m), 16 * noise)};
}

double zl_small_work_bytes(const zolo_op *op) {
    return (double)op->n *
           (2 * (double)op->n * (double)zl_size_of(zl_double_of(op->scalar)) + 3 * sizeof(double));
}

/* Both triangles of the Hermitian part, less the shift. Returns whether that is H to within the
 * rounding of its own computation, and in range. */
ZL_INLINE bool load(zolo_scalar s, const zl_dense_op *op, const void *entries, void *a) {
    const zl_triangle *h = &op->h;
    const bool full = op->base.stored == ZOLO_FULL;
    double largest2 = 0, skew2 = 0;
    for (int64_t j = 0; j < h->n; j++)
        for (int64_t i = j; i < h->n; i++) {
            const zl_complex own = h->upper ? conj(zl_get(s, entries, j + i * h->lda))
                                            : zl_get(s, entries, i + j * h->lda),
                             other = !full && i != j ? own
                                     : h->upper      ? zl_get(s, entries, i + j * h->lda)
                                                     : conj(zl_get(s, entries, j + i * h->lda)),
                             mean = (own + other) / 2,
                             entry = (h->conjugate ? conj(mean) : mean) - (i == j) * op->base.shift;
            skew2 += zl_abs2(own - other);
            largest2 = zl_abs2(mean) > largest2 ? zl_abs2(mean) : largest2;
            zl_put(zl_double_of(s), a, j + i * h->n, conj(entry));
            zl_put(zl_double_of(s), a, i + j * h->n, entry);
        }
    const double size = sqrt(largest2) + fabs(op->base.shift);
    return skew2 <= (op->base.from_single ? FLT_EPSILON : zl_epsilon(s)) * largest2 &&
           size < widest_scale && size > 1 / widest_scale;
}

/* As in eig.c, with the greatest divided difference for every component. A column's norm squared is
 * the sum of |f_k q_ck|^2. */
ZL_INLINE bool bound(zolo_scalar s, const zl_small *small, const void *q, const double *values,
                     double *images, zl_small_outcome *outcome) {
    const zl_function *f = small->function;
    const int64_t n = small->op->h.n;
    double lo = INFINITY, greatest = 0, least2 = INFINITY;
    for (int64_t k = 0; k < n; k++) {
        const double distance = zl_takes_negative(f) ? fabs(values[k]) : values[k];
        lo = distance < lo ? distance : lo;
        images[k] = zl_evaluate(f, values[k]);
        greatest = fabs(images[k]) > greatest ? fabs(images[k]) : greatest;
    }
    const double hi = values[n - 1] > -values[0] ? values[n - 1] : -values[0],
                 norm = hi + fabs(small->op->base.shift);
    const double gap = fmax(lo, f->radius);
    if (!(gap > small->zero * norm && gap > 1 / widest_scale &&
          greatest < zl_square(zl_square(zl_square(widest_scale)))))
        return false;
    greatest = fmax(greatest, f->floor);
    for (int64_t c = 0; c < n; c++) {
        double square = 0;
        for (int64_t k = 0; k < n; k++)
            square += zl_abs2(images[k] / greatest * zl_get(zl_double_of(s), q, c + k * n));
        least2 = square < least2 ? square : least2;
    }
    /* Without an anchor, the floor is f at the edge. */
    least2 = fmax(least2, f->side != 0 ? 1 : zl_square(f->floor / greatest));
    const double slope = zl_steepest(f, gap, values[0], values[n - 1]),
                 relative =
                     (small->noise * norm * slope / greatest + small->summing) / sqrt(least2);
    *outcome = (zl_small_outcome){relative / (1 - ZL_NONLINEAR_MARGIN * relative) +
                                      (zl_is_single(s) ? FLT_EPSILON / 2 : 0),
                                  lo, hi};
    return relative < ZL_LOOSEST_TOL && greatest > DBL_MIN / DBL_EPSILON &&
           outcome->error <= small->tol &&
           (!zl_is_single(s) ||
            (greatest < widest_scale && zl_square(greatest * widest_scale) * least2 > 1));
}

ZL_INLINE bool run(zolo_scalar s, const zl_small *small, const void *entries, void *f, int64_t ldf,
                   void *work, zl_small_outcome *outcome) {
    const zolo_scalar wide = zl_double_of(s);
    const int64_t n = small->op->h.n;
    double *values = work, *images = values + n;
    void *q = images + n, *rest = zl_at(wide, q, n * n);
    if (!load(s, small->op, entries, q))
        return false;
    if (!small->kernels->eigh(n, q, values, rest) || !bound(s, small, q, values, images, outcome))
        return false;
    small->kernels->compose(n, q, images, rest);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const zl_complex entry = zl_get(wide, rest, i + j * n);
            zl_put(s, f, i + j * ldf, entry);
            zl_put(s, f, j + i * ldf, i == j ? creal(entry) : conj(entry));
        }
    return true;
}

bool zl_small_matrix(const zl_small *small, const void *entries, void *f, int64_t ldf, void *work,
                     zl_small_outcome *outcome) {
    switch (small->op->base.scalar) {
    case ZOLO_F32:
        return run(ZOLO_F32, small, entries, f, ldf, work, outcome);
    case ZOLO_F64:
        return run(ZOLO_F64, small, entries, f, ldf, work, outcome);
    case ZOLO_C64:
        return run(ZOLO_C64, small, entries, f, ldf, work, outcome);
    default:
        return run(ZOLO_C128, small, entries, f, ldf, work, outcome);
    }
}
