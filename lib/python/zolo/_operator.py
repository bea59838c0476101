"""A zolo_op for an array, a sparse matrix, a LinearOperator or a Mat, borrowing its memory if possible."""
from __future__ import annotations

import ctypes
import operator
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arrays import as_array
from ._callbacks import Courier
from ._native import MATVEC, SOLVER, SUM, Status, check, index_of, library
from ._petsc import Distributed, Solver, is_mat

SCALARS = tuple(np.dtype(t) for t in (np.float32, np.float64, np.complex64, np.complex128))
COL_MAJOR, ROW_MAJOR, INDEX32, INDEX64 = 1, 2, 32, 64
TRIANGLES = {"lower": 4, "upper": 8, "full": 16}


class FunctionOperator:
    """A function that multiplies one vector, with what we use of a LinearOperator."""

    def __init__(self, matvec: Callable[[NDArray[Any]], ArrayLike], n: int | None,
                 dtype: DTypeLike) -> None:
        if n is None:
            raise TypeError("a plan for a function needs n, the length of its vectors")
        self.matvec, self.shape = matvec, (operator.index(n),) * 2
        # One product shows whether the function is complex, or works in single precision.
        given = working_type(float if dtype is None else dtype)
        image = working_type(np.asarray(matvec(np.ones(n, given))).dtype) if n else given
        self.dtype = np.result_type(image, np.complex64) if given.kind == "c" else image

    def matmat(self, x: NDArray[Any]) -> NDArray[Any]:
        return np.stack([as_array(self.matvec(column)).flatten() for column in x.T], axis=1)


def as_matrix(h: Any, n: int | None = None, dtype: DTypeLike = None) -> Any:
    """n and dtype are those of the vectors, and matter only to a function."""
    if is_mat(h):
        return Distributed(h)
    if hasattr(h, "matmat") and getattr(h, "dtype", None) is None:
        typed = FunctionOperator(h.matvec, h.shape[1], dtype)
        typed.shape = h.shape
        return typed
    if hasattr(h, "tocsr") or hasattr(h, "matmat"):
        return h
    return FunctionOperator(h, n, dtype) if callable(h) else as_array(h)


def as_metric(s: Any) -> Any:
    if callable(s) and not hasattr(s, "shape") and not is_mat(s):
        raise TypeError("the metric must be an array or a sparse matrix, not a function")
    return as_matrix(s)


def working_type(dtype: DTypeLike) -> np.dtype[Any]:
    given = np.dtype(dtype)
    working = np.dtype(float) if given.kind in "biu" else np.result_type(given, np.float32)
    if working not in SCALARS:
        raise TypeError(f"zolo works in single or double precision, not in {given}")
    return working


def block_at(address: int, dtype: np.dtype[Any], n: int, ncols: int, ld: int) -> NDArray[Any]:
    if n == 0:
        return np.empty((0, ncols), dtype)
    size = dtype.itemsize
    memory = (ctypes.c_char * (((ncols - 1) * ld + n) * size)).from_address(address)
    return np.ndarray((n, ncols), dtype, memoryview(memory), strides=(size, ld * size))


class Operator:
    """Keeps alive whatever the C operator borrows. Its owner calls `destroy`."""

    def __init__(self, h: Any, dtype: np.dtype[Any], triangle: str, courier: Courier,
                 metric: Any) -> None:
        index_of(triangle, tuple(TRIANGLES), "triangle")
        self.dtype = dtype
        self.handles: list[ctypes.c_void_p] = []  # h's, then any metric's and the pencil's
        self.borrows = True
        self._kept: list[Any] = []
        self._borrowed: list[tuple[Any, tuple[Any, ...]]] = []  # sparse matrices, and their arrays
        self.patterns: list[Any] = []  # of h and any metric: None, or starts, indices and whether by columns
        self.ranks = next((m for m in (h, metric) if isinstance(m, Distributed)), None)
        if self.ranks:
            self._distribute(self.ranks, h, metric, courier)
        try:
            self._add(h, "matrix", triangle, courier)
            if metric is not None:
                self._add(metric, "metric", triangle, courier)
                check(library.zolo_op_pencil(self._new_handle(), *self.handles[:2]))
            if self.ranks and self._solver.has_entries:
                check(library.zolo_op_set_solver(self.handles[-1], self._solve, None, None))
        except BaseException:
            self.destroy()
            raise
        self.handle = self.handles[-1]

    def _distribute(self, ranks: Distributed, h: Any, metric: Any, courier: Courier) -> None:
        ranks.check_layout(h)
        ranks.check_layout(h if metric is None else metric)
        if self.dtype != ranks.dtype:
            raise TypeError(f"a plan for a Mat works in PETSc's {ranks.dtype}, not in {self.dtype}")
        solver = self._solver = Solver(h, metric)
        n, dtype = ranks.shape[0], self.dtype

        def add_up(count: int, values: int) -> None:
            ranks.sum(block_at(values, np.dtype(float), count, 1, count)[:, 0])

        def solve(re: float, im: float, tol: float, ncols: int, b: int, ldb: int, x: int, ldx: int) -> int:
            if ncols == 0:
                solver.forget()
                return Status.OK if solver.suits(complex(re, im)) else Status.UNSUPPORTED
            own = np.result_type(dtype, np.complex64) if im else dtype
            return solver.solve(complex(re, im), tol, block_at(b, own, n, ncols, ldb),
                                block_at(x, own, n, ncols, ldx))

        self._sum = SUM(lambda _, *arguments: courier.run_collective(add_up, *arguments))
        self._solve = SOLVER(lambda _, *arguments: courier.run_collective(solve, *arguments))

    def is_stale(self) -> bool:
        """SciPy replaces a matrix's arrays when its pattern changes."""
        return any(ours is not theirs for h, arrays in self._borrowed
                   for ours, theirs in zip(arrays, (h.indptr, h.indices, h.data)))

    def release_ranks(self) -> None:
        """It is collective, so it cannot be left to `destroy` in the garbage collector."""
        if self.ranks:
            self._solver.forget()
            self.ranks.release()

    def destroy(self) -> None:
        while self.handles:
            library.zolo_op_destroy(self.handles.pop())

    def _new_handle(self) -> Any:
        self.handles.append(ctypes.c_void_p())
        return ctypes.byref(self.handles[-1])

    def _add(self, h: Any, name: str, triangle: str, courier: Courier) -> None:
        if len(h.shape) != 2 or h.shape[0] != h.shape[1]:
            raise ValueError(f"the {name} must be square, not of shape {h.shape}")
        self.n = int(h.shape[0])
        start = self._new_handle(), SCALARS.index(self.dtype) + 1, self.n
        self.patterns.append(None)
        if hasattr(h, "tocsr"):
            check(library.zolo_op_csr(*start, *self._sparse(h, triangle)))
        elif hasattr(h, "matmat"):
            check(library.zolo_op_callback(*start, self._callback(h, courier), None))
            if self.ranks:
                check(library.zolo_op_set_global_sum(self.handles[-1], self.ranks.rank, self._sum, None))
        else:
            check(library.zolo_op_dense(*start, *self._dense(h, triangle)))
        if np.dtype(h.dtype).kind in "fc" and np.finfo(h.dtype).bits <= 32:
            check(library.zolo_op_set_precision(self.handles[-1], 1))

    def _dense(self, h: NDArray[Any], triangle: str) -> tuple[int, int, int]:
        a = np.require(h, self.dtype, "A")
        size = a.itemsize
        inner, outer = sorted(a.strides)
        if inner != size or outer % size or outer < self.n * size:
            a, outer = np.ascontiguousarray(a), self.n * size
        self._kept.append(a)
        self.borrows &= np.may_share_memory(a, h) or self.n == 0
        layout = ROW_MAJOR if a.strides[1] == size else COL_MAJOR
        return a.ctypes.data, outer // size, layout | TRIANGLES[triangle]

    def _sparse(self, h: Any, triangle: str) -> tuple[int, int, int, int]:
        rows = h if h.format == "csc" else h.tocsr()
        if rows.dtype == bool:  # repeated entries are one True
            rows = rows.copy()
            rows.sum_duplicates()
        narrow = rows.indptr.dtype == rows.indices.dtype == np.int32
        starts, columns = (np.require(a, np.int32 if narrow else np.int64, ["C", "A"])
                           for a in (rows.indptr, rows.indices))
        values = np.require(rows.data, self.dtype, ["C", "A"])
        if len(starts) != self.n + 1 or starts[-1] > min(len(columns), len(values)):
            raise ValueError("the sparse matrix's index arrays do not match its entries")
        # SciPy reorders a matrix's arrays in place, so they are borrowed together or not at all.
        arrays = (starts, rows.indptr), (columns, rows.indices), (values, rows.data)
        borrows = rows is h and all(ours is theirs for ours, theirs in arrays)
        starts, columns, values = (ours.copy() if ours is theirs and not borrows else ours
                                   for ours, theirs in arrays)
        self._kept += starts, columns, values
        self.patterns[-1] = starts, columns, h.format == "csc"
        self._borrowed += [(h, (starts, columns, values))] if borrows else []
        self.borrows &= borrows
        flags = (INDEX32 if narrow else INDEX64) | TRIANGLES[triangle]
        flags |= COL_MAJOR if h.format == "csc" else ROW_MAJOR
        return starts.ctypes.data, columns.ctypes.data, values.ctypes.data, flags

    def _callback(self, h: Any, courier: Courier) -> Any:
        n, dtype = self.n, self.dtype

        def multiply(ncols: int, x: int, ldx: int, y: int, ldy: int) -> None:
            columns = block_at(x, dtype, n, ncols, ldx).copy(order="F")  # the callee may change it
            product = as_array(h.matvec(columns[:, 0]) if ncols == 1 else h.matmat(columns))
            if product.shape not in ((n, ncols), (n * ncols,)):
                raise ValueError(f"the operator returned the shape {product.shape}")
            np.copyto(block_at(y, dtype, n, ncols, ldy), product.reshape(n, ncols),
                      casting="same_kind")

        run = courier.run_collective if self.ranks else courier.run
        self._kept.append(MATVEC(lambda _, *arguments: run(multiply, *arguments)))
        return self._kept[-1]
