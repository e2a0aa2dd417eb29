"""A fine mesh with names for its boundaries and its cell groups."""

import copy
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.geometry.cells import check_cells
from gmsfem_dolfinx.geometry.facet_measures import FacetMeasures
from gmsfem_dolfinx.geometry.grid import checked_counts
from gmsfem_dolfinx.geometry.joints import check_distributed_joints
from gmsfem_dolfinx.geometry.placement import Placement, known
from gmsfem_dolfinx.geometry.sharing import shared
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.parallel import fail_together

THIN_ENTITIES = ("points", "lines")

type Counts = tuple[int, ...] | None
type Groups = (
    dolfinx.mesh.MeshTags | Mapping[str | int, np.ndarray] | Mapping[str, np.ndarray] | None
)


class Domain:
    """A DOLFINx mesh of first-order triangles, quadrilaterals, tetrahedra or hexahedra. Collective.

    It may be on any communicator. The box, the sides and the volumes follow a change of
    ``mesh.geometry.x``.

    Args:
        mesh: The fine mesh, with or without ghost cells.
        cell_tags: Cell groups, for materials: mesh tags, or local cell indices by name.
        facet_tags: Facet groups, for boundary conditions, in the same two forms.
        coarse_grid: The coarse grid to use where none is asked for.
        box: The sample's low and high corner, if not the mesh's bounding box.

    Attributes:
        mesh: The fine mesh.
        comm: Its communicator.
        dim: 2 or 3.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        *,
        cell_tags: Groups = None,
        facet_tags: Groups = None,
        coarse_grid: Sequence[int] | None = None,
        box: Sequence[Sequence[float]] | np.ndarray | None = None,
        _joints_checked: bool = False,
    ) -> None:
        _check_mesh(mesh)
        self.mesh = mesh
        self.comm: MPI.Intracomm = mesh.comm
        self.dim: int = mesh.topology.dim
        counts = None if coarse_grid is None else checked_counts(coarse_grid, self.dim)
        corners = None if box is None else _checked_box(box, self.dim)
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        mesh.topology.create_connectivity(self.dim, self.dim - 1)
        # Generated meshes, which have no loose parts, come with their box.
        if box is None and not _joints_checked:
            check_distributed_joints(mesh)
        self._cell_groups = self._groups("cell_tags", cell_tags, self.dim)
        self._set_facet_groups(self._groups("facet_tags", facet_tags, self.dim - 1))
        # Groups of points, and of lines in 3D, by their dimension.
        self._thin_groups: dict[int, dict[str, np.ndarray]] = {}
        # The mesh file's arrays: for each owned cell a number, or NaN.
        self._cell_arrays: dict[str, np.ndarray] = {}
        # Why a name cannot be used, by the dimension of its group and the name.
        self._refusals: dict[tuple[int, str], str] = {}
        # On rank 0, the ``recut`` of the WholeMesh that this was made from.
        self._recut: Callable[..., Any] | None = None
        # If each cell is a voxel of an image: the image's counts along the axes.
        self._voxel_counts: Counts = None
        # If voxels were cut into tetrahedra: the share of them in pores too narrow for a flow.
        self._narrow_share = 0.0
        # If an image lost clusters unasked: what meshes it with all of them.
        self._restored: Callable[[], Domain] | None = None
        self._placement = Placement(mesh, corners)
        # These three are kept as they were before the mesh was moved.
        self._first_coarse_grid: Counts = counts
        self._first_followed_grid: Counts = None
        self._first_removed_volume = 0.0

    @property
    def box(self) -> np.ndarray:
        """The sample's low and high corner. Not collective, unless it is assigned."""
        return known(self._placement.glance().box)

    @box.setter
    def box(self, corners: Sequence[Sequence[float]] | np.ndarray) -> None:
        self._placement.update()
        kept = self.coarse_grid, self._followed_grid, self.removed_volume
        self._placement = Placement(self.mesh, _checked_box(corners, self.dim))
        self.coarse_grid, self._followed_grid, self.removed_volume = kept

    @property
    def volume(self) -> float:
        """The volume of the mesh, or in 2D its area. Collective on first use."""
        return known(self._placement.measured().volume)

    @property
    def porosity(self) -> float:
        """The fraction of the sample that the mesh fills. Collective on first use."""
        return self.volume / known(self._placement.glance().sample_volume)

    @property
    def removed_volume(self) -> float:
        """The sample's volume that was left out of the mesh, as an image's isolated clusters."""
        first = self._first_removed_volume
        return first and first * known(self._placement.glance().growth)

    @removed_volume.setter
    def removed_volume(self, volume: float) -> None:
        self._first_removed_volume = volume and volume / known(self._placement.glance().growth)

    @property
    def coarse_grid(self) -> Counts:
        """The coarse grid to use where none is asked for."""
        return _permuted(self._first_coarse_grid, self._placement.glance().axes)

    @coarse_grid.setter
    def coarse_grid(self, counts: Counts) -> None:
        counts = None if counts is None else checked_counts(counts, self.dim)
        self._first_coarse_grid = _permuted(counts, self._placement.glance().axes.argsort())

    @property
    def _followed_grid(self) -> Counts:
        """The coarse grid in the mesh's edges."""
        survey = self._placement.glance()
        followed = not survey.warped and survey.growth is not None
        return _permuted(self._first_followed_grid, survey.axes) if followed else None

    @_followed_grid.setter
    def _followed_grid(self, counts: Counts) -> None:
        self._first_followed_grid = _permuted(counts, self._placement.glance().axes.argsort())

    def cells(self, group: str | int) -> np.ndarray:
        """This rank's cells in a group, ghosts included."""
        if reason := self._refusals.get((self.dim, str(group))):
            raise InputError(reason)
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
        if reason := self._refusals.get((self.dim - 1, name)):
            raise InputError(reason)
        if dims := self._thin_dimensions(name):
            raise InputError(
                f"'{name}' is a group of {THIN_ENTITIES[dims[0]]}, which has no facets. "
                "It takes only prescribed values."
            )
        if name not in self._side_names:
            thin = [group for groups in self._thin_groups.values() for group in groups]
            names = dict.fromkeys([*self._facet_groups, *self._side_names, *thin])
            raise unknown_name("boundary", name, names)
        facets = self._placement.glance().sides[name]
        if name == "holes":
            for other in {str(other) for other in besides} - {name}:
                if not self._thin_dimensions(other):
                    facets = np.setdiff1d(facets, self.facets(other))
        return facets

    def ds(self, name: str | int) -> ufl.Measure:
        """The UFL measure over a named boundary. A form can hold several, which may overlap.

        On interior facets it takes the mean of both sides, and refuses a ``FacetNormal``.
        """
        return self._measures.over(str(name), self.facets(name))

    def _repr_html_(self) -> str:
        """For notebooks. Pictures are built on domains, so they are imported only now."""
        return import_module("gmsfem_dolfinx.results.notebook").domain_html(self)

    @property
    def _side_names(self) -> list[str]:
        return [*itertools.chain(*SIDES[: self.dim]), "holes"]

    def _thin_dimensions(self, name: str) -> list[int]:
        """The dimensions of the groups of points and lines that a name means. Facets come first."""
        if name in self._facet_groups:
            return []
        return [dim for dim, groups in self._thin_groups.items() if name in groups]

    def _with_all_clusters(self) -> "Domain":
        """What is isolated in one cell may be joined by its periodic neighbours. Collective."""
        if self._restored is None:
            return self
        if not np.array_equal((restored := self._restored()).box, self.box):
            raise InputError("a periodic cell needs all its clusters: read it with keep='all'")
        return restored

    def _regrouped(self, facet_groups: dict[str, np.ndarray]) -> "Domain":
        """The sample in its box, with these facet groups and no other boundaries. Collective."""
        if self._placement.update().warped:
            raise InputError(
                "the mesh was turned or deformed out of its box, so the sample is no box along "
                "the axes. Leave the mesh as it was, or make a new Domain from it."
            )
        twin = copy.copy(self)
        twin._thin_groups = {}
        twin._set_facet_groups(shared(self.mesh, facet_groups, self.dim - 1))
        return twin

    def _set_facet_groups(self, groups: dict[str, np.ndarray]) -> None:
        self._facet_groups = groups
        self._measures = FacetMeasures(self.mesh, groups, self._side_names)

    def _groups(self, field: str, tags: Groups, dim: int) -> dict[str, np.ndarray]:
        with fail_together(self.comm):
            groups = _local_groups(field, tags, self.mesh.topology, dim)
        names = dict.fromkeys(name for held in self.comm.allgather(list(groups)) for name in held)
        nothing = np.empty(0, np.int32)
        return shared(self.mesh, {name: groups.get(name, nothing) for name in names}, dim)


def _permuted(counts: Counts, axes: np.ndarray) -> Counts:
    return None if counts is None else tuple(counts[axis] for axis in axes)


def _check_mesh(mesh: dolfinx.mesh.Mesh) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"a domain needs a dolfinx.mesh.Mesh, not a {type(mesh).__name__}. "
            "For a file use read_mesh, and for a gmsh model from_gmsh."
        )
    dim, geometry = mesh.topology.dim, mesh.geometry
    if dim < 2:
        raise InputError(f"the mesh is {dim}D. Use triangles in 2D or tetrahedra in 3D.")
    if mesh.topology.cell_name() not in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        raise InputError(
            f"the mesh has {mesh.topology.cell_name()} cells. Use tetrahedra or hexahedra, "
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
