/* One attempt of the direct method: its poles, its right-hand sides, and each column's final error.
 */
#include "base/status.h"
#include "method/direct/terms.h"

#include <math.h>
#include <string.h>

/* Factors in single precision serve if the spectrum keeps this many times their noise away from
 * every pole. Each sweep then gains that factor. */
enum { MIXED_MARGIN = 4 };

/* What a relative error in the metric may grow by, on its way to the task's norm. */
static double metric_loss(const zl_task *task) {
    return task->is_reduced ? 1 : zl_metric_condition(task->matrix);
}

static double least_value(const zl_direct *direct, const zl_function *f) {
    return zl_least(f, direct->range.lo, direct->range.hi);
}

/* For a unit v. A Gaussian one keeps about a quarter of f(|A|), unless |f| is the same throughout.
 */
static double guessed_norm(const zl_direct *direct, const zl_task *task) {
    const zl_function *f = task->function;
    const double least = least_value(direct, f),
                 at_top = zl_magnitude(f, fmax(task->matrix->norm, f->cutoff));
    return task->matrix->rounding.follows_scales || f->floor > 0 ? least
           : zl_is_step(f)                                       ? at_top
                                                                 : at_top / 4;
}

static double pole_distance(const zl_range *range, const zl_function *f, const zl_shifts *shifts,
                            int j) {
    const double re = shifts->re[j];
    if (!shifts->off_axis)
        return -re + (range->nearest > 0 ? range->nearest : -fmin(range->zero, -shifts->re[0] / 2));
    double points[2], along = fmax(fmax(fabs(re) - range->hi, f->side * (f->point - re)), 0);
    for (int i = zl_breakpoints(f, points) - 1; i >= 0; i--)
        along = fmax(along, range->nearest - fabs(re - points[i]));
    return zl_hypot(along, shifts->im[j]);
}

/* Keeps the poles, and so their factors, while they are good enough or frozen. Real poles have to
 * stay clear of any eigenvalue that rounding has taken below 0. */
static void choose_poles(zl_direct *direct, const zl_task *task) {
    const zl_range *range = &direct->range;
    const double delta = zl_task_delta(task, ZL_DIRECT_POLE_SHARE) / metric_loss(task);
    const zl_function *f = task->function;
    zl_poles *poles = &direct->factors.poles;
    if (poles->count == 0 || direct->factors.are_borrowed ||
        (poles->delta > delta && !task->options->frozen)) {
        const double start =
            zl_needs_off_axis(f)
                ? range->zero
                : zl_start_clear_of(f, fmax(range->zero, zl_task_uncertain_zero(task)), delta);
        const bool is_clear = (range->proved || task->matrix->rounding.follows_scales) &&
                              range->lo > zl_task_uncertain_zero(task);
        const double lo = range->lo > 0 && (!zl_starts_at_zero(f) || is_clear)
                              ? range->lo
                              : fmax(range->lo, start);
        zl_make_poles(f, (zl_poles_wanted){lo, fmax(lo, range->hi), delta, true}, poles);
        if (task->null)
            zl_poles_avoid_zero(poles, delta, 8 * range->zero);
        zl_direct_drop_factors(direct);
        direct->factors.are_borrowed = false;
    }
    task->applied->poles = *poles;
    task->applied->recentred = range->centre != 0;
}

/* A term z w (1 / (x - z) + 1 / z) is w x / (x - z). The first form cancels, which matters where
 * poles share a factor, or the result is many times shorter than |A|^p |v|. So there H v is the
 * right-hand side. */
static bool multiplies_first(const zl_direct *direct) {
    const zl_poles *poles = &direct->factors.poles;
    return direct->backend->follows_scales && poles->vanishes_at_zero &&
           (!poles->cancels || direct->backend->matrix->rounding.follows_scales) &&
           direct->range.lo >= poles->lo;
}

static void set_poles(zl_terms *t) {
    const zl_direct *direct = t->direct;
    zl_shifts *shifts = &t->set.shifts;
    *shifts = zl_shifts_of(&direct->factors.poles);
    for (int j = 0; j < shifts->count; j++) {
        const zl_complex weight = zl_weight(shifts, j) / zl_pole(shifts, j);
        t->weight_re[j] = creal(weight);
        t->weight_im[j] = cimag(weight);
        t->set.distance[j] = pole_distance(&direct->range, t->task->function, shifts, j);
    }
    if (multiplies_first(direct))
        *shifts = (zl_shifts){shifts->count, shifts->re,   shifts->im,
                              t->weight_re,  t->weight_im, shifts->off_axis};
    t->centre = direct->range.centre;
}

/* b <- S v, or with `multiplies` (H - mu S) v, for a panel. */
static zolo_status make_right_sides(zl_direct *direct, bool multiplies, int64_t first,
                                    int64_t count) {
    zl_matrix *m = direct->backend->matrix;
    zl_direct_work *w = &direct->work;
    void *v = zl_column_of(&m->space, w->v, first);
    const bool exact = w->layout.refines;
    ZL_TRY(multiplies ? zl_multiply_parts(m, exact, count, v, &w->products)
                      : zl_multiply_part(m, 1, exact, count, v, &w->products));
    for (int64_t c = 0; c < count; c++) {
        zl_combination sum = {0};
        (multiplies ? zl_add_operator_terms : zl_add_metric_terms)(&sum, m, &w->products, exact, c,
                                                                   1);
        zl_combine(&m->space, &sum,
                   (zl_twofold){zl_column_of(&m->space, w->b.high, first + c),
                                exact ? zl_column_of(&m->space, w->b.low, first + c) : NULL});
    }
    return ZOLO_OK;
}

/* Loads the pending columns, and counts them. */
static zolo_status gather(zl_direct *direct, const zl_task *task, bool multiplies, int64_t *count) {
    zl_matrix *m = task->matrix;
    zl_direct_work *w = &direct->work;
    const bool is_dual = task->is_dual && !task->is_reduced,
               is_own = multiplies || (zl_has_metric(m) && !is_dual);
    *count = zl_task_pending(task);
    const size_t bytes = (size_t)((double)*count * zl_vector_bytes(&m->space));
    zl_task_gather(task, w->v);
    for (int64_t c = 0; multiplies && c < *count; c++)
        ZL_TRY(zl_matrix_examine(m, m->space.n, 1, zl_column_of(&m->space, w->v, c), m->space.n));
    if (task->is_reduced)
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, *count, w->v);
    for (int64_t first = 0; is_own && first < *count; first += w->layout.panel)
        ZL_TRY(
            make_right_sides(direct, multiplies, first, zl_min(w->layout.panel, *count - first)));
    if (multiplies && !m->rounding.follows_scales)
        w->b_noise = w->b.low ? zl_exact_noise(m) : zl_arithmetic_noise(m);
    else
        w->b_noise = !w->b.low               ? zl_transform_noise(m)
                     : is_own && !multiplies ? zl_exact_noise(m) / m->norm
                                             : 0;
    if (!is_own && w->b.high != w->v)
        memcpy(w->b.high, w->v, bytes);
    if (!is_own && w->b.low)
        memset(w->b.low, 0, bytes);
    if (w->b_band != w->b.high)
        memcpy(w->b_band, w->b.high, bytes);
    for (zl_column *column = task->columns; column < task->columns + task->ncols; column++) {
        if (!column->pending)
            continue;
        double size = column->length;
        if (zl_has_metric(m) && !task->is_reduced)
            ZL_TRY(zl_metric_norm(m, is_dual, zl_column_of(&m->space, w->v, column->place), &size));
        w->inputs[column->place] = (zl_input){column, size, size};
        if (!direct->backend->factor)
            ZL_TRY(zl_global_norm(m, zl_column_of(&m->space, w->b.high, column->place),
                                  &w->inputs[column->place].b_length));
    }
    if (direct->backend->change_basis && *count > 0)
        direct->backend->change_basis(direct->backend, true, *count, w->b_band);
    return ZOLO_OK;
}

/* Brings the terms that were summed in the back end's basis out of it. */
static zolo_status join_band_terms(const zl_terms *t, int64_t count) {
    zl_backend *backend = t->direct->backend;
    zl_direct_work *w = &t->direct->work;
    zl_matrix *m = t->task->matrix;
    const double noise = (zl_reflection_noise(m, backend->scalar) +
                          zl_summation_noise(m, t->set.shifts.count) + zl_transform_noise(m)) *
                         (t->task->is_reduced ? 1 : m->metric.inverse_norm);
    bool any = false;
    for (int64_t c = 0; c < count; c++) {
        double size = 0;
        any |= w->inputs[c].has_band_terms;
        if (w->inputs[c].has_band_terms)
            ZL_TRY(zl_global_norm(m, zl_column_of(&m->space, w->y_band, c), &size));
        zl_column_add_error(w->inputs[c].column, ZL_ROUNDING, noise * size);
    }
    if (any)
        backend->change_basis(backend, false, count, w->y_band);
    for (int64_t c = 0; any && w->y_band != w->y.high && c < count; c++)
        zl_axpy(&m->space, 1, zl_column_of(&m->space, w->y_band, c),
                zl_column_of(&m->space, w->y.high, c));
    return ZOLO_OK;
}

/* The poles err by delta |f(x)| at each eigenvalue, and by delta times the terms where those
 * cancel. Their own rounding changes each term by an epsilon, which is an epsilon of f where they
 * do not. */
static zolo_status finish_column(const zl_terms *t, int64_t c) {
    const zl_direct *direct = t->direct;
    const zl_task *task = t->task;
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    const zl_poles *poles = &direct->factors.poles;
    const zl_input *input = &direct->work.inputs[c];
    zl_column *column = input->column;
    void *y = zl_column_of(&m->space, direct->work.y.high, c);
    double length;
    if (task->is_reduced)
        zl_matrix_transform(m, ZL_TIMES_L_ADJOINT, 1, y);
    ZL_TRY(zl_global_norm(m, y, &length));
    const bool is_outside = zl_has_metric(m) && !task->is_reduced;
    const double stretch = is_outside ? m->metric.inverse_norm : 1;
    double size = length;
    if (is_outside)
        ZL_TRY(zl_metric_norm(m, false, y, &size));
    const double dropped = poles->vanishes_at_zero
                               ? zl_magnitude(f, -zl_task_negative_limit(task)) * input->size
                               : INFINITY,
                 terms = zl_terms_cancel(poles) ? fmin(input->sizes, dropped) : 0;
    const bool is_twofold = direct->work.layout.refines && !input->has_band_terms;
    const double summing = is_twofold ? 2 * DBL_EPSILON : zl_summation_noise(m, poles->count);
    zl_column_add_error(column, ZL_ROUNDING,
                        summing * fmax(length, fmin(stretch * fmax(size, terms / 2),
                                                    is_outside ? input->lengths : INFINITY)) +
                            task->is_reduced * zl_transform_noise(m) * length);
    zl_column_add_error(column, task->options->frozen ? ZL_POLES : ZL_ROUNDING,
                        poles->delta / fmax(1 - poles->delta, 0) * stretch *
                            (fmax(size, poles->floor * input->size) + poles->cancels * terms));
    /* The poles may have been too few to reach the end of the range. */
    const double reach =
        poles->cancels ? fmax(direct->range.lo, direct->range.zero) : direct->range.lo;
    if (reach > 0 && poles->lo > reach && !task->options->frozen)
        zl_column_add_error(column, ZL_SCALING,
                            poles->vanishes_at_zero ? poles->height * stretch * input->size
                                                    : INFINITY);
    if (direct->range.nearest == 0)
        zl_task_add_hidden_error(task, column, stretch * input->size);
    column->norm = fmax(length - ZL_NONLINEAR_MARGIN * column->error,
                        column->length * least_value(direct, f) / metric_loss(task));
    column->certified = direct->range.proved && !zl_has_metric(m);
    if (direct->range.nearest == 0)
        zl_column_blame_breakpoint(column);
    return ZOLO_OK;
}

static zolo_status sum_poles(const zl_terms *t, int64_t count) {
    const zl_direct_work *w = &t->direct->work;
    const size_t bytes = (size_t)((double)count * zl_vector_bytes(&t->task->matrix->space));
    void *sums[] = {w->y.high, w->y.low, w->y_band != w->y.high ? w->y_band : NULL};
    for (int i = 0; i < 3; i++)
        if (sums[i])
            memset(sums[i], 0, bytes);
    if (t->task->matrix->norm == 0) /* f(0) = 0 */
        return ZOLO_OK;
    ZL_TRY(zl_add_terms(t, count));
    ZL_TRY(join_band_terms(t, count));
    for (int64_t c = 0; c < count; c++)
        ZL_TRY(finish_column(t, c));
    return ZOLO_OK;
}

static bool rounding_is_in_the_way(const zl_task *task, const zl_column *column) {
    const double reachable = fmax(task->tol, zl_refined_error(task->matrix));
    const zl_cause cause = zl_column_cause(column);
    return column->error > reachable * column->norm && (cause == ZL_ROUNDING || cause == ZL_SOLVER);
}

/* The first attempt guesses that each result is about as long as f(|A|) v, or as its terms. If one
 * is far shorter, the next refines to the norms that this one found. */
static zolo_status sum_accurately(zl_terms *t, int64_t count) {
    const zl_task *task = t->task;
    const zl_direct *direct = t->direct;
    const zl_poles *poles = &direct->factors.poles;
    const bool adds_up =
        multiplies_first(direct) || (!poles->vanishes_at_zero && poles->floor == 0 &&
                                     (!poles->off_axis || task->matrix->rounding.follows_scales));
    const double guess = guessed_norm(direct, task);
    t->is_relative = adds_up && !task->effort->has_norms;
    for (int64_t c = 0; c < count; c++) {
        zl_column *column = direct->work.inputs[c].column;
        const double norm = task->effort->has_norms ? column->norm / 2 : guess * column->length;
        zl_column_reopen(column);
        column->norm = norm;
    }
    ZL_TRY(sum_poles(t, count));
    bool missed = false, misjudged = false;
    for (int64_t c = 0; c < count; c++) {
        const zl_input *input = &direct->work.inputs[c];
        missed |= rounding_is_in_the_way(task, input->column);
        misjudged |= rounding_is_in_the_way(task, input->column) &&
                     input->column->norm <
                         fmax(guess * input->column->length, t->is_relative * input->lengths / 2);
    }
    if (misjudged &&
        (direct->work.layout.refines || direct->work.layout.steps > 0 ||
         !direct->backend->factor) &&
        !task->effort->has_norms)
        return zl_fall_short(ZL_RESULT_IS_SHORTER);
    if (missed && direct->work.layout.steps > 0)
        return zl_fall_short(ZL_SHARING_LIMITS);
    return missed && zl_direct_is_mixed(direct) ? zl_fall_short(ZL_NO_CONTRACTION) : ZOLO_OK;
}

/* Whether the unrefined solutions could miss the tolerance, for the worst vector. */
static bool may_need_refining(const zl_direct *direct, const zl_task *task, double gap) {
    /* What v has of a zero mode is rounding, which refinement would only amplify faithfully. */
    if (direct->range.nearest == 0 && zl_fails_at_zero(task->function))
        return false;
    return direct->backend->factor && zl_has_exact_product(task->matrix) &&
           (zl_direct_is_mixed(direct) || task->matrix->rounding.follows_scales ||
            (direct->backend->off_axis && !direct->backend->stable) ||
            16 * zl_direct_noise(direct) * metric_loss(task) *
                    zl_terms_over_floor(&direct->factors.poles) >
                task->tol * gap);
}

/* Poles share a factor only where that is dear, and where they keep clear of the spectrum. */
static zolo_status prepare(zl_terms *t, double gap) {
    zl_direct *direct = t->direct;
    const zl_poles *poles = &direct->factors.poles;
    const bool shares = direct->backend->follows_scales && !t->task->route->direct.own_factors &&
                        direct->range.nearest > 0 &&
                        (t->each || poles->cancels || direct->range.lo >= poles->lo);
    zl_choose_clusters(direct, t->task, &t->set, shares);
    ZL_TRY(zl_direct_prepare(direct, t->task, t->set.shifts.off_axis,
                             may_need_refining(direct, t->task, gap), direct->factors.steps));
    if (direct->work.layout.steps == 0)
        zl_choose_clusters(direct, t->task, &t->set, false);
    return ZOLO_OK;
}

static zolo_status solve_each(zl_direct *direct, const zl_task *task, zl_resolvents *each) {
    const zl_matrix *m = task->matrix;
    zl_poles *poles = &direct->factors.poles;
    each->bound = direct->range.hi;
    if (!zl_poles_cover_known(each, task) || direct->range.nearest == 0) {
        each->gap = direct->range.nearest == 0 ? 0 : each->gap;
        task->columns[0].pending = false;
        return ZOLO_OK;
    }
    if (poles->count != each->poles->count || poles->lo != each->poles->lo ||
        poles->hi != each->poles->hi || poles->delta != each->poles->delta) {
        *poles = *each->poles;
        direct->factors.are_borrowed = true;
        zl_direct_drop_factors(direct);
    }
    zl_terms t = {direct, task, each, {each->shifts}, .is_relative = true};

    for (int j = 0; j < poles->count; j++)
        t.set.distance[j] = zl_pole_separation(each, j, each->gap);
    int64_t count;
    ZL_TRY(prepare(&t, each->gap));
    ZL_TRY(gather(direct, task, false, &count));
    memset(task->result, 0, (size_t)(zl_result_count(each) * zl_vector_bytes(&m->space)));
    memset(each->outcomes, 0, (size_t)poles->count * sizeof *each->outcomes);
    ZL_TRY(zl_add_terms(&t, count));
    if (task->is_reduced)
        zl_matrix_transform(m, ZL_TIMES_L_ADJOINT, zl_result_count(each), task->result);
    for (int j = 0; direct->work.layout.steps > 0 && j < poles->count; j++)
        if (!(each->outcomes[j].causes[ZL_ROUNDING] <= task->tol * each->outcomes[j].length))
            return zl_fall_short(ZL_SHARING_LIMITS);
    task->columns[0].pending = false;
    return ZOLO_OK;
}

static zolo_status refuse_singular(zl_direct *direct, const zl_task *task) {
    int64_t count;
    if (task->may_widen)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    ZL_TRY(zl_direct_prepare(direct, task, zl_needs_off_axis(task->function), false, 0));
    ZL_TRY(gather(direct, task, false, &count));
    ZL_TRY(zl_direct_find_singular(direct, task, count));
    /* CG never goes near a null space that the columns avoid. */
    return task->options->method == ZOLO_METHOD_AUTO && zl_task_pending(task) > 0
               ? zl_fall_short(ZL_NULL_SPACE)
               : ZOLO_OK;
}

zolo_status zl_direct_run(zl_direct *direct, const zl_task *task) {
    const zl_function *f = task->function;
    const zl_range *range = &direct->range;
    if (task->output == ZL_EDGE)
        return zl_direct_find_edge(direct, task);
    if (!range->known || range->is_cut != zl_is_cut(f))
        ZL_TRY(zl_direct_find_range(direct, task));
    if (!range->known || task->output == ZL_RANGE)
        return ZOLO_OK;
    if (task->output == ZL_EACH)
        return solve_each(direct, task, task->each);
    if (zl_direct_is_mixed(direct) && range->lo < MIXED_MARGIN * zl_direct_noise(direct))
        return zl_fall_short(ZL_NO_CONTRACTION);
    if (range->nearest == 0 && zl_fails_at_zero(f))
        ZL_TRY(refuse_singular(direct, task));
    if (zl_task_pending(task) == 0)
        return ZOLO_OK;
    zl_terms t = {direct, task};
    int64_t count;
    if (task->matrix->norm > 0) {
        choose_poles(direct, task);
        set_poles(&t);
    }
    ZL_TRY(task->matrix->norm > 0
               ? prepare(&t, zl_task_dropped_share(task) * range->lo)
               : zl_direct_prepare(direct, task, zl_needs_off_axis(f), false, 0));
    if (zl_direct_is_mixed(direct) && !direct->work.layout.refines)
        return zl_fall_short(ZL_NO_CONTRACTION);
    if (task->matrix->rounding.follows_scales && !direct->work.layout.refines)
        return ZL_FAIL(ZOLO_OVER_BUDGET, "the memory budget has no room for refinement");
    ZL_TRY(gather(direct, task, multiplies_first(direct), &count));
    ZL_TRY(sum_accurately(&t, count));
    zl_task_scatter(task, direct->work.y.high);
    return ZOLO_OK;
}
