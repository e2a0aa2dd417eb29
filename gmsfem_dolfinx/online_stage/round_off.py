"""The error that round-off in the fine matrix leaves, which no residual shows."""

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.parallel import summed

# Rounding errors mostly cancel. Against MUMPS, about this share of the worst case remains.
_UNCANCELLED = 0.04


def attainable_error(model: Model, rows: np.ndarray, energy: float) -> float:
    """Roughly, the least relative error in energy that a solution can have. Collective.

    A rounded matrix puts stray forces of ε Aᵢᵢ |uᵢ| on the unknowns. This is their work over the
    solution's range, relative to its energy.

    Args:
        rows: The fine solution, with a row for each node.
    """
    comm, sizes = model.layout.comm, abs(model.layout.routing.fetch(rows)).ravel()
    forces = sum(block.diagonal @ sizes[block.unknowns] for block in model.own_blocks.values())
    stray = np.finfo(float).eps * summed(comm, np.array([forces], dtype=float))[0]
    extremes = np.array([(sign * rows).max(axis=0, initial=-np.inf) for sign in (1, -1)])
    comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
    return float(_UNCANCELLED * stray * extremes.sum(axis=0).max() / energy)
