"""Kirsch's plate: a hole triples the stress in a plate under tension.

Run it with ``mpirun -n 2 python demos/elasticity.py``.
"""

import numpy as np
import ufl

import gmsfem_dolfinx as gm


def main(mesh_size=0.002):
    # A quarter of the plate is enough: the hole is at the corner, between two mirror lines.
    radius, tension = 0.1, 1e6
    domain = gm.perforated_box([(0, 0), (1, 1)], [(0, 0, radius)], mesh_size=mesh_size)
    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "right": gm.Traction((tension, 0)),
    }
    problem = gm.Elasticity(domain, young=210e9, poisson=0.3, plane="stress", boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-4)

    # On the free rim the hoop stress is the trace of the stress, and Kirsch found it to be
    # p (1 − 2 cos 2θ). Fitting that shape gives its peak, at the top of the hole.
    x, rim = ufl.SpatialCoordinate(domain.mesh), domain.ds("holes")
    hoop, wave = ufl.tr(problem.stress(solution.u)), (x[1] ** 2 - x[0] ** 2) / radius**2
    peak = gm.integrate(hoop * (1 + 2 * wave) * rim) / (np.pi * radius / 2)

    solution.save("out/elasticity.vtu")  # With the stress and the von Mises stress in each cell.
    if domain.comm.rank == 0:
        print(f"stress factor {peak / tension:.3f}; an infinite plate has 3")
    return {"stress_factor": peak / tension}


if __name__ == "__main__":
    main()
