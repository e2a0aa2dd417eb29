"""Kirsch's plate: a hole triples the stress in a plate under tension.

A quarter of the plate is solved, between two mirror lines. The stress along the hole's rim is
compared with Kirsch's formula for an infinite plate.

Run it with ``mpirun -n 2 python demos/elasticity.py``.
"""

import ufl

import gmsfem_dolfinx as gm


def main(mesh_size=0.002):
    # A quarter of the plate is enough: the hole is at the corner, between two mirror lines.
    radius, tension = 0.05, 1e6
    domain = gm.perforated_box([(0, 0), (1, 1)], [(0, 0, radius)], mesh_size=mesh_size)
    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "right": gm.Traction((tension, 0)),
    }
    problem = gm.Elasticity(domain, young=210e9, poisson=0.3, plane="stress", boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-4)

    # Kirsch found the stress along the rim to be p (1 − 2 cos 2θ). Fitting that shape gives its
    # peak, at the top of the hole.
    x, rim = ufl.SpatialCoordinate(domain.mesh), domain.ds("holes")
    tangent, shape = ufl.perp(x) / radius, 1 + 2 * (x[1] ** 2 - x[0] ** 2) / radius**2
    hoop = ufl.dot(tangent, problem.stress(solution.u) * tangent)
    peak = 3 * gm.integrate(hoop * shape * rim) / gm.integrate(shape**2 * rim)

    solution.save("out/elasticity.vtu")  # With the stress and the von Mises stress in each cell.
    if domain.comm.rank == 0:
        print(f"stress factor {peak / tension:.3f}; an infinite plate has 3")
    return {"stress_factor": peak / tension}


if __name__ == "__main__":
    main()
