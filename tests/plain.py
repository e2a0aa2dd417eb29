"""Plain DOLFINx solves that share nothing with the package but the mesh and its facet names."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import gmsfem_dolfinx as gm

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_10": -2,
    "mat_mumps_icntl_14": 300,
    "ksp_error_if_not_converged": True,
}


def laplace(problem, *, fixed, conductivity=1.0, source=0.0, loads=()):
    space = fem.functionspace(problem.domain.mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = _cellwise(problem, conductivity) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return gm.FineSolution(problem, _solve(problem, space, a, source, loads, fixed), None)


def elasticity(problem, *, fixed, young, poisson, source=None, loads=()):
    dim = problem.domain.dim
    space = fem.functionspace(problem.domain.mesh, ("Lagrange", 1, (dim,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    young, poisson = _cellwise(problem, young), _cellwise(problem, poisson)
    mu, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    shear = 2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    a = (shear + lame * ufl.div(u) * ufl.div(v)) * ufl.dx
    u = _solve(problem, space, a, source or (0,) * dim, loads, fixed)
    return gm.FineSolution(problem, u, None)


def stokes(problem, *, fixed, source=None, loads=(), enclosed=False):
    mesh, dim = problem.domain.mesh, problem.domain.dim
    space = fem.functionspace(mesh, ("Lagrange", 2, (2,)) if dim == 2 else ("CR", 1, (3,)))
    cells = fem.functionspace(mesh, ("DG", 0))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    p, q = ufl.TrialFunction(cells), ufl.TestFunction(cells)
    zero = fem.Constant(mesh, 0.0)
    a = [
        [ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, -p * ufl.div(v) * ufl.dx],
        [-q * ufl.div(u) * ufl.dx, zero * p * q * ufl.dx],
    ]
    right = [_load(problem, v, source or (0,) * dim, loads), zero * q * ufl.dx]
    bcs = _conditions(problem, space, fixed)
    if enclosed:
        bcs.append(fem.dirichletbc(0.0, np.arange(mesh.comm.rank == 0, dtype=np.int32), cells))
    u, p = LinearProblem(
        a, right, bcs=bcs, kind="mpi", petsc_options_prefix="plain_", petsc_options=OPTIONS
    ).solve()
    if enclosed:
        p.x.array[:] -= gm.integrate(p * ufl.dx) / problem.domain.volume
    return gm.FineSolution(problem, u, p)


def _cellwise(problem, value):
    if not callable(value):
        return fem.Constant(problem.domain.mesh, float(value))
    function = fem.Function(fem.functionspace(problem.domain.mesh, ("DG", 0)))
    function.interpolate(value)
    return function


def _load(problem, v, source, loads):
    def constant(value):
        return fem.Constant(problem.domain.mesh, np.array(value, dtype=float))

    form = ufl.inner(constant(source), v) * ufl.dx
    for name, value in loads:  # At most one: a form takes one set of facet tags.
        form += ufl.inner(constant(value), v) * problem.domain.ds(name)
    return form


def _conditions(problem, space, fixed):
    """``fixed`` lists (boundary, component or None, value). Later ones win."""
    domain, bcs = problem.domain, []
    for name, component, value in fixed:
        part = space if component is None else space.sub(component)
        dofs = fem.locate_dofs_topological(part, domain.dim - 1, domain.facets(name))
        if callable(value):
            function = fem.Function(space)
            function.interpolate(value)
            bcs.append(fem.dirichletbc(function, dofs))
        else:
            bcs.append(fem.dirichletbc(np.array(value, dtype=float), dofs, part))
    return bcs


def _solve(problem, space, a, source, loads, fixed):
    right = _load(problem, ufl.TestFunction(space), source, loads)
    bcs = _conditions(problem, space, fixed)
    return LinearProblem(
        a, right, bcs=bcs, petsc_options_prefix="plain_", petsc_options=OPTIONS
    ).solve()
