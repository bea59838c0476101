/* Gradients against divided differences. ZOLO_SWEEP_CASES and ZOLO_SWEEP_FIRST work as in the
 * sweep. */
#include "scaled.h"

#include <stdio.h>

/* The sum of A B*, built up by the callback. */
typedef struct {
    zolo_scalar scalar;
    int64_t n, pairs;
    wide *sum;
    int code;
} collector;

static int collect(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                   int64_t ldb) {
    collector *c = ctx;
    for (int64_t k = 0; k < count; k++)
        for (int64_t e = 0; e < c->n * c->n; e++)
            c->sum[e] += get(c->scalar, a, e % c->n + k * lda) *
                         conjl(get(c->scalar, b, e / c->n + k * ldb));
    c->pairs += count;
    return c->code;
}

static wide *components(const eigensystem *e, const wide *basis, zolo_scalar scalar, int64_t ncols,
                        const void *v) {
    wide *c = zeros((size_t)(e->n * ncols), sizeof *c);
    for (int64_t k = 0; k < e->n * ncols; k++)
        for (int64_t i = 0; i < e->n; i++)
            c[k] += conjl(basis[i + k % e->n * e->n]) * get(scalar, v, i + k / e->n * e->n);
    return c;
}

/* (X m)*, in place of m. */
static wide *change_basis(const eigensystem *e, wide *m) {
    const int64_t n = e->n;
    wide *result = zeros((size_t)(n * n), sizeof *result);
    for (int64_t p = 0; p < n * n; p++)
        for (int64_t k = 0; k < n; k++)
            result[p] += conjl(e->x[p / n + k * n] * m[k + p % n * n]);
    free(m);
    return result;
}

/* The relative Frobenius error of the Hermitian part; DBL_MAX if that should have been 0. */
static double error_of(const collector *got, const eigensystem *e, const scalar_function *f,
                       int64_t ncols, const void *u, const void *v) {
    const int64_t n = e->n;
    wide *left = components(e, e->x, got->scalar, ncols, u),
         *right = components(e, e->dual, got->scalar, ncols, v),
         *exact = zeros((size_t)(n * n), sizeof *exact);
    for (int64_t p = 0; p < n * n; p++) {
        for (int64_t c = 0; c < ncols; c++)
            exact[p] += left[p % n + c * n] * conjl(right[p / n + c * n]);
        exact[p] *= divided_difference(*f, e->values[p % n], e->values[p / n]);
    }
    exact = change_basis(e, change_basis(e, exact));
    long double error = 0, norm = 0;
    for (int64_t p = 0; p < n * n; p++) {
        const int64_t mirror = p / n + p % n * n;
        const wide wanted = exact[p] + conjl(exact[mirror]),
                   miss = got->sum[p] + conjl(got->sum[mirror]) - wanted;
        error += creall(miss * conjl(miss));
        norm += creall(wanted * conjl(wanted));
    }
    free(left);
    free(right);
    free(exact);
    return error == 0 ? 0 : (double)fminl(sqrtl(error / norm), DBL_MAX);
}

static collector collector_for(const fixture *f) {
    return (collector){f->scalar, f->n, 0, zeros((size_t)(f->n * f->n), sizeof(wide))};
}

/* Returns the true error. */
static double differentiate(zolo_plan *plan, const fixture *f, const eigensystem *e,
                            const scalar_function *function, int64_t ncols, const void *u,
                            const void *v) {
    collector got = collector_for(f);
    const zolo_status status = zolo_plan_gradient(plan, ncols, u, f->n, v, f->n, collect, &got);
    const double error = status < 0 ? NAN : error_of(&got, e, function, ncols, u, v);
    free(got.sum);
    return error;
}

static void assert_gradient_ok(zolo_plan *plan, const fixture *f, const eigensystem *e,
                               const scalar_function *function, int64_t ncols, const void *u,
                               const void *v) {
    const double error = differentiate(plan, f, e, function, ncols, u, v);
    assert_ok(zolo_report_status(zolo_plan_report(plan)));
    assert_at_most(error, zolo_report_error(zolo_plan_report(plan)));
}

TEST(every_function_type_kind_and_method_meets_the_tolerance) {
    const scalar_function functions[] = {
        {true},         {true, 0, 0.21}, {false, 0.5},        {false, -0.5},
        {false, -0.25}, {false, 0.125},  {false, -0.5, 0.21}, {false, -1},
        {false, 1},     {false, -1.25},  {false, 2.5},        {false, 2}};
    seed(1);
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        EACH_SCALAR(scalar) {
            fixture *f = geometric(scalar, 12, 0.05, 1, functions[i].is_sign);
            eigensystem e = solve_pencil(f, NULL);
            void *u = random_block(scalar, 2 * f->n), *v = random_block(scalar, 2 * f->n);
            EACH_KIND(k) EACH_METHOD(method) {
                const double tol = is_single(scalar) ? (k == CALLBACK ? 3e-2 : 1e-4) : 1e-10;
                zolo_plan *plan = plan_for(make_op(f, k, (int)i), functions[i], method, tol);
                assert_ok(zolo_plan_set_low_modes(plan, (k + method) % 3 ? 0 : 2));
                assert_gradient_ok(plan, f, &e, &functions[i], 2, u, v);
                zolo_plan_destroy(plan);
            }
            free(u);
            free(v);
            free_eigensystem(&e);
            destroy(f);
        }
}

static fixture *draw_matrix(zolo_scalar scalar, bool is_sign, double kappa) {
    const int64_t n = 2 + below(14);
    const int family = is_sign ? 0 : below(3);
    if (family > 0)
        return family == 1
                   ? kernel_matrix(scalar, n, below(2), log_uniform(0.1, 3), (double)n / kappa)
                   : graph_laplacian(scalar, n, 1 + below(2), (double)n / kappa);
    const double scale = below(2) ? 1 : log_uniform(1e-10, 1e10);
    return geometric(scalar, n, scale / kappa, scale, is_sign);
}

static void *draw_block(const fixture *f, int64_t ncols) {
    void *block = random_block(f->scalar, f->n * ncols),
         *structured = structured_vector(f->scalar, f->n, (structure)below(STRUCTURES));
    if (below(3) == 0)
        memcpy(block, structured, (size_t)f->n * size_of(f->scalar));
    const double size = below(3) ? 1 : log_uniform(1e-6, 1e6);
    for (int64_t i = 0; i < f->n; i++)
        put(f->scalar, block, i, size * get(f->scalar, block, i));
    free(structured);
    return block;
}

/* Any of the eigenvectors, inexact or not. */
static void *set_deflation(zolo_plan *plan, const fixture *f, const eigensystem *e) {
    const int64_t count = 1 + below((int)f->n / 2);
    const double noise = log_uniform(1e-18, 1e-5);
    void *modes = zeros((size_t)(f->n * count), size_of(f->scalar));
    for (int64_t i = 0; i < f->n * count; i++)
        put(f->scalar, modes, i, e->x[i] * (1 + noise * gaussian()));
    assert_ok(zolo_plan_set_deflation(plan, count, NULL, modes, f->n));
    return modes;
}

/* Returns whether it met the tolerance, and counts what breaks the contract. */
static bool run_case(int number, int *wrong) {
    seed((uint64_t)number);
    const zolo_scalar scalar = (zolo_scalar)(1 + below(4));
    const double kappa = log_uniform(1.5, is_single(scalar) ? 1e3 : 1e6),
                 tol = log_uniform(is_single(scalar) ? 1e-5 : 1e-12, 1e-2);
    scalar_function function = {below(3) == 0, below(2) ? below(2) - 0.5 : 2 * uniform() - 1};
    function.power *= number % 8 == 0 ? 1 + 3 * uniform() : 1;
    share_factors(number % 3);
    fixture *f = draw_matrix(scalar, function.is_sign, kappa),
            *s = below(5) ? NULL : metric(scalar, f->n, (metric_shape)below(METRICS), 10, 10);
    if (s)
        move_into_metric(f, s);
    const bool is_scaled = number % 5 == 1 && !function.is_sign;
    if (is_scaled)
        mix_units(f, is_single(scalar) ? 4 : 10, below(2) ? 0 : 2);
    eigensystem e = solve_pencil(f, s);
    const long double pivot = fabsl(e.values[below((int)f->n)]);
    function.cutoff = below(5) ? 0 : (double)pivot * log_uniform(0.3, 0.9);
    zolo_op *pencil = NULL, *op = make_op(f, (kind)below(is_scaled ? CALLBACK : KINDS), 2);
    if (s)
        assert_ok(zolo_op_pencil(&pencil, op, make_op(s, (kind)below(2), below(VARIANTS))));
    const zolo_method method = (zolo_method)(below(4) & (is_scaled ? ZOLO_METHOD_DIRECT : 3));
    zolo_plan *plan = plan_for(s ? pencil : op, function, method, tol);
    void *modes = below(5) || is_scaled ? NULL : set_deflation(plan, f, &e);
    const int64_t ncols = below(3) ? 1 : 3;
    void *u = draw_block(f, ncols),
         *v = below(3) ? draw_block(f, ncols) : copy_of(scalar, u, f->n * ncols),
         *y = copy_of(scalar, v, f->n);
    if (below(2))
        assert_true(zolo_plan_apply(plan, 1, y, f->n, y, f->n) >= 0);
    const double error = differentiate(plan, f, &e, &function, ncols, u, v),
                 reported = zolo_report_error(zolo_plan_report(plan));
    const zolo_status status = zolo_report_status(zolo_plan_report(plan));
    const bool at_cutoff = status == ZOLO_SINGULAR && function.cutoff > 0 && is_single(scalar);
    /* The oracle has its own rounding. */
    const bool lies = !at_cutoff && !(error - 16 * LDBL_EPSILON * kappa <= reported);
    if (lies || from_environment("ZOLO_SWEEP_LIST", 0))
        printf("%s %d: scalar %d, sign %d, power %.3f, cutoff %.1e, method %d, n %d, pencil %d, "
               "deflated %d, kappa %.1e, tol %.1e: status %d, error %.2e, reported %.2e %s\n",
               lies ? "wrong" : "case", number, scalar, function.is_sign, function.power,
               function.cutoff, method, (int)f->n, s != NULL, modes != NULL, kappa, tol, status,
               error, reported, status ? zolo_last_message() : "");
    *wrong += lies;
    zolo_plan_destroy(plan);
    zolo_op_destroy(pencil);
    void *arrays[] = {modes, u, v, y};
    for (int i = 0; i < 4; i++)
        free(arrays[i]);
    free_eigensystem(&e);
    destroy(f);
    if (s)
        destroy(s);
    return status == ZOLO_OK;
}

TEST(no_reported_error_is_a_lie) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1000),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    int met = 0, wrong = 0;
    for (int number = first; number < first + cases; number++)
        met += run_case(number, &wrong);
    printf("%d gradients: %d OK, %d wrong\n", cases, met, wrong);
    share_factors(0);
    assert_int_equal(wrong, 0);
    assert_true(met >= cases / 2);
}

/* Without one, this spectrum takes thousands of products. */
TEST(a_kernel_is_differentiated_on_a_kept_basis) {
    const scalar_function function = {false, -0.5};
    seed(5);
    for (zolo_scalar scalar = ZOLO_F64; scalar <= ZOLO_C128; scalar += 2) {
        fixture *f = geometric(scalar, 60, 1e-7, 1, false);
        eigensystem e = solve_pencil(f, NULL);
        void *u = random_block(scalar, f->n), *v = random_block(scalar, f->n);
        EACH_KIND(k) {
            zolo_plan *plan = plan_for(make_op(f, k, 2), function, ZOLO_METHOD_CG, 1e-5);
            assert_gradient_ok(plan, f, &e, &function, 1, u, v);
            assert_at_most((double)zolo_report_matvecs(zolo_plan_report(plan)), 6.0 * (double)f->n);
            zolo_plan_destroy(plan);
        }
        free(u);
        free(v);
        free_eigensystem(&e);
        destroy(f);
    }
}

TEST(a_force_takes_one_solve) {
    seed(2);
    fixture *f = hypercube(ZOLO_F64, 9, 0.1, CSR);
    for (int64_t i = 0; i < 2; i++) {
        void *v = random_block(f->scalar, f->n), *y = copy_of(f->scalar, v, f->n);
        zolo_plan *plan = plan_for(f->op, (scalar_function){false, -0.25}, ZOLO_METHOD_CG, 1e-8);
        collector got = collector_for(f);
        assert_ok(zolo_plan_gradient(plan, 1, v, f->n, i ? y : v, f->n, collect, &got));
        const double products = (double)zolo_report_matvecs(zolo_plan_report(plan));
        assert_int_equal(got.pairs, zolo_report_poles(zolo_plan_report(plan)));
        assert_ok(zolo_plan_apply(plan, 1, y, f->n, y, f->n));
        assert_at_most(products, 1.3 * (double)zolo_report_matvecs(zolo_plan_report(plan)));
        zolo_plan_destroy(plan);
        free(got.sum);
        free(v);
        free(y);
    }
    destroy(f);
}

/* At so loose a tolerance, the rational function's slope is far from the power's. */
TEST(a_frozen_plan_differentiates_its_own_function) {
    seed(3);
    for (zolo_method method = ZOLO_METHOD_CG; method <= ZOLO_METHOD_DIRECT; method++) {
        fixture *f = with_spectrum(ZOLO_F64, 3, (double[]){0.01, 0.2, 1}, 0);
        double v[3] = {1, 1, 1}, y[3] = {0}, shifts[64] = {0}, residues[64] = {0};
        zolo_plan *plan =
            plan_for(make_op(f, DENSE, 0), (scalar_function){false, -0.25}, method, 1e-2);
        zolo_rational *r;
        int count;
        assert_ok(zolo_plan_set_spectrum(plan, 0.01, 1));
        assert_ok(zolo_plan_set_frozen(plan, 1));
        assert_ok(zolo_plan_apply(plan, 1, v, 3, y, 3));
        assert_ok(zolo_plan_set_tolerance(plan, 1e-10));
        collector got = collector_for(f);
        assert_ok(zolo_plan_gradient(plan, 1, v, 3, v, 3, collect, &got));
        assert_ok(zolo_plan_rational(plan, &r));
        assert_ok(zolo_rational_partial_fractions(r, NULL, NULL, &count, shifts, residues));
        double slope = 0;
        for (int j = 0; j < count; j++)
            slope -= residues[j] / pow(0.2 + shifts[j], 2);
        assert_at_most(fabs((double)creall(got.sum[4]) / slope - 1), 1e-10);
        assert_at_most(1e-6, fabs(slope / (-0.25 * pow(0.2, -1.25)) - 1));
        assert_at_most(fabs(zolo_rational_eval(r, 0.2) / y[1] - 1), 1e-10);
        zolo_rational_destroy(r);
        zolo_plan_destroy(plan);
        free(got.sum);
        destroy(f);
    }
}

/* sgn with a cutoff c has poles round -c and c, and an eigenvalue x is |x| + c from the further.
 * An apply that meets only the dropped modes leaves the plan with too low a top for the spectrum.
 */
TEST(poles_reach_from_each_cutoff_to_the_far_end_of_the_spectrum) {
    const scalar_function function = {true, 0, 0.2};
    enum { N = 6 };
    seed(6);
    for (int draw = 0; draw < 200; draw++) {
        const double top = log_uniform(0.25, 0.6) * (draw % 2 ? 1 : -1);
        fixture *f = with_spectrum(ZOLO_F64, N, (double[]){0.01, -0.02, 0.03, -0.04, 0.05, top}, 0);
        eigensystem e = solve_pencil(f, NULL);
        double dropped[N] = {1, 1};
        void *u = random_block(f->scalar, N), *v = random_block(f->scalar, N);
        zolo_plan *plan = plan_for(make_op(f, CALLBACK, 0), function, ZOLO_METHOD_CG, 1e-10);
        assert_true(zolo_plan_apply(plan, 1, dropped, N, dropped, N) >= 0);
        assert_gradient_ok(plan, f, &e, &function, 1, u, v);
        zolo_plan_destroy(plan);
        free(u);
        free(v);
        free_eigensystem(&e);
        destroy(f);
    }
}

TEST(what_has_no_derivative_says_so) {
    const struct {
        scalar_function f;
        double lowest;
        zolo_status status;
        const char *words;
    } cases[] = {{{false, 0.5}, 0, ZOLO_SINGULAR, "no derivative"},
                 {{true}, 0, ZOLO_SINGULAR, "no derivative"},
                 {{false, -0.3}, -0.1, ZOLO_NEGATIVE_EIGENVALUE, "negative eigenvalue"},
                 {{false, 0.5, 0.125}, 0.125, ZOLO_SINGULAR, "the cutoff"}};
    seed(4);
    for (size_t c = 0; c < sizeof cases / sizeof *cases; c++)
        EACH_METHOD(method) EACH_KIND(k) {
            fixture *f = with_spectrum(ZOLO_F64, 4, (double[]){cases[c].lowest, 0.3, 0.5, 1}, 0);
            double v[4] = {1, 2, 3, 4};
            zolo_plan *plan = plan_for(make_op(f, k, 0), cases[c].f, method, 1e-8);
            collector got = collector_for(f);
            assert_refused(zolo_plan_gradient(plan, 1, v, 4, v, 4, collect, &got), cases[c].status,
                           cases[c].words);
            assert_int_equal(got.pairs, 0);
            zolo_plan_destroy(plan);
            free(got.sum);
            destroy(f);
        }
}

TEST(empty_and_bad_arguments) {
    fixture *f = with_spectrum(ZOLO_F64, 2, (double[]){0.5, 1}, 0);
    double v[2] = {1, 2}, nothing[2] = {0}, bad[2] = {1, NAN};
    zolo_plan *plan =
        plan_for(make_op(f, DENSE, 0), (scalar_function){false, 0.5}, ZOLO_METHOD_AUTO, 1e-8);
    collector got = collector_for(f);
    assert_ok(zolo_plan_gradient(plan, 0, NULL, 0, NULL, 0, collect, &got));
    assert_ok(zolo_plan_gradient(plan, 1, nothing, 2, v, 2, collect, &got));
    assert_refused(zolo_plan_gradient(plan, 1, v, 2, bad, 2, collect, &got), ZOLO_NOT_FINITE,
                   "NaN");
    assert_refused(zolo_plan_gradient(plan, 1, v, 1, v, 2, collect, &got), ZOLO_BAD_ARGUMENT,
                   "of u");
    assert_refused(zolo_plan_gradient(plan, 1, v, 2, v, 2, NULL, NULL), ZOLO_BAD_ARGUMENT,
                   "callback");
    assert_int_equal(got.pairs, 0);
    got.code = 5;
    assert_refused(zolo_plan_gradient(plan, 1, v, 2, v, 2, collect, &got), ZOLO_CALLBACK_FAILED,
                   "returned 5");
    zolo_plan_destroy(plan);
    free(got.sum);
    destroy(f);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_type_kind_and_method_meets_the_tolerance),
        cmocka_unit_test(no_reported_error_is_a_lie),
        cmocka_unit_test(a_kernel_is_differentiated_on_a_kept_basis),
        cmocka_unit_test(a_force_takes_one_solve),
        cmocka_unit_test(a_frozen_plan_differentiates_its_own_function),
        cmocka_unit_test(poles_reach_from_each_cutoff_to_the_far_end_of_the_spectrum),
        cmocka_unit_test(what_has_no_derivative_says_so),
        cmocka_unit_test(empty_and_bad_arguments)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
