/* Where the spectrum lies, from inverse iteration on a factorisation next to each breakpoint. */
#include "base/status.h"
#include "method/direct/inverse.h"
#include "operator/power_iteration.h"
#include "operator/scales.h"

#include <math.h>

/* The bound to be proved is this much below the estimate, which converges from above. */
static const double proof_margin = 1.25;

/* Multiplies x by D, the roots of the diagonal of A - z. */
static void scale_rows(const zl_inverse *p, void *x) {
    for (int64_t i = 0; i < p->m->space.n; i++)
        zl_put(p->m->space.scalar, x, i,
               zl_get(p->m->space.scalar, x, i) * sqrt(zl_row_scale(p->m, i, p->z)));
}

/* y <- D (A - z)^-1 D x. */
static zolo_status solve_scaled(void *context, void *x, void *y) {
    const zl_inverse *p = context;
    scale_rows(p, x);
    ZL_TRY(zl_inverse_solve(p, x));
    zl_scale(&p->m->space, 1, zl_inverse_solution(p).even, y);
    scale_rows(p, y);
    return ZOLO_OK;
}

/* Bisects on the shift that makes A definite. */
static zolo_status fail_negative(zl_inverse *p, double indefinite) {
    double definite = 2 * fmax(p->direct->range.hi, indefinite);
    while (definite > 1.005 * indefinite) {
        const double middle = sqrt(definite * indefinite);
        bool holds;
        ZL_TRY(zl_inverse_factor(p, -middle, &holds));
        *(holds ? &definite : &indefinite) = middle;
    }
    for (int64_t c = 0; c < p->task->ncols; c++)
        if (p->task->columns[c].pending) {
            zl_column_fail(&p->task->columns[c], ZOLO_NEGATIVE_EIGENVALUE, -indefinite);
            p->task->columns[c].pending = false;
        }
    return ZOLO_OK;
}

/* A Cholesky factorisation of A - lo that succeeds proves the bound. */
static zolo_status prove_lower_bound(zl_inverse *p) {
    zl_range *range = &p->direct->range;
    ZL_TRY(zl_inverse_factor(p, range->nearest / proof_margin, &range->proved));
    if (range->proved)
        range->lo = range->nearest / proof_margin;
    else
        ZL_TRY(zl_inverse_factor(p, range->lo, &range->proved));
    return ZOLO_OK;
}

/* One eigenvalue far closer to 0 than the next makes the poles many and their solves sensitive, yet
 * sgn only cares about the gap. Moving the origin into the gap, away from that eigenvalue, changes
 * no sign. */
static zolo_status centre_on_gap(const zl_inverse *p, double first) {
    zl_range *range = &p->direct->range;
    double second;
    bool converged;
    if (p->m->global_n - (p->task->deflation ? (double)p->task->deflation->count : 0) < 2)
        return ZOLO_OK;
    ZL_TRY(zl_nearest_eigenvalue(p, p->direct->work.vectors,
                                 zl_column_of(&p->m->space, p->direct->work.vectors, 1), &second,
                                 &converged));
    const double half_gap = fabs(second) / ZL_INVERSE_MARGIN / 2;
    if (half_gap > 2 * fabs(first)) {
        range->centre = -copysign(half_gap, first);
        range->lo = range->nearest = half_gap;
        range->hi += half_gap;
    }
    return ZOLO_OK;
}

/* Finds how far below 0 the spectrum reaches, and leaves the factor that shows it. If that is too
 * far, it fails the columns. */
static zolo_status find_lower_limit(zl_inverse *p, bool *definite) {
    const zl_task *task = p->task;
    const double least = p->direct->range.zero;
    double extent = zl_is_cut(task->function) ? -zl_task_negative_limit(task)
                                              : fmax(least, task->known->below_zero);
    for (;; extent = fmin(8 * extent, -zl_task_negative_limit(task))) {
        ZL_TRY(zl_inverse_factor(p, -extent, definite));
        if (*definite)
            break;
        if (zl_direct_is_mixed(p->direct))
            return zl_fall_short(ZL_NO_CONTRACTION);
        if (extent >= -zl_task_negative_limit(task))
            return fail_negative(p, extent);
    }
    if (!zl_is_cut(task->function) && !task->null && extent > least)
        ZL_TRY(zl_task_admit_negative(task, extent));
    p->direct->range.zero = zl_is_cut(task->function) ? least : extent;
    return ZOLO_OK;
}

/* Shows that A - z is positive definite just below 0 or the cutoff's mirror image, and estimates
 * the norm of its inverse with the diagonal scaled to 1, by power iteration. Refinement then
 * contracts by about that norm times the relative noise, for every shift (Demmel and Veselic,
 * "Jacobi's method is more accurate than QR", 1992, for why Cholesky's error is relative to the
 * diagonal). */
static zolo_status measure_scaled_condition(zl_inverse *p) {
    enum {
        SCALED_STEPS = 4,
        SCALED_MARGIN = 4
    }; /* for a share of the lowest mode down to 1 / 256 */
    const double most_contraction = 0.25;
    zl_range *range = &p->direct->range;
    zl_power_estimate inverse = {0};
    bool definite;
    range->zero = zl_numerical_zero(p->m);
    ZL_TRY(zl_inverse_factor(p, -fmax(range->zero, p->task->function->cutoff), &definite));
    if (definite)
        ZL_TRY(zl_power_iteration((zl_linear_map){&p->m->space, NULL, solve_scaled, p},
                                  SCALED_STEPS, p->direct->work.vectors, &inverse));
    range->scaled_condition = SCALED_MARGIN * inverse.norm;
    const double contraction = range->scaled_condition * zl_direct_noise(p->direct) / p->m->norm;
    range->zero = fmax(range->zero, contraction * p->task->function->cutoff);
    return definite && contraction <= most_contraction ? ZOLO_OK
                                                       : zl_fall_short(ZL_SCALED_SINGULAR);
}

static zolo_status find_lowest(zl_inverse *p) {
    zl_range *range = &p->direct->range;
    double first;
    bool converged;
    ZL_TRY(zl_nearest_eigenvalue(p, NULL, p->direct->work.vectors, &first, &converged));
    if (first < zl_task_negative_limit(p->task)) /* a solver that did not say */
        return fail_negative(p, -first);
    /* Beside a null space, the first pole has to stay clear of what rounding has taken below 0. */
    range->nearest = first > (p->task->null ? 256 : 1) * range->zero ? first : 0;
    range->lo = range->nearest / ZL_INVERSE_MARGIN;
    zl_learn(p->task->known, range->nearest, fmax(range->nearest, range->zero), 0);
    if (range->nearest > 0 && p->direct->backend->factor && !p->task->deflation && !p->task->null &&
        !zl_has_metric(p->m))
        ZL_TRY(prove_lower_bound(p));
    range->known = true;
    return ZOLO_OK;
}

/* The eigenvalue nearest a breakpoint, from the cheapest factor that resolves it. Growth blurs the
 * eigenvalues. Next to the axis it is moderate unless the diagonal is nearly 0, and at a height s
 * it is at most about 1 / s, so from s = sqrt(eps) the blur is below s. */
static zolo_status probe(zl_inverse *p, double point, double *first, bool *converged) {
    enum { BLUR_MARGIN = 16 };
    const zl_direct *direct = p->direct;
    const double zero = direct->range.zero, noise = zl_growth_noise(direct, point, zero),
                 safe = fmax(2 * noise / sqrt(DBL_EPSILON), zero),
                 *growth = &direct->backend->growth[0];
    bool solvable;
    p->allows_growth = true;
    ZL_TRY(zl_inverse_factor(p, zl_make(point, zero), &solvable));
    const bool is_sharp = zl_growth_is_harmless(direct, &(zl_shifted){0, p->z, zero});
    if (!is_sharp && noise * *growth > safe)
        ZL_TRY(zl_inverse_factor(p, zl_make(point, safe), &solvable));
    p->allows_growth = false;
    ZL_TRY(zl_nearest_eigenvalue(p, NULL, direct->work.vectors, first, converged));
    if (is_sharp || fabs(*first) > BLUR_MARGIN * fmax(noise * *growth, cimag(p->z)))
        return ZOLO_OK;
    ZL_TRY(zl_inverse_factor(p, zl_make(point, zero), &solvable));
    return zl_nearest_eigenvalue(p, NULL, direct->work.vectors, first, converged);
}

static zolo_status find_gap(zl_inverse *p) {
    const zl_function *f = p->task->function;
    zl_range *range = &p->direct->range;
    double points[2], first = 0, nearest = INFINITY;
    bool converged = false;
    /* Poles on one side of the spectrum gain nothing from a gap. */
    for (int i = zl_breakpoints(f, points) - 1; i >= 0 && f->side == 0; i--) {
        ZL_TRY(probe(p, points[i], &first, &converged));
        nearest = fmin(nearest, fabs(first));
    }
    nearest = f->side != 0 ? f->radius : fmax(nearest, f->radius);
    range->nearest = nearest > range->zero ? nearest : 0;
    range->lo = range->nearest / ZL_INVERSE_MARGIN;
    zl_learn(p->task->known, zl_fails_at_zero(f) ? range->nearest : 0,
             fmax(range->nearest, range->zero), 0);
    if (range->nearest > 0 && zl_is_step(f) && converged && !p->task->options->frozen &&
        !p->m->rounding.follows_scales)
        ZL_TRY(centre_on_gap(p, first));
    range->known = true;
    return ZOLO_OK;
}

zolo_status zl_direct_bound_norm(zl_direct *direct, const zl_task *task, bool off_axis) {
    zl_matrix *m = task->matrix;
    zl_range *range = &direct->range;
    direct->factors.poles.count = 0;
    ZL_TRY(zl_direct_prepare(direct, task, off_axis, false, 0));
    const double bound = direct->backend->norm_bound;
    if (bound == 0)
        ZL_TRY(zl_matrix_factor_metric(m));
    if (!m->metric.lacks_factor)
        ZL_TRY(
            zl_matrix_raise_norm(m, bound > 0 ? 4 : ZL_INVERSE_STEPS, direct->work.vectors, NULL));
    *range = (zl_range){.hi = bound > 0 ? bound * 1.01 + zl_numerical_zero(m)
                                        : ZL_INVERSE_MARGIN * m->norm};
    range->zero = fmax(zl_numerical_zero(m),
                       m->rounding.follows_scales ? 0 : zl_zero_share(m) * zl_direct_noise(direct));
    return ZOLO_OK;
}

zolo_status zl_direct_find_range(zl_direct *direct, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    zl_range *range = &direct->range;
    zl_inverse p = zl_inverse_for(direct, task);
    const bool follows_scales = m->rounding.follows_scales,
               is_limited = isfinite(zl_task_negative_limit(task));
    ZL_TRY(zl_direct_bound_norm(direct, task, !is_limited && !follows_scales));
    if (m->norm == 0) { /* A = 0, and any scale will do */
        *range = (zl_range){.known = true, .is_cut = zl_is_cut(f), .hi = 1};
        return ZOLO_OK;
    }
    range->zero = fmax(range->zero, DBL_EPSILON * f->cutoff);
    bool definite = true;
    if (follows_scales)
        ZL_TRY(measure_scaled_condition(&p));
    else if (is_limited)
        ZL_TRY(find_lower_limit(&p, &definite));
    range->zero += m->rounding.cutoff_error;
    range->is_cut = zl_is_cut(f);
    if (!definite)
        return ZOLO_OK;
    ZL_TRY(zl_direct_prepare(direct, task, zl_needs_off_axis(f), false, 0));
    ZL_TRY(zl_needs_off_axis(f) ? find_gap(&p) : find_lowest(&p));
    task->known->whole = range->known;
    if (m->metric.lacks_factor)
        zl_learn(task->known, 0, 0, range->hi);
    /* The first pole can use the slot's pages, unless they have been doubled for a factor's growth.
     */
    if (direct->backend->release && direct->backend->off_axis)
        direct->backend->release(direct->backend, 0);
    return follows_scales && range->nearest == 0 && zl_fails_at_zero(f)
               ? zl_fall_short(ZL_SCALED_SINGULAR)
               : ZOLO_OK;
}

/* Two steps of inverse iteration, each times the inverse's distance from 0, leave a column's
 * component in the null space and little else. */
zolo_status zl_direct_find_singular(zl_direct *direct, const zl_task *task, int64_t count) {
    zl_matrix *m = task->matrix;
    zl_inverse p = zl_inverse_for(direct, task);
    const double zero = direct->range.zero;
    const double unmet = sqrt(zl_epsilon(m->space.scalar)) / 1000 +
                         (zero > 0 ? 8 * zl_task_contamination(task) / m->norm : 0);
    bool definite;
    if (zero > 0)
        ZL_TRY(zl_inverse_factor(&p, zl_needs_off_axis(task->function) ? zl_make(0, zero) : -zero,
                                 &definite));
    for (int64_t c = 0; c < count; c++) {
        zl_column *column = direct->work.inputs[c].column;
        double weight = 1, growth = 1, cosine;
        void *x = direct->work.vectors, *b = zl_column_of(&m->space, x, 1);
        zl_scale(&m->space, 1 / direct->work.inputs[c].size,
                 zl_column_of(&m->space, direct->work.b_band, c), b);
        zl_zero(&m->space, x);
        for (int step = 0; step < 2 && zero > 0; step++) {
            ZL_TRY(zl_inverse_step(&p, NULL, b, x, &growth, &cosine));
            ZL_TRY(zl_inverse_times_metric(&p, x, &b));
            weight *= growth * zero;
        }
        if (weight > unmet) {
            zl_column_fail(column, ZOLO_SINGULAR, 0);
            column->pending = false;
        }
    }
    return ZOLO_OK;
}
