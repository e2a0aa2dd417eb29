"""The paper's experiments on our geometries. Each runs on one rank, by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from mpi4py import MPI

import gmsfem_dolfinx as gm
from benchmarks.paper.figures import draw_stages
from benchmarks.paper.norms import Norms
from benchmarks.paper.rows import ROOT, SNAPSHOT_TABLES, SPACES, Row, read_rows, select
from gmsfem_dolfinx.command.case import read_case
from gmsfem_dolfinx.command.geometry import build_domain
from gmsfem_dolfinx.command.physics import read_boundary, read_physics

# For each of the paper's counts of bases, the most modes that give about its offline size or
# less. An entry under None runs offline only, so that a published size lies between two of ours.
_ONLINE_MODES: dict[tuple[str, str], dict[int | None, int]] = {
    ("elasticity", "classic"): {1: 2, 2: 3, 4: 5, None: 6},
    ("elasticity", "enriched"): {1: 2, 2: 3, 4: 5, None: 6},
    ("stokes", "classic"): {1: 1, 2: 2, 3: 3},
    ("stokes", "enriched"): {1: 8, 2: 14, 3: 21, None: 22},
}
_SNAPSHOT_MODES = {"classic": {2: 2, 4: 4, 8: 8}, "enriched": {2: 10, 4: 24, 8: 51}}
_SNAPSHOT_SHARE = 0.2

_ONLINE: dict[str, dict[str, Any]] = {
    "all": {"marking": "all"},
    "residual": {"indicator": "residual", "theta": 0.7},
    "spectral": {"indicator": "spectral", "theta": 0.7},
}
# Far below every published error, so that runs end on the DOF budget or well ahead of it.
_TOLERANCE = 1e-7

# The bases and the sweeps of the paper's pictures.
_PICTURED = {"elasticity": (2, 1), "stokes": (1, 2)}


@dataclass(frozen=True)
class Experiment:
    """One offline size of one table, in one space."""

    table: int
    physics: str
    geometry: str
    space: str
    bases: int | None
    modes: int

    def run(self) -> list[Row]:
        return self._compare_snapshots() if self.table in SNAPSHOT_TABLES else self._enrich()

    def _enrich(self) -> list[Row]:
        basis = self._basis(**({"snapshots": "full"} if self.space == "classic" else {}))
        offline = basis.solve(max_iterations=0)
        rows = [self._row(basis, "offline", offline)]
        if self.bases is None:
            return rows
        published = select(read_rows(), table=self.table, bases=self.bases)
        for strategy, settings in _ONLINE.items():
            budget = max(row.coarse_dofs for row in select(published, strategy=strategy))
            record = partial(self._record, rows.append, basis, strategy)
            basis.solve(tolerance=_TOLERANCE, max_dofs=budget, callback=record, **settings)
        bases, sweeps = _PICTURED[self.physics]
        if (self.space, self.bases) == ("classic", bases):
            online = basis.solve(tolerance=_TOLERANCE, marking="all", max_iterations=sweeps)
            fine = fine_solution(self.physics, self.geometry)
            draw_stages(offline, online, fine, f"{self.physics}-{self.geometry}")
        return rows

    def _compare_snapshots(self) -> list[Row]:
        full = self._basis(snapshots="full")
        counts = _snapshot_counts(full)
        constants = full.problem.domain.dim
        drawn = round(_SNAPSHOT_SHARE * sum(counts) / len(counts)) - constants
        extra = max(drawn - self.modes, full.settings["extra_snapshots"])
        randomized = self._basis(snapshots="randomized", oversampling=4, extra_snapshots=extra)
        rows = []
        for basis in (full, randomized):
            percent = 100 * sum(_snapshot_counts(basis)) / sum(counts)
            rows.append(self._row(basis, "offline", basis.solve(max_iterations=0), percent))
        return rows

    def _basis(self, **settings: Any) -> gm.Basis:
        problem = fine_solution(self.physics, self.geometry).problem
        return gm.offline(problem, space=self.space, modes=self.modes, **settings)

    def _record(
        self, keep: Callable[[Row], None], basis: gm.Basis, strategy: str, solution: gm.Solution
    ) -> None:
        if len(solution.history) > 1:
            keep(self._row(basis, strategy, solution))

    def _row(
        self, basis: gm.Basis, strategy: str, solution: gm.Solution, percent: float | None = None
    ) -> Row:
        return Row(
            **vars(self),
            snapshots=basis.settings["snapshots"],
            snapshot_percent=percent,
            strategy=strategy,
            iteration=solution.history[-1].iteration,
            coarse_dofs=solution.coarse_dofs,
            **_norms(self.physics, self.geometry).errors(solution, basis),
        )


def all_experiments() -> list[Experiment]:
    """In an order in which neighbours cost about the same, so that dealing them out is fair."""
    tables = dict.fromkeys((row.table, row.physics, row.geometry) for row in read_rows())
    return [
        Experiment(table, physics, geometry, space, bases, modes)
        for space in SPACES
        for table, physics, geometry in tables
        for bases, modes in (
            _SNAPSHOT_MODES[space] if table in SNAPSHOT_TABLES else _ONLINE_MODES[physics, space]
        ).items()
    ]


@cache
def fine_solution(physics: str, geometry: str) -> gm.FineSolution:
    case = read_case(ROOT / "cases" / f"{physics}-{geometry}.toml", [])
    (kind, keywords), domain = read_physics(case), build_domain(case, MPI.COMM_SELF, keep="all")
    return gm.solve_fine(kind(domain, boundary=read_boundary(case), **keywords))


@cache
def _norms(physics: str, geometry: str) -> Norms:
    return Norms(fine_solution(physics, geometry))


def _snapshot_counts(basis: gm.Basis) -> list[int]:
    """The dimension of each neighborhood's snapshot space."""
    return [len(modes.eigenvalues) for modes in basis._model.modes.values()]
