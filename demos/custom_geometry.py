"""A geometry of your own, from a gmsh model: a pipe wall of two materials.

gmsh's Python interface draws two rings, and names their materials and boundaries. The heat that
the pipe loses is then an integral of the solution.

Run it with ``mpirun -n 2 python demos/custom_geometry.py``.
"""

from mpi4py import MPI

import gmsh
import ufl

import gmsfem_dolfinx as gm


def pipe_wall(mesh_size):
    """Rings between the radii 1, 2 and 3. Physical groups name materials and boundaries."""
    shapes = gmsh.model.occ
    circles = [shapes.addCircle(0, 0, 0, radius) for radius in (1, 2, 3)]
    loops = [shapes.addCurveLoop([circle]) for circle in circles]
    lining, jacket = (shapes.addPlaneSurface([loops[k + 1], loops[k]]) for k in range(2))
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [lining], name="lining")
    gmsh.model.addPhysicalGroup(2, [jacket], name="jacket")
    gmsh.model.addPhysicalGroup(1, [circles[0]], name="bore")
    gmsh.model.addPhysicalGroup(1, [circles[2]], name="skin")
    gmsh.option.setNumber("Mesh.MeshSizeMax", mesh_size)


def main(mesh_size=0.03):
    # The model lives on rank 0. from_gmsh meshes it there and spreads the cells over all ranks.
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if MPI.COMM_WORLD.rank == 0:
        pipe_wall(mesh_size)
    domain = gm.from_gmsh(gmsh.model)
    gmsh.finalize()

    problem = gm.Laplace(
        domain,
        conductivity={"lining": 10, "jacket": 1},
        boundary={"bore": gm.Dirichlet(1), "skin": gm.Dirichlet(0)},
    )
    solution = gm.offline(problem).solve(tolerance=1e-4)

    # Under a unit difference of temperature, the heat that is lost equals the energy.
    loss = gm.integrate(problem.form(solution.u, solution.u))
    area = gm.integrate(1 * ufl.dx(domain.mesh))
    solution.save("out/custom_geometry.vtu")
    if domain.comm.rank == 0:
        print(f"heat loss {loss:.3f} through an area of {area:.3f}")
    return {"loss": loss, "area": area}


if __name__ == "__main__":
    main()
