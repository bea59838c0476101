#include "deflation/deflation.h"

#include "base/status.h"
#include "operator/scales.h"

#include <math.h>
#include <string.h>

double zl_split_noise(const zl_ritz_pairs *d) {
    return d->conditioning * zl_projection_noise(d->modes.matrix, d->modes.count);
}

/* Whether a vector along mode j is known to map to exactly 0. An inexact mode has parts that do
 * not, unless the caller has given it the eigenvalue 0. What passes for rounding beside one of the
 * plan's own modes may be most of the result, once a graded S has been divided out. */
static bool is_null(const zl_ritz_pairs *d, const zl_function *f, int64_t j) {
    return d->modes.values[j] == 0 && zl_evaluate(f, 0) == 0 &&
           !(d->is_own && d->modes.matrix->metric.grading > ZL_GRADED) &&
           (d->given.data || d->modes.residuals[j] <= zl_zero_mode_residual(d->modes.matrix));
}

static void take_rest(const zl_ritz_pairs *d, const zl_task *task, zl_column *column, double length,
                      zl_complex *parts) {
    const double whole = column->length;
    column->length = length;
    /* A zero mode that was rounded to the operator's type is still one, whatever the plan works in.
     */
    const zl_matrix *m = d->modes.matrix;
    double kept = 0;
    /* A gradient's shifted solutions do not vanish on it. */
    for (int64_t j = 0; j < d->modes.count; j++)
        kept += task->output != ZL_EACH && is_null(d, task->function, j) ? 0 : zl_abs2(parts[j]);
    const double rounded =
        zl_split_noise(d) * whole * zl_epsilon(m->op->scalar) / zl_epsilon(m->space.scalar);
    if (zl_hypot(column->length, sqrt(kept)) <= rounded) {
        memset(parts, 0, (size_t)d->modes.count * sizeof *parts);
        column->length = 0;
    }
    column->pending = column->length > zl_split_noise(d) * whole;
}

/* Twice, so that what is left is orthogonal to Q even when little is left. */
zolo_status zl_deflation_split(zl_ritz_pairs *d, const zl_task *task, void *x, zl_complex *parts) {
    memset(parts, 0, (size_t)(d->modes.count * task->ncols) * sizeof *parts);
    for (int pass = 0; pass < 2; pass++)
        ZL_TRY(zl_subspace_project(&d->modes, task->ncols, x, parts));
    const zl_space *space = &task->matrix->space;
    for (int64_t first = 0; first < task->ncols; first += ZL_SUBSPACE_PANEL) {
        const int64_t end = zl_min(first + ZL_SUBSPACE_PANEL, task->ncols);
        double squares[ZL_SUBSPACE_PANEL + 1] = {0};
        for (int64_t c = first; c < end; c++)
            squares[c - first] = zl_norm2(space, zl_column_of(space, x, c));
        ZL_TRY(zl_sum(&task->matrix->ranks, squares, end - first));
        for (int64_t c = first; c < end; c++)
            if (task->columns[c].pending)
                take_rest(d, task, &task->columns[c], sqrt(squares[c - first]),
                          parts + c * d->modes.count);
    }
    return ZOLO_OK;
}

double zl_mode_noise(const zl_ritz_pairs *d) {
    return fmax(d->modes.noise, zl_product_noise(d->modes.matrix)) * d->conditioning;
}

/* How much a perturbation inside the deflated space can make of a component along mode j. A zero
 * mode is 0 by declaration, so it cannot move. */
static double inner_sensitivity(const zl_ritz_pairs *d, const zl_function *f, int64_t j) {
    double largest = 0;
    for (int64_t i = 0; i < d->modes.count; i++)
        largest = fmax(largest,
                       zl_sensitivity(f, d->modes.values[j], d->modes.values[i], zl_mode_noise(d)));
    return largest;
}

typedef struct {
    double along; /* the mode itself, and so orthogonal to the other modes' */
    double out;   /* along its residual, which may be parallel to the others' */
} coupling;

/* A differs from its deflated form by the residuals, which couple mode j to the rest in both
 * directions, and at second order to the other modes. `met` is the distance from the breakpoints to
 * the eigenvalues that the rest of v meets, and `gap` that to all the others. By zl_sensitivity's
 * formula, for the mode's value x, residual r and part c, and y over the rest of the spectrum:
 *
 *     into the mode:   r max |f[x, y]| |rest of v|
 *     out of it:       r max |f[x, y]| c
 *     among the modes: moved max |f[x, x']| c,  with moved = noise + r^2 / (their distance from y).
 */
static coupling mode_error(const zl_ritz_pairs *d, const zl_function *f, int64_t j, double part,
                           const zl_column *rest, double met, double gap) {
    const double value = d->modes.values[j], noise = zl_mode_noise(d),
                 residual = fmax(d->modes.residuals[j], noise);
    const double own_gap = zl_distance_to_breakpoint(f, value), apart = gap - own_gap;
    const double moved =
        noise +
        residual * (apart > d->modes.largest_residual ? d->modes.largest_residual / apart : 1);
    const double at_breakpoint =
        value != 0 && part > 0 ? zl_breakpoint_error(f, value, 2 * moved) : 0;
    const double inner = part * (moved * inner_sensitivity(d, f, j) + at_breakpoint);
    /* Where f diverges, a component of the rest counts for no more than its share of the result. */
    const double from_rest =
        fmin(rest->length, !zl_is_cut(f) || zl_evaluate(f, value) == 0
                               ? zl_share_limit(f, met, rest->norm + rest->error)
                               : INFINITY);
    return (coupling){inner + residual * zl_worst_sensitivity(f, value, met, residual) * from_rest,
                      residual * zl_worst_sensitivity(f, value, gap, residual) * part};
}

/* At second order, the residuals also move the eigenvalues that the rest meets. */
static double rest_error(const zl_ritz_pairs *d, const zl_function *f, const zl_column *rest,
                         double met) {
    double moved = 0;
    for (int64_t j = 0; j < d->modes.count; j++) {
        const double residual = d->modes.residuals[j],
                     apart = fabs(zl_distance_to_breakpoint(f, d->modes.values[j]) - met);
        moved = fmax(moved, residual * (apart > residual ? residual / apart : 1));
    }
    const double share = fmin(
        rest->length, zl_is_cut(f) ? INFINITY : zl_share_limit(f, met, rest->norm + rest->error));
    return moved > 0 ? sqrt((double)d->modes.count) * moved *
                           zl_worst_sensitivity(f, zl_beside(f, f->point + f->cutoff, 1, met), met,
                                                moved) *
                           share
                     : 0;
}

static double met_gap(const zl_task *task) {
    double lo, hi;
    if (isfinite(task->known->gap))
        return task->known->gap;
    return zl_task_bounds(task, &lo, &hi) ? lo : zl_numerical_zero(task->matrix);
}

/* An eigensolver's own rounding leaves up to a few dozen times a product's noise. */
bool zl_deflation_is_exact(const zl_ritz_pairs *d) {
    return d->modes.largest_residual <= 64 * zl_mode_noise(d);
}

static bool knows_gap(const zl_ritz_pairs *d, const zl_task *task, const zl_column *column) {
    double lo, hi;
    return d->is_rest_surveyed || task->known->whole || zl_task_bounds(task, &lo, &hi) ||
           (zl_deflation_is_exact(d) && column->norm > 0);
}

double zl_deflation_gap(const zl_ritz_pairs *d, const zl_task *task) {
    double lo, hi;
    return zl_task_bounds(task, &lo, &hi)        ? fmin(lo, met_gap(task))
           : knows_gap(d, task, &(zl_column){0}) ? met_gap(task)
                                                 : 0;
}

void zl_deflation_add_error(const zl_ritz_pairs *d, zl_column *column, double error) {
    if (zl_deflation_is_exact(d))
        zl_column_add_noise(column, d->modes.matrix, error);
    else
        zl_column_add_error(column, ZL_RESIDUALS, error);
}

/* The couplings are first-order figures. Half as much again covers the higher orders, while a
 * residual is below a third of the gap. */
static const double second_order = 1.5;

static double modes_error(const zl_ritz_pairs *d, const zl_task *task, const zl_column *column,
                          const zl_complex *parts, bool known) {
    double lo, hi, squares = 0, out = 0;
    const double met = met_gap(task);
    const double gap = zl_task_bounds(task, &lo, &hi) ? fmin(lo, met)
                       : known                        ? met
                                                      : zl_numerical_zero(task->matrix);
    for (int64_t j = 0; j < d->modes.count; j++) {
        const coupling error = mode_error(d, task->function, j, zl_abs(parts[j]), column, met, gap);
        squares += error.along * error.along;
        out += error.out;
    }
    return second_order * (sqrt(squares) + out + rest_error(d, task->function, column, met));
}

static double modes_norm(const zl_ritz_pairs *d, const zl_function *f, const zl_complex *parts) {
    double squares = 0;
    for (int64_t j = 0; j < d->modes.count; j++)
        squares += zl_abs2(zl_evaluate(f, d->modes.values[j]) * parts[j]);
    return sqrt(squares);
}

bool zl_deflation_needs_probe(const zl_ritz_pairs *d, const zl_task *task, const zl_column *column,
                              const zl_complex *parts) {
    const double norm = zl_hypot(column->norm, modes_norm(d, task->function, parts));
    if (knows_gap(d, task, column) || norm == 0)
        return false;
    const double unsure = modes_error(d, task, column, parts, false);
    return unsure > task->tol / 4 * norm &&
           (column->norm == 0 || unsure > 2 * modes_error(d, task, column, parts, true));
}

bool zl_deflation_evaluate(const zl_ritz_pairs *d, const zl_task *task, zl_column *column,
                           zl_complex *parts) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    double whole2 = column->length * column->length, largest = 0, kept2 = 0;
    for (int64_t j = 0; j < d->modes.count; j++) {
        whole2 += zl_abs2(parts[j]);
        kept2 += is_null(d, f, j) ? 0 : zl_abs2(parts[j]);
    }
    for (int64_t j = 0; j < d->modes.count; j++) {
        const double value = d->modes.values[j];
        if (value < zl_task_negative_limit(task) &&
            zl_abs(parts[j]) > zl_task_contamination(task) * sqrt(whole2) / fabs(value)) {
            zl_column_fail(column, ZOLO_NEGATIVE_EIGENVALUE, value);
            return false;
        }
        largest = fmax(largest, fabs(zl_evaluate(f, value)));
    }

    const double noise = zl_split_noise(d) * sqrt(whole2), norm = modes_norm(d, f, parts);
    const bool solved = column->length > noise;
    column->certified = false;
    if (!solved && sqrt(kept2) <= noise) /* v is a zero mode */
        return false;
    largest = fmax(largest, zl_greatest(f, met_gap(task), m->norm));
    const double coupled = modes_error(d, task, column, parts, knows_gap(d, task, column)),
                 split = (solved ? 1 : 2) * noise * largest;
    zl_deflation_add_error(d, column, coupled);
    zl_column_add_error(column, ZL_ROUNDING, split);
    column->norm = fmax(zl_hypot(column->norm, norm) - ZL_NONLINEAR_MARGIN * (coupled + split),
                        f->floor * sqrt(whole2));
    for (int64_t j = 0; j < d->modes.count; j++)
        parts[j] *= zl_evaluate(f, d->modes.values[j]);
    return true;
}

zolo_status zl_deflation_join(zl_ritz_pairs *d, int64_t width, const zl_complex *parts, void *y) {
    zl_subspace *modes = &d->modes;
    const zl_space *space = &modes->matrix->space;
    for (int64_t first = 0; first < width; first += ZL_SUBSPACE_PANEL) {
        const zl_vectors panel = {zl_column_of(space, y, first), space->n,
                                  zl_min(ZL_SUBSPACE_PANEL, width - first)};
        ZL_TRY(zl_subspace_measure(modes, panel, modes->panel_parts));
        for (int64_t e = 0; e < modes->count * panel.width; e++)
            modes->panel_parts[e] -= parts[first * modes->count + e];
        zl_subspace_add(modes, -1, modes->panel_parts, panel);
    }
    return ZOLO_OK;
}
