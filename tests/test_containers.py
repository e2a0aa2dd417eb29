"""The other routes of installation name the dependencies of pyproject.toml, with their bounds."""

import re
import tomllib

from launch import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# Conda-forge and a DOLFINx of the user's own stand in for this wheel.
(WHEEL,) = (one for one in PROJECT["dependencies"] if one.startswith("dolfinx-solver-real"))
REQUIREMENTS = set(PROJECT["dependencies"]) - {WHEEL}


def listed(path, pattern):
    return set(re.findall(pattern, (ROOT / path).read_text(), flags=re.MULTILINE))


def test_the_conda_environment_has_the_same_dependencies():
    packages = listed("containers/environment.yml", r"^ +- (\S+>=\S+)")
    on_pypi = {one.replace("python-gmsh", "gmsh").replace("-base", "") for one in packages}
    assert on_pypi == REQUIREMENTS | {f"python{PROJECT['requires-python']}"}


def test_the_conda_environment_has_the_same_dolfinx():
    (version,) = listed("containers/environment.yml", r"fenics-dolfinx=(\S+)")
    assert f">={version}," in WHEEL


def test_the_manual_has_the_same_dependencies():
    with_dolfinx = {one for one in REQUIREMENTS if one.startswith("mpi4py")}
    assert listed("docs/install.md", r'"([\w-]+>=[\d.]+)"') == REQUIREMENTS - with_dolfinx


def test_every_dependency_is_pinned():
    extras = [one for extra in PROJECT["optional-dependencies"].values() for one in extra]
    names = {re.match(r"[\w-]+", one)[0] for one in PROJECT["dependencies"] + extras}
    assert names <= {name.lower() for name in listed("constraints.txt", r"^(\S+)==")}


def test_both_images_hold_the_same_files():
    docker = listed(".dockerignore", r"^!(\S+)")
    assert docker == listed("containers/apptainer.def", r"^ +(\S+) /opt/gmsfem/$")
    assert all((ROOT / name).exists() for name in docker)
