"""The offline stage: one driver for every problem."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmsfem_dolfinx.coarse.distribution import cut, deal
from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.coarse.partition import Family
from gmsfem_dolfinx.coarse.tearing import TornSpace
from gmsfem_dolfinx.geometry.grid import CoarseGrid
from gmsfem_dolfinx.offline_stage.block import Block, condense
from gmsfem_dolfinx.offline_stage.classic import ClassicSpace
from gmsfem_dolfinx.offline_stage.enriched import EnrichedSpace
from gmsfem_dolfinx.offline_stage.footprint import refuse_oversized_blocks, refuse_oversized_mesh
from gmsfem_dolfinx.offline_stage.modes import ModeFinder, Modes
from gmsfem_dolfinx.offline_stage.neighborhood import LocalSolver, Neighborhood
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.parallel import fail_together, progress, summed
from gmsfem_dolfinx.physics.problem import Problem


@dataclass(frozen=True)
class Model:
    """A rank's share of the offline stage. Nothing in it changes once it is built.

    Attributes:
        fingerprint: The problem's, when it was assembled.
        blocks: The held blocks.
        neighborhoods, solvers, modes: Of the own neighborhoods.
    """

    problem: Problem
    settings: OfflineSettings
    fingerprint: np.ndarray
    layout: Layout
    blocks: dict[int, Block]
    neighborhoods: dict[int, Neighborhood]
    solvers: dict[int, LocalSolver]
    modes: dict[int, Modes]

    @property
    def own_blocks(self) -> dict[int, Block]:
        owners, rank = self.layout.partition.block_owners, self.layout.comm.rank
        return {index: block for index, block in self.blocks.items() if owners[index] == rank}

    def gathered(self, name: str) -> np.ndarray:
        """A number of the modes, for every neighborhood. Collective."""
        values = np.zeros(len(self.layout.partition))
        values[list(self.modes)] = [getattr(modes, name) for modes in self.modes.values()]
        return summed(self.layout.comm, values)


def condensed(problem: Problem, settings: OfflineSettings) -> Model:
    """Assemble and condense every block. The model has no neighborhoods yet. Collective."""
    assert settings.coarse_grid is not None
    refuse_oversized_mesh(problem, settings)
    comm, grid = problem.domain.comm, CoarseGrid(problem.domain.box, tuple(settings.coarse_grid))
    family = Family(
        edges=settings.classic and problem.constraint is not None,
        ring=settings.oversampling > 0 and settings.snapshots == "randomized",
    )
    pieces = cut(problem, grid, family)
    partition = pieces.partition
    progress(comm, f"offline: condensing {len(partition.blocks):,} blocks")
    submeshes = deal(problem, partition, pieces.torn, mass=settings.classic)
    layout = Layout(problem, pieces, submeshes, bubbles=settings.classic)
    refuse_oversized_blocks(problem, layout, settings)
    with fail_together(comm):
        blocks = {index: condense(submeshes.pop(index), layout) for index in list(submeshes)}
    return Model(problem, settings, problem.fingerprint(), layout, blocks, {}, {}, {})


def with_modes(model: Model, indices: Iterable[int]) -> Model:
    """Find the modes of some of the own neighborhoods. Collective."""
    layout, indices = model.layout, list(indices)
    finder = ModeFinder(layout, model.blocks, space_of(model, indices), model.settings)
    neighborhoods, solvers, modes = (
        dict(model.neighborhoods),
        dict(model.solvers),
        dict(model.modes),
    )
    progress(
        layout.comm, f"offline: modes of {layout.comm.allreduce(len(indices)):,} neighborhoods"
    )
    with fail_together(layout.comm):
        for index in indices:
            neighborhoods[index] = Neighborhood(index, layout, model.blocks)
            modes[index], solvers[index] = finder.find(neighborhoods[index])
    return replace(model, neighborhoods=neighborhoods, solvers=solvers, modes=modes)


def with_stored_modes(model: Model, modes: Mapping[int, Modes]) -> Model:
    """Take the modes as given, and factor the local problems that the online stage needs."""
    with fail_together(model.layout.comm):
        neighborhoods = {i: Neighborhood(i, model.layout, model.blocks) for i in modes}
        solvers = {
            index: LocalSolver(neighborhood, neighborhood.cholesky())
            for index, neighborhood in neighborhoods.items()
        }
    return replace(model, neighborhoods=neighborhoods, solvers=solvers, modes=dict(modes))


def with_measured_gaps(model: Model) -> Model:
    """Measure the gaps of modes that came without them. Collective."""
    finder = ModeFinder(model.layout, model.blocks, space_of(model, []), model.settings)
    with fail_together(model.layout.comm):
        modes = {
            index: replace(old, gap=finder.measured_gap(model.neighborhoods[index], old.functions))
            for index, old in model.modes.items()
        }
    return replace(model, modes=modes)


def updated(model: Model, problem: Problem) -> tuple[Model, np.ndarray]:
    """The model of ``problem``, redoing only what its coefficients change; and a mask of the
    neighborhoods that were redone. Collective."""
    layout, partition = model.layout, model.layout.partition
    fingerprint, of_cell = problem.fingerprint(), partition.blocks.of_cell
    changes = np.bincount(
        of_cell[differs(fingerprint, model.fingerprint)], minlength=len(partition.blocks)
    )
    changed = summed(layout.comm, changes) > 0
    torn = TornSpace(problem, partition.blocks, np.flatnonzero(changed[of_cell]).astype(np.int32))
    submeshes = deal(problem, partition, torn, mass=model.settings.classic)
    with fail_together(layout.comm):
        blocks = model.blocks | {index: condense(part, layout) for index, part in submeshes.items()}
    model = replace(model, problem=problem, fingerprint=fingerprint, blocks=blocks)
    touched = partition.reach @ changed > 0
    return with_modes(model, [index for index in layout.own if touched[index]]), touched


def differs(fingerprint: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The cells on which two operators differ by more than round-off."""
    return ~np.isclose(fingerprint, other, rtol=1e-12, atol=0)


def space_of(model: Model, indices: list[int]) -> EnrichedSpace | ClassicSpace:
    """The kind of space that the settings ask for, ready to find the modes of ``indices``."""
    problem, layout, settings = model.problem, model.layout, model.settings
    if settings.classic:
        return ClassicSpace(layout, layout.constrained, settings.partition_of_unity == "multiscale")
    return EnrichedSpace(problem, layout, model.blocks, indices)
