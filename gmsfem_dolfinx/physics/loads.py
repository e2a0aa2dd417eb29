"""Loads as users give them, and loads and fields as the solvers take them."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.parallel import largest
from gmsfem_dolfinx.physics.boundary import AppliedBoundary
from gmsfem_dolfinx.physics.conditions import Boundary, Conditions, Points, check_same_ties, listed
from gmsfem_dolfinx.physics.fields import Data

EPSILON = float(np.finfo(float).eps)

# What is left of data after subtracting their like is round-off below this share of them.
CANCELLED = 100 * EPSILON


@dataclass(frozen=True, kw_only=True)
class Load:
    """A source, boundary data and points. What is left out stays as the problem has it.

    ``boundary`` replaces conditions by name. ``points`` replaces all forces at points, and the pins
    in their order. Both must constrain the same unknowns.
    """

    source: Data = None
    boundary: Boundary | None = None
    points: Points | None = None

    def _conditions(self, own: Conditions) -> Conditions | None:
        """Those that it makes of a problem's, unless it leaves them."""
        if self.boundary is None and self.points is None:
            return None
        check_same_ties(own, changed := own | listed(self.boundary, self.points))
        return changed


@dataclass(frozen=True)
class State:
    """A fine field: a row of ``u`` for each owned node and, in flow, ``p`` for each owned cell."""

    u: np.ndarray
    p: np.ndarray

    def __add__(self, other: "State") -> "State":
        return State(self.u + other.u, self.p + other.p)


@dataclass(frozen=True)
class FineLoad:
    """The right-hand side of the fine system.

    Attributes:
        forces, values: The assembled forces and the prescribed values, by owned node.
        inflows: What the constraint must come to in each owned cell. Empty without one.
    """

    forces: np.ndarray
    values: np.ndarray
    inflows: np.ndarray


@dataclass(frozen=True)
class AppliedLoad:
    """What reactions need of a load. It is taken at the solve, since data can change in place.

    Attributes:
        forces: On the system's ``supported`` nodes.
        net: The sum of the forces on all owned nodes.
    """

    boundary: AppliedBoundary
    forces: np.ndarray
    net: np.ndarray

    @classmethod
    def mixed(cls, weights: np.ndarray, loads: Sequence["AppliedLoad"]) -> "AppliedLoad":
        """A weighted sum of loads."""
        forces = np.tensordot(weights, [load.forces for load in loads], 1)
        return cls(loads[0].boundary, forces, weights @ [load.net for load in loads])


@dataclass(frozen=True)
class SplitLoad:
    """A load, parted into one whose solution has no energy and the rest.

    Attributes:
        offset: The solution of the first part.
        prescribed: The whole prescribed values, to the last bit.
        cancelled: The size of the forces that went into the first part, by owned node.
        resisted: Whether rigid motions have energy all the same, as under a Robin term.
    """

    rest: FineLoad
    offset: State
    prescribed: np.ndarray
    cancelled: np.ndarray
    resisted: bool
    applied: AppliedLoad


def without_round_off(comm: MPI.Comm, rest: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """What is left of some data once ``taken`` is out of them; or zero, if that is round-off."""
    left, size = (largest(comm, abs(rows)) for rows in (rest, taken))
    return np.zeros_like(rest) if left <= CANCELLED * size else rest
