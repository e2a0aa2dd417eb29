"""Which unknowns of a scan are prescribed."""

from typing import NamedTuple

import numpy as np


class Conditions(NamedTuple):
    """Those of a sample that is driven along some axes.

    A potential or a displacement is prescribed on the sides across those axes. A fluid passes
    straight through these, slips along the other sides, and sticks to the walls of the pores.
    """

    axes: tuple[int, ...]
    is_flow: bool

    def at(
        self, on_sides: np.ndarray, is_outer: np.ndarray, width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whether each component is free at some nodes, and whether fluid can leave there.

        Args:
            on_sides: By node and axis, whether it lies on a side across that axis.
            is_outer: Whether it has one voxel only.
        """
        at_ends = on_sides[:, list(self.axes)].any(axis=1)
        if not self.is_flow:
            return ~at_ends[:, None].repeat(width, axis=1), np.zeros_like(at_ends)
        free = on_sides == at_ends[:, None]
        free[is_outer & ~on_sides.any(axis=1)] = False
        return free, at_ends
