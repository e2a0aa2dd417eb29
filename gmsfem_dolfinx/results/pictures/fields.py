"""Pictures of fine fields and of their errors. All functions are collective."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.pictures.canvas import write_figure
from gmsfem_dolfinx.results.pictures.opengl import require_opengl
from gmsfem_dolfinx.results.pictures.overlays import arrows, streamlines
from gmsfem_dolfinx.results.pictures.panels import Look, draw_panels
from gmsfem_dolfinx.results.pictures.sections import section, views
from gmsfem_dolfinx.results.vtk import to_grid

if TYPE_CHECKING:
    import pyvista

    from gmsfem_dolfinx.results.fields import FineSolution
    from gmsfem_dolfinx.results.solution import Solution
    from gmsfem_dolfinx.results.tiled import TiledSolution

    type Stage = Solution | TiledSolution

_OTHER_FIELDS = {
    "p": ("Pressure", Look("p", "RdYlBu_r")),
    "von_mises": ("Von Mises stress", Look("von Mises stress", "inferno")),
    "flux": ("Flux", Look("|flux|", overlay=streamlines)),
}
NAMES = ("u", *_OTHER_FIELDS)
_ERROR = Look("|u − reference u|", "magma", spacing="log")


def drawable_fields(solution: "FineSolution") -> dict[str, tuple[str, Look]]:
    """The title and the look of each field that a solution has."""
    present = {*solution.problem.derived_fields(solution.u), *["p"] * (solution.p is not None)}
    others = {name: drawn for name, drawn in _OTHER_FIELDS.items() if name in present}
    return {"u": _of_unknown(solution.problem), **others}


def plot_field(
    solution: "FineSolution", path: str | Path, field: str | None, reference: "FineSolution | None"
) -> Path:
    """One field; in 3D, on three cuts."""
    domain, known = solution._system.domain, drawable_fields(solution)
    if field is None:
        field = "u" if reference is None else "error"
    check_choice("field", field, (*known, "error"))
    if (field == "error") != (reference is not None):
        raise InputError("the field 'error' needs a reference, and no other field takes one")
    if reference is None:
        (title, look), name = known[field], field
    else:
        _refuse_other_space(solution, reference)
        title, look, name = _energy_error(solution, reference), _ERROR, "u"
    require_opengl(domain.comm)
    grid = _grid(solution, minus=reference)
    panels = {
        view.name: section(domain.comm, grid, name, view)
        for view in views(domain.comm, grid, domain.box)
    }
    return write_figure(domain.comm, path, lambda figure: draw_panels(figure, title, panels, look))


def plot_stages(
    offline: "Stage", online: "Stage", reference: "FineSolution | None", path: str | Path
) -> Path:
    """The fine solution, if there is one, beside the offline and the online solution."""
    grids = {}
    if reference is not None:
        grids[f"fine: {reference.problem.fine_dofs:,} DOFs"] = _grid(reference)
    for stage, solution in (("offline", offline), ("online", online)):
        error = "" if reference is None else f"\n{_energy_error(solution, reference)}"
        grids[f"{stage}: {solution.coarse_dofs:,} coarse DOFs{error}"] = _grid(solution)
    title, look = _of_unknown(online._system.problem)
    return _side_by_side(online.problem, title, grids, replace(look, overlay=None), path)


def plot_stage_errors(
    offline: "Stage", online: "Stage", reference: "FineSolution", path: str | Path
) -> Path:
    """Where the offline and the online solution differ from the fine one."""
    grids = {
        f"{stage}: {_energy_error(solution, reference)}": _grid(solution, minus=reference)
        for stage, solution in (("offline", offline), ("online", online))
    }
    return _side_by_side(online.problem, "Error", grids, _ERROR, path)


def _side_by_side(
    problem: Problem,
    title: str,
    grids: dict[str, "pyvista.UnstructuredGrid"],
    look: Look,
    path: str | Path,
) -> Path:
    comm = problem.domain.comm
    require_opengl(comm)
    view = views(comm, next(iter(grids.values())), problem.domain.box)[0]
    panels = {name: section(comm, grid, "u", view) for name, grid in grids.items()}
    title = f"{title}, {view.name}" if view.name else title
    return write_figure(comm, path, lambda figure: draw_panels(figure, title, panels, look))


def _of_unknown(problem: Problem) -> tuple[str, Look]:
    if isinstance(problem, Stokes):
        # A few fast channels would leave all other pores dark on a linear scale.
        return "Velocity", Look("speed |u|", overlay=streamlines, spacing="root")
    if isinstance(problem, Elasticity):
        return "Displacement", Look("|u|", overlay=arrows)
    return "Solution", Look("|u|" if problem.space.value_shape else "u")


def _grid(
    solution: "FineSolution | Stage", minus: "FineSolution | None" = None
) -> "pyvista.UnstructuredGrid":
    if minus is None:
        return to_grid(solution._system, solution.u, solution.p)
    difference = solution.u.copy()
    difference.x.array[:] -= minus.u.x.array
    if not difference.ufl_shape:  # Vectors are drawn by their length anyway.
        difference.x.array[:] = abs(difference.x.array)
    return to_grid(solution._system, difference, None)


def _energy_error(solution: "FineSolution | Stage", reference: "FineSolution") -> str:
    return f"{100 * solution.errors(reference)['error_energy']:.3g} % error in energy"


def _refuse_other_space(solution: "FineSolution", reference: "FineSolution") -> None:
    mine, other = solution.problem, getattr(reference, "problem", None)
    if not (
        type(other) is type(mine)
        and reference._system.domain.mesh is solution._system.domain.mesh
        and reference.u.ufl_element() == solution.u.ufl_element()
    ):
        raise InputError("reference must be a solution of the same physics on the same mesh")
