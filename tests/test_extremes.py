"""Small inputs at the edges of what the contract covers, against mpmath or an exact answer."""

import os
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import FEATURES, gaussian, hermitian
from scipy.sparse.linalg import aslinearoperator

import zolo

pytestmark = pytest.mark.filterwarnings("ignore::zolo.AccuracyWarning")
METHODS = "auto", "cg", "direct", "eig"


def precisely(f, h):
    with mpmath.workdps(150):
        w, q = mpmath.eigsy(mpmath.matrix(np.asarray(h).tolist()))
        return np.array((q * mpmath.diag([f(x) for x in w]) * q.T).tolist(), float)


def assert_covers(plan, got, exact, is_ok=True):
    size = abs(exact).max()
    assert np.linalg.norm((got - exact) / size) <= (plan.report.error + 2e-16) * np.linalg.norm(exact / size)
    assert (plan.report.status == zolo.Status.OK) == is_ok


def graded(small):
    scales = np.array([1, small, small])
    return np.array([[1, -0.4, 0.3], [-0.4, 1, -0.2], [0.3, -0.2, 1]]) * np.outer(scales, scales)


def gradient(plan, u, v):
    a, b = plan.gradient(u, v)
    return (a @ b.T + b @ a.T) / 2


@pytest.mark.parametrize("small", [1e-22, 1e-28, 1e-32])
def test_a_wide_pencil_fits_its_poles(small):
    plan = zolo.Plan(np.diag([small, 1]), "pow", power=-0.75, metric=np.diag([1, 1e-24]))
    assert_covers(plan, plan @ np.ones(2), np.array([small**-0.75, 1e-18]))


@pytest.mark.parametrize("function, least", [("sgn", 1e-58), ("invsqrt", 1e-100)])
def test_a_gradient_too_wide_for_its_poles_is_refused(function, least):
    with pytest.raises(zolo.ZoloError, match="too wide") as refusal:
        zolo.Plan(np.diag([1, least]), function).gradient(np.ones(2), np.ones(2))
    assert refusal.value.status == zolo.Status.OUT_OF_RANGE


def test_attempts_and_factorisations_can_be_cancelled():
    def count(stop):
        seen = []
        plan = zolo.Plan(np.diag([1, 1e-30]), "invsqrt",
                         progress=lambda r: seen.append(r) or len(seen) == stop)
        plan.gradient(np.ones(2), np.ones(2))
        return len(seen)

    for stop in 1, 2, 3, count(0):
        with pytest.raises(zolo.ZoloError, match="cancelled"):
            count(stop)


def test_a_slow_stack_can_be_cancelled_before_its_flops_suggest():
    x = gaussian((20000, 12, 11)) * np.geomspace(1, 1e-6, 12)[:, None]
    with pytest.raises(zolo.ZoloError, match="cancelled") as stop:
        zolo.sqrtm(x @ x.swapaxes(1, 2), method="direct", progress=lambda _: True)
    assert np.all(stop.value.statuses[10000:] == zolo.Status.CANCELLED)


def test_a_refused_derivative_keeps_to_its_budget():
    h, budget = hermitian(300), 1_200_000
    plan = zolo.Plan(h, "sqrt", memory_budget=budget)
    with pytest.raises(zolo.ZoloError, match="budget"):
        plan.derivative(h)
    assert plan.report.workspace <= budget
    assert np.allclose(plan @ (plan @ h[0]), h @ h[0])


@pytest.mark.parametrize("form", [sp.csr_matrix, aslinearoperator])
def test_cg_sees_a_cutoff_among_small_rows(form):
    h = graded(1e-12)
    plan = zolo.Plan(form(sp.kron(sp.eye(100), h)), "invsqrt", cutoff=9e-25, tol=1e-4, method="cg")
    exact = precisely(lambda x: x**-0.5 if x > 9e-25 else 0, h)[:, 0]
    assert_covers(plan, plan @ np.tile([1.0, 0, 0], 100), np.tile(exact, 100), is_ok=False)


def test_a_derivative_whose_square_overflows():
    s, c = 1e-14, 1 - 1e-13
    h = np.array([[1, 0, 0], [0, s, c * s], [0, c * s, s]])
    plan = zolo.Plan(h, "pow", power=-6)
    assert_covers(plan, plan.derivative(np.eye(3)), precisely(lambda x: -6 * x**-7, h), is_ok=False)


def test_there_is_no_derivative_at_the_cutoff():
    with pytest.raises(zolo.ZoloError, match="the cutoff"):
        zolo.Plan(np.array([[1e22, 1e-4], [1e-4, 1e-5]]), "invsqrt", cutoff=1e22).derivative(np.eye(2))


def test_subnormal_entries_keep_their_last_bit():
    h = np.array([[2.008930, 3.041631], [3.041631, 5.180654]]) * 1e-315
    plan = zolo.Plan(sp.csr_matrix(h), "invsqrt")
    assert_covers(plan, plan @ np.eye(2)[0], precisely(lambda x: x**-0.5, h)[:, 0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("power, diagonal, exact", [
    (1, [0.0, 0], [[1, 1], [1, 1]]), (2, [1.0, -1], [[2, 0], [0, -2]]), (2, [1.0, 0], [[2, 1], [1, 0]]),
    (3, [2.0, -1], [[12, 3], [3, 3]])])
def test_a_whole_power_has_a_gradient_everywhere(method, power, diagonal, exact):
    plan = zolo.Plan(np.diag(diagonal), "pow", power=power, method=method)
    assert_covers(plan, gradient(plan, np.ones(2), np.ones(2)), np.array(exact))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("power", [1, 1.5, 2, 2.5, 8])
@pytest.mark.parametrize("h", [np.diag([1e3, 1]), np.diag([1e12, 1e-8]), graded(1e-6)])
def test_powers_from_one_up_keep_mixed_units(form, power, h):
    plan = zolo.Plan(form(h), "pow", power=power)
    for column, exact in zip(plan.matrix().T, precisely(lambda x: x**power, h)):
        assert_covers(plan, column, exact)


def test_a_gradient_leaves_the_plan_as_it_was():
    h, v = sp.csr_matrix(hermitian(30)), np.ones(30)
    plan = zolo.Plan(h, "pow", power=1.25, method="eig")
    before = plan @ v
    plan.gradient(v, v)
    assert np.array_equal(plan @ v, before) and plan.report.matvecs == 1
    plan = zolo.Plan(np.diag([1.0, -1]), "pow", power=1.5)
    for call in lambda: plan.gradient(v[:2], v[:2]), lambda: plan @ v[:2]:
        with pytest.raises(zolo.ZoloError, match="the power"):
            call()


def test_a_whole_power_is_certified_as_its_apply_is():
    for power in 0.3, 1.5, -2:
        plan = zolo.Plan(hermitian(5), "pow", power=power)
        plan.matrix()
        whole = plan.report.certified
        plan.apply(np.ones(5))
        assert whole == plan.report.certified == (abs(power) <= 1)


def test_a_message_tells_the_error_from_the_tolerance():
    plan = zolo.Plan(aslinearoperator(hermitian(9)), "sqrt", tol=1e-17)
    plan.apply(np.ones(9))
    plan.set_tolerance(plan.report.error * 0.999)
    with pytest.warns(zolo.AccuracyWarning) as said:
        plan.apply(np.ones(9))
    words = str(said[0].message).replace(",", "").split()
    assert float(words[5]) > float(words[8])


def test_a_cutoff_that_is_too_low_is_named():
    x = gaussian((9, 4))
    with pytest.warns(zolo.AccuracyWarning, match="too low"):
        zolo.apply_invsqrt(aslinearoperator(x @ x.T), np.ones(9), cutoff=1e-20)


@pytest.mark.parametrize("name, value", [
    ("cutoff", np.ones(2)), ("shift", 1j), ("tol", "tight"), ("metric", np.ones(4)), ("metric", abs),
    ("spectrum", 1.0), ("memory_budget", None), ("matvec_limit", [1, 2]), ("low_modes", 1.5), ("cost", "low"),
    ("method", 2), ("triangle", "left")])
def test_a_wrong_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        zolo.apply_sqrt(hermitian(4), np.ones(4), **{name: value})


def test_sparse_vectors_are_named():
    with pytest.raises(TypeError, match="sparse"):
        zolo.apply_sqrt(hermitian(4), sp.eye(4, 2, format="csr"))


SOLVE_A_CUBE = """
import hashlib, locale, sys, numpy as np, scipy.sparse as sp, zolo
locale.setlocale(locale.LC_NUMERIC, sys.argv[1])
line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (26, 26))
h, v = sp.kronsum(line, sp.kronsum(line, line)).tocsr(), np.ones(26**3)
y = zolo.apply_pow(h, -1, v, method="direct")
print(locale.localeconv()["decimal_point"], np.allclose(h @ y, v), hashlib.sha256(y).hexdigest())
"""


def solve_a_cube(numbers="C", **environment):
    return subprocess.check_output([sys.executable, "-c", SOLVE_A_CUBE, numbers], text=True,
                                   env=dict(os.environ, **environment)).split()


@pytest.mark.skipif("scotch" not in FEATURES, reason="built without Scotch")
def test_dissection_minds_neither_a_decimal_comma_nor_another_scotch(tmp_path):
    (tmp_path / "map").write_text("<escape_char> /\nCHARMAP\n<U002C> /x2c\nEND CHARMAP\n")
    (tmp_path / "source").write_text('LC_NUMERIC\ndecimal_point "<U002C>"\nthousands_sep ""\ngrouping -1\n'
                                     "END LC_NUMERIC\n")
    subprocess.run(["localedef", "-c", "-f", "./map", "-i", "./source", "./comma"], cwd=tmp_path,
                   capture_output=True)
    assert solve_a_cube("comma", LOCPATH=str(tmp_path)) == [",", "True", solve_a_cube()[2]]
    for wide in Path("/usr/lib").glob("*/scotch-int64"):
        assert solve_a_cube(LD_LIBRARY_PATH=str(wide))[1] == "True"
