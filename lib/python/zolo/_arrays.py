"""What the caller gives as an array, without the values that it marks as missing."""
from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._petsc import is_vec


def _masks_anything(x: Any) -> bool:
    if isinstance(x, (list, tuple)):
        return any(_masks_anything(part) for part in x if not isinstance(part, (int, float)))
    return isinstance(x, np.ma.MaskedArray) and bool(np.any(x.mask))


def _column_types(table: Any) -> list[Any]:
    return list(table.dtypes) if getattr(table, "ndim", 1) > 1 else [table.dtype]


def _from_nullable(table: Any) -> NDArray[Any]:
    """NumPy makes objects of pandas' nullable columns, or NaNs of their gaps."""
    if np.any(np.asarray(table.isna())):
        raise ValueError("the table has missing values; fill them in, or drop them")
    types = _column_types(table)
    return np.asarray(table.to_numpy(np.result_type(*(getattr(t, "numpy_dtype", t) for t in types))))


def as_array(x: Any) -> NDArray[Any]:
    if type(x) is np.ndarray:
        return x
    if hasattr(x, "tocsr"):
        raise TypeError("only the matrix and the metric may be sparse; convert vectors with .toarray()")
    if is_vec(x):
        return np.array(x.getArray(readonly=True))
    if _masks_anything(x):
        raise ValueError("the array has masked entries, which have no value; fill them in, or drop them")
    if hasattr(x, "isna") and any(hasattr(t, "numpy_dtype") for t in _column_types(x)):
        return _from_nullable(x)
    return np.asarray(x)
