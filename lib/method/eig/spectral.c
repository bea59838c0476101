#include "method/eig/spectral.h"

#include "base/status.h"
#include "kernel/eigh.h"
#include "method/occupation.h"

typedef struct {
    const zl_task *task;
    zl_selection *selection;
    int64_t n;
    void *q, *work, *f;
    double *values, *images;
    double noise;       /* of each eigenvalue */
    int64_t first, end; /* the columns of Q that have become Z's */
} spectrum;

static void carve(spectrum *s, zl_carver *carver) {
    const zl_space *space = &s->task->matrix->space;
    const double square = (double)s->n * zl_vector_bytes(space);
    s->values = zl_carve(carver, (double)s->n, sizeof(double));
    s->images = zl_carve(carver, (double)s->n, sizeof(double));
    s->q = zl_carve(carver, square, 1);
    s->work = zl_carve(carver, fmax(zl_eigh_work_bytes(space->scalar, s->n), 2 * square), 1);
    s->f = s->work ? zl_column_of(space, s->work, s->n) : NULL;
}

/* Electrons above the last full state less holes below it, so that nothing cancels in a gap. */
static zolo_status count_excess(void *context, double potential, double *excess) {
    const spectrum *s = context;
    const double full = round(s->selection->states);
    long double sum = full - s->selection->states;
    for (int64_t j = 0; j < s->n; j++) {
        const double sign = (double)j < full ? -1 : 1;
        sum += sign * zl_evaluate(&s->selection->function, sign * (s->values[j] - potential));
    }
    *excess = (double)sum;
    return ZOLO_OK;
}

static zolo_status find_centre(spectrum *s) {
    zl_selection *selection = s->selection;
    const double kt = selection->function.radius, *x = s->values,
                 beyond = 80 * kt + fmax(s->task->matrix->norm, 1);
    const int64_t full = (int64_t)round(selection->states);
    const double last = full > 0 ? x[full - 1] : x[0] - beyond,
                 next = full < s->n ? x[full] : x[s->n - 1] + beyond;
    selection->centre = (last + next) / 2;
    if (kt == 0)
        return next - last > 8 * s->noise
                   ? ZOLO_OK
                   : zl_fail_without_gap(selection->states, 8 * s->noise / s->task->matrix->scale);
    return zl_find_potential((zl_search){count_excess, s, x[0] - beyond, x[s->n - 1] + beyond, kt,
                                         DBL_EPSILON * fmax(selection->states, 1)},
                             &selection->centre);
}

/* By Weyl's inequality each eigenvalue is within the noise, and f is monotone beside a breakpoint.
 */
static void add_up(const spectrum *s) {
    zl_selection *selection = s->selection;
    const zl_function *f = &selection->function;
    long double sum = 0, size = 0, error = 0;
    for (int64_t j = 0; j < s->n; j++) {
        const double x = s->values[j], image = s->images[j] = zl_evaluate_whole(f, x);
        const bool is_defined =
            zl_degree(f) >= 0 ||
            (x >= zl_task_negative_limit(s->task) &&
             (!zl_fails_at_zero(f) ||
              zl_clearance(f, x) > fmax(2 * s->noise, zl_numerical_zero(s->task->matrix))));
        sum += image;
        size += fabs(image);
        error +=
            !is_defined
                ? INFINITY
                : fmax(fabs(zl_evaluate_whole(f, x - s->noise) - image),
                       fabs(zl_evaluate_whole(f, x + s->noise) - image)) +
                      (f->is_cut
                           ? zl_breakpoint_error(
                                 f, x, s->noise + zl_transform_noise(s->task->matrix) * fabs(x))
                           : 0) +
                      2 * DBL_EPSILON * fabs(image) + (f->radius > 0) * DBL_TRUE_MIN;
    }
    selection->trace = (double)sum;
    selection->trace_error = (double)(error + (long double)s->n * ZL_EXTENDED_EPSILON * size);
    selection->trace_size = (double)fmaxl(size - error, 0);
}

/* A change E in A changes f(A) by at most |E| sqrt(sum over j of max_i f[x_i, x_j]^2) in the
 * Frobenius norm (see zl_sensitivity), and L^-1 stretches that on both sides. */
static double bound_entries(const spectrum *s) {
    const zl_matrix *m = s->task->matrix;
    const zl_function *f = &s->selection->function;
    const double top = fmax(-s->values[0], s->values[s->n - 1]) + s->noise;
    double gap = INFINITY;
    long double squares = 0, images = 0;
    for (int64_t j = 0; j < s->n; j++)
        gap = fmin(gap, zl_distance_to_breakpoint(f, s->values[j]));
    for (int64_t j = 0; j < s->n; j++) {
        const double x = s->values[j], slope = zl_degree(f) >= 0
                                                   ? zl_divided_difference(f, top, top, 0, 0)
                                                   : fmax(zl_worst_sensitivity(f, x, gap, s->noise),
                                                          f->domain == ZL_FROM_ZERO
                                                              ? zl_sensitivity(f, x, top, s->noise)
                                                              : 0);
        const long double own =
            s->noise * slope + (zl_degree(f) >= 0 ? 0 : zl_breakpoint_error(f, x, s->noise));
        squares += own * own;
        images += (long double)s->images[j] * s->images[j];
    }
    return zl_square(m->metric.inverse_norm) *
           (double)(sqrtl(squares) +
                    (zl_eigenvector_noise(m) + 2 * zl_transform_noise(m)) * sqrtl(images));
}

/* The margin is for the probes' luck, and for the products' rounding, which is as large as what
 * they measure. */
enum { PROBES = 8, MEASUREMENT_MARGIN = 12 };

/* To first order, F errs by Z M Z*, where M_ij = f[x_i, x_j] (Z* R)_ij - f_i (Z* S Z - I)_ij and R
 * = H Z - S Z X (Higham, "Functions of Matrices", theorem 3.11). That is far below the bound if S
 * is ill-conditioned. Random vectors sample its norm. The work has three matrices. */
static zolo_status measure_in(const spectrum *s, void *work, double *error) {
    zl_matrix *m = s->task->matrix;
    const zolo_scalar scalar = m->space.scalar;
    const int64_t n = s->n;
    const zl_space probes = zl_space_of(&m->space, scalar, PROBES * n);
    void *h = work, *sz = zl_column_of(&m->space, work, n),
         *spare = zl_column_of(&m->space, work, 2 * n), *r = s->work;
    ZL_TRY(zl_matrix_assemble_shifted(m, h, spare));
    zl_mirror(scalar, n, h);
    zl_mirror(scalar, n, spare);
    zl_multiply_square(scalar, false, n, n, h, s->q, r);
    zl_multiply_square(scalar, false, n, n, spare, s->q, sz);
    for (int64_t j = 0; j < n; j++)
        m->space.kernels->axpy(n, -s->values[j] - s->selection->centre,
                               zl_column_of(&m->space, sz, j), zl_column_of(&m->space, r, j));
    zl_multiply_square(scalar, true, n, n, s->q, r, h);
    long double terms = 0;
    for (int64_t j = 0; j < n; j++) {
        terms += fabs(s->images[j]) * zl_norm2(&m->space, zl_column_of(&m->space, s->q, j));
        for (int64_t i = 0; i < n; i++) {
            const double apart = s->values[i] - s->values[j],
                         slope =
                             fabs(apart) > 1e3 * s->noise
                                 ? (s->images[i] - s->images[j]) / apart
                                 : zl_divided_difference(&s->selection->function, s->values[i],
                                                         s->values[j], s->images[i], s->images[j]);
            zl_put(scalar, h, i + j * n, slope * zl_get(scalar, h, i + j * n));
        }
    }
    void *g = r, *c = spare, *t = zl_column_of(&probes, spare, 1);
    zl_randomise(&probes, 0, g);
    const double variance = zl_norm2(&probes, g) / (double)n;
    zl_multiply_square(scalar, true, n, PROBES, s->q, g, c);
    zl_multiply_square(scalar, false, n, PROBES, sz, c, g);
    zl_multiply_square(scalar, true, n, PROBES, s->q, g, t);
    for (int64_t e = 0; e < probes.n; e++)
        zl_put(scalar, t, e, s->images[e % n] * (zl_get(scalar, t, e) - zl_get(scalar, c, e)));
    zl_update_square(scalar, false, n, PROBES, 1, h, c, -1, t);
    zl_multiply_square(scalar, false, n, PROBES, s->q, t, g);
    *error =
        MEASUREMENT_MARGIN * (sqrt(zl_norm2(&probes, g) / variance) + DBL_EPSILON * (double)terms);
    return ZOLO_OK;
}

/* A few entries could cancel by chance, and first order needs f to be smooth across the noise. */
static bool is_worth_measuring(const spectrum *s) {
    const zl_matrix *m = s->task->matrix;
    const zl_function *f = &s->selection->function;
    bool is_smooth = zl_degree(f) < 0;
    for (int64_t j = 0; is_smooth && j < s->n; j++)
        is_smooth = 1e3 * s->noise < fmax(zl_distance_to_breakpoint(f, s->values[j]), f->radius);
    return is_smooth && s->n >= 2L * PROBES && zl_has_metric(m) && zl_has_exact_product(m) &&
           zl_inexactness(m) == 0 && isfinite(s->selection->error);
}

static zolo_status measure(const spectrum *s) {
    zl_matrix *m = s->task->matrix;
    const zl_space all = zl_space_of(&m->space, m->space.scalar, s->n * s->n);
    zl_buffer work = {0};
    double error = INFINITY, diagonal = 0, floor = 0;
    for (int64_t i = 0; i < s->n; i++) {
        diagonal += zl_abs2(zl_get(all.scalar, s->f, i * (s->n + 1)));
        floor += zl_square(s->selection->function.floor / zl_square(m->metric.roots[i]));
    }
    if (2 * s->selection->error <= s->task->tol * sqrt(fmax(diagonal, floor)) ||
        m->heap->used + 3 * zl_vector_bytes(&all) > m->heap->budget)
        return ZOLO_OK;
    ZL_TRY(zl_reserve(m->heap, &work, 3 * zl_vector_bytes(&all)));
    if (s->first > 0)
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, s->first, s->q);
    if (s->end < s->n)
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, s->n - s->end,
                            zl_column_of(&m->space, s->q, s->end));
    const zolo_status status = measure_in(s, work.data, &error);
    zl_release(m->heap, &work);
    s->selection->error = fmin(s->selection->error, error);
    return status;
}

static void compose(spectrum *s) {
    const zl_matrix *m = s->task->matrix;
    int64_t first = 0, end = s->n;
    /* What is far below the rounding of the largest term adds nothing. */
    const double negligible =
        zl_square(DBL_EPSILON) * fmax(fabs(s->images[0]), fabs(s->images[s->n - 1]));
    while (first < end && fabs(s->images[first]) <= negligible)
        first++;
    while (first < end && fabs(s->images[end - 1]) <= negligible)
        end--;
    s->first = first;
    s->end = end;
    void *z = zl_column_of(&m->space, s->q, first);
    if (first < end)
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, end - first, z);
    for (int64_t j = first; j < end; j++)
        m->space.kernels->scale(s->n, s->images[j], zl_column_of(&m->space, s->q, j),
                                zl_column_of(&m->space, s->work, j - first));
    zl_update_lower(m->space.scalar, s->n, end - first, 1, s->work, z, 0, s->f);
    zl_mirror(m->space.scalar, s->n, s->f);
    s->selection->entries = s->f;
}

zolo_status zl_select_by_eigenvalues(const zl_task *task, zl_selection *selection) {
    zl_matrix *m = task->matrix;
    spectrum s = {task, selection, m->space.n};
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_reserve_within(m->heap, &selection->memory, ZL_BYTES_OF(carve, &s),
                             "eigendecomposition"));
    carve(&s, &(zl_carver){selection->memory.data});
    ZL_TRY(zl_matrix_assemble(m, m->space.scalar, s.q));
    if (!(selection->wants_entries || zl_is_single(m->space.scalar) ? zl_eigh : zl_eigenvalues)(
            m->space.scalar, s.n, s.q, s.values, s.work))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK's eigendecomposition did not converge");
    m->norm = fmax(m->norm, fmax(-s.values[0], s.values[s.n - 1]));
    /* The QL algorithm's own noise, where it gives only eigenvalues. */
    s.noise = zl_decomposition_noise(m) * (selection->wants_entries ? 1 : 2) +
              (zl_is_opaque(m) ? zl_arithmetic_noise(m) : 0) + zl_inexactness(m);
    ZL_TRY(isnan(selection->states) ? ZOLO_OK : find_centre(&s));
    s.noise += 2 * DBL_EPSILON * fabs(selection->centre);
    for (int64_t j = 0; j < s.n; j++)
        s.values[j] -= selection->centre;
    const double edge = s.values[selection->function.side < 0 ? s.n - 1 : 0];
    if (selection->function.side != 0)
        selection->function =
            zl_anchored(selection->function, edge - selection->function.side * s.noise,
                        edge + selection->function.side * s.noise);
    add_up(&s);
    selection->error = isfinite(selection->trace_error) ? bound_entries(&s) : INFINITY;
    if (!selection->wants_entries)
        return ZOLO_OK;
    compose(&s);
    return is_worth_measuring(&s) ? measure(&s) : ZOLO_OK;
}
