"""The zolo program's options, exit statuses and output."""
import io
import json
import os
import pty
import resource
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

from conftest import gaussian, hermitian, reference, relative_error

V = gaussian((20, 2))


def path_laplacian(n):
    return sp.diags([-np.ones(n - 1), np.r_[1, 2 * np.ones(n - 2), 1], -np.ones(n - 1)], [-1, 0, 1])


@pytest.mark.parametrize("method", ["cg", "direct", "eig"])
@pytest.mark.parametrize("function", ["sgn", "sqrt", "invsqrt"])
@pytest.mark.parametrize("form, dtype", [(np.asarray, float), (sp.coo_matrix, complex)])
def test_each_function_and_method(program, function, method, form, dtype):
    h = hermitian(20, dtype, function != "sgn")
    done = program.apply(function, form(h), V, "--method", method, "--shift", -0.05, "--tol=1e-9")
    assert done.code == 0
    error = relative_error(done.y, reference(function, h + 0.05 * np.eye(20), V))
    assert error <= done.report["error"] + 1e-14 <= 1e-9
    assert (done.report["status"], done.report["method"]) == ("ok", method)
    assert {"certified", "matvecs", "poles", "seconds", "workspace"} <= set(done.report)
    assert [column["status"] for column in done.report["columns"]] == ["ok", "ok"]


def test_the_default_vector_is_seeded_and_output_reads_back_to_the_same_bits(program):
    identity = program.save("identity.mtx", sp.identity(50))
    first, second = program("sqrt", identity), program("sqrt", identity)
    assert first.stdout == second.stdout and "seeded random vector" in first.stderr
    assert np.ptp(scipy.io.mmread(io.BytesIO(first.stdout.encode()))) > 1
    again = program("sqrt", identity, "-", "--method", "eig", input=first.stdout)
    assert again.stdout == first.stdout


def test_deflation_gives_the_pseudo_inverse_root_of_a_laplacian(program):
    h = path_laplacian(20)
    refused = program.apply("invsqrt", h, V)
    assert (refused.code, refused.report["status"]) == (3, "singular")
    assert "deflate" in refused.message
    done = program.apply("invsqrt", h, V, "--deflate", program.save("ones.txt", "1\n" * 20))
    w, q = np.linalg.eigh(h.toarray())
    assert done.code == 0
    assert relative_error(done.y, (q[:, 1:] / np.sqrt(w[1:])) @ q[:, 1:].T @ V) < 1e-10


@pytest.mark.parametrize("options, status", [(("--tol", 1e-20), "inaccurate"),
                                             (("--matvec-limit", 5), "matvec_limit")])
def test_a_missed_tolerance_is_exit_1_with_a_result(program, options, status):
    done = program.apply("sqrt", hermitian(20), V, "--method", "cg", *options)
    assert (done.code, done.report["status"]) == (1, status) and "warning" in done.message
    assert relative_error(done.y, reference("sqrt", hermitian(20), V)) <= done.report["error"]


@pytest.mark.parametrize("h, v, words", [
    (-hermitian(20), V, "negative eigenvalue"), (gaussian((20, 20)), V, "not Hermitian"),
    (hermitian(20), V * np.nan, "NaN")])
def test_an_undefined_function_is_exit_3(program, h, v, words):
    done = program.apply("sqrt", h, v)
    assert done.code == 3 and words in done.message and done.report["error"] is None


@pytest.mark.parametrize("options, words", [
    (["--tol", "abc"], "--tol"), (["--tol", 0], "positive"), (["--tol"], "needs a value"),
    (["--to", 1], "unknown option"), (["--method", "lu"], "--method"), (["extra"], "unexpected"),
    (["--spectrum", "2,1"], "lo <= hi"), (["--spectrum", 2], "LO,HI"), (["--shift", "nan"], "finite"),
    (["--memory-budget", 10], "needs"), (["--deflate", "absent"], "absent: cannot open"),
    (["--report", "no/such/folder"], "cannot write"), (["--report", "/dev/full"], "No space")])
def test_bad_usage_is_exit_2(program, options, words):
    done = program.apply("sgn", hermitian(20), V, *options)
    assert done.code == 2 and words in done.message


def test_help_and_version(program):
    assert program("--version").stdout.startswith("zolo 0.")
    assert "--spectrum" in program("sgn", "--help").stdout
    assert [program(*words).returncode for words in ([], ["cbrt"], ["sgn"])] == [2, 2, 2]


def test_a_full_disk_is_an_error_and_loses_nothing(program):
    h, out = program.save("h.mtx", sp.identity(5000)), program.save("y.mtx", "earlier")
    with open("/dev/full", "w") as full:
        assert program("sgn", h, stdout=full).returncode == 2
    done = program("sgn", h, "-o", out,
                   preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
    assert done.returncode == 2 and "y.mtx: cannot write" in done.stderr
    assert (program.folder / out).read_text() == "earlier"
    assert sorted(os.listdir(program.folder)) == [h, out]


def test_output_keeps_a_link_and_its_targets_mode(program):
    target = program.folder / program.save("target", "earlier")
    target.chmod(0o640)
    (program.folder / "link").symlink_to(target)
    assert program("sgn", program.save("h.mtx", np.eye(2)), "-o", "link").returncode == 0
    assert (program.folder / "link").is_symlink() and target.stat().st_mode & 0o777 == 0o640
    assert target.read_text().startswith("%%MatrixMarket")


def test_progress_appears_only_on_a_terminal(program):
    words = ["sqrt", program.save("h.mtx", path_laplacian(100000)), "-o", "y", "--method", "cg"]
    ours, theirs = pty.openpty()
    with subprocess.Popen([program.path, *words], stderr=theirs, cwd=program.folder) as process:
        os.close(theirs)
        seen = os.read(ours, 100)
        process.terminate()
    os.close(ours)
    assert seen.startswith(b"\rcg: ")
    assert "\x1b" not in program(*words, "--matvec-limit", 1000).stderr


def test_the_whole_matrix(program):
    a = gaussian((7, 9))
    h = program.save("h.mtx", a @ a.T)
    assert program("sqrt", h, "--whole", "-o", "f.npy", "--output-format", "npy").returncode == 0
    root = np.load(program.folder / "f.npy")
    assert np.array_equal(root, root.T) and np.allclose(root @ root, a @ a.T)
    assert "no VECTORS" in program("sqrt", h, h, "--whole").stderr


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("dtype", [float, complex])
def test_traces_diagonals_and_entries(program, form, dtype):
    near = abs(np.subtract.outer(range(9), range(9)))
    h, s = hermitian(9, dtype) * (near % 2), np.eye(9) + 0.1 * (near == 2)
    w, z = scipy.linalg.eigh(h, s)
    words = "fermi", program.save("h.mtx", form(h)), "--metric", program.save("s.mtx", form(s)), "--kt", 0.1
    done = program(*words, "--states", 3, "--entries", "--report", "r.json")
    weights = 1 / (1 + np.exp((w - json.loads((program.folder / "r.json").read_text())["shift"]) / 0.1))
    exact = (z * weights) @ z.conj().T

    def read(text):
        return sp.coo_matrix(scipy.io.mmread(io.BytesIO(text.encode()))).toarray()

    stored = 1 if form is np.asarray else (h != 0) | (s != 0)
    assert abs(weights.sum() - 3) < 1e-9 and relative_error(read(done.stdout), exact * stored) < 1e-10
    diagonal = read(program(*words, "--states", 3, "--diagonal").stdout)
    assert relative_error(diagonal[:, 0], exact.diagonal()) < 1e-10
    assert np.isclose(read(program("log", "s.mtx", "--trace").stdout), np.linalg.slogdet(s)[1], 1e-12)
    assert "--diagonal takes no --trace" in program(*words, "--trace", "--diagonal").stderr
    assert "not from 0 to n" in program(*words, "--trace", "--states", 10).stderr


@pytest.mark.parametrize("option", [["--pseudo"], ["--relative-cutoff", 1e-6]])
def test_a_null_space_is_dropped(program, option):
    done = program.apply("invsqrt", 4 * np.eye(4) - 1, "1\n2\n3\n6\n", *option)
    assert done.code == 0 and relative_error(done.y[:, 0], np.array([-1, -0.5, 0, 1.5])) < 1e-10


def test_powers_and_pencils(program):
    h, s, v = hermitian(12), np.diag(np.arange(1.0, 13)) + 0.1, gaussian((12, 2))
    w, q = scipy.linalg.eigh(h, s)
    done = program.apply("pow", h, v, "--power", "-1/4", "--metric", program.save("s.mtx", s),
                         "--shift", -1)
    assert done.code == 0 and relative_error(done.y, (q * (w + 1)**-0.25) @ q.T @ s @ v) < 1e-10
    assert "from -8 to 8" in program.apply("pow", h, v, "--power", 9).message
    assert "S is not positive" in program.apply("sqrt", h, v, "--metric",
                                                program.save("s.mtx", -s)).message


def test_saved_modes_deflate_a_later_run(program):
    h, v = hermitian(30, complex, definite=False), gaussian((30, 1))
    first = program.apply("sgn", h, v, "--low-modes", 4, "--save-modes", "modes.mtx")
    modes = scipy.io.mmread(program.folder / "modes.mtx")
    values = np.linspace(0.2, 2, 30)[:4] * [1, -1, 1, -1]
    assert np.allclose(h @ modes, modes * values, rtol=0, atol=1e-11)
    for done in first, program.apply("sgn", h, v, "--deflate", "modes.mtx"):
        assert done.code == 0 and relative_error(done.y, reference("sgn", h, v)) < 1e-10
    assert "needs --low-modes" in program.apply("sgn", h, v, "--save-modes", "m.mtx").message
    assert program.apply("sgn", h, v, "--low-modes", 31).code == 2
