/* A plan's options, its choice of method, and a caller's own solver. */
#include "diagonal.h"

static const zolo_report *report(const zolo_plan *plan) { return zolo_plan_report(plan); }

static zolo_method chosen(fixture *f, zolo_function function, int64_t ncols, double tol) {
    void *v = random_block(f->scalar, f->n * ncols);
    zolo_plan *plan = make_plan(f->op, function, ZOLO_METHOD_AUTO, tol);
    assert_applies(plan, f, function, ncols, v, ZOLO_OK);
    const zolo_method method = zolo_report_method(report(plan));
    zolo_plan_destroy(plan);
    free(v);
    return method;
}

TEST(auto_picks_the_cheapest_route) {
    seed(1);
    fixture *easy = geometric(ZOLO_F64, 400, 0.3, 1, true),
            *hard = geometric(ZOLO_F64, 400, 1e-4, 1, true),
            *tiny = geometric(ZOLO_F64, 8, 0.3, 1, true);
    make_op(easy, DENSE, 0);
    make_op(tiny, DENSE, 0);
    assert_int_equal(chosen(easy, ZOLO_SGN, 1, 1e-10), ZOLO_METHOD_CG);
    assert_int_equal(chosen(easy, ZOLO_SGN, 400, 1e-10), ZOLO_METHOD_DIRECT);
    assert_int_equal(chosen(tiny, ZOLO_SGN, 1, 1e-10), ZOLO_METHOD_EIG);
    EACH_KIND(k) {
        make_op(hard, k, 0);
        assert_int_equal(chosen(hard, ZOLO_SGN, 1, 1e-10), ZOLO_METHOD_DIRECT);
    }
#ifdef ZOLO_HAVE_SUITESPARSE
    fixture *stiff = diagonal_with_outliers(ZOLO_F64, 30000, 29000, 1e-8, 0.9, false, CSR);
    assert_int_equal(chosen(stiff, ZOLO_INVSQRT, 1, 1e-6), ZOLO_METHOD_DIRECT);
    destroy(stiff);
#endif
    destroy(easy);
    destroy(hard);
    destroy(tiny);
}

TEST(auto_leaves_a_null_space_that_v_avoids_to_cg) {
    enum { N = 200 };
    double spectrum[N];
    wide components[N];
    seed(3);
    for (int i = 0; i < N; i++) {
        spectrum[i] = i > 0 ? 1 + (double)i / N : 0;
        components[i] = i > 0 ? gaussian() : 0;
    }
    fixture *f = with_spectrum(ZOLO_F64, N, spectrum, FULLY_MIXED);
    void *v = from_components(f, components);
    zolo_plan *plan = make_plan(make_op(f, DENSE, 0), ZOLO_INVSQRT, ZOLO_METHOD_AUTO, 1e-10);
    assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
    assert_int_equal(zolo_report_method(report(plan)), ZOLO_METHOD_CG);
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

/* H is 1 on one vector, a little below 0 on another, and 20 on the constant vector, which neither v
 * nor any column shows. Against that norm, the negative eigenvalue is rounding. */
TEST(a_negative_eigenvalue_is_judged_against_the_whole_norm) {
    enum { N = 100 };
    static double h[N][N];
    double v[N] = {1, -1, 1, -1};
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            h[i][j] = (i > 3 && j > 3) * 20.0 / N +
                      (i < 4 && i / 2 == j / 2 ? (i < 2 ? 0.5 : -1.5e-7) * v[i] * v[j] : 0);
    zolo_op *op;
    assert_ok(zolo_op_dense(&op, ZOLO_F64, N, &h[0][0], N, ZOLO_COL_MAJOR | ZOLO_LOWER));
    zolo_plan *plan = make_plan(op, ZOLO_SQRT, ZOLO_METHOD_CG, 1e-2);
    assert_ok(zolo_plan_apply(plan, 1, v, N, v, N));
    assert_at_most(hypot(v[0] - 1, v[2]), 1e-2);
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
}

TEST(auto_counts_what_a_reused_plan_has_spent) {
    seed(8);
    fixture *f = geometric(ZOLO_F64, 300, 0.1, 1, false);
    void *v = random_block(ZOLO_F64, f->n);
    zolo_plan *plan = make_plan(make_op(f, DENSE, 0), ZOLO_INVSQRT, ZOLO_METHOD_AUTO, 1e-10);
    assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
    assert_int_equal(zolo_report_method(report(plan)), ZOLO_METHOD_CG);
    for (int again = 0; again < 100; again++)
        assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
    assert_int_not_equal(zolo_report_method(report(plan)), ZOLO_METHOD_CG);
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

TEST(a_callbacks_stated_cost_guides_auto) {
    seed(9);
    fixture *f = diagonal_with_outliers(ZOLO_F64, 800, 0, 0, 5e-3, true, CALLBACK);
    assert_int_equal(chosen(f, ZOLO_SGN, 1, 1e-4), ZOLO_METHOD_CG);
    assert_ok(zolo_op_set_cost(f->op, 1e-2));
    assert_int_not_equal(chosen(f, ZOLO_SGN, 1, 1e-10), ZOLO_METHOD_CG);
    destroy(f);
}

TEST(the_product_limit_gives_an_honest_partial_result) {
    seed(2);
    EACH_FUNCTION(function) {
        fixture *f = diagonal_with_outliers(ZOLO_F64, 5000, 0, 0, 0.02, function == ZOLO_SGN, CSR);
        void *v = random_block(ZOLO_F64, f->n);
        zolo_plan *plan = make_plan(f->op, function, ZOLO_METHOD_CG, 1e-10);
        assert_ok(zolo_plan_set_matvec_limit(plan, 20));
        assert_at_most(assert_applies(plan, f, function, 1, v, ZOLO_MATVEC_LIMIT), 0.5);
        assert_int_equal(zolo_report_matvecs(report(plan)), 20);
        assert_non_null(strstr(zolo_last_message(), "after 20 products"));
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

TEST(a_relaxed_tolerance_saves_products_and_the_spectrum_is_reported) {
    seed(3);
    fixture *f = diagonal_with_outliers(ZOLO_C128, 5000, 2, 0.01, 0.2, true, CALLBACK);
    void *v = random_block(ZOLO_C128, f->n);
    zolo_plan *plan = make_plan(f->op, ZOLO_SGN, ZOLO_METHOD_CG, 1e-12);
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    const int64_t tight = zolo_report_matvecs(report(plan));
    assert_int_equal(tight, f->calls);
    assert_at_most(fabs(zolo_report_spectrum_lo(report(plan)) - 0.01), 1e-10);
    assert_at_most(fabs(zolo_report_spectrum_hi(report(plan)) - 1), 1e-3);
    assert_true(zolo_report_certified(report(plan)));
    assert_ok(zolo_plan_set_tolerance(plan, 1e-3));
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_at_most((double)zolo_report_matvecs(report(plan)), (double)tight / 2);
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

static long double times(long double x, double factor) { return x * factor; }

/* Frozen at a loose tolerance and solved tightly, the result is that rational function's. */
TEST(a_frozen_plan_is_one_rational_function) {
    seed(4);
    EACH_FUNCTION(function) {
        for (int i = 0; i < 4; i++) {
            fixture *f = geometric(ZOLO_F64, 60, 0.1, 1, function == ZOLO_SGN);
            zolo_plan *plan = make_plan(make_op(f, DENSE, 0), function,
                                        i % 2 ? ZOLO_METHOD_CG : ZOLO_METHOD_DIRECT, 1e-3);
            double *v = random_block(ZOLO_F64, f->n);
            zolo_rational *r;
            assert_ok(zolo_plan_set_spectrum(plan, i < 2 ? 0.1 : 0, i < 2 ? 1 : 0));
            assert_ok(zolo_plan_set_frozen(plan, 1));
            assert_status(zolo_plan_rational(plan, &r), ZOLO_UNSUPPORTED);
            assert_applies(plan, f, function, 1, v, ZOLO_OK);
            assert_ok(zolo_plan_rational(plan, &r));
            assert_ok(zolo_plan_set_tolerance(plan, 1e-11));
            assert_true(assert_applies(plan, f, function, 1, v, ZOLO_INACCURATE) > 1e-7);

            for (int64_t e = 0; e < f->n; e++)
                f->spectrum[e] = zolo_rational_eval(r, f->spectrum[e]);
            wide *answer = image(f, times, 1, v);
            assert_status(zolo_plan_apply(plan, 1, v, f->n, v, f->n), ZOLO_INACCURATE);
            assert_at_most(relative_error(ZOLO_F64, f->n, v, answer), 1e-10);
            zolo_rational_destroy(r);
            zolo_plan_destroy(plan);
            free(v);
            free(answer);
            destroy(f);
        }
    }
}

TEST(frozen_poles_that_miss_the_spectrum_are_reported) {
    seed(5);
    EACH_FUNCTION(function) {
        for (zolo_method method = ZOLO_METHOD_CG; method <= ZOLO_METHOD_DIRECT; method++) {
            fixture *f = geometric(ZOLO_F64, 30, 1e-3, 1, function == ZOLO_SGN);
            void *v = random_block(ZOLO_F64, f->n);
            zolo_plan *plan = make_plan(make_op(f, DENSE, 0), function, method, 1e-10);
            assert_ok(zolo_plan_set_frozen(plan, 1));
            for (int end = 0; end < 2; end++) {
                assert_ok(zolo_plan_set_spectrum(plan, end ? 1e-3 : 0.1, end ? 0.5 : 1));
                /* The direct method finds the range before it freezes anything. */
                assert_applies(plan, f, function, 1, v,
                               method == ZOLO_METHOD_CG ? ZOLO_INACCURATE : ZOLO_OK);
            }
            zolo_plan_destroy(plan);
            free(v);
            destroy(f);
        }
    }
}

TEST(changed_entries_are_picked_up) {
    EACH_METHOD(method) {
        const int32_t index[] = {0, 1, 2};
        double values[] = {4, 9}, v[2];
        zolo_op *op;
        assert_ok(zolo_op_csr(&op, ZOLO_F64, 2, index, index, values, ZOLO_INDEX32 | ZOLO_LOWER));
        zolo_plan *plan = make_plan(op, ZOLO_SQRT, method, 1e-12);
        for (int step = 0; step < 3; step++) {
            values[0] = 4 * pow(100, step);
            assert_ok(step < 2 ? zolo_op_changed(op) : zolo_op_set_shift(op, -3));
            v[0] = v[1] = 1;
            assert_ok(zolo_plan_apply(plan, 1, v, 2, v, 2));
            assert_at_most(fabs(v[0] / sqrt(values[0] + (step < 2 ? 0 : 3)) - 1), 1e-11);
        }
        zolo_plan_destroy(plan);
        zolo_op_destroy(op);
    }
}

typedef struct {
    fixture *f;
    double noise;
    int code;
} solver_state;

static int solve_diagonal(void *ctx, double re, double im, double tol, int64_t ncols, const void *b,
                          int64_t ldb, void *x, int64_t ldx) {
    const solver_state *s = ctx;
    const zolo_scalar scalar = im == 0                   ? s->f->scalar
                               : is_single(s->f->scalar) ? ZOLO_C64
                                                         : ZOLO_C128;
    assert_true(tol > 0 && tol < 1e-3);
    for (int64_t c = 0; c < ncols; c++)
        for (int64_t i = 0; i < s->f->n; i++) {
            const wide pivot = s->f->spectrum[i] + (long double)re + I * (long double)im;
            if (im == 0 && creall(pivot) <= 0)
                return ZOLO_NEGATIVE_EIGENVALUE;
            put(scalar, x, i + c * ldx, get(scalar, b, i + c * ldb) / pivot * (1 + s->noise));
        }
    return s->code;
}

TEST(a_callers_solver_is_used_and_checked) {
    seed(6);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) {
        solver_state s = {diagonal_with_outliers(scalar, 300, 2, 0.05, 0.3, function == ZOLO_SGN,
                                                 scalar % 2 ? CSR : CALLBACK)};
        void *v = random_block(scalar, 900);
        zolo_plan *plan = make_plan(s.f->op, function, ZOLO_METHOD_AUTO, default_tolerance(scalar));
        assert_ok(zolo_plan_set_solver(plan, solve_diagonal, &s));
        assert_applies(plan, s.f, function, 3, v, ZOLO_OK);
        assert_int_equal(zolo_report_method(report(plan)), ZOLO_METHOD_DIRECT);
        s.noise = 1e-3;
        assert_applies(plan, s.f, function, 3, v, ZOLO_INACCURATE);
        s.code = 5;
        assert_refused(zolo_plan_apply(plan, 1, v, 300, v, 300), ZOLO_CALLBACK_FAILED,
                       "returned 5");
        s = (solver_state){s.f};
        assert_ok(zolo_op_set_shift(s.f->op, 0.1));
        assert_status(zolo_plan_apply(plan, 1, v, 300, v, 300),
                      function == ZOLO_SGN ? ZOLO_OK : ZOLO_NEGATIVE_EIGENVALUE);
        zolo_plan_destroy(plan);
        free(v);
        destroy(s.f);
    }
}

TEST(the_direct_method_keeps_its_factors_within_the_budget) {
    seed(7);
    EACH_FUNCTION(function) EACH_KIND(k) {
        fixture *f = geometric(ZOLO_F64, 120, 1e-3, 1, function == ZOLO_SGN);
        void *v = random_block(ZOLO_F64, 2 * f->n);
        zolo_plan *plan = make_plan(make_op(f, k, 2), function, ZOLO_METHOD_DIRECT, 1e-10);
        assert_ok(zolo_plan_set_frozen(plan, 1)); /* which takes a factor for each pole */
        assert_applies(plan, f, function, 2, v, ZOLO_OK);
        const int64_t with_every_factor = zolo_report_workspace(report(plan));
        assert_ok(zolo_plan_set_memory_budget(plan, 20000));
        assert_refused(zolo_plan_apply(plan, 2, v, f->n, v, f->n), ZOLO_OVER_BUDGET, "needs ");
        const int64_t needed = strtoll(strstr(zolo_last_message(), "needs ") + 6, NULL, 10);

        /* The factors' share of the workspace depends on the back end. This has room for some. */
        const int64_t budget = needed + (with_every_factor - needed) * 3 / 4;
        assert_true(budget < with_every_factor);
        assert_ok(zolo_plan_set_memory_budget(plan, budget));
        for (int again = 0; again < 2; again++)
            assert_applies(plan, f, function, 2, v, ZOLO_OK);
        assert_at_most((double)zolo_report_workspace(report(plan)), (double)budget);
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(auto_picks_the_cheapest_route),
        cmocka_unit_test(auto_leaves_a_null_space_that_v_avoids_to_cg),
        cmocka_unit_test(a_negative_eigenvalue_is_judged_against_the_whole_norm),
        cmocka_unit_test(auto_counts_what_a_reused_plan_has_spent),
        cmocka_unit_test(a_callbacks_stated_cost_guides_auto),
        cmocka_unit_test(the_product_limit_gives_an_honest_partial_result),
        cmocka_unit_test(a_relaxed_tolerance_saves_products_and_the_spectrum_is_reported),
        cmocka_unit_test(a_frozen_plan_is_one_rational_function),
        cmocka_unit_test(frozen_poles_that_miss_the_spectrum_are_reported),
        cmocka_unit_test(changed_entries_are_picked_up),
        cmocka_unit_test(a_callers_solver_is_used_and_checked),
        cmocka_unit_test(the_direct_method_keeps_its_factors_within_the_budget)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
