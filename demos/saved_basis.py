"""Save a basis, and use it later for another load, on any number of ranks.

The basis of a channel with obstacles is written to a file. It is read back for a flow that the
top wall drives, with no eigenproblem solved again.

Run it with ``mpirun -n 2 python demos/saved_basis.py``.
"""

import gmsfem_dolfinx as gm


def main(mesh_size=0.01):
    box = [(0, 0), (1, 1)]
    holes = gm.random_packing(box, porosity=0.8, radius=0.05)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)
    no_slip = {"holes": gm.Dirichlet(0), "bottom": gm.Dirichlet(0), "top": gm.Dirichlet(0)}
    gm.offline(gm.Stokes(domain, boundary=no_slip)).save("out/channel.basis")

    # Later: the same mesh, viscosity and constrained boundaries, but now the top wall moves.
    problem = gm.Stokes(domain, boundary=no_slip | {"top": gm.Dirichlet((1, 0))})
    basis = gm.load_basis("out/channel.basis", problem)
    solution = basis.solve(tolerance=1e-4, reference=gm.solve_fine(problem))

    error = solution.history[-1].error_energy
    if domain.comm.rank == 0:
        print(f"{basis.coarse_dofs} coarse unknowns loaded; error {error:.1e}")
    return {"error": error}


if __name__ == "__main__":
    main()
