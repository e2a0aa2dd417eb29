"""The enriched space: modes times the partition of unity, extended with least energy."""

import numpy as np

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood
from gmsfem_dolfinx.offline_stage.snapshots import Snapshots


class EnrichedSpace:
    """Adds the responses to unit loads to the snapshots, and never leaves the skeleton.

    The eigenproblem weighs a snapshot u by the energy of the function χu that it would become.
    For harmonic u that is the paper's ∫ |∇χ|² u², but it needs no field inside a block.

    Args:
        unit_loads: The condensed unit load in each direction, as reduced vectors.
    """

    def __init__(self, layout: Layout, unit_loads: np.ndarray) -> None:
        self._layout, self._unit_loads = layout, unit_loads

    def more_snapshots(self, neighborhood: Neighborhood, snapshots: Snapshots) -> np.ndarray:
        loads, layout = self._unit_loads[neighborhood.support], self._layout
        # In sealed fluid a unit load only raises the pressure, and what moves is the mesh's error.
        nodes = layout.unknowns[neighborhood.support] // layout.width
        sealed = layout.constrained and not layout.is_open[nodes].any()
        return snapshots.from_forces(loads[:, :0] if sealed else loads)

    def weights(
        self, neighborhood: Neighborhood, snapshots: Snapshots, values: np.ndarray
    ) -> np.ndarray:
        cut = snapshots.whitened_cut(values)
        return cut.T @ cut

    def functions(self, neighborhood: Neighborhood, modes: np.ndarray) -> np.ndarray:
        return self._layout.unity(neighborhood.index)[:, None] * modes[: neighborhood.inner]
