"""The current multiscale solution, with its residual and its error estimate."""

from collections.abc import Mapping

import numpy as np

from gmsfem_dolfinx.offline_stage.block import ConstrainedBlock
from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.online_stage.coarse_solver import SHIFT, CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.load import CondensedLoad
from gmsfem_dolfinx.parallel import summed

# The error in a motion softer than the shift can be this many times what the shift holds back.
_HIDDEN = 1e5

_MOST_DIRECTIONS = 20


def apply_operator(model: Model, reduced: np.ndarray) -> tuple[np.ndarray, float]:
    """The reduced operator on a vector, whole on own neighborhoods' supports; and this rank's
    share of the vector's energy."""
    owners, rank = model.layout.partition.block_owners, model.layout.comm.rank
    image, energy = np.zeros_like(reduced), 0.0
    for index, block in model.blocks.items():
        if not np.count_nonzero(values := reduced[block.places]):
            continue
        pushed = block.apply(values)
        image[block.places] += pushed
        if owners[index] == rank:
            energy += values @ pushed
    return image, energy


class Iterate:
    """A reduced vector and block pressures, improved by coarse corrections. Collective.

    Attributes:
        residual: The load less the operator's image, whole on own neighborhoods' supports.
        energy: a(u, u) of the fine field that they stand for.
        unresolved: An estimate of the squared error that the last coarse solve left in its space.
    """

    residual: np.ndarray

    def __init__(self, model: Model, load: CondensedLoad, start: np.ndarray) -> None:
        self._model, self._load, self.reduced = model, load, start
        self.pressures, self.unresolved = np.zeros_like(load.fluxes), 0.0
        self._measure()

    def correct(self, space: CoarseSpace, solver: CoarseSolver) -> None:
        """Move to the Galerkin solution in the space."""
        step = self._coarse_step(space, solver)
        self.reduced = self.reduced + space.prolong(step)
        self._measure()
        self.unresolved = _HIDDEN * SHIFT * step @ step

    def polish(self, space: CoarseSpace, solver: CoarseSolver, negligible: float) -> None:
        """Conjugate directions find the coarse motions that are softer than the solver's shift,
        such as the bending of a long beam with stiff parts. They stop at a ``negligible`` gain."""
        dot, idle = self._model.layout.dot, 0
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(_MOST_DIRECTIONS):
            direction = space.prolong(self._coarse_step(space, solver))
            self._measure()
            for other, image in earlier:
                direction -= dot(image, direction) * other
            image = apply_operator(self._model, direction)[0]
            if (energy := dot(image, direction)) <= 0:
                self.unresolved *= energy < 0
                return
            earlier.append((direction / energy, image))
            work = dot(self.residual, direction)
            self.reduced = self.reduced + work / energy * direction
            self.unresolved = work**2 / energy
            self._measure()
            if (idle := idle + 1 if self.unresolved <= negligible else 0) == 2:
                return

    def add_local(self, functions: Mapping[int, np.ndarray]) -> None:
        """Add local corrections. ``energy`` is then stale until the next coarse correction."""
        change = self._model.layout.glue(functions)
        self.reduced = self.reduced + change
        self.residual = self.residual - apply_operator(self._model, change)[0]

    def local_corrections(
        self, wanted: np.ndarray
    ) -> tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]:
        """The local solutions for the residual in the own ``wanted`` neighborhoods; and, for all
        wanted ones, their energies and the whole residual's squared norms. In flow the last also
        hold what only a flux between blocks can mend."""
        functions, squares = {}, np.zeros((2, len(wanted)))
        for index, neighborhood in self._model.neighborhoods.items():
            if wanted[index]:
                residual = self.residual[neighborhood.support]
                functions[index], *both = self._model.solvers[index].solve(residual)
                squares[:, index] = both
        energies, whole = summed(self._model.layout.comm, squares)
        return functions, energies, whole

    def _coarse_step(self, space: CoarseSpace, solver: CoarseSolver) -> np.ndarray:
        """Update the pressures, and return the rest of the coarse correction."""
        step = solver.solve(space, space.restrict(self.residual, self._flux_defects))
        self.pressures = self.pressures + step[space.pressures]
        step[space.pressures] = 0
        return step

    def _measure(self) -> None:
        image, energy = apply_operator(self._model, self.reduced)
        self._flux_defects = self._load.fluxes.copy()
        for index, block in self._model.blocks.items():
            if isinstance(block, ConstrainedBlock):
                on_skeleton = block.places[: len(block.flux)]
                image[on_skeleton] += self.pressures[index] * block.flux
                self._flux_defects[index] -= block.flux @ self.reduced[on_skeleton]
        self.residual = self._load.forces - image
        self.energy = self._load.energy(self.reduced, energy)
