/* The dense back end. One reduction A = Q B Q* to a narrow band, nearly all in level-3 BLAS, makes
 * each pole a banded factorisation. */
#include "base/status.h"
#include "factor/backend.h"
#include "factor/reduce.h"
#include "kernel/linalg.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

/* Columns that change their precision at a time. */
enum { CONVERTED_COLUMNS = 64 };

typedef struct {
    zl_backend base;
    zl_space space; /* in the back end's own precision */
    const zl_kernels *off_axis_kernels;
    int64_t kd;
    zl_buffer memory, slots[ZL_SLOTS];
    zl_reduction reduction;
    void *converted;
} band_backend;

static void carve(band_backend *self, const zl_space *space, zl_carver *carver) {
    const double vector = zl_vector_bytes(space);
    zl_reduction_carve(&self->reduction, space, self->kd, carver);
    self->converted =
        zl_carve(carver, zl_is_single(space->scalar) ? CONVERTED_COLUMNS * vector : 0, 1);
}

/* A slot holds the pivots, then the factor. */
static double slot_bytes(const zl_space *space, int64_t width, bool off_axis) {
    const double kd = (double)width, n = (double)space->n;
    const double factor = off_axis
                              ? (3 * kd + 1) * n * (double)zl_size_of(zl_complex_of(space->scalar))
                              : (kd + 1) * zl_vector_bytes(space);
    return n * sizeof(zl_complex) + factor;
}

static void *factor_in(const band_backend *self, int slot) {
    return (zl_complex *)self->slots[slot].data + self->base.matrix->space.n;
}

double zl_band_bytes(const zl_space *space, int64_t kd, bool off_axis) {
    band_backend unused;
    unused.kd = kd;
    return ZL_BYTES_OF(carve, &unused, space) + sizeof unused + slot_bytes(space, kd, off_axis);
}

void zl_band_costs(const zl_space *space, int64_t width, bool off_axis, double *reduce,
                   double *factor, double *solve) {
    const double n = (double)space->n, kd = (double)width, weight = zl_flop_weight(space->scalar);
    const double both_signs = zl_is_complex(space->scalar) ? 2 : 1;
    *reduce = width == 1 ? n * (n * (0.018 * n * weight + 3 * sqrt(weight)) + 100)
                         : n * n * (0.023 * n * weight + 22 * sqrt(weight));
    *factor = n * (off_axis ? 200 + 0.9 * kd * kd : (60 + 0.25 * kd * kd) * sqrt(weight));
    *solve = n * (off_axis ? (50 + 4 * kd) * both_signs : 30 * both_signs);
}

static zolo_status reserve(zl_backend *base, int slot) {
    return zl_reserve(base->matrix->heap, &((band_backend *)base)->slots[slot], base->slot_bytes);
}

static void release(zl_backend *base, int slot) {
    zl_release(base->matrix->heap, &((band_backend *)base)->slots[slot]);
}

static zolo_status factor(zl_backend *base, int slot, zl_complex z) {
    const band_backend *self = (band_backend *)base;
    const zolo_scalar scalar = base->scalar, wide = zl_complex_of(scalar);
    const int64_t n = base->matrix->space.n, kd = self->kd, rows = 3 * kd + 1;
    void *out = factor_in(self, slot);
    zl_prefault(&self->slots[slot]);
    if (cimag(z) == 0) {
        memcpy(out, self->reduction.band, (size_t)(n * (kd + 1)) * zl_size_of(scalar));
        for (int64_t i = 0; i < n * (kd + 1); i += kd + 1)
            zl_put(scalar, out, i, creal(zl_get(scalar, out, i) - z));
        if (base->negates)
            self->space.kernels->scale(n * (kd + 1), -1, out, out);
        return zl_band_cholesky(scalar, n, kd, out) ? ZOLO_OK : ZOLO_NEGATIVE_EIGENVALUE;
    }
    memset(out, 0, (size_t)(n * rows) * zl_size_of(wide));
    for (int64_t j = 0; j < n; j++) {
        zl_put(wide, out, j * rows + 2 * kd,
               creal(zl_get(scalar, self->reduction.band, j * (kd + 1))) - z);
        for (int64_t d = 1; d <= zl_min(kd, n - 1 - j); d++) {
            const zl_complex entry = zl_get(scalar, self->reduction.band, j * (kd + 1) + d);
            zl_put(wide, out, j * rows + 2 * kd + d, entry);
            zl_put(wide, out, (j + d) * rows + 2 * kd - d, conj(entry));
        }
    }
    return self->off_axis_kernels->band_lu(&(zl_band){n, kd, out, self->slots[slot].data})
               ? ZOLO_OK
               : ZOLO_SOLVER_FAILED;
}

static zolo_status solve(zl_backend *base, const zl_system *system) {
    const band_backend *self = (band_backend *)base;
    const zl_space *space = &self->space;
    const bool real_shift = cimag(system->z) == 0;
    const zolo_scalar scalar = real_shift ? space->scalar : zl_complex_of(space->scalar);
    void *factors = factor_in(self, system->slot);
    memcpy(system->x, system->b, (size_t)(space->n * system->ncols) * zl_size_of(scalar));
    if (real_shift)
        zl_band_cholesky_solve(scalar, space->n, self->kd, factors, system->ncols, system->x);
    for (int64_t c = 0; !real_shift && c < system->ncols; c++)
        self->off_axis_kernels->band_solve(
            &(zl_band){space->n, self->kd, factors, self->slots[system->slot].data},
            system->adjoint, zl_at(scalar, system->x, c * space->n));
    return ZOLO_OK;
}

static void reflect(zl_backend *base, bool into, int64_t ncols, void *block) {
    const band_backend *self = (band_backend *)base;
    const zl_space *space = &self->space, *working = &base->matrix->space;
    if (space->scalar == working->scalar)
        zl_apply_q(&self->reduction, into, ncols, block);
    for (int64_t first = 0; space->scalar != working->scalar && first < ncols;
         first += CONVERTED_COLUMNS) {
        const int64_t count = zl_min(CONVERTED_COLUMNS, ncols - first);
        void *columns = zl_column_of(working, block, first);
        zl_convert(space->n * count, 1, working->scalar, columns, space->scalar, self->converted);
        zl_apply_q(&self->reduction, into, count, self->converted);
        zl_convert(space->n * count, 1, space->scalar, self->converted, working->scalar, columns);
    }
}

/* (H - z S)^-1 = L^-* Q (B - z)^-1 Q* L^-1. */
static void change_basis(zl_backend *base, bool into, int64_t ncols, void *block) {
    if (into)
        zl_matrix_transform(base->matrix, ZL_SOLVE_L, ncols, block);
    reflect(base, into, ncols, block);
    if (!into)
        zl_matrix_transform(base->matrix, ZL_SOLVE_L_ADJOINT, ncols, block);
}

static zolo_status retarget(zl_backend *base, bool off_axis) {
    base->off_axis = off_axis;
    base->slot_bytes =
        slot_bytes(&((band_backend *)base)->space, ((band_backend *)base)->kd, off_axis);
    return ZOLO_OK;
}

static void close_backend(zl_backend *base) {
    band_backend *self = (band_backend *)base;
    for (int slot = 0; slot < ZL_SLOTS; slot++)
        release(base, slot);
    zl_release(base->matrix->heap, &self->memory);
    zl_backend_free(base, sizeof *self);
}

static double largest_row_sum(const band_backend *self, const zl_space *space) {
    const int64_t kd = self->kd;
    double largest = 0;
    for (int64_t i = 0; i < space->n; i++) {
        double sum = 0;
        for (int64_t j = zl_max(i - kd, 0); j <= zl_min(i + kd, space->n - 1); j++)
            sum += sqrt(zl_abs2(
                zl_get(space->scalar, self->reduction.band, zl_min(i, j) * kd + zl_max(i, j))));
        largest = fmax(largest, sum);
    }
    return largest;
}

zolo_status zl_band_open(zl_backend **backend, zl_matrix *m, zolo_scalar scalar, int64_t kd,
                         bool off_axis) {
    const zl_space own = zl_space_of(&m->space, scalar, m->space.n), *space = &own;
    *backend = NULL;
    if (m->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "the direct method needs zolo_plan_set_solver for a distributed operator");
    if (space->n > ZL_BAND_MAX_ORDER)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "order %" PRId64 " is too large to factorise as a dense matrix", space->n);
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_backend_new(backend, m, sizeof(band_backend)));
    band_backend *self = (band_backend *)*backend;
    self->base = (zl_backend){
        .matrix = m,
        .name = "LAPACK",
        .scalar = scalar,
        .off_axis = off_axis,
        .retarget = retarget,
        .slot_bytes = slot_bytes(space, kd, off_axis),
        .tridiagonal = kd == 1 && !zl_is_single(scalar) ? &self->reduction.one_by_one : NULL,
        .stable = true,
        .concurrent = true,
        .reserve = reserve,
        .release = release,
        .factor = factor,
        .solve = solve,
        .change_basis = change_basis,
        .close = close_backend};
    self->space = own;
    self->off_axis_kernels = zl_kernels_for(zl_complex_of(scalar));
    self->kd = kd;
    ZL_TRY(ZL_LAY_OUT(m->heap, &self->memory, carve, self, space));
    ZL_TRY(zl_matrix_assemble(m, scalar, self->reduction.a));
    zl_reduce(&self->reduction);
    self->base.norm_bound = largest_row_sum(self, space);
    return ZOLO_OK;
}
