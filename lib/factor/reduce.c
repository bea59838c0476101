#include "factor/reduce.h"

#include "kernel/linalg.h"
#include "kernel/thin.h"
#include "operator/dense.h"

#include <math.h>
#include <stdatomic.h>
#include <string.h>

/* The update goes by tasks of this many columns, and within them by blocks of this many bytes of
 * each column, whose part of V and W stays in the L2 cache. Q takes this many columns at a time. */
enum { TASK_COLUMNS = 96, DIAGONAL_COLUMNS = 12, BLOCK_BYTES = 2048, Q_COLUMNS = 32, WIDEST = 32 };

/* A wider band makes the reduction faster, and each pole dearer by its square. */
int64_t zl_bandwidth_for(int64_t n) {
    return zl_min(zl_max(n - 1, 1), n < 100 ? 8 : n < 1400 ? 16 : WIDEST);
}

/* A plan's view of the part of A that is still to be reduced, as far as a product needs one. */
static zl_matrix view_of(const zl_space *space, int64_t n, void *scratch) {
    zl_matrix view = {.space = *space, .unaligned_kernels = space->kernels, .scratch = {scratch}};
    view.space.n = n;
    return view;
}

void zl_reduction_carve(zl_reduction *r, const zl_space *space, int64_t width, zl_carver *carver) {
    const zl_matrix whole = view_of(space, space->n, NULL);
    *r = (zl_reduction){*space, width};
    const double vector = zl_vector_bytes(space), kd = (double)r->kd;
    r->a = zl_carve(carver, (double)space->n * vector, 1);
    r->band = zl_carve(carver, (kd + 2) * vector, 1);
    if (width == 1) {
        r->one_by_one.a = r->a;
        zl_reflections_carve(&r->one_by_one, space, carver);
        return;
    }
    r->t = zl_carve(carver, kd * vector, 1);
    r->panels = zl_carve(carver, 2 * kd * vector, 1);
    r->packed = zl_carve(
        carver, 2 * kd * zl_parts_of(space->scalar) * (vector + space->kernels->tile_bytes), 1);
    r->factors = zl_carve(carver, 2 * kd * vector, 1);
    r->scratch = zl_carve(carver, zl_dense_scratch_bytes(&whole, r->kd), 1);
    r->sums = zl_carve(carver, kd * Q_COLUMNS * space->threads, zl_size_of(space->scalar));
    r->small = zl_carve(carver, kd * Q_COLUMNS, sizeof(zl_complex));
}

static void *entry(const zl_reduction *r, int64_t i, int64_t j) {
    return zl_at(r->space.scalar, r->a, i + j * r->space.n);
}

static void *t_of(const zl_reduction *r, int64_t first) {
    return zl_at(r->space.scalar, r->t, first * r->kd);
}

static void copy_to_band(const zl_reduction *r, int64_t j) {
    const size_t size = zl_size_of(r->space.scalar);
    memcpy(zl_at(r->space.scalar, r->band, j * (r->kd + 1)), entry(r, j, j),
           (size_t)zl_min(r->kd + 1, r->space.n - j) * size);
}

/* Turns x into the reflection's vector, but for its first entry, which gets what is left of x.
 * Returns tau. A column whose squares would underflow is far below rounding, and becomes 0. */
static zl_complex make_reflection(const zl_space *space, int64_t rows, void *x) {
    void *rest = zl_at(space->scalar, x, 1);
    const zl_complex alpha = zl_get(space->scalar, x, 0);
    const double square = creal(space->kernels->dot(rows - 1, rest, rest));
    if (square < zl_least_normal(space->scalar) / zl_epsilon(space->scalar)) {
        memset(rest, 0, (size_t)(rows - 1) * zl_size_of(space->scalar));
        return 0;
    }
    const double beta = -copysign(sqrt(zl_abs2(alpha) + square), creal(alpha));
    const zl_complex factor = 1 / (alpha - beta);
    if (!zl_is_complex(space->scalar))
        space->kernels->scale(rows - 1, creal(factor), rest, rest);
    for (int64_t i = 0; zl_is_complex(space->scalar) && i < rows - 1; i++)
        zl_put(space->scalar, rest, i, zl_times(factor, zl_get(space->scalar, rest, i)));
    zl_put(space->scalar, x, 0, beta);
    return (beta - alpha) / beta;
}

/* The QR factorisation of the panel below the band, from column `first`, on this thread. */
static void factor_panel(const zl_reduction *r, int64_t first) {
    const zl_space *space = &r->space;
    const int64_t kd = r->kd, top = first + kd;
    zl_complex t[WIDEST][WIDEST] = {{0}}; /* by columns */
    for (int64_t k = 0; k < kd; k++) {
        const int64_t rows = space->n - top - k;
        void *v = entry(r, top + k, first + k);
        const zl_complex tau = t[k][k] = rows > 0 ? make_reflection(space, rows, v) : 0;
        copy_to_band(r, first + k);
        memset(entry(r, top, first + k), 0,
               (size_t)zl_min(k, space->n - top) * zl_size_of(space->scalar));
        if (rows > 0)
            zl_put(space->scalar, v, 0, 1);
        for (int64_t c = 0; c < kd && tau != 0; c++) {
            void *other = entry(r, top + k, first + c);
            const zl_complex overlap = c != k ? space->kernels->dot(rows, v, other) : 0;
            if (c > k)
                space->kernels->axpy(rows, -conj(tau) * overlap, v, other);
            for (int64_t i = 0; c < k && i <= c; i++)
                t[k][i] -= zl_times(t[c][i], zl_times(tau, conj(overlap)));
        }
    }
    for (int64_t e = 0; e < kd * kd; e++)
        zl_put(space->scalar, t_of(r, first), e, t[e / kd][e % kd]);
}

typedef struct {
    const zl_reduction *r;
    int64_t top, rows; /* of what is still to be reduced */
    const void *v, *w;
    atomic_int next_task;
} update_job;

/* The update's GEMM is over reals. One side is [V W] in strips, each complex column followed by i
 * times it. The other is the conjugate of [W V], by rows. */
#define PACK_STRIP(real, parts)                                                                    \
    for (int64_t k = 0; k < 2 * r->kd; k++) {                                                      \
        typedef real entry;                                                                        \
        const entry *restrict column = (const entry *)(k < r->kd ? job->v : job->w) +              \
                                       (k < r->kd ? k : k - r->kd) * r->space.n * (parts) + from;  \
        entry *restrict strip = (entry *)r->packed + from * depth + k * (parts)*span;              \
        entry *restrict row = (entry *)r->factors + from / (parts)*depth +                         \
                              (k < r->kd ? k + r->kd : k - r->kd) * (parts);                       \
        for (int64_t i = 0; i < count; i += (parts)) {                                             \
            const entry re = column[i], im = column[i + (parts)-1];                                \
            strip[i] = row[i / (parts)*depth] = re;                                                \
            if ((parts) == 2) {                                                                    \
                strip[i + 1] = im;                                                                 \
                strip[span + i] = row[i / 2 * depth + 1] = -im;                                    \
                strip[span + i + 1] = re;                                                          \
            }                                                                                      \
        }                                                                                          \
    }

static int64_t strip_width(const zl_space *space) {
    return space->kernels->tile_bytes / (int64_t)zl_size_of(zl_real_of(space->scalar));
}

/* Packs the strips that start within these rows. */
static void pack_rows(void *context, int part, int64_t first, int64_t end) {
    (void)part;
    const update_job *job = context;
    const zl_reduction *r = job->r;
    const int64_t parts = zl_parts_of(r->space.scalar), span = strip_width(&r->space),
                  depth = 2 * r->kd * parts;
    for (int64_t from = (first * parts + span - 1) & -span; from < end * parts; from += span) {
        const int64_t count = zl_min(span, job->rows * parts - from);
        if (r->space.scalar == ZOLO_F32) {
            PACK_STRIP(float, 1)
        } else if (r->space.scalar == ZOLO_C64) {
            PACK_STRIP(float, 2)
        } else if (r->space.scalar == ZOLO_F64) {
            PACK_STRIP(double, 1)
        } else {
            PACK_STRIP(double, 2)
        }
    }
}

/* Columns [from, to) of the rest, from a little above their diagonal. */
static void update_columns(const update_job *job, int64_t from, int64_t to) {
    const zl_reduction *r = job->r;
    const zolo_scalar real = zl_real_of(r->space.scalar);
    const int64_t parts = zl_parts_of(r->space.scalar), span = strip_width(&r->space),
                  depth = 2 * r->kd * parts;
    const int64_t block = BLOCK_BYTES / (int64_t)zl_size_of(r->space.scalar),
                  end = job->rows * parts;
    /* The first block holds the diagonal, so each few columns start at their own row. */
    for (int64_t i = from * parts & -span, step = DIAGONAL_COLUMNS; i < end;
         i += block, step = to - from)
        for (int64_t j = from; j < to; j += step) {
            const int64_t top = zl_max(i, j * parts & -span);
            r->space.kernels->gemm(&(zl_gemm){zl_min(step, to - j), zl_min(i + block, end) - top,
                                              depth, zl_at(real, r->factors, j * depth), depth, 1,
                                              zl_at(real, r->packed, top * depth), span,
                                              zl_at(real, entry(r, job->top, job->top + j), top),
                                              r->space.n * parts, -1, 0, true});
        }
}

/* The first task goes on to factor the next panel. No entry depends on which thread takes it. */
static void update_part(void *context, int part) {
    (void)part;
    update_job *job = context;
    const int64_t kd = job->r->kd;
    for (int64_t task;
         (task = job->next_task++) == 0 || kd + (task - 1) * TASK_COLUMNS < job->rows;) {
        update_columns(job, task == 0 ? 0 : kd + (task - 1) * TASK_COLUMNS,
                       zl_min(kd + task * TASK_COLUMNS, job->rows));
        if (task == 0 && job->rows > kd)
            factor_panel(job->r, job->top);
    }
}

static void reflect_rest(const zl_reduction *r, int64_t first) {
    const int64_t n = r->space.n, kd = r->kd, top = first + kd, rows = n - top;
    const zl_matrix rest = view_of(&r->space, rows, r->scratch);
    void *v = entry(r, top, first), *x = r->panels, *w = zl_column_of(&r->space, x, kd);
    memset(x, 0, (size_t)((double)kd * zl_vector_bytes(&r->space)));
    zl_thin_add(&rest.space, &(zl_thin){v, n, kd, x, n, kd}, 1, t_of(r, first), kd);
    zl_dense_multiply(&rest, &(zl_triangle){entry(r, top, top), rows, n},
                      &(zl_product){kd, x, w, n});
    zl_thin_overlaps(&rest.space, &(zl_thin){x, n, kd, w, n, kd}, r->small, r->sums);
    for (int64_t e = 0; e < kd * kd; e++)
        zl_put(r->space.scalar, r->sums, e, r->small[e]);
    zl_thin_add(&rest.space, &(zl_thin){v, n, kd, w, n, kd}, -0.5, r->sums, kd);
    if (r->space.kernels->tile_bytes == 0) {
        zl_subtract_symmetrised(r->space.scalar, rows, kd, v, w, n, entry(r, top, top), n);
        if (rows > kd)
            factor_panel(r, top);
        return;
    }
    update_job job = {r, top, rows, v, w, 0};
    zl_matrix_for_rows(&rest, 2 * kd, pack_rows, &job);
    zl_parallel(zl_dense_parts(&rest.space, kd), update_part, &job);
}

void zl_reduce(const zl_reduction *r) {
    const int64_t n = r->space.n, kd = r->kd;
    memset(r->band, 0, (size_t)((double)(kd + 2) * zl_vector_bytes(&r->space)));
    if (kd == 1) {
        zl_tridiagonalise(&r->one_by_one);
        for (int64_t e = 0; e < 2 * n - 1; e++)
            zl_put(r->space.scalar, r->band, e,
                   (e % 2 ? r->one_by_one.t.off : r->one_by_one.t.diagonal)[e / 2]);
        return;
    }
    /* The update touches these, which need not hold numbers yet. */
    for (int64_t j = 0; j < n; j++) {
        const int64_t above = zl_min(j, TASK_COLUMNS + strip_width(&r->space));
        memset(entry(r, j - above, j), 0, (size_t)above * zl_size_of(r->space.scalar));
    }
    int64_t first = 0;
    factor_panel(r, 0);
    for (; first + kd < n; first += kd)
        reflect_rest(r, first);
    for (; first < n; first++)
        copy_to_band(r, first);
}

void zl_apply_q(const zl_reduction *r, bool adjoint, int64_t ncols, void *block) {
    const zolo_scalar scalar = r->space.scalar;
    const int64_t n = r->space.n, kd = r->kd, panels = kd > 1 ? (n - 1) / kd : 0;
    if (kd == 1)
        zl_reflect(&r->one_by_one, adjoint, ncols, block);
    for (int64_t done = 0; done < ncols; done += Q_COLUMNS)
        for (int64_t p = 0; p < panels; p++) {
            const int64_t first = (adjoint ? p : panels - 1 - p) * kd, top = first + kd,
                          width = zl_min(Q_COLUMNS, ncols - done);
            const zl_thin product = {
                entry(r, top, first), n, kd, zl_at(scalar, block, top + done * n), n, width};
            zl_space rest = r->space;
            rest.n = n - top;
            zl_thin_overlaps(&rest, &product, r->small, r->sums);
            for (int64_t e = 0; e < kd * width; e++)
                zl_put(scalar, r->sums, e, r->small[e]);
            zl_multiply(scalar, &(zl_blas_product){adjoint, kd, width, kd, 1, 0, t_of(r, first),
                                                   r->sums, r->small, kd, kd, kd});
            zl_thin_add(&rest, &product, -1, r->small, kd);
        }
}
