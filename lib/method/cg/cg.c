/* The passes over a batch of columns. */
#include "method/cg/batch.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

static bool is_pending(const zl_batch *b, int lane) {
    return b->task->columns[b->columns[lane]].pending;
}

/* Steps to go, if the error keeps falling as it has over the later half of the steps so far. */
static double predict(const zl_monitor *monitor, const zl_lane *lane) {
    const int64_t k = lane->steps, half = k / 2;
    if (monitor->crossed_at || monitor->progress <= monitor->target)
        return 0;
    const double rate = log(lane->trends[k - 1 - half] / monitor->trend) / (double)half;
    return rate > 0 ? log(monitor->progress / monitor->target) / rate : INFINITY;
}

static zl_verdict judge(zl_batch *b, int lane) {
    const zl_tridiagonal t = zl_lane_matrix(&b->cg->lanczos.lanes[lane]);
    zl_verdict verdict;
    while ((verdict = zl_monitor_judge(monitor_of(b, lane), &b->rules, &t)) == ZL_WIDEN) {
        b->task->known->below_zero =
            fmin(-4 * b->cg->reference.ritz_limit, zl_negative_limit(b->task->matrix));
        zl_renew_reference(b);
    }
    b->cg->lanczos.lanes[lane].trends[t.k - 1] = monitor_of(b, lane)->trend;
    return verdict;
}

/* Tells the task how the active lanes stand. True if CG should give way to another method. */
static bool report_progress(const zl_batch *b, bool at_limit) {
    const zl_lanczos *l = &b->cg->lanczos;
    const zl_task *task = b->task;
    const bool asks = task->give_way && (l->step % 4 == 0 || at_limit);
    double error = 0, remaining = 0;
    for (int p = 0; p < l->active; p++) {
        const zl_monitor *monitor = monitor_of(b, l->order[p]);
        error = fmax(error, monitor->progress);
        if (asks)
            remaining =
                fmax(remaining, at_limit ? INFINITY : predict(monitor, &l->lanes[l->order[p]]));
    }
    task->watch(task->owner, error);
    return asks && zl_cg_gives_way(b->cg, task, remaining);
}

static zolo_status first_pass(zl_batch *b, bool *gave_way) {
    zl_lanczos *l = &b->cg->lanczos;
    zl_lanczos_start(l, b->task, b->count, b->columns, false);
    while (l->active > 0) {
        ZL_TRY(zl_lanczos_step(l));
        b->rules.work = l->work;
        if (l->step == 1)
            zl_finish_null_vectors(b);
        if (b->task->matrix->norm > 0 && zl_reference_is_stale(b)) {
            zl_renew_reference(b);
        } else if (b->task->matrix->norm > 0) {
            if (l->step == 1)
                zl_choose_poles(b);
            for (int p = 0; p < l->active; p++) {
                const zl_tridiagonal t = zl_lane_matrix(&l->lanes[l->order[p]]);
                zl_monitor_advance(monitor_of(b, l->order[p]), &b->rules, &t, t.k - 1);
            }
        }
        bool stops[ZL_MAX_LANES] = {0}, at_limit = false;
        for (int p = 0; p < l->active; p++) {
            const int lane = l->order[p];
            stops[lane] = !is_pending(b, lane) || judge(b, lane) == ZL_STOP;
            at_limit |= monitor_of(b, lane)->now.status == ZOLO_MATVEC_LIMIT;
        }
        *gave_way = report_progress(b, at_limit);
        if (*gave_way)
            return ZOLO_OK;
        for (int p = l->active - 1; p >= 0; p--) {
            const int lane = l->order[p];
            if (stops[lane] && is_pending(b, lane))
                zl_finish_lane(b, lane);
            if (stops[lane])
                zl_lanczos_retire(l, p);
            else if (monitor_of(b, lane)->crossed_at)
                b->cg->streams.lanes[lane].abandoned = true;
            else if (zl_stream_is_due(l))
                zl_flush_lane(b, lane, false);
        }
    }
    return ZOLO_OK;
}

/* Every lane runs again and retires at the same step, because a product's bits may depend on the
 * shape of its block. If T comes out differently all the same, that acts as more rounding. */
static zolo_status second_pass(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    const zl_task *task = b->task;
    const zl_space *space = &task->matrix->space;
    zl_lanczos_start(l, task, b->count, b->columns, true);
    for (int lane = 0; lane < b->count; lane++)
        if (b->replay[lane] != 0)
            zl_zero(space, result_of(b, lane));
    for (;;) {
        for (int p = l->active - 1; p >= 0; p--) {
            const int lane = l->order[p];
            const zl_lane *recorded = &l->lanes[lane];
            const int64_t slot = l->step % l->layout.window;
            zl_column *column = &task->columns[b->columns[lane]];
            if (l->step < recorded->steps && b->replay[lane] != 0)
                zl_axpy(space,
                        column->length * recorded->coefficients[l->step] / recorded->lengths[slot],
                        zl_lanczos_slot(l, recorded, slot), result_of(b, lane));
            if (l->step < recorded->steps)
                continue;
            if (b->replay[lane] != 0 && recorded->drift > 0)
                column->error += 2 * recorded->drift / zl_product_noise(task->matrix) *
                                 monitor_of(b, lane)->now.rounding * column->length;
            zl_lanczos_retire(l, p);
        }
        if (l->active == 0)
            return ZOLO_OK;
        ZL_TRY(zl_lanczos_step(l));
        task->watch(task->owner, NAN);
    }
}

static zolo_status run_batch(zl_batch *b, bool *gave_way) {
    b->rules = (zl_rules){.task = b->task,
                          .reference = &b->cg->reference,
                          .limit = b->task->limit_used,
                          .search_steps = zl_search_steps(b->task->matrix, b->count)};
    for (int lane = 0; lane < b->count; lane++) {
        zl_monitor_start(monitor_of(b, lane));
        zl_stream_start(&b->cg->streams.lanes[lane], &b->cg->lanczos.layout);
    }
    ZL_TRY(first_pass(b, gave_way));
    ZL_TRY(zl_sum(b->task->matrix, b->replay, b->count));
    bool replays = false;
    for (int lane = 0; lane < b->count; lane++) {
        replays |= b->replay[lane] != 0;
        b->task->columns[b->columns[lane]].pending |= *gave_way && b->replay[lane] != 0;
    }
    return replays && !*gave_way ? second_pass(b) : ZOLO_OK;
}

zolo_status zl_cg_run(zl_cg *cg, zl_task *task) {
    int lanes;
    ZL_TRY(zl_cg_prepare(cg, task, 0, &lanes));
    bool gave_way = false;
    for (int64_t next = 0; next < task->ncols && !gave_way;) {
        zl_batch b = {.cg = cg, .task = task};
        for (; next < task->ncols && b.count < lanes; next++)
            if (task->columns[next].pending)
                b.columns[b.count++] = next;
        if (b.count > 0)
            ZL_TRY(run_batch(&b, &gave_way));
        if (task->known->given_wrong && !task->known->pinned && cg->reference.poles.count > 0)
            task->known->poles = cg->reference.poles;
    }
    return ZOLO_OK;
}
