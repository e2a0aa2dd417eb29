"""Hooke's law in UFL: from a strain in 2D or 3D to the stress, which is always 3 × 3.

In 2D, a *thin* body has no stress across its plane, and a thick one no strain.
"""

from typing import Any

import ufl

from gmsfem_dolfinx.physics.tensors import VOIGT, in_space, leading, part

_IN_PLANE, _ACROSS = (0, 1, 5), (2, 3, 4)


class Isotropic:
    def __init__(self, young: Any, poisson: Any, thin: bool) -> None:
        self._shear = young / (2 * (1 + poisson))
        self._lame = 2 * self._shear * poisson / (1 - (1 if thin else 2) * poisson)
        self._size = 2 if thin else 3
        self.modulus = self._lame + 2 * self._shear

    def stress(self, strain: Any) -> Any:
        strain = leading(in_space(strain), self._size)
        pressure = self._lame * ufl.tr(strain) * ufl.Identity(self._size)
        return in_space(2 * self._shear * strain + pressure)


class Anisotropic:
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
