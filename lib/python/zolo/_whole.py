"""All of f(h) and its derivative, for one matrix of any kind or a stack of dense ones."""
from __future__ import annotations

from ctypes import byref, c_double
from typing import Any, Callable

import numpy as np
from numpy.typing import NDArray

from ._native import Function, ZoloError, check, library
from ._operator import as_matrix, as_metric, working_type
from ._plan import Plan


def apply_each(h: Any, v: Any, apply: Callable[[Any, Any], Any], xp: Any) -> Any:
    """For a stack of arrays or tensors, whose module is xp. As in torch.linalg.solve, v is one vector for
    each matrix, or else blocks that broadcast."""
    if v.shape == h.shape[:-1] or v.ndim == 1:
        return apply_each(h, v[..., None], apply, xp)[..., 0]
    batch = np.broadcast_shapes(h.shape[:-2], v.shape[:-2])
    count, results = int(np.prod(batch)), []
    h, v = (xp.broadcast_to(x, (*batch, *x.shape[-2:])).reshape(count, *x.shape[-2:]) for x in (h, v))
    for index, one, block in zip(np.ndindex(*batch), h, v):
        try:
            results.append(apply(one, block))
        except ZoloError as failure:
            failure.args = f"matrix {index} of the stack: {failure}",
            raise
    return (xp.stack(results) if results else v * 1).reshape(*batch, *v.shape[-2:])


class Whole:
    """A stack's plan is that of its first matrix."""

    def __init__(self, h: Any, function: Function, options: dict[str, Any]) -> None:
        h = as_matrix(h, options.get("n"), options.get("dtype"))
        self.shape: tuple[int, ...] = tuple(h.shape)
        self._stack: NDArray[Any] | None = None
        if not isinstance(h, np.ndarray) or h.ndim <= 2:
            self.plan = Plan(h, function, **options)
            return
        types = [m.dtype for m in (h, as_metric(h if options.get("metric") is None else options["metric"]))]
        dtype = working_type(np.result_type(*types) if options.get("dtype") is None else options["dtype"])
        dtype = np.result_type(dtype, np.complex64) if np.result_type(*types).kind == "c" else dtype
        self._stack = np.require(h, dtype, ["C", "A"]).reshape(int(np.prod(h.shape[:-2])), *h.shape[-2:])
        first = self._stack[0] if len(self._stack) else np.zeros(h.shape[-2:], dtype)
        self.plan = Plan(first, function, **dict(options, dtype=dtype))
        if h.dtype.kind in "fc" and np.finfo(h.dtype).bits <= 32:
            for handle in self.plan._operator.handles[0], self.plan._operator.handle:
                check(library.zolo_op_set_precision(handle, 1))

    def matrices(self, stacklevel: int) -> NDArray[Any]:
        if self._stack is None:
            result = self.plan._matrix(reports_columns=False)  # that would take a tenth of the time
        else:
            result = self._run(library.zolo_plan_stack, np.empty_like(self._stack), 1)
        self.plan._warn(stacklevel)
        return result

    def traces(self, stacklevel: int) -> Any:
        if self._stack is None:
            trace = c_double()
            self.plan._select(library.zolo_plan_trace, byref(trace), stacklevel=stacklevel + 1)
            return trace.value
        result = self._run(library.zolo_plan_stack_traces, np.empty(len(self._stack)), 1)
        self.plan._warn(stacklevel)
        return result

    def derivative(self, direction: NDArray[Any]) -> NDArray[Any]:
        if self._stack is None:
            return self.plan.derivative(direction)
        by_columns = np.array(direction.swapaxes(-1, -2), self.plan.dtype, order="C")
        result = self._run(library.zolo_plan_derivative, by_columns.reshape(self._stack.shape), 2)
        self.plan._warn(3)
        return result

    def _run(self, function: Callable[..., int], out: NDArray[Any], uses: int) -> NDArray[Any]:
        """`out` is the argument for this many of the function's arrays."""
        statuses = np.zeros(len(out), np.intc)
        result = out.reshape(self.shape[:-2]) if out.ndim == 1 else out.reshape(self.shape).swapaxes(-1, -2)
        try:
            self.plan._call(0, 1, function, len(out), self.shape[-1] ** 2, *[out.ctypes.data] * uses,
                            statuses.ctypes.data, None)
        except ZoloError as failure:
            failed = np.flatnonzero(statuses < 0)
            if len(failed):
                out[failed] = np.nan
                failure.statuses, failure.result = statuses.reshape(self.shape[:-2]), result
            if len(failed) and len(self.shape) > 3:
                index = tuple(map(int, np.unravel_index(failed[0], self.shape[:-2])))
                failure.args = f"at index {index}, {failure}",
            raise
        return result
