#include "method/cg/attainable.h"

#include <math.h>
#include <string.h>

/* Ritz values enter the error only through its size. */
static const double ritz_precision = 0.05;

typedef struct {
    zl_outcome *outcome;
    const zl_task *task;
    const zl_reference *reference;
    const zl_lanczos_matrix *t;
    double *work;
} analysis;

double zl_assumed_lowest(const zl_task *task, double ritz, bool *given) {
    const double rounded_bound = 0.9; /* for a bound that was given to one digit */
    double lo, hi;
    *given = zl_task_bounds(task, &lo, &hi) && ritz >= rounded_bound * lo;
    /* No pole lies below numerical zero, and a diagonal entry below the bound disproves it. */
    if (*given && zl_task_hides_small_rows(task))
        *given = lo >= zl_numerical_zero(task->matrix) &&
                 (task->deflation || rounded_bound * lo <= task->matrix->rounding.least_scale);
    return *given ? fmin(lo, ritz) : ritz / ZL_UNCONVERGED_RITZ;
}

/* Sets each column's norm and terms, and gives the noise of mixing with either of two
 * eigenvalues. */
static void rounding_on_poles(const analysis *s, const zl_poles *poles, const double partners[2],
                              double *noise) {
    const zl_lanczos_matrix *t = s->t;
    const zl_shifts shifts = zl_shifts_of(poles);
    const int64_t count = t->k * t->columns;
    double *image = zl_callers_work(t, s->work), *mixed[2] = {image + count, image + 2 * count};
    double terms[ZL_MAX_WIDTH] = {0};
    memset(image, 0, (size_t)(3 * count) * sizeof *image);
    for (int e = 0; e < t->width * t->columns; e++)
        image[e] = shifts.constant * t->start[e];
    for (int j = 0; j < shifts.count; j++) {
        const zl_complex z = zl_pole(&shifts, j), weight = zl_weight(&shifts, j);
        const zl_solution x = zl_resolve(t, z, s->work);
        for (int side = 0; side < 1 + shifts.off_axis; side++) {
            const zl_complex factor = weight * zl_reciprocal(partners[side] - z);
            for (int64_t e = 0; e < count; e++)
                mixed[side][e] += creal(factor) * x.re[e] - cimag(factor) * x.im[e];
        }
        if (shifts.vanishes_at_zero)
            zl_take_off_constant(t, z, x);
        for (int64_t e = 0; e < count; e++)
            image[e] += creal(weight) * x.re[e] - cimag(weight) * x.im[e];
        for (int c = 0; zl_terms_cancel(poles) && c < t->columns; c++)
            terms[c] += zl_abs(weight) * zl_solution_norm(t, x, c);
    }
    for (int c = 0; c < t->columns; c++) {
        zl_errors *errors = &s->outcome->column[c];
        const double length = zl_rows_norm(t, image, c, 0, t->k);
        const double sensitivity =
            fmax(zl_rows_norm(t, mixed[0], c, 0, t->k), zl_rows_norm(t, mixed[1], c, 0, t->k));
        errors->terms = poles->cancels ? terms[c] : 0;
        errors->norm = fmax(length - poles->delta * (fmax(length, poles->floor) + errors->terms),
                            poles->floor);
        const int64_t first_single = t->k - t->single_rows;
        noise[c] = zl_product_noise(s->task->matrix) * sensitivity;
        errors->single =
            fmax(errors->single, zl_single_product_noise(s->task->matrix) *
                                     fmax(zl_rows_norm(t, mixed[0], c, first_single, t->k),
                                          zl_rows_norm(t, mixed[1], c, first_single, t->k)));
        /* With a floor, a few terms make up most of the sum, so their roundings average out less.
         */
        errors->summing =
            zl_summation_noise(s->task->matrix, t->k) *
            fmax(length, (terms[c] + fabs(shifts.constant)) * (poles->floor > 0 ? 0.75 : 0.25));
    }
}

/* Beside a jump, the coarse poles' ripple can pass for sensitivity. Once that is what limits a
 * column, the reference is worth its cost. */
static void bound_rounding(const analysis *s, const double partners[2]) {
    double noise[ZL_MAX_WIDTH];
    bool limits = false;
    rounding_on_poles(s, &s->reference->coarse, partners, noise);
    for (int c = 0; c < s->t->columns; c++) {
        const zl_errors *errors = &s->outcome->column[c];
        limits |= noise[c] > s->task->tol * errors->norm / 2 && noise[c] > errors->solver;
    }
    if (limits && s->reference->poles.off_axis)
        rounding_on_poles(s, &s->reference->poles, partners, noise);
    for (int c = 0; c < s->t->columns; c++)
        s->outcome->column[c].noise = fmax(s->outcome->column[c].noise, noise[c]);
}

/* A Ritz value inside the numerical zero is real once its residual is that small too. Otherwise it
 * is only passing through the gap. The resolvent's residual alone cannot tell, because true low
 * modes may be what makes the resolvent long. */
static bool meets_zero_mode(const analysis *s, zl_solution at_zero) {
    const zl_lanczos_matrix *t = s->t;
    const double zero = s->reference->zero;
    bool converged = false;
    for (int c = 0; c < t->columns; c++)
        converged |= zl_residual_norm(t, at_zero, c) <= zero * zl_solution_norm(t, at_zero, c);
    return converged && zl_has_singular_value_below(t, zl_hypot(zero, zero));
}

static bool has_ritz_value_within(const zl_lanczos_matrix *t, double point, double radius) {
    return zl_ritz_count(t, point + radius) > zl_ritz_count(t, point - radius);
}

/* The parts of the columns that are this near the point may belong on its other side. */
static void add_breakpoint_error(const analysis *s, double point, double radius) {
    const zl_solution x = zl_resolve(s->t, zl_make(point, radius), s->work);
    for (int c = 0; c < s->t->columns; c++)
        s->outcome->column[c].breakpoint += zl_error_at_jump(
            &s->reference->poles, radius, radius, zl_rows_norm(s->t, x.im, c, 0, s->t->k));
}

static void estimate_at_jump(const analysis *s, double point) {
    const zl_lanczos_matrix *t = s->t;
    const zl_matrix *m = s->task->matrix;
    const zl_poles *poles = &s->reference->poles;
    zl_outcome *outcome = s->outcome;
    const zl_function *f = s->task->function;
    const double zero = s->reference->zero, top = 2 * m->norm + fabs(point);
    const bool reached = has_ritz_value_within(t, point, zero);
    const zl_solution x = zl_resolve(t, zl_make(point, fmax(zero, f->radius)), s->work);
    if (reached && zl_fails_at_zero(s->task->function) && meets_zero_mode(s, x)) {
        outcome->status = ZOLO_SINGULAR;
        return;
    }
    for (int c = 0; c < t->columns; c++)
        outcome->column[c].breakpoint +=
            poles->height * (zl_scalar_noise(m) * sqrt((double)t->k) + poles->misplacement / 2) *
            zl_solution_norm(t, x, c);
    const double uncertainty = fmax(zero, zl_product_noise(m));
    if ((!zl_fails_at_zero(f) || uncertainty > zero) && f->radius < uncertainty &&
        has_ritz_value_within(t, point, uncertainty))
        add_breakpoint_error(s, point, uncertainty);
    /* The search for the edge may have missed an eigenvalue that v has. */
    if (f->side != 0 && zl_ritz_count(t, point - f->side * uncertainty) != (f->side > 0 ? 0 : t->k))
        for (int c = 0; c < t->columns; c++)
            outcome->column[c].breakpoint = INFINITY;
    const zl_gap gap = zl_gap_around(t, point, zero, top, ritz_precision);
    const double nearer = fmax(
        reached && !zl_fails_at_zero(f) ? 0 : fmin(fmin(gap.below, gap.above), top), f->radius);
    outcome->gap = fmin(outcome->gap, nearer);
    outcome->lowest = fmin(outcome->lowest, fabs(point) + (point == 0  ? nearer
                                                           : point > 0 ? gap.above
                                                                       : gap.below));
    /* A side that v does not meet may still hold eigenvalues. They are taken to mirror the other's.
     * So may either side after an early breakdown, which leaves no residual to answer for them. */
    const double least = fmax(fmax(zero, f->radius), zl_inexactness(m));
    const bool broke_down = zl_is_invariant(t) && (double)t->k < m->global_n;
    /* The gap leaves out Ritz values at the point itself, where a smooth f is steepest. */
    const bool has_gap = !broke_down && !(reached && f->radius > 0);
    bound_rounding(
        s, (double[]){zl_beside(f, point, -1,
                                fmax(isfinite(gap.below) && has_gap ? gap.below : nearer, least)),
                      zl_beside(f, point, 1,
                                fmax(isfinite(gap.above) && has_gap ? gap.above : nearer, least))});
}

static void estimate_at_lowest(const analysis *s) {
    const zl_lanczos_matrix *t = s->t;
    const zl_task *task = s->task;
    const zl_matrix *m = task->matrix;
    const zl_poles *poles = &s->reference->poles;
    zl_outcome *outcome = s->outcome;
    const double zero = zl_numerical_zero(m);
    outcome->gap = outcome->lowest =
        zl_ritz_count(t, zero) > 0 ? 0 : zl_ritz_value(t, 0, 0, zero, 2 * m->norm, ritz_precision);
    if (poles->vanishes_at_zero) {
        const zl_solution x = zl_resolve(t, poles->re[0], s->work);
        for (int c = 0; c < t->columns; c++)
            outcome->column[c].breakpoint = zl_error_below_range(poles, zl_solution_norm(t, x, c));
        bound_rounding(s, (double[]){zl_inexactness(m), 0});
    } else if (outcome->lowest > 0) {
        outcome->lowest = fmin(outcome->lowest, task->known->lo / (1 + ritz_precision));
        bool given;
        const double assumed = zl_assumed_lowest(task, outcome->lowest, &given);
        bound_rounding(s, (double[]){given ? assumed : outcome->lowest, 0});
    }
}

void zl_attainable_accuracy(zl_outcome *outcome, const zl_task *task, const zl_reference *reference,
                            const zl_lanczos_matrix *t, double *work) {
    const analysis s = {outcome, task, reference, t, work};
    outcome->rows = t->k;
    outcome->lowest = outcome->gap = INFINITY;
    for (int c = 0; c < t->columns; c++)
        outcome->column[c] = (zl_errors){.solver = outcome->column[c].solver};
    if (!reference->poles.off_axis) {
        estimate_at_lowest(&s);
        return;
    }
    double points[2];
    for (int i = zl_breakpoints(task->function, points) - 1; i >= 0; i--)
        estimate_at_jump(&s, points[i]);
}
