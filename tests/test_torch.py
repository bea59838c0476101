"""zolo.torch, against finite differences and autograd through eigh."""
import pytest

try:
    import torch
    import zolo.torch as zt
except ImportError:  # skipping the whole module would leave pytest no tests, which is a failure
    torch = None

pytestmark = [pytest.mark.skipif(torch is None, reason="PyTorch is not installed"),
              pytest.mark.filterwarnings("error::zolo.AccuracyWarning", "ignore:Sparse CS")]
TYPES = [getattr(torch, name, None) for name in ("float32", "float64", "complex64", "complex128")]


def covariances(*shape, dtype=None):
    dtype = dtype or torch.float64
    torch.manual_seed(0)
    x = torch.randn(*shape, 3 * shape[-1], dtype=dtype)
    return x @ x.mH


def by_eigh(h, power):
    w, q = torch.linalg.eigh(h)
    return (q * (w[..., None, :] ** power if power else w.sign()[..., None, :])) @ q.mH


def gradients(f, *inputs):
    inputs = [x.clone().requires_grad_() for x in inputs]
    y = f(*inputs)
    weights = torch.linspace(-1, 2, y.numel()).reshape(y.shape) * (1 + 2j if y.is_complex() else 1)
    (y * weights).sum().abs().backward()
    return [y.detach(), *(x.grad for x in inputs)]


def assert_close(ours, theirs):
    for a, b in zip(ours, theirs):
        assert a.dtype == b.dtype and a.shape == b.shape
        assert (a - b).norm() <= (2e-3 if a.dtype in TYPES[::2] else 1e-7) * b.norm()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("power", [0, 0.5, -0.5, -1.25])
@pytest.mark.parametrize("batch, columns", [((), ()), ((), (3,)), ((2, 3), ()), ((2,), (4,))])
def test_values_and_gradients(dtype, power, batch, columns):
    h = covariances(*batch, 6, dtype=dtype) - (power == 0) * 15 * torch.eye(6)
    v = torch.randn(*batch, 6, *columns, dtype=dtype)
    assert_close(gradients(lambda h: zt.powm(h, power) if power else zt.signm(h), h),
                 gradients(lambda h: by_eigh(h, power), h))
    assert_close(gradients(lambda h, v: zt.apply_pow(h, power, v) if power else zt.apply_sgn(h, v), h, v),
                 gradients(lambda h, v: (by_eigh(h, power) @ v.reshape(*batch, 6, -1)).reshape(v.shape),
                           h, v))


def test_repeated_eigenvalues_and_a_batch_of_vectors():
    x = torch.zeros(4, 4, dtype=torch.complex128, requires_grad=True)
    v = torch.randn(2, 4, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: zt.invsqrtm(torch.eye(4) + x + x.mH), x)
    assert torch.autograd.gradcheck(lambda x, v: zt.apply_sqrt(torch.eye(4) + x + x.mH, v, tol=1e-12), (x, v))


@pytest.mark.parametrize("dtype", TYPES[1::2])
@pytest.mark.parametrize("layout", ["to_sparse", "to_sparse_csr"])
def test_a_sparse_gradient_has_the_pattern(dtype, layout):
    pattern = (torch.arange(8)[:, None] - torch.arange(8)).abs() <= 1
    h, v = covariances(8, dtype=dtype) * pattern, torch.randn(8, dtype=dtype)
    for f in lambda h: zt.apply_sqrt(h, v), lambda h: zt.sqrtm(h) @ v:
        sparse = getattr(h, layout)().requires_grad_()
        dense = h.clone().requires_grad_()
        ours, = torch.autograd.grad(f(sparse).abs().sum(), sparse)
        theirs, = torch.autograd.grad((by_eigh(dense, 0.5) @ v).abs().sum(), dense)
        assert ours.layout == sparse.layout
        assert_close([ours.to_dense()], [theirs * pattern])


@pytest.mark.parametrize("dtype", TYPES)
def test_a_function_with_parameters(dtype):
    torch.manual_seed(1)
    factor, v = torch.randn(30, 3, dtype=dtype), torch.randn(30, 2, dtype=dtype)
    noise = torch.tensor(9.0, dtype=v.real.dtype if v.is_complex() else dtype)

    def matrix_free(factor, noise, v):
        return zt.apply_invsqrt(lambda x: factor @ (factor.mH @ x) + noise * x, v, parameters=[factor, noise],
                                tol=1e-3 if dtype in TYPES[::2] else 1e-10)

    def exactly(factor, noise, v):  # the repeated eigenvalue would defeat eigh's own gradient
        w, q = torch.linalg.eigh(factor.mH @ factor)
        weights = ((w + noise) ** -0.5 - noise ** -0.5) / w
        return v / noise.sqrt() + factor @ (q * weights) @ q.mH @ factor.mH @ v

    assert_close(gradients(matrix_free, factor, noise, v), gradients(exactly, factor, noise, v))


def test_what_it_cannot_do_is_a_clear_error():
    h = covariances(3, 4).requires_grad_()
    with pytest.raises(ValueError, match="CPU"):
        zt.sqrtm(torch.eye(2, device="meta"))
    with pytest.raises(TypeError, match="float16"):
        zt.sqrtm(torch.eye(2, dtype=torch.float16))
    with pytest.raises(RuntimeError, match="second derivatives"):
        torch.autograd.grad(zt.sqrtm(h).sum(), h, create_graph=True)
    with pytest.raises(ValueError, match="respect to shift"):
        zt.sqrtm(h, shift=h[0, 0, 0])
    signs = torch.tensor([1, 1, -1.0])[:, None, None]
    with pytest.raises(RuntimeError, match="matrix 2 .*negative"):
        zt.sqrtm(h * signs)
    with pytest.raises(RuntimeError, match=r"matrix \(2,\) .*negative"):
        zt.apply_sqrt(h * signs, torch.ones(4))
    edited = h * 1
    root = zt.sqrtm(edited)
    edited += 1
    with pytest.raises(RuntimeError, match="inplace"):
        root.sum().backward()
