"""The loads that reveal a sample's effective tensor. docs/upscaling.md states them."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from gmsfem_dolfinx.basis import offline as build_basis
from gmsfem_dolfinx.errors import InputError, check_number, from_keywords
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Pressure
from gmsfem_dolfinx.physics.fields import Data, at_points
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.fields import FineSolution, integrate
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.percolation import Percolation

_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}

type Conditions = dict[str | int, list[Condition]]
type Drive = tuple[Conditions, Data]  # With the solution in a sample that has no holes.


class Experiments:
    """Loads a sample along each axis in turn. Diagonal entries come from energies, whose error is
    the square of the solution's."""

    def __init__(
        self,
        domain: Domain,
        physics: type[Problem],
        material: Mapping[str, Any],
        offline: Mapping[str, Any],
        online: Mapping[str, Any],
    ) -> None:
        self._domain, self._physics, self._material = domain, physics, material
        self.offline_settings, self._online = offline, online
        self._percolation = Percolation(domain)
        self._lengths = domain.box[1] - domain.box[0]
        self.percolates = self._percolation.spans.any(axis=0)
        self.box_volume = float(self._lengths.prod())
        self.solutions: list[Solution] = []
        if physics is Stokes:
            check_number("viscosity", material.get("viscosity", 1.0))
            if not self._percolation.has_holes:
                raise InputError("the sample has no holes, so its permeability is infinite")

    def transport(self) -> np.ndarray:
        """Under a unit gradient of the potential or the pressure, with sealed, slipping sides."""
        dim = self._domain.dim
        tensor = np.zeros((dim, dim))
        for axis in np.flatnonzero(self.percolates).tolist():
            drive = self._flow_drive if self._physics is Stokes else self._potential_drive
            (solution,) = self._solve(self._percolation.spans[:, axis], [drive(axis)])
            flux = solution.problem.derived_fields(solution.u).get("flux", solution.u)
            tensor[:, axis] = [integrate(flux[k] * ufl.dx) for k in range(dim)]
            tensor[axis, axis] = integrate(solution.problem.form(solution.u, solution.u))
        tensor *= self._material.get("viscosity", 1.0) / self.box_volume
        return np.where(np.outer(self.percolates, self.percolates), (tensor + tensor.T) / 2, 0.0)

    def stiffness(self) -> np.ndarray:
        """Under each unit strain, with its displacement prescribed on all sides."""
        pairs = _VOIGT[self._domain.dim]
        tensor = np.zeros((len(pairs), len(pairs)))
        carried = [k for k, pair in enumerate(pairs) if self.percolates[list(pair)].all()]
        if carried:
            drives = [self._strain_drive(*pairs[k]) for k in carried]
            solutions = self._solve(self._percolation.spans.any(axis=1), drives)
            numbered = zip(carried, solutions, strict=True)
            for (i, one), (j, other) in itertools.combinations_with_replacement(numbered, 2):
                tensor[i, j] = tensor[j, i] = integrate(one.problem.form(one.u, other.u))
        return tensor / self.box_volume

    def tortuosity(self, tensor: np.ndarray, porosity: float) -> np.ndarray:
        tortuosity = np.full(len(tensor), np.inf)
        if self.solutions:
            measure = ufl.dx(self._domain.mesh)
            mean = integrate(self.solutions[0].problem.modulus() * measure) / self._domain.volume
            tortuosity[self.percolates] = porosity * mean / tensor.diagonal()[self.percolates]
        return tortuosity

    def _potential_drive(self, axis: int) -> Drive:
        end = self._domain.box[1, axis]
        return _linear_drive(SIDES[axis], lambda x: end - x[axis])

    def _flow_drive(self, axis: int) -> Drive:
        across = "xyz"[: self._domain.dim].replace("xyz"[axis], "")
        low, high = SIDES[axis]
        straight: list[Condition] = [_at_rest(component) for component in across]
        conditions: Conditions = {low: [*straight, Pressure(self._lengths[axis])], high: straight}
        for component in across:
            conditions |= {side: [_at_rest(component)] for side in SIDES["xyz".index(component)]}
        return conditions | {"holes": [Dirichlet(0)]}, 0

    def _strain_drive(self, i: int, j: int) -> Drive:
        dim, centre = self._domain.dim, self._domain.box.mean(axis=0)[:, None]
        strain = np.zeros((dim, dim))
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
        return _linear_drive(itertools.chain(*SIDES[:dim]), lambda x: strain @ (x[:dim] - centre))

    def _solve(self, active: np.ndarray, drives: Sequence[Drive]) -> list[Solution]:
        """Drives that constrain the same unknowns, from one basis."""
        sample = self._percolation.sample(active)

        def boundary(conditions: Conditions) -> Conditions:
            named: Conditions = conditions | {"idle": [Dirichlet(0)]}
            return {k: v for k, v in named.items() if sample.comm.allreduce(len(sample.facets(k)))}

        keywords = {"domain": sample, "boundary": boundary(drives[0][0]), **self._material}
        problem = from_keywords(self._physics, keywords)
        basis, solutions = build_basis(problem, **self.offline_settings), []
        self.offline_settings = basis.settings
        for conditions, guess in drives:
            values = at_points(guess, problem.nodes.points, tuple(problem.space.value_shape), "")
            start = FineSolution(problem, problem.function(values))
            solutions.append(
                basis.solve(boundary=boundary(conditions), start=start, **self._online)
            )
        self.solutions += solutions
        return solutions


def _linear_drive(sides: Iterable[str], field: Callable[[np.ndarray], np.ndarray]) -> Drive:
    return {side: [Dirichlet(field)] for side in sides}, field


def _at_rest(component: str) -> Dirichlet:
    components: dict[str, Any] = {component: 0}
    return Dirichlet(**components)
