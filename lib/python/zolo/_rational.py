"""Best rational approximations and their forms. zolo.h gives each form's formula."""
from __future__ import annotations

import ctypes
import weakref
from ctypes import byref, c_double, c_int
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Function, check, function_argument, library

Array = NDArray[np.float64]


class Coefficients:
    """A best rational approximation, from `coefficients` or a Plan. Calling it evaluates it.

    sgn x ~ x g(x^2), and a root or power ~ g(x), where
    g(t) = constant + linear t + sum(residues / (t + shifts)).
    """

    def __init__(self, handle: ctypes.c_void_p) -> None:
        self._handle = handle
        weakref.finalize(self, library.zolo_rational_destroy, handle)
        self.degree: int = library.zolo_rational_degree(handle)
        self.max_error: float = library.zolo_rational_max_error(handle)
        constant, linear, count = c_double(), c_double(), c_int()
        shifts, residues = self._room(), self._room()
        check(library.zolo_rational_partial_fractions(
            handle, byref(constant), byref(linear), byref(count), shifts.ctypes, residues.ctypes))
        self.constant: float = constant.value
        self.linear: float = linear.value
        self.shifts: Array = shifts[:count.value]
        self.residues: Array = residues[:count.value]

    def __call__(self, x: ArrayLike) -> Any:
        points = np.asarray(x, float)
        values = [library.zolo_rational_eval(self._handle, point) for point in points.flat]
        return np.reshape(values, points.shape)[()]

    def product(self) -> tuple[float, Array, Array]:
        """Returns the factor, zeros and poles of g."""
        factor, zero_count, pole_count = c_double(), c_int(), c_int()
        zeros, poles = self._room(), self._room()
        check(library.zolo_rational_product(self._handle, byref(factor), byref(zero_count),
                                            zeros.ctypes, byref(pole_count), poles.ctypes))
        return factor.value, zeros[:zero_count.value], poles[:pole_count.value]

    def continued_fraction(self) -> Array:
        """Returns b, where sgn s ~ b[0] s + 1 / (b[1] s + 1 / (b[2] s + ...))."""
        count, b = c_int(), self._room()
        check(library.zolo_rational_continued_fraction(self._handle, byref(count), b.ctypes))
        return b[:count.value]

    def cayley(self) -> tuple[int, Array]:
        """Returns the power and the weights of the Cayley form."""
        power, weights = c_int(), self._room()
        check(library.zolo_rational_cayley(self._handle, byref(power), weights.ctypes))
        return power.value, weights[:self.degree]

    def extrema(self) -> Array:
        """Returns the degree + 1 points at which the error alternates."""
        points = self._room()
        check(library.zolo_rational_extrema(self._handle, points.ctypes))
        return points

    def _room(self) -> Array:
        return np.zeros(self.degree + 1)


def coefficients(function: Function, lo: float, hi: float, *, degree: int | None = None,
                 tol: float | None = None, type: int = 0,
                 power: float | None = None) -> Coefficients:
    """Returns the approximation on [lo, hi] of this degree, or of the least that meets tol."""
    if (degree is None) == (tol is None):
        raise ValueError("give either a degree or a tolerance")
    if any(value != c_int(value).value for value in (degree or 0, type)):
        raise ValueError("the degree or the type is far too large")
    handle = ctypes.c_void_p()
    start = byref(handle), function_argument(function, power), type, lo, hi
    prefix = "zolo_rational_from_" if power is None else "zolo_rational_pow_from_"
    check(getattr(library, prefix + "degree")(*start, degree) if tol is None
          else getattr(library, prefix + "tolerance")(*start, tol))
    return Coefficients(handle)
