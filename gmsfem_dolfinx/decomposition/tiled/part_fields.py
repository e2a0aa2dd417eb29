"""The fine field of a tiled domain, a few tiles at a time."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.parallel import Progress


class PartField(NamedTuple):
    """The field on one part of the atlas, in some of the tiles that have it.

    Attributes:
        nodes, cells: The part's, in the atlas.
        u: By tile, node and component.
        p: By tile and cell, in flow.
    """

    part: int
    nodes: np.ndarray
    cells: np.ndarray
    tiles: np.ndarray
    u: np.ndarray
    p: np.ndarray


def own_rows(cut: TiledDecomposition, tiles: np.ndarray | None = None) -> dict[int, np.ndarray]:
    """By kind, the rows of this rank's own blocks: all, or those that reach into some tiles."""
    rows = {kind: np.arange(cut.layout.owned[kind]) for kind in cut.blueprints}
    if tiles is None:
        return rows
    wanted = np.zeros(len(cut.system.tiling.variants), dtype=bool)
    wanted[tiles] = True
    for kind, blueprint in cut.blueprints.items():
        reached = cut.anchors(kind)[rows[kind], None] + [one.step for one in blueprint.members]
        rows[kind] = rows[kind][wanted[reached].any(axis=1)]
    return rows


def part_fields(
    cut: TiledDecomposition, source: FieldSource, rows: Mapping[int, np.ndarray]
) -> Iterator[PartField]:
    """The field in some held blocks, given by kind and row. It never communicates."""
    width = cut.system.atlas.nodes.width
    ticks = Progress(cut.layout.comm, "fine field").over(range(sum(map(len, rows.values()))))
    for kind, some in rows.items():
        anchors = cut.anchors(kind)[some]
        for chunk, u, p in source(kind, some):
            list(islice(ticks, len(u)))
            u = u.reshape(len(u), -1, width)
            for one in cut.blueprints[kind].members:
                tiles, cells = anchors[chunk] + one.step, slice(one.first_cell, None)
                pressures = p[:, cells][:, : len(one.cells)]
                yield PartField(
                    one.part, one.nodes, one.cells, tiles, u.take(one.at, axis=1), pressures
                )
