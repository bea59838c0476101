/* A plan's own low modes, and shifted solutions with deflation. */
#include "computed.h"
#include "diagonal.h"

/* A distributed operator is never decomposed, so even a small one takes the iteration. */
static zolo_op *distributed(fixture *f) {
    assert_ok(zolo_op_set_global_sum(make_op(f, CALLBACK, 0), 0, sum_alone, NULL));
    return f->op;
}

static zolo_plan *plan_with_modes(const fixture *f, zolo_function function, zolo_method method,
                                  double tol, int64_t count) {
    zolo_plan *plan = make_plan(f->op, function, method, tol);
    assert_ok(zolo_plan_set_low_modes(plan, count));
    return plan;
}

static int by_size(const void *a, const void *b) {
    const double x = fabs(*(const double *)a), y = fabs(*(const double *)b);
    return (x > y) - (x < y);
}

static long double less(long double x, double value) { return x - value; }

/* They are the nearest to 0, orthonormal, and eigenvectors to `accuracy` of the norm. */
static void assert_lowest(zolo_plan *plan, const fixture *f, int64_t count, double accuracy) {
    double *values = zeros((size_t)count, sizeof *values),
           *sorted = copy_of(ZOLO_F64, f->spectrum, f->n);
    void *modes = zeros((size_t)(count * f->n), size_of(f->scalar));
    qsort(sorted, (size_t)f->n, sizeof *sorted, by_size);
    const double allowed = accuracy * fabs(sorted[f->n - 1]);
    assert_ok(zolo_plan_low_modes(plan, values, modes, f->n));
    for (int64_t j = 0; j < count; j++) {
        assert_at_most(fabs(fabs(values[j]) - fabs(sorted[j])), allowed);
        wide *residual = image(f, less, values[j], at(f->scalar, modes, j * f->n)), overlap = 0;
        long double square = 0;
        for (int64_t i = 0; i < f->n; i++) {
            square += creall(residual[i] * conjl(residual[i]));
            overlap += conjl(get(f->scalar, modes, i + j / 2 * f->n)) *
                       get(f->scalar, modes, i + j * f->n);
        }
        assert_at_most(sqrt((double)square), allowed);
        assert_at_most((double)cabsl(overlap - (j == 0)), accuracy);
        free(residual);
    }
    free(values);
    free(sorted);
    free(modes);
}

static double products(const zolo_plan *plan) {
    return (double)zolo_report_matvecs(zolo_plan_report(plan));
}

TEST(every_function_type_kind_and_method) {
    seed(1);
    EACH_SCALAR(scalar) EACH_FUNCTION(function) for (int k = 0; k <= KINDS; k++) {
        fixture *f = geometric(scalar, 80, 0.02, 1, function == ZOLO_SGN);
        void *v = random_block(scalar, 3 * f->n);
        (void)(k == KINDS ? distributed(f) : make_op(f, (kind)k, k));
        for (zolo_method method = 0; method <= (k == KINDS ? ZOLO_METHOD_CG : ZOLO_METHOD_EIG);
             method++) {
            const double tol = is_single(scalar) ? 3e-3 : 1e-10;
            zolo_plan *plan = plan_with_modes(f, function, method, tol, 5);
            assert_applies(plan, f, function, 3, v, ZOLO_OK);
            assert_lowest(plan, f, 5, tol);
            zolo_plan_destroy(plan);
        }
        free(v);
        destroy(f);
    }
}

TEST(any_number_up_to_n) {
    seed(2);
    for (int64_t n = 1; n <= 60; n += n < 7 ? 1 : 53)
        for (int64_t count = 1; count <= n; count += n < 8 || count == 59 ? 1 : 29) {
            fixture *f = geometric(ZOLO_C128, n, 0.01, 1, true);
            void *v = random_block(f->scalar, n);
            distributed(f);
            zolo_plan *plan = plan_with_modes(f, ZOLO_SGN, ZOLO_METHOD_AUTO, 1e-10, count);
            assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
            assert_lowest(plan, f, count, 1e-10);
            assert_ok(zolo_plan_set_low_modes(plan, n + 1));
            assert_refused(zolo_plan_apply(plan, 1, v, n, v, n), ZOLO_BAD_ARGUMENT, "has order");
            assert_refused(zolo_plan_set_low_modes(plan, -1), ZOLO_BAD_ARGUMENT, "low modes");
            assert_ok(zolo_plan_set_low_modes(plan, 0));
            assert_refused(zolo_plan_low_modes(plan, NULL, NULL, 0), ZOLO_UNSUPPORTED, "low modes");
            zolo_plan_destroy(plan);
            free(v);
            destroy(f);
        }
}

/* A hypercube's levels repeat up to 252 times. Its adjacency matrix has each with both signs. */
TEST(repeated_mirrored_and_zero_modes) {
    const struct {
        zolo_function function;
        double diagonal;
        int64_t count;
    } cases[] = {{ZOLO_INVSQRT, 0, 11},
                 {ZOLO_SQRT, 0, 14},
                 {ZOLO_INVSQRT, 0.01, 4},
                 {ZOLO_SGN, -9, 7},
                 {ZOLO_SGN, -2, 12}};
    seed(3);
    for (size_t c = 0; c < sizeof cases / sizeof *cases; c++) {
        fixture *f = hypercube(ZOLO_F64, 10, cases[c].diagonal, c % 2 ? CSR : CALLBACK);
        void *v = random_block(f->scalar, f->n);
        zolo_plan *plan =
            plan_with_modes(f, cases[c].function, ZOLO_METHOD_CG, 1e-10, cases[c].count);
        assert_applies(plan, f, cases[c].function, 1, v, ZOLO_OK);
        assert_lowest(plan, f, cases[c].count, 1e-10);
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

TEST(computed_matrices) {
    seed(4);
    for (int c = 0; c < 4; c++) {
        fixture *f = solve_stored(c < 2 ? graph_laplacian(ZOLO_F64, 90, 3, 0)
                                        : kernel_matrix(ZOLO_F64, 70, false, 0.3, 1e-2));
        for (int64_t i = 0; i < f->n; i++)
            f->sharp[i] = f->spectrum[i] = fabs(f->spectrum[i]) < 1e-12 ? 0 : (double)f->sharp[i];
        void *v = structured_vector(f->scalar, f->n, POINT_SOURCE);
        (void)(c % 2 ? distributed(f) : make_op(f, CSR, 2));
        zolo_plan *plan = plan_with_modes(f, ZOLO_INVSQRT, ZOLO_METHOD_AUTO, 1e-8, 6);
        assert_applies(plan, f, ZOLO_INVSQRT, 1, v, ZOLO_OK);
        assert_lowest(plan, f, 6, 1e-8);
        zolo_plan_destroy(plan);
        free(v);
        destroy(f);
    }
}

/* The kernel's least eigenvalues are below the noise of a product in single precision. The graph's
 * is only the rounding of its degrees. */
TEST(single_entries_tell_a_low_mode_from_a_zero_mode) {
    seed(14);
    for (int c = 0; c < 8; c++) {
        const bool is_graph = c % 2, is_own = c / 2 % 2;
        const zolo_function function = c / 4 ? ZOLO_SQRT : ZOLO_INVSQRT;
        fixture *f = solve_stored(is_graph ? graph_laplacian(ZOLO_F32, 90, 1, 0)
                                           : kernel_matrix(ZOLO_F32, 150, true, 2, 6e-5));
        if (is_graph)
            f->sharp[0] = f->spectrum[0] = 0;
        void *v = random_block(f->scalar, f->n),
             *mode = is_graph ? structured_vector(f->scalar, f->n, ONES) : eigenvector(f, 0);
        make_op(f, is_graph ? CSR : DENSE, 2);
        zolo_plan *plan = plan_with_modes(f, function, ZOLO_METHOD_AUTO, 1e-4, is_own ? 4 : 0);
        if (!is_own)
            assert_ok(zolo_plan_set_deflation(plan, 1, NULL, mode, f->n));
        /* A vector in single precision is too rough a mode for the kernel's inverse root. */
        assert_applies(plan, f, function, 1, v,
                       is_graph || is_own || function == ZOLO_SQRT ? ZOLO_OK : ZOLO_INACCURATE);
        zolo_plan_destroy(plan);
        free(v);
        free(mode);
        destroy(f);
    }
}

enum { LARGE = 6000, OUTLIERS = 8 };

TEST(modes_save_products_follow_the_tolerance_and_start_the_next_search) {
    seed(5);
    fixture *f = diagonal_with_outliers(ZOLO_F64, LARGE, OUTLIERS, 1e-3, 0.1, true, CSR);
    void *v = random_block(f->scalar, f->n),
         *modes = zeros((size_t)LARGE * OUTLIERS, sizeof(double));
    zolo_plan *plan = make_plan(f->op, ZOLO_SGN, ZOLO_METHOD_CG, 1e-10);
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    const double plain = products(plan);
    assert_ok(zolo_plan_set_low_modes(plan, OUTLIERS));
    assert_ok(zolo_plan_set_tolerance(plan, 1e-2));
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_ok(zolo_plan_set_tolerance(plan, 1e-10));
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_at_most(products(plan), 0.6 * plain);
    assert_ok(zolo_plan_low_modes(plan, NULL, modes, LARGE));

    zolo_plan *cold = plan_with_modes(f, ZOLO_SGN, ZOLO_METHOD_CG, 1e-10, OUTLIERS),
              *given = plan_with_modes(f, ZOLO_SGN, ZOLO_METHOD_CG, 1e-10, OUTLIERS);
    assert_ok(zolo_plan_set_deflation(given, OUTLIERS, NULL, modes, LARGE));
    assert_ok(zolo_op_set_shift(f->op, 1e-5));
    for (int64_t i = 0; i < LARGE; i++)
        f->spectrum[i] -= 1e-5;
    zolo_plan *plans[] = {cold, plan, given};
    for (int p = 0; p < 3; p++)
        assert_lowest(plans[p], f, OUTLIERS, 1e-10);
    assert_at_most(fmax(products(plan), products(given)), 0.7 * products(cold));
    for (int p = 0; p < 3; p++)
        zolo_plan_destroy(plans[p]);
    free(v);
    free(modes);
    destroy(f);
}

static int cancel_at_100(void *ctx, const zolo_report *so_far) {
    (void)ctx;
    return zolo_report_matvecs(so_far) >= 100;
}

TEST(the_search_can_be_cancelled_limited_and_budgeted) {
    seed(6);
    fixture *f = diagonal_with_outliers(ZOLO_F64, LARGE, OUTLIERS, 1e-3, 0.1, true, CALLBACK);
    void *v = random_block(f->scalar, f->n), *before = copy_of(f->scalar, v, f->n);
    zolo_plan *plan = plan_with_modes(f, ZOLO_SGN, ZOLO_METHOD_CG, 1e-10, OUTLIERS);
    assert_ok(zolo_plan_set_progress(plan, cancel_at_100, NULL));
    assert_status(zolo_plan_apply(plan, 1, v, LARGE, v, LARGE), ZOLO_CANCELLED);
    assert_at_most(products(plan), 100);
    assert_ok(zolo_plan_set_progress(plan, NULL, NULL));
    assert_ok(zolo_plan_set_memory_budget(plan, (int64_t)20 * LARGE * 8));
    assert_refused(zolo_plan_apply(plan, 1, v, LARGE, v, LARGE), ZOLO_OVER_BUDGET,
                   "low modes needs");
    const int64_t budget = (int64_t)50 * LARGE * 8;
    assert_ok(zolo_plan_set_memory_budget(plan, budget));
    assert_ok(zolo_plan_set_matvec_limit(plan, 30));
    assert_refused(zolo_plan_apply(plan, 1, v, LARGE, v, LARGE), ZOLO_NOT_CONVERGED,
                   "product limit");
    assert_memory_equal(v, before, LARGE * sizeof(double));
    assert_ok(zolo_plan_set_matvec_limit(plan, 0));
    assert_applies(plan, f, ZOLO_SGN, 1, v, ZOLO_OK);
    assert_at_most((double)zolo_report_workspace(zolo_plan_report(plan)), (double)budget);
    zolo_plan_destroy(plan);
    free(v);
    free(before);
    destroy(f);
}

static long double inverse(long double x, double shift) { return 1 / (x + shift); }
static long double inverse_square(long double x, double shift) { return 1 / (x * x + shift); }

TEST(shifted_solutions_with_own_and_inexact_modes) {
    enum { N = 48, MODES = 4, SHIFTS = 3, TRIALS = 240 };
    int passed = 0, warned = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        seed((uint64_t)trial);
        const zolo_function function = trial % 2 ? ZOLO_SGN : ZOLO_INVSQRT;
        fixture *f =
            geometric((zolo_scalar)(1 + below(4)), N, log_uniform(1e-3, 0.1), 1, trial % 2);
        sharpen(f);
        const double shifts[] = {log_uniform(1e-8, 1e-2), 0.1, 1e3},
                     noise = log_uniform(1e-17, 1e-3);
        void *modes = zeros((size_t)N * MODES, size_of(f->scalar)),
             *x = zeros((size_t)N * SHIFTS, size_of(f->scalar));
        for (int64_t j = 0; j < MODES; j++) {
            void *mode = eigenvector(f, j);
            for (int64_t i = 0; i < N; i++)
                put(f->scalar, modes, i + j * N, get(f->scalar, mode, i) + noise * gaussian());
            free(mode);
        }
        void *v = below(4) ? random_block(f->scalar, N) : copy_of(f->scalar, modes, N);
        make_op(f, (kind)below(KINDS), 0);
        zolo_plan *plan =
            plan_with_modes(f, function, ZOLO_METHOD_AUTO, is_single(f->scalar) ? 1e-3 : 1e-8,
                            trial % 3 ? 0 : MODES);
        assert_ok(zolo_plan_set_deflation(plan, trial % 3 ? MODES : 0, NULL, modes, N));
        const zolo_status status = zolo_plan_solve_shifts(plan, SHIFTS, shifts, v, x, N);
        assert_true(status >= 0 && (status == ZOLO_OK || trial % 3 || is_single(f->scalar)));
        passed += status == ZOLO_OK;
        warned += status > 0;
        for (int64_t j = 0; j < SHIFTS; j++) {
            wide *answer = image(f, trial % 2 ? inverse_square : inverse, shifts[j], v);
            assert_at_most(relative_error(f->scalar, N, at(f->scalar, x, j * N), answer),
                           zolo_report_column_error(zolo_plan_report(plan), j));
            free(answer);
        }
        zolo_plan_destroy(plan);
        free(modes);
        free(x);
        free(v);
        destroy(f);
    }
    assert_true(passed > TRIALS / 2 && warned > TRIALS / 20);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_type_kind_and_method),
        cmocka_unit_test(any_number_up_to_n),
        cmocka_unit_test(repeated_mirrored_and_zero_modes),
        cmocka_unit_test(computed_matrices),
        cmocka_unit_test(single_entries_tell_a_low_mode_from_a_zero_mode),
        cmocka_unit_test(modes_save_products_follow_the_tolerance_and_start_the_next_search),
        cmocka_unit_test(the_search_can_be_cancelled_limited_and_budgeted),
        cmocka_unit_test(shifted_solutions_with_own_and_inexact_modes)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
