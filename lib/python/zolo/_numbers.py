"""What the caller gives as one number."""
from __future__ import annotations

from typing import Any

import numpy as np


def as_number(x: Any, name: str) -> float:
    """What ctypes would refuse without naming it."""
    if type(x) in (float, int):
        return float(x)
    if np.ndim(x) != 0 or np.iscomplexobj(x) or x is None or isinstance(x, (str, bytes)):
        shape = f" of shape {np.shape(x)}" if np.ndim(x) else ""
        raise TypeError(f"{name} must be one real number, not a {type(x).__name__}{shape}")
    try:
        return float(x)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one real number, not a {type(x).__name__}") from None


def as_count(x: Any, name: str) -> int:
    """Clipped to what an int64_t holds, since ctypes would wrap it round."""
    number = as_number(x, name)
    if number != number:
        raise ValueError(f"{name} must be a number, not NaN")
    return int(max(-2**62, min(number, 2**62)))
