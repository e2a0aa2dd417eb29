"""From a problem to its offline space."""

from dataclasses import dataclass

from gmsfem_dolfinx.decomposition.meshed.decomposition import MeshedDecomposition
from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.kernels.library import compile_kernels
from gmsfem_dolfinx.modes.driver import Finding, build_model, reusable
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.spaces import space_of
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.tiles.system import TiledSystem

type Decomposition = MeshedDecomposition | TiledDecomposition


@dataclass(frozen=True)
class Offline:
    """The core's offline space, and the decomposition that ties it to a problem."""

    decomposition: Decomposition
    space: CoarseSpace

    @property
    def model(self) -> Model:
        return self.space.model


def decompose(problem: Problem, settings: OfflineSettings) -> Decomposition:
    """Collective."""
    system = problem.system
    compile_kernels(system.domain.comm)
    demands = space_of(settings, flow=system.constraint is not None).demands
    if isinstance(system, TiledSystem):
        return TiledDecomposition(system, settings, demands)
    return MeshedDecomposition(system, settings, demands)


def build(
    cut: Decomposition, earlier: CoarseSpace | None = None, find: Finding | None = None
) -> Offline:
    """As :func:`build_model`, and on to the coarse matrix. Collective."""
    space = space_of(cut.settings, flow=cut.system.constraint is not None)
    known = reusable(earlier.model, cut.layout) if earlier else None
    model = build_model(cut.layout, cut.condensed, space, cut.settings, known, find)
    cut.release()
    return Offline(cut, CoarseSpace(model, earlier.elements if earlier else None))
