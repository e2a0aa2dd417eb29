"""Plain DOLFINx solves on a mesh of a scan's voxels. Of the package, only the rotated element."""

from mpi4py import MPI

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from scipy import ndimage, sparse

from gmsfem_dolfinx.physics.rotated import rotated_element, rotated_viscous_form


def noise(size, dim, porosity, seed=0, smoothing=1.5):
    field = np.random.default_rng(seed).standard_normal((size,) * dim)
    field = ndimage.gaussian_filter(field, smoothing)
    return (field < np.quantile(field, porosity)).astype(np.uint8)


class Plain:
    """Voxels that touch at an edge or a corner share its vertices here."""

    def __init__(self, scan):
        self.dim, self.lengths, self.spacing = scan.dim, scan.box[1], scan.spacing
        kind = dolfinx.mesh.CellType[("quadrilateral", "hexahedron")[scan.dim - 2]]
        make = (dolfinx.mesh.create_rectangle, dolfinx.mesh.create_box)[scan.dim - 2]
        box = make(MPI.COMM_SELF, list(scan.box), list(scan.phases.shape), kind)
        inside = np.flatnonzero(scan.phases[*self._voxels(box).T]).astype(np.int32)
        self.mesh = dolfinx.mesh.create_submesh(box, scan.dim, inside)[0]
        self.mesh.topology.create_connectivity(scan.dim - 1, scan.dim)
        self.cells = fem.functionspace(self.mesh, ("DG", 0))
        self.voxels = self._voxels(self.mesh)
        self.phases = scan.phases[*self.voxels.T]

    def by_phase(self, *values):
        function = fem.Function(self.cells)
        function.x.array[self.cells.dofmap.list[:, 0]] = np.array(values)[self.phases - 1]
        return function

    def space(self, on_faces, shape=()):
        multilinear = basix.ufl.element("Lagrange", self.mesh.basix_cell(), 1, shape=shape)
        space = fem.functionspace(
            self.mesh, rotated_element(self.dim, shape) if on_faces else multilinear
        )
        corners = self.mesh.geometry.x[self.mesh.geometry.dofmaps[0], : self.dim]
        entities = basix.topology(self.mesh.basix_cell())[(self.dim - 1) * on_faces]
        points = np.empty((space.dofmap.index_map.size_local, self.dim))
        points[space.dofmap.list] = corners[:, entities].mean(axis=2)
        return space, points, np.isclose(points, 0) | np.isclose(points, self.lengths)

    def conductivity(self, values, axis, on_faces):
        space, points, on_sides = self.space(on_faces)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        matrix = assembled(self.by_phase(*values) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
        return self._energies(matrix, points[:, [axis]], ~on_sides[:, axis])[0, 0]

    def stiffness(self, shear, lame, strains):
        space, points, on_sides = self.space(False, (self.dim,))
        u, v = (ufl.sym(ufl.grad(w)) for w in (ufl.TrialFunction(space), ufl.TestFunction(space)))
        density = 2 * self.by_phase(*shear) * ufl.inner(u, v)
        matrix = assembled((density + self.by_phase(*lame) * ufl.tr(u) * ufl.tr(v)) * ufl.dx)
        fields = np.column_stack([(points @ strain).ravel() for strain in strains])
        return self._energies(matrix, fields, ~on_sides.any(axis=1).repeat(self.dim))

    def permeability(self):
        """Along x."""
        space, points, on_sides = self.space(True, (self.dim,))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        faces, at_ends = space.dofmap.list, on_sides[:, 0]
        counts = np.bincount(faces.ravel())
        free = (counts == 2)[:, None] | (on_sides.any(axis=1) & ~at_ends)[:, None] & ~on_sides
        free[at_ends, 0] = True
        free = free.ravel()
        viscous = assembled(rotated_viscous_form(1.0, u, v))[free][:, free]
        rows = fem.form(-ufl.TestFunction(self.cells) * ufl.div(u) * ufl.dx)
        divergence = _rectangular(rows)[self.cells.dofmap.list[:, 0]]
        saddle = [[viscous, divergence[:, free].T], [divergence[:, free], None]]
        factor = sparse.linalg.splu(sparse.block_array(saddle, format="csc"))

        inlet, volume = np.zeros(points.shape), self.spacing.prod()
        inlet[np.isclose(points[:, 0], 0), 0] = self.lengths[0] * volume / self.spacing[0]
        forces = inlet.ravel()[free]
        velocity = factor.solve(np.append(forces, np.zeros(len(faces))))[: len(forces)]
        return forces @ velocity / self.lengths.prod()

    def _energies(self, matrix, fields, free):
        factor = sparse.linalg.splu(matrix[free][:, free].tocsc())
        fields[free] -= factor.solve((matrix @ fields)[free])
        return fields.T @ matrix @ fields / self.lengths.prod()

    def _voxels(self, mesh):
        middles = mesh.geometry.x[mesh.geometry.dofmaps[0], : self.dim].mean(axis=1)
        return (middles / self.spacing).astype(int)


def assembled(form):
    return sparse.csr_array(fem.assemble_matrix(fem.form(form)).to_scipy())


def _rectangular(form):
    matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()
    copied = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())
    matrix.destroy()
    return copied
