#include "method/eig/small.h"

#include "operator/rounding.h"

#include <math.h>

/* Within this factor of 1, no square or eighth power leaves the range. */
static const double widest_scale = 1e30;

zl_small zl_small_for(const zl_dense_op *op, zl_function function, const zl_options *options) {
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
                      options,
                      zl_kernels_for(wide),
                      noise,
                      zl_eigenvector_noise(&m),
                      fmax(zl_numerical_zero(&m), 16 * noise)};
}

static bool may_find_rank(const zl_small *small) {
    return !zl_has_given_cutoff(small->options) &&
           (small->options->pseudo ||
            (zl_starts_at_zero(&small->function) && small->function.order < 1));
}

void zl_small_carve(const zl_small *small, zl_small_work *w, zl_carver *carver) {
    const zolo_op *op = &small->op->base;
    const zolo_scalar wide = zl_double_of(op->scalar);
    const double n = (double)op->n;
    w->values = zl_carve(carver, n, sizeof(double));
    w->images = zl_carve(carver, n, sizeof(double));
    w->q = zl_carve(carver, n * n, zl_size_of(wide));
    w->rest = zl_carve(carver, n * (n + 1), zl_size_of(wide));
    const bool is_pseudo = small->options->pseudo,
               is_rounded = is_pseudo && (op->from_single || zl_is_single(op->scalar));
    w->modes = (zl_semidefinite){{wide, small->kernels, is_rounded ? FLT_EPSILON : DBL_EPSILON,
                                  small->options->tol, is_pseudo},
                                 op->n};
    if (!may_find_rank(small))
        return;
    zl_semidefinite_carve(&w->modes, carver);
    zl_semidefinite_carve_work(&w->modes, carver);
}

/* Both triangles of the Hermitian part, less the shift. Returns whether that is H to within the
 * rounding of its own computation, and in range. */
ZL_INLINE bool load(zolo_scalar s, const zl_dense_op *op, const void *entries, void *a,
                    bool *is_rounded) {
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
    *is_rounded = skew2 > 0 && !zl_is_single(s);
    for (int64_t i = 0; op->base.shift != 0 && i < h->n; i++)
        *is_rounded |=
            !zl_is_exact_difference(creal(zl_get(s, entries, i * (h->lda + 1))), op->base.shift);
    const double size = sqrt(largest2) + fabs(op->base.shift);
    return skew2 <= (op->base.from_single ? FLT_EPSILON : zl_epsilon(s)) * largest2 &&
           size < widest_scale && size > 1 / widest_scale;
}

/* The greatest slope where f has a cutoff, or has to reach 0. Inf if an eigenvalue is too near a
 * cutoff, or too far below 0. */
static double steepest_beside_zero(const zl_small *small, const zl_function *f,
                                   const double *values, double norm) {
    const int64_t n = small->op->h.n;
    const double noise = small->noise * norm, epsilon = small->op->base.from_single
                                                            ? FLT_EPSILON
                                                            : zl_epsilon(small->op->base.scalar);
    double gap = INFINITY, slope = 0;
    for (int64_t k = 0; k < n; k++)
        gap = fmin(gap, zl_distance_to_breakpoint(f, values[k]));
    if ((zl_is_cut(f) && gap <= 16 * noise) ||
        (!zl_takes_negative(f) && values[0] < -fmax(sqrt(epsilon) * norm, f->cutoff)))
        return INFINITY;
    if (!zl_is_cut(f))
        return fmax(zl_magnitude(f, fmax(gap, noise)) / fmax(gap, noise) *
                        (gap > 2 * noise ? 1 : 2),
                    zl_sensitivity(f, norm, norm, 0));
    for (int64_t k = 0; k < n; k++)
        slope = fmax(slope, zl_sensitivity(f, values[k], values[k], 0));
    /* Across the cutoff, each kept eigenvalue is steepest against the nearest that is dropped. */
    for (int64_t k = 0; k < n; k++)
        for (int64_t j = 0; j < k; j++)
            slope = (fabs(values[j]) > f->cutoff) == (fabs(values[k]) > f->cutoff) &&
                            values[j] > f->cutoff
                        ? slope
                        : fmax(slope, zl_sensitivity(f, values[k], values[j], noise));
    return slope;
}

/* Whether the results fit the caller's type, with all of their digits. */
static bool is_in_range(zolo_scalar s, double least, double greatest) {
    return greatest < zl_square(zl_square(zl_square(widest_scale))) &&
           greatest > DBL_MIN / DBL_EPSILON &&
           (!zl_is_single(s) || (greatest < widest_scale && least * widest_scale > 1));
}

/* Vectors of one length, with vector c's component on eigenvector k at x[c + k count]. Their
 * results take this many products with the eigenvectors. */
typedef struct {
    const void *x;
    int64_t count;
    double length;
    int products;
} components;

/* As in eig.c, with the greatest divided difference for every component. A result's norm squared is
 * the sum of |f_k x_k|^2. */
ZL_INLINE bool bound(zolo_scalar s, const zl_small *small, const zl_small_work *w, components v,
                     zl_small_outcome *outcome) {
    const int64_t n = small->op->h.n;
    const double *values = w->values, hi = values[n - 1] > -values[0] ? values[n - 1] : -values[0],
                 norm = hi + fabs(small->op->base.shift),
                 share = small->options->relative_cutoff * hi,
                 cutoff = share > small->options->cutoff ? share : small->options->cutoff;
    const zl_function cut = zl_cut(small->function, cutoff),
                      *f = cutoff > 0 ? &cut : &small->function;
    double lo = INFINITY, greatest = 0, least2 = INFINITY;
    for (int64_t k = 0; k < n; k++) {
        const double distance = zl_takes_negative(f) ? fabs(values[k]) : values[k];
        lo = distance < lo ? distance : lo;
        w->images[k] = zl_evaluate(f, values[k]);
        greatest = fabs(w->images[k]) > greatest ? fabs(w->images[k]) : greatest;
    }
    const double gap = fmax(lo, f->radius);
    const bool is_clear = gap > small->zero * norm && gap > 1 / widest_scale && cutoff == 0;
    if (!is_clear && (cutoff == 0 && (f->domain != ZL_FROM_ZERO || small->options->pseudo)))
        return false;
    greatest = fmax(greatest, f->floor);
    for (int64_t c = 0; c < v.count; c++) {
        double square = 0;
        for (int64_t k = 0; k < n; k++)
            square +=
                zl_abs2(w->images[k] / greatest * zl_get(zl_double_of(s), v.x, c + k * v.count));
        least2 = square < least2 ? square : least2;
    }
    /* Without an anchor, the floor is f at the edge. */
    least2 = fmax(least2 / zl_square(v.length), f->side != 0 ? 1 : zl_square(f->floor / greatest));
    const double slope = is_clear ? zl_steepest(f, gap, values[0], values[n - 1])
                                  : steepest_beside_zero(small, f, values, norm),
                 relative = (small->noise * norm * slope / greatest + v.products * small->summing) /
                            sqrt(least2);
    *outcome = (zl_small_outcome){relative / (1 - ZL_NONLINEAR_MARGIN * relative) +
                                      (zl_is_single(s) ? FLT_EPSILON / 2 : 0),
                                  lo > 0 ? lo : NAN, hi};
    return relative < ZL_LOOSEST_TOL && outcome->error <= small->options->tol &&
           is_in_range(s, v.length * greatest * sqrt(least2), v.length * greatest);
}

/* Leaves f(H) in `rest` if H is deficient. */
ZL_INLINE zl_finding by_rank(zolo_scalar s, const zl_small *small, const void *entries,
                             zl_small_work *w, zl_small_outcome *outcome) {
    zl_semidefinite *d = &w->modes;
    const double shift = small->op->base.shift;
    if (!load(s, small->op, entries, d->h, &d->problem.is_rounded))
        return ZL_UNFIT;
    for (int64_t i = 0; i < d->n; i++)
        d->scales[i] =
            fabs(creal(zl_get(zl_double_of(s), d->h, i * (d->n + 1))) + shift) + fabs(shift);
    d->function = &small->function;
    const zl_finding finding = zl_semidefinite_make(d);
    if (finding != ZL_DEFICIENT)
        return finding;
    double least = INFINITY, greatest = 0;
    *outcome = (zl_small_outcome){0, NAN, NAN, true};
    for (const zl_block *block = d->blocks; block < d->blocks + d->count; block++)
        for (int64_t i = 0; i < block->rows; i++) {
            const zl_column column = zl_judge_unit_column(d, block, i);
            if (column.error == 0)
                continue;
            const double error = column.error / column.norm;
            outcome->error = error <= outcome->error ? outcome->error : error;
            least = column.norm < least ? column.norm : least;
            greatest = column.norm > greatest ? column.norm : greatest;
        }
    for (int64_t j = 0; j < d->rank; j++) {
        outcome->lo = d->values[j] >= outcome->lo ? outcome->lo : d->values[j];
        outcome->hi = d->values[j] <= outcome->hi ? outcome->hi : d->values[j];
    }
    outcome->error += zl_is_single(s) ? FLT_EPSILON / 2 : 0;
    zl_semidefinite_compose(d, 1, w->rest, w->q);
    return outcome->error < ZL_LOOSEST_TOL && is_in_range(s, least, greatest) ? ZL_DEFICIENT
                                                                              : ZL_UNFIT;
}

ZL_INLINE bool decompose(zolo_scalar s, const zl_small *small, const void *entries,
                         const zl_small_work *w) {
    return load(s, small->op, entries, w->q, &(bool){false}) &&
           small->kernels->eigh(small->op->h.n, w->q, w->values, w->rest);
}

ZL_INLINE bool by_eigenvectors(zolo_scalar s, const zl_small *small, const void *entries,
                               const zl_small_work *w, zl_small_outcome *outcome) {
    const int64_t n = small->op->h.n;
    if (!decompose(s, small, entries, w) ||
        !bound(s, small, w, (components){w->q, n, 1, 1}, outcome))
        return false;
    small->kernels->compose(n, w->q, w->images, w->rest);
    return true;
}

ZL_INLINE bool whole(zolo_scalar s, const zl_small *small, const void *entries, void *f,
                     int64_t ldf, zl_small_work *work, zl_small_outcome *outcome) {
    const zolo_scalar wide = zl_double_of(s);
    const int64_t n = small->op->h.n;
    const bool is_pseudo = small->options->pseudo;
    const zl_finding first = !is_pseudo             ? ZL_REGULAR
                             : may_find_rank(small) ? by_rank(s, small, entries, work, outcome)
                                                    : ZL_UNFIT;
    if (first == ZL_UNFIT ||
        (first == ZL_REGULAR && !by_eigenvectors(s, small, entries, work, outcome) &&
         (is_pseudo || !may_find_rank(small) ||
          by_rank(s, small, entries, work, outcome) != ZL_DEFICIENT)))
        return false;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const zl_complex entry = zl_get(wide, work->rest, i + j * n);
            zl_put(s, f, i + j * ldf, entry);
            zl_put(s, f, j + i * ldf, i == j ? creal(entry) : conj(entry));
        }
    return true;
}

ZL_INLINE bool apply(zolo_scalar s, const zl_small *small, void *v, const zl_small_work *w) {
    const zolo_scalar wide = zl_double_of(s);
    const int64_t n = small->op->h.n;
    double square = 0;
    for (int64_t i = 0; i < n; i++)
        square += zl_abs2(zl_get(s, v, i));
    const double length = sqrt(square);
    if (!(length < widest_scale && length > 1 / widest_scale) ||
        !decompose(s, small, small->op->h.a, w))
        return false;
    for (int64_t k = 0; k < n; k++) {
        zl_complex sum = 0;
        for (int64_t i = 0; i < n; i++)
            sum += zl_times(conj(zl_get(wide, w->q, i + k * n)), zl_get(s, v, i));
        zl_put(wide, w->rest, k, sum);
    }
    if (!bound(s, small, w, (components){w->rest, 1, length, 2}, &(zl_small_outcome){0}))
        return false;
    for (int64_t i = 0; i < n; i++) {
        zl_complex sum = 0;
        for (int64_t k = 0; k < n; k++)
            sum += zl_times(zl_get(wide, w->q, i + k * n), w->images[k] * zl_get(wide, w->rest, k));
        zl_put(s, v, i, sum);
    }
    return true;
}

/* A copy of the function for each type, in which the type is a constant. */
#define FOR_TYPE(scalar, function, ...)                                                            \
    ((scalar) == ZOLO_F32   ? function(ZOLO_F32, __VA_ARGS__)                                      \
     : (scalar) == ZOLO_F64 ? function(ZOLO_F64, __VA_ARGS__)                                      \
     : (scalar) == ZOLO_C64 ? function(ZOLO_C64, __VA_ARGS__)                                      \
                            : function(ZOLO_C128, __VA_ARGS__))

bool zl_small_matrix(const zl_small *small, const void *entries, void *f, int64_t ldf,
                     zl_small_work *work, zl_small_outcome *outcome) {
    return FOR_TYPE(small->op->base.scalar, whole, small, entries, f, ldf, work, outcome);
}

bool zl_small_apply(const zl_small *small, void *v, zl_small_work *work) {
    return FOR_TYPE(small->op->base.scalar, apply, small, v, work);
}
