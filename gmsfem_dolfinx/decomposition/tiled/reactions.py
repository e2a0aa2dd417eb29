"""Reactions on a tiled domain. They are summed by joint, from the blocks that touch a support."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.tiled.part_fields import PartField, own_rows, part_fields
from gmsfem_dolfinx.decomposition.tiled.task import TiledTask
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.parallel import fail_together, one_thread, summed
from gmsfem_dolfinx.physics.reactions import (
    Reactions,
    shared_out,
    sharing,
    traction_form,
)
from gmsfem_dolfinx.physics.tiles.facets import Stretch
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture
from gmsfem_dolfinx.physics.tiles.system import TiledLoad
from gmsfem_dolfinx.tables import unknowns_of


def applied_tiled_load(cut: TiledDecomposition, task: TiledTask) -> TiledLoad:
    """The load with its whole forces, as reactions need it. Collective."""
    if cut.system.fluid is None:
        return task.load
    dry = copy.copy(cut.system)  # The task lacks the forces that a pressure bears.
    dry.fluid = None
    return dry.load(task.given, cut.cut.tiles_in(cut.layout.held))


def tiled_reactions(cut: TiledDecomposition, source: FieldSource, load: TiledLoad) -> Reactions:
    """Collective."""
    system, comm, stretches = cut.system, cut.layout.comm, load.boundary.stretches
    if not (holds := load.boundary.holds(system.patches)):
        return {}
    meeting = {name: stretches.get(name, []) for name in sharing(MPI.COMM_SELF, holds)}
    with fail_together(comm), one_thread():
        sums = _JointSums(cut, meeting)
        rows = own_rows(cut)
        supported = {kind: some for kind, some in rows.items() if not cut.blueprints[kind].is_loose}
        for field in part_fields(cut, source, supported):
            sums.add_field(field)
        for kind, some in rows.items():
            for one in cut.blueprints[kind].members:
                tiles = cut.anchors(kind)[some] + one.step
                for forces in load.forces.get(one.variant, ()):
                    sums.add_load(one.part, tiles, forces)
    tractions = {name: summed(comm, by_joint) for name, by_joint in sums.tractions.items()}
    residual, net = summed(comm, sums.residual), summed(comm, sums.net)
    shape = system.atlas.space.value_shape
    return shared_out(MPI.COMM_SELF, holds, residual, tractions, net, shape)


class _Forces(NamedTuple):
    """The affine map from a part's field to forces on its patches, by patch and component."""

    of_u: np.ndarray
    of_p: np.ndarray | None
    at_rest: np.ndarray | float = 0.0

    def __call__(self, field: PartField) -> np.ndarray:
        forces = field.u.reshape(len(field.u), -1) @ self.of_u.T + self.at_rest
        if self.of_p is not None:
            forces += field.p @ self.of_p.T
        return forces.reshape(len(forces), -1, field.u.shape[2])


class _JointSums:
    """This rank's share of the sums that :func:`shared_out` takes. It never communicates."""

    def __init__(self, cut: TiledDecomposition, meeting: dict[str, list[Stretch]]) -> None:
        self._system, self._meeting, atlas = cut.system, meeting, cut.system.atlas
        self._parts = next((blueprint._parts for blueprint in cut.blueprints.values()), None)
        self._u = fem.Function(atlas.space)
        self._p = None if atlas.constraint is None else fem.Function(atlas.cell_space)
        self._maps: dict[int, tuple[_Forces, list[tuple[str, np.ndarray, _Forces]]]] = {}
        self.residual, self.net = np.zeros(cut.system.fixed.shape), np.zeros(atlas.nodes.width)
        self.tractions = {name: np.zeros_like(self.residual) for name in meeting}

    def add_field(self, field: PartField) -> None:
        """Its inner forces have no sum, so only convection adds to ``net``."""
        assert self._parts is not None
        if field.part not in self._maps:
            self._maps[field.part] = self._inner(field), list(self._on_boundaries(field))
        inner, outer = self._maps[field.part]
        joints = self._joints(field.tiles, field.nodes)
        np.add.at(self.residual, joints, inner(field))
        for tiles, film in self._parts.films.get(field.part, ()):
            there = np.isin(field.tiles, tiles)
            lost = field.u[there, :, 0] @ (self._by_patch(field.nodes) @ film).T
            np.add.at(self.residual[:, 0], joints[there], lost)
            self.net += lost.sum()
        for name, tiles, traction in outer:
            if (there := np.isin(field.tiles, tiles)).any():
                np.add.at(self.tractions[name], joints[there], traction(field)[there])

    def add_load(self, part: int, tiles: np.ndarray, forces: Mixture) -> None:
        assert self._parts is not None
        nodes = np.flatnonzero(self._parts.owners == part)
        if len(nodes) and (weights := forces.weights_of(tiles)).any():
            columns = self._by_patch(nodes) @ forces.columns_at(nodes).reshape(-1, weights.shape[1])
            by_patch = (weights @ columns.T).reshape(len(tiles), -1, len(self.net))
            np.subtract.at(self.residual, self._joints(tiles, nodes), by_patch)
            self.net -= by_patch.sum(axis=(0, 1))

    def _inner(self, field: PartField) -> _Forces:
        assert self._parts is not None
        matrices, sums = self._parts.submeshes[field.part].matrices, self._by_patch(field.nodes)
        of_p = None if matrices.divergence is None else (sums @ matrices.divergence.T).toarray()
        return _Forces((sums @ matrices.stiffness).toarray(), of_p)

    def _on_boundaries(self, field: PartField) -> Iterator[tuple[str, np.ndarray, _Forces]]:
        """Each boundary that meets another, some of its tiles, and the part's traction there."""
        for name, stretches in self._meeting.items():
            for _, _, facets, tiles in stretches:
                if len(own := facets[np.isin(self._system.facets.cells[facets], field.cells)]):
                    yield name, tiles, self._traction(field, own)

    def _traction(self, field: PartField, facets: np.ndarray) -> _Forces:
        atlas = self._system.atlas
        form = traction_form(atlas, self._u, self._p, facets)
        sums, unknowns = self._by_patch(field.nodes), unknowns_of(field.nodes, atlas.nodes.width)

        def slopes(function: fem.Function, columns: np.ndarray) -> np.ndarray:
            # DOLFINx's own matrices cannot pair vectors with scalars.
            matrix = dolfinx.fem.petsc.assemble_matrix(fem.form(ufl.derivative(form, function)))
            matrix.assemble()
            rows = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)[unknowns]
            matrix.destroy()
            return (sums @ rows[:, columns]).toarray()

        of_p = None
        if self._p is not None:
            of_p = slopes(self._p, atlas.cell_space.dofmap.list[field.cells, 0])
        at_rest = sums @ atlas.assemble(form).ravel()[unknowns]
        return _Forces(slopes(self._u, unknowns), of_p, at_rest)

    def _by_patch(self, nodes: np.ndarray) -> sparse.csr_array:
        """Sums the unknowns of some nodes by patch and component."""
        of_node = np.unique(self._system.patches.of_node[nodes], return_inverse=True)[1]
        rows = unknowns_of(of_node, len(self.net))
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))

    def _joints(self, tiles: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """By tile and by patch of some nodes."""
        return self._system.patches.joints_of(tiles, nodes).reshape(len(tiles), -1)
