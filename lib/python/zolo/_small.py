"""Calls on a small array with no options, for which making a Plan would take most of the time."""
from __future__ import annotations

import warnings
from ctypes import byref, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._native import AccuracyWarning, check, create_plan, last_message, library
from ._operator import ROW_MAJOR, SCALARS, TRIANGLES

_CODES = {dtype: code + 1 for code, dtype in enumerate(SCALARS)}
_FLAGS = ROW_MAJOR | TRIANGLES["full"]
_LARGEST = 96  # such a call is over before a Ctrl-C would be missed


def is_small(h: Any) -> bool:
    return (type(h) is np.ndarray and h.ndim == 2 and len(h) == h.shape[1] <= _LARGEST
            and h.dtype in _CODES and h.flags.c_contiguous and h.flags.aligned)


def _judge(status: int) -> None:
    check(status)
    warnings.warn(last_message(), AccuracyWarning, 5)


def apply_small(function: str, argument: float, h: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
    op, plan, y, n = c_void_p(), c_void_p(), v.copy(), len(h)
    status = library.zolo_op_dense(byref(op), _CODES[h.dtype], len(h), h.ctypes.data, len(h), _FLAGS)
    try:
        status = (status or create_plan(byref(plan), op, function, argument)
                  or library.zolo_plan_apply(plan, 1, y.ctypes.data, n, y.ctypes.data, n))
    finally:
        library.zolo_plan_destroy(plan)
        library.zolo_op_destroy(op)
    if status:
        _judge(status)
    return y


def small_matrix(function: str, argument: float, h: NDArray[Any]) -> NDArray[Any]:
    op, plan, f, n = c_void_p(), c_void_p(), np.empty(h.shape, h.dtype, "F"), len(h)
    status = library.zolo_op_dense(byref(op), _CODES[h.dtype], n, h.ctypes.data, n, _FLAGS)
    try:
        status = (status or create_plan(byref(plan), op, function, argument)
                  or library.zolo_plan_matrix(plan, f.ctypes.data, n))
    finally:
        library.zolo_plan_destroy(plan)
        library.zolo_op_destroy(op)
    if status:
        _judge(status)
    return f
