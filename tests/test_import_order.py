"""The start-up file that lets DOLFINx be imported first, as the wheels deliver it."""

import shutil
import zipfile

import pytest
from launch import ROOT, run, run_script

STARTUP = ROOT / "scripts" / "startup"


def started(script, *arguments):
    return run_script(f"import site, sys; site.addsitedir({str(STARTUP)!r})\n{script}", *arguments)


@pytest.mark.parametrize(
    "first",
    [
        "from dolfinx import fem",
        "from petsc4py import PETSc",
        "from slepc4py import SLEPc",
        "import petsc4py; petsc4py.init([])",
    ],
)
def test_any_library_can_come_first(first):
    started(f"{first}\nimport dolfinx; assert dolfinx.has_petsc4py")


def test_other_programs_get_no_mpi():
    script = "import importlib.util, petsc4py; importlib.util.find_spec('dolfinx')"
    assert started(f"{script}; print('mpi4py' in sys.modules)") == "False\n"


def test_a_petsc_from_elsewhere_is_left_alone(tmp_path):
    (tmp_path / "petsc4py").mkdir()
    for module in ("__init__.py", "lib.py"):
        (tmp_path / "petsc4py" / module).touch()
    script = "sys.path.insert(0, sys.argv[1]); import petsc4py.lib; print('mpi4py' in sys.modules)"
    assert started(script, tmp_path) == "False\n"


@pytest.mark.parametrize("build", ["build_wheel", "build_editable"])
def test_the_files_go_to_site_packages(tmp_path, build):
    pytest.importorskip("setuptools", minversion="77")
    shutil.copytree(STARTUP, tmp_path / "scripts" / "startup")
    (tmp_path / "gmsfem_dolfinx").mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE", "gmsfem_dolfinx/__init__.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    done = run("-c", f"from setuptools import build_meta; build_meta.{build}('.')", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"gmsfem_mpi_first.pth", "gmsfem_mpi_first.py"} <= set(wheel.namelist())
