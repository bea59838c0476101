/* Dense operators: measuring the entries, and the threaded product. */
#include "base/status.h"
#include "operator/matrix.h"

#include <math.h>
#include <string.h>

/* From this many columns, one pass for the block beats a pass for each. */
enum { BLOCK_COLUMNS = 3 };

zl_complex zl_dense_entry(const zolo_op *op, int64_t i, int64_t j) {
    const zl_triangle *h = &op->dense;
    return zl_get(op->scalar, h->a, h->conjugate ? j + i * h->lda : i + j * h->lda);
}

static int parts_for(const zl_space *space, int64_t ncols) {
    const double passes = ncols < BLOCK_COLUMNS ? 1 : 4;
    return zl_parts_for(space->threads, passes * zl_vector_bytes(space) * (double)space->n / 2);
}

/* Splits the triangle's columns into parts of equal area. */
static int64_t first_column(const zl_triangle *h, int parts, int part, int64_t multiple) {
    const double share = (double)part / parts;
    const double column = (double)h->n * (h->upper ? sqrt(share) : 1 - sqrt(1 - share));
    return part == parts ? h->n : zl_min(h->n, llround(column / (double)multiple) * multiple);
}

typedef struct {
    const zl_matrix *m;
    int parts;
    double size[ZL_MAX_THREADS];
    int64_t bad_column[ZL_MAX_THREADS];
} scan_job;

static int64_t stored_rows(const zolo_op *op, int64_t j, int64_t *first) {
    const bool full = op->stored == ZOLO_FULL;
    *first = full || op->dense.upper ? 0 : j;
    return full || !op->dense.upper ? op->n - *first : j + 1;
}

/* The norm of a column whose squares leave the range, or NaN if it is not finite. */
static double careful_norm(const zl_space *space, int64_t rows, const void *column) {
    const double largest = space->kernels->largest(rows, column);
    if (!(largest > 0))
        return largest;
    const int exponent = (int)zl_max(ilogb(largest), DBL_MIN_EXP);
    zl_complex scaled[ZL_CHUNK];
    double square = 0;
    for (int64_t from = 0; from < rows; from += ZL_CHUNK) {
        const int64_t count = zl_min(ZL_CHUNK, rows - from);
        space->kernels->scale(count, ldexp(1, -exponent), zl_at(space->scalar, column, from),
                              scaled);
        square += creal(space->kernels->dot(count, scaled, scaled));
    }
    return fmin(ldexp(sqrt(square), exponent), DBL_MAX);
}

/* The longest stored column is a lower bound on |H|. */
static void scan_part(void *context, int part) {
    scan_job *job = context;
    const zolo_op *op = job->m->op;
    const zl_kernels *kernels = job->m->space.kernels;
    double size = 0;
    job->bad_column[part] = -1;
    const int64_t end = first_column(&op->dense, job->parts, part + 1, 1);
    for (int64_t j = first_column(&op->dense, job->parts, part, 1); j < end; j++) {
        int64_t first;
        const int64_t rows = stored_rows(op, j, &first);
        const void *column = zl_at(op->scalar, op->dense.a, first + j * op->dense.lda);
        const double square = creal(kernels->dot(rows, column, column));
        const bool in_range = isfinite(square) && square > zl_least_normal(op->scalar) * 1e9;
        const double length = in_range ? sqrt(square) : careful_norm(&job->m->space, rows, column);
        if (isnan(length)) {
            job->bad_column[part] = j;
            break;
        }
        size = fmax(size, length);
    }
    job->size[part] = size;
}

static zolo_status name_bad_entry(const zolo_op *op, int64_t j) {
    int64_t i;
    stored_rows(op, j, &i);
    zl_complex value = zl_get(op->scalar, op->dense.a, i + j * op->dense.lda);
    while (isfinite(creal(value)) && isfinite(cimag(value)))
        value = zl_get(op->scalar, op->dense.a, ++i + j * op->dense.lda);
    return op->dense.conjugate ? zl_fail_not_finite(j, i, value) : zl_fail_not_finite(i, j, value);
}

zolo_status zl_dense_inspect(zl_matrix *m) {
    scan_job job = {.m = m, .parts = parts_for(&m->space, 1)};
    zl_parallel(job.parts, scan_part, &job);
    double size = 0;
    for (int part = 0; part < job.parts; part++) {
        if (job.bad_column[part] >= 0)
            return name_bad_entry(m->op, job.bad_column[part]);
        size = fmax(size, job.size[part]);
    }
    zl_matrix_set_scale(m, size);
    m->terms = (double)m->space.n;
    return ZOLO_OK;
}

/* Scratch holds x as the kernels want it, and then a partial y for each part. */
typedef struct {
    const zl_space *space;
    const zl_kernels *unaligned_kernels;
    const zl_triangle *h;
    const zl_product *product;
    int parts;
    int64_t width; /* reals in a row of a block */
    char *x, *partial;
    size_t partial_bytes;
} product_job;

static product_job lay_out(const zl_space *space, int64_t ncols, zl_carver *carver) {
    const int scalar_parts = zl_parts_of(space->scalar);
    const size_t real_size = zl_size_of(zl_real_of(space->scalar));
    const int64_t lanes = space->kernels->vector_bytes / (int64_t)real_size;
    const bool block = ncols >= BLOCK_COLUMNS;
    product_job job = {.space = space, .parts = parts_for(space, ncols)};
    job.width = block ? (ncols * scalar_parts + lanes - 1) / lanes * lanes : scalar_parts;
    const double reals = (double)space->n * (double)job.width;
    job.x = zl_carve(carver, reals * scalar_parts, real_size);
    job.partial_bytes =
        ((size_t)reals * real_size * (size_t)(block ? 1 : scalar_parts) + 63) / 64 * 64;
    job.partial = zl_carve(carver, job.parts, job.partial_bytes);
    return job;
}

double zl_dense_scratch_bytes(const zl_space *space, int64_t ncols) {
    zl_carver single = {0}, block = {0};
    lay_out(space, 1, &single);
    lay_out(space, ncols, &block);
    return fmax(single.bytes, block.bytes);
}

static void multiply_part(void *context, int part) {
    const product_job *job = context;
    const bool block = job->product->ncols >= BLOCK_COLUMNS;
    const int64_t from = first_column(job->h, job->parts, part, 8);
    const int64_t to = first_column(job->h, job->parts, part + 1, 8);
    void *y = memset(job->partial + (size_t)part * job->partial_bytes, 0, job->partial_bytes);
    if (block)
        job->space->kernels->hemm(job->h, from, to, job->width, job->x, y);
    else
        job->unaligned_kernels->hemv(job->h, from, to, job->product->backward, job->x, y);
}

static void multiply_column(product_job *job, const void *x, void *y) {
    const zl_space *space = job->space;
    const zolo_scalar scalar = space->scalar;
    const bool conjugate = job->h->conjugate;
    if (!zl_is_complex(scalar))
        memcpy(job->x, x, (size_t)zl_vector_bytes(space));
    for (int64_t i = 0; zl_is_complex(scalar) && i < space->n; i++) {
        const zl_complex z = conjugate ? conj(zl_get(scalar, x, i)) : zl_get(scalar, x, i);
        zl_put(scalar, job->x, i, z);
        zl_put(scalar, job->x, space->n + i, zl_make(cimag(z), -creal(z)));
    }
    zl_parallel(job->parts, multiply_part, job);
    memset(y, 0, (size_t)zl_vector_bytes(space));
    for (int part = 0; part < job->parts; part++) {
        const char *partial = job->partial + (size_t)part * job->partial_bytes;
        space->kernels->axpy(space->n, 1, partial, y);
        if (zl_is_complex(scalar))
            space->kernels->axpy(space->n, I, zl_column_of(space, partial, 1), y);
    }
    for (int64_t i = 0; zl_is_complex(scalar) && conjugate && i < space->n; i++)
        zl_put(scalar, y, i, conj(zl_get(scalar, y, i)));
}

static void gather_rows(void *context, int part, int64_t from, int64_t to) {
    (void)part;
    const product_job *job = context;
    const zolo_scalar scalar = job->space->scalar;
    const int64_t width = job->width / zl_parts_of(scalar), n = job->space->n;
    for (int64_t c = 0; c < width; c++)
        for (int64_t i = from; i < to; i++) {
            const zl_complex z = c < job->product->ncols
                                     ? zl_get(scalar, job->product->x, i + c * job->product->ld)
                                     : 0;
            zl_put(scalar, job->x, i * width + c, z);
            if (zl_is_complex(scalar))
                zl_put(scalar, job->x, (n + i) * width + c, zl_make(cimag(z), -creal(z)));
        }
}

static void scatter_rows(void *context, int part, int64_t from, int64_t to) {
    (void)part;
    const product_job *job = context;
    const zolo_scalar scalar = job->space->scalar;
    const int64_t width = job->width / zl_parts_of(scalar);
    void *sum = zl_at(scalar, job->partial, from * width);
    for (int other = 1; other < job->parts; other++)
        job->space->kernels->axpy((to - from) * width, 1,
                                  (char *)sum + (size_t)other * job->partial_bytes, sum);
    for (int64_t c = 0; c < job->product->ncols; c++)
        for (int64_t i = from; i < to; i++)
            zl_put(scalar, job->product->y, i + c * job->product->ld,
                   zl_get(scalar, job->partial, i * width + c));
}

void zl_dense_multiply(const zl_matrix *m, const zl_triangle *h, const zl_product *product) {
    product_job job = lay_out(&m->space, product->ncols, &(zl_carver){m->scratch.data, 0});
    job.unaligned_kernels = m->unaligned_kernels;
    job.h = h;
    job.product = product;
    if (product->ncols >= BLOCK_COLUMNS) {
        zl_matrix_for_rows(m, product->ncols, gather_rows, &job);
        zl_parallel(job.parts, multiply_part, &job);
        zl_matrix_for_rows(m, product->ncols, scatter_rows, &job);
        return;
    }
    for (int64_t c = 0; c < product->ncols; c++)
        multiply_column(&job, zl_at(m->space.scalar, product->x, c * product->ld),
                        zl_at(m->space.scalar, product->y, c * product->ld));
}
