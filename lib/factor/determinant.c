#include "factor/determinant.h"

#include "base/status.h"
#include "operator/rounding.h"
#include "sparse/elimination.h"

/* The mean of four samples is below an eighth of the trace with a chance of 3 % at worst, and |E|
 * is then still several times what it does. */
enum { PROBES = 4, PROBE_MARGIN = 8 };

typedef struct {
    zl_matrix *m;
    const zl_observer *observer;
    zl_factor sparse;
    void *a, *spare, *probes, *solutions;
    double *pivots, *roots; /* of the scaled matrix, and its scales */
} job;

static void carve(job *j, zl_carver *carver) {
    const double n = (double)j->m->space.n, vector = zl_vector_bytes(&j->m->space),
                 square = j->sparse.structure ? 0 : n * vector;
    if (j->sparse.structure)
        zl_factor_carve(&j->sparse, carver);
    j->a = zl_carve(carver, square, 1);
    j->spare = zl_carve(carver, zl_has_metric(j->m) * square, 1);
    j->probes = zl_carve(carver, PROBES * vector, 1);
    j->solutions = zl_carve(carver, PROBES * vector, 1);
    j->pivots = zl_carve(carver, n, sizeof(double));
    j->roots = zl_carve(carver, n, sizeof(double));
}

static zolo_status factor_densely(job *j, bool is_metric, bool *is_definite) {
    const zl_space *space = &j->m->space;
    ZL_TRY(is_metric ? zl_matrix_assemble(zl_part_of(j->m, 1).matrix, space->scalar, j->a)
                     : zl_matrix_assemble_shifted(j->m, j->a, j->spare));
    for (int64_t i = 0; i < space->n; i++)
        j->roots[i] = zl_binary_root(
            creal(zl_get(space->scalar, j->a, i * (space->n + 1))) +
            (is_metric ? 0
                       : fabs(j->m->shift) *
                             (j->m->metric.roots ? zl_square(j->m->metric.roots[i]) : 1)));
    *is_definite = zl_cholesky(space->scalar, space->n, j->a);
    for (int64_t i = 0; i < space->n; i++)
        j->pivots[i] =
            zl_square(creal(zl_get(space->scalar, j->a, i * (space->n + 1))) / j->roots[i]);
    return ZOLO_OK;
}

static zolo_status factor_sparsely(job *j, bool is_metric, bool *is_definite) {
    zl_factor *f = &j->sparse;
    zl_factor_start(
        f, (zl_combination_of_parts){!is_metric, is_metric, is_metric ? 0 : fabs(j->m->shift)});
    while (!zl_factor_advance(f, true, j->m->space.threads)) {
        zl_notify(j->observer, NULL);
        ZL_TRY(zl_agree(&j->m->ranks, ZOLO_OK));
    }
    *is_definite = f->negative_pivots == 0;
    for (int64_t i = 0; i < f->structure->n; i++) {
        j->pivots[i] = creal(zl_get(f->scalar, f->pivots, i));
        j->roots[f->structure->order[i]] = 1 / f->scales[i];
    }
    return ZOLO_OK;
}

static double sample_trace(const job *j) {
    const zl_space *space = &j->m->space,
                   all = zl_space_of(space, space->scalar, PROBES * space->n);
    zl_randomise(&all, 0, j->probes);
    const double variance = zl_norm2(&all, j->probes) / (double)all.n;
    for (int c = 0; c < PROBES; c++)
        zl_scale_rows(space, j->roots, false, zl_column_of(space, j->probes, c));
    if (j->sparse.structure) {
        zl_factor_solve(&j->sparse, false, space->scalar, PROBES, j->probes, j->solutions);
        return creal(zl_dot(&all, j->probes, j->solutions)) / (PROBES * variance);
    }
    zl_apply_triangle(space->scalar, ZL_SOLVE_L, space->n, j->a, PROBES, j->probes);
    return zl_norm2(&all, j->probes) / (PROBES * variance);
}

/* One logarithm serves the whole product, whose exponent is kept apart. */
static long double sum_logarithms(const job *j) {
    long double product = 1;
    int64_t exponent = 0;
    for (int64_t i = 0; i < j->m->space.n; i++) {
        int own;
        product *= frexp(j->pivots[i], &own);
        exponent += own + 2 * ilogb(j->roots[i]);
        if (product < 0x1p-500L) {
            product *= 0x1p500L;
            exponent -= 500;
        }
    }
    return zl_logl(product) + (long double)exponent * zl_logl(2);
}

static zolo_status add_parts(job *j, zl_determinant *result) {
    const zl_matrix *m = j->m;
    const double terms = (double)(j->sparse.structure ? j->sparse.structure->longest : m->space.n),
                 noise = DBL_EPSILON * (2 + sqrt(terms) / 4) +
                         (m->rounding.least_scale > 0 ? zl_inexactness(m) / m->rounding.least_scale
                                                      : 0);
    *result = (zl_determinant){0, (double)m->space.n * ZL_EXTENDED_EPSILON};
    for (int which = 0; which <= zl_has_metric(m) && isfinite(result->error); which++) {
        bool is_definite;
        ZL_TRY((j->sparse.structure ? factor_sparsely : factor_densely)(j, which, &is_definite));
        const double change = is_definite ? PROBE_MARGIN * noise * sample_trace(j) : INFINITY;
        result->error += change < 0.5 ? change / (1 - change) : INFINITY;
        result->logarithm += is_definite ? (which ? -1 : 1) * sum_logarithms(j) : 0;
    }
    return ZOLO_OK;
}

zolo_status zl_log_determinant(zl_matrix *m, const zl_structure *structure,
                               const zl_observer *observer, zl_determinant *result) {
    job j = {m, observer, structure ? zl_factor_for(structure, false, false) : (zl_factor){0}};
    zl_buffer memory = {0};
    ZL_TRY(zl_heap_require(m->heap, ZL_BYTES_OF(carve, &j), "a log-determinant"));
    ZL_TRY(ZL_LAY_OUT(m->heap, &memory, carve, &j));
    const zolo_status status = add_parts(&j, result);
    zl_release(m->heap, &memory);
    return status;
}
