"""Damage grows in one spot, and only the neighborhoods around it are recomputed.

A disc in a perforated plate loses its stiffness in steps. Each step updates the basis of the one
before, and starts from its solution.

Run it with ``mpirun -n 2 python demos/local_damage.py``.
"""

import numpy as np

import gmsfem_dolfinx as gm


def main(mesh_size=0.005):
    box = [(0, 0), (1, 1)]
    holes = gm.random_packing(box, porosity=0.8, radius=0.03)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)
    boundary = {"left": gm.Dirichlet(0), "right": gm.Traction((1e6, 0))}

    def plate(damage):
        def young(x):
            return 30e9 * np.where(np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.1, 1 - damage, 1)

        return gm.Elasticity(domain, young=young, poisson=0.2, boundary=boundary)

    basis, solution, stretches = gm.offline(plate(0)), None, []
    for damage in (0, 0.5, 0.9, 0.99):
        # The changed cells are found by themselves, and the last solution is a good start.
        basis = basis.updated(plate(damage))
        solution = basis.solve(start=solution)
        stretches.append(gm.integrate(solution.u[0] * domain.ds("right")))
        if domain.comm.rank == 0:
            print(f"damage {damage:4}: stretch {stretches[-1]:.4e}")

    error = solution.errors(gm.solve_fine(basis.problem))["error_energy"]
    return {"stretches": stretches, "error": error}


if __name__ == "__main__":
    main()
