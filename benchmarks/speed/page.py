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

# By case, the most that our time should be over the best rival's.
TARGETS = {
    **{
        case: {"loose": 1.0, "tight": 1.3}
        for case in ("clamped", "free", "clamped-contrast", "free-contrast", "stokes")
    },
    **{case: {"loose": 2.0, "tight": 2.5} for case in ("spheres", "spheres-contrast")},
    "porous": {"loose": 1.5},
}

type Results = dict[str, Any]


def write_page(results: Results) -> None:
    solves, alone, reuses, conditioned = (
        [one for name, one in results.items() if name.startswith(kind)]
        for kind in ("solve-", "alone-", "reuse-", "precondition-")
    )
    _draw(solves)
    fill_page(
        Path(__file__).with_suffix(".md"),
        "benchmarks.md",
        machine=machine(),
        most_iterations=MOST_ITERATIONS,
        loose=table_rows(_solve_row(results, case, "loose") for case in TARGETS),
        tight=table_rows(_solve_row(results, case, "tight") for case in TARGETS),
        alone=table_rows(_alone_row(one) for one in alone),
        loads=table_rows(_method_rows(results["again-loads"])),
        change=table_rows(_method_rows(results["again-change"])),
        memory=table_rows(_memory_row(one) for one in solves),
        scaling=table_rows(_scaling_rows(results)),
        balance=table_rows(_balance_row(results[f"balance-{ranks}"]) for ranks in (2, 8)),
        commands=", ".join(f"{name} {s:.1f} s" for name, s in results["commands"].items()),
        saving=table_rows(_saving_row(one) for one in reuses),
        conditioned=table_rows(_cg_row(one, row) for one in conditioned for row in one["rows"]),
    )


def fill_page(template: Path, name: str, /, **figures: object) -> None:
    """Write the page ``name`` of the manual: the template, with the figures in their places."""
    text = Template(template.read_text("utf-8")).substitute(figures)
    (DOCS / name).write_text(text, "utf-8")


def machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{os.cpu_count()} cores ({processor[1] if processor else 'unknown processor'})"


def table_rows(rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _split(run: Results) -> str:
    return f"{run['seconds']:.1f} s = {' + '.join(f'{s:.1f}' for s in run['stages'].values())}"


def _solve_row(results: Results, case: str, accuracy: str) -> list[str]:
    one = results[f"solve-{case}"]
    ours, direct = one[accuracy], one["mumps"]["seconds"]
    multigrid = ours.get("multigrid", {"seconds": direct})
    return [
        one["title"],
        _split(ours),
        f"{ours['error']:.1e}",
        f"{direct:.1f} s",
        f"{multigrid['seconds']:.1f} s, {multigrid['iterations']} its"
        if "multigrid" in ours
        else "gave up",
        f"**{ours['seconds'] / min(direct, multigrid['seconds']):.2f}**",
        str(TARGETS[case].get(accuracy, "")),
    ]


def _rivals(one: Results) -> list[tuple[str, Results]]:
    return sorted((name, run) for name, run in one["methods"].items() if name != "ours")


def _alone_row(one: Results) -> list[str]:
    ours, ((name, rival),) = one["methods"]["ours"], _rivals(one)
    ratio = f"**{ours['seconds'] / rival['seconds']:.2f}**"
    return [one["title"], _split(ours), f"{name}, {rival['seconds']:.1f} s", ratio]


def _method_rows(one: Results) -> Iterable[list[str]]:
    ours = one["methods"]["ours"]
    yield ["Ours", _split(ours), ""]
    for name, run in _rivals(one):
        yield [name, _split(run), f"**{ours['seconds'] / run['seconds']:.2f}**"]


def _memory_row(one: Results) -> list[str]:
    ours, multigrid = one["loose"], one["loose"].get("multigrid")
    return [
        one["title"],
        f"{ours['unknowns']:,}",
        f"{ours['coarse_dofs']:,}",
        f"{ours['memory']:.2f} GB",
        f"{1e6 * ours['memory'] / ours['unknowns']:.1f} kB",
        f"{one['mumps']['memory']:.2f} GB",
        f"{multigrid['memory']:.2f} GB" if multigrid else "",
    ]


def _scaling_rows(results: Results) -> Iterable[list[str]]:
    figures = {
        "Unknowns": (lambda run: run["unknowns"] / 1e6, "M"),
        "Time": (lambda run: run["seconds"], "s"),
        "Peak memory": (lambda run: run["memory"], "GB"),
        "The same, less the idle processes": (lambda run: run["memory"] - 2 * run["idle"], "GB"),
    }
    for dim in ("2D", "3D"):
        small, large = (run for name, run in results.items() if name.startswith(f"size-{dim}"))
        for label, (pick, unit) in figures.items():
            a, b = pick(small), pick(large)
            yield [f"{label}, {dim}", f"{a:.2f} {unit}", f"{b:.2f} {unit}", f"**{b / a:.1f}**"]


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
    figure = Figure(figsize=(11, 8), layout="constrained")
    for axes, one in zip(figure.subplots(4, 2).flat, solves, strict=True):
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
        axes.bar_label(drawn, [f"{s:.1f} s" if s else "gave up" for s in seconds], padding=3)
        axes.set(title=one["title"], xticks=[], xmargin=0.15)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(DOCS / "figures" / "benchmarks.png", dpi=100)
