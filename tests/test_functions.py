"""log, exp and the Fermi function, against eigendecomposition. The sweeps draw them too."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from conftest import gaussian, hermitian
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import zolo

pytestmark = pytest.mark.filterwarnings("error::zolo.AccuracyWarning")
METHODS = "auto", "cg", "direct", "eig"
FUNCTIONS = [("log", {}, np.log),
             ("exp", {"t": -3.0}, lambda w: np.exp(-3 * w)),
             ("exp", {"t": 0.5}, lambda w: np.exp(w / 2)),
             ("fermi", {"kT": 0.02, "shift": 1.0}, lambda w: expit((1 - w) / 0.02)),
             ("fermi", {"kT": 0.0, "shift": 1.0}, lambda w: 1.0 * (w < 1))]


def with_spectrum(w, dtype=float):
    q = np.linalg.qr(gaussian((len(w), len(w)), dtype))[0]
    h = (q * w) @ q.conj().T
    return ((h + h.conj().T) / 2).astype(dtype)


def spread(dtype=float):
    return with_spectrum(np.r_[np.geomspace(0.05, 0.9, 15), np.linspace(1.1, 4, 15)], dtype)


def whole(f, h, s=None):
    w, q = scipy.linalg.eigh(h.astype(np.result_type(h, float)), s)
    return (q * f(w)) @ np.linalg.inv(q)


def assert_covers(plan, got, exact, floor):
    assert np.linalg.norm(got - exact) <= (plan.report.error + 1e-14) * max(np.linalg.norm(exact), floor)


@pytest.mark.parametrize("name, options, f", FUNCTIONS)
@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize("method", METHODS)
def test_every_kind_of_operator(name, options, f, dtype, method):
    h, v = spread(dtype), gaussian(30, dtype).astype(dtype)
    exact = whole(f, h)
    floor = np.linalg.norm(v) * (np.linalg.norm(exact, 2) if name == "exp" else 1)
    for operator in h, sp.csr_matrix(h), aslinearoperator(h):
        plan = zolo.Plan(operator, name, method=method, tol=1e4 * np.finfo(dtype).eps ** 0.9, **options)
        assert_covers(plan, plan @ v, exact @ v, floor)


@pytest.mark.parametrize("name, options, f", FUNCTIONS)
@pytest.mark.parametrize("method", METHODS)
def test_pencils_and_whole_matrices(name, options, f, method):
    h, s = spread(), np.diag(np.linspace(1, 1.03, 30)) + 0.001
    for metric in None, s:
        got = zolo.Plan(h, name, metric=metric, method=method, tol=1e-9, **options).matrix()
        assert np.allclose(got, whole(f, h, metric), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name, options, f", FUNCTIONS)
@pytest.mark.parametrize("method", METHODS)
def test_gradients(name, options, f, method):
    h, (u, v), step = spread(), gaussian((2, 30)), 1e-6 * hermitian(30, definite=False)
    a, b = zolo.Plan(h, name, method=method, tol=1e-7, **options).gradient(u, v)
    change = u @ (whole(f, h + step) - whole(f, h - step)) @ v / 2
    assert np.sum(step * (a @ b.T)) == pytest.approx(change, rel=1e-5)


def test_exp_undoes_log_on_a_stack():
    stack = np.stack([scale * hermitian(7) for scale in (1e-9, 1, 1e9)])
    for back, h in zip(zolo.expm(zolo.logm(stack)), stack):
        assert np.linalg.norm(back - h) <= 1e-11 * np.linalg.norm(h)


@pytest.mark.parametrize("method", ["cg", "direct"])
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_the_poles_hold_on_the_whole_range(method, tol):
    x = np.geomspace(1e-4, 1, 400)
    for name, options, w, exact in (("log", {}, x, np.log(x)),
                                    ("exp", {"t": -2e3}, x - x[0], np.exp(-2e3 * (x - x[0]))),
                                    ("fermi", {"kT": 1e-3}, np.r_[-x, x], expit(-1e3 * np.r_[-x, x]))):
        got = zolo.Plan(sp.diags(w).tocsr(), name, method=method, tol=tol, **options) @ np.ones(len(w))
        assert np.linalg.norm(got - exact) <= tol * max(np.linalg.norm(exact), len(w) ** 0.5)


@pytest.mark.parametrize("method", METHODS)
def test_log_takes_a_cutoff(method):
    h = with_spectrum(np.r_[0, 0, np.geomspace(0.1, 5, 10)])
    exact = whole(lambda w: np.log(np.where(w > 0.01, w, 1)), h)
    assert np.allclose(zolo.logm(h, cutoff=0.01, method=method, tol=1e-9), exact, rtol=0, atol=1e-8)


def test_an_eigenvalue_at_mu_counts_with_the_full_slope():
    h, v = with_spectrum(np.array([-1, -0.5, 0, 0.7, 1])).astype("f"), np.ones(5, "f")
    plan = zolo.Plan(aslinearoperator(h), "fermi", kT=1e-5, method="cg")
    with pytest.warns(zolo.AccuracyWarning):
        assert_covers(plan, plan @ v, whole(lambda w: expit(-w / 1e-5), h) @ v, 5**0.5)


@pytest.mark.parametrize("x", range(96, 106))
def test_a_slope_that_underflows_in_single_counts_in_the_error(x):
    plan = zolo.Plan(aslinearoperator(np.array([[x / 64]], "f")), "fermi", kT=1 / 64)
    with pytest.warns(zolo.AccuracyWarning):
        got = plan.derivative(np.array([[1e10]], "f")).item()
    assert abs(got / (-64e10 * expit(-float(x))) - 1) <= plan.report.error


def test_a_limit_on_products_is_not_taken_for_overflow():
    plan = zolo.Plan(aslinearoperator(np.diag(np.linspace(0, 1, 50))), "exp", t=-1e3, method="cg",
                     matvec_limit=1)
    with pytest.warns(zolo.AccuracyWarning, match="limit"):
        assert np.isfinite(plan.apply(np.ones(50))).all()
    assert plan.report.error == np.inf


def test_log_keeps_mixed_units():
    c = np.array([[1, 0.5], [0.5, 1]])
    got = zolo.logm(c * np.outer([1e-15, 1e15], [1e-15, 1e15]))
    assert np.allclose(got, np.diag(np.log([0.75e-30, 1e30])), rtol=0, atol=1e-8)


def test_a_derivative_leaves_no_correction_for_another_function():
    h = with_spectrum(np.geomspace(1e-4, 1, 6))
    plan = zolo.Plan(h, "pow", power=-2, method="eig", tol=1e-11)
    with pytest.warns(zolo.AccuracyWarning):
        plan.set_tolerance(1e-15)
        plan.derivative(hermitian(6))
    plan.set_tolerance(1e-11)
    assert np.allclose(h @ plan.matrix() @ h, np.eye(6), rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name, options, w, words", [
    ("log", {}, [-1, 2], "negative"),
    ("exp", {"t": 1e3}, [1, 2], "overflow"),
    ("exp", {"t": np.nan}, [1, 2], "finite"),
    ("fermi", {"kT": np.inf}, [1, 2], "finite"),
    ("fermi", {"kT": -1.0}, [1, 2], "negative"),
    ("exp", {"t": 1.0, "cutoff": 0.1}, [1, 2], "cutoff"),
    ("fermi", {"kT": 1.0, "cutoff": 0.1}, [1, 2], "cutoff")])
def test_refusals_name_the_cause(method, name, options, w, words):
    with pytest.raises((zolo.ZoloError, ValueError), match=words):
        zolo.Plan(with_spectrum(np.array(w, float)), name, method=method, **options) @ np.array([1, 0.3])


def test_log_of_a_singular_matrix_is_refused():
    with pytest.raises(zolo.ZoloError, match="singular"):
        zolo.logm(np.ones((3, 3)))


@pytest.mark.parametrize("name, options, f", [("log", [], np.log), ("exp", ["--time", -3], FUNCTIONS[1][2]),
                                              ("fermi", ["--kt", 0.02, "--shift", 1], FUNCTIONS[3][2])])
def test_the_program(program, name, options, f):
    h, v = spread(), gaussian((30, 2))
    done = program.apply(name, h, v, *options)
    assert done.code == 0 and np.allclose(done.y, whole(f, h) @ v, rtol=0, atol=1e-8)
