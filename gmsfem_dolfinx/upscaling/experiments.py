"""The loads that reveal a sample's effective tensor. docs/upscaling.md states them."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.basis import offline as build_basis
from gmsfem_dolfinx.errors import InputError, check_number, from_keywords
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Pressure
from gmsfem_dolfinx.physics.fields import Data, at_points
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.fields import FineSolution, integrate
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.outline import check_outline
from gmsfem_dolfinx.upscaling.percolation import Percolation
from gmsfem_dolfinx.upscaling.tensors import at_most, strains_within, transport_tensor, unit_strain

type Conditions = dict[str | int, list[Condition]]
type Drive = tuple[Conditions, Data]  # With the solution in a sample that has no holes.

_MOST_NARROW = 0.5


class Experiments:
    """Loads a sample along each axis in turn. Diagonal entries come from energies, whose error is
    the square of the solution's. Methods take a mask of the axes to load, which all percolate."""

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
        # A mesh's own groups may reuse the names of the box's sides.
        bare = domain._regrouped({})
        self.notes = check_outline(bare)
        self._percolation = Percolation(bare)
        self._lengths = domain.box[1] - domain.box[0]
        self.percolates = self._percolation.spans.any(axis=0)
        self.box_volume = float(self._lengths.prod())
        self.porosity = (domain.volume + domain.removed_volume) / self.box_volume
        self.solutions: list[Solution] = []
        if physics is Stokes:
            check_number("viscosity", material.get("viscosity", 1.0))
            if not self._percolation.has_holes:
                raise InputError("the sample has no holes, so its permeability is infinite")
            if domain._narrow_share > _MOST_NARROW:
                self.notes.append(
                    f"{domain._narrow_share:.0%} of the pores are only a few voxels wide. "
                    "Tetrahedra make those too permeable, twofold at two voxels. Use cells = "
                    "'voxels', or in Python read_scan."
                )

    def transport(self, loaded: np.ndarray) -> np.ndarray:
        """Under a unit gradient of the potential or the pressure, with sealed, slipping sides."""
        axes = np.flatnonzero(loaded).tolist()
        responses = np.array([self._response(axis) for axis in axes])
        tensor, notes = transport_tensor(axes, responses, *self._bounds())
        self.notes += notes
        return tensor

    def stiffness(self, loaded: np.ndarray) -> np.ndarray:
        """Under each unit strain, with its displacement prescribed on all sides."""
        drives = [self._strain_drive(k) for k in np.flatnonzero(strains_within(loaded)).tolist()]
        solutions = self._solve(self._percolation.spans.any(axis=1), drives)
        problem = solutions[0].problem
        found = energy_products(problem, [solution.u for solution in solutions])
        voigt = energy_products(problem, [_field(problem, uniform) for _, uniform in drives])
        return at_most(found, voigt) / self.box_volume

    def mean_conductivity(self) -> np.ndarray:
        """Over the domain and by axis, once something is solved."""
        return self._conductivity_integral().diagonal() / self._domain.volume

    def _response(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean fall of the potential or the pressure, and the mean flux, along all axes."""
        drive = self._flow_drive if self._physics is Stokes else self._potential_drive
        active = self._percolation.spans[:, axis]
        (solution,) = self._solve(active, [drive(axis)])
        problem, u = solution.problem, solution.u
        flux = problem.derived_fields(u).get("flux", u)
        totals = np.array([self._integral(component) for component in flux])
        totals[axis] = integrate(problem.form(u, u))
        viscosity = self._material.get("viscosity", 1.0)
        return self._mean_fall(solution, axis, active), totals * viscosity / self.box_volume

    def _mean_fall(self, solution: Solution, axis: int, active: np.ndarray) -> np.ndarray:
        """Sealed sides differ in potential, by as much as it takes to turn the flux aside.

        The applied gradient is taken out first, since holes leave other parts of each side.
        """
        mesh, dim = self._domain.mesh, self._domain.dim
        position = ufl.dot(ufl.SpatialCoordinate(mesh), fem.Constant(mesh, np.eye(dim)[axis]))
        applied = fem.Constant(mesh, self._domain.box[1, axis]) - position
        excess = (solution.u if solution.p is None else solution.p) - applied
        fall = np.eye(dim)[axis]
        for across in set(range(dim)) - {axis}:
            means = [self._percolation.side_mean(excess, side, active) for side in SIDES[across]]
            fall[across] = np.nan_to_num(means[0] - means[1]) / self._lengths[across]
        return fall

    def _bounds(self) -> tuple[float, float]:
        """Wiener's bounds, the harmonic and the arithmetic mean; for flow, only positivity."""
        if self._physics is Stokes:
            return 0.0, np.inf
        arithmetic = np.linalg.eigvalsh(self._conductivity_integral())[-1] / self.box_volume
        if self._percolation.has_holes:
            return 0.0, arithmetic
        resistance = np.linalg.eigvalsh(self._conductivity_integral(inverted=True))[-1]
        return self.box_volume / resistance, arithmetic

    def _conductivity_integral(self, inverted: bool = False) -> np.ndarray:
        """That of κ or of its inverse, as a matrix."""
        given, dim = self.solutions[0].problem.coefficients["conductivity"], self._domain.dim
        integrand = ufl.inv(given) if inverted else given
        if not given.ufl_shape:
            return self._integral(integrand) * np.eye(dim)
        units = (fem.Constant(self._domain.mesh, u) for u in np.eye(dim**2).reshape(-1, dim, dim))
        return np.reshape([self._integral(ufl.inner(integrand, u)) for u in units], (dim, dim))

    def _integral(self, integrand: ufl.core.expr.Expr) -> float:
        return integrate(integrand * ufl.dx(self._domain.mesh))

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

    def _strain_drive(self, index: int) -> Drive:
        dim, centre = self._domain.dim, self._domain.box.mean(axis=0)[:, None]
        strain = unit_strain(dim, index)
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
            start = FineSolution(problem, _field(problem, guess))
            solution = basis.solve(boundary=boundary(conditions), start=start, **self._online)
            assert isinstance(solution, Solution)
            solutions.append(solution)
        self.solutions += solutions
        return solutions


def _field(problem: Problem, data: Data) -> fem.Function:
    shape = tuple(problem.space.value_shape)
    system = problem.meshed("upscaling")
    return system.function(at_points(data, system.nodes.points, shape, ""))


def energy_products(problem: Problem, fields: Sequence[fem.Function]) -> np.ndarray:
    products = np.empty((len(fields), len(fields)))
    for (i, one), (j, other) in itertools.combinations_with_replacement(enumerate(fields), 2):
        products[i, j] = products[j, i] = integrate(problem.form(one, other))
    return products


def _linear_drive(sides: Iterable[str], field: Callable[[np.ndarray], np.ndarray]) -> Drive:
    return {side: [Dirichlet(field)] for side in sides}, field


def _at_rest(component: str) -> Dirichlet:
    components: dict[str, Any] = {component: 0}
    return Dirichlet(**components)
