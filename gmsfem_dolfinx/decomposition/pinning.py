"""Which blocks hold their pressure at zero."""

import numpy as np


def pinned_blocks(bodies: np.ndarray, is_sealed: np.ndarray | None) -> np.ndarray:
    """The table ``Blocks.pinned``: the first block of each sealed body.

    Args:
        bodies: The body of each block.
        is_sealed: By body, in flow.
    """
    pinned = np.zeros((len(bodies), 0 if is_sealed is None else 1), dtype=bool)
    if is_sealed is not None:
        present, firsts = np.unique(bodies, return_index=True)
        pinned[firsts[is_sealed[present]]] = True
    return pinned
