"""Fine fields, and the distances between them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.pictures.fields import plot_field
from gmsfem_dolfinx.results.vtk import to_grid, write_grid


@dataclass(frozen=True, eq=False)
class FineSolution:
    """A solution on the fine mesh: ``u`` and, for flow, the pressure ``p``."""

    problem: Problem
    u: fem.Function
    p: fem.Function | None = None

    def errors(self, reference: "FineSolution") -> dict[str, float]:
        """The relative errors ``error_l2``, ``error_energy`` and, for flow, ``error_pressure``."""
        problem = self.problem
        problem.require_same_space(reference.problem, "the reference")

        def squared(u: fem.Function, v: fem.Function) -> ufl.Form:
            return ufl.inner(u, v) * ufl.dx

        norms = {"error_l2": (squared, self.u, reference.u)}
        norms["error_energy"] = (problem.form, self.u, reference.u)
        if self.p is not None and reference.p is not None:
            norms["error_pressure"] = (squared, self.p, reference.p)
        errors = {}
        for name, (product, mine, exact) in norms.items():
            # Subtracting values, not integrands, keeps small errors clear of round-off.
            difference = mine.copy()
            difference.x.array[:] -= exact.x.array
            error, size = (abs(integrate(product(field, field))) for field in (difference, exact))
            errors[name] = float(np.sqrt(error / size if size else error))
        return errors

    def save(self, path: str | Path) -> Path:
        """Write the fields for ParaView and PyVista, and return the file to open. Collective.

        That is ``path`` with the suffix .vtu or, on several ranks, .pvtu.
        """
        return write_grid(self.problem, to_grid(self.problem, self.u, self.p), Path(path))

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
        return plot_field(self, path, field, reference)


def integrate(form: ufl.Form) -> float:
    """A functional's value over all ranks. Collective."""
    compiled = fem.form(form)
    return float(summed(compiled.mesh.comm, np.array([fem.assemble_scalar(compiled)]))[0])


def pressure_function(problem: Problem, values: np.ndarray) -> fem.Function | None:
    """The pressure with these values on the owned cells, at zero mean in each sealed body."""
    if problem.constraint is None:
        return None
    comm, bodies = problem.domain.comm, problem.bodies
    means = np.zeros(len(bodies))
    if len(sealed := problem.constraint.sealed_bodies):
        volumes = problem.by_cell(1 * ufl.dx(problem.domain.mesh))
        sums = [np.bincount(bodies.of_cell, v, len(bodies)) for v in (volumes * values, volumes)]
        means[sealed] = np.divide(*summed(comm, np.array(sums, dtype=float)))[sealed]
    return problem.cell_function(values - means[bodies.of_cell], "p")
