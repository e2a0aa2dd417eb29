"""A goal on a tiled domain, as forces on the atlas."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.physics.fields import numbers
from gmsfem_dolfinx.physics.functional import empty_region, goal_field, spike
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.tiles.forces import Integrals
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.tables import grouped


class TiledFunctional:
    """J(u) = a constant + the work of some forces. Collective.

    Attributes:
        forces: By variant.
    """

    def __init__(self, system: TiledSystem, goal: Goal) -> None:
        is_heated = goal.field == "stress" and system.problem.tiled_temperature is not None
        if (goal.at is None and goal.region is None) or goal.field == "p" or is_heated:
            raise InputError(
                "on a tiled domain, a goal is u, the flux or the stress, at a point or over a "
                "region; and no stress under a temperature that varies. Use the expanded()."
            )
        atlas, u = system.atlas, fem.Function(system.atlas.space)
        field = goal_field(atlas, goal, u)
        self.forces: dict[int, list[Mixture]] = defaultdict(list)
        self.constant = 0.0
        for tiles, cells, weight in (
            _spike(system, goal.at) if goal.region is None else _mean(system, goal.region)
        ):
            nodes, form = np.unique(atlas.nodes.of_cell[cells]), field * weight * ufl.dx
            forces = Integrals(atlas, ufl.derivative(form, u)).alike(tiles, nodes)
            self.forces[int(system.tiling.variants[tiles[0]])].append(forces)
            self.constant += len(tiles) * fem.assemble_scalar(fem.form(form))


# Tiles of one variant, cells of the atlas, and the weight that the field has in them.
type _Part = tuple[np.ndarray, np.ndarray, ufl.core.expr.Expr]


def _spike(system: TiledSystem, at: Any) -> Iterator[_Part]:
    located = Located(system.domain, [numbers(at, (system.domain.dim,), "the goal's point")])
    (_, cells, places), keys = located.hits, system.atlas.nodes.cell_keys
    hit = np.lexsort((keys[cells], located.tiles))[:1]
    yield located.tiles[hit], cells[hit], spike(system.atlas, cells[hit], places[hit])


def _mean(system: TiledSystem, region: Any) -> Iterator[_Part]:
    atlas = system.atlas
    volumes = atlas.by_cell(1 * ufl.dx(atlas.domain.mesh))
    parts = [(tiles, cells) for tiles, cells in _region(system, region) if len(cells)]
    if not (volume := sum(len(tiles) * volumes[cells].sum() for tiles, cells in parts)):
        raise empty_region(region)
    for tiles, cells in parts:
        weights = np.bincount(cells, minlength=len(volumes)) / volume
        yield tiles, cells, atlas.cell_function(weights, "weight")


def _region(system: TiledSystem, region: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Its cells, for tiles in which they are the same."""
    atlas, dim, middles = system.atlas, system.domain.dim, system.atlas.centroids()
    for variant, tiles in system.tiling.of_variant.items():
        cells = np.flatnonzero(system.domain._atlas.variant_of_cell == variant)
        if isinstance(region, str | int):
            yield tiles, np.intersect1d(cells, atlas.domain.cells(region))
            continue
        box = numbers(region, (2, dim), "the goal's region")
        boxes = np.clip(box - system.tiling.shifts(tiles)[:, None], *atlas.domain.box)
        distinct, of_tile = np.unique(boxes, axis=0, return_inverse=True)
        for number, alike in grouped(of_tile, tiles).items():
            low, high = distinct[number]
            yield alike, cells[((low <= middles[cells]) & (middles[cells] <= high)).all(axis=1)]
