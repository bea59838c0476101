/* One end of the spectrum, from factorisations. If side (A - z) is positive definite, z is beyond
 * it. Inverse iteration there gives a bound from within, and the next z to try. */
#include "method/direct/inverse.h"

#include "base/status.h"

/* The next trial is this share of the bracket outside the estimate, which is seldom further off. */
static const double estimate_margin = 1.0 / 32;

static zolo_status narrow(zl_inverse *p, int side, zl_edge *edge) {
    const zl_range *range = &p->direct->range;
    const double wanted = zl_task_edge_resolution(p->task);
    /* Most stiff matrices are semidefinite. */
    double trial = -side * fmin(fmax(wanted / 2, range->zero), range->hi);
    bool has_estimate = false;
    for (double resolution = 0; fabs(edge->inner - edge->outer) > resolution;) {
        bool definite, converged;
        double nearest = trial;
        ZL_TRY(zl_inverse_factor(p, trial, &definite));
        if (definite) {
            ZL_TRY(zl_nearest_eigenvalue(p, NULL, p->direct->work.vectors, &nearest, &converged));
            edge->outer = trial;
        }
        edge->inner = side * fmin(side * edge->inner, side * trial + fabs(nearest - trial));
        resolution = fmax(wanted, 8 * (range->zero + zl_relative_noise(p->m) * fabs(edge->inner)));
        const double width = fabs(edge->inner - edge->outer);
        trial = definite       ? edge->inner - side * fmax(resolution / 2, estimate_margin * width)
                : has_estimate ? edge->inner - side * width / 2
                               : edge->outer;
        has_estimate = true;
    }
    return ZOLO_OK;
}

zolo_status zl_direct_find_edge(zl_direct *direct, const zl_task *task) {
    zl_backend *backend = direct->backend;
    const int side = task->function->side;
    /* A caller's solver has been promised definite systems, and none is negative definite. */
    if (!backend->factor && side < 0) {
        const zl_edge_search search = zl_task_edge_search(task);
        return zl_find_edge(&search, &task->known->edge);
    }
    ZL_TRY(zl_direct_bound_norm(direct, task, false));
    zl_inverse p = zl_inverse_for(direct, task);
    zl_edge edge = {true, -side * direct->range.hi, side * direct->range.hi};
    backend->negates = side < 0;
    const zolo_status status = narrow(&p, side, &edge);
    backend->negates = false;
    if (backend->release)
        backend->release(backend, 0);
    ZL_TRY(status);
    const double noise = direct->range.zero + zl_relative_noise(p.m) * fabs(edge.inner);
    task->known->edge = (zl_edge){true, edge.outer - side * noise, edge.inner + side * noise};
    return ZOLO_OK;
}
