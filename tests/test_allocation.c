/* Fails every allocation in turn, ours and SuiteSparse's. The linker sends the library's calls to
 * the wrappers here. */
#include "diagonal.h"

#include <errno.h>
#include <stdatomic.h>

#ifdef ZOLO_HAVE_SUITESPARSE
#include <SuiteSparse_config.h>
#endif

static atomic_int attempts, held;
static int failing; /* the attempt that fails, counting from 1 */
static size_t largest_block = SIZE_MAX;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names */
void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
int __real_posix_memalign(void **memory, size_t alignment, size_t size);
void __real_free(void *memory);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
int __wrap_posix_memalign(void **memory, size_t alignment, size_t size);
void __wrap_free(void *memory);

static bool granted(size_t size) {
    if (++attempts == failing || size > largest_block)
        return false;
    held++;
    return true;
}

void *__wrap_malloc(size_t size) { return granted(size) ? __real_malloc(size) : NULL; }
void *__wrap_calloc(size_t count, size_t size) {
    return granted(count * size) ? __real_calloc(count, size) : NULL;
}

int __wrap_posix_memalign(void **memory, size_t alignment, size_t size) {
    return granted(size) ? __real_posix_memalign(memory, alignment, size) : ENOMEM;
}

void __wrap_free(void *memory) {
    held -= memory != NULL;
    __real_free(memory);
}

static void wrap_suitesparse(void) {
#if defined(ZOLO_HAVE_SUITESPARSE) && SUITESPARSE_MAIN_VERSION >= 7
    SuiteSparse_config_malloc_func_set(__wrap_malloc);
    SuiteSparse_config_calloc_func_set(__wrap_calloc);
    SuiteSparse_config_free_func_set(__wrap_free);
#elif defined(ZOLO_HAVE_SUITESPARSE)
    SuiteSparse_config.malloc_func = __wrap_malloc;
    SuiteSparse_config.calloc_func = __wrap_calloc;
    SuiteSparse_config.free_func = __wrap_free;
#endif
}
/* NOLINTEND(bugprone-reserved-identifier) */

typedef struct {
    const fixture *f;
    zolo_function function;
    zolo_method method;
    const void *mode; /* to deflate */
    int64_t low_modes;
    const zolo_op *pencil; /* of f with the identity */
    bool differentiates, selects;
} scenario;

static int ignore_pairs(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                        int64_t ldb) {
    (void)ctx, (void)count, (void)a, (void)lda, (void)b, (void)ldb;
    return 0;
}

static zolo_status run(const scenario *s, double *v) {
    zolo_plan *plan;
    zolo_status status = zolo_plan_create(&plan, s->pencil ? s->pencil : s->f->op, s->function);
    status = status ? status : zolo_plan_set_method(plan, s->method);
    status = status ? status : zolo_plan_set_tolerance(plan, 1e-5);
    status = status
                 ? status
                 : zolo_plan_set_deflation(plan, s->mode != NULL, s->f->spectrum, s->mode, s->f->n);
    status = status ? status : zolo_plan_set_low_modes(plan, s->low_modes);
    if (status == ZOLO_OK && s->differentiates)
        status = zolo_plan_gradient(plan, 1, v, s->f->n, v, s->f->n, ignore_pairs, NULL);
    double selected[16];
    if (status == ZOLO_OK && s->selects)
        status = zolo_plan_trace(plan, selected);
    if (status == ZOLO_OK && s->selects)
        status = zolo_plan_diagonal(plan, selected);
    status = status ? status : zolo_plan_apply(plan, 1, v, s->f->n, v, s->f->n);
    zolo_plan_destroy(plan);
    return status;
}

/* A failure may be survived, if the memory was only for speed. */
static void fail_in_turn(const scenario *s) {
    const int64_t n = s->f->n;
    double *before = random_block(ZOLO_F64, n), *v = copy_of(ZOLO_F64, before, n);
    wide *answer = exact(s->f, s->function, 0, v);
    int refusals = 0;
    for (int turn = 1, made = 1; turn <= made; turn++) {
        const int held_before = held;
        attempts = 0;
        failing = turn;
        const zolo_status status = run(s, memcpy(v, before, (size_t)n * sizeof *v));
        made = attempts + (status != ZOLO_OK);
        failing = 0;
        assert_int_equal(held, held_before);
        refusals += status != ZOLO_OK;
        if (status == ZOLO_OK) {
            assert_at_most(relative_error(ZOLO_F64, n, v, answer), 1e-5);
            made += attempts >= turn;
        } else {
            assert_refused(status, ZOLO_NO_MEMORY, "out of memory");
            assert_memory_equal(v, before, (size_t)n * sizeof *v);
        }
    }
    assert_true(refusals >= 5);
    free(before);
    free(v);
    free(answer);
}

TEST(every_allocation_of_an_apply_can_fail) {
    seed(1);
    for (zolo_function function = ZOLO_SGN; function <= ZOLO_INVSQRT; function += 2) {
        fixture *f = geometric(ZOLO_F64, 12, 0.1, 1, function == ZOLO_SGN);
        void *mode = eigenvector(f, 0);
        EACH_KIND(k) EACH_METHOD(method) {
            make_op(f, k, (int)method);
            fail_in_turn(&(scenario){f, function, method, function == ZOLO_SGN ? mode : NULL});
        }
        free(mode);
        destroy(f);
    }
}

TEST(so_can_those_of_a_trace_and_a_diagonal) {
    seed(2);
    fixture *f = geometric(ZOLO_F64, 12, 0.1, 1, false);
    EACH_KIND(k) EACH_METHOD(method) {
        make_op(f, k, (int)method);
        fail_in_turn(&(scenario){f, ZOLO_INVSQRT, method, .selects = true});
    }
    destroy(f);
}

TEST(so_can_those_of_a_long_run_and_a_change_of_method) {
    seed(2);
    fixture *f = diagonal_with_outliers(ZOLO_F64, 500, 490, 1e-7, 0.9, false, CSR);
    fail_in_turn(&(scenario){f, ZOLO_INVSQRT, ZOLO_METHOD_CG, NULL});
    fail_in_turn(&(scenario){f, ZOLO_SQRT, ZOLO_METHOD_AUTO, NULL});
    destroy(f);
}

TEST(and_those_of_a_kept_basis) {
    double spectrum[200];
    for (int i = 0; i < 200; i++)
        spectrum[i] = 1e-7 + pow(i + 1, -3);
    fixture *f = diagonal(ZOLO_F64, 200, spectrum, CALLBACK);
    assert_ok(zolo_op_set_cost(f->op, 1));
    fail_in_turn(&(scenario){f, ZOLO_INVSQRT, ZOLO_METHOD_CG, NULL});
    destroy(f);
}

TEST(and_those_of_low_modes_pencils_and_gradients) {
    seed(4);
    double ones[40];
    for (int i = 0; i < 40; i++)
        ones[i] = 1;
    fixture *f = geometric(ZOLO_F64, 40, 0.1, 1, false),
            *s = with_spectrum(ZOLO_F64, 40, ones, FULLY_MIXED);
    EACH_KIND(k) EACH_METHOD(method) {
        zolo_op *pencil;
        assert_ok(zolo_op_pencil(&pencil, make_op(f, k, 0), make_op(s, k == CSR ? CSR : DENSE, 0)));
        fail_in_turn(&(scenario){f, ZOLO_INVSQRT, method, .low_modes = 3});
        fail_in_turn(&(scenario){f, ZOLO_INVSQRT, method, .pencil = pencil});
        fail_in_turn(&(scenario){f, ZOLO_SQRT, method, .differentiates = true});
        zolo_op_destroy(pencil);
    }
    destroy(f);
    destroy(s);
}

/* No block of the size of the matrix is to be had, and a dense method would have been chosen. */
TEST(auto_takes_a_leaner_method_when_memory_runs_out) {
    seed(5);
    fixture *f = geometric(ZOLO_F64, 400, 1e-5, 1, false);
    void *v = random_block(ZOLO_F64, f->n);
    for (int scarce = 0; scarce < 2; scarce++) {
        zolo_plan *plan = make_plan(make_op(f, DENSE, 0), ZOLO_SQRT, ZOLO_METHOD_AUTO, 1e-8);
        largest_block = scarce ? sizeof(double) * 400 * 400 - 1 : SIZE_MAX;
        double y[400];
        const zolo_status status = zolo_plan_apply(plan, 1, v, f->n, y, f->n);
        largest_block = SIZE_MAX;
        assert_ok(status);
        wide *answer = exact(f, ZOLO_SQRT, 0, v);
        assert_at_most(relative_error(ZOLO_F64, f->n, y, answer), 1e-8);
        assert_int_equal(zolo_report_method(zolo_plan_report(plan)) == ZOLO_METHOD_CG, scarce);
        free(answer);
        zolo_plan_destroy(plan);
    }
    free(v);
    destroy(f);
}

TEST(and_those_of_the_other_objects) {
    zolo_op *op;
    zolo_rational *r;
    double b[9];
    failing = attempts + 1;
    assert_refused(zolo_op_callback(&op, ZOLO_F64, 1, multiply, NULL), ZOLO_NO_MEMORY,
                   "out of memory");
    failing++;
    assert_refused(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 0.1, 1, 8), ZOLO_NO_MEMORY,
                   "out of memory");
    assert_true(!op && !r);
    failing += 2;
    assert_ok(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 0.1, 1, 8));
    assert_refused(zolo_rational_continued_fraction(r, NULL, b), ZOLO_NO_MEMORY, "out of memory");
    zolo_rational_destroy(r);
    failing = 0;
}

TEST(a_plan_allocates_nothing_after_its_first_apply) {
    seed(3);
    EACH_FUNCTION(function) EACH_KIND(k) EACH_METHOD(method) {
        fixture *f = geometric(ZOLO_C128, 70, 1e-2, 1, function == ZOLO_SGN);
        void *v = random_block(ZOLO_C128, 3 * f->n), *mode = eigenvector(f, 0);
        zolo_plan *plan = make_plan(make_op(f, k, 0), function, method, 1e-10);
        assert_ok(zolo_plan_set_deflation(plan, function == ZOLO_SQRT, NULL, mode, f->n));
        assert_ok(zolo_plan_apply(plan, 3, v, f->n, v, f->n));
        const int made = attempts;
        for (int call = 0; call < 4; call++) {
            assert_ok(zolo_plan_set_tolerance(plan, call % 2 ? 1e-10 : 1e-3));
            assert_ok(zolo_plan_apply(plan, call < 2 ? 3 : 1, v, f->n, v, f->n));
        }
        assert_int_equal(attempts, made);
        zolo_plan_destroy(plan);
        free(v);
        free(mode);
        destroy(f);
    }
}

int main(void) {
    wrap_suitesparse();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_allocation_of_an_apply_can_fail),
        cmocka_unit_test(so_can_those_of_a_trace_and_a_diagonal),
        cmocka_unit_test(so_can_those_of_a_long_run_and_a_change_of_method),
        cmocka_unit_test(and_those_of_a_kept_basis),
        cmocka_unit_test(and_those_of_low_modes_pencils_and_gradients),
        cmocka_unit_test(and_those_of_the_other_objects),
        cmocka_unit_test(auto_takes_a_leaner_method_when_memory_runs_out),
        cmocka_unit_test(a_plan_allocates_nothing_after_its_first_apply)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
