"""zolo's functions on PyTorch's tensors, with gradients.

H is a dense tensor or a stack of them, a sparse tensor, or for the `apply` functions a function of a
block of vectors, together with `parameters=[...]`, the tensors that it depends on. The other options
are those of zolo.Plan. `power` and `shift` may be tensors with gradients.
"""
from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from ._autograd import ApplyFunction, Call, WholeFunction, eager
from ._native import Function
from ._tensors import Products, checked
from ._trace_autograd import TraceFunction
from ._whole import apply_each

__all__ = ["apply_exp", "apply_fermi", "apply_invsqrt", "apply_log", "apply_pow", "apply_sgn", "apply_sqrt",
           "expm", "fermim", "invsqrtm", "logdet", "logm", "powm", "signm", "sqrtm", "trace"]


@eager
def _whole(function: Function, h: Tensor, options: dict[str, Any]) -> Tensor:
    call = Call(function, options)
    result: Tensor = WholeFunction.apply(call, checked(h, "H"), *call.take_tensors())
    return result


@eager
def _apply(function: Function, h: Any, v: Tensor, options: dict[str, Any]) -> Tensor:
    parameters = list({id(p): p for p in options.pop("parameters", ())}.values())
    call = Call(function, options)
    checked(v, "v")
    if not callable(h):
        if parameters:
            raise ValueError("parameters are for an H that is a function; a tensor has its own gradient")
        parameters = [checked(h, "H")]
        if h.dim() > 2 and h.layout == torch.strided:
            each: Tensor = apply_each(h, v, lambda one, x: _apply(function, one, x, dict(options)), torch)
            return each
    columns = v.movedim(-2, 0).flatten(1) if v.dim() > 2 else v
    products = Products(h, columns) if callable(h) else None
    inputs = columns, *call.take_tensors(), *parameters
    if products and torch.is_grad_enabled() and any(x.requires_grad for x in inputs):
        products.remember()
    y: Tensor = ApplyFunction.apply(call, products, *inputs)
    return y.reshape(v.movedim(-2, 0).shape).movedim(0, -2) if v.dim() > 2 else y


def apply_sgn(h: Any, v: Tensor, **options: Any) -> Tensor:
    """Return sgn(h) v."""
    return _apply("sgn", h, v, options)


def apply_sqrt(h: Any, v: Tensor, **options: Any) -> Tensor:
    """Return sqrt(h) v."""
    return _apply("sqrt", h, v, options)


def apply_invsqrt(h: Any, v: Tensor, **options: Any) -> Tensor:
    """Return h^(-1/2) v."""
    return _apply("invsqrt", h, v, options)


def apply_pow(h: Any, power: float | Tensor, v: Tensor, **options: Any) -> Tensor:
    """Return h^power v."""
    return _apply("pow", h, v, dict(options, power=power))


def apply_log(h: Any, v: Tensor, **options: Any) -> Tensor:
    """Return log(h) v."""
    return _apply("log", h, v, options)


def apply_exp(h: Any, v: Tensor, t: float = 1, **options: Any) -> Tensor:
    """Return exp(t h) v."""
    return _apply("exp", h, v, dict(options, t=t))


def apply_fermi(h: Any, v: Tensor, kT: float, **options: Any) -> Tensor:
    """Return v / (1 + exp((h - shift) / kT))."""
    return _apply("fermi", h, v, dict(options, kT=kT))


@eager
def trace(h: Tensor, function: Function, **options: Any) -> Tensor:
    """Return the sum of a function over the eigenvalues, for a dense or sparse h or a dense stack."""
    call = Call(function, options)
    result: Tensor = TraceFunction.apply(call, checked(h, "H"), *call.take_tensors())
    return result


def logdet(h: Tensor, **options: Any) -> Tensor:
    """Return log det h."""
    return trace(h, "log", **options)


def logm(h: Tensor, **options: Any) -> Tensor:
    """Return all of log(h)."""
    return _whole("log", h, options)


def expm(h: Tensor, t: float = 1, **options: Any) -> Tensor:
    """Return all of exp(t h)."""
    return _whole("exp", h, dict(options, t=t))


def fermim(h: Tensor, kT: float, **options: Any) -> Tensor:
    """Return all of 1 / (1 + exp((h - shift) / kT))."""
    return _whole("fermi", h, dict(options, kT=kT))


def signm(h: Tensor, **options: Any) -> Tensor:
    """Return all of sgn(h)."""
    return _whole("sgn", h, options)


def sqrtm(h: Tensor, **options: Any) -> Tensor:
    """Return all of sqrt(h)."""
    return _whole("sqrt", h, options)


def invsqrtm(h: Tensor, **options: Any) -> Tensor:
    """Return all of h^(-1/2)."""
    return _whole("invsqrt", h, options)


def powm(h: Tensor, power: float | Tensor, **options: Any) -> Tensor:
    """Return all of h^power."""
    return _whole("pow", h, dict(options, power=power))
