"""A problem on an ordinary mesh, as the core takes it."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.constrained import condensed
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.partition import Demands, Partition
from gmsfem_dolfinx.decomposition import footprint
from gmsfem_dolfinx.decomposition.meshed.blocks import MeshedBlocks
from gmsfem_dolfinx.decomposition.meshed.sizing import coarse_grid, completed
from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.decomposition.tearing import Submesh, TornSpace, joined
from gmsfem_dolfinx.decomposition.transfer import Placement, Transfer
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import scramble
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import exchange, summed
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import row


class MeshedDecomposition:
    """Each block is a kind of its own, and has the same number as that. Collective.

    Attributes:
        pieces: The block of each owned cell.
        settings: The given ones, with the defaults chosen.
    """

    quickest_method = "adaptive"

    def __init__(self, system: FineSystem, settings: OfflineSettings, demands: Demands) -> None:
        self.settings = settings = completed(system, settings)
        footprint.refuse_oversized_mesh(system, settings, demands.bubbles)
        self.system, self._fingerprint, comm = system, system.fingerprint(), system.domain.comm
        self._values = [values.copy() for values in system.coefficient_values()]
        grid = coarse_grid(system, settings)
        cut = MeshedBlocks(system, grid)
        self.pieces, partition = (
            cut.pieces,
            Partition(grid, cut.blocks, cut.classes, demands, comm.size),
        )
        self.layout = Layout(comm, partition)
        footprint.refuse_oversized_blocks(
            self.layout, settings, system.fine_dofs, system.nodes.width,
            footprint.ONLINE_FUNCTIONS, footprint.mesh_bytes(system, demands.bubbles),
        )  # fmt: skip
        self._submeshes = self._dealt(cut.torn)
        pressures, first = slice(None if system.constraint else 0), np.zeros(1, dtype=int)
        placements = {
            block: Placement(first, part.nodes[None], part.cells[None, pressures])
            for block, part in self._submeshes.items()
        }
        self.transfer = Transfer(system, self.layout, placements)
        self._nodes = cut.nodes(self.transfer)

    @property
    def identity(self) -> dict[str, object]:
        """That of the system as it was assembled. Collective."""
        return self.system.identity(self._fingerprint)

    def release(self) -> None:
        """Drop the matrices that no block has taken."""
        self._submeshes = {}

    def condensed(self, kind: int) -> Block:
        matrices = self._submeshes.pop(kind).matrices
        bubbles = self.layout.partition.demands.bubbles
        return condensed(matrices, self._nodes[kind], bubbles, lone=True)

    def task(self, blocks: Mapping[int, Block], load: Load) -> MeshedTask:
        return MeshedTask(self.system, self.transfer, blocks, self.system.load(load))

    def refuse_stale(self) -> None:
        if self.system.mesh_moved():
            raise InputError("the mesh moved after the basis was built; use basis.updated()")
        now = self.system.coefficient_values()
        if not self.layout.comm.allreduce(not all(map(np.array_equal, now, self._values))):
            return
        changed = _differs(self.system.fingerprint(), self._fingerprint)
        if self.layout.comm.allreduce(np.count_nonzero(changed)):
            raise InputError("a coefficient changed after the basis was built; use basis.updated()")

    def updated(self, problem: Problem) -> "MeshedDecomposition | None":
        """The blocks of the same mesh under other coefficients. Those that change get new keys.
        None if all must be done anew."""
        system = problem.meshed("the basis of an ordinary domain")
        self.system.require_same_space(system, "the changed problem")
        other_element = system.space.ufl_element() != self.system.space.ufl_element()
        if other_element or self.system.mesh_moved():
            return None
        if system is not self.system and system.keys() != self.system.keys():
            raise InputError("the problem constrains other unknowns than the basis's")
        if system.domain.comm.allreduce(np.count_nonzero(system.free != self.system.free)):
            return None  # A convection that held a body is gone, or has come.
        new, partition = copy.copy(self), copy.copy(self.layout.partition)
        of_cell = self.pieces.of_cell
        new.system, new._fingerprint = system, system.fingerprint()
        new._values = [values.copy() for values in system.coefficient_values()]
        cells = of_cell[_differs(new._fingerprint, self._fingerprint)]
        changed = summed(system.domain.comm, np.bincount(cells, minlength=len(self.pieces))) > 0
        keys = partition.blocks.keys
        partition.blocks = replace(partition.blocks, keys=np.where(changed, scramble(keys), keys))
        new.layout = Layout(system.domain.comm, partition)
        cells = np.flatnonzero(changed[of_cell]).astype(np.int32)
        new._submeshes = new._dealt(TornSpace(system, self.pieces, cells))
        return new

    def _dealt(self, torn: TornSpace) -> dict[int, Submesh]:
        """Assemble the torn blocks and send each to the ranks that hold it."""
        comm, partition = self.layout.comm, self.layout.partition
        parcels: list[list[tuple[int, Submesh]]] = [[] for _ in range(comm.size)]
        for block, part in torn.submeshes(with_mass=partition.demands.bubbles):
            for rank in row(partition.holders, block):
                parcels[rank].append((block, part))
        parts = defaultdict(list)
        for parcel in exchange(comm, parcels):
            for block, part in parcel:
                parts[block].append(part)
        return {block: joined(parts[block]) for block in sorted(parts)}


def _differs(fingerprint: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The cells on which two operators differ by more than round-off."""
    return ~np.isclose(fingerprint, other, rtol=1e-12, atol=0)
