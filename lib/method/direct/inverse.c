#include "method/direct/inverse.h"

#include "base/status.h"

/* An eigenvector that turns by less than this in a step has its eigenvalue's sign. */
static const double converged_cosine = 0.999;
/* From this share of a solution, its odd part is clear of the rounding of the whole. */
static const double least_odd_share = 1.0 / 16;

zl_pair zl_inverse_solution(const zl_inverse *p) {
    void *x = p->direct->work.x.high;
    return (zl_pair){x, cimag(p->z) != 0 ? zl_column_of(&p->m->space, x, 1) : NULL};
}

zolo_status zl_inverse_solve(const zl_inverse *p, const void *b) {
    const double tol = fmax(p->tol, 16 * zl_epsilon(p->m->space.scalar));
    zl_direct_solve(p->direct, &p->direct->work.workers[0],
                    (zl_system){.z = p->z, .tol = tol, .ncols = 1}, (zl_pair){(void *)b},
                    zl_inverse_solution(p));
    return zl_direct_agree(p->direct, p->direct->work.workers[0].status);
}

zolo_status zl_inverse_times_metric(const zl_inverse *p, void *x, void **product) {
    *product = x;
    return p->direct->backend->change_basis ? ZOLO_OK
                                            : zl_direct_times_metric(p->direct, 1, x, product);
}

static zolo_status inner_product(const zl_inverse *p, const void *x, void *y, zl_complex *dot) {
    void *product;
    ZL_TRY(zl_inverse_times_metric(p, y, &product));
    *dot = zl_dot(&p->m->space, x, product);
    double sums[3] = {creal(*dot), cimag(*dot)};
    ZL_TRY(zl_sum(&p->m->ranks, sums, 2));
    *dot = zl_make(sums[0], sums[1]);
    return ZOLO_OK;
}

static zolo_status size_of(const zl_inverse *p, void *x, double *size) {
    zl_complex square = 0;
    const zolo_status status = inner_product(p, x, x, &square);
    *size = sqrt(fabs(creal(square)));
    return status;
}

/* Removes the deflated space, which lies in a pencil's standard form, and if given one more unit
 * vector.
 */
static zolo_status project(const zl_inverse *p, const void *also, void *x) {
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
    if (p->task->null)
        zl_null_space_project(p->task->null, x);
    for (int pass = 0; also && pass < 2; pass++) {
        zl_complex dot;
        ZL_TRY(inner_product(p, also, x, &dot));
        zl_axpy(&p->m->space, -dot, also, x);
    }
    return ZOLO_OK;
}

/* Leaves a unit vector, unless `size` is 0. */
static zolo_status start_at_random(const zl_inverse *p, const void *also, void *x, double *size) {
    zl_randomise(&p->m->space, (uint64_t)p->m->op->rank + (also ? 1U << 31 : 0), x);
    if (zl_has_metric(p->m) && !p->direct->backend->change_basis)
        zl_scale_rows(&p->m->space, p->m->metric.roots, true, x);
    ZL_TRY(project(p, also, x));
    ZL_TRY(size_of(p, x, size));
    zl_scale(&p->m->space, *size > 0 ? 1 / *size : 0, x, x);
    return ZOLO_OK;
}

zolo_status zl_inverse_factor(zl_inverse *p, zl_complex z, bool *definite) {
    zl_backend *backend = p->direct->backend;
    zolo_status status;
    p->z = z;
    if (backend->factor) {
        const zl_shifted *shift = &(zl_shifted){0, z, p->allows_growth ? INFINITY : fabs(cimag(z))};
        status = zl_direct_factor(p->direct, p->task, 0, 1, &shift);
    } else {
        zl_notify(&p->task->observer, NULL);
        ZL_TRY(zl_agree(&p->m->ranks, ZOLO_OK));
        void *b;
        double size;
        ZL_TRY(start_at_random(p, NULL, p->direct->work.vectors, &size));
        ZL_TRY(zl_inverse_times_metric(p, p->direct->work.vectors, &b));
        status = zl_inverse_solve(p, b);
    }
    *definite = status == ZOLO_OK;
    return status == ZOLO_NEGATIVE_EIGENVALUE ? ZOLO_OK : status;
}

zolo_status zl_inverse_step(const zl_inverse *p, const void *also, const void *b, void *x,
                            double *growth, double *cosine) {
    const zl_space *space = &p->m->space;
    const zl_pair solved = zl_inverse_solution(p);
    double sizes[2] = {0}, overlap[2];
    ZL_TRY(zl_inverse_solve(p, b));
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

/* On the axis the steps stop, and a caller's solves loosen, as soon as the bound allows. Suppose
 * that a mode grows by ZL_INVERSE_MARGIN g in a step, where g is the latest growth, and that step i
 * has grown by g_i. Its share of x is then at least s = ZL_LEAST_SHARE times the product of
 * ZL_INVERSE_MARGIN g / g_i, and x would turn by a sine of at least (ZL_INVERSE_MARGIN - 1) s. A
 * solve needs to resolve that share, and the estimate itself. The cosine's rounding hides a sine
 * of about its root. */
static bool rules_out_nearer(zl_inverse *p, int steps, const double *growths, double cosine) {
    const double loosest = 1e-3, settled_sine = 0.05,
                 sine = sqrt(fmax(1 - cosine * cosine, 0) +
                             16 * zl_epsilon(p->direct->backend->scalar));
    double share = ZL_LEAST_SHARE;
    for (int i = 0; i + 1 < steps; i++)
        share *= ZL_INVERSE_MARGIN * growths[steps - 1] / growths[i];
    p->tol = fmin(share, loosest / zl_metric_condition(p->m));
    return sine < fmin((ZL_INVERSE_MARGIN - 1) * share, settled_sine);
}

zolo_status zl_nearest_eigenvalue(const zl_inverse *p, const void *also, void *x,
                                  double *eigenvalue, bool *converged) {
    double growth, growths[ZL_INVERSE_STEPS], cosine = 1;
    zl_inverse loosened = *p;
    ZL_TRY(start_at_random(p, also, x, &growth));
    for (int step = 0; step < ZL_INVERSE_STEPS && growth > 0; step++) {
        void *b;
        ZL_TRY(zl_inverse_times_metric(p, x, &b));
        ZL_TRY(zl_inverse_step(&loosened, also, b, x, &growth, &cosine));
        growths[step] = growth;
        if (cimag(p->z) == 0 && rules_out_nearer(&loosened, step + 1, growths, cosine))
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
