"""One experiment under mpirun: ``experiment KIND CASE SCALE RESULT.json``."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

from benchmarks.speed import reuse, scaling, solves
from benchmarks.speed.cases import CASES

KINDS = {
    "solve": solves.compare,
    "stages": scaling.stages,
    "balance": scaling.balance,
    "reuse": reuse.reuse,
    "precondition": reuse.preconditioning,
}

if __name__ == "__main__":
    kind, name, scale, target = sys.argv[1:]
    results = KINDS[kind](CASES[name].scaled(float(scale)))
    if MPI.COMM_WORLD.rank == 0:
        Path(target).write_text(json.dumps(results | {"title": CASES[name].title}, indent=1))
