"""From tiles and their places to matched variants. Works on one rank, with arrays alone."""

from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.geometry.images.pixels import Keep
from gmsfem_dolfinx.geometry.tiles.bodies import Bodies
from gmsfem_dolfinx.geometry.tiles.places import posed
from gmsfem_dolfinx.geometry.tiles.seams import find_seams
from gmsfem_dolfinx.geometry.tiles.snapping import snapped
from gmsfem_dolfinx.geometry.tiles.stack import Stack, stacked
from gmsfem_dolfinx.geometry.tiles.tile import Tile
from gmsfem_dolfinx.geometry.tiles.variants import trimmed_variants, whole_variants


@dataclass(frozen=True)
class Arrangement:
    """A stack of variants, and where they lie.

    Attributes:
        variants, tiles: By place, the number of the variant and of the tile given, or ``GAP``.
        sample_volumes: By tile, its volume with all that was removed; then 0, for a gap.
        notices: What was done to the user's input.
    """

    stack: Stack
    variants: np.ndarray
    tiles: np.ndarray
    sample_volumes: np.ndarray
    notices: list[str]

    def volumes(self, places: tuple[slice, ...] = ()) -> tuple[float, float]:
        """The volume that stays at these places, and the volume that was removed."""
        staying = np.append(self.stack.volumes, 0)[self.variants[places]]
        given = self.sample_volumes[self.tiles[places]]
        # A tile that lost nothing differs from its variant by round-off.
        lost = (given - staying)[staying < (1 - 1e-12) * given]
        return float(staying.sum()), float(lost.sum())


def arranged(tiles: list[Tile], places: np.ndarray, mirror: bool, keep: Keep) -> Arrangement:
    """``places`` has the number of the tile at each place."""
    tiles = [tile.moved_onto(tiles[0]) for tile in tiles]
    poses = posed(places, mirror)
    seams = find_seams(tiles, poses)
    tiles = snapped(tiles, seams)
    variants, numbers = whole_variants(tiles, poses)
    notices = []
    if keep != "all":
        bodies = Bodies(tiles, poses, seams)
        stays = bodies.kept(keep)
        if not stays.all():
            variants, numbers = trimmed_variants(variants, numbers, bodies, stays)
            notices.append(
                f"Removed isolated bodies after tiling: {np.count_nonzero(~stays):,}, with "
                f"{100 * bodies.volumes[~stays].sum() / bodies.volumes.sum():.3g} % of the domain."
            )
    volumes = [tile.piece_volumes.sum() + tile.mesh.removed_volume for tile in tiles]
    stack = stacked(tiles, variants, numbers, seams)
    return Arrangement(stack, numbers, places, np.append(volumes, 0), notices)
