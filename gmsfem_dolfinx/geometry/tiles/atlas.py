"""Every variant of a tiled domain in one DOLFINx mesh, of which each rank has a copy."""

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.geometry.tiles.stack import Stack
from gmsfem_dolfinx.geometry.whole_mesh import distribute, local_entities


class Atlas:
    """A *variant* is a distinct tile mesh: a tile, its reflection, and the pieces that stay.

    Cells and facets are DOLFINx's indices in ``domain``. Not collective.

    Attributes:
        domain: All variants on top of each other in the first tile's box, sharing no vertex.
        variant_of_cell: By cell.
        side_facets: By axis and end, the sorted facets in that side of the box.
        hole_facets: The other exterior facets.
        facet_groups: The tiles' own. They hold facets of the sides too, which count only at
            places where no neighbour is glued to them.
        seams: By axis, lower and upper variant, for those that occur side by side: the facets of
            the lower one's high side, and their partners. Partners differ only along the axis.
    """

    def __init__(self, stack: Stack) -> None:
        self.domain = distribute(MPI.COMM_SELF, lambda: stack.mesh)
        self.domain._refusals = stack.refusals
        mesh, counts = self.domain.mesh, stack.cell_counts
        facets = local_entities(mesh, self.domain.dim - 1)
        variants = np.arange(len(counts), dtype=np.int32).repeat(counts)
        self.variant_of_cell: np.ndarray = variants[mesh.topology.original_cell_index]
        self.side_facets = [[np.sort(facets[side]) for side in pair] for pair in stack.sides]
        self.hole_facets: np.ndarray = np.sort(facets[stack.holes])
        self.facet_groups: dict[str, np.ndarray] = self.domain._facet_groups
        self.seams: dict[tuple[int, int, int], tuple[np.ndarray, np.ndarray]] = {
            key: (facets[seam.facets[0]], facets[seam.facets[1]])
            for key, seam in stack.seams.items()
        }
