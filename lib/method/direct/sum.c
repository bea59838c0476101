/* The sum over the poles: their choice, their factors, and each column's final error. */
#include "base/status.h"
#include "method/direct/direct.h"
#include "operator/exact.h"

#include <math.h>
#include <string.h>

/* The share of the tolerance for a caller's solver. */
static const double solver_share = 0.25;
/* Rough factors serve if the spectrum keeps this many times their noise away from every pole. */
enum { ROUGH_MARGIN = 4 };

static void factor_part(void *context, int part) {
    const zl_group *group = context;
    zl_direct *direct = group->direct;
    zolo_status *status = &direct->lane[part].status;
    *status = ZOLO_OK;
    for (int a = part; a < group->poles && *status == ZOLO_OK; a += direct->layout.lanes)
        if (group->first_pole + a >= direct->kept)
            *status = direct->backend->factor(direct->backend, group->slots[a],
                                              group->centre +
                                                  zl_pole(&group->shifts, group->first_pole + a));
}

static zolo_status factor_group(zl_group *group) {
    zl_direct *direct = group->direct;
    zl_backend *backend = direct->backend;
    const zl_heap *heap = backend->matrix->heap;
    if (!backend->factor)
        return ZOLO_OK;
    int kept = direct->kept;
    for (int a = 0; a < group->poles; a++) {
        const int j = group->first_pole + a;
        /* Room stays for the scratch slots, and for factors larger than predicted. */
        const bool fits =
            j < direct->owned ||
            heap->used + (direct->layout.group + direct->layout.lanes) * backend->slot_bytes <=
                heap->budget;
        kept += j == kept && !group->task->single_use && fits;
        group->slots[a] = j < kept ? ZL_SCRATCH_SLOTS + j : a;
        ZL_TRY(backend->reserve(backend, group->slots[a]));
    }
    const int parts = (int)zl_min(direct->layout.lanes, group->poles);
    zolo_status status = ZOLO_OK;
    if (group->first_pole + group->poles > direct->kept) {
        zl_parallel(parts, factor_part, group);
        for (int part = parts - 1; part >= 0; part--)
            status = direct->lane[part].status ? direct->lane[part].status : status;
    }
    for (int a = 0; backend->account && a < group->poles; a++)
        backend->account(backend, group->slots[a]);
    ZL_TRY(zl_direct_agree(direct, status));
    direct->kept = kept;
    direct->owned = (int)zl_max(direct->owned, kept);
    return ZOLO_OK;
}

/* The least |f| on the spectrum, as far as the range tells. */
static double least_value(const zl_direct *direct, const zl_function *f) {
    return zl_is_cut(f) ? 0 : zl_evaluate(f, zl_vanishes(f) ? direct->range.lo : direct->range.hi);
}

static double value_at_top(const zl_task *task) {
    return task->function->value(task->function, fmax(task->matrix->norm, task->function->cutoff));
}

/* A residual r at pole j costs up to |weight| r / distance, against the least |f|. */
static double solver_tolerance(const zl_group *group) {
    const zl_task *task = group->task;
    const zl_function *f = task->function;
    double cost = 0;
    for (int j = 0; j < group->shifts.count; j++)
        cost += zl_abs(zl_weight(&group->shifts, j)) / zl_pole_distance(group, j);
    const double least = zl_is_cut(f) ? value_at_top(task)
                                      : fmax(least_value(group->direct, f),
                                             zl_vanishes(f) * f->value(f, group->direct->poles.lo));
    return fmax(fmin(task->tol, ZL_LOOSEST_TOL) * solver_share * least / cost,
                zl_epsilon(task->matrix->space.scalar));
}

/* Keeps the poles, and so their factors, while they are good enough or frozen. Real poles have to
 * stay clear of any eigenvalue that rounding has taken below 0. */
static void choose_poles(zl_direct *direct, const zl_task *task) {
    const zl_function *f = task->function;
    const zl_range *range = &direct->range;
    const double delta = zl_task_delta(task, ZL_DIRECT_POLE_SHARE);
    zl_poles *poles = &direct->poles;
    if (poles->count == 0 || direct->borrows_poles || (poles->delta > delta && !task->frozen)) {
        const double start =
            zl_needs_off_axis(f)
                ? range->zero
                : zl_start_clear_of(f, fmax(range->zero, zl_task_doubtful_zero(task)), delta);
        const double lo =
            range->lo > 0 && (!zl_vanishes(f) || zl_is_cut(f) ||
                              (range->proved && range->lo > zl_task_doubtful_zero(task)))
                ? range->lo
                : fmax(range->lo, start);
        f->make_poles(f, lo, fmax(lo, range->hi), delta, poles);
        direct->kept = 0;
        direct->borrows_poles = false;
    }
    task->known->poles = *poles;
    task->known->recentred = range->centre != 0;
}

static zolo_status finish_column(zl_direct *direct, const zl_task *task, int64_t c) {
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    const zl_poles *poles = &direct->poles;
    zl_column *column = direct->columns[c];
    void *y = zl_column_of(&m->space, direct->y, c);
    double length;
    ZL_TRY(zl_global_norm(m, y, &length));
    if (direct->backend->change_basis)
        zl_column_add_error(column, ZL_ROUNDING,
                            zl_reflection_noise(m, direct->backend->scalar) * length);
    if (direct->refined != direct->y) {
        zl_axpy(&m->space, 1, zl_column_of(&m->space, direct->refined, c), y);
        ZL_TRY(zl_global_norm(m, y, &length));
    }
    const double dropped =
        zl_vanishes(f) ? f->value(f, -zl_task_negative_limit(task)) * column->length : INFINITY;
    const double terms = poles->cancels ? fmin(direct->terms[c], dropped) : 0;
    zl_column_add_error(column, ZL_ROUNDING,
                        zl_summation_noise(m, poles->count) * fmax(length, terms / 4));
    zl_column_add_error(column, task->frozen ? ZL_POLES : ZL_ROUNDING,
                        poles->delta / (1 - poles->delta) * (length + terms));
    column->norm =
        fmax(length - ZL_NONLINEAR_MARGIN * column->error, column->length * least_value(direct, f));
    column->certified = direct->range.proved;
    if (direct->range.nearest == 0) { /* then the noise acts through those eigenvalues too */
        column->causes[ZL_BLUR] += column->causes[ZL_ROUNDING];
        column->causes[ZL_ROUNDING] = 0;
    }
    return ZOLO_OK;
}

static zolo_status run_groups(zl_group group, int64_t count) {
    const zl_direct *direct = group.direct;
    const zl_task *task = group.task;
    for (; group.first_pole < group.shifts.count; group.first_pole += group.poles) {
        group.poles = (int)zl_min(direct->layout.group, group.shifts.count - group.first_pole);
        ZL_TRY(factor_group(&group));
        for (group.first_column = 0; group.first_column < count;
             group.first_column += group.columns) {
            group.columns = zl_min(direct->layout.panel, count - group.first_column);
            ZL_TRY(zl_add_group(&group));
        }
        task->watch(task->owner, NAN);
    }
    return ZOLO_OK;
}

static zolo_status sum_poles(zl_direct *direct, zl_task *task, int64_t count) {
    const size_t bytes = (size_t)((double)count * zl_vector_bytes(&task->matrix->space));
    zl_group group = {direct, task, zl_shifts_of(&direct->poles), .centre = direct->range.centre};
    group.solver_tol = solver_tolerance(&group);
    memset(direct->y, 0, bytes);
    memset(direct->refined, 0, bytes);
    memset(direct->terms, 0, (size_t)count * sizeof(double));
    ZL_TRY(run_groups(group, count));
    if (direct->backend->change_basis && !zl_direct_is_rough(direct))
        direct->backend->change_basis(direct->backend, false, count, direct->y);
    for (int64_t c = 0; c < count; c++)
        ZL_TRY(finish_column(direct, task, c));
    return ZOLO_OK;
}

static bool rounding_is_in_the_way(const zl_task *task, const zl_column *column) {
    const double reachable = fmax(task->tol, zl_refined_error(task->matrix));
    return column->error > reachable * column->norm && zl_column_cause(column) == ZL_ROUNDING;
}

/* The first attempt guesses that each result is about as long as f(|A|) v. If one is far shorter, a
 * second attempt refines to the norms that the first found. */
static zolo_status sum_accurately(zl_direct *direct, zl_task *task, int64_t count) {
    const double guess =
        value_at_top(task) / (zl_jumps(task->function) && !zl_is_cut(task->function) ? 1 : 4);
    for (int attempt = 0;; attempt++) {
        for (int64_t c = 0; c < count; c++) {
            zl_column *column = direct->columns[c];
            const double norm = attempt ? column->norm / 2 : guess * column->length;
            zl_column_reopen(column);
            column->norm = norm;
        }
        ZL_TRY(sum_poles(direct, task, count));
        bool missed = false, misjudged = false;
        for (int64_t c = 0; c < count; c++) {
            const zl_column *column = direct->columns[c];
            missed |= rounding_is_in_the_way(task, column);
            misjudged |= rounding_is_in_the_way(task, column) &&
                         column->norm < fmax(guess * column->length,
                                             zl_diverges(task->function) * direct->terms[c] / 2);
        }
        if (attempt > 0 || !misjudged || !direct->layout.refines)
            return missed && zl_direct_is_rough(direct) ? ZOLO_INACCURATE : ZOLO_OK;
    }
}

static int64_t gather(zl_direct *direct, zl_task *task) {
    int64_t count = 0;
    for (int64_t c = 0; c < task->ncols; c++)
        if (task->columns[c].pending)
            direct->columns[count++] = &task->columns[c];
    zl_task_gather(task, direct->b);
    if (direct->backend->change_basis && count > 0)
        direct->backend->change_basis(direct->backend, true, count, direct->b);
    return count;
}

/* Whether the unrefined solutions could miss the tolerance, for the worst vector. */
static bool may_need_refining(const zl_direct *direct, const zl_task *task) {
    const double noise = 16 * zl_direct_noise(direct);
    /* What v has of a zero mode is rounding, which refinement would only amplify faithfully. */
    if (direct->range.nearest == 0 && zl_fails_at_zero(task->function))
        return false;
    return direct->backend->factor && zl_has_exact_product(task->matrix) &&
           (zl_direct_is_rough(direct) ||
            noise > task->tol * zl_task_dropped_share(task) * direct->range.lo);
}

static zolo_status solve_terms(zl_direct *direct, zl_task *task) {
    const zl_matrix *m = task->matrix;
    const zl_terms *terms = task->terms;
    if (!zl_terms_cover_known(task) || direct->range.nearest == 0) {
        task->terms->gap = direct->range.nearest == 0 ? 0 : terms->gap;
        task->columns[0].pending = false;
        return ZOLO_OK;
    }
    if (direct->poles.count != terms->poles->count || direct->poles.lo != terms->poles->lo ||
        direct->poles.hi != terms->poles->hi || direct->poles.delta != terms->poles->delta) {
        direct->poles = *terms->poles;
        direct->borrows_poles = true;
        direct->kept = 0;
    }
    const bool refines = direct->backend->factor && zl_has_exact_product(m) &&
                         16 * zl_direct_noise(direct) > task->tol * terms->gap;
    ZL_TRY(zl_direct_prepare(direct, task, terms->shifts.off_axis, refines));
    gather(direct, task);
    memset(task->result, 0,
           (size_t)(terms->shifts.count * terms->shifts.separate * zl_vector_bytes(&m->space)));
    memset(terms->outcomes, 0, (size_t)terms->shifts.count * sizeof *terms->outcomes);
    direct->terms[0] = 0;
    const double solver_tol =
        fmax(task->tol * terms->gap / terms->top, zl_epsilon(m->space.scalar));
    ZL_TRY(run_groups((zl_group){direct, task, terms->shifts, .solver_tol = solver_tol}, 1));
    task->columns[0].pending = false;
    return ZOLO_OK;
}

zolo_status zl_direct_run(zl_direct *direct, zl_task *task) {
    const zl_function *f = task->function;
    if (!direct->range.known || direct->range.cutoff != f->cutoff)
        ZL_TRY(zl_direct_find_range(direct, task));
    if (!direct->range.known)
        return ZOLO_OK;
    if (task->terms)
        return solve_terms(direct, task);
    if (zl_direct_is_rough(direct) && direct->range.lo < ROUGH_MARGIN * zl_direct_noise(direct))
        return ZOLO_INACCURATE;
    if (task->may_widen && direct->range.nearest == 0 && zl_fails_at_zero(f))
        return ZOLO_INACCURATE;
    ZL_TRY(zl_direct_prepare(direct, task, zl_needs_off_axis(f), may_need_refining(direct, task)));
    if (zl_direct_is_rough(direct) && !direct->layout.refines)
        return ZOLO_INACCURATE;
    if (direct->range.nearest == 0 && zl_fails_at_zero(f)) {
        gather(direct, task);
        ZL_TRY(zl_direct_find_singular(direct, task));
        if (task->automatic)
            return ZOLO_OK;
    }
    const int64_t count = gather(direct, task);
    if (count == 0)
        return ZOLO_OK;
    if (task->matrix->norm == 0) { /* f(0) = 0 */
        memset(direct->y, 0, (size_t)((double)count * zl_vector_bytes(&task->matrix->space)));
    } else {
        choose_poles(direct, task);
        ZL_TRY(sum_accurately(direct, task, count));
    }
    zl_task_scatter(task, direct->y);
    return ZOLO_OK;
}
