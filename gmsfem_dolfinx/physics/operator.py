"""A user's own symmetric positive operator."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.floating import translations_and_rotations
from gmsfem_dolfinx.physics.forms import check_bilinear, total
from gmsfem_dolfinx.physics.problem import Problem


class Operator(Problem):
    """a(u, v) = (f, v) for a symmetric positive form of the user's. Collective.

    Args:
        form: Maps u and v to the UFL form a(u, v), with integrals over cells and the boundary.
        shape: The value shape of u: () for a scalar, (n,) for a vector.
        degree: The degree of the Lagrange elements, 1 or 2.
    """

    def __init__(
        self,
        domain: Domain,
        form: Callable[[ufl.core.expr.Expr, ufl.core.expr.Expr], ufl.Form],
        *,
        shape: tuple[int, ...] = (),
        degree: int = 1,
        source: Data = None,
        boundary: Boundary | None = None,
    ) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}")
        if not isinstance(shape, tuple) or len(shape) > 1:
            raise InputError(f"shape must be () or (n,), not {shape!r}")
        if not callable(form) or isinstance(form, ufl.Form):
            raise InputError("form must be a function that maps u and v to a UFL form")
        self._keywords = {"form": form, "shape": shape, "degree": degree}
        super().__init__(domain, ("Lagrange", degree, shape), source, boundary)

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self._keywords["form"](u, v)

    def check_coefficients(self) -> None:
        test, field = ufl.TestFunction(self.space), self._rough_field
        trial = ufl.TrialFunction(self.space)
        check_bilinear(self.form(trial, test), trial, test)
        one, other = self.assemble(self.form(field, test)), self.assemble(self.form(test, field))
        skew, size = summed(self.domain.comm, np.array([abs(one - other).sum(), abs(one).sum()]))
        if not skew <= 1e-11 * size:
            raise InputError("the form is not symmetric, or not finite")
        energies = self.fingerprint()
        with fail_together(self.domain.comm):
            if not np.all(energies > 0):
                raise InputError("the form is not positive on every cell")

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        if self.nodes.width == points.shape[1]:
            return translations_and_rotations(points)
        return super().rigid_motions(points)

    def offset_motions(self, centre: np.ndarray, length: float) -> tuple[int, np.ndarray | None]:
        mesh, dim, shape = self.domain.mesh, self.domain.dim, self.space.value_shape
        # Written out in UFL, a constant has no gradient, where its interpolant has round-off.
        level, slope = (fem.Constant(mesh, np.zeros((*shape, *more))) for more in ((), (dim,)))
        place = ufl.SpatialCoordinate(mesh) - fem.Constant(mesh, centre)
        field = level + ufl.dot(slope, place)
        corners = np.moveaxis(self.rigid_motions(np.eye(dim + 1, dim, -1)), 2, 0)
        in_cells = ufl.Form(self.form(field, field).integrals_by_type("cell"))
        pushes = []
        for at_centre, *along_axes in corners:
            level.value, gradient = at_centre.reshape(shape), (along_axes - at_centre).T / length
            if gradient.any():  # A turn counts only if it strains nothing, as a shear would.
                slope.value = abs(gradient)
                sheared = total(in_cells)
                slope.value = gradient
                if total(in_cells) > 1e-12 * sheared:
                    break
            pushes.append(self.assemble(self.form(field, ufl.TestFunction(self.space))))
        resisted = self.domain.comm.allreduce(np.count_nonzero(pushes)) > 0
        return len(pushes), np.stack(pushes, axis=2) if resisted else None

    def resisted_motions(self) -> np.ndarray:
        box, rough = self.domain.box, self.fingerprint()
        points = (self.nodes.points[:, : self.domain.dim] - box[0]) / np.max(box[1] - box[0])
        resisted = []
        for motion in np.moveaxis(self.rigid_motions(points), 2, 0):
            field = self.function(motion)
            costly = self.by_cell(self.form(field, field)) > 1e-20 * rough
            resisted.append(np.bincount(self.bodies.of_cell[costly], minlength=len(self.bodies)))
        return summed(self.domain.comm, np.column_stack(resisted)) > 0
