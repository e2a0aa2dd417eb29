"""A fine mesh with names for its boundaries and its cell groups."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.geometry.grid import checked_counts
from gmsfem_dolfinx.geometry.simplices import check_cells, signed_volumes
from gmsfem_dolfinx.parallel import fail_together

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))

type Groups = (
    dolfinx.mesh.MeshTags | Mapping[str | int, np.ndarray] | Mapping[str, np.ndarray] | None
)


class Domain:
    """A DOLFINx mesh of straight triangles or tetrahedra, on any communicator. Collective.

    Args:
        mesh: The fine mesh, with or without ghost cells.
        cell_tags: Cell groups, for materials: mesh tags, or local cell indices by name.
        facet_tags: Facet groups, for boundary conditions, in the same two forms.
        coarse_grid: The coarse grid to use where none is asked for.
        box: The sample's low and high corner, if not the mesh's bounding box.

    Attributes:
        removed_volume: The volume of the sample that was left out of the mesh, such as the
            isolated clusters of an image.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        *,
        cell_tags: Groups = None,
        facet_tags: Groups = None,
        coarse_grid: Sequence[int] | None = None,
        box: Sequence[Sequence[float]] | np.ndarray | None = None,
    ) -> None:
        _check_mesh(mesh)
        self.mesh = mesh
        self.comm: MPI.Intracomm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.coarse_grid = None if coarse_grid is None else checked_counts(coarse_grid, self.dim)
        self.box = self._bounding_box() if box is None else _checked_box(box, self.dim)
        self.removed_volume = 0.0
        self._followed_grid: tuple[int, ...] | None = None  # The coarse grid in the mesh's edges.
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        mesh.topology.create_connectivity(self.dim, self.dim - 1)
        self._cell_groups = self._groups("cell_tags", cell_tags, self.dim)
        self._facet_groups = self._groups("facet_tags", facet_tags, self.dim - 1)
        self._sides = self._shared(self._locate_sides(), self.dim - 1)

    @cached_property
    def volume(self) -> float:
        """The volume of the mesh, or in 2D its area. Collective on first use."""
        owned = self.mesh.geometry.dofmaps[0][: self.mesh.topology.index_map(self.dim).size_local]
        volumes = signed_volumes(self.mesh.geometry.x[:, : self.dim], owned)
        return self.comm.allreduce(float(abs(volumes).sum()))

    @property
    def porosity(self) -> float:
        """The fraction of ``box`` that the mesh fills. Collective on first use."""
        return self.volume / float(np.prod(self.box[1] - self.box[0]))

    def cells(self, group: str | int) -> np.ndarray:
        """This rank's cells in a group, ghosts included."""
        if str(group) not in self._cell_groups:
            raise unknown_name("cell group", group, self._cell_groups)
        return self._cell_groups[str(group)]

    def facets(self, name: str | int, *, besides: Iterable[str | int] = ()) -> np.ndarray:
        """This rank's facets, ghosts included, of a group, a side of the box, or ``holes``.

        ``holes`` is every boundary facet that is on no side and in none of ``besides``. A group
        may hold interior facets.
        """
        name = str(name)
        if name in self._facet_groups:
            return self._facet_groups[name]
        if name not in self._sides:
            raise unknown_name("boundary", name, self._facet_groups | self._sides)
        facets = self._sides[name]
        if name == "holes":
            for other in {str(other) for other in besides} - {name}:
                facets = np.setdiff1d(facets, self.facets(other))
        return facets

    def ds(self, name: str | int) -> ufl.Measure:
        """The UFL measure over a named boundary. A form can hold only one such measure."""
        tags = dolfinx.mesh.meshtags(self.mesh, self.dim - 1, self.facets(name), 1)
        return ufl.ds(1, domain=self.mesh, subdomain_data=tags)

    def _regrouped(self, facet_groups: dict[str, np.ndarray]) -> "Domain":
        """The same domain with these facet groups instead of its own. Collective."""
        twin = copy.copy(self)
        twin._facet_groups = self._shared(facet_groups, self.dim - 1)
        return twin

    def _bounding_box(self) -> np.ndarray:
        x = self.mesh.geometry.x[:, : self.dim]
        corners = self.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf)))
        return np.array([np.min(corners, axis=0)[0], np.max(corners, axis=0)[1]])

    def _groups(self, field: str, tags: Groups, dim: int) -> dict[str, np.ndarray]:
        with fail_together(self.comm):
            groups = _local_groups(field, tags, self.mesh.topology, dim)
        names = dict.fromkeys(name for held in self.comm.allgather(list(groups)) for name in held)
        return self._shared({name: groups.get(name, np.empty(0, np.int32)) for name in names}, dim)

    def _shared(self, groups: dict[str, np.ndarray], dim: int) -> dict[str, np.ndarray]:
        """Put an entity in a group on every rank that holds it, if one of them has it there."""
        if self.comm.size == 1:
            return groups
        marks = dolfinx.la.vector(self.mesh.topology.index_map(dim), dtype=np.int8)
        shared = {}
        for name, members in groups.items():
            marks.array[:] = 0
            marks.array[members] = 1
            marks.scatter_reverse(dolfinx.la.InsertMode.add)
            marks.scatter_forward()
            shared[name] = np.flatnonzero(marks.array != 0).astype(np.int32)
        return shared

    def _locate_sides(self) -> dict[str, np.ndarray]:
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        nodes = dolfinx.mesh.entities_to_geometry(self.mesh, self.dim - 1, facets)
        corners = self.mesh.geometry.x[nodes]
        slack = 1e-8 * (self.box[1] - self.box[0]) + 8 * np.spacing(np.abs(self.box).max(axis=0))
        sides = {
            name: facets[(abs(corners[..., axis] - self.box[end, axis]) <= slack[axis]).all(1)]
            for axis in range(self.dim)
            for end, name in enumerate(SIDES[axis])
        }
        return sides | {"holes": np.setdiff1d(facets, np.concatenate(list(sides.values())))}


def _check_mesh(mesh: dolfinx.mesh.Mesh) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"a domain needs a dolfinx.mesh.Mesh, not a {type(mesh).__name__}. "
            "For a file use read_mesh, and for a gmsh model from_gmsh."
        )
    dim, geometry = mesh.topology.dim, mesh.geometry
    if dim < 2:
        raise InputError(f"the mesh is {dim}D. Use triangles in 2D or tetrahedra in 3D.")
    if mesh.topology.cell_name() not in ("triangle", "tetrahedron"):
        raise InputError(
            f"the mesh has {mesh.topology.cell_name()} cells. Use triangles or tetrahedra, "
            "or write it to XDMF and let read_mesh split the cells."
        )
    if geometry.dim != dim:
        raise InputError(
            f"the mesh has {dim}D cells with {geometry.dim} coordinates. "
            f"If it is planar, create it with gdim={dim}; curved surfaces are not supported."
        )
    if geometry.cmaps[0].degree != 1:
        raise InputError(
            f"the mesh has curved cells of order {geometry.cmaps[0].degree}. Use first-order "
            "cells, or write it to XDMF and let read_mesh straighten them."
        )
    if geometry.x.dtype != np.float64:
        raise InputError(f"the mesh has {geometry.x.dtype} coordinates. Create it with float64.")
    if mesh.topology.index_map(dim).size_global == 0:
        raise InputError("the mesh has no cells")
    with fail_together(mesh.comm):
        check_cells(geometry.x[:, :dim], geometry.dofmaps[0])


def _checked_box(box: Sequence[Sequence[float]] | np.ndarray, dim: int) -> np.ndarray:
    try:
        corners = np.array(box, dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.shape != (2, dim) or not (np.isfinite(corners) & (corners[0] < corners[1])).all():
        raise InputError(f"box must be a low and a high corner of {dim} numbers each, not {box!r}")
    return corners


def _local_groups(
    field: str, tags: Groups, topology: dolfinx.mesh.Topology, dim: int
) -> dict[str, np.ndarray]:
    if tags is None:
        return {}
    if isinstance(tags, dolfinx.mesh.MeshTags):
        if tags.dim != dim:
            raise InputError(f"{field} must tag entities of dimension {dim}, not {tags.dim}")
        if tags.topology.index_map(dim) is not topology.index_map(dim):
            raise InputError(f"{field} belong to another mesh")
        tags = {str(value): tags.find(value) for value in np.unique(tags.values)}
    if not isinstance(tags, Mapping):
        raise InputError(f"{field} must be MeshTags or indices by name, not {type(tags).__name__}")
    count = topology.index_map(dim).size_local + topology.index_map(dim).num_ghosts
    groups = {}
    for name, given in tags.items():
        members = np.sort(given, axis=None)
        if members.size and (
            members.dtype.kind not in "iu" or members[0] < 0 or members[-1] >= count
        ):
            raise InputError(f"{field}['{name}'] must hold local indices from 0 to {count - 1}")
        members = members.astype(np.int32)
        groups[str(name)] = members[np.diff(members, prepend=-1) > 0]
    return groups
