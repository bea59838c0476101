/* zolo on PETSc. Copyright (c) The zolo authors. SPDX-License-Identifier: BSD-2-Clause
 *
 *     PetscCall(zolo_op_petsc(&H, A));
 *     zolo_plan_create(&plan, H, ZOLO_INVSQRT);
 *     PetscCall(zolo_plan_apply_vec(plan, v, y, &status));
 *
 * The adapter is all in headers, so it follows the program's PetscScalar. It needs PETSc 3.18.
 */
#ifndef ZOLO_PETSC_H
#define ZOLO_PETSC_H

/* PETSc comes first, since it keeps mpi.h from declaring the C++ bindings. */
#include <zolo_petsc_solver.h>

#include <zolo_mpi.h>

#if !defined(PETSC_USE_REAL_SINGLE) && !defined(PETSC_USE_REAL_DOUBLE)
#error "zolo needs a PETSc built for single or double precision"
#endif

#define ZOLO_PETSC_SCALAR_                                                                         \
    (PetscDefined(USE_COMPLEX) ? (PetscDefined(USE_REAL_SINGLE) ? ZOLO_C64 : ZOLO_C128)            \
                               : (PetscDefined(USE_REAL_SINGLE) ? ZOLO_F32 : ZOLO_F64))

typedef struct {
    Mat a;
    Vec x, y;
    PetscInt rows;
    PetscBool places; /* they can borrow zolo's arrays. Nested vectors and a GPU's get copies. */
} zolo_petsc_;

static inline PetscErrorCode zolo_petsc_load_(const zolo_petsc_ *p, const PetscScalar *x,
                                              PetscScalar *y) {
    PetscScalar *array;
    PetscFunctionBeginUser;
    if (p->places) {
        PetscCall(VecPlaceArray(p->x, x));
        PetscCall(VecPlaceArray(p->y, y));
    } else {
        PetscCall(VecGetArray(p->x, &array));
        PetscCall(PetscArraycpy(array, x, p->rows));
        PetscCall(VecRestoreArray(p->x, &array));
    }
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_unload_(const zolo_petsc_ *p, PetscScalar *y) {
    const PetscScalar *array;
    PetscInt locks = 0;
    PetscFunctionBeginUser;
    /* A failed MatMult leaves its input locked, if it got that far. */
    PetscCall(VecLockGet(p->x, &locks));
    for (; locks > 0; locks--)
        PetscCall(VecLockReadPop(p->x));
    if (p->places) {
        PetscCall(VecResetArray(p->x));
        PetscCall(VecResetArray(p->y));
    } else {
        PetscCall(VecGetArrayRead(p->y, &array));
        PetscCall(PetscArraycpy(y, array, p->rows));
        PetscCall(VecRestoreArrayRead(p->y, &array));
    }
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline int zolo_petsc_multiply_(void *ctx, int64_t ncols, const void *x, int64_t ldx,
                                       void *y, int64_t ldy) {
    const zolo_petsc_ *p = (const zolo_petsc_ *)ctx;
    int failure = 0;
    /* MatMult is collective, so a failure does not skip the later columns. */
    for (int64_t c = 0; c < ncols; c++) {
        PetscCall(
            zolo_petsc_load_(p, (const PetscScalar *)x + c * ldx, (PetscScalar *)y + c * ldy));
        const int code = (int)MatMult(p->a, p->x, p->y);
        failure = failure ? failure : code;
        PetscCall(zolo_petsc_unload_(p, (PetscScalar *)y + c * ldy));
    }
    return failure;
}

static inline void zolo_petsc_release_(void *ctx) {
    zolo_petsc_ *p = (zolo_petsc_ *)ctx;
    (void)VecDestroy(&p->x);
    (void)VecDestroy(&p->y);
    (void)MatDestroy(&p->a);
    (void)PetscFree(p);
}

/* Every rank knows the whole of a layout, so all of them reach the same verdict. */
static inline PetscErrorCode zolo_petsc_check_layouts_(Mat a, Mat b) {
    PetscLayout rows, others[2];
    PetscBool is_same;
    PetscMPIInt likeness;
    PetscFunctionBeginUser;
    const MPI_Comm comm = PetscObjectComm((PetscObject)a);
    PetscCallMPI(MPI_Comm_compare(comm, PetscObjectComm((PetscObject)b), &likeness));
    PetscCheck(likeness == MPI_IDENT || likeness == MPI_CONGRUENT, comm, PETSC_ERR_ARG_NOTSAMECOMM,
               "zolo needs H and S on one communicator");
    PetscCall(MatGetLayouts(a, &rows, NULL));
    PetscCall(MatGetLayouts(b, &others[0], &others[1]));
    PetscCall(PetscLayoutSetUp(rows));
    for (int i = 0; i < 2; i++) {
        PetscCall(PetscLayoutSetUp(others[i]));
        PetscCall(PetscLayoutCompare(rows, others[i], &is_same));
        PetscCheck(is_same, comm, PETSC_ERR_ARG_SIZ,
                   "zolo needs square matrices, with one layout for all their rows and columns");
    }
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_wrap_(zolo_op **op, Mat a, PetscBool always_sums) {
    MPI_Comm comm;
    PetscMPIInt ranks;
    PetscInt rows;
    zolo_petsc_ *p;
    PetscFunctionBeginUser;
    PetscCall(PetscObjectGetComm((PetscObject)a, &comm));
    PetscCallMPI(MPI_Comm_size(comm, &ranks));
    PetscCall(MatGetLocalSize(a, &rows, NULL));
    PetscCall(PetscNew(&p));
    PetscErrorCode code = MatCreateVecs(a, &p->x, &p->y);
    p->rows = rows;
    if (!code)
        code = PetscObjectTypeCompareAny((PetscObject)p->x, &p->places, VECSEQ, VECMPI, "");
    if (code ||
        zolo_op_callback(op, ZOLO_PETSC_SCALAR_, rows, zolo_petsc_multiply_, p) != ZOLO_OK) {
        zolo_petsc_release_(p);
        PetscCall(code);
        SETERRQ(PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", zolo_last_message());
    }
    code = PetscObjectReference((PetscObject)a);
    p->a = code ? NULL : a;
    (void)zolo_op_set_release(*op, zolo_petsc_release_);
    if (ranks > 1 || always_sums)
        (void)zolo_op_set_comm(*op, comm);
    PetscFunctionReturn(code);
}

/* Multigrid and factorisations need the entries of a sparse matrix. */
static inline PetscErrorCode zolo_petsc_has_entries_(Mat a, PetscBool *has) {
    PetscFunctionBeginUser;
    if (a && *has)
        PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)a, has, MATSEQAIJ, MATMPIAIJ,
                                                MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ,
                                                ""));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_build_(zolo_op **op, zolo_petsc_solver_ *s,
                                               PetscBool *has_entries) {
    PetscFunctionBeginUser;
    for (int i = 0; i < 2 && s->given[i]; i++) {
        PetscCall(zolo_petsc_check_layouts_(s->given[0], s->given[i]));
        PetscCall(zolo_petsc_has_entries_(s->given[i], has_entries));
        PetscCall(zolo_petsc_wrap_(s->given[1] ? &s->parts[i] : op, s->given[i],
                                   (PetscBool)(s->given[1] != NULL)));
    }
    PetscCheck(!s->given[1] || zolo_op_pencil(op, s->parts[0], s->parts[1]) == ZOLO_OK,
               PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", zolo_last_message());
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* The operator S^-1 H, for a Hermitian H and a positive definite S with the same layout; or H
 * itself if S is NULL. It keeps references to them. If their base types are AIJ, BAIJ or SBAIJ, it
 * has a solver by KSP, which takes options under the prefixes zolo_ and zolo_complex_. Creating it,
 * applying it and zolo_op_destroy are collective, and come before PetscFinalize. */
static inline PetscErrorCode zolo_op_petsc_pencil(zolo_op **op, Mat h, Mat s) {
    zolo_petsc_solver_ *solver;
    PetscBool has_entries = PETSC_TRUE;
    PetscFunctionBeginUser;
    *op = NULL;
    PetscCall(PetscNew(&solver));
    solver->given[0] = h;
    solver->given[1] = s;
    const PetscErrorCode code = zolo_petsc_build_(op, solver, &has_entries);
    if (code)
        zolo_petsc_release_solver_(solver);
    else
        (void)zolo_op_set_solver(*op, has_entries ? zolo_petsc_solve_ : NULL, solver,
                                 zolo_petsc_release_solver_);
    PetscFunctionReturn(code);
}

/* The same for one Mat. */
static inline PetscErrorCode zolo_op_petsc(zolo_op **op, Mat a) {
    return zolo_op_petsc_pencil(op, a, NULL);
}

/* y <- f(A) v; y may be v. The return value is for PETSc's own errors, and `status` is zolo's. */
static inline PetscErrorCode zolo_plan_apply_vec(zolo_plan *plan, Vec v, Vec y,
                                                 zolo_status *status) {
    PetscInt v_rows, y_rows;
    const PetscScalar *from = NULL;
    PetscScalar *to;
    PetscFunctionBeginUser;
    PetscCall(VecGetLocalSize(v, &v_rows));
    PetscCall(VecGetLocalSize(y, &y_rows));
    /* zolo refuses a leading dimension of -1 on every rank, where an error here would hang them. */
    const int64_t rows = zolo_op_size(zolo_plan_op(plan));
    if (v != y)
        PetscCall(VecGetArrayRead(v, &from));
    PetscCall(VecGetArray(y, &to));
    *status = zolo_plan_apply(plan, 1, (const void *)(v != y ? from : to),
                              v_rows == rows ? rows : -1, (void *)to, y_rows == rows ? rows : -1);
    PetscCall(VecRestoreArray(y, &to));
    if (v != y)
        PetscCall(VecRestoreArrayRead(v, &from));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

#endif
