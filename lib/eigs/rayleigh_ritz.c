#include "eigs/rayleigh_ritz.h"

#include "base/status.h"
#include "kernel/eigh.h"
#include "operator/rounding.h"
#include "operator/scales.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

/* Squares of norms stay within single precision. */
static const double longest_vector = 1e15;

typedef struct {
    int64_t panel;
    void *x, *y, *lapack;
    zl_complex *small, *rotated;
    double *spectrum;
} workspace;

static workspace carve_work(const zl_ritz_pairs *d, int64_t panel, zl_carver *carver) {
    const double count = (double)d->modes.count;
    workspace w = {panel};
    w.x = zl_carve(carver, 2 * (double)panel * zl_vector_bytes(&d->modes.matrix->space), 1);
    w.y = w.x ? zl_column_of(&d->modes.matrix->space, w.x, panel) : NULL;
    w.lapack = zl_carve(carver, zl_eigh_work_bytes(ZOLO_C128, d->modes.count), 1);
    w.small = zl_carve(carver, count * count + 1, sizeof(zl_complex));
    w.rotated = zl_carve(carver, count * count, sizeof(zl_complex));
    w.spectrum = zl_carve(carver, count + 1, sizeof(double));
    return w;
}

/* x <- the columns of Q S from `first`, and at most `most` of them. */
static zl_vectors form_vectors(zl_ritz_pairs *d, int64_t first, int64_t most, void *x) {
    zl_subspace *modes = &d->modes;
    const zl_vectors formed = {x, modes->matrix->space.n, zl_min(most, modes->count - first)};
    memset(modes->panel_parts, 0, (size_t)(modes->count * formed.width) * sizeof(zl_complex));
    for (int64_t c = 0; c < formed.width; c++) {
        modes->panel_parts[first + c + c * modes->count] = 1;
        zl_zero(&modes->matrix->space, zl_column_of(&modes->matrix->space, x, c));
    }
    zl_subspace_add(modes, 1, modes->panel_parts, formed);
    return formed;
}

/* A real operator's small matrix is real, and has to stay so. */
static zolo_status rotate(const zl_subspace *modes, const workspace *w) {
    const int64_t count = modes->count;
    const zolo_scalar scalar = zl_double_of(modes->matrix->space.scalar);
    for (int64_t i = 0; i < count * count; i++)
        zl_put(scalar, w->rotated, i, w->small[i]);
    if (!zl_eigh(scalar, count, w->rotated, w->spectrum, w->lapack))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK did not converge on the deflation space");
    for (int64_t i = 0; i < count * count; i++)
        w->small[i] = zl_get(scalar, w->rotated, i);
    zl_multiply_square(ZOLO_C128, false, count, count, modes->s, w->small, w->rotated);
    memcpy(modes->s, w->rotated, (size_t)(count * count) * sizeof *modes->s);
    return ZOLO_OK;
}

/* Diagonalises (Q S)* B (Q S) for B = I or A, and rotates S to its eigenvectors. */
static zolo_status diagonalise(zl_ritz_pairs *d, const workspace *w, bool with_matrix) {
    zl_matrix *m = d->modes.matrix;
    const int64_t count = d->modes.count;
    for (int64_t j = 0; j < count; j += w->panel) {
        zl_vectors image = form_vectors(d, j, w->panel, w->x);
        if (with_matrix) {
            ZL_TRY(zl_matrix_apply(m, image.width, w->x, w->y));
            image.x = w->y;
        }
        ZL_TRY(zl_subspace_measure(&d->modes, image, w->small + j * count));
    }
    for (int64_t i = 0; i < count * count; i++)
        if (!isfinite(creal(w->small[i]) + cimag(w->small[i])))
            return ZL_FAIL(ZOLO_NOT_FINITE, "a product with a deflation vector gave NaN or Inf");
    zl_defer(&m->ranks, m->ranks.leads ? rotate(&d->modes, w) : ZOLO_OK);
    ZL_TRY(zl_share(&m->ranks, w->spectrum, count));
    return zl_share(&m->ranks, (double *)d->modes.s, 2 * count * count);
}

/* A second pass repairs a first that has lost this much orthogonality. */
static const double largest_loss = 0.02;

static zolo_status orthonormalise(zl_ritz_pairs *d, const workspace *w) {
    const zl_space *space = &d->modes.matrix->space;
    const int64_t count = d->modes.count;
    memset(d->modes.s, 0, (size_t)(count * count) * sizeof *d->modes.s);
    for (int64_t j = 0; j < count; j++)
        w->spectrum[j] = zl_norm2(space, zl_at(space->scalar, d->modes.vectors, j * d->modes.ld));
    ZL_TRY(zl_sum(&d->modes.matrix->ranks, w->spectrum, count));
    for (int64_t j = 0; j < count; j++) {
        const double length = sqrt(w->spectrum[j]);
        if (!(length > 1 / longest_vector && length < longest_vector))
            return ZL_FAIL(isnan(length) ? ZOLO_NOT_FINITE : ZOLO_BAD_ARGUMENT,
                           "deflation vector %" PRId64
                           " (counting from 1) has the norm %g; it should be near 1",
                           j + 1, length);
        d->modes.s[j + j * count] = 1 / length;
    }
    /* Working from the Gram matrix squares the condition number; a second pass repairs that. */
    d->conditioning = 1;
    for (int pass = 0; pass < 2; pass++) {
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

static double copy_bytes(const zl_ritz_pairs *d) {
    return (double)d->modes.count * zl_vector_bytes(&d->modes.matrix->space);
}

static zolo_status use_orthonormal_copy(zl_ritz_pairs *d, const workspace *w) {
    zl_matrix *m = d->modes.matrix;
    zl_buffer copy = {0};
    int fits = m->heap->used + 2 * copy_bytes(d) <= m->heap->budget;
    ZL_TRY(zl_agree_least(&m->ranks, &fits));
    if (!fits)
        return ZOLO_OK;
    const zolo_status status = zl_agree(&m->ranks, zl_reserve(m->heap, &copy, copy_bytes(d)));
    for (int64_t j = 0; status == ZOLO_OK && j < d->modes.count; j += ZL_SUBSPACE_PANEL)
        form_vectors(d, j, ZL_SUBSPACE_PANEL, zl_column_of(&m->space, copy.data, j));
    zl_release(m->heap, &d->copy);
    d->copy = copy;
    d->modes.vectors = copy.data;
    d->modes.ld = m->space.n;
    return status ? status : orthonormalise(d, w);
}

void zl_ritz_load(const zl_ritz_pairs *d, const zl_matrix *m, int64_t j, void *x) {
    if (m->space.n > 0)
        zl_convert(m->space.n, 1, d->borrowed_scalar,
                   zl_at(d->borrowed_scalar, d->borrowed, j * d->borrowed_ld), m->space.scalar, x);
    if (!d->is_outside || !zl_has_metric(m))
        return;
    /* Its length depends on whether it was normalised in the metric. */
    zl_matrix_transform(m, ZL_TIMES_L_ADJOINT, 1, x);
    const double largest = zl_largest(&m->space, x);
    zl_scale(&m->space, largest > DBL_MIN ? ldexp(1, -ilogb(largest)) : 1, x, x);
}

static zolo_status borrow(zl_ritz_pairs *d) {
    const zl_matrix *m = d->modes.matrix;
    d->modes.vectors = d->borrowed;
    d->modes.ld = d->borrowed_ld;
    if (d->borrowed_scalar == m->space.scalar && !(d->is_outside && zl_has_metric(m)))
        return ZOLO_OK;
    ZL_TRY(zl_reserve_within(m->heap, &d->copy, copy_bytes(d), "a copy of the deflation vectors"));
    for (int64_t j = 0; j < d->modes.count; j++)
        zl_ritz_load(d, m, j, zl_column_of(&m->space, d->copy.data, j));
    d->modes.vectors = d->copy.data;
    d->modes.ld = m->space.n;
    return ZOLO_OK;
}

/* |D x|^2 for x* S x = 1, where D^2 is S's diagonal. A mode whose entries cancel in S has the
 * rounding of H's entries amplified by that. */
static double cancellation(const zl_matrix *m, const void *x) {
    double square = 0;
    for (int64_t i = 0; zl_has_metric(m) && i < m->space.n; i++)
        square += zl_abs2(m->metric.roots[i] * zl_get(m->space.scalar, x, i));
    return fmax(square, 1);
}

/* A Ritz value is within its residual of an eigenvalue, and better than any other guess at it. The
 * caller's value only decides whether it is a zero mode. The Ritz vector x is lost. */
static double settle_value(zl_ritz_pairs *d, const zl_function *function, int64_t j, double ritz,
                           void *x) {
    const zl_matrix *m = d->modes.matrix;
    zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, 1, x);
    /* Where f is smooth, 0 is an eigenvalue like any other. */
    if (function->radius > 0)
        return ritz;
    const double unresolved = zl_unresolved_mode(m),
                 rounded = fabs(ritz) <= zl_zero_mode_residual(m)
                               ? zl_rounded_zero_mode(m, x, !d->is_own)
                               : 0,
                 zero = fmax(unresolved, rounded);
    d->is_unresolved |= fabs(ritz) <= unresolved && (d->is_own || fabs(ritz) > rounded) &&
                        function->cutoff < 2 * unresolved;
    /* The quotient has rounding of its own, of about the size of the entries'. Neither large rows
     * nor an ill-conditioned S may turn one of the plan's own modes into a zero mode. */
    const double surely_zero =
        fmax(4 * rounded / cancellation(m, x), zl_is_graded(m) || m->metric.grading > ZL_GRADED
                                                   ? 0
                                                   : unresolved / m->metric.amplification);
    /* A cutoff within rounding of 0 asks for eigenvalues that the quotient cannot tell from it. */
    const bool may_be_kept = function->cutoff > 0 && function->cutoff < zero;
    d->may_be_nonzero |=
        d->is_own && fabs(ritz) <= zero && (fabs(ritz) > surely_zero || may_be_kept);
    const double *given = d->given.data;
    const bool declared =
        given && fabs(given[j] * m->scale) <= zero && fabs(ritz) <= d->modes.residuals[j];
    const bool rounding = !zl_takes_negative(function) && ritz < 0 && ritz >= -zl_negative_limit(m);
    return fabs(ritz) <= zero || declared || rounding ? 0 : ritz;
}

/* The values and residuals of a panel of Ritz vectors, in two sums over ranks. A vector's own
 * quotient is accurate however skewed the basis is. */
static zolo_status measure_panel(zl_ritz_pairs *d, const workspace *w, const zl_function *function,
                                 int64_t first) {
    zl_matrix *m = d->modes.matrix;
    const zl_space *space = &m->space;
    const int64_t width = form_vectors(d, first, w->panel, w->x).width;
    double sums[2 * ZL_SUBSPACE_PANEL + 1] = {0}, squares[ZL_SUBSPACE_PANEL + 1] = {0};
    ZL_TRY(zl_matrix_examine(m, space->n, (int)width, w->x, space->n));
    ZL_TRY(zl_matrix_apply(m, width, w->x, w->y));
    for (int64_t c = 0; c < width; c++) {
        sums[2 * c] =
            creal(zl_dot(space, zl_column_of(space, w->x, c), zl_column_of(space, w->y, c)));
        sums[2 * c + 1] = zl_norm2(space, zl_column_of(space, w->x, c));
    }
    ZL_TRY(zl_sum(&m->ranks, sums, 2 * width));
    for (int64_t c = 0; c < width; c++) {
        w->spectrum[first + c] = sums[2 * c] / sums[2 * c + 1];
        zl_axpy(space, -w->spectrum[first + c], zl_column_of(space, w->x, c),
                zl_column_of(space, w->y, c));
        squares[c] = zl_norm2(space, zl_column_of(space, w->y, c));
    }
    ZL_TRY(zl_sum(&m->ranks, squares, width));
    for (int64_t c = 0, j = first; c < width; c++, j++) {
        d->modes.residuals[j] = sqrt(squares[c]);
        d->modes.largest_residual = fmax(d->modes.largest_residual, d->modes.residuals[j]);
        d->modes.values[j] =
            settle_value(d, function, j, w->spectrum[j], zl_column_of(space, w->x, c));
    }
    return ZOLO_OK;
}

static zolo_status rayleigh_ritz(zl_ritz_pairs *d, const workspace *w,
                                 const zl_function *function) {
    zl_matrix *m = d->modes.matrix;
    ZL_TRY(zl_matrix_raise_norm(m, zl_is_opaque(m) ? 3 : 0, w->x,
                                NULL)); /* low modes say nothing of it */
    ZL_TRY(orthonormalise(d, w));
    if (d->conditioning > skewed && !d->in_place)
        ZL_TRY(use_orthonormal_copy(d, w));
    ZL_TRY(diagonalise(d, w, true));
    m->norm = fmax(m->norm, fmax(-w->spectrum[0], w->spectrum[d->modes.count - 1]));
    d->modes.largest_residual = 0;
    d->is_unresolved = d->may_be_nonzero = false;
    for (int64_t first = 0; first < d->modes.count; first += w->panel)
        ZL_TRY(measure_panel(d, w, function, first));
    return ZOLO_OK;
}

static zolo_status reserve(zl_ritz_pairs *d, int64_t panel, zl_buffer *work) {
    zl_matrix *m = d->modes.matrix;
    ZL_TRY(borrow(d));
    ZL_TRY(zl_matrix_reserve(m, panel));
    ZL_TRY(ZL_LAY_OUT(m->heap, &d->memory, zl_subspace_carve, &d->modes));
    return zl_reserve(m->heap, work, ZL_BYTES_OF(carve_work, d, panel));
}

zolo_status zl_rayleigh_ritz(zl_ritz_pairs *d, zl_matrix *m, const zl_function *function) {
    if (d->ready)
        return ZOLO_OK;
    if ((double)d->modes.count > m->global_n)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "there are %" PRId64 " deflation vectors, but H has order %.0f",
                       d->modes.count, m->global_n);
    d->modes.matrix = m;
    int panel = (int)zl_min(d->modes.count, ZL_SUBSPACE_PANEL);
    if (m->heap->used + 4 * panel * zl_vector_bytes(&m->space) + zl_matrix_scratch_bytes(m, panel) +
            copy_bytes(d) >
        m->heap->budget)
        panel = 1;
    ZL_TRY(zl_agree_least(&m->ranks, &panel));
    zl_buffer work = {0};
    zolo_status status = zl_agree(&m->ranks, reserve(d, panel, &work));
    if (status == ZOLO_OK) {
        const workspace w = carve_work(d, panel, &(zl_carver){work.data, 0});
        status = rayleigh_ritz(d, &w, function);
    }
    zl_release(m->heap, &work);
    d->ready = status == ZOLO_OK;
    d->modes.noise = zl_product_noise(m);
    m->rounding.measured = 0; /* the columns have yet to be examined */
    return status;
}

void zl_ritz_release(zl_ritz_pairs *d, zl_heap *heap) {
    zl_release(heap, &d->memory);
    zl_release(heap, &d->copy);
    d->ready = d->is_rest_surveyed = false;
}
