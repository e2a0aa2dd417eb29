"""What the core is told about a kind of block, and about the loads on its instances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.tables import unknowns_of


@dataclass(frozen=True)
class Matrices:
    """A block's matrices, free of any boundary condition.

    ``mass`` is there if it was asked for, and ``divergence`` (cells × unknowns) and ``volumes`` if
    the problem has a constraint. ``fields`` is there once they are :meth:`restricted`.
    """

    stiffness: sparse.csr_array
    mass: sparse.csr_array | None = None
    divergence: sparse.csr_array | None = None
    volumes: np.ndarray | None = None
    fields: sparse.csr_array | None = None

    @classmethod
    def glued(cls, parts: Sequence["Matrices"], nodes: np.ndarray) -> "Matrices":
        """Those of a union of parts, given the new number of each node of each part in turn."""
        width = sum(part.stiffness.shape[0] for part in parts) // len(nodes)
        unknowns = unknowns_of(nodes, width)
        size = int(unknowns.max()) + 1

        def joined(name: str, square: bool) -> sparse.csr_array | None:
            if getattr(parts[0], name) is None:
                return None
            apart = sparse.block_diag([getattr(part, name) for part in parts], format="coo")
            rows, height = (unknowns[apart.row], size) if square else (apart.row, apart.shape[0])
            return sparse.csr_array((apart.data, (rows, unknowns[apart.col])), shape=(height, size))

        volumes = [part.volumes for part in parts if part.volumes is not None]
        matrices = joined("stiffness", True), joined("mass", True), joined("divergence", False)
        return cls(*matrices, np.concatenate(volumes) if volumes else None)

    def restricted(self, fields: sparse.csr_array) -> "Matrices":
        """Those for the amounts of some fields, which are the columns of a square matrix. Where a
        column is zero, a spring of the same stiffness as before holds its amount at zero."""

        def times(matrix: sparse.csr_array | None, square: bool) -> sparse.csr_array | None:
            if matrix is None:
                return None
            return (
                (fields.T @ matrix @ fields if square else matrix @ fields).tocsr().sorted_indices()
            )

        springs = sparse.diags_array(self.stiffness.diagonal() * (fields.diagonal() == 0))
        stiffness = (times(self.stiffness, True) + springs).tocsr()
        others = times(self.mass, True), times(self.divergence, False)
        return Matrices(stiffness, *others, self.volumes, fields)


@dataclass(frozen=True)
class BlockNodes:
    """A block's nodes.

    Attributes:
        points: Where they lie, from the block's origin.
        keys: Their names, the same on any number of ranks.
        slots: Which of the block's classes each is in.
        volumes: The block's share of the integral of each one's shape function.
        is_open: Whether fluid can leave the domain there.
        free: By node and component, whether the value is unknown.
        skeleton: The nodes that are not eliminated, slot after slot.
        motions: Fields that are known to have no energy, as columns; there may be none.
    """

    points: np.ndarray
    keys: np.ndarray
    slots: np.ndarray
    volumes: np.ndarray
    is_open: np.ndarray
    free: np.ndarray
    skeleton: np.ndarray
    motions: np.ndarray


@dataclass(frozen=True)
class BlockLoad:
    """The loads on the instances of a kind of block, as mixtures of a few columns.

    Attributes:
        forces: On all unknowns. Those at a shared node are the block's share.
        values: Of the prescribed unknowns.
        inflows: What the constraint must come to in each cell. No rows without a constraint.
        weights: Instances × columns.
    """

    forces: np.ndarray
    values: np.ndarray
    inflows: np.ndarray
    weights: np.ndarray | sparse.csr_array

    def mixed(self, columns: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """For some instances, a row each: their mixtures of what the columns have led to."""
        return self.weights[rows] @ columns.T

    def any(self) -> bool:
        return bool(self.forces.any() or self.values.any() or self.inflows.any())
