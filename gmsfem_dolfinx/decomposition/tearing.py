"""Tearing the fine space into blocks, so that DOLFINx assembles all their matrices at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import cpp, fem
from scipy import sparse

from gmsfem_dolfinx.algebra.submesh import Matrices
from gmsfem_dolfinx.geometry.pieces import Pieces
from gmsfem_dolfinx.kernels.library import kernels
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import narrow


@dataclass(frozen=True)
class Submesh:
    """Some cells of one block with their matrices. Nodes and cells have sorted global numbers."""

    nodes: np.ndarray
    cells: np.ndarray
    matrices: Matrices


class TornSpace:
    """A copy of the fine space on ``cells`` in which each block has nodes of its own. Collective.

    Attributes:
        blocks, nodes: The block and the global fine node of each torn node, sorted by both. Nodes
            that a periodic condition joins are one.
    """

    def __init__(self, system: FineSystem, blocks: Pieces, cells: np.ndarray) -> None:
        self._system, self._cells, self._cell_blocks = system, cells, blocks.of_cell[cells]
        space, nodes = system.space, system.nodes
        numbers, slip = system.ties.periodic.numbers, system.ties.slip
        self.blocks, self.nodes, torn = _tear(numbers, nodes.of_cell[cells], self._cell_blocks)
        self._untorn = np.zeros(len(self.nodes), dtype=np.int32)
        if len(slip.nodes):
            self._untorn[torn] = nodes.of_cell[cells]

        # All other cells assemble into one spare node.
        of_cell = np.full(space.dofmap.list.shape, len(self.nodes), dtype=np.int32)
        of_cell[cells] = torn
        index_map = dolfinx.common.IndexMap(space.mesh.comm, len(self.nodes) + 1)
        links = cpp.graph.AdjacencyList_int32(of_cell)
        dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, index_map, nodes.width, links, nodes.width)
        native = type(space._cpp_object)(space.mesh._cpp_object, space.element._cpp_object, dofmap)
        self._space = fem.FunctionSpace(space.mesh, space.ufl_element(), native)

    def submeshes(self, with_mass: bool) -> Iterator[tuple[int, Submesh]]:
        """Assemble, and yield this rank's part of each block."""
        system, slip = self._system, self._system.ties.slip
        u, v = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        stiffness = self._assemble(system.problem.form(u, v))
        mass_form = system.problem.modulus() * ufl.inner(u, v) * ufl.dx
        mass = self._assemble(mass_form) if with_mass else None
        order = self._cell_blocks.argsort(kind="stable")
        cells, cell_blocks = self._cells[order], self._cell_blocks[order]
        divergence = volumes = None
        if system.constraint is not None:
            form = system.constraint.form(u, ufl.TestFunction(system.cell_space))
            by_cell = self._assemble(form)[system.cell_space.dofmap.list[cells, 0]]
            divergence = by_cell.tobsr((1, system.nodes.width))
            volumes = system.by_cell(1 * ufl.dx(system.domain.mesh))[cells]
        first_cell = system.domain.mesh.topology.index_map(system.domain.dim).local_range[0]
        for block in np.unique(cell_blocks):
            nodes = slice(*np.searchsorted(self.blocks, [block, block + 1]))
            rows = slice(*np.searchsorted(cell_blocks, [block, block + 1]))
            matrices = Matrices(
                _cut(stiffness, nodes, nodes),
                None if mass is None else _cut(mass, nodes, nodes),
                None if divergence is None else _cut(divergence, rows, nodes),
                None if volumes is None else volumes[rows],
            )
            if len(slip.nodes) and len((walled := slip.among(self._untorn[nodes])).nodes):
                matrices = matrices.restricted(walled.matrix(nodes.stop - nodes.start))
            numbers = first_cell + cells[rows].astype(np.int64)
            yield int(block), Submesh(self.nodes[nodes], numbers, matrices)

    def _assemble(self, form: ufl.Form) -> sparse.sparray:
        over_cells = form.integrals_by_type("cell")
        if all(part.subdomain_id() == "everywhere" for part in over_cells):
            only = [(1, self._cells)]  # Spares the other cells' work after a local change.
            parts = [part.reconstruct(subdomain_id=1, subdomain_data=only) for part in over_cells]
            form = ufl.Form([*parts, *form.integrals_by_type("exterior_facet")])
        compiled = fem.form(form)
        tile = tuple(space.dofmap.bs for space in compiled.function_spaces)
        if tile[0] == tile[1]:
            return fem.assemble_matrix(compiled).to_scipy().tobsr(tile, copy=False)
        # DOLFINx's own, faster, matrices take square blocks only.
        matrix = dolfinx.fem.petsc.assemble_matrix(compiled)
        matrix.assemble()
        starts, columns, values = matrix.getValuesCSR()
        first_column, shape = matrix.getOwnershipRangeColumn()[0], matrix.getLocalSize()
        matrix.destroy()
        return sparse.csr_array((values, columns - first_column, starts), shape=shape)


def joined(parts: list[Submesh]) -> Submesh:
    """One block from its parts on several ranks, in the order of the ranks."""
    if len(parts) == 1:
        return parts[0]
    nodes, places = np.unique(np.concatenate([part.nodes for part in parts]), return_inverse=True)
    cells = np.concatenate([part.cells for part in parts])
    return Submesh(nodes, cells, Matrices.glued([part.matrices for part in parts], places))


def _tear(
    numbers: np.ndarray, of_cell: np.ndarray, cell_blocks: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The distinct pairs of block and global node, sorted; and each cell's among them."""
    # Most nodes lie in one block, and need sorting only once.
    usual = np.full(len(numbers), -1, dtype=np.int32)
    usual[of_cell] = cell_blocks[:, None]
    used = np.flatnonzero(usual >= 0)
    cells, slots = np.nonzero(usual[of_cell] != cell_blocks[:, None])
    numbers = numbers[np.append(used, of_cell[cells, slots])]
    total = numbers.max(initial=0) + 1
    pairs = np.append(usual[used], cell_blocks[cells]).astype(np.int64) * total + numbers
    pairs, places = np.unique(pairs, return_inverse=True)
    usual[used] = places[: len(used)]
    torn = usual[of_cell]
    torn[cells, slots] = places[len(used) :]
    return *np.divmod(pairs, total), torn


def _cut(matrix: sparse.bsr_array, rows: slice, nodes: slice) -> sparse.csr_array:
    """Rows of tiles that lie within the columns of ``nodes``, which spares slicing's search."""
    starts = narrow(matrix.indptr[rows.start : rows.stop + 1])
    (height, width), count = matrix.blocksize, len(starts) - 1
    size = int(starts[-1] - starts[0]) * height * width
    csr = np.empty(size), np.empty(size, np.int32), np.empty(height * count + 1, np.int32)
    tiles = starts, narrow(matrix.indices), matrix.data
    kernels.untile(count, *tiles, height, width, nodes.start, *csr[::-1])
    return sparse.csr_array(csr, shape=(height * count, width * (nodes.stop - nodes.start)))
