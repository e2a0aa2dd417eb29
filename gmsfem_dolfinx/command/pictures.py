"""The pictures of ``gmsfem solve --plot``."""

from pathlib import Path

from gmsfem_dolfinx.basis import Basis
from gmsfem_dolfinx.parallel import notice, without_progress
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.pictures import fields, opengl
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.results.tiled import TiledSolution

# All that a run of any physics can write.
PICTURES = frozenset(
    f"{name}.png"
    for name in ("convergence", "enrichment", "geometry", "modes", "stages", "error", *fields.NAMES)
)


def write_pictures(
    folder: Path, basis: Basis, solution: Solution | TiledSolution, reference: FineSolution | None
) -> list[Path]:
    """Write every picture of a run that can be drawn here, and return the files. Collective."""
    comm = solution.problem.domain.comm
    written = [solution.plot_convergence(folder / "convergence.png")]
    if isinstance(solution, Solution):
        written.append(solution.plot_enrichment(folder / "enrichment.png"))
    if not opengl.has_opengl(comm):
        notice(comm, f"Some pictures were left out: {opengl.MISSING}")
        return written
    if isinstance(solution, Solution):
        written += [basis.plot(folder / "geometry.png"), basis.plot_modes(folder / "modes.png")]
    names = fields.drawable_fields(
        solution if isinstance(solution, Solution) else solution._close_up
    )
    written += [solution.plot(folder / f"{name}.png", name) for name in names]
    # The stages are drawn on a mesh of the whole, which tiles have only with a reference.
    if isinstance(solution, Solution) or reference is not None:
        with without_progress():
            stages = basis.solve(max_iterations=0), solution
        written.append(fields.plot_stages(*stages, reference, folder / "stages.png"))
        if reference is not None:
            written.append(fields.plot_stage_errors(*stages, reference, folder / "error.png"))
    return written
