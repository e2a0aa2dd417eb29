"""Random packings of discs or spheres at a given porosity."""

import itertools
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError, check_integer, check_number
from gmsfem_dolfinx.geometry.boxes.limits import require_room_for_count
from gmsfem_dolfinx.geometry.boxes.shapes import Rows, checked_box, finite_numbers

_UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}
_JAMMED = {2: 0.9, 3: 0.7}  # Fractions of the volume above which no random packing is found.
_TRIAL_HOLES = 2000
_MOST_SCALING = 0.15
_MARGIN = 1.01  # Holes are pushed apart as if this much larger, so that overlaps end exactly.
_STEP, _MOMENTUM = 0.25, 0.9  # Of the heavy-ball descent on the summed squared overlaps.


def random_packing(
    box: Rows,
    *,
    porosity: float,
    radius: float | Sequence[float],
    gap: float | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Rows (x, y, [z,] r) of discs or spheres placed at random inside a box. Not collective.

    Args:
        box: The low and the high corner.
        porosity: The fraction of the box that is left outside the holes. It is met exactly: all
            radii are scaled by one factor, which adds or takes at most half a hole's volume.
        radius: The holes' radius, or a range (low, high) to draw each from uniformly.
        gap: The least distance between two holes, and between a hole and the box. By default a
            fifth of the least radius.
        seed: The same seed gives the same packing.
    """
    corners = checked_box(box)
    check_number("porosity", porosity, at_most=1)
    wanted = "a number or a range (low, high)"
    low, high = np.broadcast_to(finite_numbers("radius", radius, wanted, (), (2,)), 2)
    if not 0 < low <= high:
        raise InputError(f"radius must be greater than 0, and a range must rise, not {radius!r}")
    gap = low / 5 if gap is None else gap
    check_number("gap", gap, above=-np.inf)
    if gap < 0:
        raise InputError(f"gap must not be negative, not {gap!r}")
    check_integer("seed", seed, 0)

    sides = corners[1] - corners[0]
    if porosity == 1:
        return np.empty((0, len(sides) + 1))
    random = np.random.default_rng(seed)
    with np.errstate(over="ignore"):
        volume = (1 - porosity) * (sides / high).prod()
    radii = high * _draw_radii(random, volume, low / high, len(sides))
    # Half the gap goes around each hole, and half along the sides.
    centers = _place(random, (sides - gap) / high, (radii + gap / 2) / high)
    if centers is None:
        raise InputError(
            f"porosity = {porosity:g} cannot be reached in this box with radius = {radius} and "
            f"gap = {gap:g}. Raise porosity, or lower radius or gap"
        )
    return np.column_stack([corners[0] + gap / 2 + high * centers, radii])


def _draw_radii(random: np.random.Generator, volume: float, low: float, dim: int) -> np.ndarray:
    """Radii from (low, 1), of balls that have ``volume`` together."""
    powers = volume / _UNIT_BALL[dim]
    count = powers / np.mean(np.linspace(low, 1, 100) ** dim)
    require_room_for_count(MPI.COMM_SELF, count, dim, "Raise radius")
    radii = np.empty(0)
    while (radii**dim).sum() < powers:
        radii = np.append(radii, random.uniform(low, 1, int(count) + 1))
    radii = radii[: abs(np.cumsum(radii**dim) - powers).argmin() + 1]
    factor = (powers / (radii**dim).sum()) ** (1 / dim)
    if abs(factor - 1) > _MOST_SCALING:
        raise InputError(
            f"radius is too large for this porosity: the nearest whole number of holes, "
            f"{len(radii)}, would need {factor:.2g} times that radius"
        )
    return factor * radii


def _place(random: np.random.Generator, sides: np.ndarray, radii: np.ndarray) -> np.ndarray | None:
    """Centres of balls that do not overlap, by pushing random ones apart; None if they jam."""
    dim = len(sides)
    lowest, highest = radii[:, None], sides - radii[:, None]
    filled = _UNIT_BALL[dim] * (radii**dim).sum()
    if (lowest > highest).any() or filled > _JAMMED[dim] * sides.prod():
        return None
    if len(radii) > 4 * _TRIAL_HOLES:
        # A jam shows sooner in a small part. The added room makes up for its nearer walls.
        part = sides * (_TRIAL_HOLES / len(radii)) ** (1 / dim) + 1.5 * radii.max()
        part = np.maximum(part, 3 * radii.max())
        if _place(np.random.default_rng(0), part, radii[:_TRIAL_HOLES]) is None:
            return None
    centers = random.uniform(lowest, highest)
    velocities = np.zeros_like(centers)
    checked_energy = np.inf
    for step in itertools.count(1):
        first, second = (
            KDTree(centers).query_pairs(2 * _MARGIN * radii.max(), output_type="ndarray").T
        )
        offsets = centers[first] - centers[second]
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-12)
        contact = radii[first] + radii[second]
        if (distances >= contact).all():
            return centers
        depths = np.maximum(_MARGIN * contact - distances, 0)
        if step % 100 == 0:
            if depths @ depths > 0.8 * checked_energy:
                break
            checked_energy = depths @ depths
        pushes = offsets * (depths / distances)[:, None]
        velocities *= _MOMENTUM
        np.add.at(velocities, first, _STEP * pushes)
        np.add.at(velocities, second, -_STEP * pushes)
        moved = np.clip(centers + velocities, lowest, highest)
        centers, velocities = moved, moved - centers
    return None
