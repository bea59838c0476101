/* A distributed operator against the serial result, on however many ranks mpirun starts. */
#include "pencil_oracle.h"

#include <zolo_mpi.h>

enum { N = 90, COLUMNS = 3, MOST_RANKS = 8 };

typedef struct {
    fixture *f; /* the whole matrix, the same on every rank */
    int counts[MOST_RANKS], starts[MOST_RANKS];
    int rank, ranks, rows, first;
    int products, sums, fail_at, cancel_at;
    zolo_op *op;
} shard;

static int multiply_rows(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y,
                         int64_t ldy) {
    shard *s = ctx;
    double complex whole[N], product[N];
    for (int64_t c = 0; c < ncols; c++) {
        MPI_Allgatherv((const double complex *)x + c * ldx, s->rows, MPI_C_DOUBLE_COMPLEX, whole,
                       s->counts, s->starts, MPI_C_DOUBLE_COMPLEX, MPI_COMM_WORLD);
        multiply(s->f, 1, whole, N, product, N);
        memcpy((double complex *)y + c * ldy, product + s->first,
               (size_t)s->rows * sizeof *product);
    }
    return ++s->products == s->fail_at ? 9 : 0;
}

/* With `idle`, the first of several ranks owns no rows. */
static void distribute(shard *s, fixture *f, bool idle) {
    *s = (shard){.f = f};
    MPI_Comm_rank(MPI_COMM_WORLD, &s->rank);
    MPI_Comm_size(MPI_COMM_WORLD, &s->ranks);
    const int skipped = idle && s->ranks > 1, owners = s->ranks - skipped;
    for (int r = skipped; r < s->ranks; r++) {
        s->starts[r] = N * (r - skipped) / owners;
        s->counts[r] = N * (r - skipped + 1) / owners - s->starts[r];
    }
    s->rows = s->counts[s->rank];
    s->first = s->starts[s->rank];
    assert_ok(zolo_op_callback(&s->op, ZOLO_C128, s->rows, multiply_rows, s));
    assert_ok(zolo_op_set_comm(s->op, MPI_COMM_WORLD));
}

static void assert_agreed(double value) {
    double first = value;
    MPI_Bcast(&first, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    assert_true(first == value);
}

static void assert_rows_match(const shard *s, const double complex *mine,
                              const double complex *serial) {
    double complex whole[N];
    MPI_Allgatherv(mine, s->rows, MPI_C_DOUBLE_COMPLEX, whole, s->counts, s->starts,
                   MPI_C_DOUBLE_COMPLEX, MPI_COMM_WORLD);
    assert_at_most(relative_difference(ZOLO_C128, N, whole, serial), 1e-10);
}

static long double inverse(long double x, double shift) { return 1 / (x + shift); }

static int solve_rows(void *ctx, double re, double im, double tol, int64_t ncols, const void *b,
                      int64_t ldb, void *x, int64_t ldx) {
    const shard *s = ctx;
    double complex whole[N];
    assert_true(im == 0 && tol > 0);
    for (int64_t c = 0; c < ncols; c++) {
        MPI_Allgatherv((const double complex *)b + c * ldb, s->rows, MPI_C_DOUBLE_COMPLEX, whole,
                       s->counts, s->starts, MPI_C_DOUBLE_COMPLEX, MPI_COMM_WORLD);
        wide *solution = image(s->f, inverse, re, whole);
        for (int i = 0; i < s->rows; i++)
            put(ZOLO_C128, x, i + c * ldx, solution[s->first + i]);
        free(solution);
    }
    return 0;
}

enum {
    PLAIN,
    IDLE_RANK,
    DEFLATED,
    ONE_RANK_SHORT_OF_MEMORY,
    KEPT_BASIS,
    LOW_MODES,
    OWN_SOLVER,
    SETTINGS
};

/* Eigenvalues that fall like a kernel's. */
static fixture *decaying(bool both_signs) {
    double spectrum[N];
    for (int i = 0; i < N; i++)
        spectrum[i] = (1e-3 + pow(N - i, -3)) * (both_signs && i % 2 ? -1 : 1);
    return with_spectrum(ZOLO_C128, N, spectrum, FULLY_MIXED);
}

TEST(matches_the_serial_result) {
    EACH_FUNCTION(function) {
        for (int setting = 0; setting < SETTINGS - (function == ZOLO_SGN); setting++) {
            seed(1);
            shard s;
            distribute(&s,
                       setting == KEPT_BASIS
                           ? decaying(function == ZOLO_SGN)
                           : geometric(ZOLO_C128, N, 3e-3, 1, function == ZOLO_SGN),
                       setting == IDLE_RANK || setting == DEFLATED || setting >= KEPT_BASIS);
            double complex *v = random_block(ZOLO_C128, (int64_t)N * COLUMNS),
                           *mode = eigenvector(s.f, 0), serial[N * COLUMNS];
            memset(v, 0, (N - 1) * sizeof *v); /* zero on all ranks but the last */
            zolo_plan *plan = make_plan(make_op(s.f, DENSE, 0), function, ZOLO_METHOD_EIG, 1e-10);
            assert_ok(zolo_plan_apply(plan, COLUMNS, v, N, serial, N));
            zolo_plan_destroy(plan);

            if (setting == KEPT_BASIS)
                assert_ok(zolo_op_set_cost(s.op, 1e-3));
            plan = make_plan(s.op, function, ZOLO_METHOD_AUTO, 1e-10);
            assert_ok(zolo_plan_set_deflation(plan, setting == DEFLATED, NULL, mode + s.first, N));
            assert_ok(zolo_plan_set_low_modes(plan, setting == LOW_MODES ? 6 : 0));
            assert_ok(zolo_plan_set_memory_budget(
                plan, setting == ONE_RANK_SHORT_OF_MEMORY && s.rank == 0 ? 150000 : 0));
            assert_ok(zolo_plan_set_solver(plan, setting == OWN_SOLVER ? solve_rows : NULL, &s));
            double complex *mine = s.rows > 0 ? v + s.first : NULL;
            assert_ok(zolo_plan_apply(plan, COLUMNS, mine, N, mine, N));
            for (int64_t c = 0; c < COLUMNS; c++)
                assert_rows_match(&s, v + s.first + c * N, serial + c * N);
            if (setting == KEPT_BASIS)
                assert_at_most((double)zolo_report_matvecs(zolo_plan_report(plan)), 2 * N);
            assert_agreed((double)zolo_report_matvecs(zolo_plan_report(plan)));
            assert_agreed(zolo_report_error(zolo_plan_report(plan)));
            zolo_plan_destroy(plan);
            zolo_op_destroy(s.op);
            free(v);
            free(mode);
            destroy(s.f);
        }
    }
}

/* Any rotation of these vectors is as good as another, so each LAPACK would choose its own. */
TEST(many_deflated_modes_in_any_basis) {
    enum { MODES = 40 };
    seed(4);
    shard s;
    distribute(&s, geometric(ZOLO_C128, N, 3e-3, 1, false), false);
    double complex *v = random_block(ZOLO_C128, N), modes[N * MODES], serial[N];
    for (int64_t j = 0; j < MODES; j++) {
        void *mode = eigenvector(s.f, j);
        memcpy(modes + j * N, mode, sizeof serial);
        free(mode);
    }
    assert_ok(apply_pow(make_op(s.f, DENSE, 0), -0.3, memcpy(serial, v, sizeof serial)));
    zolo_plan *plan;
    assert_ok(zolo_plan_create_pow(&plan, s.op, -0.3));
    assert_ok(zolo_plan_set_tolerance(plan, 1e-11));
    assert_ok(zolo_plan_set_deflation(plan, MODES, NULL, modes + s.first, N));
    assert_ok(zolo_plan_apply(plan, 1, v + s.first, N, v + s.first, N));
    assert_rows_match(&s, v + s.first, serial);
    assert_agreed(zolo_report_error(zolo_plan_report(plan)));
    zolo_plan_destroy(plan);
    zolo_op_destroy(s.op);
    free(v);
    destroy(s.f);
}

TEST(log_exp_and_fermi) {
    const scalar_function functions[] = {
        {.formula = LOG}, {false, -30, 0, EXP}, {false, 2, 0, EXP}, {false, 0.05, 0, FERMI}};
    seed(9);
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++) {
        shard s;
        distribute(&s, geometric(ZOLO_C128, N, 3e-3, 1, functions[i].formula == FERMI), false);
        double complex *v = random_block(ZOLO_C128, N), expected[N];
        wide *answer = function_image(s.f, functions[i], v);
        for (int64_t row = 0; row < N; row++)
            expected[row] = (double complex)answer[row];
        zolo_plan *plan = plan_for(s.op, functions[i], ZOLO_METHOD_AUTO, 1e-11);
        assert_ok(zolo_plan_apply(plan, 1, v + s.first, N, v + s.first, N));
        assert_rows_match(&s, v + s.first, expected);
        assert_agreed(zolo_report_error(zolo_plan_report(plan)));
        zolo_plan_destroy(plan);
        zolo_op_destroy(s.op);
        free(v);
        free(answer);
        destroy(s.f);
    }
}

TEST(traces_and_diagonals) {
    seed(11);
    shard s;
    distribute(&s, geometric(ZOLO_C128, N, 0.1, 1, false), true);
    double diagonal[N], trace, expected_trace = 0;
    double complex mine[N], expected[N];
    for (int i = 0; i < N; i++) {
        double complex unit[N] = {0};
        unit[i] = 1;
        wide *column = function_image(s.f, (scalar_function){false, -0.5}, unit);
        expected_trace += (double)creall(column[i]);
        expected[i] = (double)creall(column[i]);
        free(column);
    }
    zolo_plan *plan = make_plan(s.op, ZOLO_INVSQRT, ZOLO_METHOD_AUTO, 1e-10);
    assert_ok(zolo_plan_diagonal(plan, diagonal));
    for (int i = 0; i < s.rows; i++)
        mine[i] = diagonal[i];
    assert_rows_match(&s, mine, expected);
    assert_ok(zolo_plan_trace(plan, &trace));
    assert_at_most(fabs(trace / expected_trace - 1), 1e-10);
    assert_agreed(trace);
    assert_refused(zolo_plan_entries(plan, mine, NULL), ZOLO_UNSUPPORTED, "distributed");
    zolo_plan_destroy(plan);
    zolo_op_destroy(s.op);
    destroy(s.f);
}

/* Re tr(A* dH B) for dH = diag(i), over this rank's rows. */
typedef struct {
    int first, rows;
    double change;
} contraction;

static int contract(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                    int64_t ldb) {
    contraction *c = ctx;
    for (int64_t k = 0; k < count; k++)
        for (int i = 0; i < c->rows; i++)
            c->change += (c->first + i) * creal(conj(((const double complex *)a)[i + k * lda]) *
                                                ((const double complex *)b)[i + k * ldb]);
    return 0;
}

TEST(a_gradient_matches_the_serial_one) {
    EACH_FUNCTION(function) {
        seed(5);
        shard s;
        distribute(&s, geometric(ZOLO_C128, N, 0.03, 1, function == ZOLO_SGN),
                   function == ZOLO_SQRT);
        double complex *u = random_block(ZOLO_C128, (int64_t)2 * N), *v = u + N;
        contraction serial = {0, N}, mine = {s.first, s.rows};
        zolo_plan *plans[] = {make_plan(make_op(s.f, DENSE, 0), function, ZOLO_METHOD_EIG, 1e-10),
                              make_plan(s.op, function, ZOLO_METHOD_AUTO, 1e-9)};
        assert_ok(zolo_plan_set_low_modes(plans[1], function == ZOLO_SGN ? 4 : 0));
        assert_ok(zolo_plan_gradient(plans[0], 1, u, N, v, N, contract, &serial));
        assert_ok(zolo_plan_gradient(plans[1], 1, u + s.first, N, v + s.first, N, contract, &mine));
        MPI_Allreduce(MPI_IN_PLACE, &mine.change, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        assert_at_most(fabs(mine.change / serial.change - 1), 1e-8);
        assert_agreed(zolo_report_error(zolo_plan_report(plans[1])));
        zolo_plan_destroy(plans[0]);
        zolo_plan_destroy(plans[1]);
        zolo_op_destroy(s.op);
        free(u);
        destroy(s.f);
    }
}

static int counted_sum(void *ctx, int64_t count, double *values) {
    ((shard *)ctx)->sums++;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

TEST(two_sums_for_each_step) {
    seed(2);
    shard s;
    distribute(&s, geometric(ZOLO_C128, N, 3e-3, 1, true), false);
    double complex *v = random_block(ZOLO_C128, (int64_t)N * COLUMNS), *mode = eigenvector(s.f, 0);
    assert_ok(zolo_op_set_global_sum(s.op, s.rank, counted_sum, &s));
    zolo_plan *plan = make_plan(s.op, ZOLO_SGN, ZOLO_METHOD_AUTO, 1e-10);
    assert_ok(zolo_plan_set_deflation(plan, 1, NULL, mode + s.first, N));
    assert_ok(zolo_plan_apply(plan, COLUMNS, v + s.first, N, v + s.first, N));
    assert_true(s.products > 200);
    assert_at_most(s.sums, 2 * s.products + 40);
    zolo_plan_destroy(plan);
    zolo_op_destroy(s.op);
    free(v);
    free(mode);
    destroy(s.f);
}

static int sums_with_modes(int count) {
    seed(2);
    shard s;
    distribute(&s, geometric(ZOLO_C128, N, 0.5, 1, false), false);
    double complex *v = random_block(ZOLO_C128, N), modes[N * N];
    for (int64_t j = 0; j < count; j++) {
        void *mode = eigenvector(s.f, j);
        memcpy(modes + j * N, mode, N * sizeof *modes);
        free(mode);
    }
    assert_ok(zolo_op_set_global_sum(s.op, s.rank, counted_sum, &s));
    zolo_plan *plan = make_plan(s.op, ZOLO_INVSQRT, ZOLO_METHOD_CG, 1e-10);
    assert_ok(zolo_plan_set_deflation(plan, count, NULL, modes + s.first, N));
    assert_ok(zolo_plan_apply(plan, 1, v + s.first, N, v + s.first, N));
    zolo_plan_destroy(plan);
    zolo_op_destroy(s.op);
    free(v);
    destroy(s.f);
    return s.sums;
}

TEST(deflated_modes_share_their_sums) {
    assert_at_most(sums_with_modes(48), sums_with_modes(2) + 12);
}

static int cancel(void *ctx, const zolo_report *so_far) {
    const shard *s = ctx;
    return s->cancel_at > 0 && zolo_report_matvecs(so_far) >= s->cancel_at;
}

TEST(trouble_on_one_rank_returns_on_all) {
    const zolo_status expected[] = {ZOLO_CALLBACK_FAILED, ZOLO_CALLBACK_FAILED, ZOLO_CANCELLED,
                                    ZOLO_OVER_BUDGET,     ZOLO_BAD_ARGUMENT,    ZOLO_NOT_FINITE,
                                    ZOLO_UNSUPPORTED};
    for (int trouble = 0; trouble < 7; trouble++) {
        seed(3);
        shard s;
        distribute(&s, geometric(ZOLO_C128, N, 0.1, 1, true), false);
        const int here = s.rank == s.ranks - 1 ? trouble : -1;
        double complex *v = random_block(ZOLO_C128, N);
        v[0] = here == 5 ? NAN : v[0];
        void *before = copy_of(ZOLO_C128, v, N);
        s.fail_at = here == 0 ? 1 : here == 1 ? 17 : 0;
        s.cancel_at = here == 2 ? 9 : 0;
        zolo_plan *plan =
            make_plan(s.op, ZOLO_SGN, trouble == 6 ? ZOLO_METHOD_DIRECT : ZOLO_METHOD_AUTO, 1e-10);
        assert_ok(zolo_plan_set_progress(plan, cancel, &s));
        assert_ok(zolo_plan_set_memory_budget(plan, here == 3 ? 100 : 0));
        assert_status(zolo_plan_apply(plan, 1, here == 4 ? NULL : v, N, v, N), expected[trouble]);
        assert_memory_equal(v, before, N * sizeof *v);
        zolo_plan_destroy(plan);
        assert_refused(zolo_op_set_comm(s.op, MPI_COMM_NULL), ZOLO_BAD_ARGUMENT, "communicator");
        zolo_op_destroy(s.op);
        free(v);
        free(before);
        destroy(s.f);
    }
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(matches_the_serial_result),
                                       cmocka_unit_test(many_deflated_modes_in_any_basis),
                                       cmocka_unit_test(log_exp_and_fermi),
                                       cmocka_unit_test(traces_and_diagonals),
                                       cmocka_unit_test(a_gradient_matches_the_serial_one),
                                       cmocka_unit_test(two_sums_for_each_step),
                                       cmocka_unit_test(deflated_modes_share_their_sums),
                                       cmocka_unit_test(trouble_on_one_rank_returns_on_all)};
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    MPI_Finalize();
    return failed;
}
