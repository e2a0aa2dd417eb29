"""One block, assembled and condensed onto its skeleton once."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.coarse.tearing import Submesh, unknowns_of
from gmsfem_dolfinx.offline_stage.entries import Entries
from gmsfem_dolfinx.offline_stage.factors import (
    BandCholesky,
    SaddleCholesky,
    SparseLU,
    band_order,
    substitute,
)

# Beyond this many pressures in a block, a sparse factor beats a dense one.
MOST_DENSE_PRESSURES = 2000

_PLUGGED = 1e10


class Block:
    """A block's matrix A, its interior factor, and its Schur complement S.

    A *field* has a value for each of the block's unknowns. Any field is the least-energy extension
    of its skeleton values plus a *bubble* that vanishes there, and the two are orthogonal in
    energy. Reduced vectors store just these two parts, on which the operator is diag(S, A).

    Attributes:
        unknowns: The held unknown behind each entry of a field.
        skeleton, interior, fixed: The entries of each kind.
        places: Where the skeleton, then the bubble if it is stored, lie in a reduced vector.
    """

    def __init__(self, submesh: Submesh, layout: Layout) -> None:
        self.stiffness, self.mass = submesh.stiffness, submesh.mass
        self.diagonal = self.stiffness.diagonal()
        self.nodes = np.searchsorted(layout.nodes, submesh.nodes)
        self.unknowns = unknowns_of(self.nodes, layout.width)
        free, on_skeleton = layout.free[self.unknowns], layout.on_skeleton[self.unknowns]
        places = layout.positions[self.unknowns]
        self.fixed = np.flatnonzero(~free)
        self.skeleton = np.flatnonzero(on_skeleton)
        self.skeleton = self.skeleton[places[self.skeleton].argsort()]
        self.interior = band_order(self.stiffness, free & ~on_skeleton)
        stored = [self.skeleton, self.interior] if layout.bubbles else [self.skeleton]
        self.places = places[np.concatenate(stored)].astype(np.intp)
        entries = Entries.of(self.stiffness)
        inner, coupling = (entries.part(self.interior, to) for to in (self.interior, self.skeleton))
        self.schur = entries.part(self.skeleton, self.skeleton).dense()
        self.schur -= self._eliminate(inner, coupling)

    def apply(self, reduced: np.ndarray) -> np.ndarray:
        """The operator on values at ``places``, or on the skeleton alone."""
        count = len(self.skeleton)
        if reduced.shape == (count,) and count:  # Reading half of the matrix takes half the time.
            return blas.dsymv(1.0, self.schur.T, reduced)
        if len(reduced) == count:
            return self.schur @ reduced
        return np.concatenate([self.schur @ reduced[:count], self._on_bubble(reduced[count:])])

    def field(self, values: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The field with ``values`` at ``entries`` and zeros elsewhere."""
        field = np.zeros((len(self.unknowns), *values.shape[1:]))
        field[entries] = values
        return field

    def extend(self, field: np.ndarray, forces: np.ndarray | float = 0.0) -> np.ndarray:
        """Fill the zero interior of a field with the response to its other values and to interior
        forces. Returns what the field then pushes on each entry."""
        field[self.interior] = self._factor.solve(self._unbalanced(field, forces))
        return self.stiffness @ field

    def respond(self, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bubble that interior forces raise, and the forces that this puts on the skeleton."""
        field = np.zeros((len(self.unknowns), *forces.shape[1:]))
        pushed = self.extend(field, forces)
        return field[self.interior], -pushed[self.skeleton]

    def bubble(self, forces: np.ndarray) -> tuple[np.ndarray, float]:
        """The bubble that interior forces raise, fit to be scaled up; and its energy."""
        bubble = self.respond(forces)[0]
        return bubble, bubble @ self._on_bubble(bubble)

    @cached_property
    def is_positive(self) -> bool:
        """Whether no field has negative energy, round-off aside."""
        slack = 1e-11 * self.diagonal.max() * np.eye(len(self.schur))
        return not self.schur.size or lapack.dpotrf(self.schur + slack)[1] == 0

    def _unbalanced(self, field: np.ndarray, forces: np.ndarray | float) -> np.ndarray:
        pushed = self.stiffness @ field if field.any() else field
        return forces - pushed[self.interior]

    def _on_bubble(self, bubble: np.ndarray) -> np.ndarray:
        return (self.stiffness @ self.field(bubble, self.interior))[self.interior]

    def _eliminate(self, inner: Entries, coupling: Entries) -> np.ndarray:
        """Factor the interior, and return what it takes off the skeleton's matrix."""
        self._factor: BandCholesky | SaddleCholesky | SparseLU = (factor := BandCholesky(inner))
        return factor.gram(coupling)


class ConstrainedBlock(Block):
    """A block whose extensions have constant divergence: the paper's Stokes extension.

    The fine pressure is eliminated too, all but its mean.

    Attributes:
        outflow: The constraint summed over the cells, as a row that acts on fields.
        flux: Its skeleton part times ``flux_scale``, which gives it the size of the energy.
    """

    def __init__(self, submesh: Submesh, layout: Layout) -> None:
        assert submesh.divergence is not None and submesh.volumes is not None
        self.divergence, self.volumes = submesh.divergence, submesh.volumes
        self.cells = np.searchsorted(layout.cells, submesh.cells)
        self._shares = self.volumes / self.volumes.sum()
        # With the net flux given, one cell's constraint follows from the others'.
        self._tested = np.delete(np.arange(len(self.cells)), self.volumes.argmax())
        self._gradient = self.divergence.T
        self.outflow = self._gradient @ np.ones(len(self.cells))
        # The velocity's components are uncoupled, and without the zeros the band is half as wide.
        submesh.stiffness.eliminate_zeros()
        super().__init__(submesh, layout)
        # Fluid forced through a viscous plug makes entries so large that their round-off can
        # outweigh the softest motions. This keeps the matrix positive, and refinement mends it.
        entries = self.schur.diagonal().copy()
        if np.any(entries > _PLUGGED * self.diagonal[self.skeleton]):
            np.fill_diagonal(self.schur, entries * (1 + 1e-14))
        flux = self.outflow[self.skeleton]
        size = np.sqrt(np.sum(flux**2 / self.diagonal[self.skeleton]))
        self.flux_scale = 1 / size if size else 1.0
        self.flux = self.flux_scale * flux

    def extend(
        self, field: np.ndarray, forces: np.ndarray | float = 0.0, inflows: np.ndarray | None = None
    ) -> np.ndarray:
        pressure = self.extend_with_pressure(field, forces, inflows)
        return self.stiffness @ field + self._gradient @ pressure

    def extend_with_pressure(
        self, field: np.ndarray, forces: np.ndarray | float, inflows: np.ndarray | None = None
    ) -> np.ndarray:
        """As :meth:`extend`, but returns the pressure, with zero mean.

        The constraint comes to ``inflows`` in the cells, but for a constant divergence.
        """
        momentum = self._unbalanced(field, forces)
        excess = np.multiply.outer(self._shares, self.outflow @ field) - self.divergence @ field
        if inflows is not None:
            excess += inflows - self._shares * inflows.sum()
        solution = self._factor.solve(np.concatenate([momentum, excess[self._tested]]))
        field[self.interior] = solution[: len(self.interior)]
        pressure = np.zeros_like(excess)
        pressure[self._tested] = solution[len(self.interior) :]
        return pressure - self._shares @ pressure

    def bubble(self, forces: np.ndarray) -> tuple[np.ndarray, float]:
        # Forces that are nearly all pressure leave round-off, which is not divergence-free.
        rough, rough_energy = super().bubble(forces)
        bubble, energy = super().bubble(self._on_bubble(rough))
        return (bubble, energy) if energy > rough_energy / 4 else (0 * bubble, 0.0)

    def _eliminate(self, inner: Entries, coupling: Entries) -> np.ndarray:
        self.outflow[self.interior] = 0
        divergence, count = Entries.of(self.divergence), len(self.skeleton)
        tested = divergence.part(self._tested, self.interior)
        excess = divergence.part(self._tested, self.skeleton).dense()
        excess -= np.outer(self._shares[self._tested], self.outflow[self.skeleton])
        if len(self._tested) > MOST_DENSE_PRESSURES:
            rows = [[inner.csr(), tested.csr().T], [tested.csr(), None]]
            self._factor = SparseLU(sparse.block_array(rows, format="csr"))
            columns = np.vstack([coupling.dense(), excess])
            product = columns.T @ self._factor.solve(columns)
            return (product + product.T) / 2
        velocity = BandCholesky(inner)
        gram = velocity.gram(coupling.beside_transposed(tested))
        self._factor = saddle = SaddleCholesky(velocity, tested.csr(), gram[count:, count:])
        half = substitute(saddle.lower, gram[count:, :count] - excess)
        return gram[:count, :count] - half.T @ half


def condense(submesh: Submesh, layout: Layout) -> Block:
    return (Block if submesh.divergence is None else ConstrainedBlock)(submesh, layout)
