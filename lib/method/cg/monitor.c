#include "method/cg/monitor.h"

#include "operator/scales.h"

#include <math.h>

/* Steps that continue after a Ritz value has passed the limit, so that the message names it well.
 */
enum { NAMING_STEPS = 40 };

double zl_faintest_residual(const zl_matrix *m) {
    return ZL_FAINTEST_SHARE / 2 / sqrt(m->global_n);
}

double zl_monitor_doubles(int poles, int width, int columns) {
    return zl_recurrence_doubles(poles + 1, width, columns);
}

void zl_monitor_start(zl_monitor *monitor, double *storage) {
    monitor->storage = storage;
    monitor->next_estimate = 0;
    monitor->has_crossed = monitor->is_searching = monitor->has_attained = false;
    monitor->progress = monitor->trend = INFINITY;
    monitor->smoothing = 1;
    monitor->now = (zl_outcome){0};
    for (int c = 0; c < ZL_MAX_WIDTH; c++)
        monitor->now.column[c].solver = INFINITY;
}

void zl_monitor_advance(zl_monitor *monitor, const zl_rules *rules, const zl_lanczos_matrix *t,
                        int64_t from) {
    const double real = 0;
    const zl_shifts shifts = zl_shifts_of(&rules->reference->poles),
                    limit = {1, &rules->reference->ritz_limit, &real};
    if (from == 0) {
        monitor->at_limit = zl_recurrence_start(monitor->storage, &limit, t);
        monitor->recurrence = zl_recurrence_start(
            monitor->storage + (ptrdiff_t)zl_recurrence_doubles(1, t->width, t->columns), &shifts,
            t);
        monitor->has_crossed = false;
        monitor->next_estimate = 0;
    }
    if (!monitor->has_crossed && isfinite(zl_task_negative_limit(rules->task))) {
        zl_recurrence_advance(&monitor->at_limit, &limit, t, from);
        monitor->crossed_at = monitor->at_limit.definite_rows + 1;
        monitor->has_crossed = monitor->crossed_at <= t->k;
    }
    if (!monitor->has_crossed)
        zl_recurrence_advance(&monitor->recurrence, &shifts, t, from);
}

static double residual_bound(const zl_monitor *monitor, const zl_rules *rules, int column,
                             double lowest) {
    const zl_residuals r = zl_residuals_of(&monitor->recurrence, column);
    return zl_residual_bound(&rules->reference->poles, r.re, r.im, lowest);
}

static double residual_at_limit(const zl_monitor *monitor, int column) {
    return fabs(zl_residuals_of(&monitor->at_limit, column).re[0]);
}

/* The residual of the system that converges last, for the worst column. */
static double slowest_residual(const zl_monitor *monitor, const zl_rules *rules) {
    double worst = 0;
    for (int c = 0; c < monitor->recurrence.columns; c++) {
        const zl_residuals r = zl_residuals_of(&monitor->recurrence, c);
        for (int j = 0; j < zl_max(rules->reference->poles.jumps, 1); j++)
            worst = fmax(worst, zl_abs2(zl_residual(r, j)));
    }
    return sqrt(worst);
}

/* This costs O(k), so it comes at intervals that grow by half. */
static void estimate(zl_monitor *monitor, const zl_rules *rules, const zl_lanczos_matrix *t) {
    const zl_function *f = rules->task->function;
    zl_attainable_accuracy(&monitor->now, rules->task, rules->reference, t, rules->work);
    if (zl_starts_above_zero(f) && monitor->now.gap == 0) {
        monitor->has_crossed = true;
        monitor->crossed_at = t->k;
    }
    monitor->next_estimate = t->k + zl_max((int64_t)4 * t->width, t->k / 2);
}

/* A margin thinner than this share of the fixed errors is not worth the steps that it takes. */
static const double least_margin = 1.0 / 64;

/* What the tolerance leaves for the solver. The exact result is at least norm - 2 error long, so
 * error <= tol (norm - 2 error) needs error <= tol norm / (1 + 2 tol). */
static double solver_target(const zl_errors *e, const zl_rules *rules) {
    const double tol = rules->task->tol, rounding = zl_fixed_error(e);
    const double fixed =
        rules->pole_error * (e->norm + e->terms) + rules->reserved * e->norm + rounding;
    const double left =
        (1 - least_margin) * tol / (1 + ZL_NONLINEAR_MARGIN * tol) * e->norm - fixed;
    if (left > fixed * least_margin)
        return left;
    /* Frozen poles that fall short are still applied to the tolerance, as the map that they are. */
    return rules->task->options->frozen ? fmax(tol * e->norm / 2, rounding * ZL_FUTILE_SHARE)
                                        : fixed * ZL_FUTILE_SHARE;
}

/* Eigenvalues that are negative within rounding map to 0, and no Ritz value need show them. r errs
 * at -x by at most f(x) (zl_error_below_zero). With rho the residual at the limit and theta the
 * least Ritz value, v's part there is at most 1, and at most rho theta / (theta + x) (see
 * only_faint_modes_can_hide). So the error is at most min(rho, 1) f(max(rho, 1) theta). */
static double clipping_error(const zl_monitor *monitor, const zl_rules *rules, int column) {
    const zl_function *f = rules->task->function;
    if (!zl_starts_at_zero(f))
        return 0;
    const double rho = residual_at_limit(monitor, column),
                 reach = fmin(fmax(rho, 1) * fmax(monitor->now.lowest, rules->reference->zero),
                              -zl_task_negative_limit(rules->task));
    return fmin(rho, 1) * zl_error_below_zero(f, reach);
}

/* Poles stop at numerical zero. Between a lower cutoff and that, f may be far greater than they
 * are, or have the other sign. v's part there is at most the nearest pole's residual (see
 * only_faint_modes_can_hide). Rounding hides a part of small rows from that, which no step removes.
 */
static double error_below_poles(const zl_monitor *monitor, const zl_rules *rules, int column,
                                zl_errors *e) {
    const zl_poles *poles = &rules->reference->poles;
    const zl_matrix *m = rules->task->matrix;
    const zl_function *f = rules->task->function;
    if (!poles->cancels || poles->jump[0] <= f->cutoff ||
        zl_spread(f, poles->jump[0]) <= zl_magnitude(f, poles->jump[0]))
        return 0;
    e->scaling = zl_is_graded(m) ? poles->height * zl_product_noise(m) /
                                       fmax(monitor->now.gap, rules->reference->zero)
                                 : 0;
    return poles->height *
           fmin(2 * zl_abs(zl_residual(zl_residuals_of(&monitor->recurrence, column), 0)), 1);
}

/* Sets the solver's errors, and returns the worst over its target. A quick estimate serves until it
 * says that the target is met. */
static double excess(zl_monitor *monitor, const zl_rules *rules, bool quick) {
    const zl_poles *poles = &rules->reference->poles;
    zl_outcome *now = &monitor->now;
    now->certified = true;
    const bool assumes = zl_starts_above_zero(rules->task->function);
    const double lowest =
        assumes ? zl_assumed_lowest(rules->task, now->lowest, &now->certified) : 0;
    double worst = 0;
    for (int c = 0; c < monitor->recurrence.columns; c++) {
        const zl_residuals r = zl_residuals_of(&monitor->recurrence, c);
        zl_errors *e = &now->column[c];
        e->solver = quick && poles->off_axis ? zl_residual_estimate(poles, r.re, r.im)
                                             : zl_residual_bound(poles, r.re, r.im, lowest);
        e->solver += clipping_error(monitor, rules, c) + error_below_poles(monitor, rules, c, e);
        if (e->solver != 0)
            worst = fmax(worst, isnan(e->solver) ? INFINITY : e->solver / solver_target(e, rules));
    }
    return worst;
}

/* Nominal nanoseconds. The search may take 10 ms, which a person does not notice and a large
 * problem does not feel. The second is for the scalars in one step. */
static const double search_cost = 1e7, scalar_cost = 2000;

int64_t zl_search_steps(const zl_matrix *m, int sequences) {
    return (int64_t)(search_cost / (zl_matrix_cost(m, sequences) + scalar_cost));
}

/* After an early breakdown to rounding level, the residual no longer shows what v holds of the
 * eigenvalues not yet seen: rounding may have cancelled their share. */
static bool broke_down_early(const zl_matrix *m, const zl_lanczos_matrix *t) {
    bool broke = false;
    for (int64_t i = 0; t->width == 1 && i < t->k && (double)i + 1 < m->global_n; i++)
        broke |= zl_band_row(t, i)[1] <= zl_product_noise(m);
    return broke;
}

/* The share of v that rounding alone puts on the lowest mode. */
static double attainable_residual(const zl_monitor *monitor, const zl_rules *rules, int column) {
    return monitor->now.column[column].noise /
           zl_magnitude(rules->task->function, monitor->now.lowest);
}

static double hidden_error(const zl_monitor *monitor, const zl_rules *rules, int column) {
    const zl_function *f = rules->task->function;
    const double limit = rules->reference->ritz_limit,
                 bound = residual_bound(monitor, rules, column, limit);
    if (!zl_task_hides_small_rows(rules->task))
        return bound;
    /* Every pole's residual has the sign of rho(limit), and is no larger. So below the limit,
     * |E(x)| <= |E(limit)| + |rho(limit)| (f(x) - f(limit)). A residual of 0 stands for any
     * coupling that counts as a breakdown, as that of a penalised row does. */
    const zl_matrix *m = rules->task->matrix;
    const double rise =
                     (zl_scaled_zero(m) < limit) *
                     fabs(zl_evaluate(f, fmax(zl_scaled_zero(m), DBL_MIN)) - zl_evaluate(f, limit)),
                 rho = residual_at_limit(monitor, column);
    return bound +
           (rho > 0 ? rho : zl_breakdown_level(m) / fmax(monitor->now.lowest, limit)) * rise;
}

/* Whether no eigenvalue above numerical zero could matter. */
static bool nothing_can_hide(const zl_monitor *monitor, const zl_rules *rules) {
    const double share =
        fmax(rules->task->tol / 4, 4 * zl_epsilon(rules->task->matrix->space.scalar));
    bool nothing = true;
    for (int c = 0; nothing && c < monitor->recurrence.columns; c++) {
        const zl_errors *e = &monitor->now.column[c];
        nothing = hidden_error(monitor, rules, c) <= fmin(solver_target(e, rules), share * e->norm);
    }
    return nothing;
}

/* The residual of shift z is p(A) v / p(z), where p has the Ritz values for its zeros. For z at an
 * eigenvalue, that leaves v's component there as it is, so |component| <= |rho(z)|. Below the Ritz
 * values |rho| falls with z, so its value at the assumed bound covers every eigenvalue below that.
 */
static bool only_faint_modes_can_hide(const zl_monitor *monitor, const zl_rules *rules,
                                      const zl_lanczos_matrix *t) {
    bool given, faint = true;
    const double assumed = zl_assumed_lowest(rules->task, monitor->now.lowest, &given);
    const zl_solution x = zl_resolve(t, assumed, rules->work);
    for (int c = 0; c < t->columns; c++)
        faint &= zl_residual_norm(t, x, c) <= zl_faintest_residual(rules->task->matrix);
    return given || faint;
}

/* The steps that a mode behind a near breakdown takes to show. */
enum { LEAST_SEARCH = 4 };

/* This many dimensions are few enough to search to their end, whatever a product costs. */
enum { FEW_DIMENSIONS = 48 };

static int64_t least_search(const zl_matrix *m, const zl_lanczos_matrix *t) {
    const bool few_left = t->width == 1 && m->global_n - (double)t->k <= FEW_DIMENSIONS;
    return zl_max(t->k / t->width / 16, few_left ? FEW_DIMENSIONS : LEAST_SEARCH);
}

/* Where f diverges, an eigenvalue that v barely meets can matter before any Ritz value shows it.
 * Ruling that out down to numerical zero takes up to 80 % more steps. They are all taken where they
 * are cheap; where they are not, a sixteenth more, and enough to find any mode that is not faint.
 */
static zl_verdict search_for_hidden_mode(zl_monitor *monitor, const zl_rules *rules,
                                         const zl_lanczos_matrix *t) {
    const zl_task *task = rules->task;
    zl_outcome *now = &monitor->now;
    const int64_t steps = t->k / t->width;
    if (!monitor->is_searching)
        monitor->search_until =
            steps + zl_max(rules->search_steps, now->certified ? 0 : least_search(task->matrix, t));
    monitor->is_searching = true;
    /* A sample of a graded covariance has only faint shares of its small rows. */
    if (zl_task_hides_small_rows(task) && !now->certified)
        monitor->search_until = rules->limit + 1;
    const bool ruled_out = nothing_can_hide(monitor, rules), cut_short = steps >= rules->limit;
    const bool attained = t->width == 1 && !monitor->has_attained &&
                          slowest_residual(monitor, rules) <=
                              zl_task_contamination(task) / zl_product_noise(task->matrix) *
                                  attainable_residual(monitor, rules, 0);
    if (!ruled_out && !cut_short && !attained && steps < monitor->search_until &&
        !zl_is_invariant(t))
        return ZL_CONTINUE;
    estimate(monitor, rules, t);
    if (monitor->has_crossed || (excess(monitor, rules, false) > 1 && !cut_short))
        return ZL_CONTINUE;
    if (steps >= monitor->search_until && !ruled_out &&
        !only_faint_modes_can_hide(monitor, rules, t))
        monitor->search_until = steps + 1 + steps / 16;
    const bool searched = ruled_out || steps >= monitor->search_until;
    const bool has_broken_down = !now->certified && broke_down_early(task->matrix, t);
    for (int c = 0; c < t->columns; c++) {
        zl_errors *e = &now->column[c];
        const double hidden = hidden_error(monitor, rules, c), target = solver_target(e, rules);
        const double cancelled =
            has_broken_down ? attainable_residual(monitor, rules, c) *
                                  zl_magnitude(task->function, rules->reference->ritz_limit)
                            : 0;
        e->solver = fmax(e->solver, fmin(hidden + cancelled, target));
        e->scaling = zl_task_hides_small_rows(task) && !ruled_out && !now->certified && !cut_short
                         ? hidden
                         : 0;
        /* A search that the product limit ends has ruled out nothing. */
        if (cut_short && !searched && !now->certified && hidden > target) {
            e->solver = hidden;
            now->status = ZOLO_MATVEC_LIMIT;
        }
    }
    if (attained)
        monitor->attained = *now;
    monitor->has_attained |= attained;
    return searched || cut_short || zl_is_invariant(t) ? ZL_STOP : ZL_CONTINUE;
}

static zl_verdict judge_crossing(zl_monitor *monitor, const zl_rules *rules,
                                 const zl_lanczos_matrix *t) {
    const zl_task *task = rules->task;
    const bool fails_at_zero = zl_fails_at_zero(task->function);
    const double limit = zl_task_negative_limit(task), naming_precision = 1e-6;
    /* It only appeared after the residual fell to rounding level, so v does not meet it. */
    if (monitor->has_attained) {
        monitor->now = monitor->attained;
        return ZL_STOP;
    }
    const bool negative = zl_ritz_count(t, limit) > 0;
    if (!fails_at_zero && !negative && rules->reference->ritz_limit > limit)
        return ZL_LOWER_LIMIT;
    if (t->width == 1 && t->k < zl_min(monitor->crossed_at + NAMING_STEPS, rules->limit) &&
        !zl_is_invariant(t))
        return ZL_CONTINUE;
    monitor->now.status = negative || !fails_at_zero ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR;
    monitor->now.lowest =
        negative ? zl_ritz_value(t, 0, 0, limit - 2 * task->matrix->norm, limit, naming_precision)
                 : limit;
    return ZL_STOP;
}

/* Off the axis, an early Ritz value may be anywhere, and says nothing yet about rounding. */
static bool needs_wider(const zl_monitor *monitor, const zl_rules *rules) {
    const double settled = 1e-2;
    bool needs = false;
    for (int c = 0; c < monitor->recurrence.columns; c++) {
        const zl_errors *e = &monitor->now.column[c];
        needs |= zl_fixed_error(e) > rules->task->tol * e->norm &&
                 (!rules->reference->poles.off_axis || e->solver < settled * e->norm);
    }
    return needs && rules->task->may_widen && zl_inexactness(rules->task->matrix) == 0;
}

double zl_smooth_residual(zl_monitor *monitor, double residual) {
    monitor->smoothing += 1 / zl_square(residual);
    return 1 / sqrt(monitor->smoothing);
}

static void note_progress(zl_monitor *monitor, const zl_rules *rules, double worst) {
    const zl_function *f = rules->task->function;
    const zl_errors *first = &monitor->now.column[0];
    const double least_residual = zl_smooth_residual(monitor, slowest_residual(monitor, rules));
    monitor->target = solver_target(first, rules) / (first->norm > 0 ? first->norm : 1);
    monitor->progress =
        fmin(monitor->progress,
             zl_takes_negative(f) && f->side == 0 ? least_residual : worst * monitor->target);
    monitor->trend = rules->reference->poles.vanishes_at_zero || f->side != 0 ? monitor->progress
                                                                              : least_residual;
}

/* The quick estimate may be this many times the bound. Where a step costs more than evaluating the
 * bound, that would waste steps. */
static const double quick_margin = 8;
enum { MOST_CHEAP_STEPS = 500 };

zl_verdict zl_monitor_judge(zl_monitor *monitor, const zl_rules *rules,
                            const zl_lanczos_matrix *t) {
    zl_outcome *now = &monitor->now;
    const bool searches = zl_starts_above_zero(rules->task->function);
    const bool must_stop = t->k / t->width >= rules->limit || zl_is_invariant(t);
    if (monitor->has_crossed)
        return judge_crossing(monitor, rules, t);
    bool estimated = must_stop || t->k >= monitor->next_estimate;
    double worst = t->k > t->width ? excess(monitor, rules, true) : 0;
    const bool steps_are_dear = rules->search_steps < MOST_CHEAP_STEPS;
    if (!estimated && !monitor->is_searching && worst <= (steps_are_dear ? quick_margin : 1)) {
        worst = excess(monitor, rules, false);
        estimated = worst <= 1;
    }
    if (estimated) {
        estimate(monitor, rules, t);
        if (monitor->has_crossed)
            return judge_crossing(monitor, rules, t);
        if (now->status != ZOLO_OK)
            return ZL_STOP;
        worst = excess(monitor, rules, false);
        if (needs_wider(monitor, rules))
            return ZL_WIDEN;
    }
    note_progress(monitor, rules, worst);
    if (worst <= 1 && (estimated || monitor->is_searching))
        return searches ? search_for_hidden_mode(monitor, rules, t) : ZL_STOP;
    if (worst > 16)
        monitor->is_searching = false; /* more than a peak: a new eigenvalue has appeared */
    if (!must_stop)
        return ZL_CONTINUE;
    /* Cut short, the least Ritz value says little about the least eigenvalue. */
    for (int c = 0; !now->certified && c < t->columns; c++)
        now->column[c].solver = hidden_error(monitor, rules, c);
    now->status = ZOLO_MATVEC_LIMIT;
    return ZL_STOP;
}
