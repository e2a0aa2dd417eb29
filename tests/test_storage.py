"""Saved bases: whole, refused when they do not fit, and readable by every later release."""

import json
import zipfile

import pytest
from launch import ROOT, run
from scenarios import ONE_OF_EACH, ZERO, basis_of, energy_error, notched, scenario

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.modes import finder

FIXTURES = ROOT / "tests" / "fixtures"


def plate(domain=None, young=1.0, boundary=None):
    boundary = boundary or {"left": ZERO}
    return gm.Elasticity(
        domain or notched(), young=young, poisson=0.3, source=(0, 1), boundary=boundary
    )


def heat():
    return gm.Laplace(notched(), source=1, boundary={"left": ZERO})


def flow():
    return gm.Stokes(notched(6), source=(1, 0), boundary={"bottom": ZERO})


def tiles():
    return plate(gm.tiled({"A": notched(6), "B": notched(6)}, ["AAB", "A.A"]), {"A": 1, "B": 9})


@pytest.fixture
def saved(tmp_path):
    gm.offline(plate(), coarse_grid=(2, 2)).save(tmp_path / "plate.basis")
    return tmp_path / "plate.basis"


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_loading_repeats_no_snapshot_and_changes_nothing(name, tmp_path, monkeypatch):
    basis = basis_of(name)
    basis.save(tmp_path / "basis")
    monkeypatch.delattr(finder, "Snapshots")
    monkeypatch.delattr(finder, "lowest_modes")
    loaded = gm.load_basis(tmp_path / "basis", scenario(name)[0])
    assert loaded.settings == basis.settings
    before, after = ([step.estimate for step in b.solve().history] for b in (basis, loaded))
    assert after == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "problem", "coarse_dofs", "estimate"),
    [
        ("version-1-elasticity", plate, 21, 0.174096),
        ("version-1-classic-stokes", flow, 35, 0.527245),
        ("version-1-small-pieces", heat, 31, 0.512592),
        ("version-2-elasticity", plate, 21, 0.179491),
        ("version-3-boxes", plate, 11, 0.18839),
        ("version-3-tiled", tiles, 26, 0.690416),
    ],
)
def test_files_of_every_released_format_open(name, problem, coarse_dofs, estimate):
    basis = gm.load_basis(FIXTURES / f"{name}.basis", problem())
    solution = basis.solve(tolerance=1e-6)
    assert basis.coarse_dofs == coarse_dofs
    assert solution.history[0].estimate == pytest.approx(estimate, rel=1e-4)
    assert energy_error(solution, gm.solve_fine(basis.problem)) <= 2e-6


def test_a_first_format_basis_of_varying_viscosity_opens_for_the_right_equation(caplog):
    problem = gm.Stokes(
        notched(6), viscosity=lambda x: 1 + 9 * x[0], source=(1, 0), boundary={"bottom": ZERO}
    )
    basis = gm.load_basis(FIXTURES / "version-1-varying-viscosity.basis", problem)
    assert "found again" in caplog.text
    assert basis.settings["modes"] == 2
    assert energy_error(basis.solve(tolerance=1e-6), gm.solve_fine(problem)) <= 2e-6


def test_any_damaged_byte_is_refused(saved):
    whole, problem = saved.read_bytes(), plate()
    for at in [*range(0, len(whole), 211), *range(len(whole) - 120, len(whole))]:
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(gm.InputError):
            gm.load_basis(saved, problem)


def test_sources_and_boundary_values_may_differ(saved):
    problem = plate(boundary={"left": gm.Dirichlet((0, 1)), "right": gm.Traction((1, 0))})
    solution = gm.load_basis(saved, problem).solve(tolerance=1e-6)
    assert energy_error(solution, gm.solve_fine(problem)) <= 2e-6


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (lambda: plate(notched(10)), "another mesh"),
        (lambda: plate(young=1.0001), "another operator"),
        (lambda: plate(young=lambda x: 1 + 1e-4 * (x[0] + x[1] < 0.1)), "another operator"),
        (lambda: gm.Laplace(notched(), boundary={"left": ZERO}), "another operator"),
        (lambda: plate(boundary={"right": ZERO}), "constrained unknowns"),
    ],
)
def test_another_problem_is_refused(saved, problem, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.load_basis(saved, problem())


def test_damaged_files_are_refused(saved):
    whole, problem = saved.read_bytes(), plate()
    with zipfile.ZipFile(saved) as archive:
        middle = archive.getinfo("4/functions.npy").header_offset + 400
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:-1], flipped):
        saved.write_bytes(content)
        with pytest.raises(gm.InputError, match="truncated, damaged"):
            gm.load_basis(saved, problem)


def test_a_newer_format_is_refused(saved):
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "gmsfem-dolfinx basis", "version": 99})
        )
    with pytest.raises(gm.InputError, match="newer format version 99"):
        gm.load_basis(saved, plate())


def test_a_killed_run_leaves_the_old_file_whole(saved):
    before = saved.read_bytes()
    killed_while_writing = """
import os, sys, numpy, gmsfem_dolfinx as gm, scenarios
basis = gm.offline(gm.Laplace(scenarios.notched(), boundary={"left": scenarios.ZERO}))
numpy.lib.format.write_array = lambda *args, **options: os.kill(os.getpid(), 9)
basis.save(sys.argv[1])
"""
    assert run("-c", killed_while_writing, saved, cwd=ROOT / "tests").returncode == -9
    assert saved.read_bytes() == before
