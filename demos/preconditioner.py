"""The basis as the preconditioner of your own PETSc solver, at a contrast of a million.

An ordinary DOLFINx solve by conjugate gradients keeps its matrix and its options. One call gives
it the multiscale basis, which holds the number of iterations down.

Run it with ``mpirun -n 2 python demos/preconditioner.py``.
"""

from mpi4py import MPI  # noqa: F401  (MPI is loaded before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import gmsfem_dolfinx as gm


def main(mesh_size=0.005):
    box = [(0, 0), (1, 1)]
    holes = gm.random_packing(box, porosity=0.8, radius=0.03)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)

    def conductivity(x):
        return np.where(np.sin(30 * x[0]) * np.sin(25 * x[1]) > 0.5, 1e6, 1)

    problem = gm.Laplace(
        domain, conductivity=conductivity, source=1, boundary={"left": gm.Dirichlet(0)}
    )

    # An ordinary DOLFINx solve on the problem's space, with the same Dirichlet unknowns.
    space = problem.space
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    left = fem.locate_dofs_topological(space, 1, domain.facets("left"))
    plain = LinearProblem(
        problem.form(u, v),
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, left, space)],
        petsc_options_prefix="demo_",
        petsc_options={"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_error_if_not_converged": True},
    )
    gm.offline(problem).precondition(plain.solver)
    solution = gm.FineSolution(problem, plain.solve())

    iterations = plain.solver.getIterationNumber()
    error = solution.errors(gm.solve_fine(problem))["error_l2"]
    if domain.comm.rank == 0:
        print(f"{iterations} iterations of CG; error {error:.1e}")
    return {"iterations": iterations, "error": error}


if __name__ == "__main__":
    main()
