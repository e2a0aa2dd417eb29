"""One seed's problem, solved and judged."""

import logging
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler

from mpi4py import MPI  # noqa: F401  (MPI is loaded before DOLFINx)

import numpy as np
from dolfinx import fem

import gmsfem_dolfinx as gm
from stress.conditions import CONDITIONS, PeriodicDice
from stress.laws import LAWS
from stress.problems import (
    PHYSICS,
    Dice,
    TensorDice,
    TiledDice,
    box_settings,
    random_settings,
    tiled_settings,
)
from stress.reference import Reference

# The seeds of arrays of tiles. Those above have meshes with box-shaped coarse cells or with CG.
TILED = range(1000, 1250)

# From this seed on, the cells are quadrilaterals or hexahedra.
FIRST_TENSOR = 1350

# From this seed on, there are tensor coefficients, thermal strain and quadratic elements.
FIRST_LAW = 1450

# From this seed on, there are convection, points, free bodies, slip and periodic sides.
FIRST_CONDITION = 1600


@dataclass
class Trial:
    """Errors are relative, in energy.

    Attributes:
        doubt: The error of the reference.
        direct: The error of a direct solve, once stored with the offset.
        warning: What the solve said, if anything.
    """

    seed: int
    name: str
    tolerance: float
    error: float
    doubt: float
    direct: float
    estimate: float
    bound: float | None
    iterations: int
    warning: str

    @property
    def is_above_round_off(self):
        return self.error > 10 * max(self.direct, self.doubt, 1e-12)

    @property
    def faults(self):
        least, attainable = self.error - self.doubt, max(self.error, self.direct, self.doubt)
        excused = max(self.direct, self.doubt, self.tolerance)
        found = {
            "missed unwarned": not self.warning and not least <= 2 * self.tolerance,
            "warned in vain": self.warning and attainable < self.tolerance / 10,
            "blamed round-off wrongly": "round-off" in self.warning and self.error > 1e4 * excused,
            "bound too low": self.bound is not None and self.bound < least - 1e-12,
            "bound too high": self.is_above_round_off and (self.bound or 0) > 10 * self.error,
        }
        return [name for name, is_there in found.items() if is_there]

    def __str__(self):
        figures = ("tolerance", "estimate", "error", "bound", "direct", "doubt")
        shown = ", ".join(f"{name} {getattr(self, name) or 0:.1e}" for name in figures)
        return f"seed {self.seed}: {self.name}\n    {shown}, {self.iterations} iterations"


def pose(seed):
    """A case, its offline settings and its online settings."""
    random, is_tiled = np.random.default_rng(seed), seed in TILED
    physics = PHYSICS[seed % (len(PHYSICS) - is_tiled)]  # Tiles take no Operator, the last.
    dice_type = TiledDice if is_tiled else Dice if seed < FIRST_TENSOR else TensorDice
    if seed >= FIRST_LAW:
        physics, dice_type = LAWS[seed % 2], (Dice, TiledDice, TensorDice)[seed % 3]
    with _warnings():
        if seed >= FIRST_CONDITION:
            physics, dice_type = CONDITIONS[seed % len(CONDITIONS)]
            case = physics(dice_type(random, 0.4))
        else:
            case = physics(random, dice_type)
    if issubclass(dice_type, TiledDice):
        offline, online = tiled_settings(random, case.problem.domain)
    else:
        settings = random_settings if seed < TILED.start else box_settings
        offline, online = settings(random, case.problem.domain.dim)
    if dice_type is PeriodicDice and len(offline) > 1:
        offline |= {"space": "enriched", "oversampling": 0}
    if dice_type is PeriodicDice:
        offline["coarse_cells"] = "boxes"
    case.name = f"{physics.__name__}, {case.name}, {offline | online}"
    return case, offline, online


def judged(seed):
    case, offline, online = pose(seed)
    solution, warning = solved(case.problem, offline, online)
    meshed = case.problem.expanded()
    reference = Reference(case.plain, meshed.domain, meshed.space)
    field = fem.Function(meshed.space)
    field.interpolate(case.offset)
    offset = field.x.array + reference.level
    return Trial(
        seed,
        case.name,
        online["tolerance"],
        error=reference.error(solution.u.x.array - offset),
        doubt=reference.doubt,
        direct=max(reference.unrefined, reference.error((reference.values + offset) - offset)),
        estimate=solution.estimate,
        bound=solution.bound,
        iterations=len(solution.history) - 1,
        warning=warning,
    )


def solved(problem, offline, online):
    """The solution, and what was said of its tolerance."""
    with _warnings() as records:
        solution = gm.offline(problem, **offline).solve(**online)
    said = (record.getMessage() for record in records)
    warning = " ".join(one for one in said if "floating" not in one)
    assert solution.converged or warning, "a miss must come with a warning"
    return solution, warning


@contextmanager
def _warnings():
    logger, handler = logging.getLogger("gmsfem_dolfinx"), BufferingHandler(1000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
