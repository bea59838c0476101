/* invsqrt by SLEPc's MFN. Its arguments are the basis size, and the side of a lumped mesh or 0 for
 * the Laplacian. With a time t after those, it is exp(-t H) on a square grid of that side. Prints
 * seconds, error and products. */
#include "laplacian.h"
#include "meshes.h"

#include <slepcmfn.h>

static double whole_v[CELLS], whole_exact[CELLS];

static PetscErrorCode build(Mat *a, Vec *v, Vec *exact) {
    PetscInt first, end;
    PetscFunctionBeginUser;
    laplacian_problem(whole_v, whole_exact);
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, CELLS, CELLS, 7, NULL, 6,
                           NULL, a));
    PetscCall(MatGetOwnershipRange(*a, &first, &end));
    for (PetscInt row = first; row < end; row++) {
        int32_t columns[7];
        double values[7];
        for (int e = laplacian_row((int32_t)row, columns, values) - 1; e >= 0; e--)
            PetscCall(MatSetValue(*a, row, columns[e], values[e], INSERT_VALUES));
    }
    PetscCall(MatAssemblyBegin(*a, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(*a, MAT_FINAL_ASSEMBLY));
    PetscCall(MatSetOption(*a, MAT_HERMITIAN, PETSC_TRUE));
    PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, end - first, CELLS, whole_v + first, v));
    PetscCall(
        VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, end - first, CELLS, whole_exact + first, exact));
    PetscFunctionReturn(0);
}

/* Assembles a, and gives it a random vector. */
static PetscErrorCode finish(Mat a, Vec *v) {
    PetscFunctionBeginUser;
    PetscCall(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    PetscCall(MatSetOption(a, MAT_HERMITIAN, PETSC_TRUE));
    PetscCall(MatCreateVecs(a, v, NULL));
    PetscCall(VecSetRandom(*v, NULL));
    PetscCall(VecShift(*v, -0.5));
    PetscFunctionReturn(0);
}

/* Its exact result is not known. */
static PetscErrorCode build_mesh(int side, Mat *a, Vec *v) {
    PetscInt first, end;
    PetscFunctionBeginUser;
    elements e = assemble_elements((mesh){2, side, false, 1, true});
    PetscCall(
        MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, e.n, e.n, 7, NULL, 6, NULL, a));
    PetscCall(MatGetOwnershipRange(*a, &first, &end));
    for (PetscInt row = first; row < end; row++)
        for (int32_t k = e.starts[row]; k < e.starts[row + 1]; k++)
            PetscCall(MatSetValue(*a, row, e.columns[k], e.h[k], INSERT_VALUES));
    PetscCall(finish(*a, v));
    elements_free(&e);
    PetscFunctionReturn(0);
}

static PetscErrorCode build_grid(int side, Mat *a, Vec *v) {
    PetscInt first, end;
    const PetscInt n = side * side;
    PetscFunctionBeginUser;
    PetscCall(
        MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 4, NULL, a));
    PetscCall(MatGetOwnershipRange(*a, &first, &end));
    for (PetscInt row = first; row < end; row++) {
        /* PETSc skips a negative column. */
        const PetscInt columns[] = {row - side, row % side ? row - 1 : -1, row,
                                    (row + 1) % side ? row + 1 : -1,
                                    row + side < n ? row + side : -1};
        const PetscScalar values[] = {-1, -1, 4, -1, -1};
        PetscCall(MatSetValues(*a, 1, &row, 5, columns, values, INSERT_VALUES));
    }
    PetscCall(finish(*a, v));
    PetscFunctionReturn(0);
}

static PetscErrorCode solve(Mat a, PetscInt basis, double t, double tol, Vec v, Vec y,
                            PetscInt *restarts) {
    MFN mfn;
    FN f;
    PetscFunctionBeginUser;
    PetscCall(MFNCreate(PETSC_COMM_WORLD, &mfn));
    PetscCall(MFNSetOperator(mfn, a));
    PetscCall(MFNGetFN(mfn, &f));
    PetscCall(FNSetType(f, t > 0 ? FNEXP : FNINVSQRT));
    PetscCall(FNSetScale(f, t > 0 ? -t : 1, 1));
    PetscCall(MFNSetDimensions(mfn, basis));
    PetscCall(MFNSetTolerances(mfn, tol, 1000));
    PetscCall(MFNSolve(mfn, v, y));
    PetscCall(MFNGetIterationNumber(mfn, restarts));
    PetscCall(MFNDestroy(&mfn));
    PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
    const PetscInt basis = argc > 1 ? (PetscInt)strtol(argv[1], NULL, 10) : 60;
    Mat a;
    const int side = argc > 2 ? (int)strtol(argv[2], NULL, 10) : 0;
    const double t = argc > 3 ? strtod(argv[3], NULL) : 0;
    Vec v, y, exact = NULL;
    PetscInt restarts = 0;
    PetscReal error = NAN, norm = 1;
    PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
    PetscCall(side > 0 && t > 0 ? build_grid(side, &a, &v)
              : side > 0        ? build_mesh(side, &a, &v)
                                : build(&a, &v, &exact));
    PetscCall(VecDuplicate(v, &y));
    const double start = MPI_Wtime();
    PetscCall(solve(a, basis, t, side > 0 && t == 0 ? 1e-8 : 1e-10, v, y, &restarts));
    const double seconds = MPI_Wtime() - start;
    if (exact) {
        PetscCall(VecAXPY(y, -1, exact));
        PetscCall(VecNorm(y, NORM_2, &error));
        PetscCall(VecNorm(exact, NORM_2, &norm));
    }
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%g %g %d\n", seconds, (double)(error / norm),
                          (int)(restarts * basis)));
    PetscCall(VecDestroy(&v));
    PetscCall(VecDestroy(&y));
    PetscCall(VecDestroy(&exact));
    PetscCall(MatDestroy(&a));
    return SlepcFinalize();
}
