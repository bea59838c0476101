/* The columns of a gradient, for a power that is applied in stages. */
#include "plan/gradient.h"

#include "base/status.h"

#include <string.h>

static void copy_columns(const zolo_op *op, int64_t ncols, const void *from, int64_t ld, void *to) {
    for (int64_t c = 0; op->n > 0 && c < ncols; c++)
        memcpy(zl_at(op->scalar, to, c * op->n), zl_at(op->scalar, from, c * ld),
               (size_t)op->n * zl_size_of(op->scalar));
}

/* In a pencil u* F^i is (F^i S^-1 u)* S. */
static zolo_status solve_metric(zolo_plan *plan, int64_t ncols, void *u, double *error) {
    zl_matrix *m = &plan->matrix;
    const zolo_scalar given = plan->op->scalar;
    ZL_TRY(zl_matrix_factor_metric(m));
    void *x = plan->memory.result.data;
    zl_convert(m->space.n * ncols, 1, given, u, m->space.scalar, x);
    zl_matrix_transform(m, ZL_SOLVE_L, ncols, x);
    zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, ncols, x);
    zl_convert(m->space.n * ncols, 1, m->space.scalar, x, given, u);
    *error = zl_epsilon(given) + zl_transform_noise(m) * zl_metric_condition(m);
    ZL_TRY(zl_agree(&m->ranks, ZOLO_OK));
    return ZOLO_OK;
}

/* A positive power is A^m F. Its first factors stand on the left, and its last on the right. */
static zl_stages factors_on(const zolo_plan *plan, int side, int times) {
    const int repeats = plan->stages.products > 0 ? side : times;
    return (zl_stages){times - repeats + repeats * plan->function.parameter, times - repeats,
                       repeats};
}

/* An error in x may lie in the mode that the factors lengthen most. */
static zolo_status apply_factors(zolo_plan *plan, zl_stages factors, double tol, int64_t ncols,
                                 const void *x, void *y, double *errors) {
    const zl_request r = {.inputs = ncols, .outputs = ncols, .v = x, .ldv = plan->op->n};

    ZL_TRY(zl_plan_apply_stages(plan, &r, factors, tol));
    for (int64_t c = 0; c < ncols; c++) {
        if (plan->task.columns[c].status < 0)
            return zl_refuse_gradient(plan, &plan->task.columns[c]);
        errors[c] = ldexp(plan->task.columns[c].error, plan->task.columns[c].exponent);
    }
    zl_plan_deliver(plan, ncols, plan->memory.result.data, y, plan->op->n);
    return ZOLO_OK;
}

/* A plain pair has no solve of its own to apply S^-1. */
static zolo_status take_solved(zolo_plan *plan, int64_t ncols, const void *x, double error, void *y,
                               double *errors) {
    copy_columns(plan->op, ncols, x, plan->op->n, y);
    ZL_TRY(zl_plan_begin(plan, &(zl_request){.inputs = ncols, .v = x, .ldv = plan->op->n}, ncols));
    for (int64_t c = 0; c < ncols; c++)
        errors[c] = ldexp(error * plan->task.columns[c].length, plan->task.columns[c].exponent);
    return ZOLO_OK;
}

typedef struct {
    void *blocks[2], *start;
    double *errors[2];
} arrays;

static void carve(arrays *a, const zolo_plan *plan, int64_t ncols, zl_carver *carver) {
    const double all = (double)ncols * (plan->stages.products + plan->stages.repeats),
                 n = (double)plan->op->n;
    for (int side = 0; side < 2; side++) {
        a->blocks[side] = zl_carve(carver, all * n, zl_size_of(plan->op->scalar));
        a->errors[side] = zl_carve(carver, all, sizeof(double));
    }
    a->start = zl_carve(carver, (double)ncols * n, zl_size_of(plan->op->scalar));
}

zolo_status zl_expand_sides(zolo_plan *plan, zl_sides *sides, int64_t ncols, int64_t plain,
                            double tol) {
    const zolo_op *op = plan->op;
    const int count = plan->stages.products + plan->stages.repeats;
    arrays a;
    ZL_TRY(zl_plan_begin(plan, &(zl_request){0}, ncols));
    const zolo_status status = zl_heap_require(
        &plan->heap, ZL_BYTES_OF(carve, &a, plan, ncols) - plan->memory.inner.bytes, "a gradient");
    ZL_TRY(zl_agree(&plan->matrix.ranks,
                    status ? status
                           : ZL_LAY_OUT(&plan->heap, &plan->memory.inner, carve, &a, plan, ncols)));
    for (int side = 0; side < 2; side++) {
        double error = 0;
        copy_columns(op, ncols, sides->block[side], sides->ld[side], a.start);
        for (int times = 0; times < count; times++) {
            const int64_t first = (side ? count - 1 - times : times) * ncols;
            void *y = zl_at(op->scalar, a.blocks[side], first * op->n);
            const bool solves = times == 0 && side == 0 && zl_has_metric(&plan->matrix);
            zl_stages factors = factors_on(plan, side, times);
            if (times == 0) {
                copy_columns(op, ncols, a.start, op->n, y);
                memset(a.errors[side] + first, 0, (size_t)ncols * sizeof(double));
            }
            if (solves)
                ZL_TRY(solve_metric(plan, ncols, a.start, &error));
            factors.error = error;
            if (solves && plain > 0)
                ZL_TRY(take_solved(plan, ncols, a.start, error, y, a.errors[side] + first));
            if (times > 0)
                ZL_TRY(
                    apply_factors(plan, factors, tol, ncols, a.start, y, a.errors[side] + first));
        }
    }
    *sides =
        (zl_sides){{a.blocks[0], a.blocks[1]}, {op->n, op->n}, {a.errors[0], a.errors[1]}, ncols};
    return ZOLO_OK;
}
