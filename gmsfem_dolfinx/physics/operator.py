"""A user's own symmetric positive operator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.physics.conditions import Boundary, Convection, Points, each, listed
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.floating import translations, translations_and_rotations
from gmsfem_dolfinx.physics.forms import check_bilinear, total
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem


class Operator(Problem):
    """a(u, v) = (f, v) for a symmetric positive form of the user's. Collective.

    Args:
        form: Maps u and v to the UFL form a(u, v), with integrals over cells and the boundary.
        shape: The value shape of u: () for a scalar, (n,) for a vector.
        degree: The degree of the Lagrange elements, 1 or 2.
        source: f, by default zero.
        boundary: By boundary name, a condition or a list of them.
        points: Forces and pins at points.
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
        points: Points | None = None,
    ) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}")
        if not isinstance(shape, tuple) or len(shape) > 1:
            raise InputError(f"shape must be () or (n,), not {shape!r}")
        if not callable(form) or isinstance(form, ufl.Form):
            raise InputError("form must be a function that maps u and v to a UFL form")
        if not isinstance(domain, Domain):
            raise InputError(
                "an Operator cannot be posed on a tiled domain, since its form may differ from "
                "tile to tile. Use Laplace, Elasticity or Stokes, or the domain's expanded()."
            )
        for name, _ in each(listed(boundary), Convection):
            raise InputError(
                f"boundary '{name}': an Operator takes no Convection. Put its term into the form."
            )
        options = {"form": form, "shape": shape, "degree": degree}
        super().__init__(domain, {}, options, source, listed(boundary, points))

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self._options["form"](u, v)

    def check_coefficients(self, system: FineSystem) -> None:
        test, field = ufl.TestFunction(system.space), system.rough_field
        trial = ufl.TrialFunction(system.space)
        check_bilinear(self.form(trial, test), trial, test)
        one, other = (
            system.assemble(self.form(field, test)),
            system.assemble(self.form(test, field)),
        )
        skew, size = summed(system.domain.comm, np.array([abs(one - other).sum(), abs(one).sum()]))
        if not skew <= 1e-11 * size:
            raise InputError("the form is not symmetric, or not finite")
        energies = system.fingerprint()
        with fail_together(system.domain.comm):
            if not np.all(energies > 0):
                raise InputError("the form is not positive on every cell")

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        if (width := math.prod(self._options["shape"])) == points.shape[1]:
            return translations_and_rotations(points)
        return translations(points, width)

    def offset_motions(
        self, system: FineSystem, centre: np.ndarray, length: float
    ) -> tuple[int, np.ndarray | None]:
        mesh, dim, shape = system.domain.mesh, system.domain.dim, system.space.value_shape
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
            pushes.append(system.assemble(self.form(field, ufl.TestFunction(system.space))))
        resisted = system.domain.comm.allreduce(np.count_nonzero(pushes)) > 0
        return len(pushes), np.stack(pushes, axis=2) if resisted else None

    def resisted_motions(self, system: FineSystem) -> np.ndarray:
        box, rough = system.domain.box, system.fingerprint()
        points = (system.nodes.points[:, : system.domain.dim] - box[0]) / np.max(box[1] - box[0])
        resisted = []
        for motion in np.moveaxis(self.rigid_motions(points), 2, 0):
            field = system.function(motion)
            costly = system.by_cell(self.form(field, field)) > 1e-20 * rough
            resisted.append(
                np.bincount(system.bodies.of_cell[costly], minlength=len(system.bodies))
            )
        return summed(system.domain.comm, np.column_stack(resisted)) > 0

    def _choose_element(self, domain: Domain) -> Any:
        return "Lagrange", self._options["degree"], self._options["shape"]
