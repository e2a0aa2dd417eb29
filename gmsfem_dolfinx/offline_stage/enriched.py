"""The enriched space: modes times the partition of unity, extended with least energy."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem
from numpy.random import Generator

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.offline_stage.block import Block
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood
from gmsfem_dolfinx.offline_stage.snapshots import Snapshots
from gmsfem_dolfinx.physics.problem import Problem


class EnrichedSpace:
    """Adds the responses to unit loads to the snapshots, and never leaves the skeleton.

    The eigenproblem weighs a snapshot u by the energy of the function χu that it would become.
    For harmonic u that is the paper's ∫ |∇χ|² u², but it needs no field inside a block.

    Building it is collective.

    Args:
        indices: The neighborhoods that it will be asked about.
    """

    def __init__(
        self, problem: Problem, layout: Layout, blocks: Mapping[int, Block], indices: list[int]
    ) -> None:
        self._layout = layout
        # In sealed fluid a unit load only raises the pressure, and what moves is the mesh's error.
        is_open = layout.is_open[layout.unknowns // layout.width]
        self._loaded = {
            i for i in indices if not layout.constrained or is_open[layout.supports[i]].any()
        }
        ones = fem.Constant(problem.domain.mesh, np.ones(problem.space.value_shape))
        volumes = problem.assemble(ufl.inner(ones, ufl.TestFunction(problem.space)) * ufl.dx)
        forces = layout.routing.fetch(volumes)[:, :, None] * np.eye(layout.width)
        forces = forces.reshape(-1, layout.width)
        self._unit_loads = forces[layout.unknowns]
        for index in np.unique(layout.partition.members[list(self._loaded)].indices):
            block = blocks[index]
            _, passed_on = block.respond(forces[block.unknowns[block.interior]])
            self._unit_loads[block.places] += passed_on

    def random_forces(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        return snapshots.random_forces(count, generator)

    def more_snapshots(self, neighborhood: Neighborhood, snapshots: Snapshots) -> np.ndarray:
        loads = self._unit_loads[neighborhood.support]
        return snapshots.from_forces(loads if neighborhood.index in self._loaded else loads[:, :0])

    def weights(
        self, neighborhood: Neighborhood, snapshots: Snapshots, values: np.ndarray
    ) -> np.ndarray:
        return snapshots.cut_stiffness(values)

    def cut(self, neighborhood: Neighborhood, values: np.ndarray) -> np.ndarray:
        """χ times fields that are given on the skeleton, as functions on the support."""
        return self._layout.unity(neighborhood.index)[:, None] * values[: neighborhood.inner]

    functions = cut
