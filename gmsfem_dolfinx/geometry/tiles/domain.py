"""A domain of repeated tiles, which has no mesh of the whole."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, NoReturn

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.pixels import Keep
from gmsfem_dolfinx.geometry.tiles.arrangement import Arrangement, arranged
from gmsfem_dolfinx.geometry.tiles.atlas import Atlas
from gmsfem_dolfinx.geometry.tiles.gathering import gathered
from gmsfem_dolfinx.geometry.tiles.layout import GAP_NAME, Layout, laid_out, repeated
from gmsfem_dolfinx.geometry.tiles.window import Window, checked_corners, open_window
from gmsfem_dolfinx.parallel import fail_together, notice, on_root


class TiledDomain:
    """An array of tiles, as :func:`tiled` makes it. It does not follow later changes to them.

    Attributes:
        repeat: The number of places along each axis.
        box: The low and the high corner of the array, gaps included.
        volume: The volume of all tiles, or in 2D their area.
        porosity: The fraction of the box that they fill.
        removed_volume: The volume that ``keep`` left out, in the tiles or after tiling.
    """

    def __init__(self, first: Domain, arrangement: Arrangement) -> None:
        # A mesh frees its communicator when it goes.
        self._first, self._arrangement = first, arrangement
        self._variants, self._tile_box = arrangement.variants, arrangement.stack.box
        self.comm: MPI.Intracomm = first.comm
        self.dim: int = first.dim
        self.repeat: tuple[int, ...] = self._variants.shape
        low, high = self._tile_box
        self.box = np.array([low, high + np.subtract(self.repeat, 1) * (high - low)])
        self.volume, self.removed_volume = arrangement.volumes()
        self.porosity = self.volume / float(np.prod(self.box[1] - self.box[0]))
        with fail_together(self.comm):
            self._atlas = Atlas(arrangement.stack)

    def expanded(self) -> Domain:
        """The same geometry as an ordinary domain, if it fits in memory. Collective at first."""
        return self._whole.domain

    @property
    def mesh(self) -> NoReturn:
        raise _needs_mesh("mesh")

    def cells(self, group: str | int) -> NoReturn:
        raise _needs_mesh(f"cells({group!r})")

    def facets(self, name: str | int, *, besides: Any = ()) -> NoReturn:
        raise _needs_mesh(f"facets({name!r})")

    def ds(self, name: str | int) -> NoReturn:
        raise _needs_mesh(f"ds({name!r})")

    def _repr_html_(self) -> str:
        """For notebooks. Pictures are built on domains, so they are imported only now."""
        return import_module("gmsfem_dolfinx.results.notebook").domain_html(self)

    def _window(self, corners: Any = None) -> Window:
        """The tiles from one corner up to, but without, the other; by default all. Collective."""
        with fail_together(self.comm):
            bounds = checked_corners(corners, self.repeat)
        if tuple(bounds[1] - bounds[0]) == self.repeat:
            return self._whole
        return open_window(self.comm, self._arrangement, self._atlas, bounds)

    @cached_property
    def _whole(self) -> Window:
        bounds = checked_corners(None, self.repeat)
        return open_window(self.comm, self._arrangement, self._atlas, bounds)


def tiled(
    tiles: Domain | Mapping[Any, Domain],
    layout: Layout | None = None,
    *,
    repeat: Sequence[int] | None = None,
    mirror: bool = False,
    keep: Keep = "all",
) -> TiledDomain:
    """Repeat one tile, or lay out several of one size. Collective over the tiles' communicator.

    A tile's box is the period. The array starts at the first tile's box, and grows along +x, +y
    and +z. Sides that meet must match facet by facet.

    Args:
        tiles: One domain, or several by name.
        layout: For several tiles, rows of their names as they look, the top row first, with "."
            for no tile; in 3D, a list of such layers along z. Or an array in that order, or the
            path of a text or .npy file. For one tile, the same as ``repeat``.
        repeat: For one tile, the number of copies along each axis.
        mirror: Reflect the tiles at odd places along each axis, so that any tile matches itself.
        keep: The connected bodies that stay: ``"all"``, ``"largest"``, or as in ``read_image``.
    """
    named = _named(tiles)
    first, names = next(iter(named.values())), [name for name in named if name is not None]
    comm = first.comm
    with fail_together(comm):
        _check_alike(named)
        check_options(mirror, keep)
        if (layout is None) == (repeat is None) or (names and layout is None):
            raise InputError("tiled takes one tile and repeat, or tiles by name and a layout")
        if comm.rank == 0:
            given: Any = repeat if layout is None else layout
            places = laid_out(given, names, first.dim) if names else repeated(given, first.dim)
    meshes = [tile for name, domain in named.items() for tile in gathered(domain, name)]
    arrangement = on_root(comm, lambda: arranged(meshes, places, mirror, keep))
    for message in arrangement.notices:
        notice(comm, message)
    return TiledDomain(first, arrangement)


def check_options(mirror: Any, keep: Any) -> None:
    if not isinstance(mirror, bool | np.bool_):
        raise InputError(f"mirror must be true or false, not {mirror!r}")
    if not isinstance(keep, list | tuple) or not keep:
        check_choice("keep", keep, ("all", "largest", "spanning"))


def _named(tiles: Any) -> dict[str | None, Domain]:
    named: dict[str | None, Any] = {None: tiles}
    if isinstance(tiles, Mapping):
        named = {str(name): tile for name, tile in tiles.items()}
        if not named or len(named) < len(tiles) or {"", GAP_NAME, "default"} & set(named):
            raise InputError(
                f"tiles need distinct names other than '{GAP_NAME}' and 'default', "
                f"not {list(tiles)}"
            )
    for tile in named.values():
        if not isinstance(tile, Domain):
            hint = " Use its expanded()." if isinstance(tile, TiledDomain) else ""
            raise InputError(f"a tile must be a Domain, not a {type(tile).__name__}.{hint}")
    return named


def _check_alike(named: dict[str | None, Domain]) -> None:
    (first_name, first), *others = named.items()
    for name, tile in others:
        if tile.dim != first.dim:
            raise InputError(f"tile '{first_name}' is {first.dim}D, but tile '{name}' {tile.dim}D")
        if first.comm.Compare(tile.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(f"tiles '{first_name}' and '{name}' are on different communicators")


def _needs_mesh(what: str) -> InputError:
    return InputError(
        f"a tiled domain has no mesh of the whole, and so no {what}. Use expanded().{what}, "
        "if the array is small enough."
    )
