"""Filling page.md with the measured figures."""

from collections.abc import Iterable
from itertools import groupby, product
from pathlib import Path
from string import Template

from benchmarks.paper.comparison import at_equal_dofs
from benchmarks.paper.rows import NORMS, ROOT, SNAPSHOT_TABLES, SPACES, STRATEGIES, Row, select
from gmsfem_dolfinx.files import replacing


def write_page(published: list[Row], measured: list[Row], run: str) -> Path:
    """``run`` says how long the run took, and on what."""
    text = Template(Path(__file__).with_name("page.md").read_text("utf-8")).substitute(
        run=run,
        score=_score(published, measured),
        elasticity=_online(select(published, physics="elasticity"), measured),
        stokes=_online(select(published, physics="stokes"), measured),
        snapshots=_snapshots(published, measured),
        worse=_worse(published, measured),
    )
    with replacing(path := ROOT / "docs" / "paper.md") as scratch:
        scratch.write_text(text, "utf-8")
    return path


def _score(published: list[Row], measured: list[Row]) -> str:
    stages = {
        "offline": select(published, strategy="offline"),
        "online": [row for row in published if row.strategy != "offline"],
    }
    lines = []
    for physics, (stage, rows) in product(("elasticity", "stokes"), stages.items()):
        counts = []
        for space in SPACES:
            here = select(rows, physics=physics)
            ratios = [r for row in here for r in _ratios(row, measured, space).values()]
            counts.append(f"{sum(ratio <= 1 for ratio in ratios)} of {len(ratios)}")
        lines.append([f"{physics.title()}, {stage}", *counts])
    return _table(["Published errors matched or beaten", *SPACES], lines)


def _online(published: list[Row], measured: list[Row]) -> str:
    """Each offline row and the second row with indicator 1, side by side."""
    lines = []
    rows = [row for row in published if row.table not in SNAPSHOT_TABLES]
    for (table, bases), group in groupby(rows, lambda row: (row.table, row.bases)):
        run = list(group)
        modes = [select(measured, table=table, bases=bases, space=s)[0].modes for s in SPACES]
        line = [f"{table}, {run[0].geometry}", bases, " / ".join(map(str, modes))]
        for row in (run[0], select(run, strategy="residual")[1]):
            line += [row.coarse_dofs, _side_by_side(row, measured)]
        lines.append(line)
    heading = ["Table", "Bases", "Our `modes`", "DOFs", "Offline", "DOFs", "Indicator 1"]
    return _table(heading, lines)


def _snapshots(published: list[Row], measured: list[Row]) -> str:
    lines = []
    for table in SNAPSHOT_TABLES:
        for full in select(published, table=table, snapshots="full"):
            like = {"table": table, "bases": full.bases, "snapshots": "randomized"}
            drawn = [select(published, **like)[-1]]
            drawn += [select(measured, space=space, **like)[0] for space in SPACES]
            shares = " / ".join(f"{row.snapshot_percent:.0f}" for row in drawn)
            errors = [_side_by_side(row, measured) for row in (full, drawn[0])]
            lines.append([f"{table}, {full.geometry}", full.coarse_dofs, *errors, shares])
    return _table(["Table", "DOFs", "Full", "Randomized", "Snapshots, % of full"], lines)


def _worse(published: list[Row], measured: list[Row]) -> str:
    """A line for each table and kind of row, with the DOFs of every row in which we lose."""
    lines = []
    for space in SPACES:
        losses: dict[tuple[int, str], list[tuple[float, str, Row]]] = {}
        for row in published:
            for norm, ratio in _ratios(row, measured, space).items():
                if ratio > 1:
                    losses.setdefault((row.table, _kind(row)), []).append((ratio, norm, row))
        for (table, kind), lost in sorted(losses.items()):
            dofs = ", ".join(map(str, sorted({row.coarse_dofs for _, _, row in lost})))
            norms = ", ".join(NORMS[n] for n in NORMS if any(n == norm for _, norm, _ in lost))
            ratio, norm, row = max(lost, key=lambda loss: loss[0])
            worst = f"{ratio:.3g} × ({NORMS[norm]} at {row.coarse_dofs})"
            lines.append([space, table, kind, dofs, norms, worst])
    heading = ["Space", "Table", "Rows", "At these DOFs", "Norms", "At worst"]
    return _table(heading, lines) if lines else "Nowhere."


def _kind(row: Row) -> str:
    return (
        row.snapshots if row.table in SNAPSHOT_TABLES else STRATEGIES.get(row.strategy, "offline")
    )


def _ratios(row: Row, measured: list[Row], space: str) -> dict[str, float]:
    """Our errors over a published row's."""
    errors = {norm: error for norm in NORMS if (error := getattr(row, norm)) is not None}
    return {norm: at_equal_dofs(row, measured, space, norm) / e for norm, e in errors.items()}


def _side_by_side(row: Row, measured: list[Row]) -> str:
    ours = [at_equal_dofs(row, measured, space, "h1_percent") for space in SPACES]
    return " / ".join(f"{error:.{3 if error >= 1 else 2}g}" for error in (row.h1_percent, *ours))


def _table(heading: list[str], lines: Iterable[Iterable[object]]) -> str:
    rows = [heading, ["---"] * len(heading), *lines]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
