#include "solver/cg.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

/* Shares of the tolerance. The solver and rounding have the rest. */
static const double pole_share = 1.0 / 8, guard_share = 1.0 / 256, stream_share = 1.0 / 32;

/* No window is full before this step, so until then the poles can change at no cost. */
enum { FREE_STEPS = 7 };

/* One batch of columns, run in step. */
typedef struct {
    zl_cg *cg;
    zl_task *task;
    int count;
    int64_t columns[ZL_MAX_LANES];
    double replay[ZL_MAX_LANES + 1]; /* non-zero for a lane that needs the second pass */
    zl_rules rules;
} batch;

static zl_monitor *monitor_of(const batch *b, int lane) {
    return (zl_monitor *)b->cg->monitors.data + lane;
}

static void *result_of(const batch *b, int lane) {
    return zl_column_of(&b->task->matrix->space, b->task->result, b->columns[lane]);
}

static bool applies_guard(const batch *b) {
    const zl_poles *applied = &b->task->known->poles, *guard = &b->cg->guard.poles;
    return applied->count == guard->count && applied->lo == guard->lo && applied->hi == guard->hi;
}

/* The applied poles fit the caller's bounds if there are any, and are the guard's otherwise. The
 * margin is for bounds that were rounded to a few digits. */
static void choose_poles(batch *b) {
    const zl_task *task = b->task;
    zl_poles *poles = &task->known->poles;
    const double margin = task->frozen ? 1 : 1.01, delta = zl_task_delta(task, pole_share);
    double lo, hi;
    if (task->known->pinned) {
        /* frozen */
    } else if (zl_task_bounds(task, &lo, &hi)) {
        const double foot = task->function == ZOLO_SQRT ? b->cg->guard.poles.lo : 0;
        zl_poles_generate(poles, task->function, fmin(fmax(lo / margin, foot), hi), hi * margin,
                          delta);
    } else {
        *poles = b->cg->guard.poles;
    }
    b->rules.reserved = poles->delta + task->tol * stream_share +
                        (applies_guard(b) ? 0 : 2 * b->cg->guard.poles.delta);
}

static double guard_delta(const zl_task *task) {
    double lo, hi;
    return zl_task_delta(task, zl_task_bounds(task, &lo, &hi) || task->known->pinned ? guard_share
                                                                                     : pole_share);
}

/* Makes new guard poles, and runs the active monitors over them from the start. */
static void rebase(batch *b) {
    const zl_task *task = b->task;
    const zl_lanczos *l = &b->cg->lanczos;
    zl_guard *guard = &b->cg->guard;
    const double zero = fmax(zl_matrix_zero(task->matrix), task->known->slack);
    const bool is_sqrt = task->function == ZOLO_SQRT;
    guard->norm = task->matrix->norm;
    guard->delta = guard_delta(task);
    guard->edge = is_sqrt ? -zero : zero;
    const double lo = is_sqrt ? zl_sqrt_foot(zero, guard->delta) : zero;
    zl_poles_generate(&guard->poles, task->function, lo, fmax(64 * guard->norm, 2 * lo),
                      guard->delta);
    choose_poles(b);
    for (int p = 0; p < l->active; p++) {
        const zl_tridiagonal t = zl_lane_matrix(&l->lanes[l->order[p]]);
        zl_stream *stream = &b->cg->streams.lanes[l->order[p]];
        stream->abandoned |= stream->flushes > 0;
        zl_monitor_advance(monitor_of(b, l->order[p]), &b->rules, &t, 0);
    }
}

static bool guard_is_stale(const batch *b) {
    const zl_guard *guard = &b->cg->guard;
    const double norm = b->task->matrix->norm;
    const bool is_free = b->cg->lanczos.step <= FREE_STEPS;
    return norm > guard->norm * (is_free ? 1.5 : 64) ||
           (b->cg->lanczos.step == 1 && guard->delta != guard_delta(b->task));
}

static double allowance(const batch *b, int lane) {
    return fmin(b->task->tol, 0.1) * stream_share * monitor_of(b, lane)->now.norm;
}

static void flush(batch *b, int lane, bool last) {
    const zl_task *task = b->task;
    const zl_shifts shifts = zl_shifts_of(&task->known->poles, task->function);

    task->known->pinned = task->frozen;
    zl_stream_flush(&b->cg->streams, &b->cg->lanczos, lane,
                    &(zl_flush){&shifts, task->columns[b->columns[lane]].length, allowance(b, lane),
                                last, result_of(b, lane)});
}

static double norm_of(const double *x, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += x[i] * x[i];
    return sqrt(sum);
}

/* |(f - r)(T) e1| for the applied poles. If a Ritz value is outside their range, it is measured
 * against the guard's. */
static double approximation_error(const batch *b, const zl_tridiagonal *t, double norm,
                                  double *scratch) {
    const zolo_function function = b->task->function;
    const zl_poles *applied = &b->task->known->poles, *guard = &b->cg->guard.poles;
    if (applies_guard(b))
        return applied->delta * norm;
    int64_t inside = zl_ritz_count(t, applied->hi) - zl_ritz_count(t, applied->lo);
    if (function == ZOLO_SGN)
        inside += zl_ritz_count(t, -applied->lo) - zl_ritz_count(t, -applied->hi);
    if (inside == t->k)
        return applied->delta * norm;
    const zl_shifts ours = zl_shifts_of(applied, function), theirs = zl_shifts_of(guard, function);
    memset(scratch, 0, (size_t)t->k * sizeof *scratch);
    zl_add_rational(t, &ours, 1, b->rules.work, scratch);
    zl_add_rational(t, &theirs, -1, b->rules.work, scratch);
    const double difference = norm_of(scratch, t->k);
    return isfinite(difference) ? 1.1 * difference + guard->delta * norm : INFINITY;
}

/* Keeps the extreme Ritz values, to full precision when they are news. */
static void learn_spectrum(const batch *b, const zl_tridiagonal *t, double lowest) {
    zl_knowledge *known = b->task->known;
    const double zero = zl_matrix_zero(b->task->matrix), top = 2 * b->task->matrix->norm;
    const double precision = 1e-12, beyond = fmax(1.001 * known->hi, zero);
    double below = INFINITY, above = INFINITY, hi = 0;
    if (lowest > 0 && (known->lo == 0 || lowest < 0.9 * known->lo)) {
        if (b->task->function == ZOLO_SGN)
            zl_gap_edges(t, zero, top, precision, &below, &above);
        else
            above = zl_ritz_value(t, 0, zero, top, precision);
    }
    if (zl_ritz_count(t, beyond) < t->k)
        hi = zl_ritz_value(t, t->k - 1, beyond, top, precision);
    if (zl_ritz_count(t, -fmax(beyond, hi)) > 0)
        hi = -zl_ritz_value(t, 0, -top, -fmax(beyond, hi), precision);
    zl_learn(known, fmin(below, above), hi);
}

/* y = f(alpha) v, for a vector that is an eigenvector as far as the tolerance can tell. */
static void finish_at_once(const batch *b, int lane, double alpha) {
    void *result = result_of(b, lane);
    zl_task_load(b->task, b->columns[lane], result);
    zl_scale(&b->task->matrix->space, zl_evaluate(b->task->function, alpha), result, result);
}

/* For a vector that is an eigenvector to rounding, how far f(T) e1 is from f(alpha) e1. */
static double beyond_first_step(const batch *b, const zl_tridiagonal *t, double *scratch) {
    if (t->k == 1 || t->beta[0] > zl_matrix_noise(b->task->matrix))
        return t->k == 1 ? 0 : INFINITY;
    const zl_shifts shifts = zl_shifts_of(&b->cg->guard.poles, b->task->function);
    memset(scratch, 0, (size_t)t->k * sizeof *scratch);
    zl_add_rational(t, &shifts, 1, b->rules.work, scratch);
    return 2 * norm_of(scratch + 1, t->k - 1);
}

static void finish(batch *b, int lane) {
    const zl_task *task = b->task;
    const zl_outcome *outcome = &monitor_of(b, lane)->now;
    zl_column *column = &task->columns[b->columns[lane]];
    zl_lane *recorded = &b->cg->lanczos.lanes[lane];
    zl_stream *stream = &b->cg->streams.lanes[lane];
    column->pending = false;
    zl_column_fail(column, outcome->status, outcome->lowest);
    if (outcome->status < 0)
        return;
    const zl_tridiagonal t = {recorded->alpha, recorded->beta, outcome->steps};
    b->cg->has_finished = true;
    learn_spectrum(b, &t, outcome->lowest);
    column->certified = outcome->certified;
    column->norm = outcome->norm * column->length;
    column->error = (outcome->solver + outcome->rounding) * column->length;
    const double remainder = task->frozen ? INFINITY : beyond_first_step(b, &t, recorded->spare);
    if (remainder <= outcome->rounding) {
        column->error += remainder * column->length;
        finish_at_once(b, lane, t.alpha[0]);
        return;
    }

    const zl_poles *poles = &task->known->poles;
    double approximation = approximation_error(b, &t, outcome->norm, recorded->spare);
    /* Ranks may compress differently, and have to reach one verdict. */
    const double dropped = task->matrix->ranks > 1 ? allowance(b, lane) : stream->dropped;
    const double room = task->tol * outcome->norm - outcome->solver - outcome->rounding - dropped;
    const bool misled =
        !task->frozen && approximation > fmax(room, 2 * poles->delta * outcome->norm);
    if (misled) {
        task->known->given_wrong = true;
        poles = &b->cg->guard.poles;
        approximation = poles->delta * outcome->norm;
    }
    stream->abandoned |= misled || t.k < recorded->steps;
    flush(b, lane, true);
    column->error += (approximation + dropped) * column->length;
    b->replay[lane] = stream->abandoned;
    /* Another rank may need the second pass when this one does not. */
    if (stream->abandoned || task->matrix->ranks > 1) {
        const zl_shifts shifts = zl_shifts_of(poles, task->function);
        memset(recorded->spare, 0, (size_t)recorded->steps * sizeof(double));
        zl_add_rational(&t, &shifts, 1, b->rules.work, recorded->spare);
    }
}

/* A product of exactly 0 ends a lane before there need be any scale to make poles for. */
static void finish_null_vectors(batch *b) {
    zl_lanczos *l = &b->cg->lanczos;
    for (int p = l->active - 1; p >= 0; p--) {
        const int lane = l->order[p];
        zl_column *column = &b->task->columns[b->columns[lane]];
        if (l->lanes[lane].alpha[0] != 0 || l->lanes[lane].beta[0] != 0)
            continue;
        zl_column_fail(column, b->task->function == ZOLO_SQRT ? ZOLO_OK : ZOLO_SINGULAR, 0);
        column->pending = false;
        finish_at_once(b, lane, 0);
    }
}

static bool is_pending(const batch *b, int lane) {
    return b->task->columns[b->columns[lane]].pending;
}

/* Steps to go, if the error keeps falling as it has over the later half of the steps so far. */
static double predict(const zl_monitor *monitor, const zl_lane *lane) {
    const int64_t k = lane->steps, half = k / 2;
    if (monitor->crossed_at || monitor->progress <= monitor->target)
        return 0;
    const double rate = log(lane->spare[k - 1 - half] / monitor->pace) / (double)half;
    return rate > 0 ? log(monitor->progress / monitor->target) / rate : INFINITY;
}

static zl_verdict judge(batch *b, int lane) {
    const zl_tridiagonal t = zl_lane_matrix(&b->cg->lanczos.lanes[lane]);
    zl_verdict verdict;
    while ((verdict = zl_monitor_judge(monitor_of(b, lane), &b->rules, &t)) == ZL_WIDEN) {
        b->task->known->slack = fmin(-4 * b->cg->guard.edge, zl_matrix_negative(b->task->matrix));
        rebase(b);
    }
    b->cg->lanczos.lanes[lane].spare[t.k - 1] = monitor_of(b, lane)->pace;
    return verdict;
}

/* Tells the task how the active lanes stand. True if CG should give way to another method. */
static bool report_progress(const batch *b, bool at_limit) {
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
    return asks && task->give_way(task->owner, l->step, remaining, l->active);
}

static zolo_status first_pass(batch *b, bool *gave_way) {
    zl_lanczos *l = &b->cg->lanczos;
    zl_lanczos_start(l, b->task, b->count, b->columns, false);
    while (l->active > 0) {
        ZL_TRY(zl_lanczos_step(l));
        b->rules.work = l->work;
        if (l->step == 1)
            finish_null_vectors(b);
        if (b->task->matrix->norm > 0 && guard_is_stale(b)) {
            rebase(b);
        } else if (b->task->matrix->norm > 0) {
            if (l->step == 1)
                choose_poles(b);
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
                finish(b, lane);
            if (stops[lane])
                zl_lanczos_retire(l, p);
            else if (monitor_of(b, lane)->crossed_at)
                b->cg->streams.lanes[lane].abandoned = true;
            else if (zl_stream_is_due(l))
                flush(b, lane, false);
        }
    }
    return ZOLO_OK;
}

/* Every lane runs again and retires at the same step, because a product's bits may depend on the
 * shape of its block. If T comes out differently all the same, that acts as more rounding. */
static zolo_status second_pass(batch *b) {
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
                zl_axpy(space, column->length * recorded->spare[l->step] / recorded->lengths[slot],
                        zl_lanczos_slot(l, recorded, slot), result_of(b, lane));
            if (l->step < recorded->steps)
                continue;
            if (b->replay[lane] != 0 && recorded->drift > 0)
                column->error += 2 * recorded->drift / zl_matrix_noise(task->matrix) *
                                 monitor_of(b, lane)->now.rounding * column->length;
            zl_lanczos_retire(l, p);
        }
        if (l->active == 0)
            return ZOLO_OK;
        ZL_TRY(zl_lanczos_step(l));
        task->watch(task->owner, NAN);
    }
}

static zolo_status run_batch(batch *b, bool *gave_way) {
    b->rules = (zl_rules){.task = b->task,
                          .guard = &b->cg->guard,
                          .limit = b->cg->limit,
                          .insurance = zl_insurance_steps(b->task->matrix, b->count)};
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
        batch b = {.cg = cg, .task = task};
        for (; next < task->ncols && b.count < lanes; next++)
            if (task->columns[next].pending)
                b.columns[b.count++] = next;
        if (b.count > 0)
            ZL_TRY(run_batch(&b, &gave_way));
        if (task->known->given_wrong && !task->known->pinned && cg->guard.poles.count > 0)
            task->known->poles = cg->guard.poles;
    }
    return ZOLO_OK;
}
