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
    column->pending = column->length > split_noise(d) * whole;
    return ZOLO_OK;
}

/* How much a perturbation inside the deflated space can make of a component along mode j. Where f
 * is 0, its divided difference with x is f(x) / x. */
static double inner_sensitivity(const zl_deflation *d, const zl_function *function, int64_t j) {
    const double value = d->modes.values[j];
    double largest = 0;
    for (int64_t i = 0; i < d->modes.count; i++) {
        const double other = d->modes.values[i],
                     live = zl_evaluate(function, value) != 0 ? value : other;
        const double f = zl_evaluate(function, value), g = zl_evaluate(function, other);
        if (f == 0 || g == 0)
            largest = fmax(largest, f == g ? 0 : fabs((f + g) / live));
        else if (!zl_jumps(function) || f != g)
            largest = fmax(largest, zl_sensitivity(function, value, fabs(other)));
    }
    return largest;
}

/* A differs from its deflated form by the residuals, which couple mode j to the rest in both
 * directions, and at second order to the other modes. `lowest` is the rest's least |eigenvalue|, as
 * far as the solver has seen it. */
static double mode_error(const zl_deflation *d, const zl_function *function, int64_t j, double part,
                         const zl_column *rest, double lowest) {
    const double value = d->modes.values[j],
                 noise = zl_product_noise(d->modes.matrix) * d->conditioning;
    const double residual = fmax(d->modes.residuals[j], noise), gap = lowest - fabs(value);
    const double moved =
        noise + residual * (gap > d->modes.largest_residual ? d->modes.largest_residual / gap : 1);
    double inner = part * moved * inner_sensitivity(d, function, j);
    if (value != 0 && fabs(value) <= 2 * moved && !zl_vanishes(function) && part > 0)
        inner = zl_jumps(function) ? 2 * part : INFINITY; /* the eigenvalue may be at or past 0 */
    if (zl_evaluate(function, value) == 0)
        return inner + residual * (part * zl_evaluate(function, lowest) + rest->norm) / lowest;
    /* Where f diverges, a component of the rest counts for no more than its share of the result. */
    const double from_rest =
        zl_diverges(function) ? fmin(rest->length, sqrt(lowest) * rest->norm) : rest->length;
    return inner + residual * zl_sensitivity(function, value, lowest) * (part + from_rest);
}

zolo_status zl_deflation_join(zl_deflation *d, const zl_task *task, zl_column *column,
                              const zl_complex *parts, void *y) {
    const zl_function *function = task->function;
    double whole2 = column->length * column->length, norm2 = 0, error2 = 0, largest = 0,
           highest = 0;
    for (int64_t j = 0; j < d->modes.count; j++) {
        whole2 += zl_abs2(parts[j]);
        highest = fmax(highest, fabs(d->modes.values[j]));
    }
    /* Until the solver has seen the rest, the deflated modes are taken to be the lowest. */
    double lo, hi, lowest = task->known->lo;
    if (lowest == 0)
        lowest =
            zl_task_bounds(task, &lo, &hi) ? lo : fmax(highest, zl_numerical_zero(d->modes.matrix));
    ZL_TRY(zl_subspace_project(&d->modes, y));
    for (int64_t j = 0; j < d->modes.count; j++) {
        const double part = cabs(parts[j]), value = d->modes.values[j],
                     f = zl_evaluate(function, value);
        if (value < 0 && !zl_jumps(function) &&
            part > zl_task_contamination(task) * sqrt(whole2) / fabs(value)) {
            zl_column_fail(column, ZOLO_NEGATIVE_EIGENVALUE, value);
            return ZOLO_OK;
        }
        d->modes.ritz_part[j] = f * parts[j];
        norm2 += f * f * part * part;
        largest = fmax(largest, fabs(f));
        error2 += pow(mode_error(d, function, j, part, column, lowest), 2);
    }
    zl_subspace_add(&d->modes, 1, d->modes.ritz_part, y);

    const double noise = split_noise(d) * sqrt(whole2);
    const bool solved = column->length > noise;
    column->certified = false;
    if (!solved && sqrt(norm2) <= noise * largest) { /* v is a zero mode, and the result is 0 */
        zl_zero(&d->modes.matrix->space, y);
        return ZOLO_OK;
    }
    largest = fmax(largest,
                   zl_evaluate(function, zl_vanishes(function) ? d->modes.matrix->norm : lowest));
    const double added = sqrt(error2) + (solved ? 1 : 2) * noise * largest;
    column->error += added;
    column->norm = fmax(sqrt(column->norm * column->norm + norm2) - added, 0);
    return ZOLO_OK;
}
