"""A mesh's box, sides and volume, which follow its nodes when a user moves them in place."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.cells import check_cells, volumes
from gmsfem_dolfinx.geometry.sharing import shared
from gmsfem_dolfinx.geometry.sides import SIDES, coordinate_noise, locate_sides
from gmsfem_dolfinx.parallel import fail_together, notice

_SAMPLED_NODES = 200


@dataclass(frozen=True)
class Survey:
    """What depends on where the nodes are. ``None`` stands for what cannot be known.

    Attributes:
        sample_volume: The volume of the sample, holes included.
        growth: The factor on all volumes since the first survey.
        axes: For each axis, the one that it was at the first survey.
        warped: Whether the sample has ceased to be ``box``, so that ``sides`` are the former ones.
    """

    box: np.ndarray | None
    sides: dict[str, np.ndarray]
    volume: float | None
    sample_volume: float | None
    growth: float | None
    axes: np.ndarray
    warped: bool = False


class Placement:
    """Surveys a mesh, and again after it has moved. Collective.

    Args:
        box: The sample's corners, if they are not those of the mesh's bounding box.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, box: np.ndarray | None) -> None:
        self._mesh, self._dim, self.box_given = mesh, mesh.topology.dim, box is not None
        self._watched = _telling_nodes(mesh)
        self._start = self._surveyed = self._positions()
        self._bounds = self._bounding_box()
        self._box = self._bounds if box is None else box
        self._sides = self._locate_sides(self._box)
        self._first = self._latest = Survey(
            self._box, self._sides, self._volume(), _size(self._box), 1.0, np.arange(self._dim)
        )
        self._ever_updated = False

    def update(self) -> Survey:
        """The survey of the mesh as it is now, the same on all ranks. Collective."""
        self._ever_updated = True
        if self._mesh.comm.allreduce(self._has_moved(), MPI.LOR):
            self._latest, self._surveyed = self._survey(), self._positions()
        return self._latest

    def glance(self) -> Survey:
        """As much of that as this rank can tell alone. One without cells sees no motion."""
        if not self._has_moved():
            return self._latest
        return self.update() if self._mesh.comm.size == 1 else self._inferred()

    def measured(self) -> Survey:
        """An update on first use, which is thus collective, and a glance after that."""
        return self.glance() if self._ever_updated else self.update()

    def _positions(self) -> np.ndarray:
        return self._mesh.geometry.x.take(self._watched, axis=0)[:, : self._dim]

    def _has_moved(self) -> bool:
        return not np.array_equal(self._positions(), self._surveyed)

    def _survey(self) -> Survey:
        mesh, comm = self._mesh, self._mesh.comm
        with fail_together(comm):
            check_cells(mesh.geometry.x[:, : self._dim], mesh.geometry.dofmaps[0])
        box = self._bounding_box()
        noise = coordinate_noise(comm, self._positions(), box)
        motion = _Affine.fit(comm, self._start, self._positions(), noise)
        if motion is None and np.all(abs(box - self._bounds) <= noise):
            motion = _Affine(np.eye(self._dim), np.zeros(self._dim), np.zeros(self._dim))
        axes = None if motion is None else motion.axes(self._box)
        if self.box_given and motion is not None and axes is not None:
            moved = motion.of_box(self._box)
            box = np.where(abs(moved - box) <= noise, box, moved)

        sides = self._locate_sides(box)
        lost = np.setdiff1d(sides["holes"], self._sides["holes"])
        warped = axes is None and not np.array_equal(self._box, self._bounds)
        warped = comm.allreduce(warped or len(lost) > 0, MPI.LOR)
        growth, sample_volume = None if motion is None else motion.growth, _size(box)
        if warped and self.box_given and growth is not None:
            sample_volume = growth * _size(self._box)
        if warped and not self._latest.warped:
            notice(
                comm,
                "The mesh was turned or deformed out of its box. The box is now its bounding box, "
                "and the names of the sides stay with the facets that had them.",
            )
        sides = self._sides if warped else sides
        axes = self._first.axes if axes is None else axes
        return Survey(box, sides, self._volume(), sample_volume, growth, axes, warped)

    def _inferred(self) -> Survey:
        """The survey if the whole mesh has moved as this rank's part has."""
        now, first = self._positions(), self._first
        unknown = replace(self._latest, box=None, volume=None, sample_volume=None, growth=None)
        if not np.isfinite(now).all():
            return unknown
        slack = 1e-6 * np.ptp(now, axis=0) + 64 * np.spacing(abs(now).max())
        if (motion := _Affine.fit(MPI.COMM_SELF, self._start, now, slack)) is None:
            return unknown
        volume = motion.growth * known(first.volume)
        if (axes := motion.axes(self._box)) is None:
            return replace(unknown, sides=self._sides, volume=volume, growth=motion.growth)
        sides = {
            name: self._sides[SIDES[old][end if motion.matrix[old, new] > 0 else 1 - end]]
            for new, old in enumerate(axes)
            for end, name in enumerate(SIDES[new])
        }
        box = motion.of_box(self._box)
        return Survey(box, self._sides | sides, volume, _size(box), motion.growth, axes)

    def _bounding_box(self) -> np.ndarray:
        x = self._mesh.geometry.x[:, : self._dim]
        ends = self._mesh.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf)))
        return np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])

    def _locate_sides(self, box: np.ndarray) -> dict[str, np.ndarray]:
        return shared(self._mesh, locate_sides(self._mesh, box, self.box_given), self._dim - 1)

    def _volume(self) -> float:
        mesh = self._mesh
        owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(self._dim).size_local]
        return mesh.comm.allreduce(float(volumes(mesh.geometry.x[:, : self._dim], owned).sum()))


def known[T](value: T | None) -> T:
    """A member of a survey, or the refusal to guess it."""
    if value is None:
        raise InputError(
            "the mesh was turned or deformed after the domain was made, and this value cannot "
            "follow. Make a new Domain from the mesh, on all ranks."
        )
    return value


@dataclass(frozen=True)
class _Affine:
    """The map x ↦ (x − ``before``) ``matrix`` + ``after``, on rows."""

    matrix: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def fit(
        cls, comm: MPI.Comm, start: np.ndarray, end: np.ndarray, slack: np.ndarray
    ) -> "_Affine | None":
        """The map that takes every rank's points to within ``slack`` of their ends, if any."""
        pairs = np.stack([start, end], axis=1)
        few = np.vstack([pairs[:4], pairs[:: len(pairs) // _SAMPLED_NODES + 1]])
        old, new = np.vstack(comm.allgather(few)).swapaxes(0, 1)
        matrix = np.linalg.lstsq(old - old[0], new - new[0])[0]
        motion = comm.bcast(cls(matrix, old[0], new[0]))
        fits = bool(np.all(abs(motion(start) - end) <= slack))
        return motion if comm.allreduce(fits, MPI.LAND) else None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (points - self.before) @ self.matrix + self.after

    @property
    def growth(self) -> float:
        return float(abs(np.linalg.det(self.matrix)))

    def of_box(self, box: np.ndarray) -> np.ndarray:
        return np.sort(self(box), axis=0)

    def axes(self, box: np.ndarray) -> np.ndarray | None:
        """The former axis along each axis, if the image of ``box`` is a box."""
        spans = abs(self.matrix) * (box[1] - box[0])[:, None]
        askew = spans.sum(axis=0) - spans.max(axis=0)
        slack = np.minimum(1e-5 * spans.max(), 1e-2 * spans.max(axis=0))
        return spans.argmax(axis=0) if np.all(askew < slack) else None


def _telling_nodes(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """One whole cell, a sample of the nodes, and the boundary, which settles all of a survey."""
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    telling = np.zeros(len(mesh.geometry.x), dtype=bool)
    telling[dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, facets)] = True
    telling[:: len(telling) // _SAMPLED_NODES + 1] = True
    return np.append(mesh.geometry.dofmaps[0][:1], np.flatnonzero(telling))


def _size(box: np.ndarray) -> float:
    return float(np.prod(box[1] - box[0]))
