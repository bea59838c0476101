#include "factor/sparse.h"

#include "base/reason.h"
#include "base/status.h"

typedef struct {
    zl_backend base;
    zl_structure structure;
    zl_buffer slots[ZL_SLOTS]; /* each starts with its zl_factor */
} sparse_backend;

zl_factor *zl_sparse_factor(zl_backend *backend, int slot) {
    return ((sparse_backend *)backend)->slots[slot].data;
}

static void carve(const zl_backend *base, bool is_twofold, zl_carver *carver) {
    zl_factor *kept = zl_carve(carver, 1, sizeof *kept),
              factor = zl_factor_for(base->structure, base->off_axis, is_twofold);
    zl_factor_carve(&factor, carver);
    if (kept)
        *kept = factor;
}

static zolo_status reserve(zl_backend *base, int slot) {
    return ZL_LAY_OUT(base->matrix->heap, &((sparse_backend *)base)->slots[slot], carve, base,
                      false);
}

static zolo_status widen(zl_backend *base, int slot) {
    zl_buffer *memory = &((sparse_backend *)base)->slots[slot];
    ZL_TRY(zl_reserve_within(base->matrix->heap, memory, ZL_BYTES_OF(carve, base, true),
                             "a factor in twice the precision"));
    carve(base, true, &(zl_carver){memory->data});
    return ZOLO_OK;
}

static zolo_status resume(zl_backend *base, int slot, int threads) {
    zl_factor *f = zl_sparse_factor(base, slot);
    if (!zl_factor_advance(f, !base->off_axis, threads))
        return zl_fall_short(ZL_UNFINISHED);
    base->growth[slot] = base->off_axis ? f->growth : 1;
    return base->off_axis || f->negative_pivots == 0 ? ZOLO_OK : ZOLO_NEGATIVE_EIGENVALUE;
}

/* Unless the scales are followed, growth off the axis only matters against the norm. */
static zolo_status factor(zl_backend *base, int slot, zl_complex z) {
    const zl_matrix *m = base->matrix;
    const double sign = base->negates ? -1 : 1;
    zl_factor_start(zl_sparse_factor(base, slot),
                    (zl_combination_of_parts){
                        sign, -sign * z,
                        base->off_axis && !m->rounding.follows_scales ? m->norm : fabs(m->shift)});
    return zl_fall_short(ZL_UNFINISHED);
}

static zolo_status solve(zl_backend *base, const zl_system *system) {
    zl_factor_solve(zl_sparse_factor(base, system->slot), system->adjoint,
                    base->off_axis ? zl_complex_of(base->scalar) : base->scalar, system->ncols,
                    system->b, system->x);
    return ZOLO_OK;
}

static void release(zl_backend *base, int slot) {
    zl_release(base->matrix->heap, &((sparse_backend *)base)->slots[slot]);
}

static zolo_status retarget(zl_backend *base, bool off_axis) {
    for (int slot = 0; slot < ZL_SLOTS; slot++)
        release(base, slot);
    const zl_factor model = zl_factor_for(base->structure, off_axis, false);
    base->off_axis = off_axis;
    base->slot_bytes = ZL_BYTES_OF(carve, base, false);
    base->factor_cost = zl_factor_cost(&model);
    base->solve_cost = zl_substitution_cost(&model);
    return ZOLO_OK;
}

static void close_backend(zl_backend *base) {
    retarget(base, false);
    zl_structure_release(&((sparse_backend *)base)->structure, base->matrix->heap);
    zl_backend_free(base, sizeof(sparse_backend));
}

zolo_status zl_sparse_open(zl_backend **backend, zl_matrix *m, bool off_axis) {
    *backend = NULL;
    if (!zl_can_factorise_sparsely(m))
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a sparse factorisation needs SuiteSparse, and fewer than 2^31 rows");
    ZL_TRY(zl_backend_new(backend, m, sizeof(sparse_backend)));
    sparse_backend *self = (sparse_backend *)*backend;
    self->base = (zl_backend){.matrix = m,
                              .name = "the sparse factorisation",
                              .scalar = m->space.scalar,
                              .structure = &self->structure,
                              .follows_scales = true,
                              .concurrent = true,
                              .retarget = retarget,
                              .reserve = reserve,
                              .widen = widen,
                              .release = release,
                              .factor = factor,
                              .resume = resume,
                              .solve = solve,
                              .close = close_backend};
    ZL_TRY(zl_matrix_analyse(m, &self->structure));
    self->base.norm_bound = !zl_has_metric(m)        ? self->structure.largest_row_sum
                            : m->metric.lacks_factor ? m->metric.norm_bound
                                                     : 0;
    return retarget(*backend, off_axis);
}
