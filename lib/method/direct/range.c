/* Where the spectrum lies, from inverse iteration on a factorisation next to each breakpoint. */
#include "base/status.h"
#include "method/direct/direct.h"
#include "operator/scales.h"

#include <math.h>

/* After this many steps from a random vector, the estimate is within MARGIN of the least
 * |eigenvalue| unless the vector's share of it was below MARGIN^-STEPS, about 2e-8. */
enum { STEPS = 16, MARGIN = 3 };

static const double least_share = 2e-8;

/* An eigenvector that turns by less than this in a step has its eigenvalue's sign. */
static const double converged_cosine = 0.999;
/* From this share of a solution, its odd part is clear of the rounding of the whole. */
static const double least_odd_share = 1.0 / 16;
/* The bound to be proved is this much below the estimate, which converges from above. */
static const double proof_margin = 1.25;

typedef struct {
    zl_direct *direct;
    const zl_task *task;
    zl_matrix *m;
    zl_complex z;
    double tol; /* for a caller's solver */
} probe;

/* A solution's two parts. */
static zl_pair solution(const probe *p) {
    void *x = p->direct->work.x.high;
    return (zl_pair){x, cimag(p->z) != 0 ? zl_column_of(&p->m->space, x, 1) : NULL};
}

/* Solves with scratch slot 0. A caller's solver has no factor, and reports indefiniteness here. */
static zolo_status solve_one(const probe *p, const void *b) {
    const double tol = fmax(p->tol, 16 * zl_epsilon(p->m->space.scalar));
    zl_direct_solve(p->direct, &p->direct->work.workers[0],
                    (zl_system){.z = p->z, .tol = tol, .ncols = 1}, (zl_pair){(void *)b},
                    solution(p));
    return zl_direct_agree(p->direct, p->direct->work.workers[0].status);
}

/* In a back end's own basis there is no metric. */
static zolo_status times_metric(const probe *p, void *x, void **product) {
    *product = x;
    return p->direct->backend->change_basis ? ZOLO_OK
                                            : zl_direct_times_metric(p->direct, 1, x, product);
}

static zolo_status inner_product(const probe *p, const void *x, void *y, zl_complex *dot) {
    void *product;
    ZL_TRY(times_metric(p, y, &product));
    *dot = zl_dot(&p->m->space, x, product);
    double sums[3] = {creal(*dot), cimag(*dot)};
    ZL_TRY(zl_sum(&p->m->ranks, sums, 2));
    *dot = zl_make(sums[0], sums[1]);
    return ZOLO_OK;
}

static zolo_status size_of(const probe *p, void *x, double *size) {
    zl_complex square = 0;
    const zolo_status status = inner_product(p, x, x, &square);
    *size = sqrt(fabs(creal(square)));
    return status;
}

/* Removes the deflated space, which lies in a pencil's middle, and if given one more unit vector.
 */
static zolo_status project(const probe *p, const void *also, void *x) {
    zl_backend *backend = p->direct->backend;
    if (p->task->deflation) {
        if (backend->change_basis)
            backend->change_basis(backend, false, 1, x);
        zl_matrix_transform(p->m, ZL_TIMES_L_ADJOINT, 1, x);
        ZL_TRY(zl_subspace_project(p->task->deflation, 1, x, NULL));
        zl_matrix_transform(p->m, backend->change_basis ? ZL_TIMES_L : ZL_SOLVE_L_ADJOINT, 1, x);
        if (backend->change_basis)
            backend->change_basis(backend, true, 1, x);
    }
    for (int pass = 0; also && pass < 2; pass++) {
        zl_complex dot;
        ZL_TRY(inner_product(p, also, x, &dot));
        zl_axpy(&p->m->space, -dot, also, x);
    }
    return ZOLO_OK;
}

/* Leaves a unit vector, unless `size` is 0. */
static zolo_status start_at_random(const probe *p, const void *also, void *x, double *size) {
    zl_randomise(&p->m->space, (uint64_t)p->m->op->rank + (also ? 1U << 31 : 0), x);
    if (zl_has_metric(p->m) && !p->direct->backend->change_basis)
        zl_scale_rows(&p->m->space, p->m->metric.roots, true, x);
    ZL_TRY(project(p, also, x));
    ZL_TRY(size_of(p, x, size));
    zl_scale(&p->m->space, *size > 0 ? 1 / *size : 0, x, x);
    return ZOLO_OK;
}

/* A caller's solver gets the first system of inverse iteration, which its Galerkin guess then
 * knows. */
static zolo_status factor_at(probe *p, zl_complex z, bool *definite) {
    zl_backend *backend = p->direct->backend;
    zolo_status status;
    p->z = z;
    zl_notify(&p->task->observer, NULL);
    ZL_TRY(zl_agree(&p->m->ranks, ZOLO_OK));
    if (backend->factor) {
        ZL_TRY(backend->reserve(backend, 0));
        status = zl_direct_agree(p->direct, backend->factor(backend, 0, z));
        if (backend->account)
            zl_direct_count_passing(p->direct, 1, backend->account(backend, 0));
    } else {
        void *b;
        double size;
        ZL_TRY(start_at_random(p, NULL, p->direct->work.vectors, &size));
        ZL_TRY(times_metric(p, p->direct->work.vectors, &b));
        status = solve_one(p, b);
    }
    *definite = status == ZOLO_OK;
    return status == ZOLO_NEGATIVE_EIGENVALUE ? ZOLO_OK : status;
}

/* One step from the right-hand side b = S x of a unit vector x, which then moves on. Gives
 * |(A - z)^-1 x|, and the cosine of the angle that x turned through, which for an eigenvector is
 * the sign of its eigenvalue. */
static zolo_status inverse_step(const probe *p, const void *also, const void *b, void *x,
                                double *growth, double *cosine) {
    const zl_space *space = &p->m->space;
    const zl_pair solved = solution(p);
    double sizes[2] = {0}, overlap[2];
    ZL_TRY(solve_one(p, b));
    overlap[0] = creal(zl_dot(space, b, solved.even));
    ZL_TRY(zl_sum(&p->m->ranks, overlap, 1));
    for (int odd = 0; odd <= (solved.odd != NULL); odd++) {
        ZL_TRY(project(p, also, odd ? solved.odd : solved.even));
        ZL_TRY(size_of(p, odd ? solved.odd : solved.even, &sizes[odd]));
    }
    *growth = zl_hypot(sizes[0], sizes[1]);
    *cosine = sizes[0] > 0 ? overlap[0] / sizes[0] : 0;
    if (!isfinite(sizes[0] + sizes[1]))
        return ZL_FAIL(ZOLO_NOT_FINITE, "%s gave NaN or Inf", p->direct->backend->name);
    /* The even part alone would suppress the eigenvalues nearer than z is to the axis. The odd part
     * favours the nearest, but drowns in rounding if that is far. */
    const bool is_near = sizes[1] > least_odd_share * sizes[0];
    double size = sizes[is_near];
    if (solved.odd && !is_near) {
        zl_axpy(space, 1, solved.odd, solved.even);
        ZL_TRY(size_of(p, solved.even, &size));
    }
    if (size > 0)
        zl_scale(space, 1 / size, is_near ? solved.odd : solved.even, x);
    return ZOLO_OK;
}

/* Multiplies x by the roots of the diagonal of the probe's matrix. */
static void scale_rows(const probe *p, void *x) {
    for (int64_t i = 0; i < p->m->space.n; i++)
        zl_put(p->m->space.scalar, x, i,
               zl_get(p->m->space.scalar, x, i) * sqrt(zl_row_scale(p->m, i, p->z)));
}

/* A caller's solves are dear, so they stop, and loosen, as soon as the bound above allows. Suppose
 * that a mode grows by MARGIN g in a step, where g is the latest growth, and that step i has grown
 * by g_i. Its share of x is then at least s = least_share times the product of MARGIN g / g_i, and
 * x would turn by a sine of at least (MARGIN - 1) s. A solve needs to resolve that share, and the
 * estimate itself. */
static bool rules_out_nearer(probe *p, int steps, const double *growths, double cosine) {
    const double loosest = 1e-3, settled_sine = 0.05, sine = sqrt(fmax(1 - cosine * cosine, 0));
    double share = least_share;
    for (int i = 0; i + 1 < steps; i++)
        share *= MARGIN * growths[steps - 1] / growths[i];
    p->tol = fmin(share, loosest / zl_metric_condition(p->m));
    return sine < fmin((MARGIN - 1) * share, settled_sine);
}

/* Leaves the eigenvector in x. Off the axis, the eigenvalue is measured from the real part of z. */
static zolo_status nearest_eigenvalue(const probe *p, const void *also, void *x, double *eigenvalue,
                                      bool *converged) {
    double growth, growths[STEPS], cosine = 1;
    probe loosened = *p;
    ZL_TRY(start_at_random(p, also, x, &growth));
    for (int step = 0; step < STEPS && growth > 0; step++) {
        void *b;
        ZL_TRY(times_metric(p, x, &b));
        ZL_TRY(inverse_step(&loosened, also, b, x, &growth, &cosine));
        growths[step] = growth;
        if (!p->direct->backend->factor && cimag(p->z) == 0 &&
            rules_out_nearer(&loosened, step + 1, growths, cosine))
            break;
    }
    *converged = fabs(cosine) > converged_cosine;
    const double sign = copysign(1, cosine);
    const double distance = fmin(1 / growth, p->direct->range.hi + zl_abs(p->z));
    if (cimag(p->z) == 0)
        *eigenvalue = sign * distance + creal(p->z);
    else
        *eigenvalue = sign * sqrt(fmax(distance * distance - cimag(p->z) * cimag(p->z), 0));
    return ZOLO_OK;
}

/* Bisects on the shift that makes A definite. */
static zolo_status fail_negative(probe *p, double indefinite) {
    double definite = 2 * fmax(p->direct->range.hi, indefinite);
    while (definite > 1.005 * indefinite) {
        const double middle = sqrt(definite * indefinite);
        bool holds;
        ZL_TRY(factor_at(p, -middle, &holds));
        *(holds ? &definite : &indefinite) = middle;
    }
    for (int64_t c = 0; c < p->task->ncols; c++)
        if (p->task->columns[c].pending) {
            zl_column_fail(&p->task->columns[c], ZOLO_NEGATIVE_EIGENVALUE, -indefinite);
            p->task->columns[c].pending = false;
        }
    return ZOLO_OK;
}

/* A Cholesky factorisation of A - lo that succeeds proves the bound. */
static zolo_status prove_lower_bound(probe *p) {
    zl_range *range = &p->direct->range;
    ZL_TRY(factor_at(p, range->nearest / proof_margin, &range->proved));
    if (range->proved)
        range->lo = range->nearest / proof_margin;
    else
        ZL_TRY(factor_at(p, range->lo, &range->proved));
    return ZOLO_OK;
}

/* One eigenvalue far closer to 0 than the next makes the poles many and their solves sensitive, yet
 * sgn only cares about the gap. Moving the origin into the gap, away from that eigenvalue, changes
 * no sign. */
static zolo_status centre_on_gap(const probe *p, double first) {
    zl_range *range = &p->direct->range;
    double second;
    bool converged;
    if (p->m->global_n - (p->task->deflation ? (double)p->task->deflation->count : 0) < 2)
        return ZOLO_OK;
    ZL_TRY(nearest_eigenvalue(p, p->direct->work.vectors,
                              zl_column_of(&p->m->space, p->direct->work.vectors, 1), &second,
                              &converged));
    const double half_gap = fabs(second) / MARGIN / 2;
    if (half_gap > 2 * fabs(first)) {
        range->centre = -copysign(half_gap, first);
        range->lo = range->nearest = half_gap;
        range->hi += half_gap;
    }
    return ZOLO_OK;
}

/* Finds how far below 0 the spectrum reaches, and leaves the factor that shows it. If that is too
 * far, it fails the columns. */
static zolo_status find_lower_limit(probe *p, bool *definite) {
    const zl_task *task = p->task;
    const double least = p->direct->range.zero;
    double extent = zl_is_cut(task->function) ? -zl_task_negative_limit(task)
                                              : fmax(least, task->known->below_zero);
    for (;; extent = fmin(8 * extent, -zl_task_negative_limit(task))) {
        ZL_TRY(factor_at(p, -extent, definite));
        if (*definite)
            break;
        if (zl_direct_is_mixed(p->direct))
            return zl_fall_short(ZL_NO_CONTRACTION);
        if (extent >= -zl_task_negative_limit(task))
            return fail_negative(p, extent);
    }
    if (!zl_is_cut(task->function) && extent > least)
        zl_task_admit_negative(task, extent);
    p->direct->range.zero = zl_is_cut(task->function) ? least : extent;
    return ZOLO_OK;
}

/* Shows that A - z is positive definite just below 0 or the cutoff's mirror image, and estimates
 * the norm of its inverse with the diagonal scaled to 1, by power iteration. Refinement then
 * contracts by about that norm times the relative noise, for every shift (Demmel and Veselic,
 * "Jacobi's method is more accurate than QR", 1992, for why Cholesky's error is relative to the
 * diagonal). */
static zolo_status measure_scaled_condition(probe *p) {
    enum {
        SCALED_STEPS = 4,
        SCALED_MARGIN = 4
    }; /* for a share of the lowest mode down to 1 / 256 */
    const double most_contraction = 0.25;
    const zl_space *space = &p->m->space;
    zl_range *range = &p->direct->range;
    void *x = p->direct->work.vectors;
    bool definite;
    range->zero = zl_numerical_zero(p->m);
    ZL_TRY(factor_at(p, -fmax(range->zero, p->task->function->cutoff), &definite));
    zl_randomise(space, 0, x);
    double growth = sqrt(zl_norm2(space, x));
    for (int step = 0; definite && step < SCALED_STEPS; step++) {
        scale_rows(p, x);
        ZL_TRY(solve_one(p, x));
        zl_scale(space, 1 / growth, solution(p).even, x);
        scale_rows(p, x);
        growth = sqrt(zl_norm2(space, x));
    }
    range->scaled_condition = SCALED_MARGIN * growth;
    const double contraction = range->scaled_condition * zl_direct_noise(p->direct) / p->m->norm;
    range->zero = fmax(range->zero, contraction * p->task->function->cutoff);
    return definite && contraction <= most_contraction ? ZOLO_OK
                                                       : zl_fall_short(ZL_SCALED_SINGULAR);
}

static zolo_status find_lowest(probe *p) {
    zl_range *range = &p->direct->range;
    double first;
    bool converged;
    ZL_TRY(nearest_eigenvalue(p, NULL, p->direct->work.vectors, &first, &converged));
    if (first < zl_task_negative_limit(p->task)) /* a solver that did not say */
        return fail_negative(p, -first);
    range->nearest = first > range->zero ? first : 0;
    range->lo = range->nearest / MARGIN;
    zl_learn(p->task->known, range->nearest, fmax(range->nearest, range->zero), 0);
    if (range->nearest > 0 && p->direct->backend->factor && !p->task->deflation &&
        !zl_has_metric(p->m))
        ZL_TRY(prove_lower_bound(p));
    range->known = true;
    return ZOLO_OK;
}

static zolo_status find_gap(probe *p) {
    const zl_function *f = p->task->function;
    zl_range *range = &p->direct->range;
    double points[2], first = 0, nearest = INFINITY;
    bool converged = false, solvable;
    for (int i = zl_breakpoints(f, points) - 1; i >= 0; i--) {
        ZL_TRY(factor_at(p, zl_make(points[i], range->zero), &solvable));
        ZL_TRY(nearest_eigenvalue(p, NULL, p->direct->work.vectors, &first, &converged));
        nearest = fmin(nearest, fabs(first));
    }
    range->nearest = nearest > range->zero ? nearest : 0;
    range->lo = range->nearest / MARGIN;
    zl_learn(p->task->known, zl_is_cut(f) ? 0 : range->nearest, fmax(range->nearest, range->zero),
             0);
    if (range->nearest > 0 && zl_jumps(f) && !zl_is_cut(f) && converged &&
        !p->task->options->frozen && !range->follows_scales)
        ZL_TRY(centre_on_gap(p, first));
    range->known = true;
    return ZOLO_OK;
}

zolo_status zl_direct_find_range(zl_direct *direct, const zl_task *task) {
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    zl_range *range = &direct->range;
    probe p = {direct, task, m, 0, least_share / 2};
    direct->factors.poles.count = 0;
    const bool follows_scales = m->rounding.follows_scales;
    ZL_TRY(zl_direct_prepare(direct, task, zl_jumps(f) && !follows_scales, false, 0));
    const double bound = direct->backend->norm_bound;
    if (bound == 0)
        ZL_TRY(zl_matrix_factor_metric(m));
    if (!m->metric.lacks_factor)
        ZL_TRY(zl_matrix_probe_norm(m, bound > 0 ? 4 : STEPS, direct->work.vectors, NULL));
    *range = (zl_range){.follows_scales = follows_scales,
                        .hi = bound > 0 ? bound * 1.01 + zl_numerical_zero(m) : MARGIN * m->norm};
    if (m->norm == 0) { /* A = 0, and any scale will do */
        *range = (zl_range){.known = true, .is_cut = zl_is_cut(f), .hi = 1};
        return ZOLO_OK;
    }
    range->zero = fmax(fmax(zl_numerical_zero(m), zl_zero_share(m) * zl_direct_noise(direct)),
                       DBL_EPSILON * f->cutoff);
    bool definite = true;
    if (follows_scales)
        ZL_TRY(measure_scaled_condition(&p));
    else if (!zl_jumps(f))
        ZL_TRY(find_lower_limit(&p, &definite));
    range->is_cut = zl_is_cut(f);
    if (!definite)
        return ZOLO_OK;
    ZL_TRY(zl_direct_prepare(direct, task, zl_needs_off_axis(f), false, 0));
    ZL_TRY(zl_needs_off_axis(f) ? find_gap(&p) : find_lowest(&p));
    task->known->whole = range->known;
    if (m->metric.lacks_factor)
        zl_learn(task->known, 0, 0, range->hi);
    if (direct->backend->release)
        direct->backend->release(direct->backend, 0);
    return follows_scales && range->nearest == 0 && zl_fails_at_zero(f)
               ? zl_fall_short(ZL_SCALED_SINGULAR)
               : ZOLO_OK;
}

/* Two steps of inverse iteration, each times the probe's distance from 0, leave a column's
 * component in the null space and little else. */
zolo_status zl_direct_find_singular(zl_direct *direct, const zl_task *task, int64_t count) {
    zl_matrix *m = task->matrix;
    probe p = {direct, task, m, 0, least_share / 2};
    const double zero = direct->range.zero;
    const double unmet = sqrt(zl_epsilon(m->space.scalar)) / 1000 +
                         (zero > 0 ? 8 * zl_task_contamination(task) / m->norm : 0);
    bool definite;
    if (zero > 0)
        ZL_TRY(factor_at(&p, zl_jumps(task->function) ? zl_make(0, zero) : -zero, &definite));
    for (int64_t c = 0; c < count; c++) {
        zl_column *column = direct->work.inputs[c].column;
        double weight = 1, growth = 1, cosine;
        void *x = direct->work.vectors, *b = zl_column_of(&m->space, x, 1);
        zl_scale(&m->space, 1 / direct->work.inputs[c].size,
                 zl_column_of(&m->space, direct->work.b_inside, c), b);
        zl_zero(&m->space, x);
        for (int step = 0; step < 2 && zero > 0; step++) {
            ZL_TRY(inverse_step(&p, NULL, b, x, &growth, &cosine));
            ZL_TRY(times_metric(&p, x, &b));
            weight *= growth * zero;
        }
        if (weight > unmet) {
            zl_column_fail(column, ZOLO_SINGULAR, 0);
            column->pending = false;
        }
    }
    return ZOLO_OK;
}
