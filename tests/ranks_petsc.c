/* The PETSc adapter against the serial result, on however many ranks mpirun starts. */
#include "fixture.h"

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

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_mat_matches_the_serial_result),
        cmocka_unit_test(a_nested_matrix_with_nested_vectors),
        cmocka_unit_test(an_unassembled_matrix_works_once_it_is_assembled),
        cmocka_unit_test(a_failing_shell_matrix_returns_on_all_ranks)};
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    return PetscFinalize() || failed;
}
