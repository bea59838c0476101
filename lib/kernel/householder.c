#include "kernel/householder.h"

#include "kernel/linalg.h"

#include <math.h>
#include <string.h>

/* The reflections in a block, at most; and the columns that are reflected one by one. */
enum { WIDEST_BLOCK = 128, FEW_COLUMNS = 6 };
/* A pass gives each thread at least this much. Beyond the second size the triangle has left the
 * caches, and LAPACK is quicker. */
static const double part_bytes = 6e5, cached_bytes = 2e7;

static int64_t block_size(int64_t n) {
    return zl_min(n < 400 ? 32 : n < 900 ? 64 : WIDEST_BLOCK, n);
}

static double triangle_bytes(const zl_space *space, int64_t n) {
    return (double)n * (double)n / 2 * (double)zl_size_of(space->scalar);
}

static bool has_own_passes(const zl_space *space) {
    return !zl_is_single(space->scalar) && triangle_bytes(space, space->n) <= cached_bytes;
}

static int parts_for(const zl_space *space, int64_t n) {
    return (int)fmax(1, fmin(space->threads, triangle_bytes(space, n) / part_bytes));
}

static double vector_entries(const zl_space *space, int64_t rows) {
    return (double)(rows * (3 + parts_for(space, space->n)) * zl_parts_of(space->scalar));
}

static zl_householder carve_passes(const zl_reflections *r, zl_carver *carver) {
    const int64_t n = r->space.n, rows = (n + ZL_TILE_ROWS - 1) & -ZL_TILE_ROWS;
    const size_t size = zl_size_of(r->space.scalar);
    zl_householder h = {n, rows, .a = r->a, r->tau, r->t.diagonal, r->t.off};
    h.vectors = zl_carve(carver, vector_entries(&r->space, rows), size);
    h.tiles = zl_carve(carver, (double)zl_strip_start(rows, rows), size);
    return h;
}

/* Some reflections in a row are I - X V*, with X = V T for a triangular T. */
typedef struct {
    int64_t top, rows, count;
    void *v, *x, *t, *small, *panel;
} block;

static block carve_block(const zl_space *space, zl_carver *carver) {
    const double count = (double)block_size(space->n), n = (double)space->n;
    block b = {0};
    void **const arrays[] = {&b.v, &b.x, &b.panel, &b.t, &b.small};
    for (int i = 0; i < 5; i++)
        *arrays[i] = zl_carve(carver, count * (i < 3 ? n : count), zl_size_of(space->scalar));
    return b;
}

void zl_reflections_carve(zl_reflections *r, const zl_space *space, zl_carver *carver) {
    *r = (zl_reflections){*space, r->a, .t.n = space->n};
    r->tau = zl_carve(carver, (double)space->n, zl_size_of(space->scalar));
    r->t.diagonal = zl_carve(carver, (double)space->n, sizeof(double));
    r->t.off = zl_carve(carver, (double)space->n, sizeof(double));
    r->work_bytes = fmax(has_own_passes(space) ? ZL_BYTES_OF(carve_passes, r) : 0,
                         ZL_BYTES_OF(carve_block, space));
    r->work = zl_carve(carver, r->work_bytes, 1);
}

typedef struct {
    const zl_space *space;
    zl_householder h;
    int64_t k;
    int parts;
} pass;

static void cut_into_tiles(void *context, int part) {
    const pass *p = context;
    const zolo_scalar s = p->space->scalar;
    const int64_t n = p->h.n, size = (int64_t)zl_size_of(s);
    for (int64_t first = (int64_t)part * ZL_TILE_COLUMNS; first < n;
         first += (int64_t)p->parts * ZL_TILE_COLUMNS) {
        const int64_t top = first & -ZL_TILE_ROWS;
        char *to = zl_at(s, p->h.tiles, zl_strip_start(p->h.rows, first));
        for (int64_t row = top; row < n; row += ZL_TILE_ROWS)
            for (int64_t j = first; j < first + ZL_TILE_COLUMNS; j++, to += ZL_TILE_ROWS * size) {
                if (row > top && row + ZL_TILE_ROWS <= n) {
                    for (int64_t byte = 0; byte < ZL_TILE_ROWS * size; byte += 64)
                        memcpy(to + byte, (char *)zl_at(s, p->h.a, row + j * n) + byte, 64);
                    continue;
                }
                for (int64_t i = row; i < row + ZL_TILE_ROWS; i++) {
                    const zl_complex entry =
                        i < n && j < n ? zl_get(s, p->h.a, zl_max(i, j) + zl_min(i, j) * n) : 0;
                    zl_put(s, to, i - row, i > j ? entry : i < j ? conj(entry) : creal(entry));
                }
            }
    }
}

static void run_pass(void *context, int part) {
    const pass *p = context;
    p->space->kernels->householder_pass(&p->h, p->k, part, p->parts);
}

void zl_tridiagonalise(const zl_reflections *r) {
    const zl_space *space = &r->space;
    const int64_t n = space->n;
    if (!has_own_passes(space)) {
        zl_lapack_tridiagonalise(space->scalar, r->a, &r->t, r->tau, r->work, n * block_size(n));
        return;
    }
    pass p = {space, carve_passes(r, &(zl_carver){r->work}), 0, parts_for(space, n)};
    memset(p.h.vectors, 0, (size_t)vector_entries(space, p.h.rows) * zl_size_of(space->scalar));
    zl_parallel(p.parts, cut_into_tiles, &p);
    for (; p.k < n; p.k++) {
        space->kernels->householder_step(&p.h, p.k, p.parts);
        p.parts = parts_for(space, n - p.k);
        if (p.k + 1 < n)
            zl_parallel(p.parts, run_pass, &p);
    }
}

/* Block `index`, counted from the first reflection. Column j of T is tau (e_j - T V* v_j). */
static block make_block(const zl_reflections *r, int64_t index) {
    const zolo_scalar s = r->space.scalar;
    const int64_t n = r->space.n, first = index * block_size(n), size = (int64_t)zl_size_of(s);
    block b = carve_block(&r->space, &(zl_carver){r->work});
    b.top = first + 1;
    b.rows = n - b.top;
    b.count = zl_min(block_size(n), b.rows);
    for (int64_t j = 0; j < b.count; j++) {
        void *v = memset(zl_at(s, b.v, j * b.rows), 0, (size_t)(j * size));
        memcpy(zl_at(s, v, j), zl_at(s, r->a, b.top + j + (first + j) * n),
               (size_t)((b.rows - j) * size));
    }
    zl_multiply(s, &(zl_blas_product){true, b.count, b.count, b.rows, 1, 0, b.v, b.v, b.small,
                                      b.rows, b.rows, b.count});
    memset(b.t, 0, (size_t)(b.count * b.count * size));
    for (int64_t j = 0; j < b.count; j++) {
        const zl_complex tau = zl_get(s, r->tau, first + j);
        for (int64_t i = 0; i < j; i++)
            r->space.kernels->axpy(zl_min((i | 15) + 1, b.count),
                                   -zl_times(tau, zl_get(s, b.small, i + j * b.count)),
                                   zl_at(s, b.t, i * b.count), zl_at(s, b.t, j * b.count));
        zl_put(s, b.t, j + j * b.count, tau);
    }
    zl_multiply(s, &(zl_blas_product){false, b.rows, b.count, b.count, 1, 0, b.v, b.t, b.x, b.rows,
                                      b.count, b.rows});
    return b;
}

static int64_t block_count(int64_t n) { return n > 1 ? (n - 2) / block_size(n) + 1 : 0; }

static void reflect_by_block(const zl_space *space, const block *b, bool adjoint, int64_t ncols,
                             void *columns) {
    const zolo_scalar s = space->scalar;
    for (int64_t done = 0, n = space->n; done < ncols; done += n) {
        const int64_t width = zl_min(n, ncols - done);
        void *c = zl_at(s, columns, b->top + done * n);
        zl_multiply(s,
                    &(zl_blas_product){true, b->count, width, b->rows, 1, 0, adjoint ? b->x : b->v,
                                       c, b->panel, b->rows, n, b->count});
        zl_multiply(s,
                    &(zl_blas_product){false, b->rows, width, b->count, -1, 1,
                                       adjoint ? b->v : b->x, b->panel, c, b->rows, b->count, n});
    }
}

void zl_reflect(const zl_reflections *r, bool adjoint, int64_t ncols, void *columns) {
    const zolo_scalar s = r->space.scalar;
    const int64_t n = r->space.n, blocks = block_count(n);
    const bool by_blocks = ncols > FEW_COLUMNS;
    for (int64_t i = 0; by_blocks && i < blocks; i++) {
        const block b = make_block(r, adjoint ? i : blocks - 1 - i);
        reflect_by_block(&r->space, &b, adjoint, ncols, columns);
    }
    for (int64_t i = 0; !by_blocks && i + 1 < n; i++) {
        const int64_t k = adjoint ? i : n - 2 - i, rows = n - k - 1;
        const zl_complex tau = zl_get(s, r->tau, k);
        const void *v = zl_at(s, r->a, k + 1 + k * n);
        for (int64_t c = 0; c < ncols; c++) {
            void *x = zl_at(s, columns, k + 1 + c * n);
            r->space.kernels->axpy(
                rows, -zl_times(adjoint ? conj(tau) : tau, r->space.kernels->dot(rows, v, x)), v,
                x);
        }
    }
}

/* The trailing part S becomes S - X W* - W X*, with W = S V - X (V* S V) / 2. The columns before it
 * are reflected from the left alone. */
void zl_reflect_both_sides(const zl_reflections *r, void *f) {
    const zolo_scalar s = r->space.scalar;
    const int64_t n = r->space.n;
    for (int64_t i = block_count(n) - 1; i >= 0; i--) {
        const block b = make_block(r, i);
        void *trailing = zl_at(s, f, b.top * (n + 1)), *w = b.panel;
        reflect_by_block(&r->space, &b, false, b.top, f);
        zl_multiply_hermitian(s, false,
                              &(zl_blas_product){false, b.rows, b.count, b.rows, 1, 0, trailing,
                                                 b.v, w, n, b.rows, b.rows});
        zl_multiply(s, &(zl_blas_product){true, b.count, b.count, b.rows, 1, 0, b.v, w, b.small,
                                          b.rows, b.rows, b.count});
        zl_multiply(s, &(zl_blas_product){false, b.rows, b.count, b.count, -0.5, 1, b.x, b.small, w,
                                          b.rows, b.count, b.rows});
        zl_subtract_symmetrised(s, b.rows, b.count, b.x, w, b.rows, trailing, n);
    }
}
