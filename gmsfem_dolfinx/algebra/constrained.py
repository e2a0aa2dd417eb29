"""A kind of block whose extensions have constant divergence: the paper's Stokes extension."""

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block, Condensed
from gmsfem_dolfinx.algebra.factors import (
    BandCholesky,
    SaddleCholesky,
    SparseLU,
    band_seeds,
    substitute,
)
from gmsfem_dolfinx.algebra.schur import Schur, StoredSchur, add_sparse
from gmsfem_dolfinx.algebra.submesh import BlockLoad, BlockNodes, Matrices
from gmsfem_dolfinx.tables import counted, narrow, pattern_of

# Beyond this many pressures in a block, a sparse factor beats a dense one.
MOST_DENSE_PRESSURES = 2000

_PLUGGED = 1e10
_DIVERGENCE_PENALTY = 1e4


def condensed(matrices: Matrices, nodes: BlockNodes, bubbles: bool, lone: bool = False) -> Block:
    """The one place where the core tells flow from the rest."""
    sort = Block if matrices.divergence is None else ConstrainedBlock
    return sort(matrices, nodes, bubbles, lone)


class ConstrainedBlock(Block):
    """The fine pressure is eliminated too, all but its mean, which takes the block's last place.

    That place's equation is the block's net flux, scaled to have the size of the energy.
    """

    def __init__(self, matrices: Matrices, nodes: BlockNodes, bubbles: bool, lone: bool) -> None:
        assert matrices.divergence is not None and matrices.volumes is not None
        self.divergence, self.cell_volumes = matrices.divergence, matrices.volumes
        self._shares = matrices.volumes / matrices.volumes.sum()
        # With the net flux given, one cell's constraint follows from the others'.
        self._tested = np.delete(counted(len(self._shares)), matrices.volumes.argmax())
        self._gradient = self.divergence.T
        self._outflow = self._gradient @ np.ones(len(self._shares))
        # The velocity's components are uncoupled, and without the zeros the band is half as wide.
        matrices.stiffness.eliminate_zeros()
        super().__init__(matrices, nodes, bubbles, lone)
        # Fluid forced through a viscous plug makes entries so large that their round-off can
        # outweigh the softest motions. This keeps the matrix positive, and refinement mends it.
        entries = self.schur.dense().diagonal().copy()
        if np.any(entries > _PLUGGED * self.diagonal[self.skeleton]):
            np.fill_diagonal(self.schur.dense(), entries * (1 + 1e-14))
        flux = self._outflow[self.skeleton]
        size = np.sqrt(np.sum(flux**2 / self.diagonal[self.skeleton]))
        self.pressure_scales = np.array([1 / size if size else 1.0])
        self.fluxes = np.outer(self.pressure_scales, flux)
        self.volumes = matrices.volumes.sum(keepdims=True)

    def push(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        image, count = np.empty_like(values), len(self.skeleton)
        image[:-1], energy = super().push(values[:-1])
        image[:count] += (values[-1:].T * self.fluxes).T
        image[-1:] = self.fluxes @ values[:count]
        return image, energy

    def condense(self, load: BlockLoad) -> Condensed:
        condensed = super().condense(load)
        outflows = load.inflows.sum(axis=0) - self._outflow[self.fixed] @ load.values
        forces = np.vstack([condensed.forces, self.pressure_scales * outflows])
        return condensed._replace(forces=forces)

    def bubble(self, forces: np.ndarray) -> tuple[np.ndarray, float]:
        # Forces that are nearly all pressure leave round-off, which is not divergence-free.
        rough, rough_energy = super().bubble(forces)
        bubble, energy = super().bubble(self._on_bubble(rough))
        return (bubble, energy) if energy > rough_energy / 4 else (0 * bubble, 0.0)

    def unconstrained(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        squared = self._gradient @ (self.divergence / self.cell_volumes[:, None])
        penalty = _DIVERGENCE_PENALTY * self.diagonal.sum() / squared.trace()
        of_cell = pattern_of(self.divergence)
        return self.stiffness + penalty * squared, of_cell.T @ of_cell

    def _fill(
        self, field: np.ndarray, forces: np.ndarray | float = 0.0, inflows: np.ndarray | None = None
    ) -> np.ndarray:
        """The constraint comes to ``inflows`` in the cells, but for a constant divergence."""
        momentum = self._unbalanced(field, forces)
        excess = np.multiply.outer(self._shares, self._outflow @ field) - self.divergence @ field
        if inflows is not None:
            excess += inflows - np.multiply.outer(self._shares, inflows.sum(axis=0))
        solution = self._factor.solve(np.concatenate([momentum, excess[self._tested]]))
        field[self.interior] = solution[: len(self.interior)]
        pressures = np.zeros_like(excess)
        pressures[self._tested] = solution[len(self.interior) :]
        return pressures - self._shares @ pressures

    def _pushes(self, field: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        return super()._pushes(field, pressures) + (self._gradient @ pressures)[self.skeleton]

    def _eliminate(self, inside: np.ndarray, lone: bool) -> Schur:
        self._outflow[inside] = 0
        skeleton, tested, count = self.skeleton, self._tested, len(self.skeleton)
        excess = -np.outer(self._shares[tested], self._outflow[skeleton])
        add_sparse(excess, counted(len(tested)), counted(count), self.divergence, tested, skeleton)
        schur = np.zeros((count, count))
        add_sparse(schur, counted(count), counted(count), self.stiffness, skeleton, skeleton)
        if len(tested) > MOST_DENSE_PRESSURES:
            schur -= self._eliminate_sparsely(inside, excess)
            return StoredSchur(schur)
        velocity = BandCholesky(self.stiffness, inside, band_seeds(self.nodes.points, inside))
        both = sparse.vstack([self.stiffness, self.divergence], format="csr")
        rows = np.append(skeleton, len(inside) + tested)
        taken = np.zeros((len(rows), len(rows)))
        velocity.subtract_gram(both, rows, taken, counted(len(rows)))
        self.interior = velocity.order
        self._factor = saddle = SaddleCholesky(
            velocity, self.divergence, tested, -taken[count:, count:]
        )
        half = substitute(saddle.lower, excess + taken[count:, :count])
        schur += taken[:count, :count] + half.T @ half
        return StoredSchur(schur)

    def _eliminate_sparsely(self, inside: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """What the interior takes off the skeleton's matrix."""
        self.interior = narrow(np.flatnonzero(inside))
        rows, tested = self.stiffness[self.interior], self.divergence[self._tested][:, inside]
        saddle = [[rows[:, inside], tested.T], [tested, None]]
        self._factor = SparseLU(sparse.block_array(saddle, format="csr"))
        columns = np.vstack([rows[:, self.skeleton].toarray(), excess])
        product = columns.T @ self._factor.solve(columns)
        return (product + product.T) / 2
