"""The trace behind zolo.torch. Its gradient is f'(H), and a sparse H needs that only on its pattern."""
from __future__ import annotations

from typing import Any, Callable

import numpy as np
import torch
from torch import Tensor

from ._autograd import Backward, Call, eager
from ._native import Function, power_of
from ._plan import Plan
from ._tensors import Rows, array_of, matrix_of, tensor_like
from ._whole import Whole

Measure = Callable[[Function, dict[str, Any]], Any]


def _slope(value: Callable[[float], Any], step: float) -> Any:
    """Central differences, which for a function that varies on a scale of 50 steps err by 1e-8."""
    return (8 * (value(step) - value(-step)) - (value(2 * step) - value(-2 * step))) / (12 * step)


def _for_slope(options: dict[str, Any], m: Any) -> dict[str, Any]:
    return dict(options, tol=1e-3 * options["tol"] if options["tol"] < 1e-4 else 1e-9,
                dtype=np.result_type(m.dtype, options.get("dtype") or float, float))


def _of_derivative(measure: Measure, call: Call, options: dict[str, Any], m: Any) -> Any:
    """What `measure` gives for f'."""
    power = power_of(call.function, options.get("power"))
    if call.function == "exp":
        return (1 if options.get("t") is None else options["t"]) * measure("exp", options)
    if call.function == "log":
        return measure("pow", dict(options, power=-1))
    if power != 0:
        return power * measure("pow", dict(call.at_constant_rank(options) or options, power=power - 1))
    if not options.get("kT"):
        return 0
    return -_slope(lambda step: measure("fermi", dict(_for_slope(options, m), shift=step + options.get(
        "shift", 0))), options["kT"] / 50)


class TraceFunction(Backward):
    @staticmethod
    def forward(ctx: Any, *arguments: Any, **_: Any) -> Tensor:
        call, h, *tensors = arguments
        whole = Whole(matrix_of(h), call.function, call.options_with(tensors))
        ctx.call, ctx.dtype = call, whole.plan.dtype
        ctx.save_for_backward(h, *tensors)
        with whole.plan:
            return torch.from_numpy(np.asarray(whole.traces(stacklevel=3), np.finfo(ctx.dtype).dtype))

    @staticmethod
    @eager
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (h, *tensors), call, g = ctx.saved_tensors, ctx.call, array_of(grads[0])
        options, m = call.backward_options(tensors, ctx.dtype), matrix_of(h)
        if options.get("states") is not None:  # the trace is then that number
            return None, torch.zeros_like(h), *[None] * len(tensors)
        is_used = g != 0

        def traces(function: Function, given: dict[str, Any]) -> Any:
            return (g * Whole(m, function, given).traces(3)).sum()

        def entries(function: Function, given: dict[str, Any]) -> Any:
            if isinstance(m, Rows) or m.ndim == 2:
                return Plan(m, function, **given)._entries([True])[0]
            result = np.zeros(m.shape, np.result_type(m.dtype, given.get("dtype") or m.dtype))
            if given.get("metric") is None:
                result[is_used] = Whole(m[is_used], function, given).matrices(3)
            else:
                result[is_used] = [Plan(one, function, **given).entries() for one in m[is_used]]
            return result

        of_h = None
        if ctx.needs_input_grad[1]:
            slopes = _of_derivative(entries, call, options, m) if is_used.any() else 0
            of_h = (m.gradient(g * slopes + 0 * m.data, h, options.get("triangle", "full"))
                    if isinstance(m, Rows) else tensor_like(g[..., None, None] * slopes + 0 * m, h))
        pseudo = call.at_constant_rank(options) or options
        return None, of_h, *call.gradients(
            tensors, ctx.needs_input_grad[2:], shift=lambda: -_of_derivative(traces, call, options, m),
            power=lambda: _slope(lambda step: traces("pow", dict(
                _for_slope(pseudo, m), power=options["power"] + step)), 1e-3))
