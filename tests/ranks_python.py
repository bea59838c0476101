"""petsc4py matrices on however many ranks mpirun starts, against a tensor-product mesh's eigenpairs.

A complex PETSc gets the same matrices with a phase on each unknown.
"""
import contextlib
import functools
import gc
import re
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc

import zolo

RANK, RANKS = PETSc.COMM_WORLD.getRank(), PETSc.COMM_WORLD.getSize()
IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
pytestmark = pytest.mark.filterwarnings("error::zolo.AccuracyWarning")


def line(nodes, growth, is_lumped, is_free):
    """Linear elements whose lengths span the factor `growth`."""
    lengths = np.geomspace(1, growth, nodes + (-1 if is_free else 1))
    lengths /= lengths.sum()
    k, m = np.zeros((2, len(lengths) + 1, len(lengths) + 1))
    for i, h in enumerate(lengths):
        k[i:i + 2, i:i + 2] += np.array([[1, -1], [-1, 1]]) / h
        m[i:i + 2, i:i + 2] += h * (np.eye(2) / 2 if is_lumped else np.array([[2, 1], [1, 2]]) / 6)
    return (k, m) if is_free else (k[1:-1, 1:-1], m[1:-1, 1:-1])


class Mesh:
    """With `idle`, the first of several ranks owns no rows."""

    def __init__(self, nodes=(9, 8, 7), growth=1, is_lumped=False, is_free=False, idle=False):
        lines = [line(count, growth, is_lumped, is_free) for count in nodes]
        pairs = [scipy.linalg.eigh(k, m) for k, m in lines]
        self.n = int(np.prod(nodes))
        self.random = np.random.default_rng(7)
        phases = sp.diags(np.exp(1j * self.random.uniform(-0.3, 0.3, self.n)) if IS_COMPLEX
                          else np.ones(self.n))
        terms = [functools.reduce(sp.kron, [sp.csr_matrix(pair[i != axis]) for i, pair in enumerate(lines)])
                 for axis in range(len(nodes) + 1)]
        self.k, self.m = (sp.csr_matrix(phases @ a @ phases.conj()) for a in (sum(terms[:-1]), terms[-1]))
        self.values = functools.reduce(np.add.outer, [values for values, _ in pairs]).ravel()
        self.vectors = phases @ functools.reduce(np.kron, [vectors for _, vectors in pairs])
        skipped = int(idle and RANKS > 1)
        ends = [0] * skipped + [self.n * r // (RANKS - skipped) for r in range(RANKS - skipped + 1)]
        self.mine = slice(ends[RANK], ends[RANK + 1])
        self.h, self.s = self.spread(self.k), self.spread(self.m)
        self.v = self.draw()

    def draw(self):
        real, imaginary = self.random.standard_normal((2, self.n))
        return real + 1j * imaginary if IS_COMPLEX else real

    def spread(self, a, kind=PETSc.Mat):
        rows = sp.csr_matrix(a)[self.mine]
        rows.sort_indices()
        return kind().createAIJ(((rows.shape[0], self.n),) * 2,
                                csr=(rows.indptr, rows.indices, rows.data.astype(PETSc.ScalarType)))

    def gathered(self, rows):
        v = self.h.createVecRight()
        v.setArray(rows)
        scatter, whole = PETSc.Scatter.toAll(v)
        scatter.scatter(v, whole)
        return whole.getArray().copy()

    def error(self, rows, images):
        exact = self.vectors @ (images * (self.vectors.conj().T @ (self.m @ self.v)))
        return np.linalg.norm(self.gathered(rows) - exact) / np.linalg.norm(exact)

    def check(self, function, images, tol=1e-8, **options):
        with zolo.Plan(self.h, function, metric=self.s, tol=tol, **options) as plan:
            assert self.error(plan.apply(self.v[self.mine]), images) <= plan.report.error <= tol
            return plan.report


@contextlib.contextmanager
def petsc_options(**options):
    for name, value in options.items():
        PETSc.Options().setValue(name, value)
    try:
        yield
    finally:
        for name in options:
            PETSc.Options().delValue(name)


@pytest.mark.parametrize("method", ["direct", "cg"])
@pytest.mark.parametrize("power", [-0.75, 0.5, -1.25, 1, 1.5, -1])
def test_powers(power, method):
    mesh = Mesh(idle=power > 0, is_lumped=power == -1.25)
    assert mesh.check("pow", mesh.values**power, power=power, method=method).method == method


@pytest.mark.parametrize("method", ["direct", "cg"])
@pytest.mark.parametrize("cutoff", [0, 0.4])
def test_sgn(method, cutoff):
    mesh = Mesh((6, 5, 4), idle=cutoff > 0)
    lowest = np.sort(mesh.values)
    gap = lowest[1] - lowest[0]
    shift = lowest[0] + (0.1 if cutoff else 0.5) * gap
    images = np.sign(mesh.values - shift) * (abs(mesh.values - shift) > cutoff * gap)
    mesh.check("sgn", images, shift=shift, cutoff=cutoff * gap, method=method)


def test_a_graded_mesh():
    mesh = Mesh((24, 20), 1e2)
    mesh.check("pow", mesh.values**-0.75, 1e-5, power=-0.75)


def test_a_steeply_graded_mesh_is_solved_though_its_bound_is_loose():
    mesh = Mesh((24, 20), 1e4)
    with zolo.Plan(mesh.h, "pow", power=-0.75, metric=mesh.s, tol=1e-5) as plan, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert mesh.error(plan.apply(mesh.v[mesh.mine]), mesh.values**-0.75) <= min(plan.report.error, 1e-5)


def test_free_boundaries_need_a_shift():
    mesh = Mesh(is_free=True)
    mesh.check("pow", (mesh.values + 0.5)**-1.25, power=-1.25, shift=-0.5, method="direct")
    with pytest.raises(zolo.ZoloError):
        zolo.apply_invsqrt(mesh.h, mesh.v[mesh.mine], metric=mesh.s, method="direct")


@pytest.mark.parametrize("method", ["direct", "cg"])
def test_a_gradient(method):
    mesh = Mesh((6, 5, 4))
    u, change, values, x = mesh.draw(), mesh.draw().real, mesh.values, mesh.vectors
    with zolo.Plan(mesh.h, "invsqrt", metric=mesh.s, tol=1e-7, method=method) as plan:
        a, b = plan.gradient(u[mesh.mine], mesh.v[mesh.mine])
    found = change @ mesh.gathered(np.sum(a.conj() * b, axis=1)).real
    roots = np.sqrt(values)
    differences = -1 / (np.outer(roots, roots) * np.add.outer(roots, roots))
    exact = (u.conj() @ x @ (differences * (x.conj().T * change @ x)) @ x.conj().T @ (mesh.m @ mesh.v)).real
    assert found == pytest.approx(exact, rel=1e-5)


def test_auto_takes_cg_for_a_mass_matrix_and_solves_for_a_stiff_pencil():
    mesh = Mesh((1500,))
    assert mesh.check("invsqrt", mesh.values**-0.5, 1e-5).method == "direct"
    with zolo.Plan(mesh.s, "sqrt") as plan:
        twice = plan.apply(plan.apply(mesh.v[mesh.mine]))
        assert plan.report.method == "cg"
    assert np.allclose(mesh.gathered(twice), mesh.m @ mesh.v, rtol=0, atol=1e-11)


@pytest.mark.parametrize("kind", ["aij", "baij", "dense"])
def test_a_vec_gives_a_vec_and_the_mat_is_not_copied(kind):
    mesh = Mesh((6, 5, 4))
    h, v = mesh.h.convert(kind, PETSc.Mat()), mesh.h.createVecRight()
    v.setArray(mesh.v[mesh.mine])
    y = zolo.apply_invsqrt(h, v, metric=mesh.s, tol=1e-9)
    assert mesh.error(y.getArray(), mesh.values**-0.5) <= 1e-9
    assert np.array_equal(v.getArray(), mesh.v[mesh.mine])
    method = "cg" if kind == "dense" else "direct"
    with zolo.Plan(h, "invsqrt", metric=mesh.s, tol=1e-9, method=method) as plan:
        plan.apply(v)
        h.scale(4)
        plan.changed()
        assert mesh.error(plan.apply(v).getArray(), mesh.values**-0.5 / 2) <= 1e-9


@pytest.mark.parametrize("options", [
    dict(zolo_pc_type="jacobi"),
    dict(zolo_ksp_type="preonly", zolo_pc_type="lu", zolo_pc_factor_mat_solver_type="mumps")])
def test_options_choose_the_solver(options):
    mesh = Mesh((30, 20))
    with petsc_options(**options):
        mesh.check("invsqrt", mesh.values**-0.5, method="direct")


def test_a_solver_that_does_not_converge_is_an_error_unless_auto_can_use_cg():
    mesh = Mesh((400,), is_lumped=True)
    with petsc_options(zolo_ksp_max_it=1):
        with pytest.raises(zolo.ZoloError, match="converge") as caught:
            mesh.check("invsqrt", mesh.values**-0.5, method="direct")
        assert caught.value.status == zolo.Status.SOLVER_FAILED
        assert mesh.check("invsqrt", mesh.values**-0.5, 1e-6).method == "cg"


def test_a_solver_that_only_claims_to_converge_does_not_fool_the_error():
    mesh = Mesh()
    with petsc_options(zolo_ksp_type="preonly", zolo_pc_type="jacobi"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with zolo.Plan(mesh.h, "invsqrt", metric=mesh.s, method="direct") as plan:
            assert mesh.error(plan.apply(mesh.v[mesh.mine]), mesh.values**-0.5) <= plan.report.error


@pytest.mark.parametrize("method", ["direct", "cg"])
def test_bad_matrices_are_refused_on_every_rank(method):
    mesh = Mesh(idle=True)
    last = sp.diags(1.0 * (np.arange(mesh.n) == mesh.n - 1))
    rest = sp.eye(mesh.n) - last
    for k, m, cause in [(mesh.k, mesh.m - 0.9 * sp.diags(mesh.m.diagonal()), "S is not positive definite"),
                        (mesh.k, rest @ mesh.m @ rest, "row of zeros"),
                        (mesh.k, mesh.m + np.nan * last, "metric S"),
                        (mesh.k - 2 * mesh.values.min() * mesh.m, mesh.m, "negative")]:
        with pytest.raises((ValueError, zolo.ZoloError), match=cause):
            zolo.apply_invsqrt(mesh.spread(k), mesh.v[mesh.mine], metric=mesh.spread(m), method=method)


def test_mismatched_layouts_are_refused_on_every_rank():
    mesh, other = Mesh(), Mesh(idle=True) if RANKS > 1 else Mesh((3, 3))
    with pytest.raises(ValueError, match="one layout"):
        zolo.Plan(mesh.h, "sqrt", metric=other.s)
    with pytest.raises(ValueError, match="both must be"):
        zolo.Plan(mesh.h, "sqrt", metric=mesh.m)
    with pytest.raises(ValueError, match="on some rank"):
        zolo.apply_sqrt(mesh.h, mesh.v[mesh.mine][RANK == RANKS - 1:])


def test_an_exception_on_one_rank_ends_the_apply_on_all():
    mesh = Mesh()

    class Failing(PETSc.Mat):
        calls = 0

        def mult(self, x, y):
            super().mult(x, y)
            self.calls += 1
            if self.calls == 5 and RANK == RANKS - 1:
                raise KeyError("no more")
    with zolo.Plan(mesh.spread(mesh.k, Failing), "invsqrt", metric=mesh.s, tol=1e-8) as plan:
        with pytest.raises(KeyError if RANK == RANKS - 1 else zolo.ZoloError):
            plan.apply(mesh.v[mesh.mine])
        assert mesh.error(plan.apply(mesh.v[mesh.mine]), mesh.values**-0.5) <= 1e-8


def disordered_lattice(nx, ny):
    mesh = Mesh((nx, ny))
    hops = [sp.diags([-1.0, -1.0], [-1, 1], (n, n)) for n in (nx, ny)]
    a = sp.kronsum(*hops) + sp.diags(mesh.random.uniform(-0.01, 0.01, mesh.n))
    return mesh.spread(a), mesh.v[mesh.mine]


@pytest.mark.parametrize("shape, kind", [((40, 42), "aij"), ((6, 8), "aijperm")])
def test_mumps_gets_room_for_an_indefinite_lattice_of_any_aij_type(shape, kind):
    h, v = disordered_lattice(*shape)
    with zolo.Plan(h.convert(kind), "sgn", method="direct", tol=1e-6) as plan:
        assert np.allclose(plan @ (plan @ v), v, atol=1e-4)


def test_a_failed_solve_gives_its_reason():
    with petsc_options(zolo_ksp_max_it=1), pytest.raises(zolo.ZoloError, match="DIVERGED_MAX_IT"):
        Mesh().check("invsqrt", None, method="direct")


def test_without_mumps_auto_takes_cg(monkeypatch):
    mesh = Mesh((4, 4, 3))
    shift = np.sort(mesh.values)[:2].mean()
    assert mesh.check("sgn", np.sign(mesh.values - shift), shift=shift).method == "direct"
    monkeypatch.setattr(zolo._petsc, "_has_mumps", lambda: False)
    assert mesh.check("sgn", np.sign(mesh.values - shift), shift=shift).method == "cg"


def test_multigrid_gets_the_near_null_space():
    mesh = Mesh()
    near = PETSc.NullSpace().create(constant=True)
    mesh.h.setNearNullSpace(near)
    with zolo.Plan(mesh.h, "invsqrt", metric=mesh.s, method="direct", tol=1e-6) as plan:
        plan.apply(mesh.v[mesh.mine])
        assert plan._operator._solver._ksps["multigrid"][0].getOperators()[1].getNearNullSpace() == near


@pytest.mark.parametrize("function", ["invsqrt", "sgn"])
def test_a_call_leaves_no_objects_behind(function, capfd):
    mesh = Mesh((5, 4, 4))

    def garbage():
        gc.collect()
        PETSc.garbage_view(mesh.h.getComm())
        return re.findall(r"Total entries: (\d+)", capfd.readouterr().out)

    garbage()
    PETSc.garbage_cleanup(mesh.h.getComm())
    getattr(zolo, "apply_" + function)(mesh.h, mesh.v[mesh.mine], metric=mesh.s, method="direct", tol=1e-6)
    after = garbage()
    assert RANK > 0 or (after and not any(map(int, after)))
