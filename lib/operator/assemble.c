/* Any operator as a dense lower triangle, for LAPACK. */
#include "base/status.h"
#include "operator/matrix.h"

#include <math.h>
#include <string.h>

enum { TILE = 32 };

typedef struct {
    const zl_matrix *m;
    void *a;
    int parts;
} assembly;

static void add_entry(void *context, int64_t i, int64_t j, zl_complex value) {
    const assembly *job = context;
    const zl_space *space = &job->m->space;
    const int64_t place = i + j * space->n;
    zl_put(space->scalar, job->a, place, zl_get(space->scalar, job->a, place) + value);
}

static void copy_dense_part(void *context, int part) {
    const assembly *job = context;
    const zl_triangle h = job->m->op->dense;
    const zolo_scalar scalar = job->m->space.scalar;
    const double scale = job->m->scale;
    for (int64_t first = (int64_t)part * TILE; first < h.n; first += (int64_t)job->parts * TILE)
        for (int64_t top = first; top < h.n; top += TILE)
            for (int64_t j = first; j < zl_min(first + TILE, h.n); j++)
                for (int64_t i = zl_max(top, j); i < zl_min(top + TILE, h.n); i++) {
                    const zl_complex value =
                        scale * zl_get(scalar, h.a, h.upper ? j + i * h.lda : i + j * h.lda);
                    zl_put(scalar, job->a, i + j * h.n,
                           h.upper != h.conjugate ? conj(value) : value);
                }
}

/* Multiplies the identity, a few columns at a time. The scale is settled afterwards, from all of
 * the entries. */
static zolo_status multiply_identity(zl_matrix *m, void *a, void *identity) {
    const zl_space *space = &m->space;
    const bool had_scale = m->has_scale;
    m->has_scale = true;
    for (int64_t first = 0; first < space->n && !m->pending; first += TILE) {
        const int64_t count = zl_min(TILE, space->n - first);
        memset(identity, 0, (size_t)(TILE * zl_vector_bytes(space)));
        for (int64_t c = 0; c < count; c++)
            zl_put(space->scalar, identity, first + c + c * space->n, 1);
        zl_matrix_multiply(m, &(zl_product){.ncols = count,
                                            .x = identity,
                                            .y = zl_column_of(space, a, first),
                                            .ld = space->n});
    }
    m->has_scale = had_scale;
    return m->pending;
}

static zolo_status assemble_callback(zl_matrix *m, void *a) {
    zl_buffer identity = {0};
    ZL_TRY(zl_reserve(m->heap, &identity, TILE * zl_vector_bytes(&m->space)));
    zolo_status status = multiply_identity(m, a, identity.data);
    zl_release(m->heap, &identity);
    ZL_TRY(status);

    /* The result is a stored matrix, and gets a stored matrix's checks. */
    const zolo_op stored = {.kind = ZL_DENSE,
                            .scalar = m->space.scalar,
                            .n = m->space.n,
                            .stored = ZOLO_FULL,
                            .shift = m->op->shift,
                            .dense = {.a = a, .n = m->space.n, .lda = m->space.n}};
    zl_matrix view = {0};
    status = zl_matrix_bind(&view, &stored, m->heap, 0);
    zl_matrix_forget(&view);
    ZL_TRY(status);
    if (!m->has_scale)
        zl_matrix_set_scale(m, ldexp(view.norm, view.exponent));
    m->norm = fmax(m->norm, ldexp(view.norm, view.exponent - m->exponent));
    m->skew = fmax(m->skew, ldexp(view.skew, view.exponent - m->exponent));
    for (int64_t j = 0; j < m->space.n; j++)
        zl_scale(&m->space, m->scale, zl_column_of(&m->space, a, j), zl_column_of(&m->space, a, j));
    return ZOLO_OK;
}

zolo_status zl_matrix_assemble(zl_matrix *m, void *a) {
    const zl_space *space = &m->space;
    const double bytes = (double)space->n * zl_vector_bytes(space);
    assembly job = {m, a, zl_parts_for(space->threads, bytes)};
    if (m->op->kind == ZL_DENSE) {
        zl_parallel(job.parts, copy_dense_part, &job);
    } else if (m->op->kind == ZL_CSR) {
        memset(a, 0, (size_t)bytes);
        zl_csr_visit_lower(m, add_entry, &job);
    } else {
        ZL_TRY(assemble_callback(m, a));
    }
    for (int64_t i = 0; i < space->n * space->n; i += space->n + 1)
        zl_put(space->scalar, a, i, creal(zl_get(space->scalar, a, i)) - m->shift);
    return ZOLO_OK;
}
