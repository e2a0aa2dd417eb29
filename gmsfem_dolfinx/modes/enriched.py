"""The enriched space: modes times the partition of unity, extended with least energy."""

import numpy as np
from numpy.random import Generator

from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.partition import Demands
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.snapshots import Snapshots


class EnrichedSpace:
    """Adds the responses to unit loads to the snapshots, and never leaves the skeleton.

    The eigenproblem weighs a snapshot u by the energy of the function χu that it would become.
    For harmonic u that is the paper's ∫ |∇χ|² u², but it needs no field inside a block.

    Attributes:
        shows_gap: Whether the first eigenvalue left out is the neighborhood's gap.
        may_carry_flux: Whether its functions may stand in for flux functions.
    """

    shows_gap, may_carry_flux = True, False

    def __init__(self, settings: OfflineSettings) -> None:
        self.demands = Demands(ring=settings.oversampled)

    def random_forces(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        return snapshots.random_forces(count, generator)

    def more_snapshots(self, neighborhood: Neighborhood, snapshots: Snapshots) -> np.ndarray:
        # In sealed fluid a unit load only raises the pressure, and what moves is the mesh's error.
        if len(neighborhood.fluxes) and not neighborhood.is_open.any():
            return np.empty((neighborhood.skeleton, 0))
        loads = np.zeros((neighborhood.skeleton, neighborhood.parts[0][0].width))
        for block, at in neighborhood.parts:
            loads[at] += block.unit_loads
        return snapshots.from_forces(loads[: neighborhood.inner])

    def weights(
        self, neighborhood: Neighborhood, snapshots: Snapshots, values: np.ndarray
    ) -> np.ndarray:
        return snapshots.cut_stiffness(values)

    def cut(self, neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
        """χ times fields that are given on the skeleton, as functions on the support."""
        return neighborhood.unity * values[: neighborhood.inner]

    functions = cut
