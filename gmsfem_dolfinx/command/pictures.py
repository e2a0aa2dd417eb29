"""The pictures of ``gmsfem solve --plot``."""

from pathlib import Path

from gmsfem_dolfinx.basis import Basis
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.pictures import fields, opengl
from gmsfem_dolfinx.results.solution import Solution

# All that a run of any physics can write.
PICTURES = frozenset(
    f"{name}.png"
    for name in ("convergence", "enrichment", "geometry", "modes", "stages", "error", *fields.NAMES)
)


def write_pictures(
    folder: Path,
    basis: Basis,
    solution: Solution,
    offline_solution: Solution,
    reference: FineSolution | None,
) -> list[Path]:
    """Write every picture of a run that can be drawn here, and return the files. Collective."""
    comm = solution.problem.domain.comm
    written = [
        solution.plot_convergence(folder / "convergence.png"),
        solution.plot_enrichment(folder / "enrichment.png"),
    ]
    if not opengl.has_opengl(comm):
        notice(comm, f"Some pictures were left out: {opengl.MISSING}")
        return written
    stages = offline_solution, solution
    written += [
        basis.plot(folder / "geometry.png"),
        basis.plot_modes(folder / "modes.png"),
        *(solution.plot(folder / f"{name}.png", name) for name in fields.drawable_fields(solution)),
        fields.plot_stages(*stages, reference, folder / "stages.png"),
    ]
    if reference is not None:
        written.append(fields.plot_stage_errors(*stages, reference, folder / "error.png"))
    return written
