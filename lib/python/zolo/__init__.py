"""sgn(H) v, sqrt(H) v, H^(-1/2) v and H^p v for a Hermitian H.

H is a NumPy array, a SciPy sparse matrix, a LinearOperator, or a function that multiplies a vector.
"""
from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import AccuracyWarning, Function, Status, ZoloError, library
from ._operator import as_matrix
from ._plan import Plan, Report
from ._rational import Coefficients, coefficients

__all__ = ["AccuracyWarning", "Coefficients", "Plan", "Report", "Status", "ZoloError",
           "apply_invsqrt", "apply_pow", "apply_sgn", "apply_sqrt", "coefficients"]
__version__: str = library.zolo_version().decode()


def _apply(function: Function, h: Any, v: ArrayLike, options: dict[str, Any]) -> NDArray[Any]:
    vectors = np.asarray(v)
    h = as_matrix(h, len(np.atleast_1d(vectors)), options.get("dtype", vectors.dtype))
    if vectors.dtype.kind in "fc":
        metric = h if options.get("metric") is None else as_matrix(options["metric"])
        options.setdefault("dtype", np.result_type(h.dtype, metric.dtype, vectors.real.dtype))
    with Plan(h, function, **options) as plan:
        result = plan._apply(vectors)
        plan._warn(stacklevel=4)
        return result


def apply_sgn(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return sgn(h) v for a vector, or for the columns of a matrix. The options are Plan's."""
    return _apply("sgn", h, v, options)


def apply_sqrt(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return sqrt(h) v for a vector, or for the columns of a matrix. The options are Plan's."""
    return _apply("sqrt", h, v, options)


def apply_invsqrt(h: Any, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return h^(-1/2) v for a vector, or for the columns of a matrix. The options are Plan's."""
    return _apply("invsqrt", h, v, options)


def apply_pow(h: Any, power: float, v: ArrayLike, **options: Any) -> NDArray[Any]:
    """Return h^power v for -1 <= power <= 1, like the three above. The options are Plan's."""
    return _apply("pow", h, v, dict(options, power=power))
