#include "operator/matrix.h"

#include "base/status.h"
#include "operator/power_iteration.h"

#include <math.h>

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
    m->rounding.entry_size = m->norm = fmax(m->norm, size * m->scale);
}

/* The first sum has the rows, the ranks, their stated costs, and the ranks numbered 0. */
enum { SIZES = 4 };

zolo_status zl_matrix_bind(zl_matrix *m, const zolo_op *op, zl_heap *heap, double other_bytes) {
    /* Work is divided by the threads asked for, so the bits don't depend on how many are had. */
    m->space.threads = (int)zl_min(m->ranks.host->own_threads, ZL_MAX_THREADS);
    m->rounding.repeats = false;
    m->rounding.measured = 0;
    m->rounding.seen_noise = 0;
    if (m->bound)
        return ZOLO_OK;
    *m = (zl_matrix){.op = op,
                     .heap = heap,
                     .ranks = {op, m->ranks.host},
                     .space = {op->scalar, op->n, zl_kernels_for(op->scalar), m->space.threads},
                     .unaligned_kernels = zl_kernels_for_unaligned(op->scalar),
                     .products = m->products,
                     .copy = m->copy,
                     .scratch = m->scratch,
                     .state = m->state,
                     .metric = {.amplification = 1,
                                .factor_norm = 1,
                                .inverse_norm = 1,
                                .scaled_norm = 1,
                                .scaled_inverse_norm = 1,
                                .grading = 1}};
    if (heap->lacks_blas && !m->space.kernels->hemm)
        m->unaligned_kernels = m->space.kernels = zl_kernels_portable(op->scalar);
    zl_matrix_set_exponent(m, 0);
    double sizes[SIZES + 1] = {(double)op->n, 1, op->seconds, op->rank == 0};
    ZL_TRY(zl_sum(&m->ranks, sizes, SIZES));
    m->stated_cost = 1e9 * sizes[2] / sizes[1];
    m->global_n = sizes[0];
    m->ranks.count = sizes[1];
    ZL_TRY(zl_elect(&m->ranks, sizes[3]));
    if (m->global_n > 0)
        ZL_TRY(op->kind->inspect(m, other_bytes));
    m->bound = true;
    return ZOLO_OK;
}

zolo_status zl_global_norm(zl_matrix *m, const void *x, double *norm) {
    double sum[2] = {zl_norm2(&m->space, x)};
    const zolo_status status = zl_sum(&m->ranks, sum, 1);
    *norm = sqrt(sum[0]);
    return status;
}

zolo_status zl_matrix_abstain(const zolo_op *op, zolo_status failure) {
    double sizes[SIZES + 1] = {0};
    zl_host host;
    zl_host_enter(&host);
    failure = zl_sum(&(zl_ranks){op, &host, .pending = failure}, sizes, SIZES);
    zl_host_leave(&host);
    return failure;
}

void zl_matrix_forget(zl_matrix *m) {
    if (m->heap) {
        if (m->state.data)
            m->op->kind->forget(m);
        zl_release(m->heap, &m->state);
        zl_release(m->heap, &m->copy);
        zl_release(m->heap, &m->single_copy);
        zl_release(m->heap, &m->scratch);
    }
    m->bound = false;
}

double zl_matrix_scratch_bytes(const zl_matrix *m, int64_t ncols) {
    return m->op->kind->scratch_bytes ? m->op->kind->scratch_bytes(m, ncols) : 0;
}

zolo_status zl_matrix_reserve(zl_matrix *m, int64_t ncols) {
    if (zl_matrix_scratch_bytes(m, ncols) == 0)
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
    zl_matrix_multiply(
        m,
        &(zl_product){
            .ncols = ncols, .x = x, .y = y, .ld = m->space.n, .backward = m->products / ncols % 2});
    ZL_TRY(zl_agree(&m->ranks, ZOLO_OK));
    for (int64_t c = 0; c < ncols; c++) {
        void *column = zl_column_of(&m->space, y, c);
        zl_scale(&m->space, m->scale, column, column);
        if (m->shift != 0)
            zl_axpy(&m->space, -m->shift, zl_column_of(&m->space, x, c), column);
    }
    return ZOLO_OK;
}

static zolo_status apply_to_vector(void *m, void *x, void *y) {
    return zl_matrix_apply(m, 1, x, y);
}

zolo_status zl_matrix_raise_norm(zl_matrix *m, int steps, void *work, double *growth) {
    zl_power_estimate estimate;
    ZL_TRY(zl_power_iteration((zl_linear_map){&m->space, &m->ranks, apply_to_vector, m}, steps,
                              work, &estimate));
    if (!isfinite(estimate.norm))
        return zl_fail_product();
    m->norm = fmax(m->norm, estimate.norm);
    if (growth)
        *growth = estimate.growth;
    return ZOLO_OK;
}

zolo_status zl_matrix_estimate_norm(zl_matrix *m, int steps, double *growth) {
    zl_buffer work = {0};
    zolo_status status = zl_matrix_reserve(m, 1);
    status = zl_agree(&m->ranks,
                      status ? status : zl_reserve(m->heap, &work, 2 * zl_vector_bytes(&m->space)));
    if (status == ZOLO_OK)
        status = zl_matrix_raise_norm(m, steps, work.data, growth);
    zl_release(m->heap, &work);
    return status;
}

zolo_status zl_matrix_settle_norm(zl_matrix *m) {
    enum { STEPS = 16 }; /* a share of 1e-4 then shows the norm to within a factor of 2 */
    ZL_TRY(m->norm_settled || m->metric.lacks_factor ? ZOLO_OK
                                                     : zl_matrix_estimate_norm(m, STEPS, NULL));
    m->norm_settled = true;
    return ZOLO_OK;
}

zolo_status zl_matrix_assemble(zl_matrix *m, zolo_scalar scalar, void *a) {
    const int64_t n = m->space.n;
    ZL_TRY(m->op->kind->assemble(m, scalar, a));
    for (int64_t i = 0; i < n * n; i += n + 1)
        zl_put(scalar, a, i, creal(zl_get(scalar, a, i)) - m->shift);
    /* A sample of the columns shows whether LAPACK will meet runs of equal terms. */
    enum { SAMPLED_COLUMNS = 16 };
    for (int64_t j = 0; j < n; j += j < 2 ? 1 : 1 + n / SAMPLED_COLUMNS)
        m->rounding.entries_repeat |=
            zl_count_repeats(scalar, n - j, zl_at(scalar, a, j * (n + 1))) >= ZL_LEAST_REPEATS;
    /* A hub's entries may all lie in one row of the triangle. */
    const int64_t last = n - 1;
    int64_t equal = 0;
    for (int64_t j = 1; j < last; j++)
        equal += zl_get(scalar, a, last + j * n) != 0 &&
                 zl_get(scalar, a, last + j * n) == zl_get(scalar, a, last + (j - 1) * n);
    m->rounding.entries_repeat |= equal >= ZL_LEAST_REPEATS;
    return ZOLO_OK;
}

zolo_status zl_matrix_assemble_shifted(zl_matrix *m, void *a, void *work) {
    const zolo_scalar s = m->space.scalar;
    const int64_t n = m->space.n;
    ZL_TRY(zl_matrix_assemble(zl_part_of(m, 0).matrix, s, a));
    ZL_TRY(zl_has_metric(m) ? zl_matrix_assemble(zl_part_of(m, 1).matrix, s, work) : ZOLO_OK);
    for (int64_t j = 0; zl_has_metric(m) && j < n; j++) {
        void *column = zl_at(s, a, j * (n + 1));
        m->space.kernels->scale(n - j, zl_part_of(m, 0).factor, column, column);
        m->space.kernels->axpy(n - j, zl_part_of(m, 1).factor, zl_at(s, work, j * (n + 1)), column);
    }
    return ZOLO_OK;
}

bool zl_can_factorise_sparsely(const zl_matrix *m) {
    return m->op->kind->visit_lower && m->space.n < INT32_MAX && zl_has_sparse_analysis();
}

static void visit_part(const void *owner, int part, zl_entry_fn visit, void *job) {
    const zl_matrix *m = owner;
    (part ? m->op->kind->visit_metric : m->op->kind->visit_lower)(m, visit, job);
}

zolo_status zl_matrix_analyse(const zl_matrix *m, zl_structure *structure) {
    return zl_structure_make(structure,
                             &(zl_sparse_source){m->space.n, m->space.scalar, zl_has_metric(m),
                                                 m->shift, visit_part, m, m->space.threads},
                             m->heap);
}

zl_part zl_part_of(const zl_matrix *m, int which) {
    return zl_has_metric(m) ? m->op->kind->part(m, which) : (zl_part){(zl_matrix *)m, 1};
}

zolo_status zl_matrix_factor_metric(zl_matrix *m) {
    return m->metric.lacks_factor ? m->op->kind->factor_metric(m) : ZOLO_OK;
}

double zl_metric_norm2(const zl_matrix *m, bool dual, const void *x) {
    return zl_has_metric(m) ? m->op->kind->metric_norm2(m, dual, x) : zl_norm2(&m->space, x);
}

zolo_status zl_metric_norm(zl_matrix *m, bool dual, const void *x, double *norm) {
    double sum[2] = {zl_metric_norm2(m, dual, x)};
    const zolo_status status = zl_sum(&m->ranks, sum, 1);
    *norm = sqrt(sum[0]);
    return status;
}

void zl_matrix_transform(const zl_matrix *m, zl_triangular how, int64_t ncols, void *x) {
    if (zl_has_metric(m) && m->global_n > 0)
        m->op->kind->transform(m, how, ncols, x);
}

double zl_matrix_cost(const zl_matrix *m, int64_t ncols) { return m->op->kind->cost(m, ncols); }
