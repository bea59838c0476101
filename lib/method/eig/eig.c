#include "method/eig/eig.h"

#include "base/status.h"
#include "kernel/eigh.h"
#include "operator/scales.h"

#include <inttypes.h>
#include <math.h>

/* For each eigenvalue: itself and f; the squares of its sensitivity, of its error at a breakpoint
 * and of its pseudo-inverse; and whether f is undefined there. */
enum { VALUE, IMAGE, SENSITIVITY2, BREAKPOINT2, INVERSE2, UNDEFINED, TABLES };

static double *table(const zl_eig *eig, int64_t n, int which) {
    return (double *)eig->values.data + which * n;
}

double zl_eig_bytes(const zl_space *space, int64_t ncols) {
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
    zl_release(heap, &eig->correction.memory);
    eig->ready = eig->correction.ready = eig->correction.is_too_far_off = false;
}

/* How far an eigenvalue may be from A's. */
static double arithmetic_noise(const zl_matrix *m) {
    return zl_decomposition_noise(m) + (zl_is_opaque(m) ? zl_arithmetic_noise(m) : 0);
}

static bool is_defined(const zl_task *task, double x) {
    const zl_function *f = task->function;
    if (zl_fails_at_zero(f))
        return zl_clearance(f, x) >
               fmax(task->matrix->rounding.follows_scales
                        ? 0
                        : zl_zero_share(task->matrix) * arithmetic_noise(task->matrix),
                    zl_numerical_zero(task->matrix));
    return x >= zl_task_negative_limit(task);
}

static bool is_deflated(const zl_task *task, double x) {
    const zl_subspace *d = task->deflation;
    for (int64_t j = 0; d && j < d->count; j++)
        if (fabs(x - d->values[j]) <= d->residuals[j] + 2 * arithmetic_noise(task->matrix))
            return true;
    return false;
}

static void learn(const double *values, const zl_task *task) {
    const zl_function *f = task->function;
    const int64_t n = task->matrix->space.n;
    double lowest = INFINITY, gap = INFINITY;
    int64_t deflated = 0;
    for (int64_t i = 0; i < n; i++) {
        const double size = fabs(values[i]);
        if (is_deflated(task, values[i])) {
            deflated++;
            continue;
        }
        gap = fmin(gap, zl_clearance(f, values[i]));
        if (is_defined(task, values[i]) && zl_evaluate(f, values[i]) != 0)
            lowest = fmin(lowest, size);
    }
    /* An eigenvalue that looks deflated may be another with the same value. */
    for (int64_t j = 0;
         task->deflation && deflated > task->deflation->count && j < task->deflation->count; j++)
        gap = fmin(gap, zl_distance_to_breakpoint(f, task->deflation->values[j]));
    zl_learn(task->known, lowest,
             fmax(fmin(gap, task->matrix->norm), zl_numerical_zero(task->matrix)),
             fmax(-values[0], values[n - 1]));
    task->known->whole = true;
}

/* The eigenvalues that mix worst with any other are those next to a breakpoint. One that is within
 * the noise of it may lie on either side. Returns their number. */
static int find_partners(const double *values, const zl_task *task, double noise,
                         double partners[4]) {
    double points[2];
    int count = 0;
    for (int p = zl_breakpoints(task->function, points) - 1; p >= 0; p--) {
        double below = -INFINITY, above = INFINITY;
        for (int64_t i = 0; i < task->matrix->space.n; i++)
            if (is_defined(task, values[i])) {
                below = values[i] <= points[p] ? values[i] : below;
                above = values[i] > points[p] ? fmin(above, values[i]) : above;
            }
        const bool straddles = fmin(points[p] - below, above - points[p]) < noise;
        if (isfinite(below) || straddles)
            partners[count++] = straddles ? fmax(below, points[p] - noise) : below;
        if (isfinite(above) || straddles)
            partners[count++] = straddles ? fmin(above, points[p] + noise) : above;
    }
    return count;
}

static void tabulate(const zl_eig *eig, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    const int64_t n = m->space.n;
    const double *values = table(eig, n, VALUE);
    learn(values, task);
    double partners[4];
    const double noise = arithmetic_noise(m) + zl_inexactness(m);
    const int count = find_partners(values, task, noise, partners);
    for (int64_t i = 0; i < n; i++) {
        const double x = values[i];
        const bool defined = is_defined(task, x);
        double sensitivity =
            zl_poles_vanish_at_zero(f) && x < 0 ? zl_sensitivity(f, x, fmax(-x, noise), noise) : 0;
        for (int p = 0; p < count; p++)
            sensitivity = fmax(sensitivity, zl_sensitivity(f, x, partners[p], noise));
        const double at_breakpoint =
            zl_breakpoint_error(f, x, noise + zl_transform_noise(m) * fabs(x));
        table(eig, n, IMAGE)[i] = defined ? zl_evaluate(f, x) : 0;
        table(eig, n, SENSITIVITY2)[i] =
            defined && noise > 0 && at_breakpoint == 0 ? sensitivity * sensitivity : 0;
        table(eig, n, BREAKPOINT2)[i] =
            defined
                ? fmin(zl_square(fmax(at_breakpoint, (at_breakpoint > 0) * noise * sensitivity)),
                       DBL_MAX / 4)
                : 0;
        table(eig, n, INVERSE2)[i] = defined && fabs(x) > noise ? 1 / (x * x) : 0;
        table(eig, n, UNDEFINED)[i] = !defined;
    }
}

/* The shift makes a semidefinite matrix definite, and moves no eigenvalue that matters. */
static zolo_status decompose_by_jacobi(const zl_eig *eig, const zl_task *task) {
    const zl_space *space = &task->matrix->space;
    const double shift = fmax(zl_numerical_zero(task->matrix), task->function->cutoff);
    double *values = eig->values.data;
    for (int64_t i = 0; i < space->n * space->n; i += space->n + 1)
        zl_put(space->scalar, eig->vectors.data, i,
               zl_get(space->scalar, eig->vectors.data, i) + shift);
    if (!zl_eigh_jacobi(space->scalar, space->n, eig->vectors.data, values, eig->block.data))
        return zl_fall_short(ZL_SCALED_SINGULAR);
    for (int64_t i = 0; i < space->n; i++)
        values[i] -= shift;
    return ZOLO_OK;
}

static zolo_status decompose(zl_eig *eig, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    if (m->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "a distributed operator cannot be eigendecomposed");
    if (space->n > ZL_EIG_MAX_ORDER)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "LAPACK cannot eigendecompose order %" PRId64 "; its limit is %d", space->n,
                       ZL_EIG_MAX_ORDER);
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_heap_require(m->heap, zl_eig_bytes(space, task->ncols), "eigendecomposition"));
    ZL_TRY(zl_reserve(m->heap, &eig->vectors, (double)space->n * zl_vector_bytes(space)));
    ZL_TRY(zl_reserve(m->heap, &eig->values, (double)space->n * TABLES * sizeof(double)));
    ZL_TRY(zl_matrix_assemble(m, space->scalar, eig->vectors.data));
    ZL_TRY(zl_reserve(m->heap, &eig->block, zl_eigh_work_bytes(space->scalar, space->n)));
    eig->is_by_jacobi = m->rounding.follows_scales;
    if (eig->is_by_jacobi)
        ZL_TRY(decompose_by_jacobi(eig, task));
    else if (!zl_eigh(space->scalar, space->n, eig->vectors.data, eig->values.data,
                      eig->block.data))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK's eigendecomposition did not converge");
    if (!task->source.is_identity) /* which can use pages that are there already */
        zl_release(m->heap, &eig->block);
    m->norm = fmax(m->norm, fmax(fabs(table(eig, space->n, VALUE)[0]),
                                 fabs(table(eig, space->n, VALUE)[space->n - 1])));
    m->norm_settled = eig->ready = true;
    return ZOLO_OK;
}

typedef struct {
    const zl_eig *eig;
    const zl_task *task;
    void *components;
} transform_job;

/* Multiplies a column's components c by f, and finds its error. The decomposition is exact for some
 * A + E, which changes the result by at most |E| sqrt(sum of |c_i|^2 max_j f[x_i, x_j]^2), if E
 * acts on each component independently (see zl_sensitivity). */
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
    const double *breakpoint2 = table(eig, n, BREAKPOINT2), *undefined = table(eig, n, UNDEFINED);
    double norm2 = 0, perturbed2 = 0, misplaced2 = 0, solution2 = 0, undefined2 = 0, heaviest = 0,
           culprit = 0, largest = 0, jump2 = 0;
    for (int64_t i = 0; i < n; i++) {
        const zl_complex component = zl_get(scalar, components, i);
        const double weight = zl_abs2(component);
        zl_put(scalar, components, i, image[i] * component);
        norm2 += weight * image[i] * image[i];
        perturbed2 += weight * sensitivity2[i];
        misplaced2 += weight * breakpoint2[i];
        jump2 = breakpoint2[i] > jump2 ? breakpoint2[i] : jump2;
        solution2 += weight * inverse2[i];
        undefined2 += weight * undefined[i];
        largest = fabs(image[i]) > largest ? fabs(image[i]) : largest;
        if (undefined[i] != 0 && weight * fabs(values[i]) >= heaviest) {
            heaviest = weight * fabs(values[i]);
            culprit = values[i];
        }
    }
    const zl_function *f = task->function;
    const double noise = arithmetic_noise(m), summing = zl_eigenvector_noise(m);
    const double unmet =
        (zl_task_contamination(task) + noise) * sqrt(solution2) + summing * column->length;
    if (sqrt(undefined2) > unmet) {
        const bool negative = culprit < zl_task_negative_limit(task);
        zl_column_fail(column, negative ? ZOLO_NEGATIVE_EIGENVALUE : ZOLO_SINGULAR, culprit);
        return;
    }
    /* A component at the cutoff is itself only known to rounding. */
    if (zl_is_cut(f))
        zl_column_add_error(column, ZL_BREAKPOINT,
                            sqrt(jump2) *
                                (noise * sqrt(solution2) + zl_addition_noise(m) * column->length));
    if (undefined[0] != 0)
        zl_task_add_hidden_error(task, column, sqrt(undefined2) + unmet);
    if (zl_is_step(f) && zl_is_graded(m)) /* those may be small rows, which do have a sign */
        zl_column_add_error(column, ZL_SCALING, sqrt(undefined2));
    /* Rounding also carries a part of v across to the modes where f is undefined. */
    const double crossed = undefined2 > 0 && zl_is_step(f) ? sqrt(solution2) : 0;
    zl_column_add_error(column, ZL_ROUNDING,
                        noise * (sqrt(perturbed2) + crossed) + summing * sqrt(norm2) +
                            zl_addition_noise(m) * largest * column->length);
    zl_column_add_error(column, ZL_INEXACTNESS, zl_inexactness(m) * (sqrt(perturbed2) + crossed));
    zl_column_add_error(column, zl_fails_at_zero(f) ? ZL_INEXACTNESS : ZL_BREAKPOINT,
                        sqrt(misplaced2));
    /* Where rounding is this large, what passes for it may be a real part of v. */
    if (zl_starts_above_zero(f) &&
        undefined2 > zl_epsilon(scalar) * zl_square(ZL_FAINTEST_SHARE * column->length) &&
        zl_square(column->error) > zl_square(task->tol) * norm2)
        zl_column_add_error(column, ZL_BREAKPOINT, INFINITY);
    column->norm = fmax(sqrt(norm2) - ZL_NONLINEAR_MARGIN * column->error,
                        (zl_is_step(f) ? zl_least(f, 0, m->norm) : f->floor) * column->length);
}

/* Each result's components are the column's, times a part of a resolvent. A backward error E
 * changes x = (A - z)^-1 v by (A - z)^-1 E x, which is at most |E| |x| / distance. */
static zolo_status solve_each(zl_eig *eig, const zl_task *task, zl_resolvents *each) {
    const zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    const int results = zl_result_count(each);
    const double *values = table(eig, space->n, VALUE),
                 bytes = (results + 2) * zl_vector_bytes(space);
    task->columns[0].pending = false;
    if (values[0] < zl_task_negative_limit(task))
        zl_column_fail(&task->columns[0], ZOLO_NEGATIVE_EIGENVALUE, values[0]);
    if (task->columns[0].status != ZOLO_OK || !zl_poles_cover_known(each, task))
        return ZOLO_OK;
    ZL_TRY(zl_reserve_within(m->heap, &eig->block, bytes, "eigendecomposition"));
    void *block = eig->block.data, *v = zl_column_of(space, block, results),
         *components = zl_column_of(space, v, 1);
    zl_task_load(task, 0, v);
    zl_multiply_square(space->scalar, true, space->n, 1, eig->vectors.data, v, components);
    for (int j = 0; j < each->shifts.count; j++) {
        double square = 0;
        for (int64_t i = 0; i < space->n; i++) {
            const zl_complex factor = zl_reciprocal(values[i] - zl_pole(&each->shifts, j)),
                             component = zl_get(space->scalar, components, i);
            for (int part = 0; part < each->parts; part++)
                zl_put(space->scalar, block, i + (j * each->parts + part) * space->n,
                       (part ? cimag(factor) : creal(factor)) * component);
            square += zl_abs2(factor) * zl_abs2(component);
        }
        const double length = sqrt(square), distance = zl_pole_separation(each, j, each->gap);
        each->outcomes[j] = (zl_column){.certified = true, .length = length, .norm = length};
        zl_column_add_error(&each->outcomes[j], ZL_ROUNDING,
                            (arithmetic_noise(m) / distance + zl_eigenvector_noise(m)) * length);
        zl_column_add_error(&each->outcomes[j], ZL_INEXACTNESS,
                            zl_inexactness(m) / distance * length);
    }
    zl_multiply_square(space->scalar, false, space->n, results, eig->vectors.data, block,
                       task->result);
    return ZOLO_OK;
}

/* The columns take two GEMMs. */
static double work(const zl_task *task, double columns, bool decomposes) {
    const double n = (double)task->matrix->space.n,
                 weight = zl_flop_weight(task->matrix->space.scalar);
    return (decomposes ? zl_decomposition_cost(task) : 0) + n * n * columns * weight / 16;
}

static bool corrects(const zl_task *task) {
    return task->output == ZL_SUM && !task->deflation &&
           (task->route->correction == ZL_REFINEMENT_NEEDED ||
            task->matrix->rounding.follows_scales);
}

static zolo_status correct(zl_eig *eig, const zl_task *task) {
    if (!zl_corrects(&eig->correction, task->function)) {
        task->effort->spent += zl_correction_cost(task->matrix);
        const zolo_status status =
            zl_correction_make(&eig->correction, task, eig->values.data, eig->vectors.data);
        ZL_TRY(eig->is_by_jacobi && status > 0 ? zl_fall_short(ZL_SCALED_SINGULAR) : status);
    }
    zl_correction_apply(&eig->correction, task, eig->block.data);
    return ZOLO_OK;
}

/* The identity's components are Q* itself, and half of the last product gives the rest. */
static zolo_status compose(const zl_eig *eig, const zl_task *task) {
    const zl_space *space = &task->matrix->space;
    for (int64_t c = 0; c < space->n; c++)
        task->columns[c].place = c;
    zl_adjoint(space->scalar, space->n, task->columns[0].length, eig->vectors.data,
               eig->block.data);
    zl_for_columns(space, space->n, transform, &(transform_job){eig, task, eig->block.data});
    zl_multiply_to_hermitian(space->scalar, space->n, eig->vectors.data, eig->block.data,
                             task->result);
    for (int64_t c = 0; c < space->n; c++) {
        for (int64_t i = 0; !task->columns[c].pending && i < space->n; i++) { /* a row of zeros */
            zl_put(space->scalar, task->result, i + c * space->n, 0);
            zl_put(space->scalar, task->result, c + i * space->n, 0);
        }
        task->columns[c].pending = false;
    }
    task->effort->is_hermitian = true;
    return ZOLO_OK;
}

zolo_status zl_eig_prepare(zl_eig *eig, const zl_task *task) {
    if (eig->is_by_jacobi != task->matrix->rounding.follows_scales)
        release(eig, task->matrix->heap);
    const zolo_status status = eig->ready ? ZOLO_OK : decompose(eig, task);
    if (status != ZOLO_OK) {
        release(eig, task->matrix->heap);
        return status;
    }
    const int side = task->function->side;
    const double extreme =
                     ((const double *)eig->values.data)[side < 0 ? task->matrix->space.n - 1 : 0],
                 noise = eig->is_by_jacobi
                             ? zl_relative_noise(task->matrix) * fabs(extreme)
                             : arithmetic_noise(task->matrix) + zl_inexactness(task->matrix);
    if (!task->known->edge.is_found)
        task->known->edge = (zl_edge){side != 0, extreme - side * noise, extreme + side * noise};
    return ZOLO_OK;
}

static zolo_status run(void *state, const zl_task *task) {
    zl_eig *eig = state;
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    const bool decomposes = !eig->ready || eig->is_by_jacobi != m->rounding.follows_scales;
    ZL_TRY(zl_eig_prepare(eig, task));
    if (task->output == ZL_EDGE)
        return ZOLO_OK;
    tabulate(eig, task);
    if (task->output == ZL_EACH)
        return solve_each(eig, task, task->each);
    /* What looks like a zero mode that v avoids may be a real one that counts. */
    if (task->may_widen && zl_starts_above_zero(task->function) &&
        table(eig, space->n, UNDEFINED)[0] != 0 &&
        table(eig, space->n, VALUE)[0] >= zl_task_negative_limit(task))
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    const bool composes = task->source.is_identity &&
                          zl_task_pending(task) + task->effort->zero_columns == space->n &&
                          !corrects(task);
    const double bytes = (composes ? 1 : 2) * (double)task->ncols * zl_vector_bytes(space);
    task->effort->spent += work(task, (double)zl_task_pending(task), decomposes);
    ZL_TRY(zl_reserve_within(m->heap, &eig->block, bytes, "eigendecomposition"));
    zl_notify(&task->observer, NULL);
    if (corrects(task))
        return correct(eig, task);
    const int64_t count = zl_task_pending(task);
    void *block = eig->block.data, *components = zl_column_of(space, block, count);
    if (composes)
        return compose(eig, task);
    zl_task_gather(task, block);
    zl_multiply_square(space->scalar, true, space->n, count, eig->vectors.data, block, components);
    zl_for_columns(space, task->ncols, transform, &(transform_job){eig, task, components});
    zl_multiply_square(space->scalar, false, space->n, count, eig->vectors.data, components, block);
    zl_task_scatter(task, block);
    return ZOLO_OK;
}

/* It has no poles to freeze, and would mix up the edge of a deflated space for no gain. */
static zl_price price(const void *state, const zl_task *task, zl_demand demand) {
    (void)state;
    const zl_space *space = &task->matrix->space;
    if (task->options->frozen || task->deflation || task->matrix->op->sum ||
        space->n > ZL_EIG_MAX_ORDER || zl_eig_bytes(space, task->ncols) > demand.room)
        return (zl_price){INFINITY};
    if (!task->matrix->rounding.follows_scales)
        return (zl_price){work(task, demand.columns, true)};
    /* Jacobi's method takes about eight sweeps of level-1 BLAS, and cannot keep a pencil's scales.
     */
    const double n = (double)space->n,
                 jacobi = n * n * (2 * n * zl_flop_weight(space->scalar) + 300);
    const bool can =
        !zl_has_metric(task->matrix) && task->output != ZL_EACH &&
        zl_eig_bytes(space, task->ncols) + zl_correction_bytes(task->matrix) <= demand.room;
    return (zl_price){can ? jacobi + zl_correction_cost(task->matrix) +
                                work(task, demand.columns, false)
                          : INFINITY};
}

const zl_method zl_eig_method = {ZOLO_METHOD_EIG, price, run, release, .keeps_metric = corrects};
