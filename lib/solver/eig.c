#include "solver/eig.h"

#include "base/status.h"
#include "kernel/linalg.h"
#include "solver/deflation.h"

#include <inttypes.h>
#include <math.h>

/* For each eigenvalue: itself, f, and the squares of its sensitivity and of its pseudo-inverse. */
enum { VALUE, IMAGE, SENSITIVITY2, INVERSE2, TABLES };

static double *table(const zl_eig *eig, int64_t n, int which) {
    return (double *)eig->values.data + which * n;
}

double zl_eig_bytes(const zl_space *space, int64_t ncols) {
    const double vector = zl_vector_bytes(space), n = (double)space->n;
    return n * (vector + TABLES * sizeof(double)) +
           fmax(zl_eigh_work_bytes(space->scalar, space->n), 2 * (double)ncols * vector) +
           32 * vector;
}

void zl_eig_release(zl_eig *eig, zl_heap *heap) {
    zl_release(heap, &eig->vectors);
    zl_release(heap, &eig->values);
    zl_release(heap, &eig->block);
    eig->ready = false;
}

static bool is_defined(const zl_task *task, double x) {
    const zl_matrix *m = task->matrix;
    const double zero = fmax(zl_matrix_reduction_noise(m), zl_matrix_zero(m));
    if (task->function == ZOLO_SQRT)
        return x >= -fmax(zl_matrix_negative(m), zero);
    return (task->function == ZOLO_SGN ? fabs(x) : x) > zero;
}

static bool is_deflated(const zl_task *task, double x) {
    const zl_deflation *d = task->deflation;
    for (int64_t j = 0; d && j < d->count; j++)
        if (fabs(x - d->values[j]) <= d->residuals[j] + 2 * zl_matrix_reduction_noise(task->matrix))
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
        const double x = values[i], noise = zl_matrix_reduction_noise(m);
        const bool defined = is_defined(task, x);
        double sensitivity =
            zl_sensitivity(task->function, x, task->function == ZOLO_SGN && x > 0 ? below : above);
        if (task->function == ZOLO_SQRT)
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
    ZL_TRY(zl_heap_require(m->heap, zl_eig_bytes(space, task->ncols), "eigendecomposition"));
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
    const double noise = zl_matrix_reduction_noise(m),
                 summing = zl_epsilon(scalar) * (8 + 3 * sqrt((double)n));
    const double leak = (zl_task_leak(task) + noise) * sqrt(solution2) + summing * column->length;
    if (sqrt(undefined2) > leak) {
        const bool negative =
            task->function == ZOLO_SQRT ||
            (task->function == ZOLO_INVSQRT && culprit < -fmax(zl_matrix_negative(m), noise));
        zl_column_fail(column, negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR, culprit);
        return;
    }
    column->error = noise * sqrt(perturbed2) + summing * sqrt(norm2);
    if (undefined2 > 0 && task->function == ZOLO_SGN)
        column->error += noise * sqrt(solution2); /* what leaks across to the zero modes */
    column->norm =
        fmax(sqrt(norm2) - column->error, task->function == ZOLO_SGN ? column->length : 0);
    column->certified = true;
}

zolo_status zl_eig_run(zl_eig *eig, zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    if (!eig->ready)
        ZL_TRY(decompose(eig, task));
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
