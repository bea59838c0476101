#include "method/subspace.h"

#include "base/status.h"

#include <string.h>

typedef struct {
    const zl_subspace *d;
    const void *x;
} rows_job;

static void overlap_rows(void *context, int part, int64_t from, int64_t to) {
    const rows_job *job = context;
    const zl_subspace *d = job->d;
    const zl_space *space = &d->matrix->space;
    zl_extended *partial = d->partials + 2 * d->count * part;
    for (int64_t i = 0; i < d->count; i++) {
        const zl_complex dot =
            space->kernels->dot(to - from, zl_at(space->scalar, d->vectors, i * d->ld + from),
                                zl_at(space->scalar, job->x, from));
        partial[2 * i] += creal(dot);
        partial[2 * i + 1] += cimag(dot);
    }
}

void zl_subspace_overlaps(zl_subspace *d, const void *x, double *overlaps) {
    const int64_t length = 2 * d->count;
    memset(d->partials, 0, (size_t)(length * d->matrix->space.threads) * sizeof *d->partials);
    zl_matrix_for_rows(d->matrix, d->count, overlap_rows, &(rows_job){d, x});
    memset(overlaps, 0, (size_t)length * sizeof(double));
    for (int64_t i = 0; i < length * d->matrix->space.threads; i++)
        overlaps[i % length] += (double)d->partials[i];
}

static void add_rows(void *context, int part, int64_t from, int64_t to) {
    (void)part;
    const rows_job *job = context;
    const zl_subspace *d = job->d;
    const zl_space *space = &d->matrix->space;
    for (int64_t i = 0; i < d->count; i++)
        space->kernels->axpy(to - from, d->combination[i],
                             zl_at(space->scalar, d->vectors, i * d->ld + from),
                             zl_at(space->scalar, job->x, from));
}

void zl_subspace_add(zl_subspace *d, double sign, const zl_complex *parts, void *x) {
    memset(d->combination, 0, (size_t)d->count * sizeof *d->combination);
    for (int64_t j = 0; j < d->count; j++)
        for (int64_t i = 0; i < d->count; i++)
            d->combination[i] += d->s[i + j * d->count] * (sign * parts[j]);
    zl_matrix_for_rows(d->matrix, d->count, add_rows, &(rows_job){d, x});
}

double zl_subspace_remove(zl_subspace *d, const double *overlaps, void *x) {
    double removed = 0;
    for (int64_t j = 0; j < d->count; j++) {
        zl_complex part = 0;
        for (int64_t i = 0; i < d->count; i++)
            part += conj(d->s[i + j * d->count]) * zl_make(overlaps[2 * i], overlaps[2 * i + 1]);
        d->ritz_part[j] = part;
        removed += zl_abs2(part);
    }
    zl_subspace_add(d, -1, d->ritz_part, x);
    return removed;
}

zolo_status zl_subspace_project(zl_subspace *d, void *x) {
    zl_subspace_overlaps(d, x, d->sums);
    ZL_TRY(zl_sum(d->matrix, d->sums, 2 * d->count));
    zl_subspace_remove(d, d->sums, x);
    return ZOLO_OK;
}
