/* The direct method's memory, and a solve in the back end's own type. */
#include "base/status.h"
#include "method/direct/direct.h"
#include "operator/exact.h"

#include <math.h>
#include <string.h>

/* A change of basis and a product run near the speed of GEMM from this many columns. */
enum { BLOCK_COLUMNS = 32 };
/* A panel has about ten arrays for each thread. A sparse solve gains little beyond four columns. */
static const double panel_bytes = 8e6;

static double block_columns(const zl_direct_layout *layout) {
    return (double)layout->group * (double)layout->panel * (1 + layout->off_axis);
}

static bool has_residuals(const zl_backend *backend, const zl_direct_layout *layout) {
    return layout->refines || (backend && !backend->stable);
}

static void carve_columns(zl_direct *direct, const zl_matrix *m, zl_carver *carver) {
    zl_direct_work *w = &direct->work;
    const double all = (double)w->layout.ncols * zl_vector_bytes(&m->space);
    const bool refines = w->layout.refines,
               has_basis = direct->backend && direct->backend->change_basis,
               has_own_b = zl_has_metric(m) || w->layout.multiplies;
    w->inputs = zl_carve(carver, (double)w->layout.ncols, sizeof(zl_input));
    w->v = zl_carve(carver, all, 1);
    w->b = (zl_twofold){has_own_b ? zl_carve(carver, all, 1) : w->v,
                        has_own_b && refines ? zl_carve(carver, all, 1) : NULL};
    w->y = (zl_twofold){zl_carve(carver, all, 1), refines ? zl_carve(carver, all, 1) : NULL};
    w->b_band = refines && has_basis ? zl_carve(carver, all, 1) : w->b.high;
    w->y_band = refines && has_basis ? zl_carve(carver, all, 1) : w->y.high;
}

static void carve(zl_direct *direct, const zl_matrix *m, zl_carver *carver) {
    zl_direct_work *w = &direct->work;
    const zl_direct_layout *layout = &w->layout;
    const double vector = zl_vector_bytes(&m->space), columns = block_columns(layout),
                 block = columns * vector;
    const bool residuals = has_residuals(direct->backend, layout),
               converts = layout->off_axis || (direct->backend && zl_direct_is_mixed(direct));
    const double system = (double)layout->panel * vector * (zl_is_complex(m->space.scalar) ? 1 : 2);
    carve_columns(direct, m, carver);
    w->vectors = zl_carve(carver, 2 * vector, 1);
    w->x = (zl_twofold){zl_carve(carver, block, 1),
                        layout->refines ? zl_carve(carver, block, 1) : NULL};
    w->corrections = layout->refines ? zl_carve(carver, block, 1) : w->x.high;
    w->residuals = zl_carve(carver, residuals * block, 1);
    zl_products_carve(&w->products, m, residuals || zl_has_metric(m) ? (int64_t)columns : 0,
                      layout->refines, carver);
    w->sums = zl_carve(carver, columns + 1, sizeof(double));
    w->shifts = zl_carve(carver, layout->group, sizeof(zl_shifted));
    w->steps = zl_carve(carver, layout->group, sizeof(zl_shifted));
    const double steps = layout->steps > 0 ? layout->steps + 2 : 0;
    w->bases = zl_carve(carver, steps * block, 1);
    w->hessenbergs = zl_carve(carver, layout->group * steps * (steps + 2), sizeof(zl_complex));
    for (int i = 0; i < layout->workers; i++) {
        w->workers[i].b = zl_carve(carver, converts * system, 1);
        w->workers[i].x = zl_carve(carver, converts * system, 1);
        w->workers[i].mirror =
            zl_carve(carver, (layout->off_axis && zl_is_complex(m->space.scalar)) * system, 1);
    }
}

static double own_bytes(zl_backend *backend, const zl_matrix *m, zl_direct_layout layout) {
    zl_direct sized;
    sized.backend = backend;
    sized.work.layout = layout;
    return ZL_BYTES_OF(carve, &sized, m);
}

static int64_t product_columns(const zl_direct_layout *layout, const zl_backend *backend) {
    return has_residuals(backend, layout) && !(backend && zl_has_metric(backend->matrix))
               ? (int64_t)block_columns(layout)
               : 1;
}

static double bytes_for(zl_backend *backend, const zl_matrix *m, zl_direct_layout layout) {
    return own_bytes(backend, m, layout) +
           fmax(zl_matrix_scratch_bytes(m, product_columns(&layout, backend)) - m->scratch.bytes,
                0);
}

double zl_direct_bytes(const zl_task *task) {
    return bytes_for(NULL, task->matrix,
                     (zl_direct_layout){1, 1, 1, task->ncols, zl_needs_off_axis(task->function)});
}

static zl_direct_layout preferred(const zl_direct *direct, zl_direct_layout layout) {
    const zl_matrix *m = direct->backend->matrix;
    layout.group = layout.workers =
        direct->backend->concurrent ? (int)zl_min(m->space.threads, ZL_SCRATCH_SLOTS) : 1;
    /* Ranks have to agree on the panel, and Arnoldi takes one column at a time. */
    const int64_t widest =
        m->ranks.count > 1 || layout.steps > 0
            ? 1
            : (int64_t)fmax(fmin(panel_bytes / zl_vector_bytes(&m->space), ZL_PANEL_COLUMNS), 4);
    layout.panel = zl_min(layout.ncols, widest);
    while (layout.refines && direct->backend->change_basis &&
           block_columns(&layout) < BLOCK_COLUMNS &&
           layout.group + layout.workers <= ZL_SCRATCH_SLOTS)
        layout.group += layout.workers;
    return layout;
}

static bool shrink(zl_direct_layout *layout) {
    if (layout->group > layout->workers)
        layout->group -= layout->workers;
    else if (layout->panel > 1)
        layout->panel /= 2;
    else if (layout->workers > 1)
        layout->group = --layout->workers;
    else if (layout->steps > 0)
        layout->steps = 0;
    else if (layout->refines)
        layout->refines = false;
    else
        return false;
    return true;
}

static zolo_status reserve(zl_direct *direct, zl_direct_layout asked) {
    zl_backend *backend = direct->backend;
    zl_matrix *m = backend->matrix;
    direct->work.asked.ncols = 0;
    zl_release(m->heap, &direct->work.memory);
    for (int slot = 1; backend->release && slot < ZL_SCRATCH_SLOTS; slot++)
        backend->release(backend, slot);
    const zolo_status rows = asked.refines ? zl_exact_prepare(m) : ZOLO_OK;
    if (rows != ZOLO_OVER_BUDGET)
        ZL_TRY(rows);
    zl_direct_layout layout = preferred(direct, asked);
    /* The first slot's pages are a luxury, and so are kept factors. */
    const double room =
        m->heap->budget - bytes_for(backend, m, layout) - layout.group * backend->slot_bytes;
    if (m->heap->used > room && backend->release)
        backend->release(backend, 0);
    if (m->heap->used > room)
        zl_direct_drop_factors(direct);
    layout.refines &= rows == ZOLO_OK;
    double bytes;
    do
        bytes = bytes_for(backend, m, layout) + layout.group * backend->slot_bytes;
    while (m->heap->used + bytes > m->heap->budget && shrink(&layout));
    ZL_TRY(zl_heap_require(m->heap, bytes, "the direct method"));
    ZL_TRY(zl_reserve(m->heap, &direct->work.memory, own_bytes(backend, m, layout)));
    ZL_TRY(zl_matrix_reserve(m, product_columns(&layout, backend)));
    direct->work.layout = layout;
    direct->work.asked = asked;
    carve(direct, m, &(zl_carver){direct->work.memory.data, 0});
    return ZOLO_OK;
}

void zl_direct_drop_factors(zl_direct *direct) {
    for (int j = 0; j < ZL_MAX_POLES; j++) {
        if (direct->factors.is_kept[j])
            direct->backend->release(direct->backend, ZL_SCRATCH_SLOTS + j);
        direct->factors.is_kept[j] = false;
    }
}

static zolo_status prepare(zl_direct *direct, zl_direct_layout asked) {
    zl_backend *backend = direct->backend;
    const zl_direct_layout *had = &direct->work.asked;
    const bool retargets = backend->retarget && backend->off_axis != asked.off_axis;
    if (retargets) {
        zl_direct_drop_factors(direct);
        ZL_TRY(backend->retarget(backend, asked.off_axis));
    }
    const bool suits = asked.ncols <= had->ncols && asked.off_axis == had->off_axis &&
                       asked.refines <= had->refines && asked.workers == had->workers &&
                       asked.steps <= had->steps && (asked.steps > 0) == (had->steps > 0);
    return suits && !retargets ? ZOLO_OK : reserve(direct, asked);
}

zolo_status zl_direct_prepare(zl_direct *direct, const zl_task *task, bool off_axis, bool refines,
                              int steps) {
    const zl_direct_layout asked = {task->matrix->space.threads,
                                    .ncols = task->ncols,
                                    off_axis,
                                    refines,
                                    steps,
                                    zl_poles_vanish_at_zero(task->function) &&
                                        direct->backend->follows_scales};
    return zl_agree(&task->matrix->ranks, prepare(direct, asked));
}

zolo_status zl_direct_times_metric(zl_direct *direct, int64_t ncols, void *x, void **product) {
    zl_matrix *m = direct->backend->matrix;
    zl_products *p = &direct->work.products;
    *product = zl_has_metric(m) ? p->part[1].high : x;
    if (!zl_has_metric(m))
        return ZOLO_OK;
    ZL_TRY(zl_multiply_part(m, 1, false, ncols, x, p));
    const zl_space block = zl_space_of(&m->space, m->space.scalar, m->space.n * ncols);
    if (p->unit[1] != 1)
        zl_scale(&block, p->unit[1], *product, *product);
    return ZOLO_OK;
}

double zl_direct_noise(const zl_direct *direct) {
    const zl_backend *backend = direct->backend;
    const zl_matrix *m = backend->matrix;
    if (!backend->stable)
        return zl_arithmetic_noise(m);
    return zl_reduction_noise(m, backend->scalar) + (zl_is_opaque(m) ? zl_arithmetic_noise(m) : 0);
}

static void solve_on_axis(zl_backend *backend, zl_worker *worker, zl_system system, zl_pair b,
                          zl_pair x) {
    const zl_space *space = &backend->matrix->space;
    const bool converts = backend->scalar != space->scalar;
    if (converts)
        zl_convert(space->n * system.ncols, 1, space->scalar, b.even, backend->scalar, worker->b);
    system.b = converts ? worker->b : b.even;
    system.x = converts ? worker->x : x.even;
    worker->status = backend->solve(backend, &system);
    if (converts)
        zl_convert(space->n * system.ncols, 1, backend->scalar, worker->x, space->scalar, x.even);
}

static zl_complex times_i(zl_complex z) { return zl_make(-cimag(z), creal(z)); }

static void solve_off_axis(zl_backend *backend, zl_worker *worker, zl_system system, zl_pair b,
                           zl_pair x) {
    const zolo_scalar scalar = backend->matrix->space.scalar, own = zl_complex_of(backend->scalar);
    const int64_t entries = backend->matrix->space.n * system.ncols;
    const bool both = zl_is_complex(scalar);
    /* A complex operator needs the solution for conj(z) too. It runs even after a failure, because
     * a caller's solver may be collective. */
    worker->status = ZOLO_OK;
    for (int side = 0; side <= both; side++) {
        for (int64_t i = 0; i < entries; i++)
            zl_put(own, worker->b, i,
                   zl_get(scalar, b.even, i) +
                       (b.odd ? (side ? -1 : 1) * times_i(zl_get(scalar, b.odd, i)) : 0));
        system.adjoint = side;
        system.b = worker->b;
        system.x = side ? worker->mirror : worker->x;
        const zolo_status status = backend->solve(backend, &system);
        worker->status = worker->status ? worker->status : status;
    }
    for (int64_t i = 0; i < entries && worker->status == ZOLO_OK; i++) {
        const zl_complex here = zl_get(own, worker->x, i),
                         there = both ? zl_get(own, worker->mirror, i) : conj(here);
        zl_put(scalar, x.even, i, (here + there) / 2);
        zl_put(scalar, x.odd, i, times_i(there - here) / 2);
    }
}

void zl_direct_solve(const zl_direct *direct, zl_worker *worker, zl_system system, zl_pair b,
                     zl_pair x) {
    (cimag(system.z) != 0 ? solve_off_axis : solve_on_axis)(direct->backend, worker, system, b, x);
}

zolo_status zl_direct_agree(const zl_direct *direct, zolo_status status) {
    if (status != ZOLO_OK && (direct->backend->factor || status == ZOLO_NEGATIVE_EIGENVALUE))
        zl_set_message("%s could not solve a shifted system: %s", direct->backend->name,
                       zolo_status_string(status));
    return zl_agree(&direct->backend->matrix->ranks, status);
}
