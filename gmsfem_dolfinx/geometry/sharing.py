"""Groups of mesh entities on which all ranks agree."""

import dolfinx
import numpy as np


def shared(
    mesh: dolfinx.mesh.Mesh, groups: dict[str, np.ndarray], dim: int
) -> dict[str, np.ndarray]:
    """Put an entity in a group on every rank that holds it, if one has it there. Collective."""
    if mesh.comm.size == 1 or not groups:
        return groups
    marks = dolfinx.la.vector(mesh.topology.index_map(dim), dtype=np.int32)
    agreed = {}
    for name, members in groups.items():
        marks.array[:] = 0
        marks.array[members] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        agreed[name] = np.flatnonzero(marks.array != 0).astype(np.int32)
    return agreed
