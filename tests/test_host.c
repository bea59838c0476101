/* The program around the library: its thread limits, forks, floating-point modes, memory limits and
 * stacks. What could hang or die runs in a new process, named by the program's argument. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for feenableexcept */
#include "computed.h"
#include "diagonal.h"

#include "../lib/base/limits.h"

#include <fenv.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DENSE_ORDER = 256, SECONDS = 120 };

static void solve(const fixture *f, zolo_function function, zolo_method method, int64_t modes) {
    void *v = random_block(f->scalar, f->n);
    zolo_plan *plan = make_plan(f->op, function, method, 1e-8);
    assert_ok(zolo_plan_set_low_modes(plan, modes));
    assert_applies(plan, f, function, 1, v, ZOLO_OK);
    zolo_plan_destroy(plan);
    free(v);
}

/* Large enough for OpenBLAS, CHOLMOD and our own loops to want threads. */
static void *every_route(void *unused) {
    double spectrum[DENSE_ORDER];
    seed(1);
    for (int i = 0; i < DENSE_ORDER; i++)
        spectrum[i] = (0.2 + (double)i / DENSE_ORDER) * (i % 2 ? 1 : -1);
    fixture *dense = walsh_mixed(DENSE_ORDER, spectrum),
            *sparse = hypercube(ZOLO_F64, 10, 0.5, CSR),
            *large = diagonal_with_outliers(ZOLO_C128, 30000, 2, 0.1, 0.5, true, CSR);
    EACH_METHOD(method) solve(dense, ZOLO_SGN, method, 0);
    solve(sparse, ZOLO_INVSQRT, ZOLO_METHOD_DIRECT, 0);
    solve(large, ZOLO_SGN, ZOLO_METHOD_CG, 2);
    destroy(dense);
    destroy(sparse);
    destroy(large);
    return unused;
}

static void assert_succeeds(pid_t child) {
    int status = -1;
    assert_true(child > 0 && waitpid(child, &status, 0) == child);
    assert_int_equal(status, 0);
}

static void before_and_after_a_fork(void) {
    every_route(NULL);
    const pid_t child = fork();
    if (child == 0) {
        alarm(SECONDS);
        every_route(NULL);
        _exit(0);
    }
    assert_succeeds(child);
}

static void on_a_small_stack(void) {
    pthread_attr_t small;
    pthread_t thread;
    assert_false(pthread_attr_init(&small) || pthread_attr_setstacksize(&small, 192 << 10) ||
                 pthread_create(&thread, &small, every_route, NULL) || pthread_join(thread, NULL));
}

static void leave_address_space(double bytes) {
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "r");
    assert_true(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    const rlim_t limit = (rlim_t)(strtod(line, NULL) * (double)sysconf(_SC_PAGESIZE) + bytes);
    assert_false(setrlimit(RLIMIT_AS, &(struct rlimit){limit, RLIM_INFINITY}));
}

static void under_address_limits(void) {
    seed(2);
    fixture *f = diagonal_with_outliers(ZOLO_F64, 100000, 6, 1e-3, 0.1, true, CSR),
            *small = geometric(ZOLO_F64, 40, 1e-2, 1, true);
    double v[40] = {1};
    make_op(small, DENSE, 0);
    for (int megabytes = 30; megabytes < 1000; megabytes *= 3) {
        leave_address_space(1e6 * megabytes);
        solve(f, ZOLO_SGN, ZOLO_METHOD_AUTO, 0);
        solve(small, ZOLO_SGN, ZOLO_METHOD_AUTO, 0);
    }
    leave_address_space(3e7);
    zolo_plan *plan = make_plan(small->op, ZOLO_SGN, ZOLO_METHOD_EIG, 1e-8);
    assert_refused(zolo_plan_apply(plan, 1, v, 40, v, 40), ZOLO_NO_MEMORY, "out of memory");
}

static char *self;

/* In a process whose environment also has these settings. */
static void run_apart(const char *scenario, char *first, char *second) {
    const pid_t child = fork();
    if (child == 0) {
        if (!putenv(first) && !putenv(second) && !putenv("CMOCKA_TEST_ABORT=1") &&
            !putenv("OMP_WAIT_POLICY=passive"))
            execl(self, self, scenario, NULL);
        _exit(1);
    }
    assert_succeeds(child);
}

TEST(fewer_threads_than_asked) {
    char *limits[] = {"OMP_THREAD_LIMIT=1", "OMP_THREAD_LIMIT=2", "OMP_DYNAMIC=true",
                      "OMP_MAX_ACTIVE_LEVELS=0"};
    for (int i = 0; i < 4; i++)
        run_apart("plain", "OMP_NUM_THREADS=4", limits[i]);
}

TEST(a_forked_child_finishes) {
    run_apart("fork", "OMP_NUM_THREADS=1", "OMP_DYNAMIC=false");
    run_apart("fork", "OMP_NUM_THREADS=2", "OMP_DYNAMIC=false");
}

/* The sanitizers' frames are larger, and their shadow needs all of the address space. */
#ifndef __SANITIZE_ADDRESS__
TEST(small_stacks) {
    run_apart("plain", "OMP_NUM_THREADS=2", "OMP_STACKSIZE=128K");
    run_apart("stack", "OMP_NUM_THREADS=2", "OMP_DYNAMIC=false");
}

TEST(a_limit_on_address_space) { run_apart("limit", "OMP_NUM_THREADS=2", "OMP_DYNAMIC=false"); }
#endif

static void save(const char *folder, const char *name, const char *text) {
    char path[256];
    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = text ? fopen(path, "w") : NULL;
    assert_true(text ? file && fputs(text, file) >= 0 && fclose(file) == 0
                     : mkdir(path, 0700) == 0);
}

TEST(control_groups_limit_the_default_budget) {
    const char *const files[][2] = {{"jobs"},
                                    {"jobs/one"},
                                    {"memory"},
                                    {"jobs/memory.max", "4000\n"},
                                    {"jobs/one/memory.max", "max\n"},
                                    {"memory/memory.limit_in_bytes", "3000\n"},
                                    {"new", "0::/jobs/one\n"},
                                    {"old", "3:cpu:/x\n2:memory:/unmounted\n0::/\n"},
                                    {"none", "0::/\n"}};
    enum { FILES = sizeof files / sizeof *files };
    const double expected[] = {4000, 3000, INFINITY};
    char root[] = "cgroups.XXXXXX", path[256];
    assert_non_null(mkdtemp(root));
    for (int i = 0; i < FILES; i++)
        save(root, files[i][0], files[i][1]);
    for (int i = FILES - 1; i >= 0; i--) {
        (void)snprintf(path, sizeof path, "%s/%s", root, files[i][0]);
        assert_true(i < FILES - 3 || zl_cgroup_limit(path, root) == expected[i - (FILES - 3)]);
        assert_false(remove(path));
    }
    assert_false(remove(root));
}

/* What -ffast-math's start-up code does. */
static void flush_subnormals(void) {
#if defined(__x86_64__)
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(UINT64_C(1) << 24));
#endif
}

static int describe_modes(void) {
    const volatile double least = DBL_MIN;
    return 4 * fegetexcept() + 2 * (fegetround() == FE_UPWARD) + (least / 2 == 0);
}

static void set_modes(int which) {
#pragma omp parallel
    {
        assert_false(fesetenv(FE_DFL_ENV));
        if (which == 1)
            (void)feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
        if (which == 2)
            flush_subnormals();
        if (which == 3)
            assert_false(fesetround(FE_UPWARD));
    }
}

static int count_changed_modes(void *expected, const zolo_report *so_far) {
    int changed = !so_far;
#pragma omp parallel reduction(+ : changed)
    changed += describe_modes() != *(int *)expected;
    return changed;
}

/* The same bits under traps, flushing and another rounding, for a vector that is partly subnormal.
 */
TEST(any_floating_point_mode_gives_the_same_result_and_is_kept) {
    enum { N = 200 };
    seed(3);
    EACH_FUNCTION(function) {
        fixture *f = gaussian_ensemble(ZOLO_F32, N, function == ZOLO_SGN ? 0 : 1.1);
        float *v = random_block(ZOLO_F32, N), usual[N], y[N];
        for (int i = 0; i < N; i++)
            v[i] *= 1e-37F;
        EACH_METHOD(method) for (int which = 0; which < 4; which++) {
            zolo_plan *plan = make_plan(make_op(f, DENSE, 0), function, method, 1e-4);
            zolo_rational *r;
            set_modes(which);
            int expected = describe_modes();
            assert_false(feclearexcept(FE_ALL_EXCEPT));
            assert_ok(zolo_plan_set_progress(plan, count_changed_modes, &expected));
            assert_ok(zolo_plan_apply(plan, 1, v, N, which ? y : usual, N));
            assert_status(zolo_plan_set_tolerance(plan, NAN), ZOLO_BAD_ARGUMENT);
            assert_ok(zolo_rational_pow_from_degree(&r, -0.3, 0, 1, 1, 1));
            assert_false(fetestexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW) ||
                         count_changed_modes(&expected, zolo_plan_report(plan)));
            set_modes(0);
            assert_memory_equal(which ? y : usual, usual, sizeof usual);
            zolo_rational_destroy(r);
            zolo_plan_destroy(plan);
        }
        free(v);
        destroy(f);
    }
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fewer_threads_than_asked),
        cmocka_unit_test(a_forked_child_finishes),
#ifndef __SANITIZE_ADDRESS__
        cmocka_unit_test(small_stacks),
        cmocka_unit_test(a_limit_on_address_space),
#endif
        cmocka_unit_test(control_groups_limit_the_default_budget),
        cmocka_unit_test(any_floating_point_mode_gives_the_same_result_and_is_kept)};
    self = argv[0];
    if (argc == 1)
        return cmocka_run_group_tests(tests, NULL, NULL);
    alarm(SECONDS);
    if (strcmp(argv[1], "fork") == 0)
        before_and_after_a_fork();
    else if (strcmp(argv[1], "stack") == 0)
        on_a_small_stack();
    else if (strcmp(argv[1], "limit") == 0)
        under_address_limits();
    else
        every_route(NULL);
    return 0;
}
