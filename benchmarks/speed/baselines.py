"""What a skilled DOLFINx user would write. Of the package, only the mesh is used."""

import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401  (MPI is loaded before DOLFINx)

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

import gmsfem_dolfinx as gm
from benchmarks.speed.cases import POISSON, Case, Porous
from benchmarks.speed.measure import COMM

MOST_ITERATIONS = 300

# GAMG's thresholds: its default, and two that respect contrast.
THRESHOLDS = (-1.0, 0.01, 0.03)

# By dimension. In 2D, minimum fill orders far sooner than METIS. In 3D, LU beats Cholesky, whose
# large fronts go through a slow routine of OpenBLAS (gemmt).
_FASTEST = {2: ("cholesky", 2), 3: ("lu", 5)}
_FASTEST_IN_PORES = ("lu", 2)

_VELOCITIES = {2: ("Lagrange", 2), 3: ("CR", 1)}


class Plain:
    """The assembled fine system, with a solver to be chosen."""

    def __init__(self, case: Case, domain: gm.Domain) -> None:
        mesh, self.case = domain.mesh, case
        shape = () if case.physics is gm.Laplace else (case.dim,)
        element = _VELOCITIES[case.dim] if case.physics is gm.Stokes else ("Lagrange", 1)
        space = fem.functionspace(mesh, (*element, shape))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        modulus = fem.Constant(mesh, 1.0)
        if case.contrast != 1:
            modulus = fem.Function(fem.functionspace(mesh, ("DG", 0)))
            modulus.interpolate(case.coefficient)
        form: Any = modulus * _density(case, u, v) * ufl.dx
        load = ufl.inner(fem.Constant(mesh, np.array(case.source)), v) * ufl.dx
        walls = np.concatenate([domain.facets(name) for name in case.walls])
        held = fem.locate_dofs_topological(space, case.dim - 1, np.unique(walls))
        self.bcs = [fem.dirichletbc(np.zeros(shape), held, space)]
        self.u = fem.Function(space)
        self.fields = [self.u]
        self._diagonal_blocks = None
        if case.physics is gm.Stokes:
            cells = fem.functionspace(mesh, ("DG", 0))
            p, q = ufl.TrialFunction(cells), ufl.TestFunction(cells)
            self._diagonal_blocks = form, p * q / modulus * ufl.dx
            form = [[form, -p * ufl.div(v) * ufl.dx], [-q * ufl.div(u) * ufl.dx, None]]
            self.fields.append(fem.Function(cells))
        self._form, self._load = fem.form(form), fem.form(load)
        self.solver = PETSc.KSP().create(mesh.comm)
        self._handles = [self.solver]

    def with_mumps(self) -> "Plain":
        """With the fastest settings."""
        self._assemble(None)
        options = PETSc.Mat.Option
        self.matrix.setOption(options.SYMMETRIC if len(self.fields) > 1 else options.SPD, True)
        in_pores = isinstance(self.case, Porous)
        kind, ordering = _FASTEST_IN_PORES if in_pores else _FASTEST[self.case.dim]
        self.solver.setType("preonly")
        self.solver.pc.setType(kind)
        self.solver.pc.setFactorSolverType("mumps")
        self.solver.pc.setFactorSetUpSolverType()
        self.factor = self.solver.pc.getFactorMatrix()
        self._handles.append(self.factor)
        self.factor.setMumpsIcntl(7, ordering)
        # On one rank it would first search for a matching, which takes minutes on a saddle point.
        self.factor.setMumpsIcntl(6, 0)
        self.factor.setMumpsIcntl(12, 1)
        return self

    def with_multigrid(self, threshold: float, iterations: int = MOST_ITERATIONS) -> "Plain":
        """CG with GAMG and rigid modes; for Stokes, MINRES with GAMG and the pressure mass."""
        self.limit(iterations)
        if self._diagonal_blocks is None:
            self._assemble(None)
            self.solver.setType("cg")
            self._gamg(self.solver.pc, self.matrix, threshold)
            return self
        self._assemble("nest")
        mass = dolfinx.fem.petsc.assemble_matrix(fem.form(self._diagonal_blocks[1]))
        mass.assemble()
        velocity = self.matrix.getNestSubMatrix(0, 0)
        blocks = PETSc.Mat().createNest([[velocity, None], [None, mass]], comm=mass.comm)
        self._handles += [mass, velocity, blocks]
        self.solver.setOperators(self.matrix, blocks)
        self.solver.setType("minres")
        self.solver.pc.setType("fieldsplit")
        self.solver.pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
        self.solver.pc.setFieldSplitIS(*zip("up", blocks.getNestISs()[0], strict=True))
        on_velocity, on_pressure = self.solver.pc.getFieldSplitSubKSP()
        on_pressure.pc.setType("jacobi")
        self._gamg(on_velocity.pc, velocity, threshold)
        return self

    def limit(self, iterations: int) -> None:
        self.solver.setTolerances(rtol=1e-30, atol=0, divtol=1e30, max_it=iterations)

    def solve_many(self, sources: list[fem.Function]) -> list[fem.Function]:
        """For elasticity. A factor takes all right-hand sides at once."""
        space, size = self.u.function_space, self._owned[0]
        source, fields = fem.Function(space), []
        load = fem.form(ufl.inner(source, ufl.TestFunction(space)) * ufl.dx)
        right = PETSc.Mat().createDense(((size, None), (None, len(sources))), comm=self.matrix.comm)
        for column, given in zip(right.getDenseArray().T, sources, strict=True):
            source.x.array[:] = given.x.array
            column[:] = self._forces(load)
        right.assemble()
        left = right.duplicate()
        self._handles += [right, left]
        self.solver.matSolve(right, left)
        for column in left.getDenseArray(readonly=True).T:
            fields.append(field := self.u.copy())
            field.x.array[:size] = column
            field.x.scatter_forward()
        return fields

    def stiffening(self, cells: np.ndarray, factor: float) -> Callable[[], None]:
        """A function that stiffens some cells of a uniform material, and assembles only those."""
        space, mesh = self.u.function_space, self.u.function_space.mesh
        density = _density(self.case, ufl.TrialFunction(space), ufl.TestFunction(space))
        within = ufl.dx(1, subdomain_data=[(1, cells)])
        form = fem.form(fem.Constant(mesh, factor - 1.0) * density * within)

        def stiffen() -> None:
            dolfinx.fem.petsc.assemble_matrix(self.matrix, form, bcs=self.bcs)
            self.matrix.assemble()

        return stiffen

    def solve(self) -> fem.Function:
        self.solver.solve(self.right, self.left)
        reason = self.solver.getConvergedReason()
        if reason <= 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            raise RuntimeError(f"the baseline failed with PETSc's reason {reason}")
        for field, values in zip(
            self.fields, np.split(self.left.array_r, self._owned[:1]), strict=False
        ):
            field.x.array[: len(values)] = values
            field.x.scatter_forward()
        return self.u

    def error(self, values: np.ndarray, exact: np.ndarray) -> float:
        """The relative error in energy of a field's values."""
        size, energies = self._owned[0], []
        vector, image = self.left.duplicate(), self.left.duplicate()
        for field in (values[:size] - exact[:size], exact[:size]):
            vector.array[:size] = field
            self.matrix.mult(vector, image)
            energies.append(vector.dot(image))
        vector.destroy()
        image.destroy()
        return float(np.sqrt(abs(energies[0] / energies[1])))

    def iterations_to(
        self, errors: list[float], exact: np.ndarray, seconds: float = np.inf
    ) -> list[int | None]:
        """How many iterations bring the true error down to each of some decreasing errors.

        The search is given up after so many ``seconds``.
        """
        seen, scratch, end = [], self.left.duplicate(), time.perf_counter() + seconds

        def stop_at_the_last(solver: PETSc.KSP, iteration: int, residual: float) -> bool:
            seen.append(
                self.error(solver.buildSolution(scratch).array_r, exact) if iteration else 1
            )
            is_late = COMM.bcast(time.perf_counter() > end)
            return seen[-1] <= errors[-1] or iteration == MOST_ITERATIONS or is_late

        self._handles.append(scratch)
        self.solver.setConvergenceTest(stop_at_the_last)
        self.solver.solve(self.right, self.left)
        return [next((k for k, got in enumerate(seen) if got <= error), None) for error in errors]

    def destroy(self) -> None:
        for handle in self._handles:
            handle.destroy()

    def _assemble(self, kind: str | None) -> None:
        self.matrix = dolfinx.fem.petsc.create_matrix(self._form, kind=kind)
        # The velocity's components are uncoupled. Only MUMPS in 3D is quicker with the zeros.
        if self.case.physics is gm.Stokes and (kind or self.case.dim == 2):
            velocity = self.matrix.getNestSubMatrix(0, 0) if kind else self.matrix
            velocity.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._form, bcs=self.bcs)
        self.matrix.assemble()
        self.solver.setOperators(self.matrix)
        self._owned = [f.x.index_map.size_local * f.x.block_size for f in self.fields]
        self.right = PETSc.Vec().createMPI((sum(self._owned), None), comm=self.matrix.comm)
        self.right.array[: self._owned[0]] = self._forces(self._load)
        self.left = self.right.duplicate()
        self._handles += [self.matrix, self.right, self.left]

    def _forces(self, load: fem.Form) -> np.ndarray:
        forces = fem.assemble_vector(load)
        forces.scatter_reverse(dolfinx.la.InsertMode.add)
        self.bcs[0].set(forces.array)
        return forces.array[: self._owned[0]]

    def _gamg(self, preconditioner: PETSc.PC, matrix: PETSc.Mat, threshold: float) -> None:
        if self.case.physics is not gm.Stokes:  # Without its zeros, the pattern is not symmetric.
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        preconditioner.setType("gamg")
        preconditioner.setOptionsPrefix("rival_")
        PETSc.Options("rival_")["pc_gamg_threshold"] = threshold
        PETSc.Options("rival_")["pc_gamg_reuse_interpolation"] = True
        PETSc.Options("rival_")["pc_gamg_esteig_ksp_type"] = "cg"
        preconditioner.setFromOptions()
        if self.case.physics is gm.Elasticity:
            points = matrix.createVecRight()
            x = self.u.function_space.tabulate_dof_coordinates()[:, : self.case.dim]
            points.array[:] = x.ravel()[: points.local_size]
            rigid = PETSc.NullSpace().createRigidBody(points)
            matrix.setNearNullSpace(rigid)
            self._handles += [points, rigid]


def _density(case: Case, u: ufl.Argument, v: ufl.Argument) -> Any:
    if case.physics is not gm.Elasticity:
        return ufl.inner(ufl.grad(u), ufl.grad(v))
    shear, lame = 1 / (2 + 2 * POISSON), POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    return 2 * shear * strains + lame * ufl.div(u) * ufl.div(v)
