"""Storing the Schur complements of a scan's blocks only while their neighborhoods are worked on."""

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.schur import ImplicitSchur
from gmsfem_dolfinx.modes.finder import ModeFinder, Modes


class Sweep:
    """A block lies in 2ᵈ neighborhoods, which come in the order of x. Each of them would form its
    part of an implicit Schur complement anew."""

    def __init__(self) -> None:
        self._stored: dict[int, list[Block]] = {}

    def find(
        self, finder: ModeFinder, name: int, neighborhood: Neighborhood
    ) -> tuple[Modes, LocalSolver]:
        partition = neighborhood.partition
        plane = int(partition.grid.vertex_indices(partition.vertices[neighborhood.index, 0])[0])
        self.release(before=plane - 1)
        for block, _ in neighborhood.parts:
            if isinstance(block.schur, ImplicitSchur) and block.width == 1:
                block.store_schur()
                self._stored.setdefault(plane, []).append(block)
        return finder.find(name, neighborhood)

    def release(self, before: float = float("inf")) -> None:
        """Those that were stored at earlier planes of coarse vertices."""
        for plane in [plane for plane in self._stored if plane < before]:
            for block in self._stored.pop(plane):
                block.spare_memory()
