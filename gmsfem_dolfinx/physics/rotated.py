"""Rannacher and Turek's rotated multilinear element, on quadrilaterals and hexahedra."""

from functools import cache

import basix
import basix.ufl
import numpy as np
import ufl

_CELLS = {2: basix.CellType.quadrilateral, 3: basix.CellType.hexahedron}

# By dimension: the weight at which a straight channel two voxels wide, under a fall of pressure,
# carries its exact flow. At 1, a square duct of that width carries 1.78 times as much.
_QUADRATIC_WEIGHT = {2: 2, 3: 8}


@cache
def rotated_element(dim: int, shape: tuple[int, ...] = ()) -> basix.ufl._ElementBase:
    """The span of 1, x, y, z, x² − y² and y² − z², with the mean over each facet as unknown.

    In 2D the terms in z are left out. Unknown i belongs to facet i of the reference cell.
    `shape` is that of the values: () for a scalar, (dim,) for a vector. The functions are mapped
    from the reference cell, so they converge on parallelograms and parallelepipeds only
    (Rannacher and Turek, Numer. Methods Partial Differential Equations 8, 1992).
    """
    cell = _CELLS[dim]
    facet = basix.CellType.interval if dim == 2 else basix.CellType.quadrilateral

    points, weights = (np.asarray(array) for array in basix.make_quadrature(cell, 4))
    squares = points.T**2
    span = np.vstack([np.ones(len(points)), points.T, squares[:-1] - squares[1:]])
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points)

    on_facet, shares = (np.asarray(array) for array in basix.make_quadrature(facet, 2))
    vertices, topology = np.asarray(basix.geometry(cell)), basix.topology(cell)
    places = [[np.zeros((0, dim)) for _ in entities] for entities in topology]
    functionals = [[np.zeros((0, 1, 0, 1)) for _ in entities] for entities in topology]
    for index, corners in enumerate(topology[dim - 1]):
        origin = vertices[corners[0]]
        places[dim - 1][index] = origin + on_facet @ (vertices[corners[1:dim]] - origin)
        functionals[dim - 1][index] = shares.reshape(1, 1, -1, 1)

    scalar = basix.ufl.custom_element(
        cell,
        (),
        (span * weights) @ np.asarray(orthonormal).T,
        places,
        functionals,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.L2,
        discontinuous=False,
        embedded_subdegree=0,
        embedded_superdegree=2,
    )
    return basix.ufl.blocked_element(scalar, shape) if shape else scalar


def rotated_viscous_form(
    viscosity: ufl.core.expr.Expr | float, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr
) -> ufl.Form:
    """∫ μ∇u : ∇v for rotated velocities, with more weight on the gradient's variation in a cell.

    A pressure pushes only the facets across the flow, and the quadratic terms let those run ahead
    of the facets along it. The weight holds them back, and leaves linear fields their energy.
    """
    dim = len(u)
    points, weights = (np.asarray(array) for array in basix.make_quadrature(_CELLS[dim], 2))
    weight = _QUADRATIC_WEIGHT[dim]
    # The midpoint has the mean gradient. It is in the same rule, since FFCx miscompiles the sum of
    # a one-point rule and another on these cells.
    rule = {
        "quadrature_rule": "custom",
        "quadrature_points": np.vstack([points, np.full(dim, 0.5)]),
        "quadrature_weights": np.append(weight * weights, 1 - weight),
    }
    return viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx(metadata=rule)
