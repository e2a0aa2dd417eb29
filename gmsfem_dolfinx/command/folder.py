"""The output folder, which holds one run. Its summary lists the run's files with their hashes."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from gmsfem_dolfinx.command.pictures import PICTURES
from gmsfem_dolfinx.command.summary import NAME, write_summary
from gmsfem_dolfinx.parallel import on_root
from gmsfem_dolfinx.results.vtk_files import is_named_after, with_pieces
from gmsfem_dolfinx.staging import Earlier, digest, names_in, publish

SOLUTION, OVERVIEW = "solution", "overview.vti"
FIELDS, FIELDS_PICTURE = "fields.vti", "fields.png"


def publish_run(comm: MPI.Comm, stage: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Put the staged files in place of the earlier run, and return the full summary. Collective."""
    summary = summary | {"files": {}, "ranks": comm.size}
    return on_root(comm, lambda: _publish(stage, summary, _earlier_run(stage.parent)))


def extend_run(comm: MPI.Comm, stage: Path, published: dict[str, Any]) -> None:
    """Add the staged files to the run that was just published. Collective."""
    only_the_summary = Earlier(ours=[NAME], replaceable=[], lookalikes=[])
    on_root(comm, lambda: _publish(stage, published, only_the_summary))


def _publish(stage: Path, summary: dict[str, Any], earlier: Earlier) -> dict[str, Any]:
    names = sorted(names_in(stage), key=lambda name: name.endswith(".pvtu"))
    summary = summary | {"files": summary["files"] | {name: digest(stage / name) for name in names}}
    write_summary(stage, summary)
    publish(stage, [*names, NAME], earlier)
    return summary


def _earlier_run(folder: Path) -> Earlier:
    # Whatever a summary says, only files with the names of results are ever touched.
    fixed = {*PICTURES, OVERVIEW, f"{SOLUTION}.vti", FIELDS, FIELDS_PICTURE}
    results = [n for n in names_in(folder) if n in fixed or is_named_after(SOLUTION, n)]
    summary = _read_summary(folder)
    if summary is None:
        return Earlier(ours=[], replaceable=[], lookalikes=results)
    if not isinstance(files := summary.get("files"), dict):  # Version 0.1.0 kept no list.
        solution = with_pieces(folder / summary["solution"]) if "solution" in summary else []
        return Earlier(ours=[NAME], replaceable=solution, lookalikes=results)
    unchanged = [n for n in results if files.get(n) and files[n] == digest(folder / n)]
    return Earlier(ours=[*unchanged, NAME], replaceable=[], lookalikes=results)


def _read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if it has one that is ours."""
    try:
        summary = json.loads((folder / NAME).read_bytes())
        names_a_file = isinstance(summary.get("solution", ""), str)
        return summary if "gmsfem-dolfinx" in summary["versions"] and names_a_file else None
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        return None
