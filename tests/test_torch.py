"""zolo.torch, against finite differences and autograd through eigh."""
import gc
import warnings

import pytest

import zolo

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


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("function, options, f", [
    ("log", {}, lambda w: w.log()), ("pow", dict(power=-1.5), lambda w: w**-1.5),
    ("sqrt", {}, lambda w: w**0.5), ("exp", dict(t=-0.5), lambda w: (-w / 2).exp()),
    ("fermi", dict(kT=0.3, shift=1.0), lambda w: ((1 - w) / 0.3).sigmoid())])
def test_traces(dtype, function, options, f):
    stack = covariances(2, 3, 7, dtype=dtype) / 21
    exact = gradients(lambda h: f(torch.linalg.eigvalsh(h)).sum(-1), stack)
    assert_close(gradients(lambda h: zt.trace(h, function, **options), stack), exact)
    pattern = (torch.arange(7) - torch.arange(7)[:, None]).abs() < 2
    h = (stack[0, 0] + torch.eye(7)) * pattern
    value, gradient = gradients(lambda h: zt.trace(h, function, **options), h.to_sparse())
    exact = gradients(lambda h: f(torch.linalg.eigvalsh(h)).sum(), h)
    assert gradient.is_sparse
    assert_close([value, gradient.to_dense()], [exact[0], exact[1] * pattern])


def test_a_trace_has_gradients_in_its_shift_and_power():
    h, scalars = covariances(6), torch.tensor([-0.3, -1.2], dtype=torch.float64)
    assert_close(gradients(lambda shift, power: zt.trace(h, "pow", shift=shift, power=power), *scalars),
                 gradients(lambda shift, power: ((torch.linalg.eigvalsh(h) - shift)**power).sum(), *scalars))


@pytest.mark.parametrize("pseudo", [False, True])
def test_the_backward_pass_keeps_the_rank(pseudo):
    torch.manual_seed(1)
    x = torch.randn(3, 4, 9, dtype=torch.float64)
    exact = gradients(lambda x: torch.linalg.svdvals(x).sum(-1), x)
    with warnings.catch_warnings():
        warnings.simplefilter("error" if pseudo else "ignore")
        assert_close(gradients(lambda x: zt.trace(x.mT @ x, "sqrt", pseudo=pseudo), x), exact)
        assert_close(gradients(lambda x: torch.einsum("kii", zt.sqrtm(x.mT @ x, pseudo=pseudo)), x), exact)


def test_a_singular_member_that_the_loss_ignores():
    h = torch.stack([covariances(4), torch.zeros(4, 4)]).requires_grad_()
    zt.sqrtm(h)[0].trace().backward()
    assert_close([h.grad[0]], [by_eigh(h[0].detach(), -0.5) / 2])
    assert not h.grad[1].any()


@pytest.mark.parametrize("dtype", TYPES)
def test_log_and_exp(dtype):
    h = covariances(2, 6, dtype=dtype) / 18
    v = h[0, 0]

    def of(f):
        return lambda h: (lambda w, q: (q * f(w)[..., None, :]) @ q.mH)(*torch.linalg.eigh(h))

    assert_close(gradients(zt.logm, h), gradients(of(torch.log), h))
    assert_close(gradients(zt.expm, h), gradients(of(torch.exp), h))
    assert_close(gradients(zt.apply_log, h[0], v), gradients(lambda h, v: of(torch.log)(h) @ v, h[0], v))
    assert_close(gradients(lambda h, v: zt.apply_exp(h, v, t=-1), h[0], v),
                 gradients(lambda h, v: of(torch.exp)(-h) @ v, h[0], v))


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
    with pytest.raises(ValueError, match="respect to cutoff"):
        zt.sqrtm(h, cutoff=h[0, 0, 0])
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


def scalar(value=0.7):
    return torch.tensor(value, dtype=torch.float64)


def test_tied_and_dependent_parameters_count_once():
    k, v, eye = covariances(6), torch.randn(6, dtype=torch.float64), torch.eye(6)

    def ours(a):
        s = a.exp()
        t = s * a
        return zt.apply_sqrt(lambda x: s * (k @ x) + (a + t) * x, v, parameters=[a, s, a])

    def theirs(a):
        return by_eigh(a.exp() * k + a * (1 + a.exp()) * eye.double(), 0.5) @ v

    assert_close(gradients(ours, scalar()), gradients(theirs, scalar()))


def test_a_hook_runs_once():
    k, a, seen = covariances(6), scalar().requires_grad_(), []
    s = 2 * a
    s.retain_grad()
    for p in a, s:
        p.register_hook(seen.append)
    zt.apply_sqrt(lambda x: s * (k @ x) + 0 * a * x, k[0], parameters=[a, s]).sum().backward()
    assert seen == [s.grad, a.grad] and a.grad == 2 * s.grad != 0


def test_a_function_or_metric_that_has_changed_is_refused():
    matrices, a = covariances(2, 6), scalar().requires_grad_()
    v = matrices[0, 0].clone()
    loss = sum(zt.apply_sqrt(lambda x: a * (m @ x), v, parameters=[a]) for m in matrices).sum()
    with pytest.raises(RuntimeError, match="has changed"):
        loss.backward()
    for work, words in (
            (lambda: zt.apply_sqrt(lambda x: a * (matrices[0] @ x), v, parameters=[a]), "has changed"),
            (lambda: zt.apply_sqrt(a * matrices[0].clone(), v, metric=matrices[1]), "inplace")):
        loss = work().sum()
        matrices.mul_(2)
        with pytest.raises(RuntimeError, match=words):
            loss.backward()


def test_an_unused_parameter_is_named():
    k, a, b = covariances(6), scalar().requires_grad_(), torch.ones(3, requires_grad=True)
    with pytest.warns(RuntimeWarning, match=r"shape \(3,\)"):
        zt.apply_sqrt(lambda x: a * (k @ x), k[0], parameters=[a, b]).sum().backward()


@pytest.mark.parametrize("dtype", TYPES[1::2])
def test_one_stored_triangle_gets_its_whole_gradient(dtype):
    k, where = covariances(5, dtype=dtype), torch.tril_indices(5, 5)
    v, scale = k[0].clone(), torch.ones(5, dtype=torch.float64)

    def lower(d):
        return torch.sparse_coo_tensor(where, (d[:, None] * k * d)[tuple(where)], (5, 5))

    expected = gradients(lambda d: by_eigh(d[:, None] * k * d, 0.5) @ v, scale)
    assert_close(gradients(lambda d: zt.apply_sqrt(lower(d), v, triangle="lower"), scale), expected)
    assert_close(gradients(lambda d: zt.sqrtm(lower(d), triangle="lower") @ v, scale), expected)


@pytest.mark.parametrize("dtype", TYPES[1::2])
def test_the_power_and_the_shift_are_learned(dtype):
    k, s = covariances(2, 6, dtype=dtype)
    v, eye, inputs = k[0].clone(), torch.eye(6).double(), (scalar(-0.6), scalar(-2.0))

    def exactly(p, mu, h=k):
        w, q = torch.linalg.eigh(h)
        return (q * (w - mu)[..., None, :] ** p) @ q.mH

    expected = gradients(lambda p, mu: exactly(p, mu) @ v, *inputs)
    assert_close(gradients(lambda p, mu: zt.apply_pow(k, p, v, shift=mu), *inputs), expected)
    assert_close(gradients(lambda p, mu: zt.apply_pow(lambda x: k @ x, p, v, shift=mu), *inputs), expected)
    stack = torch.stack([k, s + eye])
    assert_close(gradients(lambda p, mu: zt.powm(stack, p, shift=mu), *inputs),
                 gradients(lambda p, mu: exactly(p, mu, stack), *inputs))
    root = by_eigh(s, -0.5)
    assert_close(gradients(lambda p, mu: zt.apply_pow(k, p, v, shift=mu, metric=s), *inputs),
                 gradients(lambda p, mu: root @ exactly(p, mu, root @ k @ root) @ root @ s @ v, *inputs))


def test_compile_and_autocast_leave_the_result_alone():
    k = covariances(6, dtype=torch.float32)

    def work(a):
        return zt.apply_sqrt(lambda x: a * (k @ x), k[0], parameters=[a]) + zt.sqrtm(a * k)[0]

    a = torch.tensor(0.7)
    expected = gradients(work, a)
    with torch.autocast("cpu"):
        y = work(a)
    assert_close([y], expected[:1])
    if hasattr(torch, "compile"):
        assert_close(gradients(torch.compile(work, backend="aot_eager"), a), expected)


def test_a_plan_is_freed_with_the_saved_tensors():
    def plans():
        gc.collect()
        return sum(type(x) is zolo.Plan for x in gc.get_objects())

    h, before = covariances(6).requires_grad_(), plans()
    loss = zt.sqrtm(h).sum() + zt.apply_sqrt(h, h[0].detach()).sum()
    loss.backward(retain_graph=True)
    assert plans() == before + 2
    loss.backward()
    assert plans() == before
    twice, h.grad = h.grad, None
    with torch.autograd.graph.saved_tensors_hooks(torch.clone, torch.clone):
        loss = zt.sqrtm(h).sum() + zt.apply_sqrt(h, h[0].detach()).sum()
    loss.backward()
    assert_close([2 * h.grad], [twice])


def test_other_kinds_of_derivative_are_refused_by_name():
    h = covariances(2, 3)
    with torch.autograd.forward_ad.dual_level(), pytest.raises(RuntimeError, match="forward-mode"):
        zt.sqrtm(torch.autograd.forward_ad.make_dual(h, h))
    if hasattr(torch, "func"):
        with pytest.raises(RuntimeError, match="vmap"):
            torch.func.vmap(zt.sqrtm)(h)
