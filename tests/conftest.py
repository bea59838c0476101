"""Finds the build that `make check` names, or one in the current directory."""
import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

SOURCE = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("ZOLO_BUILD", ".")).resolve()
FEATURES = os.environ.get("ZOLO_FEATURES", "").split()

os.environ["ZOLO_LIBRARY"] = str(BUILD / ".libs/libzolo.so")
os.environ["PYTHONPATH"] = str(SOURCE / "lib/python")
sys.path.insert(0, os.environ["PYTHONPATH"])


def reference(function, h, v):
    w, q = np.linalg.eigh(h)
    image = {"sgn": np.sign, "sqrt": np.sqrt, "invsqrt": lambda x: x**-0.5}[function](w)
    return (q * image) @ (q.conj().T @ v)


def relative_error(y, exact):
    assert y.shape == exact.shape
    return np.linalg.norm(y - exact) / np.linalg.norm(exact)


def gaussian(shape, dtype=float):
    rng = np.random.default_rng(np.prod(shape))
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def hermitian(n, dtype=float, definite=True):
    q = np.linalg.qr(gaussian((n, n), np.result_type(dtype, float)))[0]
    h = (q * np.linspace(0.2, 2, n) * (1 if definite else (-1)**np.arange(n))) @ q.conj().T
    return ((h + h.conj().T) / 2).astype(dtype)


def laplacian(*shape, free=False):
    h = sp.csr_matrix((1, 1))
    for n in shape:
        chain = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
        h = sp.kronsum(chain - free * sp.diags(np.ravel(chain.sum(1))), h)
    return h.tocsr()


def with_phases(h):
    """A complex Hermitian matrix with the same spectrum."""
    phases = sp.diags(np.exp(1j * np.arange(h.shape[0])))
    turned = phases @ h @ phases.conj()
    return (turned + turned.conj().T) / 2


@dataclasses.dataclass
class Outcome:
    code: int
    message: str
    y: object
    report: object


class Program:
    path = str(BUILD / "zolo")

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *words, **options):
        options.setdefault("stdout", subprocess.PIPE)
        return subprocess.run([self.path, *map(str, words)], stderr=subprocess.PIPE, text=True,
                              cwd=self.folder, timeout=120, **options)

    def save(self, name, content):
        path = self.folder / name
        if isinstance(content, (str, bytes)):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            with path.open("wb") as file:
                scipy.io.mmwrite(file, content, precision=17)
        return name

    def apply(self, function, h, v, *options):
        """Whatever happens, the output file is either the whole result or untouched."""
        out, report = self.folder / self.save("y.mtx", "earlier"), self.folder / "report.json"
        done = self(function, self.save("h.mtx", h), self.save("v.txt", v), "-o", out,
                    "--report", report, *options)
        assert not list(self.folder.glob("*.??????"))
        assert done.returncode in (0, 1) or out.read_text() == "earlier"
        return Outcome(done.returncode, done.stderr,
                       scipy.io.mmread(out) if done.returncode in (0, 1) else None,
                       json.loads(report.read_text()) if report.exists() else None)


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)
