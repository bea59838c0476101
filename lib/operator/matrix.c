#include "operator/matrix.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

/* A callback's sums are unknown. Rounding grows slowly with their length, so this covers most. */
enum { CALLBACK_TERMS = 256 };

static void set_exponent(zl_matrix *m, int exponent) {
    const int limit = zl_is_single(m->space.scalar) ? 110 : 1000;
    m->exponent = (int)zl_max(-limit, zl_min(limit, exponent)) & ~1;
    m->scale = ldexp(1, -m->exponent);
    m->shift = m->op->shift * m->scale;
    m->norm = fabs(m->shift);
}

void zl_matrix_set_scale(zl_matrix *m, double size) {
    int exponent;
    (void)frexp(fmax(size, fabs(m->op->shift)), &exponent);
    set_exponent(m, exponent);
    m->norm = fmax(m->norm, size * m->scale);
    m->has_scale = true;
}

zolo_status zl_matrix_bind(zl_matrix *m, const zolo_op *op, zl_heap *heap, double other_bytes) {
    m->space.threads = zl_thread_count();
    m->pending = ZOLO_OK;
    m->products = 0;
    if (m->bound)
        return ZOLO_OK;
    *m = (zl_matrix){.op = op,
                     .heap = heap,
                     .space = {op->scalar, op->n, zl_kernels_for(op->scalar), m->space.threads},
                     .unaligned_kernels = zl_kernels_for_unaligned(op->scalar),
                     .mirrored = m->mirrored,
                     .scratch = m->scratch};
    set_exponent(m, 0);
    double sizes[3] = {(double)op->n, 1};
    ZL_TRY(zl_sum(m, sizes, 2));
    m->global_n = sizes[0];
    m->ranks = sizes[1];
    m->terms = fmin(m->global_n, CALLBACK_TERMS);
    if (op->kind != ZL_CALLBACK && op->n > 0) {
        ZL_TRY(op->kind == ZL_DENSE ? zl_dense_inspect(m) : zl_csr_inspect(m, other_bytes));
        ZL_TRY(zl_check_hermitian(m));
    }
    m->bound = true;
    return ZOLO_OK;
}

zolo_status zl_matrix_abstain(const zolo_op *op, zolo_status failure) {
    double sizes[3] = {0};
    return zl_sum(&(zl_matrix){.op = op, .pending = failure}, sizes, 2);
}

void zl_matrix_forget(zl_matrix *m) {
    if (m->heap) {
        zl_release(m->heap, &m->mirrored);
        zl_release(m->heap, &m->scratch);
    }
    m->bound = false;
}

double zl_matrix_scratch_bytes(const zl_matrix *m, int64_t ncols) {
    return m->op->kind == ZL_DENSE ? zl_dense_scratch_bytes(&m->space, ncols) : 0;
}

zolo_status zl_matrix_reserve(zl_matrix *m, int64_t ncols) {
    if (m->op->kind != ZL_DENSE)
        return ZOLO_OK;
    return zl_reserve(m->heap, &m->scratch, zl_matrix_scratch_bytes(m, ncols));
}

typedef struct {
    int64_t n;
    int parts;
    zl_rows_fn rows;
    void *job;
} rows_job;

static void run_rows(void *context, int part) {
    const rows_job *job = context;
    const int64_t end = zl_part_start(job->n, job->parts, part + 1);
    for (int64_t row = zl_part_start(job->n, job->parts, part); row < end; row += ZL_CHUNK)
        job->rows(job->job, part, row, zl_min(row + ZL_CHUNK, end));
}

void zl_matrix_for_rows(const zl_matrix *m, int64_t ncols, zl_rows_fn rows, void *job) {
    const int parts =
        zl_parts_for(m->space.threads, 2 * (double)ncols * zl_vector_bytes(&m->space));
    zl_parallel(parts, run_rows, &(rows_job){m->space.n, parts, rows, job});
}

static void call_back(zl_matrix *m, const zl_product *p) {
    const int code = m->op->matvec(m->op->ctx, p->ncols, p->x, p->ld, p->y, p->ld);
    if (code != 0)
        m->pending = ZL_FAIL(ZOLO_CALLBACK_FAILED, "the matvec callback returned %d", code);
    if (m->has_scale)
        return;
    double size = fabs(m->op->shift);
    for (int64_t c = 0; c < p->ncols && !m->pending; c++)
        size = fmax(size, zl_largest(&m->space, zl_at(m->space.scalar, p->y, c * p->ld)));
    int exponent;
    m->pending = zl_agree_exponent(m, &size, &exponent);
    m->has_scale = !m->pending && size > 0;
    if (m->has_scale)
        set_exponent(m, exponent);
}

void zl_matrix_multiply(zl_matrix *m, const zl_product *product) {
    m->products += product->ncols;
    if (m->op->kind == ZL_CSR) {
        zl_csr_multiply(m, product);
        return;
    }
    if (m->op->kind == ZL_DENSE)
        zl_dense_multiply(m, &m->op->dense, product);
    else
        call_back(m, product);
    if (product->then && !m->pending)
        zl_matrix_for_rows(m, product->ncols, product->then, product->job);
}

zolo_status zl_matrix_apply(zl_matrix *m, int64_t ncols, const void *x, void *y) {
    zl_matrix_multiply(m, &(zl_product){.ncols = ncols, .x = x, .y = y, .ld = m->space.n});
    ZL_TRY(zl_agree(m, ZOLO_OK));
    for (int64_t c = 0; c < ncols; c++) {
        void *column = zl_column_of(&m->space, y, c);
        zl_scale(&m->space, m->scale, column, column);
        if (m->shift != 0)
            zl_axpy(&m->space, -m->shift, zl_column_of(&m->space, x, c), column);
    }
    return ZOLO_OK;
}

zolo_status zl_matrix_probe_norm(zl_matrix *m, int steps, void *work) {
    void *x = work, *y = zl_column_of(&m->space, work, 1);
    double length;
    zl_randomise(&m->space, (uint64_t)m->op->rank, y);
    ZL_TRY(zl_global_norm(m, y, &length));
    for (int step = 0; step < steps && length > 0; step++) {
        zl_scale(&m->space, 1 / length, y, x);
        ZL_TRY(zl_matrix_apply(m, 1, x, y));
        ZL_TRY(zl_global_norm(m, y, &length));
        if (!isfinite(length))
            return ZL_FAIL(ZOLO_NOT_FINITE, "a product with H gave NaN or Inf");
        m->norm = fmax(m->norm, length);
    }
    m->probed = true;
    return ZOLO_OK;
}

/* Each entry of H x is a sum whose rounding errors add like a random walk; the recurrence around
 * it adds a few more. Below the least normal number, errors are absolute. */
double zl_matrix_noise(const zl_matrix *m) {
    const double underflow =
        zl_least_normal(m->space.scalar) * m->scale * sqrt(m->global_n * m->terms);
    const double size = m->norm > 0 ? m->norm + underflow : 0;
    return zl_epsilon(m->space.scalar) * size * (2 + sqrt(m->terms) / 16) + m->skew;
}

double zl_matrix_reduction_noise(const zl_matrix *m) {
    return zl_epsilon(m->space.scalar) * m->norm * (4 + sqrt((double)m->space.n) / 4) +
           zl_matrix_noise(m);
}

double zl_matrix_zero(const zl_matrix *m) { return 3 * zl_matrix_noise(m); }

/* The caller's own rounding may reach the customary n eps |H|. */
double zl_matrix_negative(const zl_matrix *m) {
    const double customary = fmin(m->global_n, 1000) * zl_epsilon(m->space.scalar) * m->norm;
    return fmax(customary, 4 * zl_matrix_zero(m));
}

double zl_matrix_cost(const zl_matrix *m, int64_t ncols) {
    const zolo_scalar scalar = m->space.scalar;
    const double n = m->global_n / m->ranks, size = (double)zl_size_of(scalar),
                 columns = (double)ncols;
    if (m->op->kind == ZL_DENSE) {
        const double bytes = n * n / 2 * size, stream = bytes / (bytes > 2e7 ? 35 : 50);
        return fmin(columns * stream, stream + 2 * n * n * columns * zl_flop_weight(scalar) / 50);
    }
    /* A callback is taken for a sparse stencil. */
    const double entries = m->op->kind == ZL_CSR
                               ? (double)zl_csr_start(&m->csr, m->space.n) * (m->csr_full ? 1 : 4)
                               : 10 * n;
    return entries * (size + 4) / 30 * (1 + (columns - 1) / 2);
}
