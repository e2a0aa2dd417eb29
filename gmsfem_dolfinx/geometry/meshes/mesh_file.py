"""Domains from users' mesh files and gmsh models."""

from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.geometry.meshes.gmsh_input import read_geo, read_model, read_msh
from gmsfem_dolfinx.geometry.meshes.mesh_parts import assemble
from gmsfem_dolfinx.geometry.meshes.vtu_xdmf import read_vtu, read_xdmf
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute

_READERS = {".msh": read_msh, ".xdmf": read_xdmf, ".xmf": read_xdmf, ".vtu": read_vtu}


def read_mesh(
    path: str | PathLike[str], *, mesh_size: float | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Read a .msh, .geo, .xdmf or .vtu file on rank 0 and distribute it. Collective.

    Groups answer to their names and their numbers. Cells that are curved or are no simplices are
    converted, with a notice.

    Args:
        path: The file. A .geo file is a script that gmsh runs, so it must be trusted.
        mesh_size: For a .geo file, the largest cell size, in the units of the script.
        comm: The ranks that share the mesh.
    """
    return distribute(comm, lambda: _read(Path(path), mesh_size))


def from_gmsh(model: Any, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Distribute rank 0's current gmsh model, meshing it first if it has no mesh. Collective.

    Args:
        model: ``gmsh.model``, synchronized. Other ranks may pass ``None``.
        comm: The ranks that share the mesh.
    """
    return distribute(comm, lambda: assemble(*read_model(model)))


def _read(path: Path, mesh_size: float | None) -> WholeMesh:
    suffix = path.suffix.lower()
    if mesh_size is not None:
        check_number("mesh_size", mesh_size)
        if suffix != ".geo":
            raise InputError(f"mesh_size applies only to a .geo file, not to '{path}'. Remove it.")
    with reading("mesh", path):
        if suffix == ".geo":
            return assemble(*read_geo(path, mesh_size))
        if suffix not in _READERS:
            raise InputError(f"its name must end in one of {', '.join(_READERS)}, .geo")
        return assemble(*_READERS[suffix](path))
