"""Every demo at a small size, in serial and on two ranks."""

import json

import numpy as np
import pytest
from launch import ROOT, run

SIZES = {
    "laplace": 0.02,
    "elasticity": 0.005,
    "stokes": 0.04,
    "custom_geometry": 0.1,
    "own_operator": 0.02,
    "permeability": 64,
    "scan": 12,
    "many_loads": 0.04,
    "saved_basis": 0.04,
    "local_damage": 0.02,
    "preconditioner": 0.02,
    "spheres": 0.11,
    "plate": 20,
    "lattice": 3,
    "pillars": 4,
}
RUN_ALL = """
import json, runpy, sys
from mpi4py import MPI
folder, sizes = sys.argv[1], json.loads(sys.argv[2])
results = {name: runpy.run_path(f"{folder}/{name}.py")["main"](sizes[name]) for name in sizes}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(results))
"""


@pytest.fixture(scope="module", params=[1, 2], ids=["serial", "two ranks"])
def results(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demos")
    done = run("-c", RUN_ALL, ROOT / "demos", json.dumps(SIZES), ranks=request.param, cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_no_demo_is_left_out():
    assert {path.stem for path in (ROOT / "demos").glob("*.py")} == set(SIZES)


def test_laplace(results):
    assert results["laplace"]["error"] <= 2e-4
    assert results["laplace"]["heat_flow"] == pytest.approx(0.5, rel=0.05)  # Maxwell's rule


def test_kirsch_stress_factor(results):
    assert results["elasticity"]["stress_factor"] == pytest.approx(3, rel=0.03)


def test_stokes(results):
    flow = results["stokes"]
    assert flow["outflow"] == pytest.approx(2 / 3, abs=1e-10)
    assert flow["dissipation"] == pytest.approx(flow["pressure_drop"] * 2 / 3, rel=0.3)


def test_custom_geometry(results):
    resistance = (np.log(2) / 10 + np.log(1.5)) / (2 * np.pi)
    assert results["custom_geometry"] == pytest.approx(
        {"loss": 1 / resistance, "area": 8 * np.pi}, rel=2e-3
    )


def test_own_operator(results):
    assert results["own_operator"]["consumed"] == pytest.approx(1, abs=1e-4)
    assert results["own_operator"]["error"] <= 2e-4


def test_permeability(results):
    assert results["permeability"] == pytest.approx({"porosity": 0.8, "drag": 51.53}, rel=0.05)


def test_scan(results):
    assert np.all(np.diff([0, *results["scan"]["bounds"], 0.45]) > 0)  # Wiener's bounds


def test_many_loads(results):
    assert results["many_loads"]["sag"] == pytest.approx(
        results["many_loads"]["fine_sag"], rel=1e-3
    )
    assert results["many_loads"]["error"] <= 2e-3


def test_saved_basis(results):
    assert results["saved_basis"]["error"] <= 2e-4


def test_local_damage(results):
    assert np.all(np.diff(results["local_damage"]["stretches"]) > 0)
    assert results["local_damage"]["error"] <= 2e-3


def test_preconditioner(results):
    assert results["preconditioner"]["iterations"] <= 40
    assert results["preconditioner"]["error"] < 1e-6


def test_spheres(results):
    assert results["spheres"]["young"] == pytest.approx(0.85 / 1.15, rel=0.08)  # Hashin's bound
    assert results["spheres"]["error"] <= 2e-2


def test_plate(results):
    assert results["plate"]["young"] == pytest.approx(0.6168, rel=0.01)  # Slot 1972, table B.2


def test_lattice(results):
    # The upright struts alone, and layers that stay flat.
    assert 1 / 9 < results["lattice"]["young"] < 1 / (2 / 3 * 9 + 1 / 3 * 9 / 5)


def test_pillars(results):
    assert results["pillars"]["drag"] == pytest.approx(51.53, rel=0.03)  # Sangani and Acrivos 1982
