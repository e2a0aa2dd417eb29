"""The [geometry] section of a case, turned into a domain or an array of tiles."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.hole_list import read_holes
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, checked_bounds, checked_box
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.images.image import read_image
from gmsfem_dolfinx.geometry.images.image_file import may_state_spacing
from gmsfem_dolfinx.geometry.images.pixels import Keep
from gmsfem_dolfinx.geometry.meshes.mesh_file import read_mesh
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain, check_options, tiled
from gmsfem_dolfinx.parallel import on_root

_KEYS = {
    "mesh": ("mesh", "mesh_size", "tags", "cells"),
    "image": (
        *("image", "array", "domain_value", "threshold", "pixel_size", "shape", "dtype"),
        *("crop", "coarsen", "keep", "cells", "refine"),
    ),
    "box": ("box", "mesh_size", "holes", "ellipses", "polygons", "packing", "periodic"),
}
_ALL_KEYS = tuple(dict.fromkeys(key for keys in _KEYS.values() for key in keys))
_TILING_KEYS = ("repeat", "tiles", "layout", "mirror")


def has_tiles(case: Case) -> bool:
    return any(key in case.geometry for key in _TILING_KEYS)


def build_geometry(case: Case, comm: MPI.Comm, keep: Keep) -> Domain | TiledDomain:
    """As ``build_domain``, but the case may describe tiles. ``keep`` then applies to the array."""
    keys = case.geometry
    check_keys("[geometry]", keys, (*_ALL_KEYS, *_TILING_KEYS))
    if not has_tiles(case):
        return build_domain(case, comm, keep, is_periodic(case))
    tables = _tile_tables(keys)
    # As without tiles, only an image loses anything unasked: a mesh may be held by its groups.
    imaged = any("image" in table for table in tables.values())
    mirror, keep = keys.get("mirror", False), keys.get("keep", keep if imaged else "all")
    check_options(mirror, keep)
    must_match = not mirror or len(tables) > 1 or is_periodic(case)
    tiles = {name: _tile(case, name, table, comm, must_match) for name, table in tables.items()}
    if "repeat" in keys:
        return tiled(tiles[None], repeat=keys["repeat"], mirror=mirror, keep=keep)
    layout = keys["layout"]
    if isinstance(layout, str) and "\n" not in layout:
        layout = case.folder / layout
    return tiled(tiles, layout, mirror=mirror, keep=keep)


def build_domain(case: Case, comm: MPI.Comm, keep: Keep, periodic: bool = False) -> Domain:
    """``keep`` says which clusters of an image stay, and ``periodic`` whether a box's sides should
    match, unless the case does."""
    for key in _TILING_KEYS:
        if key in case.geometry:
            raise InputError(
                f"[geometry] has '{key}', but this command takes no tiles. Describe one cell."
            )
    return _domain(case, comm, keep, periodic_if_clear=periodic)


def carrying_clusters(case: Case) -> str | list[list[str]]:
    """The clusters of an image on which the case's solution is determined and need not vanish."""
    sides = [side for pair in SIDES for side in pair]
    fixing = [
        [name for name, keys in case.boundary.items() if _fixes(name, keys, axis)]
        for axis in range(3)
    ]
    if case.points or is_periodic(case):
        return "all"
    if all("holes" in names for names in fixing):
        return [sides] if case.physics["kind"] == "stokes" else "all"
    by_component = [[name for name in names if name in sides] for names in fixing]
    return [names for names in by_component if names] or "spanning"


def is_periodic(case: Case) -> bool:
    return any("periodic" in keys for keys in case.boundary.values())


def _fixes(name: str, keys: dict[str, Any], axis: int) -> bool:
    slips = bool(keys.get("slip")) and name in SIDES[axis]
    return slips or not keys.keys().isdisjoint(("value", "transfer", "xyz"[axis]))


def geometry_defaults(case: Case) -> dict[str, Any]:
    """The values of the keys that the case may leave out, where they depend on nothing else."""
    tiling = {"mirror": False} if "repeat" in case.geometry or "tiles" in case.geometry else {}
    if "image" not in case.geometry:
        return tiling
    parameters = inspect.signature(read_image).parameters
    optional = [key for key in _KEYS["image"] if key not in ("image", "keep")]
    defaults = {key: parameters[key].default for key in optional}
    if not may_state_spacing(_path(case, case.geometry["image"], "image")):
        defaults["pixel_size"] = 1.0
    return defaults | tiling


def _tile_tables(keys: dict[str, Any]) -> dict[str | None, dict[str, Any]]:
    """Each tile's own keys, checked before any is meshed. A repeated tile has no name."""
    own = {key: value for key, value in keys.items() if key not in (*_TILING_KEYS, "keep")}
    if "repeat" in keys:
        if rival := next((key for key in ("tiles", "layout") if key in keys), None):
            raise InputError(f"[geometry] has 'repeat', which does not go with '{rival}'")
        _kind("[geometry]", own)
        return {None: own}
    if "tiles" not in keys and "layout" not in keys:
        raise InputError("[geometry] has 'mirror', which needs 'repeat', or 'tiles' and 'layout'")
    check_keys("[geometry]", keys, keys, required=("tiles", "layout"))
    if own:
        raise InputError(f"[geometry] has 'tiles', so '{next(iter(own))}' belongs in each tile")
    tables = keys["tiles"]
    if not isinstance(tables, dict) or not tables:
        raise InputError(
            f'tiles must be a table such as {{ A = {{ mesh = "a.msh" }} }}, not {tables!r}'
        )
    for name, table in tables.items():
        where = f"[geometry.tiles.{name}]"
        for key in (*_TILING_KEYS, "keep"):
            if isinstance(table, dict) and key in table:
                raise InputError(
                    f"{where} has '{key}', which is about the whole array. "
                    "It belongs in [geometry], above the tiles' tables."
                )
        _kind(where, table)
    return tables


def _tile(
    case: Case, name: str | None, keys: dict[str, Any], comm: MPI.Comm, must_match: bool
) -> Domain:
    # The coarse grid is the array's, and neighbours may join what is loose in one tile.
    try:
        return _domain(replace(case, geometry=keys, offline={}), comm, "all", must_match)
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"tile '{name}': {error}") from None


def _kind(where: str, keys: Any) -> str:
    """Which of box, mesh and image a table describes. Its keys must suit that."""
    check_keys(where, keys, _ALL_KEYS)
    kind = next((kind for kind in _KEYS if kind in keys), None)
    if kind is None:
        raise InputError(f"{where} needs one of the keys box, mesh and image")
    if foreign := [key for key in keys if key not in _KEYS[kind]]:
        raise InputError(f"{where} has '{kind}', which does not go with '{foreign[0]}'")
    if kind == "box":
        check_keys(where, keys, _KEYS["box"], required=["mesh_size"])
    return kind


def _domain(case: Case, comm: MPI.Comm, keep: Keep, periodic_if_clear: bool) -> Domain:
    keys = dict(case.geometry)
    kind = _kind("[geometry]", keys)
    if kind == "mesh":
        tags = keys.get("tags", [])
        keys["tags"] = [
            _path(case, n, "tags") for n in (tags if isinstance(tags, list) else [tags])
        ]
        return read_mesh(_path(case, keys.pop("mesh"), "mesh"), comm=comm, **keys)
    if kind == "image":
        keys.setdefault("keep", keep)
        return read_image(_path(case, keys.pop("image"), "image"), comm=comm, **keys)
    holes = on_root(comm, lambda: _holes(case))
    if periodic_if_clear and "periodic" not in keys:
        keys["periodic"] = on_root(comm, lambda: _clear_of_sides(keys["box"], holes))
    return perforated_box(
        keys["box"],
        holes,
        mesh_size=keys["mesh_size"],
        coarse_grid=case.offline.get("coarse_grid"),
        periodic=keys.get("periodic", False),
        comm=comm,
    )


def _clear_of_sides(box: Any, holes: list[Any]) -> bool:
    """Whether all holes lie inside, so that a periodic box has the shape of a plain one."""
    low, high = checked_box(box)
    bounds = checked_bounds(holes, len(low))
    return bool(((low < bounds) & (bounds < high)).all())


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
