"""sgn(H) v, sqrt(H) v, H^(-1/2) v and other functions of a Hermitian H.

H is a NumPy array, a SciPy sparse matrix, a LinearOperator, a function that multiplies a vector, or a
petsc4py Mat.
"""
from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import as_array
from ._native import AccuracyWarning, Function, Status, ZoloError, function_argument, library
from ._operator import as_matrix, as_metric
from ._petsc import like
from ._plan import Plan, Report
from ._rational import Coefficients, coefficients
from ._small import apply_small, is_small, small_matrix
from ._whole import Whole, apply_each

__all__ = ["AccuracyWarning", "Coefficients", "Plan", "Report", "Status", "ZoloError",
           "apply_exp", "apply_fermi", "apply_invsqrt", "apply_log", "apply_pow", "apply_sgn", "apply_sqrt",
           "coefficients", "expm", "fermim", "invsqrtm", "logdet", "logm", "powm", "signm", "sqrtm"]
__version__: str = library.zolo_version().decode()


def _apply(function: Function, h: Any, v: ArrayLike, options: dict[str, Any],
           **parameter: float) -> NDArray[Any]:
    vectors = as_array(v)
    if not options and is_small(h) and vectors.shape == h.shape[:1] and vectors.dtype == h.dtype:
        return apply_small(function, function_argument(function, **parameter), h, vectors)
    h = as_matrix(h, len(np.atleast_1d(vectors)), options.get("dtype", vectors.dtype))
    if isinstance(h, np.ndarray) and h.ndim > 2:
        each: NDArray[Any] = apply_each(
            h, vectors, lambda one, x: _apply(function, one, x, dict(options), **parameter), np)
        return each
    if vectors.dtype.kind in "fc":
        metric = h if options.get("metric") is None else as_metric(options["metric"])
        options.setdefault("dtype", np.result_type(h.dtype, metric.dtype, vectors.real.dtype))
    options.update(parameter)
    with Plan(h, function, **options) as plan:
        result = plan._apply(vectors)
        plan._warn(stacklevel=4)
        return like(v, result)


def apply_sgn(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return sgn(h) v for a vector, or for the columns of a matrix. The options are Plan's.

    h may be a stack of shape (..., n, n), with one vector for each matrix, or blocks that broadcast.
    """
    return _apply("sgn", h, v, options)


def apply_sqrt(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return sqrt(h) v for a vector, or for the columns of a matrix. The options are Plan's."""
    return _apply("sqrt", h, v, options)


def apply_invsqrt(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return h^(-1/2) v for a vector, or for the columns of a matrix. The options are Plan's."""
    return _apply("invsqrt", h, v, options)


def apply_pow(h: Any, power: float, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return h^power v for -8 <= power <= 8, like the three above. The options are Plan's."""
    return _apply("pow", h, v, options, power=power)


def apply_log(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return log(h) v, with an error that is relative to v if that is longer. The options are Plan's."""
    return _apply("log", h, v, options)


def apply_exp(h: Any, v: ArrayLike, t: float = 1, **options: Any) -> NDArray[Any]:
    """Return exp(t h) v, with an error that is relative to |exp(t h)| |v|. The options are Plan's."""
    return _apply("exp", h, v, options, t=t)


def _whole(function: Function, h: Any, options: dict[str, Any], **parameter: float) -> NDArray[Any]:
    if not options and is_small(h):
        return small_matrix(function, function_argument(function, **parameter), h)
    whole = Whole(h, function, dict(options, **parameter))
    with whole.plan:
        return whole.matrices(stacklevel=5)


def signm(h: Any, **options: Any) -> NDArray[Any]:
    """Return all of sgn(h), for a matrix or a stack of shape (..., n, n). The options are Plan's.

    If a matrix of a stack fails, the ZoloError has `statuses` for all, and the others' `result`.
    """
    return _whole("sgn", h, options)


def sqrtm(h: Any, **options: Any) -> NDArray[Any]:
    """Return all of sqrt(h), like `signm`."""
    return _whole("sqrt", h, options)


def invsqrtm(h: Any, **options: Any) -> NDArray[Any]:
    """Return all of h^(-1/2), like `signm`."""
    return _whole("invsqrt", h, options)


def powm(h: Any, power: float, **options: Any) -> NDArray[Any]:
    """Return all of h^power for -8 <= power <= 8, like `signm`."""
    return _whole("pow", h, options, power=power)


def logm(h: Any, **options: Any) -> NDArray[Any]:
    """Return all of log(h), like `signm`."""
    return _whole("log", h, options)


def logdet(h: Any, **options: Any) -> Any:
    """Return log det h for a positive definite matrix, or an array of them for a stack.

    The options are Plan's. With `pseudo`, it is the sum over the eigenvalues that are not null.
    """
    whole = Whole(h, "log", options)
    with whole.plan:
        return whole.traces(stacklevel=4)


def expm(h: Any, t: float = 1, **options: Any) -> NDArray[Any]:
    """Return all of exp(t h), like `signm`."""
    return _whole("exp", h, options, t=t)


def apply_fermi(h: Any, v: ArrayLike, kT: float, **options: Any) -> NDArray[Any]:
    """Return v / (1 + exp((h - shift) / kT)), like `apply_log`."""
    return _apply("fermi", h, v, options, kT=kT)


def fermim(h: Any, kT: float, **options: Any) -> NDArray[Any]:
    """Return all of 1 / (1 + exp((h - shift) / kT)), like `signm`."""
    return _whole("fermi", h, options, kT=kT)
