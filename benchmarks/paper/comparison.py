"""Our errors at the paper's coarse DOFs."""

import numpy as np

from benchmarks.paper.rows import SNAPSHOT_TABLES, Row, select


def at_equal_dofs(published: Row, measured: list[Row], space: str, norm: str) -> float:
    """Our error beside a published row, with its logarithm interpolated in the DOFs.

    A published row beyond our last is set against that last one, which has fewer DOFs.
    """
    curve = sorted(_curve(published, select(measured, space=space)), key=lambda r: r.coarse_dofs)
    if curve[0].coarse_dofs > published.coarse_dofs:
        raise ValueError(f"every {space} space has more DOFs than {published}; use fewer modes")
    dofs, errors = zip(*((row.coarse_dofs, getattr(row, norm)) for row in curve), strict=True)
    return float(np.exp(np.interp(published.coarse_dofs, dofs, np.log(errors))))


def _curve(published: Row, measured: list[Row]) -> list[Row]:
    """Offline rows meet only offline spaces, and online rows the run with their strategy."""
    if published.table in SNAPSHOT_TABLES:
        return select(measured, table=published.table, snapshots=published.snapshots)
    same_table = select(measured, table=published.table)
    if published.strategy != "offline":
        run = select(same_table, bases=published.bases)
        return [row for row in run if row.strategy in ("offline", published.strategy)]
    spaces = select(measured, physics=published.physics, geometry=published.geometry)
    if same_table[0].snapshots == "full":  # These spaces do not depend on their table.
        return select(spaces, strategy="offline", snapshots="full")
    return select(same_table, strategy="offline")
