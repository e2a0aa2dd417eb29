"""Velocity elements that are inf-sup stable beside a piecewise constant pressure."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from gmsfem_dolfinx.geometry.cells import are_parallelotopes
from gmsfem_dolfinx.geometry.domain import Domain


def suits_rotated(domain: Domain) -> bool:
    """Whether all cells are parallelograms or parallelepipeds. Collective.

    On other cells the rotated element lacks the linear functions, and does not converge.
    """
    if domain.mesh.ufl_cell().is_simplex:
        return False
    geometry = domain.mesh.geometry
    regular = are_parallelotopes(geometry.x[:, : domain.dim], geometry.dofmaps[0])
    return all(domain.comm.allgather(regular))


def velocity_element(domain: Domain, symmetric: bool) -> Any:
    """``symmetric`` asks for Korn's inequality too, which Crouzeix–Raviart lacks."""
    if domain.dim == 2:
        return "Lagrange", 2, (2,)
    if domain.mesh.ufl_cell().is_simplex and not symmetric:
        return "CR", 1, (3,)
    return _linear_with_face_bubbles(domain.mesh.basix_cell())


@cache
def _linear_with_face_bubbles(cell: basix.CellType) -> Any:
    """Continuous, with its values at the vertices and the faces' centroids as unknowns."""
    vertices, (_, edges, faces, _) = basix.geometry(cell), basix.topology(cell)
    degree = 3 if cell == basix.CellType.tetrahedron else 2
    points, weights = basix.make_quadrature(cell, 2 * degree)
    functions = _of_tetrahedron(points) if degree == 3 else _of_hexahedron(points)
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    nodes = [
        [vertex[None] for vertex in vertices],
        [np.zeros((0, 3))] * len(edges),
        [vertices[face].mean(axis=0, keepdims=True) for face in faces],
        [np.zeros((0, 3))],
    ]
    values = [[np.ones((len(at), 1, len(at), 1)) for at in entities] for entities in nodes]
    scalar = basix.ufl.custom_element(
        cell,
        (),
        (functions * weights) @ orthonormal.T,
        nodes,
        values,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.H1,
        discontinuous=False,
        embedded_subdegree=1,
        embedded_superdegree=degree,
    )
    return basix.ufl.blocked_element(scalar, shape=(3,))


def _of_tetrahedron(points: np.ndarray) -> np.ndarray:
    linears = np.vstack([1 - points.sum(axis=1), points.T])
    faces = basix.topology(basix.CellType.tetrahedron)[2]
    return np.vstack([linears, [linears[face].prod(axis=0) for face in faces]])


def _of_hexahedron(points: np.ndarray) -> np.ndarray:
    ramps = np.stack([1 - points.T, points.T], axis=1)
    trilinears = np.einsum("ap,bp,cp->abcp", *ramps).reshape(8, -1)
    humps = ramps.prod(axis=1)
    return np.vstack([trilinears, *(ramps[k] * humps[k - 1] * humps[k - 2] for k in range(3))])
