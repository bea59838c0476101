#include "method/eig/eig.h"

#include "base/status.h"
#include "kernel/linalg.h"

#include <inttypes.h>
#include <math.h>

/* For each eigenvalue: itself, f, and the squares of its sensitivity and of its pseudo-inverse. */
enum { VALUE, IMAGE, SENSITIVITY2, INVERSE2, TABLES };

static double *table(const zl_eig *eig, int64_t n, int which) {
    return (double *)eig->values.data + which * n;
}

/* The most that a first run on ncols columns holds at once. */
static double bytes_for(const zl_space *space, int64_t ncols) {
    const double vector = zl_vector_bytes(space), n = (double)space->n;
    return n * (vector + TABLES * sizeof(double)) +
           fmax(zl_eigh_work_bytes(space->scalar, space->n), 2 * (double)ncols * vector) +
           32 * vector;
}

static void release(void *state, zl_heap *heap) {
    zl_eig *eig = state;
    zl_release(heap, &eig->vectors);
    zl_release(heap, &eig->values);
    zl_release(heap, &eig->block);
    eig->ready = false;
}

static bool is_defined(const zl_task *task, double x) {
    const zl_matrix *m = task->matrix;
    const double zero = fmax(zl_reduction_noise(m), zl_numerical_zero(m));
    if (zl_vanishes(task->function))
        return x >= -fmax(zl_negative_limit(m), zero);
    return (zl_jumps(task->function) ? fabs(x) : x) > zero;
}

static bool is_deflated(const zl_task *task, double x) {
    const zl_subspace *d = task->deflation;
    for (int64_t j = 0; d && j < d->count; j++)
        if (fabs(x - d->values[j]) <= d->residuals[j] + 2 * zl_reduction_noise(task->matrix))
            return true;
    return false;
}

static void tabulate(const zl_eig *eig, zl_task *task) {
    zl_matrix *m = task->matrix;
    const int64_t n = m->space.n;
    const double *values = table(eig, n, VALUE), top = fmax(fabs(values[0]), fabs(values[n - 1]));
    m->norm = fmax(m->norm, top);
    double below = INFINITY, above = INFINITY;
    for (int64_t i = 0; i < n; i++)
        if (is_defined(task, values[i]) && values[i] != 0) {
            double *side = values[i] < 0 ? &below : &above;
            *side = fmin(*side, fabs(values[i]));
        }
    double lowest = INFINITY;
    for (int64_t i = 0; i < n; i++)
        if (is_defined(task, values[i]) && !is_deflated(task, values[i]))
            lowest = fmin(lowest, fabs(values[i]));
    zl_learn(task->known, lowest, top);
    for (int64_t i = 0; i < n; i++) {
        const double x = values[i], noise = zl_reduction_noise(m);
        const bool defined = is_defined(task, x);
        double sensitivity =
            zl_sensitivity(task->function, x, zl_jumps(task->function) && x > 0 ? below : above);
        if (zl_vanishes(task->function))
            sensitivity = noise > 0 ? 1 / sqrt(fmax(x, noise)) : 0;
        table(eig, n, IMAGE)[i] = defined ? zl_evaluate(task->function, x) : 0;
        table(eig, n, SENSITIVITY2)[i] = defined ? sensitivity * sensitivity : 0;
        table(eig, n, INVERSE2)[i] = defined && fabs(x) > noise ? 1 / (x * x) : 0;
    }
}

static zolo_status decompose(zl_eig *eig, zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    if (m->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "a distributed operator cannot be eigendecomposed");
    if (space->n > ZL_EIG_MAX_ORDER)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "LAPACK cannot eigendecompose order %" PRId64 "; its limit is %d", space->n,
                       ZL_EIG_MAX_ORDER);
    ZL_TRY(zl_heap_require(m->heap, bytes_for(space, task->ncols), "eigendecomposition"));
    ZL_TRY(zl_reserve(m->heap, &eig->vectors, (double)space->n * zl_vector_bytes(space)));
    ZL_TRY(zl_reserve(m->heap, &eig->values, (double)space->n * TABLES * sizeof(double)));
    ZL_TRY(zl_matrix_assemble(m, eig->vectors.data));
    ZL_TRY(zl_reserve(m->heap, &eig->block, zl_eigh_work_bytes(space->scalar, space->n)));
    if (!zl_eigh(space->scalar, space->n, eig->vectors.data, eig->values.data, eig->block.data))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK's eigendecomposition did not converge");
    zl_release(m->heap, &eig->block);
    tabulate(eig, task);
    eig->ready = true;
    return ZOLO_OK;
}

typedef struct {
    const zl_eig *eig;
    const zl_task *task;
    void *components;
} transform_job;

/* Multiplies a column's components by f, and finds its error. */
static void transform(void *context, int64_t c) {
    const transform_job *job = context;
    const zl_eig *eig = job->eig;
    const zl_task *task = job->task;
    zl_column *column = &task->columns[c];
    if (!column->pending)
        return;
    void *components = zl_column_of(&task->matrix->space, job->components, column->place);
    const zl_matrix *m = task->matrix;
    const zolo_scalar scalar = m->space.scalar;
    const int64_t n = m->space.n;
    const double *values = table(eig, n, VALUE), *image = table(eig, n, IMAGE);
    const double *sensitivity2 = table(eig, n, SENSITIVITY2), *inverse2 = table(eig, n, INVERSE2);
    double norm2 = 0, perturbed2 = 0, solution2 = 0, undefined2 = 0, heaviest = 0, culprit = 0;
    for (int64_t i = 0; i < n; i++) {
        const zl_complex component = zl_get(scalar, components, i);
        const double weight = zl_abs2(component);
        zl_put(scalar, components, i, image[i] * component);
        norm2 += weight * image[i] * image[i];
        perturbed2 += weight * sensitivity2[i];
        solution2 += weight * inverse2[i];
        if (image[i] == 0 && !is_defined(task, values[i])) {
            undefined2 += weight;
            if (weight * fabs(values[i]) >= heaviest) {
                heaviest = weight * fabs(values[i]);
                culprit = values[i];
            }
        }
    }
    column->status = ZOLO_OK;
    const double noise = zl_reduction_noise(m), summing = zl_eigenvector_noise(m);
    const double unmet =
        (zl_task_contamination(task) + noise) * sqrt(solution2) + summing * column->length;
    if (sqrt(undefined2) > unmet) {
        const bool negative =
            zl_vanishes(task->function) ||
            (zl_diverges(task->function) && culprit < -fmax(zl_negative_limit(m), noise));
        zl_column_fail(column, negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR, culprit);
        return;
    }
    column->error = noise * sqrt(perturbed2) + summing * sqrt(norm2);
    if (undefined2 > 0 && zl_jumps(task->function))
        column->error +=
            noise * sqrt(solution2); /* what rounding carries across to the zero modes */
    column->norm = fmax(sqrt(norm2) - column->error, zl_jumps(task->function) ? column->length : 0);
    column->certified = true;
}

static zolo_status run(void *state, zl_task *task) {
    zl_eig *eig = state;
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    const zolo_status status = eig->ready ? ZOLO_OK : decompose(eig, task);
    if (status != ZOLO_OK) {
        release(eig, m->heap);
        return status;
    }
    const double bytes = 2 * (double)task->ncols * zl_vector_bytes(space);
    ZL_TRY(zl_heap_require(m->heap, bytes - eig->block.bytes, "eigendecomposition"));
    ZL_TRY(zl_reserve(m->heap, &eig->block, bytes));
    const int64_t count = zl_task_pending(task);
    void *block = eig->block.data, *components = zl_column_of(space, block, count);
    zl_task_gather(task, block);
    zl_multiply_square(space->scalar, true, space->n, count, eig->vectors.data, block, components);
    zl_for_columns(space, task->ncols, transform, &(transform_job){eig, task, components});
    zl_multiply_square(space->scalar, false, space->n, count, eig->vectors.data, components, block);
    zl_task_scatter(task, block);
    task->watch(task->owner, NAN);
    return ZOLO_OK;
}

/* Fitted to ?syevd: its n^3 and n^2 terms, and two GEMMs for the columns. It has no poles to
 * freeze, and would blur the boundary of a deflated space for no gain. */
static double cost(void *state, const zl_task *task, zl_demand demand) {
    (void)state;
    const zl_space *space = &task->matrix->space;
    const double n = (double)space->n, weight = zl_flop_weight(space->scalar);
    if (task->frozen || task->deflation || task->matrix->op->sum || space->n > ZL_EIG_MAX_ORDER ||
        bytes_for(space, task->ncols) > demand.room)
        return INFINITY;
    return zl_assembly_cost(task) +
           n * n * (0.09 * n * weight + 80 * sqrt(weight) + demand.columns * weight / 16);
}

const zl_method zl_eig_method = {ZOLO_METHOD_EIG, cost, run, release};
