/* One cycle of the search: Lanczos with thick restarts, on the filter. */
#include "eigs/thick_restart.h"

#include "base/status.h"
#include "kernel/eigh.h"
#include "kernel/thin.h"
#include "krylov/orthogonal.h"

#include <math.h>
#include <string.h>

/* A mode with this share of the average amplitude is not missed. */
static const double faintest_share = 1e-3;
/* The first Ritz value this near the bound counts as within it, so that a tie cannot stall a cycle.
 */
static const double tie_margin = 0.999;
/* Vectors that a restart leaves free, at least. */
enum { LEAST_FREE = 4 };

typedef struct {
    zl_search *s;
    int64_t first, size, capacity; /* of the Krylov vectors, in the basis */
    int64_t coupled;               /* the last ones, which the next product has a part of */
    double beta;
    /* The filter's value at the furthest distance that matters. `samples` has the value there of
     * each vector's polynomial, and once they are large, nothing can be hiding above it. */
    double bound;
    int64_t within; /* Ritz values above the bound */
    bool converged; /* all of those */
} krylov;

void zl_search_carve(zl_search *s, zl_carver *carver) {
    const zl_space *space = &s->problem->matrix->space;
    const double room = (double)s->room + 1;
    s->basis = zl_carve(carver, room * zl_vector_bytes(space), 1);
    s->filter.work = zl_carve(carver, ZL_FILTER_VECTORS * zl_vector_bytes(space), 1);
    s->values = zl_carve(carver, room, sizeof(double));
    s->t = zl_carve(carver, room * room, sizeof(double));
    s->ritz_vectors = zl_carve(carver, room * room, sizeof(double));
    s->ritz_values = zl_carve(carver, room, sizeof(double));
    s->samples = zl_carve(carver, 2 * room, sizeof(double));
    s->coefficients = zl_carve(carver, room * room, zl_size_of(space->scalar));
    s->lapack = zl_carve(carver, zl_eigh_work_bytes(ZOLO_F64, s->room), 1);
    s->orthogonal = zl_carve(carver, zl_orthogonal_work_bytes(s->room, 1, space->threads), 1);
    s->rotated = zl_carve(carver, room * (double)zl_min(ZL_ROTATED_ROWS, space->n),
                          zl_size_of(space->scalar));
}

/* The residuals couple each mode to the rest, whose nearest eigenvalue is at least the greatest
 * mode. By deflation.c's bound, `count` residuals r then cost sqrt(count) r sensitivity, which may
 * be an eighth of the tolerance. At second order they move the least mode by r^2 / gap, which has
 * to stay far below that mode. */
double zl_needed_residual(const zl_eigenproblem *problem, int64_t count, double least,
                          double greatest) {
    const zl_function *f = problem->function;
    const double zero = zl_numerical_zero(problem->matrix), gap = fmax(greatest, zero);
    least = fmax(least, zero);
    const double sensitivity = fmax(zl_takes_negative(f) || gap <= f->cutoff || least <= f->cutoff
                                        ? 0
                                        : zl_sensitivity(f, least, gap, 0) / zl_magnitude(f, gap),
                                    2 / gap);
    const double coupling = fmin(problem->tol, ZL_LOOSEST_TOL) *
                            zl_dropped_share(f, problem->matrix->norm, zero) /
                            (8 * sqrt((double)count) * sensitivity);
    return zero > 0 ? fmin(coupling, sqrt(least * gap) / 16) : 0;
}

static zolo_status orthonormalise(const zl_search *s, int64_t j, int64_t recent, double negligible,
                                  zl_block_factors *factors) {
    zl_matrix *m = s->problem->matrix;
    return zl_orthonormalise(&(zl_block){m, NULL, s->basis, j, recent, 1, negligible,
                                         (double)j < m->global_n, s->orthogonal},
                             factors);
}

zolo_status zl_search_start(zl_search *s, int64_t j) {
    zl_block_factors factors;
    return orthonormalise(s, j, j, zl_epsilon(s->problem->matrix->space.scalar), &factors);
}

static double *entry(const krylov *k, int64_t i, int64_t j) {
    return k->s->t + i + j * (k->s->room + 1);
}

static zolo_status extend(krylov *k) {
    zl_search *s = k->s;
    const int64_t j = k->size++, next = k->first + k->size;
    zl_block_factors factors;
    ZL_TRY(zl_filter_apply(&s->filter, zl_search_vector(s, next - 1), zl_search_vector(s, next)));
    ZL_TRY(orthonormalise(s, next, k->coupled, zl_epsilon(s->problem->matrix->space.scalar),
                          &factors));
    *entry(k, j, j) = creal(factors.c[next - 1]);
    *entry(k, j + 1, j) = k->beta = creal(factors.r[0]);
    k->coupled = 2;
    double sample = k->bound * s->samples[j];
    for (int64_t i = 0; i <= j; i++)
        sample -= *entry(k, j, i) * s->samples[i];
    s->samples[j + 1] = sample / (k->beta + DBL_EPSILON);
    return ZOLO_OK;
}

/* Of -T, so that the greatest Ritz values come first. */
static zolo_status diagonalise(const krylov *k) {
    zl_search *s = k->s;
    zl_matrix *m = s->problem->matrix;
    for (int64_t e = 0; e < k->size * k->size; e++)
        s->ritz_vectors[e] = -*entry(k, e % k->size, e / k->size);
    if (m->ranks.leads && !zl_eigh(ZOLO_F64, k->size, s->ritz_vectors, s->ritz_values, s->lapack))
        zl_defer(&m->ranks, ZL_FAIL(ZOLO_SOLVER_FAILED,
                                    "LAPACK did not converge in the search for low modes"));
    for (int64_t i = 0; m->ranks.leads && i < k->size; i++)
        s->ritz_values[i] *= -1;
    ZL_TRY(zl_share(&m->ranks, s->ritz_values, k->size));
    return zl_share(&m->ranks, s->ritz_vectors, k->size * k->size);
}

static double coupling(const krylov *k, int64_t i) {
    return k->beta * k->s->ritz_vectors[(i + 1) * k->size - 1];
}

/* A bound on the size of the last mode that is wanted, from the locked modes and the Ritz values.
 */
static double furthest(const krylov *k) {
    const zl_search *s = k->s;
    double size = 0;
    for (int64_t locked = 0, i = 0; locked + i < s->wanted && isfinite(size);) {
        const double known = locked < s->locked ? fabs(s->values[locked]) : INFINITY;
        const double seen =
            i < k->size ? zl_filter_distance(&s->filter, s->ritz_values[i]) + s->filter.centre
                        : INFINITY;
        size = fmin(known, seen);
        ++*(known <= seen ? &locked : &i);
    }
    return size;
}

static double bound_for(const zl_search *s, double size) {
    return fmax(zl_filter_value(&s->filter, size + s->filter.centre), s->filter.least_value);
}

static void judge(krylov *k) {
    const zl_search *s = k->s;
    const zl_matrix *m = s->problem->matrix;
    const double height = bound_for(s, furthest(k)) - 1;
    const int64_t most =
        zl_min((double)s->room < m->global_n ? k->capacity - 2 * (int64_t)LEAST_FREE : k->capacity,
               s->wanted + 2 + s->wanted / 8);
    k->within = s->ritz_values[0] - 1 >= tie_margin * height;
    while (k->within < zl_min(k->size, most) &&
           s->ritz_values[k->within] - 1 >= (1 - 1e-12) * height)
        k->within++;
    k->converged = k->within > 0;
    if (k->within == 0)
        return;
    const double least = zl_filter_distance(&s->filter, s->ritz_values[0]) - s->filter.centre,
                 greatest = zl_filter_distance(&s->filter, s->ritz_values[k->within - 1]);
    const double needed = zl_needed_residual(
        s->problem, s->wanted, s->locked > 0 ? fmin(least, fabs(s->values[0])) : least, greatest);
    const double aim = fmax(needed / s->safety_factor, zl_product_noise(m) / 4);
    for (int64_t i = 0; i < k->within; i++)
        k->converged &= fabs(coupling(k, i)) * m->norm <= aim * s->ritz_values[i];
}

/* Keeps the first Ritz vectors, and after them the next Krylov vector. */
static void restart(krylov *k, int64_t kept) {
    zl_search *s = k->s;
    const zl_space *space = &s->problem->matrix->space;
    double *samples =
        memcpy(s->samples + s->room + 1, s->samples, (size_t)(k->size + 1) * sizeof(double));
    for (int64_t e = 0; e < k->size * kept; e++)
        zl_put(space->scalar, s->coefficients, e, s->ritz_vectors[e]);
    zl_thin_rotate(space, zl_search_vector(s, k->first), k->size, s->coefficients, kept,
                   s->rotated);
    zl_scale(space, 1, zl_search_vector(s, k->first + k->size),
             zl_search_vector(s, k->first + kept));
    memset(s->t, 0, (size_t)((s->room + 1) * (s->room + 1)) * sizeof *s->t);
    for (int64_t i = 0; i < kept; i++) {
        *entry(k, i, i) = s->ritz_values[i];
        *entry(k, kept, i) = coupling(k, i);
        s->samples[i] = 0;
        for (int64_t j = 0; j < k->size; j++)
            s->samples[i] += s->ritz_vectors[j + i * k->size] * samples[j];
    }
    s->samples[kept] = samples[k->size];
    k->size = kept;
    k->coupled = kept + 1;
}

static int64_t worth_keeping(const krylov *k) {
    const int64_t needed = zl_max(k->within, k->s->wanted - k->s->locked);
    return zl_min(zl_min(needed + (k->capacity - needed) / 2, k->size),
                  zl_max(k->capacity - LEAST_FREE, k->within));
}

/* With `stops_at_once`, it is enough that there is a Ritz value within the bound. */
static zolo_status iterate(krylov *k, bool stops_at_once) {
    zl_search *s = k->s;
    const zl_matrix *m = s->problem->matrix;
    k->capacity = s->room - k->first;
    k->coupled = 1;
    k->bound = bound_for(s, furthest(k));
    memset(s->t, 0, (size_t)((s->room + 1) * (s->room + 1)) * sizeof *s->t);
    s->samples[0] = 1;
    for (int64_t unjudged = 1; (double)m->products < s->limit; unjudged++) {
        ZL_TRY(extend(k));
        if (k->size < k->capacity && 32 * unjudged < k->size)
            continue;
        unjudged = 0;
        ZL_TRY(diagonalise(k));
        judge(k);
        const bool is_empty =
            k->within == 0 && !(fabs(s->samples[k->size]) * faintest_share < sqrt(m->global_n));
        if (k->converged || is_empty || (stops_at_once && k->within > 0) ||
            (double)(k->first + k->size) == m->global_n)
            return ZOLO_OK;
        if (k->size == k->capacity)
            restart(k, worth_keeping(k));
    }
    return ZOLO_NOT_CONVERGED;
}

zolo_status zl_search_cycle(zl_search *s) {
    krylov k = {s, s->locked};
    ZL_TRY(iterate(&k, false));
    restart(&k, worth_keeping(&k));
    s->found = k.within;
    s->others = k.size - k.within;
    return ZOLO_OK;
}

zolo_status zl_search_is_complete(zl_search *s, bool *complete) {
    krylov k = {s, s->locked + s->found + s->others};
    *complete = false;
    if (s->others == 0 || k.first + 2 * (int64_t)LEAST_FREE >= s->room ||
        bound_for(s, furthest(&k)) == s->filter.least_value)
        return ZOLO_OK;
    zl_zero(&s->problem->matrix->space, zl_search_vector(s, k.first));
    ZL_TRY(zl_search_start(s, k.first));
    ZL_TRY(iterate(&k, true));
    *complete = k.within == 0;
    return ZOLO_OK;
}
