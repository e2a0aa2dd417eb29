"""Users' data in all tiles, and the forces that linear forms on the atlas make of them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.loads import EPSILON
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, compressed
from gmsfem_dolfinx.physics.tiles.tiling import Tiling

# Loads are kept to this share of their range, and to the rounding of their largest value.
_KEPT, _ROUNDING = 1e-12, 2 * EPSILON

# The range is taken from so many points a tile.
_FIRST_LOOK = 5


def sampled(
    data: Callable[..., Any],
    tiling: Tiling,
    tiles: np.ndarray,
    nodes: np.ndarray,
    points: np.ndarray,
    shape: tuple[int, ...],
    field: str,
) -> Mixture:
    """A callable at the ``points`` of some nodes, in each of some tiles."""

    def values_in(some: np.ndarray, at: np.ndarray = points) -> np.ndarray:
        return fields.at_points(data, tiling.points(some, at), shape, field)

    first_look = values_in(tiles, points[:: -(-len(points) // _FIRST_LOOK)])
    noise = allowed_noise(first_look)
    return compressed(values_in, tiles, nodes, first_look.shape[1], noise, f"the {field}")


def allowed_noise(rows: np.ndarray) -> float:
    return _KEPT * np.ptp(rows, axis=0).max() + _ROUNDING * abs(rows).max()


class Integrals:
    """A linear form on the atlas, compiled once."""

    def __init__(self, atlas: FineSystem, form: ufl.Form) -> None:
        self._atlas, self._form = atlas, fem.form(form)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """Its forces by node and component, with its coefficients as they are now."""
        forces = np.zeros((self._atlas.nodes.owned, self._atlas.nodes.width))
        fem.assemble_vector(forces.ravel(), self._form)
        return forces[nodes]

    def alike(self, tiles: np.ndarray, nodes: np.ndarray) -> Mixture:
        """The same forces in each of some tiles."""
        return Mixture(tiles, nodes, np.ones((len(tiles), 1)), self.at(nodes)[:, :, None])

    def of(self, data: Mixture, term: fem.Function, nodes: np.ndarray) -> Mixture:
        """The forces if the form's ``term`` takes the values of a mixture."""
        columns = np.empty((len(nodes), self._atlas.nodes.width, data.weights.shape[1]))
        for k in range(columns.shape[2]):
            assign(term, data, k)
            columns[:, :, k] = self.at(nodes)
        return Mixture(data.tiles, nodes, data.weights, columns)


def assign(term: fem.Function, data: Mixture, column: int) -> None:
    """Give a function the values of one column of a mixture, and zeros elsewhere."""
    term.x.array[:] = 0
    term.x.array.reshape(-1, data.columns.shape[1])[data.nodes] = data.columns[:, :, column]


class Source:
    """A source in the tiles of a mask. It never communicates.

    Attributes:
        term: The source in UFL, which takes the values of each column in turn.
        data: For each variant in the mask, the weights of the columns.
    """

    def __init__(self, atlas: FineSystem, tiling: Tiling, source: Data, wanted: np.ndarray) -> None:
        self._atlas, self.varies = atlas, callable(source)
        self.term = fem.Function(atlas.space) if self.varies else atlas.source_term(source)
        self.data: dict[int, Mixture] = {}
        shape = tuple(atlas.space.value_shape)
        for variant, tiles in tiling.of_variant.items():
            if not len(tiles := tiles[wanted[tiles]]):
                continue
            nodes = np.flatnonzero(tiling.variant_of_node == variant)
            if callable(source):
                points = atlas.nodes.points[nodes]
                self.data[variant] = sampled(source, tiling, tiles, nodes, points, shape, "source")
            else:
                self.data[variant] = Mixture(tiles, nodes, np.ones((len(tiles), 1)), np.empty(0))

    def columns(self, variant: int) -> Iterator[None]:
        """Give ``term`` the values of each column in turn."""
        for column in range(self.data[variant].weights.shape[1]):
            if self.varies:
                assign(self.term, self.data[variant], column)
            yield

    def forces(self) -> Iterator[Mixture]:
        test = ufl.TestFunction(self._atlas.space)
        integrals = Integrals(self._atlas, ufl.inner(self.term, test) * ufl.dx)
        for variant, data in self.data.items():
            if columns := [integrals.at(data.nodes) for _ in self.columns(variant)]:
                yield Mixture(data.tiles, data.nodes, data.weights, np.stack(columns, axis=2))
