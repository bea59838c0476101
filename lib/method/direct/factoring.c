/* Factorises several shifted systems at once, with pauses in which the caller can cancel. */
#include "base/status.h"
#include "method/direct/direct.h"

/* Threshold pivoting would allow this much growth too. */
static const double harmless_growth = 100;
/* Each sweep of refinement has to gain this factor. */
static const double least_contraction = 16;

double zl_growth_noise(const zl_direct *direct, zl_complex z, double distance) {
    const zl_matrix *m = direct->backend->matrix;
    const double size = m->rounding.follows_scales
                            ? direct->range.scaled_condition * (zl_abs(z) + distance)
                            : INFINITY;
    return 2 * DBL_EPSILON * m->metric.amplification * fmin(size, m->norm);
}

bool zl_growth_is_harmless(const zl_direct *direct, const zl_shifted *shift) {
    const double growth = direct->backend->growth[shift->slot];
    return growth <= harmless_growth || isinf(shift->distance) ||
           least_contraction * growth * zl_growth_noise(direct, shift->z, shift->distance) <=
               shift->distance;
}

typedef struct {
    zl_backend *backend;
    double centre;
    int count, parts;
    bool have_started;
    const zl_shifted *shifts[ZL_SCRATCH_SLOTS];
    zolo_status statuses[ZL_SCRATCH_SLOTS];
} factor_job;

static void factor_part(void *context, int part) {
    factor_job *job = context;
    zl_backend *backend = job->backend;
    for (int i = part; i < job->count; i += job->parts) {
        const int slot = job->shifts[i]->slot;
        if (!job->have_started)
            job->statuses[i] = backend->factor(backend, slot, job->centre + job->shifts[i]->z);
        if (job->statuses[i] > 0)
            job->statuses[i] = backend->resume(
                backend, slot, job->parts == 1 ? backend->matrix->space.threads : 1);
    }
}

static zolo_status run_job(const zl_direct *direct, const zl_task *task, factor_job *job) {
    job->parts = (int)zl_min(direct->work.layout.workers, job->count);
    for (bool goes_on = job->count > 0; goes_on; job->have_started = true) {
        zl_notify(&task->observer, NULL);
        ZL_TRY(zl_agree(&task->matrix->ranks, ZOLO_OK));
        zl_parallel(job->parts, factor_part, job);
        goes_on = false;
        for (int i = 0; i < job->count; i++) {
            ZL_TRY(job->statuses[i] < 0 ? zl_direct_agree(direct, job->statuses[i]) : ZOLO_OK);
            goes_on |= job->statuses[i] > 0;
        }
    }
    return ZOLO_OK;
}

zolo_status zl_direct_factor(const zl_direct *direct, const zl_task *task, double centre, int count,
                             const zl_shifted *const *shifts) {
    zl_backend *backend = direct->backend;
    factor_job first = {backend, centre, count}, again = {backend, centre};
    for (int i = 0; i < count; i++) {
        first.shifts[i] = shifts[i];
        ZL_TRY(backend->reserve(backend, shifts[i]->slot));
    }
    ZL_TRY(run_job(direct, task, &first));
    for (int i = 0; i < count; i++)
        if (!zl_growth_is_harmless(direct, shifts[i])) {
            again.shifts[again.count++] = shifts[i];
            ZL_TRY(backend->widen(backend, shifts[i]->slot));
        }
    return run_job(direct, task, &again);
}
