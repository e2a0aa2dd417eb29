"""A scan cut into boxes of voxels, and those into their connected pieces."""

import numpy as np
from scipy import ndimage

from gmsfem_dolfinx.geometry.grid import BoxGrid

_REMEMBERED = 3  # A slab and its two neighbours.


class Boxes:
    """A *slab* is a layer of boxes across x. The last boxes along an axis may overhang the scan.

    Args:
        materials: By x, y [and z], the material of each voxel from 1, or 0 outside the domain.
        sides: How many voxels a box has along each axis.
    """

    def __init__(self, materials: np.ndarray, spacing: np.ndarray, sides: np.ndarray) -> None:
        self.materials, self.spacing, self.sides = materials, spacing, sides
        self.shape, self.dim = np.array(materials.shape), materials.ndim
        self.counts = -(-self.shape // sides)
        box = np.outer((0, 1), self.counts * sides * spacing)
        self.grid = BoxGrid(box, tuple(self.counts.tolist()))
        self._pieces: dict[int, np.ndarray] = {}

    def pieces(self, slab: int) -> np.ndarray:
        """By voxel of a slab, its face-connected piece of a box: from 1, and box by box."""
        if slab not in self._pieces:
            if len(self._pieces) == _REMEMBERED:
                del self._pieces[next(iter(self._pieces))]
            self._pieces[slab] = self._labelled(slab)
        return self._pieces[slab]

    def _labelled(self, slab: int) -> np.ndarray:
        counts, dim, thickness = np.array([1, *self.counts[1:]]), self.dim, self.sides[0]
        inside = np.zeros(counts * self.sides, dtype=bool)
        if not 0 <= slab < self.counts[0]:
            return inside.astype(np.int32)
        part = self.materials[slab * thickness : (slab + 1) * thickness]
        inside[tuple(map(slice, part.shape))] = part > 0
        order = [*range(0, 2 * dim, 2), *range(1, 2 * dim, 2)]
        by_box = inside.reshape(np.column_stack([counts, self.sides]).ravel()).transpose(order)
        within_a_box = np.zeros((3,) * (dim + 1), dtype=bool)
        within_a_box[1] = ndimage.generate_binary_structure(dim, 1)
        pieces = ndimage.label(by_box.reshape(-1, *self.sides), within_a_box)[0]
        return pieces.reshape(by_box.shape).transpose(np.argsort(order)).reshape(inside.shape)
