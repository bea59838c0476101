"""Whole matrices, stacks, exp, log and autograd, beside NumPy, SciPy and PyTorch."""
from __future__ import annotations

import importlib.util
import os
import subprocess
import timeit
from functools import partial
from typing import Any, Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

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
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    h, v = sp.kronsum(line, line).tocsr(), np.random.default_rng(0).standard_normal(side**2)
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
    if importlib.util.find_spec("torch"):
        autograd(3000)


main()
