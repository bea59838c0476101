#include "eigs/filter.h"

#include "base/status.h"
#include "kernel/linalg.h"

#include <math.h>
#include <string.h>

double zl_filter_step_cost(const zl_matrix *m) {
    const double overhead = 1000;
    return zl_matrix_cost(m, 1) +
           m->global_n / m->ranks.count * (double)zl_size_of(m->space.scalar) / 4 + overhead;
}

static bool folds(const zl_filter *f) { return zl_takes_negative(f->problem->function); }

static void *work_vector(const zl_filter *f, int i) {
    return zl_column_of(&f->problem->matrix->space, f->work, i);
}

/* y <- a (A - centre) x + b p + c q. */
typedef struct {
    const zl_filter *f;
    double a, b, c;
    const void *x, *p, *q;
    void *y;
} combination;

static void combine_rows(void *context, int part, int64_t from, int64_t to) {
    (void)part;
    const combination *job = context;
    const zl_matrix *m = job->f->problem->matrix;
    const zolo_scalar s = m->space.scalar;
    const double factors[] = {-job->a * (m->shift + job->f->centre), job->b, job->c};
    const void *terms[] = {job->x, job->p, job->q};
    void *y = zl_at(s, job->y, from);
    m->space.kernels->scale(to - from, job->a * m->scale, y, y);
    for (int i = 0; i < 3; i++)
        if (factors[i] != 0)
            m->space.kernels->axpy(to - from, factors[i], zl_at(s, terms[i], from), y);
}

static zolo_status combine(combination job) {
    const zl_eigenproblem *problem = job.f->problem;
    zl_matrix *m = problem->matrix;
    zl_matrix_multiply(
        m, &(zl_product){1, job.x, job.y, m->space.n, m->products % 2, combine_rows, &job});
    zl_notify(&problem->observer, NULL);
    return zl_agree(&m->ranks, ZOLO_OK);
}

/* y <- a S x + b x + c before. */
static zolo_status step(const zl_filter *f, double a, double b, double c, const void *x,
                        const void *before, void *y) {
    if (folds(f))
        ZL_TRY(combine((combination){f, 1, .x = x, .y = work_vector(f, 2)}));
    return combine((combination){f, a, b, c, folds(f) ? work_vector(f, 2) : x, x, before, y});
}

zolo_status zl_filter_apply(const zl_filter *f, const void *x, void *y) {
    const double a = -2 / (f->end - f->start), b = (f->end + f->start) / (f->end - f->start);
    void *ring[] = {y, work_vector(f, 0), work_vector(f, 1)};
    const void *before = x;
    for (int64_t d = 1; d <= f->degree; d++) {
        void *next = ring[(f->degree - d) % 3];
        ZL_TRY(d == 1 ? step(f, a, b, 0, x, x, next) : step(f, 2 * a, 2 * b, -1, x, before, next));
        before = x;
        x = next;
    }
    return ZOLO_OK;
}

/* acosh(1 + excess). */
static double growth_of(double excess) {
    return (double)zl_logl(1.0L + excess + sqrt(excess * (2 + excess)));
}

static double value_at(const zl_filter *f, double s) {
    const double grown =
        zl_exp((double)f->degree * growth_of(2 * (f->start - s) / (f->end - f->start)));
    return s < f->start ? (grown + 1 / grown) / 2 : 0;
}

double zl_filter_value(const zl_filter *f, double distance) {
    return value_at(f, folds(f) ? distance * distance : distance);
}

double zl_filter_distance(const zl_filter *f, double value) {
    if (!(value > 1))
        return INFINITY;
    const double half = zl_exp(growth_of(value - 1) / (double)f->degree / 2);
    const double s = f->start - (f->end - f->start) * (half - 1 / half) * (half - 1 / half) / 4;
    return folds(f) ? sqrt(fmax(s, 0)) : s;
}

/* The plain recurrence on S. Lost orthogonality does no harm to its Gauss rule. */
typedef struct {
    zl_filter *f;
    zl_buffer memory; /* alpha and beta in turns, then the rule and its work */
    int64_t steps;
    bool exhausted;
    void *before, *now, *next;
} quadrature;

enum { NUMBERS_PER_STEP = 9 };

static zolo_status extend(quadrature *q, int64_t steps) {
    zl_matrix *m = q->f->problem->matrix;
    zl_buffer larger = {0};
    const zolo_status status = zl_agree(
        &m->ranks, zl_reserve(m->heap, &larger, NUMBERS_PER_STEP * (double)steps * sizeof(double)));
    if (larger.data && q->steps > 0)
        memcpy(larger.data, q->memory.data, (size_t)(2 * q->steps) * sizeof(double));
    zl_release(m->heap, &q->memory);
    q->memory = larger;
    if (status != ZOLO_OK || !larger.data)
        return status;
    for (double *t = (double *)larger.data + 2 * q->steps; q->steps < steps && !q->exhausted;
         t += 2) {
        ZL_TRY(step(q->f, 1, 0, q->steps++ > 0 ? -t[-1] : 0, q->now, q->before, q->next));
        t[0] = creal(zl_dot(&m->space, q->now, q->next));
        ZL_TRY(zl_sum(&m->ranks, t, 1));
        zl_axpy(&m->space, -t[0], q->now, q->next);
        ZL_TRY(zl_global_norm(m, q->next, &t[1]));
        if (!isfinite(t[1]))
            return zl_fail_product();
        m->norm = fmax(m->norm, folds(q->f) ? sqrt(zl_hypot(t[0], t[1])) : zl_hypot(t[0], t[1]));
        q->exhausted = t[1] <= zl_arithmetic_noise(m) * (folds(q->f) ? m->norm : 1);
        zl_scale(&m->space, q->exhausted ? 0 : 1 / t[1], q->next, q->next);
        void *free_vector = q->before;
        q->before = q->now;
        q->now = q->next;
        q->next = free_vector;
    }
    return ZOLO_OK;
}

/* Nodes of S: the least, the greatest, and one that has enough weight below it. */
enum { LOWEST, HIGHEST, CUT, NODES_BELOW, FINDINGS };

/* A node with less than this share of one eigenvalue's weight is a locked mode that rounding has
 * brought back. */
static const double least_weight = 1e-4;

static zolo_status read_rule(const quadrature *q, double dimensions, double wanted, double *found) {
    const int64_t k = q->steps;
    double *t = q->memory.data, *nodes = t + 2 * k, *off = nodes + k, *weights = off + k,
           lift = DBL_MIN;
    for (int64_t i = 0; i < k; i++)
        lift = fmax(lift, 4 * (fabs(t[2 * i]) + t[2 * i + 1]));
    for (int64_t i = 0; i < k; i++) {
        nodes[i] = t[2 * i] + lift;
        off[i] = t[2 * i + 1];
    }
    if (!zl_gauss_rule(k, nodes, off, weights, weights + k))
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "LAPACK did not converge in the search for low modes");
    /* Nodes this close are copies of one eigenvalue. */
    const double resolution =
        4 * sqrt((double)k) * zl_epsilon(q->f->problem->matrix->space.scalar) * lift;
    double counted = 0, last = -INFINITY;
    found[LOWEST] = found[HIGHEST] = nodes[0] - lift;
    found[CUT] = INFINITY;
    for (int64_t i = k - 1; i >= 0 && isinf(found[CUT]); i--) {
        const double node = nodes[i] - lift, count = dimensions * weights[i];
        if (count < least_weight)
            continue;
        found[LOWEST] = fmin(found[LOWEST], node);
        found[CUT] = counted >= wanted && node > last + resolution ? node : INFINITY;
        found[NODES_BELOW] += node > last + resolution;
        counted += count;
        last = node;
    }
    return ZOLO_OK;
}

/* The rule has resolved the cut once it has this many nodes up to it, or the cut has stopped
 * moving. In a cluster it may never stop, but a cycle needs no more steps than there are
 * dimensions. */
enum { FIRST_STEPS = 24, RESOLVING_NODES = 5 };
static const double settled_share = 0.9;

static zolo_status find_cut(quadrature *q, double dimensions, double wanted, double limit,
                            double *found) {
    zl_matrix *m = q->f->problem->matrix;
    double width = INFINITY;
    const double rule_cost = 80; /* nanoseconds for each step squared, summed over all the rules */
    for (int64_t steps = FIRST_STEPS;
         (double)m->products + rule_cost * (double)(steps * steps) / zl_filter_step_cost(m) < limit;
         steps += steps / 3) {
        ZL_TRY(extend(q, steps));
        memset(found, 0, FINDINGS * sizeof *found);
        zl_defer(&m->ranks, m->ranks.leads ? read_rule(q, dimensions, wanted, found) : ZOLO_OK);
        ZL_TRY(zl_share(&m->ranks, found, FINDINGS));
        if (q->exhausted || isinf(found[CUT]) || found[NODES_BELOW] >= RESOLVING_NODES ||
            (double)steps >= dimensions || found[CUT] - found[LOWEST] > settled_share * width)
            return ZOLO_OK;
        width = found[CUT] - found[LOWEST];
    }
    return ZOLO_NOT_CONVERGED;
}

/* The filter is about the cosh of this at the lowest node. More would waste products, and less
 * would leave more to the orthogonalisation. */
static const double lowest_growth = 3;
/* Shares of the spectrum's width, of the wanted part's, and of the filter's height. */
static const double top_margin = 0.02, off_centre = 0.00314159, least_height = 0.02;

static void fit(zl_filter *f, const double *found, int64_t steps) {
    const double lowest = found[LOWEST], width = found[HIGHEST] - lowest;
    const bool damps = isfinite(found[CUT]);
    const double unit = width + fabs(lowest) > 0 ? width + fabs(lowest) : 1;
    /* Where the rule has resolved more than its degree could on an even spectrum, so will the
     * cycle. */
    const double resolved = lowest + width * zl_square(lowest_growth / (double)steps / 2);
    f->start = damps ? fmax(found[CUT], fmin(resolved, lowest + width / 2)) : found[HIGHEST] + unit;
    f->end = damps ? found[HIGHEST] + top_margin * width : f->start + unit;
    if (folds(f)) {
        f->centre = off_centre * (sqrt(f->start) - sqrt(fmax(lowest, 0)));
        f->end = (sqrt(f->end) + f->centre) * (sqrt(f->end) + f->centre);
    }
    const double degree = lowest_growth / growth_of(2 * (f->start - lowest) / (f->end - f->start));
    /* An odd degree keeps an eigenvalue beyond the end from passing for a low one. */
    f->degree = damps ? (int64_t)degree | 1 : 1;
    f->least_value = 1 + least_height * (value_at(f, lowest) - 1);
}

zolo_status zl_filter_design(zl_filter *f, void *x, double dimensions, double wanted,
                             double limit) {
    quadrature q = {f, .before = work_vector(f, 0), .now = x, .next = work_vector(f, 1)};
    double found[FINDINGS + 1];
    f->centre = 0;
    const zolo_status status = find_cut(&q, dimensions, wanted, limit, found);
    zl_release(f->problem->matrix->heap, &q.memory);
    if (status == ZOLO_OK)
        fit(f, found, q.steps);
    return status;
}
