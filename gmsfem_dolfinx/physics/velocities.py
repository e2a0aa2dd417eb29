"""Velocity elements that are inf-sup stable beside a piecewise constant pressure."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np


def velocity_element(dim: int, symmetric: bool) -> Any:
    """``symmetric`` asks for Korn's inequality too, which Crouzeix–Raviart lacks."""
    if dim == 2:
        return "Lagrange", 2, (2,)
    return _linear_with_face_bubbles() if symmetric else ("CR", 1, (3,))


@cache
def _linear_with_face_bubbles() -> Any:
    """Continuous, with its values at the vertices and the faces' centroids as unknowns."""
    cell = basix.CellType.tetrahedron
    vertices, faces = basix.geometry(cell), basix.topology(cell)[2]
    points, weights = basix.make_quadrature(cell, 6)
    linears = np.vstack([1 - points.sum(axis=1), points.T])
    functions = np.vstack([linears, [linears[face].prod(axis=0) for face in faces]])
    cubics = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 3, points)
    nodes = [
        [vertex[None] for vertex in vertices],
        [np.zeros((0, 3))] * 6,
        [vertices[face].mean(axis=0, keepdims=True) for face in faces],
        [np.zeros((0, 3))],
    ]
    values = [[np.ones((len(at), 1, len(at), 1)) for at in entities] for entities in nodes]
    scalar = basix.ufl.custom_element(
        cell,
        (),
        (functions * weights) @ cubics.T,
        nodes,
        values,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.H1,
        discontinuous=False,
        embedded_subdegree=1,
        embedded_superdegree=3,
    )
    return basix.ufl.blocked_element(scalar, shape=(3,))
