"""The loads that reveal the effective tensor of a periodic cell. docs/upscaling.md states them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from gmsfem_dolfinx.basis import Basis
from gmsfem_dolfinx.basis import offline as build_basis
from gmsfem_dolfinx.errors import InputError, check_number, from_keywords
from gmsfem_dolfinx.geometry.cell import unit_cell
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.lattice import across
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Periodic
from gmsfem_dolfinx.physics.fields import PerCell, cellwise
from gmsfem_dolfinx.physics.floating import turns
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.fields import integrate
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.experiments import energy_products
from gmsfem_dolfinx.upscaling.tensors import strains_within, unit_strain

# A unit vector has no part in a direction below this.
_ABSENT = 1e-4


class PeriodicExperiments:
    """As :class:`Experiments`, for a cell that repeats along all axes.

    All entries are products in energy, so their error is the square of the solutions'.
    """

    def __init__(
        self,
        domain: Domain,
        physics: type[Problem],
        material: Mapping[str, Any],
        offline: Mapping[str, Any],
        online: Mapping[str, Any],
    ) -> None:
        self.offline_settings, self._online, comm = offline, online, domain.comm
        cell, pairs, self._volume = unit_cell(domain)
        self.porosity = (domain.volume + domain.removed_volume) / self._volume
        self.notes: list[str] = []
        self.solutions: list[Solution] = []
        boundary: dict[str, Condition] = {}
        walls = ["holes"]
        for pair in pairs:
            present = [name for name in pair if comm.allreduce(len(cell.facets(name)))]
            if len(present) == 2:
                boundary[pair[0]] = Periodic(pair[1])
            else:
                walls += present
        if physics is Stokes:
            check_number("viscosity", material.get("viscosity", 1.0))
            boundary |= dict.fromkeys(walls, Dirichlet(0))
        self._problem = from_keywords(physics, {"domain": cell, "boundary": boundary, **material})
        self._system = system = self._problem.meshed("upscaling")
        system.notes.clear()  # A cell floats, and may be cut along the wall of a hole.
        if physics is Stokes and not comm.allreduce(len(system.boundary.walls)):
            raise InputError("the sample has no holes, so its permeability is infinite")
        winders, windings = system.unwrapping.winders, system.unwrapping.windings
        directions = windings / np.linalg.norm(windings, axis=1, keepdims=True)
        self._windings = {body: directions[winders == body] for body in np.unique(winders)}
        self.percolates = (abs(directions) > _ABSENT).any(axis=0)

    def transport(self, loaded: np.ndarray) -> np.ndarray:
        """Under a unit mean fall of the potential, or a unit force on the fluid."""
        basis, directions = self._basis(), np.eye(len(loaded))[loaded]
        if not isinstance(self._problem, Stokes):
            return self._tensor([self._strained(basis, -one[None]) for one in directions])
        viscosity = float(self._problem.modulus().value)
        return viscosity * self._tensor([self._driven(basis, one) for one in directions])

    def stiffness(self, loaded: np.ndarray) -> np.ndarray:
        """Under each unit mean strain. Those that every body can follow rigidly meet no stress."""
        places = np.flatnonzero(strains_within(loaded)).tolist()
        strains = [unit_strain(len(loaded), place) for place in places]
        basis, resisted = self._basis(), np.array([self._is_resisted(one) for one in strains])
        solutions = [self._strained(basis, strains[k]) for k in np.flatnonzero(resisted)]
        tensor = np.zeros((len(strains), len(strains)))
        tensor[np.ix_(resisted, resisted)] = self._tensor(solutions)
        return tensor

    def mean_conductivity(self) -> np.ndarray:
        """Over the domain and by axis."""
        given, domain = self._problem.coefficients["conductivity"], self._system.domain
        entries = [given[k, k] if given.ufl_shape else given for k in range(domain.dim)]
        return np.array([integrate(one * ufl.dx(domain.mesh)) for one in entries]) / domain.volume

    def _basis(self) -> Basis:
        basis = build_basis(self._problem, **self.offline_settings)
        self.offline_settings = basis.settings
        return basis

    def _strained(self, basis: Basis, gradient: np.ndarray) -> Solution:
        """The solution that is a field of this gradient plus a periodic one."""
        system = self._system
        arms = system.nodes.points[: system.nodes.owned, : system.domain.dim]
        return basis._relaxed((arms - system.domain.box.mean(axis=0)) @ gradient.T, self._online)

    def _driven(self, basis: Basis, force: np.ndarray) -> Solution:
        """Across the ways in which a body of fluid runs through, a pressure bears the force."""
        system = self._system
        forces = np.zeros((len(system.bodies), len(force)))
        for body, windings in self._windings.items():
            forces[body] = force - across(windings) @ force
        by_cell = PerCell(forces[system.bodies.of_cell], "the force")
        source = cellwise(system.domain, by_cell, force.shape, "source")
        solution = basis.solve(source=source, **self._online)
        assert isinstance(solution, Solution)
        return solution

    def _is_resisted(self, strain: np.ndarray) -> bool:
        for windings in self._windings.values():
            rigid = turns(self._problem.rigid_motions, windings).reshape(windings.size, -1)
            if np.linalg.norm(across(rigid.T) @ (windings @ strain).ravel()) > _ABSENT:
                return True
        return False

    def _tensor(self, solutions: list[Solution]) -> np.ndarray:
        self.solutions += solutions
        return energy_products(self._problem, [one.u for one in solutions]) / self._volume
