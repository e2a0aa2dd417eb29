"""The paper's error norms."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import gmsfem_dolfinx as gm


class Norms:
    """Relative errors in percent against a fine solution, on one rank.

    The paper's H¹ is the energy norm for elasticity, and the full H¹ norm for flow. Its weight in
    the elastic L² norm is a constant, and cancels. Pressures are compared by their block means.
    """

    def __init__(self, fine: gm.FineSolution) -> None:
        self._fine, self._field = fine, fine.u.copy()
        problem, field = fine.problem, self._field
        l2, energy = ufl.inner(field, field) * ufl.dx, problem.form(field, field)
        h1 = energy if fine.p is None else l2 + ufl.inner(ufl.grad(field), ufl.grad(field)) * ufl.dx
        self._forms = {"l2_percent": fem.form(l2), "h1_percent": fem.form(h1)}
        self._sizes = {name: fem.assemble_scalar(form) for name, form in self._forms.items()}
        self._volumes = problem.system.by_cell(1 * ufl.dx(problem.domain.mesh))

    def errors(self, solution: gm.Solution, basis: gm.Basis) -> dict[str, Any]:
        self._field.x.array[:] = solution.u.x.array - self._fine.u.x.array
        squares = {k: fem.assemble_scalar(form) / self._sizes[k] for k, form in self._forms.items()}
        if solution.p is not None and self._fine.p is not None:
            blocks = basis._cut.pieces.of_cell
            ours, exact = (self._block_means(p, blocks) for p in (solution.p, self._fine.p))
            weights = np.bincount(blocks, self._volumes)
            squares["pressure_percent"] = weights @ (ours - exact) ** 2 / (weights @ exact**2)
        return {name: 100 * float(np.sqrt(square)) for name, square in squares.items()}

    def _block_means(self, pressure: fem.Function, blocks: np.ndarray) -> np.ndarray:
        values = pressure.x.array[pressure.function_space.dofmap.list[:, 0]]
        return np.bincount(blocks, self._volumes * values) / np.bincount(blocks, self._volumes)
