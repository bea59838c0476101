/* The passes over a batch of columns. */
#include "method/cg/batch.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

static bool is_pending(const zl_batch *b, int lane) { return column_of(b, lane, 0)->pending; }

/* Steps to go, if the error keeps falling as it has over the later half of the steps so far. */
static double predict(const zl_monitor *monitor, const zl_lane *lane) {
    const int64_t k = lane->rows / lane->width, half = k / 2;
    if (monitor->crossed_at || monitor->progress <= monitor->target)
        return 0;
    const double rate = log(lane->trends[k - 1 - half] / monitor->trend) / (double)half;
    return rate > 0 ? log(monitor->progress / monitor->target) / rate : INFINITY;
}

static zl_verdict judge(zl_batch *b, int lane) {
    const zl_projection t = zl_lane_projection(&b->cg->lanczos.lanes[lane]);
    zl_verdict verdict;
    while ((verdict = zl_monitor_judge(monitor_of(b, lane), &b->rules, &t)) == ZL_LOWER_LIMIT) {
        zl_task_admit_negative(
            b->task, fmin(-4 * b->cg->reference.ritz_limit, -zl_task_negative_limit(b->task)));
        zl_renew_reference(b);
    }
    b->cg->lanczos.lanes[lane].trends[t.k / t.width - 1] = monitor_of(b, lane)->trend;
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
        b->task->spent += zl_cg_step_cost(b->cg, b->task->matrix);
        if (l->step == 1)
            ZL_TRY(zl_finish_null_vectors(b));
        if (b->task->matrix->norm > 0 && zl_reference_is_stale(b)) {
            zl_renew_reference(b);
        } else if (b->task->matrix->norm > 0) {
            if (l->step == 1)
                zl_choose_poles(b);
            for (int p = 0; p < l->active; p++) {
                const zl_projection t = zl_lane_projection(&l->lanes[l->order[p]]);
                zl_monitor_advance(monitor_of(b, l->order[p]), &b->rules, &t, t.k - t.width);
            }
        }
        bool stops[ZL_MAX_LANES] = {0}, at_limit = false;
        for (int p = 0; p < l->active; p++) {
            const int lane = l->order[p];
            stops[lane] = !is_pending(b, lane) || judge(b, lane) == ZL_STOP;
            at_limit |= monitor_of(b, lane)->now.status == ZOLO_MATVEC_LIMIT;
            if (monitor_of(b, lane)->now.status == ZOLO_INACCURATE)
                return ZOLO_INACCURATE;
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
            zl_zero(space, result_of(b, lane, 0));
    for (;;) {
        for (int p = l->active - 1; p >= 0; p--) {
            const int lane = l->order[p];
            const zl_lane *recorded = &l->lanes[lane];
            const int64_t slot = l->step % l->layout.window;
            zl_column *column = column_of(b, lane, 0);
            if (l->step < recorded->rows && b->replay[lane] != 0)
                zl_axpy(space,
                        column->length * recorded->coefficients[l->step] / recorded->lengths[slot],
                        zl_lanczos_slot(l, recorded, slot), result_of(b, lane, 0));
            if (l->step < recorded->rows)
                continue;
            if (b->replay[lane] != 0 && recorded->drift > 0)
                zl_column_add_error(column, ZL_DEPARTURE,
                                    2 * recorded->drift / zl_product_noise(task->matrix) *
                                        monitor_of(b, lane)->now.column[0].noise * column->length);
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
        zl_monitor_start(monitor_of(b, lane), zl_cg_monitor_storage(b->cg, lane));
        zl_stream_start(&b->cg->streams.lanes[lane], &b->cg->lanczos.layout);
    }
    ZL_TRY(first_pass(b, gave_way));
    ZL_TRY(zl_sum(b->task->matrix, b->replay, b->count));
    bool replays = false;
    for (int lane = 0; lane < b->count; lane++) {
        replays |= b->replay[lane] != 0;
        if (*gave_way && b->replay[lane] != 0)
            zl_column_reopen(column_of(b, lane, 0));
    }
    return replays && !*gave_way ? second_pass(b) : ZOLO_OK;
}

zolo_status zl_cg_run(zl_cg *cg, zl_task *task) {
    int lanes;
    ZL_TRY(zl_cg_prepare(cg, task, 0, &lanes));
    bool gave_way = false;
    for (int64_t next = 0; next < task->ncols && !gave_way;) {
        zl_batch b = {.cg = cg, .task = task, .per_lane = 1};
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
