"""Patches: the nodes of the atlas in so few sets that tables over all tiles stay small."""

import numpy as np

from gmsfem_dolfinx.geometry.keys import point_keys, row_keys, scramble, sum_keys
from gmsfem_dolfinx.geometry.pieces import Pieces, components
from gmsfem_dolfinx.geometry.tiles.atlas import Atlas
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.facets import Facets
from gmsfem_dolfinx.physics.tiles.tiling import Copies, Tiling
from gmsfem_dolfinx.tables import grouped, incidence, ordinals, rows_of, runs


class Patches:
    """A *patch* is a set of nodes that lie in the same parts, sides and groups of facets, as do
    their partners across every seam. So seams join whole patches, node by node in their order.
    A *joint* is a set of copies of patches that seams have made one.

    Args:
        parts: Sets of the atlas's cells.
        pinned: Nodes that must be patches of their own.

    Attributes:
        of_node, ordinals: Each node's patch, and its place in that.
        nodes: Those of each patch, in order.
        keys, sizes: By patch.
        ends: By patch and axis: 0 or 1 in the tile's low or high side, and else −1.
        of_part: Parts × patches.
        joints: The joint of each of the ``copies``.
        examples: A copy in each joint.
    """

    def __init__(
        self,
        atlas: Atlas,
        system: FineSystem,
        tiling: Tiling,
        facets: Facets,
        parts: Pieces,
        pinned: np.ndarray,
    ) -> None:
        nodes, count = system.nodes, system.nodes.owned
        links = {seam: facets.joined_nodes(seam) for seam in tiling.pairs | tiling.rounds}
        variants, (ends, wrapped) = tiling.variant_of_node, _places(system)
        posture = variants * 27 + (ends + 1) @ 3 ** np.arange(ends.shape[1])
        in_parts = _met(nodes.of_cell, parts.of_cell, count)
        looks = row_keys(posture, in_parts, _facets_met(atlas, facets, count))
        sites = components(count, *np.hstack([np.empty((2, 0), int), *links.values()]))[1]
        labels = row_keys(looks, _met(sites[:, None], looks, count)[sites])
        # Their place cannot pair off twins, as at a crack, so they and their partners stand alone.
        is_twin = _is_repeated(row_keys(posture, wrapped)) & (ends >= 0).any(axis=1)
        alone = np.flatnonzero(np.isin(sites, np.append(sites[is_twin], sites[pinned])))
        labels[alone] = row_keys(labels[alone], alone)

        _, firsts, of_node = np.unique(labels, return_index=True, return_inverse=True)
        keys = sum_keys(of_node, scramble(nodes.keys), len(firsts))
        order = np.lexsort((keys, variants[firsts]))
        self.of_node, self.keys = order.argsort()[of_node], keys[order]
        self.ends = ends[firsts[order]]
        self.sizes = np.bincount(self.of_node)
        ordered = np.lexsort((nodes.keys, wrapped, self.of_node))
        self.nodes = grouped(self.of_node[ordered], ordered)
        self.ordinals = np.empty(count, dtype=np.int64)
        self.ordinals[ordered] = ordinals(self.sizes)
        of_corner = parts.of_cell.repeat(nodes.of_cell.shape[1])
        shape = len(parts), len(firsts)
        self.of_part = incidence(of_corner, self.of_node[nodes.of_cell].ravel(), shape)

        self.copies = Copies(tiling, variants[firsts[order]])
        ties = (
            self.copies.linked(lambda seam: self.of_node[links[seam]], pairs)
            for pairs in (tiling.pairs, tiling.rounds)
        )
        joints, self.joints = components(len(self.copies), *np.hstack([*ties]))
        self.examples = np.empty(joints, dtype=np.int64)
        self.examples[self.joints] = np.arange(len(self.copies))

    def joints_at(self, tiles: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The joint of each node in its tile. The two broadcast."""
        return self.joints[self.copies.of(tiles, self.of_node[nodes])]

    def joints_of(self, tiles: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The joints that hold any of some nodes in any of some tiles."""
        return self.joints[self.copies.of(tiles[:, None], np.unique(self.of_node[nodes]))].ravel()

    def in_parts(self, parts: Copies) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of a part's copy and the copy of one of its patches."""
        starts, counts = self.of_part.indptr[:-1], np.diff(self.of_part.indptr)
        patches = self.of_part.indices[runs(starts[parts.things], counts[parts.things])]
        having = np.arange(len(parts)).repeat(counts[parts.things])
        return having, self.copies.of(parts.tiles[having], patches)


def _places(system: FineSystem) -> tuple[np.ndarray, np.ndarray]:
    """By node: the ends of the tile at which it lies, and a key that is the same at both ends."""
    mesh, (low, high), nodes = system.domain.mesh, system.domain.box, system.nodes
    x, corners = mesh.geometry.x[:, : system.domain.dim], mesh.geometry.dofmaps[0]
    keys = point_keys(np.where(x == high, low, x))
    ends, wrapped = np.empty((nodes.owned, len(low)), dtype=np.int64), np.empty_like(nodes.keys)
    references = system.space.element.interpolation_points
    for of_slot, reference in zip(nodes.of_cell.T, references, strict=True):
        vertices = corners[:, np.append(1 - reference.sum(), reference) > 1e-8]
        wrapped[of_slot] = keys[vertices].sum(axis=1)
        ends[of_slot] = (x[vertices] == low).all(axis=1) + 2 * (x[vertices] == high).all(axis=1) - 1
    return ends, wrapped


def _facets_met(atlas: Atlas, facets: Facets, count: int) -> np.ndarray:
    labels = np.zeros(len(facets.zones), dtype=np.uint64)
    labels[facets.exterior] = scramble(facets.zones[facets.exterior] + 1)
    for number, members in enumerate(atlas.facet_groups.values()):
        labels[members] += scramble(np.array([number + 7]))
    named = np.flatnonzero(labels)
    return _met(facets.nodes(named), labels[named], count)


def _is_repeated(keys: np.ndarray) -> np.ndarray:
    _, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[numbers] > 1


def _met(members: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """For each of ``count`` things, a key of the set of labels of the rows that list it."""
    distinct, numbers = np.unique(labels, return_inverse=True)
    table = incidence(members.ravel(), numbers.repeat(members.shape[1]), (count, len(distinct)))
    return sum_keys(rows_of(table), scramble(distinct)[table.indices], count)
