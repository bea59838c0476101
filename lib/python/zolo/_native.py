"""The C library through ctypes, and its statuses as exceptions."""
from __future__ import annotations

import ctypes
import enum
import os
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p
from pathlib import Path
from typing import Any, Literal, Sequence

from ._numbers import as_number

Function = Literal["sgn", "sqrt", "invsqrt", "log", "pow", "exp", "fermi"]
Method = Literal["auto", "cg", "direct", "eig"]
FUNCTIONS = ("sgn", "sqrt", "invsqrt", "log", "pow", "exp", "fermi")  # the first four are constants in C
PARAMETERS = {"pow": "power", "exp": "t", "fermi": "kT"}
METHODS = ("auto", "cg", "direct", "eig")

MATVEC = ctypes.CFUNCTYPE(c_int, c_void_p, c_int64, c_void_p, c_int64, c_void_p, c_int64)
PAIRS = MATVEC
SUM = ctypes.CFUNCTYPE(c_int, c_void_p, c_int64, c_void_p)
SOLVER = ctypes.CFUNCTYPE(c_int, c_void_p, c_double, c_double, c_double, c_int64, c_void_p, c_int64,
                          c_void_p, c_int64)
PROGRESS = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p)


class Status(enum.IntEnum):
    """The C library's zolo_status."""

    OK = 0
    INACCURATE = 1
    MATVEC_LIMIT = 2
    BAD_ARGUMENT = -1
    NO_MEMORY = -2
    OVER_BUDGET = -3
    CALLBACK_FAILED = -4
    CANCELLED = -5
    NOT_FINITE = -6
    NOT_HERMITIAN = -7
    NEGATIVE_EIGENVALUE = -8
    SINGULAR = -9
    OUT_OF_RANGE = -10
    UNSUPPORTED = -11
    SOLVER_FAILED = -12
    NOT_CONVERGED = -13


class ZoloError(RuntimeError):
    """There is no result. `status` says why."""

    # For a stack: each matrix's status, and the results, which are NaN where it failed.
    statuses: Any = None
    result: Any = None

    def __init__(self, message: str, status: Status = Status.UNSUPPORTED) -> None:
        super().__init__(message)
        self.status = status


class AccuracyWarning(RuntimeWarning):
    """The result missed the tolerance."""


# Each prototype is its result, then its arguments.
_TYPES: dict[str, Any] = {"i": c_int, "l": c_int64, "d": c_double, "p": c_void_p, "s": c_char_p,
                          "v": None}
_PROTOTYPES = {
    "last_message": "s", "set_solver_message": "vs", "version": "s",
    "op_dense": "ipilpli", "op_csr": "ipilpppi", "op_callback": "ipilpp", "op_set_shift": "ipd",
    "op_set_cost": "ipd", "op_set_precision": "ipi", "op_changed": "ip", "op_destroy": "vp",
    "plan_create": "ippi", "plan_destroy": "vp", "plan_set_tolerance": "ipd",
    "plan_set_spectrum": "ipdd", "plan_set_method": "ipi", "plan_set_memory_budget": "ipl",
    "plan_set_matvec_limit": "ipl", "plan_set_deflation": "iplppl", "plan_set_frozen": "ipi",
    "plan_set_progress": "ippp", "plan_apply": "iplplpl", "plan_solve_shifts": "iplpppl",
    "plan_set_relative_cutoff": "ipd", "plan_set_pseudo": "ipi", "plan_set_states": "ipd",
    "plan_trace": "ipp", "plan_stack_traces": "ipllppp", "plan_diagonal": "ipp", "plan_entries": "ippp",
    "report_shift": "dp",
    "plan_set_cutoff": "ipd", "plan_rational": "ipp", "plan_report": "pp",
    "plan_set_low_modes": "ipl", "plan_low_modes": "ipppl",
    "plan_matrix": "ippl", "plan_stack": "ipllppp", "plan_derivative": "ipllpppp",
    "op_set_global_sum": "ipipp", "op_set_solver": "ipppp", "apply_sgn": "ipp", "apply_pow": "ipdp",
    "plan_create_pow": "ippd", "plan_create_exp": "ippd", "plan_create_fermi": "ippd",
    "plan_gradient": "iplplplpp", "op_pencil": "ippp",
    "rational_pow_from_degree": "ipdiddi", "rational_pow_from_tolerance": "ipdiddd",
    "report_status": "ip", "report_error": "dp", "report_certified": "ip", "report_method": "ip",
    "report_matvecs": "lp", "report_poles": "lp", "report_seconds": "dp", "report_workspace": "lp",
    "report_spectrum_lo": "dp", "report_spectrum_hi": "dp", "report_column_status": "ipl",
    "report_column_error": "dpl",
    "rational_from_degree": "ipiiddi", "rational_from_tolerance": "ipiiddd",
    "rational_destroy": "vp", "rational_degree": "ip", "rational_max_error": "dp",
    "rational_eval": "dpd", "rational_partial_fractions": "ipppppp", "rational_product": "ipppppp",
    "rational_continued_fraction": "ippp", "rational_cayley": "ippp", "rational_extrema": "ipp",
}


def _load() -> ctypes.CDLL:
    """pip puts the library beside this file, and `make install` records where it went.
    ZOLO_LIBRARY overrides both."""
    record = Path(__file__).with_name("library-path")
    installed = (record.read_text().strip() if record.exists()
                 else str(record.with_name("libzolo.so.0")))
    loaded = ctypes.CDLL(os.environ.get("ZOLO_LIBRARY")
                         or (installed if os.path.exists(installed) else "libzolo.so.0"))
    for name, prototype in _PROTOTYPES.items():
        function = getattr(loaded, "zolo_" + name)
        function.restype, *function.argtypes = (_TYPES[code] for code in prototype)
    return loaded


library = _load()


def last_message() -> str:
    return str(library.zolo_last_message().decode())


def check(status: int) -> None:
    if status == Status.BAD_ARGUMENT:
        raise ValueError(last_message())
    if status == Status.NO_MEMORY:
        raise MemoryError(last_message())
    if status < 0:
        raise ZoloError(last_message(), Status(status))


def index_of(name: str, names: Sequence[str], argument: str) -> int:
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"the {argument} {name!r} is not one of {', '.join(names)}")
    return names.index(name)


def function_argument(function: str, **given: float | None) -> int | float:
    """The C library's constant for a function, or its parameter."""
    constant = index_of(function, FUNCTIONS, "function") + 1
    if function == "exp" and given.get("t") is None:
        given["t"] = 1
    for owner, name in PARAMETERS.items():
        if (function == owner) != (given.get(name) is not None):
            raise ValueError(f'the function "{owner}" needs a {name}, and no other function takes one')
    own = PARAMETERS.get(function)
    return as_number(given[own], own) if own else constant


def create_plan(plan: Any, op: Any, function: str, argument: int | float) -> int:
    name = "zolo_plan_create" + ("_" + function if function in PARAMETERS else "")
    return int(getattr(library, name)(plan, op, argument))


def power_of(function: str, power: float | None) -> float:
    """0 stands for any other function."""
    return {"sqrt": 0.5, "invsqrt": -0.5}.get(function, 0) if power is None else as_number(power, "power")
