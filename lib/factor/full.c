/* The dense back end for rows of very different scales, which a reduction to a band would mix. Each
 * shifted matrix is factorised in full: by Cholesky, which does not mind the scales, or by LU after
 * they have been divided out, since they would mislead its pivoting. */
#include "base/status.h"
#include "factor/backend.h"
#include "operator/scales.h"

#include <math.h>
#include <string.h>

typedef struct {
    zl_backend base;
    zl_buffer parts[2]; /* the lower triangles of zl_part_of's matrices */
    zl_buffer slots[ZL_SLOTS];
} full_backend;

typedef struct {
    zolo_scalar scalar;
    void *factor, *pivots;
    double *scales; /* powers of two near 1 / D */
} slot_arrays;

static slot_arrays carve(const zl_space *space, bool off_axis, zl_carver *carver) {
    const double n = (double)space->n;
    slot_arrays s = {off_axis ? zl_complex_of(space->scalar) : space->scalar};
    s.factor = zl_carve(carver, n * n, zl_size_of(s.scalar));
    s.pivots = zl_carve(carver, n, sizeof(int64_t));
    s.scales = zl_carve(carver, n, sizeof(double));
    return s;
}

static slot_arrays arrays_of(const zl_backend *base, int slot) {
    return carve(&base->matrix->space, base->off_axis,
                 &(zl_carver){((const full_backend *)base)->slots[slot].data, 0});
}

/* Cholesky takes n^3 / 3 flops at 40 Gflop/s, and a complex LU eight times those. A solve streams
 * the factor at 10 GB/s. */
double zl_full_predict(zl_backend *backend, const zl_matrix *m, bool off_axis) {
    const double n = (double)m->space.n, weight = zl_flop_weight(m->space.scalar);
    backend->off_axis = off_axis;
    backend->slot_bytes = ZL_BYTES_OF(carve, &m->space, off_axis);
    backend->factor_cost = n * n * (n * (off_axis ? 8 : weight) / 120 + 3);
    backend->solve_cost = backend->slot_bytes / 10 * (off_axis && weight > 1 ? 2 : 1);
    return (1 + zl_has_metric(m)) * n * zl_vector_bytes(&m->space) + sizeof(full_backend);
}

static zolo_status reserve(zl_backend *base, int slot) {
    return zl_reserve(base->matrix->heap, &((full_backend *)base)->slots[slot], base->slot_bytes);
}

static void release(zl_backend *base, int slot) {
    zl_release(base->matrix->heap, &((full_backend *)base)->slots[slot]);
}

static zolo_status factor(zl_backend *base, int slot, zl_complex z) {
    const full_backend *self = (full_backend *)base;
    const zl_matrix *m = base->matrix;
    const slot_arrays s = arrays_of(base, slot);
    const int64_t n = m->space.n;
    const double of_h = zl_part_of(m, 0).factor,
                 of_s = zl_has_metric(m) ? zl_part_of(m, 1).factor : 0;
    for (int64_t i = 0; i < n; i++)
        s.scales[i] = ldexp(1, -ilogb(zl_row_scale(m, i, z) + DBL_MIN) / 2);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const double scale = (base->negates ? -1 : 1) * s.scales[i] * s.scales[j];
            const zl_complex metric = scale *
                                      (self->parts[1].data
                                           ? zl_get(m->space.scalar, self->parts[1].data, i + j * n)
                                           : i == j),
                             entry = scale * of_h *
                                         zl_get(m->space.scalar, self->parts[0].data, i + j * n) +
                                     of_s * metric;
            if (base->off_axis)
                zl_put(s.scalar, s.factor, j + i * n, conj(entry) - zl_times(z, conj(metric)));
            zl_put(s.scalar, s.factor, i + j * n, entry - zl_times(z, metric));
        }
    if (base->off_axis)
        return zl_lu(s.scalar, n, s.factor, s.pivots) ? ZOLO_OK : ZOLO_SOLVER_FAILED;
    return zl_cholesky(s.scalar, n, s.factor) ? ZOLO_OK : ZOLO_NEGATIVE_EIGENVALUE;
}

static void scale_rows(const slot_arrays *s, int64_t n, int64_t ncols, const void *from, void *to) {
    for (int64_t first = 0; first < n * ncols; first += n)
        for (int64_t i = 0; i < n; i++)
            zl_put(s->scalar, to, first + i, s->scales[i] * zl_get(s->scalar, from, first + i));
}

static zolo_status solve(zl_backend *base, const zl_system *system) {
    const slot_arrays s = arrays_of(base, system->slot);
    const int64_t n = base->matrix->space.n;
    scale_rows(&s, n, system->ncols, system->b, system->x);
    if (base->off_axis)
        zl_lu_solve(s.scalar, system->adjoint, n, s.factor, s.pivots, system->ncols, system->x);
    for (zl_triangular how = ZL_SOLVE_L; !base->off_axis && how <= ZL_SOLVE_L_ADJOINT; how++)
        zl_apply_triangle(s.scalar, how, n, s.factor, system->ncols, system->x);
    scale_rows(&s, n, system->ncols, system->x, system->x);
    return ZOLO_OK;
}

static zolo_status retarget(zl_backend *base, bool off_axis) {
    for (int slot = 0; slot < ZL_SLOTS; slot++)
        release(base, slot);
    zl_full_predict(base, base->matrix, off_axis);
    return ZOLO_OK;
}

static void close_backend(zl_backend *base) {
    retarget(base, false);
    for (int which = 0; which < 2; which++)
        zl_release(base->matrix->heap, &((full_backend *)base)->parts[which]);
    zl_backend_free(base, sizeof(full_backend));
}

zolo_status zl_full_open(zl_backend **backend, zl_matrix *m, bool off_axis) {
    ZL_TRY(zl_backend_new(backend, m, sizeof(full_backend)));
    full_backend *self = (full_backend *)*backend;
    self->base = (zl_backend){.matrix = m,
                              .name = "LAPACK",
                              .scalar = m->space.scalar,
                              .follows_scales = true,
                              .concurrent = !zl_blas_has_own_threads(),
                              .retarget = retarget,
                              .reserve = reserve,
                              .release = release,
                              .factor = factor,
                              .solve = solve,
                              .close = close_backend};
    const double bytes = zl_full_predict(*backend, m, off_axis);
    ZL_TRY(zl_heap_require(m->heap, bytes + self->base.slot_bytes,
                           "the direct method on a dense copy of H"));
    for (int which = 0; which <= zl_has_metric(m); which++) {
        ZL_TRY(zl_reserve(m->heap, &self->parts[which],
                          (double)m->space.n * zl_vector_bytes(&m->space)));
        ZL_TRY(zl_matrix_assemble(zl_part_of(m, which).matrix, m->space.scalar,
                                  self->parts[which].data));
    }
    return ZOLO_OK;
}
