"""A kind of block, condensed onto its skeleton once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from gmsfem_dolfinx.algebra.factors import BandCholesky, SaddleCholesky, SparseLU, band_seeds
from gmsfem_dolfinx.algebra.products import rows_times, times_few
from gmsfem_dolfinx.algebra.schur import ImplicitSchur, Schur, StoredSchur
from gmsfem_dolfinx.algebra.soft_motions import SoftMotions, soft_motions
from gmsfem_dolfinx.algebra.submesh import BlockLoad, BlockNodes, Matrices
from gmsfem_dolfinx.tables import narrow, pattern_of, unknowns_of


class Condensed(NamedTuple):
    """What the columns of a load come to in a block.

    Attributes:
        forces: The right-hand side at the block's places.
        pushes: What the prescribed values alone push on the skeleton.
        lifted: Their extension.
        bubbles: The response to the forces inside.
    """

    forces: np.ndarray
    pushes: np.ndarray
    lifted: np.ndarray
    bubbles: np.ndarray


class Block:
    """A block's matrix A, its interior factor, and its Schur complement S.

    A *field* has a value for each of the block's unknowns. Any field is the least-energy extension
    of its skeleton values plus a *bubble* that vanishes there, and the two are orthogonal in
    energy. Reduced vectors store the first and perhaps the second, and the operator on them is
    diag(S, A). Several fields or vectors are columns.

    Args:
        lone: Whether the kind has one instance, so that S is stored only if that is quicker.

    Attributes:
        skeleton, interior, fixed: The entries of a field that are of each sort.
        stored: The entries that have a place in reduced vectors.
        fluxes: The net flux out of the block as a row on the skeleton, if it is constrained.
        pressure_scales, volumes: For that row, the pressure of its multiplier; and the volume.
    """

    def __init__(self, matrices: Matrices, nodes: BlockNodes, bubbles: bool, lone: bool) -> None:
        self.stiffness, self.mass, self.nodes = matrices.stiffness, matrices.mass, nodes
        self._fields = matrices.fields
        self.diagonal, self.width = self.stiffness.diagonal(), nodes.free.shape[1]
        free, shared = nodes.free.ravel(), unknowns_of(nodes.skeleton, self.width)
        inside = free.copy()
        inside[shared] = False
        self.fixed, self.skeleton = np.flatnonzero(~free), narrow(shared[free[shared]])
        self.schur = self._eliminate(inside, lone)
        self.stored = np.append(self.skeleton, self.interior) if bubbles else self.skeleton
        self.fluxes = np.empty((0, len(self.skeleton)))
        self.pressure_scales = self.volumes = np.empty(0)
        self._motions: np.ndarray | None = None
        if nodes.motions.size and len(self.skeleton):
            self._release(nodes.motions[self.skeleton])

    @property
    def has_bubble(self) -> bool:
        return len(self.stored) > len(self.skeleton)

    @property
    def sheds_motions(self) -> bool:
        """Whether its known motions are taken out of the values before S is applied."""
        return self._motions is not None

    @property
    def keys(self) -> np.ndarray:
        """A name for each unknown, the same on any number of ranks."""
        return (self.nodes.keys[:, None] + np.arange(self.width, dtype=np.uint64)).ravel()

    def apply(self, reduced: np.ndarray) -> np.ndarray:
        """The operator on stored values, or on the skeleton alone."""
        count = len(self.skeleton)
        if len(reduced) > count:
            return np.concatenate([self.apply(reduced[:count]), self._on_bubble(reduced[count:])])
        return self.schur.times(reduced)

    def push(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The operator on values at all the block's places, and the sum of their energies."""
        strained = self.deformation(values)
        image = self.apply(strained)
        return image, np.vdot(strained.T, image.T)

    def deformation(self, reduced: np.ndarray) -> np.ndarray:
        """Stored values less the known motions, whose round-off would add up over many blocks."""
        if self._motions is None:
            return reduced
        moved = reduced.T @ self._fits @ self._motions.T
        return np.subtract(reduced.T, moved, out=moved).T

    def field(self, values: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The field with ``values`` at ``entries`` and zeros elsewhere."""
        field = np.zeros((len(self.diagonal), *values.shape[1:]))
        field[entries] = values
        return field

    def extension(self, on_skeleton: np.ndarray) -> np.ndarray:
        """The field of least energy with these skeleton values."""
        self._fill(field := self.field(on_skeleton, self.skeleton))
        return field

    def respond(self, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bubble that interior forces raise, and the forces that this puts on the skeleton."""
        field = np.zeros((len(self.diagonal), *forces.shape[1:]))
        if not forces.any():
            return field[self.interior], field[self.skeleton]
        pushed = self._pushes(field, self._fill(field, forces))
        return field.take(self.interior, axis=0), -pushed

    def bubble(self, forces: np.ndarray) -> tuple[np.ndarray, float]:
        """The bubble that interior forces raise, fit to be scaled up; and its energy."""
        bubble = self.respond(forces)[0]
        return bubble, bubble @ self._on_bubble(bubble)

    def condense(self, load: BlockLoad) -> Condensed:
        bubbles, passed_on = self.respond(load.forces.take(self.interior, axis=0))
        lifted, pushes = self.field(load.values, self.fixed), np.zeros_like(passed_on)
        if load.values.any() or load.inflows.any():
            pushes = self._pushes(lifted, self._fill(lifted, 0.0, load.inflows))
        forces = load.forces[self.stored]
        forces[: len(pushes)] += passed_on - pushes
        return Condensed(forces, pushes, lifted, bubbles)

    def rebuild(
        self,
        reduced: np.ndarray,
        forces: np.ndarray,
        values: np.ndarray | float,
        inflows: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fields and the cells' pressures, from values at the block's places and the load."""
        field = self.field(reduced[: len(self.skeleton)], self.skeleton)
        field[self.fixed], inside = values, forces.take(self.interior, axis=0)
        pressures = self._fill(field, inside, inflows)
        if self.has_bubble:
            bubble = reduced[len(self.skeleton) : len(self.stored)]
            field[self.interior] += bubble - self.respond(inside)[0]
        field = field if self._fields is None else self._fields @ field
        return field, pressures + self.pressure_scales @ reduced[len(self.stored) :]

    def unconstrained(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A positive matrix with about the same solutions; and which unknowns share a cell."""
        return self.stiffness, pattern_of(self.stiffness)

    @cached_property
    def points(self) -> np.ndarray:
        """Where the stored entries lie, from the block's origin."""
        return self.nodes.points.take(self.stored // self.width, axis=0)

    @cached_property
    def unit_loads(self) -> np.ndarray:
        """What a unit load in each direction comes to on the skeleton."""
        forces = (self.nodes.volumes[:, None, None] * np.eye(self.width)).reshape(-1, self.width)
        return forces[self.skeleton] + self.respond(forces[self.interior])[1]

    @cached_property
    def lumped(self) -> np.ndarray:
        """The stiffness behind each stored entry, if the whole diagonal is shared out to them."""
        lumped = np.full(len(self.stored), self.diagonal.sum() / max(len(self.stored), 1))
        lumped[: len(self.skeleton)] += self.schur.largest_diagonal
        return lumped

    @cached_property
    def is_positive(self) -> bool:
        """Whether no field has negative energy, round-off aside."""
        slack = 1e-11 * self.diagonal.max() * np.eye(len(self.skeleton))
        return not slack.size or lapack.dpotrf(self.schur.dense() + slack)[1] == 0

    @cached_property
    def soft_motions(self) -> SoftMotions | None:
        across = len(self.nodes.points) ** (1 / self.nodes.points.shape[1])
        return soft_motions(self.schur, self.weights, across, self.width * (self.width + 1) // 2)

    @cached_property
    def weights(self) -> np.ndarray:
        """On the skeleton, a diagonal that is at least the fine matrix's and that of S."""
        return np.maximum(self.diagonal[self.skeleton], self.schur.largest_diagonal)

    def _fill(
        self, field: np.ndarray, forces: np.ndarray | float = 0.0, inflows: np.ndarray | None = None
    ) -> np.ndarray:
        """Fill the zero interior of a field with the response to its other values and to interior
        forces. Returns the pressure in the cells, if there is one, with zero mean."""
        field[self.interior] = self._factor.solve(self._unbalanced(field, forces))
        return field[:0]

    def _pushes(self, field: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """The forces that hold a field's skeleton in place."""
        return rows_times(self.stiffness, self.skeleton, field)

    def _unbalanced(self, field: np.ndarray, forces: np.ndarray | float) -> np.ndarray:
        return forces - times_few(self.stiffness, field).take(self.interior, axis=0)

    def _on_bubble(self, bubble: np.ndarray) -> np.ndarray:
        return (self.stiffness @ self.field(bubble, self.interior))[self.interior]

    def _eliminate(self, inside: np.ndarray, lone: bool) -> Schur:
        """Order and factor the interior."""
        factor = BandCholesky(self.stiffness, inside, band_seeds(self.nodes.points, inside))
        self._factor: BandCholesky | SaddleCholesky | SparseLU = factor
        self.interior = factor.order
        schur = ImplicitSchur(self.stiffness, factor, self.skeleton, self.diagonal)
        return schur if lone and schur.is_quicker else StoredSchur(schur.dense())

    def _release(self, motions: np.ndarray) -> None:
        """Take the round-off with which S resists these motions out of it."""
        roots = np.sqrt(self.diagonal[self.skeleton])[:, None]  # Stiff parts decide the fit.
        _, sizes, mixtures = linalg.svd(roots * motions, full_matrices=False)
        seen = sizes > 1e-9 * sizes[0]
        self._motions = motions @ mixtures[seen].T
        self._fits = roots * linalg.pinv(roots * self._motions, rtol=0).T
        matrix = self.schur.dense()
        for _ in range(2):
            matrix = (matrix - matrix @ self._motions @ self._fits.T).T
        self.schur.dense()[:] = (matrix + matrix.T) / 2
