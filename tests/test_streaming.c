/* CG on vectors long enough to be streamed through short windows, and within memory budgets. */
#include "diagonal.h"

enum { N = 60000 };

static int64_t matvecs(const zolo_plan *plan) {
    return zolo_report_matvecs(zolo_plan_report(plan));
}
static double vectors_used(const zolo_plan *plan, const fixture *f) {
    return (double)zolo_report_workspace(zolo_plan_report(plan)) /
           (double)(f->n * (int64_t)size_of(f->scalar));
}

TEST(streaming_needs_no_second_pass) {
    seed(1);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) {
        const bool is_sgn = function == ZOLO_SGN;
        fixture *f =
            diagonal_with_outliers(scalar, N, 3, is_single(scalar) ? 0.02 : 1e-4,
                                   is_sgn ? 0.2 : 0.05, is_sgn, scalar % 2 ? CSR : CALLBACK);
        void *v = random_block(scalar, (int64_t)2 * N);
        zolo_plan *plan = make_plan(f->op, function, ZOLO_METHOD_CG, default_tolerance(scalar));
        assert_applies(plan, f, function, 2, v, ZOLO_OK);
        const double streamed = (double)matvecs(plan) / 2;

        assert_ok(zolo_plan_set_memory_budget(plan, (int64_t)6 * N * (int64_t)size_of(scalar)));
        assert_applies(plan, f, function, 1, v, ZOLO_OK);
        assert_at_most(vectors_used(plan, f), 6);
        assert_at_most(1.7 * streamed, (double)matvecs(plan));
        assert_at_most((double)matvecs(plan), 2.3 * streamed);
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

TEST(every_budget_is_kept_or_says_what_it_needs) {
    seed(2);
    fixture *f = diagonal_with_outliers(ZOLO_F64, N / 3, 4, 1e-3, 0.3, true, CSR);
    double *v = random_block(ZOLO_F64, N);
    zolo_plan *plan = make_plan(f->op, ZOLO_SGN, ZOLO_METHOD_CG, 1e-10);
    assert_ok(zolo_plan_set_memory_budget(plan, 1000));
    assert_refused(zolo_plan_apply(plan, 3, v, f->n, v, f->n), ZOLO_OVER_BUDGET, "needs ");
    const int64_t needed = strtoll(strstr(zolo_last_message(), "needs ") + 6, NULL, 10);
    assert_ok(zolo_plan_set_memory_budget(plan, needed - 1));
    assert_status(zolo_plan_apply(plan, 3, v, f->n, v, f->n), ZOLO_OVER_BUDGET);
    for (int64_t budget = needed; budget < 40 * needed; budget += budget / 2) {
        assert_ok(zolo_plan_set_memory_budget(plan, budget));
        assert_applies(plan, f, ZOLO_SGN, 3, v, ZOLO_OK);
        assert_at_most((double)zolo_report_workspace(zolo_plan_report(plan)), (double)budget);
    }
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

TEST(given_bounds_fix_the_poles_and_the_workspace) {
    seed(3);
    fixture *f = diagonal_with_outliers(ZOLO_F64, N, 0, 0, 0.01, false, CSR);
    void *v = random_block(ZOLO_F64, N);
    zolo_plan *plan = make_plan(f->op, ZOLO_INVSQRT, ZOLO_METHOD_CG, 1e-10);
    assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
    assert_false(zolo_report_certified(zolo_plan_report(plan)));
    assert_ok(zolo_plan_set_spectrum(plan, 0.01, 1));
    assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
    assert_true(zolo_report_certified(zolo_plan_report(plan)));
    assert_int_equal(zolo_report_poles(zolo_plan_report(plan)), 10);
    assert_at_most(vectors_used(plan, f), 10 + 16 + 6);
    zolo_plan_destroy(plan);
    free(v);
    destroy(f);
}

TEST(wrong_bounds_are_corrected_after_streaming_has_begun) {
    seed(4);
    EACH_FUNCTION(function) {
        fixture *f = diagonal_with_outliers(ZOLO_F64, N, 2, 1e-4, 0.2, function == ZOLO_SGN, CSR);
        void *v = random_block(ZOLO_F64, N);
        zolo_plan *plan = make_plan(f->op, function, ZOLO_METHOD_CG, 1e-10);
        assert_ok(zolo_plan_set_spectrum(plan, 0.2, function == ZOLO_SQRT ? 0.5 : 1));
        assert_applies(plan, f, function, 1, v, ZOLO_OK);
        const double corrected = (double)matvecs(plan);
        assert_applies(plan, f, function, 1, v, ZOLO_OK);
        assert_at_most((double)matvecs(plan), 0.6 * corrected);
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

/* With v symmetric too, every other T is singular, and the search directions spike. */
TEST(a_mirrored_spectrum_streams_accurately) {
    double *spectrum = zeros(N, sizeof *spectrum), *v = zeros(N, sizeof *v);
    for (int i = 0; i < N; i++) {
        spectrum[i] = i % 2 ? -spectrum[i - 1] : 0.1 + 0.9 * i / N;
        v[i] = 1;
    }
    fixture *f = diagonal(ZOLO_F64, N, spectrum, CSR);
    zolo_plan *plan = make_plan(f->op, ZOLO_SGN, ZOLO_METHOD_CG, 1e-12);
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_at_most((double)matvecs(plan), 300);
    zolo_plan_destroy(plan);
    free(spectrum);
    free(v);
    destroy(f);
}

static long double inverse(long double x, double shift) { return 1 / (x + shift); }
static long double inverse_of_square(long double x, double shift) { return 1 / (x * x + shift); }

TEST(every_shifted_solution) {
    const double shifts[] = {3, 1e-9, 0.02, 1e6, 0.02, 1e-3};
    seed(5);
    EACH_SCALAR(scalar) {
        for (int i = 0; i < 4; i++) {
            const bool squared = i % 2;
            fixture *f =
                diagonal_with_outliers(scalar, i < 2 ? 5 : N / 2, 1, 0.1, 0.2, squared, CALLBACK);
            void *v = random_block(scalar, f->n), *x = zeros(6 * (size_t)f->n, size_of(scalar));
            zolo_plan *plan = make_plan(f->op, squared ? ZOLO_SGN : ZOLO_INVSQRT, ZOLO_METHOD_AUTO,
                                        default_tolerance(scalar));
            assert_true(zolo_plan_solve_shifts(plan, 6, shifts, v, x, f->n) >= ZOLO_OK);
            for (int j = 0; j < 6; j++) {
                /* A shift far below the square of the spectrum may lose digits, and say so. */
                if (!squared || shifts[j] > 0.01)
                    assert_ok(zolo_report_column_status(zolo_plan_report(plan), j));
                wide *answer = image(f, squared ? inverse_of_square : inverse, shifts[j], v);
                assert_at_most(relative_error(scalar, f->n, at(scalar, x, j * f->n), answer),
                               zolo_report_column_error(zolo_plan_report(plan), j));
                free(answer);
            }
            assert_refused(zolo_plan_solve_shifts(plan, 1, (double[]){-0.5}, v, x, f->n),
                           squared ? ZOLO_BAD_ARGUMENT : ZOLO_NEGATIVE_EIGENVALUE, "not positive");
            zolo_plan_destroy(plan);
            free(v);
            free(x);
            destroy(f);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(streaming_needs_no_second_pass),
        cmocka_unit_test(every_budget_is_kept_or_says_what_it_needs),
        cmocka_unit_test(given_bounds_fix_the_poles_and_the_workspace),
        cmocka_unit_test(wrong_bounds_are_corrected_after_streaming_has_begun),
        cmocka_unit_test(a_mirrored_spectrum_streams_accurately),
        cmocka_unit_test(every_shifted_solution)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
