"""What a skilled user would write for a scan. Of the package, only an element is used."""

import itertools
import time

from mpi4py import MPI

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pyamg
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import ndimage, sparse

from gmsfem_dolfinx.physics.rotated import rotated_element, rotated_viscous_form

MULTIGRIDS = {
    "classical": pyamg.ruge_stuben_solver,
    "smoothed aggregation": pyamg.smoothed_aggregation_solver,
}

_MUMPS = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_7": 2,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_14": 100,
}
_MINRES = {
    "ksp_type": "minres",
    "ksp_rtol": 1e-4,
    "ksp_max_it": 5000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_u_0_ksp_type": "preonly",
    "fieldsplit_u_0_pc_type": "gamg",
    "fieldsplit_p_1_ksp_type": "preonly",
    "fieldsplit_p_1_pc_type": "jacobi",
}
# By dimension, tuned as for ordinary meshes.
FLOW_SOLVERS = {
    "MUMPS": {2: _MUMPS | {"pc_type": "cholesky"}, 3: _MUMPS | {"pc_type": "lu"}},
    "MINRES": {2: _MINRES, 3: _MINRES},
}


def spanning(phases: np.ndarray, axis: int) -> np.ndarray:
    clusters = ndimage.label(phases)[0]
    both = np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))
    return np.isin(clusters, both[both > 0])


def stencil_conductivity(phases: np.ndarray, axis: int, multigrid: str, tolerance: float) -> float:
    """By CG on the 7-point stencil, until its estimate of the error in energy is as ours."""
    pores = np.moveaxis(spanning(phases, axis), axis, 0)
    numbers, count, length = np.full(pores.shape, -1, np.int32), int(pores.sum()), len(pores)
    numbers[pores] = np.arange(count)
    pairs = []
    for across in range(pores.ndim):
        layers = np.moveaxis(numbers, across, 0)
        joined = (layers[:-1] >= 0) & (layers[1:] >= 0)
        pairs.append([layers[:-1][joined], layers[1:][joined]])
    low, high = np.hstack(pairs)
    links = sparse.csr_array((np.ones(len(low)), (low, high)), shape=(count, count))
    links += links.T
    inlet, outlet = (2.0 * np.bincount(end[end >= 0], minlength=count) for end in numbers[[0, -1]])
    matrix = (sparse.diags_array(links.sum(axis=1) + inlet + outlet) - links).tocsr()
    del links, pairs, low, high

    def energy(u: np.ndarray) -> float:
        return float(u @ (matrix @ u) - 2 * inlet @ u + inlet.sum())

    start = 1 - (np.nonzero(pores)[0] + 0.5) / length
    cycle = MULTIGRIDS[multigrid](matrix, max_coarse=500).aspreconditioner()
    stop = {"criteria": "rMr", "tol": tolerance * energy(start) ** 0.5 / 2, "maxiter": 500}
    u, failed = pyamg.krylov.cg(matrix, inlet, start, M=cycle, **stop)
    if failed:
        raise RuntimeError(f"CG with {multigrid} multigrid did not converge")
    return energy(u) * length**2 / pores.size


def voxel_mesh(comm: MPI.Comm, pores: np.ndarray) -> dolfinx.mesh.Mesh:
    dim, grid = pores.ndim, np.add(pores.shape, 1)
    lowest = np.argwhere(pores)[: None if comm.rank == 0 else 0]
    steps = np.array(list(itertools.product((0, 1), repeat=dim)))[:, ::-1]
    corners = np.ravel_multi_index(tuple((lowest[:, None] + steps).T), grid).T
    used, cells = np.unique(corners, return_inverse=True)
    points = np.column_stack(np.unravel_index(used, grid)).astype(float)
    cell = ("quadrilateral", "hexahedron")[dim - 2]
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
    mesh = dolfinx.mesh.create_mesh(comm, cells.reshape(corners.shape), geometry, points)
    mesh.topology.create_connectivity(dim - 1, dim)
    return mesh


def plain_permeability(
    mesh: dolfinx.mesh.Mesh, shape: tuple[int, ...], axis: int, solver: str, patience: float
) -> float:
    """On the rotated element, under a unit fall of pressure. NaN if it does not converge, or is
    still iterating after ``patience`` seconds."""
    dim, deadline = len(shape), time.perf_counter() + patience
    space, cells = (fem.functionspace(mesh, e) for e in (rotated_element(dim, (dim,)), ("DG", 0)))
    (u, p), (v, q) = (
        [kind(s) for s in (space, cells)] for kind in (ufl.TrialFunction, ufl.TestFunction)
    )
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    middles = dolfinx.mesh.compute_midpoints(mesh, dim - 1, outer)[:, :dim]
    on_sides = np.isclose(middles, 0) | np.isclose(middles, shape)
    held = (on_sides != on_sides[:, [axis]]) | ~on_sides.any(axis=1, keepdims=True)
    bcs = []
    for k in range(dim):
        line = space.sub(k).collapse()[0]
        dofs = fem.locate_dofs_topological((space.sub(k), line), dim - 1, outer[held[:, k]])
        bcs.append(fem.dirichletbc(fem.Function(line), dofs, space.sub(k)))
    viscous = rotated_viscous_form(1.0, u, v)
    inlet = dolfinx.mesh.meshtags(mesh, dim - 1, outer[np.isclose(middles[:, axis], 0)], 1)
    pressure, ds = (
        fem.Constant(mesh, shape[axis] * np.eye(dim)[axis]),
        ufl.ds(1, subdomain_data=inlet),
    )
    fields, nested = (
        [fem.Function(space, name="u"), fem.Function(cells, name="p")],
        solver == "MINRES",
    )
    problem = dolfinx.fem.petsc.LinearProblem(
        [[viscous, -p * ufl.div(v) * ufl.dx], [-q * ufl.div(u) * ufl.dx, None]],
        [ufl.dot(pressure, v) * ds, ufl.ZeroBaseForm((q,))],
        bcs=bcs,
        u=fields,
        P=[[viscous, None], [None, p * q * ufl.dx]] if nested else None,
        kind="nest" if nested else "mpi",
        petsc_options_prefix="rival_",
        petsc_options=(options := FLOW_SOLVERS[solver][dim]),
    )
    problem.A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    # The velocity's components are uncoupled, and only MUMPS in 3D is quicker with the zeros.
    both = problem.A, problem.P_mat
    for matrix in [one.getNestSubMatrix(0, 0) for one in both] if nested else [problem.A]:
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, nested or dim == 2)
    # The factor and the fields' solvers read their options only as they are set up.
    database = PETSc.Options("rival_")
    for name, value in options.items():
        database[name] = value

    def give_up_late(ksp: PETSc.KSP, iteration: int, _: float) -> None:
        if mesh.comm.bcast(time.perf_counter() > deadline):
            ksp.setTolerances(max_it=max(iteration, 1))

    if nested:
        problem.solver.setMonitor(give_up_late)
    problem.solve()
    for name in options:
        del database[name]
    carried = mesh.comm.allreduce(fem.assemble_scalar(fem.form(ufl.dot(pressure, fields[0]) * ds)))
    return carried / np.prod(shape) if problem.solver.getConvergedReason() > 0 else np.nan
