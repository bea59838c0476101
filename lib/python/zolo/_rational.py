"""Best rational approximations and their forms. zolo.h gives each form's formula."""
from __future__ import annotations

import copy
import ctypes
from ctypes import byref, c_double, c_int
from typing import Any, Callable, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Function, ZoloError, check, function_argument, index_of, library, power_of
from ._numbers import as_number

Array = NDArray[np.float64]
Form = TypeVar("Form")


def _product(handle: ctypes.c_void_p, room: int) -> tuple[float, Array, Array]:
    factor, zero_count, pole_count = c_double(), c_int(), c_int()
    zeros, poles = np.zeros(room), np.zeros(room)
    check(library.zolo_rational_product(handle, byref(factor), byref(zero_count), zeros.ctypes,
                                        byref(pole_count), poles.ctypes))
    return factor.value, zeros[:zero_count.value], poles[:pole_count.value]


def _continued_fraction(handle: ctypes.c_void_p, room: int) -> Array:
    count, b = c_int(), np.zeros(room)
    check(library.zolo_rational_continued_fraction(handle, byref(count), b.ctypes))
    return b[:count.value]


def _cayley(handle: ctypes.c_void_p, room: int) -> tuple[int, Array]:
    power, weights = c_int(), np.zeros(room)
    check(library.zolo_rational_cayley(handle, byref(power), weights.ctypes))
    return power.value, weights[:-1]


def _extrema(handle: ctypes.c_void_p, room: int) -> Array:
    points = np.zeros(room)
    check(library.zolo_rational_extrema(handle, points.ctypes))
    return points


class Coefficients:
    """A best rational approximation, from `coefficients` or a Plan. Calling it evaluates it.

    sgn x ~ x g(x^2), and a root or power ~ g(x), where
    g(t) = constant + linear t + sum(residues / (t + shifts)).
    It holds only numbers, so it can be pickled and copied.
    """

    def __init__(self, handle: ctypes.c_void_p, power: float) -> None:
        """Takes the C object over. The power is 0 for sgn."""
        try:
            self._power = power
            self.degree: int = library.zolo_rational_degree(handle)
            self.max_error: float = library.zolo_rational_max_error(handle)
            self._at_zero: float = library.zolo_rational_eval(handle, 0)
            constant, linear, count = c_double(), c_double(), c_int()
            shifts, residues = np.zeros(self.degree + 1), np.zeros(self.degree + 1)
            check(library.zolo_rational_partial_fractions(handle, byref(constant), byref(linear),
                                                          byref(count), shifts.ctypes,
                                                          residues.ctypes))
            self.constant: float = constant.value
            self.linear: float = linear.value
            self.shifts: Array = shifts[:count.value]
            self.residues: Array = residues[:count.value]
            self._terms = np.stack([self.shifts, self.residues])  # the caller may change those
            self._forms: dict[str, Any] = {}  # each, or why it does not exist
            for form in _product, _continued_fraction, _cayley, _extrema:
                try:
                    self._forms[form.__name__] = form(handle, self.degree + 1)
                except (ValueError, ZoloError) as refusal:
                    self._forms[form.__name__] = refusal.with_traceback(None)
        finally:
            library.zolo_rational_destroy(handle)

    def __call__(self, x: ArrayLike) -> Any:
        points = np.asarray(x, float).astype(np.longdouble)
        shifts, residues = self._terms.astype(np.longdouble)
        t = points * points if self._power == 0 else points
        with np.errstate(all="ignore"):
            if self._power > 0:  # measured from g(0), the terms do not cancel
                slope = sum(-r / s / (t + s) for s, r in zip(shifts, residues))
                value = self._at_zero + t * (self.linear + slope)
            else:
                value = self.constant + np.zeros_like(t)
                value = value + sum(r / (t + s) for s, r in zip(shifts, residues))
            if self._power == 0:
                value = np.where(points == 0, np.copysign(self._at_zero, points), points * value)
            return np.asarray(value, float)[()]

    def product(self) -> tuple[float, Array, Array]:
        """Returns the factor, zeros and poles of g."""
        return self._form(_product)

    def continued_fraction(self) -> Array:
        """Returns b, where sgn s ~ b[0] s + 1 / (b[1] s + 1 / (b[2] s + ...))."""
        return self._form(_continued_fraction)

    def cayley(self) -> tuple[int, Array]:
        """Returns the power and the weights of the Cayley form."""
        return self._form(_cayley)

    def extrema(self) -> Array:
        """Returns the degree + 1 points at which the error alternates."""
        return self._form(_extrema)

    def _form(self, form: Callable[[ctypes.c_void_p, int], Form]) -> Form:
        stored: Form = copy.deepcopy(self._forms[form.__name__])
        if isinstance(stored, Exception):
            raise stored
        return stored


def coefficients(function: Function, lo: float, hi: float, *, degree: int | None = None,
                 tol: float | None = None, type: int = 0,
                 power: float | None = None) -> Coefficients:
    """Returns the approximation on [lo, hi] of this degree, or of the least that meets tol."""
    if (degree is None) == (tol is None):
        raise ValueError("give either a degree or a tolerance")
    for name, value in ("degree", degree or 0), ("type", type):
        if not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
    lo, hi = as_number(lo, "lo"), as_number(hi, "hi")
    if any(value != c_int(value).value for value in (degree or 0, type)):
        raise ValueError("the degree or the type is far too large")
    handle = ctypes.c_void_p()
    index_of(function, ("sgn", "sqrt", "invsqrt", "pow"), "function")
    start = byref(handle), function_argument(function, power=power), type, lo, hi
    prefix = "zolo_rational_from_" if power is None else "zolo_rational_pow_from_"
    check(getattr(library, prefix + "degree")(*start, degree) if tol is None
          else getattr(library, prefix + "tolerance")(*start, as_number(tol, "tol")))
    return Coefficients(handle, power_of(function, power))
