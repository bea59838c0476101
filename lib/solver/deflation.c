/* Deflation during an apply. The set-up is in rayleigh_ritz.c. */
#include "solver/deflation.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

typedef struct {
    const zl_deflation *d;
    const void *x;
} rows_job;

static void overlap_rows(void *context, int part, int64_t from, int64_t to) {
    const rows_job *job = context;
    const zl_deflation *d = job->d;
    const zl_space *space = &d->matrix->space;
    double *partial = d->partials + 2 * d->count * part;
    for (int64_t i = 0; i < d->count; i++) {
        const zl_complex dot =
            space->kernels->dot(to - from, zl_at(space->scalar, d->vectors, i * d->ld + from),
                                zl_at(space->scalar, job->x, from));
        partial[2 * i] += creal(dot);
        partial[2 * i + 1] += cimag(dot);
    }
}

void zl_deflation_overlaps(zl_deflation *d, const void *x, double *overlaps) {
    const int64_t length = 2 * d->count;
    memset(d->partials, 0, (size_t)(length * d->matrix->space.threads) * sizeof(double));
    zl_matrix_for_rows(d->matrix, d->count, overlap_rows, &(rows_job){d, x});
    memset(overlaps, 0, (size_t)length * sizeof(double));
    for (int64_t i = 0; i < length * d->matrix->space.threads; i++)
        overlaps[i % length] += d->partials[i];
}

static void add_rows(void *context, int part, int64_t from, int64_t to) {
    (void)part;
    const rows_job *job = context;
    const zl_deflation *d = job->d;
    const zl_space *space = &d->matrix->space;
    for (int64_t i = 0; i < d->count; i++)
        space->kernels->axpy(to - from, d->combination[i],
                             zl_at(space->scalar, d->vectors, i * d->ld + from),
                             zl_at(space->scalar, job->x, from));
}

void zl_deflation_add(zl_deflation *d, double sign, const zl_complex *parts, void *x) {
    memset(d->combination, 0, (size_t)d->count * sizeof *d->combination);
    for (int64_t j = 0; j < d->count; j++)
        for (int64_t i = 0; i < d->count; i++)
            d->combination[i] += d->s[i + j * d->count] * (sign * parts[j]);
    zl_matrix_for_rows(d->matrix, d->count, add_rows, &(rows_job){d, x});
}

double zl_deflation_remove(zl_deflation *d, const double *overlaps, void *x) {
    double removed = 0;
    for (int64_t j = 0; j < d->count; j++) {
        zl_complex part = 0;
        for (int64_t i = 0; i < d->count; i++)
            part += conj(d->s[i + j * d->count]) * zl_make(overlaps[2 * i], overlaps[2 * i + 1]);
        d->ritz_part[j] = part;
        removed += zl_abs2(part);
    }
    zl_deflation_add(d, -1, d->ritz_part, x);
    return removed;
}

zolo_status zl_deflation_project(zl_deflation *d, void *x) {
    zl_deflation_overlaps(d, x, d->sums);
    ZL_TRY(zl_sum(d->matrix, d->sums, 2 * d->count));
    zl_deflation_remove(d, d->sums, x);
    return ZOLO_OK;
}

/* The error of splitting a unit vector. */
static double split_noise(const zl_deflation *d) {
    return zl_epsilon(d->matrix->space.scalar) * d->conditioning * (4 + sqrt((double)d->count));
}

/* Twice, so that what is left is orthogonal to Q even when little is left. */
zolo_status zl_deflation_split(zl_deflation *d, zl_column *column, void *x, zl_complex *parts) {
    const double whole = column->length;
    memset(parts, 0, (size_t)d->count * sizeof *parts);
    for (int round = 0; round < 2; round++) {
        ZL_TRY(zl_deflation_project(d, x));
        for (int64_t j = 0; j < d->count; j++)
            parts[j] += d->ritz_part[j];
    }
    ZL_TRY(zl_global_norm(d->matrix, x, &column->length));
    column->pending = column->length > split_noise(d) * whole;
    return ZOLO_OK;
}

/* How much a perturbation inside the deflated space can make of a component along mode j. Where f
 * is 0, its divided difference with x is f(x) / x. */
static double inner_sensitivity(const zl_deflation *d, zolo_function function, int64_t j) {
    const double value = d->values[j];
    double largest = 0;
    for (int64_t i = 0; i < d->count; i++) {
        const double other = d->values[i], live = zl_evaluate(function, value) != 0 ? value : other;
        const double f = zl_evaluate(function, value), g = zl_evaluate(function, other);
        if (f == 0 || g == 0)
            largest = fmax(largest, f == g ? 0 : fabs((f + g) / live));
        else if (function != ZOLO_SGN || f != g)
            largest = fmax(largest, zl_sensitivity(function, value, fabs(other)));
    }
    return largest;
}

/* A differs from its deflated form by the residuals, which couple mode j to the rest in both
 * directions, and at second order to the other modes. `lowest` is the rest's least |eigenvalue|, as
 * far as the solver has seen it. */
static double mode_error(const zl_deflation *d, zolo_function function, int64_t j, double part,
                         const zl_column *rest, double lowest) {
    const double value = d->values[j], noise = zl_matrix_noise(d->matrix) * d->conditioning;
    const double residual = fmax(d->residuals[j], noise), gap = lowest - fabs(value);
    const double moved =
        noise + residual * (gap > d->largest_residual ? d->largest_residual / gap : 1);
    double inner = part * moved * inner_sensitivity(d, function, j);
    if (value != 0 && fabs(value) <= 2 * moved && function != ZOLO_SQRT && part > 0)
        inner = function == ZOLO_SGN ? 2 * part : INFINITY; /* the eigenvalue may be at or past 0 */
    if (zl_evaluate(function, value) == 0)
        return inner + residual * (part * zl_evaluate(function, lowest) + rest->norm) / lowest;
    /* For invsqrt, a component of the rest counts for no more than its share of the result. */
    const double from_rest =
        function == ZOLO_INVSQRT ? fmin(rest->length, sqrt(lowest) * rest->norm) : rest->length;
    return inner + residual * zl_sensitivity(function, value, lowest) * (part + from_rest);
}

zolo_status zl_deflation_join(zl_deflation *d, const zl_task *task, zl_column *column,
                              const zl_complex *parts, void *y) {
    const zolo_function function = task->function;
    double whole2 = column->length * column->length, norm2 = 0, error2 = 0, largest = 0,
           highest = 0;
    for (int64_t j = 0; j < d->count; j++) {
        whole2 += zl_abs2(parts[j]);
        highest = fmax(highest, fabs(d->values[j]));
    }
    /* Until the solver has seen the rest, the deflated modes are taken to be the lowest. */
    double lo, hi, lowest = task->known->lo;
    if (lowest == 0)
        lowest = zl_task_bounds(task, &lo, &hi) ? lo : fmax(highest, zl_matrix_zero(d->matrix));
    ZL_TRY(zl_deflation_project(d, y));
    for (int64_t j = 0; j < d->count; j++) {
        const double part = cabs(parts[j]), value = d->values[j], f = zl_evaluate(function, value);
        if (value < 0 && function != ZOLO_SGN &&
            part > zl_task_leak(task) * sqrt(whole2) / fabs(value)) {
            zl_column_fail(column, ZOLO_NEGATIVE_EIGENVALUE, value);
            return ZOLO_OK;
        }
        d->ritz_part[j] = f * parts[j];
        norm2 += f * f * part * part;
        largest = fmax(largest, fabs(f));
        error2 += pow(mode_error(d, function, j, part, column, lowest), 2);
    }
    zl_deflation_add(d, 1, d->ritz_part, y);

    const double noise = split_noise(d) * sqrt(whole2);
    const bool solved = column->length > noise;
    column->certified = false;
    if (!solved && sqrt(norm2) <= noise * largest) { /* v is a zero mode, and the result is 0 */
        zl_zero(&d->matrix->space, y);
        return ZOLO_OK;
    }
    largest =
        fmax(largest, zl_evaluate(function, function == ZOLO_SQRT ? d->matrix->norm : lowest));
    const double added = sqrt(error2) + (solved ? 1 : 2) * noise * largest;
    column->error += added;
    column->norm = fmax(sqrt(column->norm * column->norm + norm2) - added, 0);
    return ZOLO_OK;
}
