"""Pay once, answer many times: a few solves answer a million load cases.

A perforated beam is solved for three loads. Any mix of them is a weighted sum, so the worst of a
million mixes is found with no further solve.

Run it with ``mpirun -n 2 python demos/many_loads.py``.
"""

import numpy as np

import gmsfem_dolfinx as gm


def main(mesh_size=0.01):
    box = [(0, 0), (2, 1)]
    holes = gm.random_packing(box, porosity=0.8, radius=0.05)
    domain = gm.perforated_box(box, holes, mesh_size=mesh_size)
    problem = gm.Elasticity(domain, young=70e9, poisson=0.33, boundary={"left": gm.Dirichlet(0)})
    basis = gm.offline(problem)

    # The beam is pulled, bent at its tip, and loaded by its own weight.
    def load(pull, bend, weight):
        tip = gm.Traction((1e6 * pull, -1e5 * bend))
        return gm.Load(source=(0, -26500 * weight), boundary={"right": tip})

    solutions = basis.solve_many([load(*unit) for unit in np.eye(3)], keep_online=True)

    # Any mix of the three is then a matter of three numbers.
    def sag(solution):
        return -solution.u[1] * domain.ds("right")

    mixes = gm.Superposition(solutions, outputs={"sag": sag})
    weights = np.random.default_rng(0).uniform(0, 2, size=(1_000_000, 3))
    sags = mixes.outputs(weights)["sag"]

    # The worst mix, as a whole field, against a fine solve of that very load.
    worst = weights[sags.argmax()]
    mixed = load(*worst)
    fine = gm.solve_fine(problem, source=mixed.source, boundary=mixed.boundary)
    error = mixes.solution(worst).errors(fine)["error_energy"]
    if domain.comm.rank == 0:
        print(f"largest sag {sags.max():.3e} m at the weights {worst.round(2)}")
        print(f"estimate {mixes.estimate(worst):.1e}, error {error:.1e}")
    return {"sag": sags.max(), "fine_sag": gm.integrate(sag(fine)), "error": error}


if __name__ == "__main__":
    main()
