/* Every function, scalar type, operator kind and method against LAPACK, and the identities. */
#include "fixture.h"

static void check_everything(fixture *f, zolo_function function, int variant) {
    /* LAPACK's own error is far below a tolerance that is a little looser than the default. */
    const double tol = 10 * default_tolerance(f->scalar);
    void *v = random_block(f->scalar, f->n);
    wide *answer = exact(f, function, 0, v);
    EACH_KIND(k) {
        make_op(f, k, variant);
        EACH_METHOD(method) {
            zolo_plan *plan = make_plan(f->op, function, method, tol);
            void *y = zeros((size_t)f->n, size_of(f->scalar));
            assert_ok(zolo_plan_apply(plan, 1, v, f->n, y, f->n));
            assert_at_most(relative_error(f->scalar, f->n, y, answer), tol);
            if (method != ZOLO_METHOD_AUTO)
                assert_int_equal(zolo_report_method(zolo_plan_report(plan)), method);
            zolo_plan_destroy(plan);
            free(y);
        }
    }
    free(v);
    free(answer);
    destroy(f);
}

static const int sizes[] = {0, 1, 2, 3, 4, 5, 6, 7, 9, 17, 50, 131};
enum { SIZES = sizeof sizes / sizeof *sizes };

TEST(gaussian_ensembles_match_lapack) {
    seed(1);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) {
        for (int i = 0; i < SIZES; i++)
            check_everything(gaussian_ensemble(scalar, sizes[i], function == ZOLO_SGN ? 0 : 3),
                             function, i);
    }
}

TEST(prescribed_spectra_match_lapack) {
    seed(2);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) {
        for (int i = 0; i < SIZES; i++) {
            fixture *f = geometric(scalar, sizes[i], is_single(scalar) ? 0.1 : 1e-3, 5,
                                   function == ZOLO_SGN);
            decompose(f);
            check_everything(f, function, i + 5);
        }
    }
}

/* A kernel that the CPU lacks falls back to the next, so each name is safe to ask for. */
TEST(every_storage_form_on_every_instruction_set) {
    const char *const sets[] = {"portable", "avx2", "avx512", "blas"};
    const int64_t widths[] = {2, 11, 3, 6, 4};
    seed(3);
    EACH_SCALAR(scalar) {
        fixture *f = geometric(scalar, 211, 0.5, 1, true);
        void *v = random_block(scalar, 11 * f->n);
        for (int i = 0; i < 8 * VARIANTS; i++) {
            setenv("ZOLO_SIMD", sets[i / 2 % 4], 1);
            zolo_plan *plan = make_plan(make_op(f, i % 2 ? CSR : DENSE, i / 8), ZOLO_SGN,
                                        ZOLO_METHOD_CG, default_tolerance(scalar));
            assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
            assert_applies(plan, f, ZOLO_SGN, widths[i / 8 % 5], v, ZOLO_OK);
            assert_ok(zolo_plan_set_method(plan, ZOLO_METHOD_DIRECT));
            if (i % 2 == 0 && i < 16)
                assert_applies(plan, f, ZOLO_SGN, 2, v, ZOLO_OK);
            zolo_plan_destroy(plan);
        }
        free(v);
        destroy(f);
    }
    unsetenv("ZOLO_SIMD");
}

TEST(identities_hold_through_the_simple_calls) {
    seed(4);
    EACH_SCALAR(scalar) EACH_KIND(k) {
        const double tol = 10 * default_tolerance(scalar);
        fixture *mixed = geometric(scalar, 300, 0.2, 1, true),
                *definite = geometric(scalar, 300, 0.2, 1, false);
        void *v = random_block(scalar, 300), *x = copy_of(scalar, v, 300),
             *product = copy_of(scalar, v, 300);
        make_op(mixed, k, 0);
        assert_ok(apply_sgn(mixed->op, x));
        assert_true(relative_difference(scalar, 300, x, v) > 1);
        assert_ok(apply_sgn(mixed->op, x));
        assert_at_most(relative_difference(scalar, 300, x, v), tol);

        make_op(definite, k, 1);
        multiply(definite, 1, x, 300, product, 300);
        assert_ok(apply_sqrt(definite->op, x));
        assert_ok(apply_sqrt(definite->op, x));
        assert_at_most(relative_difference(scalar, 300, x, product), tol);

        memcpy(x, v, 300 * size_of(scalar));
        assert_ok(apply_invsqrt(definite->op, x));
        multiply(definite, 1, x, 300, product, 300);
        assert_ok(apply_invsqrt(definite->op, product));
        assert_at_most(relative_difference(scalar, 300, product, v), tol);
        free(v);
        free(x);
        free(product);
        destroy(mixed);
        destroy(definite);
    }
}

TEST(shifted_operators) {
    seed(5);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) EACH_KIND(k) EACH_METHOD(method) {
        const double spectrum[] = {-3, -2.5, -1, 0.25, 2, 2.5, 4, 5, 7},
                     shift = function == ZOLO_SGN ? 1 : -4;
        fixture *f = with_spectrum(scalar, 9, spectrum, FULLY_MIXED);
        void *v = random_block(scalar, 9);
        wide *answer = exact(f, function, shift, v);
        assert_ok(zolo_op_set_shift(make_op(f, k, (int)method), shift));
        zolo_plan *plan = make_plan(f->op, function, method, default_tolerance(scalar));
        assert_ok(zolo_plan_apply(plan, 1, v, 9, v, 9));
        assert_at_most(relative_error(scalar, 9, v, answer), default_tolerance(scalar));
        zolo_plan_destroy(plan);
        free(v);
        free(answer);
        destroy(f);
    }
}

/* More columns than run in step, which finish at different times, out of place and padded. */
TEST(wide_blocks) {
    enum { N = 40, COLUMNS = 70, LD = N + 5 };
    seed(6);
    EACH_FUNCTION(function) EACH_KIND(k) EACH_METHOD(method) {
        fixture *f = geometric(ZOLO_C128, N, 1e-2, 1, function == ZOLO_SGN);
        double complex *v = random_block(ZOLO_C128, (int64_t)N * COLUMNS),
                       *y = zeros((size_t)LD * COLUMNS, sizeof *y);
        for (int64_t c = 0; c < COLUMNS; c += 7) {
            void *mode = eigenvector(f, c % N);
            memcpy(v + c * N, mode, N * sizeof *v);
            free(mode);
        }
        zolo_plan *plan = make_plan(make_op(f, k, 2), function, method, 1e-10);
        assert_ok(zolo_plan_apply(plan, COLUMNS, v, N, y, LD));
        for (int64_t c = 0; c < COLUMNS; c++) {
            wide *answer = exact(f, function, 0, v + c * N);
            assert_at_most(relative_error(ZOLO_C128, N, y + c * LD, answer),
                           zolo_report_column_error(zolo_plan_report(plan), c));
            assert_true(y[c * LD + N] == 0);
            free(answer);
        }
        zolo_plan_destroy(plan);
        free(v);
        free(y);
        destroy(f);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gaussian_ensembles_match_lapack),
        cmocka_unit_test(prescribed_spectra_match_lapack),
        cmocka_unit_test(every_storage_form_on_every_instruction_set),
        cmocka_unit_test(identities_hold_through_the_simple_calls),
        cmocka_unit_test(shifted_operators),
        cmocka_unit_test(wide_blocks)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
