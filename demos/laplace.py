"""Heat conduction through a plate full of insulated holes.

This is the shortest way from a geometry to an answer. The heat flow is an integral of the solution,
and an ordinary solve on the fine mesh shows how good the estimate of the error is.

Run it with ``mpirun -n 2 python demos/laplace.py``.
"""

import ufl

import gmsfem_dolfinx as gm


def main(mesh_size=0.005):
    # The holes take a third of the plate. The fine mesh resolves them all.
    box = [(0, 0), (1, 1)]
    holes = gm.random_packing(box, porosity=2 / 3, radius=(0.02, 0.05), seed=1)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)

    # The left side is hot and the right side cold. Boundaries that are not named are insulated.
    problem = gm.Laplace(domain, boundary={"left": gm.Dirichlet(1), "right": gm.Dirichlet(0)})

    # The offline stage builds a few functions in each coarse neighborhood. The online stage adds
    # more where the residual is large, until the estimated error is within the tolerance.
    basis = gm.offline(problem)
    solution = basis.solve(tolerance=1e-4)

    # The solution is a DOLFINx function, so UFL can ask it anything.
    heat_flow = gm.integrate(-ufl.grad(solution.u)[0] * ufl.dx)
    error = solution.errors(gm.solve_fine(problem))["error_energy"]
    solution.save("out/laplace.vtu")
    if domain.comm.rank == 0:
        print(f"{problem.fine_dofs} fine and {solution.coarse_dofs} coarse unknowns")
        print(f"heat flow {heat_flow:.4f}, estimate {solution.estimate:.1e}, error {error:.1e}")
    return {"heat_flow": heat_flow, "error": error}


if __name__ == "__main__":
    main()
