"""An operator of your own, in UFL: diffusion into a porous catalyst that consumes what enters.

The form has a diffusivity that depends on direction, and a reaction on the walls of the holes.
What the walls consume must equal what flows in.

Run it with ``mpirun -n 2 python demos/own_operator.py``.
"""

import ufl

import gmsfem_dolfinx as gm


def main(mesh_size=0.005):
    box = [(0, 0), (1, 1)]
    holes = gm.random_packing(box, porosity=0.7, radius=0.04)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)
    walls = domain.ds("holes")

    # Any symmetric positive form will do. This one is faster along x, and reacts on the holes.
    def form(u, v):
        diffusivity = ufl.as_matrix([[2, 0], [0, 1]])
        return ufl.inner(diffusivity * ufl.grad(u), ufl.grad(v)) * ufl.dx + 0.5 * u * v * walls

    problem = gm.Operator(domain, form, boundary={"left": gm.Flux(1)})
    solution = gm.offline(problem).solve(tolerance=1e-4)

    # In the steady state the walls consume the unit flux that enters on the left.
    consumed = gm.integrate(0.5 * solution.u * walls)
    error = solution.errors(gm.solve_fine(problem))["error_energy"]
    if domain.comm.rank == 0:
        print(f"consumed {consumed:.5f} of 1; error {error:.1e}")
    return {"consumed": consumed, "error": error}


if __name__ == "__main__":
    main()
