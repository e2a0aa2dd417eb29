"""Saved solutions and pictures: their names, their fields, and what a failure leaves."""

import resource
from contextlib import contextmanager

import basix.ufl
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from launch import run_script

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.results.vtk import to_grid

HELD = {"left": gm.Dirichlet(0)}
SETUP = """
import resource, sys
from pathlib import Path
import gmsfem_dolfinx as gm
domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.1)
comm, folder = domain.comm, Path(sys.argv[1])
solution = gm.solve_fine(gm.Laplace(domain, source=1, boundary={"left": gm.Dirichlet(0)}))
"""


@pytest.fixture(scope="module")
def domain():
    return gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.1, coarse_grid=(2, 2))


@pytest.fixture(scope="module")
def basis(domain):
    return gm.offline(gm.Laplace(domain, source=1, boundary=HELD))


@pytest.fixture(scope="module")
def solution(basis):
    return basis.solve()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def room_for(size):
    """A limit on the size of files stands in for a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", ["vtu", "basis", "png", "jpg", "pdf", "svg"])
def test_a_full_disk_leaves_the_old_file(tmp_path, basis, solution, suffix):
    write = {"vtu": solution.save, "basis": basis.save}.get(suffix, solution.plot_convergence)
    write(path := tmp_path / f"result.{suffix}")
    before, size = contents(tmp_path), path.stat().st_size
    for room in (0, size // 2, size - 20):
        with pytest.raises(gm.InputError) as refusal, room_for(room):
            write(path)
        assert str(refusal.value) == f"{path} cannot be written: File too large"
        assert contents(tmp_path) == before


def test_a_failed_save_leaves_no_new_folder(tmp_path, solution):
    with pytest.raises(gm.InputError), room_for(0):
        solution.save(tmp_path / "new" / "folder" / "u")
    assert contents(tmp_path) == {}


def test_one_rank_without_room_leaves_all_the_old_pieces(tmp_path):
    script = """
def contents():
    comm.Barrier()
    return {path.name: path.read_bytes() for path in folder.iterdir()}
solution.save(folder / "u")
before = contents()
solution.u.x.array[:] = 7
if comm.rank == 1:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
try:
    solution.save(folder / "u")
except gm.InputError as error:
    print(error)
assert contents() == before
"""
    printed = run_script(SETUP + script, tmp_path, ranks=2)
    assert printed.count(f"{tmp_path / 'u-1.vtu'} cannot be written") == 2


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("nu_0.25", "nu_0.25.vtu"),
        ("nu_0.25.vtu", "nu_0.25.vtu"),
        ("nu_0.25.pvtu", "nu_0.25.vtu"),
        ("run.a", "run.a.vtu"),
        ("u.xdmf", "u.vtu"),
        ("u" * 250, "u" * 250 + ".vtu"),
    ],
    ids=lambda name: name[:12],
)
def test_only_the_suffix_of_a_format_gives_way(tmp_path, solution, name, written):
    assert solution.save(tmp_path / name) == tmp_path / written
    assert set(contents(tmp_path)) == {written}


def test_a_path_that_is_no_file_is_refused(tmp_path, solution):
    (tmp_path / "u.vtu").mkdir()
    for path in ("", tmp_path / "..", tmp_path / "u.vtu"):
        with pytest.raises(gm.InputError, match=r"names no file|is a directory"):
            solution.save(path)


def test_a_save_replaces_its_own_files_from_any_number_of_ranks(tmp_path, solution, caplog):
    def save_on(ranks):
        script = 'for name in ("é&[0].25", "é&[0].3"): solution.save(folder / name)'
        run_script(SETUP + script, tmp_path, ranks=ranks)
        assert pyvista.read(tmp_path / "é&[0].25.pvtu").area == pytest.approx(1)

    def endings():
        return {name[8:] for name in contents(tmp_path) if name.startswith("é&[0].25")}

    solution.save(tmp_path / "é&[0].25")
    solution.save(tmp_path / "é&[0].25-5")
    copy = (tmp_path / "é&[0].25.vtu").read_bytes()
    for number in (1, 7):
        (tmp_path / f"é&[0].25-{number}.vtu").write_bytes(copy)
    others = {"-5.vtu", "-7.vtu", "-1.kept-1.vtu"}
    save_on(3)
    assert endings() == {".pvtu", "-0.vtu", "-1.vtu", "-2.vtu", *others}
    assert (tmp_path / "é&[0].25-1.kept-1.vtu").read_bytes() == copy
    save_on(2)
    assert endings() == {".pvtu", "-0.vtu", "-1.vtu", *others}
    pyvista.read(changed := tmp_path / "é&[0].25-1.vtu").save(changed)
    solution.save(tmp_path / "é&[0].25")
    assert endings() == {".vtu", "-1.vtu", *others}
    assert caplog.messages[-1].endswith("they stay: é&[0].25-1.vtu, é&[0].25-7.vtu")
    assert pyvista.read(tmp_path / "é&[0].3.pvtu").area == pytest.approx(1)


def in_quadrature(mesh, degree, shape=()):
    element = basix.ufl.quadrature_element(mesh.basix_cell(), value_shape=shape, degree=degree)
    return fem.Function(fem.functionspace(mesh, element))


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize("shape", [(), (2,)])
def test_the_flux_with_a_quadrature_coefficient_is_its_mean(domain, degree, shape):
    x = ufl.SpatialCoordinate(domain.mesh)
    values, profile = in_quadrature(domain.mesh, degree, shape), 1 + x[0] ** 2
    points = values.function_space.element.interpolation_points
    values.interpolate(fem.Expression(ufl.as_vector([1, profile]) if shape else profile, points))
    conductivity = values[1] if shape else values
    problem = gm.Laplace(domain, boundary=HELD)
    # In place of its own, so that only the output is under test.
    problem.derived_fields = lambda u: {"flux": -conductivity * (1 + x[1]) * ufl.grad(u)}
    u = fem.Function(problem.space)
    u.interpolate(lambda x: x[0])
    grid = to_grid(problem.system, u, None).compute_cell_sizes()
    expected = gm.integrate(-conductivity * (1 + x[1]) * ufl.dx)
    assert grid["Area"] @ grid["flux"] == pytest.approx([expected, 0, 0], abs=1e-12)
    assert expected == pytest.approx(-2, rel=1e-12 if degree > 2 else 1e-2)


@pytest.mark.parametrize("family", ["quadrature", "Lagrange"])
def test_any_coefficient_is_saved_and_drawn(tmp_path, domain, family):
    cubic = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 3)))
    young = in_quadrature(domain.mesh, 2) if family == "quadrature" else cubic
    young.x.array[:] = 4
    pulled = {"left": gm.Dirichlet((0, 0)), "right": gm.Dirichlet((1, 0))}
    problem = gm.Elasticity(domain, young=young, poisson=0, boundary=pulled)
    solution = gm.solve_fine(problem)
    grid = pyvista.read(solution.save(tmp_path / "u"))
    assert grid["von_mises"] == pytest.approx(4)
    assert grid["stress"] == pytest.approx(np.tile([4] + [0] * 8, (grid.n_cells, 1)), abs=1e-9)
    assert solution.plot(tmp_path / "nu_0.25.png", "von_mises").name == "nu_0.25.png"
