/* A dense operator's Hermitian part, as a lower triangle in either precision. */
#include "operator/dense.h"

/* A tile and its transpose stay in the L1 cache. */
enum { TILE = 32 };

typedef struct {
    const zl_dense_op *op;
    double scale;
    zolo_scalar scalar;
    void *a;
    int parts;
} copy_job;

/* Rows [top, end) of column j, in doubles. The array by columns has them below its diagonal, and
 * their conjugates above. */
static void copy_rows(const copy_job *job, int64_t j, int64_t top, int64_t end) {
    const zl_triangle *h = &job->op->h;
    const zolo_scalar stored = job->op->base.scalar, real = zl_real_of(stored),
                      wide = zl_double_of(stored);
    const bool full = job->op->base.stored == ZOLO_FULL;
    const int parts = zl_parts_of(stored);
    const double share = job->scale / (full ? 2 : 1);
    double rows[2 * TILE] = {0};
    if (full || !h->upper)
        zl_convert(end - top, share, stored, zl_at(stored, h->a, top + j * h->lda), wide, rows);
    for (int64_t i = top; i < end && (full || h->upper); i++)
        for (int p = 0; p < parts; p++)
            rows[(i - top) * parts + p] +=
                (p ? -share : share) * creal(zl_get(real, h->a, (j + i * h->lda) * parts + p));
    for (int64_t i = 0; i < end - top && parts == 2 && h->conjugate; i++)
        rows[2 * i + 1] *= -1;
    zl_convert(end - top, 1, wide, rows, job->scalar, zl_at(job->scalar, job->a, top + j * h->n));
}

static void copy_part(void *context, int part) {
    const copy_job *job = context;
    const zl_triangle *h = &job->op->h;
    const zolo_scalar stored = job->op->base.scalar;
    const bool as_stored =
        job->op->base.stored != ZOLO_FULL && !h->upper && !(h->conjugate && zl_is_complex(stored));
    for (int64_t first = (int64_t)part * TILE; first < h->n; first += (int64_t)job->parts * TILE) {
        const int64_t last = zl_min(first + TILE, h->n);
        for (int64_t j = first; as_stored && j < last; j++)
            zl_convert(h->n - j, job->scale, stored, zl_at(stored, h->a, j + j * h->lda),
                       job->scalar, zl_at(job->scalar, job->a, j + j * h->n));
        for (int64_t top = first; !as_stored && top < h->n; top += TILE)
            for (int64_t j = first; j < last; j++)
                copy_rows(job, j, zl_max(top, j), zl_min(top + TILE, h->n));
    }
}

void zl_dense_hermitian_part(const zl_matrix *m, const zl_dense_op *op, double scale,
                             zolo_scalar scalar, void *a) {
    const double bytes = (double)m->space.n * zl_vector_bytes(&m->space);
    copy_job job = {op, scale, scalar, a, zl_parts_for(m->space.threads, bytes)};
    zl_parallel(job.parts, copy_part, &job);
}
