"""Plans and their reports."""
from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import importlib
import threading
import warnings
import weakref
from typing import TYPE_CHECKING, Any, Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arrays import as_array
from ._callbacks import Courier
from ._entries import merged, room_for
from ._native import (METHODS, PAIRS, PROGRESS, AccuracyWarning, Function, Method, Status, check,
                      create_plan, function_argument, index_of, last_message, library, power_of)
from ._numbers import as_count, as_number
from ._operator import Operator, as_matrix, as_metric, block_at, working_type
from ._petsc import is_vec, like
from ._rational import Coefficients


class _WithoutSciPy:
    def __init__(self, dtype: np.dtype[Any], shape: tuple[int, int]) -> None:
        self.dtype, self.shape = dtype, shape


if TYPE_CHECKING:
    LinearOperator = _WithoutSciPy
else:
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError:
        LinearOperator = _WithoutSciPy


def _scipy_takes_batches() -> bool:
    try:
        operator: Any = LinearOperator
        return bool(operator((2, 2), matvec=np.copy, dtype=float).matvec(np.ones((3, 2))).shape == (3, 2))
    except (TypeError, ValueError):
        return False


_TAKES_BATCHES = _scipy_takes_batches()


@dataclasses.dataclass(frozen=True)
class Report:
    """What an apply did. `error` is the worst column's relative error."""

    status: Status
    error: float
    certified: bool
    method: str
    matvecs: int
    poles: int
    seconds: float
    workspace: int
    spectrum: tuple[float, float]
    column_statuses: tuple[Status, ...]
    column_errors: tuple[float, ...]
    shift: float = 0


def _read_report(handle: int, columns: int = 0, parts: int = 1) -> Report:
    """A complex column on a real operator ran as two parts, `columns` apart. The worse counts."""
    def field(name: str) -> Any:
        return getattr(library, "zolo_report_" + name)(handle)

    statuses, errors = ([read(handle, i) for i in range(parts * columns)] for read in
                        (library.zolo_report_column_status, library.zolo_report_column_error))
    each = [(status < 0, error, status) for status, error in zip(statuses, errors)]
    outcomes = each if parts == 1 else [max(pair) for pair in zip(each[:columns], each[columns:])]
    return Report(Status(field("status")), field("error"), bool(field("certified")),
                  METHODS[field("method")], field("matvecs"), field("poles"), field("seconds"),
                  field("workspace"), (field("spectrum_lo"), field("spectrum_hi")),
                  tuple(Status(outcome[2]) for outcome in outcomes),
                  tuple(outcome[1] for outcome in outcomes), field("shift"))


def _destroy(plan: ctypes.c_void_p, op: Operator) -> None:
    library.zolo_plan_destroy(plan)
    op.destroy()


def _remade(options: dict[str, Any]) -> Plan:
    return Plan(**options)


class Plan(LinearOperator):
    """One function of one matrix, which keeps what it learns from one apply to the next.

    A plan is the linear operator f(h): `plan @ v` is `plan.apply(v)`, and where SciPy is installed
    it is a LinearOperator. A copy or a pickle is a new plan for the same matrix and options, which
    has learned nothing. After each call, `report` holds a Report.

    Parameters
    ----------
    h : array, sparse matrix, LinearOperator, function or petsc4py Mat
        Hermitian. It is borrowed where its layout and type allow; see `changed`. With a Mat,
        every call is collective, and vectors are Vecs or this rank's rows.
    function : "sgn", "sqrt", "invsqrt", "pow", "log", "exp" or "fermi"
    power : float
        For "pow", from -8 to 8.
    t : float
        For "exp", which is exp(t h); by default 1.
    kT : float
        For "fermi", which is 1 / (1 + exp((h - shift) / kT)). 0 gives the projector below the shift.
    states : float
        For "fermi": find the shift at which its trace is this, or at kT = 0 the middle of the gap.
        `report.shift` gives it.
    tol : float
        The relative error allowed in each column: by default 1e-10, or 1e-4 in single precision.
        A result that misses it comes with an AccuracyWarning.
    shift : float
        Use h - shift I, or h - shift metric.
    cutoff : float
        Eigenvalues no larger than this in size map to 0.
    relative_cutoff : float
        The same, as a share of the greatest |eigenvalue| of each matrix.
    pseudo : bool
        Eigenvalues that the rounding of h's entries could account for map to 0.
    metric : array, sparse matrix, or Mat if h is one
        A positive definite S, which makes the operator S^-1 h.
    triangle : "full", "lower" or "upper"
        The part of h and of the metric that is read. "full" checks that they are Hermitian.
    n : int
        The order, which only a function for h needs.
    dtype : data type
        The type to work in; by default h's. A function for h is first tried on a vector of it.
    method : "auto", "cg", "direct" or "eig"
    spectrum : (float, float)
        Bounds on the eigenvalues, or for "sgn" on their size. They are checked, and never needed.
    deflate : array or sparse matrix
        Eigenvectors, as columns, to treat exactly. Zero modes among them map to 0.
    low_modes : int
        Find this many eigenpairs nearest 0 at the first apply, and deflate them from then on.
    frozen : bool
        Keep the first apply's rational function, so that the plan is one fixed linear map.
    memory_budget : int
        The most bytes of workspace. 0 is half of what the process may use.
    matvec_limit : int
        The most steps of CG for each column. 0 is a generous default.
    cost : float
        About how many seconds a LinearOperator or function takes for one vector. It guides "auto".
    progress : function
        Called with a Report as the work goes on. It cancels by returning a true value.
    """

    __array_ufunc__ = None  # so that NumPy leaves v @ plan to us

    def __init__(self, h: Any, function: Function, *, tol: float | None = None, shift: float = 0,
                 spectrum: tuple[float, float] | None = None, method: Method = "auto",
                 deflate: ArrayLike | None = None, frozen: bool = False, memory_budget: int = 0,
                 matvec_limit: int = 0, progress: Callable[[Report], object] | None = None,
                 triangle: str = "full", dtype: DTypeLike = None, cutoff: float = 0,
                 cost: float = 0, low_modes: int = 0, power: float | None = None,
                 metric: Any = None, n: int | None = None, t: float | None = None,
                 kT: float | None = None, pseudo: bool = False, relative_cutoff: float = 0,
                 states: float | None = None) -> None:
        self._lock = threading.RLock()
        self._options: dict[str, Any] = dict(
            h=h, function=function, tol=tol, shift=shift, spectrum=spectrum, method=method,
            deflate=deflate, frozen=frozen, memory_budget=memory_budget, matvec_limit=matvec_limit,
            progress=progress, triangle=triangle, cutoff=cutoff, cost=cost, low_modes=low_modes,
            power=power, metric=metric, n=n, dtype=dtype, t=t, kT=kT, pseudo=pseudo,
            relative_cutoff=relative_cutoff, states=states)
        given = h, metric
        h, metric = as_matrix(h, n, dtype), None if metric is None else as_metric(metric)
        # A list or a data frame may change without its array doing so.
        self._is_snapshot = any(isinstance(now, np.ndarray) and now is not before
                                for now, before in zip((h, metric), given))
        matrices = [m.dtype for m in (h, metric) if m is not None]
        which = function_argument(function, power=power, t=t, kT=kT)
        deflate = None if deflate is None else as_array(getattr(deflate, "toarray", lambda: deflate)())
        self._double: Plan | None = None  # for double vectors, if this plan is in single precision
        self._latest: Plan | None = None  # that one, if it made the latest apply
        working = working_type(np.result_type(*matrices) if dtype is None else dtype)
        if np.result_type(*matrices).kind == "c" or (deflate is not None and np.iscomplexobj(deflate)):
            working = np.result_type(working, np.complex64)
        courier = self._courier = Courier()
        self._operator = Operator(h, working, triangle, courier, metric)
        plan = self._plan = ctypes.c_void_p()
        self._destroy = weakref.finalize(self, _destroy, plan, self._operator)
        if n not in (None, self._operator.n):
            raise ValueError(f"n is {n}, but the matrix has order {self._operator.n}")
        super().__init__(working, (self._operator.n,) * 2)
        self._is_hermitian, self._power = metric is None, power_of(function, power)
        self._running = False
        self._message = ""
        self.report: Report | None = None

        def watch(report: int) -> object:
            return progress and progress(_read_report(report))

        # Always set: it is also where a Ctrl-C gets its chance.
        self._progress = PROGRESS(lambda _, report: courier.run(watch, report))
        check(library.zolo_op_set_shift(self._operator.handle, as_number(shift, "shift")))
        if as_number(cost, "cost"):
            check(library.zolo_op_set_cost(self._operator.handles[0], float(cost)))
        check(create_plan(ctypes.byref(plan), self._operator.handle, function, which))
        check(library.zolo_plan_set_method(plan, index_of(method, METHODS, "method")))
        if spectrum is not None:
            if np.shape(spectrum) != (2,):
                raise ValueError(f"spectrum must be a pair of bounds, not {spectrum!r}")
            check(library.zolo_plan_set_spectrum(plan, *(as_number(x, "spectrum[i]") for x in spectrum)))
        check(library.zolo_plan_set_cutoff(plan, as_number(cutoff, "cutoff")))
        check(library.zolo_plan_set_relative_cutoff(plan, as_number(relative_cutoff, "relative_cutoff")))
        check(library.zolo_plan_set_pseudo(plan, bool(pseudo)))
        if states is not None:
            if np.isnan(as_number(states, "states")):
                raise ValueError("the number of states is NaN")
            check(library.zolo_plan_set_states(plan, float(states)))
        check(library.zolo_plan_set_frozen(plan, bool(frozen)))
        check(library.zolo_plan_set_memory_budget(plan, as_count(memory_budget, "memory_budget")))
        check(library.zolo_plan_set_matvec_limit(plan, as_count(matvec_limit, "matvec_limit")))
        if not hasattr(low_modes, "__index__"):
            raise TypeError(f"low_modes must be a whole number, not {low_modes!r}")
        self._mode_count = as_count(low_modes, "low_modes")
        check(library.zolo_plan_set_low_modes(plan, self._mode_count))
        check(library.zolo_plan_set_progress(plan, self._progress, None))
        if tol is not None:
            self.set_tolerance(tol)
        if deflate is not None:
            modes = self._modes = np.array(self._columns(deflate), working, order="F")
            check(library.zolo_plan_set_deflation(plan, modes.shape[1], None, modes.ctypes.data,
                                                  modes.shape[0]))
        if np.finfo(working).bits > 32 and not (self._operator.borrows or self._is_snapshot):
            self._options = {}  # a converted h need not stay alive

    def set_tolerance(self, tol: float) -> None:
        """Sets the relative error allowed in later applies."""
        with self._lock:
            check(library.zolo_plan_set_tolerance(self._handle(), as_number(tol, "tol")))
            self._options["tol"] = tol
            if self._double:
                self._double.set_tolerance(tol)

    def apply(self, v: ArrayLike) -> NDArray[Any]:
        """Returns f(h) v as a new array or Vec, and sets `report`."""
        with self._lock:
            vectors = as_array(v)
            with self._plan_for(vectors) as plan:
                result = plan._apply(vectors)
            plan._warn(stacklevel=3)
            return like(v, result)

    def matvec(self, x: ArrayLike) -> NDArray[Any]:
        """As the installed SciPy defines it: from 1.18, a 2-D x is a batch of rows."""
        if not _TAKES_BATCHES or is_vec(x) or np.ndim(x) < 2 or np.shape(x) == (self.shape[0], 1):
            return self.apply(x)
        return self._matvec(as_array(x))

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self.matmat(x[..., None])[..., 0] if _TAKES_BATCHES else self.apply(x)

    def matmat(self, x: ArrayLike) -> NDArray[Any]:
        """Like `apply`, but it also takes a batch of blocks, of shape (..., n, k)."""
        if is_vec(x) or np.ndim(x) <= 2:
            return self.apply(x)
        blocks = np.moveaxis(as_array(x), -2, 0)
        columns = blocks.reshape(len(blocks), int(np.prod(blocks.shape[1:])))
        return np.moveaxis(self.apply(columns).reshape(blocks.shape), 0, -2)

    _matmat = matmat

    def __matmul__(self, v: Any) -> Any:
        return getattr(super(), "__matmul__")(v) if isinstance(v, LinearOperator) else self.apply(v)

    def matrix(self) -> NDArray[Any]:
        """Returns all of f(h), and sets `report`."""
        with self._lock:
            result = self._matrix()
            self._warn(stacklevel=3)
            return result

    def trace(self) -> float:
        """Returns the sum of f over the eigenvalues, and sets `report`.

        For a large LinearOperator, function or Mat it is sampled, by default to 1e-3.
        """
        trace = ctypes.c_double()
        self._select(library.zolo_plan_trace, ctypes.byref(trace))
        return trace.value

    def diagonal(self) -> NDArray[Any]:
        """Returns the diagonal of F, which is f(h), or with a metric S the Hermitian f(S^-1 h) S^-1."""
        diagonal = np.empty(self.shape[0])
        self._select(library.zolo_plan_diagonal, diagonal.ctypes.data)
        return diagonal.astype(np.finfo(self.dtype).dtype, copy=False)

    def entries(self) -> Any:
        """Returns F wherever h or the metric stores an entry: a CSR matrix if h is sparse, or else all."""
        n, patterns = self.shape[0], self._operator.patterns
        if patterns[0] is None:
            return self._entries([True])[0]
        csr_matrix = importlib.import_module("scipy.sparse").csr_matrix
        if patterns[-1] is None:
            return csr_matrix(self._entries([False, True])[0])
        return csr_matrix(merged(patterns, self._entries([True] * len(patterns)), n), (n, n))

    def _entries(self, wanted: list[bool]) -> list[NDArray[Any]]:
        """On the patterns of h and of the metric."""
        arrays = [room_for(pattern, self.shape[0], self.dtype) if is_wanted else None
                  for pattern, is_wanted in zip(self._operator.patterns, wanted)]
        addresses = [None if a is None else a.ctypes.data for a in arrays + [None]]
        self._select(library.zolo_plan_entries, *addresses[:2], stacklevel=5)
        return [a for a in arrays if a is not None]

    def _select(self, function: Callable[..., int], *outputs: Any, stacklevel: int = 4) -> None:
        with self._lock:
            self._latest = None
            self._call(1, 1, function, *outputs)
            self._warn(stacklevel)

    def derivative(self, direction: ArrayLike) -> NDArray[Any]:
        """Returns the derivative of all of f(h) along the Hermitian part of `direction`.

        It is its own adjoint, so it also takes a gradient with respect to f(h) to one with respect to h.
        """
        e = as_array(direction)
        if e.shape != self.shape:
            raise ValueError(f"the direction has the shape {e.shape}, not {self.shape}")
        with self._lock, self._plan_for(e) as plan:
            d = plan._converted(e)
            plan._call(1, 1, library.zolo_plan_derivative, 1, 0, d.ctypes.data, d.ctypes.data, None, None)
            plan._warn(stacklevel=3)
        return d

    def _adjoint_plan(self) -> Plan:
        if not self._is_hermitian:
            raise NotImplementedError("with a metric S, the adjoint is S f(S^-1 h) S^-1; form it "
                                      "from a solve with S")
        return self

    def rmatvec(self, v: ArrayLike) -> NDArray[Any]:
        """Returns f(h)* v, which without a metric is f(h) v. Shapes are as in `matvec`."""
        return self._adjoint_plan().matvec(v)

    def _rmatvec(self, v: NDArray[Any]) -> NDArray[Any]:
        return self._adjoint_plan()._matvec(v)

    def rmatmat(self, v: ArrayLike) -> NDArray[Any]:
        return self._adjoint_plan().matmat(v)

    _rmatmat = rmatmat

    def __rmatmul__(self, rows: ArrayLike) -> NDArray[Any]:
        result: NDArray[Any] = self._adjoint_plan().apply(as_array(rows).conj().T).conj().T
        return result

    def solve_shifts(self, shifts: ArrayLike, v: ArrayLike) -> NDArray[Any]:
        """Returns (h + shifts[j])^-1 v in column j; for a sgn plan, (h^2 + shifts[j])^-1 v."""
        points, vector = np.array(as_array(shifts), float).ravel(), self._columns(as_array(v))
        if vector.shape[1] != 1:
            raise ValueError(f"solve_shifts takes one vector, not {vector.shape[1]}")
        with self._lock, self._plan_for(vector) as plan:
            b = plan._converted(vector)
            x = np.empty((len(b), len(points)), b.dtype, order="F")
            plan._call(len(points), 1, library.zolo_plan_solve_shifts, len(points),
                       points.ctypes.data, b.ctypes.data, x.ctypes.data, len(b))
            plan._warn(stacklevel=3)
        return x

    def gradient(self, u: ArrayLike, v: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
        """Returns A and B such that, for any Hermitian change dh, Re tr(u* f(h) v) changes by
        Re tr(A* dh B). The report's error is that of the Hermitian part of A B*.

        A real plan takes complex vectors too, and dh is then real.
        """
        left, right = self._columns(as_array(u)), self._columns(as_array(v))
        if left.shape != right.shape:
            raise ValueError(f"u has {left.shape[1]} columns, but v has {right.shape[1]}")
        both = np.stack([left, right])
        if both.dtype.kind == "c" and self._operator.dtype.kind == "f":
            both = np.concatenate([both.real, both.imag], axis=2)
        with self._lock, self._plan_for(both) as plan:
            left, right = (plan._converted(side) for side in both)
            n, dtype = len(left), left.dtype
            blocks = [np.empty((2, n, 0), dtype)]

            def keep(count: int, a: int, lda: int, b: int, ldb: int) -> None:
                blocks.append(np.stack([block_at(a, dtype, n, count, lda),
                                        block_at(b, dtype, n, count, ldb)]))

            plan._call(1, 1, library.zolo_plan_gradient, left.shape[1], left.ctypes.data, n,
                       right.ctypes.data, n,
                       PAIRS(lambda _, *pairs: plan._courier.run(keep, *pairs)), None)
            plan._warn(stacklevel=3)
        a, b = np.concatenate(blocks, axis=2)
        return a, b

    def low_modes(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """Returns the eigenvalues nearest 0 and their vectors. It finds them if no apply has."""
        with self._lock:
            plan, applied = self._latest or self, self.report
            values = np.empty(self._mode_count)
            vectors = np.empty((plan._operator.n, len(values)), plan._operator.dtype, order="F")
            plan._call(0, 1, library.zolo_plan_low_modes, values.ctypes.data, vectors.ctypes.data,
                       len(vectors))
            self.report = applied or plan.report
        return values, vectors

    def coefficients(self) -> Coefficients:
        """Returns the rational function of the latest apply."""
        handle = ctypes.c_void_p()
        with self._lock:
            check(library.zolo_plan_rational((self._latest or self)._handle(),
                                             ctypes.byref(handle)))
        return Coefficients(handle, self._power)

    def changed(self) -> None:
        """Forgets what the plan has learned. Call it after changing h or the metric."""
        with self._lock:
            self._handle()
            if not (self._operator.borrows or self._is_snapshot):
                raise ValueError("the plan holds a converted copy of the matrix; make a new plan")
            if self._is_snapshot or self._operator.is_stale():
                fresh = Plan(**self._options)
                fresh._destroy.detach()
                self._destroy()
                vars(self).update(vars(fresh), _lock=self._lock, _destroy=weakref.finalize(
                    self, _destroy, fresh._plan, fresh._operator))
            check(library.zolo_op_changed(self._operator.handle))
            self._double = self._latest = None

    def __reduce__(self) -> tuple[Any, ...]:
        if "h" not in self._options:
            raise TypeError("a plan that is closed, or holds a converted copy of its matrix, cannot be "
                            "copied or pickled; make a new plan from the matrix")
        return _remade, (self._options,)

    def close(self) -> None:
        """Frees the workspace now, without waiting for the garbage collector."""
        with self._lock:
            if self._destroy.alive:
                self._handle()
                self._destroy()
                self._operator.release_ranks()
                self._double, self._latest, self._options = None, None, {}

    def __enter__(self) -> Plan:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _handle(self) -> ctypes.c_void_p:
        if self._running or not self._destroy.alive:
            raise ValueError("the plan is closed, or is being used by its own callback")
        return self._plan

    @contextlib.contextmanager
    def _plan_for(self, v: NDArray[Any]) -> Iterator[Plan]:
        """This plan, or its double-precision twin if v needs that. The report is this plan's."""
        self._handle()
        own = self._operator.dtype
        wider = v.dtype.kind in "fc" and np.finfo(v.dtype).bits == 64 > np.finfo(own).bits
        if wider and not self._double:
            self._double = Plan(**dict(self._options, dtype=np.result_type(own, np.float64)))
        self._latest = self._double if wider else None
        plan = self._latest or self
        try:
            yield plan
        finally:
            self.report = plan.report

    def _columns(self, v: NDArray[Any]) -> NDArray[Any]:
        fits, ranks = v.ndim in (1, 2) and len(v) == self._operator.n, self._operator.ranks
        if ranks and not ranks.holds_everywhere(fits):
            raise ValueError("on some rank, the vectors do not have the rows that the Mat has")
        if not fits:
            raise ValueError(f"vectors of shape {v.shape} do not fit a matrix of order "
                             f"{self._operator.n}")
        return v if v.ndim == 2 else v[:, None]

    def _converted(self, v: NDArray[Any]) -> NDArray[Any]:
        dtype = self._operator.dtype
        if v.dtype.kind not in "biu" and not np.can_cast(v.dtype, dtype):
            raise TypeError(f"a {dtype} plan cannot hold {v.dtype} vectors; convert them, or give "
                            "the plan a wider dtype")
        return np.array(v, dtype, order="F")

    def _apply(self, v: NDArray[Any]) -> NDArray[Any]:
        columns = self._columns(v)
        n, count = columns.shape
        split = v.dtype.kind == "c" and self._operator.dtype.kind == "f"
        y = self._converted(np.hstack([columns.real, columns.imag]) if split else columns)
        self._call(count, 1 + split, library.zolo_plan_apply, y.shape[1], y.ctypes.data, n,
                   y.ctypes.data, n)
        result: NDArray[Any] = y[:, :count] + 1j * y[:, count:] if split else y
        return result.reshape(v.shape)

    def _matrix(self, reports_columns: bool = True) -> NDArray[Any]:
        f = np.empty(self.shape, self.dtype, order="F")
        self._latest = None
        self._call(len(f) * reports_columns, 1, library.zolo_plan_matrix, f.ctypes.data, len(f))
        return f

    def _call(self, columns: int, parts: int, function: Callable[..., int], *rest: Any) -> None:
        plan = self._handle()
        with self._courier.delivering():
            self._running = True
            try:
                status = function(plan, *rest)
            finally:
                self._running = False
            self._message = last_message() if status > 0 else ""
            self.report = _read_report(library.zolo_plan_report(plan), columns, parts)
        check(status)

    def _warn(self, stacklevel: int) -> None:
        if self._message:
            warnings.warn(self._message, AccuracyWarning, stacklevel)
