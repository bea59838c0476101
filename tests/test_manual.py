"""Every program and zolo command in the manual runs, and the reference names every symbol."""
import importlib.util
import os
import re
import shlex
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse as sp

from conftest import BUILD, FEATURES, SOURCE

PAGES = [SOURCE / "README.md", *sorted((SOURCE / "doc").glob("*.md"))]
COMPILERS = {"c": ("CC", "c"), "cpp": ("CXX", "cpp"), "fortran": ("FC", "f90")}


def is_built(language, code):
    needs = {"cpp": "cxx", "fortran": "fortran", "python": "python"}.get(language)
    return all(feature in FEATURES for feature in [needs, *re.findall(r"zolo_(mpi|petsc)\.h", code)]
               if feature)


def blocks(*languages):
    fenced = re.compile(r"```(\w*)\n(.*?)```", re.S)
    return [pytest.param(language, code, id=f"{page.stem}-{index}") for page in PAGES
            for index, (language, code) in enumerate(fenced.findall(page.read_text()))
            if language in languages and is_built(language, code)]


def run(words, folder, **environment):
    done = subprocess.run(words, cwd=folder, env={**os.environ, **environment}, text=True,
                          capture_output=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


NUMBER = r"-?\d+\.?\d*(?:[eE][-+]?\d+)?"


def agrees(shown, printed):
    """Word for word, and number for number to the last digit shown. "..." stands for any text."""
    words = [r"\s*".join(".*" if word == "..." else re.escape(word) for word in text.split())
             for text in re.split(NUMBER, shown)]
    found = re.fullmatch(rf"\s*({NUMBER})\s*".join(words), printed.strip())
    return found and all(abs(Decimal(a) - Decimal(b)) <= Decimal(1).scaleb(Decimal(a).as_tuple().exponent) / 2
                         for a, b in zip(re.findall(NUMBER, shown), found.groups()))


def check_output(code, output):
    claims = re.findall(r"prints: (.*?)(?: \*/)?$", code, re.M)
    assert claims, "the example does not say what it prints"
    for shown in claims:
        assert any(agrees(shown, line) for line in output.splitlines()), f"{shown!r} is not in:\n{output}"


def test_a_wrong_value_would_be_noticed():
    assert agrees("0.60 0.80", " 0.59999999 0.8") and agrees("error ... after 3", "error 1e-9 after 3")
    assert not agrees("0.60 0.80", "0.6 0.81") and not agrees("cg", "eig")


@pytest.mark.parametrize("language, code", blocks(*COMPILERS, "python"))
def test_programs(language, code, tmp_path):
    if language == "python":
        for package in re.findall(r"^(?:import|from) (torch|gpytorch|petsc4py)\b", code, re.M):
            if not importlib.util.find_spec(package):
                pytest.skip(f"{package} is not installed")
        # Importing GPyTorch gives a warning of PyTorch's own.
        warnings = ["-W", "error", "-W", "ignore::DeprecationWarning:torch.jit._script"]
        check_output(code, run([sys.executable, *warnings, "-c", code], tmp_path))
        return
    compiler, suffix = COMPILERS[language]
    (tmp_path / f"example.{suffix}").write_text(code)
    parallel = "zolo_mpi.h" in code or "zolo_petsc.h" in code
    extra = os.environ["PARALLEL_CFLAGS"] + " " + os.environ["PARALLEL_LIBS"] if parallel else ""
    if "<Eigen/" in code:
        eigen = subprocess.run(["pkg-config", "--cflags", "eigen3"], text=True, capture_output=True)
        if eigen.returncode:
            pytest.skip("Eigen is not installed")
        extra = eigen.stdout.replace("-I", "-isystem ")
    libraries = [BUILD / "libzolo_fortran.la"] * (language == "fortran") + [BUILD / "libzolo.la"]
    run([BUILD / "libtool", f"--tag={compiler}", "--mode=link", *shlex.split(os.environ[compiler]),
         "-Wall", "-Werror", f"-I{SOURCE}/include", f"-I{BUILD}", f"example.{suffix}", "-no-install",
         "-o", "example", *libraries, *shlex.split(extra), "-lm"], tmp_path)
    if parallel:
        check_output(code, run([os.environ["MPIRUN"], "-np", "2", "./example"], tmp_path,
                               OMP_NUM_THREADS="1", ASAN_OPTIONS="detect_leaks=0"))
    else:
        check_output(code, run(["./example"], tmp_path))


@pytest.mark.parametrize("command", [line for block in blocks("sh") for line in block.values[1].splitlines()
                                     if line.startswith("zolo ")])
def test_commands(command, program):
    program.save("H.mtx", sp.diags(np.linspace(1, 2, 5)))
    program.save("laplacian.mtx", 5 * np.eye(5) - 1)
    program.save("v.txt", "1\n2\n3\n4\n6\n")
    program.save("ones.txt", "1\n" * 5)
    done = program(*shlex.split(command, comments=True)[1:])
    assert done.returncode == 0, done.stderr


def test_the_reference_names_every_symbol_and_the_man_page_every_option(program):
    reference = "".join(page.read_text() for page in PAGES if page.stem in ("api", "coefficients"))
    assert not [name for name in (SOURCE / "lib/symbols.txt").read_text().split()
                if not re.search(rf"\b{name}\b", reference)]
    manual = (SOURCE / "doc/zolo.1").read_text().replace("\\-", "-")
    assert not [name for name in re.findall(r"--[a-z-]+", program("--help").stdout) if name not in manual]


def test_the_architecture_shows_the_table_of_attempts():
    rows = re.findall(r"\{[A-Z]+,\s+(ON[^,]+),\s+(\w+)\}", (SOURCE / "lib/plan/attempts.c").read_text())
    shown = re.findall(r"^\| ((?:`Z\w+`(?:, )?)+) \|.*\| `(\w+)`",
                       (SOURCE / "doc/architecture.md").read_text(), re.M)
    assert rows and ([(re.findall(r"Z\w+", reasons), remedy) for reasons, remedy in rows]
                     == [(re.findall(r"Z\w+", reasons), remedy) for reasons, remedy in shown])


def test_links_lead_somewhere():
    for page in PAGES:
        for name, section in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            titles = re.findall(r"^#+ (.*)", target.read_text().lower().replace("'", ""), re.M)
            assert not section or section in [re.sub(r"\W+", "-", title) for title in titles]
