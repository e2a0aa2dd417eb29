"""Creeping flow through a channel full of obstacles.

The fluid enters with a parabolic profile, and sticks to the walls and the obstacles. The script
prints the estimate of each iteration, the outflow and the drop in pressure.

Run it with ``mpirun -n 2 python demos/stokes.py``.
"""

import ufl

import gmsfem_dolfinx as gm


def main(mesh_size=0.015):
    box = [(0, 0), (2, 1)]
    holes = gm.random_packing(box, porosity=0.8, radius=(0.04, 0.1), seed=3)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)

    # A parabola of peak 1 flows in on the left. The right side is not named, so it is open.
    no_slip = gm.Dirichlet((0, 0))
    inflow = gm.Dirichlet((1, 0), profile="parabolic")
    boundary = {"left": inflow, "bottom": no_slip, "top": no_slip, "holes": no_slip}
    solution = gm.offline(gm.Stokes(domain, boundary=boundary)).solve(tolerance=1e-3)

    # Every iterate conserves mass in every fine cell, so the inflow of 2/3 comes out exactly.
    outflow = gm.integrate(solution.u[0] * domain.ds("right"))
    pressure_drop = gm.integrate(solution.p * domain.ds("left"))
    dissipation = gm.integrate(ufl.inner(ufl.grad(solution.u), ufl.grad(solution.u)) * ufl.dx)

    solution.save("out/stokes.vtu")
    if domain.comm.rank == 0:
        for step in solution.history:
            print(f"{step.coarse_dofs:5} coarse unknowns: estimate {step.estimate:.1e}")
        print(f"outflow {outflow:.6f} under a pressure drop of {pressure_drop:.0f}")
    return {"outflow": outflow, "pressure_drop": pressure_drop, "dissipation": dissipation}


if __name__ == "__main__":
    main()
