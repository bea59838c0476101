/* Messages number rows and columns from 1, as files do. */
#include "operator/hermitian.h"

#include "base/status.h"
#include "operator/rounding.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

zolo_status zl_fail_not_finite(int64_t i, int64_t j, zl_complex value) {
    return ZL_FAIL(ZOLO_NOT_FINITE,
                   "H has %s in row %" PRId64 ", column %" PRId64 " (counting from 1)",
                   isnan(creal(value)) || isnan(cimag(value)) ? "NaN" : "Inf", i + 1, j + 1);
}

static const char *spelled(const zl_storage *s, const zolo_op *op, int64_t i, int64_t j,
                           char text[128]) {
    const zl_complex value = s->entry(op, i, j);
    const int digits = zl_is_single(op->scalar) ? 7 : 15;
    const int used = snprintf(text, 128, "entry (%" PRId64 ", %" PRId64 ") is %.*g", i + 1, j + 1,
                              digits, creal(value));
    if (cimag(value) != 0)
        (void)snprintf(text + used, 128 - (size_t)used, "%+.*gi", digits, cimag(value));
    return text;
}

static zolo_status fail_entry(const zl_storage *s, const zolo_op *op, int64_t i, int64_t j) {
    char here[128], there[128];
    return ZL_FAIL(ZOLO_NOT_HERMITIAN, "H is not Hermitian: counting from 1, %s, %s%s",
                   spelled(s, op, i, j, here), i == j ? "not real" : "but ",
                   i == j ? "" : spelled(s, op, j, i, there));
}

/* The column in which a row differs most from its mirror image; `difference` is n work entries. */
static int64_t worst_column(const zl_storage *s, const zolo_op *op, int64_t i, void *difference) {
    for (int64_t j = 0; j < op->n; j++)
        zl_put(op->scalar, difference, j, -conj(s->entry(op, j, i)));
    s->add_row(op, i, difference);
    int64_t worst = 0;
    for (int64_t j = 1; j < op->n; j++)
        if (cabs(zl_get(op->scalar, difference, j)) > cabs(zl_get(op->scalar, difference, worst)))
            worst = j;
    return worst;
}

static zolo_status check_diagonal(zl_matrix *m, const zl_storage *s) {
    const double allowed = zl_skew_limit(m, zl_product_noise(m));
    for (int64_t i = 0; zl_is_complex(m->space.scalar) && i < m->space.n; i++) {
        const double imaginary = fabs(cimag(s->entry(m->op, i, i))) * m->scale;
        if (imaginary > allowed)
            return fail_entry(s, m->op, i, i);
        m->skew = fmax(m->skew, imaginary);
    }
    return ZOLO_OK;
}

/* Multiplies a random vector by H and by its mirror image. That costs two products, whatever the
 * order or repetition of the entries, and row i of the difference is about as large as row i of
 * H - H*. */
static zolo_status compare_triangles(zl_matrix *m, const zl_storage *s, void *work) {
    const zl_space *space = &m->space;
    void *x = work, *y = zl_column_of(space, work, 1), *mirrored = zl_column_of(space, work, 2);
    const double shrink = m->exponent > 0 ? ldexp(1, -m->exponent / 2) : 1; /* against overflow */
    zl_randomise(space, 0, x);
    zl_scale(space, shrink, x, x);
    s->multiply_both(m, x, y, mirrored);
    const double unit = m->scale / shrink, size = fmax(m->norm, zl_largest(space, y) * unit);
    const double rounding = zl_product_noise(m) * (m->norm > 0 ? size / m->norm : 0);
    zl_axpy(space, -1, mirrored, y);
    const double largest = zl_largest(space, y);
    if (largest * unit > zl_skew_limit(m, rounding)) {
        int64_t i = 0;
        while (cabs(zl_get(space->scalar, y, i)) < largest)
            i++;
        return fail_entry(s, m->op, i, worst_column(s, m->op, i, mirrored));
    }
    m->skew = fmax(m->skew, largest * unit - 2 * rounding);
    return ZOLO_OK;
}

zolo_status zl_check_hermitian(zl_matrix *m, const zl_storage *s) {
    ZL_TRY(check_diagonal(m, s));
    if (m->op->stored != ZOLO_FULL)
        return ZOLO_OK;
    zl_buffer work = {0};
    ZL_TRY(zl_matrix_reserve(m, 1));
    ZL_TRY(zl_reserve(m->heap, &work, 3 * zl_vector_bytes(&m->space)));
    const zolo_status status = compare_triangles(m, s, work.data);
    zl_release(m->heap, &work);
    return status;
}
