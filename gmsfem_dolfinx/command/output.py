"""The [output] section of a case, and the files that hold a solution's fields."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.command.folder import OVERVIEW, SOLUTION
from gmsfem_dolfinx.command.geometry import has_tiles
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.geometry.tiles.window import checked_corners
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import notice, on_root
from gmsfem_dolfinx.results.probes import Probes
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.results.tiled import TiledSolution
from gmsfem_dolfinx.results.windows import cells_in, close_up

# An array of up to so many cells is written whole unasked. That takes seconds, and under 100 MB.
_MOST_CELLS = 500_000

# What a cell takes while it is meshed, filled and written.
_BYTES_PER_CELL = 1000


def check_output(case: Case) -> None:
    check_keys("[output]", case.output, ["window", "probes"])
    if "window" in case.output and not has_tiles(case):
        raise InputError(
            "[output] window chooses among tiles, and [geometry] has none. Leave it out: the "
            "solution file then holds the whole domain."
        )


def check_window(case: Case, domain: TiledDomain) -> None:
    """Refuse a window that could not be written after the solve. Collective."""

    def check() -> None:
        corners = checked_corners(case.output["window"], domain.repeat)
        name, cells = f"the window {corners.tolist()}", cells_in(domain, corners)
        if not cells:
            raise InputError(f"{name} holds only gaps")
        what = f"{name} with {cells:,} cells"
        require_memory(MPI.COMM_SELF, cells * _BYTES_PER_CELL, what, "Take fewer tiles")

    if "window" in case.output:
        on_root(domain.comm, check)


def check_probes(case: Case, domain: Domain | TiledDomain) -> None:
    """Refuse a probe that misses the domain before the solve. Collective."""
    probes = case.output.get("probes", [])
    if not isinstance(probes, list) or not all(isinstance(point, list) for point in probes):
        raise InputError(f"[output] probes must be a list of points, as [[0, 1]], not {probes!r}")
    try:
        Probes(domain, probes)
    except InputError as error:
        raise InputError(f"[output] probes: {error}") from None


def answers(case: Case, solution: Solution | TiledSolution) -> dict[str, Any]:
    """The summary's reactions, probes and peak. Collective."""
    peak = solution.peak._asdict() | {"point": solution.peak.point.tolist()}
    return {
        "reactions": {name: np.asarray(one).tolist() for name, one in solution.reactions.items()},
        "probes": solution.at(case.output.get("probes", [])).tolist(),
        "peak": {key: value for key, value in peak.items() if value != ()},
    }


def write_fields(folder: Path, case: Case, solution: Solution | TiledSolution) -> dict[str, Any]:
    """Write the files for ParaView, and return what the summary says of them. Collective."""
    if isinstance(solution, Solution):
        return {"solution": solution.save(folder / SOLUTION).name}
    overview = solution.save(folder / OVERVIEW)
    corners = case.output.get("window") or _default_window(solution)
    fine = solution.window(corners).save(folder / SOLUTION)
    return {"solution": fine.name, "window": corners, "overview": overview.name}


def _default_window(solution: TiledSolution) -> list[list[int]]:
    domain = solution._domain
    whole = checked_corners(None, domain.repeat)
    if (cells := cells_in(domain, whole)) <= _MOST_CELLS:
        return whole.tolist()
    if not np.array_equal(corners := close_up(domain, solution.peak.tile), whole):
        notice(
            domain.comm,
            f"The array has {cells:,} cells, so the solution file holds only the tiles "
            f"{corners.tolist()}, around the peak. [output] window chooses others.",
        )
    return corners.tolist()
