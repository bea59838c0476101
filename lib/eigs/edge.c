/* Lanczos from a random vector. The extreme Ritz value is the inner bound. For z beyond it, the
 * residual of (A - z)^-1 v is p(A) v / p(z), where p has the Ritz values for its zeros. So v's part
 * on all eigenvalues beyond z is at most that residual. */
#include "eigs/edge.h"

#include "base/reason.h"
#include "base/status.h"
#include "krylov/lanczos.h"
#include "operator/rounding.h"

#include <string.h>

/* Of the average amplitude. A random vector has less of a given mode with about this chance. */
static const double least_share = 1e-5;

static double load_random(const void *owner, int index, void *x) {
    (void)index;
    zl_matrix *m = (zl_matrix *)owner;
    double length;
    zl_randomise(&m->space, (uint64_t)m->op->rank, x);
    zl_defer(&m->ranks, zl_global_norm(m, x, &length));
    return length;
}

/* By bisection, on the spectrum's side of it. */
static double extreme_ritz_value(const zl_edge_search *s, const zl_lanczos_matrix *t,
                                 double precision) {
    double inner = s->side * 2 * s->matrix->norm, outer = -inner;
    while (fabs(inner - outer) > precision) {
        const double middle = (inner + outer) / 2;
        *(zl_ritz_count(t, middle) == (s->side > 0 ? 0 : t->k) ? &outer : &inner) = middle;
    }
    return inner;
}

typedef struct {
    double *ends; /* of the rows' discs, times the side */
    int side;
} discs;

static void add_to_discs(void *job, int64_t i, int64_t j, zl_complex value) {
    const discs *d = job;
    const double size = fabs(creal(value)) + fabs(cimag(value));
    d->ends[i] += i == j ? d->side * creal(value) : -size;
    d->ends[j] -= i == j ? 0 : size;
}

/* Gershgorin's bound, which is nearly sharp for a graph or a grid, and then saves most steps. It is
 * infinite if H is not sparse, or there is no room. */
static double gershgorin(const zl_edge_search *s) {
    const zl_matrix *m = s->matrix;
    zl_buffer ends = {0};
    const double bytes = (double)m->space.n * sizeof(double);
    if (!m->op->kind->visit_lower || zl_has_metric(m) || bytes > m->heap->budget - m->heap->used ||
        zl_reserve(m->heap, &ends, bytes) != ZOLO_OK)
        return -s->side * HUGE_VAL;
    discs d = {memset(ends.data, 0, (size_t)bytes), s->side};
    m->op->kind->visit_lower(m, add_to_discs, &d);
    double least = INFINITY;
    for (int64_t i = 0; i < m->space.n; i++)
        least = d.ends[i] < least ? d.ends[i] : least;
    zl_release(m->heap, &ends);
    return s->side * (least - m->rounding.terms * DBL_EPSILON * (fabs(least) + m->norm)) - m->shift;
}

static bool is_beyond(const zl_lanczos *l, const zl_lanczos_matrix *t, int side, double proven,
                      double z) {
    return side * z <= side * proven || zl_residual_norm(t, zl_resolve(t, z, l->work), 0) <=
                                            least_share / sqrt(l->matrix->global_n);
}

/* Chebyshev's polynomial gains exp(2 sqrt(distance / width)) in each step. */
static double expected_steps(const zl_matrix *m, double distance) {
    return sqrt(2 * m->norm / distance) / 2 * zl_log(2 * sqrt(m->global_n) / least_share);
}

static zolo_status run(const zl_edge_search *s, zl_lanczos *l, zl_edge *edge) {
    enum { FINENESS = 16 };
    zl_matrix *m = s->matrix;
    const double proven = gershgorin(s);
    zl_lanczos_start(l, &(zl_start){1, load_random, m}, false);
    for (int64_t next = 1;;) {
        ZL_TRY(zl_lanczos_step(l));
        zl_notify(&s->observer, NULL);
        const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[0]);
        const bool must_stop = t.k >= s->limit || zl_is_invariant(&t);
        if (t.k < next && !must_stop)
            continue;
        next = t.k + 1 + t.k / 16;
        const double noise = zl_numerical_zero(m) + zl_product_noise(m),
                     resolution = fmax(s->resolution, FINENESS * noise),
                     least = resolution / FINENESS, inner = extreme_ritz_value(s, &t, least / 2);
        if (!must_stop && !is_beyond(l, &t, s->side, proven, inner - s->side * resolution)) {
            const double steps = (double)t.k;
            if (s->gives_way &&
                s->gives_way(s->owner, steps, fmax(expected_steps(m, resolution) - steps, 0)))
                return zl_fall_short(ZL_TOO_SLOW);
            continue;
        }
        double distance = least;
        while (distance < 64 * m->norm &&
               !is_beyond(l, &t, s->side, proven, inner - s->side * distance))
            distance *= 2;
        *edge = (zl_edge){true, inner - s->side * (distance + noise), inner + s->side * noise};
        return ZOLO_OK;
    }
}

static zolo_status reserve(zl_lanczos *l, zl_matrix *m) {
    const zl_layout layout = {
        .sequences = 1, .window = 3, .width = 1, .columns = 1, .capacity = 256};
    ZL_TRY(zl_heap_require(m->heap, zl_lanczos_bytes(m, NULL, &layout),
                           "finding the edge of the spectrum"));
    ZL_TRY(zl_matrix_reserve(m, 1));
    return zl_lanczos_reserve(l, m, NULL, &layout);
}

zolo_status zl_find_edge(const zl_edge_search *search, zl_edge *edge) {
    zl_matrix *m = search->matrix;
    zl_lanczos l = {0};
    ZL_TRY(zl_matrix_factor_metric(m));
    zolo_status status = zl_agree(&m->ranks, reserve(&l, m));
    status = status ? status : run(search, &l, edge);
    zl_lanczos_release(&l, m->heap);
    return status;
}
