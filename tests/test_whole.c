/* All of f(H), stacks and derivatives. ZOLO_SWEEP_CASES and ZOLO_SWEEP_FIRST work as in the sweep.
 */
#include "scaled.h"

#include <stdio.h>

static void assert_hermitian(zolo_scalar scalar, int64_t n, const void *f) {
    for (int64_t e = 0; e < n * n; e++)
        assert_true(get(scalar, f, e) == conjl(get(scalar, f, e / n + e % n * n)));
}

/* As the contract measures it, beyond the oracle's own rounding. */
static double vector_error(const eigensystem *e, scalar_function function, zolo_scalar scalar,
                           const void *v, const void *y) {
    wide *answer = pencil_image(e, function, scalar, v);
    long double length = 0, given = 0, apart = 0;
    for (int64_t i = 0; i < e->n; i++) {
        length = hypotl(length, cabsl(answer[i]));
        given = hypotl(given, cabsl(get(scalar, v, i)));
        apart = hypotl(apart, cabsl(get(scalar, y, i) - answer[i]));
    }
    const double error = (double)((apart - pencil_rounding(e, function, scalar, v)) /
                                  (fmaxl(length, function.formula == LOG ? given : 0) + LDBL_MIN));
    free(answer);
    return error;
}

static double column_error(const eigensystem *e, scalar_function function, zolo_scalar scalar,
                           const void *f, int64_t c) {
    void *unit = zeros((size_t)e->n, size_of(scalar));
    put(scalar, unit, c, 1);
    const double error = vector_error(e, function, scalar, unit, at(scalar, (void *)f, c * e->n));
    free(unit);
    return error;
}

static zolo_status assert_whole(zolo_plan *plan, const fixture *h, const eigensystem *e,
                                scalar_function function) {
    void *f = zeros((size_t)(h->n * h->n), size_of(h->scalar));
    const zolo_status status = zolo_plan_matrix(plan, f, h->n);
    assert_ok(status > 0 ? ZOLO_OK : status);
    for (int64_t c = 0; c < h->n; c++)
        assert_at_most(column_error(e, function, h->scalar, f, c),
                       zolo_report_column_error(zolo_plan_report(plan), c));
    assert_hermitian(h->scalar, h->n, f);
    free(f);
    return status;
}

/* a <- X* a X, or X a X*. */
static void change_basis(const eigensystem *e, bool back, wide *a) {
    const int64_t n = e->n;
    for (int side = 0; side < 2; side++) {
        wide *next = zeros((size_t)(n * n), sizeof *next);
        for (int64_t p = 0; p < n * n; p++)
            for (int64_t k = 0; k < n; k++)
                next[p] += conjl(a[k + p % n * n]) *
                           (back ? conjl(e->x[p / n + k * n]) : e->x[k + p / n * n]);
        memcpy(a, next, (size_t)(n * n) * sizeof *a);
        free(next);
    }
}

static double derivative_error(const eigensystem *e, scalar_function f, zolo_scalar scalar,
                               const void *direction, const void *d) {
    const int64_t n = e->n;
    wide *exact = zeros((size_t)(n * n), sizeof *exact);
    for (int64_t p = 0; p < n * n; p++)
        exact[p] =
            (get(scalar, direction, p) + conjl(get(scalar, direction, p / n + p % n * n))) / 2;
    change_basis(e, false, exact);
    for (int64_t p = 0; p < n * n; p++)
        exact[p] *= divided_difference(f, e->values[p % n], e->values[p / n]);
    change_basis(e, true, exact);
    const double error = relative_error(scalar, n * n, d, exact);
    free(exact);
    return error;
}

static zolo_status assert_derivative(zolo_plan *plan, const fixture *h, const eigensystem *e,
                                     scalar_function f) {
    void *direction = random_block(h->scalar, h->n * h->n),
         *d = copy_of(h->scalar, direction, h->n * h->n);
    double error;
    const zolo_status status = zolo_plan_derivative(plan, 1, 0, d, d, NULL, &error);
    assert_ok(status > 0 ? ZOLO_OK : status);
    assert_at_most(derivative_error(e, f, h->scalar, direction, d), error);
    assert_hermitian(h->scalar, h->n, d);
    free(direction);
    free(d);
    return status;
}

static const scalar_function functions[] = {{true},         {false, 0.5}, {false, -0.5},
                                            {false, -1.25}, {false, 2},   {false, -0.5, 0.3}};
enum { FUNCTIONS = sizeof functions / sizeof *functions };

TEST(every_function_type_kind_and_method_meets_the_tolerance) {
    const double spectrum[] = {0.1, 0.1, 0.1 + 1e-13, 0.1 + 1e-7, 0.5, 0.5, -0.7, 1};
    seed(1);
    EACH_SCALAR(scalar) for (int i = 0; i < FUNCTIONS; i++) {
        fixture *h = with_spectrum(scalar, functions[i].is_sign || functions[i].power == 2 ? 8 : 6,
                                   spectrum, FULLY_MIXED);
        eigensystem e = solve_pencil(h, NULL);
        EACH_KIND(k) EACH_METHOD(method) {
            zolo_plan *plan = plan_for(make_op(h, k, below(VARIANTS)), functions[i], method,
                                       (k == CALLBACK && is_single(scalar) ? 100 : 1) *
                                           default_tolerance(scalar));
            assert_ok(assert_whole(plan, h, &e, functions[i]));
            assert_ok(assert_derivative(plan, h, &e, functions[i]));
            zolo_plan_destroy(plan);
        }
        free_eigensystem(&e);
        destroy(h);
    }
}

static fixture *draw_matrix(zolo_scalar scalar, bool is_sign) {
    const int64_t n = (int64_t)log_uniform(1, 20);
    const double kappa = log_uniform(1, is_single(scalar) ? 1e3 : 1e9),
                 scale = below(2) ? 1 : log_uniform(1e-3, 1e3);
    fixture *h = is_sign || below(2)
                     ? geometric(scalar, n, scale / kappa, scale, is_sign)
                     : kernel_matrix(scalar, n, below(2), log_uniform(0.1, 3), (double)n / kappa);
    if (!is_sign && below(2))
        mix_units(h, (is_single(scalar) ? 5 : 14) * uniform(), below(2) ? 0 : 2);
    return h;
}

TEST(no_reported_error_is_a_lie) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 600),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    int met = 0, differentiated = 0;
    for (int number = first; number < first + cases; number++) {
        seed((uint64_t)number);
        const zolo_scalar scalar = (zolo_scalar)(1 + below(4));
        const scalar_function f = {below(4) == 0, below(2) ? below(2) - 0.5 : 2 * uniform() - 1};
        fixture *h = draw_matrix(scalar, f.is_sign);
        eigensystem e = solve_pencil(h, NULL);
        if (from_environment("ZOLO_SWEEP_LIST", 0))
            printf("case %d\n", number);
        zolo_plan *plan = plan_for(make_op(h, (kind)below(CALLBACK), below(VARIANTS)), f,
                                   below(4) ? ZOLO_METHOD_AUTO : ZOLO_METHOD_DIRECT,
                                   below(2) ? default_tolerance(scalar)
                                            : log_uniform(is_single(scalar) ? 1e-6 : 1e-13, 1e-2));
        met += assert_whole(plan, h, &e, f) == ZOLO_OK;
        differentiated += assert_derivative(plan, h, &e, f) == ZOLO_OK;
        zolo_plan_destroy(plan);
        free_eigensystem(&e);
        destroy(h);
    }
    printf("%d matrices: %d OK, and %d of their derivatives\n", cases, met, differentiated);
    assert_at_most(0.95 * cases, met);
    assert_at_most(0.7 * cases, differentiated);
}

/* A small matrix takes no plan there, unless its bound is above the tolerance. Vectors in the top
 * or bottom modes make the result short. */
TEST(one_call_is_within_the_tolerance_or_says_so) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1500),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    int met = 0;
    for (int number = first; number < first + cases; number++) {
        seed((uint64_t)number);
        const zolo_scalar scalar = (zolo_scalar)(1 + below(4));
        scalar_function f = {below(4) == 0, below(2) ? below(2) - 0.5 : 4 * uniform() - 2};
        f.formula = !f.is_sign && below(5) == 0 ? LOG : SIGN_OR_POWER;
        fixture *h = draw_matrix(scalar, f.is_sign);
        eigensystem e = solve_pencil(h, NULL);
        void *v = weighted_modes(&e, scalar, f.is_sign ? 0 : (below(3) - 1) * f.power);
        const double size = below(2) ? 1 : log_uniform(1e-6, 1e6);
        for (int64_t i = 0; i < h->n; i++)
            put(scalar, v, i, size * get(scalar, v, i));
        void *y = copy_of(scalar, v, h->n);
        const zolo_op *op = make_op(h, DENSE, below(VARIANTS));
        const zolo_status status = f.is_sign          ? apply_sgn(op, y)
                                   : f.formula == LOG ? zolo_apply_log(op, y)
                                                      : apply_pow(op, f.power, y);
        if (status < 0)
            assert_memory_equal(y, v, (size_t)h->n * size_of(scalar));
        if (status == ZOLO_OK)
            assert_at_most(vector_error(&e, f, scalar, v, y), default_tolerance(scalar));
        met += status == ZOLO_OK;
        free(v);
        free(y);
        free_eigensystem(&e);
        destroy(h);
    }
    printf("%d calls: %d OK\n", cases, met);
    assert_at_most(0.95 * cases, met);
}

/* These take LAPACK and the panels of the last product. */
TEST(larger_matrices) {
    seed(2);
    EACH_SCALAR(scalar) for (int64_t n = 96; n <= 150; n += 54) {
        fixture *h = geometric(scalar, n, 0.1, 1, false);
        void *f = zeros((size_t)(n * (n + 1)), size_of(scalar)),
             *unit = zeros((size_t)n, size_of(scalar));
        zolo_plan *plan = make_plan(make_op(h, DENSE, below(VARIANTS)), ZOLO_INVSQRT,
                                    ZOLO_METHOD_AUTO, default_tolerance(scalar));
        assert_ok(zolo_plan_matrix(plan, f, n + 1));
        for (int64_t c = 0; c < n; c += 19) {
            put(scalar, unit, c, 1);
            wide *answer = exact(h, ZOLO_INVSQRT, 0, unit);
            assert_at_most(relative_error(scalar, n, at(scalar, f, c * (n + 1)), answer),
                           is_single(scalar) ? 1e-5 : 1e-13);
            assert_true(get(scalar, f, c * (n + 1) + n) == 0);
            put(scalar, unit, c, 0);
            free(answer);
        }
        zolo_plan_destroy(plan);
        free(f);
        free(unit);
        destroy(h);
    }
}

TEST(a_zero_row_stays_zero) {
    double h[] = {2, 0, 1, 0, 0, 0, 1, 0, 2}, f[9] = {1, 1, 1, 1, 1, 1, 1, 1, 1};
    zolo_op *op;
    assert_ok(zolo_op_dense(&op, ZOLO_F64, 3, h, 3, ZOLO_COL_MAJOR | ZOLO_FULL));
    EACH_METHOD(method) {
        zolo_plan *plan = make_plan(op, ZOLO_SQRT, method, 1e-7);
        assert_ok(zolo_plan_matrix(plan, f, 3));
        assert_true(f[1] == 0 && f[3] == 0 && f[4] == 0 && f[5] == 0 && f[7] == 0);
        assert_at_most(fabs(f[0] - (sqrt(3) + 1) / 2), 2e-7);
        assert_refused(zolo_plan_derivative(plan, 1, 0, h, f, NULL, NULL), ZOLO_SINGULAR,
                       "no derivative");
        zolo_plan_destroy(plan);
    }
    zolo_op_destroy(op);
}

enum { COUNT = 300, ORDER = 4, ENTRIES = ORDER * ORDER, STRIDE = ENTRIES + 3 };

TEST(a_bad_matrix_in_a_stack_spoils_nothing_else) {
    const scalar_function function = {false, -0.5};
    const zolo_status faults[] = {ZOLO_NOT_FINITE, ZOLO_NOT_HERMITIAN, ZOLO_NEGATIVE_EIGENVALUE};
    seed(3);
    EACH_SCALAR(scalar) {
        void *stack = zeros((size_t)COUNT * STRIDE, size_of(scalar)),
             *f = zeros((size_t)2 * COUNT * ENTRIES, size_of(scalar)),
             *d = at(scalar, f, (int64_t)COUNT * ENTRIES),
             *directions = random_block(scalar, (int64_t)COUNT * ENTRIES);
        eigensystem e[COUNT];
        for (int64_t k = 0; k < COUNT; k++) {
            fixture *h = kernel_matrix(scalar, ORDER, false, 0.5, 0.1);
            mix_units(h, k % 10 ? 0 : 9, 2);
            e[k] = solve_pencil(h, NULL);
            if (k % 100 == 57)
                put(scalar, h->a, k / 100 == 1, k < 100 ? NAN : -9);
            memcpy(at(scalar, stack, k * STRIDE), h->a, ENTRIES * size_of(scalar));
            destroy(h);
        }
        zolo_op *op;
        zolo_status statuses[2][COUNT];
        double errors[2][COUNT];
        assert_ok(zolo_op_dense(&op, scalar, ORDER, stack, ORDER, ZOLO_COL_MAJOR | ZOLO_FULL));
        zolo_plan *plan = plan_for(op, function, ZOLO_METHOD_AUTO, default_tolerance(scalar));
        assert_refused(zolo_plan_stack(plan, COUNT, STRIDE, f, statuses[0], errors[0]),
                       ZOLO_NOT_FINITE, "matrix 57 of the stack (counting from 0; 3 of 300");
        assert_refused(
            zolo_plan_derivative(plan, COUNT, STRIDE, directions, d, statuses[1], errors[1]),
            ZOLO_NOT_FINITE, "matrix 57");
        for (int64_t k = 0; k < COUNT; k++) {
            const bool is_bad = k % 100 == 57;
            assert_int_equal(statuses[0][k], is_bad ? faults[k / 100] : ZOLO_OK);
            assert_int_equal(statuses[1][k], statuses[0][k]);
            assert_true((get(scalar, f, k * ENTRIES) == 0) == is_bad);
            for (int64_t c = 0; c < ORDER && !is_bad; c++)
                assert_at_most(column_error(&e[k], function, scalar, at(scalar, f, k * ENTRIES), c),
                               errors[0][k]);
            if (!is_bad)
                assert_at_most(derivative_error(&e[k], function, scalar,
                                                at(scalar, directions, k * ENTRIES),
                                                at(scalar, d, k * ENTRIES)),
                               errors[1][k]);
            free_eigensystem(&e[k]);
        }
        assert_ok(zolo_plan_stack(plan, 0, STRIDE, NULL, NULL, NULL));
        assert_refused(zolo_plan_stack(plan, -1, STRIDE, f, NULL, NULL), ZOLO_BAD_ARGUMENT,
                       "negative");
        assert_refused(zolo_plan_matrix(plan, f, ORDER - 1), ZOLO_BAD_ARGUMENT,
                       "leading dimension");
        zolo_plan_destroy(plan);
        zolo_op_destroy(op);
        free(stack);
        free(f);
        free(directions);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_type_kind_and_method_meets_the_tolerance),
        cmocka_unit_test(no_reported_error_is_a_lie),
        cmocka_unit_test(one_call_is_within_the_tolerance_or_says_so),
        cmocka_unit_test(larger_matrices),
        cmocka_unit_test(a_zero_row_stays_zero),
        cmocka_unit_test(a_bad_matrix_in_a_stack_spoils_nothing_else)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
