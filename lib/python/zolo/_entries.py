"""The entries that the library gives on the patterns of h and the metric, as one matrix."""
from __future__ import annotations

from typing import Any, Sequence

import numpy as np
from numpy.typing import NDArray


def room_for(pattern: Any, n: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.empty((n, n), dtype, "F") if pattern is None else np.empty(pattern[0][-1], dtype)


def merged(patterns: Sequence[Any], values: Sequence[NDArray[Any]],
           n: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The arrays of a CSR matrix. An entry that is stored twice comes once."""
    places = []
    for starts, indices, by_columns in patterns:
        major, minor = np.repeat(np.arange(n), np.diff(starts)), indices[:starts[-1]].astype(np.int64)
        places.append(minor * n + major if by_columns else major * n + minor)
    keys, data = np.concatenate(places), np.concatenate(values)
    if not np.all(keys[1:] > keys[:-1]):
        keys, first = np.unique(keys, return_index=True)
        data = data[first]
    return data, keys % max(n, 1), np.searchsorted(keys, np.arange(n + 1) * n)
