/* How CG spends its memory. */
#include "base/status.h"
#include "method/cg/cg.h"

#include <math.h>

enum { WINDOW = 16, SHORT_WINDOW = 8, LEAST_BASIS = 12, LEAST_CAPACITY = 256, CAPACITY = 8192 };

/* Workspace up to the first size stays in cache; up to the second it is not worth saving; above the
 * third, more lanes are not worth it. */
static const double cached_bytes = 8e6, cheap_bytes = 64e6, lane_bytes = 4e9;

static double monitors_bytes(const zl_layout *layout) {
    return layout->lanes *
           (sizeof(zl_monitor) +
            zl_monitor_doubles(layout->poles, layout->width, layout->columns) * sizeof(double));
}

double *zl_cg_monitor_storage(const zl_cg *cg, int lane) {
    const zl_layout *layout = &cg->lanczos.layout;
    return (double *)((zl_monitor *)cg->monitors.data + layout->lanes) +
           lane * (ptrdiff_t)zl_monitor_doubles(layout->poles, layout->width, layout->columns);
}

static double bytes_for(const zl_task *task, const zl_layout *layout) {
    const zl_matrix *m = task->matrix;
    return zl_lanczos_bytes(task, layout) + zl_streams_bytes(&m->space, layout) +
           monitors_bytes(layout) +
           fmax(zl_matrix_scratch_bytes(m, layout->lanes) - m->scratch.bytes, 0);
}

static int clamp(double value, int lo, int hi) { return (int)fmax(lo, fmin(hi, value)); }

/* The basis never needs more vectors than the poles of the caller's bounds have directions. */
static int directions_within_bounds(const zl_task *task) {
    if (!(task->given_lo > 0) || task->known->given_wrong || zl_is_cut(task->function))
        return 2 * ZL_MAX_POLES;
    const double usual = zl_is_single(task->matrix->space.scalar) ? 1e-5 : 1e-11;
    zl_poles poles;
    task->function->make_poles(task->function, 0.98 * task->given_lo / task->given_hi, 1,
                               fmin(zl_task_delta(task, ZL_CG_POLE_SHARE), usual), &poles);
    return poles.count * (zl_jumps(task->function) ? 2 : 1);
}

static int most_poles(const zl_task *task) {
    double points[2];
    return zl_breakpoints(task->function, points) * ZL_POLES_PER_POINT;
}

static zl_layout preferred(const zl_task *task, int lanes, int outputs) {
    const double vector = fmax(zl_vector_bytes(&task->matrix->space), 64);
    const bool jumps =
        outputs > 0 ? task->terms->shifts.off_axis : zl_needs_off_axis(task->function);

    zl_layout layout = {
        .outputs = outputs > 0 ? outputs : 1, .capacity = CAPACITY, .width = 1, .columns = 1};
    layout.poles = most_poles(task);
    layout.directions = (outputs > 0 ? task->terms->shifts.count : layout.poles) * (jumps ? 2 : 1);
    layout.basis = outputs > 0
                       ? layout.directions
                       : clamp(cheap_bytes / (vector * lanes), jumps ? 64 : 40, jumps ? 160 : 80);
    if (outputs == 0)
        layout.basis = (int)zl_min(layout.basis, directions_within_bounds(task));
    /* Each flush rewrites the basis, and sgn's is the larger, so it flushes less often. */
    const int window = jumps ? WINDOW * 3 / 2 : WINDOW;
    layout.lanes = clamp(lane_bytes / (vector * (layout.basis + window)), 1, lanes);
    layout.window = clamp(cached_bytes / (vector * layout.lanes), window, 256);
    return layout;
}

/* The next smaller layout: a shorter window, fewer lanes, a smaller basis, and last two passes. */
static bool shrink(zl_layout *layout, int lanes, bool may_replay) {
    if (layout->window > WINDOW)
        layout->window = (int)zl_max(layout->window / 2, WINDOW);
    else if (layout->lanes > 1)
        layout->lanes--;
    else if (layout->window > SHORT_WINDOW)
        layout->window = SHORT_WINDOW;
    else if (layout->basis > LEAST_BASIS && may_replay)
        layout->basis--;
    else if (layout->basis > 0 && may_replay)
        *layout = (zl_layout){.lanes = lanes,
                              .window = 3,
                              .poles = layout->poles,
                              .outputs = 1,
                              .capacity = CAPACITY,
                              .width = 1,
                              .columns = 1};
    else if (layout->capacity > LEAST_CAPACITY)
        layout->capacity /= 2;
    else
        return false;
    return true;
}

void zl_cg_release(zl_cg *cg, zl_heap *heap) {
    zl_lanczos_release(&cg->lanczos, heap);
    zl_release(heap, &cg->streams.memory);
    zl_release(heap, &cg->monitors);
}

static zolo_status reserve(zl_cg *cg, const zl_task *task, int lanes, int outputs) {
    zl_matrix *m = task->matrix;
    zl_layout layout = preferred(task, lanes, outputs);
    while (m->heap->used + bytes_for(task, &layout) > m->heap->budget &&
           shrink(&layout, lanes, outputs == 0))
        continue;
    ZL_TRY(zl_heap_require(m->heap, bytes_for(task, &layout),
                           outputs > 0 ? "multi-shift CG" : "even two-pass CG"));
    ZL_TRY(zl_matrix_reserve(m, layout.lanes));
    ZL_TRY(zl_reserve(m->heap, &cg->monitors, monitors_bytes(&layout)));
    ZL_TRY(zl_streams_reserve(&cg->streams, m, &layout));
    return zl_lanczos_reserve(&cg->lanczos, task, &layout);
}

enum { MOST_DOUBLINGS = 40 };

/* How long T may grow, as a power of two. While it grows, the old copy and the new both exist. */
static int affordable_doublings(const zl_lanczos *l) {
    const zl_heap *heap = l->matrix->heap;
    const double room = heap->budget - heap->used + l->history.bytes;
    int doublings = ilogb((double)l->capacity);
    while (doublings < MOST_DOUBLINGS &&
           3 * zl_lanczos_history_bytes(&l->layout, (int64_t)1 << doublings) <= room)
        doublings++;
    return doublings;
}

/* Seeded columns fill a block up to this many, if the pass over H then takes less than this many
 * times as long. A block has to leave room in the space for a few steps. */
enum { FILLED_BLOCK = 8, LEAST_STEPS = 6, KEPT_STEPS = 64 };
static const double nearly_free = 1.4;

static zl_layout kept_layout(const zl_task *task, zl_shape shape, int columns) {
    const zl_matrix *m = task->matrix;
    const int parts = zl_parts_of(m->space.scalar);
    const double dimensions = m->global_n - (task->deflation ? (double)task->deflation->count : 0);
    const int most =
        shape == ZL_KEEP_SINGLE ? 1 : clamp(dimensions / LEAST_STEPS, 1, ZL_MAX_WIDTH / parts);
    const int batches = (columns + most - 1) / most;
    zl_layout layout = {.lanes = 1,
                        .outputs = 1,
                        .poles = most_poles(task),
                        .columns = (columns + batches - 1) / batches};
    layout.block = layout.columns;
    for (int wider = 2;
         wider <= zl_min(FILLED_BLOCK / parts, most) && !task->limit_given && !zl_is_opaque(m);
         wider *= 2)
        if (wider > layout.block &&
            zl_matrix_cost(m, wider) < nearly_free * zl_matrix_cost(m, layout.columns))
            layout.block = wider;
    layout.width = layout.block > 1 ? layout.block * parts : 1;
    layout.capacity = (int64_t)layout.width * clamp(dimensions / layout.block + 1, 1, KEPT_STEPS);
    return layout;
}

static zolo_status reserve_kept(zl_cg *cg, const zl_task *task, int columns) {
    zl_matrix *m = task->matrix;
    for (; cg->shape != ZL_STREAM_FOR_GOOD; cg->shape++) {
        const zl_layout layout = kept_layout(task, cg->shape, columns);
        const double bytes = zl_kept_bytes(task, &layout, layout.capacity) +
                             monitors_bytes(&layout) + zl_matrix_scratch_bytes(m, layout.block);
        int fits = m->heap->used + bytes <= m->heap->budget && m->space.n < INT32_MAX &&
                   !m->heap->lacks_blas;
        ZL_TRY(zl_agree_least(m, &fits));
        if (!fits)
            continue;
        ZL_TRY(zl_matrix_reserve(m, layout.block));
        ZL_TRY(zl_reserve(m->heap, &cg->monitors, monitors_bytes(&layout)));
        return zl_kept_reserve(&cg->lanczos, task, &layout);
    }
    return reserve(cg, task, columns, 0);
}

zolo_status zl_cg_prepare(zl_cg *cg, zl_task *task, int outputs, int *columns) {
    zl_matrix *m = task->matrix;
    const zl_lanczos *l = &cg->lanczos;
    const int wanted = (int)zl_min(task->ncols, ZL_MAX_LANES);
    const bool keeps = outputs == 0 && (cg->shape == ZL_KEEP_BLOCK || cg->shape == ZL_KEEP_SINGLE);
    /* A wide block is wasted on a few columns. Ranks have to fit a kept basis together. */
    int suits = l->layout.lanes > 0 && wanted <= cg->columns_asked &&
                !(keeps && l->layout.block > 4 * wanted && l->layout.block > FILLED_BLOCK) &&
                outputs == cg->outputs_asked &&
                (outputs == 0 || task->terms->shifts.count * (1 + task->terms->shifts.off_axis) <=
                                     l->layout.directions) &&
                cg->shape == cg->shape_asked && l->threads == m->space.threads &&
                cg->bounds_wrong == task->known->given_wrong &&
                cg->straddled == task->known->straddles;
    if (keeps)
        ZL_TRY(zl_agree_least(m, &suits));
    zolo_status status = ZOLO_OK;
    if (!suits) {
        zl_cg_release(cg, m->heap);
        status = keeps ? reserve_kept(cg, task, wanted) : reserve(cg, task, wanted, outputs);
        if (status != ZOLO_OK)
            zl_cg_release(cg, m->heap);
        cg->columns_asked = wanted;
        cg->outputs_asked = outputs;
        cg->shape_asked = cg->shape;
        cg->straddled = task->known->straddles;
        cg->bounds_wrong = task->known->given_wrong;
    }
    ZL_TRY(zl_agree(m, status));
    *columns = l->layout.lanes * l->layout.columns;
    int doublings = l->layout.block ? MOST_DOUBLINGS : affordable_doublings(l);
    ZL_TRY(zl_agree_least(m, columns));
    ZL_TRY(zl_agree_least(m, &doublings));
    task->limit_used = zl_min(task->limit, (int64_t)1 << doublings);
    return ZOLO_OK;
}
