/* How CG spends its memory. */
#include "base/status.h"
#include "method/cg/cg.h"

#include <math.h>

enum { WINDOW = 16, SHORT_WINDOW = 8, LEAST_BASIS = 12, LEAST_CAPACITY = 256, CAPACITY = 8192 };

/* Workspace up to the first size stays in cache; up to the second it is not worth saving; above the
 * third, more sequences are not worth it. */
static const double cached_bytes = 8e6, cheap_bytes = 64e6, plenty_bytes = 4e9;

static double monitor_doubles(const zl_layout *layout, const zl_cg_need *need) {
    return zl_monitor_doubles(need->size.poles, layout->width, layout->columns);
}

static double monitors_bytes(const zl_layout *layout, const zl_cg_need *need) {
    return layout->sequences *
           (sizeof(zl_monitor) + monitor_doubles(layout, need) * sizeof(double));
}

double *zl_cg_monitor_storage(const zl_cg *cg, int seq) {
    const zl_layout *layout = &cg->lanczos.layout;
    return (double *)((zl_monitor *)cg->monitors.data + layout->sequences) +
           seq * (ptrdiff_t)monitor_doubles(layout, &cg->fitted);
}

static double bytes_for(const zl_task *task, const zl_layout *layout, const zl_cg_need *need) {
    const zl_matrix *m = task->matrix;
    return zl_lanczos_bytes(m, task->deflation, layout) +
           zl_streams_bytes(&m->space, layout, need->size) + monitors_bytes(layout, need) +
           fmax(zl_matrix_scratch_bytes(m, layout->sequences) - m->scratch.bytes, 0);
}

static int clamp(double value, int lo, int hi) { return (int)fmax(lo, fmin(hi, value)); }

/* The basis never needs more vectors than the poles of the caller's bounds have directions. */
static int directions_within_bounds(const zl_task *task) {
    double lo, hi;
    if (!zl_task_bounds(task, &lo, &hi))
        return 2 * ZL_MAX_POLES;
    const double usual = zl_is_single(task->matrix->space.scalar) ? 1e-5 : 1e-11;
    zl_poles poles;
    zl_make_poles(
        task->function,
        (zl_poles_wanted){0.98 * lo, hi, fmin(zl_task_delta(task, ZL_CG_POLE_SHARE), usual)},
        &poles);
    return poles.count * (1 + poles.off_axis);
}

static zl_layout two_passes(int sequences) {
    return (zl_layout){sequences, .window = 3, .width = 1, .columns = 1, .capacity = CAPACITY};
}

static zl_layout preferred(const zl_task *task, const zl_cg_need *need) {
    const double vector = fmax(zl_vector_bytes(&task->matrix->space), 64);
    const bool jumps = need->off_axis;
    const int sequences = need->columns;
    zl_layout layout = two_passes(sequences);
    layout.basis = need->separate ? need->size.directions
                                  : (int)zl_min(clamp(cheap_bytes / (vector * sequences),
                                                      jumps ? 64 : 40, jumps ? 160 : 80),
                                                directions_within_bounds(task));
    /* Each flush rewrites the basis, and sgn's is the larger, so it flushes less often. */
    const int window = jumps ? 2 * WINDOW : WINDOW;
    layout.sequences = clamp(plenty_bytes / (vector * (layout.basis + window)), 1, sequences);
    layout.window = clamp(cached_bytes / (vector * layout.sequences), window, 256);
    return layout;
}

/* The next smaller layout: a shorter window, fewer sequences, a smaller basis, and last two passes.
 */
static bool shrink(zl_layout *layout, int sequences, bool may_replay) {
    if (layout->window > WINDOW)
        layout->window = (int)zl_max(layout->window / 2, WINDOW);
    else if (layout->sequences > 1)
        layout->sequences--;
    else if (layout->window > SHORT_WINDOW)
        layout->window = SHORT_WINDOW;
    else if (layout->basis > LEAST_BASIS && may_replay)
        layout->basis--;
    else if (layout->basis > 0 && may_replay)
        *layout = two_passes(sequences);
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

static zolo_status reserve(zl_cg *cg, const zl_task *task, const zl_cg_need *need) {
    zl_matrix *m = task->matrix;
    zl_layout layout = preferred(task, need);
    while (m->heap->used + bytes_for(task, &layout, need) > m->heap->budget &&
           shrink(&layout, need->columns, !need->separate))
        continue;
    ZL_TRY(zl_heap_require(m->heap, bytes_for(task, &layout, need),
                           need->separate ? "multi-shift CG" : "even two-pass CG"));
    ZL_TRY(zl_matrix_reserve(m, layout.sequences));
    ZL_TRY(zl_reserve(m->heap, &cg->monitors, monitors_bytes(&layout, need)));
    ZL_TRY(zl_streams_reserve(&cg->streams, m, &layout, need->size));
    return zl_lanczos_reserve(&cg->lanczos, m, task->deflation, &layout);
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

static zl_layout kept_layout(const zl_task *task, const zl_cg_need *need) {
    const int columns = need->columns;
    const zl_matrix *m = task->matrix;
    const int parts = zl_parts_of(m->space.scalar);
    const double dimensions = m->global_n - (task->deflation ? (double)task->deflation->count : 0);
    const int most = need->recurrence == ZL_OWN_BASIS
                         ? 1
                         : clamp(dimensions / LEAST_STEPS, 1, ZL_MAX_WIDTH / parts);
    const int batches = (columns + most - 1) / most;
    zl_layout layout = {
        .sequences = 1, .keeps_basis = true, .columns = (columns + batches - 1) / batches};
    layout.block = layout.columns;
    for (int wider = 2; wider <= zl_min(FILLED_BLOCK / parts, most) && !zl_limit_is_given(task) &&
                        !zl_is_opaque(m);
         wider *= 2)
        if (wider > layout.block &&
            zl_matrix_cost(m, wider) < nearly_free * zl_matrix_cost(m, layout.columns))
            layout.block = wider;
    layout.width = layout.block > 1 ? layout.block * parts : 1;
    layout.capacity = (int64_t)layout.width * clamp(dimensions / layout.block + 1, 1, KEPT_STEPS);
    return layout;
}

static zolo_status reserve_kept(zl_cg *cg, const zl_task *task, const zl_cg_need *need) {
    zl_matrix *m = task->matrix;
    const zl_layout layout = kept_layout(task, need);
    const double bytes = zl_basis_bytes(m, &layout, layout.capacity) +
                         monitors_bytes(&layout, need) + zl_matrix_scratch_bytes(m, layout.block);
    int fits =
        m->heap->used + bytes <= m->heap->budget && m->space.n < INT32_MAX && !m->heap->lacks_blas;
    ZL_TRY(zl_agree_least(&m->ranks, &fits));
    if (!fits)
        return zl_fall_short(need->recurrence == ZL_SHARED_BASIS ? ZL_BLOCK_FAILS : ZL_BASIS_FAILS);
    ZL_TRY(zl_matrix_reserve(m, layout.block));
    ZL_TRY(zl_reserve(m->heap, &cg->monitors, monitors_bytes(&layout, need)));
    return zl_basis_reserve(&cg->lanczos, m, task->deflation, &layout);
}

/* A wide block is wasted on a few columns. */
static bool holds_need(const zl_cg *cg, const zl_matrix *m, const zl_cg_need *need) {
    const zl_layout *layout = &cg->lanczos.layout;
    const zl_cg_need *had = &cg->fitted;
    return layout->sequences > 0 && cg->lanczos.threads == m->space.threads &&
           need->columns <= had->columns &&
           layout->block <= zl_max((int64_t)4 * need->columns, FILLED_BLOCK) &&
           need->size.outputs == had->size.outputs && need->size.poles == had->size.poles &&
           need->separate == had->separate && need->off_axis == had->off_axis &&
           need->recurrence == had->recurrence && need->bounds_wrong == had->bounds_wrong;
}

zolo_status zl_cg_prepare(zl_cg *cg, const zl_task *task, zl_cg_need need, int *columns) {
    zl_matrix *m = task->matrix;
    const zl_lanczos *l = &cg->lanczos;
    const bool keeps = need.recurrence == ZL_SHARED_BASIS || need.recurrence == ZL_OWN_BASIS;
    int suits = holds_need(cg, m, &need);
    if (keeps) /* ranks have to fit a basis together */
        ZL_TRY(zl_agree_least(&m->ranks, &suits));
    zolo_status status = ZOLO_OK;
    if (!suits) {
        zl_cg_release(cg, m->heap);
        cg->fitted = need;
        status = keeps ? reserve_kept(cg, task, &need) : reserve(cg, task, &need);
        if (status != ZOLO_OK)
            zl_cg_release(cg, m->heap);
    }
    ZL_TRY(status > 0 ? status : zl_agree(&m->ranks, status));
    *columns = l->layout.sequences * l->layout.columns;
    int doublings = l->layout.keeps_basis ? MOST_DOUBLINGS : affordable_doublings(l);
    ZL_TRY(zl_agree_least(&m->ranks, columns));
    ZL_TRY(zl_agree_least(&m->ranks, &doublings));
    task->effort->limit_used = zl_min(task->limit, (int64_t)1 << doublings);
    return ZOLO_OK;
}
