"""One tile: its mesh, the facets in the sides of its box, and the pieces that it falls into."""

from dataclasses import dataclass, replace

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.mesh_parts import simplex_keys
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.sides import NOISE, SIDES
from gmsfem_dolfinx.geometry.simplices import outward_normals, signed_volumes
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh

# The cosine of the most that noise can tilt a short facet of a side.
_FACING = 0.8


def tolerance(box: np.ndarray) -> np.ndarray:
    """Along each axis, how far apart two noisy copies of a point may lie."""
    lengths = box[1] - box[0]
    return np.minimum(3 * NOISE * lengths.max(), 1e-2 * lengths) + 8 * np.spacing(abs(box).max())


@dataclass(frozen=True)
class Tile:
    """A mesh in a box. Facets are numbered as in ``WholeMesh``.

    Attributes:
        name: ``None`` for a single repeated tile.
        noise: Along each axis, the distance that counts as none.
        sides: By axis and end, the facets in that side of the box.
        holes: The other boundary facets.
        pieces: For each cell, the number of the set that facets connect it to.
        thin_names: The groups of points and lines, which a tile does not keep.
    """

    name: str | None
    mesh: WholeMesh
    box: np.ndarray
    noise: np.ndarray
    sides: list[list[np.ndarray]]
    holes: np.ndarray
    pieces: np.ndarray
    thin_names: set[str]

    @classmethod
    def of(
        cls, name: str | None, mesh: WholeMesh, box: np.ndarray, reach: np.ndarray, thin: set[str]
    ) -> "Tile":
        """``reach`` is a depth, along each axis, to which facets are known to be in the sides."""
        dim, noise = box.shape[1], np.maximum(tolerance(box), reach)
        outer, pieces = _boundary_and_pieces(mesh)
        corners = mesh.points[mesh.facet_vertices(outer)]
        normals = outward_normals(corners, mesh.points[mesh.cells.ravel()[outer]])[0]
        sides: list[list[np.ndarray]] = [[] for _ in range(dim)]
        groups = dict(mesh.facet_groups)
        for axis, end in np.ndindex(dim, 2):
            facing = normals[:, axis] * (2 * end - 1) > _FACING
            gaps = abs(corners[facing, :, axis] - box[end, axis])
            depth = reach[axis] if _grazes(gaps, corners[facing], noise[axis]) else noise[axis]
            sides[axis].append(outer[facing][gaps.max(axis=1) <= depth])
            # The side's name is to mean the side of the whole array.
            if np.isin(groups.get(SIDES[axis][end], -1), sides[axis][end]).all():
                del groups[SIDES[axis][end]]
        holes = np.setdiff1d(outer, np.concatenate([side for pair in sides for side in pair]))
        return cls(name, replace(mesh, facet_groups=groups), box, noise, sides, holes, pieces, thin)

    def __str__(self) -> str:
        return "the tile" if self.name is None else f"tile '{self.name}'"

    @property
    def piece_volumes(self) -> np.ndarray:
        return np.bincount(self.pieces, abs(signed_volumes(self.mesh.points, self.mesh.cells)))

    def pieces_at(self, facets: np.ndarray) -> np.ndarray:
        return self.pieces[facets // self.mesh.cells.shape[1]]

    def reaches(self, axis: int, end: int) -> bool:
        """Whether any point lies in a side."""
        return bool(abs(self.mesh.points[:, axis] - self.box[end, axis]).min() <= self.noise[axis])

    def with_points(self, points: np.ndarray) -> "Tile":
        return replace(self, mesh=replace(self.mesh, points=points))

    def moved_onto(self, first: "Tile") -> "Tile":
        """The tile in the box of ``first``, which must have its size."""
        size, wanted = self.box[1] - self.box[0], first.box[1] - first.box[0]
        if (abs(size - wanted) > self.noise + first.noise).any():
            raise InputError(
                f"all tiles must have one size, but {first} is {_measures(wanted)} and {self} is "
                f"{_measures(size)}. A tile's size is that of its box."
            )
        points = self.mesh.points
        if ((points < self.box[0] - self.noise) | (points > self.box[1] + self.noise)).any():
            raise InputError(
                f"the mesh of {self} reaches beyond its box {self.box.tolist()}. A skew or "
                "hexagonal cell cannot be tiled: cut a rectangular cell out of the pattern."
            )
        if not np.array_equal(self.box, first.box):
            points = first.box[0] + (points - self.box[0]) * (wanted / size)
        return replace(self.with_points(points), box=first.box)


def _boundary_and_pieces(mesh: WholeMesh) -> tuple[np.ndarray, np.ndarray]:
    keys = simplex_keys(mesh.facet_vertices(np.arange(mesh.cells.size)))
    order = keys.argsort()
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    cells = order // mesh.cells.shape[1]
    pieces = components(len(mesh.cells), cells[twins], cells[twins + 1])[1]
    return np.sort(np.delete(order, np.append(twins, twins + 1))), pieces


def _grazes(gaps: np.ndarray, corners: np.ndarray, noise: float) -> bool:
    """Whether a curve leaves the plane gently. Noise ends at some depth, and a curve goes on."""
    gentle = np.ptp(gaps, axis=1) < 0.1 * np.ptp(corners, axis=1).max(axis=1)
    depths = gaps.max(axis=1)
    return bool(
        (gentle & (gaps.min(axis=1) <= noise) & (noise < depths) & (depths <= 8 * noise)).any()
    )


def _measures(size: np.ndarray) -> str:
    return " × ".join(f"{length:.7g}" for length in size)
