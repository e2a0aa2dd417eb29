"""Which boundary facets lie in the sides of a box, though their coordinates be rounded."""

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.simplices import outward_normals
from gmsfem_dolfinx.parallel import notice

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))

# Lengths as fractions of the box: the noise in a mesh near the origin that has been through
# single precision or six digits, and the most that anyone would take for noise.
NOISE = 1e-5
_NEAR = 1e-2

# The angles to a side, in radians, beyond which a facet is a wall, and is plainly askew.
_WALL = 0.1
_ASKEW = 0.02


def locate_sides(mesh: dolfinx.mesh.Mesh, box: np.ndarray, is_given: bool) -> dict[str, np.ndarray]:
    """The owned facets of each side and of ``holes``. Collective.

    A box that was not given gets a notice if a side is in doubt.
    """
    comm, dim = mesh.comm, mesh.topology.dim
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets), :dim]
    links = mesh.topology.connectivity(dim - 1, dim)
    cells = mesh.geometry.dofmaps[0][links.array[links.offsets[facets]]]
    normals, areas = outward_normals(corners, mesh.geometry.x[cells, :dim].mean(axis=1))
    lengths = box[1] - box[0]
    exact = 1e-8 * lengths + 8 * np.spacing(abs(box).max(axis=0))
    noise = coordinate_noise(comm, corners, box)

    sides, doubtful = {}, []
    for axis in range(dim):
        for end, name in enumerate(SIDES[axis]):
            side = _Side(comm, corners[..., axis] - box[end, axis], normals[:, axis], end)
            taken = side.depths <= max(exact[axis], side.tolerance(noise[axis]))
            sides[name] = facets[taken]
            if is_given:
                continue
            shares = areas * lengths[axis] / lengths.prod()
            if gap := side.doubt(taken, shares, noise[axis], _NEAR * lengths[axis]):
                doubtful.append(f"'{name}' by up to {gap:.2g}")
    if doubtful:
        notice(
            comm,
            f"Some boundary facets miss a side of the box narrowly ({', '.join(doubtful)}), and "
            "count as 'holes'. If they belong to it, put their nodes in its plane, or use a group.",
        )
    return sides | {"holes": np.setdiff1d(facets, np.concatenate(list(sides.values())))}


def coordinate_noise(comm: MPI.Comm, coordinates: np.ndarray, box: np.ndarray) -> np.ndarray:
    """How far rounding may have moved these points, along each axis. Collective."""
    values = abs(coordinates[coordinates != 0])
    largest, lengths = abs(box).max(), box[1] - box[0]

    def all_have(digits: int, base: float) -> bool:
        steps = values / base ** (np.floor(np.log(values) / np.log(base)) + 1 - digits)
        return comm.allreduce(bool(np.all(abs(steps - steps.round()) < 1e-3)), MPI.LAND)

    # Far from the origin, short numbers are coarser than the size of the box suggests.
    single = 2.0**-20 * largest
    rounding = single if all_have(24, 2.0) else 0.0
    if digits := next((count for count in (6, 7, 8, 9) if all_have(count, 10.0)), 0):
        rounding = max(single, 3 * 10 ** (np.floor(np.log10(largest)) + 1 - digits))
    return np.maximum(NOISE * lengths.max(), np.minimum(rounding, _NEAR * lengths))


class _Side:
    """All boundary facets, as seen from the plane of one side. Collective.

    Attributes:
        depths: How far from the plane each facet reaches.
    """

    def __init__(self, comm: MPI.Comm, offsets: np.ndarray, normals: np.ndarray, end: int) -> None:
        self._comm, self._gaps = comm, abs(offsets)
        self._facing = normals if end else -normals
        self.depths = self._gaps.max(axis=1)
        walls = self._facing < np.cos(_WALL)
        # The wall of a notch, or the far side of a ligament, shows what the mesh resolves here.
        self._resolved = comm.allreduce(self.depths[walls].min(initial=np.inf), MPI.MIN)

    def tolerance(self, noise: float) -> float:
        """The depth up to which facets miss the plane by noise alone."""
        tolerance = min(noise, self._resolved / 2)
        # Noise ends at some depth, where a curve that grazes the plane goes on.
        leaving = (self._gaps.min(axis=1) <= tolerance) & (self._facing >= np.cos(_WALL))
        leaving &= (tolerance < self.depths) & (self.depths <= 8 * tolerance)
        return 0.0 if self._comm.allreduce(bool(leaving.any()), MPI.LOR) else tolerance

    def doubt(self, taken: np.ndarray, shares: np.ndarray, noise: float, near: float) -> float:
        """The depth of facets that look like a part of the side but were not taken, or zero."""
        steps = (np.ptp(self._gaps, axis=1) <= noise) & (self.depths >= self._resolved / 4)
        missed = ~taken & ~steps & (self.depths <= near) & (self._facing >= np.cos(_ASKEW))
        # Any round body has a few facets that nearly lie in the plane.
        if self._comm.allreduce(shares[taken | missed].sum()) < 0.25:
            return 0.0
        return self._comm.allreduce(self.depths[missed].max(initial=0), MPI.MAX)
