"""How time, memory and traffic change with the ranks and the size."""

import pickle
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import gmsfem_dolfinx as gm
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import COMM, Stopwatch, measured, peak_gigabytes, reset_peak
from benchmarks.speed.solves import ours, warm_up
from gmsfem_dolfinx.decomposition.meshed.decomposition import MeshedDecomposition
from gmsfem_dolfinx.modes.finder import ModeFinder


def stages(case: Case) -> dict[str, Any]:
    """Meshing, then a solve to 1 %. ``idle`` is the memory of the loaded libraries."""
    warm_up(case)
    reset_peak()
    idle, watch = peak_gigabytes(), Stopwatch()
    domain = case.domain()
    watch.lap("mesh")
    figures = measured({"ours": partial(ours, case, domain, 1e-2)}, patience=15)["ours"]
    unknowns = figures.pop("result")["unknowns"]
    return figures | {"mesh": watch["mesh"], "idle": idle, "unknowns": unknowns}


def balance(case: Case) -> dict[str, Any]:
    """Each rank's cells, local processor time and pickled bytes, in a solve to 1 %."""
    warm_up(case)
    domain, tally = case.domain(), {"work": 0.0, "bytes": 0}

    def tallied(task: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.process_time()
            result = task(*arguments)
            tally["work"] += time.process_time() - start
            return result

        return run

    def counting_dumps(message: Any) -> bytes:
        data = pickle.dumps(message)
        tally["bytes"] += len(data)
        return data

    # Ranks that wait spin, so only the calls that never communicate are timed.
    MeshedDecomposition.condensed = tallied(MeshedDecomposition.condensed)
    ModeFinder.find = tallied(ModeFinder.find)
    MPI.pickle.__init__(counting_dumps, pickle.loads)
    reset_peak()
    basis = gm.offline(case.problem(domain))
    basis.solve(tolerance=1e-2)
    model = basis._model
    cells = int(model.layout.partition.blocks.sizes[list(model.blocks)].sum())
    mine = tally | {"cells": cells, "memory": peak_gigabytes()}
    ranks = COMM.allgather(dict(mine))
    return {"unknowns": basis.problem.fine_dofs} | {key: [r[key] for r in ranks] for key in mine}
