"""Hooke's law in UFL: from a strain in 2D or 3D to the stress, which is always 3 × 3.

In 2D, a *thin* body has no stress across its plane, and a thick one no strain.
"""

from abc import ABC, abstractmethod
from typing import Any

import ufl
from ufl.checks import is_cellwise_constant
from ufl.geometry import CellVertices

from gmsfem_dolfinx.physics.locking import NEARLY_INCOMPRESSIBLE
from gmsfem_dolfinx.physics.tensors import VOIGT, in_space, leading, part

_IN_PLANE, _ACROSS = (0, 1, 5), (2, 3, 4)


class Hooke(ABC):
    """
    Attributes:
        modulus: A typical normal stress under a unit strain.
    """

    modulus: Any

    @abstractmethod
    def stress(self, strain: Any) -> Any: ...

    def work(self, strain: Any, other: Any) -> ufl.Form:
        """That of one strain's stress on another."""
        return ufl.inner(leading(self.stress(strain), other.ufl_shape[0]), other) * ufl.dx


class Isotropic(Hooke):
    def __init__(self, young: Any, poisson: Any, thin: bool) -> None:
        self._shear = young / (2 * (1 + poisson))
        self._lame = 2 * self._shear * poisson / (1 - (1 if thin else 2) * poisson)
        self._size = 2 if thin else 3
        self.modulus = self._lame + 2 * self._shear

    def stress(self, strain: Any) -> Any:
        strain = leading(in_space(strain), self._size)
        pressure = self._lame * ufl.tr(strain) * ufl.Identity(self._size)
        return in_space(2 * self._shear * strain + pressure)


class Unlocked(Isotropic):
    """For quadratic tetrahedra, which cannot keep their volume at every point and still deform.

    What λ has beyond that of a nearly incompressible material resists only each cell's change of
    volume as a whole. In the limit that is the P2–P0 element.
    """

    def __init__(self, young: Any, poisson: Any) -> None:
        super().__init__(young, poisson, thin=False)
        most = 2 * self._shear * NEARLY_INCOMPRESSIBLE / (1 - 2 * NEARLY_INCOMPRESSIBLE)
        self._excess = ufl.max_value(self._lame - most, 0)
        self._lame = ufl.min_value(self._lame, most)

    def stress(self, strain: Any) -> Any:
        return super().stress(strain) + self._excess * self._swelling(strain) * ufl.Identity(3)

    def work(self, strain: Any, other: Any) -> ufl.Form:
        pointwise = ufl.inner(super().stress(strain), other) * ufl.dx
        is_matrix = all(map(ufl.algorithms.extract_arguments, (strain, other)))
        if is_matrix and is_cellwise_constant(self._excess):
            # The same, and far quicker to compile. But FFCx would use a function's value at this
            # rule's only point in the other rule too.
            return pointwise + self._excess * ufl.tr(strain) * ufl.tr(other) * ufl.dx(degree=1)
        return pointwise + self._excess * self._swelling(strain) * self._swelling(other) * ufl.dx

    def _swelling(self, strain: Any) -> Any:
        """The cell's mean of a trace that is linear in it."""
        trace = ufl.tr(strain)
        if (mesh := ufl.domain.extract_unique_domain(trace)) is None:
            return trace
        midpoint = ufl.dot(ufl.as_vector([0.25] * 4), CellVertices(mesh))
        return trace + ufl.dot(ufl.grad(trace), midpoint - ufl.SpatialCoordinate(mesh))


class Anisotropic(Hooke):
    """For a stiffness in Voigt order, which multiplies shear angles: twice the shear strains."""

    def __init__(self, stiffness: Any, thin: bool) -> None:
        self._matrix = matrix = ufl.sym(stiffness)
        if thin and stiffness.ufl_shape == (6, 6):
            coupling = part(matrix, _IN_PLANE, _ACROSS)
            relief = coupling * ufl.inv(part(matrix, _ACROSS, _ACROSS)) * coupling.T
            self._matrix = part(matrix, _IN_PLANE, _IN_PLANE) - relief
        self._dim = 2 if self._matrix.ufl_shape == (3, 3) else 3
        self.modulus = sum(self._matrix[k, k] for k in range(self._dim)) / self._dim

    def stress(self, strain: Any) -> Any:
        strain, places = in_space(strain), VOIGT[self._dim]
        vector = self._matrix * ufl.as_vector([strain[i, j] * (1 + (i != j)) for i, j in places])
        rows: list[list[Any]] = [[0] * 3 for _ in range(3)]
        for k, (i, j) in enumerate(places):
            rows[i][j] = rows[j][i] = vector[k]
        return ufl.as_matrix(rows)
