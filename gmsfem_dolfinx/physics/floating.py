"""Rigid motions, and the bodies that no boundary condition keeps from them."""

import itertools
from collections.abc import Callable

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.pieces import Pieces
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics.nodes import Nodes


def translations(points: np.ndarray, width: int) -> np.ndarray:
    """The constant fields, by point, component and field."""
    return np.tile(np.eye(width), (len(points), 1, 1))


def translations_and_rotations(points: np.ndarray) -> np.ndarray:
    """The motions of a rigid body, by point, component and motion."""
    dim = points.shape[1]
    planes = list(itertools.combinations(range(dim), 2))
    rotations = np.zeros((len(points), dim, len(planes)))
    for k, (a, b) in enumerate(planes):
        rotations[:, a, k], rotations[:, b, k] = -points[:, b], points[:, a]
    return np.concatenate([translations(points, dim), rotations], axis=2)


def refuse_floating_bodies(
    domain: Domain,
    nodes: Nodes,
    constrained: np.ndarray,
    bodies: Pieces,
    motions: Callable[[np.ndarray], np.ndarray],
    resisted: np.ndarray | bool,
) -> None:
    """Raise if a motion that costs no energy leaves a body's constrained unknowns at rest."""
    cells, slots = np.nonzero(constrained.any(axis=1)[nodes.of_cell])
    held, body = nodes.of_cell[cells, slots], bodies.of_cell[cells]
    size = np.max(domain.box[1] - domain.box[0])
    felt = motions((nodes.points[held, : domain.dim] - domain.box[0]) / size)
    felt *= constrained[held, :, None]
    count = felt.shape[2]
    grams = np.zeros((len(bodies), count, count))
    np.add.at(grams, body, felt.transpose(0, 2, 1) @ felt)
    grams = summed(domain.comm, grams)
    scale = np.maximum(np.trace(grams, axis1=1, axis2=2), 1)
    grams[:, range(count), range(count)] += resisted * scale[:, None]
    floating = np.flatnonzero(np.linalg.eigvalsh(grams)[:, 0] <= 1e-14 * scale)
    if not len(floating):
        return
    mine = nodes.points[nodes.of_cell[bodies.of_cell == floating[0], 0][:1], : domain.dim]
    point = ", ".join(f"{x:.4g}" for x in np.concatenate(domain.comm.allgather(mine))[0])
    which = (
        "the domain is a floating body"
        if len(bodies) == 1
        else f"{len(floating)} of the domain's {len(bodies)} separate bodies are floating, "
        f"the first at ({point})"
    )
    raise InputError(
        f"{which}: the Dirichlet conditions leave a constant or a rigid motion free, so the "
        "solution is not unique. Prescribe values on a boundary of every body."
    )
