"""A DOLFINx mesh whose cells keep their order, at a third of the cost of ``create_mesh``."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.parallel import fail_together


def mesh_in_order(
    comm: MPI.Comm, ufl_mesh: ufl.Mesh, points: np.ndarray, cells: np.ndarray, owners: np.ndarray
) -> dolfinx.mesh.Mesh:
    """Send rank 0's cells to their owners, with no dual graph or reordering. Collective."""
    with fail_together(comm):
        shares = _shares(points, cells, owners, comm.size) if comm.rank == 0 else None
    return mesh_of_shares(comm, ufl_mesh, *comm.scatter(shares))


def mesh_of_shares(
    comm: MPI.Comm,
    ufl_mesh: ufl.Mesh,
    numbers: np.ndarray,
    vertices: np.ndarray,
    nodes: np.ndarray,
    x: np.ndarray,
    shared: np.ndarray,
) -> dolfinx.mesh.Mesh:
    """The mesh in which each rank owns the cells that it gives. Collective.

    Args:
        numbers, vertices: The cells' global numbers, and those of their vertices in a row.
        nodes, x: The distinct vertices in increasing order, and their positions.
        shared: Those of them that other ranks may have too.
    """
    element = dolfinx.fem.coordinate_element(ufl_mesh.ufl_coordinate_element().basix_element)
    cell_type = dolfinx.mesh.to_type(ufl_mesh.ufl_cell().cellname)
    topology = dolfinx.cpp.mesh.create_topology(
        comm, [cell_type], [vertices.tolist()], [numbers.tolist()], [[]], shared.tolist(), 1
    )
    geometry = dolfinx.cpp.mesh.create_geometry(
        topology, [element._cpp_object], nodes, vertices, x.ravel(), x.shape[1]
    )
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry), ufl_mesh)


def _shares(
    points: np.ndarray, cells: np.ndarray, owners: np.ndarray, ranks: int
) -> list[tuple[np.ndarray, ...]]:
    """By rank: its cells, their vertices, its nodes, their positions, and those that it shares."""
    numbers = [np.flatnonzero(owners == rank) for rank in range(ranks)]
    vertices = [cells[own].ravel().astype(np.int64) for own in numbers]
    nodes = [np.flatnonzero(np.bincount(own)) for own in vertices]
    holders = np.bincount(np.concatenate(nodes))
    return [
        (own, corners, held, points[held], held[holders[held] > 1])
        for own, corners, held in zip(numbers, vertices, nodes, strict=True)
    ]
