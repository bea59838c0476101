/* Each row of the accuracy contract, for every scalar type, operator kind and method. */
#include "fixture.h"

#include <float.h>

enum { N = 24 };

typedef struct {
    zolo_scalar scalar;
    kind kind;
    zolo_method method;
    double tol, epsilon;
} setting;

static void for_each_setting(void (*check)(setting s)) {
    EACH_SCALAR(scalar) EACH_KIND(k) EACH_METHOD(method) {
        seed((uint64_t)100 * scalar + (uint64_t)10 * k + method);
        check((setting){scalar, k, method, default_tolerance(scalar),
                        is_single(scalar) ? FLT_EPSILON : DBL_EPSILON});
    }
}

#define CONTRACT(name)                                                                             \
    static void check_##name(setting s);                                                           \
    TEST(name) { for_each_setting(check_##name); }                                                 \
    static void check_##name(setting s)

/* Eigenvalues from 1 to 2, but for the first `count`. */
static fixture *bulk_with(setting s, int count, double low) {
    double spectrum[N];
    for (int i = 0; i < N; i++)
        spectrum[i] = i < count ? low : 1 + (double)i / N;
    fixture *f = with_spectrum(s.scalar, N, spectrum, FULLY_MIXED);
    make_op(f, s.kind, 2);
    return f;
}

/* Applies a new plan to v, or to a random vector, and expects a result. Frees v. */
static double applies(setting s, const fixture *f, zolo_function function, void *v,
                      zolo_status expected) {
    v = v ? v : random_block(s.scalar, f->n);
    zolo_plan *plan = make_plan(f->op, function, s.method, s.tol);
    const double error = assert_applies(plan, f, function, 1, v, expected);
    zolo_plan_destroy(plan);
    free(v);
    return error;
}

static void refuses(setting s, const fixture *f, zolo_function function, zolo_status expected,
                    const char *words) {
    void *v = random_block(s.scalar, f->n), *before = copy_of(s.scalar, v, f->n);
    zolo_plan *plan = make_plan(f->op, function, s.method, s.tol);
    assert_refused(zolo_plan_apply(plan, 1, v, f->n, v, f->n), expected, words);
    assert_memory_equal(v, before, (size_t)f->n * size_of(s.scalar));
    zolo_plan_destroy(plan);
    free(v);
    free(before);
}

CONTRACT(nothing_in_gives_nothing_out) {
    fixture *f = bulk_with(s, 0, 0);
    EACH_FUNCTION(function) {
        assert_true(applies(s, f, function, zeros(N, size_of(s.scalar)), ZOLO_OK) == 0);
        zolo_plan *plan = make_plan(f->op, function, s.method, s.tol);
        assert_ok(zolo_plan_apply(plan, 0, NULL, 0, NULL, 0));
        zolo_plan_destroy(plan);
    }
    destroy(f);
}

CONTRACT(breakdown_is_exact) {
    const double fours[] = {4, 4, 4, 4, 4, 4, 4},
                 exactly = s.method == ZOLO_METHOD_DIRECT ? s.tol : 32 * s.epsilon;
    fixture *f = bulk_with(s, 0, 0), *identity = with_spectrum(s.scalar, 7, fours, 0),
            *one = with_spectrum(s.scalar, 1, (double[]){3}, 0);
    make_op(identity, s.kind, 0);
    make_op(one, s.kind, 0);
    EACH_FUNCTION(function) {
        assert_at_most(applies(s, f, function, eigenvector(f, 5), ZOLO_OK), exactly);
        assert_at_most(applies(s, identity, function, NULL, ZOLO_OK), exactly);
        assert_at_most(applies(s, one, function, NULL, ZOLO_OK), exactly);
    }
    destroy(f);
    destroy(identity);
    destroy(one);
}

CONTRACT(sqrt_takes_semidefinite_matrices) {
    s.tol = 100 * sqrt(s.epsilon);
    for (int negative = 0; negative <= 20; negative += 10) {
        fixture *f = bulk_with(s, N / 2, -negative * s.epsilon * 2);
        if (is_single(s.scalar)) /* a plan that works in double sees the entries' rounding */
            decompose(f);
        applies(s, f, ZOLO_SQRT, NULL, ZOLO_OK);
        destroy(f);
    }
    fixture *zero = bulk_with(s, N, 0);
    assert_true(applies(s, zero, ZOLO_SQRT, NULL, ZOLO_OK) == 0);
    refuses(s, zero, ZOLO_SGN, ZOLO_SINGULAR, "singular");
    refuses(s, zero, ZOLO_INVSQRT, ZOLO_SINGULAR, "singular");
    destroy(zero);
}

CONTRACT(a_negative_eigenvalue_is_named) {
    fixture *f = bulk_with(s, 1, -0.02);
    for (zolo_function function = ZOLO_SQRT; function <= ZOLO_INVSQRT; function++) {
        refuses(s, f, function, ZOLO_NEGATIVE_EIGENVALUE, "at or below ");
        assert_at_most(fabs(strtod(strstr(zolo_last_message(), "below ") + 6, NULL) + 0.02), 2e-4);
    }
    destroy(f);
}

CONTRACT(a_zero_eigenvalue_is_singular) {
    fixture *f = bulk_with(s, 2, 0);
    refuses(s, f, ZOLO_SGN, ZOLO_SINGULAR, "deflate");
    refuses(s, f, ZOLO_INVSQRT, ZOLO_SINGULAR, "shift");
    destroy(f);
}

/* A factorisation cannot keep clear of the zero modes, and says so in its error. */
CONTRACT(a_zero_eigenvalue_that_v_does_not_meet_is_harmless) {
    fixture *f = bulk_with(s, 1, 0);
    wide components[N];
    for (int i = 0; i < N; i++)
        components[i] = i ? gaussian() : 0;
    const zolo_status expected = s.method == ZOLO_METHOD_DIRECT ? ZOLO_INACCURATE : ZOLO_OK;
    applies(s, f, ZOLO_INVSQRT, from_components(f, components), expected);
    if (s.method != ZOLO_METHOD_DIRECT)
        applies(s, f, ZOLO_SGN, from_components(f, components), ZOLO_OK);
    destroy(f);
}

CONTRACT(wrong_bounds_are_corrected) {
    const double bounds[3][2] = {{1, 2}, {0.1, 0.3}, {1e5, 1e6}};
    fixture *f = bulk_with(s, 1, 0.1);
    if (is_single(s.scalar))
        decompose(f);
    void *v = random_block(s.scalar, N);
    EACH_FUNCTION(function) {
        for (int i = 0; i < 3; i++) {
            zolo_plan *plan = make_plan(f->op, function, s.method, s.tol);
            assert_ok(zolo_plan_set_spectrum(plan, bounds[i][0], bounds[i][1]));
            assert_applies(plan, f, function, 1, v, ZOLO_OK);
            zolo_plan_destroy(plan);
        }
    }
    free(v);
    destroy(f);
}

CONTRACT(bad_entries_are_named) {
    const wide spoilers[] = {NAN, INFINITY, 0.3, 0.3 * I};
    for (int i = 0; i < (is_complex(s.scalar) ? 4 : 3); i++) {
        fixture *f = bulk_with(s, 0, 0);
        const int64_t place = i == 3 ? 2 * N + 2 : 2 * N + 6;
        put(s.scalar, f->a, place, get(s.scalar, f->a, place) + spoilers[i]);
        make_op(f, s.kind, 2);
        EACH_FUNCTION(function) {
            refuses(s, f, function, i < 2 ? ZOLO_NOT_FINITE : ZOLO_NOT_HERMITIAN,
                    i >= 2                         ? "not Hermitian"
                    : i == 1 && s.kind != CALLBACK ? "Inf"
                                                   : "NaN");
            if (s.kind != CALLBACK)
                assert_non_null(strstr(zolo_last_message(), i < 2    ? "row 7, column 3"
                                                            : i == 2 ? "(7, 3)"
                                                                     : "(3, 3)"));
        }
        destroy(f);
    }
}

CONTRACT(each_column_has_its_own_status) {
    fixture *f = bulk_with(s, 1, 0);
    void *v = random_block(s.scalar, (int64_t)3 * N);
    memset(v, 0, N * size_of(s.scalar));
    put(s.scalar, v, 2 * N + 3, NAN);
    zolo_plan *plan = make_plan(f->op, ZOLO_INVSQRT, s.method, s.tol);
    assert_refused(zolo_plan_apply(plan, 3, v, N, v, N), ZOLO_SINGULAR, "column 2 of 3");
    const zolo_report *report = zolo_plan_report(plan);
    assert_int_equal(zolo_report_column_status(report, 0), ZOLO_OK);
    assert_int_equal(zolo_report_column_status(report, 1), ZOLO_SINGULAR);
    assert_int_equal(zolo_report_column_status(report, 2), ZOLO_NOT_FINITE);
    assert_true(zolo_report_column_error(report, 0) == 0);
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

CONTRACT(an_unreachable_tolerance_returns_the_best_result_promptly) {
    fixture *f = bulk_with(s, 0, 0);
    void *v = random_block(s.scalar, N);
    EACH_FUNCTION(function) {
        zolo_plan *plan = make_plan(f->op, function, s.method, 1e-30);
        assert_applies(plan, f, function, 1, v, ZOLO_INACCURATE);
        assert_at_most(zolo_report_error(zolo_plan_report(plan)), 200 * s.epsilon);
        assert_at_most((double)zolo_report_matvecs(zolo_plan_report(plan)), 80);
        zolo_plan_destroy(plan);
    }
    free(v);
    destroy(f);
}

CONTRACT(scaling_by_powers_of_two_changes_no_bit) {
    const double factor = is_single(s.scalar) ? 0x1p40 : 0x1p600;
    fixture *f = bulk_with(s, 1, 0.05);
    void *v = random_block(s.scalar, N), *y = copy_of(s.scalar, v, N);
    for (int scaled = 0; scaled < 2; scaled++) {
        zolo_plan *plan = make_plan(make_op(f, s.kind, 0), ZOLO_SQRT, s.method, s.tol);
        assert_ok(zolo_plan_apply(plan, 1, scaled ? v : y, N, scaled ? v : y, N));
        zolo_plan_destroy(plan);
        for (int i = 0; i < N * N; i++)
            put(s.scalar, f->a, i, get(s.scalar, f->a, i) / factor);
        for (int i = 0; i < N && !scaled; i++)
            put(s.scalar, v, i, get(s.scalar, v, i) * sqrt(factor));
    }
    assert_memory_equal(v, y, N * size_of(s.scalar));
    free(v);
    free(y);
    destroy(f);
}

CONTRACT(a_plan_stays_right_when_the_next_vector_meets_new_eigenvalues) {
    double spectrum[N];
    wide components[N];
    for (int i = 0; i < N; i++) {
        spectrum[i] = i == 0 ? 0.2 : i == N - 1 ? 30 : 1 + (double)i / N;
        components[i] = i == 0 || i == N - 1 ? 0 : gaussian();
    }
    fixture *f = with_spectrum(s.scalar, N, spectrum, 0);
    void *inner = from_components(f, components), *whole = random_block(s.scalar, N);
    EACH_FUNCTION(function) {
        zolo_plan *plan = make_plan(make_op(f, s.kind, 0), function, s.method, 10 * s.tol);
        assert_applies(plan, f, function, 1, inner, ZOLO_OK);
        assert_applies(plan, f, function, 1, whole, ZOLO_OK);
        zolo_plan_destroy(plan);
    }
    free(inner);
    free(whole);
    destroy(f);
}

/* The gap is wide, but one of its edges all but touches 0. */
TEST(one_eigenvalue_next_to_zero_raises_no_false_alarm) {
    seed(7);
    fixture *f = gaussian_ensemble(ZOLO_F64, 200, 0);
    f->spectrum[100] = f->spectrum[100] > 0 ? 1e-9 : -1e-9;
    fixture *g = with_spectrum(ZOLO_F64, 200, f->spectrum, FULLY_MIXED);
    make_op(g, DENSE, 0);
    for (zolo_method method = ZOLO_METHOD_DIRECT; method <= ZOLO_METHOD_EIG; method++)
        applies((setting){ZOLO_F64, DENSE, method, 1e-10}, g, ZOLO_SGN, NULL, ZOLO_OK);
    destroy(f);
    destroy(g);
}

TEST(a_result_beyond_the_range_is_an_error) {
    const double tiny = 1e-300;
    double v = 1e300;
    zolo_op *op;
    assert_ok(zolo_op_dense(&op, ZOLO_F64, 1, &tiny, 1, ZOLO_COL_MAJOR | ZOLO_LOWER));
    assert_refused(apply_invsqrt(op, &v), ZOLO_OUT_OF_RANGE, "overflows");
    assert_true(v == 1e300);
    v = 1e-170;
    assert_status(apply_sqrt(op, &v), ZOLO_INACCURATE);
    zolo_op_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nothing_in_gives_nothing_out),
        cmocka_unit_test(breakdown_is_exact),
        cmocka_unit_test(sqrt_takes_semidefinite_matrices),
        cmocka_unit_test(a_negative_eigenvalue_is_named),
        cmocka_unit_test(a_zero_eigenvalue_is_singular),
        cmocka_unit_test(a_zero_eigenvalue_that_v_does_not_meet_is_harmless),
        cmocka_unit_test(wrong_bounds_are_corrected),
        cmocka_unit_test(bad_entries_are_named),
        cmocka_unit_test(each_column_has_its_own_status),
        cmocka_unit_test(an_unreachable_tolerance_returns_the_best_result_promptly),
        cmocka_unit_test(scaling_by_powers_of_two_changes_no_bit),
        cmocka_unit_test(a_plan_stays_right_when_the_next_vector_meets_new_eigenvalues),
        cmocka_unit_test(one_eigenvalue_next_to_zero_raises_no_false_alarm),
        cmocka_unit_test(a_result_beyond_the_range_is_an_error)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
