"""The forward and backward passes behind zolo.torch."""
from __future__ import annotations

import weakref
from typing import Any, Callable, Generic, Sequence, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ._native import Function, Status, ZoloError, power_of
from ._plan import Plan
from ._tensors import Products, Rows, array_of, checked, matrix_of, tensor_like
from ._whole import Whole

LEARNED = "power", "shift"  # the options that have gradients
Made = TypeVar("Made")
Work = TypeVar("Work", bound=Callable[..., Any])


def eager(work: Work) -> Work:
    """torch.compile breaks its graph here, since it cannot follow ctypes."""
    disable: Callable[[Work], Work] = getattr(getattr(torch, "compiler", None), "disable", lambda f: f)
    return disable(work)


class Call:
    """A function and its options. Those that are tensors are inputs too, so that autograd sees an edit."""

    def __init__(self, function: Function, options: dict[str, Any]) -> None:
        if getattr(torch._C, "_are_functorch_transforms_active", bool)():
            raise RuntimeError("zolo.torch does not support vmap or torch.func's other transforms; "
                               "give it a stack, and use backward or torch.autograd.grad")
        self.function, self.options = function, dict(options)
        self.names = [name for name, value in options.items() if isinstance(value, Tensor)]
        for name in self.names:
            if options[name].requires_grad and torch.is_grad_enabled() and name not in LEARNED:
                raise ValueError(f"zolo has no gradient with respect to {name}; detach it, "
                                 "or make it part of H")
        if torch.is_grad_enabled() and "metric" not in self.names and hasattr(options.get("metric"), "copy"):
            self.options["metric"] = options["metric"].copy()

    def take_tensors(self) -> list[Tensor]:
        return [self.options.pop(name) for name in self.names]

    def options_with(self, tensors: Sequence[Tensor]) -> dict[str, Any]:
        return dict(self.options, **{
            name: value.item() if value.dim() == 0 or (name in LEARNED and value.numel() == 1)
            else matrix_of(checked(value, name)) for name, value in zip(self.names, tensors)})

    def backward_options(self, tensors: Sequence[Tensor], dtype: np.dtype[Any]) -> dict[str, Any]:
        """A derivative is worse conditioned than its function, and training needs few of its digits."""
        if torch.is_grad_enabled():
            raise RuntimeError("zolo.torch has no second derivatives; do without create_graph=True")
        options = self.options_with(tensors)
        return dict(options, tol=max(options.get("tol") or 0, 1e-3 if np.finfo(dtype).bits == 32 else 1e-7))

    def at_constant_rank(self, options: dict[str, Any]) -> dict[str, Any] | None:
        """The options for a positive power's derivative, if they differ from the forward pass's."""
        power = power_of(self.function, options.get("power"))
        return dict(options, pseudo=True) if 0 < power != int(power) and not options.get("pseudo") else None

    def gradients(self, tensors: Sequence[Tensor], wanted: Sequence[bool],
                  **of: Callable[[], Any]) -> list[Tensor | None]:
        return [tensor_like(np.real(of[name]()), tensor).reshape(tensor.shape) if is_wanted else None
                for name, tensor, is_wanted in zip(self.names, tensors, wanted)]


class Kept(Generic[Made]):
    """Holds a plan for as long as autograd holds a saved tensor."""

    def __init__(self, made: Made) -> None:
        self._held = [made]

    def token(self) -> Tensor:
        memory = np.zeros(1)
        weakref.finalize(memory, self._held.clear)
        return torch.from_numpy(memory)

    def get(self, remake: Callable[[], Made]) -> Made:
        """A hook on saved tensors may have swapped the token for a copy."""
        return self._held[0] if self._held else remake()


def _for_log(options: dict[str, Any]) -> dict[str, Any]:
    return dict(options, power=None, frozen=False)


def _times_metric(options: dict[str, Any], x: NDArray[Any]) -> NDArray[Any]:
    if options.get("metric") is None:
        return x
    triangle = options.get("triangle", "full")
    with Plan(options["metric"], "pow", power=1, triangle=triangle, dtype=x.dtype) as plan:
        return plan._apply(x)


class Backward(torch.autograd.Function):
    @staticmethod
    def jvp(ctx: Any, *_: Any) -> Any:
        raise RuntimeError("zolo.torch has no forward-mode derivatives; use backward or torch.autograd.grad")


class WholeFunction(Backward):
    @staticmethod
    def forward(ctx: Any, *arguments: Any, **_: Any) -> Tensor:
        call, h, *tensors = arguments
        whole = Whole(matrix_of(h), call.function, call.options_with(tensors))
        f = torch.from_numpy(whole.matrices(stacklevel=3))
        ctx.call, ctx.kept, ctx.dtype = call, Kept(whole), whole.plan.dtype
        ctx.save_for_backward(ctx.kept.token(), f if "power" in call.names else None, h, *tensors)
        return f

    @staticmethod
    @eager
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (_, f, h, *tensors), call, g = ctx.saved_tensors, ctx.call, array_of(grads[0])
        options, m = call.backward_options(tensors, ctx.dtype), matrix_of(h)
        pseudo = call.at_constant_rank(options)
        whole = (Whole(m, call.function, pseudo) if pseudo
                 else ctx.kept.get(lambda: Whole(m, call.function, options)))
        whole.plan.set_tolerance(options["tol"])
        wanted = dict(zip(("h", *call.names), ctx.needs_input_grad[1:]))
        d: Any = whole.derivative(g) if wanted["h"] or wanted.get("shift") else None
        of_h = (None if not wanted["h"] else tensor_like(d, h) if not isinstance(m, Rows)
                else m.gradient(d[m.rows, m.indices], h, options.get("triangle", "full")))
        return None, of_h, *call.gradients(
            tensors, ctx.needs_input_grad[2:], shift=lambda: -np.einsum("...ii", d).sum(),
            power=lambda: np.vdot(g, Whole(m, "log", _for_log(pseudo or options)).matrices(3) @ array_of(f)))


def _find_pairs(plan: Plan, call: Call, options: dict[str, Any], m: Any, u: NDArray[Any],
                v: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Poles need a gap above the null space, so a singular dense H takes the whole derivative."""
    pseudo = call.at_constant_rank(options)
    is_dense = isinstance(m, np.ndarray) and all(options.get(name) is None for name in ("metric", "deflate"))
    if not u.any():
        return u[:0], v[:0]
    try:
        if not (options.get("pseudo") and is_dense):
            return plan.gradient(u, v)
    except ZoloError as failure:
        if not pseudo or failure.status not in (Status.SINGULAR, Status.NEGATIVE_EIGENVALUE):
            raise
        plan = Plan(m, call.function, **pseudo)
    if not is_dense:
        return plan.gradient(u, v)
    direction = u.reshape(len(u), -1) @ v.reshape(len(v), -1).conj().T
    whole = plan.derivative(direction if plan.dtype.kind == "c" else direction.real)
    return whole, np.eye(len(whole), dtype=whole.dtype)


def _from_pairs(m: Any, a: NDArray[Any], b: NDArray[Any], inputs: Sequence[Tensor],
                triangle: str) -> list[Tensor | None]:
    """The gradients of Re tr(a* H b)."""
    if isinstance(m, Products):
        found = iter(m.gradients(a, b, [p for p in inputs if p.requires_grad]))
        return [next(found) if p.requires_grad else None for p in inputs]
    left, right = np.hstack([a, b]) / 2, np.hstack([b, a]).conj()
    if not isinstance(m, Rows):
        return [tensor_like(left @ right.T, inputs[0])]
    values = np.zeros(len(m.rows), left.dtype)
    for x, y in zip(left.T, right.T):
        values += x[m.rows] * y[m.indices]
    return [m.gradient(values, inputs[0], triangle)]


class ApplyFunction(Backward):
    """Its inputs are v, the options that are tensors, and H or its parameters."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any, **_: Any) -> Tensor:
        call, products, v, *rest = arguments
        m = products or matrix_of(rest[-1])
        call.options.setdefault("dtype", np.result_type(m.dtype, array_of(v).real.dtype))
        plan = Plan(m, call.function, **call.options_with(rest))
        y = torch.from_numpy(plan.apply(array_of(v)))
        ctx.call, ctx.products, ctx.kept, ctx.dtype = call, products, Kept(plan), plan.dtype
        ctx.save_for_backward(ctx.kept.token(), y if "power" in call.names else None, v, *rest)
        return y

    @staticmethod
    @eager
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (_, y, v, *rest), call, u = ctx.saved_tensors, ctx.call, array_of(grads[0])
        count = len(call.names)
        options, inputs = call.backward_options(rest, ctx.dtype), rest[count:]
        if ctx.products:
            ctx.products.require_unchanged()
        m = ctx.products or matrix_of(inputs[0])
        plan = ctx.kept.get(lambda: Plan(m, call.function, **options))
        plan.set_tolerance(options["tol"])
        wants_v, *wanted = ctx.needs_input_grad[2:]
        of_v = tensor_like(plan.rmatmat(u), v) if wants_v else None
        a = b = np.zeros((len(v), 1), plan.dtype)  # no pairs is a gradient of 0
        if any(wanted[count:]) or dict(zip(call.names, wanted)).get("shift"):
            pairs = _find_pairs(plan, call, options, m, u, array_of(v))
            a, b = pairs if pairs[0].size else (a, b)
        of_inputs = (_from_pairs(m, a, b, inputs, options.get("triangle", "full")) if any(wanted[count:])
                     else [None] * len(inputs))
        return None, None, of_v, *call.gradients(
            rest, wanted, shift=lambda: -np.vdot(a, _times_metric(options, b)),
            power=lambda: np.vdot(u, Plan(m, "log", **_for_log(call.at_constant_rank(options) or options))
                                  .apply(array_of(y)))), *of_inputs
