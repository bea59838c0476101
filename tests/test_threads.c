/* Concurrent plans on one operator, nested calls, and repeatable bits. */
#include "fixture.h"

#include <omp.h>
#include <pthread.h>

enum { N = 260, WORKERS = 6 };

/* cmocka's assertions belong to the main thread, so workers only record. */
typedef struct {
    const zolo_op *op;
    zolo_method method;
    const double *v;
    double y[N];
    zolo_status status;
    int threads;
} worker;

static void *work(void *context) {
    worker *w = context;
    zolo_plan *plan;
    omp_set_num_threads(w->threads);
    w->status = zolo_plan_create(&plan, w->op, ZOLO_SGN);
    w->status = w->status ? w->status : zolo_plan_set_method(plan, w->method);
    w->status = w->status ? w->status : zolo_plan_apply(plan, 1, w->v, N, w->y, N);
    zolo_plan_destroy(plan);
    return NULL;
}

static void run_concurrently(bool in_openmp) {
    seed(1);
    fixture *f = geometric(ZOLO_F64, N, 0.1, 1, true);
    double *v = random_block(ZOLO_F64, N);
    wide *answer = exact(f, ZOLO_SGN, 0, v);
    EACH_KIND(k) EACH_METHOD(method) {
        worker alone = {make_op(f, k, 0), method, v, .threads = omp_get_max_threads()},
               workers[WORKERS];
        pthread_t threads[WORKERS];
        for (int i = 0; i < WORKERS; i++)
            workers[i] = alone;
        work(&alone);
        if (in_openmp) {
#pragma omp parallel for num_threads(3)
            for (int i = 0; i < WORKERS; i++)
                work(&workers[i]);
        } else {
            for (int i = 0; i < WORKERS; i++)
                assert_int_equal(pthread_create(&threads[i], NULL, work, &workers[i]), 0);
            for (int i = 0; i < WORKERS; i++)
                assert_int_equal(pthread_join(threads[i], NULL), 0);
        }
        for (int i = 0; i < WORKERS; i++) {
            assert_ok(workers[i].status);
            assert_at_most(relative_error(ZOLO_F64, N, workers[i].y, answer), 1e-10);
            /* Inside a parallel region OpenBLAS uses one thread, which is another thread count. */
            assert_memory_equal(workers[i].y,
                                in_openmp && method != ZOLO_METHOD_CG ? workers[0].y : alone.y,
                                sizeof alone.y);
        }
    }
    free(v);
    free(answer);
    destroy(f);
}

TEST(plans_share_an_operator_across_threads) { run_concurrently(false); }
TEST(and_inside_an_openmp_region) { run_concurrently(true); }

TEST(any_thread_count_works) {
    seed(2);
    const int usual = omp_get_max_threads();
    fixture *f = geometric(ZOLO_C128, 400, 0.3, 1, true);
    void *v = random_block(ZOLO_C128, 5 * f->n);
    for (int i = 0; i < 4; i++) {
        zolo_plan *plan = make_plan(make_op(f, i % 2 ? CSR : DENSE, i), ZOLO_SGN,
                                    i == 2 ? ZOLO_METHOD_DIRECT : ZOLO_METHOD_CG, 1e-10);
        for (int threads = 1; threads <= 7; threads += 3) {
            omp_set_num_threads(threads);
            assert_applies(plan, f, ZOLO_SGN, threads == 4 ? 5 : 1, v, ZOLO_OK);
        }
        zolo_plan_destroy(plan);
    }
    omp_set_num_threads(usual);
    free(v);
    destroy(f);
}

static int multiply_by_root(void *plan, int64_t ncols, const void *x, int64_t ldx, void *y,
                            int64_t ldy) {
    return zolo_plan_apply(plan, ncols, x, ldx, y, ldy);
}

static long double power(long double x, double exponent) { return powl(x, exponent); }

TEST(a_callback_may_call_the_library) {
    seed(3);
    fixture *f = geometric(ZOLO_F64, 50, 0.1, 1, false);
    zolo_plan *inner = make_plan(make_op(f, DENSE, 0), ZOLO_SQRT, ZOLO_METHOD_CG, 1e-13);
    zolo_op *root;
    assert_ok(zolo_op_callback(&root, ZOLO_F64, f->n, multiply_by_root, inner));
    double *v = random_block(ZOLO_F64, f->n);
    wide *answer = image(f, power, 0.25, v);
    assert_ok(apply_sqrt(root, v));
    assert_at_most(relative_error(ZOLO_F64, f->n, v, answer), 1e-10);
    zolo_op_destroy(root);
    zolo_plan_destroy(inner);
    free(v);
    free(answer);
    destroy(f);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(plans_share_an_operator_across_threads),
                                       cmocka_unit_test(and_inside_an_openmp_region),
                                       cmocka_unit_test(any_thread_count_works),
                                       cmocka_unit_test(a_callback_may_call_the_library)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
