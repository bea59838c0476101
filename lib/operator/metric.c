/* Factorising a metric, and measuring its factor. */
#include "operator/metric.h"

#include "base/status.h"
#include "sparse/elimination.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

static zolo_status fail_indefinite(void) {
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the metric S is not positive definite");
}

static void carve_sparse(zl_metric *l, double entries, zl_carver *carver) {
    l->starts = zl_carve(carver, (double)l->space.n + 1, sizeof(int64_t));
    l->rows = zl_carve(carver, entries, sizeof(int64_t));
    l->values = zl_carve(carver, entries, zl_size_of(zl_double_of(l->space.scalar)));
}

static zolo_status reserve_sparse(zl_metric *l, zl_heap *heap, double entries) {
    ZL_TRY(zl_heap_require(heap, ZL_BYTES_OF(carve_sparse, l, entries), "the factor of S"));
    return ZL_LAY_OUT(heap, &l->memory, carve_sparse, l, entries);
}

typedef struct {
    double *diagonal;
    bool is_all; /* nothing lies off it */
} diagonal_job;

static void note_entry(void *context, int64_t i, int64_t j, zl_complex value) {
    diagonal_job *job = context;
    job->diagonal[i] += i == j ? creal(value) : 0;
    job->is_all &= i == j || value == 0;
}

static zolo_status take_roots(zl_metric *l, zl_heap *heap, const double *diagonal) {
    zl_release(heap, &l->memory);
    l->dense = NULL;
    ZL_TRY(reserve_sparse(l, heap, (double)l->space.n));
    for (int64_t i = 0; i < l->space.n; i++) {
        l->starts[i] = l->rows[i] = i;
        zl_put(zl_double_of(l->space.scalar), l->values, i, sqrt(diagonal[i]));
    }
    l->starts[l->space.n] = l->space.n;
    return ZOLO_OK;
}

/* Cholesky's factor is L D^(1/2), with the scales taken out. The supernodes' zeros are left out.
 * Returns the number of entries, and stores them once there is room. */
static int64_t keep_factor(zl_metric *l, const zl_factor *f) {
    const zl_structure *s = f->structure;
    int64_t count = 0;
    for (int64_t j = 0; j < s->n; j++) {
        const zl_supernode *node = &s->nodes[s->node_of[j]];
        const int64_t own = j - node->first, first = count;
        const double root = sqrt(creal(zl_get(f->scalar, f->pivots, j)));
        for (int64_t i = own; i < node->rows; i++) {
            const int32_t row = s->rows[node->row_start + i];
            const zl_complex entry = i == own ? 1
                                              : zl_get(f->scalar, f->factor.sides[0],
                                                       node->value_start + i + own * node->rows);
            if (entry != 0 && l->rows) {
                l->rows[count] = s->order[row];
                zl_put(f->scalar, l->values, count, entry * (root / f->scales[row]));
            }
            count += entry != 0;
        }
        l->chain = fmax(l->chain, (double)(count - first));
        if (l->starts) {
            l->starts[j] = first;
            l->starts[j + 1] = count;
        }
    }
    return count;
}

static zolo_status factor_structure(zl_metric *l, zl_heap *heap, const zl_structure *structure,
                                    zl_buffer *memory) {
    zl_factor f = zl_factor_for(structure, false, false);
    ZL_TRY(zl_reserve_within(heap, memory, ZL_BYTES_OF(zl_factor_carve, &f), "the factor of S"));
    zl_factor_carve(&f, &(zl_carver){memory->data});
    zl_factor_start(&f, (zl_combination_of_parts){1});
    while (!zl_factor_advance(&f, true, l->space.threads))
        continue;
    if (f.negative_pivots > 0)
        return fail_indefinite();
    ZL_TRY(reserve_sparse(l, heap, (double)keep_factor(l, &f)));
    keep_factor(l, &f);
    return ZOLO_OK;
}

static zolo_status factor_sparse(zl_metric *l, zl_matrix *s) {
    zl_structure structure;
    zl_buffer memory = {0};
    zolo_status status = zl_matrix_analyse(s, &structure);
    status = status ? status : factor_structure(l, s->heap, &structure, &memory);
    zl_release(s->heap, &memory);
    zl_structure_release(&structure, s->heap);
    return status;
}

static zolo_status assemble(zl_metric *l, zl_matrix *s) {
    const zolo_scalar wide = zl_double_of(s->space.scalar);
    const double bytes = (double)s->space.n * (double)s->space.n * (double)zl_size_of(wide);
    ZL_TRY(zl_reserve_within(s->heap, &l->memory, bytes, "the dense factor of S"));
    l->dense = l->memory.data;
    return zl_matrix_assemble(s, wide, l->dense);
}

static zolo_status factor_dense(zl_metric *l, zl_matrix *s) {
    const zolo_scalar scalar = l->space.scalar, wide = zl_double_of(scalar);
    const int64_t n = l->space.n;
    if (!l->dense)
        ZL_TRY(assemble(l, s));
    if (!zl_cholesky(wide, n, l->dense))
        return fail_indefinite();
    for (int64_t j = 0; scalar != wide && j < n; j++)
        for (int64_t i = j; i < n; i++) {
            zl_complex entry;
            memcpy(&entry, zl_at(wide, l->dense, i + j * n), zl_size_of(wide));
            zl_put(scalar, l->dense, i + j * n, zl_get(wide, &entry, 0));
        }
    l->chain = (double)n;
    return ZOLO_OK;
}

static zolo_status read_diagonal(zl_metric *l, zl_matrix *s, diagonal_job *job) {
    const int64_t n = s->space.n;
    for (int64_t i = 0; i < n; i++)
        job->diagonal[i] = s->op->kind->visit_lower ? -s->shift : 0;
    if (s->op->kind->visit_lower)
        s->op->kind->visit_lower(s, note_entry, job);
    else
        ZL_TRY(assemble(l, s));
    for (int64_t j = 0; l->dense && j < n; j++)
        for (int64_t i = j; i < (job->is_all ? n : j + 1); i++)
            note_entry(job, i, j, zl_get(zl_double_of(s->space.scalar), l->dense, i + j * n));
    return ZOLO_OK;
}

/* Power iteration converges from below. After these steps it is within this factor of a norm of L,
 * unless the random vector's share of the extreme mode was below about a thousandth. */
enum { POWER_STEPS = 7 };
static const double power_margin = 1.6;

/* The norm of L or its inverse, after L's rows have been divided by the roots of any `diagonal`. */
static double estimate_norm(const zl_metric *l, bool inverse, const double *diagonal, int steps,
                            void *x) {
    const zl_space *space = &l->space;
    zl_randomise(space, 0, x);
    double length = sqrt(zl_norm2(space, x));
    for (int half = 0; half < 2 * steps; half++) {
        const bool adjoint = half % 2 == inverse;
        zl_scale(space, 1 / length, x, x);
        for (int side = 0; side < 2; side++) {
            if (side == !(half % 2))
                zl_metric_apply(l, (zl_triangular)((inverse ? ZL_SOLVE_L : ZL_TIMES_L) + adjoint),
                                1, x);
            for (int64_t i = 0; diagonal && side == half % 2 && i < space->n; i++)
                zl_put(space->scalar, x, i,
                       zl_get(space->scalar, x, i) *
                           (inverse ? sqrt(diagonal[i]) : 1 / sqrt(diagonal[i])));
        }
        length = sqrt(zl_norm2(space, x));
    }
    return length;
}

/* An even diagonal makes the scaled figures do for the others. */
static void measure(zl_metric *l, const diagonal_job *job, void *work) {
    double least = INFINITY, most = 0;
    for (int64_t i = 0; i < l->space.n; i++) {
        least = fmin(least, job->diagonal[i]);
        most = fmax(most, job->diagonal[i]);
    }
    const double norm = job->is_all ? 1
                                    : estimate_norm(l, false, job->diagonal, POWER_STEPS / 2, work),
                 inverse =
                     job->is_all ? 1 : estimate_norm(l, true, job->diagonal, POWER_STEPS, work);
    l->scaled_condition = zl_square(norm * inverse);
    l->scaled_norm = job->is_all ? 1 : power_margin * norm;
    l->scaled_inverse_norm = job->is_all ? 1 : power_margin * inverse;
    l->norm = norm * sqrt(most);
    l->inverse_norm =
        job->is_all
            ? 1 / sqrt(least)
            : power_margin * (most < 2 * least ? inverse / sqrt(least)
                                               : estimate_norm(l, true, NULL, POWER_STEPS, work));
}

static zolo_status factor(zl_metric *l, zl_matrix *s, void *work) {
    diagonal_job job = {(double *)work + 2 * s->space.n, true};
    ZL_TRY(read_diagonal(l, s, &job));
    if (job.is_all)
        ZL_TRY(take_roots(l, s->heap, job.diagonal));
    else if (s->heap->lacks_blas)
        return zl_heap_require_blas(s->heap, "factorising S");
    else if (zl_can_factorise_sparsely(s))
        ZL_TRY(factor_sparse(l, s));
    else
        ZL_TRY(factor_dense(l, s));
    measure(l, &job, work);
    if (!(l->scaled_condition * DBL_EPSILON < 1 && isfinite(l->inverse_norm)))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the metric S is not positive definite: it is singular to within rounding");
    return ZOLO_OK;
}

zolo_status zl_metric_factor(zl_metric *metric, zl_matrix *s) {
    if (metric->s)
        return zl_series_prepare(metric);
    zl_buffer work = {0};
    zl_release(s->heap, &metric->memory);
    *metric = (zl_metric){s->space};
    ZL_TRY(zl_reserve(s->heap, &work, 3 * (double)s->space.n * sizeof(double)));
    const zolo_status status = factor(metric, s, work.data);
    zl_release(s->heap, &work);
    return status;
}
