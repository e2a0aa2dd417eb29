"""A plain solve that shares only the function space and the boundary names with the package.

At high contrast a factorization alone is too rough a judge. So it is refined against residuals
from quadrature, which do not suffer from the rounding of the matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from scipy import sparse
from scipy.sparse.linalg import splu

_REFINEMENTS = 25


@dataclass
class PlainProblem:
    """Values and forces by boundary, constant or callable. Flow has a viscosity.

    ``strain_load`` maps a test function to a further linear form. Of the space, ``nodal_forces``
    makes a further load, and ``ties`` the rows of a matrix that is zero on the solution.
    """

    form: Any
    fixed: dict
    source: Any
    forces: dict
    viscosity: Any = None
    resists_constants: bool = False
    strain_load: Any = None
    nodal_forces: Any = None
    ties: Any = None


class Reference:
    """The solution of a plain problem.

    Attributes:
        level, values: A constant, and the rest.
        doubt: Its own relative error.
        unrefined: That of the direct solve alone.
    """

    def __init__(self, plain, domain, space):
        self._plain, self._field = plain, fem.Function(space)
        self._energy = fem.form(plain.form(self._field, self._field))
        self._action = fem.form(plain.form(self._field, ufl.TestFunction(space)))
        values, is_fixed = _prescribed(plain, domain, space)
        self.largest_prescribed = abs(values).max()
        stiffness = _matrix(plain.form(ufl.TrialFunction(space), ufl.TestFunction(space)))
        divergence, give = _constraint(plain, space)
        if plain.ties:
            ties = plain.ties(space)
            divergence = sparse.vstack([divergence, ties], "csr")
            give = np.append(give, 1e-13 * ties.power(2) @ (1 / stiffness.diagonal()))
        solve = _solver(stiffness[~is_fixed][:, ~is_fixed], divergence[:, ~is_fixed], give)
        load, pressure = _load(plain, domain, space), np.zeros(len(give))
        self.level = 0.0
        if plain.resists_constants:  # A constant's energy must not flatter the error, nor blur it.
            one = fem.Constant(domain.mesh, 1.0)
            held = fem.assemble_vector(fem.form(plain.form(one, ufl.TestFunction(space)))).array
            rough = values.copy()
            rough[~is_fixed] = solve((load - stiffness @ values)[~is_fixed], [])[0]
            self.level = held @ rough / held.sum()
            load, values = load - self.level * held, (values - self.level) * is_fixed
        iterates, steps = [], []
        for _ in range(_REFINEMENTS):
            residual = load - self._pushed(values) - divergence.T @ pressure
            step = np.zeros_like(values)
            step[~is_fixed], pressure_step = solve(residual[~is_fixed], -divergence @ values)
            values, pressure = values + step, pressure + pressure_step
            iterates.append(values)
            steps.append(self.norm(step))
            if len(steps) > 2 and steps[-1] > 0.9 * steps[-2]:
                break
        self.values, self._size = values, self.norm(values)
        self.doubt, self.unrefined = max(steps[-2:]) / self._size, self.error(iterates[0])

    def norm(self, values):
        self._field.x.array[:] = values
        return abs(fem.assemble_scalar(self._energy)) ** 0.5

    def error(self, values):
        return self.norm(values - self.values) / self._size

    def _pushed(self, values):
        self._field.x.array[:] = values
        return fem.assemble_vector(self._action).array


def _matrix(form):
    matrix = assemble_matrix(fem.form(form))
    matrix.assemble()
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)
    matrix.destroy()
    return rows


def _prescribed(plain, domain, space):
    values = np.zeros((space.dofmap.index_map.size_local, space.dofmap.bs))
    is_fixed = np.zeros(values.shape, dtype=bool)
    # Where values meet, a zero wins.
    for name, value in sorted(plain.fixed.items(), key=lambda item: not np.any(item[1])):
        nodes = fem.locate_dofs_topological(space, domain.dim - 1, domain.facets(name))
        if callable(value):
            value = value(space.tabulate_dof_coordinates()[nodes].T).T.reshape(len(nodes), -1)
        values[nodes], is_fixed[nodes] = value, True
    return values.ravel(), is_fixed.ravel()


def _load(plain, domain, space):
    quadratic = fem.functionspace(domain.mesh, ("Lagrange", 2, tuple(space.value_shape)))
    terms = [(_term(plain.source, space), ufl.dx)]
    terms += [(_term(force, quadratic), domain.ds(name)) for name, force in plain.forces.items()]
    forms = [ufl.inner(term, ufl.TestFunction(space)) * measure for term, measure in terms]
    if plain.strain_load:
        forms.append(plain.strain_load(ufl.TestFunction(space)))
    nodal = plain.nodal_forces(space) if plain.nodal_forces else 0
    return nodal + sum(fem.assemble_vector(fem.form(form)).array for form in forms)


def _term(data, space):
    if not callable(data):
        return fem.Constant(space.mesh, np.array(data))
    function = fem.Function(space)
    function.x.array[:] = data(space.tabulate_dof_coordinates().T).T.ravel()
    return function


def _constraint(plain, space):
    """The divergence, and a compressibility too slight to outlast refinement, by cell."""
    if plain.viscosity is None:
        return sparse.csr_array((0, space.dofmap.index_map.size_local * space.dofmap.bs)), []
    q = ufl.TestFunction(plain.viscosity.function_space)
    volumes = fem.assemble_vector(fem.form(q * ufl.dx)).array
    give = 1e-13 * volumes / plain.viscosity.x.array.max()
    return _matrix(-q * ufl.div(ufl.TrialFunction(space)) * ufl.dx), give


def _solver(stiffness, divergence, give):
    inverse = 1 / stiffness.diagonal()
    scale = np.sqrt(np.append(inverse, 1 / (divergence.power(2) @ inverse + give)))
    matrix = sparse.block_array(
        [[stiffness, divergence.T], [divergence, -sparse.diags_array(give)]]
    )
    factor = splu(sparse.csc_array(matrix * scale * scale[:, None]))

    def solve(forces, inflows):
        return np.split(scale * factor.solve(scale * np.append(forces, inflows)), [len(forces)])

    return solve
