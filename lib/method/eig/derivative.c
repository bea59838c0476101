/* The derivative of all of f(A) along E is Q (F o (Q* E Q)) Q*, where F holds the divided
 * differences of f on the eigenvalues (see zl_sensitivity). At constant rank, F is f(x) / x between
 * a mode and the null space, and 0 within that.
 *
 * Let the decomposition be exact for A + B, and let d be an eigenvalue's distance from a
 * breakpoint. B changes entry (i, j) by the sum over k of f[x_i, x_k, x_j] B(i, k) E(k, j), and by
 * its mirror image. A second divided difference is at most (|p| + 2) max(|F(i, j)|, |F(k, j)|) /
 * max(d_i, d_k). So if B(i, k) is at most eta sqrt(d_i d_k), the derivative errs by at most 2 (|p|
 * + 2) eta max |F| |E|. Where the slopes fall away from the breakpoint, each E(k, j) need only take
 * its own worst i, which is next to a breakpoint, or is j or k. */
#include "method/eig/eig.h"

#include "base/status.h"
#include "operator/exact.h"

#include <math.h>

/* The Frobenius norm, whose square may be out of range. */
static double careful_norm(const zl_space *square, const void *x, void *work) {
    const double largest = zl_largest(square, x);
    if (!(largest > 0 && largest < INFINITY))
        return largest;
    const int exponent = (int)zl_max(ilogb(largest), DBL_MIN_EXP);
    zl_scale(square, ldexp(1, -exponent), x, work);
    return ldexp(sqrt(zl_norm2(square, work)), exponent);
}

/* Bounds |B|. */
static double backward_error(const zl_matrix *m) {
    return zl_decomposition_noise(m) + zl_product_noise(m) + zl_inexactness(m);
}

static zolo_status find_eta(zl_eig *eig, const zl_task *task, double *eta, double *steepening) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    const double *values = eig->values.data, noise = backward_error(m);
    /* Following the scales, an eigenvalue is still only known relative to itself. */
    const double zero =
        fmax(zl_numerical_zero(m), 4 * zl_relative_noise(m) * f->cutoff) + m->rounding.cutoff_error;
    double nearest = values[f->side < 0 ? m->space.n - 1 : 0];
    for (int64_t i = 0; i < m->space.n; i++)
        nearest = zl_clearance(f, values[i]) < zl_clearance(f, nearest) ? values[i] : nearest;
    const double gap = zl_clearance(f, nearest);
    if (zl_degree(f) < 0 && values[0] < zl_task_negative_limit(task))
        return ZL_FAIL(ZOLO_NEGATIVE_EIGENVALUE,
                       "%s has no derivative: H has a negative eigenvalue, at %.4g", f->name,
                       values[0] / m->scale);
    *eta = zl_slope_change(f, gap, m->norm, zero, noise);
    if (isinf(*eta))
        return zl_task_fail_derivative(task, f->name, zero);
    if (gap > zero && zl_degree(f) < 0 && !eig->correction.ready &&
        (eig->is_by_jacobi || 64 * *eta > task->tol) && zl_has_exact_product(m)) {
        const zolo_status status =
            zl_correction_make(&eig->correction, task, values, eig->vectors.data);
        ZL_TRY(status < 0 && status != ZOLO_OVER_BUDGET ? status : ZOLO_OK);
    }
    *eta = eig->correction.ready ? fmin(*eta, eig->correction.eta + zl_inexactness(m) / gap) : *eta;
    /* Where f falls off exponentially, so do its differences, on the scale of its radius. */
    *steepening = f->radius > 0 ? *eta * gap / f->radius *
                                      fabs(zl_divided_difference(f, nearest, nearest, 0, 0))
                                : 0;
    return ZOLO_OK;
}

typedef struct {
    const zl_matrix *m;
    const zl_function *f;
    int64_t rank;
    const void *q; /* n by rank */
    const double *values;
    double eta, noise; /* the second bounds |B|, and may be Inf */
    bool is_graded;    /* each entry of Q is accurate relative to itself */

    int partners;
    int64_t partner[4]; /* the modes next to a breakpoint */
    double *images, *distances, *rounding;
    double largest, size;                        /* max |F| and |E| */
    long double by_norm2, by_scales2, rounding2; /* the squares of three bounds that follow E */
} derivative;

static void find_partners(derivative *d) {
    double points[2];
    for (int p = zl_breakpoints(d->f, points) - 1; p >= 0; p--)
        for (int side = -1; side <= 1; side += 2) {
            int64_t nearest = -1;
            for (int64_t j = 0; j < d->rank; j++)
                if (side * (d->values[j] - points[p]) >= 0 &&
                    (nearest < 0 || side * (d->values[j] - d->values[nearest]) < 0))
                    nearest = j;
            if (nearest >= 0)
                d->partner[d->partners++] = nearest;
        }
}

static double slope_of(const derivative *d, int64_t i, int64_t j) {
    return zl_divided_difference(d->f, d->values[i], d->values[j], d->images[i], d->images[j]);
}

/* Multiplies Q* E Q by F / 2, and adds up the bounds. */
static void apply_slopes(derivative *d, void *inner) {
    const zolo_scalar s = d->m->space.scalar;
    const int64_t r = d->rank;
    for (int64_t j = 0; j < r; j++) {
        double steepest = 0, scaled = 0;
        for (int p = 0; p < d->partners; p++) {
            steepest = fmax(steepest, fabs(slope_of(d, d->partner[p], j)));
            scaled = fmax(scaled,
                          fabs(slope_of(d, d->partner[p], j)) * sqrt(d->distances[d->partner[p]]));
        }
        const double own = 2 * fabs(slope_of(d, j, j)) * sqrt(d->distances[j]);
        for (int64_t k = 0; k < r; k++) {
            const zl_complex entry = zl_get(s, inner, k + j * r);
            const double slope = slope_of(d, k, j), size = fabs(slope), distance = d->distances[k],
                         lower = (d->distances[j] < distance && own > scaled ? own : scaled) /
                                 sqrt(distance);
            const long double by_norm = (long double)(size > steepest ? size : steepest) / distance,
                              by_scales = size > lower ? size : lower,
                              rounding =
                                  d->rounding ? (long double)size * d->rounding[k + j * r] : 0;
            d->largest = size > d->largest ? size : d->largest;
            d->by_norm2 += by_norm * by_norm * zl_abs2(entry);
            d->by_scales2 += by_scales * by_scales * zl_abs2(entry);
            d->rounding2 += rounding * rounding;
            zl_put(s, inner, k + j * r, slope / 2 * entry);
        }
    }
}

/* Q* E Q errs by a few eps |Q|* |E| |Q| in each entry, which a graded Q makes far less than eps
 * |E|. */
static void bound_rounding(const derivative *d, const void *e, double *q, double *product) {
    const int64_t n = d->m->space.n, r = d->rank;
    for (int64_t i = 0; i < n * n; i++) {
        d->rounding[i] = zl_abs(zl_get(d->m->space.scalar, e, i));
        q[i] = i < n * r ? zl_abs(zl_get(d->m->space.scalar, d->q, i)) : 0;
    }
    zl_multiply_square(ZOLO_F64, false, n, r, d->rounding, q, product);
    zl_multiply(ZOLO_F64,
                &(zl_blas_product){true, r, r, n, 1, 0, q, product, d->rounding, n, n, r});
}

/* The derivative is T Q* + Q T*, for T = Q (F o Q* E Q) / 2 + P E Q g. */
static void transform(derivative *d, void *e, double *work) {
    const zolo_scalar s = d->m->space.scalar;
    const int64_t n = d->m->space.n, r = d->rank;
    const zl_space square = zl_space_of(&d->m->space, s, n * n);
    void *inner = zl_column_of(&square, e, 1), *t = zl_column_of(&square, e, 2);
    d->images = work;
    d->distances = work + n;
    d->rounding = d->is_graded ? work + 2 * n : NULL;
    for (int64_t j = 0; j < r; j++) {
        d->images[j] = zl_evaluate(d->f, d->values[j]);
        d->distances[j] = zl_distance_to_breakpoint(d->f, d->values[j]);
    }
    find_partners(d);
    zl_adjoint(s, n, 0.5, e, inner);
    zl_axpy(&square, 0.5, e, inner);
    d->size = sqrt(zl_norm2(&square, inner));
    if (d->is_graded)
        bound_rounding(d, inner, e, t);
    zl_multiply_square(s, false, n, r, inner, d->q, t);
    zl_multiply(s, &(zl_blas_product){true, r, r, n, 1, 0, d->q, t, inner, n, n, r});
    if (r < n)
        zl_multiply(s, &(zl_blas_product){false, n, r, r, -1, 1, d->q, inner, t, n, r, n});
    for (int64_t j = 0; r < n && j < r; j++)
        zl_scale(&d->m->space, d->images[j] / d->values[j], zl_at(s, t, j * n), zl_at(s, t, j * n));
    apply_slopes(d, inner);
    zl_multiply(s, &(zl_blas_product){false, n, r, r, 1, r < n, d->q, inner, t, n, r, n});
    zl_update_lower(s, n, r, 1, t, d->q, 0, e);
    zl_update_lower(s, n, r, 1, d->q, t, 1, e);
    zl_mirror(s, n, e);
}

/* `other` is an error for each unit of |E|. */
static zolo_status differentiate(derivative *d, double other, void *e, zl_column *outcome) {
    const zl_function *f = d->f;
    const double n = (double)d->m->space.n, summing = 2 * zl_eigenvector_noise(d->m);
    const zl_space square =
        zl_space_of(&d->m->space, d->m->space.scalar, d->m->space.n * d->m->space.n);
    zl_buffer work = {0};
    d->is_graded &= d->m->heap->used + n * (n + 2) * sizeof(double) <= d->m->heap->budget;
    ZL_TRY(zl_reserve(d->m->heap, &work, n * (d->is_graded * n + 2) * sizeof(double)));
    transform(d, e, work.data);
    zl_release(d->m->heap, &work);
    const double norm = careful_norm(&square, e, zl_column_of(&square, e, 1)),
                 worst = d->largest * d->size;
    double moved = d->eta * worst;
    if (f->radius == 0 && (f->domain != ZL_FROM_ZERO || f->order < 1) && d->eta < ZL_LOOSEST_TOL)
        moved = fmin(moved, fmin(d->noise * (double)sqrtl(d->by_norm2),
                                 zl_is_cut(f) || zl_takes_negative(f)
                                     ? INFINITY
                                     : d->eta * (double)sqrtl(d->by_scales2)));
    /* Differences that fall off exponentially may all have underflowed. */
    const double underflow = f->radius > 0 && d->size > 0
                                 ? zl_least_normal(square.scalar) * (1 + d->size / f->radius)
                                 : 0,
                 rounding =
                     fmin(worst, d->is_graded ? (double)sqrtl(d->rounding2) + norm : INFINITY);
    zl_column_add_error(outcome, ZL_ROUNDING,
                        underflow + 2 * (f->order + 2) * moved +
                            (summing + 16 * DBL_EPSILON) * rounding + other * d->size);
    outcome->norm = fmax(norm - outcome->error, 0);
    return ZOLO_OK;
}

zolo_status zl_eig_differentiate(zl_eig *eig, const zl_task *task, void *e, zl_column *outcome) {
    const zl_matrix *m = task->matrix;
    double eta = 0, steepening = 0;
    ZL_TRY(zl_eig_prepare(eig, task));
    ZL_TRY(find_eta(eig, task, &eta, &steepening));
    derivative d = {m,
                    task->function,
                    m->space.n,
                    eig->vectors.data,
                    eig->values.data,
                    eta,
                    backward_error(m),
                    eig->is_by_jacobi && eig->correction.ready};
    return differentiate(&d, 2 * steepening, e, outcome);
}

/* Mode j may also turn into the null space, by the angle e a_j |P D| / x_j (semidefinite.h). Each
 * of its slopes then counts, and the steepest is at one end of the spectrum, or is its own. */
zolo_status zl_semidefinite_differentiate(const zl_semidefinite *modes, const zl_task *task,
                                          void *e, zl_column *outcome) {
    const zl_function *f = modes->function;
    const double *x = modes->values;
    double eta = 0, turned = 0, lowest = INFINITY, highest = 0;
    for (int64_t j = 0; j < modes->rank; j++) {
        lowest = modes->images[j] != 0 ? fmin(lowest, x[j]) : lowest;
        highest = fmax(highest, x[j]);
    }
    for (const zl_block *b = modes->blocks; b < modes->blocks + modes->count; b++)
        for (int64_t j = b->first_mode; j < b->first_mode + b->modes; j++) {
            const double noise = b->gram_noise + zl_inexactness(task->matrix),
                         reach = b->entry_error * modes->reaches[j],
                         moved = reach * modes->reaches[j] * sqrt((double)b->modes) + noise,
                         distance = zl_distance_to_breakpoint(f, x[j]);
            if (f->cutoff > 0 && distance <= moved)
                return zl_task_fail_derivative(task, f->name, moved);
            const double slope = fmax(fabs(modes->images[j]) / x[j],
                                      fmax(zl_sensitivity(f, x[j], fmin(lowest, x[j]), 0),
                                           zl_sensitivity(f, x[j], highest, 0)));
            eta = fmax(eta, moved / distance);
            turned = fmax(turned, ((reach * b->null_reach + noise) / x[j] +
                                   zl_eigenvector_noise(task->matrix)) *
                                      slope);
        }
    derivative d = {task->matrix, f, modes->rank, modes->u, x, eta, INFINITY};
    return differentiate(&d, 2 * (f->order + 2) * turned, e, outcome);
}
