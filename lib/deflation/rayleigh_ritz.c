/* Turns the caller's vectors into orthonormal Ritz pairs, and measures their residuals. */
#include "base/status.h"
#include "deflation/deflation.h"
#include "kernel/linalg.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

/* Squares of norms stay within single precision. */
static const double longest_vector = 1e15;

typedef struct {
    void *vectors, *lapack;
    zl_complex *small, *rotated;
    double *spectrum;
} workspace;

static void carve_kept(zl_deflation *d, zl_carver *carver) {
    const double count = (double)d->modes.count;
    d->modes.s = zl_carve(carver, count * count, sizeof(zl_complex));
    d->modes.ritz_part = zl_carve(carver, count, sizeof(zl_complex));
    d->modes.combination = zl_carve(carver, count, sizeof(zl_complex));
    d->modes.values = zl_carve(carver, count, sizeof(double));
    d->modes.residuals = zl_carve(carver, count, sizeof(double));
    d->modes.sums = zl_carve(carver, 2 * count + 1, sizeof(double));
    d->modes.partials = zl_carve(carver, 2 * count * ZL_MAX_THREADS, sizeof(zl_extended));
}

static workspace carve_work(const zl_deflation *d, zl_carver *carver) {
    const double count = (double)d->modes.count;
    workspace w;
    w.vectors = zl_carve(carver, 2 * zl_vector_bytes(&d->modes.matrix->space), 1);
    w.lapack = zl_carve(carver, zl_eigh_work_bytes(ZOLO_C128, d->modes.count), 1);
    w.small = zl_carve(carver, count * count, sizeof(zl_complex));
    w.rotated = zl_carve(carver, count * count, sizeof(zl_complex));
    w.spectrum = zl_carve(carver, count, sizeof(double));
    return w;
}

/* x <- column j of Q S. */
static void form_vector(zl_deflation *d, int64_t j, void *x) {
    memset(d->modes.ritz_part, 0, (size_t)d->modes.count * sizeof *d->modes.ritz_part);
    d->modes.ritz_part[j] = 1;
    zl_zero(&d->modes.matrix->space, x);
    zl_subspace_add(&d->modes, 1, d->modes.ritz_part, x);
}

/* Diagonalises (Q S)* B (Q S) for B = I or A, and rotates S to its eigenvectors. A real operator's
 * small matrix is real, and has to stay so. */
static zolo_status diagonalise(zl_deflation *d, const workspace *w, bool with_matrix) {
    const int64_t count = d->modes.count;
    void *x = w->vectors, *y = with_matrix ? zl_column_of(&d->modes.matrix->space, x, 1) : x;
    for (int64_t j = 0; j < count; j++) {
        form_vector(d, j, x);
        if (with_matrix)
            ZL_TRY(zl_matrix_apply(d->modes.matrix, 1, x, y));
        zl_subspace_overlaps(&d->modes, y, d->modes.sums);
        ZL_TRY(zl_sum(d->modes.matrix, d->modes.sums, 2 * count));
        for (int64_t i = 0; i < count; i++) {
            if (!isfinite(d->modes.sums[2 * i] + d->modes.sums[2 * i + 1]))
                return ZL_FAIL(ZOLO_NOT_FINITE,
                               "a product with a deflation vector gave NaN or Inf");
            w->rotated[i + j * count] = zl_make(d->modes.sums[2 * i], d->modes.sums[2 * i + 1]);
        }
    }
    zl_multiply_square(ZOLO_C128, true, count, count, d->modes.s, w->rotated, w->small);
    const zolo_scalar scalar = zl_is_complex(d->modes.matrix->space.scalar) ? ZOLO_C128 : ZOLO_F64;
    for (int64_t i = 0; i < count * count; i++)
        zl_put(scalar, w->rotated, i, w->small[i]);
    if (!zl_eigh(scalar, count, w->rotated, w->spectrum, w->lapack))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK did not converge on the deflation space");
    for (int64_t i = 0; i < count * count; i++)
        w->small[i] = zl_get(scalar, w->rotated, i);
    zl_multiply_square(ZOLO_C128, false, count, count, d->modes.s, w->small, w->rotated);
    memcpy(d->modes.s, w->rotated, (size_t)(count * count) * sizeof *d->modes.s);
    return ZOLO_OK;
}

/* A second round repairs a first that has lost this much orthogonality. */
static const double largest_loss = 0.02;

static zolo_status orthonormalise(zl_deflation *d, const workspace *w) {
    const zl_space *space = &d->modes.matrix->space;
    const int64_t count = d->modes.count;
    memset(d->modes.s, 0, (size_t)(count * count) * sizeof *d->modes.s);
    for (int64_t j = 0; j < count; j++) {
        double length;
        ZL_TRY(zl_global_norm(d->modes.matrix,
                              zl_at(space->scalar, d->modes.vectors, j * d->modes.ld), &length));
        if (!(length > 1 / longest_vector && length < longest_vector))
            return ZL_FAIL(isnan(length) ? ZOLO_NOT_FINITE : ZOLO_BAD_ARGUMENT,
                           "deflation vector %" PRId64
                           " (counting from 1) has the norm %g; it should be near 1",
                           j + 1, length);
        d->modes.s[j + j * count] = 1 / length;
    }
    /* Working from the Gram matrix squares the condition number; a second round repairs that. */
    d->conditioning = 1;
    for (int round = 0; round < 2; round++) {
        ZL_TRY(diagonalise(d, w, false));
        const double spread = w->spectrum[count - 1] / w->spectrum[0];
        if (!(spread > 0 && spread * zl_projection_noise(d->modes.matrix, count) < largest_loss))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                           "the %" PRId64 " deflation vectors are linearly dependent, or nearly so",
                           count);
        d->conditioning *= sqrt(spread);
        for (int64_t i = 0; i < count * count; i++)
            d->modes.s[i] /= sqrt(w->spectrum[i / count]);
        if (spread < 2)
            break;
    }
    return ZOLO_OK;
}

/* Working through S amplifies rounding by the basis's condition number. Beyond this, an orthonormal
 * copy is worth its memory. */
static const double skewed = 4;

static double copy_bytes(const zl_deflation *d) {
    return (double)d->modes.count * zl_vector_bytes(&d->modes.matrix->space);
}

static zolo_status straighten(zl_deflation *d, const workspace *w) {
    zl_matrix *m = d->modes.matrix;
    zl_buffer copy = {0};
    int fits = m->heap->used + 2 * copy_bytes(d) <= m->heap->budget;
    ZL_TRY(zl_agree_least(m, &fits));
    if (!fits)
        return ZOLO_OK;
    const zolo_status status = zl_agree(m, zl_reserve(m->heap, &copy, copy_bytes(d)));
    for (int64_t j = 0; status == ZOLO_OK && j < d->modes.count; j++)
        form_vector(d, j, zl_column_of(&m->space, copy.data, j));
    zl_release(m->heap, &d->copy);
    d->copy = copy;
    d->modes.vectors = copy.data;
    d->modes.ld = m->space.n;
    return status ? status : orthonormalise(d, w);
}

static zolo_status borrow(zl_deflation *d) {
    const zl_matrix *m = d->modes.matrix;
    const zolo_scalar given = m->op->scalar;
    d->modes.vectors = d->borrowed;
    d->modes.ld = d->borrowed_ld;
    if (given == m->space.scalar)
        return ZOLO_OK;
    ZL_TRY(zl_heap_require(m->heap, copy_bytes(d), "a copy of the deflation vectors"));
    ZL_TRY(zl_reserve(m->heap, &d->copy, copy_bytes(d)));
    for (int64_t j = 0; j < d->modes.count; j++)
        zl_convert(m->space.n, 1, given, zl_at(given, d->borrowed, j * d->borrowed_ld),
                   m->space.scalar, zl_column_of(&m->space, d->copy.data, j));
    d->modes.vectors = d->copy.data;
    d->modes.ld = m->space.n;
    return ZOLO_OK;
}

/* A Ritz value is within its residual of an eigenvalue, and better than any other guess at it. The
 * caller's value only decides whether it is a zero mode. */
static double settle_value(const zl_deflation *d, const zl_function *function, int64_t j,
                           double ritz) {
    const zl_matrix *m = d->modes.matrix;
    const double zero = zl_zero_mode_limit(m);
    const double *given = d->given.data;
    const bool declared =
        given && fabs(given[j] * m->scale) <= zero && fabs(ritz) <= d->modes.residuals[j];
    const bool rounding = !zl_jumps(function) && ritz < 0 && ritz >= -zl_negative_limit(m);
    return fabs(ritz) <= zero || declared || rounding ? 0 : ritz;
}

static zolo_status rayleigh_ritz(zl_deflation *d, const workspace *w, const zl_function *function) {
    zl_matrix *m = d->modes.matrix;
    ZL_TRY(zl_matrix_probe_norm(m, zl_is_opaque(m) ? 3 : 0, w->vectors,
                                NULL)); /* low modes say nothing of it */
    ZL_TRY(orthonormalise(d, w));
    if (d->conditioning > skewed)
        ZL_TRY(straighten(d, w));
    ZL_TRY(diagonalise(d, w, true));
    m->norm = fmax(m->norm, fmax(-w->spectrum[0], w->spectrum[d->modes.count - 1]));
    d->modes.largest_residual = 0;
    void *x = w->vectors, *y = zl_column_of(&m->space, x, 1);
    for (int64_t j = 0; j < d->modes.count; j++) {
        form_vector(d, j, x);
        ZL_TRY(zl_matrix_examine(m, m->space.n, 1, x, m->space.n));
        ZL_TRY(zl_matrix_apply(m, 1, x, y));
        /* The vector's own quotient is accurate however skewed the basis is. */
        double sums[3] = {creal(zl_dot(&m->space, x, y)), zl_norm2(&m->space, x)};
        ZL_TRY(zl_sum(m, sums, 2));
        w->spectrum[j] = sums[0] / sums[1];
        zl_axpy(&m->space, -w->spectrum[j], x, y);
        ZL_TRY(zl_global_norm(m, y, &d->modes.residuals[j]));
        d->modes.largest_residual = fmax(d->modes.largest_residual, d->modes.residuals[j]);
        d->modes.values[j] = settle_value(d, function, j, w->spectrum[j]);
    }
    return ZOLO_OK;
}

static zolo_status reserve(zl_deflation *d, zl_buffer *work) {
    zl_matrix *m = d->modes.matrix;
    zl_carver kept = {0}, passing = {0};
    carve_kept(d, &kept);
    carve_work(d, &passing);
    ZL_TRY(borrow(d));
    ZL_TRY(zl_matrix_reserve(m, 1));
    ZL_TRY(zl_reserve(m->heap, &d->memory, kept.bytes));
    carve_kept(d, &(zl_carver){d->memory.data, 0});
    return zl_reserve(m->heap, work, passing.bytes);
}

zolo_status zl_deflation_prepare(zl_deflation *d, zl_matrix *m, const zl_function *function) {
    if (d->ready)
        return ZOLO_OK;
    if ((double)d->modes.count > m->global_n)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "there are %" PRId64 " deflation vectors, but H has order %.0f",
                       d->modes.count, m->global_n);
    d->modes.matrix = m;

    zl_buffer work = {0};
    zolo_status status = zl_agree(m, reserve(d, &work));
    if (status == ZOLO_OK) {
        const workspace w = carve_work(d, &(zl_carver){work.data, 0});
        status = rayleigh_ritz(d, &w, function);
    }
    zl_release(m->heap, &work);
    d->ready = status == ZOLO_OK;
    d->noise = zl_product_noise(m);
    m->measured = 0; /* the columns have yet to be examined */
    return status;
}

void zl_deflation_release(zl_deflation *d, zl_heap *heap) {
    zl_release(heap, &d->memory);
    zl_release(heap, &d->copy);
    d->ready = d->scouted = false;
}
