/* The shifted solves behind zolo_petsc.h, which is the header to include.
 * Copyright (c) The zolo authors. SPDX-License-Identifier: BSD-2-Clause
 *
 * A real shift takes CG. Its preconditioner is Jacobi's where the shift dominates the diagonal, and
 * otherwise algebraic multigrid, which later shifts share. A complex shift takes GMRES on a sparse
 * factorisation. lib/python/zolo/_petsc.py does the same through petsc4py. */
#ifndef ZOLO_PETSC_SOLVER_H
#define ZOLO_PETSC_SOLVER_H

#include <petscksp.h>
#include <zolo.h>

#define ZOLO_PETSC_OK_ ((PetscErrorCode)0)
#ifndef ZOLO_PETSC_HAS_MUMPS_
#define ZOLO_PETSC_HAS_MUMPS_ PetscDefined(HAVE_MUMPS)
#endif

enum {
    /* MUMPS's spare workspace, ICNTL(14), grows from the first of these percentages to the second.
     */
    ZOLO_PETSC_FIRST_SPARE_ = 100,
    ZOLO_PETSC_MOST_SPARE_ = 102400,
    /* Jacobi's is the faster while the diagonal is within this factor of the shift's part of it. */
    ZOLO_PETSC_JACOBI_RATIO_ = 200,
    /* A multigrid set-up costs about as much as these steps, so a solve may take them on an old
       one. */
    ZOLO_PETSC_SETUP_STEPS_ = 40
};

typedef struct {
    Mat given[2];      /* H, and S or NULL */
    zolo_op *parts[2]; /* of a pencil */

    /* The rest is made at the first solve. */
    Mat terms[2]; /* H and S as AIJ */
    MatStructure patterns[2];
    Mat shifted;
    Vec b, x;
    PetscReal least_ratio, greatest_ratio; /* of their diagonals */
    KSP jacobi, multigrid, factored;
    PetscInt spare; /* 0 for MUMPS's default */
    double shift[2], multigrid_shift, factored_shift[2];
} zolo_petsc_solver_;

static inline PetscErrorCode zolo_petsc_forget_(zolo_petsc_solver_ *s) {
    PetscFunctionBeginUser;
    PetscCall(KSPDestroy(&s->jacobi));
    PetscCall(KSPDestroy(&s->multigrid));
    PetscCall(KSPDestroy(&s->factored));
    PetscCall(VecDestroy(&s->b));
    PetscCall(VecDestroy(&s->x));

    PetscCall(MatDestroy(&s->shifted));
    PetscCall(MatDestroy(&s->terms[0]));
    PetscCall(MatDestroy(&s->terms[1]));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* NULL stands for the identity. */
static inline PetscErrorCode zolo_petsc_as_aij_(Mat given, Mat like, Mat *aij) {
    PetscBool is_aij = PETSC_FALSE;
    PetscInt rows;
    PetscFunctionBeginUser;
    if (!given) {
        PetscCall(MatGetLocalSize(like, &rows, NULL));
        PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)like), rows, rows, PETSC_DETERMINE,
                               PETSC_DETERMINE, 1, NULL, 0, NULL, aij));
        PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
        PetscCall(MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY));
        PetscCall(MatShift(*aij, 1));
        PetscFunctionReturn(ZOLO_PETSC_OK_);
    }
    PetscCall(PetscObjectTypeCompareAny((PetscObject)given, &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
    PetscCall(is_aij ? PetscObjectReference((PetscObject)(*aij = given))
                     : MatConvert(given, MATAIJ, MAT_INITIAL_MATRIX, aij));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_prepare_(zolo_petsc_solver_ *s) {
    MatInfo whole, part;
    PetscFunctionBeginUser;
    PetscCall(zolo_petsc_forget_(s));
    for (int i = 0; i < 2; i++)
        PetscCall(zolo_petsc_as_aij_(s->given[i], s->given[0], &s->terms[i]));
    PetscCall(MatDuplicate(s->terms[0], MAT_COPY_VALUES, &s->shifted));
    PetscCall(MatAXPY(s->shifted, 1, s->terms[1], DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatGetInfo(s->shifted, MAT_GLOBAL_SUM, &whole));
    for (int i = 0; i < 2; i++) {
        PetscCall(MatGetInfo(s->terms[i], MAT_GLOBAL_SUM, &part));
        s->patterns[i] =
            part.nz_used == whole.nz_used ? SAME_NONZERO_PATTERN : SUBSET_NONZERO_PATTERN;
    }
    s->shift[0] = 1;
    s->shift[1] = 0;
    PetscCall(MatCreateVecs(s->shifted, &s->x, &s->b));
    PetscCall(MatGetDiagonal(s->terms[0], s->x));
    PetscCall(MatGetDiagonal(s->terms[1], s->b));
    PetscCall(VecPointwiseDivide(s->x, s->x, s->b));
    PetscCall(VecMin(s->x, NULL, &s->least_ratio));
    PetscCall(VecMax(s->x, NULL, &s->greatest_ratio));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* A real PETSc leaves the imaginary part out. */
static inline PetscErrorCode zolo_petsc_shift_(zolo_petsc_solver_ *s, double re, double im) {
    PetscScalar shift = (PetscReal)re;
    PetscFunctionBeginUser;
    if (re == s->shift[0] && im == s->shift[1])
        PetscFunctionReturn(ZOLO_PETSC_OK_);
#if defined(PETSC_USE_COMPLEX)
    shift = PetscCMPLX((PetscReal)re, (PetscReal)im);
#endif
    PetscCall(MatCopy(s->terms[0], s->shifted, s->patterns[0]));
    PetscCall(MatAXPY(s->shifted, shift, s->terms[1], s->patterns[1]));
    s->shift[0] = re;
    s->shift[1] = im;
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_create_ksp_(Mat a, Mat p, PCType preconditioner,
                                                    PetscBool is_definite, KSP *ksp) {
    PC pc;
    PetscFunctionBeginUser;
    PetscCall(KSPDestroy(ksp));
    PetscCall(KSPCreate(PetscObjectComm((PetscObject)a), ksp));
    PetscCall(KSPSetOptionsPrefix(*ksp, is_definite ? "zolo_" : "zolo_complex_"));
    PetscCall(KSPSetOperators(*ksp, a, p));
    PetscCall(KSPSetType(*ksp, is_definite ? KSPCG : KSPGMRES));
    PetscCall(KSPSetNormType(*ksp, KSP_NORM_UNPRECONDITIONED));
    /* CG's residual may grow by the root of the condition number on its way. */
    PetscCall(KSPSetTolerances(*ksp, PETSC_DEFAULT, 0, 1 / PETSC_MACHINE_EPSILON, PETSC_DEFAULT));
    PetscCall(KSPGetPC(*ksp, &pc));
    PetscCall(PCSetType(pc, preconditioner));
    PetscCall(PCSetUseAmat(pc, PETSC_FALSE));
    if (ZOLO_PETSC_HAS_MUMPS_ && !is_definite)
        PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
    PetscCall(KSPSetFromOptions(*ksp));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* It stops after `most` steps, if that is not 0 and is below the KSP's own limit. */
static inline PetscErrorCode zolo_petsc_run_(KSP ksp, double tol, PetscInt most,
                                             PetscBool transposed, Vec b, Vec x,
                                             KSPConvergedReason *reason) {
    PetscInt limit;
    PetscFunctionBeginUser;
    PetscCall(KSPGetTolerances(ksp, NULL, NULL, NULL, &limit));
    PetscCall(KSPSetTolerances(ksp, (PetscReal)tol, PETSC_DEFAULT, PETSC_DEFAULT,
                               most ? PetscMin(most, limit) : limit));
    PetscCall(transposed ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
    PetscCall(KSPSetTolerances(ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, limit));
    PetscCall(KSPGetConvergedReason(ksp, reason));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* Gives zolo the reason for a failure, and for a failed preconditioner its own. */
static inline PetscErrorCode zolo_petsc_explain_(KSP ksp, KSPConvergedReason reason) {
    static const char *const of_factors[] = {"FACTOR_STRUCT_ZEROPIVOT", "FACTOR_NUMERIC_ZEROPIVOT",
                                             "FACTOR_OUTMEMORY"};
    PCFailedReason of_pc = PC_NOERROR;
    char cause[200];
    PC pc;
    PetscFunctionBeginUser;
    if (reason > 0)
        PetscFunctionReturn(ZOLO_PETSC_OK_);
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCGetFailedReason(pc, &of_pc));
    const int index = (int)of_pc - (int)PC_FACTOR_STRUCT_ZEROPIVOT;
    PetscCall(PetscSNPrintf(cause, sizeof cause, "%sPETSc gives %s %s",
                            reason == KSP_DIVERGED_PC_FAILED ? "" : "it did not converge; ",
                            KSPConvergedReasons[reason],
                            index >= 0 && index < 3 ? of_factors[index] : ""));
    zolo_set_solver_message(cause);
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* The preconditioner is built on a copy, so that it stays one positive definite operator. */
static inline PetscErrorCode zolo_petsc_multigrid_(zolo_petsc_solver_ *s, double tol,
                                                   KSPConvergedReason *reason) {
    PetscBool is_exact = PETSC_FALSE, is_gamg;
    MatNullSpace near;
    Mat copy;
    PC pc;
    PetscFunctionBeginUser;
    const PetscBool is_own = (PetscBool)(s->multigrid && s->multigrid_shift == s->shift[0]);
    if (s->multigrid)
        PetscCall(PetscObjectTypeCompare((PetscObject)s->multigrid, KSPPREONLY, &is_exact));
    if (is_own || (s->multigrid && !is_exact)) {
        PetscCall(zolo_petsc_run_(s->multigrid, tol, is_own ? 0 : ZOLO_PETSC_SETUP_STEPS_,
                                  PETSC_FALSE, s->b, s->x, reason));
        if (is_own || *reason > 0 || *reason == KSP_DIVERGED_INDEFINITE_MAT)
            PetscFunctionReturn(ZOLO_PETSC_OK_);
    }
    PetscCall(KSPDestroy(&s->multigrid));
    PetscCall(MatDuplicate(s->shifted, MAT_COPY_VALUES, &copy));
    PetscCall(MatGetNearNullSpace(s->given[0], &near));
    PetscCall(MatSetNearNullSpace(copy, near));
    PetscCall(zolo_petsc_create_ksp_(s->shifted, copy, PCGAMG, PETSC_TRUE, &s->multigrid));
    PetscCall(KSPGetPC(s->multigrid, &pc));
    PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCGAMG, &is_gamg));
    /* GAMG restricts by the transpose, not the adjoint, so it is Hermitian only on a real matrix.
     * The real part of a positive definite matrix is one too. */
    if (is_gamg && PetscDefined(USE_COMPLEX))
        PetscCall(MatRealPart(copy));
    /* Told that a matrix is definite, GAMG estimates its spectrum by CG. If that is untrue, PETSc
     * 3.18 reads a coefficient that CG never wrote, and may loop for ever. */
    if (is_gamg || !PetscDefined(USE_COMPLEX)) {
        PetscCall(MatSetOption(copy, MAT_SPD, (PetscBool)!is_gamg));
        PetscCall(MatSetOption(copy, MAT_SYMMETRIC, PETSC_TRUE));
    }
    PetscCall(MatDestroy(&copy));
    s->multigrid_shift = s->shift[0];
    PetscCall(zolo_petsc_run_(s->multigrid, tol, 0, PETSC_FALSE, s->b, s->x, reason));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline PetscErrorCode zolo_petsc_solve_definite_(zolo_petsc_solver_ *s, double tol,
                                                        KSPConvergedReason *reason) {
    const double least = s->least_ratio + s->shift[0], greatest = s->greatest_ratio + s->shift[0];
    PetscFunctionBeginUser;
    *reason = least > 0 ? KSP_DIVERGED_INDEFINITE_PC : KSP_DIVERGED_INDEFINITE_MAT;
    if (least > 0 && greatest > ZOLO_PETSC_JACOBI_RATIO_ * s->shift[0]) {
        PetscCall(zolo_petsc_multigrid_(s, tol, reason));
        PetscCall(zolo_petsc_explain_(s->multigrid, *reason));
    }
    /* Multigrid may break down, above all on an indefinite matrix. Jacobi's cannot. */
    if (*reason != KSP_DIVERGED_INDEFINITE_PC && *reason != KSP_DIVERGED_PC_FAILED &&
        *reason != KSP_DIVERGED_NANORINF)
        PetscFunctionReturn(ZOLO_PETSC_OK_);
    if (!s->jacobi)
        PetscCall(zolo_petsc_create_ksp_(s->shifted, s->shifted, PCJACOBI, PETSC_TRUE, &s->jacobi));
    PetscCall(zolo_petsc_run_(s->jacobi, tol, 0, PETSC_FALSE, s->b, s->x, reason));
    PetscCall(zolo_petsc_explain_(s->jacobi, *reason));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* Does nothing to another package's factorisation. */
static inline PetscErrorCode zolo_petsc_set_spare_(KSP ksp, PetscInt spare) {
    MatSolverType package = NULL;
    PetscBool is_mumps;
    PC pc;
    PetscFunctionBeginUser;
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCFactorGetMatSolverType(pc, &package));
    PetscCall(PetscStrcmp(package, MATSOLVERMUMPS, &is_mumps));
#if defined(PETSC_HAVE_MUMPS)
    if (is_mumps && spare > 0) {
        Mat factor;
        PetscCall(PCFactorSetUpMatSolverType(pc));
        PetscCall(PCFactorGetMatrix(pc, &factor));
        PetscCall(MatMumpsSetIcntl(factor, 14, spare));
    }
#else
    (void)spare;
#endif
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* An indefinite matrix delays pivots, which MUMPS's analysis has left no room for. The solve finds
 * that out. */
static inline PetscErrorCode zolo_petsc_raise_spare_(zolo_petsc_solver_ *s, PetscBool *raised) {
    PCFailedReason reason;
    PC pc;
    PetscFunctionBeginUser;
    PetscCall(KSPGetPC(s->factored, &pc));
    PetscCall(PCGetFailedReason(pc, &reason));
    *raised = (PetscBool)(reason == PC_FACTOR_OUTMEMORY && s->spare < ZOLO_PETSC_MOST_SPARE_);
    if (*raised) {
        s->spare = s->spare ? 4 * s->spare : (PetscInt)ZOLO_PETSC_FIRST_SPARE_;
        PetscCall(KSPDestroy(&s->factored));
    }
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* In real arithmetic, (A + i c S) (x + i y) = f + i g is the symmetric system
 * [A, -c S; -c S, -A] [x; y] = [f; -g]. */
static inline PetscErrorCode zolo_petsc_factor_(zolo_petsc_solver_ *s) {
    Mat system, blocks[4] = {s->shifted}, nest;
    PetscFunctionBeginUser;
    PetscCall(KSPDestroy(&s->factored));
    if (PetscDefined(USE_COMPLEX)) {
        PetscCall(MatDuplicate(s->shifted, MAT_COPY_VALUES, &system));
    } else {
        PetscCall(MatDuplicate(s->terms[1], MAT_COPY_VALUES, &blocks[1]));
        PetscCall(MatScale(blocks[2] = blocks[1], (PetscReal)-s->shift[1]));
        PetscCall(MatDuplicate(s->shifted, MAT_COPY_VALUES, &blocks[3]));
        PetscCall(MatScale(blocks[3], -1));
        PetscCall(MatCreateNest(PetscObjectComm((PetscObject)s->shifted), 2, NULL, 2, NULL, blocks,
                                &nest));
        PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, &system));
        PetscCall(MatSetOption(system, MAT_SYMMETRIC, PETSC_TRUE));
        PetscCall(MatDestroy(&nest));
        PetscCall(MatDestroy(&blocks[1]));
        PetscCall(MatDestroy(&blocks[3]));
    }
    PetscCall(zolo_petsc_create_ksp_(
        system, system, ZOLO_PETSC_HAS_MUMPS_ && !PetscDefined(USE_COMPLEX) ? PCCHOLESKY : PCLU,
        PETSC_FALSE, &s->factored));
    PetscCall(zolo_petsc_set_spare_(s->factored, s->spare));
    PetscCall(MatDestroy(&system));
    s->factored_shift[0] = s->shift[0];
    s->factored_shift[1] = s->shift[1];
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* Moves `rows` numbers of `parts` reals between zolo's array and a Vec, and multiplies their
 * imaginary parts by `sign`. A real Vec has those in its second half. */
static inline PetscErrorCode zolo_petsc_move_(Vec v, PetscBool into, PetscInt rows, int parts,
                                              PetscReal sign, void *array) {
    PetscScalar *entries;
    PetscFunctionBeginUser;
    PetscCall(VecGetArray(v, &entries));
    for (PetscInt64 i = 0; i < rows; i++)
        for (int part = 0; part < parts; part++) {
            PetscReal *theirs =
                          (PetscReal *)entries +
                          (PetscDefined(USE_COMPLEX) ? 2 * i + part : i + part * (PetscInt64)rows),
                      *ours = (PetscReal *)array + parts * i + part;
            *(into ? theirs : ours) = (part ? sign : 1) * *(into ? ours : theirs);
        }
    PetscCall(VecRestoreArray(v, &entries));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* A complex operator asks for each shift's conjugate next, and that is the adjoint system. */
static inline PetscErrorCode zolo_petsc_solve_complex_(zolo_petsc_solver_ *s, double re, double im,
                                                       double tol, const void *from, void *to,
                                                       KSPConvergedReason *reason) {
    Mat system;
    Vec b, x;
    PetscInt rows;
    PetscFunctionBeginUser;
    const PetscBool is_near = (PetscBool)(s->factored && re == s->factored_shift[0]),
                    adjoint = (PetscBool)(PetscDefined(USE_COMPLEX) && is_near &&
                                          im == -s->factored_shift[1]);
    if (!adjoint && !(is_near && im == s->factored_shift[1])) {
        PetscCall(zolo_petsc_shift_(s, re, im));
        PetscCall(zolo_petsc_factor_(s));
    }
    PetscCall(VecGetLocalSize(s->x, &rows));
    PetscCall(KSPGetOperators(s->factored, &system, NULL));
    PetscCall(MatCreateVecs(system, &x, &b));
    PetscCall(zolo_petsc_move_(b, PETSC_TRUE, rows, 2,
                               adjoint || !PetscDefined(USE_COMPLEX) ? -1 : 1, (void *)from));
    PetscCall(zolo_petsc_run_(s->factored, tol, 0, adjoint, b, x, reason));
    PetscCall(zolo_petsc_explain_(s->factored, *reason));
    PetscCall(zolo_petsc_move_(x, PETSC_FALSE, rows, 2, adjoint ? -1 : 1, to));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&x));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

/* Without MUMPS, PETSc's own LU is sequential and does not pivot. The options may name another. */
static inline PetscErrorCode zolo_petsc_can_factor_(PetscBool *can) {
    const char *const names[] = {"-pc_type", "-pc_factor_mat_solver_type"};
    PetscFunctionBeginUser;
    *can = (PetscBool)ZOLO_PETSC_HAS_MUMPS_;
    for (int i = 0; i < 2 && !*can; i++)
        PetscCall(PetscOptionsHasName(NULL, "zolo_complex_", names[i], can));
    PetscFunctionReturn(ZOLO_PETSC_OK_);
}

static inline int zolo_petsc_solve_(void *ctx, double re, double im, double tol, int64_t ncols,
                                    const void *b, int64_t ldb, void *x, int64_t ldx) {
    zolo_petsc_solver_ *s = (zolo_petsc_solver_ *)ctx;
    const int parts = PetscDefined(USE_COMPLEX) || im != 0 ? 2 : 1;
    KSPConvergedReason reason = KSP_CONVERGED_RTOL;
    PetscInt rows;
    PetscFunctionBeginUser;
    if (ncols == 0) {
        PetscBool can_factor;
        PetscCall(zolo_petsc_forget_(s));
        PetscCall(zolo_petsc_can_factor_(&can_factor));
        PetscFunctionReturn(im == 0 || can_factor ? ZOLO_OK : ZOLO_UNSUPPORTED);
    }
    if (!s->b)
        PetscCall(zolo_petsc_prepare_(s));
    PetscCall(VecGetLocalSize(s->x, &rows));
    for (int64_t c = 0; c < ncols && reason > 0; c++) {
        PetscReal *from = (PetscReal *)b + c * ldb * parts, *to = (PetscReal *)x + c * ldx * parts;
        for (PetscBool again = (PetscBool)(im != 0); again;) {
            PetscCall(zolo_petsc_solve_complex_(s, re, im, tol, from, to, &reason));
            PetscCall(zolo_petsc_raise_spare_(s, &again));
        }
        if (im != 0)
            continue;
        PetscCall(zolo_petsc_shift_(s, re, 0));
        PetscCall(zolo_petsc_move_(s->b, PETSC_TRUE, rows, parts, 1, from));
        PetscCall(zolo_petsc_solve_definite_(s, tol, &reason));
        PetscCall(zolo_petsc_move_(s->x, PETSC_FALSE, rows, parts, 1, to));
    }
    PetscFunctionReturn(reason > 0 ? ZOLO_OK
                        : reason == KSP_DIVERGED_INDEFINITE_MAT && im == 0
                            ? ZOLO_NEGATIVE_EIGENVALUE
                            : ZOLO_SOLVER_FAILED);
}

static inline void zolo_petsc_release_solver_(void *ctx) {
    zolo_petsc_solver_ *s = (zolo_petsc_solver_ *)ctx;
    (void)zolo_petsc_forget_(s);
    zolo_op_destroy(s->parts[0]);
    zolo_op_destroy(s->parts[1]);
    (void)PetscFree(s);
}

#endif
