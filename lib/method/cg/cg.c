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
    const double rate = zl_log(lane->trends[k - 1 - half] / monitor->trend) / (double)half;
    return rate > 0 ? zl_log(monitor->progress / monitor->target) / rate : INFINITY;
}

static zl_verdict judge(zl_batch *b, int lane) {
    const zl_projection t = zl_lane_projection(&b->cg->lanczos.lanes[lane]);
    zl_verdict verdict;
    while ((verdict = zl_monitor_judge(zl_monitor_of(b, lane), &b->rules, &t)) == ZL_LOWER_LIMIT) {
        zl_task_admit_negative(
            b->task, fmin(-4 * b->cg->reference.ritz_limit, -zl_task_negative_limit(b->task)));
        zl_renew_reference(b);
    }
    b->cg->lanczos.lanes[lane].trends[t.k / t.width - 1] = zl_monitor_of(b, lane)->trend;
    return verdict;
}

/* Tells the task how the active lanes stand, and sets the batch's `end` if it should not go on. */
static zolo_status take_stock(zl_batch *b, bool at_limit, bool all_stop) {
    const zl_lanczos *l = &b->cg->lanczos;
    const zl_task *task = b->task;
    const zl_shape shape = b->cg->shape;
    double error = 0, remaining = 0;
    for (int p = 0; p < l->active; p++) {
        const zl_monitor *monitor = zl_monitor_of(b, l->order[p]);
        error = fmax(error, monitor->progress);
        if (l->step % 2 == 0 && is_pending(b, l->order[p]))
            remaining = fmax(remaining, predict(monitor, &l->lanes[l->order[p]]));
    }
    task->watch(task->owner, error);
    if (l->step % 2 == 0 && !all_stop)
        ZL_TRY(zl_review_strategy(b, remaining));
    if (b->cg->shape != shape)
        b->end = ZL_STARTS_AGAIN;
    else if (task->give_way && (at_limit || (l->step % 4 == 0 && !all_stop)) &&
             zl_cg_gives_way(b->cg, task, at_limit ? INFINITY : remaining))
        b->end = ZL_GAVE_WAY;
    return ZOLO_OK;
}

static zolo_status step(zl_batch *b) {
    zl_cg *cg = b->cg;
    zl_lanczos *l = &cg->lanczos;
    bool has_room = true;
    if (l->layout.block)
        ZL_TRY(zl_kept_make_room(l, b->task, &has_room));
    const zolo_status status = !has_room         ? ZOLO_OK
                               : l->layout.block ? zl_kept_step(l)
                                                 : zl_lanczos_step(l);
    if (!has_room || (l->layout.block && status == ZOLO_SOLVER_FAILED)) {
        cg->shape = l->layout.block > 1 ? ZL_KEEP_SINGLE : ZL_STREAM_FOR_GOOD;
        b->end = ZL_STARTS_AGAIN;
        return ZOLO_OK;
    }
    ZL_TRY(status);
    b->rules.work = l->work;
    b->task->spent += zl_cg_step_cost(cg, b->task->matrix);
    if (l->step == 1)
        ZL_TRY(zl_finish_null_vectors(b));
    if (b->task->matrix->norm == 0)
        return ZOLO_OK;
    if (zl_reference_is_stale(b)) {
        zl_renew_reference(b);
        return ZOLO_OK;
    }
    if (l->step == 1)
        zl_choose_poles(b);
    for (int p = 0; p < l->active; p++) {
        const zl_projection t = zl_lane_projection(&l->lanes[l->order[p]]);
        zl_monitor_advance(zl_monitor_of(b, l->order[p]), &b->rules, &t, t.k - t.width);
    }
    return ZOLO_OK;
}

static zolo_status judge_lanes(zl_batch *b, bool *stops) {
    const zl_lanczos *l = &b->cg->lanczos;
    bool at_limit = false, all_stop = true;
    for (int p = 0; p < l->active; p++) {
        const int lane = l->order[p];
        stops[lane] = !is_pending(b, lane) || judge(b, lane) == ZL_STOP;
        const zolo_status status = zl_monitor_of(b, lane)->now.status;
        at_limit |= status == ZOLO_MATVEC_LIMIT;
        all_stop &= stops[lane];
        if (status == ZOLO_INACCURATE)
            return ZOLO_INACCURATE;
        if (zl_verdict_needs_rerun(b, lane)) {
            b->end = ZL_STARTS_AGAIN;
            return ZOLO_OK;
        }
    }
    return take_stock(b, at_limit, all_stop);
}

static zolo_status first_pass(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    if (l->layout.block)
        ZL_TRY(zl_kept_start(l, b->task, b->per_lane, b->columns));
    else
        zl_lanczos_start(l, b->task, b->count, b->columns, false);
    while (l->active > 0) {
        bool stops[ZL_MAX_LANES] = {0};
        ZL_TRY(step(b));
        if (b->end == ZL_RAN_TO_THE_END)
            ZL_TRY(judge_lanes(b, stops));
        if (b->end != ZL_RAN_TO_THE_END)
            return ZOLO_OK;
        for (int p = l->active - 1; p >= 0; p--) {
            const int lane = l->order[p];
            if (stops[lane] && is_pending(b, lane))
                zl_finish_lane(b, lane);
            if (stops[lane])
                zl_lanczos_retire(l, p);
            else if (zl_monitor_of(b, lane)->crossed_at)
                b->cg->streams.lanes[lane].abandoned = true;
            else if (!l->layout.block && zl_stream_is_due(l))
                zl_flush_lane(b, lane, false);
        }
    }
    return ZOLO_OK;
}

/* With the basis at hand, the second pass is one GEMM. */
static void combine_kept(const zl_batch *b) {
    const zl_space *space = &b->task->matrix->space;
    const void *results = zl_kept_combine(&b->cg->lanczos);
    for (int c = 0; c < b->per_lane; c++)
        zl_scale(space, column_of(b, 0, c)->length, zl_column_of(space, results, c),
                 result_of(b, 0, c));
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
                                        zl_monitor_of(b, lane)->now.column[0].noise *
                                        column->length);
            zl_lanczos_retire(l, p);
        }
        if (l->active == 0)
            return ZOLO_OK;
        ZL_TRY(zl_lanczos_step(l));
        task->watch(task->owner, NAN);
    }
}

/* `wasted` steps of the limit have gone on earlier starts. */
static zolo_status run_batch(zl_batch *b, int64_t wasted) {
    const zl_lanczos *l = &b->cg->lanczos;
    b->rules = (zl_rules){
        .task = b->task,
        .reference = &b->cg->reference,
        .limit = zl_max(b->task->limit_used - wasted, 1),
        .search_steps =
            b->task->deflation && b->task->deflation->is_lowest && zl_diverges(b->task->function)
                ? 0
                : zl_search_steps(b->task->matrix, (int)zl_max(b->count, l->layout.block))};
    for (int lane = 0; lane < b->count; lane++) {
        zl_monitor_start(zl_monitor_of(b, lane), zl_cg_monitor_storage(b->cg, lane));
        zl_stream_start(&b->cg->streams.lanes[lane], &l->layout);
    }
    b->task->matrix->measured = 0; /* these columns round in their own way */
    ZL_TRY(first_pass(b));
    ZL_TRY(zl_sum(b->task->matrix, b->replay, b->count));
    bool replays = false;
    for (int lane = 0; lane < b->count; lane++) {
        replays |= b->replay[lane] != 0;
        if (b->end != ZL_RAN_TO_THE_END && b->replay[lane] != 0)
            zl_column_reopen(column_of(b, lane, 0));
    }
    if (!replays || b->end != ZL_RAN_TO_THE_END)
        return ZOLO_OK;
    if (!l->layout.block)
        return second_pass(b);
    combine_kept(b);
    return ZOLO_OK;
}

zolo_status zl_cg_run(zl_cg *cg, zl_task *task) {
    int most = 0;
    for (int64_t next = 0, wasted = 0; next < task->ncols;) {
        if (most == 0)
            ZL_TRY(zl_cg_prepare(cg, task, 0, &most));
        zl_batch b = {.cg = cg, .task = task};
        int count = 0;
        for (; next < task->ncols && count < most; next++)
            if (task->columns[next].pending)
                b.columns[count++] = next;
        if (count == 0)
            break;
        b.count = cg->lanczos.layout.block ? 1 : count;
        b.per_lane = count / b.count;
        ZL_TRY(run_batch(&b, wasted));
        if (task->known->given_wrong && !task->known->pinned && cg->reference.poles.count > 0)
            task->known->poles = cg->reference.poles;
        if (b.end == ZL_GAVE_WAY)
            break;
        wasted = b.end == ZL_STARTS_AGAIN && task->limit_given ? wasted + cg->lanczos.step : 0;
        if (b.end == ZL_STARTS_AGAIN) {
            next = b.columns[0];
            most = 0;
        }
    }
    return ZOLO_OK;
}
