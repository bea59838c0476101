/* Bad arguments, failing callbacks and cancellation: a status, a message, and v unchanged. */
#include "fixture.h"

#define assert_bad(call, words) assert_refused(call, ZOLO_BAD_ARGUMENT, words)

TEST(bad_operators) {
    const double a[] = {2, 0, 0, 2};
    const int flags = ZOLO_COL_MAJOR | ZOLO_LOWER, csr = ZOLO_INDEX32 | ZOLO_FULL;
    zolo_op *op;
    assert_bad(zolo_op_dense(NULL, ZOLO_F64, 2, a, 2, flags), "NULL");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, 2, NULL, 2, flags), "NULL");
    assert_null(op);
    assert_bad(zolo_op_dense(&op, ZOLO_F32, 2, a, 2, flags), "pointer type");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, -2, a, 2, flags), "-2");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, 2, a, 1, flags), "lda = 1");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, INT64_C(1) << 40, a, INT64_C(1) << 40, flags),
               "too large");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, 2, a, 2, ZOLO_LOWER), "ZOLO_COL_MAJOR");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, 2, a, 2, flags | ZOLO_UPPER), "exactly one");
    assert_bad(zolo_op_dense(&op, ZOLO_F64, 2, a, 2, flags | ZOLO_BASE1), "do not apply");
    assert_bad(zolo_op_callback(&op, ZOLO_F64, 2, NULL, NULL), "NULL");
    assert_bad(zolo_op_callback(&op, (zolo_scalar)0, 2, multiply, NULL), "scalar type");

    const int32_t starts[] = {0, 2, 3}, falling[] = {0, 2, 1}, columns[] = {0, 1, 1},
                  outside[] = {0, 2, 1};
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, starts, columns, a, ZOLO_FULL), "ZOLO_INDEX32");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, NULL, columns, a, csr), "NULL");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, starts, NULL, a, csr), "NULL");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, starts, columns, a, csr | ZOLO_BASE1), "base");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, falling, columns, a, csr), "decrease");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, starts, outside, a, csr), "index 2");
    assert_bad(zolo_op_csr(&op, ZOLO_F64, 2, starts, columns, a, ZOLO_INDEX32 | ZOLO_LOWER),
               "triangle");
    zolo_op_destroy(NULL);
}

TEST(bad_plans_and_vectors) {
    const double a[] = {2, 0, 0, 2};
    double v[2] = {1, 2};
    float narrow[4] = {0};
    zolo_op *op;
    zolo_plan *plan;
    assert_ok(zolo_op_dense(&op, ZOLO_F64, 2, a, 2, ZOLO_COL_MAJOR | ZOLO_FULL));
    assert_bad(apply_sgn(NULL, v), "NULL");
    assert_bad(apply_sgn(op, NULL), "NULL");
    assert_bad(apply_sqrt(op, narrow), "ZOLO_F32");
    assert_bad(zolo_apply_invsqrt(op, (double complex *)v), "ZOLO_C128");
    assert_bad(zolo_op_set_shift(op, NAN), "finite");
    assert_bad(zolo_op_set_global_sum(op, 0, NULL, NULL), "callback operator");
    assert_bad(zolo_plan_create(&plan, op, (zolo_function)0), "function 0");
    assert_bad(zolo_plan_apply(NULL, 1, v, 2, v, 2), "NULL");
    assert_ok(zolo_plan_create(&plan, op, ZOLO_SGN));
    assert_bad(zolo_plan_set_tolerance(plan, 0), "positive");
    assert_bad(zolo_plan_set_tolerance(plan, NAN), "positive");
    assert_bad(zolo_plan_set_spectrum(plan, 2, 1), "[2, 1]");
    assert_bad(zolo_plan_set_spectrum(plan, -1, 1), "[-1, 1]");
    assert_bad(zolo_plan_set_method(plan, (zolo_method)4), "method 4");
    assert_bad(zolo_plan_set_memory_budget(plan, -1), "negative");
    assert_bad(zolo_plan_set_matvec_limit(plan, -1), "negative");
    assert_bad(zolo_plan_set_deflation(plan, 1, NULL, v, 1), "leading dimension");
    assert_bad(zolo_plan_set_deflation(plan, 1, NULL, narrow, 2), "ZOLO_F32");
    assert_bad(zolo_plan_apply(plan, -1, v, 2, v, 2), "negative");
    assert_bad(zolo_plan_apply(plan, 1, v, 2, v, 1), "leading dimension of y");
    assert_bad(zolo_plan_apply(plan, 1, v, 2, narrow, 2), "ZOLO_F32");
    assert_bad(zolo_plan_solve_shifts(plan, 1, NULL, v, v, 2), "NULL");
    assert_bad(zolo_report_column_status(zolo_plan_report(plan), 5), "no column 5");
    assert_true(v[0] == 1 && v[1] == 2);
    zolo_plan_destroy(plan);
    zolo_plan_destroy(NULL);
    zolo_op_destroy(op);
}

TEST(statuses_keep_their_numbers_and_have_strings) {
    const zolo_status from_two_down[] = {
        ZOLO_MATVEC_LIMIT,    ZOLO_INACCURATE,          ZOLO_OK,
        ZOLO_BAD_ARGUMENT,    ZOLO_NO_MEMORY,           ZOLO_OVER_BUDGET,
        ZOLO_CALLBACK_FAILED, ZOLO_CANCELLED,           ZOLO_NOT_FINITE,
        ZOLO_NOT_HERMITIAN,   ZOLO_NEGATIVE_EIGENVALUE, ZOLO_SINGULAR,
        ZOLO_OUT_OF_RANGE,    ZOLO_UNSUPPORTED,         ZOLO_SOLVER_FAILED};
    for (int i = 0; i < 15; i++) {
        assert_true(from_two_down[i] == 2 - i);
        assert_string_not_equal(zolo_status_string(from_two_down[i]),
                                zolo_status_string((zolo_status)3));
    }
    assert_string_equal(zolo_version(), PACKAGE_VERSION);
}

static int count_down(void *ctx, const zolo_report *so_far) {
    assert_true(zolo_report_seconds(so_far) >= 0);
    return --*(int *)ctx == 0;
}

/* Stops at every call in turn, and then lets the same plan finish. */
static void interrupt_everywhere(zolo_method method, int64_t budget, bool cancels) {
    fixture *f = geometric(ZOLO_F64, 40, 0.5, 1, true);
    double *v = random_block(ZOLO_F64, 80), *before = copy_of(ZOLO_F64, v, 80);
    make_op(f, CALLBACK, 0);
    int stop = 1;
    for (zolo_status status = ZOLO_CANCELLED; status != ZOLO_OK; stop++) {
        zolo_plan *plan = make_plan(f->op, ZOLO_SGN, method, 1e-10);
        int left = cancels ? stop : -1;
        f->calls = 0;
        f->fail_at = cancels ? 0 : stop;
        assert_ok(zolo_plan_set_memory_budget(plan, budget));
        assert_ok(zolo_plan_set_progress(plan, count_down, &left));
        status = zolo_plan_apply(plan, 2, v, 40, v, 40);
        if (status != ZOLO_OK) {
            assert_refused(status, cancels ? ZOLO_CANCELLED : ZOLO_CALLBACK_FAILED,
                           cancels ? "cancelled" : "returned 7");
            assert_memory_equal(v, before, 80 * sizeof *v);
            assert_applies(plan, f, ZOLO_SGN, 2, v, ZOLO_OK);
        }
        zolo_plan_destroy(plan);
    }
    assert_true(stop > 2);
    free(v);
    free(before);
    destroy(f);
}

TEST(callbacks_can_fail_or_cancel_at_any_point) {
    seed(1);
    for (int cancels = 0; cancels < 2; cancels++) {
        EACH_METHOD(method) { interrupt_everywhere(method, 0, cancels); }
        interrupt_everywhere(ZOLO_METHOD_CG, 100000, cancels);
    }
}

static int use_own_plan(void *ctx, const zolo_report *so_far) {
    (void)so_far;
    assert_bad(zolo_plan_set_method(ctx, ZOLO_METHOD_EIG), "being applied");
    return 0;
}

static int noisy_multiply(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y,
                          int64_t ldy) {
    multiply(ctx, ncols, x, ldx, y, ldy);
    for (int64_t i = 0; i < ((fixture *)ctx)->n; i++)
        ((double *)y)[i] *= 1 + 1e-12 * gaussian();
    return 0;
}

/* As a callback with an inner solver would: differently on each pass. */
TEST(a_callback_that_rounds_badly_raises_the_error) {
    seed(2);
    fixture *f = geometric(ZOLO_F64, 100, 1e-2, 1, false);
    void *v = random_block(ZOLO_F64, 100);
    assert_ok(zolo_op_callback(&f->op, ZOLO_F64, 100, noisy_multiply, f));
    for (int two_pass = 0; two_pass < 2; two_pass++) {
        zolo_plan *plan = make_plan(f->op, ZOLO_INVSQRT, ZOLO_METHOD_CG, 1e-13);
        assert_ok(zolo_plan_set_memory_budget(plan, two_pass ? 100000 : 0));
        assert_ok(zolo_plan_set_progress(plan, use_own_plan, plan));
        assert_true(assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_INACCURATE) > 1e-13);
        zolo_plan_destroy(plan);
    }
    free(v);
    destroy(f);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_operators), cmocka_unit_test(bad_plans_and_vectors),
        cmocka_unit_test(statuses_keep_their_numbers_and_have_strings),
        cmocka_unit_test(callbacks_can_fail_or_cancel_at_any_point),
        cmocka_unit_test(a_callback_that_rounds_badly_raises_the_error)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
