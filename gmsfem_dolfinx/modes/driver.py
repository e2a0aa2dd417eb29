"""The offline stage: one driver for every problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.kinds import shared_out
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.modes.finder import ModeFinder, Modes
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.spaces import Space

# From a finder, a kind's name and its neighborhood to its modes and its local solver.
type Finding = Callable[[ModeFinder, int, Neighborhood], tuple[Modes, LocalSolver]]


class Reusable(NamedTuple):
    """What a model has for another layout, with results by their kinds' keys."""

    blocks: dict[int, Block]
    locals: dict[int, tuple[Modes, LocalSolver]]
    neighborhoods: dict[int, Neighborhood]
    supports: dict[int, np.ndarray]


def reusable(model: Model, layout: Layout) -> Reusable:
    """It holds nothing else of the model, which can thus be freed before the next one grows."""
    old = model.layout
    both = {kind: (modes, model.solvers[kind]) for kind, modes in model.modes.items()}
    blocks = old.block_kinds.keyed(model.blocks, layout.block_kinds)
    found = old.neighborhood_kinds.keyed(both, layout.neighborhood_kinds)
    return Reusable(blocks, found, *_unchanged(layout, model))


def build_model(
    layout: Layout,
    condense: Callable[[int], Block],
    space: Space,
    settings: OfflineSettings,
    earlier: Reusable | None = None,
    find: Finding | None = None,
) -> Model:
    """Condense each kind of block, and find the modes of each kind of neighborhood. Collective.

    Args:
        condense: Gives a kind of block that this rank holds.
        earlier: From a model with the same settings. The kinds that it has are not done again.
        find: What to do in place of finding the modes.
    """
    comm, kinds = layout.comm, layout.neighborhood_kinds
    old_blocks, old_locals, neighborhoods, supports = earlier or Reusable({}, {}, {}, {})
    blocks = shared_out(comm, layout.block_kinds, condense, old_blocks, "kinds of block")
    for kind in sorted(layout.neighborhoods.keys() - neighborhoods.keys()):
        neighborhoods[kind] = one = Neighborhood(kind, layout, blocks)
        supports[kind] = one.supports(layout, layout.neighborhoods[kind])
    finder = ModeFinder(layout, blocks, space, settings)

    def work(kind: int) -> tuple[Modes, LocalSolver]:
        return (find or ModeFinder.find)(finder, kinds.name(kind), neighborhoods[kind])

    found = shared_out(comm, kinds, work, old_locals, "kinds of neighborhood")
    solvers = {kind: solver for kind, (_, solver) in found.items()}
    modes = {kind: modes for kind, (modes, _) in found.items()}
    return Model(settings, space, layout, blocks, neighborhoods, supports, solvers, modes)


def _unchanged(
    layout: Layout, earlier: Model
) -> tuple[dict[int, Neighborhood], dict[int, np.ndarray]]:
    """The neighborhoods, with their supports, that an earlier model has in the very same place."""
    if earlier.layout.partition.members is not layout.partition.members:
        return {}, {}
    now, before = layout.neighborhood_kinds, earlier.layout.neighborhood_kinds
    if not np.array_equal(now.of, before.of):
        return {}, {}
    same = [kind for kind in layout.neighborhoods if now.keys[kind] == before.keys[kind]]
    return {k: earlier.neighborhoods[k] for k in same}, {k: earlier.supports[k] for k in same}
