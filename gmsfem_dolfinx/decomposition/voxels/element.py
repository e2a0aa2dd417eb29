"""The matrices of one voxel of each material, from the problem's UFL form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.decomposition.voxels.laws import law_of
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.rotated import rotated_element
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.tables import unknowns_of

# Below this share of the diagonal, an entry is the round-off of a zero.
_ZERO = 1e-15


class VoxelElement:
    """Multilinear, with its nodes at the vertices; or rotated, with its nodes on the faces.

    Tables are by material, and a voxel's unknowns go node by node. It never communicates.

    Args:
        coefficients: Each one's value in each material.

    Attributes:
        sites: Where the nodes lie in a voxel, in half sides.
        pattern, entries: The rows and columns where some stiffness is not zero, and its values.
        means: The mean of each component of u over a voxel, as rows.
        derived: The same for the flux or the stress; for flow, the divergence.
    """

    def __init__(
        self,
        physics: type[Problem],
        coefficients: Mapping[str, np.ndarray],
        plane: str | None,
        spacing: np.ndarray,
        on_faces: bool,
    ) -> None:
        self.spacing, self.on_faces, self.is_flow = spacing, on_faces, physics is Stokes
        self.dim, self.volume = (dim := len(spacing)), float(spacing.prod())
        self._cell = cell = (basix.CellType.quadrilateral, basix.CellType.hexahedron)[dim - 2]
        corners, entities = basix.geometry(cell), basix.topology(cell)[(dim - 1) * on_faces]
        self.sites = np.array([2 * corners[one].mean(axis=0) for one in entities]).astype(int)
        shape = () if physics is Laplace else (dim,)
        self.width = dim if shape else 1
        self._mesh = _loose_voxels(cell, spacing, len(next(iter(coefficients.values()))))
        self._cells = np.argsort(self._mesh.topology.original_cell_index)

        multilinear = basix.ufl.element("Lagrange", cell, 1, shape=shape)
        space = fem.functionspace(
            self._mesh, rotated_element(dim, shape) if on_faces else multilinear
        )
        self._coefficients = {name: self._by_cell(values) for name, values in coefficients.items()}
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        form, derived = law_of(physics, self._coefficients, plane, u, v)
        self.stiffness = self._matrices(form, space)
        rows = self._integrals([*_components(v), *_components(derived)], space) / self.volume
        self.means, self.derived = rows[0, : self.width], rows[:, self.width :]
        sizes = np.sqrt(self.stiffness.diagonal(axis1=1, axis2=2))
        self.stiffness[abs(self.stiffness) < _ZERO * sizes[:, None] * sizes[:, :, None]] = 0
        self.pattern = np.nonzero(self.stiffness.any(axis=0))
        self.entries = np.ascontiguousarray(self.stiffness[:, self.pattern[0], self.pattern[1]])

    @cached_property
    def divergence(self) -> np.ndarray:
        """The constraint's row, −∫ div u."""
        row = -self.volume * self.derived[0, 0]
        return row * (abs(row) > 1e-12 * abs(row).max())

    @cached_property
    def resistance(self) -> np.ndarray:
        """∫ σ·σ / κ for Raviart and Thomas's fluxes σ, by their outflows through the faces."""
        space = fem.functionspace(self._mesh, basix.ufl.element("RT", self._cell, 1))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        outflows = self._integrals([ufl.div(v)], space)
        mass = self._matrices(ufl.inner(u, v) / self._coefficients["conductivity"] * ufl.dx, space)
        return mass / outflows / outflows.mT

    def _by_cell(self, values: np.ndarray) -> fem.Function:
        function = fem.Function(fem.functionspace(self._mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[self._cells, 0]] = values
        return function

    def _unknowns(self, space: fem.FunctionSpace) -> np.ndarray:
        nodes = space.dofmap.list[self._cells]
        return unknowns_of(nodes.ravel(), space.dofmap.bs).reshape(len(nodes), -1)

    def _matrices(self, form: ufl.Form, space: fem.FunctionSpace) -> np.ndarray:
        unknowns = self._unknowns(space)
        whole = fem.assemble_matrix(fem.form(form)).to_scipy().tocsr()
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        matrices = np.asarray(whole[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        return (matrices + matrices.mT) / 2

    def _integrals(self, integrands: list[Any], space: fem.FunctionSpace) -> np.ndarray:
        """By material, integrand and unknown. One compiled form serves them all."""
        choice, rows = fem.Constant(self._mesh, np.zeros(len(integrands))), []
        form = fem.form(ufl.dot(choice, ufl.as_vector(integrands)) * ufl.dx)
        for unit in np.eye(len(integrands)):
            choice.value[:] = unit
            rows.append(fem.assemble_vector(form).array[self._unknowns(space)])
        return np.stack(rows, axis=1)


def _loose_voxels(cell: basix.CellType, spacing: np.ndarray, count: int) -> dolfinx.mesh.Mesh:
    """Voxels that share no vertex, so that a matrix on them holds each one's own."""
    points = np.tile(basix.geometry(cell) * spacing, (count, 1))
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(len(spacing),)))
    cells = np.arange(len(points)).reshape(count, -1)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, geometry, points)


def _components(expression: Any) -> list[Any]:
    shape = expression.ufl_shape
    return [expression[index] for index in np.ndindex(shape)] if shape else [expression]
