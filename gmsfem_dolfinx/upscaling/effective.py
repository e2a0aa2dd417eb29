"""Effective conductivity, permeability and stiffness. docs/upscaling.md states the conditions."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from gmsfem_dolfinx.basis import offline as build_basis
from gmsfem_dolfinx.errors import InputError, check_number, from_keywords
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Pressure
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.problem import Load, Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.fields import integral
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.percolation import Percolation

_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}

type Conditions = dict[str | int, list[Condition]]


@dataclass(frozen=True, eq=False)
class Upscaled:
    """The effective properties of a sample.

    Attributes:
        porosity: The share of the box that the domain fills, removed clusters included.
        tensor: The conductivity, the permeability, or the stiffness in Voigt order.
        tortuosity: For conductivity, by axis: what the domain would conduct as straight channels,
            over what it does.
        notes: Why entries are zero.
        solutions: The solutions behind the tensor.
    """

    porosity: float
    tensor: np.ndarray
    tortuosity: np.ndarray | None
    notes: tuple[str, ...]
    solutions: tuple[Solution, ...]

    @property
    def converged(self) -> bool:
        return all(solution.converged for solution in self.solutions)


def upscale(
    domain: Domain,
    physics: type[Laplace | Elasticity | Stokes],
    *,
    offline: Mapping[str, Any] | None = None,
    online: Mapping[str, Any] | None = None,
    **material: Any,
) -> Upscaled:
    """The effective tensor of the sample in ``domain.box``. Collective.

    Args:
        physics: The class Laplace, Stokes or Elasticity.
        offline, online: Settings, as for :func:`offline` and :meth:`Basis.solve`.
        material: The coefficients that the class takes.
    """
    if physics not in (Laplace, Elasticity, Stokes):
        raise InputError(
            f"physics must be the class Laplace, Stokes or Elasticity, not {physics!r}"
        )
    if given := {"source", "boundary"} & material.keys():
        raise InputError(f"upscaling sets its own {given.pop()}")
    from_keywords(OnlineSettings, online or {})
    experiments = _Experiments(domain, physics, material, offline or {}, online or {})
    tensor = experiments.stiffness() if physics is Elasticity else experiments.transport()
    notes = tuple(
        f"The sample does not percolate along {'xyz'[axis]}: no connected part joins {low} to "
        f"{high}, so the tensor is zero in that direction."
        for axis, (low, high) in enumerate(SIDES[: domain.dim])
        if not experiments.percolates[axis]
    )
    for note in notes:
        notice(domain.comm, note)
    porosity = (domain.volume + domain.removed_volume) / experiments.box_volume
    tortuosity = experiments.tortuosity(tensor, porosity) if physics is Laplace else None
    return Upscaled(porosity, tensor, tortuosity, notes, tuple(experiments.solutions))


class _Experiments:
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
        self._offline, self._online = offline, online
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
            tensor[:, axis] = [integral(flux[k] * ufl.dx) for k in range(dim)]
            tensor[axis, axis] = integral(solution.problem.form(solution.u, solution.u))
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
                tensor[i, j] = tensor[j, i] = integral(one.problem.form(one.u, other.u))
        return tensor / self.box_volume

    def tortuosity(self, tensor: np.ndarray, porosity: float) -> np.ndarray:
        tortuosity = np.full(len(tensor), np.inf)
        if self.solutions:
            measure = ufl.dx(self._domain.mesh)
            mean = integral(self.solutions[0].problem.modulus() * measure) / self._domain.volume
            tortuosity[self.percolates] = porosity * mean / tensor.diagonal()[self.percolates]
        return tortuosity

    def _potential_drive(self, axis: int) -> Conditions:
        low, high = SIDES[axis]
        return {low: [Dirichlet(self._lengths[axis])], high: [Dirichlet(0)]}

    def _flow_drive(self, axis: int) -> Conditions:
        across = "xyz"[: self._domain.dim].replace("xyz"[axis], "")
        low, high = SIDES[axis]
        straight: list[Condition] = [_at_rest(component) for component in across]
        conditions: Conditions = {low: [*straight, Pressure(self._lengths[axis])], high: straight}
        for component in across:
            conditions |= {side: [_at_rest(component)] for side in SIDES["xyz".index(component)]}
        return conditions | {"holes": [Dirichlet(0)]}

    def _strain_drive(self, i: int, j: int) -> Conditions:
        dim, centre = self._domain.dim, self._domain.box.mean(axis=0)[:, None]
        strain = np.zeros((dim, dim))
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
        displacement = Dirichlet(lambda x: strain @ (x[:dim] - centre))
        return {side: [displacement] for pair in SIDES[:dim] for side in pair}

    def _solve(self, active: np.ndarray, drives: Sequence[Conditions]) -> list[Solution]:
        sample = self._percolation.sample(active)
        loads = []
        for drive in drives:
            named = drive | {"idle": [Dirichlet(0)]}
            present = {
                k: v for k, v in named.items() if sample.comm.allreduce(len(sample.facets(k)))
            }
            loads.append(Load(boundary=present))
        keywords = {"domain": sample, "boundary": loads[0].boundary, **self._material}
        basis = build_basis(from_keywords(self._physics, keywords), **self._offline)
        solutions = basis.solve_many(loads, **self._online)
        self.solutions += solutions
        return solutions


def _at_rest(component: str) -> Dirichlet:
    components: dict[str, Any] = {component: 0}
    return Dirichlet(**components)
