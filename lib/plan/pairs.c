/* A gradient's pairs: their memory, their norm, and their way to the caller. */
#include "base/status.h"
#include "kernel/thin.h"
#include "plan/gradient.h"

#include <math.h>
#include <string.h>

static void carve(zl_pairs *pairs, const zl_space *space, zl_carver *carver) {
    const double all =
                     ((double)(pairs->ncols - pairs->plain) * pairs->count + (double)pairs->plain) *
                     zl_vector_bytes(space),
                 small = fmax(pairs->count, 1) * ZL_SKETCH_VECTORS;
    pairs->a = zl_carve(carver, all, 1);
    pairs->b = zl_carve(carver, all, 1);
    pairs->exponents = zl_carve(carver, (double)pairs->ncols, sizeof(int));
    pairs->sketch = zl_carve(carver, 2 * ZL_SKETCH_VECTORS * zl_vector_bytes(space), 1);
    pairs->overlaps = zl_carve(carver, small + 1, sizeof(zl_complex));
    pairs->work = zl_carve(carver, small * space->threads, sizeof(zl_complex));
}

zolo_status zl_pairs_reserve(zl_pairs *pairs, zolo_plan *plan) {
    const zl_space *space = &plan->matrix.space;
    zl_buffer *memory = &plan->memory.pairs;
    const double solutions =
                     fmax(pairs->count * zl_vector_bytes(space) - plan->memory.result.bytes, 0),
                 extra = ZL_BYTES_OF(carve, pairs, space) - memory->bytes + solutions;
    ZL_TRY(zl_heap_require(&plan->heap, extra, "a gradient for this many columns"));
    ZL_TRY(zl_heap_require_blas(&plan->heap, "a gradient"));
    return ZL_LAY_OUT(&plan->heap, memory, carve, pairs, space);
}

void *zl_pairs_block(const zl_pairs *pairs, const zl_space *space, int side, int64_t c) {
    return zl_column_of(space, side ? pairs->b : pairs->a,
                        zl_min(c, pairs->plain) + zl_max(c - pairs->plain, 0) * pairs->count);
}

typedef struct {
    const zl_matrix *m;
    void *sketch;
} draw_job;

static void draw(void *context, int64_t k) {
    const draw_job *job = context;
    zl_randomise(&job->m->space, ((uint64_t)(k + 1) << 40) + (uint64_t)job->m->op->rank,
                 zl_column_of(&job->m->space, job->sketch, k));
    zl_zero(&job->m->space, zl_column_of(&job->m->space, job->sketch, ZL_SKETCH_VECTORS + k));
}

zolo_status zl_pairs_norm(const zl_pairs *pairs, zl_matrix *m, double *norm) {
    const double variance = 7.0 / 12, sampling_margin = 3; /* the first is zl_randomise's */
    const zl_space *space = &m->space;
    const int64_t n = space->n;
    void *image = zl_column_of(space, pairs->sketch, ZL_SKETCH_VECTORS);
    zl_for_columns(space, ZL_SKETCH_VECTORS, draw, &(draw_job){m, pairs->sketch});
    for (int64_t c = 0; c < pairs->ncols; c++)
        for (int side = 0; side < 2; side++) {
            const int64_t count = zl_pairs_in(pairs, c), entries = count * ZL_SKETCH_VECTORS;
            zl_thin_overlaps(space,
                             &(zl_thin){zl_pairs_block(pairs, space, side, c), n, count,
                                        pairs->sketch, n, ZL_SKETCH_VECTORS},
                             pairs->overlaps, pairs->work);
            ZL_TRY(zl_sum(&m->ranks, (double *)pairs->overlaps, 2 * entries));
            for (int64_t e = 0; e < entries; e++)
                zl_put(space->scalar, pairs->work, e,
                       ldexp(0.5, pairs->exponents[c] - pairs->largest) * pairs->overlaps[e]);
            zl_thin_add(space,
                        &(zl_thin){zl_pairs_block(pairs, space, !side, c), n, count, image, n,
                                   ZL_SKETCH_VECTORS},
                        1, pairs->work, count);
        }
    /* Its squares may be beyond single precision. */
    const zl_space block = zl_space_of(space, space->scalar, n * ZL_SKETCH_VECTORS);
    double size = zl_largest(&block, image);
    int exponent;
    ZL_TRY(zl_agree_exponent(&m->ranks, &size, &exponent));
    exponent = (int)zl_max(exponent, DBL_MIN_EXP);
    zl_scale(&block, ldexp(1, -exponent), image, image);
    double square[2] = {zl_norm2(&block, image)};
    ZL_TRY(zl_sum(&m->ranks, square, 1));
    *norm = ldexp(sqrt(square[0] / (ZL_SKETCH_VECTORS * variance * zl_parts_of(space->scalar))),
                  exponent) /
            sampling_margin;
    return ZOLO_OK;
}

/* A and B share the factor, so that neither leaves the range before it has to. */
zolo_status zl_pairs_finish(const zl_pairs *pairs, zl_matrix *m, long double exponent) {
    const zolo_scalar given = m->op->scalar;
    const double least = zl_least_normal(given) / zl_epsilon(given),
                 most = zl_is_single(given) ? FLT_MAX : DBL_MAX;
    double sizes[3] = {0};
    for (int64_t c = 0; c < pairs->ncols; c++)
        for (int side = 0; side < 2; side++) {
            const zl_space block =
                zl_space_of(&m->space, m->space.scalar, m->space.n * zl_pairs_in(pairs, c));
            void *x = zl_pairs_block(pairs, &m->space, side, c);
            const long double whole = pairs->exponents[c] + exponent, half = floorl(whole / 2);
            zl_scale(&block,
                     (double)(side ? zl_powl(2, whole - floorl(whole)) *
                                         ldexpl(1, (int)(floorl(whole) - half))
                                   : ldexpl(1, (int)half)),
                     x, x);
            const double size = zl_largest(&block, x);
            sizes[0] += !(size <= most);
            sizes[1] += size > least;
            for (int64_t k = 0; given != block.scalar && k < zl_pairs_in(pairs, c); k++) {
                zl_convert(m->space.n, 1, block.scalar, zl_column_of(&m->space, x, k), given,
                           pairs->sketch);
                memcpy(zl_at(given, x, k * m->space.n), pairs->sketch,
                       (size_t)m->space.n * zl_size_of(given));
            }
        }
    ZL_TRY(zl_sum(&m->ranks, sizes, 2));
    if (sizes[0] > 0 || sizes[1] == 0)
        return ZL_FAIL(ZOLO_OUT_OF_RANGE,
                       "the gradient is beyond the floating-point range; rescale H or the vectors");
    return ZOLO_OK;
}

zolo_status zl_pairs_deliver(const zl_pairs *pairs, zl_matrix *m, zolo_pairs_fn take, void *ctx) {
    const int64_t ld = zl_max(m->space.n, 1);
    for (int64_t c = 0; c < pairs->ncols; c++) {
        zl_host_yield(m->ranks.host);
        const int code = take(ctx, zl_pairs_in(pairs, c), zl_pairs_block(pairs, &m->space, 0, c),
                              ld, zl_pairs_block(pairs, &m->space, 1, c), ld);
        zl_host_resume(m->ranks.host);
        ZL_TRY(zl_agree(&m->ranks,
                        code ? ZL_FAIL(ZOLO_CALLBACK_FAILED, "the pairs callback returned %d", code)
                             : ZOLO_OK));
    }
    return ZOLO_OK;
}
