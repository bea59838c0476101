"""Traces, diagonals, entries and states, against eigendecomposition. The sweep draws small ones."""

import os

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from conftest import FEATURES, gaussian, hermitian, laplacian, relative_error, with_phases
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import zolo

pytestmark = pytest.mark.filterwarnings("error::zolo.AccuracyWarning")
needs_factors = pytest.mark.skipif("suitesparse" not in FEATURES, reason="SuiteSparse is not built in")


def occupation(w, mu, kt):
    return 0.5 - 0.5 * np.tanh((w - mu) / (2 * kt)) if kt else 1.0 * (w < mu)


FUNCTIONS = {
    "inverse": ("pow", dict(power=-1), lambda w: 1 / w),
    "sqrt": ("sqrt", {}, np.sqrt),
    "Matern": ("pow", dict(power=-2.5), lambda w: w**-2.5),
    "cube": ("pow", dict(power=3), lambda w: w**3),
    "log": ("log", {}, np.log),
    "heat": ("exp", dict(t=-3), lambda w: np.exp(-3 * w)),
    "sgn": ("sgn", dict(shift=2.03), lambda w: np.sign(w - 2.03)),
    "metal": ("fermi", dict(shift=2.03, kT=0.05), lambda w: occupation(w, 2.03, 0.05)),
    "cut": ("invsqrt", dict(cutoff=1.01), lambda w: (w > 1.01) * w**-0.5),
}


def dense(a):
    return a.toarray() if sp.issparse(a) else a


def disordered(*shape):
    n = np.prod(shape)
    return (laplacian(*shape) + sp.diags(np.random.default_rng(n).uniform(0.1, 1, n))).tocsr()


def mass(n):
    return sp.diags([0.1, 1, 0.1], [-2, 0, 2], (n, n)).tocsr()


def spectral(f, h, s=None):
    w, z = scipy.linalg.eigh(dense(h).astype(complex), None if s is None else dense(s).astype(complex))
    return (z * f(w)) @ z.conj().T, f(w)


def check(plan, exact, images, pattern, tol):
    for got, wanted, size in ((plan.trace, images.sum(), abs(images).sum()),
                              (plan.diagonal, exact.diagonal(), np.linalg.norm(exact.diagonal())),
                              (plan.entries, exact * pattern, np.linalg.norm(exact * pattern))):
        error = np.linalg.norm(dense(got()) - wanted) / size
        assert error <= tol and plan.report.error <= tol


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize("has_metric", [False, True])
@pytest.mark.parametrize("kind, method", [(sp.csr_matrix, "direct"), (sp.csc_matrix, "auto"), (dense, "eig"),
                                          (dense, "direct")])
def test_stored_matrices(name, dtype, has_metric, kind, method):
    function, options, f = FUNCTIONS[name]
    h = (with_phases(disordered(11, 9)) if np.dtype(dtype).kind == "c" else disordered(11, 9)).astype(dtype)
    s, tol = mass(99).astype(dtype) if has_metric else None, 1e-8 if np.finfo(dtype).bits == 64 else 1e-3
    pattern = 1 if kind is dense else dense(abs(h) + (abs(s) if has_metric else 0)) != 0
    plan = zolo.Plan(kind(h), function, metric=s, method=method, tol=tol, **options)
    check(plan, *spectral(f, h, s), pattern, tol)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("method", ["auto", "cg"])
def test_small_operators_take_every_column(name, method):
    (function, options, f), h = FUNCTIONS[name], disordered(6, 7)
    plan = zolo.Plan(aslinearoperator(h), function, method=method, tol=1e-7, **options)
    check(plan, *spectral(f, h), 1, 1e-7)


@needs_factors
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("shape", [(90, 80), (18, 17, 16)])
def test_large_grids_need_no_square_array(name, shape):
    function, options, f = FUNCTIONS[name]
    h, w = laplacian(*shape) + 0.2 * sp.identity(np.prod(shape)), 0.2
    for n in shape:
        w = np.add.outer(w, 4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))**2)
    exact = f(w)
    for n in shape:
        squares = 2 / (n + 1) * np.sin(np.pi * np.outer(*2 * [np.arange(1, n + 1)]) / (n + 1))**2
        exact = np.tensordot(exact, squares, (0, 0))
    plan = zolo.Plan(h, function, tol=1e-7, **options)
    assert relative_error(plan.diagonal(), exact.ravel()) <= 1e-7
    assert plan.report.workspace < 4 * h.shape[0]**2
    size = max(abs(f(w)).sum(), w.size * (name == "log"))
    assert abs(plan.trace() - f(w).sum()) <= plan.report.error * size


@pytest.mark.parametrize("kind", [dense, sp.csr_matrix])
def test_logdet_with_mixed_units(kind):
    h, scales = disordered(12, 12), sp.diags(np.geomspace(1e-40, 1e30, 144))
    exact = np.linalg.slogdet(dense(h))[1] + 2 * np.log(scales.diagonal()).sum()
    assert abs(zolo.logdet(kind(scales @ h @ scales)) - exact) <= 1e-13 * abs(exact)
    exact = np.linalg.slogdet(dense(h + mass(144)))[1] - np.linalg.slogdet(dense(mass(144)))[1]
    assert np.isclose(zolo.logdet(kind(h), metric=kind(mass(144)), shift=-1), exact, 1e-12)


def test_logdet_of_a_stack():
    x = gaussian((3, 5, 6, 9), complex)
    h = x @ x.conj().swapaxes(-1, -2)
    assert relative_error(zolo.logdet(h), np.linalg.slogdet(h)[1]) <= 1e-13


@pytest.mark.parametrize("kind", [dense, sp.csr_matrix])
def test_singular_and_indefinite_matrices(kind):
    h = laplacian(13, 11, free=True)
    with pytest.raises(zolo.ZoloError, match="^log is not defined: H is singular"):
        zolo.logdet(kind(h))
    with pytest.raises(zolo.ZoloError, match="negative"):
        zolo.logdet(kind(h - sp.identity(143)))
    exact = np.log(np.linalg.eigvalsh(dense(h))[1:]).sum()
    assert np.isclose(zolo.logdet(kind(h), pseudo=True), exact, 1e-10)
    diagonal = zolo.Plan(kind(h), "pow", power=-1, pseudo=True).diagonal()
    assert relative_error(diagonal, np.linalg.pinv(dense(h), 1e-10).diagonal()) <= 1e-10


@pytest.mark.parametrize("kind", [dense, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("kt, states", [(0.05, 40.5), (0.002, 17), (0, 60), (0, 0), (0.1, 0), (0.1, 120)])
@pytest.mark.parametrize("has_metric", [False, True])
def test_states(kind, kt, states, has_metric):
    h, s = disordered(12, 10), mass(120) if has_metric else None
    plan = zolo.Plan(kind(h), "fermi", kT=kt, states=states, metric=s, tol=1e-8)
    diagonal, mu = plan.diagonal(), plan.report.shift
    exact, images = spectral(lambda w: occupation(w, mu, kt), h, s)
    assert abs(images.sum() - states) <= 1e-8 * max(states, 1)
    assert np.linalg.norm(diagonal - exact.diagonal()) <= 1e-8 * 120**0.5
    v = gaussian(120)
    assert np.linalg.norm(plan @ v - exact @ (s @ v if has_metric else v)) <= 1e-8 * np.linalg.norm(v)
    if kt == 0 and states:
        assert np.isclose(mu, spectral(lambda w: w, h, s)[1][states - 1:states + 1].mean(), 1e-8)


@pytest.mark.parametrize("kind", [dense, sp.csr_matrix])
def test_states_that_cannot_be_held(kind):
    h = kind(laplacian(10, 10))
    with pytest.raises(zolo.ZoloError, match="no gap"):
        zolo.Plan(h, "fermi", kT=0, states=50).diagonal()
    for function, options, words in (("fermi", dict(kT=0.1, states=101), "from 0 to n"),
                                     ("fermi", dict(kT=0.1, states=-1), "from 0 to n"),
                                     ("fermi", dict(kT=0, states=2.5), "whole"),
                                     ("sgn", dict(states=1), "Fermi")):
        with pytest.raises((zolo.ZoloError, ValueError), match=words):
            zolo.Plan(h, function, **options)


def test_states_follow_a_change_in_h():
    h = disordered(12, 10)
    plan = zolo.Plan(h, "fermi", kT=0.05, states=30)
    plan.trace()
    before = plan.report.shift
    h.setdiag(h.diagonal() + 0.01)
    plan.changed()
    assert np.isclose(plan.trace(), 30, 1e-10) and np.isclose(plan.report.shift, before + 0.01, 1e-8)


def test_an_ill_conditioned_overlap_is_no_warning():
    points = np.linspace(0, 1, 60)
    s = np.exp(-abs(np.subtract.outer(points, points))**1.5) + 1e-5 * np.eye(60)
    h = s * np.add.outer(points, points) + 1e-3 * dense(laplacian(60))
    plan = zolo.Plan(h, "fermi", kT=0, states=5, metric=s, tol=1e-8)
    assert relative_error(plan.entries(), spectral(lambda w: 1.0 * (w <= w[4]), h, s)[0]) <= 1e-8


def kernel(n):
    points = np.linspace(0, 1, n)
    return np.exp(-np.subtract.outer(points, points)**2 / 0.02) + 0.01 * np.eye(n)


@pytest.mark.parametrize("h, function, tol", [(disordered(20, 15), "log", 0.02), (kernel(300), "sqrt", 0.01),
                                              (hermitian(200, complex), "invsqrt", 0.01)])
def test_a_sampled_interval_covers(h, function, tol):
    """The library's seeds are fixed, but flipping the signs of H's rows is the same as drawing others."""
    seeds, n = int(os.environ.get("ZOLO_TRACE_SEEDS", 20)), h.shape[0]
    images = FUNCTIONS.get(function, (0, 0, lambda w: w**-0.5))[2](np.linalg.eigvalsh(dense(h)))
    size, misses, errors = max(abs(images).sum(), n * (function == "log")), 0, []
    for seed in range(seeds):
        signs = sp.diags(np.random.default_rng(seed).choice([-1.0, 1], n))
        plan = zolo.Plan(aslinearoperator(signs @ h @ signs), function, tol=tol, method="cg")
        errors.append(abs(plan.trace() - images.sum()) / size)
        misses += errors[-1] > plan.report.error
    print(f"{misses} of {seeds} intervals missed")
    assert misses <= seeds // 400 and np.median(errors) > 1e-9  # it was sampled


def test_a_large_operators_diagonal_is_refused_and_its_samples_are_limited():
    h = laplacian(400, 400)
    with pytest.raises(zolo.ZoloError, match="an apply for each of 160000 rows"):
        zolo.Plan(aslinearoperator(h), "exp", t=-1).diagonal()
    w = np.linspace(1, 2, 12000)
    shuffle = LinearOperator(2 * w.shape, lambda x: x[::-1], matmat=lambda x: x[::-1], dtype=float)
    with pytest.warns(zolo.AccuracyWarning, match="10,000 samples"):
        assert abs(zolo.Plan(shuffle, "sgn", tol=1e-6).trace()) < 10
