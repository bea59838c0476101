/* The PETSc adapter against the serial result, and its pencils against a mesh whose powers are
 * known, on however many ranks mpirun starts. */
#include "../doc/examples/cube.h"
#include "fixture.h"

static bool hides_mumps;
#define ZOLO_PETSC_HAS_MUMPS_ (!hides_mumps)
#include <zolo_petsc.h>

#define assert_petsc(call) assert_int_equal(call, 0)

enum { N = 70 };

static const zolo_scalar scalar = ZOLO_PETSC_SCALAR_;

/* With `lopsided`, the last rank owns every row. */
static Mat assemble(const fixture *f, MatType type, bool lopsided) {
    Mat a;
    PetscMPIInt rank, ranks;
    PetscInt first, end;
    MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
    MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
    const PetscInt rows = !lopsided ? PETSC_DECIDE : rank == ranks - 1 ? N : 0;
    assert_petsc(MatCreate(PETSC_COMM_WORLD, &a));
    assert_petsc(MatSetSizes(a, rows, rows, N, N));
    assert_petsc(MatSetType(a, type));
    assert_petsc(MatSetUp(a));
    assert_petsc(MatGetOwnershipRange(a, &first, &end));
    for (PetscInt i = first; i < end; i++)
        for (PetscInt j = 0; j < N; j++)
            assert_petsc(MatSetValue(a, i, j, ((PetscScalar *)f->a)[i + j * N], INSERT_VALUES));
    assert_petsc(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
    assert_petsc(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    return a;
}

static Vec spread(Mat a, const PetscScalar *whole) {
    Vec v;
    PetscInt first, end;
    assert_petsc(MatCreateVecs(a, &v, NULL));
    assert_petsc(VecGetOwnershipRange(v, &first, &end));
    for (PetscInt i = first; i < end; i++)
        assert_petsc(VecSetValue(v, i, whole[i], INSERT_VALUES));
    assert_petsc(VecAssemblyBegin(v));
    assert_petsc(VecAssemblyEnd(v));
    return v;
}

static void compare(zolo_function function, MatType type, bool lopsided) {
    seed(1);
    fixture *f = geometric(scalar, N, 0.05, 1, function == ZOLO_SGN);
    PetscScalar *whole = random_block(scalar, N);
    Mat a = assemble(f, type, lopsided);
    Vec v = spread(a, whole), y = spread(a, whole);
    zolo_plan *plan =
        make_plan(make_op(f, DENSE, 0), function, ZOLO_METHOD_EIG, default_tolerance(scalar));
    assert_ok(zolo_plan_apply(plan, 1, whole, N, whole, N));
    zolo_plan_destroy(plan);
    Vec serial = spread(a, whole);

    zolo_op *op = NULL;
    zolo_status status = ZOLO_CANCELLED;
    PetscReal error, norm;
    assert_petsc(zolo_op_petsc(&op, a));
    assert_petsc(MatDestroy(&a)); /* the operator keeps it alive */
    plan = make_plan(op, function, ZOLO_METHOD_AUTO, default_tolerance(scalar));
    assert_petsc(VecNorm(serial, NORM_2, &norm));
    for (int in_place = 0; in_place < 2; in_place++) {
        assert_petsc(zolo_plan_apply_vec(plan, v, in_place ? v : y, &status));
        assert_ok(status);
        assert_petsc(VecAXPY(in_place ? v : y, -1, serial));
        assert_petsc(VecNorm(in_place ? v : y, NORM_2, &error));
        assert_at_most(error / norm, default_tolerance(scalar));
    }
    assert_petsc(VecDestroy(&y));
    assert_petsc(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, N + 1, &y));
    assert_petsc(zolo_plan_apply_vec(plan, v, y, &status));
    assert_status(status, ZOLO_BAD_ARGUMENT);
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
    assert_petsc(VecDestroy(&v) || VecDestroy(&y) || VecDestroy(&serial));
    free(whole);
    destroy(f);
}

TEST(any_mat_matches_the_serial_result) {
    EACH_FUNCTION(function) {
        compare(function, MATAIJ, false);
        compare(function, MATDENSE, false);
        compare(function, MATAIJ, true);
    }
}

/* diag(4 I, 9 I), in the nested vectors of a field split. */
TEST(a_nested_matrix_with_nested_vectors) {
    Mat blocks[4] = {NULL}, a;
    Vec v = NULL, part = NULL;
    zolo_op *op = NULL;
    zolo_status status = ZOLO_CANCELLED;
    PetscReal largest = INFINITY;
    for (int i = 0; i < 2; i++)
        assert_petsc(MatCreateConstantDiagonal(PETSC_COMM_WORLD, 3 + i, 3 + i, PETSC_DETERMINE,
                                               PETSC_DETERMINE, i ? 9 : 4, &blocks[i ? 3 : 0]));
    assert_petsc(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, &a));
    assert_petsc(MatNestSetVecType(a, VECNEST) || MatCreateVecs(a, &v, NULL) || VecSet(v, 1));
    assert_petsc(zolo_op_petsc(&op, a));
    zolo_plan *plan = make_plan(op, ZOLO_SQRT, ZOLO_METHOD_AUTO, default_tolerance(scalar));
    assert_petsc(zolo_plan_apply_vec(plan, v, v, &status));
    assert_ok(status);
    for (int i = 0; i < 2; i++) {
        assert_petsc(VecNestGetSubVec(v, i, &part) || VecShift(part, -2 - i) ||
                     VecNorm(part, NORM_INFINITY, &largest));
        assert_at_most(largest, 10 * default_tolerance(scalar));
    }
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
    assert_petsc(VecDestroy(&v) || MatDestroy(&a) || MatDestroy(&blocks[0]) ||
                 MatDestroy(&blocks[3]));
}

/* MatMult refuses it before it locks the vector. */
TEST(an_unassembled_matrix_works_once_it_is_assembled) {
    fixture *f = geometric(scalar, N, 0.5, 1, false);
    Mat a = assemble(f, MATDENSE, false);
    Vec v;
    zolo_op *op = NULL;
    zolo_status status = ZOLO_OK;
    assert_petsc(MatCreateVecs(a, &v, NULL) || VecSet(v, 1) || zolo_op_petsc(&op, a));
    zolo_plan *plan = make_plan(op, ZOLO_SQRT, ZOLO_METHOD_CG, 1e-4);
    assert_petsc(MatSetValue(a, 0, 0, 0, ADD_VALUES) ||
                 PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    assert_petsc(zolo_plan_apply_vec(plan, v, v, &status) || PetscPopErrorHandler());
    assert_status(status, ZOLO_CALLBACK_FAILED);
    assert_petsc(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY) || MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    assert_petsc(zolo_plan_apply_vec(plan, v, v, &status));
    assert_ok(status);
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
    assert_petsc(VecDestroy(&v) || MatDestroy(&a));
    destroy(f);
}

static PetscErrorCode fail_on_first_rank(Mat a, Vec x, Vec y) {
    (void)a;
    PetscMPIInt rank;
    MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
    PetscCall(VecCopy(x, y));
    return rank == 0 ? PETSC_ERR_USER : 0;
}

TEST(a_failing_shell_matrix_returns_on_all_ranks) {
    Mat a;
    Vec v;
    zolo_op *op = NULL;
    zolo_status status = ZOLO_OK;
    assert_petsc(
        MatCreateShell(PETSC_COMM_WORLD, 5, 5, PETSC_DETERMINE, PETSC_DETERMINE, NULL, &a));
    assert_petsc(MatShellSetOperation(a, MATOP_MULT, (void (*)(void))fail_on_first_rank));
    assert_petsc(MatCreateVecs(a, &v, NULL) || VecSet(v, 1) || zolo_op_petsc(&op, a));
    zolo_plan *plan = make_plan(op, ZOLO_SGN, ZOLO_METHOD_CG, 1e-4);
    assert_petsc(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    assert_petsc(zolo_plan_apply_vec(plan, v, v, &status));
    assert_petsc(PetscPopErrorHandler());
    assert_status(status, ZOLO_CALLBACK_FAILED);
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
    assert_petsc(VecDestroy(&v) || MatDestroy(&a));
}

typedef struct {
    int side;
    Mat k, m;
    Vec v, y;
    zolo_op *op;
    zolo_plan *plan;
} cube;

/* With `idle`, the first of several ranks owns no rows. */
static PetscInt rows_of(int side, bool idle) {
    PetscMPIInt rank, ranks;
    MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
    MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
    const int skipped = idle && ranks > 1, n = side * side * side, owners = ranks - skipped;
    return rank < skipped ? 0 : n * (rank - skipped + 1) / owners - n * (rank - skipped) / owners;
}

/* The power 0 stands for sgn. */
static cube cube_plan(int side, bool idle, double shift, double power, zolo_method method) {
    cube c = {side};
    assert_petsc(cube_matrix(side, rows_of(side, idle), 1, 0, &c.k));
    assert_petsc(cube_matrix(side, rows_of(side, idle), 0, 1, &c.m));
    assert_petsc(MatCreateVecs(c.k, &c.v, &c.y) || VecSetRandom(c.v, NULL) || VecShift(c.v, -0.5) ||
                 VecSet(c.y, 7));
    assert_petsc(zolo_op_petsc_pencil(&c.op, c.k, c.m));
    assert_ok(zolo_op_set_shift(c.op, shift));
    assert_ok(power == 0 ? zolo_plan_create(&c.plan, c.op, ZOLO_SGN)
                         : zolo_plan_create_pow(&c.plan, c.op, power));
    assert_ok(zolo_plan_set_method(c.plan, method));
    assert_ok(zolo_plan_set_tolerance(c.plan, 1e-8));
    return c;
}

static void destroy_cube(cube *c) {
    zolo_plan_destroy(c->plan);
    zolo_op_destroy(c->op);
    assert_petsc(MatDestroy(&c->k) || MatDestroy(&c->m) || VecDestroy(&c->v) || VecDestroy(&c->y));
}

static void assert_exact(const cube *c, double shift, double power) {
    zolo_status status = ZOLO_CANCELLED;
    PetscReal error = INFINITY;
    assert_petsc(zolo_plan_apply_vec(c->plan, c->v, c->y, &status));
    assert_ok(status);
    assert_petsc(cube_error(c->side, shift, power, c->v, c->y, &error));
    assert_at_most(error, zolo_report_error(zolo_plan_report(c->plan)));
}

TEST(a_pencil_gives_the_exact_powers_and_sign) {
    const double powers[] = {-0.75, 0.5, -1.25, 2, 0};
    for (int i = 0; i < 10; i++) {
        const double power = powers[i / 2], shift = power == 0 ? 45 : i % 3 ? 0 : -20;
        const zolo_method method = i % 2 ? ZOLO_METHOD_CG : ZOLO_METHOD_DIRECT;
        cube c = cube_plan(power == 0 ? 5 : 8, i % 4 < 2, shift, power, method);
        assert_exact(&c, shift, power);
        assert_int_equal(zolo_report_method(zolo_plan_report(c.plan)), method);
        destroy_cube(&c);
    }
}

TEST(the_solver_follows_a_changed_matrix) {
    cube c = cube_plan(8, false, 0, -0.75, ZOLO_METHOD_DIRECT);
    assert_exact(&c, 0, -0.75);
    assert_petsc(MatAXPY(c.k, 30, c.m, SAME_NONZERO_PATTERN));
    assert_ok(zolo_op_changed(c.op));
    assert_exact(&c, -30, -0.75);
    destroy_cube(&c);
}

static void assert_fails_unwritten(const cube *c, zolo_status expected, const char *cause) {
    zolo_status status = ZOLO_OK;
    PetscReal distance = INFINITY;
    assert_petsc(zolo_plan_apply_vec(c->plan, c->v, c->y, &status));
    assert_refused(status, expected, cause);
    assert_petsc(VecShift(c->y, -7) || VecNorm(c->y, NORM_INFINITY, &distance) || VecSet(c->y, 7));
    assert_true(distance == 0);
}

TEST(a_bad_pencil_or_solver_is_one_error_on_all_ranks) {
    cube c = cube_plan(6, true, 0, -0.75, ZOLO_METHOD_DIRECT);
    assert_petsc(PetscOptionsSetValue(NULL, "-zolo_ksp_max_it", "1"));
    assert_fails_unwritten(&c, ZOLO_SOLVER_FAILED, "DIVERGED_ITS");
    assert_petsc(PetscOptionsClearValue(NULL, "-zolo_ksp_max_it"));

    assert_ok(zolo_op_set_shift(c.op, 45));
    assert_fails_unwritten(&c, ZOLO_NEGATIVE_EIGENVALUE, "negative");
    assert_ok(zolo_op_set_shift(c.op, 0));

    assert_petsc(MatAXPY(c.m, -1e-3, c.k, SAME_NONZERO_PATTERN));
    assert_ok(zolo_op_changed(c.op));
    assert_fails_unwritten(&c, ZOLO_BAD_ARGUMENT, "not positive definite");

    Mat other;
    zolo_op *op = NULL;
    const bool is_alone = rows_of(6, false) == 6 * 6 * 6;
    assert_petsc(cube_matrix(6 - is_alone, rows_of(6 - is_alone, false), 0, 1, &other));
    assert_petsc(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    assert_int_equal(zolo_op_petsc_pencil(&op, c.k, other), PETSC_ERR_ARG_SIZ);
    assert_null(op);
    assert_petsc(PetscPopErrorHandler() || MatDestroy(&other));
    destroy_cube(&c);
}

/* Adds Re tr(A* M B), which is the change of the result when K changes by M. */
typedef struct {
    const cube *c;
    double change;
} along_mass;

static int contract_with_mass(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                              int64_t ldb) {
    along_mass *sum = ctx;
    Vec x, y;
    PetscScalar dot = 0;
    assert_petsc(MatCreateVecs(sum->c->m, &x, &y));
    for (int64_t k = 0; k < count; k++) {
        assert_petsc(VecPlaceArray(x, (const PetscScalar *)b + k * ldb) ||
                     MatMult(sum->c->m, x, y) || VecResetArray(x));
        assert_petsc(VecPlaceArray(x, (const PetscScalar *)a + k * lda) || VecDot(y, x, &dot) ||
                     VecResetArray(x));
        sum->change += PetscRealPart(dot);
    }
    return VecDestroy(&x) || VecDestroy(&y);
}

/* That change moves every eigenvalue alike, so the derivative of a power p is p times power p - 1.
 */
TEST(the_gradient_of_a_pencil) {
    cube c = cube_plan(6, false, 0, -0.25, ZOLO_METHOD_DIRECT),
         lower = cube_plan(6, false, 0, -1.25, ZOLO_METHOD_CG);
    along_mass sum = {&c};
    PetscScalar dot = 0;
    const PetscScalar *v = NULL;
    const PetscInt rows = rows_of(6, false);
    assert_exact(&lower, 0, -1.25);
    assert_petsc(VecDot(lower.y, lower.v, &dot) || VecGetArrayRead(lower.v, &v));
    assert_ok(zolo_plan_gradient(c.plan, 1, v, rows, v, rows, contract_with_mass, &sum));
    assert_at_most(fabs(sum.change / (-0.25 * PetscRealPart(dot)) - 1), 1e-6);
    assert_petsc(VecRestoreArrayRead(lower.v, &v));
    destroy_cube(&c);
    destroy_cube(&lower);
}

/* Hopping on a lattice, with a random diagonal. */
static Mat disordered_lattice(PetscInt nx, PetscInt ny, MatType type) {
    Mat a;
    PetscInt first, end;
    assert_petsc(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, nx * ny, nx * ny, 5,
                              NULL, 4, NULL, &a));
    assert_petsc(MatGetOwnershipRange(a, &first, &end));
    seed(5);
    for (PetscInt i = 0; i < end; i++) {
        const PetscInt columns[] = {i, i % nx > 0 ? i - 1 : -1, (i + 1) % nx > 0 ? i + 1 : -1,
                                    i - nx, i + nx < nx * ny ? i + nx : -1};
        const PetscScalar values[] = {(uniform() - 0.5) / 50, -1, -1, -1, -1};
        assert_petsc(i >= first && MatSetValues(a, 1, &i, 5, columns, values, INSERT_VALUES));
    }
    assert_petsc(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY) || MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    assert_petsc(MatConvert(a, type, MAT_INPLACE_MATRIX, &a));
    return a;
}

/* sgn squares to 1. */
static void assert_involution(zolo_op *op, Mat a, zolo_method method) {
    Vec v = NULL, y = NULL;
    zolo_status status = ZOLO_CANCELLED;
    PetscReal error = 1, norm = 0;
    zolo_plan *plan = make_plan(op, ZOLO_SGN, method, 1e-6);
    assert_petsc(MatCreateVecs(a, &v, &y) || VecSetRandom(v, NULL) || VecCopy(v, y));
    for (int pass = 0; pass < 2; pass++) {
        assert_petsc(zolo_plan_apply_vec(plan, y, y, &status));
        assert_ok(status);
    }
    assert_petsc(VecAXPY(y, -1, v) || VecNorm(y, NORM_2, &error) || VecNorm(v, NORM_2, &norm));
    assert_at_most(error, 2e-6 * norm);
    zolo_plan_destroy(plan);
    assert_petsc(VecDestroy(&v) || VecDestroy(&y));
}

TEST(mumps_gets_room_for_an_indefinite_lattice_of_any_aij_type) {
    for (int i = 0; i < 2; i++) {
        Mat a = i ? disordered_lattice(6, 8, MATAIJPERM) : disordered_lattice(40, 42, MATAIJ);
        zolo_op *op = NULL;
        assert_petsc(zolo_op_petsc(&op, a));
        assert_involution(op, a, ZOLO_METHOD_DIRECT);
        zolo_op_destroy(op);
        assert_petsc(MatDestroy(&a));
    }
}

TEST(without_mumps_auto_takes_cg) {
    for (int hidden = 0; hidden < 2; hidden++) {
        cube c = cube_plan(4, false, 45, 0, ZOLO_METHOD_AUTO);
        zolo_status status = ZOLO_CANCELLED;
        hides_mumps = hidden;
        assert_petsc(zolo_plan_apply_vec(c.plan, c.v, c.y, &status));
        hides_mumps = false;
        assert_ok(status);
        assert_int_equal(zolo_report_method(zolo_plan_report(c.plan)),
                         hidden ? ZOLO_METHOD_CG : ZOLO_METHOD_DIRECT);
        destroy_cube(&c);
    }
}

TEST(multigrid_gets_the_near_null_space) {
    Mat a = disordered_lattice(20, 20, MATAIJ), preconditioned = NULL;
    MatNullSpace given = NULL, got = NULL;
    zolo_petsc_solver_ s = {{a}};
    KSPConvergedReason reason = KSP_DIVERGED_NULL;
    assert_petsc(MatShift(a, 4) ||
                 MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &given) ||
                 MatSetNearNullSpace(a, given));
    assert_petsc(zolo_petsc_prepare_(&s) || VecSet(s.b, 1) ||
                 zolo_petsc_multigrid_(&s, 1e-6, &reason));
    assert_petsc(KSPGetOperators(s.multigrid, NULL, &preconditioned) ||
                 MatGetNearNullSpace(preconditioned, &got));
    assert_true(reason > 0 && got == given);
    assert_petsc(zolo_petsc_forget_(&s) || MatNullSpaceDestroy(&given) || MatDestroy(&a));
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_mat_matches_the_serial_result),
        cmocka_unit_test(a_nested_matrix_with_nested_vectors),
        cmocka_unit_test(an_unassembled_matrix_works_once_it_is_assembled),
        cmocka_unit_test(a_failing_shell_matrix_returns_on_all_ranks),
        cmocka_unit_test(a_pencil_gives_the_exact_powers_and_sign),
        cmocka_unit_test(the_solver_follows_a_changed_matrix),
        cmocka_unit_test(a_bad_pencil_or_solver_is_one_error_on_all_ranks),
        cmocka_unit_test(mumps_gets_room_for_an_indefinite_lattice_of_any_aij_type),
        cmocka_unit_test(without_mumps_auto_takes_cg),
        cmocka_unit_test(multigrid_gets_the_near_null_space),
        cmocka_unit_test(the_gradient_of_a_pencil)};
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    return PetscFinalize() || failed;
}
