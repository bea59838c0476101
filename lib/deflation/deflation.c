/* Deflation during an apply. The set-up is in rayleigh_ritz.c. */
#include "deflation/deflation.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

/* The error of splitting a unit vector. */
static double split_noise(const zl_deflation *d) {
    return d->conditioning * zl_projection_noise(d->modes.matrix, d->modes.count);
}

/* Twice, so that what is left is orthogonal to Q even when little is left. */
zolo_status zl_deflation_split(zl_deflation *d, zl_column *column, void *x, zl_complex *parts) {
    const double whole = column->length;
    memset(parts, 0, (size_t)d->modes.count * sizeof *parts);
    for (int round = 0; round < 2; round++) {
        ZL_TRY(zl_subspace_project(&d->modes, x));
        for (int64_t j = 0; j < d->modes.count; j++)
            parts[j] += d->modes.ritz_part[j];
    }
    ZL_TRY(zl_global_norm(d->modes.matrix, x, &column->length));
    /* A zero mode that was rounded to the operator's type is still one, whatever the plan works in.
     */
    const zl_matrix *m = d->modes.matrix;
    double kept = 0;
    for (int64_t j = 0; j < d->modes.count; j++)
        kept += d->modes.values[j] != 0 ? zl_abs2(parts[j]) : 0;
    const double rounded =
        split_noise(d) * whole * zl_epsilon(m->op->scalar) / zl_epsilon(m->space.scalar);
    if (hypot(column->length, sqrt(kept)) <= rounded) {
        memset(parts, 0, (size_t)d->modes.count * sizeof *parts);
        column->length = 0;
    }
    column->pending = column->length > split_noise(d) * whole;
    return ZOLO_OK;
}

static double mode_noise(const zl_deflation *d) {
    return fmax(d->noise, zl_product_noise(d->modes.matrix)) * d->conditioning;
}

/* How much a perturbation inside the deflated space can make of a component along mode j. A zero
 * mode is 0 by declaration, so it cannot move. */
static double inner_sensitivity(const zl_deflation *d, const zl_function *f, int64_t j) {
    double largest = 0;
    for (int64_t i = 0; i < d->modes.count; i++)
        largest =
            fmax(largest, zl_sensitivity(f, d->modes.values[j], d->modes.values[i], mode_noise(d)));
    return largest;
}

typedef struct {
    double along; /* the mode itself, and so orthogonal to the other modes' */
    double out;   /* along its residual, which may be parallel to the others' */
} coupling;

/* A differs from its deflated form by the residuals, which couple mode j to the rest in both
 * directions, and at second order to the other modes. `met` is the distance from the breakpoints to
 * the eigenvalues that the rest of v meets, and `gap` that to all the others. */
static coupling mode_error(const zl_deflation *d, const zl_function *f, int64_t j, double part,
                           const zl_column *rest, double met, double gap) {
    const double value = d->modes.values[j], noise = mode_noise(d),
                 residual = fmax(d->modes.residuals[j], noise);
    const double own_gap = zl_distance_to_breakpoint(f, value), apart = gap - own_gap;
    const double moved =
        noise +
        residual * (apart > d->modes.largest_residual ? d->modes.largest_residual / apart : 1);
    const double blur = value != 0 && part > 0 ? zl_blur_error(f, value, 2 * moved) : 0;
    const double inner = part * (moved * inner_sensitivity(d, f, j) + blur);
    /* Where f diverges, a component of the rest counts for no more than its share of the result. */
    const bool bounded = zl_diverges(f) && (!zl_is_cut(f) || zl_evaluate(f, value) == 0);
    const double from_rest =
        bounded ? fmin(rest->length, (rest->norm + rest->error) / f->value(f, f->cutoff + met))
                : rest->length;
    return (coupling){inner + residual * zl_worst_sensitivity(f, value, met, residual) * from_rest,
                      residual * zl_worst_sensitivity(f, value, gap, residual) * part};
}

/* At second order, the residuals also move the eigenvalues that the rest meets. */
static double rest_error(const zl_deflation *d, const zl_function *f, const zl_column *rest,
                         double met) {
    double moved = 0;
    for (int64_t j = 0; j < d->modes.count; j++) {
        const double residual = d->modes.residuals[j],
                     apart = fabs(zl_distance_to_breakpoint(f, d->modes.values[j]) - met);
        moved = fmax(moved, residual * (apart > residual ? residual / apart : 1));
    }
    const double share = zl_diverges(f) && !zl_is_cut(f)
                             ? fmin(rest->length, (rest->norm + rest->error) / f->value(f, met))
                             : rest->length;
    return moved > 0 ? sqrt((double)d->modes.count) * moved *
                           zl_worst_sensitivity(f, f->cutoff + met, met, moved) * share
                     : 0;
}

static double met_gap(const zl_task *task) {
    double lo, hi;
    if (task->known->gap > 0)
        return task->known->gap;
    return zl_task_bounds(task, &lo, &hi) ? lo : zl_numerical_zero(task->matrix);
}

/* Residuals at the level of rounding are like any product's error: they reach an eigenvalue that v
 * avoids only as faintly as the solver's own rounding does. */
static bool is_exact(const zl_deflation *d) {
    return d->modes.largest_residual <= 64 * mode_noise(d);
}

static bool knows_gap(const zl_deflation *d, const zl_task *task, const zl_column *column) {
    double lo, hi;
    return d->scouted || task->known->whole || zl_task_bounds(task, &lo, &hi) ||
           (is_exact(d) && column->norm > 0);
}

/* The couplings are first-order figures. */
static const double second_order = 1.5;

static double modes_error(const zl_deflation *d, const zl_task *task, const zl_column *column,
                          const zl_complex *parts, bool known) {
    double lo, hi, squares = 0, out = 0;
    const double met = met_gap(task);
    const double gap = zl_task_bounds(task, &lo, &hi) ? fmin(lo, met)
                       : known                        ? met
                                                      : zl_numerical_zero(task->matrix);
    for (int64_t j = 0; j < d->modes.count; j++) {
        const coupling error = mode_error(d, task->function, j, cabs(parts[j]), column, met, gap);
        squares += error.along * error.along;
        out += error.out;
    }
    return second_order * (sqrt(squares) + out + rest_error(d, task->function, column, met));
}

static double modes_norm(const zl_deflation *d, const zl_function *f, const zl_complex *parts) {
    double squares = 0;
    for (int64_t j = 0; j < d->modes.count; j++)
        squares += zl_abs2(zl_evaluate(f, d->modes.values[j]) * parts[j]);
    return sqrt(squares);
}

bool zl_deflation_needs_scout(const zl_deflation *d, const zl_task *task, const zl_column *column,
                              const zl_complex *parts) {
    const double norm = hypot(column->norm, modes_norm(d, task->function, parts));
    if (knows_gap(d, task, column) || norm == 0)
        return false;
    const double unsure = modes_error(d, task, column, parts, false);
    return unsure > task->tol / 4 * norm &&
           (column->norm == 0 || unsure > 2 * modes_error(d, task, column, parts, true));
}

zolo_status zl_deflation_join(zl_deflation *d, const zl_task *task, zl_column *column,
                              const zl_complex *parts, void *y) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    double whole2 = column->length * column->length, largest = 0;
    for (int64_t j = 0; j < d->modes.count; j++)
        whole2 += zl_abs2(parts[j]);
    ZL_TRY(zl_subspace_project(&d->modes, y));
    for (int64_t j = 0; j < d->modes.count; j++) {
        const double value = d->modes.values[j];
        if (!zl_jumps(f) && value < zl_task_negative_limit(task) &&
            cabs(parts[j]) > zl_task_contamination(task) * sqrt(whole2) / fabs(value)) {
            zl_column_fail(column, ZOLO_NEGATIVE_EIGENVALUE, value);
            return ZOLO_OK;
        }
        d->modes.ritz_part[j] = zl_evaluate(f, value) * parts[j];
        largest = fmax(largest, fabs(zl_evaluate(f, value)));
    }
    zl_subspace_add(&d->modes, 1, d->modes.ritz_part, y);

    const double noise = split_noise(d) * sqrt(whole2), norm = modes_norm(d, f, parts);
    const bool solved = column->length > noise;
    column->certified = false;
    if (!solved && norm <= noise * largest) { /* v is a zero mode, and the result is 0 */
        zl_zero(&m->space, y);
        return ZOLO_OK;
    }
    largest = fmax(largest, f->value(f, zl_vanishes(f) ? m->norm : f->cutoff + met_gap(task)));
    const double coupled = modes_error(d, task, column, parts, knows_gap(d, task, column)),
                 split = (solved ? 1 : 2) * noise * largest;
    if (is_exact(d))
        zl_column_add_noise(column, m, coupled);
    else
        zl_column_add_error(column, ZL_RESIDUALS, coupled);
    zl_column_add_error(column, ZL_ROUNDING, split);
    column->norm = fmax(hypot(column->norm, norm) - ZL_NONLINEAR_MARGIN * (coupled + split), 0);
    return ZOLO_OK;
}
