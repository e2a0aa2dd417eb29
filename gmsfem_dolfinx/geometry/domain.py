"""A fine mesh with names for its boundaries and its cell groups."""

from collections.abc import Iterable, Mapping, Sequence

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import unknown_name
from gmsfem_dolfinx.geometry.grid import checked_counts

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))

type Groups = dolfinx.mesh.MeshTags | Mapping[str | int, np.ndarray] | None


class Domain:
    """A DOLFINx mesh of straight triangles or tetrahedra, on any communicator. Collective.

    Args:
        mesh: The fine mesh.
        cell_tags: Cell groups, for materials: mesh tags, or local cell indices by name.
        facet_tags: Facet groups, for boundary conditions, in the same two forms.
        coarse_grid: The coarse grid to use where none is asked for.
        box: The sample's low and high corner, if not the mesh's bounding box.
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
        self.mesh = mesh
        self.comm: MPI.Intracomm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.coarse_grid = None if coarse_grid is None else checked_counts(coarse_grid, self.dim)
        self.box = self._bounding_box() if box is None else np.array(box, dtype=float)
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        mesh.topology.create_connectivity(self.dim, self.dim - 1)
        self._cell_groups = self._groups(cell_tags)
        self._facet_groups = self._groups(facet_tags)
        self._sides = self._locate_sides()

    def cells(self, group: str | int) -> np.ndarray:
        """This rank's cells in a group."""
        if str(group) not in self._cell_groups:
            raise unknown_name("cell group", group, self._cell_groups)
        return self._cell_groups[str(group)]

    def facets(self, name: str | int, *, besides: Iterable[str | int] = ()) -> np.ndarray:
        """This rank's facets of a boundary: a group, a side of the box, or ``holes``.

        ``holes`` is every boundary facet that is on no side and in none of ``besides``.
        """
        name = str(name)
        if name in self._facet_groups:
            return self._facet_groups[name]
        if name not in self._sides:
            raise unknown_name("boundary", name, [*self._facet_groups, *self._sides])
        facets = self._sides[name]
        if name == "holes":
            for other in {str(other) for other in besides} - {name}:
                facets = np.setdiff1d(facets, self.facets(other))
        return facets

    def _bounding_box(self) -> np.ndarray:
        x = self.mesh.geometry.x[:, : self.dim]
        corners = self.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf)))
        return np.array([np.min(corners, axis=0)[0], np.max(corners, axis=0)[1]])

    def _groups(self, tags: Groups) -> dict[str, np.ndarray]:
        if tags is None:
            return {}
        if isinstance(tags, Mapping):
            return {str(name): np.unique(items).astype(np.int32) for name, items in tags.items()}
        values = np.unique(np.concatenate(self.comm.allgather(np.unique(tags.values))))
        return {str(value): tags.find(value) for value in values}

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
