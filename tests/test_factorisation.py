"""The sparse factorisation, on matrices that would need pivoting, against exact answers."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse as sp
from conftest import FEATURES, gaussian, laplacian, relative_error, with_phases

import zolo

pytestmark = [pytest.mark.filterwarnings("error::zolo.AccuracyWarning"),
              pytest.mark.skipif(FEATURES and "suitesparse" not in FEATURES, reason="needs SuiteSparse")]


def assert_solves(h, function, v, exact, slack=1e-14, **options):
    plan = zolo.Plan(h, function, method="direct", **options)
    assert relative_error(plan @ v, exact) <= plan.report.error + slack
    return plan


@pytest.mark.parametrize("mass", [1e-2, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("is_complex", [False, True])
def test_half_filling(mass, is_complex):
    """H^2 is the hopping's square plus mass^2, with 24 eigenvalues at the gap."""
    n = 24
    stagger = (-1.0) ** np.indices((n, n)).sum(0).ravel()
    hop = 2 * np.sin(np.pi * np.arange(n - 1, -n, -2) / (2 * n + 2))
    hopping = laplacian(n, n) - 4 * sp.identity(n * n)
    v, phases = gaussian(n * n), 1j ** (np.arange(n * n) // 5 % 4) if is_complex else np.ones(n * n)
    sums = np.add.outer(hop, hop)
    parts = scipy.fft.dstn(v.reshape(n, n), 1) / np.hypot(sums, mass)
    exact = scipy.fft.idstn(-sums * parts, 1).ravel() + mass * stagger * scipy.fft.idstn(parts, 1).ravel()
    h = sp.diags(phases) @ (hopping + sp.diags(mass * stagger)) @ sp.diags(phases.conj())
    assert_solves(h, "sgn", phases * v, phases * exact, 1e-13)


@pytest.mark.parametrize("gap", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("dtype", [float, complex])
def test_zero_diagonal(gap, dtype):
    """sgn [0, B; B*, 0] is the same form of B's polar factor, which for a definite B is I."""
    b = sp.block_diag([laplacian(12, 11), gap * laplacian(5, 1)])
    b, n = with_phases(b) if dtype is complex else b, b.shape[0]
    v = gaussian((2 * n, 3), dtype)
    assert_solves(sp.bmat([[None, b], [b.conj().T, None]], "csr"), "sgn", v, np.roll(v, n, 0))


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize("has_metric", [False, True])
def test_saddle_point(dtype, has_metric):
    a, b = laplacian(14, 14), sp.diags([1, -1, 0.5], [0, 1, 15], (90, 196))
    h, s = sp.bmat([[a, b.T], [b, None]]), sp.identity(286) + has_metric * 0.1 * laplacian(22, 13)
    h, s = ((with_phases(m) if np.dtype(dtype).kind == "c" else m).astype(dtype) for m in (h, s))
    v, wide = gaussian(286, dtype), np.result_type(dtype, float)
    w, q = scipy.linalg.eigh(h.toarray().astype(wide), s.toarray().astype(wide))
    exact = (q * np.sign(w)) @ (q.conj().T @ (s.astype(wide) @ v))
    assert_solves(h, "sgn", v, exact, 1e-12, metric=s if has_metric else None)


@pytest.mark.parametrize("function, shift", [("invsqrt", 0), ("sgn", 0.01)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_supernodes_wider_than_a_panel(function, shift, is_complex):
    n = 16
    angles = 4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2
    w, v = angles[:, None, None] + angles[:, None] + angles - 20 * shift, gaussian(n**3)
    image = np.sign(w) if function == "sgn" else w**-0.5
    exact = scipy.fft.idstn(image * scipy.fft.dstn(v.reshape(w.shape), 1), 1).ravel()
    phases = 1j ** (np.arange(n**3) // 7 % 4) if is_complex else np.ones(n**3)
    h = sp.diags(phases) @ laplacian(n, n, n) @ sp.diags(phases.conj())
    assert_solves(h, function, phases * v, phases * exact, 1e-13, shift=20 * shift)


def test_hub():
    """A star's adjacency matrix has the eigenvalues 0 and +-sqrt(leaves)."""
    leaves = 40000
    spokes = sp.coo_matrix((np.ones(leaves), (np.zeros(leaves, int), np.arange(1, leaves + 1))),
                           (leaves + 1,) * 2)
    v, top = gaussian(leaves + 1), np.r_[1, np.full(leaves, leaves**-0.5)] / 2**0.5
    assert_solves(spokes + spokes.T, "sgn", v, 2 * top * (top @ v) - v, shift=0.5)


def test_first_apply_holds_few_factors():
    h, v = laplacian(120, 120), gaussian(14400)
    plan = zolo.Plan(h, "sgn", shift=1.003, method="direct", memory_budget=10**10)
    first = plan @ v
    held = plan.report.workspace
    assert relative_error(plan @ v, first) <= 2e-10
    assert plan.report.workspace > held


def test_cancels_inside_a_factorisation():
    h, calls = laplacian(32, 32, 32), []
    plan = zolo.Plan(h, "sgn", shift=0.5, method="direct", progress=lambda r: calls.append(r) or calls[1:])
    with pytest.raises(zolo.ZoloError) as failure:
        plan @ gaussian(32**3)
    assert failure.value.status == zolo.Status.CANCELLED and calls[1].poles == 0
