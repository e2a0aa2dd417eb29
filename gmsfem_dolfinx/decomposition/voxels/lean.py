"""The blocks of a potential in 3D, where memory limits the size of a scan."""

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.factors import BandCholesky
from gmsfem_dolfinx.algebra.schur import ImplicitSchur, Schur, StoredSchur
from gmsfem_dolfinx.tables import narrow


class LeanBlock(Block):
    """A lone one leaves S implicit even where that is slower, which saves a quarter of it all."""

    def _eliminate(self, inside: np.ndarray, lone: bool) -> Schur:
        self._factor = factor = BandCholesky(self.stiffness, inside, self._by_planes(inside))
        self.interior = factor.order
        schur = ImplicitSchur(self.stiffness, factor, self.skeleton, self.diagonal)
        return schur if lone and len(self.skeleton) else StoredSchur(schur.dense())

    def _by_planes(self, inside: np.ndarray) -> np.ndarray:
        """The interior row by row and plane by plane, across the axis whose fullest plane has
        fewest nodes. For vertices the band is a fifth narrower than by a search of the graph."""
        nodes = np.flatnonzero(inside)
        points = self.nodes.points[nodes].T
        ordered = np.sort(points, axis=1)
        fullest = [(np.arange(len(x)) - x.searchsorted(x)).max(initial=0) for x in ordered]
        return narrow(nodes[points[np.argmin(fullest)].argsort(kind="stable")])
