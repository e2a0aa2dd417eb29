"""docs/tile-benchmarks.md, from the results on tiled domains."""

from pathlib import Path

from benchmarks.speed.page import Results, fill_page, machine, table_rows
from benchmarks.speed.tiles import TILED_CASES

_ON_THE_PLATE = ("uniform", "varying", "overview", "peak")


def write_tile_page(results: Results) -> None:
    full, ladders, largest = (
        {name: results.get(f"tiles-{kind}-{name}") for name in TILED_CASES}
        for kind in ("full", "ladder", "largest")
    )
    direct = (_best(one["rungs"][-1], mumps=True)["error"] for one in ladders.values())
    fill_page(
        Path(__file__).with_suffix(".md"),
        "tile-benchmarks.md",
        machine=machine(),
        full=table_rows(_full_row(full[name], ladders[name], largest[name]) for name in full),
        details=table_rows(map(_details_row, full.values())),
        largest=table_rows(_largest_row(one) for one in largest.values() if one),
        common=table_rows(map(_common_row, ladders.values())),
        **{key: f"{results['tiles-cells-plate'][key]:.1f} s" for key in _ON_THE_PLATE},
        agreement=f"{max(direct):.0e}",
    )


def _full_row(one: Results, ladder: Results, largest: Results | None) -> list[str]:
    ours, runs = one["loose"], filter(None, [ladder["rungs"][-1], largest])
    rate = min(rival["seconds"] / run["unknowns"] for run in runs for rival in run["rivals"])
    theirs = rate * ours["unknowns"]
    return [
        one["title"],
        _millions(ours),
        f"{ours['seconds']:.1f} s",
        f"{ours['memory']:.1f} GB",
        f"{theirs:,.0f} s",
        f"**{theirs / ours['seconds']:.0f} ×**",
        f"{one['tight']['seconds']:.1f} s",
    ]


def _details_row(one: Results) -> list[str]:
    ours, tenth = one["loose"], one["tenth"]
    return [
        one["title"],
        f"{ours['tiles']:,}",
        "{:,}; {:,}".format(*ours["kinds"]),
        f"{ours['coarse_dofs']:,}",
        f"{ours['iterations']}; {one['tight']['iterations']}",
        " + ".join(f"{seconds:.1f}" for seconds in ours["stages"].values()) + " s",
        f"{tenth['seconds']:.1f} s: {ours['tiles'] / tenth['tiles']:.1f} × the tiles take "
        f"{ours['seconds'] / tenth['seconds']:.1f} ×",
    ]


def _largest_row(one: Results) -> list[str]:
    (rival,) = one["rivals"]
    name = "MUMPS" if rival["name"] == "mumps" else _multigrid(rival)
    figures = f"{rival['seconds']:.0f} s", f"{rival['memory']:.0f} GB", f"{one['our_error']:.2%}"
    return [one["title"], _millions(one), name, *figures]


def _multigrid(rival: Results) -> str:
    threshold = "default threshold" if rival["name"] < 0 else f"threshold {rival['name']}"
    return f"Multigrid, {threshold}, {rival['iterations']} iterations"


def _common_row(one: Results) -> list[str]:
    last, won_from = one["rungs"][-1], "none of them"
    for rung in reversed(one["rungs"]):
        if rung["ours"]["seconds"] >= min(rival["seconds"] for rival in rung["rivals"]):
            break
        won_from = f"{rung['ours']['tiles']} tiles, {_millions(rung)}"
    times = (last["ours"], _best(last, mumps=True), _best(last, mumps=False))
    cells = [f"{one['seconds']:.1f} s" if one else "stopped at 3 × MUMPS" for one in times]
    return [one["title"], _millions(last), *cells, won_from]


def _best(rung: Results, mumps: bool) -> Results:
    rivals = [rival for rival in rung["rivals"] if (rival["name"] == "mumps") == mumps]
    return min(rivals, key=lambda rival: rival["seconds"], default={})


def _millions(one: Results) -> str:
    millions = one["unknowns"] / 1e6
    return f"{millions:,.0f} M" if millions >= 10 else f"{millions:.2g} M"
