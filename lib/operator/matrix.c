#include "operator/matrix.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

void zl_matrix_set_exponent(zl_matrix *m, int exponent) {
    const int limit = zl_is_single(m->space.scalar) ? 110 : 1000;
    m->exponent = (int)zl_max(-limit, zl_min(limit, exponent)) & ~1;
    m->scale = ldexp(1, -m->exponent);
    m->shift = m->op->shift * m->scale;
    m->norm = fabs(m->shift);
}

void zl_matrix_set_scale(zl_matrix *m, double size) {
    int exponent;
    (void)frexp(fmax(size, fabs(m->op->shift)), &exponent);
    zl_matrix_set_exponent(m, exponent);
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
                     .copy = m->copy,
                     .scratch = m->scratch};
    zl_matrix_set_exponent(m, 0);
    double sizes[3] = {(double)op->n, 1};
    ZL_TRY(zl_sum(m, sizes, 2));
    m->global_n = sizes[0];
    m->ranks = sizes[1];
    if (m->global_n > 0)
        ZL_TRY(op->kind->inspect(m, other_bytes));
    m->bound = true;
    return ZOLO_OK;
}

zolo_status zl_matrix_abstain(const zolo_op *op, zolo_status failure) {
    double sizes[3] = {0};
    return zl_sum(&(zl_matrix){.op = op, .pending = failure}, sizes, 2);
}

void zl_matrix_forget(zl_matrix *m) {
    if (m->heap) {
        zl_release(m->heap, &m->copy);
        zl_release(m->heap, &m->scratch);
    }
    m->bound = false;
}

double zl_matrix_scratch_bytes(const zl_matrix *m, int64_t ncols) {
    return m->op->kind->scratch_bytes ? m->op->kind->scratch_bytes(m, ncols) : 0;
}

zolo_status zl_matrix_reserve(zl_matrix *m, int64_t ncols) {
    if (!m->op->kind->scratch_bytes)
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

void zl_matrix_multiply(zl_matrix *m, const zl_product *product) {
    m->products += product->ncols;
    m->op->kind->multiply(m, product);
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

zolo_status zl_matrix_assemble(zl_matrix *m, void *a) {
    const zl_space *space = &m->space;
    ZL_TRY(m->op->kind->assemble(m, a));
    for (int64_t i = 0; i < space->n * space->n; i += space->n + 1)
        zl_put(space->scalar, a, i, creal(zl_get(space->scalar, a, i)) - m->shift);
    return ZOLO_OK;
}

double zl_matrix_cost(const zl_matrix *m, int64_t ncols) { return m->op->kind->cost(m, ncols); }
