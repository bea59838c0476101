#include "method/eig/correction.h"

#include "base/status.h"
#include "operator/exact.h"

#include <math.h>
#include <string.h>

/* An exact product reads H once for this many columns. */
enum { PANEL = 192 };
/* Beyond this eta, the terms of higher order may outweigh the second. Up to it they add a third. */
static const double most_eta = 0.25;

typedef struct {
    const zl_task *task;
    zl_matrix *m;
    zl_correction *c;
    zl_products products;
    void *residuals, *gram;
    /* For each mode. One that may be a zero mode of a function that vanishes there is `null`. It is
     * given the eigenvalue 0, and the distance of the nearest that is not. */
    double *value, *image, *inverse_root, *length2, *eta2, *null_block;
    bool *is_null;
    int64_t first;
} builder;

static void carve_kept(zl_correction *c, const zl_matrix *m, zl_carver *carver) {
    const double n = (double)m->space.n, square = n * zl_vector_bytes(&m->space);
    c->z = zl_carve(carver, zl_has_metric(m) * square, 1);
    c->w = zl_carve(carver, zl_has_metric(m) * square, 1);
    c->m = zl_carve(carver, square, 1);
    double **tables[] = {&c->entry_rounding, &c->mode_rounding, &c->second_order, &c->at_zero,
                         &c->inexactness};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        *tables[i] = zl_carve(carver, n, sizeof(double));
}

static void carve_work(builder *b, const zl_matrix *m, zl_carver *carver) {
    const int64_t panel = zl_min(PANEL, m->space.n);
    zl_products_carve(&b->products, m, panel, true, carver);
    b->residuals = zl_carve(carver, (double)panel * zl_vector_bytes(&m->space), 1);
    b->gram = zl_carve(carver, (double)panel * zl_vector_bytes(&m->space), 1);
    double **tables[] = {&b->value,   &b->image, &b->inverse_root,
                         &b->length2, &b->eta2,  &b->null_block};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        *tables[i] = zl_carve(carver, (double)m->space.n, sizeof(double));
    b->is_null = zl_carve(carver, (double)m->space.n, sizeof(bool));
}

double zl_correction_bytes(const zl_matrix *m) {
    return ZL_BYTES_OF(carve_kept, &(zl_correction){0}, m) +
           ZL_BYTES_OF(carve_work, &(builder){0}, m);
}

/* Exact products of whole panels run at a third of their cost for one column. */
double zl_correction_cost(const zl_matrix *m) {
    const double n = (double)m->space.n;
    return n * zl_exact_cost(m) / 3 + n * n * (n / 16 * zl_flop_weight(m->space.scalar) + 20);
}

/* Whether f is defined on every eigenvalue, as far as the entries tell. */
static bool tabulate(const builder *b, const double *values) {
    const zl_function *f = b->task->function;
    const zl_matrix *m = b->m;
    const double zero = zl_numerical_zero(m),
                 null = zl_poles_vanish_at_zero(f) && f->cutoff == 0 ? 4 * zero : -1;
    double gap = m->norm;
    for (int64_t j = 0; j < m->space.n; j++) {
        const double x = values[j], distance = zl_distance_to_breakpoint(f, x);
        if ((zl_fails_at_zero(f) && zl_clearance(f, x) <= zero / m->metric.amplification) ||
            (x < zl_task_negative_limit(b->task)))
            return false;
        b->is_null[j] = fabs(x) <= null;
        b->value[j] = b->is_null[j] ? 0 : x;
        b->image[j] = zl_evaluate(f, b->value[j]);
        b->inverse_root[j] = 1 / sqrt(distance);
        b->length2[j] = zl_norm2(&m->space, zl_column_of(&m->space, b->c->z, j));
        gap = b->is_null[j] ? gap : fmin(gap, distance);
    }
    for (int64_t j = 0; j < m->space.n; j++)
        b->inverse_root[j] = b->is_null[j] ? 1 / sqrt(gap) : b->inverse_root[j];
    return gap > 0;
}

/* Turns a column of Z* R into one of M, and finds its part of eta. */
static void finish_column(void *context, int64_t place) {
    const builder *b = context;
    const zl_space *space = &b->m->space;
    const int64_t j = b->first + place;
    void *column = zl_column_of(space, b->c->m, j);
    const double distance = 1 / zl_square(b->inverse_root[j]);
    double eta2 = 0, null2 = 0;
    for (int64_t i = 0; i < space->n; i++) {
        const zl_complex e = zl_get(space->scalar, column, i),
                         g = zl_get(space->scalar, b->gram, i + place * space->n) - (i == j);
        const double e2 = zl_abs2(e * b->inverse_root[i] * b->inverse_root[j]),
                     g2 = zl_abs2(g * b->inverse_root[i]) * distance;
        null2 += b->is_null[i] && b->is_null[j] ? e2 * distance * distance : 0;
        eta2 += e2 + fmin(g2, zl_abs2(g) * 16);
        zl_put(space->scalar, column, i,
               b->image[i] * (i == j) + zl_divided_difference(b->task->function, b->value[i],
                                                              b->value[j], b->image[i],
                                                              b->image[j]) *
                                            e);
    }
    b->eta2[j] = eta2;
    b->null_block[j] = null2;
}

static zolo_status measure_panel(builder *b, int64_t count) {
    zl_matrix *m = b->m;
    const zl_space *space = &m->space;
    void *w = zl_column_of(space, b->c->w, b->first);
    ZL_TRY(zl_multiply_parts(m, true, count, zl_column_of(space, b->c->z, b->first), &b->products));
    for (int64_t j = 0; j < count; j++) {
        zl_combination residual = {0}, metric = {0};
        zl_add_operator_terms(&residual, m, &b->products, true, j, 1);
        zl_add_metric_terms(&residual, m, &b->products, true, j, -b->value[b->first + j]);
        zl_combine(space, &residual, (zl_twofold){zl_column_of(space, b->residuals, j)});
        zl_add_metric_terms(&metric, m, &b->products, true, j, 1);
        if (zl_has_metric(m))
            zl_combine(space, &metric, (zl_twofold){zl_column_of(space, w, j)});
    }
    zl_multiply_square(space->scalar, true, space->n, count, b->c->z, b->residuals,
                       zl_column_of(space, b->c->m, b->first));
    return ZOLO_OK;
}

/* G = W* Z shows how far W* is from Z's inverse. */
static void finish_panel(builder *b, int64_t count) {
    const zl_space *space = &b->m->space;
    zl_multiply_square(space->scalar, true, space->n, count, b->c->w,
                       zl_column_of(space, b->c->z, b->first), b->gram);
    zl_for_columns(space, count, finish_column, b);
}

/* Each entry of v - Z x, and of the last product with Z, errs by the noise times the root of its
 * terms' squares. An error in component j reaches the result times |f_j| |z_j|. */
static void bound_rounding(const builder *b) {
    const zl_space *space = &b->m->space;
    const zl_correction *c = b->c;
    const double noise2 = zl_square(zl_reflection_noise(b->m, space->scalar) /
                                    (b->m->rounding.entries_repeat ? 1 : 2));
    memset(c->entry_rounding, 0, (size_t)space->n * sizeof(double));
    for (int64_t j = 0; j < space->n; j++) {
        c->mode_rounding[j] = noise2 * zl_square(b->image[j]) * b->length2[j];
        for (int64_t i = 0; i < space->n; i++)
            c->entry_rounding[i] +=
                c->mode_rounding[j] * zl_abs2(zl_get(space->scalar, c->w, i + j * space->n));
    }
    for (int64_t j = 0; j < space->n; j++)
        for (int64_t i = 0; i < space->n; i++)
            c->mode_rounding[j] +=
                c->entry_rounding[i] * zl_abs2(zl_get(space->scalar, c->z, i + j * space->n));
}

/* The terms of second order are f[x_i, x_k, x_j] E(i, k) E(k, j). That difference times
 * d_k sqrt(d_i d_j) is at most twice the greatest |f|, and for a rising power at most f(x_j) or
 * f(|A|) sqrt(x_j / |A|). The null modes' own block of E, with its Schur complement, bounds their
 * eigenvalues. v's true part on them is the computed one a plus a part b of the others, and
 * (a + b)^2 <= 2 a^2 + 2 b^2. */
static bool bound_remainder(const builder *b) {
    const zl_function *f = b->task->function;
    const zl_matrix *m = b->m;
    double eta2 = 0, null2 = 0, greatest = f->floor, longest2 = 0, gap = 0;
    for (int64_t j = 0; j < m->space.n; j++) {
        eta2 += b->eta2[j];
        null2 += b->null_block[j];
        greatest = fmax(greatest, fabs(b->image[j]));
        longest2 = fmax(longest2, b->length2[j]);
        gap = b->is_null[j] ? 1 / zl_square(b->inverse_root[j]) : gap;
    }
    const double eta = sqrt(eta2),
                 reach = sqrt(null2) + (eta2 + DBL_EPSILON * zl_relative_noise(m)) * gap +
                         (m->rounding.follows_scales ? 0 : zl_exact_noise(m)),
                 at_zero2 = gap > 0 ? 2 * longest2 * zl_square(zl_magnitude(f, reach)) : 0;
    for (int64_t j = 0; j < m->space.n; j++) {
        const double distance = 1 / zl_square(b->inverse_root[j]);
        const double weight =
            zl_poles_vanish_at_zero(f) && f->cutoff == 0
                ? fmax(zl_magnitude(f, distance), greatest * sqrt(distance / m->norm))
                : greatest;
        b->c->second_order[j] = longest2 * zl_square(3 * weight * eta) * b->eta2[j];
        b->c->at_zero[j] =
            at_zero2 * (b->is_null[j] ? 1 : 4 * b->eta2[j] * gap / distance + 4 * eta2);
        const double moved = zl_inexactness(m);
        b->c->inexactness[j] =
            moved > 0
                ? longest2 *
                      zl_square(
                          moved * zl_worst_sensitivity(f, b->value[j], b->task->known->gap, moved) +
                          (f->cutoff > 0 ? zl_breakpoint_error(f, b->value[j], moved) : 0))
                : 0;
    }
    b->c->eta = eta;
    return eta <= most_eta;
}

static zolo_status build(builder *b, const double *values, void *vectors) {
    zl_matrix *m = b->m;
    zl_correction *c = b->c;
    const int64_t n = m->space.n;
    if (zl_has_metric(m))
        zl_matrix_transform(
            m, ZL_SOLVE_L_ADJOINT, n,
            memcpy(c->z, vectors, (size_t)((double)n * zl_vector_bytes(&m->space))));
    else
        c->z = c->w = vectors;
    if (!tabulate(b, values))
        return zl_fall_short(ZL_NO_FIRST_ORDER);
    for (; b->first < n; b->first += PANEL)
        ZL_TRY(measure_panel(b, zl_min(PANEL, n - b->first)));
    for (b->first = 0; b->first < n; b->first += PANEL)
        finish_panel(b, zl_min(PANEL, n - b->first));
    bound_rounding(b);
    return bound_remainder(b) ? ZOLO_OK : zl_fall_short(ZL_NO_FIRST_ORDER);
}

zolo_status zl_correction_make(zl_correction *c, const zl_task *task, const double *values,
                               void *vectors) {
    zl_matrix *m = task->matrix;
    builder b = {task, m, c};
    zl_buffer work = {0};
    if (c->is_too_far_off)
        return zl_fall_short(ZL_NO_FIRST_ORDER);
    ZL_TRY(zl_exact_prepare(m));
    ZL_TRY(zl_heap_require(m->heap, zl_correction_bytes(m) - c->memory.bytes,
                           "correcting the eigendecomposition"));
    ZL_TRY(ZL_LAY_OUT(m->heap, &c->memory, carve_kept, c, m));
    zolo_status status = ZL_LAY_OUT(m->heap, &work, carve_work, &b, m);
    status = status ? status : build(&b, values, vectors);
    zl_release(m->heap, &work);
    c->function = *task->function;
    c->ready = status == ZOLO_OK;
    c->is_too_far_off = status > 0;
    if (!c->ready)
        zl_release(m->heap, &c->memory);
    return status;
}

static double weighted_norm(const zl_space *space, const double *weights, const void *x) {
    double sum = 0;
    for (int64_t i = 0; i < space->n; i++)
        sum += weights[i] * zl_abs2(zl_get(space->scalar, x, i));
    return sqrt(sum);
}

/* Where f drops all of v's modes, the first-order term is the whole result, and is rounded too. */
static void settle_norm(const zl_task *task, zl_column *column, const void *y) {
    const zl_matrix *m = task->matrix;
    const double length = sqrt(zl_norm2(&m->space, y)), underflow = DBL_MIN * task->function->floor,
                 least = fmax(zl_summation_noise(m, 1) * length, underflow);
    zl_column_add_error(column, ZL_ROUNDING, fmax(least - column->error, 0));
    column->norm = fmax(length - column->error, 0);
}

void zl_correction_apply(const zl_correction *c, const zl_task *task, void *work) {
    const zl_space *space = &task->matrix->space;
    const int64_t count = zl_task_pending(task);
    void *block = work, *components = zl_column_of(space, work, count);
    zl_task_gather(task, block);
    if (zl_task_is_whole(task))
        zl_adjoint(space->scalar, space->n, task->columns[0].length, c->w, components);
    else
        zl_multiply_square(space->scalar, true, space->n, count, c->w, block, components);
    for (zl_column *column = task->columns; column < task->columns + task->ncols; column++) {
        if (!column->pending)
            continue;
        const void *v = zl_column_of(space, block, column->place),
                   *x = zl_column_of(space, components, column->place);
        zl_column_add_error(column, ZL_ROUNDING,
                            zl_hypot(weighted_norm(space, c->entry_rounding, v),
                                     weighted_norm(space, c->mode_rounding, x)) +
                                weighted_norm(space, c->second_order, x));
        zl_column_add_error(column, ZL_BREAKPOINT, weighted_norm(space, c->at_zero, x));
        zl_column_add_error(column, ZL_INEXACTNESS, weighted_norm(space, c->inexactness, x));
        column->certified = !zl_has_metric(task->matrix);
    }
    zl_update_square(space->scalar, false, space->n, count, -1, c->z, components, 1, block);
    zl_update_square(space->scalar, true, space->n, count, 1, c->w, block, 1, components);
    zl_multiply_square(space->scalar, false, space->n, count, c->m, components, block);
    zl_multiply_square(space->scalar, false, space->n, count, c->z, block, components);
    for (zl_column *column = task->columns; column < task->columns + task->ncols; column++)
        if (column->pending)
            settle_norm(task, column, zl_column_of(space, components, column->place));
    zl_task_scatter(task, components);
}
