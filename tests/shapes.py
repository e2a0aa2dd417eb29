"""Unit squares and cubes, bent into other shapes. Their sides are the groups 1, 2, 3 and so on."""

from mpi4py import MPI

import dolfinx
import numpy as np

import gmsfem_dolfinx as gm


def bent(counts, place=lambda x: x, cell=None):
    """``place`` maps points by row. Group 1 is x = 0, group 2 is x = 1, group 3 is y = 0."""
    dim = len(counts)
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    kinds = [getattr(dolfinx.mesh.CellType, cell)] if cell else []
    mesh = create(MPI.COMM_WORLD, *counts, *kinds)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    middles = dolfinx.mesh.compute_midpoints(mesh, dim - 1, facets)[:, :dim]
    sides = np.stack([middles, 1 - middles], axis=2).reshape(len(facets), 2 * dim).argmin(axis=1)
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, facets, (sides + 1).astype(np.int32))
    mesh.geometry.x[:, :dim] = place(mesh.geometry.x[:, :dim].copy())
    return gm.Domain(mesh, facet_tags=tags)


def turn(dim):
    """A rotation that leaves no axis along another."""
    return np.linalg.qr(np.eye(dim) + np.triu(np.ones((dim, dim)), 1).T * 0.6)[0]


def sector(inner, outer, angle):
    """Places a square or cube in a ring: x runs outwards, and y around."""

    def place(x):
        radii, angles = inner + (outer - inner) * x[:, 0], angle * x[:, 1]
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), *x.T[2:]])

    return place


def misfit(solution, exact):
    """The largest error at the nodes, as a share of the largest value. ``exact`` maps rows."""
    space, comm = solution.u.function_space, solution.problem.domain.comm
    expected = np.ravel(exact(space.tabulate_dof_coordinates()[:, : space.mesh.topology.dim]))
    error, size = (
        comm.allreduce(abs(values).max(initial=0), MPI.MAX)
        for values in (solution.u.x.array - expected, expected)
    )
    return error / size


def solved(problem, tolerance=1e-8, **offline):
    """The multiscale solution, once it has agreed with the direct one."""
    solution = gm.offline(problem, **offline).solve(tolerance=tolerance)
    assert solution.converged
    assert solution.errors(gm.solve_fine(problem.expanded()))["error_energy"] <= 2 * tolerance
    return solution
