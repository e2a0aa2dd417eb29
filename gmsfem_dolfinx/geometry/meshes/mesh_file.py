"""Domains from users' mesh files and gmsh models."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_choice, check_number
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.geometry.meshes.abaqus import read_abaqus
from gmsfem_dolfinx.geometry.meshes.exodus import read_exodus
from gmsfem_dolfinx.geometry.meshes.gmsh_input import read_geo, read_model, read_msh
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part, assemble
from gmsfem_dolfinx.geometry.meshes.meshio_input import FORMATS, read_with_meshio
from gmsfem_dolfinx.geometry.meshes.step import read_step
from gmsfem_dolfinx.geometry.meshes.stl import read_stl
from gmsfem_dolfinx.geometry.meshes.tag_files import read_xdmf
from gmsfem_dolfinx.geometry.meshes.vtk_input import read_vtk, read_vtu
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute

type FileName = str | PathLike[str]

_XDMF = (".xdmf", ".xmf")
_READERS: dict[str, Callable[[Path], tuple[np.ndarray, list[Part]]]] = {
    ".msh": read_msh,
    ".vtu": read_vtu,
    ".vtk": read_vtk,
    ".inp": read_abaqus,
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
    **dict.fromkeys(FORMATS, read_with_meshio),
}
_SHAPES = {".step": read_step, ".stp": read_step, ".stl": read_stl}


def read_mesh(
    path: FileName,
    *,
    mesh_size: float | None = None,
    tags: FileName | Sequence[FileName] = (),
    cells: str = "simplices",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a mesh, or mesh a .geo, STEP or STL file, on rank 0 and distribute it. Collective.

    The suffix names the format. Groups answer to their names and their numbers. Curved cells
    are straightened, with a notice.

    Args:
        path: The file. A .geo file is a script that gmsh runs, so it must be trusted.
        mesh_size: The largest cell size. STEP and STL files need it, and a .geo file may have it.
        tags: For an XDMF mesh, one or more further XDMF files with tags of its cells or facets.
        cells: ``"simplices"`` cuts all other cells into those, with a notice. ``"native"`` keeps a
            mesh of quadrilaterals or of hexahedra as it is.
        comm: The ranks that share the mesh.
    """
    native = _is_native(cells)
    return distribute(comm, lambda: _read(Path(path), mesh_size, _tag_files(tags), native))


def from_gmsh(model: Any, *, cells: str = "simplices", comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Distribute rank 0's current gmsh model, meshing it first if it has no mesh. Collective.

    Args:
        model: ``gmsh.model``, synchronized. Other ranks may pass ``None``.
        cells: As in :func:`read_mesh`.
        comm: The ranks that share the mesh.
    """
    native = _is_native(cells)
    return distribute(comm, lambda: assemble(*read_model(model), native))


def _is_native(cells: Any) -> bool:
    check_choice("cells", cells, ("simplices", "native"))
    return cells == "native"


def _tag_files(tags: Any) -> list[Path]:
    names = tags if isinstance(tags, list | tuple) else [tags]
    if not all(isinstance(name, str | PathLike) for name in names):
        raise InputError(f"tags must be a file name or a list of them, not {tags!r}")
    return [Path(name) for name in names]


def _read(path: Path, mesh_size: float | None, tags: list[Path], native: bool) -> WholeMesh:
    suffix = path.suffix.lower()
    if mesh_size is not None:
        check_number("mesh_size", mesh_size)
        if suffix in (*_XDMF, *_READERS):
            raise InputError(
                f"mesh_size applies only to a .geo, STEP or STL file, not to '{path}'. Remove it."
            )
    if tags and suffix not in _XDMF:
        raise InputError(f"tags applies only to an XDMF mesh, not to '{path}'. Remove it.")
    with reading("mesh", path):
        if suffix == ".geo":
            return assemble(*read_geo(path, mesh_size), native)
        if suffix in _XDMF:
            return assemble(*read_xdmf(path, tags), native)
        if suffix in _READERS:
            return assemble(*_READERS[suffix](path), native)
        if suffix not in _SHAPES:
            known = ", ".join(sorted([".geo", *_XDMF, *_READERS, *_SHAPES]))
            unknown = f"the format '{suffix}' is unknown" if suffix else "it has no suffix"
            raise InputError(f"{unknown}. Its name must end in one of {known}")
        if mesh_size is None:
            raise InputError("it holds a shape, so it needs a mesh_size: the largest cell size")
        return assemble(*_SHAPES[suffix](path, mesh_size))
