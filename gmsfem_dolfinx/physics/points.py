"""Forces and pins at points, on the nodes of a mesh."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.conditions import PointForce
from gmsfem_dolfinx.physics.nodes import Nodes


def shared_forces(
    located: Located, space: fem.FunctionSpace, loads: Sequence[PointForce]
) -> np.ndarray:
    """By hit, node of its cell and component: what that takes of its point's force."""
    shape, hits = tuple(space.value_shape), located.hits
    forces = np.array([fields.numbers(one.force, shape, "a point's force") for one in loads])
    shares = forces.reshape(len(loads), -1) / located.counts[:, None]
    return located.shapes(space) * shares[hits.points, None]


def nearest_node(domain: Domain, nodes: Nodes, at: Sequence[float]) -> tuple[np.ndarray, str]:
    """This rank's node for a pin, if it has that; and a note if the pin lies off the node."""
    cells = Located(domain, [at]).hits.cells
    near = nodes.of_cell[cells].ravel()
    keys, points = map(
        np.concatenate,
        zip(*domain.comm.allgather((nodes.keys[near], nodes.points[near])), strict=True),
    )
    chosen, note = nearest(points[:, : domain.dim], at)
    return np.flatnonzero(nodes.keys == keys[chosen]), note


def nearest(points: np.ndarray, at: Sequence[float]) -> tuple[int, str]:
    """The same among the nodes of the cells around a pin."""
    gaps = np.linalg.norm(points - at, axis=1)
    # Of equally near ones, the lowest along a slant that no mesh follows.
    heights = (points - at) @ np.e ** np.arange(points.shape[1])
    chosen = int(np.argmin(gaps + 1e-7 * heights))
    if gaps[chosen] <= 1e-4 * gaps.max():
        return chosen, ""
    place = ", ".join(f"{x:.6g}" for x in points[chosen])
    return chosen, f"The pin at {np.asarray(at).tolist()} holds the nearest node, at ({place})."
