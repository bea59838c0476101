/* The approximations' defining properties. This program links no BLAS: they need only libm.
 * test_precision.py compares their digits with mpmath's. */
#include "fixture.h"

#include <float.h>
#include <pthread.h>

enum { MOST = 1001 };

static double function_at(zolo_function function, double x) {
    return function == ZOLO_SGN ? 1 : function == ZOLO_SQRT ? sqrt(x) : 1 / sqrt(x);
}

static void check_alternation(const zolo_rational *r, zolo_function function, double lo,
                              double hi) {
    const int n = zolo_rational_degree(r);
    const double delta = zolo_rational_max_error(r), rounding = 8 * DBL_EPSILON;
    double points[MOST], before = 0;
    assert_ok(zolo_rational_extrema(r, points));
    assert_at_most(fabs(points[0] / lo - 1) + fabs(points[n] / hi - 1), rounding);
    for (int j = 0; j <= n; j++) {
        const double error =
            zolo_rational_eval(r, points[j]) / function_at(function, points[j]) - 1;
        assert_at_most(fabs(fabs(error) - delta), rounding);
        assert_true(j == 0 || delta < 2 * rounding || error * before < 0);
        before = error;
        for (int step = 1; step < 8 && j < n; step++) {
            const double x = points[j] * pow(points[j + 1] / points[j], step / 8.0);
            assert_at_most(fabs(zolo_rational_eval(r, x) / function_at(function, x) - 1),
                           delta + rounding);
        }
    }
}

static void check_forms(const zolo_rational *r, zolo_function function, double x) {
    double first[MOST], second[MOST], constant, linear;
    int count, other;
    const long double s = function == ZOLO_SGN ? x : sqrtl(x), t = s * s,
                      value = zolo_rational_eval(r, x);
    const long double g = function == ZOLO_SGN ? value / x : value,
                      sign = value / function_at(function, x);
    const double tol = 8 * DBL_EPSILON * (2 + zolo_rational_degree(r));

    assert_ok(zolo_rational_partial_fractions(r, &constant, &linear, &count, first, second));
    long double sum = constant + linear * t;
    for (int j = 0; j < count; j++) {
        assert_true(j == 0 || first[j] > first[j - 1]);
        sum += second[j] / (t + first[j]);
    }
    assert_at_most((double)fabsl(sum - g),
                   tol * (double)fmaxl(g, constant)); /* sqrt's form cancels */

    assert_ok(zolo_rational_product(r, &constant, &count, first, &other, second));
    long double product = constant;
    for (int j = 0; j < count || j < other; j++)
        product *= (j < count ? t - first[j] : 1) / (j < other ? t - second[j] : 1);
    assert_at_most((double)fabsl(product / g - 1), tol);

    assert_ok(zolo_rational_continued_fraction(r, &count, first));
    long double fraction = INFINITY;
    for (int j = count - 1; j >= 0; j--)
        fraction = first[j] * s + 1 / fraction;
    assert_at_most((double)fabsl(fraction / sign - 1), tol);

    assert_ok(zolo_rational_cayley(r, &other, first));
    long double transfer = 1;
    for (int j = 0; j < zolo_rational_degree(r); j++)
        transfer *= (1 - first[j] * s) / (1 + first[j] * s);
    assert_at_most((double)fabsl(powl((1 - transfer) / (1 + transfer), other) - sign), tol);
}

TEST(the_error_alternates_and_the_forms_agree) {
    const double ranges[][2] = {{0.5, 1}, {1e-3, 40},       {1e-15, 1},    {0.999, 1},
                                {3, 3},   {1e-150, 1e-140}, {1e140, 1e150}};
    const int degrees[] = {1, 2, 3, 4, 7, 24, 41, 200, 1000};
    seed(1);
    EACH_FUNCTION(function) {
        for (int i = 0; i < 2 * 7 * 9; i++) {
            const double lo = ranges[i / 18][0], hi = ranges[i / 18][1];
            zolo_rational *r;
            assert_ok(zolo_rational_from_degree(&r, function, i % 2, lo, hi, degrees[i / 2 % 9]));
            check_alternation(r, function, lo, hi);
            if (zolo_rational_max_error(r) < 0.9)
                check_forms(r, function, log_uniform(lo, hi));
            zolo_rational_destroy(r);
        }
    }
}

TEST(the_types_are_reciprocal_and_sgn_is_odd) {
    zolo_rational *r, *prime;
    assert_ok(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 0.01, 2, 6));
    assert_ok(zolo_rational_from_degree(&prime, ZOLO_SGN, 1, 0.01, 2, 6));
    assert_at_most(fabs(zolo_rational_eval(r, 5) * zolo_rational_eval(prime, 5) - 1 +
                        pow(zolo_rational_max_error(r), 2)),
                   1e-15);
    assert_true(zolo_rational_eval(r, -0.3) == -zolo_rational_eval(r, 0.3));
    assert_true(zolo_rational_eval(r, 0) == 0 && isinf(zolo_rational_eval(prime, 0)));
    zolo_rational_destroy(r);
    zolo_rational_destroy(prime);
}

TEST(a_tolerance_gives_the_least_degree) {
    seed(2);
    for (int trial = 0; trial < 300; trial++) {
        const double lo = log_uniform(1e-30, 1), tol = log_uniform(1e-20, 2);
        zolo_rational *r, *lower;
        assert_ok(zolo_rational_from_tolerance(&r, ZOLO_SGN, 0, lo, 1, tol));
        assert_at_most(zolo_rational_max_error(r), tol);
        if (zolo_rational_degree(r) > 1) {
            assert_ok(
                zolo_rational_from_degree(&lower, ZOLO_SGN, 0, lo, 1, zolo_rational_degree(r) - 1));
            assert_true(zolo_rational_max_error(lower) > tol);
            zolo_rational_destroy(lower);
        }
        zolo_rational_destroy(r);
    }
}

TEST(bad_requests) {
    const double ranges[][2] = {{0, 1}, {-1, 1}, {2, 1}, {NAN, 1}, {1, NAN}, {1, INFINITY}};
    zolo_rational *r;
    double out[9];
    for (int i = 0; i < 6; i++)
        assert_refused(zolo_rational_from_degree(&r, ZOLO_SGN, 0, ranges[i][0], ranges[i][1], 4),
                       ZOLO_BAD_ARGUMENT, "0 < lo <= hi");
    assert_refused(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 1, 2, 0), ZOLO_BAD_ARGUMENT,
                   "degree");
    assert_refused(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 1, 2, ZOLO_MAX_DEGREE + 1),
                   ZOLO_BAD_ARGUMENT, "10000");
    assert_refused(zolo_rational_from_degree(&r, ZOLO_SGN, 2, 1, 2, 4), ZOLO_BAD_ARGUMENT, "type");
    assert_refused(zolo_rational_from_tolerance(&r, ZOLO_SGN, 0, 1, 2, 0), ZOLO_BAD_ARGUMENT,
                   "positive");
    assert_refused(zolo_rational_from_tolerance(&r, ZOLO_SGN, 0, 1e-300, 1, 1e-300),
                   ZOLO_BAD_ARGUMENT, "degree above");
    assert_refused(zolo_agm(-1, 1, out), ZOLO_BAD_ARGUMENT, "-1");
    assert_refused(zolo_elliptic_k(ZOLO_K, 2, out, NULL), ZOLO_BAD_ARGUMENT, "modulus");
    assert_refused(zolo_jacobi(1, ZOLO_K_PRIME, 2, out, NULL, NULL), ZOLO_BAD_ARGUMENT, "modulus");
    assert_refused(zolo_jacobi_complex(1, NAN, ZOLO_K, 0.5, out, NULL, NULL), ZOLO_BAD_ARGUMENT,
                   "finite");

    assert_ok(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 1e-200, 2e-200, 8));
    assert_at_most(fabs(zolo_rational_eval(r, 1.5e-200) - 1), 1e-7);
    assert_refused(zolo_rational_partial_fractions(r, NULL, NULL, NULL, out, NULL),
                   ZOLO_OUT_OF_RANGE, "rescale");
    zolo_rational_destroy(r);
}

/* Gauss's constant, the lemniscatic K, and the closed forms at K / 2. */
TEST(known_values) {
    double mean, quarter, sn, cn, dn;
    assert_ok(zolo_agm(1, sqrt(2), &mean));
    assert_at_most(fabs(1 / mean - 0.8346268416740732), 4e-16);
    assert_ok(zolo_elliptic_k(ZOLO_K, sqrt(0.5), &quarter, NULL));
    assert_at_most(fabs(quarter - pow(tgamma(0.25), 2) / (4 * sqrt(M_PI))), 2e-15);
    assert_ok(zolo_elliptic_k(ZOLO_K_PRIME, 1e-40, &quarter, NULL));
    assert_ok(zolo_jacobi(quarter / 2, ZOLO_K_PRIME, 1e-40, &sn, &cn, &dn));
    assert_at_most(fabs(sn - 1) + fabs(cn / 1e-20 - 1) + fabs(dn / 1e-20 - 1), 2e-14);
}

static void *generate(void *shifts) {
    for (int i = 0; i < 300; i++) {
        zolo_rational *r;
        if (zolo_rational_from_degree(&r, ZOLO_SGN, 0, pow(0.9, i + 1), 1, 8) == ZOLO_OK)
            zolo_rational_partial_fractions(r, NULL, NULL, NULL, ((double(*)[4])shifts)[i], NULL);
        zolo_rational_destroy(r);
    }
    return NULL;
}

TEST(concurrent_calls_give_the_same_bits) {
    static double results[9][300][4];
    pthread_t threads[8];
    generate(results[8]);
    assert_true(results[8][299][3] > 0);
    for (int i = 0; i < 8; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, generate, results[i]), 0);
    for (int i = 0; i < 8; i++) {
        assert_int_equal(pthread_join(threads[i], NULL), 0);
        assert_memory_equal(results[i], results[8], sizeof results[8]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_error_alternates_and_the_forms_agree),
                                       cmocka_unit_test(the_types_are_reciprocal_and_sgn_is_odd),
                                       cmocka_unit_test(a_tolerance_gives_the_least_degree),
                                       cmocka_unit_test(bad_requests),
                                       cmocka_unit_test(known_values),
                                       cmocka_unit_test(concurrent_calls_give_the_same_bits)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
