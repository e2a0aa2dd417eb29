"""One seed's problem, solved and judged."""

import logging
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler

import numpy as np
from dolfinx import fem

import gmsfem_dolfinx as gm
from stress.problems import PHYSICS, random_settings
from stress.reference import Reference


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
    def missed_unwarned(self):
        return not self.warning and not self.error - self.doubt <= 2 * self.tolerance

    @property
    def bound_fails(self):
        return self.bound is not None and self.bound < self.error - self.doubt - 1e-12

    @property
    def bound_is_loose(self):
        """Where the error is not round-off."""
        return (self.bound or 0) > 10 * self.error > 100 * max(self.direct, self.doubt, 1e-12)

    @property
    def warned_in_vain(self):
        """Though the tolerance holds with room to spare, as it does for a direct solve."""
        return bool(self.warning) and max(self.error, self.direct, self.doubt) < self.tolerance / 10

    def __str__(self):
        figures = ("tolerance", "estimate", "error", "bound", "direct", "doubt")
        shown = ", ".join(f"{name} {getattr(self, name) or 0:.1e}" for name in figures)
        return f"seed {self.seed}: {self.name}\n    {shown}, {self.iterations} iterations"


def pose(seed):
    """A case, its offline settings and its online settings."""
    random, physics = np.random.default_rng(seed), PHYSICS[seed % len(PHYSICS)]
    with _warnings():
        case = physics(random)
    offline, online = random_settings(random, case.problem.domain.dim)
    case.name = f"{physics.__name__}, {case.name}, {offline | online}"
    return case, offline, online


def run_trial(seed):
    case, offline, online = pose(seed)
    with _warnings() as records:
        solution = gm.offline(case.problem, **offline).solve(**online)
    assert solution.converged or records, "a miss must come with a warning"
    reference = Reference(case.plain, case.problem.domain, case.problem.space)
    field = fem.Function(case.problem.space)
    field.interpolate(case.offset)
    offset = field.x.array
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
        warning=" ".join(record.getMessage() for record in records),
    )


@contextmanager
def _warnings():
    logger, handler = logging.getLogger("gmsfem_dolfinx"), BufferingHandler(1000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
