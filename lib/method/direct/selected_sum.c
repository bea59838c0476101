#include "method/direct/selected_sum.h"

#include "base/status.h"
#include "factor/sparse.h"
#include "method/occupation.h"
#include "operator/power_iteration.h"
#include "sparse/inversion.h"

#include <string.h>

typedef struct {
    zl_direct *direct;
    const zl_task *task;
    zl_selection *selection;
    const zl_structure *structure;
    zl_poles *poles;
    double delta;
    double inverse_norm; /* of the scaled matrix at the first real pole */

    int workers, count; /* the second, of factors in hand */
    bool is_finished[ZL_SCRATCH_SLOTS];
    void *fronts[ZL_SCRATCH_SLOTS], *sums;
    zl_complex *diagonal;
    double *first_diagonal; /* the real part of the first pole's */
} summation;

static void carve(summation *s, zl_carver *carver) {
    const zl_factor model = zl_factor_for(s->structure, s->direct->backend->off_axis, false);
    const double n = (double)s->structure->n;
    s->sums = zl_carve(carver, (double)s->structure->pattern.starts[s->structure->n],
                       zl_size_of(s->structure->scalar));
    s->selection->bounds = zl_carve(carver, n, sizeof(double));
    s->diagonal = zl_carve(carver, n, sizeof(zl_complex));
    s->first_diagonal = zl_carve(carver, n, sizeof(double));
    for (int i = 0; i < s->workers; i++)
        s->fronts[i] = zl_carve(carver, zl_inversion_bytes(&model), 1);
}

static zolo_status reserve(summation *s, bool off_axis) {
    zl_heap *heap = s->task->matrix->heap;
    zl_backend *backend = s->direct->backend;
    ZL_TRY(zl_direct_prepare(s->direct, s->task, off_axis, false, 0));
    zl_direct_drop_factors(s->direct);
    zl_release(heap, &s->selection->memory);
    for (int slot = 0; slot < ZL_SCRATCH_SLOTS; slot++)
        backend->release(backend, slot);
    s->workers = (int)zl_min(s->direct->work.layout.workers, s->poles->count);
    while (s->workers > 1 &&
           heap->used + ZL_BYTES_OF(carve, s) + s->workers * backend->slot_bytes > heap->budget)
        s->workers--;
    ZL_TRY(
        zl_heap_require(heap, ZL_BYTES_OF(carve, s) + backend->slot_bytes, "selected inversion"));
    return ZL_LAY_OUT(heap, &s->selection->memory, carve, s);
}

static void invert_part(void *context, int part) {
    summation *s = context;
    s->is_finished[part] =
        zl_inversion_advance(zl_sparse_factor(s->direct->backend, part), s->fronts[part],
                             s->count == 1 ? s->task->matrix->space.threads : 1);
}

static zolo_status invert(summation *s) {
    for (bool are_finished = false; !are_finished;) {
        zl_notify(&s->task->observer, NULL);
        ZL_TRY(zl_agree(&s->task->matrix->ranks, ZOLO_OK));
        zl_parallel(s->count, invert_part, s);
        are_finished = true;
        for (int part = 0; part < s->count; part++)
            are_finished &= s->is_finished[part];
    }
    return ZOLO_OK;
}

/* y <- the inverse of the factor's own scaled matrix, times x. */
static zolo_status solve_scaled(void *context, void *x, void *y) {
    const zl_factor *f = context;
    for (int pass = 0; pass < 2; pass++) {
        void *v = pass ? y : x;
        for (int64_t j = 0; j < f->structure->n; j++)
            zl_put(f->scalar, v, f->structure->order[j],
                   zl_get(f->scalar, v, f->structure->order[j]) / f->scales[j]);
        if (pass == 0)
            zl_factor_solve(f, false, f->scalar, 1, x, y);
    }
    return ZOLO_OK;
}

/* Four steps come within the margin unless the lowest mode has below 1 / 256 of the random vector.
 */
static zolo_status estimate_inverse_norm(summation *s) {
    enum { STEPS = 4, MARGIN = 4 };
    zl_power_estimate estimate;
    ZL_TRY(zl_power_iteration((zl_linear_map){&s->task->matrix->space, NULL, solve_scaled,
                                              zl_sparse_factor(s->direct->backend, 0)},
                              STEPS, s->direct->work.vectors, &estimate));
    s->inverse_norm = MARGIN * estimate.norm;
    return ZOLO_OK;
}

static double metric_diagonal(const summation *s, int64_t j) {
    return creal(zl_metric_entry(s->structure, s->structure->pattern.starts[j], j));
}

/* A z of NaN stands for the constant term, which is a multiple of S^-1. */
static void add_term(const summation *s, const zl_factor *f, zl_complex z, zl_complex weight) {
    const zl_matrix *m = s->task->matrix;
    const double noise = DBL_EPSILON * (4 + sqrt((double)s->structure->longest) / 4),
                 size = zl_abs(weight), spread = zl_square(m->metric.scaled_inverse_norm),
                 inexactness = zl_inexactness(m);
    zl_inversion_add(f, weight, s->sums, s->diagonal);
    double largest = 0;
    for (int64_t j = 0; j < s->structure->n; j++)
        largest = fmax(largest, zl_abs2(s->diagonal[j]) / zl_square(zl_square(f->scales[j])));
    const double moved = noise * f->growth * (m->norm + zl_abs(z)) * 2 * spread + inexactness,
                 condition =
                     isnan(creal(z))
                         ? 2 * spread
                         : fmin(s->inverse_norm,
                                creal(z) < 0 ? 4 * spread * (1 - s->direct->range.hi / creal(z))
                                             : INFINITY),
                 relative = noise * f->growth * condition +
                            (inexactness > 0 && !isnan(creal(z))
                                 ? inexactness / (s->direct->range.lo - creal(z))
                                 : 0);
    for (int64_t j = 0; j < s->structure->n; j++) {
        const zl_complex entry = s->diagonal[j];
        const double own = fabs(creal(entry)) + fabs(cimag(entry));
        s->selection->bounds[j] +=
            size *
            (cimag(z) == 0
                 ? relative * own / fmax(1 - relative, 0)
                 : moved * fabs(cimag(entry)) / cimag(z) +
                       noise * (own + f->growth *
                                          sqrt(largest / zl_abs2(zl_get(f->scalar, f->pivots, j))) *
                                          zl_square(f->scales[j])));
    }
}

static zolo_status add_constant(summation *s, double constant) {
    const zl_structure *structure = s->structure;
    for (int64_t j = 0; !structure->s && j < structure->n; j++) {
        const int64_t e = structure->pattern.starts[j];
        zl_put(structure->scalar, s->sums, e, zl_get(structure->scalar, s->sums, e) + constant);
        s->selection->bounds[j] += 4 * DBL_EPSILON * fabs(constant);
    }
    if (!structure->s || constant == 0)
        return ZOLO_OK;
    zl_factor *f = zl_sparse_factor(s->direct->backend, 0);
    zl_factor_start(f, (zl_combination_of_parts){0, 1});
    while (!zl_factor_advance(f, false, s->task->matrix->space.threads))
        continue;
    s->count = 1;
    ZL_TRY(invert(s));
    add_term(s, f, zl_make(NAN, 0), constant);
    return ZOLO_OK;
}

static zolo_status add_poles(summation *s) {
    const zl_shifts poles = zl_shifts_of(s->poles);
    double constant = poles.constant;
    for (int first = 0; first < poles.count; first += s->count) {
        zl_shifted shifts[ZL_SCRATCH_SLOTS];
        const zl_shifted *each[ZL_SCRATCH_SLOTS] = {0};
        s->count = (int)zl_min(s->workers, poles.count - first);
        for (int a = 0; a < s->count; a++) {
            shifts[a] = (zl_shifted){a, zl_pole(&poles, first + a), INFINITY};
            each[a] = &shifts[a];
        }
        ZL_TRY(zl_direct_factor(s->direct, s->task, s->selection->centre + s->direct->range.centre,
                                s->count, each));
        ZL_TRY(first == 0 && !poles.off_axis ? estimate_inverse_norm(s) : ZOLO_OK);
        ZL_TRY(invert(s));
        for (int a = 0; a < s->count; a++) {
            const zl_complex weight = zl_weight(&poles, first + a);
            add_term(s, zl_sparse_factor(s->direct->backend, a), shifts[a].z, weight);
            constant +=
                poles.vanishes_at_zero ? creal(zl_times(weight, zl_reciprocal(shifts[a].z))) : 0;
            for (int64_t j = 0; first + a == 0 && j < s->structure->n; j++)
                s->first_diagonal[j] = creal(s->diagonal[j]);
        }
    }
    return add_constant(s, constant);
}

/* The poles err by delta M(x), for some M > 0, so entry (i, j) errs by delta sqrt(M_ii M_jj).
 * Eigenvalues within the poles' `lo` of a breakpoint may err by all of f there. Gives the error of
 * the trace. */
static double add_pole_errors(const summation *s) {
    const zl_function *f = &s->selection->function;
    const zl_poles *poles = s->poles;
    const zl_range *range = &s->direct->range;
    const bool is_contour = zl_needs_one_contour(f),
               is_relative =
                   is_contour ? poles->height > 0 : !zl_takes_negative(f) && f->floor == 0;
    const double greatest = zl_degree(f) >= 0
                                ? zl_evaluate_whole(f, poles->hi)
                                : zl_greatest(f, poles->lo, is_contour ? poles->hi : range->hi),
                 unresolved = zl_degree(f) >= 0 || zl_is_reciprocal(f) || f->radius > 0 ||
                                      range->lo >= poles->lo * (1 - 1e-9)
                                  ? 0
                                  : zl_breakpoint_error(f, f->cutoff, 64 * poles->lo),
                 absolute = (is_relative ? 0 : poles->delta * greatest) + unresolved,
                 relative = is_relative ? poles->delta / fmax(1 - poles->delta, 0) : 0,
                 spread = zl_square(s->task->matrix->metric.scaled_inverse_norm);
    double all = 0, own = 0, weighted = 0;
    for (int64_t j = 0; j < s->structure->n; j++) {
        const double entry = fabs(creal(
                         zl_get(s->structure->scalar, s->sums, s->structure->pattern.starts[j]))),
                     part = relative *
                            (entry + (is_contour ? poles->height * fabs(s->first_diagonal[j]) : 0)),
                     error = part + absolute * spread / metric_diagonal(s, j);
        weighted += part * metric_diagonal(s, j);
        own += error * metric_diagonal(s, j);
        all += (s->selection->bounds[j] += error) * metric_diagonal(s, j);
    }
    s->selection->pole_part = unresolved > 0 ? 0 : own / all;
    return absolute * (double)s->structure->n +
           weighted * zl_square(s->task->matrix->metric.scaled_norm);
}

/* tr f(A) = tr F S. Before the poles' errors are added, the bounds are those of rounding. */
static void take_trace(const summation *s) {
    const zl_structure *structure = s->structure;
    zl_selection *selection = s->selection;
    long double sum = 0, error = 0, size = 0;
    for (int64_t j = 0; j < structure->n; j++)
        for (int64_t e = structure->pattern.starts[j];
             e < structure->pattern.starts[structure->s ? j + 1 : j] + !structure->s; e++) {
            const int64_t i = structure->pattern.rows[e];
            const zl_complex metric = (i == j ? 1 : 2) * zl_metric_entry(structure, e, j);
            const double term =
                creal(zl_times(zl_get(structure->scalar, s->sums, e), conj(metric)));
            sum += term;
            size += fabs(term);
            error += zl_abs(metric) * sqrt(selection->bounds[i]) * sqrt(selection->bounds[j]);
        }
    selection->trace = (double)sum;
    selection->trace_error = (double)error + add_pole_errors(s);
    selection->trace_size =
        fmax((structure->s ? fabs(selection->trace) : (double)size) - selection->trace_error, 0);
}

static zolo_status sum_at_centre(summation *s) {
    const zl_function *f = &s->selection->function;
    const zl_range *range = &s->direct->range;
    const double zero = fmax(range->zero, zl_task_uncertain_zero(s->task)),
                 lo = range->lo > 0 ? range->lo
                      : zl_needs_off_axis(f) || zl_needs_one_contour(f)
                          ? fmax(4 * zero, DBL_MIN)
                          : zl_start_clear_of(f, zero, s->delta);
    const zl_poles_wanted wanted = {lo, fmax(range->hi + fabs(s->selection->centre), 2 * lo),
                                    s->delta, true};
    if (zl_is_reciprocal(f)) {
        zl_poles_start(s->poles, 1, (zl_poles_wanted){lo, wanted.hi, DBL_EPSILON});
        zl_poles_add(s->poles, 0, 1);
    } else {
        (zl_needs_one_contour(f) ? zl_make_contour : zl_make_poles)(f, wanted, s->poles);
    }
    ZL_TRY(reserve(s, s->poles->off_axis));
    memset(s->sums, 0,
           (size_t)s->structure->pattern.starts[s->structure->n] *
               zl_size_of(s->structure->scalar));
    memset(s->selection->bounds, 0, (size_t)s->structure->n * sizeof(double));
    ZL_TRY(add_poles(s));
    take_trace(s);
    s->selection->entries = s->sums;
    s->selection->structure = s->structure;
    return ZOLO_OK;
}

static zolo_status count_excess(void *context, double potential, double *excess) {
    summation *s = context;
    s->selection->centre = potential;
    ZL_TRY(sum_at_centre(s));
    *excess = s->selection->trace - s->selection->states;
    return ZOLO_OK;
}

static zolo_status sum_for_states(summation *s) {
    zl_selection *selection = s->selection;
    zl_range *range = &s->direct->range;
    const double kt = selection->function.radius, n = (double)s->structure->n,
                 states = selection->states, beyond = 2 * range->hi + 80 * kt,
                 allowed = s->task->tol * fmax(states, 1) / 4;
    zl_frontier frontier = {{-beyond, -range->hi}, {range->hi, beyond}};
    if (states == 0 || states == n) {
        selection->centre = states == 0 ? -beyond : beyond;
        range->lo = range->nearest = beyond - range->hi;
    } else if (kt == 0 || !selection->has_guess) {
        ZL_TRY(zl_find_frontier(s->direct, s->task, (int64_t)fmin(fmax(round(states), 1), n - 1),
                                kt > 0 ? 1.0 / 64 : s->task->tol, kt / 2, &frontier));
        selection->centre =
            (frontier.last[0] + frontier.last[1] + frontier.next[0] + frontier.next[1]) / 4;
    }
    if (kt > 0) {
        s->delta = fmax(fmin(s->delta, allowed / n), DBL_EPSILON / 8);
        range->lo = range->nearest = kt;
        return zl_find_potential(
            (zl_search){count_excess, s, -2 * beyond, 2 * beyond, kt / 4, allowed},
            &selection->centre);
    }
    if (!(frontier.next[0] - frontier.last[1] > 16 * range->zero))
        return zl_fail_without_gap(states, 32 * range->zero / s->task->matrix->scale);
    if (states > 0 && states < n)
        range->lo = range->nearest = (frontier.next[0] - frontier.last[1]) / 4;
    return sum_at_centre(s);
}

/* A probe is worth its solves only for a function that is sharp on the scale of the norm. */
static bool needs_probe(const zl_task *task, const zl_selection *selection) {
    const zl_function *f = &selection->function;
    return isnan(selection->states) && zl_degree(f) < 0 && f->side == 0 &&
           f->radius < 1e-6 * task->matrix->norm;
}

static zolo_status find_range(zl_direct *direct, const zl_task *task, zl_selection *selection,
                              bool probes) {
    const zl_function *f = &selection->function;
    zl_range *range = &direct->range;
    if (zl_lacks_anchor(f)) {
        ZL_TRY(task->known->edge.is_found ? ZOLO_OK : zl_direct_find_edge(direct, task));
        selection->function = zl_anchored(*f, task->known->edge.outer, task->known->edge.inner);
    }
    if (probes)
        return zl_direct_find_range(direct, task);
    ZL_TRY(zl_direct_bound_norm(direct, task, zl_needs_off_axis(f) || zl_degree(f) >= 0));
    range->hi = fmax(range->hi, DBL_EPSILON);
    range->zero = fmax(range->zero, zl_square(DBL_EPSILON));
    range->lo = range->nearest = f->radius;
    return ZOLO_OK;
}

zolo_status zl_select_by_inversion(zl_direct *direct, const zl_task *task, double pole_share,
                                   zl_selection *selection) {
    const zl_function *f = &selection->function;
    zl_task child = *task;
    child.function = f;
    ZL_TRY(zl_direct_open_sparse(direct, &child));
    summation s = {direct,
                   &child,
                   selection,
                   direct->backend->structure,
                   &task->applied->poles,
                   fmax(pole_share * fmin(task->tol, ZL_LOOSEST_TOL), DBL_EPSILON / 64)};
    /* 1 / x needs no range, unless its one factorisation shows that something is wrong. */
    if (zl_is_reciprocal(f)) {
        ZL_TRY(find_range(direct, &child, selection, false));
        const zolo_status status = sum_at_centre(&s);
        if (status != ZOLO_NEGATIVE_EIGENVALUE &&
            !(status == ZOLO_OK && isinf(selection->trace_error)))
            return status;
    }
    const bool probes = needs_probe(task, selection);
    ZL_TRY(find_range(direct, &child, selection, probes));
    if (probes && task->columns->status == ZOLO_OK && direct->range.nearest == 0 &&
        zl_fails_at_zero(f))
        zl_column_fail(task->columns, ZOLO_SINGULAR, 0);
    if (task->columns->status != ZOLO_OK)
        return ZOLO_OK;
    const zolo_status status = isnan(selection->states) ? sum_at_centre(&s) : sum_for_states(&s);
    direct->range.known = false; /* it was for all of f, and an apply's is for one stage */
    return status;
}
