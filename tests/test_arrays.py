"""The Python package as array code uses it: whole matrices, stacks, and SciPy's and pandas' conventions."""
import copy
import os
import pickle
import subprocess
import sys
import warnings

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, expm_multiply

import zolo

pytestmark = pytest.mark.filterwarnings("error::zolo.AccuracyWarning")
COUPLED = np.array([[1, 0.6], [0.6, 1]])


def covariances(*shape, dtype=float):
    x = np.random.default_rng(0).standard_normal((*shape, 2 * shape[-1] + 3, 2))
    x = x @ [1, 1j] if np.dtype(dtype).kind == "c" else x[..., 0]
    return (x @ x.conj().swapaxes(-1, -2)).astype(dtype)


def by_eigh(h, power):
    w, q = np.linalg.eigh(h.astype(complex))
    return (q * w[..., None, :] ** power) @ q.conj().swapaxes(-1, -2)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("shape", [(1,), (5,), (120,), (7, 1), (3, 4, 6), (3, 100), (0, 3), (2, 0), (0,)])
def test_matrices_and_stacks(shape, dtype):
    h = covariances(*shape, dtype=dtype)
    for got, power in ((zolo.sqrtm(h), 0.5), (zolo.invsqrtm(h), -0.5), (zolo.powm(h, -1.5), -1.5),
                       (zolo.signm(h), 0)):
        assert got.dtype == h.dtype and np.array_equal(got, got.conj().swapaxes(-1, -2))
        exact = by_eigh(h, power)
        assert np.linalg.norm(got - exact) <= (1e-4 if dtype in "fF" else 1e-10) * np.linalg.norm(exact)


def test_every_kind_of_matrix_and_option():
    h, s = covariances(2, 6, dtype=complex)
    for form in np.asfortranarray, np.ndarray.tolist, sp.csr_matrix, aslinearoperator:
        assert np.allclose(zolo.sqrtm(form(h)), by_eigh(h, 0.5))
    assert np.allclose(zolo.sqrtm(np.tril([h, s]), triangle="lower", shift=-1)[1],
                       by_eigh(s + np.eye(6), 0.5))
    w, x = scipy.linalg.eigh(h, s)
    assert np.allclose(zolo.sqrtm([s, h], metric=s)[1], (x * w**0.5) @ x.conj().T @ s)
    with pytest.raises(ValueError, match="square"):
        zolo.sqrtm(np.ones((2, 3, 4)))


def test_each_column_in_mixed_units():
    units = np.array([1, 1e-12, 1e5, 1e-12, 1e-4])
    h = covariances(5) * np.outer(units, units)
    with mpmath.workdps(80):
        w, q = mpmath.eigsy(mpmath.matrix(h.tolist()))
        exact = np.array((q * mpmath.diag([mpmath.sqrt(x) for x in w]) * q.T).tolist(), float)
    for root in zolo.sqrtm(h), zolo.sqrtm([h, h])[1]:
        assert (np.linalg.norm(root - exact, axis=0) < 1e-10 * np.linalg.norm(exact, axis=0)).all()


def test_a_stack_names_its_failure_and_warns_once():
    h = covariances(3, 4, 5)
    h[2, 1] *= -1
    with pytest.raises(zolo.ZoloError, match=r"index \(2, 1\).*negative") as caught:
        zolo.sqrtm(h)
    good = caught.value.statuses == zolo.Status.OK
    assert good.sum() == 11 and np.isnan(caught.value.result[2, 1]).all()
    assert np.allclose(caught.value.result[good], by_eigh(h[good], 0.5))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        zolo.sqrtm(h[:2], tol=1e-17)
    assert len(seen) == 1 and "8 of 8" in str(seen[0].message) and seen[0].filename == __file__
    with pytest.raises(zolo.ZoloError, match="cancelled"):
        zolo.sqrtm(np.broadcast_to(np.eye(60), (2000, 60, 60)), progress=lambda _: True)


def test_the_derivative_of_a_root_solves_sylvesters_equation():
    h, e = covariances(2, 7, dtype=complex)
    plan = zolo.Plan(h, "sqrt")
    root, d = plan.matrix(), plan.derivative(e)
    assert np.allclose(root @ d + d @ root, e)


def insert(h):
    h[0, 1] = h[1, 0] = 0.6


def replace(h):
    h.data = 4 * h.data


def edit_list(h):
    h[0][0] = 9.0


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("is_metric", [False, True])
@pytest.mark.parametrize("make, edit", [(lambda: sp.csr_matrix(np.eye(2)), insert),
                                        (COUPLED.tolist, edit_list),
                                        (lambda: sp.csc_matrix(COUPLED), replace)])
def test_changed_follows_arrays_that_were_replaced(make, edit, is_metric):
    h = make()
    plan = zolo.Plan(np.eye(2), "invsqrt", metric=h) if is_metric else zolo.Plan(h, "sqrt")
    for _ in range(2):
        plan.apply([1.0, 0])
        edit(h)
        plan.changed()
        assert np.allclose(plan @ np.eye(2), by_eigh(h.toarray() if sp.issparse(h) else np.array(h), 0.5))


def test_masked_values_are_refused():
    masked, plan = np.ma.masked_values([1, -999.0], -999), zolo.Plan(COUPLED, "sqrt")
    for call in (lambda: zolo.apply_sqrt(COUPLED, masked), lambda: plan @ masked,
                 lambda: plan.gradient(masked, [1, 1]),
                 lambda: zolo.sqrtm([masked, masked]), lambda: zolo.Plan(COUPLED, "sqrt", deflate=masked),
                 lambda: zolo.Plan(COUPLED, "sqrt", metric=np.ma.masked_less(COUPLED, 1))):
        with pytest.raises(ValueError, match="masked"):
            call()
    assert np.allclose(zolo.sqrtm(np.ma.array(COUPLED, mask=False)), by_eigh(COUPLED, 0.5))


def test_pandas_nullable_types():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(COUPLED).astype("Float64")
    assert np.allclose(zolo.apply_sqrt(frame, pandas.Series([1, 0], dtype="Int64")), by_eigh(COUPLED, 0.5)[0])
    with pytest.raises(ValueError, match="missing"):
        zolo.apply_sqrt(frame, pandas.Series([1, None], dtype="Int64"))


def test_an_operator_with_no_dtype_and_repeated_booleans():
    class Untyped(LinearOperator):
        def _matvec(self, x):
            return np.array([[2, 1j], [-1j, 2]]) @ x

    assert np.allclose(zolo.Plan(Untyped(None, (2, 2)), "pow", power=1) @ [1, 0], [2, -1j])
    for h in sp.coo_matrix(([True, True], ([0, 0], [0, 0]))), sp.csr_matrix(([True, True], [0, 0], [0, 2])):
        assert np.allclose(zolo.apply_sqrt(h, [1.0]), 1)


@pytest.mark.filterwarnings("ignore:Trace of LinearOperator")
def test_scipy_takes_a_plan_as_a_linear_operator():
    h, v = covariances(4, dtype=complex), np.arange(4.0)
    plan, f = zolo.Plan(h, "invsqrt"), by_eigh(h, -0.5)
    for ours, exact in (plan.T, f.T), (plan.H, f), (plan @ plan, f @ f), (2 * plan, 2 * f):
        assert np.allclose(ours @ v, exact @ v)
    assert np.allclose(expm_multiply(plan, v), scipy.linalg.expm(f) @ v)


def test_a_copy_outlives_its_plan():
    with zolo.Plan(COUPLED, "sqrt", shift=-1) as plan:
        twins = copy.copy(plan), copy.deepcopy(plan), pickle.loads(pickle.dumps(plan))
    for twin in twins:
        assert np.allclose(twin.matrix(), by_eigh(COUPLED + np.eye(2), 0.5))
    with pytest.raises(TypeError, match="closed"):
        pickle.dumps(plan)


def test_numpy_is_all_that_it_needs():
    code = ("import sys; sys.modules['scipy'] = None; import zolo\n"
            "assert zolo.Plan([[4.0]], 'sqrt') @ [1.0] == 2 and 'torch' not in sys.modules")
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "PYTHONPATH": ":".join(sys.path)},
                   check=True)


def test_matvec_follows_the_installed_scipy():
    x = np.random.default_rng(0).standard_normal((4, 4))
    h = x @ x.T + np.eye(4)
    plan = zolo.Plan(h, "sqrt")
    dense = aslinearoperator(plan.matrix())
    assert np.allclose(plan @ x, dense @ x) and np.allclose(plan.apply(x), dense @ x)
    for rows in x, x[:3], x.reshape(2, 2, 4):
        try:
            expected = dense.matvec(rows)
        except ValueError:
            pytest.skip("this SciPy takes no batches")
        for got in plan.matvec(rows), plan.rmatvec(rows), (2 * plan).matvec(rows) / 2, plan.H.matvec(rows):
            assert np.allclose(got, expected)
