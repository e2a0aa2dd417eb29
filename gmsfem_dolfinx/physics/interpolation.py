"""Where a space's unknowns lie in a cell. Each is a value at a point, or a mean over a facet."""

from collections.abc import Callable

import basix
import numpy as np
from dolfinx import fem


def corner_weights(space: fem.FunctionSpace) -> np.ndarray:
    """For each node of a cell, the weights of the corners in its position."""
    weights = _at_interpolation_points(space)
    if space.element.interpolation_ident:
        return weights
    # Sums of halves are exact, so that a node on a side of the box lies in it to the last bit.
    return np.round(4 * _shares(space) @ weights) / 4


def nodal_values(
    space: fem.FunctionSpace,
    points: np.ndarray,
    nodes: np.ndarray,
    function: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The unknowns at some ``nodes``, of a function that gives a row for each row of points.

    ``points`` are the positions of all nodes.
    """
    if space.element.interpolation_ident:
        return function(points[nodes])
    of_cell, geometry = space.dofmap.list, space.mesh.geometry
    places = np.zeros(len(points), np.int64)
    places[of_cell.ravel()] = np.arange(of_cell.size)
    cells, slots = np.divmod(places[nodes], of_cell.shape[1])
    used = np.nonzero(_shares(space))[1].reshape(of_cell.shape[1], -1)
    arms = geometry.x[geometry.dofmaps[0][cells]] - points[nodes, None]
    samples = points[nodes, None] + _at_interpolation_points(space)[used[slots]] @ arms
    values = function(samples.reshape(-1, 3))
    # The points of the two-point Gauss rule all have one weight.
    return values.reshape(len(nodes), used.shape[1], values.shape[1]).mean(axis=1)


def _shares(space: fem.FunctionSpace) -> np.ndarray:
    return np.asarray(space.element.basix_element.interpolation_matrix)


def _at_interpolation_points(space: fem.FunctionSpace) -> np.ndarray:
    reference = space.element.interpolation_points
    if space.mesh.ufl_cell().is_simplex:
        return np.column_stack([1 - reference.sum(axis=1), reference])
    corners = np.asarray(basix.geometry(space.mesh.basix_cell()))
    return np.where(corners, reference[:, None], 1 - reference[:, None]).prod(axis=2)
