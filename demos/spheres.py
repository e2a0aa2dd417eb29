"""Three dimensions take the same code: a foam with spherical pores, pressed.

A cube with random pores rests against three mirror planes. How far its top sinks under a pressure
gives the foam's stiffness.

Run it with ``mpirun -n 2 python demos/spheres.py``.
"""

import gmsfem_dolfinx as gm


def main(mesh_size=0.05):
    box = [(0, 0, 0), (1, 1, 1)]
    pores = gm.random_packing(box, porosity=0.85, radius=0.17, seed=2)
    domain = gm.perforated_box(box, pores, mesh_size=mesh_size)

    # The foam rests against three mirror planes, and a unit pressure acts on its top.
    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "back": gm.Dirichlet(z=0),
        "top": gm.Pressure(1),
    }
    problem = gm.Elasticity(domain, young=1, poisson=0.2, boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-2)

    young = -1 / gm.integrate(solution.u[1] * domain.ds("top"))
    error = solution.errors(gm.solve_fine(problem))["error_energy"]
    solution.save("out/spheres.vtu")
    if domain.comm.rank == 0:
        print(f"the foam keeps {young:.3f} of its solid's stiffness; error {error:.1e}")
    return {"young": young, "error": error}


if __name__ == "__main__":
    main()
