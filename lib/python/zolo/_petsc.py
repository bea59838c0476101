"""Products, sums over ranks and shifted solves for a petsc4py Mat.

petsc4py is never imported here: a caller who has a Mat has done that. The solver is the one that
include/zolo_petsc_solver.h describes.
"""
from __future__ import annotations

import sys
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ._native import Status, library

JACOBI_RATIO, SETUP_STEPS = 200, 40
FIRST_SPARE, MOST_SPARE = 100, 102400
OUT_OF_WORKSPACE = -8, -9, -14, -15, -17, -20  # MUMPS's INFOG(1)
AIJ = ("seqaij", "mpiaij")
SPARSE = (*AIJ, "seqbaij", "mpibaij", "seqsbaij", "mpisbaij")


def _petsc() -> Any:
    return sys.modules.get("petsc4py.PETSc")


def _has_mumps() -> bool:
    return bool(_petsc().Sys.hasExternalPackage("mumps"))


def is_mat(x: Any) -> bool:
    return isinstance(x, getattr(_petsc(), "Mat", ()))


def is_vec(x: Any) -> bool:
    return isinstance(x, getattr(_petsc(), "Vec", ()))


def like(v: Any, entries: NDArray[Any]) -> NDArray[Any]:
    """The entries in a new Vec if v is one."""
    if not is_vec(v):
        return entries
    result = v.duplicate()
    result.setArray(entries)
    return cast("NDArray[Any]", result)


class Distributed:
    """This rank's rows of a Mat, with the face of a LinearOperator."""

    def __init__(self, mat: Any) -> None:
        self.mat, self.dtype = mat, np.dtype(_petsc().ScalarType)
        if np.finfo(self.dtype).bits != 64:
            raise TypeError(f"zolo's Python package needs a PETSc in double precision, not {self.dtype}")
        if not mat.isAssembled():
            raise ValueError("the Mat is not assembled")
        self.shape = (mat.getLocalSize()[0],) * 2
        self.rank: int = mat.getComm().getRank()
        self._sums: dict[int, tuple[Any, ...]] = {}

    def release(self) -> None:
        """Collective. On several ranks, PETSc keeps an object that is only dropped."""
        while self._sums:
            for made in self._sums.popitem()[1]:
                made.destroy()

    def check_layout(self, other: Any) -> None:
        """Every rank knows the whole of a layout, so all of them reach the same verdict."""
        if not isinstance(other, Distributed):
            raise ValueError("if one of h and the metric is a Mat, both must be")
        rows = self.mat.getOwnershipRanges()
        if other.mat.getComm() != self.mat.getComm() or not all(
                np.array_equal(rows, ranges)
                for ranges in (other.mat.getOwnershipRanges(), other.mat.getOwnershipRangesColumn())):
            raise ValueError("zolo needs square matrices on one communicator, with one layout for all "
                             "their rows and columns")

    def matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        given, product = self.mat.createVecs()  # a failed product leaves its input locked
        try:
            given.setArray(x)
            self.mat.mult(given, product)
            return np.array(product.getArray(readonly=True))
        finally:
            given.destroy()
            product.destroy()

    def matmat(self, x: NDArray[Any]) -> NDArray[Any]:
        """Products are collective, so a failure does not skip the later columns."""
        y, failure = np.empty_like(x), None
        for c in range(x.shape[1]):
            try:
                y[:, c] = self.matvec(x[:, c])
            except Exception as exception:
                failure = failure or exception
        if failure:
            raise failure
        return y

    def sum(self, values: NDArray[np.float64]) -> None:
        """In place. One rank adds and the others copy, so all get the same bits."""
        size = 1 << len(values).bit_length()
        if size not in self._sums:
            total = _petsc().Vec().createMPI((0 if self.rank else size, size), comm=self.mat.getComm())
            self._sums[size] = (total, *_petsc().Scatter.toAll(total))
        total, scatter, mine = self._sums[size]
        mine.setArray(np.concatenate([values, np.zeros(size - len(values))]))
        total.zeroEntries()
        scatter.scatter(mine, total, addv=True, mode=True)
        scatter.scatter(total, mine)
        values[:] = mine.getArray(readonly=True)[:len(values)].real

    def holds_everywhere(self, condition: bool) -> bool:
        failures = np.array([float(not condition)])
        self.sum(failures)
        return not failures[0]


def _as_aij(mat: Any) -> Any:
    return mat if mat.getType() in AIJ else mat.convert("aij", _petsc().Mat())


def _new_ksp(a: Any, p: Any, preconditioner: str, is_definite: bool) -> Any:
    ksp = _petsc().KSP().create(a.getComm())
    ksp.setOptionsPrefix("zolo_" if is_definite else "zolo_complex_")
    ksp.setOperators(a, p)
    ksp.setType("cg" if is_definite else "gmres")
    ksp.setNormType(ksp.NormType.UNPRECONDITIONED)
    ksp.setTolerances(atol=0, divtol=1 / np.finfo(float).eps)
    ksp.getPC().setType(preconditioner)
    ksp.getPC().setUseAmat(False)
    if not is_definite and _has_mumps():
        ksp.getPC().setFactorSolverType("mumps")
    ksp.setFromOptions()
    return ksp


def _run(ksp: Any, tol: float, b: Any, x: Any, most: int | None = None, transposed: bool = False) -> int:
    limit = ksp.getTolerances()[3]
    ksp.setTolerances(rtol=tol, max_it=min(most or limit, limit))
    (ksp.solveTranspose if transposed else ksp.solve)(b, x)
    ksp.setTolerances(max_it=limit)
    reason = int(ksp.getConvergedReason())
    if reason <= 0:
        _explain(ksp, reason)
    return reason


def _mumps_factor(ksp: Any) -> Any:
    """The caller destroys it. None for another package's."""
    pc = ksp.getPC()
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return None
    pc.setFactorSetUpSolverType()
    return pc.getFactorMatrix()


def _mumps_error(ksp: Any) -> int:
    factor = _mumps_factor(ksp)
    if factor is None:
        return 0
    error = min(int(factor.getMumpsInfog(1)), 0)
    factor.destroy()
    return error


def _explain(ksp: Any, reason: int) -> None:
    reasons = ksp.ConvergedReason
    name = next((n for n in dir(reasons) if n.startswith("DIV") and getattr(reasons, n) == reason), reason)
    cause, error = f"PETSc gives {name}", _mumps_error(ksp)
    cause = cause if reason == reasons.DIVERGED_PCSETUP_FAILED else "it did not converge; " + cause
    library.zolo_set_solver_message((cause + bool(error) * f", and MUMPS INFOG(1) = {error}").encode())


class Solver:
    """Solves (H + shift S) x = b by KSP. Without S it uses the identity."""

    def __init__(self, h: Distributed, s: Distributed | None) -> None:
        self._given = [m.mat for m in (h, s) if m is not None]
        self._is_complex = h.dtype.kind == "c"
        self.has_entries = all(m.getType().startswith(SPARSE) for m in self._given)
        self._shifted: Any = None
        self._made: list[Any] = []  # by _prepare
        self._spare = 0
        self._ksps: dict[str, tuple[Any, complex]] = {}  # each with the shift of its preconditioner

    def forget(self) -> None:
        for name in list(self._ksps):
            self._drop(name)
        while self._made:
            self._made.pop().destroy()
        self._shifted = None

    @staticmethod
    def suits(shift: complex) -> bool:
        """Without MUMPS, PETSc's own LU is sequential and does not pivot. The options may name another."""
        names = "zolo_complex_pc_type", "zolo_complex_pc_factor_mat_solver_type"
        return not shift.imag or _has_mumps() or any(map(_petsc().Options().hasName, names))

    def solve(self, shift: complex, tol: float, b: NDArray[Any], x: NDArray[Any]) -> Status:
        if self._shifted is None:
            self._prepare()
        for c in range(b.shape[1]):
            reason = (self._solve_complex if shift.imag else self._solve_definite)(
                shift, tol, b[:, c], x[:, c])
            if reason <= 0:
                is_indefinite = reason == _petsc().KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT
                return (Status.NEGATIVE_EIGENVALUE if is_indefinite and not shift.imag
                        else Status.SOLVER_FAILED)
        return Status.OK

    def _drop(self, name: str) -> None:
        if name in self._ksps:
            self._ksps.pop(name)[0].destroy()

    def _prepare(self) -> None:
        structure, h = _petsc().Mat.Structure, self._given[0]
        self._terms = [_as_aij(m) for m in self._given]
        if len(self._terms) == 1:
            identity = _petsc().Mat().createAIJ(h.getSizes(), nnz=(1, 0), comm=h.getComm())
            identity.assemble()
            identity.shift(1)
            self._terms.append(identity)
        shifted = self._terms[0].duplicate(copy=True)
        shifted.axpy(1, self._terms[1], structure.DIFFERENT_NONZERO_PATTERN)
        entries = [m.getInfo(m.InfoType.GLOBAL_SUM)["nz_used"] for m in (*self._terms, shifted)]
        self._patterns = [structure.SAME_NONZERO_PATTERN if count == entries[2]
                          else structure.SUBSET_NONZERO_PATTERN for count in entries[:2]]
        self._x, self._b = (m.getDiagonal() for m in self._terms)
        self._x.pointwiseDivide(self._x, self._b)
        self._ratios = self._x.min()[1], self._x.max()[1]
        self._shifted, self._shift = shifted, 1 + 0j
        self._made = [shifted, self._x, self._b, *(m for m in self._terms if m is not h
                                                   and m is not self._given[-1])]

    def _set_shift(self, shift: complex) -> None:
        """A real PETSc leaves the imaginary part out."""
        if shift != self._shift:
            self._terms[0].copy(self._shifted, self._patterns[0])
            self._shifted.axpy(shift if self._is_complex else shift.real, self._terms[1], self._patterns[1])
            self._shift = shift

    def _multigrid(self, tol: float) -> int:
        if "multigrid" in self._ksps:
            ksp, shift = self._ksps["multigrid"]
            is_own = shift == self._shift
            if is_own or ksp.getType() != "preonly":
                reason = _run(ksp, tol, self._b, self._x, None if is_own else SETUP_STEPS)
                if is_own or reason > 0 or reason == ksp.ConvergedReason.DIVERGED_INDEFINITE_MAT:
                    return reason
        self._drop("multigrid")
        copy = self._shifted.duplicate(copy=True)
        near = self._given[0].getNearNullSpace()
        if near.handle:
            copy.setNearNullSpace(near)
            near.destroy()
        ksp = _new_ksp(self._shifted, copy, "gamg", True)
        is_gamg = ksp.getPC().getType() == "gamg"
        if is_gamg and self._is_complex:
            copy.realPart()
        if is_gamg or not self._is_complex:
            copy.setOption(copy.Option.SPD, not is_gamg)  # zolo_petsc_solver.h says why
            copy.setOption(copy.Option.SYMMETRIC, True)
        copy.destroy()
        self._ksps["multigrid"] = ksp, self._shift
        return _run(ksp, tol, self._b, self._x)

    def _solve_definite(self, shift: complex, tol: float, b: NDArray[Any], x: NDArray[Any]) -> int:
        reasons = _petsc().KSP.ConvergedReason
        least, greatest = (ratio + shift.real for ratio in self._ratios)
        self._set_shift(shift)
        self._b.setArray(b)
        reason: int = reasons.DIVERGED_INDEFINITE_PC if least > 0 else reasons.DIVERGED_INDEFINITE_MAT
        if least > 0 and greatest > JACOBI_RATIO * shift.real:
            reason = self._multigrid(tol)
        if reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_PCSETUP_FAILED,
                      reasons.DIVERGED_NANORINF):
            if "jacobi" not in self._ksps:
                self._ksps["jacobi"] = _new_ksp(self._shifted, self._shifted, "jacobi", True), shift
            reason = _run(self._ksps["jacobi"][0], tol, self._b, self._x)
        x[:] = self._x.getArray(readonly=True)
        return reason

    def _factor(self, shift: complex) -> None:
        self._drop("factored")
        self._set_shift(shift)
        a = self._shifted
        if self._is_complex:
            system = a.duplicate(copy=True)
        else:
            off, last = self._terms[1] * -shift.imag, -a
            nest = _petsc().Mat().createNest([[a, off], [off, last]], comm=a.getComm())
            system = _as_aij(nest)
            system.setOption(system.Option.SYMMETRIC, True)
            for part in nest, off, last:
                part.destroy()
        ksp = _new_ksp(system, system, "cholesky" if not self._is_complex and _has_mumps() else "lu", False)
        self._ksps["factored"] = ksp, shift
        system.destroy()
        factor = _mumps_factor(ksp) if self._spare else None
        if factor is not None:
            factor.setMumpsIcntl(14, self._spare)
            factor.destroy()

    def _solve_complex(self, shift: complex, tol: float, b: NDArray[Any], x: NDArray[Any]) -> int:
        known = self._ksps.get("factored", (None, None))[1]
        is_adjoint = self._is_complex and known == shift.conjugate()
        if known != shift and not is_adjoint:
            self._factor(shift)
        ksp = self._ksps["factored"][0]
        solution, right = ksp.getOperators()[0].createVecs()
        right.setArray(np.concatenate([b.real, -b.imag]) if not self._is_complex
                       else b.conj() if is_adjoint else b)
        reason = _run(ksp, tol, right, solution, transposed=is_adjoint)
        y = np.array(solution.getArray(readonly=True))
        if self._is_complex:
            x[:] = y.conj() if is_adjoint else y
        else:  # with no arithmetic, which would warn of a failed solve's Inf
            x.real, x.imag = y[:len(x)], y[len(x):]
        solution.destroy()
        right.destroy()
        if reason <= 0 and _mumps_error(ksp) in OUT_OF_WORKSPACE and self._spare < MOST_SPARE:
            self._spare = 4 * self._spare or FIRST_SPARE
            self._drop("factored")
            return self._solve_complex(shift, tol, b, x)
        return reason
