"""The facets of the atlas: which nodes and cells they have, and in which tiles they lie open."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import scramble
from gmsfem_dolfinx.geometry.lattice import partners
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.geometry.tiles.atlas import Atlas
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.tiling import HOLE, OUTSIDE, Seam, Tiling
from gmsfem_dolfinx.tables import grouped


class Stretch(NamedTuple):
    """Some facets of one variant and one zone, and the tiles in which they count."""

    variant: int
    zone: int
    facets: np.ndarray
    tiles: np.ndarray

    def without(self, other: "Stretch") -> list["Stretch"]:
        if self[:2] != other[:2]:
            return [self]
        shared, left = np.isin(self.tiles, other.tiles), np.setdiff1d(self.facets, other.facets)
        parts = (
            self._replace(facets=left, tiles=self.tiles[shared]),
            self._replace(tiles=self.tiles[~shared]),
        )
        return [one for one in parts if len(one.facets) and len(one.tiles)]


class Facets:
    """A facet's *zone* is 2 × axis + end if it lies in a side of the tile, and else −1.

    Attributes:
        cells: A cell of each facet.
        exterior: The facets that have no other.
    """

    def __init__(self, atlas: Atlas, system: FineSystem, tiling: Tiling) -> None:
        self._atlas, self._system, self._tiling = atlas, system, tiling
        topology, dim = atlas.domain.mesh.topology, atlas.domain.dim
        links = topology.connectivity(dim - 1, dim)
        self.cells = links.array[links.offsets[:-1]]
        self._of_cell = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
        self.zones = np.full(len(self.cells), -1)
        for axis, end in np.ndindex(dim, 2):
            self.zones[atlas.side_facets[axis][end]] = 2 * axis + end
        self.exterior = np.union1d(atlas.hole_facets, np.flatnonzero(self.zones >= 0))
        unmet = tiling.rounds.keys() - atlas.seams.keys()
        self._seams = atlas.seams | {seam: self._matched(seam) for seam in unmet}

    def nodes(self, facets: np.ndarray) -> np.ndarray:
        """A row for each facet. The last node lies inside it, if any does."""
        layout, dim = self._system.space.dofmap.dof_layout, self._atlas.domain.dim
        closures = np.array([layout.entity_closure_dofs(dim - 1, k) for k in range(dim + 1)])
        cells = self.cells[facets]
        sides = (self._of_cell[cells] == facets[:, None]).argmax(axis=1)
        return self._system.nodes.of_cell[cells[:, None], closures[sides]]

    def joined_cells(self, seam: Seam) -> np.ndarray:
        return self.cells[np.array(self._seams[seam])]

    def joined_nodes(self, seam: Seam) -> np.ndarray:
        """The nodes that a seam joins, in two rows."""
        low, high = (self.nodes(facets) for facets in self._seams[seam])
        points = np.delete(self._system.nodes.points, seam[0], axis=1)
        gaps = np.linalg.norm(points[low][:, :, None] - points[high][:, None], axis=3)
        return np.array([low, np.take_along_axis(high, gaps.argmin(axis=2), axis=1)]).reshape(2, -1)

    def named(self, name: str, others: Iterable[str]) -> list[Stretch]:
        """A boundary of the array. ``holes`` leaves out the groups among the ``others``."""
        groups, sides = self._atlas.facet_groups, [side for pair in SIDES for side in pair]
        self._atlas.domain.facets(name)  # It knows the names, and why some are refused.
        if name in groups:
            return list(self._stretches(groups[name], (OUTSIDE, HOLE)))
        if name in sides:
            facets = np.flatnonzero(self.zones == sides.index(name))
            return list(self._stretches(facets, (OUTSIDE,)))
        taken = [groups[other] for other in others if other in groups]
        return list(self._stretches(np.setdiff1d(self.exterior, np.hstack([[], *taken])), (HOLE,)))

    def exposed(self, besides: Iterable[Stretch]) -> list[Stretch]:
        """The whole boundary of the array, but for some of it."""
        left = list(self._stretches(self.exterior, (OUTSIDE, HOLE)))
        for taken in besides:
            left = [rest for one in left for rest in one.without(taken)]
        return left

    def key(self, stretch: Stretch) -> np.ndarray:
        """That of its facets, in an array of one."""
        return scramble(self._system.nodes.keys[self.nodes(stretch.facets)].ravel()).sum(
            keepdims=True
        )

    def _matched(self, seam: Seam) -> tuple[np.ndarray, np.ndarray]:
        """For tiles that meet only round the array, and so were not fitted to each other."""
        (axis, *variants), mesh = seam, self._atlas.domain.mesh
        sides, corners = [], []
        for variant, facets in zip(variants, self._atlas.side_facets[axis][::-1], strict=True):
            sides.append(facets[self._atlas.variant_of_cell[self.cells[facets]] == variant])
            vertices = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, sides[-1])
            corners.append(np.delete(mesh.geometry.x[vertices], axis, axis=2))
        low, high = partners(corners[0], corners[1], 0.0)
        if not len(low) == len(sides[0]) == len(sides[1]):
            raise InputError(
                f"the periodic sides '{SIDES[axis][0]}' and '{SIDES[axis][1]}' do not match. Tiles "
                "that lie side by side nowhere else in the array must match there to the last bit. "
                "Mirrored tiles do in an even number."
            )
        return sides[0][low], sides[1][high]

    def _stretches(self, facets: np.ndarray, facing: tuple[int, ...]) -> Iterator[Stretch]:
        """The facets, of which those in a side count only where it faces one of these."""
        variants = self._atlas.variant_of_cell[self.cells[facets]]
        for variant, some in grouped(variants, facets).items():
            for zone, alike in grouped(self.zones[some], some).items():
                tiles = self._tiling.of_variant[variant]
                if zone >= 0:
                    tiles = tiles[np.isin(self._tiling.beyond[zone // 2, zone % 2, tiles], facing)]
                if len(tiles):
                    yield Stretch(variant, zone, alike.astype(np.int32), tiles)
