"""Tearing the fine space into blocks, so that DOLFINx assembles all their matrices at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import cpp, fem
from scipy import sparse

from gmsfem_dolfinx.geometry.pieces import Pieces
from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.physics.problem import Problem


@dataclass(frozen=True)
class Submesh:
    """Some cells of one block with their matrices, free of any boundary condition.

    Nodes and cells are given by sorted global numbers. ``mass`` is there if it was asked for, and
    ``divergence`` (cells × unknowns) and ``volumes`` if the problem has a constraint.
    """

    nodes: np.ndarray
    cells: np.ndarray
    stiffness: sparse.csr_array
    mass: sparse.csr_array | None
    divergence: sparse.csr_array | None
    volumes: np.ndarray | None


class TornSpace:
    """A copy of the fine space on ``cells`` in which each block has nodes of its own. Collective.

    Attributes:
        blocks, nodes: The block and the global fine node of each torn node, sorted by both.
    """

    def __init__(self, problem: Problem, blocks: Pieces, cells: np.ndarray) -> None:
        self._problem, self._cells, self._cell_blocks = problem, cells, blocks.of_cell[cells]
        space, nodes = problem.space, problem.nodes
        self.blocks, self.nodes, torn = _tear(nodes, nodes.of_cell[cells], self._cell_blocks)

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
        problem = self._problem
        u, v = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        stiffness = self._assemble(problem.form(u, v))
        mass = self._assemble(problem.modulus() * ufl.inner(u, v) * ufl.dx) if with_mass else None
        order = self._cell_blocks.argsort(kind="stable")
        cells, cell_blocks = self._cells[order], self._cell_blocks[order]
        divergence = volumes = None
        if problem.constraint is not None:
            form = problem.constraint.form(u, ufl.TestFunction(problem.cell_space))
            by_cell = self._assemble(form)[problem.cell_space.dofmap.list[cells, 0]]
            divergence = by_cell.tobsr((1, problem.nodes.width))
            volumes = problem.by_cell(1 * ufl.dx(problem.domain.mesh))[cells]
        first_cell = problem.domain.mesh.topology.index_map(problem.domain.dim).local_range[0]
        for block in np.unique(cell_blocks):
            nodes = slice(*np.searchsorted(self.blocks, [block, block + 1]))
            rows = slice(*np.searchsorted(cell_blocks, [block, block + 1]))
            yield int(block), Submesh(
                self.nodes[nodes],
                first_cell + cells[rows].astype(np.int64),
                _cut(stiffness, nodes, nodes),
                None if mass is None else _cut(mass, nodes, nodes),
                None if divergence is None else _cut(divergence, rows, nodes),
                None if volumes is None else volumes[rows],
            )  # fmt: skip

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
    nodes = np.unique(np.concatenate([part.nodes for part in parts]))
    width = parts[0].stiffness.shape[0] // len(parts[0].nodes)
    places = np.concatenate([np.searchsorted(nodes, part.nodes) for part in parts])
    glue = sparse.eye_array(len(nodes) * width, format="csr")[unknowns_of(places, width)]

    def stacked(name: str) -> sparse.csr_array:
        return sparse.block_diag([getattr(part, name) for part in parts], format="csr") @ glue

    constrained = parts[0].divergence is not None
    return Submesh(
        nodes,
        np.concatenate([part.cells for part in parts]),
        (glue.T @ stacked("stiffness")).tocsr(),
        None if parts[0].mass is None else (glue.T @ stacked("mass")).tocsr(),
        stacked("divergence") if constrained else None,
        np.hstack([np.asarray(part.volumes) for part in parts]) if constrained else None,
    )


def unknowns_of(nodes: np.ndarray, width: int) -> np.ndarray:
    return (nodes[:, None] * width + np.arange(width)).ravel()


def _tear(nodes: Nodes, of_cell: np.ndarray, cell_blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct pairs of block and global node, sorted; and each cell's among them."""
    # Most nodes lie in one block, and need sorting only once.
    usual = np.full(len(nodes.numbers), -1, dtype=np.int32)
    usual[of_cell] = cell_blocks[:, None]
    used = np.flatnonzero(usual >= 0)
    cells, slots = np.nonzero(usual[of_cell] != cell_blocks[:, None])
    numbers = nodes.numbers[np.append(used, of_cell[cells, slots])]
    total = numbers.max(initial=0) + 1
    pairs = np.append(usual[used], cell_blocks[cells]).astype(np.int64) * total + numbers
    pairs, places = np.unique(pairs, return_inverse=True)
    usual[used] = places[: len(used)]
    torn = usual[of_cell]
    torn[cells, slots] = places[len(used) :]
    return *np.divmod(pairs, total), torn


def _cut(matrix: sparse.bsr_array, rows: slice, nodes: slice) -> sparse.csr_array:
    """Rows of tiles that lie within the columns of ``nodes``, which spares slicing's search."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    tiles, (height, width) = slice(starts[0], starts[-1]), matrix.blocksize
    shift = matrix.indices.dtype.type(nodes.start)
    return sparse.bsr_array(
        (matrix.data[tiles], matrix.indices[tiles] - shift, starts - starts[0]),
        shape=(height * (rows.stop - rows.start), width * (nodes.stop - nodes.start)),
    ).tocsr(copy=True)
