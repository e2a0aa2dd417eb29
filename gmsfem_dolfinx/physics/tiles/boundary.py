"""Boundary conditions on a tiled domain: constrained joints, their values, and loads."""

from collections.abc import Iterator
from typing import NamedTuple

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.boundary import check_fits, parabola, parts_of, surface_force
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Traction
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.facets import Facets, Stretch
from gmsfem_dolfinx.physics.tiles.forces import Integrals, sampled
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture
from gmsfem_dolfinx.physics.tiles.patches import Patches
from gmsfem_dolfinx.physics.tiles.tiling import Tiling


class _Datum(NamedTuple):
    """Values that a condition prescribes for some components."""

    name: str
    field: str
    components: list[int]
    data: Data
    shape: tuple[int, ...]
    parabola: np.ndarray | None


class TiledBoundary:
    """Conditions located in the array. It never communicates.

    Attributes:
        walls: The facets of the atlas on which every component is prescribed.
    """

    def __init__(
        self,
        atlas: FineSystem,
        tiling: Tiling,
        facets: Facets,
        conditions: dict[str, list[Condition]],
    ) -> None:
        self._atlas, self._tiling, self._facets = atlas, tiling, facets
        self._shape, width = tuple(atlas.space.value_shape), atlas.nodes.width
        self._stretches = {name: facets.named(name, conditions) for name in conditions}
        self._each = [(name, one) for name, several in conditions.items() for one in several]
        self._data: list[_Datum] = []
        walls = [np.empty(0, dtype=np.int32)]
        for name in conditions:
            if not self._stretches[name] and name != "holes":
                raise InputError(f"boundary '{name}' has no facets in this domain")
        for name, condition in self._each:
            check_fits(name, condition, self._shape, atlas.domain)
            if not isinstance(condition, Dirichlet):
                fields.refuse_symbolic(condition.value, f"the data of boundary '{name}'")
                continue
            data = list(self._data_of(name, condition))
            self._data += data
            if sum(len(datum.components) for datum in data) == width:
                walls += [stretch.facets for stretch in self._stretches[name]]
        self.walls = np.concatenate(walls)

    def origins(self, patches: Patches) -> np.ndarray:
        """By joint and component, which datum gives its value: −1 for none, and 0 for zero.

        Where boundaries meet, zero wins, or else the later.
        """
        origins = np.full((len(patches.examples), self._atlas.nodes.width), -1, dtype=np.int16)
        for number, datum in enumerate(self._data, 1):
            resting = not callable(datum.data) and not np.asarray(datum.data).any()
            for stretch in self._stretches[datum.name]:
                joints = patches.joints_of(stretch.tiles, self._facets.nodes(stretch.facets))
                at = np.ix_(joints, datum.components)
                origins[at] = np.where(resting | (origins[at] == 0), 0, number)
        return origins

    def values(self, origins: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The prescribed values at points, given their ``origins``."""
        values = np.zeros(origins.shape)
        for number, datum in enumerate(self._data, 1):
            if len(rows := np.flatnonzero((origins == number).any(axis=1))):
                given = fields.at_points(datum.data, points[rows], datum.shape, datum.field)
                if datum.parabola is not None:
                    given *= parabola(points[rows], datum.parabola, self._atlas.domain.dim)
                at = np.ix_(rows, datum.components)
                values[at] = np.where(origins[at] == number, given, values[at])
        return values

    def forces(self) -> Iterator[tuple[Stretch, Mixture]]:
        """Those of the fluxes, tractions and pressures."""
        mesh, test = self._atlas.domain.mesh, ufl.TestFunction(self._atlas.space)
        dim = mesh.topology.dim
        for name, condition in self._each:
            if isinstance(condition, Dirichlet):
                continue
            data, field = condition.value, f"{name}.{type(condition).__name__.lower()}"
            shape = self._shape if isinstance(condition, Traction) else ()
            if callable(data):
                term = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, shape)))
            else:
                term = fem.Constant(mesh, fields.numbers(data, shape, field))
            for stretch in self._stretches[name]:
                form = surface_force(condition, term, test, stretch.facets)
                integrals = Integrals(self._atlas, form)
                if not callable(data):
                    yield stretch, integrals.alike(stretch.tiles, self._nodes(stretch))
                    continue
                at = fem.locate_dofs_topological(term.function_space, dim - 1, stretch.facets)
                points = term.function_space.tabulate_dof_coordinates()[at]
                given = sampled(data, self._tiling, stretch.tiles, at, points, shape, field)
                yield stretch, integrals.of(given, term, self._nodes(stretch))

    def _data_of(self, name: str, condition: Dirichlet) -> Iterator[_Datum]:
        box = self._bounds(name) if condition.profile == "parabolic" else None
        for key, components, data in parts_of(condition, self._atlas.nodes.width):
            fields.refuse_symbolic(data, f"the data of boundary '{name}'")
            field, shape = f"{name}.{key}", self._shape if key == "value" else ()
            if not callable(data):
                fields.numbers(data, shape, field)
            yield _Datum(name, field, components, data, shape, box)

    def _nodes(self, stretch: Stretch) -> np.ndarray:
        """Those of its cells, since a shape function need not vanish on the facets far from it."""
        return np.unique(self._atlas.nodes.of_cell[self._facets.cells[stretch.facets]])

    def _bounds(self, name: str) -> np.ndarray:
        mesh, ends = self._atlas.domain.mesh, [np.empty((0, 3))]
        for stretch in self._stretches[name]:
            corners = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, stretch.facets)
            x = mesh.geometry.x[corners.ravel()]
            box = np.array([x.min(axis=0), x.max(axis=0)])
            ends.append(self._tiling.points(stretch.tiles, box))
        points = np.vstack(ends)
        return np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
