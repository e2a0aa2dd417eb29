"""docs/benchmarks.md and its figure, from the results of all experiments."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template
from typing import Any

from matplotlib.figure import Figure

from benchmarks.speed.baselines import MOST_ITERATIONS

DOCS = Path("docs")

type Results = dict[str, Any]


def write_page(results: Results) -> None:
    solves, reuses, conditioned = (
        [one for name, one in results.items() if name.startswith(kind)]
        for kind in ("solve-", "reuse-", "precondition-")
    )
    _draw(solves)
    text = Template(Path(__file__).with_suffix(".md").read_text()).substitute(
        machine=machine(),
        most_iterations=MOST_ITERATIONS,
        loose=table_rows(_solve_row(one, "loose") for one in solves),
        tight=table_rows(_solve_row(one, "tight") for one in solves),
        memory=table_rows(_memory_row(one) for one in solves),
        winners=_winners(solves),
        scaling=table_rows(_scaling_rows(results)),
        balance=table_rows(_balance_row(results[f"balance-{ranks}"]) for ranks in (2, 8)),
        commands=", ".join(f"{name} {s:.1f} s" for name, s in results["commands"].items()),
        saving=table_rows(_saving_row(one) for one in reuses),
        conditioned=table_rows(_cg_row(one, row) for one in conditioned for row in one["rows"]),
    )
    (DOCS / "benchmarks.md").write_text(text)


def machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{os.cpu_count()} cores ({processor[1] if processor else 'unknown processor'})"


def table_rows(rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _against(ours: float, theirs: float) -> str:
    return f"{theirs:.1f} s (**{ours / theirs:.2f}**)"


def _solve_row(one: Results, accuracy: str) -> list[str]:
    ours = one[accuracy]
    seconds, stages, multigrid = ours["seconds"], ours["stages"], ours.get("multigrid")
    return [
        one["title"],
        f"{seconds:.1f} s = {stages['offline']:.1f} + {stages['online']:.1f}",
        f"{ours['error']:.1e}",
        f"{ours['coarse_dofs']:,}",
        _against(seconds, one["mumps"]["seconds"]),
        f"{_against(seconds, multigrid['seconds'])}, {multigrid['iterations']} its"
        if multigrid
        else "not reached",
    ]


def _memory_row(one: Results) -> list[str]:
    loose, tight, mumps = (one[k]["memory"] for k in ("loose", "tight", "mumps"))
    ours = [f"{value:.2f} GB (**{value / mumps:.2f}**)" for value in (loose, tight)]
    sizes = [one["title"], f"{one['loose']['unknowns']:,}", f"{one['mesh']:.1f} s"]
    return [*sizes, *ours, f"{mumps:.2f} GB"]


def _winners(solves: list[Results]) -> str:
    lines = []
    for label, key in (("MUMPS", "mumps"), ("Multigrid", None)):
        wins = [
            sum(
                (one[key] if key else one[accuracy].get("multigrid", {})).get(
                    "seconds", float("inf")
                )
                < one[accuracy]["seconds"]
                for one in solves
            )
            for accuracy in ("loose", "tight")
        ]
        lines.append(
            f"- {label} wins {wins[0]} of the {len(solves)} cases at 1 %, and {wins[1]} at 1e-6."
        )
    return "\n".join(lines)


def _scaling_rows(results: Results) -> Iterable[list[str]]:
    def changes(first: Results, second: Results, rows: dict[str, Any]) -> Iterable[list[str]]:
        for label, (pick, unit) in rows.items():
            a, b = pick(first), pick(second)
            yield [label, f"{a:.2f} {unit}", f"{b:.2f} {unit}", f"**{b / a:.2f}**"]

    memory = (lambda one: one["rank_memory"], "GB")
    net = (lambda one: one["rank_memory"] - one["idle"], "GB")
    one, two = results["ranks-1"], results["ranks-2"]
    yield [f"*{one['unknowns']:,} unknowns*", "*1 rank*", "*2 ranks*", ""]
    times = {
        "Meshing": (lambda r: r["mesh"], "s"),
        "Offline": (lambda r: r["stages"]["offline"], "s"),
    }
    memories = {"Peak memory a rank": memory, "The same, less the idle process": net}
    yield from changes(one, two, times | memories)
    small, large = results["size-0.2"], results["size-2"]
    yield ["*2 ranks*", f"*{small['unknowns']:,} unknowns*", f"*{large['unknowns']:,}*", ""]
    yield from changes(
        small, large, {"Offline and online": (lambda r: r["seconds"], "s")} | memories
    )


def _balance_row(one: Results) -> list[str]:
    def span(key: str, unit: float, digits: int) -> str:
        return f"{min(one[key]) / unit:,.{digits}f} to {max(one[key]) / unit:,.{digits}f}"

    spans = span("cells", 1, 0), span("work", 1, 2), span("bytes", 1e6, 1), span("memory", 1, 2)
    return [str(len(one["cells"])), f"{one['unknowns']:,}", *spans]


def _saving_row(one: Results) -> list[str]:
    seconds = [f"{one[key]:.2f} s" for key in ("offline", "save", "load", "solve", "substitute")]
    return [one["title"], f"{one['unknowns']:,}", *seconds, f"{one['megabytes']:.0f} MB"]


def _cg_row(one: Results, row: Results) -> list[str]:
    runs = [
        f"{its or f'over {MOST_ITERATIONS}'} ({s:.1f} s)" for its, s in (row["ours"], row["gamg"])
    ]
    return [
        one["title"],
        f"{row['unknowns']:,}",
        f"{row['neighborhoods']:,}",
        f"{row['contrast']:g}",
        *runs,
    ]


def _draw(solves: list[Results]) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    for axes, one in zip(figure.subplots(3, 2).flat, solves, strict=True):
        bars = {
            "GMsFEM to 1 %": one["loose"],
            "GMsFEM to 1e-6": one["tight"],
            "MUMPS": one["mumps"],
            "multigrid to 1 %": one["loose"].get("multigrid", {}),
            "multigrid to 1e-6": one["tight"].get("multigrid", {}),
        }
        seconds = [bar.get("seconds", 0) for bar in bars.values()]
        drawn = axes.barh(list(bars), seconds, color=["C0", "C0", "0.55", "0.8", "0.8"])
        axes.barh(
            list(bars)[:2],
            [bars[name]["stages"]["offline"] for name in list(bars)[:2]],
            color="navy",
        )
        axes.bar_label(drawn, [f"{s:.1f} s" if s else "not reached" for s in seconds], padding=3)
        axes.set(title=one["title"], xticks=[], xmargin=0.15)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(DOCS / "figures" / "benchmarks.png", dpi=100)
