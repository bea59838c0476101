/* The search's cycles, and the eigendecomposition that takes over when that is cheaper. */
#include "eigs/low_modes.h"

#include "base/reason.h"
#include "base/status.h"
#include "eigs/thick_restart.h"
#include "kernel/eigh.h"
#include "kernel/thin.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

/* The basis has twice the modes and this many vectors, or on a small budget the modes and the
 * least. */
enum { EXTRA_VECTORS = 40, LEAST_EXTRA = 16 };
/* A filter passes this many times the modes still wanted, and a few more. */
static const double passed_share = 1.5, passed_extra = 8;
/* Rounding in the filter leaves about this many times a product's noise in a residual. */
static const double filter_noise = 16;
/* The safety factor grows by this factor, and beyond the second the modes will never converge. */
static const double safety_step = 4, most_safety = 1e5;
/* A search seldom takes fewer products than this, and this many more for each mode. */
enum { LEAST_PRODUCTS = 300, PRODUCTS_PER_MODE = 60 };

/* The index of the value nearest 0 among those outside (*below, *above), which it then takes in. */
static int64_t next_nearest(const double *ascending, int64_t count, int64_t *below,
                            int64_t *above) {
    if (*below < 0 || (*above < count && ascending[*above] <= -ascending[*below]))
        return (*above)++;
    return (*below)--;
}

static int64_t count_negative(const double *ascending, int64_t count) {
    int64_t negative = 0;
    while (negative < count && ascending[negative] < 0)
        negative++;
    return negative;
}

static zolo_status make_room_for_modes(zl_low_modes *low, zl_matrix *m) {
    zl_ritz_release(&low->deflation, m->heap);
    low->deflation = (zl_ritz_pairs){0};
    ZL_TRY(zl_reserve(m->heap, &low->values, (double)low->wanted * sizeof(double)));
    ZL_TRY(zl_reserve(m->heap, &low->vectors, (double)low->wanted * zl_vector_bytes(&m->space)));
    return ZOLO_OK;
}

static void publish(zl_low_modes *low, const zl_eigenproblem *problem) {
    const zl_matrix *m = problem->matrix;
    low->are_current = true;
    low->tol = problem->tol;
    zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, low->wanted, low->vectors.data);
    for (int64_t j = 0; m->metric.exponent != 0 && j < low->wanted; j++)
        zl_scale(&m->space, ldexp(1, -m->metric.exponent / 2),
                 zl_column_of(&m->space, low->vectors.data, j),
                 zl_column_of(&m->space, low->vectors.data, j));
    low->deflation = (zl_ritz_pairs){
        low->vectors.data,  m->space.scalar, m->space.n,
        .is_outside = true, .is_own = true,  .modes = {.count = low->wanted, .is_lowest = true}};
}

static double decomposition_bytes(const zl_space *space) {
    return (double)space->n * (zl_vector_bytes(space) + sizeof(double)) +
           zl_eigh_work_bytes(space->scalar, space->n);
}

static zolo_status decompose(zl_low_modes *low, const zl_eigenproblem *problem, zl_buffer *memory) {
    zl_matrix *m = problem->matrix;
    const int64_t n = m->space.n;
    ZL_TRY(zl_reserve(m->heap, memory, decomposition_bytes(&m->space) + 256));
    zl_carver carver = {memory->data, 0};
    void *a = zl_carve(&carver, (double)n * zl_vector_bytes(&m->space), 1);
    double *values = zl_carve(&carver, (double)n, sizeof(double));
    ZL_TRY(zl_matrix_assemble(m, m->space.scalar, a));
    zl_notify(&problem->observer, NULL);
    ZL_TRY(zl_agree(&m->ranks, ZOLO_OK));
    if (!zl_eigh(m->space.scalar, n, a, values, zl_carve(&carver, 0, 1)))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK's eigendecomposition did not converge");
    m->norm = fmax(m->norm, fmax(-values[0], values[n - 1]));
    ZL_TRY(make_room_for_modes(low, m));
    for (int64_t j = 0, above = count_negative(values, n), below = above - 1; j < low->wanted;
         j++) {
        const int64_t i = next_nearest(values, n, &below, &above);
        ((double *)low->values.data)[j] = values[i];
        zl_scale(&m->space, 1, zl_column_of(&m->space, a, i),
                 zl_column_of(&m->space, low->vectors.data, j));
    }
    return ZOLO_OK;
}

/* What became of some Ritz pairs. */
typedef struct {
    int64_t failed; /* they are wanted, but their residuals are too large */
    bool improved;  /* the locked modes are more, or nearer 0 */
} locking;

/* Sets the coefficients that put the locked modes first, then the other Ritz vectors. If some have
 * failed, their sum comes after the locked modes instead. */
static locking sort_pairs(zl_search *s, const zl_subspace *ritz) {
    const zl_matrix *m = s->problem->matrix;
    const int64_t count = ritz->count, had = s->locked;
    double *sizes = s->ritz_values, *order = s->samples, gain = 0;
    for (int64_t j = 0, above = count_negative(ritz->values, count), below = above - 1; j < count;
         j++) {
        order[j] = (double)next_nearest(ritz->values, count, &below, &above);
        sizes[j] = fabs(ritz->values[(int64_t)order[j]]);
    }
    const double allowed = fmax(2 * zl_needed_residual(s->problem, s->wanted, sizes[0],
                                                       sizes[zl_min(count, s->wanted) - 1]),
                                filter_noise * s->safety_factor * zl_product_noise(m));
    locking h = {0};
    zl_complex *sum = memset(ritz->panel_parts, 0, (size_t)count * sizeof *sum);
    s->locked = 0;
    for (int64_t j = 0, place = 0; j < count; j++) {
        const int64_t i = (int64_t)order[j];
        const bool is_wanted = s->locked < s->wanted,
                   fails = is_wanted && !(ritz->residuals[i] <= allowed);
        for (int64_t e = 0; e < count; e++) {
            sum[e] += fails * ritz->s[e + i * count];
            zl_put(m->space.scalar, s->coefficients, e + place * count, ritz->s[e + i * count]);
        }
        h.failed += fails;
        place += !fails;
        if (is_wanted && !fails) {
            gain = fmax(gain, s->locked < had ? fabs(s->values[s->locked]) - sizes[j] : INFINITY);
            s->values[s->locked++] = ritz->values[i];
        }
    }
    for (int64_t e = 0; h.failed > 0 && e < count; e++)
        zl_put(m->space.scalar, s->coefficients, e + s->locked * count, sum[e]);
    h.improved = gain > allowed;
    return h;
}

static zolo_status lock_modes(zl_search *s, locking *h) {
    zl_matrix *m = s->problem->matrix;
    const int64_t count = s->locked + s->found;
    *h = (locking){0};
    if (s->found == 0)
        return ZOLO_OK;
    zl_ritz_pairs ritz = {s->basis,       m->space.scalar, m->space.n, .modes = {.count = count},
                          .is_own = true, .in_place = true};
    const zolo_status status = zl_rayleigh_ritz(&ritz, m, s->problem->function);
    if (status == ZOLO_OK) {
        *h = sort_pairs(s, &ritz.modes);
        zl_thin_rotate(&m->space, s->basis, count, s->coefficients,
                       h->failed ? s->locked + 1 : count, s->rotated);
        s->found = count - s->locked;
    }
    zl_ritz_release(&ritz, m->heap);
    return status;
}

/* With `seeded`, the vector after the locked modes starts the cycle. */
static zolo_status run_cycle(zl_search *s, bool seeded) {
    const zl_matrix *m = s->problem->matrix;
    void *seed = zl_search_vector(s, s->room), *start = zl_search_vector(s, s->locked);
    zl_scale(&m->space, 1, start, seed);
    zl_randomise(&m->space, ((uint64_t)m->products << 32) + (uint64_t)m->op->rank, start);
    ZL_TRY(zl_search_start(s, s->locked));
    const double passed = passed_share * (double)(s->wanted - s->locked) + passed_extra;
    ZL_TRY(zl_filter_design(&s->filter, start, m->global_n - (double)s->locked, passed, s->limit));
    if (seeded)
        zl_scale(&m->space, 1, seed, start);
    else
        zl_randomise(&m->space, ((uint64_t)m->products << 32) + (uint64_t)m->op->rank, start);
    ZL_TRY(zl_search_start(s, s->locked));
    return zl_search_cycle(s);
}

static zolo_status run_cycles(zl_search *s) {
    for (bool first = true, was_random = false; s->safety_factor < most_safety; first = false) {
        locking h;
        ZL_TRY(lock_modes(s, &h));
        s->safety_factor *=
            !first && (h.failed > 0 || (!h.improved && s->locked < s->wanted)) ? safety_step : 1;
        if (s->locked == s->wanted && h.failed == 0) {
            bool complete =
                (was_random && !h.improved) || (double)s->locked == s->problem->matrix->global_n;
            if (!complete)
                ZL_TRY(zl_search_is_complete(s, &complete));
            if (complete)
                return ZOLO_OK;
        }
        was_random = h.failed == 0;
        ZL_TRY(run_cycle(s, !was_random));
    }
    return ZOLO_NOT_CONVERGED;
}

/* With the modes themselves, and the small matrices of Rayleigh-Ritz. */
static double search_bytes(zl_search *s, const zl_low_modes *low) {
    const zl_matrix *m = s->problem->matrix;
    const double room = (double)s->room, vector = zl_vector_bytes(&m->space);
    return ZL_BYTES_OF(zl_search_carve, s) +
           fmax((double)s->wanted * vector - low->vectors.bytes, 2 * vector) +
           zl_matrix_scratch_bytes(m, 1) + zl_eigh_work_bytes(ZOLO_C128, s->room) +
           (3 * room + 4 * ZL_SUBSPACE_PANEL * m->space.threads) * room * sizeof(zl_complex);
}

static zolo_status reserve(zl_search *s, const zl_low_modes *low, zl_buffer *memory) {
    enum { SIZES = 16 };
    zl_matrix *m = s->problem->matrix;
    const int64_t least = s->wanted + LEAST_EXTRA, most = 2 * s->wanted + EXTRA_VECTORS;
    int size = SIZES + 1;
    do
        s->room = (int64_t)fmin((double)least + floor((double)(most - least) * --size / SIZES),
                                m->global_n);
    while (size > 0 && m->heap->used + search_bytes(s, low) > m->heap->budget);
    ZL_TRY(zl_agree_least(&m->ranks, &size));
    s->room =
        (int64_t)fmin((double)least + floor((double)(most - least) * size / SIZES), m->global_n);
    ZL_TRY(zl_heap_require(m->heap, search_bytes(s, low), "the search for low modes"));
    ZL_TRY(zl_matrix_reserve(m, 1));
    return ZL_LAY_OUT(m->heap, memory, zl_search_carve, s);
}

static zolo_status search(zl_search *s, zl_low_modes *low, const zl_ritz_pairs *start,
                          zl_buffer *memory) {
    zl_matrix *m = s->problem->matrix;
    ZL_TRY(zl_agree(&m->ranks, reserve(s, low, memory)));
    s->found = zl_min(start->modes.count, s->room);
    for (int64_t j = 0; j < s->found; j++)
        zl_ritz_load(start, m, j, zl_search_vector(s, j));
    ZL_TRY(run_cycles(s));
    ZL_TRY(zl_agree(&m->ranks, make_room_for_modes(low, m)));
    memcpy(low->values.data, s->values, (size_t)s->wanted * sizeof(double));
    memcpy(low->vectors.data, s->basis, (size_t)((double)s->wanted * zl_vector_bytes(&m->space)));
    return ZOLO_OK;
}

/* The products that cost as much as a decomposition; Inf if there can be none. */
static double break_even(const zl_low_modes *low, const zl_eigenproblem *problem) {
    const zl_matrix *m = problem->matrix;
    const double vector = zl_vector_bytes(&m->space);
    if (m->op->sum || m->space.n > ZL_EIG_MAX_ORDER ||
        m->heap->used + decomposition_bytes(&m->space) + (double)(low->wanted + 32) * vector >
            m->heap->budget)
        return INFINITY;
    return problem->decomposition_cost / zl_filter_step_cost(m);
}

static zolo_status find(zl_low_modes *low, const zl_eigenproblem *problem,
                        const zl_ritz_pairs *start, zl_buffer *memory) {
    zl_matrix *m = problem->matrix;
    const double count = (double)low->wanted, even = break_even(low, problem);
    if (problem->decomposes || even < LEAST_PRODUCTS + PRODUCTS_PER_MODE * count)
        return decompose(low, problem, memory);
    zl_search s = {problem, low->wanted,
                   .limit = (double)m->products + fmin(problem->products, even),
                   .filter = {problem}, .safety_factor = 1};
    const zolo_status status = search(&s, low, start, memory);
    if (status != ZOLO_NOT_CONVERGED)
        return status;
    if (isfinite(even))
        return zl_fall_short(ZL_SEARCH_TOO_SLOW);
    return ZL_FAIL(ZOLO_NOT_CONVERGED,
                   "the %" PRId64 " low modes have not converged after %" PRId64 " products; %s",
                   low->wanted, m->products,
                   s.safety_factor < most_safety
                       ? "raise the product limit, or ask for fewer"
                       : "the products are too inexact to tell them apart");
}

static bool is_good_enough(const zl_low_modes *low, const zl_eigenproblem *problem) {
    const double *values = low->values.data;
    return low->are_current && (problem->tol >= low->tol ||
                                (low->deflation.ready &&
                                 low->deflation.modes.largest_residual <=
                                     fmax(zl_needed_residual(problem, low->wanted, fabs(values[0]),
                                                             fabs(values[low->wanted - 1])),
                                          filter_noise * low->deflation.modes.noise)));
}

zolo_status zl_low_modes_find(zl_low_modes *low, const zl_eigenproblem *problem,
                              zl_ritz_pairs *given) {
    zl_matrix *m = problem->matrix;
    if ((double)low->wanted > m->global_n)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "%" PRId64 " low modes are asked for, but H has order %.0f", low->wanted,
                       m->global_n);
    if (is_good_enough(low, problem))
        return ZOLO_OK;
    zl_buffer memory = {0};
    low->are_current = false;
    const zolo_status status =
        find(low, problem, low->deflation.modes.count > 0 ? &low->deflation : given, &memory);
    zl_release(m->heap, &memory);
    if (status == ZOLO_OK)
        publish(low, problem);
    return status;
}

void zl_low_modes_release(zl_low_modes *low, zl_heap *heap) {
    zl_ritz_release(&low->deflation, heap);
    zl_release(heap, &low->vectors);
    zl_release(heap, &low->values);
    *low = (zl_low_modes){.wanted = low->wanted};
}
