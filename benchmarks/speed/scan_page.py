"""docs/scan-benchmarks.md, from the results on scans."""

from pathlib import Path

from benchmarks.speed.page import Results, fill_page, machine, table_rows


def write_scan_page(results: Results) -> None:
    fill_page(
        Path(__file__).with_suffix(".md"),
        "scan-benchmarks.md",
        machine=machine(),
        ours=table_rows(map(_our_row, results.values())),
        rivals=table_rows(
            _rival_row(one, name) for one in results.values() for name in one["rivals"]
        ),
    )


def _our_row(one: Results) -> list[str]:
    ours = one["ours"]
    best = min(rival["seconds"] for rival in one["rivals"].values() if "seconds" in rival)
    return [
        _title(one),
        str(one["ranks"]),
        f"{one['voxels'] / 1e6:.2g} M",
        f"{ours['seconds']:,.0f} s",
        f"**{ours['seconds'] / best:.1f} ×**",
        f"{ours['memory']:.1f} GB",
        f"{ours['memory'] * 1e6 / one['voxels']:.1f} kB",
        f"{ours['result'][0]:.4g}",
    ]


def _rival_row(one: Results, name: str) -> list[str]:
    rival = one["rivals"][name]
    if full := rival.get("full"):
        figures = f"{full['seconds']:,.0f} s", f"{full['memory']:.1f} GB"
        return [_title(one), name, *figures, f"{full['result'][0]:.4g}"]
    seconds = f"{rival['seconds']:,.0f} s*: " if "seconds" in rival else ""
    return [_title(one), name, seconds + rival["skipped"], "", ""]


def _title(one: Results) -> str:
    return f"{one['title']}, {one['shape'][0]:,}{'²³'[len(one['shape']) - 2]}"
