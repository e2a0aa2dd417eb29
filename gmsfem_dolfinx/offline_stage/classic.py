"""The classic space: the paper's construction."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.offline_stage.block import Block
from gmsfem_dolfinx.offline_stage.factors import SparseLU
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood
from gmsfem_dolfinx.offline_stage.snapshots import Snapshots


class ClassicSpace:
    """Modes of a mass-weighted eigenproblem, times a partition of unity (section 3.1).

    Args:
        constrained: Follow section 3.2 instead: weigh the mass by |∇χ|², split the functions by
            component, and extend them into each block with constant divergence.
        multiscale: Extend χ harmonically into each block, instead of keeping the hats there.
    """

    def __init__(self, layout: Layout, constrained: bool, multiscale: bool) -> None:
        self._layout, self._constrained, self._multiscale = layout, constrained, multiscale

    def random_forces(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        """Forces inside the blocks too: χu lives there, even where u is zero on the skeleton."""
        if self._constrained:
            return snapshots.random_forces(count, generator)
        forces, layout = np.zeros((neighborhood.skeleton, count)), self._layout
        for block, at in neighborhood.parts:
            # In the order of the reduced vector, which does not depend on the ranks.
            order = block.places.argsort()
            noise = generator.standard_normal((len(at), count))[order.argsort()]
            stored = np.append(block.skeleton, block.interior)
            sizes = self._unity(neighborhood.index, block).repeat(layout.width)
            noise *= (sizes * np.sqrt(block.diagonal))[stored, None]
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
            shape, slope = self._shape_and_slope(neighborhood.index, block)
            root = slope if self._constrained else np.ones_like(slope)
            fields = root[:, None] * _extended(block, values[at[: len(block.skeleton)]])
            weights += fields.T @ (block.mass @ fields)
            energy += shape @ (block.stiffness @ shape)
            mass += root @ (block.mass @ root)
        return weights * (energy / mass if energy > 0 and mass > 0 else 0)

    def functions(self, neighborhood: Neighborhood, modes: np.ndarray) -> np.ndarray:
        cut, layout = self.cut(neighborhood, modes), self._layout
        if not self._constrained:
            return cut
        components = layout.unknowns[neighborhood.support, None] % layout.width
        return np.hstack([cut * (components == k) for k in range(layout.width)])

    def cut(self, neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
        """χ times fields that are given on the skeleton or at all places, on the support."""
        inner, layout = neighborhood.inner, self._layout
        cut = np.zeros((len(neighborhood.places), values.shape[1]))
        cut[:inner] = layout.unity(neighborhood.index)[:inner, None] * values[:inner]
        for block, at in [] if self._constrained else neighborhood.parts:
            on_skeleton, bubble = np.split(at, [len(block.skeleton)])
            fields = _extended(block, values[on_skeleton])
            if len(values) > neighborhood.skeleton:
                fields[block.interior] += values[bubble]
            product = self._unity(neighborhood.index, block).repeat(layout.width)[:, None] * fields
            cut[bubble] = (product - _extended(block, cut[on_skeleton]))[block.interior]
        return cut[neighborhood.rows]

    def _unity(self, neighborhood: int, block: Block) -> np.ndarray:
        """χ on a block's nodes."""
        unity = self._layout.partition_of_unity(block.nodes)[:, [neighborhood]].toarray()[:, 0]
        shared, width = self._layout.shared[block.nodes], self._layout.width
        if self._multiscale and shared.any() and not shared.all():
            # Summed over the components, the operator is a diffusion with its own coefficient.
            rows = sum(block.stiffness[k::width, k::width] for k in range(width))
            rows = sparse.csr_array(rows)[~shared]
            unity[~shared] = SparseLU(rows[:, ~shared]).solve(-rows[:, shared] @ unity[shared])
        return unity

    def _shape_and_slope(self, neighborhood: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The coarse shape function and the size of its gradient, at each of a block's unknowns."""
        partition, points = self._layout.partition, self._layout.points[block.nodes]
        index, step = np.full(len(points), neighborhood), 1e-4 * partition.grid.spacing.min()
        # Stepping inwards first keeps the differences off the kinks along the skeleton.
        inside = points + 0.01 * (points.mean(axis=0) - points)
        shifted = [partition.shape(index, inside + step * axis) for axis in np.eye(points.shape[1])]
        slope = np.linalg.norm(np.array(shifted) - partition.shape(index, inside), axis=0) / step
        width = self._layout.width
        return partition.shape(index, points).repeat(width), slope.repeat(width)


def _extended(block: Block, on_skeleton: np.ndarray) -> np.ndarray:
    fields = block.field(on_skeleton, block.skeleton)
    block.extend(fields)
    return fields
