"""The [geometry] section of a case, turned into a domain."""

import inspect
from pathlib import Path
from typing import Any

from mpi4py import MPI

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.hole_list import read_holes
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, checked_box
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.images.image import read_image
from gmsfem_dolfinx.geometry.meshes.mesh_file import read_mesh
from gmsfem_dolfinx.parallel import on_root

_KEYS = {
    "mesh": ("mesh", "mesh_size"),
    "image": (
        *("image", "domain_value", "threshold", "pixel_size", "shape", "dtype"),
        *("crop", "coarsen", "keep"),
    ),
    "box": ("box", "mesh_size", "holes", "ellipses", "polygons", "packing"),
}


def build_domain(case: Case, comm: MPI.Comm, keep: str | list[list[str]]) -> Domain:
    """``keep`` says which clusters of an image stay, unless the case does."""
    keys = dict(case.geometry)
    check_keys("[geometry]", keys, dict.fromkeys(key for kind in _KEYS.values() for key in kind))
    kind = next((kind for kind in _KEYS if kind in keys), None)
    if kind is None:
        raise InputError("[geometry] needs one of the keys box, mesh and image")
    if foreign := [key for key in keys if key not in _KEYS[kind]]:
        raise InputError(f"[geometry] has '{kind}', which does not go with '{foreign[0]}'")
    if kind == "mesh":
        return read_mesh(_path(case, keys.pop("mesh"), "mesh"), comm=comm, **keys)
    if kind == "image":
        keys.setdefault("keep", keep)
        return read_image(_path(case, keys.pop("image"), "image"), comm=comm, **keys)
    check_keys("[geometry]", keys, _KEYS["box"], required=["mesh_size"])
    holes = on_root(comm, lambda: _holes(case))
    grid = case.offline.get("coarse_grid")
    return perforated_box(
        keys["box"], holes, mesh_size=keys["mesh_size"], coarse_grid=grid, comm=comm
    )


def carrying_clusters(case: Case) -> str | list[list[str]]:
    """The clusters of an image on which the case's solution is determined and need not vanish."""
    sides = [side for pair in SIDES for side in pair]
    fixing = [
        [name for name, keys in case.boundary.items() if "value" in keys or component in keys]
        for component in "xyz"
    ]
    if all("holes" in names for names in fixing):
        return [sides] if case.physics["kind"] == "stokes" else "all"
    by_component = [[name for name in names if name in sides] for names in fixing]
    return [names for names in by_component if names] or "spanning"


def geometry_defaults(case: Case) -> dict[str, Any]:
    """The values of the keys that the case may leave out. Only images have any."""
    if "image" not in case.geometry:
        return {}
    parameters = inspect.signature(read_image).parameters
    return {key: parameters[key].default for key in _KEYS["image"] if key not in ("image", "keep")}


def _path(case: Case, name: Any, key: str) -> Path:
    if not isinstance(name, str):
        raise InputError(f"{key} must be a file name, not {name!r}")
    return case.folder / name


def _holes(case: Case) -> list[Any]:
    keys = case.geometry
    box = checked_box(keys["box"])
    if isinstance(keys.get("holes"), str):
        holes = list(read_holes(case.folder / keys["holes"], box.shape[1]))
    else:
        holes = _list(keys, "holes")
    for ellipse in _list(keys, "ellipses"):
        check_keys("an ellipse", ellipse, ("center", "radii", "angle"), ("center", "radii"))
        holes.append(Ellipse(**ellipse))
    holes += [Polygon(vertices) for vertices in _list(keys, "polygons")]
    if "packing" in keys:
        known = ("porosity", "radius", "gap", "seed")
        check_keys("packing", keys["packing"], known, required=known[:2])
        holes += list(random_packing(box, **keys["packing"]))
    return holes


def _list(keys: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(keys.get(key, []), list):
        raise InputError(f"{key} must be a list, not {keys[key]!r}")
    return list(keys.get(key, []))
