"""Rigid motions, and the bodies that no boundary condition keeps from them."""

import itertools
from collections.abc import Callable

from mpi4py import MPI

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
    if len(floating := floating_bodies(domain.comm, felt, body, len(bodies), resisted)):
        mine = nodes.points[nodes.of_cell[bodies.of_cell == floating[0], 0][:1], : domain.dim]
        point = np.concatenate(domain.comm.allgather(mine))[0]
        raise floating_error(len(floating), len(bodies), point)


def floating_bodies(
    comm: MPI.Comm, felt: np.ndarray, bodies: np.ndarray, count: int, resisted: np.ndarray | bool
) -> np.ndarray:
    """Of ``count`` bodies, given what constrained nodes feel of each motion, and their bodies."""
    motions = range(felt.shape[2])
    grams = np.zeros((count, len(motions), len(motions)))
    np.add.at(grams, bodies, felt.mT @ felt)
    grams = summed(comm, grams)
    scale = np.maximum(np.trace(grams, axis1=1, axis2=2), 1)
    grams[:, motions, motions] += resisted * scale[:, None]
    return np.flatnonzero(np.linalg.eigvalsh(grams)[:, 0] <= 1e-14 * scale)


def floating_error(floating: int, bodies: int, point: np.ndarray, hint: str = "") -> InputError:
    which = (
        "the domain is a floating body"
        if bodies == 1
        else f"{floating} of the domain's {bodies} separate bodies are floating, "
        f"the first at ({', '.join(f'{x:.4g}' for x in point)})"
    )
    return InputError(
        f"{which}: the Dirichlet conditions leave a constant or a rigid motion free, so the "
        f"solution is not unique. Prescribe values on a boundary of every body.{hint}"
    )
