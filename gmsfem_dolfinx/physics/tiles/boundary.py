"""Boundary conditions on a tiled domain: constrained joints, their values, and loads."""

from collections.abc import Iterator
from typing import NamedTuple

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.condition_parts import (
    check_fits,
    components_of,
    kind_of,
    negative_transfer,
    parabola,
    parts_of,
    surface_force,
)
from gmsfem_dolfinx.physics.conditions import (
    Conditions,
    Convection,
    Dirichlet,
    Flux,
    Pin,
    PointForce,
    Pressure,
    Slip,
    Traction,
    boundary_names,
    each,
    periodic_pairs,
)
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.points import nearest, shared_forces
from gmsfem_dolfinx.physics.slip import faced_axes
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
    """Conditions located in the array. Building it is collective, but nothing else is.

    Attributes:
        stretches: By boundary.
        walls: The facets of the atlas on which every component is prescribed.
        slipping: The stretches with slip.
        films: Those with convection, and their transfers.
        pins: By name, the tile and the node of each.
        notes: What a user should know of how the pins were placed.
    """

    def __init__(
        self,
        domain: TiledDomain,
        atlas: FineSystem,
        tiling: Tiling,
        facets: Facets,
        conditions: Conditions,
    ) -> None:
        self._atlas, self._tiling, self._facets = atlas, tiling, facets
        self._shape, width = tuple(atlas.space.value_shape), atlas.nodes.width
        names, joined = boundary_names(conditions), sum(periodic_pairs(conditions), ("holes",))
        self.stretches = {name: facets.named(name, names) for name in names}
        self._each = [(name, one) for name, several in conditions.items() for one in several]
        self._data: list[_Datum] = []
        self.pins: dict[str, tuple[int, int]] = {}
        self.notes: list[str] = []
        walls = [np.empty(0, dtype=np.int32)]
        for name in names:
            if not self.stretches[name] and name not in joined:
                raise InputError(f"boundary '{name}' has no facets in this domain")
        for name, condition in self._each:
            check_fits(name, condition, self._shape, atlas.domain)
            for data in vars(condition).values():
                fields.refuse_symbolic(data, f"the data of boundary '{name}'")
            if isinstance(condition, Dirichlet):
                self._data += self._data_of(name, condition)
                if isinstance(condition, Pin):
                    self.pins[name] = self._nearest_node(Located(domain, [condition.at]), condition)
                elif len(components_of(condition, width)) == width:
                    walls += [stretch.facets for stretch in self.stretches[name]]
        self.walls = np.concatenate(walls)
        self.slipping = [one for name, _ in each(conditions, Slip) for one in self.stretches[name]]
        self.films = [
            (stretch, transfer)
            for name, one in each(conditions, Convection)
            if (transfer := _transfer(name, one))
            for stretch in self.stretches[name]
        ]
        loads = [one for _, one in each(conditions, PointForce)]
        self._point_forces = list(self._at_points(domain, loads)) if loads else []

    def joints(self, name: str, patches: Patches) -> np.ndarray:
        """Those of a boundary or a pin."""
        if name in self.pins:
            return patches.joints_at(*np.array(self.pins[name])[:, None])
        nodes = self._facets.nodes
        found = (patches.joints_of(one.tiles, nodes(one.facets)) for one in self.stretches[name])
        return np.concatenate([np.empty(0, dtype=int), *found])

    def holds(self, patches: Patches) -> dict[str, np.ndarray]:
        """For each boundary that can have a reaction, a mask by joint and component."""
        masks: dict[str, np.ndarray] = {}
        shape = len(patches.examples), self._atlas.nodes.width
        for name, condition in self._each:
            if isinstance(condition, Dirichlet):
                columns = components_of(condition, shape[1])
            elif isinstance(condition, Slip):
                facets = np.concatenate([self.walls[:0], *(s.facets for s in self.stretches[name])])
                columns = faced_axes(self._atlas.domain, facets).tolist()
            else:
                continue
            mask = masks.setdefault(name, np.zeros(shape, dtype=bool))
            mask[np.ix_(self.joints(name, patches), columns)] = True
        return masks

    def origins(self, patches: Patches) -> np.ndarray:
        """By joint and component, which datum gives its value: −1 for none, and 0 for zero.

        Where boundaries meet, zero wins, or else the later.
        """
        origins = np.full((len(patches.examples), self._atlas.nodes.width), -1, dtype=np.int16)
        for number, datum in enumerate(self._data, 1):
            resting = not callable(datum.data) and not np.asarray(datum.data).any()
            at = np.ix_(self.joints(datum.name, patches), datum.components)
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
        """Those of the fluxes, tractions, pressures, ambient values and points."""
        yield from self._point_forces
        mesh, test = self._atlas.domain.mesh, ufl.TestFunction(self._atlas.space)
        dim = mesh.topology.dim
        for name, condition in self._each:
            if isinstance(condition, Convection):
                data, field = condition.ambient, f"{name}.ambient"
                factor = _transfer(name, condition)
            elif isinstance(condition, Flux | Traction | Pressure):
                data, field, factor = condition.value, f"{name}.{kind_of(condition)}", 1.0
            else:
                continue
            shape = self._shape if isinstance(condition, Traction) else ()
            if callable(data):
                term = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, shape)))
            else:
                term = fem.Constant(mesh, fields.numbers(data, shape, field))
            scaled = fem.Constant(mesh, factor) * term
            for stretch in self.stretches[name]:
                form = surface_force(condition, scaled, test, stretch.facets)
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
            field, shape = f"{name}.{key}", self._shape if key == "value" else ()
            if not callable(data):
                fields.numbers(data, shape, field)
            yield _Datum(name, field, components, data, shape, box)

    def _nearest_node(self, located: Located, pin: Pin) -> tuple[int, int]:
        atlas = self._atlas
        nodes = atlas.nodes.of_cell[located.hits.cells]
        tiles, nodes = located.tiles.repeat(nodes.shape[1]), nodes.ravel()
        points = atlas.nodes.points[nodes, : atlas.domain.dim] + self._tiling.shifts(tiles)
        chosen, note = nearest(points, pin.at)
        self.notes += [note] * bool(note)
        return int(tiles[chosen]), int(nodes[chosen])

    def _at_points(
        self, domain: TiledDomain, loads: list[PointForce]
    ) -> Iterator[tuple[Stretch, Mixture]]:
        """With a stretch of no zone and no facets."""
        located = Located(domain, [one.at for one in loads])
        shares = shared_forces(located, self._atlas.space, loads)
        for tile, cell, forces in zip(
            located.tiles[:, None], located.hits.cells, shares, strict=True
        ):
            order = (nodes := self._atlas.nodes.of_cell[cell]).argsort()
            nowhere = Stretch(int(self._tiling.variants[tile[0]]), -2, self.walls[:0], tile)
            yield nowhere, Mixture(tile, nodes[order], np.ones((1, 1)), forces[order, :, None])

    def _nodes(self, stretch: Stretch) -> np.ndarray:
        """Those of its cells, since a shape function need not vanish on the facets far from it."""
        return np.unique(self._atlas.nodes.of_cell[self._facets.cells[stretch.facets]])

    def _bounds(self, name: str) -> np.ndarray:
        mesh, ends = self._atlas.domain.mesh, [np.empty((0, 3))]
        for stretch in self.stretches[name]:
            corners = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, stretch.facets)
            x = mesh.geometry.x[corners.ravel()]
            box = np.array([x.min(axis=0), x.max(axis=0)])
            ends.append(self._tiling.points(stretch.tiles, box))
        points = np.vstack(ends)
        return np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])


def wrapped_axes(conditions: Conditions, dim: int) -> np.ndarray:
    """A mask of those along which the array is periodic."""
    sides, pairs = [set(pair) for pair in SIDES[:dim]], [set(p) for p in periodic_pairs(conditions)]
    if any(pair not in sides for pair in pairs):
        raise InputError(
            "on a tiled domain, only opposite sides such as left and right can be periodic. For "
            "others, use its expanded()."
        )
    return np.array([pair in pairs for pair in sides])


def _transfer(name: str, convection: Convection) -> float:
    if callable(convection.transfer):
        raise InputError(
            f"on a tiled domain {name}.transfer must be a number: with a function, no two tiles "
            "would be alike. For that, use its expanded()."
        )
    if (transfer := float(fields.numbers(convection.transfer, (), f"{name}.transfer"))) < 0:
        raise negative_transfer(name)
    return transfer
