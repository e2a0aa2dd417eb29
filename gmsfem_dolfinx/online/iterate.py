"""The current multiscale solution, with its residual."""

import numpy as np

from gmsfem_dolfinx.algebra.local_problems import Survey
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.coarse_solver import SHIFT, CoarseSolver
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.load import CondensedLoad
from gmsfem_dolfinx.tables import chunks

# The error in a motion softer than the shift can be this many times what the shift holds back.
_HIDDEN = 1e5

_MOST_DIRECTIONS, _MOST_SETTLING_STEPS = 20, 50


class Iterate:
    """A reduced vector, improved in place. Collective.

    Attributes:
        residual: The load less the operator's image.
        energy: a(u, u) of the fine field that it stands for.
        unresolved: An estimate of the squared error that the last coarse solve left in its space.
    """

    residual: np.ndarray
    # The last conjugate direction, its image and its energy.
    _last_step: tuple[np.ndarray, np.ndarray, float] | None

    def __init__(self, model: Model, load: CondensedLoad, start: np.ndarray) -> None:
        self.model, self.load, self.reduced, self.unresolved = model, load, start, 0.0
        self._measure()

    def survey(self, with_total: bool) -> Survey:
        """Solve for the residual in the neighborhood of every coarse vertex."""
        return self.model.locals.survey(self.residual, self.model.colours >= 0, with_total)

    def correct(self, solver: CoarseSolver) -> None:
        """Move to the Galerkin solution in the offline space."""
        self.reduced += self._coarse_step(solver, solver.space.restrict(self.residual))
        self._measure()

    def settle(self, solver: CoarseSolver, online: OnlineFunctions, negligible: float) -> None:
        """Move to the Galerkin solution in the offline space and the online functions together.

        Conjugate gradients around the offline factor spare a new factor. They stop once the
        functions, each on its own, have a ``negligible`` energy to gain.
        """
        self.correct(solver)
        for _ in range(_MOST_SETTLING_STEPS if online else 0):
            local, gain = online.projections(self.residual)
            if gain <= negligible:
                return
            self.descend(local, solver)

    def add(self, change: np.ndarray) -> None:
        """``energy`` is then stale until the next coarse correction."""
        self.reduced += change
        self.residual -= self.model.operator.apply(change)[0]

    def descend(self, local: np.ndarray, solver: CoarseSolver) -> None:
        """One step of deflated conjugate gradients, given the sum of the local solutions.

        That enriches the space by a single function, which is made orthogonal to all the others.
        """
        layout, direction = self.model.layout, local
        loads = solver.space.restrict(self.residual) - solver.space.restrict_image(local)
        direction += self._coarse_step(solver, loads)
        if self._last_step is not None:
            last, image, energy = self._last_step
            _add_multiple(direction, -layout.dot(image, direction) / energy, last)
            self._last_step = None
            del last, image  # Two vectors fewer at the peak of memory.
        image, energy = self.model.operator.apply(direction)
        if energy <= 0:
            return
        self._last_step = direction, image, energy
        length = layout.dot(self.residual, direction) / energy
        _add_multiple(self.reduced, length, direction)
        _add_multiple(self.residual, -length, image)
        # The work of the whole image, less that of the pressures, which it holds twice.
        whole, pressures = (
            layout.dot(self.load.forces, self.reduced, at)
            - layout.dot(self.residual, self.reduced, at)
            for at in (0, layout.pressures.start)
        )
        self.energy = self.load.energy(self.reduced, whole - 2 * pressures)

    def polish(self, solver: CoarseSolver, negligible: float) -> None:
        """Conjugate directions find the coarse motions that are softer than the solver's shift,
        such as the bending of a long beam with stiff parts. They stop at a ``negligible`` gain."""
        dot, pressures, idle = self.model.layout.dot, self.model.layout.pressures, 0
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(_MOST_DIRECTIONS):
            unresolved = self.unresolved
            direction = self._coarse_step(solver, solver.space.restrict(self.residual))
            self.reduced[pressures] += direction[pressures]
            direction[pressures] = 0
            if self.model.pinned.size:
                self._measure()
            for other, image in earlier:
                direction -= dot(image, direction) * other
            image, energy = self.model.operator.apply(direction)
            if energy <= 0:
                self.unresolved = unresolved * (energy < 0)
                return
            earlier.append((direction / energy, image))
            work = dot(self.residual, direction)
            self.reduced += work / energy * direction
            self.unresolved = work**2 / energy
            self._measure()
            if (idle := idle + 1 if self.unresolved <= negligible else 0) == 2:
                return

    def _coarse_step(self, solver: CoarseSolver, loads: np.ndarray) -> np.ndarray:
        step = solver.solve(loads)
        self.unresolved = _HIDDEN * SHIFT * np.sum(step[solver.space.pressures.stop :] ** 2)
        return solver.space.prolong(step)

    def _measure(self) -> None:
        self._last_step = None
        image, energy = self.model.operator.apply(self.reduced)
        self.residual = np.subtract(self.load.forces, image, out=image)
        self.energy = self.load.energy(self.reduced, energy)


def _add_multiple(vector: np.ndarray, factor: float, other: np.ndarray) -> None:
    """vector += factor × other, with no third vector, and rounded alike at every place."""
    for rows in chunks(len(vector), 1):
        vector[rows] += factor * other[rows]
