/* The one CG driver: the passes over each batch of columns. */
#include "method/cg/batch.h"

#include "base/status.h"

#include <math.h>

static bool is_pending(const zl_batch *b, int seq) { return column_of(b, seq, 0)->pending; }

/* Steps to go, if the error keeps falling as it has over the later half of the steps so far.
 * Inside a spectrum, the least residual r has 1 / r^2 = the sum of exp(2 rate k) over the steps. So
 * it falls by sqrt(2) over that half even if there is no gap, and that much does not count. */
static double predict(const zl_function *f, const zl_monitor *monitor, const zl_sequence *seq) {
    const int64_t k = seq->rows / seq->width, half = k / 2;
    if (monitor->has_crossed || monitor->progress <= monitor->target)
        return 0;
    const double fall = seq->trends[k - 1 - half] / monitor->trend,
                 by_gap =
                     zl_takes_negative(f) && f->side == 0 ? sqrt(fmax(fall * fall - 1, 1)) : fall,
                 rate = zl_log(by_gap) / (double)half;
    return rate > 0 ? zl_log(monitor->progress / monitor->target) / rate : INFINITY;
}

/* A forecast takes logarithms, and asking about the other methods takes their costs, so neither is
 * done at every step. */
enum { FORECAST_STEPS = 2, GIVE_WAY_STEPS = 4 };

/* Tells the task how the active sequences stand, and falls short if they should not go on. */
static zolo_status take_stock(zl_batch *b, bool all_stop) {
    const zl_lanczos *l = &b->cg->lanczos;
    const bool forecasts = l->step % FORECAST_STEPS == 0;
    double error = 0, remaining = 0;
    bool at_limit = false;
    for (int p = 0; p < l->active; p++) {
        const zl_monitor *monitor = zl_monitor_of(b, l->order[p]);
        error = fmax(error, monitor->progress);
        at_limit |= monitor->now.status == ZOLO_MATVEC_LIMIT;
        if (forecasts && is_pending(b, l->order[p]))
            remaining =
                fmax(remaining, predict(b->task->function, monitor, &l->sequences[l->order[p]]));
    }
    zl_notify(&b->task->observer, &error);
    if (forecasts && !all_stop)
        ZL_TRY(b->output->review(b, remaining));
    const bool asks = at_limit || (l->step % GIVE_WAY_STEPS == 0 && !all_stop);
    return asks && zl_cg_gives_way(b->cg, b->task, at_limit ? INFINITY : remaining)
               ? zl_fall_short(ZL_TOO_SLOW)
               : ZOLO_OK;
}

static zolo_status step_on_basis(zl_lanczos *l) {
    bool has_room;
    ZL_TRY(zl_basis_make_room(l, &has_room));
    const zolo_status status = has_room ? zl_basis_step(l) : ZOLO_OK;
    if (has_room && status != ZOLO_SOLVER_FAILED)
        return status;
    return zl_fall_short(l->layout.block > 1 ? ZL_BLOCK_FAILS : ZL_BASIS_FAILS);
}

static zolo_status judge_all(zl_batch *b, bool *stops, bool *all_stop) {
    zl_lanczos *l = &b->cg->lanczos;
    *all_stop = true;
    for (int p = 0; p < l->active; p++) {
        const int seq = l->order[p];
        stops[seq] = !is_pending(b, seq);
        if (!stops[seq]) {
            ZL_TRY(b->output->judge(b, seq, &stops[seq]));
            l->sequences[seq].trends[l->step - 1] = zl_monitor_of(b, seq)->trend;
        }
        *all_stop &= stops[seq];
    }
    return ZOLO_OK;
}

static zolo_status step(zl_batch *b, bool *stops) {
    zl_lanczos *l = &b->cg->lanczos;
    ZL_TRY(l->layout.keeps_basis ? step_on_basis(l) : zl_lanczos_step(l));
    b->rules.work = l->work;
    b->task->effort->spent += zl_cg_step_cost(b->cg, b->task->matrix);
    ZL_TRY(b->output->advance(b));
    bool all_stop;
    double limit;
    /* A sequence that lowers the limit changes the poles under those that were judged before it. */
    do {
        limit = b->cg->reference.ritz_limit;
        ZL_TRY(judge_all(b, stops, &all_stop));
    } while (b->cg->reference.ritz_limit < limit);
    return take_stock(b, all_stop);
}

static double load(const void *owner, int index, void *x) {
    const zl_batch *b = owner;
    zl_task_load(b->task, b->columns[index], x);
    return b->task->columns[b->columns[index]].length;
}

static zolo_status first_pass(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    const zl_start start = {b->count * b->per_sequence, load, b};
    if (l->layout.keeps_basis)
        ZL_TRY(zl_basis_start(l, &start));
    else
        zl_lanczos_start(l, &start, false);
    while (l->active > 0) {
        bool stops[ZL_MAX_SEQUENCES] = {0};
        ZL_TRY(step(b, stops));
        for (int p = l->active - 1; p >= 0; p--) {
            const int seq = l->order[p];
            if (stops[seq] && is_pending(b, seq))
                b->output->finish(b, seq);
            if (stops[seq])
                zl_lanczos_retire(l, p);
            else if (zl_monitor_of(b, seq)->has_crossed)
                b->cg->streams.sequences[seq].abandoned = true;
            else if (!l->layout.keeps_basis && zl_stream_is_due(l))
                b->output->flush(b, seq, false);
        }
    }
    return ZOLO_OK;
}

/* With the basis at hand, the second pass is one GEMM. */
static void combine_kept(const zl_batch *b) {
    const zl_space *space = &b->task->matrix->space;
    const void *results = zl_basis_combine(&b->cg->lanczos);
    for (int c = 0; c < b->per_sequence; c++)
        zl_scale(space, column_of(b, 0, c)->length, zl_column_of(space, results, c),
                 result_of(b, 0, c));
}

/* Every sequence runs again and retires at the same step, because a product's bits may depend on
 * the shape of its block. If T comes out differently all the same, that acts as more rounding. */
static zolo_status second_pass(zl_batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    const zl_task *task = b->task;
    const zl_space *space = &task->matrix->space;
    zl_lanczos_start(l, &(zl_start){b->count, load, b}, true);
    for (int seq = 0; seq < b->count; seq++)
        if (b->replay[seq] != 0)
            zl_zero(space, result_of(b, seq, 0));
    for (;;) {
        for (int p = l->active - 1; p >= 0; p--) {
            const int seq = l->order[p];
            const zl_sequence *recorded = &l->sequences[seq];
            const int64_t slot = l->step % l->layout.window;
            zl_column *column = column_of(b, seq, 0);
            if (l->step < recorded->rows && b->replay[seq] != 0)
                zl_axpy(space,
                        column->length * recorded->coefficients[l->step] / recorded->lengths[slot],
                        zl_lanczos_slot(l, recorded, slot), result_of(b, seq, 0));
            if (l->step < recorded->rows)
                continue;
            if (b->replay[seq] != 0 && recorded->drift > 0)
                zl_column_add_error(column, ZL_INEXACTNESS,
                                    2 * recorded->drift / zl_product_noise(task->matrix) *
                                        zl_monitor_of(b, seq)->now.column[0].noise *
                                        column->length);
            zl_lanczos_retire(l, p);
        }
        if (l->active == 0)
            return ZOLO_OK;
        ZL_TRY(zl_lanczos_step(l));
        zl_notify(&task->observer, NULL);
    }
}

static zolo_status run_batch(zl_batch *b) {
    const zl_lanczos *l = &b->cg->lanczos;
    b->rules =
        (zl_rules){.task = b->task,
                   .reference = &b->cg->reference,
                   .limit = zl_max(b->task->effort->limit_used - b->task->effort->steps_lost, 1),
                   .search_steps = b->task->deflation && b->task->deflation->is_lowest &&
                                           zl_starts_above_zero(b->task->function)
                                       ? 0
                                       : zl_search_steps(b->task->matrix,
                                                         (int)zl_max(b->count, l->layout.block))};
    for (int seq = 0; seq < b->count; seq++) {
        zl_monitor_start(zl_monitor_of(b, seq), zl_cg_monitor_storage(b->cg, seq));
        zl_stream_start(&b->cg->streams.sequences[seq], &l->layout);
    }
    b->task->matrix->rounding.measured = 0; /* these columns round in their own way */
    const zolo_status status = first_pass(b);
    if (status < 0)
        return status;
    ZL_TRY(zl_sum(&b->task->matrix->ranks, b->replay, b->count));
    bool replays = false;
    for (int seq = 0; seq < b->count; seq++) {
        replays |= b->replay[seq] != 0;
        if (status != ZOLO_OK && b->replay[seq] != 0)
            zl_column_reopen(column_of(b, seq, 0));
    }
    if (!replays || status != ZOLO_OK)
        return status;
    if (!l->layout.keeps_basis)
        return second_pass(b);
    combine_kept(b);
    return ZOLO_OK;
}

zolo_status zl_cg_run(void *state, const zl_task *task) {
    zl_cg *cg = state;
    if (task->output == ZL_EDGE)
        return zl_cg_find_edge(task);
    cg->has_run = true;
    const zl_batch empty = {cg, task, task->output == ZL_EACH ? &zl_output_each : &zl_output_sum,
                            task->each};
    zl_cg_need need = {(int)zl_min(task->ncols, ZL_MAX_SEQUENCES),
                       .bounds_wrong = task->known->given_wrong};
    empty.output->need(&empty, &need);
    int most;
    ZL_TRY(zl_cg_prepare(cg, task, need, &most));
    for (int64_t next = 0;;) {
        zl_batch b = empty;
        int count = 0;
        for (; next < task->ncols && count < most; next++)
            if (task->columns[next].pending)
                b.columns[count++] = next;
        if (count == 0)
            return ZOLO_OK;
        b.count = cg->lanczos.layout.keeps_basis ? 1 : count;
        b.per_sequence = count / b.count;
        const zolo_status status = run_batch(&b);
        if (task->known->given_wrong && !task->applied->pinned && cg->reference.poles.count > 0)
            task->applied->poles = cg->reference.poles;
        const bool comes_back = status > 0 && status != zl_fall_short(ZL_TOO_SLOW);
        task->effort->steps_lost =
            comes_back && zl_limit_is_given(task) ? task->effort->steps_lost + cg->lanczos.step : 0;
        ZL_TRY(status);
    }
}
