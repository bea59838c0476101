"""PyTorch's tensors and functions in the forms that a Plan takes."""
from __future__ import annotations

import contextlib
import warnings
from typing import Any, Callable, Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_TYPES = torch.float32, torch.float64, torch.complex64, torch.complex128


def array_of(tensor: Tensor) -> NDArray[Any]:
    array: NDArray[Any] = tensor.detach().resolve_conj().resolve_neg().numpy()
    return array


def checked(tensor: Any, name: str) -> Tensor:
    if not isinstance(tensor, Tensor):
        raise TypeError(f"{name} must be a tensor, not {type(tensor).__name__}")
    if tensor.device.type != "cpu":
        raise ValueError(f"zolo runs on the CPU, but {name} is on {tensor.device}; use .cpu()")
    if tensor.dtype not in _TYPES:
        raise TypeError(f"zolo works in single or double precision, but {name} is {tensor.dtype}")
    return tensor


def tensor_like(array: Any, tensor: Tensor) -> Tensor:
    return torch.from_numpy(np.asarray(array if tensor.is_complex() else array.real)).to(tensor.dtype)


class Rows:
    """A sparse tensor, with what zolo uses of SciPy's CSR matrices."""

    format = "csr"

    def __init__(self, h: Tensor) -> None:
        if h.dim() != 2:
            raise ValueError(f"a sparse H must be one matrix, not of shape {tuple(h.shape)}")
        detached: Any = h.detach()
        entries = (detached if h.is_sparse else detached.to_sparse_coo()).coalesce()
        self.rows, self.indices = array_of(entries.indices())
        self.indptr = np.searchsorted(self.rows, np.arange(h.shape[0] + 1))
        self.data = array_of(entries.values())
        self.shape, self.dtype = tuple(h.shape), self.data.dtype

    def tocsr(self) -> Rows:
        return self

    def gradient(self, values: NDArray[Any], h: Tensor, triangle: str) -> Tensor:
        """From the Hermitian gradient's values. In one triangle, an entry stands for its mirror image too."""
        values = values if triangle == "full" else np.where(self.rows == self.indices, values, 2 * values)
        where = torch.from_numpy(np.stack([self.rows, self.indices]))
        entries = torch.sparse_coo_tensor(where, tensor_like(values, h), self.shape).coalesce()
        return entries.to_sparse_csr() if h.layout == torch.sparse_csr else entries


def matrix_of(h: Tensor) -> Any:
    return array_of(h) if h.layout == torch.strided else Rows(h)


@contextlib.contextmanager
def _ending_at(parameters: Sequence[Tensor], found: dict[int, Tensor]) -> Iterator[None]:
    """Meanwhile a gradient that reaches a parameter goes no further, and runs none of its hooks. The
    outer backward pass does both."""
    def keep(index: int, gradient: Tensor | None) -> Tensor | None:
        if gradient is None:
            return None
        found[index] = gradient
        return torch.zeros_like(gradient)

    with contextlib.ExitStack() as undo:
        for index, p in enumerate(parameters):
            hooks = getattr(p, "_backward_hooks") or {}
            undo.callback(hooks.update, dict(hooks))
            hooks.clear()
            if not p.is_leaf:
                register: Any = p.register_hook
                undo.callback(register(lambda gradient, index=index: keep(index, gradient)).remove)
            if getattr(p, "retains_grad"):
                undo.callback(setattr, p, "grad", None if p.grad is None else p.grad.clone())
        yield


class Products:
    """A function of a block of tensors, with what zolo uses of a LinearOperator."""

    def __init__(self, function: Callable[[Tensor], Tensor], v: Tensor) -> None:
        self._function, self.shape, self.dtype = function, (len(v),) * 2, array_of(v).dtype
        self._remembered: NDArray[Any] | None = None
        self._noise = 0.0

    def _multiply(self, x: NDArray[Any]) -> Tensor:
        autocast: Any = getattr(torch, "autocast")
        with autocast("cpu", enabled=False):
            return checked(self._function(torch.from_numpy(x)), "H's product")

    def matmat(self, x: NDArray[Any]) -> NDArray[Any]:
        with torch.no_grad():
            return array_of(self._multiply(x))

    def matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self.matmat(x[:, None])

    def _sample(self) -> NDArray[Any]:
        return self.matvec(np.random.default_rng(0).standard_normal(self.shape[0]).astype(self.dtype)).copy()

    def remember(self) -> None:
        self._remembered = self._sample()
        self._noise = float(np.linalg.norm(self._sample() - self._remembered))

    def require_unchanged(self) -> None:
        assert self._remembered is not None
        rounding = 32 * np.finfo(self.dtype).eps * np.linalg.norm(self._remembered)
        if not np.linalg.norm(self._sample() - self._remembered) <= rounding + 4 * self._noise:
            raise RuntimeError("the function H has changed since the forward pass, so its gradient would be "
                               "wrong; bind a loop's variables, as in `lambda x, m=m: m @ x`, and edit no "
                               "tensor that H uses before the backward pass")

    def gradients(self, a: NDArray[Any], b: NDArray[Any],
                  parameters: Sequence[Tensor]) -> list[Tensor | None]:
        """The partial derivatives of Re tr(a* H b), for distinct parameters."""
        found: dict[int, Tensor] = {}
        with torch.enable_grad(), _ending_at(parameters, found):
            value = (torch.from_numpy(a).conj() * self._multiply(b)).sum()
            if not value.requires_grad:
                raise ValueError("H's product does not depend on its parameters; compute it from them "
                                 "inside H")
            reached = torch.autograd.grad(value.real if value.is_complex() else value, list(parameters),
                                          allow_unused=True, retain_graph=True)
        gradients: list[Tensor | None] = [found.get(index, other) for index, other in enumerate(reached)]
        for p in (p for p, gradient in zip(parameters, gradients) if gradient is None):
            warnings.warn(f"H does not use a listed parameter of shape {tuple(p.shape)}, which gets no "
                          "gradient from it; compute H's product from it inside H", RuntimeWarning, 2)
        return gradients
