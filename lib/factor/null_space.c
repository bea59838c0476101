#include "factor/null_space.h"

#include "base/status.h"
#include "sparse/elimination.h"

#include <string.h>

/* The first steps are plain inverse iteration, which gains tau over the gap in each. The others
 * correct the vectors only across their span. */
enum { FIRST_STEPS = 3, MOST_STEPS = 16 };

typedef struct {
    zl_null_space *null;
    zl_matrix *m;
    const zl_observer *observer;
    zl_structure structure;
    zl_factor factor;
    zl_products products;
    int32_t *part_of_node, *nullities;
    void *residuals;
    zl_buffer memory, more;
} finder;

static void *column_of(const zl_null_space *null, const void *block, int64_t k) {
    return zl_column_of(&null->matrix->space, block, k);
}

/* sums <- x* y in each part. */
static void dot_by_parts(const zl_null_space *null, const void *x, const void *y) {
    const zl_space *space = &null->matrix->space;
    memset(null->sums, 0, (size_t)null->parts * sizeof *null->sums);
    for (int64_t i = 0; i < space->n; i++)
        null->sums[null->part_of[i]] +=
            zl_times(conj(zl_get(space->scalar, x, i)), zl_get(space->scalar, y, i));
}

/* y <- y - x sums. */
static void subtract_by_parts(const zl_null_space *null, const void *x, void *y) {
    const zl_space *space = &null->matrix->space;
    for (int64_t i = 0; i < space->n; i++)
        zl_put(space->scalar, y, i,
               zl_get(space->scalar, y, i) -
                   zl_times(null->sums[null->part_of[i]], zl_get(space->scalar, x, i)));
}

/* Twice, since a long sum of equal terms rounds one way. */
static double project(const zl_null_space *null, int64_t count, const void *vectors,
                      const void *duals, void *x) {
    double square = 0;
    for (int pass = 0; pass < 2; pass++)
        for (int64_t k = 0; k < count; k++) {
            dot_by_parts(null, column_of(null, duals, k), x);
            subtract_by_parts(null, column_of(null, vectors, k), x);
            for (int64_t part = 0; part < null->parts; part++)
                square += zl_abs2(null->sums[part]);
        }
    return sqrt(square);
}

double zl_null_space_project(const zl_null_space *null, void *x) {
    return project(null, null->width, null->vectors, null->duals, x);
}

static zolo_status times_metric(finder *f, void *x, void *y) {
    zl_combination sum = {0};
    f->products.x = x;
    ZL_TRY(zl_has_metric(f->m) ? zl_multiply_part(f->m, 1, true, 1, x, &f->products) : ZOLO_OK);
    zl_add_metric_terms(&sum, f->m, &f->products, true, 0, 1);
    zl_combine(&f->m->space, &sum, (zl_twofold){y});
    return ZOLO_OK;
}

static zolo_status orthonormalise(finder *f) {
    const zl_null_space *null = f->null;
    const zl_space *space = &f->m->space;
    for (int64_t k = 0; k < null->width; k++) {
        void *x = column_of(null, null->vectors, k), *dual = column_of(null, null->duals, k);
        project(null, k, null->vectors, null->duals, x);
        ZL_TRY(times_metric(f, x, dual));
        dot_by_parts(null, x, dual);
        for (int64_t i = 0; i < space->n; i++) {
            const int32_t part = null->part_of[i];
            const double factor = k < f->nullities[part] ? 1 / sqrt(creal(null->sums[part])) : 0;
            zl_put(space->scalar, x, i, factor * zl_get(space->scalar, x, i));
            zl_put(space->scalar, dual, i, factor * zl_get(space->scalar, dual, i));
        }
    }
    return ZOLO_OK;
}

/* A plain step multiplies an eigenvector by tau / (tau - x), so one that keeps less than a quarter
 * lies above tau, or far below 0. */
static bool keeps_null_vectors(const finder *f, int64_t k, const void *correction) {
    bool keeps = true;
    dot_by_parts(f->null, column_of(f->null, f->null->duals, k), correction);
    for (int64_t part = 0; part < f->null->parts; part++)
        keeps &= creal(f->null->sums[part]) < 0.75;
    return keeps;
}

/* x <- x - (A - tau D^2)^-1 A x. Gives the greatest correction across the span, in any part. */
static zolo_status step(finder *f, int number, double *change) {
    const zl_null_space *null = f->null;
    const zl_space *space = &f->m->space;
    void *spare = column_of(null, f->residuals, null->width);
    *change = 0;
    for (int64_t k = 0; k < null->width; k++) {
        void *r = column_of(null, f->residuals, k);
        zl_combination sum = {0};
        ZL_TRY(zl_multiply_parts(f->m, true, 1, column_of(null, null->vectors, k), &f->products));
        zl_add_operator_terms(&sum, f->m, &f->products, true, 0, 1);
        zl_combine(space, &sum, (zl_twofold){r});
        if (number >= FIRST_STEPS)
            project(null, null->width, null->duals, null->vectors, r);
        zl_factor_solve(&f->factor, false, space->scalar, 1, r, r);
        if (number + 1 == FIRST_STEPS && !keeps_null_vectors(f, k, r))
            *change = INFINITY;
        if (number < FIRST_STEPS)
            continue;
        zl_null_space_project(null, r);
        ZL_TRY(times_metric(f, r, spare));
        dot_by_parts(null, r, spare);
        for (int64_t part = 0; part < null->parts; part++)
            *change = creal(null->sums[part]) <= zl_square(*change) ? *change
                                                                    : sqrt(creal(null->sums[part]));
    }
    const zl_space all = zl_space_of(space, space->scalar, space->n * null->width);
    zl_axpy(&all, -1, f->residuals, null->vectors);
    return orthonormalise(f);
}

static zolo_status iterate(finder *f) {
    zl_null_space *null = f->null;
    const zl_space *space = &f->m->space;
    for (int64_t k = 0; k < null->width; k++) {
        void *x = column_of(null, null->vectors, k);
        zl_randomise(space, (uint64_t)k, x);
        for (int64_t i = 0; i < space->n; i++)
            zl_put(space->scalar, x, i,
                   f->factor.scales[f->structure.place[i]] * zl_get(space->scalar, x, i));
    }
    ZL_TRY(orthonormalise(f));
    double change = 0;
    for (int number = 0; number < MOST_STEPS && isfinite(change) && null->error > DBL_EPSILON;
         number++) {
        ZL_TRY(step(f, number, &change));
        if (number < FIRST_STEPS)
            continue;
        const bool has_stalled = !(change < null->error / 2);
        null->error = isfinite(change) ? change : INFINITY;
        if (has_stalled)
            break;
    }
    return ZOLO_OK;
}

/* The parts are the trees of the elimination forest. */
static void count_nullities(finder *f) {
    const zl_structure *s = &f->structure;
    zl_null_space *null = f->null;
    for (int64_t k = s->count - 1; k >= 0; k--) {
        const zl_supernode *node = &s->nodes[k];
        const bool is_root = node->rows == node->columns;
        const int32_t part = f->part_of_node[k] =
            is_root ? (int32_t)null->parts++
                    : f->part_of_node[s->node_of[s->rows[node->row_start + node->columns]]];
        f->nullities[part] = is_root ? 0 : f->nullities[part];
        for (int64_t j = node->first; j < node->first + node->columns; j++)
            f->nullities[part] += !(creal(zl_get(f->factor.scalar, f->factor.pivots, j)) > 0);
        null->width = zl_max(null->width, f->nullities[part]);
    }
    null->nullity = f->factor.negative_pivots;
}

static void carve_factor(finder *f, zl_carver *carver) {
    zl_factor_carve(&f->factor, carver);
    f->part_of_node = zl_carve(carver, (double)f->structure.count, sizeof(int32_t));
    f->nullities = zl_carve(carver, (double)f->structure.count, sizeof(int32_t));
}

static void carve_work(finder *f, zl_carver *carver) {
    zl_products_carve(&f->products, f->m, 1, true, carver);
    f->residuals =
        zl_carve(carver, (double)(f->null->width + 1) * zl_vector_bytes(&f->m->space), 1);
}

static void carve_kept(zl_null_space *null, zl_carver *carver) {
    const double block = (double)null->width * zl_vector_bytes(&null->matrix->space);
    null->part_of = zl_carve(carver, (double)null->matrix->space.n, sizeof(int32_t));
    null->sums = zl_carve(carver, (double)null->parts, sizeof(zl_complex));
    null->vectors = zl_carve(carver, block, 1);
    null->duals = zl_carve(carver, block, 1);
}

static zolo_status find(finder *f, double tau, double allowance) {
    zl_matrix *m = f->m;
    zl_null_space *null = f->null;
    ZL_TRY(zl_matrix_analyse(m, &f->structure));
    f->factor = zl_factor_for(&f->structure, false, false);
    if (zl_factor_cost(&f->factor) > allowance)
        return ZL_FAIL(ZOLO_OVER_BUDGET, "finding the null space would cost too much");
    ZL_TRY(zl_heap_require(m->heap, ZL_BYTES_OF(carve_factor, f), "finding the null space"));
    ZL_TRY(ZL_LAY_OUT(m->heap, &f->memory, carve_factor, f));
    zl_factor_start(&f->factor, (zl_combination_of_parts){1, 0, fabs(m->shift), tau});
    while (!zl_factor_advance(&f->factor, false, m->space.threads)) {
        zl_notify(f->observer, NULL);
        ZL_TRY(zl_agree(&m->ranks, ZOLO_OK));
    }
    count_nullities(f);
    if (null->nullity == 0)
        return ZOLO_OK;
    /* Each step orthonormalises the columns. */
    if (MOST_STEPS * (double)m->space.n * zl_square((double)null->width) > allowance)
        return ZL_FAIL(ZOLO_OVER_BUDGET, "the null space is too large");
    ZL_TRY(zl_exact_prepare(m));
    ZL_TRY(zl_heap_require(m->heap, ZL_BYTES_OF(carve_work, f) + ZL_BYTES_OF(carve_kept, null),
                           "the null space"));
    ZL_TRY(ZL_LAY_OUT(m->heap, &f->more, carve_work, f));
    ZL_TRY(ZL_LAY_OUT(m->heap, &null->memory, carve_kept, null));
    for (int64_t j = 0; j < m->space.n; j++)
        null->part_of[f->structure.order[j]] = f->part_of_node[f->structure.node_of[j]];
    return iterate(f);
}

zolo_status zl_null_space_find(zl_null_space *null, zl_matrix *m, double tau, double allowance,
                               const zl_observer *observer) {
    *null = (zl_null_space){m, .error = INFINITY};
    finder f = {null, m, observer};
    const zolo_status status = find(&f, tau, allowance);
    zl_release(m->heap, &f.more);
    zl_release(m->heap, &f.memory);
    zl_structure_release(&f.structure, m->heap);
    return status;
}

void zl_null_space_release(zl_null_space *null, zl_heap *heap) {
    zl_release(heap, &null->memory);
    *null = (zl_null_space){0};
}
