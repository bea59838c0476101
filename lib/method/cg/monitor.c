#include "method/cg/monitor.h"

#include <math.h>

/* Steps that continue after a Ritz value has passed the limit, so that the message names it well.
 */
enum { NAMING_STEPS = 40 };

/* Ritz values enter the error only through its size. */
static const double coarse = 0.05;

void zl_monitor_start(zl_monitor *monitor) {
    monitor->next_survey = monitor->met_at = 0;
    monitor->progress = monitor->trend = INFINITY;
    monitor->now = monitor->clean = (zl_outcome){0};
}

void zl_monitor_advance(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t,
                        int64_t from) {
    const zl_shifts shifts = zl_shifts_of(&rules->reference->poles, rules->task->function);
    const zl_recurrence *r = &monitor->recurrence;
    if (from == 0) {
        monitor->recurrence = zl_recurrence_start(monitor->storage, shifts.count);
        monitor->limit_carry = monitor->gauss = 0;
        monitor->smoothing = 1;
        monitor->crossed_at = monitor->next_survey = 0;
    }
    for (int64_t i = from; i < t->k && !monitor->crossed_at; i++) {
        if (!shifts.imaginary) {
            const double pivot = t->alpha[i] - rules->reference->ritz_limit - monitor->limit_carry;
            if (!(pivot > 0)) {
                monitor->crossed_at = i + 1;
                break;
            }
            monitor->limit_carry = t->beta[i] * t->beta[i] / pivot;
            monitor->gauss +=
                zl_abs2(zl_residual(r, 0)) / (t->alpha[i] + shifts.shift[0] - r->carry_re[0]);
        }
        zl_recurrence_step(r, &shifts, t->alpha[i], t->beta[i]);
        monitor->smoothing += 1 / zl_abs2(zl_residual(r, 0));
    }
}

static double residual_bound(const zl_monitor *monitor, const zl_rules *rules, double lowest) {
    const zl_recurrence *r = &monitor->recurrence;
    return rules->task->function->residual_bound(&rules->reference->poles, r->residual_re,
                                                 r->residual_im, lowest);
}

/* The lower bound that invsqrt's error rests on: the caller's, while the Ritz values bear it out,
 * and otherwise well below the least Ritz value, which converges from above. */
static double assumed_lowest(const zl_rules *rules, double ritz, bool *given) {
    double lo, hi;
    *given = zl_task_bounds(rules->task, &lo, &hi) && ritz >= 0.9 * lo;
    return *given ? fmin(lo, ritz) : ritz / 4;
}

/* A Ritz value inside the numerical zero is real once its residual is that small too. Otherwise it
 * is only passing through the gap. The resolvent's residual alone cannot tell, because true low
 * modes may be what makes the resolvent long. */
static void survey_gap(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t) {
    const zl_matrix *m = rules->task->matrix;
    const double zero = zl_numerical_zero(m);
    const zl_resolvent at_zero = zl_resolve(t, zl_make(0, zero), rules->work);
    if (at_zero.residual <= zero * at_zero.norm &&
        zl_ritz_count(t, zero) > zl_ritz_count(t, -zero) &&
        zl_has_singular_value_below(t, hypot(zero, zero))) {
        monitor->now = (zl_outcome){.status = ZOLO_SINGULAR};
        return;
    }
    double below, above;
    zl_gap_edges(t, zero, 2 * m->norm, coarse, &below, &above);
    monitor->now.lowest = fmin(below, above);
    /* F mixes the two signs across the gap. The scalars' own rounding differs from pole to pole, so
     * it does not cancel across the gap, and sees the eigenvalue nearest 0. */
    const double across = zl_resolve(t, zl_make(0, fmin(below + above, m->norm)), rules->work).norm;
    monitor->now.rounding = 2 * zl_product_noise(m) * across + zl_scalar_noise(m) * at_zero.norm;
}

static void survey_lowest(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t) {
    const zl_task *task = rules->task;
    const zl_matrix *m = task->matrix;
    const zl_poles *poles = &rules->reference->poles;
    const double zero = zl_numerical_zero(m), noise = zl_product_noise(m);
    const bool reaches_zero = zl_ritz_count(t, zero) > 0;
    monitor->now.lowest = reaches_zero ? 0 : zl_ritz_value(t, 0, zero, 2 * m->norm, coarse);
    if (zl_vanishes(task->function)) {
        const double first = zl_resolve(t, -poles->shift[0], rules->work).norm;
        monitor->now.rounding = noise * sqrt(monitor->gauss) + zl_error_below_range(poles, first);
        return;
    }
    if (reaches_zero) {
        monitor->crossed_at = t->k;
        return;
    }
    if (task->known->lo > 0)
        monitor->now.lowest = fmin(monitor->now.lowest, task->known->lo / (1 + coarse));
    bool given;
    const double assumed = assumed_lowest(rules, monitor->now.lowest, &given);
    const double lowest = given ? assumed : monitor->now.lowest;
    monitor->attainable = noise * zl_resolve(t, -lowest, rules->work).norm;
    monitor->now.rounding = monitor->attainable / sqrt(lowest);
}

/* Updates what depends on the whole of T. That costs O(k), so it runs at growing intervals. */
static void survey(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t) {
    if (zl_jumps(rules->task->function))
        survey_gap(monitor, rules, t);
    else
        survey_lowest(monitor, rules, t);
    /* Summing the result adds a rounding error for each term. */
    monitor->now.rounding += zl_summation_noise(rules->task->matrix, t->k) * monitor->now.norm;
    monitor->next_survey = t->k + zl_max(4, t->k / 4);
}

/* A margin thinner than this share of the fixed errors is not worth the steps that it takes. */
static const double least_margin = 1.0 / 64;

/* What the tolerance leaves for the solver. If rounding takes it all, going far below the rounding
 * error gains nothing, and that is where an unreachable tolerance stops. */
static double solver_target(const zl_monitor *monitor, const zl_rules *rules) {
    const double fixed = rules->reserved * monitor->now.norm + monitor->now.rounding;
    const double left = 0.99 * rules->task->tol * monitor->now.norm - fixed;
    if (left > fixed * least_margin)
        return left;
    /* Frozen poles that fall short are still applied to the tolerance, as the map that they are. */
    return rules->task->frozen
               ? fmax(rules->task->tol * monitor->now.norm / 2, monitor->now.rounding / 8)
               : fixed / 8;
}

/* A cheap version serves until it says that the target is met. */
static double solver_error(zl_monitor *monitor, const zl_rules *rules, bool cheap) {
    const zl_function *function = rules->task->function;
    monitor->now.certified = true;
    if (cheap && zl_jumps(function))
        return cabs(zl_residual(&monitor->recurrence, 0));
    return residual_bound(monitor, rules,
                          zl_diverges(function)
                              ? assumed_lowest(rules, monitor->now.lowest, &monitor->now.certified)
                              : 0);
}

/* Nominal nanoseconds: of a wait that nobody notices, and of the scalars in one step. */
static const double unnoticed_cost = 1e7, scalar_cost = 2000;

int64_t zl_search_steps(const zl_matrix *m, int lanes) {
    return (int64_t)(unnoticed_cost / (zl_matrix_cost(m, lanes) + scalar_cost));
}

/* After an early breakdown to rounding level, the residual no longer shows what v holds of the
 * eigenvalues not yet seen: rounding may have cancelled their share. */
static bool broke_down_early(const zl_matrix *m, const zl_tridiagonal *t) {
    bool broke = false;
    for (int64_t i = 0; i < t->k && (double)i + 1 < m->global_n; i++)
        broke |= t->beta[i] <= zl_product_noise(m);
    return broke;
}

/* invsqrt is unbounded at 0, so an eigenvalue that v barely meets can matter before any Ritz value
 * shows it. Ruling that out down to numerical zero takes up to 80 % more steps. They are all taken
 * where they are cheap, and a few where they are not. */
static zl_verdict search_for_hidden_mode(zl_monitor *monitor, const zl_rules *rules,
                                         const zl_tridiagonal *t, double target) {
    const zl_matrix *m = rules->task->matrix;
    zl_outcome *now = &monitor->now;
    const double hidden = residual_bound(monitor, rules, rules->reference->ritz_limit);
    const double wanted =
        fmin(target, fmax(rules->task->tol / 4, 4 * zl_epsilon(m->space.scalar)) * now->norm);
    if (!monitor->met_at)
        monitor->met_at = t->k;
    const int64_t allowed = zl_max(rules->search_steps, now->certified ? 0 : monitor->met_at / 16);

    const bool searched = hidden <= wanted || t->k >= monitor->met_at + allowed;
    const bool done = searched || t->k >= rules->limit;
    const bool clean = !monitor->clean.steps && fabs(monitor->recurrence.residual_re[0]) <=
                                                    zl_task_contamination(rules->task) /
                                                        zl_product_noise(m) * monitor->attainable;
    if (!done && !clean)
        return ZL_CONTINUE;
    survey(monitor, rules, t);
    target = solver_target(monitor, rules);
    now->solver = solver_error(monitor, rules, false);
    if (monitor->crossed_at || (now->solver > target && t->k < rules->limit))
        return ZL_CONTINUE;
    const bool blind = !now->certified && broke_down_early(m, t);
    const double masked = blind ? monitor->attainable / sqrt(rules->reference->ritz_limit) : 0;
    now->solver = fmax(now->solver, fmin(hidden + masked, target));
    /* A search that the product limit ends has ruled out nothing. */
    if (done && !searched && !now->certified && hidden > target) {
        now->solver = hidden;
        now->status = ZOLO_MATVEC_LIMIT;
    }
    if (clean)
        monitor->clean = *now;
    return done ? ZL_STOP : ZL_CONTINUE;
}

double zl_offending_eigenvalue(const zl_matrix *m, const zl_tridiagonal *t, double zero) {
    return zl_ritz_count(t, -zero) > 0 ? zl_ritz_value(t, 0, -2 * m->norm - zero, -zero, 1e-6) : 0;
}

static zl_verdict judge_crossing(zl_monitor *monitor, const zl_rules *rules,
                                 const zl_tridiagonal *t) {
    const zl_matrix *m = rules->task->matrix;
    const double negative = zl_negative_limit(m);
    /* It only appeared after the residual fell to rounding level, so v does not meet it. */
    if (monitor->clean.steps) {
        monitor->now = monitor->clean;
        return ZL_STOP;
    }
    if (zl_vanishes(rules->task->function) && -rules->reference->ritz_limit < negative &&
        zl_ritz_count(t, -negative) == 0)
        return ZL_WIDEN;
    if (t->k < zl_min(monitor->crossed_at + NAMING_STEPS, rules->limit) && t->beta[t->k - 1] > 0)
        return ZL_CONTINUE;
    const bool vanishes = zl_vanishes(rules->task->function);
    const double eigenvalue =
        zl_offending_eigenvalue(m, t, vanishes ? -rules->reference->ritz_limit : negative);
    monitor->now = (zl_outcome){.status = eigenvalue < 0 || vanishes ? ZOLO_NEGATIVE_EIGENVALUE
                                                                     : ZOLO_SINGULAR,
                                .lowest = eigenvalue};
    return ZL_STOP;
}

static double exact_norm(const zl_monitor *monitor, const zl_rules *rules,
                         const zl_tridiagonal *t) {
    if (zl_jumps(rules->task->function))
        return 1;
    if (zl_vanishes(rules->task->function))
        return sqrt(fmax(t->alpha[0] - zl_product_noise(rules->task->matrix), 0));
    return sqrt(monitor->gauss); /* Gauss quadrature bounds v . A^-1 v from below */
}

zl_verdict zl_monitor_judge(zl_monitor *monitor, const zl_rules *rules, const zl_tridiagonal *t) {
    zl_outcome *now = &monitor->now;
    const zl_function *function = rules->task->function;
    const bool must_stop = t->k >= rules->limit || t->beta[t->k - 1] == 0;
    if (monitor->crossed_at)
        return judge_crossing(monitor, rules, t);
    now->steps = t->k;
    now->norm = exact_norm(monitor, rules, t);
    const bool seems_met = !monitor->met_at &&
                           solver_error(monitor, rules, true) <= solver_target(monitor, rules) &&
                           solver_error(monitor, rules, false) <= solver_target(monitor, rules);
    const bool surveyed = seems_met || must_stop || t->k >= monitor->next_survey;
    if (surveyed)
        survey(monitor, rules, t);
    if (monitor->crossed_at)
        return judge_crossing(monitor, rules, t);
    if (now->status != ZOLO_OK)
        return ZL_STOP;

    const double target = solver_target(monitor, rules), scale = now->norm > 0 ? 1 / now->norm : 1;
    now->solver = solver_error(monitor, rules, !surveyed);
    monitor->target = target * scale;
    monitor->progress = fmin(monitor->progress, zl_jumps(function) ? 1 / sqrt(monitor->smoothing)
                                                                   : now->solver * scale);
    monitor->trend = zl_vanishes(function) ? monitor->progress : 1 / sqrt(monitor->smoothing);
    if (now->solver <= target && (surveyed || monitor->met_at))
        return zl_diverges(function) ? search_for_hidden_mode(monitor, rules, t, target) : ZL_STOP;
    if (now->solver > 16 * target)
        monitor->met_at = 0; /* something new has appeared, and is being converged */
    if (!must_stop)
        return ZL_CONTINUE;
    /* Cut short, the least Ritz value says little about the least eigenvalue. */
    if (zl_diverges(function) && !now->certified)
        now->solver = residual_bound(monitor, rules, rules->reference->ritz_limit);
    now->status = ZOLO_MATVEC_LIMIT;
    return ZL_STOP;
}
