"""Run the experiments, each in fresh processes, and write the pages of benchmarks in docs/.

Arguments pick experiments by a part of their name; the others keep their last results.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.speed.measure import RESULTS
from benchmarks.speed.page import TARGETS, write_page
from benchmarks.speed.scan_page import write_scan_page
from benchmarks.speed.scans import SCAN_CASES
from benchmarks.speed.tile_page import write_tile_page
from benchmarks.speed.tiles import TILED_CASES

# Kind, case, size relative to the case's, and ranks.
TILED = {
    f"tiles-{kind}-{case}": (kind, case, 1, 2)
    for kind in ("full", "ladder", "largest")
    for case in TILED_CASES
    if (kind, case) != ("largest", "ten")
} | {"tiles-cells-plate": ("cells", "plate", 1, 2)}
SCANNED = {
    f"scans-{case}": ("scan", case, 1, 1 if case == "conductivity-128" else 2)
    for case in SCAN_CASES
}
MESHED = {
    **{f"solve-{case}": ("solve", case, 1, 2) for case in TARGETS},
    **{f"alone-{case}": ("alone", case, 1, 1) for case in ("free", "stokes", "spheres", "porous")},
    **{f"again-{kind}": (kind, "free", 1, 2) for kind in ("loads", "change")},
    **{f"size-2D-{scale}": ("stages", "clamped", scale, 2) for scale in (0.2, 2)},
    **{f"size-3D-{scale}": ("stages", "spheres", scale, 2) for scale in (0.3, 3)},
    **{f"balance-{ranks}": ("balance", "clamped", ranks / 8, ranks) for ranks in (2, 8)},
    **{f"reuse-{case}": ("reuse", case, 1, 2) for case in ("laplace", "stokes")},
    "precondition-laplace": ("precondition", "laplace", 1, 2),
}


def run(name: str) -> None:
    kind, case, scale, ranks = (TILED | SCANNED | MESHED)[name]
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    module = [sys.executable, "-m", "mpi4py", "-m", "benchmarks.speed.experiment"]
    arguments = [kind, case, str(scale), str(RESULTS / f"{name}.json")]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # For the baselines too.
    subprocess.run([mpirun, "-n", str(ranks), *module, *arguments], check=True, env=one_thread)


def time_commands() -> None:
    """The whole command on each shipped case, on one rank, after a run that compiles its forms."""
    seconds = {}
    for case in sorted(Path("cases").glob("*.toml")):
        command = [sys.executable, "-m", "gmsfem_dolfinx", "solve", case, "--out", RESULTS / "out"]
        for _ in range(2):
            start = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            seconds[case.stem] = time.perf_counter() - start
    (RESULTS / "commands.json").write_text(json.dumps(seconds))


def main(patterns: list[str]) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    for names, write in (
        (list(TILED), write_tile_page),
        (list(SCANNED), write_scan_page),
        ([*MESHED, "commands"], write_page),
    ):
        for name in names:
            if not patterns or any(pattern in name for pattern in patterns):
                print(name, flush=True)
                time_commands() if name == "commands" else run(name)
        if all((RESULTS / f"{name}.json").exists() for name in names):
            write({name: json.loads((RESULTS / f"{name}.json").read_text()) for name in names})


main(sys.argv[1:])
