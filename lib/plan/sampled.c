/* The trace from products alone: the mean of g* F g over vectors g of random signs (Hutchinson,
 * 1989).
 *
 * Its variance is twice the squared norm of F off the diagonal, which a few modes may dominate. So
 * while that pays, the latest products join a basis Q, as in Hutch++ (Meyer, Musco, Musco and
 * Woodruff, 2021). With P = I - Q Q* and any constant c,
 *
 *     tr F = tr Q* F Q + c (n - rank Q) + the mean of g* P (F - c) P g.
 *
 * c is the mean eigenvalue so far, which keeps the bulk of the spectrum out of the basis. */
#include "base/status.h"
#include "plan/selected.h"

#include <string.h>

enum { BATCH = 16, LEAST_SAMPLES = 2 * BATCH, MOST_SAMPLES = 625 * BATCH, MOST_RANK = 16 * BATCH };
/* The applies' share of the tolerance. Their bound |g| |error| is far above what they add. */
static const double solver_share = 1e-3;

typedef struct {
    zl_picked *picked;
    zl_matrix *m;
    zl_space space; /* in the operator's type */
    int64_t rank, most_rank, drawn;
    void *basis, *g, *y;
    zl_complex *overlaps;
    double unit; /* that F is divided by, so that its squares stay in range */
    double level, basis_trace, basis_size, basis_error;

    /* Since the basis last grew. */
    double count, mean, squares, solver_error;
    double spread, spread_squares; /* the sums of |P (F - c) P g|^2, and of its square */
} sampler;

static void carve(sampler *s, zl_carver *carver) {
    const double vector = zl_vector_bytes(&s->space);
    s->basis = zl_carve(carver, (double)s->most_rank * vector, 1);
    s->g = zl_carve(carver, BATCH * vector, 1);
    s->y = zl_carve(carver, BATCH * vector, 1);
    s->overlaps = zl_carve(carver, MOST_RANK + 1, sizeof(zl_complex));
}

static zolo_status project(const sampler *s, void *x) {
    for (int64_t k = 0; k < s->rank; k++)
        s->overlaps[k] = zl_dot(&s->space, zl_column_of(&s->space, s->basis, k), x);
    ZL_TRY(zl_sum(&s->m->ranks, (double *)s->overlaps, 2 * s->rank));
    for (int64_t k = 0; k < s->rank; k++)
        zl_axpy(&s->space, -s->overlaps[k], zl_column_of(&s->space, s->basis, k), x);
    return ZOLO_OK;
}

static zolo_status real_dot(const sampler *s, const void *x, const void *y, double *dot) {
    double sum[2] = {creal(zl_dot(&s->space, x, y))};
    const zolo_status status = zl_sum(&s->m->ranks, sum, 1);
    *dot = sum[0];
    return status;
}

static zolo_status apply(sampler *s, int64_t count, const void *x, double *errors) {
    const zl_space all = zl_space_of(&s->space, s->space.scalar, s->space.n * count);
    const double tol = fmax(solver_share * s->picked->tol, 64 * zl_epsilon(s->space.scalar));
    ZL_TRY(zl_helper_apply(s->picked->plan, tol, count, x, s->y, errors));
    if (s->unit == 0) {
        double largest = all.n > 0 ? zl_largest(&all, s->y) : 0;
        int exponent;
        ZL_TRY(zl_agree_exponent(&s->m->ranks, &largest, &exponent));
        s->unit = ldexp(1, (int)zl_max(zl_min(exponent, 1000), -1000));
    }
    zl_scale(&all, 1 / s->unit, s->y, s->y);
    return ZOLO_OK;
}

/* The generator is linear, so evenly spaced seeds would give dependent vectors. */
static uint64_t scrambled(uint64_t seed) {
    for (int round = 0; round < 3; round++)
        seed = (seed ^ seed >> 31) * UINT64_C(0xBF58476D1CE4E5B9);
    return seed ^ seed >> 29;
}

/* Leaves P (F - c) P g in y. The mean and the squares are by Welford's recurrence. */
static zolo_status draw_batch(sampler *s) {
    const zl_space *space = &s->space;
    double errors[BATCH], values[BATCH], sum = 0;
    for (int c = 0; c < BATCH; c++) {
        void *g = zl_column_of(space, s->g, c);
        zl_randomise(space, scrambled((uint64_t)(++s->drawn << 32) + (uint64_t)s->m->op->rank), g);
        for (int64_t i = 0; i < space->n; i++)
            zl_put(space->scalar, g, i, copysign(1, creal(zl_get(space->scalar, g, i))));
        ZL_TRY(project(s, g));
    }
    ZL_TRY(apply(s, BATCH, s->g, errors));
    for (int c = 0; c < BATCH && s->drawn == BATCH; c++) {
        ZL_TRY(real_dot(s, zl_column_of(space, s->g, c), zl_column_of(space, s->y, c), &values[c]));
        s->level = (sum += values[c]) / (BATCH * s->m->global_n);
    }
    for (int c = 0; c < BATCH; c++) {
        void *g = zl_column_of(space, s->g, c), *y = zl_column_of(space, s->y, c);
        double spread;
        zl_axpy(space, -s->level, g, y);
        ZL_TRY(project(s, y));
        ZL_TRY(real_dot(s, g, y, &values[c]));
        ZL_TRY(real_dot(s, y, y, &spread));
        const double apart = values[c] - s->mean;
        s->mean += apart / ++s->count;
        s->squares += apart * (values[c] - s->mean);
        s->solver_error +=
            (errors[c] / s->unit + 8 * zl_epsilon(space->scalar) *
                                       (sqrt(spread) + fabs(s->level) * sqrt(s->m->global_n))) *
            sqrt(s->m->global_n);
        s->spread += spread;
        s->spread_squares += spread * spread;
    }
    return ZOLO_OK;
}

/* A product that has lost nearly all of its length to the basis adds nothing to it. */
static zolo_status grow_basis(sampler *s) {
    const zl_space *space = &s->space;
    const int64_t first = s->rank;
    double errors[BATCH], before, square;
    s->level += s->mean / (s->m->global_n - (double)s->rank);
    for (int c = 0; c < BATCH; c++) {
        void *y = zl_column_of(space, s->y, c);
        ZL_TRY(real_dot(s, y, y, &before));
        for (int pass = 0; pass < 2; pass++)
            ZL_TRY(project(s, y));
        ZL_TRY(real_dot(s, y, y, &square));
        if (square > zl_epsilon(space->scalar) * before)
            zl_scale(space, 1 / sqrt(square), y, zl_column_of(space, s->basis, s->rank++));
    }
    const void *added = zl_column_of(space, s->basis, first);
    ZL_TRY(s->rank > first ? apply(s, s->rank - first, added, errors) : ZOLO_OK);
    for (int64_t c = 0; c < s->rank - first; c++) {
        double value;
        ZL_TRY(real_dot(s, zl_column_of(space, added, c), zl_column_of(space, s->y, c), &value));
        s->basis_trace += value;
        s->basis_size += fabs(value);
        s->basis_error += errors[c] / s->unit + 8 * zl_epsilon(space->scalar) * fabs(value);
        s->level -= (value - s->level) / (s->m->global_n - (double)(first + c + 1));
    }
    s->count = s->mean = s->squares = s->solver_error = s->spread = s->spread_squares = 0;
    return ZOLO_OK;
}

/* A normal mean is within 3.29 standard errors with a chance of 99.9 %. The second factor covers
 * Student's quantile, the samples' skew, and stopping at the first batch that looks good enough.
 * Returns the samples that the tolerance would take. */
static double conclude(const sampler *s) {
    zl_picked *p = s->picked;
    const double rest = s->mean + s->level * (s->m->global_n - (double)s->rank),
                 interval =
                     3.29 * (1.05 + 10 / s->count) * sqrt(s->squares / (s->count - 1) / s->count),
                 error = interval + s->solver_error / s->count + s->basis_error;
    p->trace = (long double)s->unit * (s->basis_trace + rest);
    p->error = (long double)s->unit * error;
    p->size = (long double)s->unit * fmax((zl_has_metric(s->m) ? fabs(s->basis_trace + rest)
                                                               : s->basis_size + fabs(rest)) -
                                              error,
                                          0);
    p->floor = zl_least_trace_size(p->plan);
    const double scale = (double)(fmaxl(p->size + p->error, p->floor) / s->unit);
    return interval > 0 ? s->count * zl_square(interval / (1 + 10 / s->count) / (p->tol * scale))
                        : 0;
}

static zolo_status sample(sampler *s, bool *is_done) {
    double spread_before = INFINITY;
    for (;;) {
        ZL_TRY(draw_batch(s));
        const double needed = conclude(s), spread = s->spread / s->count;
        /* If |F g|^2 varies by half of itself, fewer than eight modes dominate, and the mean is far
         * from normal. */
        const bool is_skewed = s->spread_squares / s->count > 1.25 * spread * spread &&
                               zl_picked_error(s->picked, true) > s->picked->tol / 16,
                   gains = needed * (1 - spread / spread_before) > 4 * BATCH;
        if (s->count == BATCH && (is_skewed || gains) && s->rank + BATCH <= s->most_rank) {
            spread_before = spread;
            ZL_TRY(grow_basis(s));
            continue;
        }
        if (s->count < LEAST_SAMPLES)
            continue;
        const bool is_stuck = s->solver_error / s->count * s->unit > s->picked->error / 2;
        *is_done = zl_picked_error(s->picked, true) <= s->picked->tol || is_stuck ||
                   s->drawn >= MOST_SAMPLES;
        s->picked->limit = is_stuck ? "the errors of the applies allow no better"
                                    : "it is a 99.9 % interval after 10,000 samples, which is the "
                                      "limit; loosen the tolerance, or store H";
        if (*is_done || (needed - s->count > s->m->global_n && s->m->global_n < MOST_SAMPLES))
            return ZOLO_OK;
    }
}

zolo_status zl_sample_trace(zl_picked *p, bool *is_done) {
    zl_matrix *m = &p->plan->matrix;
    sampler s = {p, m, zl_space_of(&m->space, m->op->scalar, m->space.n)};
    int batches =
        (int)fmin(fmin((m->heap->budget - m->heap->used) / 4 / (zl_vector_bytes(&s.space) + 1),
                       m->global_n / 4),
                  MOST_RANK) /
        BATCH;
    ZL_TRY(zl_agree_least(&m->ranks, &batches));
    s.most_rank = (int64_t)batches * BATCH;
    zl_buffer memory = {0};
    zl_picked_clear(p);
    *is_done = false;
    zolo_status status = zl_heap_require(m->heap, ZL_BYTES_OF(carve, &s), "a sampled trace");
    status = zl_agree(&m->ranks, status ? status : ZL_LAY_OUT(m->heap, &memory, carve, &s));
    status = status ? status : sample(&s, is_done);
    zl_release(m->heap, &memory);
    return status;
}
