#include "method/direct/direct.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

/* The share of the tolerance for a caller's solver. */
static const double solver_share = 0.25;

enum { PANEL = 32 };

static void carve(zl_direct *direct, const zl_task *task, zl_carver *carver) {
    const zl_space *space = &task->matrix->space;
    const double vector = zl_vector_bytes(space), panel = (double)direct->panel * vector;
    const double imaginary = zl_jumps(task->function),
                 widened = zl_is_complex(space->scalar) ? 0 : 2 * imaginary;
    direct->b = zl_carve(carver, (double)task->ncols * vector, 1);
    direct->y = zl_carve(carver, (double)task->ncols * vector, 1);
    direct->work = zl_carve(carver, 2 * panel, 1);
    direct->sums = zl_carve(carver, 2.0 * (double)direct->panel + 1, sizeof(double));
    direct->columns = zl_carve(carver, (double)task->ncols, sizeof(zl_column *));
    for (int i = 0; i < direct->lanes; i++) {
        direct->lane[i].even = zl_carve(carver, panel, 1);
        direct->lane[i].odd = zl_carve(carver, imaginary * panel, 1);
        direct->lane[i].wide_b = zl_carve(carver, widened * panel, 1);
        direct->lane[i].wide_x = zl_carve(carver, widened * panel, 1);
    }
}

static double bytes_for(const zl_task *task, int lanes, int64_t panel) {
    zl_direct sized = {.lanes = lanes, .panel = panel};
    zl_carver carver = {0};
    carve(&sized, task, &carver);
    return carver.bytes +
           fmax(zl_matrix_scratch_bytes(task->matrix, panel) - task->matrix->scratch.bytes, 0);
}

double zl_direct_bytes(const zl_task *task) { return bytes_for(task, 1, 1); }

static zolo_status reserve(zl_direct *direct, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_backend *backend = direct->backend;
    if (task->ncols > direct->ncols_fitted) {
        const int had_lanes = direct->lanes;
        direct->ncols_fitted = 0;
        zl_release(m->heap, &direct->memory);
        int lanes = backend->concurrent ? (int)zl_min(m->space.threads, ZL_SCRATCH_SLOTS) : 1;
        int64_t panel = zl_min(task->ncols, m->ranks > 1 ? 1 : PANEL); /* ranks must agree on it */
        double bytes;
        for (;;) {
            bytes =
                bytes_for(task, lanes, panel) + fmax(lanes - had_lanes, 0) * backend->slot_bytes;
            if (m->heap->used + bytes <= m->heap->budget || (lanes == 1 && panel == 1))
                break;
            if (panel > 1)
                panel /= 2;
            else
                lanes--;
        }
        ZL_TRY(zl_heap_require(m->heap, bytes, "the direct method"));
        ZL_TRY(zl_reserve(m->heap, &direct->memory, bytes_for(task, lanes, panel)));
        direct->lanes = lanes;
        direct->panel = panel;
        direct->ncols_fitted = task->ncols;
    }
    carve(direct, task, &(zl_carver){direct->memory.data, 0});
    return zl_matrix_reserve(m, direct->panel);
}

double zl_direct_noise(const zl_direct *direct) {
    const zl_backend *backend = direct->backend;
    return backend->change_basis ? zl_reduction_noise(backend->matrix)
                                 : zl_product_noise(backend->matrix);
}

void zl_direct_solve(const zl_direct *direct, zl_solve_lane *lane, zl_system system) {
    zl_backend *backend = direct->backend;
    const zolo_scalar scalar = backend->matrix->space.scalar, wide = zl_complex_of(scalar);
    const int64_t entries = backend->matrix->space.n * system.ncols;
    const bool imaginary = cimag(system.z) != 0, widens = imaginary && scalar != wide;
    for (int64_t i = 0; widens && i < entries; i++)
        zl_put(wide, lane->wide_b, i, zl_get(scalar, system.b, i));
    system.b = widens ? lane->wide_b : system.b;
    system.x = widens ? lane->wide_x : lane->even;
    lane->status = backend->solve(backend, &system);
    if (!imaginary)
        return;
    /* A complex operator needs the solution for conj(z) too. It runs even after a failure, because
     * a caller's solver may be collective. */
    if (!widens) {
        system.adjoint = true;
        system.x = lane->odd;
        const zolo_status second = backend->solve(backend, &system);
        lane->status = lane->status ? lane->status : second;
    }
    for (int64_t i = 0; i < entries && lane->status == ZOLO_OK; i++) {
        const zl_complex x = zl_get(wide, widens ? lane->wide_x : lane->even, i);
        const zl_complex mirror = widens ? conj(x) : zl_get(wide, lane->odd, i),
                         half = (x - mirror) / 2;
        zl_put(scalar, lane->even, i, (x + mirror) / 2);
        zl_put(scalar, lane->odd, i, zl_make(cimag(half), -creal(half)));
    }
}

zolo_status zl_direct_agree(const zl_direct *direct, zolo_status status) {
    if (status != ZOLO_OK && status != ZOLO_CALLBACK_FAILED)
        zl_set_message("%s could not solve a shifted system: %s", direct->backend->name,
                       zolo_status_string(status));
    return zl_agree(direct->backend->matrix, status);
}

/* One round: a pole for each lane, over all the columns. */
typedef struct {
    zl_direct *direct;
    zl_task *task;
    zl_shifts shifts;
    int64_t count; /* columns */
    int first_pole, poles;
    int slots[ZL_SCRATCH_SLOTS];
    int64_t first_column, columns;
    double solver_tol;
} round_job;

static zl_complex pole_point(const round_job *job, int j) {
    return job->direct->range.centre + zl_shift_point(&job->shifts, j);
}

static double distance(const round_job *job, int j) {
    const zl_range *range = &job->direct->range;
    if (job->shifts.imaginary)
        return hypot(range->nearest, job->shifts.shift[j]);
    return job->shifts.shift[j] +
           (range->nearest > 0 ? range->nearest : -fmin(range->zero, job->shifts.shift[0] / 2));
}

static void factor_part(void *context, int part) {
    const round_job *job = context;
    zl_direct *direct = job->direct;
    const int j = job->first_pole + part;
    direct->lane[part].status =
        j < direct->kept
            ? ZOLO_OK
            : direct->backend->factor(direct->backend, job->slots[part], pole_point(job, j));
}

static void solve_part(void *context, int part) {
    const round_job *job = context;
    const void *b = zl_column_of(&job->task->matrix->space, job->direct->b, job->first_column);
    zl_direct_solve(job->direct, &job->direct->lane[part],
                    (zl_system){.slot = job->slots[part],
                                .z = pole_point(job, job->first_pole + part),
                                .tol = job->solver_tol,
                                .ncols = job->columns,
                                .b = b});
}

static zolo_status run_parts(round_job *job, void (*work)(void *job, int part)) {
    zl_parallel(job->poles, work, job);
    zolo_status status = ZOLO_OK;
    for (int part = job->poles - 1; part >= 0; part--)
        status = job->direct->lane[part].status ? job->direct->lane[part].status : status;
    return zl_direct_agree(job->direct, status);
}

static zolo_status factor_round(round_job *job) {
    zl_direct *direct = job->direct;
    zl_backend *backend = direct->backend;
    const zl_heap *heap = backend->matrix->heap;
    if (!backend->factor)
        return ZOLO_OK;
    int kept = direct->kept;
    for (int part = 0; part < job->poles; part++) {
        const int j = job->first_pole + part;
        /* Room stays for the scratch slots, and for factors larger than predicted. */
        const bool fits = j < direct->owned ||
                          heap->used + 2.0 * direct->lanes * backend->slot_bytes <= heap->budget;
        kept += j == kept && !job->task->single_use && fits;
        job->slots[part] = j < kept ? ZL_SCRATCH_SLOTS + j : part;
        ZL_TRY(backend->reserve(backend, job->slots[part]));
    }
    const zolo_status status = run_parts(job, factor_part);
    for (int part = 0; backend->account && part < job->poles; part++)
        backend->account(backend, job->slots[part]);
    ZL_TRY(status);
    direct->kept = kept;
    direct->owned = (int)zl_max(direct->owned, kept);
    return ZOLO_OK;
}

/* Adds the squares of the residuals of (B - i s)(even + i odd) = b to sums[2 c + 1]. */
static zolo_status measure_residuals(const round_job *job, const zl_solve_lane *lane,
                                     zl_complex z) {
    zl_matrix *m = job->task->matrix;
    const zl_space *space = &m->space;
    zl_direct *direct = job->direct;
    for (int odd = 0; odd <= job->shifts.imaginary; odd++) {
        const void *x = odd ? lane->odd : lane->even, *other = odd ? lane->even : lane->odd;
        /* The solution may be as long as 1 / eps, and a huge H must not overflow on it. */
        const double shrink = m->exponent > 0 ? zl_epsilon(space->scalar) : 1;
        void *shrunk = zl_column_of(space, direct->work, direct->panel);
        for (int64_t c = 0; c < job->columns; c++)
            zl_scale(space, shrink, zl_column_of(space, x, c), zl_column_of(space, shrunk, c));
        ZL_TRY(zl_matrix_apply(m, job->columns, shrunk, direct->work));
        for (int64_t c = 0; c < job->columns; c++) {
            void *residual = zl_column_of(space, direct->work, c);
            zl_scale(space, 1 / shrink, residual, residual);
            zl_axpy(space, -creal(z), zl_column_of(space, x, c), residual);
            if (job->shifts.imaginary)
                zl_axpy(space, odd ? -cimag(z) : cimag(z), zl_column_of(space, other, c), residual);
            if (!odd)
                zl_axpy(space, -1, zl_column_of(space, direct->b, job->first_column + c), residual);
            direct->sums[2 * c + 1] += zl_norm2(space, residual);
        }
    }
    return ZOLO_OK;
}

/* Adds a lane's solutions to the results, and their errors to the columns. */
static zolo_status accumulate(const round_job *job, int part) {
    zl_direct *direct = job->direct;
    zl_matrix *m = job->task->matrix;
    const zl_space *space = &m->space;
    const zl_solve_lane *lane = &direct->lane[part];
    const int j = job->first_pole + part;
    const double weight = job->shifts.weight[j], shift = job->shifts.shift[j];
    for (int64_t c = 0; c < job->columns; c++) {
        const void *x = zl_column_of(space, lane->even, c);
        void *y = zl_column_of(space, direct->y, job->first_column + c);
        zl_axpy(space, weight, x, y);
        if (job->shifts.vanishes_at_zero)
            zl_axpy(space, -weight / shift, zl_column_of(space, direct->b, job->first_column + c),
                    y);
        direct->sums[2 * c] =
            zl_norm2(space, x) +
            (job->shifts.imaginary ? zl_norm2(space, zl_column_of(space, lane->odd, c)) : 0);
        direct->sums[2 * c + 1] = 0;
    }
    if (!direct->backend->stable)
        ZL_TRY(measure_residuals(job, lane, pole_point(job, j)));
    ZL_TRY(zl_sum(m, direct->sums, 2 * job->columns));
    for (int64_t c = 0; c < job->columns; c++) {
        zl_column *column = direct->columns[job->first_column + c];
        const double length = sqrt(direct->sums[2 * c]), residual = sqrt(direct->sums[2 * c + 1]);
        if (!isfinite(length + residual))
            return ZL_FAIL(ZOLO_NOT_FINITE, "%s gave NaN or Inf", direct->backend->name);
        const double summed =
            job->shifts.vanishes_at_zero ? length + column->length / shift : length;
        column->error +=
            fabs(weight) * ((residual + zl_direct_noise(direct) * length) / distance(job, j) +
                            zl_addition_noise(m) * summed);
        if (j == 0 && job->shifts.vanishes_at_zero && direct->range.lo < direct->poles.lo)
            column->error += zl_error_below_range(&direct->poles, length);
    }
    return ZOLO_OK;
}

/* A residual r at pole j costs up to |weight| r / distance, against the least |f|. */
static double solver_tolerance(const round_job *job) {
    const zl_range *range = &job->direct->range;
    const zl_function *function = job->task->function;
    double cost = 0;
    for (int j = 0; j < job->shifts.count; j++)
        cost += fabs(job->shifts.weight[j]) / distance(job, j);
    const double least =
        zl_evaluate(function, zl_vanishes(function) ? job->direct->poles.lo : range->hi);
    return fmax(zl_task_delta(job->task, solver_share) * least / cost,
                zl_epsilon(job->task->matrix->space.scalar));
}

/* Keeps the poles, and so their factors, while they are good enough or frozen. The roots' shifts
 * have to stay clear of any eigenvalue that rounding has taken below 0. */
static void choose_poles(zl_direct *direct, const zl_task *task) {
    const zl_range *range = &direct->range;
    const double delta = zl_task_delta(task, ZL_DIRECT_POLE_SHARE);
    zl_poles *poles = &direct->poles;
    if (poles->count == 0 || (poles->delta > delta && !task->frozen)) {
        const double start =
            zl_jumps(task->function) ? range->zero : zl_start_clear_of(range->zero, delta);
        const double lo =
            range->lo > 0 && !zl_vanishes(task->function) ? range->lo : fmax(range->lo, start);
        task->function->make_poles(task->function, lo, fmax(lo, range->hi), delta, poles);
        direct->kept = 0;
    }
    task->known->poles = *poles;
    task->known->recentred = range->centre != 0;
}

static zolo_status sum_poles(round_job *job) {
    zl_direct *direct = job->direct;
    const zl_task *task = job->task;
    const zl_space *space = &task->matrix->space;
    job->solver_tol = solver_tolerance(job);
    memset(direct->y, 0, (size_t)((double)job->count * zl_vector_bytes(space)));
    for (job->first_pole = 0; job->first_pole < job->shifts.count; job->first_pole += job->poles) {
        job->poles = (int)zl_min(direct->lanes, job->shifts.count - job->first_pole);
        ZL_TRY(factor_round(job));
        for (job->first_column = 0; job->first_column < job->count;
             job->first_column += job->columns) {
            job->columns = zl_min(direct->panel, job->count - job->first_column);
            ZL_TRY(run_parts(job, solve_part));
            for (int part = 0; part < job->poles; part++)
                ZL_TRY(accumulate(job, part));
        }
        task->watch(task->owner, NAN);
    }
    const double delta = direct->poles.delta;
    for (int64_t c = 0; c < job->count; c++) {
        zl_column *column = direct->columns[c];
        double length;
        ZL_TRY(zl_global_norm(task->matrix, zl_column_of(space, direct->y, c), &length));
        const double least = column->length * (zl_vanishes(task->function)
                                                   ? sqrt(direct->range.lo)
                                                   : zl_evaluate(task->function, direct->range.hi));
        column->norm =
            zl_jumps(task->function) ? least : fmax((length - column->error) / (1 + delta), least);
        const double reflections = direct->backend->change_basis ? zl_reflection_noise(task->matrix)
                                                                 : zl_addition_noise(task->matrix);
        column->error += delta * column->norm + reflections * length;
        column->certified = direct->range.proved;
    }
    return ZOLO_OK;
}

static int64_t gather(zl_direct *direct, zl_task *task) {
    int64_t count = 0;
    for (int64_t c = 0; c < task->ncols; c++)
        if (task->columns[c].pending) {
            direct->columns[count++] = &task->columns[c];
            task->columns[c].status = ZOLO_OK;
            task->columns[c].error = task->columns[c].norm = 0;
        }
    zl_task_gather(task, direct->b);
    if (direct->backend->change_basis && count > 0)
        direct->backend->change_basis(direct->backend, true, count, direct->b);
    return count;
}

zolo_status zl_direct_run(zl_direct *direct, zl_task *task) {
    ZL_TRY(zl_agree(task->matrix, reserve(direct, task)));
    if (!direct->range.known)
        ZL_TRY(zl_direct_find_range(direct, task));
    if (!direct->range.known)
        return ZOLO_OK;
    if (direct->range.nearest == 0 && !zl_vanishes(task->function)) {
        gather(direct, task);
        ZL_TRY(zl_direct_find_singular(direct, task));
        if (task->automatic)
            return ZOLO_OK;
    }
    round_job job = {.direct = direct, .task = task, .count = gather(direct, task)};
    if (job.count == 0)
        return ZOLO_OK;
    if (task->matrix->norm == 0) { /* sqrt(0) */
        memset(direct->y, 0, (size_t)((double)job.count * zl_vector_bytes(&task->matrix->space)));
    } else {
        choose_poles(direct, task);
        job.shifts = zl_shifts_of(&direct->poles, task->function);
        ZL_TRY(sum_poles(&job));
    }
    if (direct->backend->change_basis)
        direct->backend->change_basis(direct->backend, false, job.count, direct->y);
    zl_task_scatter(task, direct->y);
    return ZOLO_OK;
}
