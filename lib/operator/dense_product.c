/* The threaded product with a dense triangle. */
#include "operator/dense.h"

#include <math.h>
#include <string.h>

/* From this many columns, one pass for the block beats a pass for each. */
enum { BLOCK_COLUMNS = 3 };

int zl_dense_parts(const zl_space *space, int64_t ncols) {
    const double passes = ncols < BLOCK_COLUMNS ? 1 : 4;
    return zl_parts_for(space->threads, passes * zl_vector_bytes(space) * (double)space->n / 2);
}

/* Splits the triangle's columns into parts of equal area. */
int64_t zl_dense_first_column(const zl_triangle *h, int parts, int part, int64_t multiple) {
    const double share = (double)part / parts;
    const double column = (double)h->n * (h->upper ? sqrt(share) : 1 - sqrt(1 - share));
    return part == parts ? h->n : zl_min(h->n, llround(column / (double)multiple) * multiple);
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
    product_job job = {.space = space, .parts = zl_dense_parts(space, ncols)};
    job.width = block ? (ncols * scalar_parts + lanes - 1) / lanes * lanes : scalar_parts;
    const double reals = (double)space->n * (double)job.width;
    job.x = zl_carve(carver, reals * scalar_parts, real_size);
    job.partial_bytes =
        ((size_t)reals * real_size * (size_t)(block ? 1 : scalar_parts) + 63) / 64 * 64;
    job.partial = zl_carve(carver, job.parts * (block ? 1 : 2), job.partial_bytes);
    return job;
}

double zl_dense_scratch_bytes(const zl_matrix *m, int64_t ncols) {
    const zl_space *space = &m->space;
    zl_carver single = {0}, block = {0};
    lay_out(space, 1, &single);
    lay_out(space, ncols, &block);
    return fmax(single.bytes, block.bytes);
}

static void multiply_part(void *context, int part) {
    const product_job *job = context;
    const bool block = job->product->ncols >= BLOCK_COLUMNS;
    const int64_t from = zl_dense_first_column(job->h, job->parts, part, 8);
    const int64_t to = zl_dense_first_column(job->h, job->parts, part + 1, 8);
    void *y = memset(job->partial + (size_t)part * job->partial_bytes, 0, job->partial_bytes);
    if (block) {
        job->space->kernels->hemm(job->h, from, to, job->width, job->x, y);
        return;
    }
    /* Each group of columns is summed apart, which keeps the chains short. */
    void *group = job->partial + (size_t)(job->parts + part) * job->partial_bytes;
    const int64_t groups = (to - from + ZL_HEMV_COLUMNS - 1) / ZL_HEMV_COLUMNS;
    for (int64_t g = 0; g < groups; g++) {
        const int64_t first =
            from + (job->product->backward ? groups - 1 - g : g) * ZL_HEMV_COLUMNS;
        job->unaligned_kernels->hemv(job->h, first, zl_min(first + ZL_HEMV_COLUMNS, to),
                                     job->product->backward, job->x,
                                     g == 0 ? y : memset(group, 0, job->partial_bytes));
        if (g > 0)
            job->space->kernels->axpy(job->space->n * zl_parts_of(job->space->scalar), 1, group, y);
    }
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

/* A triangle streams at 50 GB/s from cache and 35 from memory, and a block runs at 50 Gflop/s. */
double zl_dense_cost(const zl_matrix *m, int64_t ncols) {
    const double cached_bytes = 2e7, n = (double)m->space.n, columns = (double)ncols;
    const double bytes = n / 2 * zl_vector_bytes(&m->space),
                 stream = bytes / (bytes > cached_bytes ? 35 : 50);
    return fmin(columns * stream,
                stream + 2 * n * n * columns * zl_flop_weight(m->space.scalar) / 50);
}

/* The block product has the longer chains: within a tile, and then over the tiles. */
double zl_dense_chain(const zl_space *space) {
    return fmin((double)space->n, 2 * ZL_PANEL + (double)space->n / ZL_PANEL);
}
