"""Where the pores of a scan are too narrow for its voxels."""

import numpy as np
from scipy import ndimage

# The share of a flow's dissipation in such pores that is worth a note.
_NOTED = 0.25


def narrow_voxels(phases: np.ndarray) -> np.ndarray:
    """Those in pores under three voxels wide: none around them has pores at all its faces."""
    clear = ndimage.binary_erosion(phases > 0, border_value=1)
    return ~ndimage.maximum_filter(clear, size=3)


def throat_notes(shares: dict[int, float]) -> list[str]:
    """Given the share of the energy in narrow voxels, by axis."""
    noted = [f"{share:.0%} along {'xyz'[axis]}" for axis, share in shares.items() if share > _NOTED]
    if not noted:
        return []
    return [
        f"The flow meets much of its resistance in throats only one or two voxels wide: "
        f"{', '.join(noted)}. There one voxel more or less changes the permeability severalfold. "
        "Use a finer scan, or less coarsening; refine does not help."
    ]
