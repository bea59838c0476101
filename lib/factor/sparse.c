#include "factor/sparse.h"

#include "base/status.h"

#ifdef ZOLO_HAVE_SUITESPARSE

static zolo_status reserve(zl_backend *base, int slot) {
    zl_sparse *self = (zl_sparse *)base;
    zl_buffer *memory = &self->slots[slot].memory;
    return memory->data ? ZOLO_OK : ZL_LAY_OUT(base->matrix->heap, memory, self->kind->carve, self);
}

void *zl_shifted_values(const zl_sparse *self, zl_complex z, void *values) {
    const SuiteSparse_long *starts = self->a->p, *rows = self->a->i;
    const zolo_scalar stored = self->stored;
    for (int64_t j = 0; j < (int64_t)self->a->ncol; j++)
        for (int64_t e = starts[j]; e < starts[j + 1]; e++)
            zl_put(stored, values, e,
                   zl_get(stored, self->a->x, e) -
                       zl_times(z, self->metric ? zl_get(stored, self->metric->x, e)
                                                : rows[e] == j && j < self->base.matrix->space.n));
    return values;
}

static zolo_status factor(zl_backend *base, int slot, zl_complex z) {
    zl_sparse *self = (zl_sparse *)base;
    return self->kind->factor(self, &self->slots[slot], z);
}

static double account(zl_backend *base, int slot) {
    zl_sparse_slot *header = &((zl_sparse *)base)->slots[slot];
    zl_heap_count(base->matrix->heap, header->bytes - header->counted);
    header->counted = header->bytes;
    const double passing = header->passing_bytes;
    header->passing_bytes = 0;
    return passing;
}

static zolo_status solve(zl_backend *base, const zl_system *system) {
    return ((zl_sparse *)base)->kind->solve((zl_sparse *)base, system);
}

static void release(zl_backend *base, int slot) {
    zl_sparse *self = (zl_sparse *)base;
    zl_sparse_slot *header = &self->slots[slot];
    if (!header->memory.data)
        return;
    self->kind->release(header->memory.data);
    zl_heap_count(base->matrix->heap, -header->counted);
    zl_release(base->matrix->heap, &header->memory);
    *header = (zl_sparse_slot){0};
}

static void empty(zl_sparse *self) {
    for (int slot = 0; slot < ZL_SLOTS; slot++)
        release(&self->base, slot);
    if (self->kind->forget)
        self->kind->forget(self);
    cholmod_l_free_factor(&self->pattern, &self->common);
    cholmod_l_free_sparse(&self->a, &self->common);
    cholmod_l_free_sparse(&self->metric, &self->common);
    cholmod_l_finish(&self->common);
    zl_heap_count(self->base.matrix->heap, -self->counted);
    *self = (zl_sparse){self->base};
}

static void close_backend(zl_backend *base) {
    empty((zl_sparse *)base);
    zl_backend_free(base, sizeof(zl_sparse));
}

static zolo_status convert(zl_sparse *self) {
    const zl_matrix *m = self->base.matrix;
    zl_sparse_form form = {1, -m->shift, self->stored, self->base.off_axis};
    self->a = zl_cholmod_matrix(m, &form, &self->common);
    self->base.norm_bound = zl_has_metric(m) ? (m->metric.lacks_factor ? m->metric.norm_bound : 0)
                                             : form.largest_row_sum;
    if (self->a && zl_has_metric(m))
        self->metric =
            zl_cholmod_matrix(m, &(zl_sparse_form){0, 1, form.scalar, form.both}, &self->common);
    return self->a && (self->metric || !zl_has_metric(m)) ? ZOLO_OK : ZOLO_NO_MEMORY;
}

static zolo_status analyse(zl_sparse *self) {
    cholmod_sparse upper = *self->a;
    upper.stype = 1;
    self->pattern = zl_cholmod_analyse(&upper, &self->common);
    if (!self->pattern)
        return ZOLO_NO_MEMORY;
    ZL_TRY(self->kind->analyse(self, self->common.lnz, self->common.fl));
    cholmod_l_free_work(&self->common);
    self->base.slot_bytes += ZL_BYTES_OF(self->kind->carve, self);
    return ZOLO_OK;
}

static zolo_status fill(zl_sparse *self, bool off_axis) {
    self->base.off_axis = off_axis;
    self->kind = off_axis ? &zl_sparse_lu : &zl_sparse_cholesky;
    self->stored = off_axis ? ZOLO_C128 : zl_double_of(self->base.scalar);
    zl_cholmod_start(&self->common);
    zolo_status status = convert(self);
    if (status == ZOLO_OK)
        status = analyse(self);
    zl_heap_count_passing(self->base.matrix->heap,
                          self->counted + (double)self->common.memory_usage);
    self->counted += (double)self->common.memory_inuse;
    zl_heap_count(self->base.matrix->heap, self->counted);
    return status ? ZL_FAIL(status, "SuiteSparse could not analyse the matrix: %s",
                            zolo_status_string(status))
                  : ZOLO_OK;
}

static zolo_status retarget(zl_backend *base, bool off_axis) {
    empty((zl_sparse *)base);
    return fill((zl_sparse *)base, off_axis);
}

zolo_status zl_sparse_open(zl_backend **backend, zl_matrix *m, bool off_axis) {
    ZL_TRY(zl_backend_new(backend, m, sizeof(zl_sparse)));
    zl_sparse *self = (zl_sparse *)*backend;
    self->base = (zl_backend){.matrix = m,
                              .name = "SuiteSparse",
                              .scalar = m->space.scalar,
                              .retarget = retarget,
                              .follows_scales = true,
                              .concurrent = true,
                              .release = release,
                              .reserve = reserve,
                              .factor = factor,
                              .solve = solve,
                              .account = account,
                              .close = close_backend};
    return fill(self, off_axis);
}

#else

zolo_status zl_sparse_open(zl_backend **backend, zl_matrix *m, bool off_axis) {
    (void)m;
    (void)off_axis;
    *backend = NULL;
    return ZL_FAIL(ZOLO_UNSUPPORTED, "this build has no SuiteSparse");
}

#endif
