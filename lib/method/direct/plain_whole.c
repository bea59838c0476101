/* All of f(A) as Q f(T) Q*. If Q T Q* is A + E, that errs by the sum of weight R E R over the
 * poles' resolvents R, and so in each column by at most |E| times the sum of |weight| / distance^2.
 *
 * That bound takes E to act wholly on the eigenvector nearest a pole, and is then often a hundred
 * times too large. Where it is in the way, the error D is measured instead. D is Hermitian, so
 * entry c of D g samples the norm of its column c, for a random g. */
#include "method/direct/plain.h"

#include "base/status.h"

#include <math.h>

/* The mean square of 8 Gaussian samples is below 1 / 36 of their variance with a chance of 6e-6. No
 * column's is taken to be below the mean of all. */
enum { PROBES = 8, PROBE_MARGIN = 6 };
/* A measurement has seldom been below the bound by more than this factor. */
enum { MOST_GAIN = 200 };
/* Poles with this relative error in their derivative serve to measure D. */
static const double probe_accuracy = 0.1;

typedef struct {
    const zl_plain *plain;
    zl_poles poles;
    zl_pole_lanes lanes;
    void *g, *x, *reflected, *products;
} probes;

static void carve_probes(probes *p, zl_carver *carver) {
    const double block = PROBES * zl_vector_bytes(p->lanes.space);
    zl_pole_lanes_carve(&p->lanes, p->poles.count, carver);
    p->g = zl_carve(carver, block, 1);
    p->x = zl_carve(carver, p->poles.count * block, 1);
    p->reflected = zl_carve(carver, p->poles.count * block, 1);
    p->products = zl_carve(carver, p->poles.count * block, 1);
}

static void subtract_product(const zl_tridiagonal *t, int64_t planes, const double *x, double *y) {
    for (int64_t i = 0; i < t->n; i++)
        for (int64_t e = i * planes; e < (i + 1) * planes; e++)
            y[e] -= t->diagonal[i] * x[e] + (i > 0 ? t->off[i - 1] * x[e - planes] : 0) +
                    (i + 1 < t->n ? t->off[i] * x[e + planes] : 0);
}

/* Leaves D g in `g`. E x is Q* A Q x - T x, whose own rounding is of the same size, and can only
 * add to it on average. */
static zolo_status probe(const probes *p, double *variance) {
    zl_matrix *m = p->plain->task->matrix;
    const zl_space *space = &m->space;
    const int64_t count = (int64_t)p->poles.count * PROBES;
    const zl_space g = zl_space_of(space, space->scalar, space->n * PROBES),
                   all = zl_space_of(space, space->scalar, space->n * count);
    zl_pole_lanes_factor(&p->lanes, &p->poles, 0);
    zl_randomise(&g, 0, p->g);
    *variance = zl_norm2(&g, p->g) / (double)g.n;
    zl_zero(&all, p->x);
    for (int64_t c = 0; c < count; c++)
        (void)zl_pole_lanes_add(&p->lanes, 0, (int)(c / PROBES),
                                zl_column_of(space, p->g, c % PROBES),
                                zl_column_of(space, p->x, c));
    zl_scale(&all, 1, p->x, p->reflected);
    zl_reflect(p->plain->reduction, false, count, p->reflected);
    ZL_TRY(zl_matrix_reserve(m, count));
    ZL_TRY(zl_matrix_apply(m, count, p->reflected, p->products));
    zl_reflect(p->plain->reduction, true, count, p->products);
    zl_zero(&g, p->g);
    for (int64_t c = 0; c < count; c++) {
        void *residual = zl_column_of(space, p->products, c);
        subtract_product(p->lanes.t, zl_parts_of(space->scalar), zl_column_of(space, p->x, c),
                         residual);
        zl_scale(space, p->poles.weight_re[c / PROBES], residual, residual);
        (void)zl_pole_lanes_add(&p->lanes, 0, (int)(c / PROBES), residual,
                                zl_column_of(space, p->g, c % PROBES));
    }
    zl_reflect(p->plain->reduction, false, PROBES, p->g);
    return ZOLO_OK;
}

/* Lowers each column's bound to what has been measured. */
static zolo_status measure(const zl_plain *plain, double *bounds) {
    const zl_task *task = plain->task;
    zl_matrix *m = task->matrix;
    const int64_t n = m->space.n;
    probes p = {plain, .lanes = {&m->space, &plain->reduction->t, .parts = 1}};
    zl_make_poles(
        task->function,
        (zl_poles_wanted){plain->poles->lo, plain->poles->hi,
                          probe_accuracy / zl_pole_steepness(task->function, probe_accuracy / 16)},
        &p.poles);
    zl_buffer memory = {0};
    ZL_TRY(
        zl_reserve_within(m->heap, &memory, ZL_BYTES_OF(carve_probes, &p), "measuring the error"));
    carve_probes(&p, &(zl_carver){memory.data});
    double variance, mean = 0;
    const zolo_status status = probe(&p, &variance);
    for (int64_t e = 0; status == ZOLO_OK && e < n * PROBES; e++)
        mean += zl_abs2(zl_get(m->space.scalar, p.g, e)) / (double)n;
    for (int64_t c = 0; status == ZOLO_OK && c < n; c++) {
        double square = 0;
        for (int64_t k = 0; k < PROBES; k++)
            square += zl_abs2(zl_get(m->space.scalar, p.g, c + k * n));
        bounds[c] = fmin(bounds[c], PROBE_MARGIN * sqrt(fmax(square, mean) / (PROBES * variance)));
    }
    zl_release(m->heap, &memory);
    return status;
}

/* For unit columns. */
typedef struct {
    const zl_plain *plain;
    double terms, amplified; /* the sums of |weight| over the distance, and over its square */
    double *bounds, *norms;  /* on the reduction's part of each column's error; and of the column */
} outcome;

/* An entry of f(T) is a product of up to n ratios, whose roundings may all go the same way. */
static double error_of(const outcome *o, double bound, double norm) {
    const zl_plain *p = o->plain;
    const zl_matrix *m = p->task->matrix;
    const double n = (double)m->space.n, eliminating = 8 * sqrt(n) * ZL_EXTENDED_EPSILON * m->norm;
    /* A pencil's L and its inverse stretch it on both sides. */
    return zl_metric_condition(m) *
           (bound + (eliminating + p->poles->misplacement + zl_inexactness(m)) * o->amplified +
            (zl_summation_noise(m, p->poles->count) + n / 4 * DBL_EPSILON) * o->terms +
            (zl_eigenvector_noise(m) + 2 * zl_transform_noise(m)) * p->greatest +
            zl_plain_pole_error(p->poles, zl_has_metric(m) ? p->greatest : norm, 1, o->terms));
}

static double least_norm(const outcome *o, double bound, double norm) {
    return fmax(norm - ZL_NONLINEAR_MARGIN * error_of(o, bound, norm),
                o->plain->task->function->floor);
}

static bool is_accurate(const outcome *o, double bound, double norm) {
    return error_of(o, bound, norm) <= fmin(zl_tol_if_hermitian(o->plain->task), ZL_LOOSEST_TOL) *
                                           least_norm(o, bound, norm) &&
           norm < INFINITY;
}

static bool all_are_accurate(const outcome *o) {
    bool are = true;
    for (int64_t c = 0; are && c < o->plain->task->ncols; c++)
        are = is_accurate(o, o->bounds[c], o->norms[c]);
    return are;
}

static void find_norm(void *context, int64_t c) {
    const outcome *o = context;
    const zl_task *task = o->plain->task;
    const void *column = zl_column_of(&task->matrix->space, task->result, c);
    o->norms[c] = sqrt(creal(task->matrix->space.kernels->dot(task->rows, column, column))) /
                  task->columns[0].length;
}

/* Of the columns, from the lower triangle. The reflections do not change it. */
static double mean_norm(const zl_task *task) {
    const zl_space *space = &task->matrix->space;
    double square = 0;
    for (int64_t j = 0; j < space->n; j++) {
        const void *column = zl_at(space->scalar, task->result, j * (space->n + 1));
        square += 2 * creal(space->kernels->dot(space->n - j, column, column)) -
                  zl_abs2(zl_get(space->scalar, column, 0));
    }
    return sqrt(square / (double)space->n) / task->columns[0].length;
}

/* F <- L^-* F L*, where F L* is the adjoint of L F. */
static void leave_standard_form(const zl_matrix *m, void *f) {
    enum { TILE = 16 };
    const zolo_scalar s = m->space.scalar;
    const int64_t n = m->space.n;
    zl_matrix_transform(m, ZL_TIMES_L, n, f);
    for (int64_t first = 0; first < n; first += TILE)
        for (int64_t i = first; i < n; i++)
            for (int64_t j = first; j < zl_min(first + TILE, i + 1); j++) {
                const zl_complex lower = zl_get(s, f, i + j * n);
                zl_put(s, f, i + j * n, conj(zl_get(s, f, j + i * n)));
                zl_put(s, f, j + i * n, conj(lower));
            }
    zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, n, f);
}

zolo_status zl_plain_whole(const zl_plain *p) {
    const zl_task *task = p->task;
    zl_matrix *m = task->matrix;
    const zl_space *space = &m->space;
    const int64_t n = space->n;
    const double length = task->columns[0].length,
                 work = zl_whole_sum_bytes(space, p->poles->count);
    ZL_TRY(zl_reserve_within(m->heap, &p->direct->plain, work + 2 * (double)n * sizeof(double),
                             "the direct method"));
    outcome o = {p, fabs(p->constant),
                 .bounds = (double *)((char *)p->direct->plain.data + (size_t)work)};
    o.norms = o.bounds + n;
    for (int j = 0; j < p->poles->count; j++) {
        o.terms += p->size[j] / p->distance[j];
        o.amplified += p->size[j] / zl_square(p->distance[j]);
    }
    zl_whole_sum(space, &p->reduction->t, p->poles, p->spectrum.centre, p->constant, length,
                 p->direct->plain.data, task->result);
    /* The reflections are most of the work, so the columns are first judged as if each had their
     * mean norm. */
    const double mean = mean_norm(task);
    for (int64_t c = 0; c < n; c++) {
        o.bounds[c] = p->spectrum.noise * o.amplified;
        o.norms[c] = mean;
    }
    const bool can_measure = !p->poles->off_axis && !zl_is_opaque(m) && !zl_has_metric(m),
               measures_first = !is_accurate(&o, o.bounds[0], mean);
    if (measures_first && can_measure && is_accurate(&o, o.bounds[0] / MOST_GAIN, mean))
        ZL_TRY(measure(p, o.bounds));
    double least = INFINITY;
    for (int64_t c = 0; c < n; c++)
        least = fmin(least, o.bounds[c]);
    if (!is_accurate(&o, least, mean))
        return ZOLO_OK;
    zl_reflect_both_sides(p->reduction, task->result);
    zl_mirror(space->scalar, n, task->result);
    if (zl_has_metric(m))
        leave_standard_form(m, task->result);
    zl_for_columns(space, n, find_norm, &o);
    const bool measures_last = !measures_first && can_measure && !all_are_accurate(&o);
    if (measures_last)
        ZL_TRY(measure(p, o.bounds));
    if (!all_are_accurate(&o))
        return ZOLO_OK;
    for (int64_t c = 0; c < n; c++) {
        zl_column *column = &task->columns[c];
        zl_column_reopen(column);
        zl_column_add_error(column, ZL_ROUNDING, length * error_of(&o, o.bounds[c], o.norms[c]));
        column->norm = length * least_norm(&o, o.bounds[c], o.norms[c]);
        column->certified = !measures_first && !measures_last && !zl_has_metric(m);
        column->pending = false;
    }
    task->effort->is_hermitian = !zl_has_metric(m);
    return ZOLO_OK;
}
