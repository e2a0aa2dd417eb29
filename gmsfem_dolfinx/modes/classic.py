"""The classic space: the paper's construction."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.factors import SparseLU
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.partition import Demands
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.snapshots import Snapshots


class ClassicSpace:
    """Modes of a mass-weighted eigenproblem, times a partition of unity (section 3.1)."""

    shows_gap, may_carry_flux, _has_edges = False, True, False

    def __init__(self, settings: OfflineSettings) -> None:
        self.demands = Demands(bubbles=True, edges=self._has_edges, ring=settings.oversampled)
        self._multiscale = settings.partition_of_unity == "multiscale"

    def random_forces(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        """Forces inside the blocks too: χu lives there, even where u is zero on the skeleton."""
        forces = np.zeros((neighborhood.skeleton, count))
        for block, at, unity in self._unities(neighborhood):
            # In the order of the keys, which does not depend on the ranks.
            order = block.keys[block.stored].argsort()
            noise = generator.standard_normal((len(at), count))[order.argsort()]
            noise *= (unity * np.sqrt(block.diagonal))[block.stored, None]
            on_skeleton, inside = np.split(noise, [len(block.skeleton)])
            forces[at[: len(block.skeleton)]] += on_skeleton + block.respond(inside)[1]
        return forces

    def more_snapshots(self, neighborhood: Neighborhood, snapshots: Snapshots) -> np.ndarray:
        return np.empty((neighborhood.skeleton, 0))

    def weights(
        self, neighborhood: Neighborhood, snapshots: Snapshots, values: np.ndarray
    ) -> np.ndarray:
        """The mass matrix of the snapshots, scaled so that a constant weighs as much as χ does in
        energy. That frees the eigenvalues of units."""
        weights = np.zeros((values.shape[1],) * 2)
        energy = mass = 0.0
        for block, at in neighborhood.parts:
            assert block.mass is not None
            shape = _shape(neighborhood, block.nodes.points).repeat(block.width)
            root = self._root_of_density(neighborhood, block.nodes.points).repeat(block.width)
            fields = root[:, None] * block.extension(values[at[: len(block.skeleton)]])
            weights += fields.T @ (block.mass @ fields)
            energy += shape @ (block.stiffness @ shape)
            mass += root @ (block.mass @ root)
        return weights * (energy / mass if energy > 0 and mass > 0 else 0)

    def functions(self, neighborhood: Neighborhood, modes: np.ndarray) -> np.ndarray:
        return self.cut(neighborhood, modes)

    def cut(self, neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
        """χ times fields that are given on the skeleton or on all rows, on the support."""
        cut = _cut_on_skeleton(neighborhood, values)
        for block, at, unity in self._unities(neighborhood):
            on_skeleton, bubble = np.split(at, [len(block.skeleton)])
            fields = block.extension(values[on_skeleton])
            if len(values) > neighborhood.skeleton:
                fields[block.interior] += values[bubble]
            product = unity[:, None] * fields
            cut[bubble] = (product - block.extension(cut[on_skeleton]))[block.interior]
        return cut[neighborhood.support]

    def _root_of_density(self, neighborhood: Neighborhood, points: np.ndarray) -> np.ndarray:
        return np.ones(len(points))

    def _unities(
        self, neighborhood: Neighborhood
    ) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        """Each block with its rows, and χ at its unknowns."""
        partition = neighborhood.partition
        for member, (block, at) in zip(neighborhood.members, neighborhood.parts, strict=True):
            classes = partition.classes.of(member)[block.nodes.slots]
            unity = partition.unity(neighborhood.index, classes, block.nodes.points)
            if self._multiscale:
                _make_harmonic(unity, block)
            yield block, at, unity.repeat(block.width)


class ClassicFlowSpace(ClassicSpace):
    """Section 3.2: edges have neighborhoods too, and the mass is weighed by |∇χ|². Functions are
    split by component, and extended into each block with constant divergence."""

    _has_edges = True

    def random_forces(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        return snapshots.random_forces(count, generator)

    def functions(self, neighborhood: Neighborhood, modes: np.ndarray) -> np.ndarray:
        cut, components = self.cut(neighborhood, modes), neighborhood.components
        axes = range(neighborhood.partition.grid.dim)
        return np.hstack([cut * (components[neighborhood.support, None] == k) for k in axes])

    def cut(self, neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
        return _cut_on_skeleton(neighborhood, values)[neighborhood.support]

    def _root_of_density(self, neighborhood: Neighborhood, points: np.ndarray) -> np.ndarray:
        step = 1e-4 * neighborhood.partition.grid.spacing.min()
        # Stepping inwards first keeps the differences off the kinks along the skeleton.
        inside = points + 0.01 * (points.mean(axis=0) - points)
        shifted = [_shape(neighborhood, inside + step * axis) for axis in np.eye(points.shape[1])]
        return np.linalg.norm(np.array(shifted) - _shape(neighborhood, inside), axis=0) / step


def _shape(neighborhood: Neighborhood, points: np.ndarray) -> np.ndarray:
    return neighborhood.partition.shape(np.full(len(points), neighborhood.index), points)


def _cut_on_skeleton(neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
    cut = np.zeros((neighborhood.size, values.shape[1]))
    cut[: neighborhood.inner] = neighborhood.unity * values[: neighborhood.inner]
    return cut


def _make_harmonic(unity: np.ndarray, block: Block) -> None:
    """Replace χ inside a block by the harmonic extension of its values on the skeleton."""
    shared, width = np.isin(np.arange(len(unity)), block.nodes.skeleton), block.width
    if shared.any() and not shared.all():
        # Summed over the components, the operator is a diffusion with its own coefficient.
        rows = sum(block.stiffness[k::width, k::width] for k in range(width))
        rows = sparse.csr_array(rows)[~shared]
        unity[~shared] = SparseLU(rows[:, ~shared]).solve(-rows[:, shared] @ unity[shared])
