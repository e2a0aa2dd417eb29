"""Fine fields, and the distances between them."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.forms import check_functional, total
from gmsfem_dolfinx.physics.loads import AppliedLoad, Load, State
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.reactions import Reactions, reactions_of
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.notebook import solution_html
from gmsfem_dolfinx.results.peaks import Peak, peak_of
from gmsfem_dolfinx.results.pictures.fields import plot_field
from gmsfem_dolfinx.results.probes import Probes
from gmsfem_dolfinx.results.voxels import save_as_image
from gmsfem_dolfinx.results.vtk import to_grid
from gmsfem_dolfinx.results.vtk_files import save_grid


class _AsSolved:
    """A solution's problem: the user's own while its coefficients stand, and a frozen twin once
    they have been changed in place."""

    def __get__(self, solution: Any, owner: type) -> Problem:
        if solution is None:
            raise AttributeError  # To a dataclass this says that the field has no default.
        problem, snapshot, twin = solution.__dict__["problem"]
        return problem if snapshot.is_current() else twin

    def __set__(self, solution: Any, problem: Problem) -> None:
        solution.__dict__["problem"] = problem, *problem.frozen()


@dataclass(frozen=True, eq=False)
class FineSolution:
    """A solution on the fine mesh.

    Attributes:
        problem: The problem, with the coefficients that it was solved with.
        u: The temperature, displacement or velocity.
        p: The pressure, or None but for flow.
    """

    if TYPE_CHECKING:
        problem: Problem
    else:
        problem: Problem = _AsSolved()
    u: fem.Function
    p: fem.Function | None = None
    # What it was solved for, if a solver of ours found it.
    _load: AppliedLoad | None = field(default=None, kw_only=True, repr=False)

    @cached_property
    def energy(self) -> float:
        """a(u, u). Collective on first use, unless a solve or a window gave the solution."""
        return self._system.norm(self.u) ** 2

    @cached_property
    def reactions(self) -> Reactions:
        """By boundary with prescribed values: the force on the body, or the flux into it.

        They come from the residual, and balance the loads. Collective on first use.
        """
        system = self._system
        if system.mesh_moved():
            raise InputError("the mesh has moved since the solve. Read the reactions before that.")
        u = system.function(system.rows_of(self.u))
        return reactions_of(system, self._load or system.load(Load()).applied, u, self.p)

    @cached_property
    def peak(self) -> Peak:
        """The largest von Mises stress, flux or speed, and its place. Collective on first use."""
        self._notice_moved_mesh()
        return peak_of(self._system, self._system.function(self._system.rows_of(self.u)))

    def at(self, points: ArrayLike) -> np.ndarray:
        """u at a point, or at each of an array of points. Collective, with the same on all ranks.

        A point in a hole or outside the domain is an ``InputError``.
        """
        system = self._system
        return Probes(system.domain, points).read(system, system.function(system.rows_of(self.u)))

    def _measured(self) -> Self:
        """With its energy found now, so that one rank alone may read it. Collective."""
        _ = self.energy
        return self

    @property
    def _system(self) -> FineSystem:
        return self.problem.meshed("a FineSolution")

    def errors(self, reference: "FineSolution") -> dict[str, float]:
        """The relative errors ``error_l2``, ``error_energy`` and, for flow, ``error_pressure``.

        The energy of the reference leaves out its rigid part, such as an ambient temperature.
        """
        system = self._system
        system.require_same_space(reference._system, "the reference")

        def l2(field: fem.Function) -> float:
            return total(ufl.inner(field, field) * ufl.dx) ** 0.5

        # Subtracting values, not integrands, keeps small errors clear of round-off.
        rows = system.rows_of(reference.u)
        error, exact = system.function(system.rows_of(self.u) - rows), system.function(rows)
        whole, strained = system.norm(exact), system.norm(system.deformation(rows))
        pairs = {
            "error_l2": (l2(error), l2(exact)),
            "error_energy": (system.norm(error), strained if strained > 1e-12 * whole else whole),
        }
        if self.p is not None and reference.p is not None:
            difference = self.p.copy()
            difference.x.array[:] -= reference.p.x.array
            pairs["error_pressure"] = l2(difference), l2(reference.p)
        return {name: error / size if size else error for name, (error, size) in pairs.items()}

    def save(self, path: str | Path) -> Path:
        """Write the fields for ParaView and PyVista, and return the file to open. Collective.

        That is ``path`` with the suffix .vtu or, on several ranks, .pvtu. On an image's voxels it
        is a .vti image with a value for each, unless ``path`` ends in .vtu or .pvtu.
        """
        self._notice_moved_mesh()
        system, path = self._system, Path(path)
        wants_mesh = path.suffix.lower() in (".vtu", ".pvtu")
        image = None if wants_mesh else save_as_image(system, self.u, self.p, path)
        return image or save_grid(system.domain.comm, to_grid(system, self.u, self.p), path)

    def plot(
        self, path: str | Path, field: str | None = None, *, reference: "FineSolution | None" = None
    ) -> Path:
        """Write a picture of a field, in 3D on three cuts, and return its path. Collective.

        Args:
            path: A .png, .jpg, .pdf or .svg file.
            field: "u", the default; "p", "von_mises" or "flux" where the physics has it; or
                "error", the default with a ``reference``.
            reference: The solution that the error is measured against.
        """
        self._notice_moved_mesh()
        return plot_field(self, path, field, reference)

    def _repr_html_(self) -> str:
        return solution_html(self)

    def _cell_pressures(self) -> np.ndarray:
        """By owned cell, if there are any."""
        if self.p is None:
            return np.empty(0)
        return self.p.x.array[
            self.p.function_space.dofmap.list[: len(self._system.nodes.of_cell), 0]
        ]

    def _notice_moved_mesh(self) -> None:
        if self._system.mesh_moved():
            notice(
                self.problem.domain.comm,
                "The mesh has moved since this solution was found. Its fluxes and stresses are "
                "taken on the moved mesh, where they solve nothing.",
            )


def integrate(form: ufl.Form) -> float:
    """A functional's value over all ranks. Collective."""
    check_functional(form)
    return total(form)


def fine_solution(
    system: FineSystem, state: State, load: AppliedLoad | None = None
) -> FineSolution:
    u, p = system.function(state.u), _pressure(system, state.p)
    return FineSolution(system.problem, u, p, _load=load)


def _pressure(system: FineSystem, values: np.ndarray) -> fem.Function | None:
    """The pressure with these values on the owned cells, at zero mean in each sealed body."""
    if system.constraint is None:
        return None
    bodies = system.bodies
    means = np.zeros(len(bodies))
    if len(sealed := system.constraint.sealed_bodies):
        volumes = system.by_cell(1 * ufl.dx(system.domain.mesh))
        sums = [system.by_body(bodies.of_cell, v) for v in (volumes * values, volumes)]
        means[sealed] = np.divide(*sums)[sealed]
    return system.cell_function(values - means[bodies.of_cell], "p")
