"""A problem on a tiled domain, as its solvers see it."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.geometry.keys import scramble, sum_keys
from gmsfem_dolfinx.geometry.lattice import unwrapped
from gmsfem_dolfinx.geometry.pieces import Pieces, connected_pieces
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.conditions import other_constraints
from gmsfem_dolfinx.physics.floating import floating_note
from gmsfem_dolfinx.physics.loads import EPSILON, Load
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.boundary import TiledBoundary, wrapped_axes
from gmsfem_dolfinx.physics.tiles.facets import Facets, Stretch
from gmsfem_dolfinx.physics.tiles.fluid import Fluid, Head
from gmsfem_dolfinx.physics.tiles.forces import Integrals, Source
from gmsfem_dolfinx.physics.tiles.holds import Holds, Prescribed
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture
from gmsfem_dolfinx.physics.tiles.patches import Patches
from gmsfem_dolfinx.physics.tiles.slip import TiledSlip
from gmsfem_dolfinx.physics.tiles.tiling import Copies, Seam, Tiling


@dataclass(frozen=True)
class TiledLoad:
    """A load, less that of its offset.

    Attributes:
        forces: By variant. They are whole in the tiles that were asked for.
        head: The pressure that is part of the offset, in flow.
        floor: The error in energy that rounding the data and the offset leaves.
    """

    forces: dict[int, list[Mixture]]
    prescribed: Prescribed
    head: Head | None
    floor: float
    boundary: TiledBoundary


class TiledSystem:
    """The fine unknowns of all tiles, which are never listed. Collective.

    Args:
        atlas: The problem's system on the atlas, with no conditions.

    Attributes:
        pieces, copies: The connected pieces of the atlas, and their copies.
        bodies: For each of those, the connected part of the domain that it is in.
        unwrapping: How the parts that hang together within the array make up the bodies.
        fixed: By joint and component, whether it is prescribed, or pinned to stop a free motion.
        free_motions: By body, the projection onto the motions that the conditions leave it.
        notes: What the user has yet to be told of how it is solved.
        fluid: What only a flow has.
    """

    films = ()  # The form holds in all tiles, so convection is in the boundary's.

    def __init__(self, domain: TiledDomain, atlas: FineSystem) -> None:
        self.domain, self.atlas, self.constraint = domain, atlas, atlas.constraint
        self.problem, conditions = atlas.problem, atlas.problem.conditions
        self.tiling = Tiling(domain, atlas.nodes, wrapped_axes(conditions, domain.dim))
        self.facets = Facets(domain._atlas, atlas, self.tiling)
        self.boundary = TiledBoundary(domain, atlas, self.tiling, self.facets, conditions)
        self.notes = list(self.boundary.notes)
        self._stops = np.empty((3, 0), dtype=int)
        self._lay_out()
        self.free_motions = self.holds.free_motions()
        if count := int(self.free_motions.any(axis=(1, 2)).sum()):
            self.notes.append(floating_note(count, self.body_count, atlas.nodes.width))
            self._stops = self.holds.stopping_pins(self.free_motions)
            self._lay_out()
        self.fluid = None if atlas.constraint is None else Fluid(self)

    def cut(self, labels: np.ndarray, count: int) -> tuple[Pieces, Copies, Patches]:
        """The connected pieces of equal label, of which the atlas's cells have ``count``."""
        atlas, labels = self.atlas, self.domain._atlas.variant_of_cell * count + labels
        parts = connected_pieces(
            atlas.domain.mesh, labels, atlas.nodes.cell_keys, self.boundary.walls
        )
        pinned = np.array(
            [*self._stops[1], *(node for _, node in self.boundary.pins.values())], int
        )
        patches = Patches(self.domain._atlas, atlas, self.tiling, self.facets, parts, pinned)
        return parts, Copies(self.tiling, parts.labels // count), patches

    def check(self) -> None:
        """Refuse bad data now, and not after the offline stage."""
        firsts = np.array([tiles[0] for tiles in self.tiling.of_variant.values()])
        self.load(Load(), np.isin(np.arange(len(self.tiling.variants)), firsts))

    def mesh_moved(self) -> bool:
        return False

    @cached_property
    def fine_dofs(self) -> int:
        patches = self.patches
        nodes = patches.sizes[patches.copies.things[patches.examples]].sum()
        pressures = 0 if self.fluid is None else self.pieces.sizes[self.copies.things].sum()
        return int(nodes * self.atlas.nodes.width + pressures)

    def load(self, given: Load, wanted: np.ndarray) -> TiledLoad:
        """The problem's load, or one with other data, for the tiles in the mask ``wanted``."""
        source = self.problem.source if given.source is None else given.source
        fields.refuse_symbolic(source, "source")
        applied, origins = self._changed(given)
        with fail_together(self.domain.comm):
            prescribed = self.holds.prescribed(applied, origins)
            inside = None if source is None else Source(self.atlas, self.tiling, source, wanted)
            outside = list(applied.forces())
        head, floor = None, 0.0
        if self.fluid is None:
            found = [*(inside.forces() if inside else ()), *(forces for _, forces in outside)]
            found += self.strain_forces()
        else:
            self.fluid.refuse_net_flux(prescribed)
            head, found, floor = self.fluid.split(inside, outside)
        forces = defaultdict(list)
        for mixture in found:
            forces[int(self.tiling.variants[mixture.tiles[0]])].append(mixture)
        if prescribed.size:
            floor += self.of_storing(prescribed.sizes)
        return TiledLoad(forces, prescribed, head, EPSILON * floor, applied)

    def strain_forces(self) -> Iterator[Mixture]:
        """Those of a thermal strain, in all tiles."""
        if (form := self.problem.strain_load(ufl.TestFunction(self.atlas.space))) is None:
            return
        integrals, variant_of_node = Integrals(self.atlas, form), self.tiling.variant_of_node
        if self.problem.tiled_temperature is not None:
            yield from self.problem.tiled_temperature.forces(integrals, variant_of_node)
            return
        for variant, tiles in self.tiling.of_variant.items():
            yield integrals.alike(tiles, np.flatnonzero(variant_of_node == variant))

    @cached_property
    def repeats(self) -> np.ndarray:
        """How many tiles each variant has."""
        return np.array([len(tiles) for tiles in self.tiling.of_variant.values()])

    @cached_property
    def diagonal(self) -> np.ndarray:
        """That of the atlas's matrix, by node and component."""
        space = self.atlas.space
        form = fem.form(self.problem.form(ufl.TrialFunction(space), ufl.TestFunction(space)))
        return self.atlas.nodes.rows(fem.assemble_matrix(form).to_scipy().diagonal())

    @cached_property
    def variant_keys(self) -> np.ndarray:
        """Keys of the variants' meshes and materials, and of the law, whatever the layout."""
        keys = self.atlas.nodes.cell_keys
        for name, coefficient in self.problem.coefficients.items():
            if name in self.problem.load_coefficients:
                continue
            values = fields.samples(self.atlas.domain, coefficient)
            values = values.reshape(-1, math.prod(coefficient.ufl_shape))
            if len(values) > 1:
                values = values[coefficient.function_space.dofmap.list[:, 0]]
            for entries in values.T:
                keys = scramble(keys + (entries + 0.0).view(np.uint64))
        keys = sum_keys(self.domain._atlas.variant_of_cell, keys, len(self.repeats))
        law = hashlib.sha256(self.problem.law.encode()).digest()[:8]
        # Variants that are alike may still differ in their groups, and so in their loads.
        earlier = np.tril(keys[:, None] == keys, -1).sum(axis=1).astype(np.uint64)
        return scramble(keys + earlier + np.frombuffer(law, dtype="<u8"))

    def film_key(self, stretch: Stretch, transfer: float) -> np.ndarray:
        """That of a convection, in an array of one."""
        return scramble(self.facets.key(stretch) + np.array([transfer]).view(np.uint64))

    def unwrapping_shifts(self, copies: np.ndarray) -> np.ndarray:
        """Those that put some copies of pieces beside the rest of their bodies."""
        return self.unwrapping.shifts[self._within_array[copies]]

    def identity(self) -> dict[str, Any]:
        """What a saved basis must share with it."""
        patches, tiles = self.patches, self.copies.tiles
        held, components = np.nonzero(self.fixed[patches.joints])
        fixed = patches.keys[patches.copies.things[held]] + components.astype(np.uint64)
        mesh = _key_of_placed(self.pieces.keys[self.copies.things], tiles)
        constraints = _key_of_placed(fixed, patches.copies.tiles[held])
        material = _key_of_placed(self.variant_keys[self.tiling.variants[tiles]], tiles)
        slipping = np.flatnonzero(self.slip.keys)
        constraints ^= _key_of_placed(self.slip.keys[slipping], slipping)
        constraints ^= _key_of_placed(
            np.flatnonzero(self.tiling.wraps).astype(np.uint64), tiles[:1]
        )
        for stretch, transfer in self.boundary.films:
            material ^= _key_of_placed(self.film_key(stretch, transfer), stretch.tiles)
        return self.atlas.identity() | {
            "mesh": f"{mesh:016x} tiled",
            "box": self.domain.box.tolist(),
            "constraints": f"{constraints:016x}",
            "operator": list(material.to_bytes(8)),
        }

    def of_storing(self, sizes: np.ndarray) -> float:
        """What rounding an offset of these sizes by cluster amounts to, in energy and in ε."""
        patches = self.patches
        by_patch = np.zeros((len(patches.sizes), self.atlas.nodes.width))
        np.add.at(by_patch, patches.of_node, self.diagonal)
        stiffnesses = np.vecdot(by_patch[patches.copies.things], ~self.fixed[patches.joints])
        energy = stiffnesses @ sizes[self.holds.of_joint[patches.joints]] ** 2
        # Where an offset turns, a value is the sum of several rounded terms.
        return (0.25 if self.atlas.nodes.width == 1 else 0.45) * energy**0.5

    def _lay_out(self) -> None:
        """Find the joints, the bodies, and what holds them."""
        self.pieces, self.copies, self.patches = self.cut(np.zeros(1, dtype=int), 1)

        def links(seam: Seam) -> np.ndarray:
            return self.pieces.of_cell[self.facets.joined_cells(seam)]

        count, self._within_array = self.copies.joined(links)
        ends, periods = [np.empty((2, 0), dtype=int)], [np.empty((0, self.domain.dim))]
        for seam, tiles in self.tiling.rounds.items():
            ends.append(self._within_array[self.copies.linked(links, {seam: tiles})])
            period = np.diag(self.tiling.size * self.tiling.shape)[seam[0]]
            periods.append(np.tile(-period, (ends[-1].shape[1], 1)))
        self.unwrapping = unwrapped(count, np.hstack(ends), np.vstack(periods))
        self.bodies = self.unwrapping.bodies[self._within_array]
        self.body_count = int(self.unwrapping.bodies.max()) + 1
        self._origins = self._origins_of(self.boundary)
        self.fixed = self._origins >= 0
        walls = self.boundary.slipping
        self.slip = TiledSlip(self.atlas, self.facets, self.patches, walls, self.fixed)
        self.holds = Holds(self)

    def _origins_of(self, boundary: TiledBoundary) -> np.ndarray:
        (tiles, nodes, components), origins = self._stops, boundary.origins(self.patches)
        origins[self.patches.joints_at(tiles, nodes), components] = 0
        return origins

    def _changed(self, given: Load) -> tuple[TiledBoundary, np.ndarray]:
        if (conditions := given._conditions(self.problem.conditions)) is None:
            return self.boundary, self._origins
        changed = TiledBoundary(self.domain, self.atlas, self.tiling, self.facets, conditions)
        if not np.array_equal((origins := self._origins_of(changed)) >= 0, self.fixed):
            raise other_constraints()
        return changed, origins


def _key_of_placed(keys: np.ndarray, tiles: np.ndarray) -> int:
    """The key of a set of things, each in some tile."""
    return int(scramble(keys + scramble(tiles)).sum())
