"""What the subcommands do. Each returns the exit status."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from importlib import resources
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.basis import Basis, load_basis, offline
from gmsfem_dolfinx.command.case import Case, check_keys, read_case
from gmsfem_dolfinx.command.folder import FIELDS, FIELDS_PICTURE, extend_run, publish_run
from gmsfem_dolfinx.command.geometry import (
    build_domain,
    build_geometry,
    carrying_clusters,
    geometry_defaults,
)
from gmsfem_dolfinx.command.output import (
    answers,
    check_output,
    check_probes,
    check_window,
    write_fields,
)
from gmsfem_dolfinx.command.physics import read_boundary, read_physics
from gmsfem_dolfinx.command.pictures import write_pictures
from gmsfem_dolfinx.command.scans import build_scan, upscaled_cells
from gmsfem_dolfinx.command.summary import NAME, Timings, listed
from gmsfem_dolfinx.command.temperature import solved_temperature
from gmsfem_dolfinx.errors import InputError, from_keywords
from gmsfem_dolfinx.files import check_writable, write_whole
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice, on_root, progress
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.windows import cells_in
from gmsfem_dolfinx.solvers.fine import solve_fine
from gmsfem_dolfinx.staging import staging
from gmsfem_dolfinx.upscaling.effective import check_bounds, check_conditions, upscale

DONE, NOT_CONVERGED = 0, 3

_UPSCALE: dict[str, Any] = {"conditions": "sample", "axes": None, "bounds": False}

# By dimension: the least that an unknown takes in a direct solve, with its mesh.
_REFERENCE_BYTES = {2: 1500, 3: 4000}


def solve_case(arguments: Namespace, comm: MPI.Comm) -> int:
    case = _open(arguments, comm, directory=True)
    goal = from_keywords(Goal, case.goal) if case.goal else None
    timings = Timings(comm, "mesh", "offline", "online", "reference", "output")
    problem = _pose(case, comm, timings)
    if arguments.reference:
        _refuse_oversized_reference(problem)
    with timings.stage("offline"):
        basis = _basis(case, problem, arguments.basis)
    reference = None
    if arguments.reference:
        progress(comm, "reference: solving on the fine grid")
        with timings.stage("reference"):
            reference = solve_fine(problem)
    with timings.stage("online"):
        solution = basis.solve(reference=reference, goal=goal, **case.online)
    if reference:
        timings["online"] -= solution._error_seconds
        timings["reference"] += solution._error_seconds
    with staging(comm, arguments.out) as stage:
        with timings.stage("output"):
            files = write_fields(stage, case, solution)
            found = answers(case, solution)
        summary = {
            **files,
            "fine_dofs": problem.fine_dofs,
            "coarse_dofs": solution.coarse_dofs,
            "converged": solution.converged,
            "estimate": solution.estimate,
            "bound": solution.bound,
            "energy": solution.energy,
            **found,
            "goal": solution.goal,
            "goal_estimate": solution.goal_estimate,
            "history": [step.columns() for step in solution.history],
            "timings": timings,
            "settings": _settings(case, basis.settings, basis._cut.quickest_method),
        }
        published = publish_run(comm, stage, summary)
    paths = [str(arguments.out / files[key]) for key in ("solution", "overview") if key in files]
    progress(comm, f"wrote {', '.join(paths)} and {arguments.out / NAME}")
    if arguments.plot:  # Last, so that a failure here does not cost the solve.
        progress(comm, "pictures: drawing")
        with staging(comm, arguments.out) as stage:
            pictures = write_pictures(stage, basis, solution, reference)
            extend_run(comm, stage, published)
        progress(comm, f"wrote {', '.join(path.name for path in pictures)} in {arguments.out}")
    return _status(case, solution.converged)


def build_basis(arguments: Namespace, comm: MPI.Comm) -> int:
    case = _open(arguments, comm, directory=False)
    basis = offline(_pose(case, comm, Timings(comm)), **case.offline)
    basis.save(arguments.out)
    progress(comm, f"wrote {arguments.out}: {basis.coarse_dofs:,} coarse unknowns")
    return DONE


def upscale_case(arguments: Namespace, comm: MPI.Comm) -> int:
    case, timings = _open(arguments, comm, directory=True), Timings(comm)
    physics, material = read_physics(case)
    if material.pop("source") is not None or case.boundary or case.points:
        notice(comm, "Upscaling sets its own loads; source, [boundary] and points are not used.")
    cells = upscaled_cells(case, comm)
    options: dict[str, Any] = _UPSCALE | case.upscale
    check_conditions(options["conditions"], options["bounds"])
    periodic = options["conditions"] == "periodic"
    check_bounds(options["bounds"], physics, on_voxels := cells == "voxels" and not periodic)
    if arguments.plot and not on_voxels:
        raise InputError("upscale draws only the fields on the voxels of a sample; drop --plot")
    if cells and periodic:
        case = replace(case, geometry={"cells": cells, "keep": "all"} | case.geometry)
    sample = _scan(case, comm, timings) if on_voxels else _sample(case, comm, timings, periodic)
    with timings.stage("upscale"):
        stages: dict[str, Any] = {"offline": case.offline, "online": case.online}
        result = upscale(sample, physics, **options, **stages, **material)
    estimate = max((solution.estimate for solution in result.solutions), default=0.0)
    summary: dict[str, Any] = {"porosity": result.porosity}
    for key in ("tensor", "tortuosity", "lower", "upper"):
        if (values := getattr(result, key)) is not None:
            summary[key] = listed(values)
    summary |= {"notes": result.notes, "converged": result.converged, "estimate": estimate}
    used = asdict(OfflineSettings(**result._offline_settings))
    settings = _settings(case, used, "cg" if on_voxels else "adaptive") | {"upscale": options}
    settings["geometry"] |= {"cells": cells} if cells else {}
    summary |= {"timings": timings, "settings": settings}
    progress(comm, f"porosity {result.porosity:.6g}, tensor\n{result.tensor}")
    if result.lower is not None:
        progress(comm, f"lower bounds {result.lower}\nupper bounds {result.upper}")
    with staging(comm, arguments.out) as stage:
        if has_fields := on_voxels and bool(result.solutions):
            with timings.stage("output"):
                summary["fields"] = result.save(stage / FIELDS).name
        published = publish_run(comm, stage, summary)
    progress(comm, f"wrote {f'{arguments.out / FIELDS} and ' * has_fields}{arguments.out / NAME}")
    if arguments.plot and has_fields:
        with staging(comm, arguments.out) as stage:
            result.plot(stage / FIELDS_PICTURE)
            extend_run(comm, stage, published)
        progress(comm, f"wrote {arguments.out / FIELDS_PICTURE}")
    return _status(case, result.converged)


def write_template(arguments: Namespace, comm: MPI.Comm) -> int:
    path = arguments.out or Path(f"{arguments.kind}.toml")

    def write() -> None:
        if os.path.lexists(path):
            raise InputError(f"{path} exists; remove it, or name another file with --out")
        template = resources.files(__package__) / "templates" / f"{arguments.kind}.toml"
        write_whole(path, template.read_bytes())

    on_root(comm, write)
    progress(comm, f"wrote {path}; run it with: gmsfem solve {path} --out out")
    return DONE


def _open(arguments: Namespace, comm: MPI.Comm, directory: bool) -> Case:
    """Read the case, and refuse all that can be refused before meshing."""
    case = on_root(comm, lambda: read_case(arguments.case, arguments.set))
    for name, settings in (("offline", OfflineSettings), ("online", OnlineSettings)):
        check_keys(f"[{name}]", getattr(case, name), [field.name for field in fields(settings)])
        settings(**getattr(case, name))
    check_keys("[upscale]", case.upscale, _UPSCALE)
    if case.goal:
        check_keys("[goal]", case.goal, [one.name for one in fields(Goal) if one.name != "form"])
    check_output(case)
    on_root(comm, lambda: check_writable(arguments.out, directory))
    return case


def _mesh[D: Domain | TiledDomain](comm: MPI.Comm, timings: Timings, build: Callable[[], D]) -> D:
    progress(comm, "mesh: building")
    with timings.stage("mesh"):
        domain = build()
    progress(comm, f"mesh: {_size(domain)}, porosity {domain.porosity:.4g}")
    return domain


def _size(domain: Domain | TiledDomain) -> str:
    if isinstance(domain, TiledDomain):
        cells = cells_in(domain, np.array([[0] * domain.dim, domain.repeat]))
        return f"{' x '.join(map(str, domain.repeat))} tiles, {cells:,} cells"
    return f"{domain.mesh.topology.index_map(domain.dim).size_global:,} cells"


def _scan(case: Case, comm: MPI.Comm, timings: Timings) -> VoxelScan:
    progress(comm, "scan: reading")
    with timings.stage("mesh"):
        scan = build_scan(case, comm)
    shape = " x ".join(map(str, scan.phases.shape))
    progress(comm, f"scan: {shape} voxels, porosity {scan.porosity:.4g}")
    return scan


def _sample(case: Case, comm: MPI.Comm, timings: Timings, periodic: bool) -> Domain:
    """The domain to upscale. A mesh file does not know its box, so the case may name one."""
    geometry = dict(case.geometry)
    box = geometry.pop("box", None) if "mesh" in geometry else None
    sample = replace(case, geometry=geometry)
    domain = _mesh(comm, timings, lambda: build_domain(sample, comm, "spanning", periodic))
    if box is not None:
        domain.box = box
    return domain


def _pose(case: Case, comm: MPI.Comm, timings: Timings) -> Problem:
    (physics, keywords), boundary = read_physics(case), read_boundary(case)
    domain = _mesh(comm, timings, lambda: build_geometry(case, comm, carrying_clusters(case)))
    if isinstance(domain, TiledDomain):
        check_window(case, domain)
    check_probes(case, domain)
    with timings.stage("offline"):
        return physics(domain, boundary=boundary, **keywords | solved_temperature(case, domain))


def _refuse_oversized_reference(problem: Problem) -> None:
    if isinstance(domain := problem.domain, TiledDomain):
        require_memory(
            domain.comm,
            problem.fine_dofs * _REFERENCE_BYTES[domain.dim],
            f"--reference, a direct solve for the {problem.fine_dofs:,} unknowns of all tiles,",
            "Leave it out, check a smaller array",
        )


def _basis(case: Case, problem: Problem, saved: Path | None) -> Basis:
    if saved is None:
        return offline(problem, **case.offline)
    basis = load_basis(saved, problem)
    for key, value in case.offline.items():
        if not np.array_equal(value, basis.settings[key]):
            notice(
                problem.domain.comm, f"The basis has {key} = {basis.settings[key]}, not {value}."
            )
    return basis


def _settings(
    case: Case, offline_settings: dict[str, Any], method: str = "adaptive"
) -> dict[str, Any]:
    return {
        "geometry": geometry_defaults(case) | case.geometry,
        "physics": read_physics(case)[1] | case.physics,
        "boundary": case.boundary,
        "points": case.points,
        "offline": offline_settings,
        "online": asdict(OnlineSettings.of(case.online, method)),
        "output": case.output,
        "goal": case.goal,
    }


def _status(case: Case, converged: bool) -> int:
    offline_only = OnlineSettings(**case.online).max_iterations == 0
    return DONE if converged or offline_only else NOT_CONVERGED
