"""One experiment under mpirun: ``experiment KIND CASE SCALE RESULT.json``."""

import json
import sys
import traceback
from pathlib import Path

from mpi4py import MPI

from benchmarks.speed import repeats, reuse, scaling, scans, solves, tiles
from benchmarks.speed.cases import CASES

KINDS = {
    "solve": solves.compare,
    "alone": solves.on_one_rank,
    "stages": scaling.stages,
    "balance": scaling.balance,
    "loads": repeats.many_loads,
    "change": repeats.local_change,
    "reuse": reuse.reuse,
    "precondition": reuse.preconditioning,
    "scan": scans.compare,
    "full": tiles.full_size,
    "cells": tiles.every_cell,
    "ladder": tiles.ladder,
    "largest": tiles.largest,
}

if __name__ == "__main__":
    kind, name, scale, target = sys.argv[1:]
    case = (CASES | tiles.TILED_CASES | scans.SCAN_CASES)[name].scaled(float(scale))
    try:
        results = KINDS[kind](case)
    except Exception:  # At exit, PETSc would wait for the other ranks.
        traceback.print_exc()
        MPI.COMM_WORLD.Abort(1)
    if MPI.COMM_WORLD.rank == 0:
        Path(target).write_text(json.dumps(results | {"title": case.title}, indent=1))
