"""Rigid motions, and those of them that no condition keeps a body from."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import uniform
from gmsfem_dolfinx.parallel import summed

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.system import FineSystem

# Loads are balanced if it takes less than this share of them to make them so.
BALANCED = 1e-5

_UNFELT = 1e-14

# A wall barely holds a motion that meets it at less than this squared sine, about 2°.
_GLANCING = 1e-3

BARELY_HELD = (
    "Slip walls barely hold a body, as the facets of a round bore do. That rigid motion depends on "
    "the mesh, and can be large. Stop it with a pin, or with one prescribed component."
)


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


def turns(motions: Callable[[np.ndarray], np.ndarray], steps: np.ndarray) -> np.ndarray:
    """How much each motion changes over some steps."""
    return motions(steps) - motions(0 * steps)


def products(
    comm: MPI.Comm, left: np.ndarray, right: np.ndarray, bodies: np.ndarray, count: int
) -> np.ndarray:
    """By body, those of two sets of fields that are given by node, component and field."""
    used = np.flatnonzero(left.any(axis=(1, 2)) & right.any(axis=(1, 2)))
    total = np.zeros((count, left.shape[2], right.shape[2]))
    np.add.at(total, bodies[used], left[used].mT @ right[used])
    return summed(comm, total)


def unfelt(grams: np.ndarray, resisted: np.ndarray | bool = False) -> np.ndarray:
    """By body, the projection onto the mixtures of motions that nothing feels.

    Args:
        grams: The products of what its conditions feel of each motion.
        resisted: By body and motion, whether that costs energy.
    """
    scales = np.maximum(np.trace(grams, axis1=1, axis2=2), 1)[:, None]
    sizes, mixtures = np.linalg.eigh(grams + np.eye(grams.shape[1]) * (resisted * scales)[:, None])
    return mixtures * (sizes <= _UNFELT * scales)[:, None] @ mixtures.mT


def is_barely_held(felt: np.ndarray, slid: np.ndarray, free: np.ndarray) -> bool:
    """From the products, by body, of what is felt of each motion and of its size on slip walls."""
    sizes = np.trace(slid, axis1=1, axis2=2)
    margins = np.linalg.eigvalsh(felt - _GLANCING * slid + free * sizes[:, None, None])[:, 0]
    return bool(np.any((margins < -_UNFELT * sizes) & (sizes > 0)))


def stopping_pins(
    comm: MPI.Comm, rows: np.ndarray, bodies: np.ndarray, keys: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The fewest unknowns that, if held, stop the free motions, on any number of ranks.

    They bear no force under balanced loads, and so leave the strains as they are.

    Args:
        rows, bodies, keys: For each candidate, its value in each motion, its body and its key.
        free: From :func:`unfelt`.
    """
    pins, favours = [np.empty(0, dtype=int)], 1 + 0.1 * uniform(keys)
    while (moving := np.trace(free, axis1=1, axis2=2) > 0.5).any():
        felt = np.vecdot(free[bodies], rows[:, None])
        scores, best = np.linalg.norm(felt, axis=1) * favours, np.zeros(len(free))
        np.maximum.at(best, bodies, scores)
        comm.Allreduce(MPI.IN_PLACE, best, op=MPI.MAX)
        winners = np.flatnonzero((scores == best[bodies]) & moving[bodies])
        pins.append(winners := winners[np.unique(bodies[winners], return_index=True)[1]])
        stopped = np.zeros(free.shape[:2])
        stopped[bodies[winners]] = (
            felt[winners] * (favours / best[bodies].clip(1e-300))[winners, None]
        )
        stopped = summed(comm, stopped)
        free = free - stopped[:, :, None] * stopped[:, None]
    return np.concatenate(pins)


def floating_note(floating: int, bodies: int, width: int) -> str:
    motion = "a constant" if width == 1 else "a rigid motion"
    which = "the domain" if bodies == 1 else f"{floating} of the domain's {bodies} bodies"
    return (
        f"The conditions leave {which} floating, so the solution is known up to {motion}. "
        "It is given with zero mean in that."
    )


def hinged_error(point: np.ndarray) -> InputError:
    return InputError(
        f"the body at {_shown(point)} is floating, and touches another at mere points or edges. "
        "Prescribe values on one of its boundaries, or leave it out."
    )


def unbalanced_error(
    bodies: int,
    centre: np.ndarray,
    resultants: np.ndarray,
    size: float,
    system: "FineSystem",
    hint: str = "",
) -> InputError:
    """``resultants`` are the loads' work in each rigid motion about the body's ``centre``, and
    ``size`` is the sum of the forces' sizes."""
    width, length = system.nodes.width, np.ptp(system.domain.box, axis=0).max()
    noise = 1e-12 * size * np.where(np.arange(len(resultants)) < width, 1, length)
    force, moments = np.split(np.where(abs(resultants) > noise, resultants, 0.0), [width])
    net = (
        f"net source and flux is {force[0]:.6g}" if width == 1 else f"net force is {_shown(force)}"
    )
    if len(moments):
        moment = f"{moments[0]:.6g}" if len(moments) == 1 else _shown(moments[::-1] * (1, -1, 1))
        net += f", and their moment about {_shown(centre)} is {moment}"
    which = "the domain" if bodies == 1 else f"the body at {_shown(centre)}, one of {bodies},"
    return InputError(
        f"{which} is a floating body, and its loads are not balanced: their {net}. Balance them, "
        f"or prescribe values on a boundary of every body.{hint}"
    )


def _shown(vector: np.ndarray) -> str:
    cleaned = np.where(abs(vector) > 1e-10 * abs(vector).max(), vector, 0.0)
    return f"({', '.join(f'{x:.6g}' for x in cleaned)})"
