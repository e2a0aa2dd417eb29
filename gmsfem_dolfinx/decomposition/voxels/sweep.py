"""The offline stage's way through a scan, storing Schur complements only while it needs them."""

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.schur import ImplicitSchur, StoredSchur
from gmsfem_dolfinx.modes.evident import evident_modes
from gmsfem_dolfinx.modes.finder import ModeFinder, Modes
from gmsfem_dolfinx.modes.settings import OfflineSettings


class Sweep:
    """A block lies in 2ᵈ neighborhoods, which come in the order of x. Each of them would form its
    part of an implicit Schur complement anew."""

    def __init__(self, settings: OfflineSettings) -> None:
        self._settings = settings
        self._set_aside: dict[int, list[tuple[Block, ImplicitSchur]]] = {}

    def find(
        self, finder: ModeFinder, name: int, neighborhood: Neighborhood
    ) -> tuple[Modes, LocalSolver]:
        partition = neighborhood.partition
        plane = int(partition.grid.vertex_indices(partition.vertices[neighborhood.index, 0])[0])
        self.release(before=plane - 1)
        for block, _ in neighborhood.parts:
            if isinstance(block.schur, ImplicitSchur) and block.width == 1:
                self._set_aside.setdefault(plane, []).append((block, block.schur))
                block.schur = StoredSchur(block.schur.dense())
        return evident_modes(neighborhood, self._settings) or finder.find(name, neighborhood)

    def release(self, before: float = float("inf")) -> None:
        """Those that were stored at earlier planes of coarse vertices."""
        for plane in [plane for plane in self._set_aside if plane < before]:
            for block, implicit in self._set_aside.pop(plane):
                block.schur = implicit
