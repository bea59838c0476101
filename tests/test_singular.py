"""Semidefinite matrices, against the singular values of a known factor. The sweep draws them too."""

import mpmath
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse as sp
from conftest import gaussian, laplacian, relative_error, with_phases
from scipy.sparse.linalg import aslinearoperator

import zolo

pytestmark = pytest.mark.filterwarnings("error::zolo.AccuracyWarning")
TYPES = np.float32, float, np.complex64, complex
FUNCTIONS = {"sqrt": np.sqrt, "invsqrt": lambda w: w**-0.5, "log": np.log, "sgn": np.sign}


def gram(x, dtype=None):
    h = (x @ x.conj().swapaxes(-1, -2)).astype(dtype or x.dtype)
    return (h + h.conj().swapaxes(-1, -2)) / 2


def on_range(f, x):
    u, s, _ = np.linalg.svd(x, full_matrices=False)
    return (u * f(s**2)[..., None, :]) @ u.conj().swapaxes(-1, -2)


def on_free_grid(f, shape, v):
    w = np.add.outer(*(4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape))
    return scipy.fft.idctn(np.where(w > 0, f(w + (w == 0)), 0) * scipy.fft.dctn(v.reshape(shape))).ravel()


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("n, rank", [(5, 2), (130, 70), (150, 149)])
def test_few_samples(name, dtype, n, rank):
    x = np.linalg.qr(gaussian((n, rank), np.result_type(dtype, float)))[0] * np.linspace(1, 3, rank)
    h, exact, v = gram(x, dtype), on_range(FUNCTIONS[name], x), gaussian(n, dtype)
    tol = 1e-10 if np.finfo(dtype).bits == 64 else 1e-4
    assert relative_error(zolo.Plan(h, name, pseudo=True).matrix(), exact) <= tol
    for operator in h, sp.csr_matrix(h):
        assert relative_error(zolo.Plan(operator, name, pseudo=True) @ v, exact @ v) <= tol


@pytest.mark.parametrize("options", [dict(pseudo=True), dict(cutoff=1)])
def test_a_gradient_along_a_deflated_null_vector(options):
    u, v = np.array([2.0, 1]), np.array([1.0, -2])
    a, b = zolo.Plan(4 * np.outer(u, u), "log", low_modes=1, **options).gradient(u, v)
    assert relative_error(a @ b.T + b @ a.T, np.log(20) / 20 * (np.outer(u, v) + np.outer(v, u))) <= 1e-10


@pytest.mark.parametrize("method", ["auto", "cg", "direct", "eig"])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("power", [0.5, -0.5, 0, -1, -0.99999, -2, -1.5, 1.25])
def test_every_method_and_kind(method, kind, power):
    h, v = laplacian(15, 12, free=True).toarray(), gaussian(180)
    plan = zolo.Plan(kind(h), "pow", power=power, pseudo=True, method=method, tol=1e-9)
    exact = on_free_grid(lambda w: w**power, (15, 12), v)
    assert relative_error(plan @ v, exact) <= plan.report.error + 1e-14


@pytest.mark.parametrize("kind", [sp.csr_matrix, aslinearoperator])
def test_sign_of_an_indefinite_matrix(kind):
    b = gaussian((30, 27))
    u, _, vh = np.linalg.svd(b, full_matrices=False)
    h, exact = (np.block([[np.zeros((30, 30)), m], [m.T, np.zeros((27, 27))]]) for m in (b, u @ vh))
    v = gaussian(57)
    assert relative_error(zolo.apply_sgn(kind(h), v, pseudo=True), exact @ v) <= 1e-10


@pytest.mark.parametrize("is_complex", [False, True])
def test_graph_of_many_parts_keeps_real_poles(is_complex):
    weights = np.linspace(0.1, 3, 300)
    h = sp.block_diag([w * laplacian(6, 5, free=True) for w in weights] + [sp.csr_matrix((7, 7))], "csr")
    v, phases = gaussian(9007), np.exp(1j * np.arange(9007) * is_complex)
    exact = np.concatenate([on_free_grid(lambda x: (w * x) ** -0.5, (6, 5), part)
                            for w, part in zip(weights, v[:-7].reshape(300, 30))] + [np.zeros(7)])
    plan = zolo.Plan(with_phases(h) if is_complex else h, "invsqrt", pseudo=True, memory_budget=10**7)
    assert relative_error(plan @ (phases * v if is_complex else v), phases * exact) <= 1e-10
    assert plan.report.poles < 30


@pytest.mark.parametrize("as_dense", [False, True])
def test_free_beam(as_dense):
    """Its null space is the two rigid motions."""
    n = 60 if as_dense else 200
    bend, s = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n)), sp.diags([1.0, 4, 1], [-1, 0, 1], (n, n)) / 6
    root, v = np.linalg.cholesky(s.toarray()), gaussian(n)
    exact = np.linalg.solve(root.T, on_range(np.sqrt, np.linalg.solve(root, bend.T.toarray())) @ root.T @ v)
    h = bend.T @ bend
    plan = zolo.Plan(h.toarray() if as_dense else h, "sqrt", metric=s, pseudo=True, tol=1e-9)
    assert relative_error(plan @ v, exact) <= plan.report.error + 1e-12


@pytest.mark.parametrize("n, small", [(2, 1e-13), (40, 1e-12), (300, 1e-12)])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix])
def test_an_eigenvalue_that_the_entries_determine_is_kept(n, small, kind):
    rank = n // 4 + 2
    q = np.linalg.qr(gaussian((n + 1, rank)))[0]
    h = gram(q * np.sqrt(np.r_[small, np.ones(rank - 1)]))
    image = zolo.apply_invsqrt(kind(h), q[:, 0], pseudo=True, tol=0.05)
    assert np.linalg.norm(image) == pytest.approx(small**-0.5, 0.01)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("n", [4, 150])
def test_an_indefinite_matrix_is_refused(kind, n):
    q = np.linalg.qr(gaussian((n, 3)))[0]
    for h in (q * [1, 1, -1e-3]) @ q.T, sp.diags([1.0, 1.0], [-1, 1], (n, n)).toarray():
        with pytest.raises(zolo.ZoloError) as failure:
            zolo.apply_sqrt(kind(h), gaussian(n), pseudo=True)
        assert failure.value.status == zolo.Status.NEGATIVE_EIGENVALUE


def test_a_constant_feature_with_a_rounded_variance():
    x = np.c_[gaussian((50, 4)), np.full(50, 0.1), np.full(50, 1 / 3)]
    h = x.T @ x / 50 - np.outer(x.mean(0), x.mean(0))
    h[4, 4], h[5, 5] = -1e-18, 1e-35
    exact = scipy.linalg.block_diag(np.linalg.inv(h[:4, :4]), np.zeros((2, 2)))
    assert relative_error(zolo.powm(h, -1, pseudo=True), exact) <= 1e-10


@pytest.mark.parametrize("padding", [0, 120])
def test_small_rows_survive_without_pseudo(padding):
    h = scipy.linalg.block_diag([[1, -1], [-1, 1]], 1e-14, np.eye(padding))
    assert zolo.sqrtm(h)[2, 2] == pytest.approx(1e-7, 1e-12)
    x = gaussian((8 + padding, 400))
    x[:4] -= x[:4].mean(0)
    h = gram(x * np.r_[np.ones(4), np.full(4 + padding, 1e-8)][:, None])
    with pytest.warns(zolo.AccuracyWarning, match="pseudo"):
        root = zolo.sqrtm(h)
    assert np.allclose((root @ root).diagonal(), h.diagonal(), 1e-8, 0)
    with pytest.raises(zolo.ZoloError, match="pseudo"):
        zolo.invsqrtm(gram(gaussian((8 + padding, 3))))


@pytest.mark.parametrize("n", [6, 110])
def test_a_relative_cutoff_follows_each_matrix(n):
    x = gaussian((3, n, 3)) * np.array([1e-6, 1, 1e5])[:, None, None]
    h = gram(x) + 1e-9 * np.eye(n) * np.array([1e-12, 1, 1e10])[:, None, None]
    for got, exact in zip(zolo.invsqrtm(h, relative_cutoff=1e-6), on_range(lambda w: w**-0.5, x)):
        assert relative_error(got, exact) <= 1e-8


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("n", [2, 40, 150])
def test_a_matrix_that_only_rounds_to_singular_is_not_taken_as_exact(kind, n):
    """The constant vector's eigenvalue is about 1e-16, and its root is above the tolerance."""
    complete, skewed = n * np.eye(n) - 1, n * np.eye(n) - 1
    skewed[0, 1] += 2.0**-53
    for h, shift in (complete + 0.1 * np.eye(n), 0.1), (skewed, 0):
        with pytest.warns(zolo.AccuracyWarning, match="pseudo"):
            zolo.sqrtm(kind(h), shift=shift)
    for h, shift in (complete, 0), (complete + 0.5 * np.eye(n), 0.5):
        assert relative_error(zolo.sqrtm(kind(h), shift=shift), complete / n**0.5) <= 1e-12


@pytest.mark.parametrize("dtype", TYPES)
def test_a_relative_cutoff_on_an_eigenvalue_is_never_ok(dtype):
    rng = np.random.default_rng(1)
    for _ in range(150):
        h = gram(rng.standard_normal((4, 12)), dtype)
        w = np.linalg.eigvalsh(h.astype(complex))
        for method, argument in (zolo.Plan.apply, h[0]), (zolo.Plan.derivative, h):
            with pytest.raises((zolo.ZoloError, zolo.AccuracyWarning)) as caught:
                method(zolo.Plan(h, "invsqrt", relative_cutoff=w[2] / w[3]), argument)
            assert "Hermitian" not in str(caught.value)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix, aslinearoperator])
def test_derivatives_at_constant_rank(kind):
    x, dx, (u, v) = gaussian((120, 5)), gaussian((120, 6))[:, :5], gaussian((2, 120))
    exact = (on_range(np.sqrt, x + 1e-6 * dx) - on_range(np.sqrt, x - 1e-6 * dx)) / 2e-6
    plan, dh = zolo.Plan(kind(gram(x)), "sqrt", pseudo=True, tol=1e-8), x @ dx.T + dx @ x.T
    assert relative_error(plan.derivative(dh), exact) <= 1e-7
    a, b = plan.gradient(u, v)
    assert np.trace(a.T @ dh @ b) == pytest.approx(u @ exact @ v, 1e-6)
    assert relative_error(plan @ v, on_range(np.sqrt, x) @ v) <= 1e-8


def test_a_derivative_follows_the_direction_and_the_scales():
    r = 1 - 1e-9
    plan = zolo.Plan([[1, r], [r, 1]], "sqrt", tol=1e-7)
    assert relative_error(plan.derivative(np.ones((2, 2))), np.full((2, 2), 0.5 / (1 + r) ** 0.5)) <= 1e-14
    for dtype, decades in (np.float32, 6), (float, 14):
        h = gram(gaussian((12, 40)) * np.logspace(0, -decades, 12)[:, None], dtype)
        along_itself = zolo.Plan(h, "sqrt").derivative(h)
        assert relative_error(2 * along_itself, zolo.sqrtm(h)) <= 1e3 * np.finfo(dtype).eps


def test_a_stack_of_matrices_and_vectors():
    x, v = gaussian((2, 3, 5, 2)), gaussian((2, 3, 5))
    exact = on_range(np.sqrt, x)
    assert relative_error(zolo.apply_sqrt(gram(x), v, pseudo=True), (exact @ v[..., None])[..., 0]) <= 1e-10
    assert relative_error(zolo.apply_sqrt(gram(x), v[0].T, pseudo=True), exact @ v[0].T) <= 1e-10
    with pytest.raises(zolo.ZoloError, match=r"matrix \(0, 0\)"):
        zolo.apply_invsqrt(gram(x), v)


def test_the_search_for_a_gap_ends_where_rounding_limits_it():
    w = np.array([0, 1e-9, -2e-7, 3e-5, -6e-3, 1])
    q, v = np.linalg.qr(np.random.default_rng(6).normal(size=(6, 6)))[0], np.ones(6)
    h = q * w @ q.T
    h = (h + h.T) / 2
    with mpmath.workdps(40):  # rounding H has moved its vectors by 1e-8
        w, q = (np.array(part.tolist(), float) for part in mpmath.eigsy(mpmath.matrix(h)))
    plan = zolo.Plan(h, "sgn", pseudo=True)
    exact = q * (np.sign(w) * (abs(w) > 1e-12)).T @ q.T @ v
    assert relative_error(plan @ v, exact) <= plan.report.error <= 1e-10


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_own_modes_leave_an_eigenvalue_between_the_cutoff_and_rounding(wrap):
    # To 16 digits, v is an eigenvector with the eigenvalue 2^-54.
    h, v = scipy.linalg.block_diag([[0.5, 0.5], [0.5, 0.5 + 2**-53]], 0.5, 1), np.array([1.0, -1, 0, 0])
    plan = zolo.Plan(wrap(h), "invsqrt", cutoff=1e-30, low_modes=1, method="cg")
    with pytest.warns(zolo.AccuracyWarning, match="cutoff is too low"):
        assert relative_error(plan @ v, 2**27 * v) <= 1e-6


def test_sparse_deflation_vectors():
    h, v = laplacian(9, 8, free=True), gaussian(72)
    got = zolo.apply_invsqrt(h, v, deflate=sp.csc_matrix(np.ones((72, 1))))
    assert relative_error(got, on_free_grid(lambda w: w**-0.5, (9, 8), v)) <= 1e-10


@pytest.mark.parametrize("options, error", [({"relative_cutoff": 1}, ValueError),
                                            ({"relative_cutoff": -0.1}, ValueError),
                                            ({"pseudo": True}, zolo.ZoloError)])
def test_options_without_a_meaning(options, error):
    with pytest.raises(error, match="cutoff|pseudo"):
        zolo.Plan(np.eye(2), "exp", **options)


@pytest.mark.parametrize("function, h, call", [
    ("log", np.diag([1.0, 0, -1]), lambda plan, v: plan @ v),
    ("sgn", np.diag([1, 0, 1e-25]), lambda plan, v: plan.gradient(v, v)),
    ("invsqrt", np.diag([1, 1, 1e-25]), lambda plan, v: plan.gradient(v, v)),
    ("sgn", aslinearoperator(np.diag(np.float32([1, 0, 2]))), lambda plan, v: plan.derivative(np.diag(v)))])
def test_messages_with_pseudo_speak_of_the_callers_options(function, h, call):
    with pytest.raises((zolo.ZoloError, zolo.AccuracyWarning)) as caught:
        call(zolo.Plan(h, function, pseudo=True, method="cg"), np.ones(3, h.dtype))
    assert "the cutoff" not in str(caught.value) and "set pseudo" not in str(caught.value)
