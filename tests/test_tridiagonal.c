/* The direct method on a tridiagonal reduction, at orders beyond the sweeps'. */
#include "pencil_oracle.h"

#include <stdio.h>

typedef enum { GAUSSIAN, GEOMETRIC, ONE_LOW, TOEPLITZ, BIPARTITE, CLUSTERED, SHAPES } shape;

/* These are tridiagonal already. The second has a zero diagonal, so elimination grows. */
static fixture *chain(zolo_scalar scalar, int64_t n, double diagonal) {
    fixture *h = blank(scalar, n);
    for (int64_t i = 0; i < n; i++) {
        put(scalar, h->a, i * (n + 1), diagonal);
        for (int64_t side = 0; side < 2 && i > 0; side++)
            put(scalar, h->a, i * (n + 1) - (side ? n : 1),
                diagonal == 0 && i % 2 == 0 ? -0.9 : -1);
    }
    decompose(h);
    return h;
}

static fixture *draw_matrix(zolo_scalar scalar, int64_t n, shape which, bool both_signs) {
    const double low = log_uniform(is_single(scalar) ? 1e-4 : 1e-7, 0.1);
    if (which == GAUSSIAN)
        return gaussian_ensemble(scalar, n, both_signs ? 0 : 1.5);
    if (which == GEOMETRIC)
        return geometric(scalar, n, low, 1, both_signs);
    if (which == TOEPLITZ || which == BIPARTITE)
        return chain(scalar, n, which == BIPARTITE && both_signs && n % 2 == 0 ? 0 : 2);
    double *spectrum = zeros((size_t)n, sizeof *spectrum);
    for (int64_t i = 0; i < n; i++)
        spectrum[i] = (which == ONE_LOW ? (i == 0 ? low : 0.1 + uniform())
                       : i % 3          ? 1
                                        : low) *
                      (both_signs && i % 2 ? -1 : 1);
    fixture *h = with_spectrum(scalar, n, spectrum, FULLY_MIXED);
    free(spectrum);
    return h;
}

static void assert_column(zolo_plan *plan, const fixture *h, scalar_function f, const void *v,
                          const void *y, int64_t c) {
    wide *answer = function_image(h, f, v);
    long double error = 0, norm = 0, length = 0, least = INFINITY, greatest = -INFINITY;
    for (int64_t i = 0; i < h->n; i++) {
        error = hypotl(error, cabsl(get(h->scalar, y, i) - answer[i]));
        norm = hypotl(norm, cabsl(answer[i]));
        length = hypotl(length, cabsl(get(h->scalar, v, i)));
        least = fminl(least, h->spectrum[i]);
        greatest = fmaxl(greatest, h->spectrum[i]);
    }
    assert_at_most((double)(error / fmaxl(norm, length * floor_of(f, least, greatest))),
                   zolo_report_column_error(zolo_plan_report(plan), c));
    free(answer);
}

/* Counts the whole matrices that took no product with H, and those that took only the probes'. */
static void check_case(int number, int *unrefined, int *measured) {
    const scalar_function functions[] = {{true},
                                         {false, -0.5},
                                         {false, 0.5},
                                         {false, -0.9},
                                         {false, 0.01},
                                         {.formula = LOG},
                                         {false, -20, 0, EXP},
                                         {false, 1e-3, 0, FERMI},
                                         {false, 0, 0, FERMI}};
    seed((uint64_t)number);
    const zolo_scalar scalar = (zolo_scalar)(1 + below(4));
    const int64_t n = 9 + below(is_complex(scalar) ? 60 : 110);
    scalar_function f = functions[below(sizeof functions / sizeof *functions)];
    fixture *h = draw_matrix(scalar, n, (shape)below(SHAPES), f.is_sign || f.formula >= EXP);
    sharpen(h);
    if (f.formula < EXP && below(5) == 0)
        f.cutoff = 0.05;
    zolo_plan *plan = plan_for(make_op(h, DENSE, below(VARIANTS)), f, ZOLO_METHOD_DIRECT,
                               default_tolerance(scalar));
    const int64_t ncols = 1 + 8 * below(2);
    void *v = random_block(scalar, n * ncols), *y = zeros((size_t)(n * n), size_of(scalar)),
         *unit = zeros((size_t)n, size_of(scalar));
    assert_true(zolo_plan_matrix(plan, y, n) >= 0);
    *unrefined += zolo_report_matvecs(zolo_plan_report(plan)) == 0;
    *measured += zolo_report_matvecs(zolo_plan_report(plan)) > 0 &&
                 zolo_report_matvecs(zolo_plan_report(plan)) < n;
    for (int64_t c = 0; c < n; c += 1 + below(8)) {
        put(scalar, unit, c, 1);
        assert_column(plan, h, f, unit, at(scalar, y, c * n), c);
        put(scalar, unit, c, 0);
    }
    assert_true(zolo_plan_apply(plan, ncols, v, n, y, n) >= 0);
    for (int64_t c = 0; c < ncols; c++)
        assert_column(plan, h, f, at(scalar, v, c * n), at(scalar, y, c * n), c);
    zolo_plan_destroy(plan);
    free(v);
    free(y);
    free(unit);
    destroy(h);
}

TEST(whole_matrices_and_columns_keep_within_their_errors) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1500) / 10,
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    int unrefined = 0, measured = 0;
    for (int number = first; number < first + cases; number++)
        check_case(number, &unrefined, &measured);
    printf("%d whole matrices: %d by their bound, and %d by measurement\n", cases, unrefined,
           measured);
    assert_at_most(cases / 2.0, unrefined);
    assert_true(cases < 150 || measured > 0);
}

/* Several threads share each pass, and the reflections go in wide blocks. */
TEST(a_large_matrix_matches_its_construction) {
    seed(1);
    for (zolo_scalar scalar = ZOLO_F64; scalar <= ZOLO_C128; scalar += 2) {
        const int64_t n = is_complex(scalar) ? 411 : 905;
        fixture *h = geometric(scalar, n, 1e-3, 1, true);
        void *v = random_block(scalar, n), *y = zeros((size_t)(n * n), size_of(scalar)),
             *unit = zeros((size_t)n, size_of(scalar));
        zolo_plan *plan = make_plan(make_op(h, DENSE, 0), ZOLO_SGN, ZOLO_METHOD_DIRECT, 1e-10);
        assert_applies(plan, h, ZOLO_SGN, 1, v, ZOLO_OK);
        assert_ok(zolo_plan_matrix(plan, y, n));
        assert_int_equal(zolo_report_matvecs(zolo_plan_report(plan)), 0);
        for (int64_t c = 0; c < n; c += 101) {
            put(scalar, unit, c, 1);
            assert_column(plan, h, (scalar_function){true}, unit, at(scalar, y, c * n), c);
            put(scalar, unit, c, 0);
        }
        zolo_plan_destroy(plan);
        free(v);
        free(y);
        free(unit);
        destroy(h);
    }
}

TEST(a_pencil_has_its_whole_matrix) {
    enum { N = 40 };
    seed(2);
    EACH_SCALAR(scalar) for (metric_shape form = 0; form < METRICS; form++) {
        const scalar_function f = {form != 1, -0.5};
        fixture *h = geometric(scalar, N, 0.01, 1, f.is_sign), *s = metric(scalar, N, form, 3, 10);
        move_into_metric(h, s);
        eigensystem e = solve_pencil(h, s);
        zolo_op *pencil;
        assert_ok(zolo_op_pencil(&pencil, make_op(h, DENSE, 0), make_op(s, DENSE, 0)));
        zolo_plan *plan = plan_for(pencil, f, ZOLO_METHOD_DIRECT, is_single(scalar) ? 1e-4 : 1e-8);
        void *y = zeros((size_t)N * N, size_of(scalar)), *unit = zeros(N, size_of(scalar));
        assert_ok(zolo_plan_matrix(plan, y, N));
        for (int64_t c = 0; c < N; c++) {
            put(scalar, unit, c, 1);
            wide *answer = pencil_image(&e, f, scalar, unit);
            assert_at_most(relative_error(scalar, N, at(scalar, y, c * N), answer),
                           zolo_report_column_error(zolo_plan_report(plan), c));
            put(scalar, unit, c, 0);
            free(answer);
        }
        zolo_plan_destroy(plan);
        zolo_op_destroy(pencil);
        free_eigensystem(&e);
        free(y);
        free(unit);
        destroy(h);
        destroy(s);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(whole_matrices_and_columns_keep_within_their_errors),
        cmocka_unit_test(a_large_matrix_matches_its_construction),
        cmocka_unit_test(a_pencil_has_its_whole_matrix)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
