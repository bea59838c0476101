/* Offers a call on a small dense matrix to method/eig/small.h, before the general path. */
#include "base/modes.h"
#include "plan/plan.h"

#include <omp.h>
#include <stdlib.h>

/* Beyond this order one vector is quicker by the plain sum, with its set-up, than by eigenvectors.
 */
enum { VECTOR_ORDER = 22 };

bool zl_may_be_small(const zolo_plan *plan) {
    const zl_options *o = &plan->options;
    return plan->op->kind == &zl_dense_kind && plan->op->n > 0 && plan->op->n <= ZL_SMALL_ORDER &&
           (o->method == ZOLO_METHOD_AUTO || o->method == ZOLO_METHOD_EIG) && o->budget == 0 &&
           !o->has_states && !o->frozen && !o->solver.solve && zl_plan_modes(plan) == 0 &&
           zl_degree(&plan->function) < 0;
}

zl_small zl_plan_small(const zolo_plan *plan) {
    return zl_small_for((const zl_dense_op *)plan->op, zl_whole_function(plan), &plan->options);
}

static void *allocate(const zl_small *small, zl_small_work *work, double *bytes) {
    *bytes = ZL_BYTES_OF(zl_small_carve, small, work);
    void *memory = malloc((size_t)*bytes);
    zl_small_carve(small, work, &(zl_carver){memory});
    return memory;
}

bool zl_try_small_matrix(zolo_plan *plan, void *f, int64_t ldf) {
    if (!zl_may_be_small(plan))
        return false;
    const zl_dense_op *op = (const zl_dense_op *)plan->op;
    ZL_DEFAULT_MODES;
    const zl_small small = zl_plan_small(plan);
    zl_small_work work;
    double bytes;
    zl_small_outcome outcome;
    zl_report_begin(plan);
    void *memory = allocate(&small, &work, &bytes);
    const bool is_done = memory && zl_small_matrix(&small, op->h.a, f, ldf, &work, &outcome);
    free(memory);
    if (is_done && outcome.error > plan->options.tol)
        zl_explain_deficient(plan, outcome.error);
    if (is_done)
        plan->report = (zolo_report){outcome.error > plan->options.tol ? ZOLO_INACCURATE : ZOLO_OK,
                                     ZOLO_METHOD_EIG,
                                     !zl_has_stages(plan) && !outcome.is_singular,
                                     outcome.error,
                                     .seconds = omp_get_wtime() - plan->report.started,
                                     outcome.lo,
                                     outcome.hi,
                                     .workspace = (int64_t)bytes,
                                     .count = op->h.n,
                                     .shift = plan->op->shift};
    return is_done;
}

bool zl_try_small_apply(const zolo_plan *plan, void *v) {
    if (!v || plan->op->n > VECTOR_ORDER || !zl_may_be_small(plan))
        return false;
    ZL_DEFAULT_MODES;
    const zl_small small = zl_plan_small(plan);
    zl_small_work work;
    void *memory = allocate(&small, &work, &(double){0});
    const bool is_done = memory && zl_small_apply(&small, v, &work);
    free(memory);
    return is_done;
}
