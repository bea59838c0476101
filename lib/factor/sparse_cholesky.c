/* Real shifts: CHOLMOD factorises, and the kernels solve. */
#include "factor/sparse.h"

#ifdef ZOLO_HAVE_SUITESPARSE

typedef struct {
    cholmod_common common;
    cholmod_factor *simplicial;
    zl_supernodes factor;
    void *supernodes; /* their values; every slot shares the pattern */
    void *shifted, *x, *work;
} state;

static void carve(const zl_sparse *self, zl_carver *carver) {
    const cholmod_factor *pattern = self->pattern;
    const size_t size = zl_size_of(self->stored), row = ZL_SOLVE_WIDTH * sizeof(double);
    state *kept = zl_carve(carver, 1, sizeof *kept), s = {0};
    s.supernodes = zl_carve(carver, pattern->is_super ? (double)pattern->xsize : 0, size);
    s.shifted =
        zl_carve(carver, self->metric || self->base.negates ? (double)self->a->nzmax : 0, size);
    s.x = zl_carve(carver, (double)pattern->n, row);
    s.work = zl_carve(carver, self->longest_column, row);
    if (kept) {
        *kept = s;
        zl_cholmod_start(&kept->common);
    }
}

/* The costs are fitted to meshes in one to three dimensions. */
static zolo_status analyse(zl_sparse *self, double entries, double flops) {
    const cholmod_factor *pattern = self->pattern;
    const SuiteSparse_long *counts = pattern->ColCount, *starts = pattern->pi;
    const double n = (double)pattern->n, size = (double)zl_size_of(self->stored);
    for (size_t j = 0; j < (pattern->is_super ? pattern->nsuper : pattern->n); j++)
        self->longest_column =
            fmax(self->longest_column,
                 (double)(pattern->is_super ? starts[j + 1] - starts[j] : counts[j]));
    flops *= zl_flop_weight(self->stored);
    zl_backend *base = &self->base;
    base->slot_bytes = pattern->is_super ? 0 : entries * (size + 8) + 48 * n;
    base->factors_call_blas = pattern->is_super;
    base->factor_cost = pattern->is_super ? flops / 25 + 10 * entries + 1000 * n
                                          : flops / 3 + 10 * entries + 150 * n;
    base->solve_cost = entries * (pattern->is_super ? size : size + 8) / 8 + 20 * n;
    return ZOLO_OK;
}

static zolo_status factor(zl_sparse *self, zl_sparse_slot *slot, zl_complex z) {
    state *s = slot->memory.data;
    cholmod_factor view = *self->pattern, *l = &view;
    view.x = s->supernodes;
    view.xtype = self->a->xtype;
    if (!view.is_super) {
        cholmod_l_free_factor(&s->simplicial, &s->common);
        l = s->simplicial = cholmod_l_copy_factor(self->pattern, &s->common);
    }
    cholmod_sparse shifted = *self->a;
    const bool is_own = self->metric || self->base.negates;
    if (is_own)
        shifted.x = zl_shifted_values(self, z, s->shifted);
    if (self->base.negates)
        zl_kernels_for(self->stored)->scale((int64_t)shifted.nzmax, -1, shifted.x, shifted.x);
    if (l)
        zl_cholmod_factor(&shifted, is_own ? 0 : -creal(z), self->base.factor_cost,
                          self->base.matrix->space.threads, l, &s->common);
    const zolo_status status = zl_cholmod_status(&s->common);
    cholmod_l_free_work(&s->common);
    slot->bytes = (double)s->common.memory_inuse;
    slot->passing_bytes = (double)s->common.memory_usage - slot->bytes;
    if (l)
        s->factor =
            l->is_super
                ? (zl_supernodes){(int64_t)l->nsuper, l->super, l->pi, NULL, l->px, l->s, l->x}
                : (zl_supernodes){(int64_t)l->n, NULL, l->p, l->nz, l->p, l->i, l->x};
    return status;
}

/* Between the caller's columns and rows in the order of elimination. */
ZL_INLINE void permute_as(zolo_scalar given, const zl_sparse *self, bool into, int64_t width,
                          int64_t count, void *columns, void *rows) {
    const SuiteSparse_long *order = self->pattern->Perm;
    const int64_t n = (int64_t)self->pattern->n;
    for (int64_t i = 0; i < n; i++)
        for (int64_t c = 0; c < width; c++)
            if (into)
                zl_put(zl_double_of(given), rows, i * width + c,
                       c < count ? zl_get(given, columns, order[i] + c * n) : 0);
            else if (c < count)
                zl_put(given, columns, order[i] + c * n,
                       zl_get(zl_double_of(given), rows, i * width + c));
}

static void permute(const zl_sparse *self, bool into, int64_t width, int64_t count,
                    const void *columns, void *rows) {
    if (self->base.scalar == ZOLO_F64) /* the usual type gets a loop of its own */
        permute_as(ZOLO_F64, self, into, width, count, (void *)columns, rows);
    else
        permute_as(self->base.scalar, self, into, width, count, (void *)columns, rows);
}

static zolo_status solve(const zl_sparse *self, const zl_system *system) {
    const state *s = self->slots[system->slot].memory.data;
    const int64_t n = (int64_t)self->pattern->n;
    for (int64_t first = 0, width; first < system->ncols; first += width) {
        width = system->ncols - first > 1 ? ZL_SOLVE_WIDTH / zl_parts_of(self->stored) : 1;
        const int64_t count = zl_min(width, system->ncols - first);
        permute(self, true, width, count, zl_at(self->base.scalar, system->b, first * n), s->x);
        zl_kernels_for(self->stored)->cholesky_solve(&s->factor, width > 1, s->x, s->work);
        permute(self, false, width, count, zl_at(self->base.scalar, system->x, first * n), s->x);
    }
    return ZOLO_OK;
}

static void release(void *kept) {
    state *s = kept;
    cholmod_l_free_factor(&s->simplicial, &s->common);
    cholmod_l_finish(&s->common);
}

const zl_factorisation zl_sparse_cholesky = {analyse, carve, factor, solve, release};

#endif
