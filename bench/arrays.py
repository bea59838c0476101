"""Whole matrices, stacks, exp, log and autograd, beside NumPy, SciPy and PyTorch."""
from __future__ import annotations

import importlib.util
import os
import subprocess
import timeit
from functools import partial
from typing import Any, Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply, splu

import zolo


def seconds(work: Callable[[], Any], runs: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def record(work: str, ours: Callable[[], Any], theirs: Callable[[], Any], runs: int, target: float) -> None:
    show(work, seconds(ours, runs), seconds(theirs, runs), target)


def show(work: str, own: float, other: float, target: float) -> None:
    print(f"{work:<44} {own:9.3g} {other:9.3g} {other / own:7.3g}  >= {target}",
          "" if other >= target * own else "MISSED", flush=True)


def by_eigh(h: Any, v: Any = None, f: Callable[[Any], Any] = lambda w: w**-0.5) -> Any:
    w, q = np.linalg.eigh(h)
    return (q * f(w)[..., None, :]) @ q.swapaxes(-1, -2) if v is None else q @ (q.T @ v * f(w))


def covariances(*shape: int) -> Any:
    x = np.random.default_rng(0).standard_normal((*shape, 2 * shape[-1] + 3))
    return x @ x.swapaxes(-1, -2)


def laplacian(side: int) -> Any:
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line).tocsr()


def autograd(n: int) -> None:
    import torch
    from zolo.torch import apply_invsqrt

    torch.manual_seed(0)
    points, (u, v) = torch.rand(n, 3, dtype=torch.float64), torch.randn(2, n, dtype=torch.float64)
    r = 3**0.5 * torch.cdist(points, points) / 0.3
    h = ((1 + r) * torch.exp(-r) + 0.01 * torch.eye(n)).requires_grad_()

    def theirs() -> Any:
        w, q = torch.linalg.eigh(h)
        return torch.autograd.grad(u @ (q @ (q.T @ v / w.sqrt())), h)

    record(f"Matern {n}, invsqrt and its gradient, 1e-6",
           lambda: torch.autograd.grad(u @ apply_invsqrt(h, v, tol=1e-6), h), theirs, 2, 8)


def heat_by_slepc(side: int, t: int) -> float:
    """The quickest of a few basis sizes, on two ranks."""
    launch = [*os.environ["MPIRUN"].split(), "-np", "2", "bench/slepc_peer"]
    return min(float(subprocess.run([*launch, str(basis), str(side), str(t)], capture_output=True, check=True,
                                    env={**os.environ, "OMP_NUM_THREADS": "1"}).stdout.split()[0])
               for basis in (15, 30, 60))


def other_functions() -> None:
    side = 300
    h, v = laplacian(side), np.random.default_rng(0).standard_normal(side**2)
    for t, target in (10, 3), (1000, 15):
        own = seconds(partial(zolo.apply_exp, h, v, t=-t), 3)
        show(f"heat on 300^2, t = {t}, beside expm_multiply", own,
             seconds(partial(expm_multiply, -t * h, v), 1), target)
        if os.path.exists("bench/slepc_peer") and os.environ.get("MPIRUN"):
            show("  beside SLEPc MFN", own, heat_by_slepc(side, t), 1)
    record("log on 300^2, beside invsqrt", partial(zolo.apply_log, h, v), partial(zolo.apply_invsqrt, h, v),
           3, 0.8)
    stack = covariances(2000, 22)
    record(f"logm of {stack.shape}", partial(zolo.logm, stack), partial(by_eigh, stack, f=np.log), 5, 1.5)


def singular() -> None:
    for shape in (20000, 3, 2), (512, 128):
        x = np.random.default_rng(0).standard_normal(shape)
        h = x @ x.swapaxes(-1, -2)
        record(f"sqrtm of {h.shape}, rank {shape[-1]}, pseudo", partial(zolo.sqrtm, h, pseudo=True),
               partial(by_eigh, h, f=lambda w: np.sqrt(np.maximum(w, 0))), 5, 1.5)


def occupation(w: Any, mu: float, kt: float) -> Any:
    return 0.5 - 0.5 * np.tanh((w - mu) / (2 * kt))


def metal(side: int) -> zolo.Plan:
    h = laplacian(side) + sp.diags(np.random.default_rng(0).uniform(-5, -3, side**2))
    return zolo.Plan(h, "fermi", kT=0.02, shift=0.3, tol=1e-8)


def traces() -> None:
    h = laplacian(400) + 0.01 * sp.identity(400**2)
    logdet = seconds(partial(zolo.logdet, h), 3)
    show("logdet on 400^2, beside SuperLU", logdet, seconds(
        lambda: np.log(splu(h.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).U.diagonal()).sum(), 2), 2)
    show("  its inverse's diagonal, beside logdet",
         seconds(lambda: zolo.Plan(h, "pow", power=-1).diagonal(), 3), logdet, 0.4)
    dense = laplacian(64).toarray()
    record("a metal's charges on 64^2", lambda: metal(64).diagonal(), partial(np.linalg.eigh, dense), 1, 30)
    middle, large = seconds(lambda: metal(300).diagonal(), 1), metal(1000)
    show("  on 1000^2, beside n^1.5 from 300^2", seconds(large.diagonal, 1), middle * (1000 / 300)**3, 1)
    print(f"  300^2 took {middle:.3g} s, and 1000^2 took {large.report.workspace / 1e9:.2g} GB")
    h, s = covariances(512) / 1000, covariances(512)[::-1, ::-1] / 1000

    def by_dsygvd() -> Any:
        w, z = scipy.linalg.eigh(h, s, driver="gvd", check_finite=False)
        return (z * occupation(w, w[200], 0.02)) @ z.T

    record("dense density matrix for 200 of 512 states",
           lambda: zolo.Plan(h, "fermi", kT=0.02, states=200, metric=s).entries(), by_dsygvd, 10, 1)


def main() -> None:
    print(f"\n{'work, from Python':<44} {'seconds':>9} {'peer':>9} {'ratio':>7}  target")
    for shape, runs, target in (((20000, 3), 5, 1.5), ((2000, 22), 5, 1.5), ((500, 64), 5, 1.5),
                                ((3,), 500, 0.5), ((32,), 200, 0.95)):
        h = covariances(*shape)
        record(f"invsqrtm of {h.shape}", partial(zolo.invsqrtm, h), partial(by_eigh, h), runs, target)
    for n, kappa, target in ((256, 1e2, 1.8), (1024, 1e2, 2.3), (2048, 1e2, 2.5), (1024, 1e5, 1.5),
                             (1024, 1e8, 0.6)):
        q = np.linalg.qr(covariances(n))[0] * np.geomspace(kappa**-0.5, 1, n)
        h = q @ q.T
        record(f"invsqrtm of order {n}, kappa {kappa:g}", partial(zolo.invsqrtm, h), partial(by_eigh, h), 3,
               target)
    for n, runs, target in (3, 500, 0.4), (32, 200, 0.95), (256, 30, 1):
        h = covariances(n)
        v = np.cos(np.arange(n))
        record(f"one vector, n = {n}", partial(zolo.apply_invsqrt, h, v), partial(by_eigh, h, v), runs,
               target)
    other_functions()
    singular()
    traces()
    if importlib.util.find_spec("torch"):
        autograd(3000)


main()
